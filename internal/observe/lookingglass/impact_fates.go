package lookingglass

import (
	"context"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/decide"
)

// workspace finds the fates of one piece at a time. Its memory serves for the next.
type workspace struct {
	*prediction
	// routes has the accepted routes to each destination, whose place is in plain or in
	// others. The place is -1 if the piece does not concern the destination.
	routes [][]decide.Candidate
	plain  map[netip.Prefix]int
	others map[Destination]int
	// tableOf has the tables that were read, and gone those of them that go down.
	tableOf map[*decide.Source]*table
	gone    map[*decide.Source]bool
	// unconfirmed has those before policy, of which only the router's Loc-RIB shows more.
	unconfirmed map[*decide.Source]bool
}

func newWorkspace(p *prediction) *workspace {
	return &workspace{p, nil, map[netip.Prefix]int{}, map[Destination]int{}, map[*decide.Source]*table{}, map[*decide.Source]bool{}, map[*decide.Source]bool{}}
}

// isPlain reports whether the prefix alone names the destination, which is much quicker to look up.
func (d *Destination) isPlain() bool {
	return d.PeerRD == "" && (d.Family == bgpparse.IPv4Unicast || d.Family == bgpparse.IPv6Unicast)
}

func (w *workspace) place(d *Destination) (place int, known bool) {
	if d.isPlain() {
		place, known = w.plain[d.Prefix]
	} else {
		place, known = w.others[*d]
	}
	return place, known
}

// gather reads the routes to the piece's prefixes, and to those that cover them.
func (w *workspace) gather(ctx context.Context, rivals Query, p piece) error {
	clear(w.plain)
	clear(w.others)
	w.routes = w.routes[:0]
	var last *table
	return w.readPiece(ctx, rivals, p, func(e *event.Event, t *table) error {
		if t != last && w.tableOf[&t.Source] == nil {
			if w.tableOf[&t.Source] = t; w.goes(t) {
				w.gone[&t.Source] = true
			}
			if t.RIB == event.AdjInPre && t.accepted && t.hasLocRIB {
				w.unconfirmed[&t.Source] = true
			}
		}
		if last = t; !t.accepted || isOutOfTheRunning(e.Body.(*event.Route)) {
			return nil
		}
		d := w.destinationOf(e)
		place, known := w.place(&d)
		if !known {
			if place = -1; p.concerns(d.Prefix) {
				place, w.routes = len(w.routes), slices.Grow(w.routes, 1)[:len(w.routes)+1]
				w.routes[place] = w.routes[place][:0]
			}
			if d.isPlain() {
				w.plain[d.Prefix] = place
			} else {
				w.others[d] = place
			}
		}
		if place >= 0 {
			w.routes[place] = append(w.routes[place], decide.CandidateOf(&t.Source, e))
		}
		return nil
	})
}

// isOutOfTheRunning reports whether path marking says that the router cannot use a route.
func isOutOfTheRunning(r *event.Route) bool {
	return slices.ContainsFunc(r.PathStatus, func(state string) bool {
		return state == "filtered-inbound" || state == "invalid" || state == "suppressed"
	})
}

// fateOf also returns the table that takes over, and whether there is any route.
func (w *workspace) fateOf(d *Destination) (fate decide.Fate, successor *table, reached bool) {
	place, known := w.place(d)
	if !known || place < 0 {
		return decide.Stays, nil, false
	}
	routes := w.routes[place]
	if all := routes; len(w.unconfirmed) > 0 { // A router that has chosen no route has rejected those that it has before policy.
		routes = slices.DeleteFunc(slices.Clone(all), func(c decide.Candidate) bool {
			return w.unconfirmed[c.Source] && !slices.ContainsFunc(all, func(own decide.Candidate) bool { return own.Router == c.Router && own.IsLocRIB() })
		})
	}
	fate, to := decide.Without(routes, func(c *decide.Candidate) bool { return w.gone[c.Source] })
	if fate == decide.Moved {
		successor = w.tableOf[routes[to].Source]
	}
	return fate, successor, len(routes) > 0
}

// cover returns the longest less specific prefix that remains, if there is one.
func (w *workspace) cover(d Destination) netip.Prefix {
	for d.Prefix.Bits() > 0 && d.NLRIKey == "" {
		d.Prefix = parentOf(d.Prefix)
		if fate, _, reached := w.fateOf(&d); reached && fate != decide.Lost {
			return d.Prefix
		}
	}
	return netip.Prefix{}
}

// predict adds the fates of a piece to the prediction.
func (w *workspace) predict(ctx context.Context, rivals Query, p piece) error {
	if err := w.gather(ctx, rivals, p); err != nil {
		return err
	}
	var own Impact
	exits := map[*table]int{}
	first, _ := slices.BinarySearchFunc(w.asked, p[0], func(d Destination, prefix netip.Prefix) int { return comparePlaces(d.Prefix, prefix) })
	for i := first; i < len(w.asked) && comparePlaces(w.asked[i].Prefix, p[len(p)-1]) <= 0; i++ {
		d := &w.asked[i]
		switch fate, successor, _ := w.fateOf(d); fate {
		case decide.Stays:
			own.Unchanged++
		case decide.Moved:
			own.Moved++
			exits[successor]++
		case decide.Lost:
			lost := LostPrefix{*d, d.isPlain() && w.glass.Guard.Watches(d.Prefix), w.cover(*d)}
			if own.LostPrefixes = append(own.LostPrefixes, lost); lost.CoveredBy.IsValid() {
				own.Covered++
			}
		}
	}
	w.add(&own, exits)
	return nil
}

func (p *prediction) add(part *Impact, exits map[*table]int) {
	p.sum.Lock()
	defer p.sum.Unlock()
	all := &p.impact
	all.Lost, all.Moved, all.Unchanged, all.Covered = all.Lost+len(part.LostPrefixes), all.Moved+part.Moved, all.Unchanged+part.Unchanged, all.Covered+part.Covered
	for t, prefixes := range exits {
		p.exits[t] += prefixes
	}
	if all.LostPrefixes = append(all.LostPrefixes, part.LostPrefixes...); p.query.Limit > 0 && len(all.LostPrefixes) > 4*p.query.Limit {
		p.keepLost()
	}
}
