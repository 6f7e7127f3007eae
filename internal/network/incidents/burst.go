package incidents

import (
	"cmp"
	"maps"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/routediff"
)

const (
	// burstTime is the longest pause within the changes that one cause makes to a route (Wu and
	// others, "Finding a needle in a haystack", NSDI 2005).
	burstTime = 70 * second
	// A large burst is judged once it has been quiet for quietTime, or has gone on for longestWait.
	quietTime   = 2 * second
	longestWait = 6 * second
	// Beyond these numbers of routes, in one burst and in all, only a sample is kept.
	burstRoutes    = 8192
	allBurstRoutes = 65536
	leastSample    = 256
)

// burst has the routes of a line that have changed of late. Only their forms before and after
// count, so that the paths which BGP tries in between do not.
type burst struct {
	routes map[uint64]*shifted
	// Only one destination in 1<<thinned is kept.
	thinned uint8
	// pending counts the routes whose change no incident has, and judged is what that was at the last judgement.
	pending, judged int
	// ripe is when it became large. It last grew at the time grew, to the size grown.
	ripe, grew event.Time
	grown      int
	flappers   map[uint64]*shifted
	// flapped says that a flapper has changed since the last tick, and listed that the line is in bursts.active.
	flapped, listed bool
}

type bursts struct {
	active  []*line
	shifted int
}

// shifted is one route of a burst.
type shifted struct {
	key           event.RouteKey
	dest, id      uint64
	before, after *form
	began, last   event.Time
	// cause and gained are those of the first change, if the line is a Loc-RIB.
	cause           *neighbour
	gained, pending bool
	rank            rank
	changes, score  int
	origin          uint32
	// differences is valid if compared is set.
	differences []routediff.Difference
	compared    bool
}

// switched reports whether a Loc-RIB has gone from one peer's route to another's.
func (s *shifted) switched() bool {
	return s.cause != nil && s.before != nil && s.after != nil && s.before.source != s.after.source
}

func (s *shifted) isGone() bool  { return s.after == nil || s.switched() && !s.gained }
func (s *shifted) isAdded() bool { return s.before == nil || s.switched() && s.gained }

func isSampled(dest uint64, thinned uint8) bool { return dest&(1<<thinned-1) == 0 }

func (d *Detector) activate(l *line) {
	if !l.burst.listed {
		l.burst.listed, d.active = true, append(d.active, l)
	}
}

func (d *Detector) noteShifted(c *change, of rank) {
	l, b := c.line, &c.line.burst
	if !isSampled(c.dest, b.thinned) {
		return
	}
	s := b.routes[c.id]
	if s == nil {
		s = &shifted{key: keepKey(c.key), dest: c.dest, id: c.id, after: c.formBefore(), began: c.At}
		put(&b.routes, c.id, s)
		d.shifted++
	}
	if !s.pending {
		s.before, s.pending, s.rank = s.after, true, of
		if b.pending++; l.RIB == event.LocRIB {
			s.cause, s.gained = c.cause, c.gained
		}
	}
	s.after, s.last, s.compared = c.formAfter(), c.At, false
	b.countFlap(s, c)
	d.activate(l)
	// What is a sample already may as well be a small one.
	for len(b.routes) > burstRoutes || b.thinned > 0 && len(b.routes) > burstRoutes/4 || d.shifted > allBurstRoutes && len(b.routes) > leastSample {
		if b.thinned++; b.thinned > 32 { // Path IDs of one prefix, which no sample can part.
			d.clearBurst(l)
		}
		d.dropShiftedIf(l, func(s *shifted) bool { return !isSampled(s.dest, b.thinned) })
	}
}

// put makes the map if need be, since most lines need none of theirs.
func put[K comparable, V any](into *map[K]V, key K, value V) {
	if *into == nil {
		*into = map[K]V{}
	}
	(*into)[key] = value
}

// settle notes that the changes of some routes have been dealt with.
func (b *burst) settle(list ...*shifted) {
	for _, s := range list {
		if s.pending {
			s.pending, s.before, s.differences = false, nil, nil
			b.pending--
		}
	}
}

func (d *Detector) dropShifted(l *line, id uint64) {
	if s := l.burst.routes[id]; s != nil {
		l.burst.settle(s)
		delete(l.burst.routes, id)
		delete(l.burst.flappers, id)
		d.shifted--
	}
}

func (d *Detector) dropShiftedIf(l *line, drop func(*shifted) bool) {
	for id, s := range l.burst.routes {
		if drop(s) {
			d.dropShifted(l, id)
		}
	}
}

func (d *Detector) clearBurst(l *line) {
	d.shifted -= len(l.burst.routes)
	l.burst = burst{listed: l.burst.listed}
}

func (d *Detector) sweepBurst(l *line) {
	b := &l.burst
	d.dropShiftedIf(l, func(s *shifted) bool { return s.last < d.routeTime()-burstTime })
	if b.judged = min(b.judged, b.pending<<b.thinned); len(b.routes) == 0 {
		d.clearBurst(l)
	} else if b.thinned > 0 && len(b.routes) < leastSample/4 {
		b.thinned--
	}
	maps.DeleteFunc(l.probes, func(_ uint64, p *probe) bool { return p.of.affair.void || p.of.affair.story != p.of })
}

// reviewBursts judges the lines that have changed, beginning where routes enter the network.
func (d *Detector) reviewBursts() {
	nearness := func(l *line) int {
		return slices.Index([]bool{l.isWitness(), l.external && l.received(), l.RIB == event.LocRIB, l.RIB == event.AdjOutPost, true}, true)
	}
	slices.SortStableFunc(d.active, func(a, b *line) int { return cmp.Compare(nearness(a), nearness(b)) })
	d.active = slices.DeleteFunc(d.active, func(l *line) bool {
		d.findFlapping(l)
		d.findFlood(l)
		d.reviewBurst(l)
		l.burst.listed = d.learnUsual(l) || l.burst.ripe != 0
		return !l.burst.listed
	})
}

