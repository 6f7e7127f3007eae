package roster

import (
	"cmp"
	"net/netip"

	"bmpcollector/event"
)

// Session is one BMP connection.
type Session struct {
	// Name and IP are the router's, as in the session's events.
	ID, Collector, Name string
	IP                  netip.Addr
	SysName             string
	Router              *Router
	// Heard is the time of the latest event. Ended is 0 while the session is open.
	Started, Heard, Ended event.Time
	Standing
	// Suspect says that events were lost, so that the routes may be wrong. It lasts,
	// because only a new session brings the tables again. The reason and the time are
	// those of the first loss.
	Suspect       bool
	SuspectReason string
	SuspectSince  event.Time
	// Reports is by peer key. PeersOmitted says that some peers found no room in it.
	Reports      map[string]*Report
	PeersOmitted bool
	// Downs counts the peers that went from up to down, and LastDown is the latest.
	Downs    uint64
	LastDown PeerDown

	collector *collector
	evidence
	// surplus says that the session came when its router had maxRivals.
	surplus bool
	// active is the time of the latest route or statistics.
	active event.Time
	// successors are the later sessions that would replace this one.
	successors []*Session
	// last is the report of the previous event, which described its peer as lastSeen.
	last     *Report
	lastSeen event.Peer
	dumps
	misses
}

// Open starts a session. The envelope gives its names and its start.
func (r *Roster) Open(v *event.Envelope) *Session {
	c := r.collectors[v.Collector]
	if c == nil {
		c = new(collector)
		r.collectors[v.Collector] = c
	}
	c.sessions++
	s := &Session{ID: v.Session, Collector: v.Collector, Name: v.Router, IP: v.RouterIP, Started: v.Received, collector: c}
	r.sessions[s.ID], r.now = s, max(r.now, s.Started)
	r.size.Sessions++
	r.enter(s)
	return s
}

// End ends a session, unless it has ended. Its router and its peers are remembered.
func (r *Roster) End(s *Session, at event.Time, reason string) {
	if r.sessions[s.ID] != s {
		return
	}
	// The end of a connection is news of the router, but does not make the session count again.
	s.Router.heard = max(s.Router.heard, at)
	r.tick(s.collector, at)
	router, lost := s.Router, cmp.Or(s.Lost, at)
	for _, p := range s.Reports {
		if p.Of.remembersLess(s, lost) {
			p.Of.memory = new(p.Status().unseen(lost))
		}
	}
	// A port scanner, or a browser at the wrong port, is no router to be missed.
	if isRouter := s.SysName != "" || len(s.Reports) > 0 || router.identity.Kind != byAddress; isRouter && !s.surplus && lost >= router.memory.Since {
		router.memory = s.status()
		router.memory.State, router.memory.Since, router.memory.Reason = Down, lost, reason
	}
	s.Ended = max(at, 1)
	delete(r.sessions, s.ID)
	r.leave(s)
	for _, p := range s.Reports {
		r.dropReport(p)
	}
	if s.collector.sessions--; s.collector.sessions == 0 {
		delete(r.collectors, s.Collector)
	}
	if r.size.Sessions--; s.Suspect {
		r.size.Suspect--
	}
	s.successors, s.evidence, s.dumps = nil, evidence{leader: s.leader}, dumps{}
}

// hear notes that a session is alive. active says that it sent routes or statistics.
func (r *Roster) hear(s *Session, at event.Time, active bool) {
	if active {
		s.active = max(s.active, at)
	}
	router := s.Router
	s.Heard, router.heard = max(s.Heard, at), max(router.heard, at)
	r.tick(s.collector, at)
	if was := s.Standing; s.Out && r.updateStanding(s) || len(router.Sessions) > 1 && at > router.reviewed+second {
		s.Standing = was // The review must find the change itself.
		r.review(router)
	}
}

// tick moves the clock to an event of the collector c.
func (r *Roster) tick(c *collector, at event.Time) {
	c.heard, r.now = max(c.heard, at), max(r.now, at)
	if (c.lagging != 0 || at > r.latest+second/2) && r.compareCollectors() {
		r.reviewAll()
	}
	if r.now >= r.swept+second {
		r.sweep()
	}
}

// clock returns the time up to which the roster has all events of the session.
func (r *Roster) clock(s *Session) event.Time {
	if s.lagging != 0 {
		return s.collector.heard
	}
	return r.now
}

// Struck returns the sessions whose routes may be wrong after a loss that was reported
// in the given session.
func Struck(session string, loss *event.DataLoss) []string {
	if loss.Affected != nil {
		return loss.Sessions
	}
	return []string{session}
}

// MarkSuspect records that events of these sessions were lost. It ignores those that are not open.
func (r *Roster) MarkSuspect(sessions []string, reason string, at event.Time) {
	for _, id := range sessions {
		if s := r.sessions[id]; s != nil && !s.Suspect {
			s.Suspect, s.SuspectReason, s.SuspectSince = true, reason, at
			r.size.Suspect++
			r.refreshRouter(s.Router)
		}
	}
}
