package incidents

import (
	"cmp"
	"fmt"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/routediff"
)

// finding is a large part of a line that has changed in one way.
type finding struct {
	kind event.IncidentKind
	// key is equal for the findings of one cause. cause and asns are the incident's.
	key, cause string
	asns       []uint32
	line       *line
	from       *neighbour
	routes     []*shifted
	// count is rough if routes is a sample. Unless large, it can only add to an incident.
	count        int
	rough, large bool
	// words is a sentence with places for the peer, the routes and the time. detail follows it.
	words, detail string
	// announced says that it is maintenance.
	announced bool
	// The routes have changed in field, or have left link, or else have come or gone.
	field *routediff.Field
	link  link
}

// shift is the story of routes that changed together. It ends when they change back, or when
// they have stayed so for long enough to count as usual.
type shift struct {
	affair *affair
	// first is the finding that began it, without its routes.
	first  finding
	counts map[*neighbour]int
	// last is the time of its last change, and fed is when that was found.
	last, fed event.Time
	// sample has the destinations of its first routes, while another line could still echo them.
	sample  map[uint64]bool
	thinned uint8
	// Of the probes, undone have changed back, the last at the time undoneAt.
	probes, undone int
	undoneAt       event.Time
	// withdrawn counts the probes that were withdrawn, and away those that still are.
	withdrawn, away int
	// relapsed says that the next finding has routes that were counted already.
	relapsed bool
}

// probe is a sample route that shows whether a shift has been undone.
type probe struct {
	of     *shift
	before *form
	// bySource says that a Loc-RIB went to another peer's route.
	gone, bySource, undone bool
}

// probesPerLine bounds the probes of one shift, and maxProbes those of all shifts.
const (
	probesPerLine = 128
	maxProbes     = 8 * probesPerLine
)

func (p *probe) check(c *change) {
	now, first := c.formAfter(), &p.of.first
	var undone bool
	switch {
	case p.before == nil || now == nil:
		undone = p.before == nil && now == nil
	case p.bySource:
		undone = now.source == p.before.source
	case p.gone:
		undone = true
	case first.field != nil:
		undone = first.field.Text(&now.Route) == first.field.Text(&p.before.Route)
	default:
		undone = first.link.isIn(now.path)
	}
	if undone == p.undone {
		return
	}
	step := -1
	if p.undone, p.of.affair.dirty = undone, true; undone {
		step, p.of.undoneAt = 1, c.At
	}
	if p.of.undone += step; p.gone {
		p.of.away -= step
	}
	l := c.line
	if c.At > l.healedAt+burstTime {
		l.healed = 0
	}
	l.healed, l.healedAt = max(0, l.healed+step), c.At
}

// isHealing reports whether the line's changes since it was last asked, which are in the order of time, undo an incident.
func (l *line) isHealing(list []*shifted) bool {
	healed := l.healed
	l.healed = 0
	return len(list) > 0 && healed > min(len(l.probes), probesPerLine)/25 && l.healedAt >= list[len(list)/4].last
}

// report adds a finding to its incident. It returns false if it is too small for one of its own.
func (d *Detector) report(f *finding) bool {
	start := f.routes[0].last
	a := d.sameShift(f)
	if a == nil && !f.large {
		return false
	}
	if a == nil {
		// One that has long been open is not taken for the same cause, nor is another change of policy.
		if old := d.byKey[string(f.kind)+" "+f.key]; old != nil && (old.calm == 0 || isOtherPolicy(old, f)) {
			delete(d.byKey, old.Key)
		}
		a = d.affairOf(f.kind, f.key, start)
	}
	s, _ := a.story.(*shift)
	if s == nil || a.calm != 0 || s.relapsed {
		s = &shift{affair: a, first: *f, counts: map[*neighbour]int{}, sample: map[uint64]bool{}, thinned: f.line.burst.thinned}
		s.first.routes, a.story = nil, s
		for _, r := range f.routes {
			s.sample[r.dest] = true
		}
		a.Peer, a.Cause, a.ASNs = f.from.Peer, f.cause, f.asns
	}
	a.resume()
	s.last, s.fed, f.line.fed = max(s.last, f.routes[len(f.routes)-1].last), d.now, d.now
	s.first.rough = s.first.rough || f.rough
	s.addProbes(f)
	for _, r := range f.routes[:min(len(f.routes), maxEvidence)] {
		a.addEvidence(f.line, r.last, r.key, r.before, r.after)
	}
	if f.from.external || f.from == s.first.from || !s.first.from.external && f.kind == a.Kind { // The others are echoes.
		s.counts[f.from] += f.count
		a.Started = min(a.Started, start)
		a.addRouter(f.from.Router)
		d.reckonFinding(a, f)
	}
	if f.kind == event.KindRouteLoss && f.cause == causeWithdrawn && f.line == s.first.line && f.line.known {
		a.Goal = &goal{subject: f.line.subject, RIB: f.line.RIB, Family: f.line.Family, Usual: f.line.usual, Size: f.line.size}
	}
	return true
}

