package mrt_test

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"bmpcollector/internal/bgpwrite"
)

// The records here are laid out from RFC 6396 and RFC 8050, field by field.

const noon = 1_767_268_800 // 2026-01-01 12:00:00 UTC

var join = slices.Concat[[]byte]

func u16(n int) []byte    { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func u32(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }
func ip(s string) []byte  { return netip.MustParseAddr(s).AsSlice() }

func prefix(s string) []byte { return bgpwrite.Prefixes(netip.MustParsePrefix(s)) }

func record(seconds uint32, kind, subtype int, parts ...[]byte) []byte {
	body := join(parts...)
	return join(u32(seconds), u16(kind), u16(subtype), u32(uint32(len(body))), body)
}

func index(seconds uint32, id, view string, peers ...[]byte) []byte {
	return record(seconds, 13, 1, ip(id), u16(len(view)), []byte(view), u16(len(peers)), join(peers...))
}

func listed(id, addr string, asn uint32) []byte {
	kind, as := byte(len(ip(addr))/16), u16(int(asn))
	if asn > 0xFFFF {
		kind, as = kind|2, u32(asn)
	}
	return join([]byte{kind}, ip(id), ip(addr), as)
}

func rib(seconds uint32, subtype int, nlri []byte, entries ...[]byte) []byte {
	return record(seconds, 13, subtype, u32(0), nlri, u16(len(entries)), join(entries...))
}

// entry was learnt an hour before noon. pathID may be nil.
func entry(peer int, pathID []byte, attributes ...[]byte) []byte {
	return join(u16(peer), u32(noon-3600), pathID, u16(len(join(attributes...))), join(attributes...))
}

func nextHop(addr string) []byte { return bgpwrite.Attr(0x40, 3, ip(addr)) }

// shortReach is MP_REACH_NLRI as a dump abbreviates it.
func shortReach(hop ...[]byte) []byte {
	return bgpwrite.Attr(0x80, 14, join([]byte{byte(len(join(hop...)))}, join(hop...)))
}

// ends is the start of a BGP4MP record.
func ends(subtype int, peer string, asn uint32) []byte {
	numbers, afi, local := join(u16(int(asn)), u16(64500)), 1, ip("192.0.2.100")
	if slices.Contains([]int{4, 5, 7, 9, 11}, subtype) {
		numbers = join(u32(asn), u32(64500))
	}
	if len(ip(peer)) == 16 {
		afi, local = 2, ip("2001:db8::100")
	}
	return join(numbers, u16(0), u16(afi), ip(peer), local)
}

func bgp4mp(seconds uint32, subtype int, peer string, asn uint32, rest ...[]byte) []byte {
	return record(seconds, 16, subtype, ends(subtype, peer, asn), join(rest...))
}

func announce(nlri []byte, path ...uint32) []byte {
	return bgpwrite.Update(nil, join(bgpwrite.Path(path...), nextHop("192.0.2.1")), nlri)
}

// narrowPath is the path 65001 4200000000 as a 2-byte speaker passes it on (RFC 6793).
var narrowPath = join(bgpwrite.Attr(0x40, 1, []byte{0}), bgpwrite.Attr(0x40, 2, join([]byte{2, 2}, u16(65001), u16(23456))),
	bgpwrite.Attr(0xC0, 17, join([]byte{2, 1}, u32(4200000000))))

func oldDump(subtype int, network string, bits byte, peer string, attributes ...[]byte) []byte {
	return record(noon, 12, subtype, u32(0), ip(network), []byte{bits, 1}, u32(noon-3600), ip(peer), u16(65001), u16(len(join(attributes...))), join(attributes...))
}
