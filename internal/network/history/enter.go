package history

import (
	"cmp"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// enter takes the batch's marks into the catalog, and gives each change its table and its
// final time.
func (w *writer) enter(b *batch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.Generations) == 0 {
		w.begin(b)
	}
	if b.resumed != 0 {
		w.interrupt(NotRecorded)
		w.floor, w.began = max(b.resumed, w.Alive+2), w.Alive
		w.options.Log.Info("the history is recording again")
	}
	w.changed = map[uint32]*table{}
	targets, done := make([]target, len(b.lines)), 0
	for i, m := range b.marks {
		w.enterChanges(b, b.changes[done:m.before], targets, i)
		w.enterMark(m.mark)
		done = m.before
	}
	w.enterChanges(b, b.changes[done:], targets, len(b.marks))
	for _, m := range b.sights {
		m.At = max(m.At, w.floor)
		w.add(m)
	}
	w.Alive = max(w.Alive, b.now)
	w.tidy()
}

// target is where the changes of a line go, as of so many marks. The next may give it another table.
type target struct {
	*table
	clock *event.Time
	marks int
}

func (w *writer) enterChanges(b *batch, changes []change, targets []target, marks int) {
	for i := range changes {
		c := &changes[i]
		to := &targets[c.line]
		if to.table == nil || to.marks != marks {
			m := lineMark(b.lines[c.line], c.at, arriving)
			if !w.last(m.name()).State.hasRoutes() {
				w.enterMark(m)
			}
			*to = target{w.tables[w.last(m.name()).Table], w.clockOf(m.RouterKey), marks}
			w.changed[to.id] = to.table
		}
		c.line, c.at, c.compare = to.id, w.advance(to.clock, c.at), to.redump != nil && to.redump.end == 0
	}
}

func count(is bool) int64 {
	if is {
		return 1
	}
	return 0
}

// begin opens the first generation, at the first thing that the batch knows of.
func (w *writer) begin(b *batch) {
	start := b.now
	for _, m := range b.marks {
		start = min(start, m.At)
	}
	for _, m := range b.sights {
		start = min(start, cmp.Or(m.At, start))
	}
	for i := range b.changes {
		start = min(start, b.changes[i].at)
	}
	w.Generations, w.floor = []generation{{ID: 1, Start: max(start, 1)}}, max(start, 1)
}

func (w *writer) clockOf(router string) *event.Time {
	if w.clocks[router] == nil {
		w.clocks[router] = new(event.Time)
	}
	return w.clocks[router]
}

// advance returns the time to store. It never goes back for one router, even if the machine's clock does.
func (w *writer) advance(clock *event.Time, at event.Time) event.Time {
	*clock = max(*clock, at, w.floor)
	w.Alive = max(w.Alive, *clock)
	return *clock
}

// enterMark gives a line a new state.
func (w *writer) enterMark(m mark) {
	m.At = w.advance(w.clockOf(m.RouterKey), m.At)
	switch last := w.last(m.name()); {
	case last.State.hasRoutes():
		m.Table, m.Anew = last.Table, m.State == arriving
	case last.Table != 0 && !m.State.hasRoutes():
		m.Table = last.Table
	case m.State.seen() || m.State == omitted:
		w.Tables++
		m.Table = w.Tables
	default: // There is nothing to lose sight of.
		return
	}
	w.add(m)
	if t := w.tables[m.Table]; m.State == whole && t.redump != nil && t.redump.end == 0 {
		t.redump.end, w.changed[t.id] = m.At, t
	}
}

// tidy forgets what an earlier run has left, and what the live RIB therefore never will.
func (w *writer) tidy() {
	if w.Alive < w.tidied+10*second {
		return
	}
	w.tidied = w.Alive
	busy := map[string]bool{}
	for n := range w.marks {
		busy[n.router] = busy[n.router] || w.last(n).State == arriving
	}
	w.feed.mu.Lock()
	defer w.feed.mu.Unlock()
	for n := range w.marks {
		m, router := w.last(n), w.last(name{router: n.router})
		if m.At > w.began+1 || m.State == forgotten || w.feed.sights[n] != nil {
			continue
		}
		isBack := router.At > w.began+1 && router.State != forgotten && router.Reason != roster.Disconnected
		if w.options.ForgetAfter > 0 && w.Alive > m.At+span(w.options.ForgetAfter) ||
			isBack && w.Alive > router.At+roster.Grace && !busy[n.router] && m.State != down && (m.Table != 0 || m.Reason != "") {
			w.add(m.then(w.Alive, forgotten, ""))
		}
	}
}
