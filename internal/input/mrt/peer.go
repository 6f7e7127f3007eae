package mrt

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

// The two directions of a BGP session, as the router that wrote the file sees them.
const (
	received = 0
	sent     = 1
)

const asTrans = 23456

// peer is one BGP neighbour of a session.
type peer struct {
	header   bmp.PeerHeader
	local    netip.Addr
	localASN uint32
	up       bool
	// listed is the peer's entry in the latest dump in which it had a route.
	listed *listedPeer

	// opens holds the latest OPEN in each direction, if the file has any.
	opens [2]*bgpparse.Open
	// down is how the peer will be reported to have gone down.
	down bmp.PeerDown
	// pathIDs holds the families that have path IDs in each direction, and
	// declared those that a Peer Up has ever named.
	pathIDs  [2]bgpparse.FamilySet
	declared bgpparse.FamilySet
}

func (s *session) addPeer(addr netip.Addr, asn uint32, id netip.Addr) *peer {
	p := &peer{header: bmp.NewPeer(addr, asn, id), down: unexplained}
	s.peers[addr] = append(s.peers[addr], p)
	return p
}

// unexplained is the Peer Down that gives no reason (RFC 7854 section 4.9).
var unexplained = bmp.PeerDown{Reason: bmp.DownLocal}

// peerOfUpdate finds the peer that a BGP4MP record is about, which gives no BGP ID.
func (s *session) peerOfUpdate(addr netip.Addr, asn uint32) *peer {
	known := s.peers[addr]
	if i := slices.IndexFunc(known, func(p *peer) bool { return p.header.ASN == asn }); i >= 0 {
		return known[i]
	}
	switch {
	case len(known) > 0 && (asn == asTrans || asn == 0):
		return known[0]
	case len(known) > 0 && !addr.IsLinkLocalUnicast(): // It has moved to another AS.
		known[0].header.ASN = asn
		return known[0]
	}
	id := netip.IPv4Unspecified()
	if s.index != nil {
		if i := slices.IndexFunc(s.index.peers, func(p listedPeer) bool { return p.addr == addr && p.asn == asn }); i >= 0 {
			id = s.index.peers[i].id
		}
	}
	return s.addPeer(addr, asn, id)
}

// peerOfDump finds the peer for an entry of the peer index. Two entries are two peers
// even at one address, where BMP can tell them apart only by a distinguisher.
func (s *session) peerOfDump(entry *listedPeer) *peer {
	if entry.peer != nil {
		return entry.peer
	}
	known := s.peers[entry.addr]
	isSame := func(p *peer) bool { return p.header.ASN == entry.asn && p.header.ID == entry.id.As4() }
	isFree := func(p *peer) bool { return isSame(p) && (p.listed == nil || p.listed.index != entry.index) }
	if i := slices.IndexFunc(known, isFree); i >= 0 {
		entry.peer = known[i]
	} else {
		entry.peer = s.addPeer(entry.addr, entry.asn, entry.id)
		if len(known) > 0 && (!entry.addr.IsLinkLocalUnicast() || slices.ContainsFunc(known, isSame)) {
			entry.peer.header.Type, entry.peer.header.Distinguisher = bmp.PeerLocal, uint64(len(known))
		}
	}
	entry.peer.listed = entry
	return entry.peer
}

// expect makes sure that the peer is up, and that its Peer Up says whether routes of
// these families have path IDs. MRT says so in each record, and BMP only in OPENs.
func (c *Converter) expect(p *peer, at time.Time, direction int, families bgpparse.FamilySet, withIDs bool) {
	want := p.pathIDs[direction] &^ families
	if withIDs {
		want |= families
	}
	if p.up && want == p.pathIDs[direction] {
		return
	}
	note := "MRT: the peer's use of ADD-PATH has shown"
	if !p.up {
		note = "MRT: the peer was up before this record"
	}
	p.pathIDs[direction], p.declared = want, p.declared|want
	c.peerUp(p, at, time.Time{}, note)
}

