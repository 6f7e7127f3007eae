package incidents

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/decide"
	"bmpcollector/rib"
)

const (
	// convergeTime is how long the routers get to find other paths before we count what is lost.
	convergeTime = 2 * second
	// maxDepartures bounds the routes that have gone and wait to be counted.
	maxDepartures = 2_000_000
	// lookupsPerTick bounds the time for which counting holds up the live RIB.
	lookupsPerTick = 2_000_000
)

// impacts works out what has become of the prefixes of routes that have gone.
type impacts struct {
	reckonings []*reckoning
	departures int
	// goneRoutes has some of the latest, by their paths, so that departures can share them.
	goneRoutes [4096]*goneRoute
	candidates []decide.Candidate
}

// departure is a route that has gone from a line.
type departure struct {
	at     event.Time
	prefix netip.Prefix
	*goneRoute
	// replaced says that the peer has sent another path in its place.
	replaced bool
}

type goneRoute struct {
	decide.Candidate
	rd string
	// from is the external peer that a route of a Loc-RIB came from, or nil.
	from    *neighbour
	drained bool
}

// reckoning is the counting of the routes that one line has lost to one incident.
type reckoning struct {
	line *line
	from *neighbour
	// affair is nil if they went with the peer, until its outage is found.
	affair *affair
	fell   bool
	// At the time due it takes those of the line's departures that are no older than since.
	since, due event.Time
	begun      bool
	list       []departure
	// short says that there was no room for all of them.
	short bool
}

func (d *Detector) goneRouteOf(l *line, e *event.Event) *goneRoute {
	r := e.Body.(*event.Route)
	g := goneRoute{Candidate: decide.CandidateOf(l.source, e), rd: r.RD, drained: isDrained(r.Attributes)}
	if l.RIB == event.LocRIB {
		g.from = l.sourceOf(e)
	}
	var hash uint64
	for _, asn := range pathOf(e) {
		hash = mix(hash + uint64(asn))
	}
	shared := &d.goneRoutes[hash%uint64(len(d.goneRoutes))]
	if *shared == nil || **shared != g {
		*shared = new(g)
	}
	return *shared
}

func (d *Detector) departureOf(c *change) departure {
	if g := c.before.gone; g == nil || g.rd != c.key.RD || c.key.PathID != nil {
		c.before.gone = d.goneRouteOf(c.line, c.was())
	}
	return departure{at: c.At, prefix: c.key.Prefix, goneRoute: c.before.gone}
}

// carries reports whether the line is the best view of routes that traffic may take. Where a router
// reports others' routes after policy, a peer without any has had all rejected, unless a Loc-RIB can tell.
func (l *line) carries() bool {
	return l.accepted() || l.received() && l.later == nil && (len(l.of.locRIBs) > 0 || !l.of.afterPolicy[l.Family])
}

// noteDeparture keeps a withdrawn route, in case that it turns out to be one of many. Of a
// Loc-RIB it keeps each that was replaced, since that tells which route was in use.
func (d *Detector) noteDeparture(c *change) {
	l := c.line
	isLocRIB := l.RIB == event.LocRIB
	if !c.had || c.has && !isLocRIB || !l.carries() || !c.key.Prefix.IsValid() {
		return
	}
	switch old, has := l.gone[c.id]; {
	case has && c.At < old.at+convergeTime:
	case has:
		l.gone[c.id] = d.departureOf(c)
	case d.departures >= maxDepartures:
		l.crowdedAt = c.At
	case isLocRIB:
		put(&l.gone, c.id, d.departureOf(c))
		d.departures++
	default:
		l.withdrawn = append(l.withdrawn, d.departureOf(c))
		d.departures++
	}
}

// withdrawnSince returns where the line's withdrawals from a time on begin.
func (l *line) withdrawnSince(at event.Time) int {
	i, _ := slices.BinarySearchFunc(l.withdrawn, at, func(g departure, at event.Time) int { return cmp.Compare(g.at, at) })
	return i
}

func (d *Detector) sweepDepartures(l *line) {
	if slices.ContainsFunc(d.reckonings, func(r *reckoning) bool { return r.line.of == l.of }) {
		return
	}
	if stale := l.withdrawnSince(d.routeTime() - burstTime); stale > 0 {
		l.withdrawn, d.departures = append([]departure(nil), l.withdrawn[stale:]...), d.departures-stale
	}
	old := l.gone
	l.gone = nil // A map keeps the room that it once needed.
	for id, g := range old {
		if g.at >= d.routeTime()-burstTime {
			put(&l.gone, id, g)
		}
	}
	d.departures += len(l.gone) - len(old)
}

