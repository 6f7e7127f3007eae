package simulator

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmptlv"
	"bmpcollector/tsvector"
)

// router is a BGP speaker. The routers form a tree, so each may pass any route
// to all of its other neighbours.
type router struct {
	name, software string
	id, source     netip.Addr
	families       []bgpparse.Family
	// hold is about how long a route takes from coming in to going out.
	hold time.Duration
	// skew is the error of a clock that is not synchronized.
	skew time.Duration
	// stock marks a router as sold today. It knows no BGP-TS, its clock shows
	// whole seconds, and it leaves the RD out of a VPN next hop.
	stock bool

	// What it reports over BMP. Version 3 has no scheme.
	scheme    bmptlv.Scheme
	views     []view
	exportLag time.Duration
	reorders  bool

	timeline   *timeline
	exporter   *exporter
	peers      []*peer
	candidates map[destination][]*path
	best       map[destination]*path
}

// peer is a router's end of a BGP session.
type peer struct {
	router              *router
	addr, id, localAddr netip.Addr
	asn                 uint32
	relation            relation
	families            []bgpparse.Family
	addPath             bool // The neighbour sends several paths.
	// vrf names the VPN into which a customer's routes go, under rd.
	vrf string
	rd  uint32

	// An internal session has its other end; an external one has instead the
	// routes that the neighbour announces whenever the session comes up.
	far     *peer
	latency time.Duration
	offers  []offer

	// A fault may add to the import policy, and keep a prefix from the export policy.
	alsoImport func(destination, *path) *path
	withheld   netip.Prefix

	up bool
	// sent holds the best path that each destination was last exported for.
	sent map[destination]*path
}

type offer struct {
	destination
	path path
}

func (r *router) clock() time.Time {
	now := r.timeline.wallTime(r.timeline.now).Add(r.skew)
	if r.stock {
		return now.Truncate(time.Second)
	}
	return now
}

func (r *router) speaker() tsvector.Speaker {
	if r.skew != 0 {
		return tsvector.Speaker{ASN: ownASN, RouterID: r.id, Stratum: 16}
	}
	return tsvector.Speaker{ASN: ownASN, RouterID: r.id, Synced: true, Stratum: 2}
}

// report hands something to the BMP exporter, which runs a little behind.
func (r *router) report(export func(e *exporter, happened time.Time)) {
	happened := r.clock()
	r.timeline.after(r.exportLag, func() { export(r.exporter, happened) })
}

// reportRoute takes a nil peer for the Loc-RIB.
func (r *router) reportRoute(p *peer, key routeKey, value *path, status bmptlv.PathStatus) {
	if !slices.Contains(r.views, key.view) {
		return
	}
	if value != nil {
		value = new(*value) // The router goes on to mark its own copy stale.
	}
	r.report(func(e *exporter, happened time.Time) { e.route(p, key, route{value, status, happened}) })
}

func (r *router) originate(d destination, own path) {
	own.nextHop, own.localPref, own.received = r.id, 100, r.clock()
	r.consider(d, nil, 0, &own)
}

func (p *peer) announce(o offer) { p.receive(o.destination, o.path.id, &o.path) }
func (p *peer) withdraw(o offer) { p.receive(o.destination, o.path.id, nil) }

func (p *peer) receive(d destination, id uint32, in *path) {
	if !p.up {
		return
	}
	r := p.router
	var kept *path
	var status bmptlv.PathStatus
	if in != nil {
		in = new(*in)
		in.from, in.received = p, r.clock()
		if kept = p.importPolicy(d, *in); kept == nil {
			status = bmptlv.StatusFilteredInbound
		} else if len(kept.vector.Entries) > 0 && !r.stock {
			kept.vector = r.speaker().Receive(kept.vector, kept.received)
		}
	}
	r.reportRoute(p, routeKey{adjInPre, d, id}, in, status)
	r.reportRoute(p, routeKey{adjInPost, d, id}, kept, 0)
	if p.vrf != "" {
		d, kept = intoVPN(p.rd, d, kept)
	}
	r.consider(d, p, id, kept)
}

// consider replaces one of a destination's candidates.
func (r *router) consider(d destination, from *peer, id uint32, candidate *path) {
	list := slices.DeleteFunc(r.candidates[d], func(c *path) bool { return c.from == from && c.id == id })
	if candidate != nil {
		list = append(list, candidate)
	}
	r.candidates[d] = list
	r.timeline.after(r.timeline.around(r.hold/3, 40), func() { r.decide(d) })
}

func (r *router) decide(d destination) {
	var best *path
	if list := r.candidates[d]; len(list) > 0 {
		best = slices.MinFunc(list, preference)
	}
	if best == r.best[d] {
		return
	}
	if r.best[d] = best; best != nil {
		best.installed = r.clock()
	}
	r.reportRoute(nil, routeKey{view: locRIB, destination: d}, best, bmptlv.StatusBest|bmptlv.StatusPrimary)
	r.timeline.after(r.timeline.around(2*r.hold/3, 40), func() {
		for _, p := range r.peers {
			p.export(d)
		}
		// Any later export of this path is no first propagation.
		if best := r.best[d]; best != nil && !r.stock {
			best.vector = r.speaker().MarkStale(best.vector)
		}
	})
}

// export brings the peer up to date with the best path.
func (p *peer) export(d destination) {
	r, best := p.router, p.router.best[d]
	if best != nil && best.from == p {
		best = nil
	}
	if !p.up || p.vrf != "" || !slices.Contains(p.families, d.family) || best == p.sent[d] {
		return
	}
	var out *path
	if p.sent[d] = best; best != nil && (!p.withheld.IsValid() || d.prefix != p.withheld) {
		out = p.exportPolicy(*best)
	}
	r.reportRoute(p, routeKey{view: adjOutPre, destination: d}, best, 0)
	r.reportRoute(p, routeKey{view: adjOutPost, destination: d}, out, 0)
	if p.far != nil {
		if out != nil {
			out.id, out.installed = 0, time.Time{}
		}
		r.timeline.after(p.latency, func() { p.far.receive(d, 0, out) })
	}
}

// resend exports routes again, as after a route refresh.
func (p *peer) resend(list ...destination) {
	for _, d := range list {
		delete(p.sent, d)
		p.export(d)
	}
}

func sorted[V any](table map[destination]V) []destination {
	return slices.SortedFunc(maps.Keys(table), destination.compare)
}

func (p *peer) comeUp() {
	r := p.router
	p.up, p.sent = true, map[destination]*path{}
	r.report(func(e *exporter, happened time.Time) { e.peerUp(p, happened) })
	for _, o := range p.offers {
		p.announce(o)
	}
	p.resend(sorted(r.best)...)
	r.report(func(e *exporter, _ time.Time) { e.endOfRIB(p) })
}

// goDown ends an external session with a NOTIFICATION from either side.
func (p *peer) goDown(sentByNeighbour bool, notification []byte) {
	r := p.router
	p.up = false
	r.report(func(e *exporter, happened time.Time) { e.peerDown(p, sentByNeighbour, notification, happened) })
	for _, d := range sorted(r.candidates) {
		for _, c := range slices.Clone(r.candidates[d]) {
			if c.from == p {
				r.consider(d, p, c.id, nil)
			}
		}
	}
}
