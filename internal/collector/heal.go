package collector

import (
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/heal"
)

// openHealer has the connections of sessions that lost data closed, so that their
// routers send their tables again.
func openHealer(c *Collector) (stage, error) {
	if c.settings.Journal.OnLoss != "reconnect" {
		return stage{}, nil
	}
	c.healer = heal.New(c.host, c.hasRoom, c.log)
	return background(c.healer.Run), nil
}

// onLoss marks the sessions that a loss struck, and has them healed if the
// settings ask for that.
func (c *Collector) onLoss(loss delivery.Loss) {
	c.monitor.MarkSuspect(loss.Sessions, loss.Reason)
	c.rare.Observe(loss.Events)
	if c.healer != nil {
		c.healer.Note(loss)
	}
}

// hasRoom reports whether a sink works and has caught up so far that a router's
// new tables will not overflow the journal at once.
func (c *Collector) hasRoom(sink string) bool {
	feed := c.feed(sink)
	if feed == nil {
		return true // It is a follower, which is never down.
	}
	status := feed.Status()
	return status.Up && status.LagBytes <= c.settings.Journal.Limit/4
}
