package mrt

import (
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
)

// The two directions of a BGP session, as the router that wrote the file sees them.
const (
	received = 0
	sent     = 1
)

// peer is one BGP neighbour of a session.
type peer struct {
	header   bmp.PeerHeader
	local    netip.Addr
	localASN uint32
	up       bool
	// toldASN is the local AS in the latest Peer Up. A dump does not give it.
	toldASN uint32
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
	// unnumbered holds the families that a dump gave without path IDs. warned says that
	// the harm of that has been reported.
	unnumbered bgpparse.FamilySet
	warned     bool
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
	case len(known) > 0 && (asn == bgpwrite.ASTrans || asn == 0):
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
	if p.up && want == p.pathIDs[direction] && (p.toldASN != 0 || p.localASN == 0) {
		return
	}
	note := "MRT: the peer's use of ADD-PATH has shown"
	if !p.up {
		note = "MRT: the peer was up before this record"
	} else if want == p.pathIDs[direction] {
		note = "MRT: the local AS has shown"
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
	p.up, p.toldASN = true, p.localASN
	c.next(at)
	c.run = up.Append(c.run, bmpVersion, headerAt(p.header, since))
}

func (c *Converter) peerDown(p *peer, at time.Time) {
	c.next(at)
	c.run = p.down.Append(c.run, bmpVersion, headerAt(p.header, at))
	p.up, p.unnumbered, p.down, p.opens = false, 0, unexplained, [2]*bgpparse.Open{}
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
	var list []bgpparse.Capability
	named, hasAS4, size := bgpparse.FamilySet(0), false, 0
	for _, c := range o.Capabilities {
		// The limit keeps the Peer Up of an absurdly long OPEN within a BGP message.
		if c.Code != bgpwrite.CapAddPath && size < 4096 {
			list, size = append(list, c), size+2+len(c.Value)
			f, _ := c.Multiprotocol()
			named, hasAS4 = named|bgpparse.SetOf(f), hasAS4 || c.Code == bgpwrite.CapFourOctetAS
		}
	}
	addPath := bgpparse.Capability{Code: bgpwrite.CapAddPath}
	for _, f := range families.List() {
		if !named.Has(f) {
			list = append(list, bgpwrite.Multiprotocol(f))
		}
		var mode byte
		if receive.Has(f) {
			mode |= bgpwrite.Receive
		}
		if send.Has(f) {
			mode |= bgpwrite.Send
		}
		if mode != 0 {
			addPath.Value = append(addPath.Value, bgpwrite.AddPath(f, mode).Value...)
		}
	}
	if len(addPath.Value) > 0 {
		list = append(list, addPath)
	}
	if o.ASN > 0xFFFF && !hasAS4 {
		list = append(list, bgpwrite.FourOctetAS(o.ASN))
	}
	o.Capabilities = list
	return bgpwrite.OpenOf(o)
}
