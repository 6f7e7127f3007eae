package collector

import (
	"context"
	"fmt"
	"sync"

	"bmpcollector/internal/config"
	"bmpcollector/internal/security"
)

// startSecurity has the sessions judge their routes, and starts to follow the RPKI. It
// returns the function that stops doing so.
func (p *pipeline) startSecurity(s *config.Settings) (stop func()) {
	p.guard = security.New(&s.Security, p.log)
	p.host.JudgeBy(p.guard)
	p.monitor.ShowSecurity(p.guard.Status)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { p.guard.Run(ctx, nil) })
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
