package roster

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// View is one RIB view of one address family.
type View struct {
	RIB    event.RIB
	Family bgpparse.Family
}

// Line is the routes of one peer in one view, whichever session brings them.
type Line struct {
	View
	Peer *Peer
	// Shown is the copy that counts, or nil while the line is not seen. Since is when that last changed.
	Shown *Table
	Since event.Time
}

// Table is one session's copy of a line. It exists from its first route or End-of-RIB.
type Table struct {
	View
	Report *Report
	// Begun is when it came to exist. Completed is the time of its first End-of-RIB, or 0.
	Begun, Completed event.Time
	// Arriving says that the peer is up and its dump has not ended. EndOfRIB says that
	// one has come since the peer came up.
	Arriving, EndOfRIB bool

	// announced counts the routes of the dump so far, of which earlier came before the time
	// since. mark is when the dump last showed that it is going on.
	announced, earlier uint64
	since, mark        event.Time
}

// dumps follows the tables of a session that are arriving.
type dumps struct {
	arriving []*Table
	// busy is the latest time at which one of them grew quickly.
	busy event.Time
	// settled says that the session has sent all the tables that it began with.
	settled bool
}

// Some routers send no End-of-RIB. Their dump has ended when, for quietTime, it has
// brought no more than churn does: minBurst routes, or a hundredth of its size.
const (
	quietTime = 30 * second
	minBurst  = 100
)

// maxTables bounds a peer's tables in a bounded roster, since a router can invent families without end.
const maxTables = 128

// copies yields the line's tables in the open sessions.
func (l *Line) copies(yield func(*Table) bool) {
	for _, p := range l.Peer.Reports {
		if t := p.table(l.View); t != nil && !yield(t) {
			return
		}
	}
}

// Shown reports whether t is the copy that counts.
func (t *Table) Shown() bool {
	return slices.ContainsFunc(t.Report.Of.Lines, func(l *Line) bool { return l.Shown == t })
}

func (p *Peer) lineOf(view View) *Line {
	for _, l := range p.Lines {
		if l.View == view {
			return l
		}
	}
	p.Lines = append(p.Lines, &Line{View: view, Peer: p})
	return p.Lines[len(p.Lines)-1]
}

func (p *Report) table(view View) *Table {
	for _, t := range p.Tables {
		if t.Family == view.Family && t.RIB == view.RIB {
			return t
		}
	}
	return nil
}

// tableOf returns nil if there is no room for the table.
func (r *Roster) tableOf(p *Report, view View, at event.Time) *Table {
	t := p.table(view)
	if t == nil && (!r.options.Bounded || len(p.Tables) < maxTables) {
		t = &Table{View: view, Report: p, Begun: at}
		if p.Tables = append(p.Tables, t); p.Up {
			r.beginDump(t, at)
		}
		r.elect(p.Of.lineOf(t.View))
	}
	return t
}

// Route takes routes of one message, of which the first is its event idx and so many
// are announcements. It returns the table that they change. That is nil if there is no
// room for it, or if they are announcements that belong before the last Peer Down.
func (r *Roster) Route(s *Session, v *event.Envelope, idx uint32, view View, announced uint64) *Table {
	if v.Received != s.active || s.Out {
		r.hear(s, v.Received, true)
	}
	s.noteLate(v)
	p := s.last
	if p == nil || *v.Peer != s.lastSeen {
		if p = r.reportOf(s, v, mention{}); p == nil {
			return nil
		}
	}
	// Withdrawals may trail a Peer Down, and prove nothing.
	if announced > 0 && !r.markUp(p, v, idx) {
		return nil
	}
	t := r.tableOf(p, view, v.Received)
	if t != nil && t.Arriving {
		// Churn must not add up to a burst, or many tables would keep each other arriving for ever.
		if v.Received >= t.since+quietTime {
			t.earlier, t.since = t.announced, v.Received
		}
		if t.announced += announced; t.announced-t.earlier > max(minBurst, t.announced/100) {
			t.earlier, t.since, t.mark, s.busy = t.announced, v.Received, v.Received, v.Received
		}
	}
	return t
}

// Count is Route for a caller that only counts routes. It adds them to their report's sums.
func (r *Roster) Count(s *Session, v *event.Envelope, view View, announced, withdrawn uint64) {
	r.Route(s, v, 0, view, announced)
	if p := s.last; p != nil && *v.Peer == s.lastSeen {
		p.Announced, p.Withdrawn = p.Announced+announced, p.Withdrawn+withdrawn
		p.Rate.Add(v.Received, announced+withdrawn)
	}
}

func (r *Roster) endOfRIB(s *Session, e *event.Event, end *event.EndOfRIB) {
	p := r.reportOf(s, e.Envelope, mention{})
	if p == nil {
		return
	}
	t := r.tableOf(p, View(*end), e.Received)
	if t == nil {
		return
	}
	if t.EndOfRIB = p.Up; t.Arriving {
		r.endDump(t)
	}
	if t.Completed == 0 {
		t.Completed = max(e.Received, 1)
		r.elect(p.Of.lineOf(t.View))
	}
}

func (r *Roster) beginDump(t *Table, at event.Time) {
	s := t.Report.Session
	t.Arriving, t.announced, t.earlier, t.since, t.mark = true, 0, 0, at, at
	s.arriving = append(s.arriving, t)
}

// QuietAt returns when the dump of a table that is arriving ends, if no more of it comes.
func (t *Table) QuietAt() event.Time { return max(t.mark, t.Report.Session.busy) + quietTime }

func (r *Roster) endDump(t *Table) {
	t.Arriving = false
	r.notify(Notice{Kind: TableArrival, To: t})
}

// endDumps waits for all of a session's dumps, since a router may make one table wait
// while it sends another.
func (r *Roster) endDumps(s *Session) {
	now := r.clock(s)
	s.arriving = slices.DeleteFunc(s.arriving, func(t *Table) bool {
		if t.Arriving && now >= t.QuietAt() {
			r.endDump(t)
		}
		return !t.Arriving
	})
	if !s.settled && !s.Out && now >= max(s.Started+Grace, s.busy+quietTime) {
		s.settled = true
		for _, p := range s.Reports {
			r.dropSpareLines(p.Of)
		}
	}
}

// dropSpareLines forgets the lines of which no open session has a copy.
func (r *Roster) dropSpareLines(p *Peer) {
	p.Lines = slices.DeleteFunc(p.Lines, func(l *Line) bool {
		for range l.copies {
			return false
		}
		r.elect(l)
		r.notify(Notice{Kind: LineDropped, Line: l})
		return true
	})
}
