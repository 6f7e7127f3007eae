package simulator

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmptlv"
	"bmpcollector/internal/bgpwrite"
)

const ownASN = 64500

// network is AS 64500 and its neighbours:
//
//	beacon, transit A, an exchange LAN       transit B, a customer
//	             edge1.ams                       edge2.fra
//	                 |                               |
//	pe1.lon ----- rr1.ams ----------------------- rr2.fra (overloaded) --- pe2.mad
//	                 |                               |
//	           pe3.par (stock)              pe4.waw (clock off)
type network struct {
	*timeline
	routers []*router

	// The cast of the story.
	reflector, overloaded      *router
	beacon, transitA, transitB *peer
	flapping, site, refreshed  *peer
	lan                        []*peer
}

// warmUp is how long before the routers connect the network starts, so that
// the collector meets it converged.
const warmUp = 10 * time.Second

const ms = time.Millisecond

func newNetwork(opts Options, start time.Time) *network {
	n := emptyNetwork(opts, start)
	n.build()
	n.bringUp()
	n.measureLinks()
	n.converge(n.tellStory)
	return n
}

func emptyNetwork(opts Options, start time.Time) *network {
	return &network{timeline: &timeline{
		now: -warmUp, end: opts.Duration, speed: max(opts.Speed, 1), calm: opts.Calm, random: rand.New(rand.NewPCG(opts.Seed, 0)),
		epoch: start.Round(0), // By the wall clock, which goes on while the machine sleeps.
	}}
}

func (n *network) bringUp() {
	for _, r := range n.routers {
		for _, p := range r.peers {
			p.comeUp()
		}
	}
}

// converge runs the network up to the moment at which the routers connect, and begin comes.
func (n *network) converge(begin func()) {
	n.after(warmUp, begin)
	for n.now < 0 {
		n.step()
	}
}

var (
	internet = []bgpparse.Family{bgpparse.IPv4Unicast, bgpparse.IPv6Unicast}
	services = slices.Concat(internet, []bgpparse.Family{bgpparse.IPv4VPN, bgpparse.IPv6VPN, bgpparse.EVPN})
)

func (n *network) build() {
	const current, older, stock = "DemoOS 26.1 (simulated)", "DemoOS 25.2 (simulated)", "StockOS 8.4 (simulated)"
	inbound := []view{adjInPre, adjInPost, locRIB}
	brief := []view{adjInPre, locRIB}
	reflected := []view{adjInPre, locRIB, adjOutPost}

	rr1 := n.add(1, router{name: "rr1.ams", software: current, scheme: bmptlv.D21, views: reflected, hold: 12 * ms,
		families: append(slices.Clip(services), bgpparse.BGPLS)})
	rr2 := n.add(2, router{name: "rr2.fra", software: current, scheme: bmptlv.D21, views: reflected, hold: 750 * ms, families: services})
	edge1 := n.add(11, router{name: "edge1.ams", software: current, scheme: bmptlv.D21, hold: 25 * ms, families: internet, reorders: true,
		views: []view{adjInPre, adjInPost, locRIB, adjOutPre, adjOutPost}})
	edge2 := n.add(12, router{name: "edge2.fra", software: older, scheme: bmptlv.D19, views: inbound, hold: 30 * ms, families: internet})
	pe1 := n.add(21, router{name: "pe1.lon", software: older, views: inbound, hold: 20 * ms, families: services})
	pe2 := n.add(22, router{name: "pe2.mad", software: current, scheme: bmptlv.D21, views: inbound, hold: 20 * ms, families: services})
	pe3 := n.add(23, router{name: "pe3.par", software: stock, views: brief, hold: 40 * ms, families: services, stock: true})
	pe4 := n.add(24, router{name: "pe4.waw", software: older, views: brief, hold: 20 * ms, families: internet, skew: -1700 * ms})
	n.reflector, n.overloaded = rr1, rr2

	join(rr1, rr2, 3600*time.Microsecond)
	join(rr1, edge1, 200*time.Microsecond)
	join(rr2, edge2, 200*time.Microsecond)
	n.refreshed = join(rr1, pe1, 4100*time.Microsecond)
	join(rr2, pe2, 14*ms)
	join(rr1, pe3, 4800*time.Microsecond)
	join(rr2, pe4, 11*ms)

	n.beacon = edge1.neighbour(customer, 64511, beaconAddr, "172.16.9.0")
	n.transitA = edge1.neighbour(transit, 64496, "172.16.1.1", "172.16.1.0")
	n.transitB = edge2.neighbour(transit, 64497, "172.16.2.1", "172.16.2.0")
	n.offerInternet()
	n.buildExchange(edge1)

	n.flapping = edge2.neighbour(customer, 64510, "172.16.3.1", "172.16.3.0")
	n.flapping.offer("172.20.0.0/22")
	n.flapping.offer("172.20.8.0/21")
	n.flapping.offer("172.20.8.128/25") // Too long for the policy.
	n.flapping.offer("172.20.64.0/18").path.communities = []uint32{noExport}
	v6 := pe4.neighbour(customer, 65550, "2001:db8:ff04::1", "2001:db8:ff04::")
	v6.id, v6.families = netip.MustParseAddr("172.16.4.1"), internet[1:]
	v6.offer("2001:db8:c000::/36")

	n.site = pe1.site("retail", 101, 65101, "172.17.1.1", "172.17.1.0", "192.168.1.0/24", "192.168.2.0/24", "2001:db8:a101::/48")
	pe2.site("retail", 102, 65102, "172.17.2.1", "172.17.2.0", "192.168.8.0/22", "2001:db8:a102::/48")
	pe2.site("logistics", 202, 65202, "172.17.2.3", "172.17.2.2", "192.168.1.0/24", "192.168.20.0/23")
	pe1.originateEVPN(4)
	pe2.originateEVPN(3)
}

