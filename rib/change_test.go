package rib

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/routediff"
	"bmpcollector/internal/testkit/history"
	"bmpcollector/internal/testkit/seeds"
)

var (
	stateNames = map[State]string{Arriving: "arriving", Whole: "whole", Unseen: "unseen", Down: "down", Omitted: "omitted", Forgotten: "forgotten"}
	causeNames = map[Cause]string{Update: "update", PeerDown: "peer-down", Gap: "gap"}
)

// feedStory returns a story, and a check of what its feed has said since the last one.
func feedStory(t *testing.T, limit int64) (*story, func(string)) {
	s := &story{t: t, now: epoch}
	var said []string
	s.RIB = New(Options{Limit: limit, KeepUnseen: time.Hour, OnChanges: func(batch *Changes) {
		for _, c := range batch.List {
			text := stateNames[c.State]
			if c.Cause != 0 {
				text = causeNames[c.Cause]
			}
			if before, had := batch.Before(&c); had {
				text += "-" + brief(before)
			}
			if after, has := batch.After(&c); has {
				text += "+" + brief(after)
			}
			if said = append(said, text); c.At != event.TimeOf(s.now) {
				t.Errorf("%s is at %v, want %v", text, c.At, s.now)
			}
		}
	}})
	return s, func(want string) {
		t.Helper()
		if got := strings.Join(said, " "); got != want && want != "*" {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		said = nil
	}
}

func TestANewDumpIsComparedWithWhatWasLastSeen(t *testing.T) {
	for _, halfOpen := range []bool{false, true} {
		s, expect := feedStory(t, 0)
		c := s.connect("a", "c1", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7), announce(2, 7), announce(3, 7)).send(1, endOfRIB)
		expect("arriving update+1:7 update+2:7 update+3:7 whole")
		if s.wait(time.Minute); !halfOpen {
			c.send(0, &event.RouterDown{})
		}
		c = s.connect("b", "c1", "edge", "192.0.2.1").send(1, up(1))
		expect("unseen")
		s.expect("", "")
		if kept := slices.Collect(s.Routes(t.Context(), Query{Unseen: true})); len(kept) != 3 || s.Stats().Unseen != 3 {
			t.Errorf("%d routes are kept, with %+v", len(kept), s.Stats())
		}
		// The first dump is cut short, and the second has no End-of-RIB.
		c.send(1, announce(1, 7), announce(2, 8)).send(0, &event.RouterDown{})
		expect("arriving gap-2:7+2:8 unseen")
		c = s.connect("c", "c1", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7), announce(2, 8), announce(4, 7), announce(4, 9))
		expect("arriving gap+4:7 update-4:7+4:9")
		s.wait(30 * time.Second)
		s.Advance(s.now)
		expect("gap-3:7 whole")
		c.send(1, withdrawal(announce(1, 0)), withdrawal(announce(2, 0))).send(1, &event.PeerDown{}).send(1, up(1))
		expect("update-1:7 update-2:8 down peer-down-4:9 arriving")
	}
}

func TestUnseenRoutesGoWithTheirPeerOrAreForgotten(t *testing.T) {
	s, expect := feedStory(t, 0)
	s.connect("a", "c1", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7)).send(2, announce(2, 7)).send(0, &event.RouterDown{})
	expect("*")
	s.connect("b", "c1", "edge", "192.0.2.1").send(1, &event.PeerDown{}).send(0, &event.RouterDown{})
	expect("down peer-down-1:7 forgotten")
	s.wait(time.Hour)
	s.Advance(s.now)
	if expect("forgotten"); s.Stats() != (Stats{}) {
		t.Errorf("there remain %+v", s.Stats())
	}
}

func TestUnseenRoutesAreGivenUpFirst(t *testing.T) {
	const limit = 1 << 20
	s, _ := feedStory(t, limit)
	for _, name := range []string{"gone", "present"} {
		c := s.connect(name, "c1", name, "192.0.2.1")
		for n := range 6000 {
			if c.send(1, routeTo(nth(n), uint32(n+len(name)<<16))); s.Stats().Bytes > limit {
				t.Fatalf("%+v", s.Stats())
			}
		}
		if stats := s.Stats(); stats.Routes != 6000 || stats.Unseen != 0 || stats.Omitted != 0 {
			t.Fatalf("%s: %+v", name, stats)
		}
		c.send(0, &event.RouterDown{})
	}
}

