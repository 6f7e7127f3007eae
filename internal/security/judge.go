package security

import (
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/security/watch"
)

// Wants reports whether the routes of an UPDATE could get any verdict or alert from the guard.
func (l *Ledger) Wants(hasOnlyToCustomer bool) bool {
	g := l.guard
	return g != nil && (hasOnlyToCustomer || g.ROAs() != nil || len(g.policy.Load().watch.Rules()) > 0)
}

// JudgePrefixes spares a session the building of events, which costs more than judging them.
// It takes l.Prefixes for all the events of the record. They must have no Only-To-Customer
// attribute, and a path that is a plain sequence. It does nothing and returns false if one of
// them is watched.
func (l *Ledger) JudgePrefixes(e *event.Envelope, rib event.RIB, asPath []uint32) bool {
	set, under := l.guard.ROAs(), l.guard.policy.Load()
	if len(under.watch.Rules()) > 0 && slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return under.watch.Find(p) != nil }) {
		return false
	}
	if set == nil {
		return true
	}
	var v verdict
	origin := &asPath[len(asPath)-1]
	if set.ASPAs() > 0 {
		l.plain.ASPath, l.plain.OriginASN = asPath, origin
		p := pathOf(e, rib, &l.plain, l.peering, under)
		v.path = p.verify(set)
	}
	var sum counts
	sum.paths[v.path] = uint64(len(l.Prefixes))
	set.Warm(l.Prefixes)
	for _, prefix := range l.Prefixes {
		v.origin = set.Validate(prefix, *origin)
		sum.origins[v.origin]++
		l.verdicts = append(l.verdicts, v.pack())
	}
	l.guard.add(&sum)
	return true
}

// counts gathers the verdicts of some events, to spare the shared counters.
type counts struct {
	origins [rpki.InvalidLength + 1]uint64
	paths   [rpki.PathInvalid + 1]uint64
	leaks   uint64
}

// judge enters in l what it finds in some events of one record.
func (g *Guard) judge(events []event.Event, l *Ledger) {
	set, under := g.ROAs(), g.policy.Load()
	always := set != nil || len(under.watch.Rules()) > 0
	var p path
	var shared verdict
	var sum counts
	for i := range events {
		e := &events[i]
		r, isRoute := e.Body.(*event.Route)
		if !isRoute || !IsJudged(r) || !always && r.OnlyToCustomer == nil {
			continue
		}
		if r.Attributes != p.Attributes {
			p = pathOf(e.Envelope, r.RIB, r.Attributes, l.peering, under)
			shared = verdict{path: p.verify(set), leak: p.leaked()}
		}
		v := shared
		if set != nil && p.originKnown {
			v.origin = set.Validate(r.Prefix, p.origin)
		}
		l.enterVerdict(e.Idx, r, v)
		sum.origins[v.origin]++
		sum.paths[v.path]++
		if v.leak {
			if sum.leaks++; sum.leaks <= keptLeaks {
				g.noteLeak(e, r)
			}
		}
		if rule := under.watch.Find(r.Prefix); rule != nil {
			if kind := g.check(e, r, &p, rule, under); kind != 0 {
				l.enterAlert(e, r, kind, rule)
			}
		}
	}
	if p.Attributes != nil {
		g.add(&sum)
	}
}

func (g *Guard) add(sum *counts) {
	for v := rpki.Valid; v <= rpki.InvalidLength; v++ {
		if sum.origins[v] > 0 {
			g.origins[v].Add(sum.origins[v])
		}
	}
	for v := rpki.PathValid; v <= rpki.PathInvalid; v++ {
		if sum.paths[v] > 0 {
			g.paths[v].Add(sum.paths[v])
		}
	}
	if sum.leaks > 0 {
		g.leaked.Add(sum.leaks)
	}
}

// Breach returns the way in which a route breaks a rule of the watch list, or 0, and the AS
// that is to blame. Unlike an alert, it is never damped.
func (g *Guard) Breach(e *event.Event, peering Peering, rule *event.WatchRule) (watch.Kind, uint32) {
	r, under := e.Body.(*event.Route), g.policy.Load()
	p := pathOf(e.Envelope, r.RIB, r.Attributes, peering, under)
	return p.breach(r, rule, under)
}

func (p *path) breach(r *event.Route, rule *event.WatchRule, under *policy) (watch.Kind, uint32) {
	hops, watched := p.watched(rule, under)
	if !watched {
		return 0, 0
	}
	route := watch.Route{Prefix: r.Prefix, Path: hops, Origin: p.origin, RPKIInvalid: r.RPKI == "invalid"}
	kind, culprit := watch.Check(rule, route)
	if p.received() && p.external && len(hops) == 0 && (kind == 0 || !p.originKnown) {
		// An empty path passes for the router's own, but it is the peer that announces the space.
		route.Origin = p.peer
		kind, culprit = watch.Check(rule, route)
	}
	return kind, culprit
}

// check returns the kind of the alert that a route raises, or 0.
func (g *Guard) check(e *event.Event, r *event.Route, p *path, rule *event.WatchRule, under *policy) watch.Kind {
	kind, culprit := p.breach(r, rule, under)
	if kind == 0 {
		return 0
	}
	sighting := watch.Sighting{Router: e.Router, RouterIP: e.RouterIP, Prefix: r.Prefix, Kind: kind, Culprit: culprit}
	if p.external { // Inside the network, one alert says enough about each router.
		sighting.Peer, sighting.RIB = e.Key(), r.RIB
	}
	if !under.damper.Admit(sighting, e.Received) {
		g.damped.Add(1)
		return 0
	}
	return kind
}
