package clickhouse_test

import (
	"slices"
	"testing"

	"bmpcollector/event"
)

// Every router has the route 100 ms after the origin, and its report arrives 20
// ms later. So 100000 and 120000 are the only figures that are not false.
func TestTimelineJudgesClocks(t *testing.T) {
	l := newLab(t)
	whole := func(at event.Time) event.Time { return at - at%second }
	for n, c := range []struct {
		name    string
		beacons int
		stamp   func(e *event.Envelope, at event.Time)
	}{
		{"ahead", 5, func(e *event.Envelope, at event.Time) { e.RouterTime = at + 30*milli }},
		{"behind", 5, func(e *event.Envelope, at event.Time) { e.RouterTime = at - 60*milli }},
		// The fraction wanders by 5 ms a minute, and is all but right once.
		{"fraction", 5, func(e *event.Envelope, at event.Time) { e.RouterTime = whole(at) + 112*milli + (at-labNoon)/12_000 }},
		{"new", 2, func(e *event.Envelope, at event.Time) { e.RouterTime = at }},
		{"precise", 5, func(e *event.Envelope, at event.Time) { e.RouterTime = at }},
		{"seconds", 5, func(e *event.Envelope, at event.Time) { e.RouterTime = whole(at) }},
		{"silent", 5, func(*event.Envelope, event.Time) {}},
		{"stepped", 5, func(e *event.Envelope, at event.Time) {
			if e.RouterTime = at; at < labOrigins[2] {
				e.RouterTime -= 3 * second
			}
		}},
		{"tlv", 5, func(e *event.Envelope, at event.Time) { e.RouterTime, e.Times.AdjRIBIn = at+milli, at }},
		{"tlv-ahead", 5, func(e *event.Envelope, at event.Time) { e.Times.AdjRIBIn = at + minute }},
		{"tlv-fraction", 5, func(e *event.Envelope, at event.Time) { e.Times.AdjRIBIn = whole(at) + 117_000 }},
		{"tlv-seconds", 5, func(e *event.Envelope, at event.Time) { e.RouterTime, e.Times.AdjRIBIn = at, whole(at) }},
		{"tlv-trigger", 1, func(e *event.Envelope, at event.Time) { e.Times.Trigger = at }},
	} {
		r := l.router(c.name, byte(n+1), labNoon)
		for _, origin := range labOrigins[:c.beacons] {
			e := event.Envelope{Peer: labPeer(99), Received: origin + 120*milli}
			c.stamp(&e, origin+100*milli)
			r.report(labBeacon(origin), event.AdjInPre, e)
		}
	}
	l.send()
	l.expect(`SELECT router, time_source, clock, since_origin_us, count(*) FROM propagation_timeline()
		WHERE status = 'measured' GROUP BY ALL ORDER BY ALL`,
		"ahead arrival skewed 120000 5",
		"behind arrival skewed 120000 5",
		"fraction arrival constant-fraction 120000 5",
		"new arrival unproven 120000 2",
		"precise peer-header precise 100000 5",
		"seconds arrival coarse 120000 5",
		"silent arrival none 120000 5",
		"stepped arrival skewed 120000 2",
		"stepped peer-header precise 100000 3",
		"tlv tlv precise 100000 5",
		"tlv-ahead arrival skewed 120000 5",
		"tlv-fraction arrival constant-fraction 120000 5",
		"tlv-seconds peer-header precise 100000 5",
		"tlv-trigger tlv precise 100000 1")
}

