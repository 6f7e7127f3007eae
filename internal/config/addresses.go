package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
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

// bracketed writes ::1:11019 as [::1]:11019. It leaves ::1:179 alone, which is an
// address as it stands.
func bracketed(s string) string {
	if _, err := netip.ParseAddr(s); err != nil {
		if repaired, ok := splitAtLastColon(s); ok {
			return repaired
		}
	}
	return s
}

func splitAtLastColon(s string) (string, bool) {
	i := strings.LastIndexByte(s, ':')
	if addr, _ := netip.ParseAddr(s[:max(i, 0)]); !addr.Is6() {
		return "", false
	}
	repaired := net.JoinHostPort(s[:i], s[i+1:])
	_, _, ok := splitHostPort(repaired)
	return repaired, ok
}

// addressHint suggests how to write s, which is not HOST:PORT.
func addressHint(s string) string {
	_, afterScheme, _ := strings.Cut(strings.TrimSuffix(s, "/"), "://")
	if _, _, ok := splitHostPort(afterScheme); ok {
		return suggest(afterScheme)
	}
	if repaired, ok := splitAtLastColon(s); ok {
		return suggest(repaired)
	}
	return ""
}

func parseHostPort(s string) (string, error) {
	if strings.Contains(s, "@") {
		return "", errors.New("takes HOST:PORT, with no user or password")
	}
	if host, port, ok := splitHostPort(bracketed(s)); !ok || host == "" || port == 0 {
		return "", fmt.Errorf("%q is not HOST:PORT, or [ADDRESS]:PORT for IPv6%s", s, addressHint(s))
	}
	return bracketed(s), nil
}

func hostPorts(field *[]string) listValue {
	return list[string]{field, parseHostPort, asString[string]}
}

// brokers also takes the URLs that other Kafka clients do, and supplies Kafka's usual port.
func brokers(field *[]string) listValue {
	return list[string]{field, func(s string) (string, error) {
		if scheme, rest, ok := strings.Cut(s, "://"); ok && !strings.Contains(s, "@") {
			rest = strings.TrimSuffix(rest, "/")
			if address, topic, ok := strings.Cut(rest, "/"); ok {
				return "", fmt.Errorf("takes no topic; write %s, and set kafka-topic to %s", address, topic)
			}
			if !slices.Contains([]string{"kafka", "tcp", "plaintext"}, strings.ToLower(scheme)) {
				return "", fmt.Errorf("takes no %s://; write %s, and set kafka-tls for TLS and kafka-sasl for SASL", scheme, rest)
			}
			s = rest
		}
		if _, _, ok := splitHostPort(s + ":9092"); ok && s != "" {
			s += ":9092"
		}
		return parseHostPort(s)
	}, asString[string]}
}

// listenAddress holds an empty string for "off".
func listenAddress(field *string) value {
	return scalar[string]{field, func(s string) (string, error) {
		// Tools that speak YAML 1.1 rewrite an unquoted off as false.
		if strings.EqualFold(s, "off") || s == "false" {
			return "", nil
		}
		if _, _, ok := splitHostPort(bracketed(s)); ok {
			return bracketed(s), nil
		}
		hint := cmp.Or(addressHint(s), DidYouMean(s, []string{"off"}))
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
