// Package selector chooses routes and events. It reads the values that people type, and
// matches by them, so that filters, the API and the terminal all mean the same.
package selector

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// ParseASN reads 64500, AS64500, or the dotted form of RFC 5396.
func ParseASN(text string) (uint32, error) {
	digits := strings.TrimSpace(strings.TrimPrefix(strings.ToLower(text), "as"))
	if n, err := strconv.ParseUint(digits, 10, 32); err == nil {
		return uint32(n), nil
	}
	var halves bgpparse.Community
	if !strings.Contains(digits, ":") && halves.UnmarshalText([]byte(strings.Replace(digits, ".", ":", 1))) == nil {
		return uint32(halves), nil
	}
	return 0, fmt.Errorf("%q is not an AS number from 0 to 4294967295", text)
}

// ParseAddr reads an address as events write it: without brackets or a zone.
func ParseAddr(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	if err != nil {
		return addr, fmt.Errorf("%q is not an IPv4 or IPv6 address", text)
	}
	return addr.WithZone(""), nil
}

// ParsePlace reads a prefix, whose host bits it clears, or an address.
func ParsePlace(text string) (Place, error) {
	if addr, err := ParseAddr(text); err == nil {
		return Place{netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), true}, nil
	}
	address, length, _ := strings.Cut(text, "/")
	prefix, err := netip.ParsePrefix(strings.TrimSpace(address) + "/" + strings.TrimSpace(length))
	if err != nil {
		return Place{}, fmt.Errorf("%q is neither a prefix such as 192.0.2.0/24 nor an address", text)
	}
	return Place{Prefix: prefix.Masked()}, nil
}

// ParseMAC reads a MAC address with colons, hyphens, dots or no separator, and
// returns it as events write it.
func ParseMAC(text string) (string, error) {
	spelled := text
	if len(text) == 12 {
		spelled = text[:4] + "." + text[4:8] + "." + text[8:]
	}
	mac, err := net.ParseMAC(spelled)
	if err != nil || len(mac) != 6 {
		return "", fmt.Errorf("%q is not a MAC address such as 00:00:5e:00:53:01", text)
	}
	return mac.String(), nil
}

// Router selects routers by their address, or by their whole name in any case.
type Router struct {
	Name string
	// Addr is valid if Name is an address.
	Addr netip.Addr
	// anywhere lets Name be any part of the name.
	anywhere bool
}

// ParseRouter cannot fail, since any text may be a router's name.
func ParseRouter(text string) (Router, error) {
	if addr, err := ParseAddr(text); err == nil {
		return Router{Name: text, Addr: addr.Unmap()}, nil
	}
	return Router{Name: text}, nil
}

// ParseRouterSearch is like ParseRouter, but a part of a name is enough.
func ParseRouterSearch(text string) (Router, error) {
	r, err := ParseRouter(text)
	r.anywhere = !r.Addr.IsValid()
	return r, err
}

// Matches reports whether r selects the router with this name and address.
func (r Router) Matches(name string, addr netip.Addr) bool {
	for rest := name; r.anywhere && len(rest) >= len(r.Name); rest = rest[1:] {
		if strings.EqualFold(r.Name, rest[:len(r.Name)]) {
			return true
		}
	}
	return r.Addr.IsValid() && r.Addr == addr || strings.EqualFold(r.Name, name)
}

func (r Router) String() string { return r.Name }

// MarshalText implements [encoding.TextMarshaler].
func (r Router) MarshalText() ([]byte, error) { return []byte(r.Name), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Router) UnmarshalText(text []byte) (err error) {
	*r, err = ParseRouter(string(text))
	return err
}

// Community is a standard, large or extended community.
type Community struct {
	// Field is the field of an event that would hold it.
	Field    string
	text     string
	standard bgpparse.Community
	large    bgpparse.LargeCommunity
}

// wellKnown holds the names of RFC 1997, 3765, 7611, 7999, 8326 and 9494.
var wellKnown = map[string]string{
	"graceful-shutdown": "65535:0", "accept-own": "65535:1", "llgr-stale": "65535:6", "no-llgr": "65535:7", "blackhole": "65535:666",
	"no-export": "65535:65281", "no-advertise": "65535:65282", "no-export-subconfed": "65535:65283", "no-peer": "65535:65284",
}

// WellKnownName returns the name of a community that is written as in events, or "".
func WellKnownName(community string) string {
	if !strings.HasPrefix(community, "65535:") {
		return ""
	}
	for name, number := range wellKnown {
		if number == community {
			return name
		}
	}
	return ""
}

// otherSpellings are those of routers' command lines for what events call rt and soo.
var otherSpellings = map[string]string{"target": "rt", "origin": "soo"}

var extended = regexp.MustCompile(`^(?:[a-z][a-z0-9-]*:\S+|0x[0-9a-f]{16,40}|default-gateway)$`)

// ParseCommunity reads 64500:1, 64500:1:2, rt:64500:1 or a name such as no-export.
func ParseCommunity(text string) (Community, error) {
	c := Community{text: strings.ToLower(text)}
	if number, known := wellKnown[strings.ReplaceAll(c.text, "_", "-")]; known {
		c.text = number
	}
	switch {
	case c.standard.UnmarshalText([]byte(c.text)) == nil:
		c.Field, c.text = "communities", c.standard.String()
	case c.large.UnmarshalText([]byte(c.text)) == nil:
		c.Field, c.text = "large_communities", c.large.String()
	case extended.MatchString(c.text):
		if kind, value, _ := strings.Cut(c.text, ":"); otherSpellings[kind] != "" {
			c.text = otherSpellings[kind] + ":" + value
		}
		c.Field, c.text = "ext_communities", longAS.ReplaceAllString(c.text, "${1}L:")
	default:
		return Community{}, fmt.Errorf("%q is not a community such as 64500:1, 64500:1:2, rt:64500:1 or no-export", text)
	}
	return c, nil
}

// longAS finds the mark of a small AS number in four bytes, which is in upper case.
var longAS = regexp.MustCompile(`(:[0-9]+)l:`)

// In reports whether the attributes carry the community.
func (c Community) In(a *event.Attributes) bool {
	switch c.Field {
	case "communities":
		return slices.Contains(a.Communities, c.standard)
	case "large_communities":
		return slices.Contains(a.LargeCommunities, c.large)
	}
	return slices.Contains(a.ExtCommunities, c.text)
}

// String returns the community as events write it.
func (c Community) String() string { return c.text }
