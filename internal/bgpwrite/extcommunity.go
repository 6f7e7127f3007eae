package bgpwrite

import (
	"encoding/hex"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/bgpparse"
)

// extCommunity returns the extended community that reads as text, or nil if it knows
// none. Checking against the parser means that a guess can be missing but never wrong.
func extCommunity(text string) bgpparse.ExtCommunity {
	if c := bgpparse.ExtCommunity(guessExtCommunity(text)); c.String() == text {
		return c
	}
	return nil
}

// administered holds the type, for a 2-byte AS, of the kinds that are laid out as a
// route distinguisher is. ipv6Specific holds their types in RFC 5701.
var (
	administered = map[string]uint16{
		"rt": 0x02, "soo": 0x03, "ospf-domain": 0x05, "ospf-router-id": 0x07, "data-collection": 0x08, "source-as": 0x09,
		"l2vpn-id": 0x0A, "vrf-import": 0x0B, "redirect-ip": 0x0C, "redirect": 0x8008,
	}
	ipv6Specific = map[string]uint16{"rt": 0x02, "soo": 0x03, "vrf-import": 0x0B, "redirect-ip": 0x0C, "redirect": 0x0D}
)

func guessExtCommunity(text string) []byte {
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		b, _ := hex.DecodeString(digits)
		return b
	}
	name, value, _ := strings.Cut(text, ":")
	if inside, number, ok := strings.Cut(strings.TrimPrefix(value, "["), "]:"); ok {
		addr, _ := netip.ParseAddr(inside)
		return be.AppendUint16(appendAddr(be.AppendUint16(nil, ipv6Specific[name]), addr), uint16(numberOf(number)))
	}
	if kind, ok := administered[name]; ok {
		rd := uint64(parseRD(value))
		return be.AppendUint64(nil, uint64(kind|uint16(rd>>48)<<8)<<48|rd&(1<<48-1))
	}
	kind, bits := specialExtCommunity(name, value)
	return be.AppendUint64(nil, uint64(kind)<<48|bits&(1<<48-1))
}

// specialExtCommunity returns the type and the 48 bits of value of the kinds that
// have a layout of their own.
func specialExtCommunity(name, value string) (kind uint16, bits uint64) {
	parts := append(strings.Split(value, ":"), "", "", "")
	n := func(i int) uint64 { return numberOf(parts[i]) }
	flag := uint64(min(len(parts[1]), 1)) << 40
	rate := func(scale float64) uint64 {
		r, _ := strconv.ParseFloat(parts[1], 64)
		if r /= scale; float64(float32(r)) != r { // The router sent an integer in place of a float.
			return n(0)<<32 | uint64(r)
		}
		return n(0)<<32 | uint64(math.Float32bits(float32(r)))
	}
	mac := func() uint64 { return numberOf("0x" + strings.ReplaceAll(value, ":", "")) }
	switch name {
	case "bandwidth": // Routers mostly send the non-transitive of its two types.
		return 0x4004, rate(8)
	case "ospf-route-type":
		return 0x0306, uint64(parseRD(parts[0]+":0")) | n(1)<<8 | n(2)
	case "color":
		return 0x030B, numberOf("0b"+strings.TrimPrefix(parts[1], "co="))<<46 | n(0)
	case "encap":
		return 0x030C, uint64(codeOf(tunnelNames, value))
	case "default-gateway":
		return 0x030D, 0
	case "rpki":
		return 0x4300, uint64(slices.Index([]string{"valid", "not-found", "invalid"}, value))
	case "mac-mobility":
		return 0x0600, flag | n(0)
	case "esi-label":
		return 0x0601, flag | n(0)<<4
	case "es-import":
		return 0x0602, mac()
	case "router-mac":
		return 0x0603, mac()
	case "evpn-l2":
		return 0x0604, n(0)<<32 | n(1)<<16
	case "etree":
		return 0x0605, flag | n(0)<<4
	case "df-election":
		return 0x0606, n(0)<<40 | n(1)<<24 | n(2)
	case "redirect-next-hop":
		return 0x0800, uint64(min(len(value), 1))
	case "rate-limit":
		return 0x8006, rate(8)
	case "traffic-action":
		return 0x8007, uint64(slices.Index([]string{"none", "terminal", "sample", "sample+terminal"}, value))
	case "mark-dscp":
		return 0x8009, n(0)
	case "l2info":
		return 0x800A, n(0)<<40 | n(1)<<32 | n(2)<<16 | n(3)
	case "rate-limit-packets":
		return 0x800C, rate(1)
	}
	return 0, 0
}

// parseRD reads the text of a route distinguisher. That text is the same for a small AS
// number in 2 bytes and in 4, and it is read as the first unless an "L" marks it.
func parseRD(text string) bgpparse.RD {
	administrator, number, ok := strings.Cut(text, ":")
	if !ok { // One of an unassigned type is hexadecimal.
		return bgpparse.RD(numberOf(text))
	}
	n := numberOf(number)
	if addr, err := netip.ParseAddr(administrator); err == nil && addr.Is4() {
		return bgpparse.RD(1<<48 | uint64(be.Uint32(addr.AsSlice()))<<16 | n)
	}
	digits, wide := strings.CutSuffix(administrator, "L")
	asn := numberOf(digits)
	if wide || asn > math.MaxUint16 {
		return bgpparse.RD(2<<48 | asn<<16 | n)
	}
	return bgpparse.RD(asn<<32 | n)
}

// numberOf returns 0 for text that is no number.
func numberOf(text string) uint64 {
	n, _ := strconv.ParseUint(text, 0, 64)
	return n
}

// colonHex reads a MAC address or an Ethernet segment identifier.
func colonHex(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, ":", ""))
	return b
}
