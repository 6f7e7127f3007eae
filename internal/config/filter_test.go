package config

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

func routeKey(rib event.RIB, family bgpparse.Family, prefix string) event.RouteKey {
	p, _ := netip.ParsePrefix(prefix) // empty in the families that have none
	return event.RouteKey{RIB: rib, Family: family, Prefix: p}
}

func TestFilter(t *testing.T) {
	t.Chdir(t.TempDir())
	s := mustLoad(t, `
kafka-filter:
  type: [route, peer_down, end_of_rib, propagation]
  rib: loc-rib
  family: ipv4-unicast, evpn
  prefix: [10.1.0.0/16, 10.0.0.0/8]
clickhouse-filter: type=route,peer_down,end_of_rib,propagation rib=loc-rib family=ipv4-unicast,evpn prefix=10.0.0.0/8
`, "--output-filter=type=route,peer_down,end_of_rib,propagation,rib=loc-rib", "--output-filter=family=ipv4-unicast,evpn;prefix=10.0.0.0/8")
	for _, c := range []struct {
		body event.Body
		want bool
	}{
		{&event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "10.0.0.0/8")}, true},
		{&event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "10.200.0.0/24")}, true},
		{&event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "10.0.0.0/7")}, false},
		{&event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "11.0.0.0/8")}, false},
		{&event.Route{RouteKey: routeKey(event.AdjInPre, bgpparse.IPv4Unicast, "10.0.0.0/8")}, false},
		{&event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4VPN, "10.0.0.0/8")}, false},
		{&event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.EVPN, "")}, true},
		{&event.Propagation{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "10.0.0.0/24")}, true},
		{&event.Propagation{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "9.0.0.0/24")}, false},
		{&event.EndOfRIB{RIB: event.LocRIB, Family: bgpparse.EVPN}, true},
		{&event.EndOfRIB{RIB: event.AdjInPre, Family: bgpparse.EVPN}, false},
		{&event.PeerDown{}, true},
		{&event.PeerUp{}, false},
	} {
		e := &event.Event{Body: c.body}
		for _, f := range []*Filter{&s.Output.Filter, &s.Kafka.Filter, &s.ClickHouse.Filter} {
			if f.Match(e) != c.want {
				t.Errorf("%v on %#v: want %v", f, c.body, c.want)
			}
		}
		equal(t, "the empty filter", new(Filter).Match(e), true)
		equal(t, "allocations", testing.AllocsPerRun(10, func() { s.Kafka.Filter.Match(e) }), 0)
	}
}

func randomPrefix(r *rand.Rand, shortest int) netip.Prefix {
	addr := netip.AddrFrom4([4]byte{byte(r.Uint32()), byte(r.Uint32()), byte(r.Uint32())})
	if r.IntN(2) == 0 {
		addr = netip.AddrFrom16([16]byte{byte(r.Uint32()), byte(r.Uint32()), byte(r.Uint32())})
	}
	return netip.PrefixFrom(addr, shortest+r.IntN(10)).Masked()
}

func TestPrefixSearchAgreesWithAScan(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		var ranges []netip.Prefix
		for range 1 + r.IntN(60) {
			ranges = append(ranges, randomPrefix(r, 2))
		}
		f := Filter{prefixes: slices.Clone(ranges)}
		f.index()
		for range 200 {
			p := randomPrefix(r, r.IntN(8))
			want := slices.ContainsFunc(ranges, func(q netip.Prefix) bool { return q.Overlaps(p) && q.Bits() <= p.Bits() })
			if f.matchPrefix(p) != want {
				t.Fatalf("%v in %v: want %v", p, ranges, want)
			}
		}
	}
}

func BenchmarkFilter(b *testing.B) {
	var f Filter
	if err := f.set("type=route rib=loc-rib family=ipv4-unicast"); err != nil {
		b.Fatal(err)
	}
	r := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		f.prefixes = append(f.prefixes, randomPrefix(r, 15))
	}
	f.index()
	e := &event.Event{Body: &event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "10.0.0.0/24")}}
	for b.Loop() {
		f.Match(e)
	}
}