func (n *network) add(number byte, r router) *router {
	r.id, r.source = netip.AddrFrom4([4]byte{192, 0, 2, number}), netip.AddrFrom4([4]byte{127, 0, 2, number})
	r.timeline, r.exportLag = n.timeline, r.hold/15
	r.candidates, r.best = map[destination][]*path{}, map[destination]*path{}
	r.exporter = newExporter(&r)
	n.routers = append(n.routers, &r)
	return &r
}

// join sets up an internal session and returns a's end of it.
func join(a, b *router, latency time.Duration) *peer {
	shared := slices.DeleteFunc(slices.Clone(a.families), func(f bgpparse.Family) bool { return !slices.Contains(b.families, f) })
	end := func(r, other *router) *peer {
		p := &peer{router: r, addr: other.id, id: other.id, localAddr: r.id, asn: ownASN, families: shared, latency: latency}
		r.peers = append(r.peers, p)
		return p
	}
	near, far := end(a, b), end(b, a)
	near.far, far.far = far, near
	return near
}

func (r *router) neighbour(relation relation, asn uint32, addr, localAddr string) *peer {
	p := &peer{router: r, relation: relation, asn: asn, families: internet, addr: netip.MustParseAddr(addr), localAddr: netip.MustParseAddr(localAddr)}
	p.id = p.addr
	r.peers = append(r.peers, p)
	return p
}

func (r *router) site(vrf string, rd, asn uint32, addr, localAddr string, prefixes ...string) *peer {
	p := r.neighbour(customer, asn, addr, localAddr)
	p.vrf, p.rd = vrf, rd
	for _, prefix := range prefixes {
		p.offer(prefix)
	}
	return p
}

// offer adds a route that the neighbour has from the given ASes, or originates.
func (p *peer) offer(prefix string, behind ...uint32) *offer {
	p.offers = append(p.offers, offer{unicast(netip.MustParsePrefix(prefix)), path{asPath: append([]uint32{p.asn}, behind...), nextHop: p.addr}})
	return &p.offers[len(p.offers)-1]
}

// offerInternet gives both transit providers the same small table, by different paths.
func (n *network) offerInternet() {
	for i := range 150 {
		addr, bits := netip.AddrFrom4([4]byte{10, byte(i), 0, 0}), []int{16, 19, 20, 22, 22, 23, 24, 24, 24, 24}[n.random.IntN(10)]
		if i >= 120 {
			addr, bits = netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, byte(i - 119)}), []int{40, 44, 48, 48}[n.random.IntN(4)]
		}
		if i%25 == 24 { // Too long for the policy.
			bits = addr.BitLen()/4 + 20
		}
		origin := 64600 + n.random.Uint32N(60)
		for _, p := range []*peer{n.transitA, n.transitB} {
			o := p.offer(netip.PrefixFrom(addr, bits).String(), n.wayTo(origin)...)
			region := 1 + n.random.Uint32N(4)
			o.path.med, o.path.communities = 10*region, []uint32{p.asn<<16 | (2000 + region)}
			o.path.extra = bgpwrite.LargeCommunities(p.asn, 1, region)
		}
	}
}

// wayTo returns an AS path of up to two carriers and the origin.
func (n *network) wayTo(origin uint32) (asns []uint32) {
	for _, carrier := range n.random.Perm(8)[:n.random.IntN(3)] {
		asns = append(asns, 65536+uint32(carrier))
	}
	return append(asns, origin)
}

// buildExchange adds four members of one LAN. The last is a route server.
func (n *network) buildExchange(edge *router) {
	host := func(i byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, i}) }
	for i := range byte(4) {
		p := edge.neighbour(exchange, 64501+uint32(i), host(11+i).String(), host(1).String())
		p.addPath = i == 3
		for j := range byte(4) {
			prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 200 + i, 16 * j, 0}), 20).String()
			if !p.addPath {
				p.offer(prefix)
				continue
			}
			for id := range byte(2) { // It hides its own AS, and passes on each member's path.
				p.offer(prefix).path = path{id: 1 + uint32(id), asPath: []uint32{64505 + uint32(id), 64700}, nextHop: host(21 + id)}
			}
		}
		n.lan = append(n.lan, p)
	}
}
