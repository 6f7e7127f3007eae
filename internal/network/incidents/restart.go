package incidents

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/rib"
)

// goal is a line that went from its usual size to another. It tells a later run when that is over.
type goal struct {
	subject
	RIB    event.RIB       `json:"rib"`
	Family bgpparse.Family `json:"family"`
	Usual  int             `json:"usual"`
	Size   int             `json:"size"`
}

// takeUp goes on with the incidents of an earlier run that are open, or could still come back.
func (d *Detector) takeUp() {
	d.store.mu.Lock()
	defer d.store.mu.Unlock()
	d.expected = d.store.held
	for _, k := range d.store.all() {
		if k.State == event.IncidentResolved && d.now > k.Ended+d.window {
			continue
		}
		a := &affair{Incident: *k.Incident, memo: k.Memo, told: k.Incident, calm: k.Ended}
		a.Members, a.Absent = slices.Clone(a.Members), slices.Clone(a.Absent)
		d.affairs, d.byKey[a.Key] = append(d.affairs, a), a
		switch {
		case len(a.Members) > 0:
			d.takeUpOutage(a)
		case a.calm != 0:
		case len(a.Absent) > 0 && d.options.RIB != nil:
			d.takeUpMissing(a)
		default:
			a.story, a.dirty = awaited{}, true
		}
	}
}

// awaited is the story of an incident of an earlier run, until the routers' dumps show it again or show that it is over.
type awaited struct{}

func (awaited) tell(d *Detector, a *affair) {
	end := func(at event.Time, words string) {
		a.end(at)
		a.Summary, a.story, a.wake = a.Summary+words, nil, 0
	}
	const notFound = " It was over when the collector came back."
	a.wake = d.now + second
	switch l := d.lineOfGoal(a.Goal); {
	case d.options.RIB == nil:
		end(d.now, " It can no longer be followed, because the live RIB is off.")
	case l != nil && max(l.size-a.Goal.Usual, a.Goal.Usual-l.size) <= max(a.Goal.Size-a.Goal.Usual, a.Goal.Usual-a.Goal.Size)/5:
		end(l.changedAt, " Back as before since "+clock(l.changedAt)+".")
	case a.Kind == event.KindHijack || a.Kind == event.KindLeak || a.Kind == event.KindRPKIInvalid || a.Kind == event.KindFlapping:
		if at := d.seenAgain(a); at != 0 && d.now >= at+settleTime && len(d.outdated) == 0 && (d.roas != nil || a.Kind != event.KindRPKIInvalid) {
			end(at, notFound)
		} else if d.now >= d.began+usualLostTime {
			end(d.now, " It can no longer be followed, because its routes have not been seen for a day.")
		}
	case d.now >= a.told.Updated+d.usualAfter(a):
		end(a.told.Updated, " It was not seen to be undone, and now counts as usual.")
	case l != nil: // So that the way back is no incident.
		l.usual = a.Goal.Usual
		if a.Goal.Size > a.Goal.Usual {
			l.flood = a
		}
	}
}

// lineOfGoal returns nil unless all routes of the line are known.
func (d *Detector) lineOfGoal(g *goal) *line {
	if g == nil || d.routers[g.RouterKey] == nil || d.routers[g.RouterKey].peers[g.PeerKey] == nil {
		return nil
	}
	if l := d.routers[g.RouterKey].peers[g.PeerKey].line(roster.View{RIB: g.RIB, Family: g.Family}); l != nil && l.state == rib.Whole {
		return l
	}
	return nil
}

// seenAgain returns when the last dump of an incident's routers ended, or 0 if one is still to come.
func (d *Detector) seenAgain(a *affair) (at event.Time) {
	seen := map[string]bool{}
	for _, l := range d.lines {
		if !slices.Contains(a.Routers, l.Router) {
			continue
		}
		if l.state == rib.Unseen || l.state == rib.Arriving && !d.isSettled(l) {
			return 0
		}
		seen[l.Router], at = true, max(at, l.wholeAt, l.of.connected)
	}
	if len(seen) < len(a.Routers) {
		return 0
	}
	return at
}
