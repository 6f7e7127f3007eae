package collector

import (
	"context"
	"errors"
	"fmt"
	"net"

	"bmpcollector/event"
	"bmpcollector/internal/observe/web"
	"bmpcollector/internal/pipeline/delivery"
)

// openPage serves the page, the API and the metrics, also while the sinks drain.
func openPage(c *Collector) (stage, error) {
	s := &c.settings.HTTP
	if s.Listen == "" {
		return stage{}, nil
	}
	socket, err := net.Listen("tcp", s.Listen)
	if err != nil {
		return stage{}, fmt.Errorf("--http: %w", err)
	}
	if c.pageURL = "http://" + socket.Addr().String() + "/"; s.TLS != nil {
		c.pageURL = "https://" + socket.Addr().String() + "/"
	}
	return stage{
		run: func(ctx context.Context) error { return web.Serve(ctx, socket, web.New(c.webOptions()), s.TLS, c.log) },
		close: func() error {
			_ = socket.Close() // Serve has closed it, if it ran.
			return nil
		},
	}, nil
}

// PageURL returns the web page's address, or "" if HTTP is off.
func (c *Collector) PageURL() string { return c.pageURL }

func (c *Collector) webOptions() web.Options {
	return web.Options{
		Monitor: c.monitor, Security: c.guard, Glass: c.glass, Incidents: c.incidents, BMPAddr: c.bmpAddr, Ready: c.checkReady,
		User: c.settings.HTTP.User, Password: c.settings.HTTP.Password.Reveal(),
		Tail: func(after int64, visit func([]event.Event)) (int64, bool) {
			return delivery.Tail(c.journal, &c.rare, after, visit)
		},
	}
}

func (c *Collector) checkReady() error {
	switch {
	case c.collecting.Err() != nil:
		return errors.New("the collector is stopping")
	case !c.ready.Load() && c.loader != nil:
		return errors.New(c.loader.progress())
	case !c.ready.Load():
		return errors.New("the collector is starting")
	}
	status := c.journal.Status()
	return errors.Join(status.Blocked, status.Failing)
}
