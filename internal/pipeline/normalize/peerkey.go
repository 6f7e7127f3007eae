package normalize

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
)

// PeerKey returns the key of the peer that h names. It is the one that
// [event.Peer.Key] derives for an event without a key, so that old and new data
// agree, except where two peers would share that one.
func PeerKey(h *bmp.PeerHeader) uint64 {
	address, rd := h.Addr(), ""
	if h.Type == bmp.PeerLocRIB {
		address = netip.AddrFrom4(h.ID)
	}
	if h.Distinguisher != 0 {
		rd = bgpparse.RD(h.Distinguisher).String()
	}
	text := []byte(h.Type.String() + "|" + rd + "|" + address.String())
	if h.Addr().IsLinkLocalUnicast() {
		text = fmt.Appendf(text, "|%d|%s", h.ASN, netip.AddrFrom4(h.ID))
	}
	// A distinguisher of type 2 with a small AS number reads like one of type 0.
	if h.Distinguisher>>32 == 2<<16 {
		text = append(text, "|2"...)
	}
	sum := sha256.Sum256(text)
	return binary.BigEndian.Uint64(sum[:])
}

// Describe returns the fields of events about the peer that h names.
func Describe(h *bmp.PeerHeader, key uint64, table string) *event.Peer {
	var e envelope
	e.setPeer(h, key, table)
	return new(e.peer)
}
