package rib

import (
	"iter"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// Peer is the state of a BGP neighbour of a router, or of one of its Loc-RIBs.
type Peer struct {
	Collector, Session, Router string
	RouterIP                   netip.Addr
	event.Peer
	// LocalASN is the router's own AS towards this peer, or 0 without a peer_up.
	LocalASN uint32
	// Up is also true for a peer that has routes though no peer_up came. Since is
	// when Up last changed, and 0 for a peer that was never up.
	Up    bool
	Since event.Time
	// LastDown is when the peer last went down, or 0. DownCause, DownError and
	// ShutdownMessage come from that event.
	LastDown                   event.Time
	DownCause                  event.Cause
	DownError, ShutdownMessage string
	// Routes counts the peer's routes in force, in all views. On Standby it counts
	// those that the session holds.
	Routes int
	// Omitted says that the peer's routes were given up at the limit. That lasts
	// until it goes down, since only then will it send them all again.
	Omitted bool
	// OmittedSince is when that happened.
	OmittedSince event.Time
	// Suspect says that events of the session were lost, so the routes may be wrong.
	Suspect bool
	// Standby says that another session speaks for this peer of this router.
	Standby bool
}

// Peers lists the peers of all sessions that have not ended, in no order. Without
// those on Standby, it has each peer of each router once.
func (r *RIB) Peers() (list []Peer) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for router := range r.roster.Routers() {
		for _, of := range router.Peers {
			speaker := of.Speaker()
			for _, report := range of.Reports {
				list = append(list, r.describe(report, report != speaker || report.Session.Out))
			}
		}
	}
	return list
}

func (r *RIB) describe(report *roster.Report, standby bool) Peer {
	s, status := report.Session, report.Status()
	down := &status.LastDown
	p := Peer{
		Collector: s.Collector, Session: s.ID, Router: s.Name, RouterIP: s.IP, Peer: report.Peer, LocalASN: report.LocalASN, Up: report.Up,
		LastDown: down.At, DownCause: down.Cause, DownError: down.Error, ShutdownMessage: down.ShutdownMessage, Suspect: s.Suspect, Standby: standby,
	}
	if report.Up || status.Downs > 0 {
		p.Since = status.Since
	}
	// The tables in force may be those of several sessions.
	for _, rival := range report.Of.Reports {
		if held := r.peers[rival]; held != nil {
			if rival == report && held.omitted {
				p.Omitted, p.OmittedSince = true, held.omittedAt
			}
			for _, t := range held.tables {
				if standby && rival == report || !standby && t.shown {
					p.Routes += t.routes
				}
			}
		}
	}
	p.Up = p.Up || p.Routes > 0
	return p
}

// peer holds the routes of one peer in one session.
type peer struct {
	tables    []*table
	omitted   bool
	omittedAt event.Time
}

func (p *peer) shown() bool {
	return slices.ContainsFunc(p.tables, func(t *table) bool { return t.shown })
}

// tableOf returns the routes of a table of the roster, or nil for nil.
func (r *RIB) tableOf(of *roster.Table) *table {
	if of == nil {
		return nil
	}
	p := r.peers[of.Report]
	if p == nil {
		p = new(peer)
		r.peers[of.Report] = p
	}
	for _, t := range p.tables {
		if t.copy == of {
			return t
		}
	}
	s := of.Report.Session
	t := r.addTable(Table{s.Collector, s.ID, s.Name, s.IP, of.Report.Peer, of.RIB, of.Family}, s.Started)
	t.peer, t.copy, p.tables = p, of, append(p.tables, t)
	return t
}

func (r *RIB) addTable(name Table, started event.Time) *table {
	t := &table{Table: name, started: started, cost: tableCost}
	r.tables = append(r.tables, t)
	r.cost += t.cost
	return t
}