func (d *Detector) beginFall(l *line, at event.Time, omitted bool) {
	if l.fall = nil; l.carries() && (l.tellsOfPeer() || omitted) && !l.muted {
		// Some routers withdraw a peer's routes before they say that it is down.
		l.fall = &reckoning{line: l, from: l.neighbour, fell: true, short: omitted, since: at - settleTime, due: d.now + convergeTime}
		// To copy a growing list of a full table would stop the whole process for tenths of a second.
		l.fall.list = make([]departure, 0, max(0, min(l.size, maxDepartures-d.departures)))
		d.reckonings = append(d.reckonings, l.fall)
	}
}

func (d *Detector) noteFall(c *change) {
	switch r := c.line.fall; {
	case r == nil || !c.key.Prefix.IsValid():
	case d.departures >= maxDepartures:
		r.short = true
	default:
		r.list, r.due = append(r.list, d.departureOf(c)), d.now+convergeTime
		d.departures++
	}
}

// reckonUnreported counts by the Loc-RIB what a peer takes with it whose own routes are not reported.
func (d *Detector) reckonUnreported(fall *member) {
	r := d.routers[fall.RouterKey]
	if r == nil || r.peers[fall.PeerKey] == nil || !r.peers[fall.PeerKey].external {
		return
	}
	for _, l := range r.locRIBs {
		if n := r.peers[fall.PeerKey]; n.inbound(l) == nil && sameVRF(n.Peer, l.Peer) {
			d.reckonings = append(d.reckonings, &reckoning{line: l, from: n, fell: true, since: fall.Down - settleTime, due: d.now + convergeTime + d.spreadTime()})
		}
	}
}

func (d *Detector) reckonFinding(a *affair, f *finding) {
	l := cmp.Or(f.line.later, f.line)
	if !l.carries() || f.kind != event.KindRouteLoss && f.cause != "rejected" {
		return
	}
	r := &reckoning{line: l, from: f.from, affair: a, since: f.routes[0].last - second, due: d.now + second}
	for _, s := range f.routes {
		if l.RIB != event.LocRIB && s.before != nil && s.after != nil && s.key.Prefix.IsValid() { // Its new path may no longer be the best.
			before := s.before.Route
			before.RouteKey, r.short = s.key, f.rough
			gone := d.goneRouteOf(l, &event.Event{Envelope: &event.Envelope{Quirks: s.before.quirks}, Body: &before})
			r.list, d.departures = append(r.list, departure{s.last, s.key.Prefix, gone, true}), d.departures+1
		}
	}
	d.reckonings = append(d.reckonings, r)
}

func sameVRF(a, b *event.Peer) bool {
	return a.PeerRD == b.PeerRD || a.PeerRD != "" && b.PeerRD != "" && a.Table != "" && a.Table == b.Table
}

// reckon goes on with the reckonings that are due, the smallest first.
func (d *Detector) reckon() {
	budget := lookupsPerTick
	slices.SortStableFunc(d.reckonings, func(a, b *reckoning) int { return cmp.Compare(len(a.list), len(b.list)) })
	d.reckonings = slices.DeleteFunc(d.reckonings, func(r *reckoning) bool {
		if d.busy = d.now; d.now < r.due {
			return false
		}
		a := r.affair
		if r.fell {
			a, _ = d.outageOf(r.from.subject)
		}
		if !r.begun {
			d.begin(r, a)
		}
		for len(r.list) > 0 && (budget > 0 || a == nil) {
			if gone := r.list[len(r.list)-1]; a != nil {
				d.count(a, r, gone)
				budget -= 10 + len(d.lines)
			}
			r.list, d.departures = r.list[:len(r.list)-1], d.departures-1
		}
		if a != nil {
			a.dirty, a.tally.known, a.tally.short, a.tally.last = true, true, a.tally.short || r.short, d.now
		}
		if len(r.list) == 0 && r.line.fall == r {
			r.line.fall = nil
		}
		return len(r.list) == 0
	})
}

func (d *Detector) begin(r *reckoning, a *affair) {
	l, drained := r.line, 0
	recent := l.withdrawnSince(r.since)
	r.list, l.withdrawn = append(r.list, l.withdrawn[recent:]...), append([]departure(nil), l.withdrawn[:recent]...)
	for _, g := range l.gone {
		if g.at >= r.since && (g.from == r.from || !r.from.external) {
			r.list, d.departures = append(r.list, g), d.departures+1
		}
	}
	// Watched prefixes are counted first, so that their loss is known before they are missed.
	for i, last := 0, len(r.list)-1; i <= last; i++ {
		if r.list[i].drained {
			drained++
		}
		if d.watch.Find(r.list[i].prefix) != nil {
			r.list[i], r.list[last] = r.list[last], r.list[i]
			i, last = i-1, last-1
		}
	}
	if r.begun, r.short = true, r.short || l.crowdedAt >= r.since; a == nil {
		return
	}
	a.Doubt = a.Doubt || slices.ContainsFunc(d.lines, func(other *line) bool {
		return other.Family == l.Family && other.carries() && (other.partial || other.state == rib.Unseen || other.state == rib.Omitted)
	})
	if !r.fell {
		return
	}
	if _, m := d.outageOf(r.from.subject); drained > len(r.list)/2 && m.Downs == 1 {
		m.Failed = false
	}
	// The warning that came before it is part of the same maintenance.
	for _, l := range r.from.lines {
		for _, drain := range shiftsOf(l, func(p *probe) bool { return p.of.first.announced && p.of.affair.calm == 0 }) {
			started := a.Started
			d.absorb(a, drain)
			a.Started = started
		}
	}
}

