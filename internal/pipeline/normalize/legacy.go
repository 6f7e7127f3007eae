package normalize

import (
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

// A record of format 1 must give the events that it gave when it was written, with the
// same identities and keys, because a sink may hold some of them already. So its NLRI
// are read with [bgpparse.Encoding.Legacy] and its size has no limit. Only its attributes
// may be decoded further than they were.

// newFamilies were opaque in format 1, and so never had path IDs.
var newFamilies = bgpparse.SetOf(bgpparse.IPv4VPNFlowSpec) | bgpparse.SetOf(bgpparse.IPv6VPNFlowSpec)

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
