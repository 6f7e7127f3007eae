package rib

import (
	"container/list"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// line follows one line of the roster from table to table. Its routes as last known are
// those of the table shown, and those that are unseen. No key is in two of these tables:
// as a new dump brings a route, the unseen one leaves.
type line struct {
	name   *Line
	state  State
	shown  *table
	unseen []*table
	// gap says that the table shown has yet to be compared in full with what was seen before.
	gap bool
	// queued is the line's place in RIB.unseen, while it has unseen tables.
	queued *list.Element
}

// handOver shows one table in place of another. Either may be nil.
func (r *RIB) handOver(n *roster.Notice) {
	from, to := r.tableOf(n.From), r.tableOf(n.To)
	// A table stays in force when its session only turns out to be another router's.
	hidden, revealed := from, to
	if from != nil && n.From.Shown() {
		hidden = nil
	} else if from != nil {
		from.shown = false
	}
	if to != nil && to.shown {
		revealed = nil
	} else if to != nil {
		to.shown = true
	}
	r.reportDifference(hidden, revealed)

	l := r.lines[n.Line]
	if l == nil {
		l = new(line)
		r.lines[n.Line] = l
	}
	if l.shown = to; from != nil {
		if l.gap = true; from.line == l {
			from.line = nil
		}
		r.keepUnseen(l, from)
	}
	if to == nil {
		r.setState(l, Unseen, n.At)
		return
	}
	if l.state == Arriving && to.copy.Arriving && to.Session != l.name.Session {
		l.state = 0 // Another dump begins, which is reported as the first was.
	}
	to.line, l.name = l, &Line{n.Line.Peer.Router.Key(), to.Table}
	r.takeIn(l, n.At)
}

// keepUnseen keeps the routes of a table that a line no longer shows. They are copied if
// its session is still open, since that may count again.
func (r *RIB) keepUnseen(l *line, t *table) {
	if r.options.KeepUnseen == 0 && r.options.OnChanges == nil || t.routes == 0 {
		return
	}
	kept := t
	if t.copy.Report.Session.Ended != 0 {
		t.peer.tables = slices.DeleteFunc(t.peer.tables, func(other *table) bool { return other == t })
		r.stats.Routes, r.stats.Unseen = r.stats.Routes-t.routes, r.stats.Unseen+t.routes
		t.peer, t.copy = nil, nil
	} else {
		kept = r.addTable(t.Table, t.started)
		for k, e := range r.each(t) {
			r.store.retain(e.record)
			r.swap(kept, k, e)
		}
	}
	if l.unseen = append(l.unseen, kept); l.queued == nil {
		l.queued = r.unseen.PushBack(l)
	}
}

// takeIn reports the routes that a table has when its line begins to show it.
func (r *RIB) takeIn(l *line, at event.Time) {
	t := l.shown
	if t.peer.omitted {
		r.emptyLine(l, nil, Omitted, at)
		return
	}
	// A table that is whole already takes over with no time of doubt in between.
	if l.state != Whole || t.copy.Arriving {
		r.setState(l, Arriving, at)
	}
	if r.options.OnChanges != nil || len(l.unseen) > 0 {
		for k, e := range r.each(t) {
			r.confirm(l, k, version{t, e}, at)
		}
	}
	r.noteArrival(l, at)
}

// confirm compares the first word on a route in the table shown with what was last seen of it.
func (r *RIB) confirm(l *line, k key, after version, at event.Time) {
	var before version
	for i, t := range l.unseen {
		if before = (version{t, r.swap(t, k, entry{})}); before.record == 0 {
			continue
		}
		if t.drained++; t.routes == 0 { // Or a router that keeps losing its connection would make the list grow.
			l.unseen = slices.Delete(l.unseen, i, i+1)
			r.detach(t)
			r.dequeue(l)
		}
		break
	}
	cause := Update
	if l.gap {
		cause = Gap
	}
	r.emit(l, k, before, after, at, cause)
	r.spend(before.entry)
}

// noteArrival follows the start or the end of a dump. What that has not brought is gone.
func (r *RIB) noteArrival(l *line, at event.Time) {
	switch t := l.shown; {
	case t.peer.omitted:
	case t.copy.Arriving:
		r.setState(l, Arriving, at)
	case t.copy.Report.Up:
		r.dropUnseen(l, Gap, at)
		r.setState(l, Whole, at)
	default:
		r.emptyLine(l, nil, Down, at)
	}
}

// emptyLine takes all routes from a line, of which those in force were in the table last.
// Either may be nil.
func (r *RIB) emptyLine(l *line, last *table, state State, at event.Time) {
	if l == nil {
		return
	}
	if r.setState(l, state, at); state != Down {
		r.dropUnseen(l, 0, at)
		return
	}
	if last != nil {
		r.emitRemovals(l, last, PeerDown, at)
	}
	r.dropUnseen(l, PeerDown, at)
}

// dropUnseen reports the removal of each route, unless cause is 0.
func (r *RIB) dropUnseen(l *line, cause Cause, at event.Time) {
	for _, t := range l.unseen {
		if r.detach(t); cause != 0 {
			r.emitRemovals(l, t, cause, at)
		}
		r.release(t)
	}
	l.unseen, l.gap = nil, false
	r.dequeue(l)
}

func (r *RIB) dequeue(l *line) {
	if l.queued != nil && len(l.unseen) == 0 {
		r.unseen.Remove(l.queued)
		l.queued = nil
	}
}

func (r *RIB) emitRemovals(l *line, t *table, cause Cause, at event.Time) {
	if r.options.OnChanges != nil {
		for k, e := range r.each(t) {
			r.emit(l, k, version{t, e}, version{}, at, cause)
		}
	}
}

// giveUp forgets the unseen routes of a line. What a new dump has brought so far is reported anew.
func (r *RIB) giveUp(l *line) {
	at := r.roster.Now()
	if r.emptyLine(l, nil, Forgotten, at); l.shown != nil {
		r.takeIn(l, at)
	}
}
