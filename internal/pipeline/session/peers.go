package session

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
)

// peerTable decides which peer a message is about, and holds what a session
// knows of each. docs/protocol.md gives the rules, under "Who is this peer?".
type peerTable struct {
	limit int
	peers map[peerName]*peerState
	// shared lists the peers of each place that can have several. A peer that is
	// down stays in it while there is room, so that it keeps its key.
	shared map[place][]*peerState
	down   int // How many of peers are down.

	// Most messages have the same header as the one before.
	lastHeader [headerName]byte
	last       *peerState
	lastMatch  record.Match
}

// headerName is the part of a per-peer header that comes before its time.
const headerName = bmp.PeerHeaderLen - 8

// place is a peer's type, distinguisher and address. The view is no part of it.
type place struct {
	kind          bmp.PeerType
	distinguisher uint64
	address       [16]byte
}

// peerName is a place and, if that is shared, what tells its peers apart. A
// number is 0 where the router left it out.
type peerName struct {
	place
	asn, id uint32
}

type peerState struct {
	record.Peer
	name peerName
	key  uint64
	// anonymous says that the peer's Peer Up had no BGP ID.
	anonymous bool
	isDown    bool
	upMsg     uint64    // Of the latest Peer Up.
	transport transport // Of the Peer Up in force.
}

// transport is the TCP connection of a BGP session.
type transport struct {
	local               netip.Addr
	localPort, peerPort uint16
}

func (c transport) known() bool { return c.localPort != 0 || c.peerPort != 0 }

// nameOf also reports whether other peers can have the same place: every
// Loc-RIB has the address zero (RFC 9069 section 6.1.1), and a link-local
// address is unique only on its link, which BMP does not name.
func nameOf(h *bmp.PeerHeader) (name peerName, shared bool) {
	name.kind, name.distinguisher = h.Type, h.Distinguisher
	if h.Type == bmp.PeerLocRIB {
		name.id = binary.BigEndian.Uint32(h.ID[:])
		return name, true
	}
	if name.address = h.Address; netip.AddrFrom16(h.Address).Is4In6() {
		name.address[10], name.address[11] = 0, 0
	}
	if shared = h.Addr().IsLinkLocalUnicast(); shared {
		name.asn, name.id = h.ASN, binary.BigEndian.Uint32(h.ID[:])
	}
	return name, shared
}

// agrees reports whether the two names differ only where one of them has a zero.
func (n peerName) agrees(other peerName) bool {
	return (n.asn == other.asn || n.asn == 0 || other.asn == 0) && (n.id == other.id || n.id == 0 || other.id == 0)
}

// identify returns the peer that m is about, and how sure that is. The table
// keeps a new peer only for a Peer Up or Route Monitoring, and is not ok if that
// is one peer too many.
func (t *peerTable) identify(m *normalize.Message, data []byte) (peer *peerState, match record.Match, ok bool) {
	kind, header := m.Type(), (*[headerName]byte)(data[bmp.HeaderLen:])
	if t.last != nil && *header == t.lastHeader && kind == bmp.TypeRouteMonitoring {
		return t.last, t.lastMatch, true
	}
	h := m.Peer()
	name, shared := nameOf(&h)
	// A neighbour's OPEN has its true ID. That of a Loc-RIB is made up, and only a hint.
	inOpen := m.PeerIDInOpen()
	if shared && h.Type != bmp.PeerLocRIB {
		name.id = cmp.Or(name.id, inOpen)
	}
	if peer = t.peers[name]; peer == nil && shared {
		peer, match = t.closest(name, inOpen)
	}
	brings := kind == bmp.TypePeerUp || kind == bmp.TypeRouteMonitoring
	if peer == nil {
		peer = &peerState{name: name, isDown: true, key: t.newKey(h, name.place, inOpen)}
		if !brings {
			return peer, match, true
		}
	}
	if t.last = nil; !brings {
		return peer, match, true
	}
	if peer.isDown && !t.admit(peer, shared) {
		return peer, match, false
	}
	t.complete(peer, name)
	peer.anonymous = peer.anonymous || kind == bmp.TypePeerUp && h.ID == [4]byte{}
	t.last, t.lastHeader, t.lastMatch = peer, *header, match
	return peer, match, true
}