// sameShift returns the incident that is under way and has the finding's cause, or nil.
func (d *Detector) sameShift(f *finding) *affair {
	for _, a := range d.affairs {
		s, isShift := a.story.(*shift)
		if !isShift || a.void || a.calm != 0 || d.now > s.fed+burstTime {
			continue
		}
		switch sameKind := a.Kind == f.kind; {
		case sameKind && isOtherPolicy(a, f) && f.line.RIB == s.first.line.RIB && s.counts[f.from] == 0 && f.routes[0].last > s.last+settleTime:
		case sameKind && a.Key == string(f.kind)+" "+f.key && (f.large || s.counts[f.from] > 0),
			sameKind && !f.large && s.counts[f.from] > 0:
			return a
		// Two external peers that change the same routes in different ways have a reason each.
		case f.from.external && s.first.from.external && f.line.RIB != event.LocRIB && s.first.line.RIB != event.LocRIB &&
			(!sameKind || f.kind != event.KindRouteLoss && f.detail != s.first.detail):
		case d.now <= s.fed+echoTime+d.spreadTime() && s.overlaps(f):
			return a
		}
	}
	return nil
}

// isOtherPolicy tells apart the changes of one router's policy, which all have the same key.
func isOtherPolicy(a *affair, f *finding) bool {
	s, isShift := a.story.(*shift)
	return isShift && f.kind == event.KindPolicyChange && (f.cause != s.first.cause || f.detail != s.first.detail)
}

func (s *shift) overlaps(f *finding) bool {
	var sampled, shared int
	for _, r := range f.routes {
		if isSampled(r.dest, s.thinned) {
			if sampled++; s.sample[r.dest] {
				shared++
			}
		}
	}
	return shared > sampled/2
}

func (s *shift) addProbes(f *finding) {
	for i := 0; i < len(f.routes) && len(f.line.probes) < maxProbes; i += 1 + len(f.routes)/probesPerLine {
		r := f.routes[i]
		if old := f.line.probes[r.id]; old != nil && old.of.affair != s.affair && old.of.affair.calm == 0 || old != nil && old.of == s {
			continue
		}
		put(&f.line.probes, r.id, &probe{of: s, before: r.before, gone: r.after == nil, bySource: r.switched()})
		if s.probes++; r.after == nil {
			s.withdrawn, s.away = s.withdrawn+1, s.away+1
		}
	}
}

// How long routes must stay gone or added to count as usual. It is longer if prefixes were lost.
const (
	usualTime     = hour
	usualLostTime = 24 * hour
)

func (d *Detector) usualAfter(a *affair) event.Time {
	switch s, _ := a.story.(*shift); {
	case s != nil && a.Kind == event.KindRouteLoss && s.away <= s.withdrawn/5 && !s.stillLacks(d):
		return d.window
	case a.hasLost() && a.Kind == event.KindRouteLoss:
		return usualLostTime
	case a.Kind == event.KindRouteFlood || a.Cause == causeWithdrawn:
		return usualTime
	}
	return d.window
}

// stillLacks reports whether a large part of a table that lost prefixes has not come back. Too few probes may be in it to show that.
func (s *shift) stillLacks(d *Detector) bool {
	g := s.affair.Goal
	l := d.lineOfGoal(g)
	if l == nil || !s.affair.hasLost() {
		return false
	}
	before := min(g.Usual, g.Size+s.counts[s.first.from]) // An earlier loss may have left it below its usual size.
	return before-l.size >= d.least(l, before)
}

const nowUsual = " It has stayed so, and now counts as usual."

func (s *shift) tell(d *Detector, a *affair) {
	f, total := &s.first, 0
	for _, count := range s.counts {
		total += count
	}
	a.Routes = uint64(total)
	a.Summary = sentence(fmt.Sprintf(f.words, d.peerName(f.from.party), roughly(s.counts[f.from], f.rough, "route", "routes"), when(a))) + f.detail
	if others := len(s.counts) - 1; others > 0 {
		a.Summary += " " + counted(others, "more session", "more sessions") + " saw the same."
	}
	a.Summary += d.impactText(a)
	if a.Severity = d.severityOfLoss(a); f.announced && !a.hasLost() {
		a.Severity = event.SeverityInfo
	}
	if a.wake = s.last + d.usualAfter(a); d.now > s.fed+burstTime {
		s.sample = nil
	} else {
		a.wake = min(a.wake, s.fed+burstTime+second)
	}
	lacks := s.stillLacks(d)
	if lacks {
		a.wake = min(a.wake, d.now+second)
	}
	// The usual churn keeps a few probes from ever changing back.
	switch {
	case s.probes > 0 && s.undone >= s.probes*4/5 && !lacks || a.calm > s.last && s.undone > s.probes/2:
		if s.undoneAt < a.calm+settleTime && a.State != event.IncidentResolved { // The rest are following.
			a.calm = 0
		}
		a.end(max(s.undoneAt, s.last+1))
		a.Summary += " Back as before since " + clock(a.calm) + "."
	case a.calm > s.last && d.outages[f.from.subject] != nil && d.outages[f.from.subject].calm == 0:
		// A Loc-RIB does not say that the routes went with their peer this time.
		a.Summary, a.last = a.Summary+" Back as before since "+clock(a.calm)+".", true
	case a.calm > s.last:
		a.resume()
		s.last, s.fed, s.relapsed, a.wake = d.routeTime(), d.now, true, d.now
	case d.now >= s.last+d.usualAfter(a) && d.now > s.fed+settleTime:
		a.end(s.last)
		a.Summary, a.last, a.wake = a.Summary+nowUsual, true, 0
		f.line.usual = cmp.Or(f.line.size, f.line.usual)
	}
}

// shiftsOf returns the incidents that have probes in a line.
func shiftsOf(l *line, wanted func(*probe) bool) (list []*affair) {
	for _, p := range l.probes {
		if a := p.of.affair; !a.void && a.story == p.of && wanted(p) && !slices.Contains(list, a) {
			list = append(list, a)
		}
	}
	return list
}
