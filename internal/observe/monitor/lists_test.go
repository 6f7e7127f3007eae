package monitor

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/session"
)

func TestPeersAreToldApartByKey(t *testing.T) {
	s := New(Options{}).OpenSession("s1", "r1", routerIP, now())
	linkLocal := netip.MustParseAddr("fe80::1")
	spine1 := &event.Peer{PeerType: "global", PeerIP: linkLocal, PeerASN: 65001, PeerKey: "a"}
	spine2 := &event.Peer{PeerType: "global", PeerIP: linkLocal, PeerASN: 65002, PeerKey: "b"}
	s.Observe(from(spine1, &event.PeerUp{}, announce()))
	s.Observe(from(spine2, &event.PeerUp{}, announce(), announce()))
	s.Observe(from(spine1, &event.PeerDown{}))
	// GoBGP gives its Loc-RIB one BGP ID in the Peer Up and another in the routes.
	s.Observe(from(&event.Peer{PeerType: "loc-rib", PeerID: netip.IPv4Unspecified(), PeerKey: "c"}, &event.PeerUp{}))
	s.Observe(from(&event.Peer{PeerType: "loc-rib", PeerID: routerIP, PeerKey: "c"}, announce()))
	s.Report(session.Counts{})

	var got []string
	_, peers := inspect(t, s)
	for _, p := range peers {
		got = append(got, fmt.Sprint(p.PeerKey, " ", p.Up, p.Implied, p.Announced))
	}
	if want := "a false false 1, c true false 1, b true false 2"; strings.Join(got, ", ") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRefusals(t *testing.T) {
	m := New(Options{})
	for i := range 3 * maxRefusals {
		m.Refused(Refusal{Address: peerN(i).PeerIP, Reason: "not-allowed"})
		m.Refused(Refusal{Address: routerIP, Reason: "tls", Detail: fmt.Sprint("attempt ", i)})
	}
	status := m.Status()
	top := status.Refusals[0]
	if status.Refused != 600 || len(status.Refusals) != maxRefusals || top.Address != routerIP || top.Count != 300 || top.Detail != "attempt 299" || top.First > top.Last {
		t.Errorf("%d refused, %d listed, with %+v on top", status.Refused, len(status.Refusals), top)
	}
	if last := status.Refusals[maxRefusals-1]; last.Address != peerN(201).PeerIP || last.Count != 1 {
		t.Errorf("the oldest is %+v", last)
	}
}

func TestSuspectSessions(t *testing.T) {
	m := New(Options{})
	var sessions []*Session
	for _, id := range []string{"a", "b", "c", "d"} {
		sessions = append(sessions, m.OpenSession(id, id, routerIP, now()))
	}
	expect := func(want string, suspect float64) {
		t.Helper()
		var got []string
		for _, s := range sessions {
			status, _ := inspect(t, s)
			got = append(got, status.SuspectReason)
		}
		if strings.Join(got, ",") != want || m.Status().Suspect != int(suspect) {
			t.Errorf("got %q, want %q", got, want)
		}
		gather(t, m).expect(t, series{"sessions_suspect": suspect})
	}
	expect(",,,", 0)
	sessions[0].Observe(from(nil, &event.DataLoss{Reason: "own"}))
	sessions[3].Observe(from(nil, &event.DataLoss{Reason: "named", Affected: &event.Affected{Sessions: []string{"b", "ended long ago"}}}))
	expect("own,named,,", 2)
	m.MarkSuspect(nil, "none")
	m.MarkSuspect([]string{"a", "b", "c", "d"}, "all")
	expect("own,named,all,all", 4)

	sessions[0].Close()
	sessions[0] = m.OpenSession("a again", "a", routerIP, now())
	expect(",named,all,all", 3)
}

func TestControlCharactersNeverReachAScrape(t *testing.T) {
	const text = "a\x1b[2J\x00\r\x7f\u009b\u202e\u2028é"
	m := New(Options{Collector: text})
	s := m.OpenSession("s1", text, routerIP, now())
	s.Observe(record(event.Envelope{Quirks: []string{text}}, &event.DecodeError{Error: text}))
	s.Report(session.Counts{})
	m.Refused(Refusal{Reason: text})
	ended := m.OpenSession("s2", "r2", routerIP, now())
	ended.Observe(from(nil, &event.RouterDown{Reason: text}))
	ended.Close()

	answer := httptest.NewRecorder()
	promhttp.HandlerFor(m.Gatherer(), promhttp.HandlerOpts{}).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	body := answer.Body.String()
	if i := strings.IndexAny(body, "\x1b\x00\r\x7f\u009b\u202e\u2028"); i >= 0 {
		t.Errorf("the scrape has %q", body[max(0, i-80):i+1])
	}
	for _, name := range []string{"collector", "router", "quirk", "reason"} {
		if want := name + `="a\\x1b[2J\\x00\\r\\x7f\\u009b\\u202e\\u2028é"`; !strings.Contains(body, want) {
			t.Errorf("the scrape lacks %s", want)
		}
	}
}

func TestFirstReportsOfABeacon(t *testing.T) {
	const routers = 100
	m := New(Options{})
	for _, delay := range []event.Time{0, 1000} { // The second report of each router changes nothing.
		for n := range routers {
			i := n * 37 % routers
			s := m.open[fmt.Sprint(i)]
			if s == nil {
				s = m.OpenSession(fmt.Sprint(i), fmt.Sprint("r", i), routerIP, now())
			}
			s.Observe(record(event.Envelope{Peer: peerN(int(delay)), Received: event.Time(1+i) + delay}, vector(1, 1)))
			s.Report(session.Counts{})
		}
	}
	b := m.Beacons()[0]
	if len(b.Routers) != 40 || b.RoutersOmitted != 60 {
		t.Fatalf("%d routers are listed and %d omitted", len(b.Routers), b.RoutersOmitted)
	}
	for place, report := range b.Routers {
		i := place
		if place >= 10 {
			i += 60
		}
		if report.Router != fmt.Sprint("r", i) || report.Received != event.Time(1+i) {
			t.Errorf("in place %d is %+v, want r%d", place, report, i)
		}
	}
}

func TestRestartsAndOutliersAreNoDuplicates(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	s.Observe(from(nil, &event.Sequence{Anomaly: "restart"}, &event.Sequence{Anomaly: "outlier"}, &event.Sequence{Anomaly: "outlier"}))
	s.Report(session.Counts{})
	const name = "session_sequence_anomalies_total{anomaly=%s,router=r1,router_ip=192.0.2.1,session=s1}"
	gather(t, m).expect(t, series{fmt.Sprintf(name, "restart"): 1, fmt.Sprintf(name, "outlier"): 2, "sequence_duplicates_total": 0, "sequence_gaps_total": 0})
}
