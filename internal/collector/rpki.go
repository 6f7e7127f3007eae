package collector

import (
	"context"
	"fmt"
	"sync"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/security"
	"bmpcollector/internal/security/history"
	"bmpcollector/internal/security/rpki"
)

// startSecurity has the sessions judge their routes, and starts to follow the RPKI. It
// returns the function that stops doing so, once ClickHouse has the ROAs.
func (p *pipeline) startSecurity(s *config.Settings, decoding bool) (stop func()) {
	// A collector stores at its next start what it cannot store now, but a decode has none.
	patience := 2 * time.Second
	if decoding {
		patience = 5 * time.Minute
	}
	p.guard = security.New(&s.Security, p.log)
	p.host.JudgeBy(p.guard)
	p.monitor.ShowSecurity(p.guard.Status)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	var changed func(*rpki.Snapshot)
	if s.ClickHouse.DSN.IsSet() && (s.Security.File != "" || len(s.Security.Caches) > 0) {
		db, _ := clickhouseConfig(s, p.log).Connect() // The sink has accepted these settings.
		writer := history.NewWriter(db, p.log)
		changed = writer.Note
		running.Go(func() { writer.Run(ctx, patience) })
	}
	running.Go(func() { p.guard.Run(ctx, changed) })
	// A file is worth the short wait, since routers send their whole tables as soon as
	// they connect. A cache may be down or slow, and must delay nobody.
	if s.Security.File != "" {
		p.guard.Await(ctx)
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// awaitRPKI returns once the RPKI data that was asked for is there. A recording can wait for
// it, and decoding without it would quietly leave out every verdict.
func (p *pipeline) awaitRPKI(ctx context.Context) error {
	p.guard.Await(ctx)
	status := p.guard.Status().RPKI
	if status == nil || status.Ready || status.Expired || ctx.Err() != nil {
		return ctx.Err()
	}
	first := status.Sources[0]
	return fmt.Errorf("no RPKI data from %s: %s", first.Name, first.LastError)
}
