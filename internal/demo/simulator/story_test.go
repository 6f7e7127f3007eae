package simulator

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
	"bmpcollector/internal/testkit/configtest"
	"bmpcollector/internal/testkit/seeds"
)

var start = time.Date(2026, 3, 1, 12, 0, 0, 123456000, time.UTC)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func settings(t *testing.T, args ...string) *config.Settings {
	return configtest.Load(t, config.All, append(args, "--data-dir", t.TempDir())...)
}

func readEvents(t *testing.T, path string) (events []event.Event) {
	text, err := os.ReadFile(path)
	check(t, err)
	for line := range bytes.Lines(text) {
		var e event.Event
		check(t, json.Unmarshal(line, &e))
		events = append(events, e)
	}
	return events
}

// decoded returns the events that the collector makes of a simulation.
func decoded(t *testing.T, opts Options) []event.Event {
	var capture bytes.Buffer
	check(t, WriteCapture(&capture, start, opts))
	in, out := filepath.Join(t.TempDir(), "demo.pcap"), filepath.Join(t.TempDir(), "events.jsonl")
	check(t, os.WriteFile(in, capture.Bytes(), 0o600))
	s := settings(t, "--output", out)
	check(t, Protect(&s.Security, t.TempDir(), opts))
	check(t, collector.Decode(t.Context(), s, []string{in}, slog.New(slog.DiscardHandler)))
	return readEvents(t, out)
}

// tables are the routes that events leave standing, by routeName.
type tables map[string]*event.Route

func peerName(e event.Event) string { return fmt.Sprintf("%s %s ", e.Router, e.PeerIP) }

func routeName(e event.Event, rib event.RIB, r *event.Route) string {
	name := fmt.Sprint(peerName(e), rib, " ", r.Family, " ", r.RD, r.Prefix, r.NLRIKey)
	if r.PathID != nil {
		name += fmt.Sprint(" #", *r.PathID)
	}
	return name
}

func (held tables) apply(e event.Event) {
	switch body := e.Body.(type) {
	case *event.Route:
		if name := routeName(e, body.RIB, body); body.Action == event.Announce {
			held[name] = body
		} else {
			delete(held, name)
		}
	case *event.PeerDown:
		for _, name := range held.under(peerName(e)) {
			delete(held, name)
		}
	}
}

func (held tables) under(prefix string) (names []string) {
	for name := range held {
		if strings.HasPrefix(name, prefix) {
			names = append(names, name)
		}
	}
	return names
}

