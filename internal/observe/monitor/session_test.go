package monitor

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/session"
)

func TestCountsArePublishedByReport(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	s.Observe(from(peerN(1), withdraw(), announce(), announce(), route(event.Announce, event.AdjInPre, bgpparse.IPv6Unicast)))
	s.Observe(from(peerN(2), route(event.Announce, event.AdjOutPost, bgpparse.IPv4Unicast)))
	s.Observe(from(peerN(1), announce(), route(event.Announce, event.AdjInPre, bgpparse.NewFamily(77, 1)), route(event.Announce, event.AdjInPre, bgpparse.NewFamily(78, 1))))
	if n := m.Status().Announced; n != 0 {
		t.Errorf("%d routes were published before the report", n)
	}
	s.Report(session.Counts{Messages: [8]uint64{0: 3, 4: 1, 7: 2}, Bytes: 500, Reordered: 1, Held: 4, Scheme: "d21"})
	s.Report(session.Counts{Bytes: 20, Held: 2, Scheme: "d21"})

	gather(t, m).expect(t, series{
		"routes_total{action=announce,family=ipv4-unicast,rib=adj-in-pre}":               3,
		"routes_total{action=withdraw,family=ipv4-unicast,rib=adj-in-pre}":               1,
		"routes_total{action=announce,family=ipv6-unicast,rib=adj-in-pre}":               1,
		"routes_total{action=announce,family=ipv4-unicast,rib=adj-out-post}":             1,
		"routes_total{action=announce,family=other,rib=adj-in-pre}":                      2,
		"events_total{type=route}":                                                       8,
		"messages_total{type=route_monitoring}":                                          3,
		"messages_total{type=initiation}":                                                1,
		"messages_total{type=other}":                                                     2,
		"received_bytes_total":                                                           520,
		"sequence_reordered_total":                                                       1,
		"sequence_held_messages":                                                         2,
		"peers{state=up}":                                                                2,
		"session_routes_total{action=announce,router=r1,router_ip=192.0.2.1,session=s1}": 7,
		"session_messages_total{router=r1,router_ip=192.0.2.1,session=s1}":               6,
	})
	status, peers := inspect(t, s)
	if status.Scheme != "d21" || peers[0].Announced != 6 || peers[0].Withdrawn != 1 || peers[1].Announced != 1 {
		t.Errorf("got %+v with peers %+v", status, peers)
	}
}

func TestARecordInSeveralCallsCountsOnce(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	for range 2 {
		events := record(event.Envelope{Peer: peerN(1), Late: true, Seq: new(uint64(7)), Quirks: []string{"odd"}}, announce(), announce(), announce())
		// An NLRI with a timestamp or a quirk of its own has its own envelope.
		own := *events[2].Envelope
		own.Quirks = []string{"odd", "odder"}
		events[2].Envelope = &own
		s.Observe(events[:1])
		s.Report(session.Counts{})
		s.Observe(events[1:])
	}
	s.Report(session.Counts{})
	gather(t, m).expect(t, series{"sequence_late_total": 2, "quirks_total{quirk=odd}": 2, "quirks_total{quirk=odder}": 2, "events_total{type=route}": 6})
	if status, _ := inspect(t, s); !status.Sequenced || !slices.Equal(status.Quirks, []Reason{{"odd", 2}, {"odder", 2}}) {
		t.Errorf("got %+v", status)
	}
}

