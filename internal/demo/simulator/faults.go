package simulator

import (
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
)

// Fault is something that a trial has staged. Its fields are as its incident should have them, where they are set.
type Fault struct {
	Kind event.IncidentKind
	// Form says which of the forms of its kind it has, and Views what its router reports.
	Form, Views string
	At          time.Time
	Router      string
	PeerIP      netip.Addr
	Cause       string
	ASNs        []uint32
	Prefix      netip.Prefix
	// Lost and Moved are counted in the simulated routers, if Counted is set.
	Lost, Moved uint64
	Counted     bool

	lasts time.Duration
}

// cause stages a fault, and its repair. It returns false if no router is free for it.
func (t *trial) cause(f *Fault) bool {
	at := t.random.IntN(len(t.transits))
	p, c := t.transits[at], t.customers[at]
	r := p.router
	if t.busy[r] {
		return false
	}
	f.Router, f.PeerIP = r.name, p.addr
	for _, v := range r.views {
		f.Views += [...]string{"pre ", "post ", "loc ", "out-pre ", "out-post "}[v]
	}
	repair := map[event.IncidentKind]func(f *Fault, transit, customer *peer) func(){
		event.KindPeerDown: t.peerDown, event.KindRouterUnseen: t.routerUnseen, event.KindRouteLoss: t.routeLoss, event.KindRouteFlood: t.routeFlood,
		event.KindLeak: t.routeLeak, event.KindAttributeChange: t.attributeChange, event.KindPolicyChange: t.policyChange, event.KindFlapping: t.flapRoutes,
		event.KindHijack: t.hijackSpace, event.KindPrefixMissing: t.prefixMissing, event.KindRPKIInvalid: t.rpkiInvalid,
	}[f.Kind](f, p, c)
	if repair == nil {
		return false
	}
	t.busy[r] = true
	t.after(f.lasts, repair)
	t.after(f.lasts+10*time.Second, func() { t.busy[r] = false })
	return true
}

// some returns between half and all of a peer's routes.
func (t *trial) some(p *peer) []offer {
	share := 50 + t.random.IntN(51)
	return slices.DeleteFunc(slices.Clone(p.offers), func(offer) bool { return t.random.IntN(100) >= share })
}

// alter announces changed copies of routes, and returns what undoes that.
func (p *peer) alter(list []offer, change func(*path)) func() {
	for _, o := range list {
		change(&o.path)
		p.announce(o)
	}
	return func() { p.announceAll(list) }
}

// countImpact counts, once BGP has settled, what has become of the prefixes that left by a peer.
func (t *trial) countImpact(f *Fault, p *peer) {
	before := t.exits()
	t.after(2*time.Second, func() {
		after := t.exits()
		for d, exits := range before {
			switch {
			case !slices.Contains(exits, p) || slices.Contains(after[d], p):
			case len(after[d]) == 0:
				f.Lost++
			default:
				f.Moved++
			}
		}
		f.Counted = true
	})
}

func (t *trial) peerDown(f *Fault, p, _ *peer) func() {
	const holdTimerExpired, cease, bfdDown = 4, 6, 10
	notification := bgpwrite.Notification(holdTimerExpired, 0)
	switch f.Form, f.Cause = pick(t, "hold timer", "BFD", "flaps", "shutdown"), string(event.CauseHoldTimer); f.Form {
	case "BFD":
		f.Cause, notification = string(event.CauseBFDDown), bgpwrite.Notification(cease, bfdDown)
	case "shutdown":
		f.Cause, notification = string(event.CauseAdminShutdown), bgpwrite.Shutdown("maintenance")
	case "flaps":
		for _, at := range []time.Duration{f.lasts / 5, f.lasts * 3 / 5} {
			t.after(at, p.comeUp)
			t.after(at+f.lasts/5, func() { p.goDown(false, notification) })
		}
	}
	t.countImpact(f, p)
	p.goDown(false, notification)
	return p.comeUp
}

func (t *trial) routerUnseen(f *Fault, p, _ *peer) func() {
	f.Form, f.PeerIP = "connection closed", netip.Addr{}
	t.hangUp[p.router]()
	return func() { t.connect(p.router) }
}

func (t *trial) routeLoss(f *Fault, p, _ *peer) func() {
	carrier := pick(t, p.offers...).path.asPath[1]
	list := slices.DeleteFunc(slices.Clone(p.offers), func(o offer) bool { return o.path.asPath[1] != carrier })
	t.countImpact(f, p)
	switch f.Form, f.ASNs = pick(t, "link withdrawn", "link rerouted", "any routes"), []uint32{p.asn, carrier}; f.Form {
	case "link rerouted":
		return p.alter(list, func(path *path) {
			path.asPath = slices.Concat([]uint32{p.asn, firstCarrier + 5 + t.random.Uint32N(3)}, path.asPath[2:])
		})
	case "any routes":
		list, f.ASNs = t.some(p), []uint32{p.asn}
	}
	// Withdrawals take their time.
	spread := time.Duration(t.random.IntN(1000)) * ms
	for i, o := range list {
		t.after(spread*time.Duration(i)/time.Duration(len(list)), func() { p.withdraw(o) })
	}
	return func() { p.announceAll(list) }
}