// count adds the fate of one prefix to an incident.
func (d *Detector) count(a *affair, r *reckoning, gone departure) {
	_, dest := hashKey(&event.RouteKey{Prefix: gone.prefix, RD: gone.rd})
	l, route := r.line, gone.Candidate
	routes, wasChosen := d.rivalsOf(l, gone, dest)
	if l.RIB == event.AdjInPre && !wasChosen { // Policy may have rejected it, and it was not in use.
		return
	}
	isBack := func(c decide.Candidate) bool { return c.Source == l.source && c.PathID == route.PathID }
	if !r.fell && !gone.replaced && l.RIB != event.LocRIB && slices.ContainsFunc(routes, isBack) {
		return
	}
	if gone.from != nil {
		route.Source, route.External = gone.from.source, true
	}
	routes = append(routes, route)
	fate, to := decide.Without(routes, func(c *decide.Candidate) bool {
		return *c == route || r.fell && c.Router == route.Router && c.Peer.Key() == r.from.PeerKey
	})
	if d.candidates = routes; fate == decide.Moved {
		a.tally.add(dest^hashText(0, l.Peer.PeerRD), fate, d.exitOf(&routes[to]))
	} else if fate == decide.Lost {
		a.tally.add(dest^hashText(0, l.Peer.PeerRD), fate, exit{})
		key := event.RouteKey{RIB: l.RIB, Family: l.Family, Prefix: gone.prefix, RD: gone.rd}
		if r.fell && !slices.ContainsFunc(a.Evidence, func(e event.Evidence) bool { return e.RouteKey == key }) {
			// Of the route itself, a departure keeps only what the decision process reads.
			a.addEvidence(l, gone.at, key, &form{Route: event.Route{Attributes: &event.Attributes{NextHop: gone.NextHop}}}, nil)
		}
		if h := d.holdings[gone.prefix]; h != nil && h.had && !h.muted && h.goneAt != 0 && gone.rd == "" && a.Kind != event.KindPolicyChange {
			h.blamed, a.Watched = a, cmp.Or(a.Watched, gone.prefix)
		}
	}
}

// rivalsOf returns the routes that all routers have for the prefix of a route that has gone. wasChosen
// is false if its router's Loc-RIB shows that it was not in use.
func (d *Detector) rivalsOf(l *line, gone departure, dest uint64) (routes []decide.Candidate, wasChosen bool) {
	routes, lines := d.candidates[:0], make([]*line, 0, 32)
	for e := range d.options.RIB.Routes(context.Background(), rib.Query{Prefix: gone.prefix, Borrow: true, Tables: func(t *rib.Table) bool {
		return t.Family == l.Family && t.RIB != event.AdjOutPre && t.RIB != event.AdjOutPost && sameVRF(&t.Peer, l.Peer)
	}}) {
		if of := d.lineOfRoute(&e); of != nil && of.carries() && e.Body.(*event.Route).RD == gone.rd {
			routes, lines = append(routes, decide.CandidateOf(of.source, &e)), append(lines, of)
		}
	}
	locRIBOf := func(r *router) *line {
		at := slices.IndexFunc(r.locRIBs, func(own *line) bool { return own.Family == l.Family && own.peak > 0 && sameVRF(own.Peer, l.Peer) })
		if at < 0 {
			return nil
		}
		return r.locRIBs[at]
	}
	// A router that has a route before policy and none in its Loc-RIB has rejected it.
	kept := routes[:0]
	for i, of := range lines {
		if own := locRIBOf(of.of); of.RIB != event.AdjInPre || own == nil || slices.Contains(lines, own) {
			kept = append(kept, routes[i])
		}
	}
	own := locRIBOf(l.of)
	if own == nil {
		return kept, true
	}
	if former, has := own.gone[dest]; has && former.at >= gone.at-settleTime && gone.MayBecome(&former.Candidate) {
		return append(kept, former.Candidate), true
	}
	return kept, slices.ContainsFunc(kept, func(c decide.Candidate) bool { return c.Source == own.source && gone.MayBecome(&c) })
}

// exitOf names the way by which a route leaves the network, as far as that is known.
func (d *Detector) exitOf(c *decide.Candidate) exit {
	if r := d.routers[c.Router]; r != nil {
		for _, n := range []*neighbour{r.peers[c.Peer.Key()], r.byAddress[c.NextHop]} {
			if n != nil && n.external {
				return exit{peer: n}
			}
		}
	}
	return exit{nextHop: c.NextHop}
}
