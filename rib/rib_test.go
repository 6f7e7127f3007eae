package rib

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/history"
	"bmpcollector/internal/testkit/seeds"
)

func placeOf(e *event.Event) string {
	k := keyOf(&e.Body.(*event.Route).RouteKey)
	return fmt.Sprint(e.Key(), e.Body.(*event.Route).RIB, e.Body.(*event.Route).Family, k)
}

// replay is the model of one session: it puts the late events where they belong,
// and then applies all of them in order.
func replay(events []event.Event) (routes []string) {
	slices.SortStableFunc(events, func(a, b event.Event) int {
		order := func(e event.Event) []uint64 {
			if e.Late {
				return []uint64{e.GapMsg, 0, *e.Seq}
			}
			return []uint64{e.Msg, 1}
		}
		return slices.Compare(order(a), order(b))
	})
	table := map[string]event.Event{}
	for _, e := range events {
		switch body := e.Body.(type) {
		case *event.RouterDown:
			clear(table)
		case *event.PeerDown:
			maps.DeleteFunc(table, func(_ string, route event.Event) bool { return route.Key() == e.Key() })
		case *event.Route:
			if table[placeOf(&e)] = e; body.Action == event.Withdraw {
				delete(table, placeOf(&e))
			}
		}
	}
	return sortedJSON(slices.Collect(maps.Values(table)))
}

func sortedJSON(events []event.Event) (lines []string) {
	for _, e := range events {
		lines = append(lines, jsonOf(e))
	}
	slices.Sort(lines)
	return lines
}

func TestRandomHistories(t *testing.T) {
	routes := 0
	chosen := seeds.List(t, 40)
	for _, seed := range chosen {
		// The changes must add up to the routes in force, whichever session shows them.
		sum := map[string]int{}
		count := func(e *event.Event, n int) {
			if e != nil {
				content := e.Key() + jsonOf(event.Event{Envelope: new(event.Envelope), Body: e.Body})
				if sum[content] += n; sum[content] == 0 {
					delete(sum, content)
				}
			}
		}
		r := New(Options{OnChange: func(before, after *event.Event) { count(before, -1); count(after, 1) }})
		records, sessions, repeats := history.Generate(seed, epoch, 600), map[string][]event.Event{}, rand.New(rand.NewPCG(seed, 1))
		for i, events := range records {
			r.Apply(events...)
			r.Apply(records[repeats.IntN(i+1)]...)
			sessions[events[0].Session] = append(sessions[events[0].Session], events...)
		}
		for id, events := range sessions {
			got, want := sortedJSON(slices.Collect(r.Routes(t.Context(), Query{Session: id}))), replay(events)
			var borrowed []string
			for e := range r.Routes(t.Context(), Query{Session: id, Borrow: true}) {
				borrowed = append(borrowed, jsonOf(e))
			}
			if slices.Sort(borrowed); !slices.Equal(borrowed, got) {
				t.Fatalf("seed %d, session %s:\nborrowed %v\nkept     %v", seed, id, borrowed, got)
			}
			if routes += len(want); !slices.Equal(got, want) {
				t.Fatalf("seed %d, session %s:\ngot  %v\nwant %v", seed, id, got, want)
			}
		}
		for e := range r.Routes(t.Context(), Query{}) {
			count(&e, -1)
		}
		if len(sum) > 0 {
			t.Fatalf("seed %d: the changes are off by %v", seed, sum)
		}

		for id := range sessions {
			r.Apply(event.Event{Envelope: &event.Envelope{Session: id, Msg: 1 << 32}, Body: &event.RouterDown{}})
		}
		if left := sharedStrings(&r.store) + len(slices.Collect(r.roster.Routers())) + len(r.peers) + len(r.lines) + len(r.tables); r.Stats() != (Stats{}) || left > 0 {
			t.Fatalf("seed %d: with no session there remain %+v and %d entries", seed, r.Stats(), left)
		}
	}
	if len(chosen) >= 40 && routes < 3000 {
		t.Errorf("only %d routes were compared", routes)
	}
}

func randomPrefix(r *rand.Rand) netip.Prefix {
	if r.IntN(3) == 0 {
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, byte(r.IntN(2)), byte(r.Uint32()), 15: byte(r.Uint32())}), r.IntN(129)).Masked()
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(r.IntN(2) << 7), byte(r.IntN(4)), byte(r.Uint32()), byte(r.Uint32())}), r.IntN(33)).Masked()
}

