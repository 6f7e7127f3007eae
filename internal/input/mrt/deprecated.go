package mrt

import (
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/bgpwrite"
)

// This file reads the records of RFC 6396 appendix B that are still met.

// oldMessages has the BGP message that each subtype of the types before BGP4MP holds.
var oldMessages = map[uint16]bgpparse.MessageType{1: bgpparse.TypeUpdate, 5: bgpparse.TypeOpen, 6: bgpparse.TypeNotification, 7: bgpparse.TypeKeepalive}

const oldStateChange = 3

// isOldBGP is true of the records in RIS archives from before 2001 (sections B.2.1 and B.2.5).
func (h header) isOldBGP() bool {
	return (h.kind == typeBGP || h.kind == typeBGP4Plus || h.kind == typeBGP4Plus01) && (h.subtype == oldStateChange || oldMessages[h.subtype] != 0)
}

// parseOldBGP gives the message the header that such a record leaves out.
func parseOldBGP(h header, body []byte) (bgp4mp, error) {
	f, ipv6 := fields{rest: body}, h.kind != typeBGP
	m := bgp4mp{at: timeOf(h.seconds, 0), peerASN: f.asn(false), peer: f.addr(ipv6), isStateChange: h.subtype == oldStateChange}
	if m.isStateChange {
		m.rest = f.take(4)
	} else {
		m.localASN, m.local = f.asn(false), f.addr(ipv6)
		m.rest = bgpwrite.Message(oldMessages[h.subtype], f.rest)
	}
	if f.short {
		return m, errShort
	}
	return m, nil
}

// isEntry is true of BGP4MP_ENTRY (section B.2.6.1), which OpenBGPD writes for "dump table-mp".
func (h header) isEntry() bool { return h.kind == typeBGP4MP && h.subtype == 2 }

// sessionEnd is one side of a BGP session.
type sessionEnd struct {
	addr netip.Addr
	asn  uint32
}

// parseEntry returns a route, and the two ends of its session in the order of the record.
func parseEntry(body []byte) (e ribEntry, ends [2]sessionEnd, attributesSize int, err error) {
	f := fields{rest: body}
	ends[0].asn, ends[1].asn = f.asn(false), f.asn(false)
	afi := uint16(f.u32()) // After the interface.
	ends[0].addr, ends[1].addr = f.addr(afi == 2), f.addr(afi == 2)
	f.take(4) // The view and the status.
	e = ribEntry{originated: f.u32(), family: bgpparse.NewFamily(f.u16(), f.u8()), narrowAS: true}
	e.hop = f.take(int(f.u8()))
	size, known := nlriSize(f, e.family)
	e.nlri = f.take(size)
	if attributesSize = int(f.u16()); f.short || !known || afi != 1 && afi != 2 {
		return e, ends, 0, errShort
	}
	e.attributes = f.rest[:min(attributesSize, len(f.rest))]
	return e, ends, attributesSize, nil
}

func (c *Converter) convertEntry(h header, body []byte) error {
	e, ends, size, err := parseEntry(body)
	if err != nil || size > len(e.attributes) {
		return errShort
	}
	// The RFC puts the peer first, and OpenBGPD puts itself first. The route shows which it is.
	var u bgpparse.Update
	_ = u.Decode(bgpwrite.Update(nil, e.attributes, nil)[19:], true) // A fault is reported when the route is normalized.
	path := u.Attributes.ASPath.ASNs
	hop, _ := netip.AddrFromSlice(e.hop)
	if external := ends[0].asn != ends[1].asn; external && len(path) > 0 && (path[0] == ends[0].asn || path[0] == ends[1].asn) {
		c.peerIsFirst = path[0] == ends[0].asn
	} else if hop == ends[0].addr && !hop.IsUnspecified() && c.index == nil {
		c.peerIsFirst = true
	}
	local, remote := ends[0], ends[1]
	if c.peerIsFirst {
		local, remote = remote, local
	}
	return c.announceOld(remote, local, timeOf(h.seconds, 0), &e)
}
