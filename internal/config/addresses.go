package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

func prefixes(field *[]netip.Prefix) listValue {
	return list[netip.Prefix]{field, parsePrefix, netip.Prefix.String}
}

// parsePrefix reads a range, or an address as the range of it alone.
func parsePrefix(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if addr, addrErr := netip.ParseAddr(s); addrErr == nil {
		p, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil {
		return p, fmt.Errorf("%q is not an address or a range such as 192.0.2.0/24 or 2001:db8::/32", s)
	}
	if p != p.Masked() {
		// One host or the whole range? Guessing could admit strangers.
		return p, fmt.Errorf("%q has host bits set; write %s for the range or %s for the host", s, p.Masked(), p.Addr())
	}
	if p.Addr().Is4In6() {
		p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
	}
	return p, nil
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9._-]*$`)

// splitHostPort checks the form of an address. It resolves no name, since a
// server that is absent now may be there later.
func splitHostPort(s string) (host string, port uint64, ok bool) {
	host, portText, err := net.SplitHostPort(s)
	if err != nil {
		return "", 0, false
	}
	if _, err := netip.ParseAddr(host); err != nil {
		mistypedIPv4 := host != "" && strings.Trim(host, "0123456789.") == ""
		if mistypedIPv4 || !hostName.MatchString(host) {
			return "", 0, false
		}
	}
	port, err = strconv.ParseUint(portText, 10, 16)
	return host, port, err == nil
}

func hostPorts(field *[]string) listValue {
	return list[string]{field, func(s string) (string, error) {
		if strings.Contains(s, "@") {
			return "", errors.New("takes HOST:PORT, with no user or password")
		}
		if host, port, ok := splitHostPort(s); !ok || host == "" || port == 0 {
			return "", fmt.Errorf("%q is not HOST:PORT, or [ADDRESS]:PORT for IPv6", s)
		}
		return s, nil
	}, asString[string]}
}

// listenAddress holds an empty string for "off".
func listenAddress(field *string) value {
	return scalar[string]{field, func(s string) (string, error) {
		// Tools that speak YAML 1.1 rewrite an unquoted off as false.
		if strings.EqualFold(s, "off") || s == "false" {
			return "", nil
		}
		if _, _, ok := splitHostPort(s); ok {
			return s, nil
		}
		hint := DidYouMean(s, []string{"off"})
		if _, _, ok := splitHostPort(":" + s); ok {
			hint = suggest(":" + s)
		}
		return "", fmt.Errorf("%q is not HOST:PORT, :PORT or off%s", s, hint)
	}, func(s string) string {
		if s == "" {
			return "off"
		}
		return s
	}}
}
