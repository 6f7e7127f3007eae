package aspath

import (
	"slices"
	"testing"

	"bmpcollector/event"
)

func TestOf(t *testing.T) {
	marked := []string{"no_peer_up", Quirk}
	for _, c := range []struct {
		quirks       []string
		sent         []uint32
		text         string
		want         []uint32
		length, hops int
	}{
		{nil, []uint32{9, 1, 2}, "", []uint32{9, 1, 2}, 3, 0},
		{marked, []uint32{9, 1, 2}, "", []uint32{1, 2}, 2, 0},
		{marked, []uint32{9, 9, 9, 1}, "", []uint32{9, 9, 1}, 3, 0},
		{marked, []uint32{9}, "", nil, 0, 0},
		{marked, nil, "", nil, 0, 0},
		{marked, []uint32{9, 1, 2, 3}, "9 1 {2,3}", []uint32{1, 2, 3}, 2, 0},
		{marked, []uint32{9, 8, 1}, "(9 8) 1", []uint32{8, 1}, 1, 1},
		{nil, []uint32{9, 8, 7, 1, 2, 3}, "(9) [8,7] 1 {2,3}", []uint32{9, 8, 7, 1, 2, 3}, 2, 3},
	} {
		p := Of(c.quirks, &event.Attributes{ASPath: c.sent, ASPathText: c.text})
		if !slices.Equal(p.ASNs, c.want) || p.Length() != c.length || p.ConfederationHops() != c.hops {
			t.Errorf("%+v: got %v, length %d, hops %d", c, p.ASNs, p.Length(), p.ConfederationHops())
		}
	}
}
