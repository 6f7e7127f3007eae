package roster

import (
	"bmpcollector/bmp"
	"bmpcollector/event"
)

// misses follows the messages of a session that the router sent and that did not count.
type misses struct {
	// skipped counts the sequence numbers that were given up and have not come late, since skippedAt.
	skipped   uint64
	skippedAt event.Time
	// lateMsg is the last late message, of which there may be many events.
	lateMsg uint64
	// garbledAt is when a message that changes routes first could not be read.
	garbledAt event.Time
}

// Missed returns since when the session's tables may be wrong for lack of a message, or 0.
func (m *misses) Missed() event.Time {
	if m.skipped > 0 && (m.garbledAt == 0 || m.skippedAt < m.garbledAt) {
		return m.skippedAt
	}
	return m.garbledAt
}

func (m *misses) noteAnomaly(s *event.Sequence, at event.Time) {
	if s.Anomaly != "gap" {
		return
	}
	if m.skipped == 0 {
		m.skippedAt = at
	}
	m.skipped += s.Last - s.First + 1
}

func (m *misses) noteLate(v *event.Envelope) {
	if v.Late && v.Msg != m.lateMsg && m.skipped > 0 {
		m.lateMsg, m.skipped = v.Msg, m.skipped-1
	}
}

func (m *misses) noteError(e *event.DecodeError, at event.Time) {
	if m.garbledAt != 0 || len(e.Raw) < bmp.HeaderLen {
		return
	}
	if kind := bmp.Type(e.Raw[bmp.HeaderLen-1]); kind == bmp.TypeRouteMonitoring || kind == bmp.TypePeerDown {
		m.garbledAt = at
	}
}