// peerUp reports the peer as up. since is the zero time unless the file shows when.
func (c *Converter) peerUp(p *peer, at, since time.Time, note string) {
	local := bgpparse.Open{ASN: p.localASN, ID: c.session.id}
	remote := bgpparse.Open{ASN: p.header.ASN, ID: netip.AddrFrom4(p.header.ID)}
	if p.opens[sent] != nil {
		local = *p.opens[sent]
	}
	if p.opens[received] != nil {
		if remote = *p.opens[received]; !p.up {
			p.header.ID = remote.ID.As4()
		}
	}
	up := bmp.PeerUp{
		LocalAddr:    p.local,
		SentOpen:     buildOpen(local, p.declared, p.pathIDs[received], p.pathIDs[sent]),
		ReceivedOpen: buildOpen(remote, p.declared, p.pathIDs[sent], p.pathIDs[received]),
	}
	if note != "" {
		up.TLVs = bmp.Text(bmp.TLVString, note)
	}
	p.up = true
	c.next(at)
	c.run = up.Append(c.run, bmpVersion, headerAt(p.header, since))
}

func (c *Converter) peerDown(p *peer, at time.Time) {
	c.next(at)
	c.run = p.down.Append(c.run, bmpVersion, headerAt(p.header, at))
	p.up, p.down, p.opens = false, unexplained, [2]*bgpparse.Open{}
}

func headerAt(h bmp.PeerHeader, t time.Time) bmp.PeerHeader {
	if t.IsZero() {
		return h
	}
	return h.At(t)
}

// buildOpen writes an OPEN with all that is known of the real one, except that its
// ADD-PATH capability says what the records show.
func buildOpen(o bgpparse.Open, families, receive, send bgpparse.FamilySet) []byte {
	const capMultiprotocol, capAS4, capAddPath = 1, 65, 69
	var list, addPath []byte
	add := func(code uint8, value []byte) { list = append(append(list, code, byte(len(value))), value...) }
	named, hasAS4 := bgpparse.FamilySet(0), false
	for _, c := range o.Capabilities {
		// The limit keeps the Peer Up of an absurdly long OPEN within a BGP message.
		if c.Code != capAddPath && len(list) < 4096 {
			add(c.Code, c.Value)
			f, _ := c.Multiprotocol()
			named, hasAS4 = named|bgpparse.SetOf(f), hasAS4 || c.Code == capAS4
		}
	}
	for _, f := range families.List() {
		afi := be.AppendUint16(nil, f.AFI())
		if !named.Has(f) {
			add(capMultiprotocol, append(afi, 0, f.SAFI()))
		}
		var mode byte
		if receive.Has(f) {
			mode |= 1
		}
		if send.Has(f) {
			mode |= 2
		}
		if mode != 0 {
			addPath = append(append(addPath, afi...), f.SAFI(), mode)
		}
	}
	if len(addPath) > 0 {
		add(capAddPath, addPath)
	}
	asn := o.ASN
	if asn > 0xFFFF {
		if asn = asTrans; !hasAS4 {
			add(capAS4, be.AppendUint32(nil, o.ASN))
		}
	}
	var id [4]byte
	if o.ID.IsValid() {
		id = o.ID.As4()
	}
	const version, capabilities = 4, 2
	b := append(startBGP(nil, bgpparse.TypeOpen), version)
	b = append(be.AppendUint16(be.AppendUint16(b, uint16(asn)), o.HoldTime), id[:]...)
	switch {
	case len(list) == 0:
		b = append(b, 0)
	case len(list) < 253:
		b = append(b, byte(len(list)+2), capabilities, byte(len(list)))
	default: // RFC 9072.
		b = be.AppendUint16(append(be.AppendUint16(append(b, 255, 255), uint16(len(list)+3)), capabilities), uint16(len(list)))
	}
	return finishBGP(append(b, list...))
}

var bgpMarker = bytes.Repeat([]byte{0xFF}, 16)

// startBGP overwrites buf with the header of a BGP message, whose length finishBGP fills in.
func startBGP(buf []byte, t bgpparse.MessageType) []byte {
	return append(append(buf[:0], bgpMarker...), 0, 0, byte(t))
}

func finishBGP(message []byte) []byte {
	be.PutUint16(message[16:], uint16(len(message)))
	return message
}
