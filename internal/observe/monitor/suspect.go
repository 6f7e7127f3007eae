package monitor

import (
	"time"

	"bmpcollector/event"
)

// MarkSuspect records that data of the given sessions was lost, so that their
// routes may be wrong. It ignores sessions that are not open. A session stays
// suspect until it ends, because only a new session brings the tables again.
func (m *Monitor) MarkSuspect(sessions []string, reason string) {
	var struck []*Session
	m.mu.Lock()
	for _, id := range sessions {
		if s := m.open[id]; s != nil {
			struck = append(struck, s)
		}
	}
	m.mu.Unlock()
	for _, s := range struck {
		s.markSuspect(reason)
	}
}

// markSuspect may be called from any goroutine. It keeps the first loss, since
// that is when the doubt began.
func (s *Session) markSuspect(reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.status.Suspect {
		s.status.Suspect, s.status.SuspectReason, s.status.SuspectSince = true, clean(reason, maxReason), event.TimeOf(time.Now())
	}
}

func (s *Session) dataLoss(loss *event.DataLoss) {
	if loss.Affected == nil {
		s.markSuspect(loss.Reason)
		return
	}
	s.monitor.MarkSuspect(loss.Sessions, loss.Reason)
}
