package collector

import "bmpcollector/internal/pipeline/delivery"

// onLoss marks the sessions that a loss struck, and has them healed if the
// settings ask for that.
func (p *pipeline) onLoss(loss delivery.Loss) {
	p.monitor.MarkSuspect(loss.Sessions, loss.Reason)
	if p.healer != nil {
		p.healer.Note(loss)
	}
}

// hasRoom reports whether a sink works and has caught up so far that a router's
// new tables will not overflow the journal at once.
func (p *pipeline) hasRoom(sink string, journalLimit int64) bool {
	for _, f := range p.feeds {
		if f.Name == sink {
			status := f.Status()
			return status.Up && status.LagBytes <= journalLimit/4
		}
	}
	return true // It is a follower, which is never down.
}