// sightings counts the phenomena in a run's events, by name.
func sightings(events []event.Event) map[string]int {
	seen, held := map[string]int{}, tables{}
	note := func(happened bool, format string, args ...any) {
		if happened {
			seen[fmt.Sprintf(format, args...)]++
		}
	}
	for _, e := range events {
		for _, quirk := range e.Quirks {
			note(true, "quirk %s on %s", quirk, e.Router)
		}
		note(len(e.UnknownTLVs) > 0, "flaw: unknown TLV")
		note(e.Late, "late on %s", e.Router)
		note(e.RouterTime%1e6 != 0, "precise clock on %s", e.Router)
		note(e.Times.AdjRIBIn != 0 && e.Times.AdjRIBIn < e.Times.LocRIB && e.Times.LocRIB < e.Times.AdjRIBOut && e.Times.AdjRIBOut < e.Times.Export, "timestamps in order")
		switch body := e.Body.(type) {
		case *event.RouterUp:
			note(true, "version %d", body.BMPVersion)
		case *event.PeerDown:
			note(true, "down by %s", body.Cause)
			note(body.Cause == event.CauseHoldTimer && netip.MustParsePrefix("198.51.100.0/24").Contains(e.PeerIP), "lost on the LAN")
			note(strings.Contains(body.ShutdownMessage, "line card") && seen["draining "+peerName(e)] > 0, "drained, then shut down with a message")
		case *event.Stats:
			note(true, "statistics from %s", e.Router)
		case *event.EndOfRIB:
			note(true, "End-of-RIB")
		case *event.Sequence:
			note(true, "%s of %d on %s", body.Anomaly, body.Last-body.First+1, e.Router)
		case *event.LinkDelay:
			note(*body.DelayUS > 13000 && *body.DelayUS < 15000, "14 ms from %s to %s", body.LocalNode, body.RemoteNode)
		case *event.Propagation:
			note(body.Stale, "stale vector")
			note(!body.Stale && !body.Synced, "unsynchronized vector on %s", e.Router)
			if !body.Stale && body.Synced && len(body.Hops) == 5 {
				note(true, "slowest of five hops is %s", body.Hops[*body.SlowestHop].RouterID)
				note(body.ArrivalUS != nil && *body.ArrivalUS >= *body.TotalUS, "arrival time")
			}
		case *event.Route:
			before := held[routeName(e, body.RIB, body)]
			note(body.Action == event.Withdraw && before == nil, "flaw: withdrawal of a route that is not held")
			note(body.Action == event.Withdraw && body.RIB == event.AdjInPre && e.Router == "edge2.fra", "withdrawal of %s", body.Prefix)
			if body.Action == event.Withdraw {
				break
			}
			note(true, "%s", body.RIB)
			note(true, "%s", body.Family)
			note(len(body.UnknownAttrs) > 0, "flaw: raw attribute")
			note(body.PathID != nil && *body.PathID == 2, "second path")
			note(slices.Contains(body.PathStatus, "filtered-inbound"), "path marking")
			note(e.PeerType == "rd", "VRF peer")
			note(slices.Contains(body.Communities, bgpparse.Community(0xFFFF0000)), "draining %s", peerName(e))
			note(before != nil && before.OriginASN != nil && *before.OriginASN != *body.OriginASN, "origin change in %s", body.RIB)
			if pre := held[routeName(e, event.AdjInPre, body)]; body.RIB == event.AdjInPost && pre != nil {
				note(pre.LocalPref == nil && body.LocalPref != nil && len(body.Communities) > len(pre.Communities), "changed on the way in")
			}
			if pre := held[routeName(e, event.AdjOutPre, body)]; body.RIB == event.AdjOutPost && pre != nil {
				note(len(body.ASPath) > len(pre.ASPath), "changed on the way out")
			}
		case *event.DecodeError:
			note(true, "flaw: %s", body.Error)
		}
		held.apply(e)
	}
	const transitA = "edge1.ams 172.16.1.1 "
	note(len(held.under(transitA+"adj-in-pre")) > len(held.under(transitA+"adj-in-post")), "rejected on the way in")
	note(len(held.under(transitA+"adj-out-pre")) > len(held.under(transitA+"adj-out-post")), "rejected on the way out")
	return seen
}

func TestTourShowsEverything(t *testing.T) {
	for _, seed := range seeds.List(t, 2) {
		seen := sightings(decoded(t, Options{Seed: seed, Duration: Tour}))
		for _, name := range []string{
			"version 3", "version 4", "adj-in-pre", "adj-in-post", "loc-rib", "adj-out-pre", "adj-out-post", "End-of-RIB",
			"ipv4-unicast", "ipv6-unicast", "ipv4-vpn", "ipv6-vpn", "evpn", "bgp-ls", "VRF peer", "second path", "path marking",
			"statistics from rr1.ams", "statistics from edge2.fra", "statistics from pe1.lon", "timestamps in order",
			"changed on the way in", "rejected on the way in", "changed on the way out", "rejected on the way out",
			"origin change in adj-in-pre", "origin change in loc-rib", "drained, then shut down with a message", "down by bfd-down",
			"slowest of five hops is 192.0.2.2", "arrival time", "stale vector", "unsynchronized vector on pe4.waw",
			"14 ms from 192.0.2.2 to 192.0.2.22", "gap of 3 on rr2.fra", "late on rr2.fra", "quirk next_hop_without_rd on pe3.par", "precise clock on pe1.lon",
		} {
			if seen[name] == 0 {
				t.Errorf("seed %d: never saw %q", seed, name)
			}
			delete(seen, name)
		}
		if flaps, culled := seen["withdrawal of 172.20.0.0/22"], seen["lost on the LAN"]; flaps < 5 || culled != 4 {
			t.Errorf("seed %d: %d flaps and %d peers lost on the LAN, want at least 5 and 4", seed, flaps, culled)
		}
		for name, count := range seen {
			for _, unwanted := range []string{"flaw", "quirk", "gap", "late", "duplicate", "slowest", "unsynchronized", "precise clock on pe3.par"} {
				if strings.HasPrefix(name, unwanted) {
					t.Errorf("seed %d: saw %q %d times", seed, name, count)
				}
			}
		}
	}
}

