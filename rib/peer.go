package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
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
	for _, router := range r.routers {
		for _, rivals := range router.peers {
			speaker := slices.MaxFunc(rivals, func(p, q *peer) int {
				a, b := p.session, q.session
				return cmp.Or(compareBool(!a.out, !b.out), compareBool(p.shown(), q.shown()), compareLiveness(a, b),
					cmp.Compare(a.heard, b.heard), compareAge(a, b))
			})
			for _, p := range rivals {
				state := p.Peer
				state.Suspect, state.Standby = p.session.suspect, p != speaker || p.session.out
				if !state.Standby {
					state.Routes = shownRoutes(rivals)
					state.Up = state.Up || state.Routes > 0
				}
				list = append(list, state)
			}
		}
	}
	return list
}

// shownRoutes adds up the tables in force, which may be those of several sessions.
func shownRoutes(rivals []*peer) (routes int) {
	for _, p := range rivals {
		for _, t := range p.tables {
			if t.shown {
				routes += t.routes
			}
		}
	}
	return routes
}

type peer struct {
	Peer
	session *session
	tables  []*table
	// Nothing that belongs before cleared, the last Peer Down, has any effect.
	// lastUp is the last sign that the peer is up.
	cleared, lastUp position
}

// shown reports whether any of the peer's tables is.
func (p *peer) shown() bool {
	return slices.ContainsFunc(p.tables, func(t *table) bool { return t.shown })
}

const peerCost = 600

// peerOf needs no Peer Up, since some routers send routes without one.
func (r *RIB) peerOf(s *session, e *event.Event) *peer {
	if s.lastPeer != nil && *e.Peer == s.lastSeen {
		return s.lastPeer
	}
	key := e.Key()
	p := s.peers[key]
	if p == nil {
		p = &peer{session: s, Peer: Peer{Collector: s.collector.name, Session: s.id, Router: s.name, RouterIP: s.routerIP}}
		if _, isDown := e.Body.(*event.PeerDown); !isDown { // Even a withdrawal shows that it is up.
			p.Up, p.Since = true, e.Received
		}
		s.peers[key] = p
		r.cost += peerCost
		p.PeerKey = key
		r.join(p)
	}
	table := p.Table
	if p.Peer.Peer, p.PeerKey = *e.Peer, key; p.Table == "" { // Not every message names it.
		p.Table = table
	}
	s.lastPeer, s.lastSeen = p, *e.Peer
	return p
}

// markUp reports false for an event that belongs before the last Peer Down.
func (p *peer) markUp(e *event.Event) bool {
	at := positionOf(e)
	if e.Late && at.before(p.cleared) {
		return false
	}
	if !e.Late || p.lastUp.before(at) {
		p.lastUp = at
	}
	if !p.Up {
		p.Up, p.Since = true, e.Received
	}
	return true
}

func (p *peer) applyPeerUp(e *event.Event, up *event.PeerUp) {
	if p.markUp(e) {
		p.LocalASN = up.LocalASN
	}
}

func (r *RIB) applyEndOfRIB(p *peer, at event.Time, end *event.EndOfRIB) {
	if t := r.tableOf(p, end.RIB, end.Family); !t.complete {
		t.complete, t.completed = true, at
		r.elect(t)
	}
}

func (r *RIB) applyPeerDown(p *peer, e *event.Event, down *event.PeerDown) {
	at := positionOf(e)
	if at.before(p.cleared) {
		return
	}
	p.cleared = at
	if p.Up || p.LastDown == 0 { // A repeat says less than the first.
		p.LastDown, p.DownCause, p.DownError, p.ShutdownMessage = e.Received, down.Cause, down.Error, down.ShutdownMessage
	}
	if at.before(p.lastUp) {
		r.removeBefore(p, at)
		return
	}
	if p.Up {
		p.Up, p.Since = false, e.Received
	}
	r.setOmitted(p, false)
	r.clear(p)
}

