// Package history makes up the events of a small, unruly network, for tests that
// hold two implementations of the routes in force against each other.
//
// Its routers reconnect with and without closing, change their address, share a
// NAT, keep a connection for each VRF and send to two collectors. Their messages
// may come late. Both collectors stay alive.
package history

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// Prefixes are all that routes lead to. They nest, so that longest matches differ.
var Prefixes = []string{
	"0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/16", "10.0.1.0/24", "10.0.1.128/25", "10.0.1.129/32", "10.128.0.0/9", "192.0.2.0/24",
	"::/0", "2001:db8::/32", "2001:db8:1::/48", "2001:db8:1::1/128",
}

// MACs are those of the EVPN routes.
var MACs = []string{"00:00:5e:00:53:01", "00:00:5e:00:53:02"}

type router struct {
	name      string
	named     bool
	id        netip.Addr
	addresses []string
}

type session struct {
	event.Envelope
	router *router
	peers  []*event.Peer
	// seq is nil unless the session numbers its messages. missing holds the numbers
	// that were skipped.
	seq     *uint64
	missing []gap
}

type gap struct{ seq, msg uint64 }

type generator struct {
	*rand.Rand
	name    string
	now     time.Time
	routers []*router
	open    []*session
	count   int
	records [][]event.Event
}

// Generate returns about steps messages, each as its events. Equal arguments give
// equal events. The names of routers and sessions include the seed, so several
// histories can share a database.
func Generate(seed uint64, start time.Time, steps int) [][]event.Event {
	g := newGenerator(seed, start)
	pulses := []*session{g.connect(&router{name: g.name + "-pulse1"}, "c1"), g.connect(&router{name: g.name + "-pulse2"}, "c2")}
	g.open = nil
	for range steps {
		switch n := g.IntN(100); {
		case n < 3 || len(g.open) == 0:
			g.greet(g.connect(pick(g, g.routers), pick(g, []string{"c1", "c2"})))
		case n < 8:
			g.now = g.now.Add(time.Duration(g.IntN(8000)) * time.Millisecond)
			for _, s := range pulses {
				g.send(s, nil, &event.RouterUp{})
			}
		case n < 10:
			g.disconnect(pick(g, g.open))
		default:
			g.speak(pick(g, g.open))
		}
	}
	for _, s := range pulses {
		g.send(s, nil, &event.RouterUp{})
	}
	return g.records
}

func newGenerator(seed uint64, start time.Time) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), name: fmt.Sprint("h", seed), now: start}
	for i, r := range []router{
		{name: "moving", addresses: []string{"192.0.2.1", "192.0.2.2"}},
		{name: "twin", addresses: []string{"192.0.2.3"}},
		{name: "twin", addresses: []string{"192.0.2.3"}},
		{name: "named", named: true, addresses: []string{"192.0.2.4", "2001:db8::4"}},
	} {
		r.name, r.id = g.name+"-"+r.name, netip.AddrFrom4([4]byte{10, 255, 0, byte(i + 1)})
		g.routers = append(g.routers, &r)
	}
	return g
}

func pick[T any](g *generator, list []T) T { return list[g.IntN(len(list))] }

func (g *generator) connect(r *router, collector string) *session {
	g.count++
	s := &session{router: r, Envelope: event.Envelope{Collector: collector, Session: fmt.Sprintf("%s-%04d", g.name, g.count), Router: r.name}}
	if r.addresses != nil {
		s.RouterIP = netip.MustParseAddr(pick(g, r.addresses))
	}
	g.open = append(g.open, s)
	g.send(s, nil, &event.RouterUp{BMPVersion: 3, SysName: r.name, Named: r.named})
	return s
}

func (g *generator) greet(s *session) {
	address := netip.MustParseAddr
	peers := []*event.Peer{
		{PeerType: "global", PeerIP: address("198.51.100.1"), PeerID: address("198.51.100.1"), PeerASN: 64501},
		{PeerType: "global", PeerIP: address("fe80::1"), PeerID: address("198.51.100.2"), PeerASN: 64502, PeerKey: "00000000000000a1"},
		{PeerType: "global", PeerIP: address("fe80::1"), PeerID: address("198.51.100.3"), PeerASN: 64503, PeerKey: "00000000000000a2"},
		{PeerType: "loc-rib", PeerIP: address("0.0.0.0"), PeerID: s.router.id, PeerASN: 64500, Table: "global"},
		{PeerType: "rd", PeerIP: address("198.51.100.1"), PeerID: address("198.51.100.1"), PeerASN: 64501, PeerRD: "64500:1", Table: "red"},
	}
	for _, p := range peers {
		p.PeerKey = p.Key()
	}
	if s.peers = peers[:4]; g.IntN(4) == 0 { // A connection for the VRF alone.
		s.peers = peers[4:]
	}
	if g.IntN(3) == 0 {
		s.seq = new(uint64)
	}
	g.send(s, pick(g, s.peers), &event.PeerUp{LocalID: s.router.id, LocalASN: 64500})
}

