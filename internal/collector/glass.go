package collector

import (
	"context"
	"fmt"
	"sync"

	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/pipeline/delivery"
)

// openGlass prepares the sources of the looking glass. No session may have begun,
// or the live RIB would miss its start.
func (c *Collector) openGlass() error {
	s := c.settings
	c.glass.Guard = c.guard
	if s.LiveRIB > 0 {
		follower := delivery.NewFollower(delivery.FollowerOptions{Name: "live-rib", Journal: c.journal, Collector: s.Collector, OnLoss: c.onLoss, Log: c.log})
		c.glass.Live = lookingglass.NewLive(follower, int64(s.LiveRIB), c.log)
		for _, metric := range c.glass.Live.Metrics() {
			c.monitor.Register(metric)
		}
	}
	for _, feed := range c.feeds {
		if feed.Status().Name == "clickhouse" {
			db, err := clickhouseConfig(s, c.log).Connect()
			if err != nil {
				return fmt.Errorf("--clickhouse: %w", err)
			}
			c.glass.Archive = lookingglass.NewArchive(db, feed.Status)
		}
	}
	return nil
}

// runGlass starts the live RIB. stop must be called before the journal is closed.
func (c *Collector) runGlass() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	if c.glass.Live != nil {
		running.Go(func() { c.glass.Live.Run(ctx) })
	}
	return func() {
		cancel()
		running.Wait()
		if c.glass.Archive != nil {
			_ = c.glass.Archive.Close() // It was only read.
		}
	}
}
