package collector

import (
	"context"
	"fmt"

	"bmpcollector/internal/collector/gcpace"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/pipeline/delivery"
)

// openLiveRIB keeps the tables in memory, for the looking glass and the stations.
func openLiveRIB(c *Collector) (stage, error) {
	if c.settings.LiveRIB <= 0 {
		return stage{}, nil
	}
	follower := c.follower("live-rib")
	c.glass.Live = lookingglass.NewLive(follower, int64(c.settings.LiveRIB), c.settings.ForgetAfter, c.log)
	for _, metric := range c.glass.Live.Metrics() {
		c.monitor.Register(metric)
	}
	if c.loader != nil {
		c.loader.follower = follower
		return stage{}, nil
	}
	return background(func(ctx context.Context) {
		gcpace.Confine(&gcpace.Share{Bytes: func() int64 { return c.glass.Live.RIB().Stats().Bytes }, Limit: int64(c.settings.LiveRIB)})
		defer gcpace.Confine(nil)
		c.glass.Live.Run(ctx)
	}), nil
}

// follower returns a new reader of the journal for a stage.
func (c *Collector) follower(name string) *delivery.Follower {
	return delivery.NewFollower(delivery.FollowerOptions{Name: name, Journal: c.journal, Collector: c.settings.Collector, OnLoss: c.onLoss, Log: c.log})
}

// openArchive lets the looking glass ask ClickHouse, if that is a sink.
func openArchive(c *Collector) (stage, error) {
	feed := c.feed("clickhouse")
	if feed == nil {
		return stage{}, nil
	}
	db, err := clickhouseConfig(c.settings, c.log).Connect()
	if err != nil {
		return stage{}, fmt.Errorf("--clickhouse: %w", err)
	}
	c.glass.Archive = lookingglass.NewArchive(db, feed.Status)
	if pings, err := clickhouseConfig(c.settings, c.log).Connect(); err == nil { // It fails only as the first would have.
		c.glass.Archive.Pulse = lookingglass.NewPulse(pings)
	}
	return stage{close: func() error {
		_ = c.glass.Archive.Close() // It was only read.
		return nil
	}}, nil
}