func TestSequenceAnomaliesAndDecodeErrors(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	s.Observe(from(nil, &event.Sequence{Anomaly: "gap", First: 10, Last: 12}, &event.Sequence{Anomaly: "duplicate", First: 3, Last: 3}))
	s.Observe(from(nil, &event.DecodeError{Error: "bad UPDATE: at byte 7: cut short"}))
	s.Report(session.Counts{})
	s.Observe(from(nil, &event.DecodeError{Error: "bad UPDATE: at byte 9"}))
	s.Observe(from(nil, &event.DecodeError{Error: "no colon"}))
	s.Report(session.Counts{})
	gather(t, m).expect(t, series{
		"sequence_gaps_total": 1, "sequence_missing_total": 3, "sequence_duplicates_total": 1,
		"decode_errors_total{reason=bad UPDATE}": 2, "decode_errors_total{reason=no colon}": 1, "events_total{type=decode_error}": 3,
		"session_sequence_anomalies_total{anomaly=gap,router=r1,router_ip=192.0.2.1,session=s1}": 1,
	})

	// Wild sequence numbers must not wrap a total.
	for range 2 {
		before := gather(t, m)["sequence_missing_total"]
		s.Observe(from(nil, &event.Sequence{Anomaly: "gap", First: 0, Last: math.MaxUint64}))
		s.Report(session.Counts{})
		if after := gather(t, m)["sequence_missing_total"]; after <= before || m.Status().Missing != math.MaxUint64 {
			t.Errorf("missing went from %v to %v, and to %d in the status", before, after, m.Status().Missing)
		}
	}
}

func TestSeriesEndWithTheSessionAndTotalsStay(t *testing.T) {
	m := New(Options{})
	first, second := m.OpenSession("s1", "r1", routerIP, now()), m.OpenSession("s2", "r1", routerIP, now())
	for _, s := range []*Session{first, second} {
		s.Observe(from(peerN(1), announce(), vector(64500, 100)))
		s.Report(session.Counts{Bytes: 10})
	}
	both := gather(t, m)
	both.expect(t, series{"sessions": 2, "routers{state=up}": 1, "peers{state=up}": 1})

	first.Observe(from(peerN(1), announce())) // Close must publish this.
	first.Observe(from(nil, &event.RouterDown{Reason: "admin-closed", Info: []string{"a", "b"}}))
	first.Close()
	first.Close()
	if n, before := gather(t, m).named("session_"), both.named("session_"); n == 0 || 2*n != before {
		t.Errorf("%d of %d session series are left, want half", n, before)
	}
	second.Close()
	after := gather(t, m)
	after.expect(t, series{
		"routers{state=up}": 0, "routers{state=down}": 1, "peers{state=unknown}": 1,
		"sessions": 0, "peers{state=up}": 0, "sessions_opened_total": 2, "received_bytes_total": 20, "events_total{type=route}": 3,
		"sessions_ended_total{reason=admin-closed}": 1, "sessions_ended_total{reason=unknown}": 1,
	})
	if n := after.named("router_down_since_time_seconds{reason=unknown,router=r1,"); n != 1 {
		t.Errorf("the router that has gone has %d series", n)
	}
	if n := after.named("session_"); n != 0 {
		t.Errorf("%d session series are left", n)
	}
}

func TestEndedSessionsStayVisibleWithinALimit(t *testing.T) {
	m := New(Options{})
	gone := m.OpenSession("gone", "gone", routerIP, now())
	for i := range 2 * maxEndedPeers {
		gone.Observe(from(peerN(i), announce()))
	}
	gone.Observe(from(nil, &event.RouterDown{Reason: "connection-lost", Info: []string{"timeout"}}))
	gone.Close()
	for i := range 2 * maxEnded {
		m.OpenSession(fmt.Sprint("flap", i), "flapping", routerIP, now()).Close()
	}
	status, peers := inspect(t, gone)
	if status.Ended == 0 || status.EndReason != "connection-lost" || status.EndInfo != "timeout" || len(peers) != maxEndedPeers || !status.PeersOmitted {
		t.Errorf("got %+v with %d peers", status, len(peers))
	}
	if n := len(m.Sessions()); n != 2 {
		t.Errorf("%d sessions are listed, want one for each router", n)
	}
	for i := range maxEnded {
		m.OpenSession(fmt.Sprint("s", i), fmt.Sprint("r", i), routerIP, now()).Close()
	}
	if _, _, ok := m.Session("gone"); ok || len(m.Sessions()) != maxEnded {
		t.Errorf("%d sessions are listed; the oldest among them: %v", len(m.Sessions()), ok)
	}
}

