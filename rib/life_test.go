package rib

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// quietStory has the options of the collector's own RIB, and one router.
func quietStory(t *testing.T, limit int64) (*story, *connection) {
	s := &story{RIB: New(Options{Limit: limit, KeepUnseen: 7 * 24 * time.Hour}), t: t, now: epoch}
	return s, s.connect("a", "c1", "edge", "192.0.2.1")
}

func (c *connection) dump(peer byte, routes int) *connection {
	c.send(peer, up(1))
	for n := range routes {
		c.send(peer, routeTo(nth(n), uint32(n%100)))
	}
	return c.send(peer, endOfRIB)
}

// visit brings up the neighbour n, which announces a route and, if it leaves, goes down.
func (c *connection) visit(n int, leaves bool) {
	bodies := []event.Body{up(1), announce(1, 7), &event.PeerDown{}}
	if !leaves {
		bodies = bodies[:2]
	}
	for _, body := range bodies {
		v := c.envelope
		c.envelope.Msg++
		c.story.wait(time.Millisecond)
		v.Received = event.TimeOf(c.story.now)
		v.Peer = &event.Peer{PeerType: "global", PeerIP: netip.AddrFrom4([4]byte{100, 64, byte(n >> 8), byte(n)}), PeerKey: fmt.Sprintf("%016x", n)}
		c.story.Apply(event.Event{Envelope: &v, Body: body})
	}
}

func (s *story) expectHeap(before int64, least float64) {
	s.t.Helper()
	ratio := float64(liveHeap()-before) / float64(s.Stats().Bytes)
	if s.t.Logf("the heap is %.2f of the estimate, %d", ratio, s.Stats().Bytes); ratio < least || ratio > 1.15 {
		s.t.Fail()
	}
}

func TestSessionsAndPeersCostWhatIsEstimated(t *testing.T) {
	for name, add := range map[string]func(*story, *connection, int){
		"peers that are up": func(_ *story, c *connection, n int) { c.visit(n, false) },
		"peers that left":   func(_ *story, c *connection, n int) { c.visit(n, true) },
		"sessions":          func(s *story, _ *connection, n int) { s.connect(fmt.Sprint(n), "c1", fmt.Sprint("r", n), "192.0.2.2") },
		"withdrawals": func(_ *story, c *connection, n int) {
			for i := range 5 {
				c.send(1, &event.Sequence{Anomaly: "gap"}, withdrawal(routeTo(nth(5*n+i), 7)))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			before := liveHeap()
			s, c := quietStory(t, 0)
			for n := range 4000 {
				add(s, c, n)
			}
			s.expectHeap(before, 0.7)
		})
	}
}

func TestNeighboursThatHaveLeftMakeRoomFirst(t *testing.T) {
	const limit = 4 << 20
	for _, routes := range []int{0, 1000} {
		s, c := quietStory(t, limit)
		c.dump(1, routes)
		s.connect("b", "c1", "core", "192.0.2.2").dump(2, routes).send(0, &event.RouterDown{})
		for n := range 8000 {
			c.visit(n, true)
		}
		if got := s.Stats(); got.Routes != routes || got.Unseen != routes || got.Omitted != 0 || got.Bytes > limit {
			t.Errorf("with tables of %d routes: %+v", routes, got)
		}
	}
}

func TestWithdrawalsAfterAGapAreForgotten(t *testing.T) {
	const limit = 2 << 20
	s, c := quietStory(t, limit)
	path := func(id int) *event.Route {
		r := routeTo(nth(id%1000), 7)
		r.PathID = new(uint32(id))
		return r
	}
	gapMsg := c.envelope.Msg + 1
	c.send(1, &event.Sequence{Anomaly: "gap"})
	const paths = 50_000
	for id := range paths {
		if c.send(1, path(id)); id >= 1000 {
			c.send(1, withdrawal(path(id-1000)))
		}
	}
	expect := func(routes, suspect int) {
		t.Helper()
		if got := s.Stats(); got.Routes != routes || got.Suspect != suspect || got.Bytes > limit/4 {
			t.Errorf("%+v", got)
		}
	}
	c.envelope.Late, c.envelope.GapMsg = true, gapMsg
	c.send(1, path(paths-1001))
	expect(1000, 0) // That withdrawal is recent.
	c.send(1, path(0))
	expect(1001, 1)
	for range 2 {
		s.wait(time.Hour)
		s.Advance(s.now)
	}
	if left := s.withdrawals.bytes(); left > 0 {
		t.Errorf("after two hours they take %d bytes", left)
	}
}

