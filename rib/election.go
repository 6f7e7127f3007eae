package rib

import (
	"cmp"
	"time"

	"bmpcollector/event"
)

// Of the tables that several sessions have for the same router, peer, view and
// family, one is shown. sinks/clickhouse/views chooses by the same rules, with two
// differences. It has heartbeats to tell which collectors are alive, where only
// their events can here. And it chooses anew for each query, while here a table
// that keeps up stays shown, so that each change is reported once.
const (
	second = event.Time(time.Second / time.Microsecond)
	// A dead connection can leave this much to read in its socket. A session that
	// goes on for longer beside its successor is not replaced by it.
	drainTime = 10 * second
	// A session or a collector that has missed what another reported loses to it
	// after takeoverTime. After silenceTime such a collector's session counts for nothing.
	takeoverTime = 20 * second
	silenceTime  = 300 * second
)

// collector is a source of sessions.
type collector struct {
	name     string
	sessions int
	// heard is the time of its latest event.
	heard event.Time
	// silent says that it has not been heard for silenceTime.
	silent bool
	// lagging is what heard was when the collector fell behind. It is 0 for one that is current.
	lagging event.Time
}

// standing is what an election needs to know of a session.
type standing struct {
	// out says that the session was replaced, or that its collector has gone.
	out     bool
	lagging event.Time
}

func compareAge(a, b *session) int {
	return cmp.Or(cmp.Compare(a.started, b.started), cmp.Compare(a.id, b.id))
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
func compareLiveness(a, b *session) int {
	return cmp.Or(compareBool(a.lagging == 0, b.lagging == 0), cmp.Compare(a.lagging, b.lagging))
}

// seasoning returns the time by which a session must have begun to take over from a
// complete table without an End-of-RIB of its own. FRR sends none for a peer that came
// up after it connected. The result is 0 unless the collector of such a table lags.
func seasoning(rivals []*peer, like *table) (by event.Time) {
	for _, p := range rivals {
		if t := p.table(like.RIB, like.Family); t != nil && t.complete && p.session.lagging != 0 {
			by = max(by, t.completed, p.session.lagging-silenceTime)
		}
	}
	return by
}

func (t *table) whole(seasoning event.Time) bool {
	s := t.peer.session
	return t.complete || s.lagging == 0 && s.started <= seasoning
}

// beats prefers a table that is whole. Of two that have had an End-of-RIB, the one heard
// from last is the more current. Of two that have not, the older has more routes.
func (t *table) beats(other *table, seasoning event.Time) bool {
	a, b := t.peer.session, other.peer.session
	order := cmp.Compare(a.heard, b.heard)
	if !t.complete {
		order = cmp.Compare(b.started, a.started)
	}
	return cmp.Or(compareBool(t.whole(seasoning), other.whole(seasoning)), compareLiveness(a, b),
		compareBool(t.complete, other.complete), order, cmp.Compare(a.id, b.id)) > 0
}

// best returns the table to show for the view and family of like, or nil.
func (r *RIB) best(rivals []*peer, like *table) (winner *table) {
	var holder *table
	seasoned := seasoning(rivals, like)
	for _, p := range rivals {
		if t := p.table(like.RIB, like.Family); t != nil && !p.session.out {
			if winner == nil || t.beats(winner, seasoned) {
				winner = t
			}
			if t.shown {
				holder = t
			}
		}
	}
	if holder != nil && holder.complete && max(winner.peer.session.heard, r.now)-holder.peer.session.heard <= takeoverTime {
		return holder
	}
	return winner
}

// elect chooses anew among t and its rivals.
func (r *RIB) elect(t *table) {
	rivals := t.peer.session.router.peers[t.peer.PeerKey]
	winner := r.best(rivals, t)
	for _, p := range rivals {
		if other := p.table(t.RIB, t.Family); other != nil && other.shown && other != winner {
			r.handOver(other, winner)
		}
	}
	r.handOver(nil, winner)
}

// handOver shows one table in place of another. Either may be nil.
func (r *RIB) handOver(from, to *table) {
	if to != nil && to.shown {
		to = nil
	}
	if from != nil {
		from.shown = false
	}
	if to != nil {
		to.shown = true
	}
	r.reportDifference(from, to)
}

// updateStanding reports whether the session's standing has changed.
func (s *session) updateStanding() bool {
	// Silence alone proves nothing, since a collector's routers may all be quiet.
	c := s.collector
	next := standing{out: c.silent && s.router.heard-c.heard > takeoverTime, lagging: c.lagging}
	for _, started := range s.successors {
		next.out = next.out || s.active <= started+drainTime
	}
	changed := next != s.standing
	s.standing = next
	return changed
}

func (r *RIB) reviewSession(s *session) {
	if s.updateStanding() {
		r.electAll(s)
	}
}

// review brings all standings up to date before any election, so that no table
// is shown for a moment only.
func (r *RIB) review(of *router) {
	var changed []*session
	for _, s := range of.sessions {
		if s.updateStanding() {
			changed = append(changed, s)
		}
	}
	for _, s := range changed {
		r.electAll(s)
	}
	if len(of.sessions) == 1 {
		return
	}
	for _, rivals := range of.peers {
		for i := 0; len(rivals) > 1 && i < len(rivals); i++ {
			for _, t := range rivals[i].tables {
				if t.shown {
					r.elect(t)
				}
			}
		}
	}
}

func (r *RIB) electAll(s *session) {
	for _, p := range s.peers {
		for _, t := range p.tables {
			r.elect(t)
		}
	}
}

// hear notes that a session and its collector are alive.
func (r *RIB) hear(s *session, e *event.Event) {
	at, c := e.Received, s.collector
	s.heard, s.router.heard, c.heard = max(s.heard, at), max(s.router.heard, at), max(c.heard, at)
	switch e.Body.(type) {
	case *event.Route, *event.Stats:
		s.active = max(s.active, at)
	}
	if (c.lagging != 0 || at > r.latest+second/2) && r.compareCollectors() {
		r.reviewAll()
	}
	if s.out {
		r.reviewSession(s)
	}
	if router := s.router; len(router.sessions) > 1 && at > router.reviewed+second {
		router.reviewed = at
		r.review(router)
	}
}

// Advance tells the RIB that it has all events up to now. A program that reads
// several collectors should call it whenever no event has come for a few seconds.
// The survivor then takes over from a dead collector even if the routers have
// nothing more to say. Without it, only events move the clock.
func (r *RIB) Advance(now time.Time) {
	r.writing.Lock()
	defer r.writing.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.now = event.TimeOf(now)
	r.compareCollectors()
	r.reviewAll()
}

// compareCollectors reports whether one has fallen behind, fallen silent or come back.
func (r *RIB) compareCollectors() (changed bool) {
	for _, c := range r.collectors {
		r.latest = max(r.latest, c.heard)
	}
	for _, c := range r.collectors {
		unheard, lagging := max(r.latest, r.now)-c.heard, event.Time(0)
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

func (r *RIB) reviewAll() {
	for _, router := range r.routers {
		r.review(router)
	}
}