func (d *Detector) reviewBurst(l *line) {
	b := &l.burst
	size := b.pending << b.thinned
	if size < d.leastOfBurst(l, l.size-size) || size <= b.judged+b.judged/10 {
		b.ripe = 0
		return
	}
	if b.ripe == 0 || size > b.grown+b.grown/20 {
		b.ripe, b.grew, b.grown = cmp.Or(b.ripe, d.now), d.now, size
	}
	if d.now >= b.grew+quietTime || d.now >= b.ripe+longestWait {
		d.judgeBurst(l)
		b.ripe, b.judged = 0, b.pending<<b.thinned
	}
}

// leastOfBurst is less while an incident is growing, so that it gets the rest of its routes.
func (d *Detector) leastOfBurst(l *line, size int) int {
	if d.now < l.fed+2*sweepTime {
		return max(min(10, d.settings.Routes), min(d.least(l, size)/10, 5*d.settings.Routes))
	}
	return d.least(l, size)
}

// netChanges returns the routes of a burst that differ from before, and that nothing else explains.
func (d *Detector) netChanges(l *line) (list []*shifted) {
	compared := map[[2]*form][]routediff.Difference{}
	d.dropShiftedIf(l, func(s *shifted) bool { return d.isEcho(l, s.dest, s.rank, s.last) })
	for _, s := range l.burst.routes {
		if !s.pending {
			continue
		}
		if pair := [2]*form{s.before, s.after}; !s.compared && s.before != nil && s.after != nil {
			if _, known := compared[pair]; !known {
				compared[pair] = routediff.Compare(&s.before.Route, &s.after.Route)
			}
			s.differences = compared[pair]
		} else if !s.compared {
			s.differences = nil
		}
		if s.compared = true; s.score >= flapScore || (s.before == nil) == (s.after == nil) && len(s.differences) == 0 {
			l.burst.settle(s)
		} else {
			list = append(list, s)
		}
	}
	slices.SortFunc(list, func(a, b *shifted) int { return cmp.Or(cmp.Compare(a.last, b.last), cmp.Compare(a.id, b.id)) })
	return list
}

func (d *Detector) judgeBurst(l *line) {
	list := d.netChanges(l)
	if l.isHealing(list) {
		l.burst.settle(list...)
		return
	}
	sizeBefore := l.size
	for _, s := range list {
		if s.after == nil {
			sizeBefore += 1 << l.burst.thinned
		} else if s.before == nil {
			sizeBefore -= 1 << l.burst.thinned
		}
	}
	j := &judgement{Detector: d, line: l, routes: list, large: d.least(l, sizeBefore), enough: d.leastOfBurst(l, sizeBefore)}
	finders := []func() *finding{j.findRouteLoss, j.findChosenFlood, j.findAttributeChange}
	if j.isPolicy() {
		finders = []func() *finding{j.findPolicyChange}
	} else if l.RIB == event.AdjOutPost {
		finders = nil // It is not known what the router had to send.
	}
	for _, find := range finders {
		f := find()
		if f == nil || !f.from.muted && !d.report(f) {
			continue
		}
		if f.large { // What else has changed with it is part of it.
			l.burst.settle(j.routes...)
			return
		}
		l.burst.settle(f.routes...)
		j.routes = j.where(func(s *shifted) bool { return s.pending })
	}
	// New routes that are no incident are part of the table from now on, so that their loss is one.
	if added := j.where(func(s *shifted) bool { return s.before == nil }); j.count(added) >= j.large {
		l.burst.settle(added...)
		l.grewAt = d.now
	}
}

// judgement is a burst that is being judged.
type judgement struct {
	*Detector
	line   *line
	routes []*shifted
	// large is a large part of the line's table. enough is less if it could add to an incident.
	large, enough int
}

func (j *judgement) count(list []*shifted) int { return len(list) << j.line.burst.thinned }

func (j *judgement) where(wanted func(*shifted) bool) []*shifted {
	return slices.DeleteFunc(slices.Clone(j.routes), func(s *shifted) bool { return !wanted(s) })
}

// finding returns nil unless the routes are enough. It leaves out those that changed before the
// rush began, since they are the usual churn.
func (j *judgement) finding(kind event.IncidentKind, list []*shifted) *finding {
	if j.count(list) < j.enough {
		return nil
	}
	early, late := list[len(list)/4].last, list[len(list)*3/4].last
	start := early - (late-early)*2/3 - second
	if rush := list[slices.IndexFunc(list, func(s *shifted) bool { return s.last >= start }):]; j.count(rush) >= j.enough {
		list = rush
	}
	f := &finding{kind: kind, line: j.line, from: j.line.neighbour, routes: list, count: j.count(list), rough: j.line.burst.thinned > 0}
	if cause, count := commonest(list, func(s *shifted) *neighbour { return s.cause }); cause != nil && count > len(list)/2 {
		f.from = cause
	}
	f.large = f.count >= j.large
	return f
}

// commonest returns the most frequent value in a list. Of equals it is the first to get there.
func commonest[T any, V comparable](list []T, value func(T) V) (best V, most int) {
	counts := map[V]int{}
	for _, item := range list {
		v := value(item)
		if counts[v]++; counts[v] > most {
			best, most = v, counts[v]
		}
	}
	return best, most
}
