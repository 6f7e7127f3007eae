package session

import (
	"bmpcollector/bmp"
	"bmpcollector/internal/pipeline/record"
)

// peerTable holds what a session knows of each of its peers.
type peerTable struct {
	limit int
	peers map[peerKey]*peerState
	// Most messages are about the same peer as the one before.
	lastKey peerKey
	last    *peerState
}

type peerState struct {
	record.Peer
	upMsg uint64 // Of the latest Peer Up.
}

// peerKey is a peer's type, distinguisher and address. A Loc-RIB has its BGP
// ID for an address (RFC 9069 section 6.1.1). The view is no part of it.
type peerKey [1 + 8 + 16]byte

func keyOf(header []byte) (key peerKey) {
	key = peerKey(header[1:])
	if key[0] = header[0]; bmp.PeerType(header[0]) == bmp.PeerLocRIB {
		clear(key[9:])
		copy(key[9:], header[30:34])
	}
	return key
}

// track gives r the state of its peer, and returns where the state after r is to
// be stored, or nil if nowhere. It is not ok if r names one peer too many.
func (t *peerTable) track(r *record.Record) (state *record.Peer, ok bool) {
	if r.Own || len(r.Data) < bmp.HeaderLen+bmp.PeerHeaderLen {
		return nil, true
	}
	kind := bmp.Type(r.Data[5])
	if !kind.HasPeer() {
		return nil, true
	}
	key := keyOf(r.Data[bmp.HeaderLen:])
	peer, ok := t.find(key, kind == bmp.TypePeerUp || kind == bmp.TypeRouteMonitoring)
	if peer == nil {
		return nil, ok
	}
	switch r.Peer = peer.Peer; {
	case kind == bmp.TypePeerUp && !r.Late:
		peer.upMsg = r.Msg
	case kind == bmp.TypePeerDown:
		// After a late Peer Down, the peer may have come up again since.
		if !r.Late || r.GapMsg > peer.upMsg {
			delete(t.peers, key)
			t.last = nil
		}
		return nil, true
	}
	return &peer.Peer, true
}

// find returns a peer's state, or nil if it has none and is not to get any.
func (t *peerTable) find(key peerKey, create bool) (peer *peerState, ok bool) {
	if t.last != nil && key == t.lastKey {
		return t.last, true
	}
	if peer = t.peers[key]; peer == nil && create {
		if len(t.peers) >= t.limit {
			return nil, false
		}
		if t.peers == nil {
			t.peers = make(map[peerKey]*peerState)
		}
		peer = new(peerState)
		t.peers[key] = peer
	}
	t.lastKey, t.last = key, peer
	return peer, true
}
