package clickhouse_test

import (
	"net/netip"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// external brings up a session from the router's address local.
func (r *labRouter) external(local, addr string, asn uint32) *event.Peer {
	peer := &event.Peer{PeerType: "global", PeerIP: netip.MustParseAddr(addr), PeerASN: asn, PeerID: labPeer(1).PeerID}
	r.add(labNoon-180*minute, peer, &event.PeerUp{LocalASN: 64500, LocalIP: netip.MustParseAddr(local)})
	return peer
}

func TestVoluntaryCulling(t *testing.T) {
	l := newLab(t)
	r := l.router("edge", 1, labNoon-180*minute)
	announce := func(at event.Time, peer *event.Peer, community bgpparse.Community) {
		key := labBeacon(0).RouteKey
		key.RIB = event.AdjInPre
		r.add(at, peer, &event.Route{Action: event.Announce, RouteKey: key,
			Attributes: &event.Attributes{Communities: []bgpparse.Community{community}}})
	}
	shutdown := func(at event.Time, peer *event.Peer, message string) {
		r.add(at, peer, &event.PeerDown{Cause: event.CauseAdminShutdown, ShutdownMessage: message})
	}
	const gracefulShutdown = 65535 << 16
	drained, abrupt := r.external("192.0.2.1", "192.0.2.11", 11), r.external("192.0.2.1", "192.0.2.12", 12)
	failed, earlier := r.external("192.0.2.1", "192.0.2.13", 13), r.external("192.0.2.1", "192.0.2.14", 14)

	announce(labNoon-59*minute, abrupt, gracefulShutdown) // over an hour before
	announce(labNoon-5*minute, drained, gracefulShutdown)
	shutdown(labNoon-minute, earlier, "before the range")
	announce(labNoon, abrupt, 64500<<16|1)
	shutdown(labNoon+1*minute, drained, "it's <b>work</b>")
	shutdown(labNoon+2*minute, abrupt, "")
	shutdown(labNoon+3*minute, abrupt, "a repeat")
	shutdown(labNoon+3*minute, earlier, "a repeat")
	shutdown(labNoon+4*minute, labPeer(15), "idle since before the router connected")
	r.add(labNoon+5*minute, failed, &event.PeerDown{Cause: event.CauseBFDDown})
	r.add(labNoon+6*minute, abrupt, &event.PeerUp{LocalASN: 64500})
	shutdown(labNoon+7*minute, abrupt, "again")
	l.send()
	l.expect("SELECT kind, router, toMinute(started), peer_ips, peer_asns, graceful, shutdown_message FROM culling() ORDER BY started",
		"voluntary edge 1 ['192.0.2.11'] [11] true it's <b>work</b>",
		"voluntary edge 2 ['192.0.2.12'] [12] false -",
		"voluntary edge 7 ['192.0.2.12'] [12] false again")

	// Without the projection, the view reads the communities of every route in the range.
	l.expect("SELECT count(*) > 0 FROM (EXPLAIN SELECT * FROM culling()) WHERE explain LIKE '%by_minute%'", "1")
}

func TestInvoluntaryCulling(t *testing.T) {
	l := newLab(t)
	r := l.router("edge", 1, labNoon-180*minute)
	// lose takes down three peers, the first at minute m.
	lose := func(m, apart event.Time, cause event.Cause, asn uint32, locals, peers [3]string) {
		for i, addr := range peers {
			peer := r.external(locals[i], addr, asn)
			for range 2 {
				r.add(labNoon+m*minute+event.Time(i)*apart, peer, &event.PeerDown{Cause: cause})
			}
		}
	}
	all := func(local string) [3]string { return [3]string{local, local, local} }
	const expired = event.CauseHoldTimer
	exchange := [3]string{"100.64.0.11", "100.64.1.12", "100.64.7.13"}
	lose(1, 70*second, expired, 1, all("100.64.0.1"), exchange)
	lose(2, 0, expired, 2, all("2001:db8::1"), [3]string{"2001:db8::a", "2001:db8::b", "2001:db8::1:c"})
	lose(10, 4*minute, expired, 3, all("100.64.0.1"), exchange)
	lose(22, second, event.CauseTransportLoss, 4, all("100.64.0.1"), exchange)
	lose(26, second, expired, 64500, all("10.0.0.1"), [3]string{"10.0.0.2", "10.0.0.3", "10.0.0.4"})
	lose(30, second, expired, 5, [3]string{"10.1.0.0", "10.1.0.2", "10.1.0.4"}, [3]string{"10.1.0.1", "10.1.0.3", "10.1.0.5"})
	lose(34, second, expired, 6, all("10.0.0.1"), [3]string{"192.0.2.9", "198.51.100.9", "203.0.113.9"})
	lose(38, second, expired, 7, all("100.64.0.1"), [3]string{exchange[0], exchange[1], exchange[0]})
	lose(50, second, expired, 8, all("100.64.0.1"), exchange)
	for _, addr := range exchange {
		peer := &event.Peer{PeerType: "global", PeerIP: netip.MustParseAddr(addr), PeerASN: 9}
		r.add(labNoon+51*minute, peer, &event.PeerUp{LocalASN: 64500, LocalIP: netip.MustParseAddr("100.64.0.1")})
		r.add(labNoon+52*minute, peer, &event.PeerDown{Cause: expired})
	}
	l.send()
	l.expect("SELECT kind, local_ip, toMinute(started), dateDiff('second', started, ended), length(peer_ips), peer_asns FROM culling() ORDER BY started",
		"involuntary 100.64.0.1 1 140 3 [1]",
		"involuntary 2001:db8::1 2 0 3 [2]",
		"involuntary 100.64.0.1 50 2 3 [8]",
		"involuntary 100.64.0.1 52 0 3 [9]")
}
