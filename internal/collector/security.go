package collector

import (
	"context"
	"fmt"
	"sync"
	"time"

	"bmpcollector/internal/security"
	"bmpcollector/internal/security/history"
	"bmpcollector/internal/security/rpki"
)

// openSecurity has the sessions judge their routes, and follows the RPKI.
func openSecurity(c *Collector) (stage, error) {
	c.guard = security.New(&c.settings.Security, c.log)
	c.glass.Guard = c.guard
	c.host.JudgeBy(c.guard)
	c.monitor.ShowSecurity(c.guard.Status)
	return stage{run: c.followRPKI, feed: c.awaitRPKI}, nil
}

// followRPKI returns once ctx has ended and ClickHouse has the ROAs.
func (c *Collector) followRPKI(ctx context.Context) error {
	// A collector stores at its next start what it cannot store now, but a decode has none.
	patience := 2 * time.Second
	if c.recorded {
		patience = 5 * time.Minute
	}
	var writing sync.WaitGroup
	var changed func(*rpki.Snapshot)
	if s := c.settings; s.ClickHouse.DSN.IsSet() && (s.Security.File != "" || len(s.Security.Caches) > 0) {
		db, _ := clickhouseConfig(s, c.log).Connect() // The sink has accepted these settings.
		writer := history.NewWriter(db, c.log)
		changed = writer.Note
		writing.Go(func() { writer.Run(ctx, patience) })
	}
	c.guard.Run(ctx, changed)
	writing.Wait()
	return nil
}

// awaitRPKI holds the input back until the RPKI data is there. A recording can wait for it,
// and decoding without it would quietly leave out every verdict. Routers send their whole
// tables as soon as they connect, so a file is worth the short wait. But a cache may be
// down or slow, and must delay no router.
func (c *Collector) awaitRPKI(ctx context.Context) error {
	if c.recorded || c.settings.Security.File != "" {
		c.guard.Await(ctx)
	}
	status := c.guard.Status().RPKI
	if !c.recorded || status == nil || status.Ready || status.Expired || ctx.Err() != nil {
		return nil
	}
	first := status.Sources[0]
	return fmt.Errorf("no RPKI data from %s: %s", first.Name, first.LastError)
}
