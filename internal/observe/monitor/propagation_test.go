package monitor

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/session"
)

// vector has two hops. The first holds for 1 ms, the second is 2 ms away and
// holds for holdMS. The collector is a further 4 ms away.
func vector(asn uint32, holdMS int64) *event.Propagation {
	hold := holdMS * 1000
	return &event.Propagation{
		RouteKey: event.RouteKey{RIB: event.AdjInPre, Prefix: netip.MustParsePrefix("203.0.113.0/24")},
		Synced:   true, TotalUS: new(3000 + hold), ArrivalUS: new(7000 + hold), SlowestHop: new(1),
		Hops: []event.Hop{
			{ASN: asn, RouterID: peerN(1).PeerID, Received: 1e15, Synced: true, HoldUS: new(int64(1000))},
			{ASN: asn, RouterID: peerN(2).PeerID, Synced: true, TransitUS: new(int64(2000)), HoldUS: &hold},
		},
	}
}

func TestHistogramsTakeOnlySoundVectors(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	stale, unsynced, dumped, early := vector(1, 900), vector(1, 900), vector(1, 30), vector(1, 20)
	stale.Stale, unsynced.Synced, dumped.ArrivalUS, early.ArrivalUS = true, false, nil, new(int64(-5))
	s.Observe(from(peerN(1), vector(1, 100), stale, unsynced, dumped, early))
	s.Report(session.Counts{})
	all := gather(t, m)
	all.expect(t, series{
		"propagation_samples_total{quality=usable}":                                         3,
		"propagation_samples_total{quality=stale}":                                          1,
		"propagation_samples_total{quality=unsynchronized}":                                 1,
		"events_total{type=propagation}":                                                    5,
		"propagation_seconds_count{origin_asn=1}":                                           3,
		"propagation_seconds_sum{origin_asn=1}":                                             .103 + .033 + .023,
		"propagation_hold_seconds_sum{asn=1,router_id=10.0.0.1}":                            .003,
		"propagation_hold_seconds_sum{asn=1,router_id=10.0.0.2}":                            .150,
		"propagation_transit_seconds_sum{asn=1,router_id=10.0.0.2}":                         .006,
		"propagation_arrival_seconds_count{origin_asn=1}":                                   1,
		"propagation_arrival_seconds_sum{origin_asn=1}":                                     .107,
		"session_propagation_arrival_seconds_sum{router=r1,router_ip=192.0.2.1,session=s1}": .107,
	})
	if n := all.named("propagation_transit_seconds_count"); n != 1 {
		t.Errorf("%d hops have a transit series; the origin must not", n)
	}
}

func TestVectorsCannotCreateSeriesWithoutEnd(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	const vectors = 1000
	for asn := range uint32(vectors) {
		s.Observe(from(peerN(1), vector(asn, 1)))
	}
	s.Report(session.Counts{})
	all := gather(t, m)
	all.expect(t, series{
		"propagation_seconds_count{origin_asn=other}":               vectors - maxOrigins,
		"propagation_hold_seconds_count{asn=other,router_id=other}": 2*vectors - maxHops,
	})
	if origins, hops := all.named("propagation_seconds_count"), all.named("propagation_hold_seconds_count"); origins != maxOrigins+1 || hops != maxHops+1 {
		t.Errorf("%d origins and %d hops have series", origins, hops)
	}
}

func TestABeaconGathersItsSlowestSightings(t *testing.T) {
	m := New(Options{})
	reflector := m.OpenSession("rr", "rr2", routerIP, now())
	reflector.Observe(from(peerN(9), &event.PeerUp{LocalID: peerN(2).PeerID, LocalASN: 1}))
	for i := range int64(2 * maxSightings) {
		hold := i * 7 % (2 * maxSightings) // each of 0 to 47, out of order
		s := m.OpenSession(fmt.Sprint("s", hold), fmt.Sprint("edge", hold), routerIP, now())
		pre, post := vector(1, hold), vector(1, hold)
		post.RIB = event.AdjInPost
		s.Observe(from(peerN(2), pre, post))
		// The events' memory is reused as soon as Observe returns.
		*pre.Hops[1].HoldUS, *pre.TotalUS, *pre.SlowestHop, pre.Hops[0].ASN = -1, -1, 0, 99
		s.Report(session.Counts{})
	}
	beacons := m.Beacons()
	if len(beacons) != 1 || len(beacons[0].Sightings) != maxSightings {
		t.Fatalf("got %+v", beacons)
	}
	for i, s := range beacons[0].Sightings {
		hold := int64(2*maxSightings - 1 - i)
		got := fmt.Sprintln(s.Router, s.RIB, *s.TotalUS, *s.Hops[1].HoldUS, *s.SlowestHop, s.Hops[0].ASN, s.Hops[0].Router+"|"+s.Hops[1].Router)
		if want := fmt.Sprintln(fmt.Sprint("edge", hold), "adj-in-pre", 3000+1000*hold, 1000*hold, 1, 1, "|rr2"); got != want {
			t.Errorf("sighting %d is %q, want %q", i, got, want)
		}
	}

	for i := range 2 * maxSightings {
		skewed := vector(1, 1000)
		skewed.Synced = false
		reflector.Observe(from(peerN(i), skewed))
		reflector.Report(session.Counts{})
	}
	if all := m.Beacons()[0].Sightings; len(all) != 2*maxSightings || !all[maxSightings-1].Synced || all[maxSightings].Synced {
		t.Errorf("with unsynchronized ones there are %d sightings: %+v", len(all), all)
	}

	twin := m.OpenSession("twin", "twin", routerIP, now())
	twin.Observe(from(peerN(9), &event.PeerUp{LocalID: peerN(2).PeerID, LocalASN: 1}))
	if name := m.Beacons()[0].Sightings[0].Hops[1].Router; name != "" {
		t.Errorf("a hop that two routers claim is named %q", name)
	}
}

func TestBeaconsAreLimited(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	for i := range event.Time(100) {
		v := vector(1, 1)
		v.Hops[0].Received += i
		s.Observe(from(peerN(1), v))
		s.Report(session.Counts{})
	}
	long := vector(1, 1)
	long.Hops, long.SlowestHop = slices.Repeat(long.Hops, 1000), new(1999)
	s.Observe(from(peerN(1), long, &event.Propagation{Synced: true}))
	s.Report(session.Counts{})

	beacons := m.Beacons()
	if len(beacons) != maxBeacons || beacons[1].Originated != 1e15+99 {
		t.Fatalf("got %d beacons, the second sent at %d", len(beacons), beacons[1].Originated)
	}
	if got := beacons[0].Sightings[0]; len(got.Hops) != maxSightingHops || got.HopsOmitted != 2000-maxSightingHops || got.SlowestHop != nil {
		t.Errorf("the long vector has %d hops, %d omitted, and slowest %v", len(got.Hops), got.HopsOmitted, got.SlowestHop)
	}
}
