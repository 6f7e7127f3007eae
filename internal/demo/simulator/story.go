package simulator

import (
	"net/netip"
	"slices"
	"time"

	"bmpcollector/internal/bgpwrite"
	"bmpcollector/tsvector"
)

// tellStory schedules all that happens. The incidents are over within [Tour],
// are repaired some time after it, and come again every minute.
func (n *network) tellStory() {
	n.every(1200*ms, 4*time.Second, n.sendBeacons())
	n.every(500*ms, time.Second, n.churn)
	n.every(3*time.Second, 10*time.Second, n.measureLinks)
	for _, r := range n.routers {
		n.every(n.around(2*time.Second, 50), 10*time.Second, r.exporter.sendStats)
	}
	n.every(0, time.Minute, func() {
		n.after(2*time.Second, n.flap)
		n.after(4*time.Second, n.changeOrigin)
		n.after(5*time.Second, n.hijack)
		n.after(6*time.Second, n.maintain)
		n.after(7*time.Second, n.leak)
		n.after(8*time.Second, n.overloaded.exporter.stall)
		n.after(13*time.Second, n.cullLAN)
		n.after(16*time.Second, n.loseSite)
	})
	// These take turns, so that each is seen to end.
	for i, fault := range []func() (repair func()){n.failLink, n.moveNextHop, n.mistypePolicy, n.flood, n.dropAggregate} {
		n.every(35*time.Second+time.Duration(i)*time.Minute, 10*time.Minute, func() { n.after(20*time.Second, fault()) })
	}
}

// sendBeacons returns a step that announces the beacons and later withdraws them.
func (n *network) sendBeacons() func() {
	p, round := n.beacon, 0
	origin := tsvector.Speaker{ASN: p.asn, RouterID: p.id, Synced: true, Stratum: 1}
	return func() {
		round++
		for _, prefix := range []string{"203.0.113.0/24", "2001:db8:beac::/48"} {
			o := offer{unicast(netip.MustParsePrefix(prefix)), path{asPath: []uint32{p.asn}, nextHop: p.addr, communities: []uint32{noExport}}}
			vector := origin.Originate(n.wallTime(n.now))
			n.after(n.around(400*time.Microsecond, 50), func() {
				o.path.vector = origin.Send(vector, n.wallTime(n.now), tsvector.Propagate)
				n.after(n.around(300*time.Microsecond, 20), func() { p.announce(o) })
			})
			if round%4 == 2 { // A route refresh brings the beacon again, now stale.
				n.after(1600*ms, func() { n.refreshed.resend(o.destination) })
			}
			n.after(2400*ms, func() { p.withdraw(o) })
		}
	}
}

// churn changes the path to one of the Internet's prefixes, or takes it away for a while.
func (n *network) churn() {
	p := []*peer{n.transitA, n.transitB}[n.random.IntN(2)]
	o := &p.offers[1+n.random.IntN(len(p.offers)-1)] // The first is changeOrigin's.
	o.path.asPath = append([]uint32{p.asn}, n.wayTo(o.path.asPath[len(o.path.asPath)-1])...)
	if n.random.IntN(4) > 0 {
		p.announce(*o)
		return
	}
	p.withdraw(*o)
	n.after(n.around(3*time.Second, 50), func() { p.announce(*o) })
}

func (n *network) measureLinks() {
	for _, r := range n.routers {
		for _, p := range r.peers {
			if p.far != nil {
				n.reflector.originateLink(p)
			}
		}
	}
}

func (n *network) flap() {
	p := n.flapping
	for i := range 8 {
		at := time.Duration(i) * 3 * time.Second
		n.after(at, func() { p.withdraw(p.offers[0]) })
		n.after(at+1500*ms, func() { p.announce(p.offers[0]) })
	}
}

// changeOrigin has a stranger announce a prefix for half a minute, by a path
// as short as any.
func (n *network) changeOrigin() {
	p := n.transitA
	usurped := p.offers[0]
	usurped.path.asPath = []uint32{p.asn, hijackerASN}
	p.announce(usurped)
	n.after(30*time.Second, func() { p.announce(p.offers[0]) })
}

// maintain drains a transit session as RFC 8326 advises, and then shuts it down.
func (n *network) maintain() {
	p := n.transitB
	mark := func(draining bool) {
		for i := range p.offers {
			list := &p.offers[i].path.communities
			if *list = slices.Clip((*list)[:1]); draining {
				*list = append(*list, gracefulShutdown)
			}
		}
	}
	mark(true)
	for _, o := range p.offers {
		p.announce(o)
	}
	n.after(4*time.Second, func() {
		p.goDown(true, bgpwrite.Shutdown("CHG-4711: line card replacement, back in 20 seconds"))
		mark(false)
	})
	n.after(24*time.Second, p.comeUp)
}

// cullLAN is an exchange that blocks BGP before its maintenance (RFC 8327):
// every session on the LAN runs into its hold timer.
func (n *network) cullLAN() {
	const holdTimerExpired = 4
	for _, p := range n.lan {
		n.after(n.around(time.Second, 90), func() { p.goDown(false, bgpwrite.Notification(holdTimerExpired, 0)) })
		n.after(n.around(22*time.Second, 10), p.comeUp)
	}
}

func (n *network) loseSite() {
	const cease, bfdDown = 6, 10
	n.site.goDown(false, bgpwrite.Notification(cease, bfdDown))
	n.after(9*time.Second, n.site.comeUp)
}

// failLink cuts a transit provider off from the carrier that it uses most.
func (n *network) failLink() (repair func()) {
	p, behind := n.transitA, map[uint32][]offer{}
	var most []offer
	for _, o := range p.offers[1:] {
		carrier := o.path.asPath[1]
		if behind[carrier] = append(behind[carrier], o); len(behind[carrier]) > len(most) {
			most = behind[carrier]
		}
	}
	p.withdrawAll(most)
	return func() { p.announceAll(most) }
}

func (n *network) moveNextHop() (repair func()) {
	return n.transitA.alter(n.transitA.offers[1:], func(p *path) { p.nextHop = p.nextHop.Next() })
}

// mistypePolicy has a filter for long prefixes catch the /24s too.
func (n *network) mistypePolicy() (repair func()) {
	return n.transitA.amendPolicy(func(d destination, in *path) *path {
		if d.prefix.Bits() == 24 {
			return nil
		}
		return in
	})
}

// flood has a customer announce its own network in pieces.
func (n *network) flood() (repair func()) {
	p := n.flapping
	var pieces []offer
	for i := range 64 {
		pieces = append(pieces, offer{unicast(slash24(10, 210<<8+i)), p.offers[0].path})
	}
	p.announceAll(pieces)
	return func() { p.withdrawAll(pieces) }
}

func (n *network) dropAggregate() (repair func()) {
	p := n.flapping
	aggregate := p.offers[len(p.offers)-1]
	p.withdraw(aggregate)
	return func() { p.announce(aggregate) }
}