// The run covers the repairs, and the start of the second round of incidents.
func TestStatisticsCountTheRoutesReported(t *testing.T) {
	views := map[string]event.RIB{
		"adj_rib_in_routes": event.AdjInPre, "adj_rib_in_post_routes": event.AdjInPost, "loc_rib_routes": event.LocRIB,
		"adj_rib_out_pre_routes": event.AdjOutPre, "adj_rib_out_post_routes": event.AdjOutPost,
	}
	held, compared, returns := tables{}, 0, 0
	for _, e := range decoded(t, Options{Seed: 7, Duration: 65 * time.Second}) {
		held.apply(e)
		if _, up := e.Body.(*event.PeerUp); up && e.Received.Time().After(start.Add(Tour)) {
			returns++
		}
		stats, ok := e.Body.(*event.Stats)
		for i := 0; ok && !e.Late && i < len(stats.Stats); i++ {
			if s := stats.Stats[i]; views[s.Name] != "" {
				compared++
				if routes := len(held.under(peerName(e) + string(views[s.Name]))); uint64(routes) != *s.Value {
					t.Errorf("%s%s is %d, but the events leave %d routes", peerName(e), s.Name, *s.Value, routes)
				}
			}
		}
	}
	if compared < 300 || returns != 6 {
		t.Errorf("compared %d gauges and saw %d peers return, want at least 300 and 6", compared, returns)
	}
}

// The collector puts them back in order, so this shows only on the wire.
func TestMessagesAreReordered(t *testing.T) {
	n, swaps, last := newNetwork(Options{}, start), 0, uint64(0)
	edge := n.beacon.router
	edge.exporter.start(func(message []byte) {
		if h, _ := bmp.ParseHeader(message); h.Type == bmp.TypeRouteMonitoring {
			var m bmptlv.Message
			check(t, m.DecodeRouteMonitoring(message[bmp.HeaderLen+bmp.PeerHeaderLen:], 0, bmptlv.Numbering{Scheme: bmptlv.D21}))
			if m.Sequence < last {
				swaps++
			}
			last = m.Sequence
		}
	})
	if swaps < 10 {
		t.Errorf("%d of %d messages were overtaken, want one in 50", swaps, last)
	}
}

func TestSeedFixesEveryByte(t *testing.T) {
	digest := func(seed uint64) string {
		hash := sha256.New()
		check(t, WriteCapture(hash, start, Options{Seed: seed, Duration: 70 * time.Second}))
		return fmt.Sprintf("%x", hash.Sum(nil))
	}
	if first, again, other := digest(1), digest(1), digest(2); first != again || first == other {
		t.Errorf("seed 1 gave %s and %s, seed 2 %s", first, again, other)
	}
}

type fullDisk struct{ room int }

func (d *fullDisk) Write(b []byte) (int, error) {
	if d.room -= len(b); d.room < 0 {
		return 0, errors.New("disk full")
	}
	return len(b), nil
}

func TestWriteCaptureFails(t *testing.T) {
	if err := WriteCapture(&fullDisk{room: 10000}, start, Options{Duration: time.Hour}); err == nil || !strings.Contains(err.Error(), "disk full") {
		t.Errorf("got %v, want the writer's error", err)
	}
	if err := WriteCapture(&fullDisk{}, start, Options{}); err == nil || !strings.Contains(err.Error(), "duration") {
		t.Errorf("got %v for an endless capture", err)
	}
}

func TestRateAndMemoryStaySteady(t *testing.T) {
	n, messages := newNetwork(Options{}, start), 0
	for _, r := range n.routers {
		r.exporter.start(func([]byte) { messages++ })
	}
	// measure returns the messages per second and the greatest state until then.
	measure := func(until time.Duration) (rate, most int) {
		from := n.now
		for messages = 0; n.now < until; {
			for next := n.now + time.Second; n.now < next; {
				n.step()
			}
			size := len(n.queue)
			for _, r := range n.routers {
				for _, list := range r.candidates {
					size += 1 + len(list)
				}
				for p, m := range r.exporter.peers {
					if size += len(m.routes); p != nil {
						size += len(p.sent)
					}
				}
			}
			most = max(most, size)
		}
		return messages / int((until - from).Seconds()), most
	}
	earlyRate, early := measure(5 * time.Minute)
	lateRate, late := measure(10 * time.Minute)
	t.Logf("%d, then %d messages a second; %d, then %d entries", earlyRate, lateRate, early, late)
	if late > early*11/10 || lateRate < earlyRate*2/3 || lateRate > 400 {
		t.Error("the rate or the state drifts")
	}
}