func TestMatchesAgreeWithAScan(t *testing.T) {
	s, random := newStory(t, 0), rand.New(rand.NewPCG(1, 2))
	s.options.OnChange = nil
	c, all := s.connect("a", "c1", "edge", "192.0.2.1"), map[key]bool{}
	for range 8000 {
		route := routeTo(randomPrefix(random), 7)
		if route.RD = []string{"", "", "1:1", "1:2"}[random.IntN(4)]; random.IntN(4) == 0 {
			route.PathID = new(random.Uint32N(2))
		}
		c.send(1, route)
		all[keyOf(&route.RouteKey)] = true
	}
	for range 100 {
		prefix, longest := randomPrefix(random), map[string]int{}
		for k := range all {
			if covers(k.prefix, prefix) {
				longest[k.rd] = max(longest[k.rd], k.prefix.Bits())
			}
		}
		for match, selects := range map[Match]func(key) bool{
			Exact:        func(k key) bool { return k.prefix == prefix },
			Longest:      func(k key) bool { return covers(k.prefix, prefix) && k.prefix.Bits() == longest[k.rd] },
			MoreSpecific: func(k key) bool { return covers(prefix, k.prefix) },
			LessSpecific: func(k key) bool { return covers(k.prefix, prefix) },
		} {
			got := map[key]int{}
			for e := range s.Routes(t.Context(), Query{Prefix: prefix, Match: match}) {
				got[keyOf(&e.Body.(*event.Route).RouteKey)]++
			}
			for k := range all {
				if selects(k) != (got[k] == 1) || got[k] > 1 {
					t.Fatalf("%s %s gives %v %d times", match, prefix, k, got[k])
				}
			}
		}
	}
}

func nth(n int) netip.Prefix {
	n = n * 0x2545F5 & (1<<24 - 1)
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(n >> 16), byte(n >> 8), byte(n)}), 24)
}

// The caller of Routes holds no lock, so it may even change the table that it walks.
func TestAWalkSurvivesChanges(t *testing.T) {
	for name, route := range map[string]func(int) *event.Route{
		"prefixes": func(n int) *event.Route { return routeTo(nth(n), 7) },
		"others": func(n int) *event.Route {
			r := routeTo(netip.Prefix{}, 7)
			r.NLRIKey = fmt.Sprint(n)
			return r
		},
	} {
		const stable = 2000
		s, seen := newStory(t, 0), map[key]int{}
		s.options.OnChange = nil
		c := s.connect("a", "c1", "edge", "192.0.2.1")
		for n := range 2 * stable {
			c.send(1, route(n))
		}
		for e := range s.Routes(t.Context(), Query{}) {
			seen[keyOf(&e.Body.(*event.Route).RouteKey)]++
			c.send(1, withdrawal(route(stable+len(seen)%stable)), route(stable+(len(seen)+stable/2)%stable))
		}
		for n := range 2 * stable {
			if times := seen[keyOf(&route(n).RouteKey)]; times > 1 || times == 0 && n < stable {
				t.Fatalf("%s: route %d came %d times", name, n, times)
			}
		}
		count := 0
		for range s.Routes(t.Context(), Query{}) {
			c.send(1, &event.PeerDown{})
			count++
		}
		if count >= 2*batchSize {
			t.Errorf("%s: %d routes came though their peer went down at the first", name, count)
		}
	}
}

func TestReadersRunBesideApply(t *testing.T) {
	r := New(Options{Limit: 150 << 10})
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	readers.Go(func() {
		for ctx.Err() == nil {
			for e := range r.Routes(ctx, Query{}) {
				if route := e.Body.(*event.Route); route.ASPath[0] != e.PeerASN {
					t.Errorf("a route has another's attributes: %s", jsonOf(e))
				}
			}
			r.Peers()
		}
	})
	for _, events := range history.Generate(1, epoch, 3000) {
		r.Apply(events...)
	}
	stop()
	readers.Wait()
}