func TestTheFeedAddsUpToTheRoutesLastKnown(t *testing.T) {
	content := func(e event.Event) string {
		return e.Key() + jsonOf(event.Event{Envelope: new(event.Envelope), Body: e.Body})
	}
	causes := map[Cause]int{}
	chosen := seeds.List(t, 24)
	for _, seed := range chosen {
		lines := map[string]map[string]string{}
		r := New(Options{Limit: int64(seed%3/2) * 90 << 10, KeepUnseen: time.Minute, OnChanges: func(batch *Changes) {
			for _, c := range batch.List {
				name := fmt.Sprint(c.Line.RouterKey, c.Line.Peer.PeerKey, c.Line.RIB, c.Line.Family)
				if causes[c.Cause]++; lines[name] == nil || c.State == Omitted || c.State == Forgotten {
					lines[name] = map[string]string{}
				}
				if before, had := batch.Before(&c); had {
					if lines[name][placeOf(&before)] != content(before) {
						t.Fatalf("seed %d: %s never had %s", seed, name, content(before))
					}
					delete(lines[name], placeOf(&before))
				}
				if after, has := batch.After(&c); has {
					if lines[name][placeOf(&after)] != "" {
						t.Fatalf("seed %d: %s already has %s", seed, name, content(after))
					}
					lines[name][placeOf(&after)] = content(after)
				}
			}
		}})
		for i, events := range history.Generate(seed, epoch, 600) {
			if r.Apply(events...); i%50 != 0 {
				continue
			}
			var got, want []string
			for _, routes := range lines {
				got = slices.AppendSeq(got, maps.Values(routes))
			}
			for e := range r.Routes(t.Context(), Query{Unseen: true}) {
				want = append(want, content(e))
			}
			slices.Sort(got)
			if slices.Sort(want); !slices.Equal(got, want) {
				t.Fatalf("seed %d, message %d: the feed gives %d routes, and the RIB %d", seed, i, len(got), len(want))
			}
		}
		for id := range r.sessions {
			r.Apply(event.Event{Envelope: &event.Envelope{Session: id, Msg: 1 << 32}, Body: &event.RouterDown{}})
		}
		r.Advance(epoch.Add(time.Hour))
		if left := sharedStrings(&r.store) + len(r.peers) + len(r.lines) + r.unseen.Len(); r.Stats() != (Stats{}) || left > 0 {
			t.Fatalf("seed %d: with no session there remain %+v and %d entries", seed, r.Stats(), left)
		}
	}
	if len(chosen) >= 24 && min(causes[Update], causes[PeerDown], causes[Gap]) < 1000 {
		t.Errorf("too few changes: %v", causes)
	}
}

func TestTheFeedAllocatesNothingForAChange(t *testing.T) {
	changes := 0
	r := New(Options{OnChanges: func(batch *Changes) { changes += len(batch.List) }})
	v := &event.Envelope{Session: "s", Peer: &event.Peer{PeerKey: "p"}}
	var events [2][]event.Event
	for n := range 2000 {
		events[n%2] = append(events[n%2], event.Event{Envelope: v, Idx: uint32(n), Body: routeTo(nth(n/2), uint32(n%2))})
	}
	allocations := testing.AllocsPerRun(10, func() {
		v.Msg++
		r.Apply(events[v.Msg%2]...)
	})
	if allocations > 10 || changes < 11_000 {
		t.Errorf("%v allocations for each 1000 changes, of %d", allocations, changes)
	}
}

// The store decides from packed bytes. It must see each difference that routediff does,
// and a verdict's too, which OnChange has always reported.
func TestTheStoreSeesEachDifferenceOfARoute(t *testing.T) {
	changes := map[string]func(*event.Route){
		"labels":             func(r *event.Route) { r.Labels = []uint32{17} },
		"srv6_sid":           func(r *event.Route) { r.SRv6SID = netip.MustParseAddr("2001:db8::1") },
		"nlri":               func(r *event.Route) { r.NLRI = &bgpparse.EVPNRoute{RouteType: 2} },
		"path_status":        func(r *event.Route) { r.PathStatus = []string{"best"} },
		"path_status_reason": func(r *event.Route) { r.PathStatusReason = "med" },
		"med":                func(r *event.Route) { r.MED = new(uint32) },
		"rpki":               func(r *event.Route) { r.RPKI = "invalid" },
	}
	// Another test holds the packing to each of the attributes.
	for _, field := range routediff.Fields[reflect.TypeFor[event.Attributes]().NumField():] {
		if changes[field.Name] == nil {
			t.Errorf("no case for %s", field.Name)
		}
	}
	s := newStore()
	stored := func(msg uint64, change func(*event.Route)) entry {
		route := announce(1, 7)
		change(route)
		v := &event.Envelope{Msg: msg, Received: event.Time(msg), Peer: new(event.Peer), Quirks: []string{fmt.Sprint(msg)}}
		return entry{record: new(recorder).record(&s, v, route, 0)}
	}
	for name, change := range changes {
		if plain := stored(1, func(*event.Route) {}); s.same(plain, stored(1, change)) || !s.same(stored(1, change), stored(2, change)) {
			t.Errorf("a difference in %s is missed, or a repeat is taken for one", name)
		}
	}
}