// removeBefore applies a late Peer Down, which spares the routes that overtook it.
func (r *RIB) removeBefore(p *peer, at position) {
	for _, t := range p.tables {
		var older []key
		r.unlocked(func() {
			for k, e := range t.all() {
				if r.store.position(e).before(at) {
					older = append(older, k)
				}
			}
		})
		for batch := range slices.Chunk(older, batchSize) {
			for _, k := range batch {
				r.put(t, k, entry{})
			}
			r.unlocked(func() {})
		}
	}
}

func (r *RIB) applyRoute(p *peer, e *event.Event, route *event.Route) {
	t, k, announced := r.tableOf(p, route.RIB, route.Family), keyOf(&route.RouteKey), route.Action == event.Announce
	if announced && !p.markUp(e) || p.Omitted {
		return
	}
	if e.Late && r.overtaken(t, k, positionOf(e)) {
		return
	}
	var next entry
	before := t.cost
	if announced {
		next = entry{r.recorder.record(&r.store, e.Envelope, route, p.session.started), e.Idx}
		if t.withdrawn != nil {
			t.unmarkWithdrawn(k)
		}
	} else if p.session.gapped {
		t.markWithdrawn(k, positionOf(e))
	}
	r.cost += t.cost - before
	r.put(t, k, next)
}

// overtaken reports whether something that belongs after at has acted on the route.
func (r *RIB) overtaken(t *table, k key, at position) bool {
	if e := t.get(k); e.record != 0 {
		return at.before(r.store.position(e))
	}
	return at.before(t.withdrawn[k])
}

// put sets a route or, with the zero entry, removes it.
func (r *RIB) put(t *table, k key, e entry) {
	routes, cost := t.routes, t.cost
	old := t.swap(k, e)
	r.cost += t.cost - cost
	t.peer.Routes += t.routes - routes
	r.stats.Routes += t.routes - routes
	if r.options.OnChange != nil && t.shown {
		r.noteChange(r.eventOf(t, k, old), r.eventOf(t, k, e))
	}
	if old.record != 0 {
		r.store.releaseRecord(old.record)
	}
}

func (p *peer) table(view event.RIB, family bgpparse.Family) *table {
	for _, t := range p.tables {
		if t.Family == family && t.RIB == view {
			return t
		}
	}
	return nil
}

func (r *RIB) tableOf(p *peer, view event.RIB, family bgpparse.Family) *table {
	t := p.table(view, family)
	if t == nil {
		t = r.addTable(p, view, family)
		r.elect(t)
	}
	return t
}

func (r *RIB) addTable(p *peer, view event.RIB, family bgpparse.Family) *table {
	t := &table{Table: Table{p.Collector, p.Session, p.Router, p.RouterIP, p.Peer.Peer, view, family}, peer: p, cost: tableCost}
	p.tables, r.tables = append(p.tables, t), append(r.tables, t)
	r.cost += t.cost
	return t
}

// clear removes all routes of a peer. Readers see them go at once, and do not
// wait while their records are released. Empty tables take the place of the old
// ones, or the routes of a session that has missed the Peer Down would show.
func (r *RIB) clear(p *peer) {
	tables := r.detach(p)
	for _, t := range tables {
		empty := r.addTable(p, t.RIB, t.Family)
		empty.shown, empty.complete, empty.completed = t.shown, t.complete, t.completed
	}
	for _, t := range tables {
		if t.shown {
			r.reportDifference(t, nil)
		}
	}
	r.release(tables)
}

// detach takes a peer's tables out of sight, and returns them for release.
func (r *RIB) detach(p *peer) []*table {
	tables := p.tables
	for _, t := range tables {
		t.detached = true
		r.cost -= t.cost
	}
	r.stats.Routes -= p.Routes
	p.tables, p.Routes = nil, 0
	if r.detached += len(tables); r.detached > len(r.tables)/2 {
		r.tables, r.detached = slices.DeleteFunc(r.tables, func(t *table) bool { return t.detached }), 0
	}
	return tables
}

func (r *RIB) release(tables []*table) {
	if len(tables) == 0 {
		return
	}
	r.unlocked(func() {
		for _, t := range tables {
			for _, e := range t.all() {
				r.store.releaseRecord(e.record)
			}
		}
	})
	for _, t := range tables {
		t.empty()
	}
}