func TestTextFromRoutersIsCleanedAndReasonsAreCapped(t *testing.T) {
	m := New(Options{Collector: "\xff"})
	for i := range 10 {
		s := m.OpenSession(fmt.Sprint("s", i), "bad\xff\n\"name", netip.Addr{}, now())
		s.Observe(from(nil, &event.RouterUp{SysDescr: strings.Repeat("€", 20000)}))
		for j := range 100 {
			reason := fmt.Sprint("\xfe", i, "-", j)
			s.Observe(record(event.Envelope{Quirks: []string{reason}}, &event.DecodeError{Error: reason}))
			m.Refused(Refusal{Reason: reason})
		}
		s.Report(session.Counts{})
		status, _ := inspect(t, s)
		if want := strings.Repeat("€", maxText/3) + "…"; status.SysDescr != want || !utf8.ValidString(status.Router) {
			t.Fatalf("got %q and %q", status.Router, status.SysDescr)
		}
		if last := status.Quirks[len(status.Quirks)-1]; last != (Reason{other, 100 - maxSessionReasons}) {
			t.Fatalf("the last of %d quirks is %v", len(status.Quirks), last)
		}
	}
	all := gather(t, m)
	for _, name := range []string{"quirks_total", "decode_errors_total", "connections_refused_total"} {
		sum := 0.0
		for key, value := range all {
			if strings.HasPrefix(key, name) {
				sum += value
			}
		}
		if n := all.named(name); n > maxReasons+1 || sum != 1000 {
			t.Errorf("%s has %d series that add up to %v, want 1000", name, n, sum)
		}
	}
}

func TestRatesFollowTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(Options{})
		s := m.OpenSession("s1", "r1", routerIP, now())
		for range 20 {
			s.Observe(from(peerN(1), announce(), announce(), withdraw()))
			s.Report(session.Counts{Messages: [8]uint64{1}})
			time.Sleep(time.Second)
		}
		if status, peers := inspect(t, s); status.RouteRate != 3 || status.MessageRate != 1 || peers[0].RouteRate != 3 {
			t.Errorf("rates are %v, %v and %v, want 3, 1 and 3", status.RouteRate, status.MessageRate, peers[0].RouteRate)
		}
		time.Sleep(10 * time.Second)
		want := slices.Concat(make([]uint64, historySeconds-30), slices.Repeat([]uint64{3}, 20), make([]uint64, 10))
		if status, _ := inspect(t, s); status.RouteRate != 0 || !slices.Equal(m.Status().RouteHistory, want) {
			t.Errorf("after 10 idle seconds the rate is %v and the history %v", status.RouteRate, m.Status().RouteHistory)
		}
		time.Sleep(historySeconds * time.Second)
		if history := m.Status().RouteHistory; slices.Max(history) != 0 {
			t.Errorf("old counts came round again: %v", history)
		}
	})
}

// This one is for the race detector as much as for its sums.
func TestReadersAndSessionsAtOnce(t *testing.T) {
	m := New(Options{})
	var sessions sync.WaitGroup
	for i := range 4 {
		sessions.Go(func() {
			for j := range 50 {
				s := m.OpenSession(fmt.Sprint(i, "-", j), "same", routerIP, now())
				for k := range 10 {
					s.Observe(record(event.Envelope{Peer: peerN(k % 3), Quirks: []string{"odd"}},
						&event.PeerUp{LocalID: routerIP}, announce(), vector(64500, 5), &event.EndOfRIB{Family: bgpparse.Family(k)}, &event.PeerDown{}))
					s.Report(session.Counts{})
				}
				s.Close()
			}
		})
	}
	done := make(chan struct{})
	go func() { sessions.Wait(); close(done) }()
	for last, running := 0.0, true; running; {
		select {
		case <-done:
			running = false
		default:
		}
		routes := gather(t, m)["events_total{type=route}"]
		if routes < last || !running && routes != 2000 {
			t.Fatalf("routes went from %v to %v, want 2000 in the end", last, routes)
		}
		last = routes
		for _, s := range m.Sessions() {
			m.Session(s.Session)
		}
		m.Status()
		m.Beacons()
	}
}
