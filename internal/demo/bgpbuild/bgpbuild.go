// Package bgpbuild writes BGP messages for the simulator, the load generator
// and tests. Each function returns fresh bytes, to be joined with
// [slices.Concat]; it checks nothing, so that it can write broken messages too.
package bgpbuild

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
)

var be = binary.BigEndian

// Message puts the BGP header before body.
func Message(t bgpparse.MessageType, body ...[]byte) []byte {
	b := slices.Concat(append([][]byte{make([]byte, 19)}, body...)...)
	for i := range 16 {
		b[i] = 0xFF
	}
	be.PutUint16(b[16:], uint16(len(b)))
	b[18] = byte(t)
	return b
}

// Open returns an OPEN with the 4-byte AS capability after the given ones.
func Open(asn uint32, id netip.Addr, capabilities ...bgpparse.Capability) []byte {
	var list []byte
	for _, c := range slices.Concat(capabilities, []bgpparse.Capability{{Code: 65, Value: words(asn)}}) {
		list = append(append(list, c.Code, byte(len(c.Value))), c.Value...)
	}
	if asn > 0xFFFF {
		asn = 23456 // AS_TRANS
	}
	const version, holdTime = 4, 90
	return Message(bgpparse.TypeOpen, []byte{version, byte(asn >> 8), byte(asn), 0, holdTime}, id.AsSlice(),
		[]byte{byte(len(list) + 2), 2, byte(len(list))}, list)
}

// Multiprotocol returns the capability for a family.
func Multiprotocol(f bgpparse.Family) bgpparse.Capability {
	return bgpparse.Capability{Code: 1, Value: append(be.AppendUint16(nil, f.AFI()), 0, f.SAFI())}
}

// The modes of AddPath.
const (
	Receive = 1
	Send    = 2
	Both    = 3
)

// AddPath returns the ADD-PATH capability for a family.
func AddPath(f bgpparse.Family, mode byte) bgpparse.Capability {
	return bgpparse.Capability{Code: 69, Value: append(family(f), mode)}
}

// Notification returns a NOTIFICATION.
func Notification(code, subcode byte, data ...byte) []byte {
	return Message(bgpparse.TypeNotification, []byte{code, subcode}, data)
}

// Shutdown returns the NOTIFICATION of an administrative shutdown (RFC 9003).
func Shutdown(text string) []byte {
	return Notification(6, 2, append([]byte{byte(len(text))}, text...)...)
}

// Update returns an UPDATE of its three fields.
func Update(withdrawn, attributes, nlri []byte) []byte {
	length := func(b []byte) []byte { return be.AppendUint16(nil, uint16(len(b))) }
	return Message(bgpparse.TypeUpdate, length(withdrawn), withdrawn, length(attributes), attributes, nlri)
}

// Announce returns an UPDATE with the classic fields for IPv4 unicast, and
// MP_REACH_NLRI otherwise. It adds the next hop to the attributes.
func Announce(f bgpparse.Family, nextHop netip.Addr, nlri []byte, attributes ...[]byte) []byte {
	attrs, hop := slices.Concat(attributes...), nextHop.AsSlice()
	if f == bgpparse.IPv4Unicast && nextHop.Is4() {
		return Update(nil, append(attrs, Attr(0x40, bgpparse.AttrNextHop, hop)...), nlri)
	}
	if f == bgpparse.IPv4VPN || f == bgpparse.IPv6VPN {
		hop = append(make([]byte, 8), hop...)
	}
	return Update(nil, append(Reach(f, hop, nlri), attrs...), nil)
}

// Withdraw returns an UPDATE that withdraws nlri. With none it is End-of-RIB.
func Withdraw(f bgpparse.Family, nlri []byte) []byte {
	if f == bgpparse.IPv4Unicast {
		return Update(nlri, nil, nil)
	}
	return Update(nil, Attr(0x80, bgpparse.AttrMPUnreach, append(family(f), nlri...)), nil)
}

// Attr returns a path attribute, with an extended length if it needs one.
func Attr(flags byte, code bgpparse.AttrCode, value []byte) []byte {
	if len(value) > 255 {
		return append(be.AppendUint16([]byte{flags | 0x10, byte(code)}, uint16(len(value))), value...)
	}
	return append([]byte{flags, byte(code), byte(len(value))}, value...)
}

// Reach returns MP_REACH_NLRI.
func Reach(f bgpparse.Family, nextHop, nlri []byte) []byte {
	return Attr(0x80, bgpparse.AttrMPReach, slices.Concat(family(f), []byte{byte(len(nextHop))}, nextHop, []byte{0}, nlri))
}

// Path returns ORIGIN (IGP) and a 4-byte AS_PATH.
func Path(asns ...uint32) []byte {
	var segment []byte
	if len(asns) > 0 {
		segment = append([]byte{2, byte(len(asns))}, words(asns...)...)
	}
	return append(Attr(0x40, bgpparse.AttrOrigin, []byte{0}), Attr(0x40, bgpparse.AttrASPath, segment)...)
}

// MED returns MULTI_EXIT_DISC.
func MED(n uint32) []byte { return Attr(0x80, bgpparse.AttrMED, words(n)) }

// LocalPref returns LOCAL_PREF.
func LocalPref(n uint32) []byte { return Attr(0x40, bgpparse.AttrLocalPref, words(n)) }

// Communities returns COMMUNITIES; each is an AS number shifted by 16 and a value.
func Communities(list ...uint32) []byte { return Attr(0xC0, bgpparse.AttrCommunities, words(list...)) }

// LargeCommunities returns LARGE_COMMUNITY, of three numbers each.
func LargeCommunities(list ...uint32) []byte {
	return Attr(0xC0, bgpparse.AttrLargeCommunities, words(list...))
}

// RouteTarget returns extended communities that hold one route target.
func RouteTarget(asn uint16, n uint32) []byte {
	return Attr(0xC0, bgpparse.AttrExtCommunities, words(2<<16|uint32(asn), n))
}

// Prefixes returns the NLRI of plain prefixes.
func Prefixes(prefixes ...netip.Prefix) (nlri []byte) {
	for _, p := range prefixes {
		nlri = append(append(nlri, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
	}
	return nlri
}

// Labeled returns the NLRI of a labeled prefix or, with an rd of 8 bytes, of a
// VPN route.
func Labeled(label uint32, rd []byte, p netip.Prefix) []byte {
	const bottomOfStack = 1
	return slices.Concat([]byte{byte(24 + 8*len(rd) + p.Bits())}, words(label<<4 | bottomOfStack)[1:], rd, Prefixes(p)[1:])
}

// RD returns a route distinguisher of type 0.
func RD(asn uint16, n uint32) []byte { return words(uint32(asn), n) }

// WithPathID puts an ADD-PATH identifier before one NLRI.
func WithPathID(id uint32, nlri []byte) []byte { return append(words(id), nlri...) }

func family(f bgpparse.Family) []byte { return append(be.AppendUint16(nil, f.AFI()), f.SAFI()) }

func words(list ...uint32) (b []byte) {
	for _, n := range list {
		b = be.AppendUint32(b, n)
	}
	return b
}