// disconnect sometimes leaves the connection half-open.
func (g *generator) disconnect(s *session) {
	if g.open = slices.DeleteFunc(g.open, func(other *session) bool { return other == s }); g.IntN(2) == 0 {
		g.send(s, nil, &event.RouterDown{Reason: "connection-closed"})
	}
}

func (g *generator) speak(s *session) {
	p := pick(g, s.peers)
	view := pick(g, []event.RIB{event.AdjInPre, event.AdjInPre, event.AdjInPost})
	if p.PeerType == "loc-rib" {
		view = event.LocRIB
	}
	switch n := g.IntN(100); {
	case n < 4:
		g.send(s, p, &event.PeerDown{Reason: 3, Cause: event.CauseHoldTimer})
	case n < 8:
		g.send(s, p, &event.PeerUp{LocalID: s.router.id, LocalASN: 64500})
	case n < 18:
		g.send(s, p, &event.PeerUp{LocalID: s.router.id, LocalASN: 64500}) // The view peers lists none for an End-of-RIB alone.
		g.send(s, p, &event.EndOfRIB{RIB: view, Family: pick(g, []bgpparse.Family{bgpparse.IPv4Unicast, bgpparse.IPv6Unicast})})
	default:
		var attributes *event.Attributes
		if n >= 40 {
			attributes = g.attributes(p)
		}
		var routes []event.Body
		for range 1 + g.IntN(4) {
			routes = append(routes, g.route(view, attributes))
		}
		g.send(s, p, routes...)
	}
}

func (g *generator) attributes(p *event.Peer) *event.Attributes {
	origin := 65000 + g.Uint32N(3)
	a := &event.Attributes{
		NextHop: netip.AddrFrom4([4]byte{203, 0, 113, byte(1 + g.IntN(2))}), Origin: "igp",
		ASPath: []uint32{p.PeerASN, 64510 + g.Uint32N(2), origin}, OriginASN: &origin,
	}
	switch g.IntN(6) {
	case 0:
		a.MED, a.Communities = new(g.Uint32N(2)), []bgpparse.Community{64500<<16 | 1}
	case 1:
		a.LargeCommunities, a.ExtCommunities = []bgpparse.LargeCommunity{{64500, 1, 2}}, []string{"rt:64500:1"}
	case 2:
		a.Aggregator = &bgpparse.Aggregator{ASN: origin, Address: a.NextHop}
		a.UnknownAttrs = []bgpparse.RawAttribute{{Code: 200, Flags: 0xC0, Value: []byte{1, 2}}}
		a.AttrSet = &event.AttrSet{ASN: 65100, Attributes: event.Attributes{Origin: "egp"}}
	}
	return a
}

func (g *generator) route(view event.RIB, attributes *event.Attributes) *event.Route {
	r := &event.Route{Action: event.Withdraw, Attributes: attributes}
	r.RIB, r.Family, r.Prefix = view, bgpparse.IPv4Unicast, netip.MustParsePrefix(pick(g, Prefixes))
	switch n := g.IntN(10); {
	case r.Prefix.Addr().Is6():
		r.Family = bgpparse.IPv6Unicast
	case n < 2:
		r.PathID = new(g.Uint32N(2))
	case n < 4:
		r.Family, r.RD, r.Labels = bgpparse.IPv4VPN, fmt.Sprint("64500:", 1+g.IntN(2)), []uint32{16 + g.Uint32N(2)}
	case n < 5:
		mac := pick(g, MACs)
		r.Family, r.RD, r.Prefix = bgpparse.EVPN, "64500:2", netip.Prefix{}
		r.NLRIKey, r.NLRI = "type=2 rd=64500:2 mac="+mac, &bgpparse.EVPNRoute{RouteType: 2, MAC: mac}
	}
	if attributes != nil {
		r.Action = event.Announce
	}
	return r
}

func (g *generator) send(s *session, p *event.Peer, bodies ...event.Body) {
	g.now = g.now.Add(time.Duration(1+g.IntN(20)) * time.Millisecond)
	v := s.Envelope
	s.Msg++
	v.Peer, v.Received = p, event.TimeOf(g.now)
	switch n := g.IntN(10); {
	case s.seq == nil || p == nil:
	case n < 2 && len(s.missing) > 0:
		i := g.IntN(len(s.missing))
		v.Seq, v.Late, v.GapMsg = new(s.missing[i].seq), true, s.missing[i].msg
		s.missing = slices.Delete(s.missing, i, i+1)
	default:
		for ; n >= 8; n-- {
			s.missing = append(s.missing, gap{*s.seq, v.Msg})
			*s.seq++
		}
		v.Seq = new(*s.seq)
		*s.seq++
	}
	events := make([]event.Event, len(bodies))
	for i, body := range bodies {
		events[i] = event.Event{Envelope: &v, Idx: uint32(i), Body: body}
	}
	g.records = append(g.records, events)
}
