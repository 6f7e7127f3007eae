package config

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/selector"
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

func TestFilterCriteria(t *testing.T) {
	peer := &event.Peer{PeerIP: netip.MustParseAddr("2001:db8::1"), PeerASN: 64501, PeerKey: "0123456789abcdef"}
	router := event.Envelope{Router: "Edge1", RouterIP: netip.MustParseAddr("192.0.2.1")}
	fromPeer := router
	fromPeer.Peer = peer
	key := routeKey(event.AdjInPre, bgpparse.IPv4Unicast, "203.0.113.0/24")
	// Each event has a letter, and each case lists the letters that pass.
	events := map[rune]*event.Event{
		'a': {Envelope: &fromPeer, Body: &event.Route{Action: event.Announce, RouteKey: key, Attributes: &event.Attributes{
			ASPath: []uint32{64502, 65546}, Communities: []bgpparse.Community{0xFFFFFF01},
			LargeCommunities: []bgpparse.LargeCommunity{{1, 2, 3}}, ExtCommunities: []string{"rt:65000L:1", "color:7:co=01"},
		}}},
		'w': {Envelope: &fromPeer, Body: &event.Route{Action: event.Withdraw, RouteKey: key}},
		'!': {Envelope: &fromPeer, Body: &event.Alert{RouteKey: key, ASPath: []uint32{64502}}},
		'p': {Envelope: &fromPeer, Body: &event.PeerDown{}},
		'r': {Envelope: &router, Body: &event.RouterDown{}},
		'l': {Envelope: &event.Envelope{}, Body: &event.DataLoss{}},
	}
	for text, want := range map[string]string{
		"router=edge1": "aw!prl", "router=192.0.2.1": "aw!prl", "router=edge": "l", "router=edge2,EDGE1": "aw!prl",
		"peer=2001:DB8:0::1": "aw!prl", "peer=0123456789abcdef": "aw!prl", "peer=10.0.0.1": "rl",
		"action=withdraw": "w!prl", "type=route action=announce": "a", "type=alert": "!",
		"as=AS64501": "aw!prl", "as=64502": "aw!prl", "as=1.10": "awprl", "as=1": "wprl",
		"community=no-export": "aw!prl", "community=1:2:3": "aw!prl", "community=target:65000L:1": "aw!prl",
		"community=1:1,color:7:co=01": "aw!prl", "community=1:2,1:2:4,rt:65000:1": "w!prl",
		"prefix=203.0.113.7": "aw!prl", "prefix=203.0.113.7/32": "prl", "prefix=203.0.114.0": "prl", "prefix=::1,203.0.0.0/8": "aw!prl", "prefix=203.0.113.7/24": "",
	} {
		f, err := ParseFilter(text)
		if (err != nil) != (want == "") {
			t.Fatalf("%s: %v", text, err)
		} else if err != nil {
			continue
		}
		printed, err := ParseFilter(f.String())
		if err != nil {
			t.Fatalf("%s is printed as %s: %v", text, f, err)
		}
		for letter, e := range events {
			if passes := strings.ContainsRune(want, letter); f.Match(e) != passes || printed.Match(e) != passes {
				t.Errorf("%s (printed as %s) on %c: want %v", text, f, letter, passes)
			}
			equal(t, text+": allocations", testing.AllocsPerRun(2, func() { f.Match(e) }), 0)
		}
	}
}

func TestFilterErrorsSayWhatToWrite(t *testing.T) {
	for text, want := range map[string]string{
		"family=ipv4": `did you mean "ipv4-unicast"`, "family=IPv6": `did you mean "ipv6-unicast"`, "action=withdrawn": `did you mean "withdraw"`,
		"comunity=1:1": `did you mean "community"`, "as=4294967296": "not an AS number", "community=65536:1": "not a community", "peer=192.0.2": "peer's address",
	} {
		if _, err := ParseFilter(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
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
		var f Filter
		var addresses []netip.Addr
		for _, p := range ranges {
			address := randomPrefix(r, 15).Addr()
			addresses = append(addresses, address)
			f.places = append(f.places, selector.Place{Prefix: p}, selector.Place{Prefix: netip.PrefixFrom(address, address.BitLen()), IsAddress: true})
		}
		f.index()
		for range 200 {
			p := randomPrefix(r, r.IntN(8))
			want := slices.ContainsFunc(ranges, func(q netip.Prefix) bool { return q.Overlaps(p) && q.Bits() <= p.Bits() }) ||
				slices.ContainsFunc(addresses, p.Contains)
			if f.Prefixes.Has(p) != want {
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
		f.places = append(f.places, selector.Place{Prefix: randomPrefix(r, 15)})
	}
	f.index()
	e := &event.Event{Body: &event.Route{RouteKey: routeKey(event.LocRIB, bgpparse.IPv4Unicast, "10.0.0.0/24")}}
	for b.Loop() {
		f.Match(e)
	}
}
