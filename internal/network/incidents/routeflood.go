package incidents

import (
	"fmt"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// growth is what a line knows of its size over time.
type growth struct {
	// usual is valid if known is set. peak is the most that it has ever had.
	usual, peak int
	known       bool
	// overAt is when it last grew past its usual size, and shrunkAt when it last lost a route.
	overAt, shrunkAt event.Time
	// grewAt is when it was last found to have grown by a large part.
	grewAt event.Time
	flood  *affair
}

func (d *Detector) resize(c *change) {
	l := c.line
	if !c.has {
		l.size, l.shrunkAt = l.size-1, c.At
		return
	}
	if l.usual == 0 && l.size == 0 { // Some routers send the End-of-RIB before they have any route to send.
		l.known = false
	}
	if l.isLearning() {
		d.activate(l)
	}
	l.size++
	l.peak, d.largest = max(l.peak, l.size), max(d.largest, l.size)
	if over := l.size - l.leaked - l.usual - l.usual/100; l.known && over > 0 {
		if d.activate(l); over == 1 {
			l.overAt = c.At
		}
	}
}

func (l *line) isLearning() bool { return !l.known && !l.partial && l.state == rib.Whole }

// learnUsual takes the size of a line that has filled after its dump, once it is quiet. It reports whether it must wait for that.
func (d *Detector) learnUsual(l *line) bool {
	if l.isLearning() && d.routeTime() >= l.changedAt+settleTime {
		l.usual, l.known = l.size-l.leaked, true
	}
	return l.isLearning()
}

// isFlood reports whether so many more routes than usual are far more. That is half as many
// again or, of a feed from the Internet, a large part.
func (d *Detector) isFlood(l *line, extra, usual int) bool {
	least := d.least(l, usual)
	return extra >= least && (extra >= usual/2 || extra >= 2*feedSize)
}

func (l *line) isFlooded() bool { return l.flood != nil && !l.flood.void && l.flood.calm == 0 }

// followGrowth lets the usual size follow the real one while nothing much happens. It takes some
// hours to go down, so that routes which come back are no flood.
func (d *Detector) followGrowth(l *line) {
	const sweepsToShrink = 2000
	size := l.size - l.leaked
	switch {
	case !d.isSettled(l) || l.partial || l.isFlooded() || l.burst.ripe != 0 || d.now < l.grewAt+3*sweepTime:
	case !l.known || size > l.usual:
		l.usual, l.known = size, true
	default:
		l.usual -= (l.usual - size) / sweepsToShrink
	}
}

// isSettled reports whether the line's dump is over. Without End-of-RIB, a busy router's may never seem so.
func (d *Detector) isSettled(l *line) bool {
	const longestDump = 15 * minute
	return l.state == rib.Whole || l.state == rib.Arriving && d.now >= max(l.since, l.of.connected)+longestDump
}

func (d *Detector) findFlood(l *line) {
	if !l.isWitness() || !l.known || l.muted || l.isFlooded() || !d.isFlood(l, l.size-l.leaked-l.usual, l.usual) {
		return
	}
	// Both families of a neighbour, and its sessions with other routers, flood as one.
	a := d.affairOf(event.KindRouteFlood, fmt.Sprint(l.Peer.PeerASN), max(l.overAt, l.since))
	f, _ := a.story.(*flood)
	if f == nil || a.calm != 0 {
		f = new(flood)
		a.story, a.Peer, a.ASNs, a.Cause = f, l.Peer, []uint32{l.Peer.PeerASN}, "announced"
		a.Goal = &goal{subject: l.subject, RIB: l.RIB, Family: l.Family, Usual: l.usual, Size: l.size}
	}
	f.lines, l.flood = append(f.lines, l), a
	a.resume()
	a.addRouter(l.Router)
	for _, s := range d.netChanges(l) {
		if s.before == nil {
			a.addEvidence(l, s.last, s.key, nil, s.after)
		}
	}
}

// flood is the story of external peers that have far more routes than usual.
type flood struct {
	lines []*line
	// The first line had usual routes, and has had most, since grew.
	usual, most int
	grew        event.Time
}

func (f *flood) tell(d *Detector, a *affair) {
	first, over, back := f.lines[0], false, event.Time(0)
	// The usual churn is no news.
	if first.size > f.most+f.most/100 {
		f.usual, f.most, f.grew = first.usual, first.size, first.changedAt
	}
	for _, l := range f.lines {
		over, back = over || l.size-l.leaked-l.usual >= d.least(l, l.usual)/2, max(back, l.shrunkAt)
	}
	a.Routes = uint64(max(0, f.most-f.usual))
	a.Summary = fmt.Sprintf("%s went from its usual %s to %s %s.", d.peerName(first.party), counted(f.usual, "route", "routes"), number(f.most), when(a))
	if others := len(f.lines) - 1; others > 0 {
		a.Summary += " " + counted(others, "more table", "more tables") + " of that AS grew too."
	}
	switch {
	case a.calm != 0 || !over:
		a.end(back)
		a.Summary += " The extra routes have been gone since " + clock(a.calm) + "."
	case d.now >= f.grew+usualTime:
		a.end(f.grew)
		a.Summary, a.last = a.Summary+nowUsual, true
		for _, l := range f.lines {
			l.usual = l.size - l.leaked
		}
	default:
		a.wake = d.now + second
	}
}

// findChosenFlood finds a flood of which we see only what a router has chosen, in its Loc-RIB or
// in what it tells an internal peer.
func (j *judgement) findChosenFlood() *finding {
	l := j.line
	f := j.finding(event.KindRouteFlood, j.where((*shifted).isAdded))
	if f == nil || l.isWitness() || !l.known {
		return nil
	}
	extra, usual := l.size-l.leaked-l.usual, l.usual
	if l.RIB == event.LocRIB && f.from.external {
		usual = -f.count
		for e := range j.routesOf(l) {
			if l.sourceOf(&e) == f.from {
				usual++
			}
		}
	}
	if f.large = f.large && j.isFlood(l, extra, usual); extra <= 0 {
		return nil
	}
	f.cause, f.asns, f.words = "announced", []uint32{f.from.Peer.PeerASN}, "%s brought %s more than usual %s."
	f.key = fmt.Sprint(f.from.Peer.PeerASN)
	return f
}
