package collector

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"bmpcollector/internal/network/history"
	"bmpcollector/internal/observe/lookingglass"
)

// openHistory keeps the past of the live RIB on disk.
func openHistory(c *Collector) (stage, error) {
	s, live := c.settings, c.glass.Live
	if live == nil && c.loader == nil || s.History == 0 {
		if s.History > 0 && s.Given("history") {
			c.log.Warn("no history is kept, because the live RIB is off; set --live-rib")
		}
		return stage{}, nil
	}
	for _, metric := range lookingglass.HistoryMetrics(func() history.Status { return *c.glass.Status().History }) {
		c.monitor.Register(metric)
	}
	h, err := history.Open(history.Options{
		Dir: filepath.Join(s.Journal.Dir, "history"), Keep: s.History, Limit: s.HistoryLimit, ForgetAfter: s.ForgetAfter, Recorded: c.recorded, Log: c.log,
		Reserve: func() int64 { return s.Journal.Limit - c.journal.Status().Bytes },
	})
	if err != nil && (c.recorded || errors.Is(err, history.ErrNewerFormat)) {
		return stage{}, err
	} else if err != nil { // Collecting matters more.
		c.log.Error("no history is kept until the collector is restarted", "error", err)
		c.glass.NoPast = err
		return stage{}, nil
	}
	c.history, c.glass.Past = h, lookingglass.NewPast(h, live)
	if live == nil { // It is that of recordings which were loaded earlier.
		return stage{close: h.Close}, nil
	}
	h.Follow(live.RIB())
	keeping := background(h.Run)
	keeping.close = h.Close
	keeping.drain = func(ctx context.Context) {
		for !c.recorded && live.Status().LagBytes > 0 && ctx.Err() == nil {
			time.Sleep(5 * time.Millisecond)
		}
		h.Flush(ctx)
	}
	return keeping, nil
}
