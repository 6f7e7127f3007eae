package rib

import (
	"net/netip"

	"bmpcollector/event"
)

// session is one BMP connection that has not ended.
type session struct {
	id, name  string
	routerIP  netip.Addr
	collector *collector
	router    *router
	// heard is the time of the latest event, and active that of the latest route
	// or statistics.
	started, heard, active event.Time
	ended                  bool
	// msg and idx identify the last event that was applied.
	msg uint64
	idx uint32
	// gapped says that a sequence number is missing, or was, so that late events
	// may follow. nextSeq is the number after the highest so far.
	gapped  bool
	nextSeq uint64
	suspect bool

	peers map[string]*peer
	// lastPeer is the peer of the previous event, which described it as lastSeen.
	lastPeer *peer
	lastSeen event.Peer

	evidence
	standing
	// successors holds the start of each later session that would replace this one.
	successors map[string]event.Time
}

const sessionCost = 1000

// admit returns the session of e, or nil if e is a repeat or follows the end of
// its session. First deliveries are in order, so one place finds every repeat.
func (r *RIB) admit(e *event.Event) *session {
	s := r.last
	if s == nil || s.id != e.Session {
		s = r.sessions[e.Session]
	}
	switch {
	case s == nil && r.ended.has[e.Session]:
		return nil
	case s == nil:
		s = r.startSession(e)
	case e.Msg < s.msg, e.Msg == s.msg && e.Idx <= s.idx:
		return nil
	}
	r.last, s.msg, s.idx = s, e.Msg, e.Idx
	if sequence, isAnomaly := e.Body.(*event.Sequence); isAnomaly && sequence.Anomaly == "gap" || e.Late {
		s.gapped = true
	} else if e.Seq != nil {
		// A filter may have removed the event that reports a gap.
		s.gapped, s.nextSeq = s.gapped || *e.Seq > s.nextSeq, *e.Seq+1
	}
	r.hear(s, e)
	return s
}

func (r *RIB) startSession(e *event.Event) *session {
	c := r.collectors[e.Collector]
	if c == nil {
		c = &collector{name: e.Collector}
		r.collectors[c.name] = c
	}
	c.sessions++
	s := &session{
		id: e.Session, name: e.Router, routerIP: e.RouterIP, collector: c, started: e.Received,
		peers: map[string]*peer{}, successors: map[string]event.Time{},
	}
	r.sessions[s.id] = s
	r.cost += sessionCost
	r.enter(s)
	return s
}

func (r *RIB) endSession(s *session) {
	delete(r.sessions, s.id)
	r.ended.add(s.id)
	r.last, s.ended = nil, true
	r.leave(s)
	if s.collector.sessions--; s.collector.sessions == 0 {
		delete(r.collectors, s.collector.name)
	}
	if s.suspect {
		r.stats.Suspect--
	}
	var tables []*table
	for _, p := range s.peers {
		r.setOmitted(p, false)
		tables = append(tables, r.detach(p)...)
	}
	r.cost -= sessionCost + int64(len(s.peers))*peerCost
	r.release(tables)
}

// markSuspect follows docs/events.md on which sessions a loss has struck.
func (r *RIB) markSuspect(e *event.Event, loss *event.DataLoss) {
	struck := []string{e.Session}
	switch {
	case loss.Affected != nil:
		struck = loss.Sessions
	case e.Router != "" || e.RouterIP.IsValid():
		r.admit(e) // The loss may be the first that is heard of its session.
	}
	for _, id := range struck {
		if s := r.sessions[id]; s != nil && !s.suspect {
			s.suspect = true
			r.stats.Suspect++
		}
	}
}

// endedSessions remembers the latest sessions to end, whose events may yet be
// delivered again. A repeat of an older one would end with its router_down too.
type endedSessions struct {
	has   map[string]bool
	order []string
}

const maxEnded = 16384

func (e *endedSessions) add(id string) {
	if e.has == nil {
		e.has = map[string]bool{}
	}
	e.has[id], e.order = true, append(e.order, id)
	if len(e.order) > maxEnded {
		delete(e.has, e.order[0])
		e.order = e.order[1:]
	}
}