func TestAScanEndsWithItsContext(t *testing.T) {
	s := newStory(t, 0)
	c := s.connect("a", "c1", "edge", "192.0.2.1")
	for n := range 4 * batchSize {
		c.send(1, routeTo(nth(n), 7))
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	looked := 0
	for range s.Routes(ctx, Query{Where: func(*event.Event) bool { looked++; cancel(); return false }}) {
		t.Error("Where did not hold a route back")
	}
	if looked >= 2*batchSize {
		t.Errorf("it looked at %d routes", looked)
	}
}

func TestTheLimitCostsWholePeers(t *testing.T) {
	const limit = 1 << 20
	s := newStory(t, limit)
	c := s.connect("a", "c1", "edge", "192.0.2.1")
	state := func() (list []string) {
		for _, p := range s.Peers() {
			held := slices.Collect(s.Routes(t.Context(), Query{Tables: func(t *Table) bool { return t.Peer.PeerIP == p.PeerIP }}))
			list = append(list, fmt.Sprint(p.PeerIP, " ", p.Omitted, " ", p.Routes, " ", len(held)))
		}
		slices.Sort(list)
		return list
	}
	for n := range 20_000 {
		if c.send(1, routeTo(nth(n), uint32(n))); n%100 == 0 {
			c.send(2, routeTo(nth(n), uint32(n)))
		}
		if s.Stats().Bytes > limit {
			t.Fatalf("%+v", s.Stats())
		}
	}
	if got := strings.Join(state(), ", "); got != "10.0.0.1 true 0 0, 10.0.0.2 false 200 200" || s.Stats().Omitted != 1 {
		t.Errorf("at the limit: %s, %+v", got, s.Stats())
	}
	c.send(1, up(1)).send(1, announce(1, 7)) // A repeated Peer Up brings no table.
	c.send(1, &event.PeerDown{}).send(1, up(1)).send(1, announce(2, 7))
	if got := state()[0]; got != "10.0.0.1 false 1 1" || s.Stats().Omitted != 0 {
		t.Errorf("after its Peer Down: %s, %+v", got, s.Stats())
	}
}

func TestALossMakesItsSessionsSuspect(t *testing.T) {
	s := newStory(t, 0)
	for _, id := range []string{"a", "b", "c"} {
		s.connect(id, "c1", id, "192.0.2.1").send(1, announce(1, 7))
	}
	s.Apply(event.Event{Envelope: &event.Envelope{Session: "journal-1"}, Body: &event.DataLoss{Affected: &event.Affected{Sessions: []string{"a", "x"}}}})
	s.Apply(event.Event{Envelope: &event.Envelope{Session: "b", Router: "b", Msg: 9}, Body: &event.DataLoss{}})
	s.Apply(event.Event{Envelope: &event.Envelope{Session: "journal-1", Msg: 1}, Body: &event.DataLoss{}})
	for _, p := range s.Peers() {
		if p.Suspect != (p.Session != "c") || s.Stats().Suspect != 2 {
			t.Errorf("%+v, %+v", p, s.Stats())
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The limit is only as good as the estimate.
func TestStatsEstimateTheHeap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, change := range map[string]func(r *event.Route, n int){
		"IPv4": func(r *event.Route, n int) { // As dense as the Internet's table.
			r.Prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(random.IntN(24)), byte(random.Uint32()), byte(random.Uint32())}), 24)
		},
		"IPv6": func(r *event.Route, n int) {
			r.Prefix = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x2A, byte(random.IntN(16)), byte(random.Uint32()), byte(n >> 16), byte(n >> 8), byte(n)}), 48)
		},
		"VPN": func(r *event.Route, n int) {
			r.Prefix, r.RD, r.Labels = nth(n/2), fmt.Sprint("64500:", n%2), []uint32{uint32(n)}
		},
		"EVPN": func(r *event.Route, n int) {
			r.RD, r.NLRIKey = "64500:1", fmt.Sprint("type=2 rd=64500:1 tag=0 mac=00:00:5e:", n)
		},
	} {
		before, s := liveHeap(), newStory(t, 0)
		s.options.OnChange = nil
		c := s.connect("a", "c1", "edge", "192.0.2.1")
		for n := range 100_000 {
			route := routeTo(netip.Prefix{}, uint32(n/4))
			change(route, n)
			c.send(1, route)
		}
		ratio := float64(liveHeap()-before) / float64(s.Stats().Bytes)
		if t.Logf("%s: the heap is %.2f of the estimate", name, ratio); ratio < 0.75 || ratio > 1.15 {
			t.Fail()
		}
	}
}
