package monitor

import (
	"fmt"
	"net/netip"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/session"
)

func TestPeerLife(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	p, end := peerN(1), &event.EndOfRIB{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast}
	shutdown := &event.PeerDown{Cause: event.CauseAdminShutdown, ShutdownMessage: "back at 5"}
	for _, step := range []struct {
		name   string
		events []event.Event
		want   string // up, implied, downs, last cause, End-of-RIBs
	}{
		{"idle at connect", from(p, &event.PeerDown{Cause: event.CauseUnknown}), "false false 0 unknown 0"},
		{"Peer Up", from(p, &event.PeerUp{}), "true false 0 unknown 0"},
		{"End-of-RIB, twice", from(p, announce(), end, end), "true false 0 unknown 1"},
		{"a repeated Peer Up clears nothing", from(p, &event.PeerUp{}), "true false 0 unknown 1"},
		{"shutdown", from(p, shutdown), "false false 1 admin-shutdown 0"},
		{"a failed retry keeps the cause", from(p, &event.PeerDown{Cause: event.CauseTransportLoss}), "false false 1 admin-shutdown 0"},
		{"a trailing withdrawal", from(p, withdraw()), "false false 1 admin-shutdown 0"},
		{"a late route", record(event.Envelope{Peer: p, Late: true}, announce()), "false false 1 admin-shutdown 0"},
		{"routes without a Peer Up", from(p, announce()), "true true 1 admin-shutdown 0"},
		{"the Peer Up at last", from(p, &event.PeerUp{}), "true false 1 admin-shutdown 0"},
		{"hold timer", from(p, &event.PeerDown{Cause: event.CauseHoldTimer}), "false false 2 hold-timer 0"},
	} {
		s.Observe(step.events)
		status, peers := inspect(t, s)
		p := peers[0]
		if got := fmt.Sprint(p.Up, p.Implied, p.Downs, " ", p.LastDown.Cause, " ", len(p.EndOfRIB)); got != step.want {
			t.Errorf("%s: got %q, want %q", step.name, got, step.want)
		}
		if status.PeersUp+status.PeersDown != 1 || p.Up != (status.PeersUp == 1) {
			t.Errorf("%s: %d up and %d down", step.name, status.PeersUp, status.PeersDown)
		}
		if p.LastDown.Cause == event.CauseAdminShutdown && status.LastDown.ShutdownMessage != "back at 5" {
			t.Errorf("%s: the session's last down is %+v", step.name, status.LastDown)
		}
	}
	gather(t, m).expect(t, series{
		"peer_downs_total{cause=admin-shutdown}": 1, "peer_downs_total{cause=hold-timer}": 1,
		"peer_downs_total{cause=unknown}": 0, "peer_downs_total{cause=transport-loss}": 0, "events_total{type=peer_down}": 4,
	})
}

func TestPeerIdentity(t *testing.T) {
	s := New(Options{}).OpenSession("s1", "r1", routerIP, now())
	// The normalizer reuses one Peer, so its address says nothing.
	p := new(event.Peer)
	see := func(fields event.Peer, body event.Body) {
		*p = fields
		s.Observe(from(p, body))
	}
	base, zero := *peerN(1), netip.IPv4Unspecified()
	named, vrf := base, base
	named.Table = "blue"
	vrf.PeerType, vrf.PeerRD, vrf.PeerKey = "rd", "64500:1", "in a VRF"
	see(named, &event.PeerUp{})
	see(base, announce())
	see(vrf, announce())
	see(event.Peer{PeerType: "loc-rib", PeerIP: zero, PeerID: peerN(8).PeerID}, announce())
	see(event.Peer{PeerType: "loc-rib", PeerIP: zero, PeerID: peerN(9).PeerID}, announce())
	see(base, &event.Stats{Stats: []event.Stat{{Code: 7, Value: new(uint64(42))}, {Code: 8, Value: new(uint64(1))}}})
	see(*peerN(5), &event.Stats{}) // Statistics do not show that a peer is up.
	s.Report(session.Counts{})

	_, peers := inspect(t, s)
	if len(peers) != 4 {
		t.Fatalf("got %d peers, want 4: %+v", len(peers), peers)
	}
	for _, p := range peers {
		global := p.PeerType == "global"
		if p.Announced != 1 || p.Implied == global || global && (p.Table != "blue" || *p.ReportedRoutes != 42) {
			t.Errorf("got %+v", p)
		}
	}
}

func TestPeersAreLimited(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	for i := range roster.MaxRouterPeers + 5 {
		s.Observe(from(peerN(i), announce()))
	}
	s.Report(session.Counts{})
	if status, peers := inspect(t, s); len(peers) != roster.MaxRouterPeers || !status.PeersOmitted || status.Announced != roster.MaxRouterPeers+5 {
		t.Fatalf("%d peers are listed in %+v", len(peers), status)
	}

	later := event.Envelope{Peer: peerN(0), Received: now() + 2e6} // A search for room is made once a second.
	s.Observe(record(later, &event.PeerDown{}))
	later.Peer = peerN(1 << 20)
	s.Observe(record(later, &event.PeerUp{}))
	status, peers := inspect(t, s)
	if status.PeersUp != roster.MaxRouterPeers || status.PeersDown != 0 || peers[len(peers)-1].PeerIP != peerN(1<<20).PeerIP {
		t.Errorf("a peer that is down did not make room: %+v", status)
	}

	var last *Session
	for i := range roster.MaxPeers / roster.MaxRouterPeers {
		last = m.OpenSession(fmt.Sprint("more", i), fmt.Sprint("more", i), routerIP, now())
		for j := range roster.MaxRouterPeers {
			last.Observe(from(peerN(j), &event.PeerUp{}))
		}
	}
	if n := m.Status().PeersUp; n != roster.MaxPeers {
		t.Errorf("%d peers are listed in all, want %d", n, roster.MaxPeers)
	}
	s.Close()
	last.Observe(record(event.Envelope{Peer: peerN(1), Received: now() + 4e6}, announce()))
	if status, _ := inspect(t, last); status.PeersUp != 1 {
		t.Errorf("an ended session did not make room: %+v", status)
	}
}