func (t *trial) routeFlood(f *Fault, _, c *peer) func() {
	var list []offer
	for i := range t.Routes/5 + t.random.IntN(t.Routes/2) {
		list = append(list, offer{unicast(slash24(110, i)), path{asPath: []uint32{c.asn}, nextHop: c.addr}})
	}
	f.Form, f.PeerIP = "customer", c.addr
	c.announceAll(list)
	return func() { c.withdrawAll(list) }
}

func (t *trial) routeLeak(f *Fault, _, c *peer) func() {
	provider := pick(t, t.transits...)
	list := slices.Clone(provider.offers[:pick(t, 3, 50, t.Routes/3)])
	f.Form, f.PeerIP, f.ASNs = pick(t, "otc", "role"), c.addr, []uint32{c.asn}
	f.Cause = f.Form
	c.alter(list, func(leaked *path) {
		if *leaked = (path{asPath: slices.Concat([]uint32{c.asn}, leaked.asPath), nextHop: c.addr}); f.Form == "otc" {
			leaked.extra = bgpwrite.Attr(0xC0, bgpparse.AttrOnlyToCustomer, bgpwrite.Words(provider.asn))
		}
	})
	return func() { c.withdrawAll(list) }
}

func (t *trial) attributeChange(f *Fault, p, _ *peer) func() {
	f.Form = pick(t, "next_hop", "communities", "med", "as_path")
	f.Cause = f.Form
	return p.alter(t.some(p), func(path *path) {
		switch f.Form {
		case "next_hop":
			path.nextHop = path.nextHop.Next()
		case "communities":
			path.communities = append(slices.Clip(path.communities), p.asn<<16|999)
		case "med":
			path.med += 10 + t.random.Uint32N(100)
		default:
			path.asPath = slices.Concat([]uint32{p.asn, p.asn}, path.asPath)
		}
	})
}

func (t *trial) policyChange(f *Fault, p, _ *peer) func() {
	if views := p.router.views; views[0] != adjInPre || len(views) == 1 {
		return nil // Nothing could tell it from the peer's own doing.
	}
	struck := map[destination]bool{}
	for _, o := range t.some(p) {
		struck[o.destination] = true
	}
	f.Form = pick(t, "rejected", "local_pref", "communities")
	f.Cause = f.Form
	return p.amendPolicy(func(d destination, in *path) *path {
		switch {
		case !struck[d]:
		case f.Form == "rejected":
			return nil
		case f.Form == "local_pref":
			in.localPref += 20
		default:
			in.communities = append(in.communities, ownASN<<16|999)
		}
		return in
	})
}

// amendPolicy adds to the peer's import policy, and returns what undoes that.
func (p *peer) amendPolicy(also func(destination, *path) *path) func() {
	p.alsoImport = also
	p.announceAll(p.offers)
	return func() {
		p.alsoImport = nil
		p.announceAll(p.offers)
	}
}

func (t *trial) flapRoutes(f *Fault, _, c *peer) func() {
	list, period := c.offers[1:2+t.random.IntN(len(c.offers)-1)], t.around(2*time.Second, 50)
	f.Form, f.PeerIP = "customer", c.addr
	for at := time.Duration(0); at+period < f.lasts; at += period {
		t.after(at, func() { c.withdrawAll(list) })
		t.after(at+period/2, func() { c.announceAll(list) })
	}
	return func() {}
}

func (t *trial) hijackSpace(f *Fault, _, _ *peer) func() {
	victim := pick(t, t.Watch...)
	origin, bits := uint32(hijackerASN), 17+t.random.IntN(8)
	if f.Form = pick(t, "wrong-origin", "more-specific"); f.Form == "more-specific" {
		origin, bits = victim.Origins[0], 24
	}
	f.Cause, f.PeerIP, f.Router, f.ASNs, f.Prefix = f.Form, netip.Addr{}, "", []uint32{origin}, netip.PrefixFrom(victim.Prefix.Addr(), bits)
	stolen := func(p *peer) offer {
		return offer{unicast(f.Prefix), path{asPath: t.wayFrom(p, origin), nextHop: p.addr}}
	}
	for _, p := range t.transits {
		t.after(t.around(time.Second, 100), func() { p.announce(stolen(p)) })
	}
	return func() {
		for _, p := range t.transits {
			p.withdraw(stolen(p))
		}
	}
}

func (t *trial) prefixMissing(f *Fault, p, c *peer) func() {
	own := c.offers[0]
	if f.Form, f.Prefix = "gone", own.prefix; slices.Contains(p.router.views, adjOutPost) && t.random.IntN(3) > 0 {
		f.Form, f.Cause, p.withheld = "not-sent", "not-sent", own.prefix
		p.resend(own.destination)
		return func() {
			p.withheld = netip.Prefix{}
			p.resend(own.destination)
		}
	}
	f.Cause, f.PeerIP = f.Form, netip.Addr{}
	c.withdraw(own)
	return func() { c.announce(own) }
}

func (t *trial) rpkiInvalid(f *Fault, _, c *peer) func() {
	// The watch list allows a /20, and the ROA does not.
	o := offer{unicast(netip.PrefixFrom(c.offers[0].prefix.Addr(), 20)), c.offers[0].path}
	if f.Form, f.Cause = pick(t, "watched", "accepted"), "length"; f.Form == "accepted" {
		o.destination, f.Cause = unicast(slash24(10, 2*t.random.IntN(t.Routes/2))), "origin"
	}
	f.Router, f.PeerIP, f.Prefix = "", netip.Addr{}, o.prefix
	c.announce(o)
	return func() { c.withdraw(o) }
}
