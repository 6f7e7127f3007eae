package roster

import (
	"cmp"
	"slices"

	"bmpcollector/event"
)

// Of the tables that several sessions have for one line, one is shown. A table that
// keeps up stays shown, so that each change is reported once.
const (
	// A dead connection can leave this much to read in its socket. A session that
	// goes on for longer beside its successor is not replaced by it.
	drainTime = 10 * second
	// TCP keepalives close a dead connection within this time.
	keepAliveTime = 60 * second
	// A session or a collector that has missed what another reported loses to it
	// after takeoverTime. After silenceTime such a collector's session counts for nothing.
	takeoverTime = 20 * second
	silenceTime  = 300 * second
)

// collector is a source of sessions.
type collector struct {
	sessions int
	// heard is the time of its latest event.
	heard event.Time
	// silent says that it has not been heard for silenceTime.
	silent bool
	// lagging is what heard was when the collector fell behind. It is 0 for one that is current.
	lagging event.Time
}

// Standing says whether a session counts.
type Standing struct {
	// Out says that the session was replaced, or that its collector has gone. Lost is
	// then the time from which it does not count.
	Out  bool
	Lost event.Time
	// InDoubt says that it is out only because of sessions that have ended since. It
	// counts again if it speaks, or stays open for keepAliveTime.
	InDoubt bool
	lagging event.Time
}

// Successors returns the later sessions that replace s. One that has ended stops doing so
// if s stays open for a minute longer.
func (s *Session) Successors() []*Session { return s.successors }

func compareAge(a, b *Session) int {
	return cmp.Or(cmp.Compare(a.Started, b.Started), cmp.Compare(a.ID, b.ID))
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

// compareLiveness prefers a collector that is current, and else the one heard later.
func compareLiveness(a, b *Session) int {
	return cmp.Or(compareBool(a.lagging == 0, b.lagging == 0), cmp.Compare(a.lagging, b.lagging))
}

// seasoning returns the time by which a session must have begun to take over from a
// complete table without an End-of-RIB of its own. FRR sends none for a peer that came
// up after it connected. The result is 0 unless the collector of such a table lags.
func (l *Line) seasoning() (by event.Time) {
	for t := range l.copies {
		if s := t.Report.Session; t.Completed != 0 && s.lagging != 0 {
			by = max(by, t.Completed, s.lagging-silenceTime)
		}
	}
	return by
}

func (t *Table) whole(seasoning event.Time) bool {
	s := t.Report.Session
	return t.Completed != 0 || s.lagging == 0 && s.Started <= seasoning
}

// beats prefers a table that is whole. Of two that have had an End-of-RIB, the one heard
// from last is the more current. Of two that have not, the older has more routes.
func (t *Table) beats(other *Table, seasoning event.Time) bool {
	a, b := t.Report.Session, other.Report.Session
	order := cmp.Compare(a.Heard, b.Heard)
	if t.Completed == 0 {
		order = cmp.Compare(b.Started, a.Started)
	}
	return cmp.Or(compareBool(t.whole(seasoning), other.whole(seasoning)), compareLiveness(a, b),
		compareBool(t.Completed != 0, other.Completed != 0), order, cmp.Compare(a.ID, b.ID)) > 0
}

// best returns the table to show, or nil.
func (r *Roster) best(l *Line) (winner *Table) {
	var holder *Table
	seasoned := l.seasoning()
	for t := range l.copies {
		if t.Report.Session.Out {
			continue
		}
		if winner == nil || t.beats(winner, seasoned) {
			winner = t
		}
		if t == l.Shown {
			holder = t
		}
	}
	if holder != nil && holder.Completed != 0 && max(winner.Report.Session.Heard, r.advanced)-holder.Report.Session.Heard <= takeoverTime {
		return holder
	}
	return winner
}

func (r *Roster) elect(l *Line) {
	if from, to := l.Shown, r.best(l); from != to {
		l.Shown, l.Since = to, r.now
		r.notify(Notice{Kind: LineShown, Line: l, From: from, To: to})
	}
}

// electAll chooses anew for each line of which p has a table.
func (r *Roster) electAll(p *Report) {
	for _, t := range p.Tables {
		r.elect(p.Of.lineOf(t.View))
	}
}

// updateStanding reports whether the session's standing has changed.
func (r *Roster) updateStanding(s *Session) bool {
	c := s.collector
	next := Standing{lagging: c.lagging}
	s.successors = slices.DeleteFunc(s.successors, func(rival *Session) bool {
		return s.active > rival.Started+drainTime || rival.Ended != 0 && (s.Heard > rival.Ended || r.clock(s) >= rival.Ended+keepAliveTime)
	})
	for i, rival := range s.successors {
		next.Out, next.Lost = true, min(cmp.Or(next.Lost, rival.Started), rival.Started)
		if next.InDoubt = (i == 0 || next.InDoubt) && rival.Ended != 0; rival.Ended != 0 {
			s.Router.wake(rival.Ended + keepAliveTime)
		}
	}
	// Silence alone proves nothing, since a collector's routers may all be quiet.
	if c.silent && s.Router.heard-c.heard > takeoverTime {
		next.Out, next.Lost, next.InDoubt = true, cmp.Or(next.Lost, c.heard), false
	}
	changed := next != s.Standing
	s.Standing = next
	return changed
}

// review brings all standings up to date before any election, so that no table
// is shown for a moment only.
func (r *Roster) review(router *Router) {
	changed := false
	for _, s := range router.Sessions {
		changed = r.updateStanding(s) || changed
	}
	if !changed && (len(router.Sessions) < 2 || router.reviewed == max(router.heard, r.advanced)) {
		return
	}
	router.reviewed = max(router.heard, r.advanced)
	r.refreshRouter(router)
	for _, p := range router.Peers {
		if changed || len(p.Reports) > 1 {
			for _, l := range p.Lines {
				r.elect(l)
			}
			r.refresh(p)
		}
	}
}

func (r *Roster) reviewAll() {
	for _, router := range r.routers {
		r.review(router)
	}
}

// compareCollectors reports whether one has fallen behind, fallen silent or come back.
func (r *Roster) compareCollectors() (changed bool) {
	for _, c := range r.collectors {
		r.latest = max(r.latest, c.heard)
	}
	for _, c := range r.collectors {
		unheard, lagging := max(r.latest, r.advanced)-c.heard, event.Time(0)
		// Collectors of a quiet network fall silent together, within a second.
		if unheard > takeoverTime && r.latest-c.heard > second {
			lagging = cmp.Or(c.lagging, c.heard)
		}
		if silent := lagging != 0 && unheard > silenceTime; silent != c.silent || lagging != c.lagging {
			c.silent, c.lagging, changed = silent, lagging, true
		}
	}
	return changed
}
