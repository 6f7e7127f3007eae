package normalize

import (
	"net/netip"

	"bmpcollector/bmp"
)

// A record of format 1 must give the events that it gave when it was written, with the
// same identities and keys, because a sink may hold some of them already. This file
// has what differs for such a record.

// setLegacyPeer goes by the V flag alone, and derives the key from the peer's fields.
func (e *envelope) setLegacyPeer(h *bmp.PeerHeader) {
	if h.Type != bmp.PeerLocRIB && h.Flags&bmp.FlagIPv6 == 0 {
		e.peer.PeerIP = netip.AddrFrom4([4]byte(h.Address[12:]))
	}
	e.peer.PeerKey = ""
	key, ok := e.names.legacyKeys[e.peer]
	if !ok {
		key = remember(&e.names.legacyKeys, e.peer, e.peer.Key())
	}
	e.peer.PeerKey = key
}
