package incidents

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"bmpcollector/event"
)

const (
	// A route flaps at flapScore, with no pause of burstTime. A change scores 1, and a withdrawal 2.
	flapScore = 12
	// leastFlappers is how many prefixes of one origin must flap in a feed from the Internet.
	leastFlappers = 20
	maxFlappers   = 100_000
)

func (b *burst) countFlap(s *shifted, c *change) {
	if s.changes, s.score = s.changes+1, s.score+1; !c.has {
		s.score++
	} else if path := s.after.path; len(path) > 0 {
		s.origin = path[len(path)-1]
	}
	if s.score >= flapScore {
		put(&b.flappers, s.id, s)
		b.flapped = true
	}
}

// findFlapping gives each route that flaps to the incident that has its prefix, its peer or its origin.
func (d *Detector) findFlapping(l *line) {
	b := &l.burst
	if !b.flapped {
		return
	}
	b.flapped = false
	var loose []*shifted
	for _, s := range slices.SortedFunc(maps.Values(b.flappers), func(x, y *shifted) int { return cmp.Compare(x.id, y.id) }) {
		if a := d.flapOwners[s.dest]; d.isEcho(l, s.dest, s.rank, s.last) || s.cause != nil && s.cause.muted {
			d.dropShifted(l, s.id)
		} else if a != nil && !a.void {
			d.addFlapper(a, l, s)
		} else {
			loose = append(loose, s)
		}
	}
	byOrigin := map[uint32]int{}
	for _, s := range loose {
		byOrigin[s.origin] += 1 << b.thinned
	}
	isFeed := l.size >= feedSize || l.partial && d.options.RIB.Stats().Routes >= feedSize/10
	for _, s := range loose {
		byPeer, ofOrigin := cmp.Or(s.cause, l.neighbour).String(), fmt.Sprint("AS", s.origin)
		switch {
		case !isFeed || len(loose)<<b.thinned >= d.least(l, l.size/10):
			d.addFlapper(d.affairOf(event.KindFlapping, byPeer, s.began), l, s)
		case byOrigin[s.origin] >= leastFlappers || d.watch.Find(s.key.Prefix) != nil || d.byKey[string(event.KindFlapping)+" "+ofOrigin] != nil:
			d.addFlapper(d.affairOf(event.KindFlapping, ofOrigin, s.began), l, s)
		}
	}
}

// flapping is the story of prefixes that keep changing.
type flapping struct {
	from  *neighbour
	first event.RouteKey
	// origin is 0 if they have several.
	origin uint32
	// prefixes counts them, with each sample for as many as it stands for.
	prefixes     int
	rough, grave bool
	// It is over if nothing changes for patience after last.
	last, patience event.Time
}

func (d *Detector) addFlapper(a *affair, l *line, s *shifted) {
	f, _ := a.story.(*flapping)
	if f == nil {
		f = &flapping{from: cmp.Or(s.cause, l.neighbour), first: s.key, origin: s.origin}
		a.story, a.due = f, d.now+second
	}
	if d.flapOwners[s.dest] != a && len(d.flapOwners) < maxFlappers {
		d.flapOwners[s.dest], f.prefixes, f.rough = a, f.prefixes+1<<l.burst.thinned, f.rough || l.burst.thinned > 0
		if s.origin != f.origin {
			f.origin = 0
		}
		f.grave = f.grave || f.prefixes >= d.least(l, l.peak) || d.watch.Find(s.key.Prefix) != nil
		a.addEvidence(l, s.last, s.key, s.before, s.after)
		// What seemed to be a loss and a return, again and again, was this.
		if p := l.probes[s.id]; p != nil && f.grave && p.of.affair.story == p.of && p.of.affair.Started >= s.began-settleTime && !p.of.affair.void {
			d.absorb(a, p.of.affair)
		}
	}
	if s.last > f.last {
		f.last, a.Flaps = s.last, max(a.Flaps, uint32(s.changes/2))
		f.patience = max(f.patience, min(burstTime, max(2*calmTime, 4*(s.last-s.began)/event.Time(s.changes))))
		a.resume()
	}
	if l.external || s.cause != nil || len(a.Routers) == 0 {
		a.addRouter(l.Router)
	}
	if a.told == nil {
		a.Started = min(a.Started, s.began)
	}
}

func (f *flapping) tell(d *Detector, a *affair) {
	a.Peer, a.Routes, a.ASNs, a.Prefix, a.Severity = f.from.Peer, uint64(f.prefixes), nil, f.first.Prefix, event.SeverityInfo
	what := keyText(f.first)
	if f.prefixes > 1 {
		what, a.Prefix = roughly(f.prefixes, f.rough, "prefix", "prefixes")+" such as "+what, noPrefix
	}
	if f.origin != 0 {
		what, a.ASNs = what+" from "+d.asName(f.origin), []uint32{f.origin}
	}
	if f.grave {
		a.Severity = event.SeverityWarning
	}
	a.Summary = sentence(fmt.Sprintf("%s kept changing from %s UTC on, as seen from %s.", what, clock(a.Started), d.peerName(f.from.party)))
	if a.wake = d.now + second; d.routeTime() >= f.last+f.patience {
		a.end(f.last)
		a.Summary, a.wake = a.Summary+" Steady since "+clock(a.calm)+".", 0
	}
}
