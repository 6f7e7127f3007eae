package bgpparse

import (
	"encoding/hex"
	"fmt"
	"strconv"
)

// ExtCommunity is an extended community as sent: 8 bytes, or 20 for the
// IPv6-specific kind.
type ExtCommunity []byte

// Types, with their subtypes, that other attributes depend on.
const (
	extColor         = 0x030B
	extEncapsulation = 0x030C
	extESILabel      = 0x0601
)

// String uses the notation that operators read, such as "rt:65000:1". A kind
// that has none is "0x" and all of its bytes.
func (c ExtCommunity) String() string {
	var space [64]byte
	var text []byte
	switch len(c) {
	case 8:
		if name, layout := c.administered(); name != "" {
			text = c.appendAdministered(append(append(space[:0], name...), ':'), layout)
		} else if s := c.special(); s != "" {
			return s
		}
	case 20:
		if name := ipv6ExtNames[be.Uint16(c)]; name != "" {
			return fmt.Sprintf("%s:[%s]:%d", name, addr(c[2:18]), be.Uint16(c[18:]))
		}
	}
	if text == nil {
		text = hex.AppendEncode(append(space[:0], "0x"...), c)
	}
	return string(text)
}

// RFC 5701, RFC 6515, RFC 8956 and draft-ietf-idr-flowspec-redirect-ip. GoBGP
// sends the redirect with the code of a draft, 0x800B.
var ipv6ExtNames = map[uint16]string{
	0x0002: "rt", 0x0003: "soo", 0x000B: "vrf-import", 0x000C: "redirect-ip", 0x000D: "redirect", 0x800B: "redirect",
}

// administered names the kinds that hold an administrator and a number, which
// are laid out as in the route distinguisher of the type that it returns.
func (c ExtCommunity) administered() (name string, layout uint8) {
	switch be.Uint16(c) {
	case 0x0002, 0x0102, 0x0202:
		name = "rt"
	case 0x0003, 0x0103, 0x0203:
		name = "soo"
	case 0x0005, 0x0105, 0x0205:
		name = "ospf-domain"
	case 0x0107:
		name = "ospf-router-id"
	case 0x0008, 0x0208:
		name = "data-collection"
	case 0x0009, 0x0209:
		name = "source-as"
	case 0x000A, 0x010A:
		name = "l2vpn-id"
	case 0x010B:
		name = "vrf-import"
	case 0x010C:
		name = "redirect-ip"
	case 0x8008, 0x8108, 0x8208:
		name = "redirect"
	case 0x8001: // The code that RFC 4577 keeps for older routers.
		return "ospf-router-id", rdIPv4
	}
	return name, c[0] & 3
}

func (c ExtCommunity) appendAdministered(text []byte, layout uint8) []byte {
	// Routers do not match a 4-byte AS with the 2-byte one of the same number,
	// so the two must not read alike. The mark is that of Junos.
	if layout == rdAS4 && be.Uint16(c[2:]) == 0 {
		text = append(strconv.AppendUint(text, uint64(be.Uint16(c[4:])), 10), "L:"...)
		return strconv.AppendUint(text, uint64(be.Uint16(c[6:])), 10)
	}
	return RD(uint64(layout)<<48 | be.Uint64(c)&(1<<48-1)).appendText(text)
}

// special renders the kinds with a layout of their own, or returns "".
func (c ExtCommunity) special() string {
	low32 := uint64(be.Uint32(c[4:]))
	label := low32 & (1<<24 - 1) >> 4
	flagged := func(text string, mask uint8, flag string) string {
		if c[2]&mask != 0 {
			return text + ":" + flag
		}
		return text
	}
	switch be.Uint16(c) {
	case 0x0004, 0x4004:
		return c.withRate("bandwidth", 8)
	case 0x0306, 0x8000: // RFC 4577 section 4.2.6.
		return fmt.Sprintf("ospf-route-type:%s:%d:%d", addr(c[2:6]), c[6], c[7])
	case extColor:
		if colorOnly := c[2] >> 6; colorOnly != 0 {
			return fmt.Sprintf("color:%d:co=%02b", low32, colorOnly)
		}
		return "color:" + strconv.FormatUint(low32, 10)
	case extEncapsulation:
		return "encap:" + nameOf(tunnelNames, be.Uint16(c[6:]))
	case 0x030D:
		return "default-gateway"
	case 0x4300: // RFC 8097.
		if c[7] <= 2 {
			return "rpki:" + [...]string{"valid", "not-found", "invalid"}[c[7]]
		}
	case 0x0600:
		return flagged("mac-mobility:"+strconv.FormatUint(low32, 10), 1, "sticky")
	case extESILabel:
		return flagged("esi-label:"+strconv.FormatUint(label, 10), 1, "single-active")
	case 0x0602:
		return "es-import:" + colonHex(c[2:])
	case 0x0603:
		return "router-mac:" + colonHex(c[2:])
	case 0x0604: // RFC 8214: control flags and MTU.
		return fmt.Sprintf("evpn-l2:0x%04x:%d", be.Uint16(c[2:]), be.Uint16(c[4:]))
	case 0x0605:
		return flagged("etree:"+strconv.FormatUint(label, 10), 1, "leaf")
	case 0x0606: // RFC 8584, with the preference of RFC 9785.
		return fmt.Sprintf("df-election:%d:0x%04x:%d", c[2]&0x1F, be.Uint16(c[3:]), be.Uint16(c[6:]))
	case 0x0800: // draft-simpson-idr-flowspec-redirect: the target is the route's next hop.
		if be.Uint64(c)<<16>>17 == 0 {
			return "redirect-next-hop" + [...]string{"", ":copy"}[c[7]]
		}
	case 0x8006:
		return c.withRate("rate-limit", 8)
	case 0x8007:
		return "traffic-action:" + [...]string{"none", "terminal", "sample", "sample+terminal"}[c[7]&3]
	case 0x8009:
		return "mark-dscp:" + strconv.Itoa(int(c[7]&0x3F))
	case 0x800A: // RFC 4761: encapsulation, control flags and MTU. Junos adds a site preference.
		return fmt.Sprintf("l2info:%d:0x%02x:%d:%d", c[2], c[3], be.Uint16(c[4:]), be.Uint16(c[6:]))
	case 0x800C:
		return c.withRate("rate-limit-packets", 1)
	}
	return ""
}

// withRate renders an AS number and a rate, which scale turns from bytes into bits.
func (c ExtCommunity) withRate(name string, scale float64) string {
	rate, _, usable := c.rate()
	if !usable {
		return ""
	}
	return fmt.Sprintf("%s:%d:%s", name, be.Uint16(c[2:]), strconv.FormatFloat(scale*rate, 'f', -1, 64))
}
