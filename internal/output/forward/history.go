package forward

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strconv"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// history holds the messages of a session that a station needs again if it connects
// in the middle. It never changes a message that it holds.
type history struct {
	initiation []byte
	peers      map[uint64]*peer // By key, for those that are up.
}

type peer struct {
	key    uint64
	header bmp.PeerHeader
	// first is the Msg of the peer's first message.
	first uint64
	// Routers send a Peer Up for each view or family, and each adds to the others.
	ups       [][]byte
	endOfRIBs [][]byte
}

const (
	bodyAt = bmp.HeaderLen + bmp.PeerHeaderLen
	// maxKept bounds each of a peer's lists, above the number of views times families in use.
	maxKept = 64
)

// note keeps the message if it may be needed again. The roster says when a peer's no longer are.
func (h *history) note(r *record.Record) {
	kind := bmp.Type(r.Data[5])
	if kind == bmp.TypeInitiation {
		h.initiation = bytes.Clone(r.Data)
	}
	if len(r.Data) < bodyAt {
		return
	}
	switch kind {
	case bmp.TypePeerUp:
		p := h.peer(r)
		p.ups = keep(p.ups, r.Data)
	case bmp.TypeRouteMonitoring:
		if p := h.peer(r); isEndOfRIB(r.Data[bodyAt:]) {
			p.endOfRIBs = keep(p.endOfRIBs, r.Data)
		}
	}
}

// keyOf returns the number that a record has for the peer of an event.
func keyOf(p *event.Peer) uint64 {
	key, _ := strconv.ParseUint(p.Key(), 16, 64)
	return key
}

func (h *history) peer(r *record.Record) *peer {
	p := h.peers[r.Key]
	if p == nil {
		if h.peers == nil {
			h.peers = map[uint64]*peer{}
		}
		p = &peer{key: r.Key, first: r.Msg}
		p.header, _, _ = bmp.ParsePeerHeader(r.Data[bmp.HeaderLen:])
		h.peers[r.Key] = p
	}
	return p
}

// keep returns a new list that ends in message, and has no other that differs from it
// only in its time.
func keep(list [][]byte, message []byte) [][]byte {
	const timeAt = bodyAt - 8
	list = slices.DeleteFunc(slices.Clone(list), func(old []byte) bool {
		return bytes.Equal(old[:timeAt], message[:timeAt]) && bytes.Equal(old[bodyAt:], message[bodyAt:])
	})
	return append(list[max(0, len(list)+1-maxKept):], bytes.Clone(message))
}

var bgpMarker = bytes.Repeat([]byte{0xFF}, 16)

// isEndOfRIB finds the UPDATE by its marker, since in version 4 TLVs may come before it.
func isEndOfRIB(body []byte) bool {
	const longest = 11 // An UPDATE's body with nothing but an empty MP_UNREACH_NLRI.
	kind, update, _, err := bgpparse.Split(body[max(0, bytes.Index(body, bgpMarker)):])
	if err != nil || kind != bgpparse.TypeUpdate || len(update) > longest {
		return false
	}
	var u bgpparse.Update
	return u.Decode(update, false) == nil && u.EndOfRIB != 0
}

func (h *history) clone() *history {
	c := &history{initiation: h.initiation, peers: make(map[uint64]*peer, len(h.peers))}
	for key, p := range h.peers {
		c.peers[key] = new(*p)
	}
	return c
}

// inOrder lists the peers as they appeared.
func (h *history) inOrder() []*peer {
	return slices.SortedFunc(maps.Values(h.peers), func(a, b *peer) int { return cmp.Compare(a.first, b.first) })
}