func (r *RIB) applyRoute(s *session, e *event.Event, route *event.Route) {
	var announced uint64
	if route.Action == event.Announce {
		announced = 1
	}
	of := r.roster.Route(s.Session, e.Envelope, e.Idx, roster.View{RIB: route.RIB, Family: route.Family}, announced)
	if r.follow(); of == nil {
		return
	}
	if r.lastTable == nil || r.lastTable.copy != of {
		r.lastTable = r.tableOf(of)
	}
	t, k := r.lastTable, keyOf(&route.RouteKey)
	if t.peer.omitted || e.Late && r.overtaken(s, t, k, e, announced > 0) {
		return
	}
	var next entry
	if announced > 0 {
		next = entry{r.recorder.record(&r.store, e.Envelope, route, t.started), e.Idx}
	} else if s.gapped {
		r.noteWithdrawal(withdrawnRoute{of, k}, roster.PositionOf(e.Envelope, e.Idx))
	}
	r.put(t, k, next, e.Received, Update)
}

// put sets a route or, with the zero entry, removes it.
func (r *RIB) put(t *table, k key, e entry, at event.Time, cause Cause) {
	old := r.swap(t, k, e)
	if l := t.line; l != nil {
		if r.noteChange(k, version{t, old}, version{t, e}); old.record == 0 && l.gap {
			r.confirm(l, k, version{t, e}, at)
		} else {
			r.emit(l, k, version{t, old}, version{t, e}, at, cause)
		}
	}
	r.spend(old)
}

// swap is that of the table, and keeps the sums.
func (r *RIB) swap(t *table, k key, e entry) entry {
	routes, cost := t.routes, t.cost
	old := t.swap(k, e)
	r.cost += t.cost - cost
	*r.tally(t) += t.routes - routes
	return old
}

// tally returns the sum in which the routes of t count.
func (r *RIB) tally(t *table) *int {
	if t.peer == nil {
		return &r.stats.Unseen
	}
	return &r.stats.Routes
}

// each is t.all for a long walk under the lock, which it lets go of now and then.
func (r *RIB) each(t *table) iter.Seq2[key, entry] {
	return func(yield func(key, entry) bool) {
		count := 0
		for k, e := range t.all() {
			if count++; count%batchSize == 0 {
				r.pause()
			}
			if !yield(k, e) {
				return
			}
		}
	}
}

func (r *RIB) applyPeerDown(report *roster.Report, at event.Time) {
	p := r.peers[report]
	if p == nil {
		return
	}
	if !report.Up {
		r.setOmitted(p, false)
		r.clear(p, Down, at)
		return
	}
	// A late Peer Down spares the routes that overtook it.
	for _, t := range p.tables {
		var older []key
		for k, e := range r.each(t) {
			if r.store.position(e).Before(report.Cleared) {
				older = append(older, k)
			}
		}
		for batch := range slices.Chunk(older, batchSize) {
			for _, k := range batch {
				r.put(t, k, entry{}, at, PeerDown)
			}
			r.pause()
		}
	}
}

// clear removes all routes of a peer. Readers see them go at once. Empty tables take the place of the old
// ones, or the routes of a session that has missed the Peer Down would show.
func (r *RIB) clear(p *peer, state State, at event.Time) {
	tables := p.tables
	p.tables = nil
	for _, t := range tables {
		r.detach(t)
		empty := r.tableOf(t.copy)
		t.successor = empty
		if empty.shown, empty.line = t.shown, t.line; t.line != nil {
			t.line.shown = empty
		}
	}
	for _, t := range tables {
		if t.shown {
			r.reportDifference(t, nil)
		}
		r.emptyLine(t.line, t, state, at)
		r.release(t)
	}
}

func (r *RIB) dropPeer(report *roster.Report) {
	if p := r.peers[report]; p != nil {
		delete(r.peers, report)
		r.setOmitted(p, false)
		for _, t := range p.tables {
			r.detach(t)
			r.release(t)
		}
	}
}

// detach takes a table out of sight. release must follow.
func (r *RIB) detach(t *table) {
	t.detached, r.lastTable = true, nil
	r.cost -= t.cost
	*r.tally(t) -= t.routes
	if r.detached++; r.detached > len(r.tables)/16 {
		r.tables, r.detached = slices.DeleteFunc(r.tables, func(t *table) bool { return t.detached }), 0
	}
}

func (r *RIB) release(t *table) {
	r.pause() // Changes that are not yet reported would keep the records, and the room is needed now.
	for _, e := range r.each(t) {
		r.spend(e)
	}
	t.empty()
}
