package collector

import (
	"cmp"
	"path/filepath"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/lookingglass"
)

// newRoster needs the journal's lock on the data directory.
func (c *Collector) newRoster() *roster.Keeper {
	options := roster.Options{ForgetAfter: c.settings.ForgetAfter, Bounded: true}
	if c.recorded {
		return cmp.Or(c.keptRoster, roster.NewKeeper(options))
	}
	return roster.OpenKeeper(options, disk.OS, filepath.Join(c.settings.Journal.Dir, "roster"), c.log)
}

// openRoster runs the roster by the clock, and saves it.
func openRoster(c *Collector) (stage, error) {
	if c.expect(c.settings); c.settings.PeerMetrics {
		c.monitor.Register(lookingglass.PeerMetrics{Glass: &c.glass})
	}
	return background(c.monitor.Roster.Run), nil
}

// expect has the routers that the settings name missed if they do not connect.
func (c *Collector) expect(s *config.Settings) {
	c.monitor.Roster.Use(func(r *roster.Roster) {
		r.Advance(event.TimeOf(time.Now()))
		r.Expect(s.Expected())
	})
}