// The router has the route at 10 ms, chooses it at 25 and sends it at 65. It
// reports each step 200 ms late, and the reports take 2 ms.
func TestTimelineSplitsARoutersTime(t *testing.T) {
	l, origin := newLab(t), labOrigins[0]
	for n, c := range []struct {
		name  string
		clock func(event.Time) event.Time
	}{
		{"right", func(at event.Time) event.Time { return at }},
		{"seconds", func(at event.Time) event.Time { return at - at%second }},
		{"skewed", func(at event.Time) event.Time { return at + 7*second }},
	} {
		r := l.router(c.name, byte(n+1), labNoon)
		step := func(rib event.RIB, ms event.Time, times event.Times) {
			times.Export = c.clock(origin + (ms+200)*milli)
			r.report(labBeacon(origin), rib, event.Envelope{Peer: labPeer(99), Received: origin + (ms+202)*milli, Times: times})
		}
		step(event.AdjInPre, 10, event.Times{AdjRIBIn: c.clock(origin + 10*milli)})
		step(event.LocRIB, 25, event.Times{LocRIB: c.clock(origin + 25*milli)})
		step(event.AdjOutPost, 65, event.Times{AdjRIBOut: c.clock(origin + 65*milli)})
	}
	l.router("next", 4, labNoon).report(labBeacon(origin), event.AdjInPre, event.Envelope{Peer: labPeer(1), Received: origin + 70*milli})
	l.send()
	l.expect(`SELECT router, rib, time_source, since_origin_us, decision_us, advertise_us, export_lag_us
		FROM propagation_timeline() ORDER BY router, seen`,
		"next adj-in-pre arrival 70000 - - -",
		"right adj-in-pre tlv 10000 15000 40000 200000",
		"right loc-rib tlv 25000 15000 40000 200000",
		"right adj-out-post tlv 65000 15000 40000 200000",
		"seconds adj-in-pre arrival 212000 - - -",
		"seconds loc-rib arrival 227000 - - -",
		"seconds adj-out-post arrival 267000 - - -",
		"skewed adj-in-pre arrival 212000 15000 40000 200000",
		"skewed loc-rib arrival 227000 15000 40000 200000",
		"skewed adj-out-post arrival 267000 15000 40000 200000")
	l.expect("SELECT from_router, p50_us, hold_p50_us, time_sources FROM propagation_links() WHERE to_router = 'next'",
		"right 60000 55000 ['arrival','tlv']")
}

func TestTimelineLeavesOutWhatIsNoMeasurement(t *testing.T) {
	l, origin := newLab(t), labOrigins[0]
	beacon := labBeacon(origin)
	from := func(peer byte, after event.Time) event.Envelope {
		return event.Envelope{Peer: labPeer(peer), Received: origin + after}
	}
	old := beacon
	old.RIB = event.AdjInPre

	a := l.router("a", 1, labNoon)
	a.report(beacon, event.AdjInPre, from(99, 5*milli))
	a.report(beacon, event.AdjInPre, from(7, 900*milli)) // a second path
	a.report(beacon, event.AdjInPre, from(99, 4*second)) // a route refresh
	a.add(origin+5*second, nil, &event.RouterDown{Reason: "connection-lost"})
	l.router("a", 1, origin+6*second).addTimed(from(99, 7*second), &old)

	l.router("new-bgp-session", 2, labNoon).addTimed(from(1, 20*second), &old)
	l.router("behind-it", 3, labNoon).report(beacon, event.AdjInPre, from(2, 20*second-milli))
	old.Stale = true
	l.router("failover", 4, labNoon).addTimed(from(1, 9*second), &old)

	l.router("filters", 5, labNoon-minute) // never closed
	l.router("filters", 5, labNoon)
	l.router("gone", 6, labNoon).add(origin-second, nil, &event.RouterDown{Reason: "connection-closed"})
	l.router("not-yet-there", 7, origin+minute)
	l.router("yesterday", 8, labNoon-1440*minute).report(labBeacon(labNoon-minute), event.AdjInPre,
		event.Envelope{Peer: labPeer(99), Received: labNoon + second})
	l.send()

	l.expect("SELECT router, status, peer_id, since_origin_us FROM propagation_timeline() ORDER BY router",
		"a measured 10.0.0.99 5000",
		"behind-it dump 10.0.0.2 -",
		"failover stale 10.0.0.1 -",
		"filters missing - -",
		"new-bgp-session dump 10.0.0.1 -",
		"yesterday missing - -")
	l.expect("SELECT from_router, to_router, samples, max_us FROM propagation_links()", "beacon a 1 5000")
	l.expect("SELECT router, vectors, stale_share, dump_share, usable_share FROM propagation_quality() WHERE usable_share < 1 ORDER BY router",
		"a 4 0 0.25 0.75", "failover 1 1 0 0", "new-bgp-session 1 0 1 0")
}

