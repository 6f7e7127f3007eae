package rib

import (
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// session is how far the events of one BMP connection have been delivered.
type session struct {
	*roster.Session
	// msg and idx identify the last event that was applied.
	msg uint64
	idx uint32
	// gapped says that a sequence number is missing, or was, so that late events
	// may follow. nextSeq is the number after the highest so far.
	gapped  bool
	nextSeq uint64
	// forgotten is the place of the latest withdrawal that is no longer remembered.
	forgotten roster.Position
}

// admit returns the session of e, or nil if e is a repeat or follows the end of
// its session. First deliveries are in order, so one place finds every repeat.
func (r *RIB) admit(e *event.Event) *session {
	s := r.last
	if s == nil || s.ID != e.Session {
		s = r.sessions[e.Session]
	}
	switch {
	case s == nil && r.ended.has[e.Session]:
		return nil
	case s == nil:
		s = &session{Session: r.roster.Open(e.Envelope)}
		r.sessions[s.ID] = s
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
	return s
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