// One route in ten stays as it is, so that no part of the store would fall free by itself.
func TestAttributesThatDriftLeaveNothingBehind(t *testing.T) {
	const routes = 20_000
	before := liveHeap()
	s, c := quietStory(t, 0)
	sizes := make([]int, routes)
	for round, size := range []int{1, 10, 20, 30, 40, 60, 80, 100, 140, 50, 20} {
		for n := range routes {
			if round == 0 || n%10 != 0 {
				r := routeTo(nth(n), uint32(n))
				r.Communities, sizes[n] = slices.Repeat([]bgpparse.Community{bgpparse.Community(n)}, size), size
				c.send(1, r)
			}
		}
	}
	for e := range s.Routes(t.Context(), Query{}) {
		r := e.Body.(*event.Route)
		if n := int(r.ASPath[0]); r.Prefix != nth(n) || !slices.Equal(r.Communities, slices.Repeat([]bgpparse.Community{bgpparse.Community(n)}, sizes[n])) {
			t.Fatal(jsonOf(e))
		}
	}
	s.expectHeap(before, 0.7)
}

func TestAWalkIsWholeOrSaysSo(t *testing.T) {
	const routes = 20_000
	for name, test := range map[string]struct {
		meanwhile  func(*story, *connection)
		incomplete []string
	}{
		"the router leaves": {func(_ *story, c *connection) { c.send(0, &event.RouterDown{}) }, nil},
		"the router reconnects": {func(s *story, c *connection) {
			c.send(0, &event.RouterDown{})
			s.connect("b", "c1", "edge", "192.0.2.1").dump(1, routes).send(2, up(1)).send(2, routeTo(nth(0), 0))
		}, []string{"10.0.0.1", "10.0.0.2"}},
		"the peer in hand goes down": {func(_ *story, c *connection) { c.send(1, &event.PeerDown{}) }, []string{"10.0.0.1"}},
	} {
		for _, attributes := range []func(*event.Attributes) bool{nil, func(*event.Attributes) bool { return true }} {
			s, c := quietStory(t, 0)
			c.dump(1, routes).dump(2, routes)
			var incomplete []string
			count := 0
			for range s.Routes(t.Context(), Query{Attributes: attributes, Incomplete: func(t *Table) { incomplete = append(incomplete, t.Peer.PeerIP.String()) }}) {
				if count++; count == 1 {
					test.meanwhile(s, c)
				}
			}
			if !slices.Equal(incomplete, test.incomplete) || (count == 2*routes) != (incomplete == nil) {
				t.Errorf("%s: %d routes, and %v are incomplete", name, count, incomplete)
			}
		}
	}
}

func TestAWalkTakesTheNewTableOfAPeerThatFlappedBeforeItsTurn(t *testing.T) {
	s, c := quietStory(t, 0)
	c.dump(1, 10).dump(2, 10)
	count := 0
	for range s.Routes(t.Context(), Query{Incomplete: func(table *Table) { t.Error(table) }}) {
		if count++; count == 1 {
			c.send(2, &event.PeerDown{}).dump(2, 10)
		}
	}
	if count != 20 {
		t.Errorf("%d routes", count)
	}
}

func TestASearchJudgesEachAttributeSetOnce(t *testing.T) {
	const peers, routes, sets = 12, 3000, 100
	s, c := quietStory(t, 0)
	for peer := range byte(peers) {
		c.dump(peer+1, routes)
	}
	var asked atomic.Int64
	var got, want []string
	for e := range s.Routes(t.Context(), Query{Attributes: func(a *event.Attributes) bool { asked.Add(1); return a.ASPath[0]%7 == 0 }}) {
		got = append(got, jsonOf(e))
	}
	for e := range s.Routes(t.Context(), Query{Where: func(e *event.Event) bool { return e.Body.(*event.Route).ASPath[0]%7 == 0 }}) {
		want = append(want, jsonOf(e))
	}
	// Walks that come to a set at the same moment each judge it.
	if !slices.Equal(got, want) || len(got) != peers*routes*15/sets || asked.Load() > peers*sets {
		t.Errorf("%d routes of %d, from %d questions", len(got), len(want), asked.Load())
	}
}

func TestASearchIsNotMisledByReusedRefs(t *testing.T) {
	const routes = 20_000
	s, c := quietStory(t, 0)
	for n := range routes {
		c.send(1, routeTo(nth(n), uint32(2*n+n%2)))
	}
	count := 0
	for e := range s.Routes(t.Context(), Query{Attributes: func(a *event.Attributes) bool { return a.ASPath[0]%2 == 0 }}) {
		if e.Body.(*event.Route).ASPath[0]%2 != 0 {
			t.Fatal(jsonOf(e))
		}
		if count++; count == 1 { // Each route takes the refs that the one before it has just given up.
			for n := range routes {
				c.send(1, routeTo(nth(n), uint32(2*(routes+n)+n%2)))
			}
		}
	}
	if count != routes/2 {
		t.Errorf("%d routes", count)
	}
}