// closest looks for the one peer that a name can stand for, given that routers
// leave the BGP ID or the AS number out of some messages.
func (t *peerTable) closest(name peerName, idInOpen uint32) (best *peerState, match record.Match) {
	bestRank, tied := 0, false
	for _, peer := range t.shared[name.place] {
		if !name.agrees(peer.name) {
			continue
		}
		rank := 1
		switch {
		case idInOpen != 0 && idInOpen == peer.name.id:
			rank = 4
		case !peer.isDown && peer.anonymous:
			rank = 3
		case !peer.isDown:
			rank = 2
		}
		if tied = tied && rank < bestRank || rank == bestRank; rank > bestRank {
			best, bestRank = peer, rank
		}
	}
	switch {
	case tied:
		return nil, record.MatchAmbiguous
	case best != nil && (name.id == 0 || name.asn == 0 && best.name.asn != 0):
		return best, record.MatchAssumed
	}
	return best, record.MatchExact
}

// complete gives a peer the numbers that its first message left out.
func (t *peerTable) complete(peer *peerState, name peerName) {
	name.asn, name.id = cmp.Or(peer.name.asn, name.asn), cmp.Or(peer.name.id, name.id)
	if name != peer.name && t.peers[name] == nil {
		delete(t.peers, peer.name)
		peer.name, t.peers[name] = name, peer
	}
}

// newKey returns the key for a peer that the table does not have.
func (t *peerTable) newKey(h bmp.PeerHeader, at place, idInOpen uint32) uint64 {
	if h.ID == [4]byte{} {
		binary.BigEndian.PutUint32(h.ID[:], idInOpen)
	}
	key := normalize.PeerKey(&h)
	for slices.ContainsFunc(t.shared[at], func(other *peerState) bool { return other.key == key }) {
		key++
	}
	return key
}

// admit counts a peer that is new, or was down, as present.
func (t *peerTable) admit(peer *peerState, shared bool) (ok bool) {
	if len(t.peers)-t.down >= t.limit {
		return false
	}
	if peer.isDown = false; t.peers[peer.name] == peer {
		t.down--
		return true
	}
	if t.peers == nil {
		t.peers, t.shared = make(map[peerName]*peerState), make(map[place][]*peerState)
	}
	if t.peers[peer.name] = peer; shared {
		t.shared[peer.name.place] = append(t.shared[peer.name.place], peer)
	}
	return true
}

// takeDown forgets all that a peer's BGP session had shown.
func (t *peerTable) takeDown(peer *peerState) {
	if t.last = nil; peer.isDown {
		return
	}
	peer.Peer, peer.transport, peer.isDown = record.Peer{}, transport{}, true
	at := peer.name.place
	if t.shared[at] != nil && t.down < t.limit {
		t.down++
		return
	}
	delete(t.peers, peer.name)
	if t.shared[at] = slices.DeleteFunc(t.shared[at], func(p *peerState) bool { return p == peer }); len(t.shared[at]) == 0 {
		delete(t.shared, at)
	}
}

// reconnect notes the connection of a Peer Up, and says how it relates to the one
// in force. Other ports mean a new BGP session, whose Peer Down was lost. At a
// link-local address, another local address means a second link to the same
// neighbour, whose routes BMP cannot tell from the first one's.
func (p *peerState) reconnect(up *event.PeerUp, address netip.Addr) (replaced, parallel bool) {
	before, now := p.transport, transport{up.LocalIP, up.LocalPort, up.PeerPort}
	if !now.known() {
		return false, false
	}
	if p.transport = now; !before.known() {
		return false, false
	}
	if address.IsLinkLocalUnicast() && before.local.IsValid() && now.local.IsValid() && before.local != now.local {
		return false, true
	}
	return before.localPort != now.localPort || before.peerPort != now.peerPort, false
}