// The beacon reaches a in 10 ms, b 100 to 500 ms later, and c in no time: c's
// report even overtakes b's. The last announcement stops at a, and the one
// before it has an unsynchronized origin. d has it from an unmonitored router.
func TestLinkAndRouterPercentiles(t *testing.T) {
	l := newLab(t)
	a, b, c, d := l.router("a", 1, labNoon), l.router("b", 2, labNoon), l.router("c", 3, labNoon), l.router("d", 4, labNoon)
	for i, origin := range slices.Concat(labOrigins, []event.Time{labNoon + 6*minute}) {
		beacon := labBeacon(origin)
		beacon.Synced, beacon.Hops[0].Synced = i != 4, i != 4
		a.report(beacon, event.AdjInPost, event.Envelope{Peer: labPeer(99), Received: origin + 10*milli})
		a.report(beacon, event.AdjInPre, event.Envelope{Peer: labPeer(99), Received: origin + 11*milli})
		if i < 5 {
			atB := origin + 10*milli + event.Time(i+1)*100*milli
			b.report(beacon, event.AdjInPre, event.Envelope{Peer: labPeer(1), Received: atB})
			c.report(beacon, event.AdjInPre, event.Envelope{Peer: labPeer(2), Received: atB - milli})
		}
		d.report(beacon, event.AdjInPre, event.Envelope{Peer: labPeer(77), Received: origin + second})
	}
	l.send()
	l.expect("SELECT from_router, from_id, to_router, samples, p50_us, p95_us, max_us, hold_p50_us, time_sources FROM propagation_links() ORDER BY to_router",
		"beacon 10.0.0.99 a 5 10000 10000 10000 - ['arrival']",
		"a 10.0.0.1 b 5 300000 500000 500000 - ['arrival']",
		"b 10.0.0.2 c 5 0 0 0 - ['arrival']")
	l.expect("SELECT router, asn, samples, unsynced, missing, p50_us, p95_us, max_us FROM propagation_by_router() ORDER BY router",
		"a 64500 5 1 0 10000 10000 10000",
		"b 64500 4 1 1 210000 410000 410000",
		"c 64500 4 1 1 209000 409000 409000",
		"d 64500 5 1 0 1000000 1000000 1000000")
	l.expect("SELECT vectors, unsynced_share, usable_share FROM propagation_quality() WHERE router = 'b'", "5 0.2 0.8")
}

// The origin holds each announcement for 1 ms. After 2 ms on the wire router 1
// holds it for 100 to 500 ms, and after 4 more AS 64501 for 8.
func TestHopAndASPercentiles(t *testing.T) {
	l := newLab(t)
	routers := []*labRouter{l.router("a", 7, labNoon), l.router("b", 8, labNoon)}
	vector := func(origin, hold event.Time) event.Propagation {
		p := labBeacon(origin)
		p.Hops[0].Sent, p.Hops[0].HoldUS = origin+milli, new(int64(1000))
		left := origin + 3*milli + hold
		p.Hops = append(p.Hops,
			event.Hop{ASN: 64500, RouterID: labPeer(1).PeerID, Received: origin + 3*milli, Sent: left,
				Synced: true, TransitUS: new(int64(2000)), HoldUS: new(int64(hold))},
			event.Hop{ASN: 64501, Summary: true, Received: left + 4*milli, Sent: left + 12*milli,
				Synced: true, TransitUS: new(int64(4000)), HoldUS: new(int64(8000))})
		return p
	}
	for i, origin := range labOrigins {
		for _, r := range routers {
			for _, rib := range []event.RIB{event.AdjInPre, event.LocRIB} {
				r.report(vector(origin, event.Time(i+1)*100*milli), rib, event.Envelope{Peer: labPeer(2), Received: origin + second})
			}
		}
	}
	at := event.Envelope{Peer: labPeer(2), Received: labNoon + 30*minute}
	repeat, unsynced := vector(labOrigins[0], minute), vector(labNoon+7*minute, minute)
	stale, dumped := vector(labNoon+8*minute, minute), vector(labNoon+9*minute, minute)
	unsynced.Synced, stale.Stale, stale.RIB, dumped.RIB = false, true, event.AdjInPre, event.AdjInPre
	routers[0].report(repeat, event.AdjInPre, at)
	routers[0].report(unsynced, event.AdjInPre, at)
	routers[0].addTimed(at, &stale)
	routers[0].addTimed(at, &dumped)
	l.send()

	l.expect("SELECT * FROM propagation_by_hop() ORDER BY p95_us DESC",
		"64500 10.0.0.1 5 302000 502000 502000 2000 300000",
		"64501 - 5 12000 12000 12000 4000 8000",
		"64500 10.0.0.99 5 1000 1000 1000 - 1000")
	l.expect("SELECT * FROM propagation_by_as() ORDER BY asn",
		"64500 5 303000 503000 503000",
		"64501 5 8000 8000 8000")
	l.expect("SELECT hop_index, transit_us, hold_us FROM propagation_hops() WHERE origin < '2026-01-01 12:02:00' ORDER BY hop_index",
		"0 - 1000", "1 2000 100000", "2 4000 8000")
}
