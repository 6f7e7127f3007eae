package collector

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/input/listener"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/observe/web"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/sinks/jsonl"
)

// Collector is a collector whose sockets are bound.
type Collector struct {
	*pipeline
	settings *config.Settings // Those it started with.
	routers  *listener.Listener
	http     net.Listener // Nil if HTTP is off.
	glass    lookingglass.Glass
}

// Open takes the journal and the ports. It does not wait for any server. Run
// must follow.
func Open(s *config.Settings, version string, log *slog.Logger) (*Collector, error) {
	p, err := openPipeline(s, journalOptions(s.Journal, log), 0, version, log)
	if err != nil {
		return nil, err
	}
	c := &Collector{pipeline: p, settings: s}
	refused := func(r listener.Refusal) {
		if r.Err != nil {
			r.Cause += ": " + r.Err.Error()
		}
		p.monitor.Refused(monitor.Refusal{Address: r.From.Addr(), Reason: r.Reason, Detail: r.Cause, Fix: r.Fix})
	}
	if c.routers, err = listener.Open(s.Access, log, refused); err == nil && s.HTTP.Listen != "" {
		if c.http, err = net.Listen("tcp", s.HTTP.Listen); err != nil {
			err = errors.Join(fmt.Errorf("--http: %w", err), c.routers.Close())
		}
	}
	if err == nil {
		err = c.openGlass()
	}
	if err != nil {
		p.abandon()
		p.stopSecurity()
		p.running.Wait()
		return nil, errors.Join(err, p.journal.Close())
	}
	c.openStations()
	return c, nil
}

// BMPAddr returns where routers connect. It is invalid if the collector only dials.
func (c *Collector) BMPAddr() netip.AddrPort { return c.routers.Addr() }

// PageURL returns the web page's address, or "" if HTTP is off.
func (c *Collector) PageURL() string {
	switch {
	case c.http == nil:
		return ""
	case c.settings.HTTP.TLS != nil:
		return "https://" + c.http.Addr().String() + "/"
	}
	return "http://" + c.http.Addr().String() + "/"
}

// Run collects until ctx ends or a sink can never work. It then ends the
// sessions, lets the sinks catch up for the drain timeout, and releases everything.
func (c *Collector) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var helpers sync.WaitGroup
	var gaveUp bool
	helpers.Go(func() {
		select {
		case <-c.failed:
			gaveUp = true
			stop()
		case <-ctx.Done():
		}
		c.log.Info("stopping")
		c.journal.Closing()
	})
	if c.healer != nil {
		helpers.Go(func() { c.healer.Run(ctx) })
	}
	stopGlass, stopStations := c.runGlass(), c.runStations()
	serving, stopServing := context.WithCancel(context.Background())
	var httpErr error
	if c.http != nil {
		helpers.Go(func() {
			defer stop()
			httpErr = web.Serve(serving, c.http, web.New(c.webOptions(ctx)), c.settings.HTTP.TLS, c.log)
		})
	}
	var targets []string
	for _, s := range c.outputStatus() {
		targets = append(targets, s.Target)
	}
	c.log.Info("collecting", "listen", c.listenText(), "http", c.PageURL(), "journal", c.settings.Journal.Dir, "sinks", strings.Join(targets, ", "))
	c.routers.Serve(ctx, c.host.Serve)

	draining, cancel := context.WithTimeout(context.Background(), c.settings.DrainTimeout)
	defer cancel()
	sinkErr := c.drain(draining)
	stopStations(draining)
	for _, s := range c.sinkStatus() {
		if s.LagBytes > 0 {
			c.log.Warn("a sink has not caught up; the journal keeps the rest for the next run", "sink", s.Name, "bytes", s.LagBytes, "error", s.LastError)
		}
	}
	stopServing()
	helpers.Wait()
	stopGlass()
	if !gaveUp {
		sinkErr = nil // A sink that is down is no reason for a stop to fail.
	}
	return errors.Join(sinkErr, httpErr, c.journal.Close())
}

func (c *Collector) listenText() string {
	if addr := c.BMPAddr(); addr.IsValid() {
		return addr.String()
	}
	return ""
}

func (c *Collector) webOptions(ctx context.Context) web.Options {
	return web.Options{
		Monitor: c.monitor, User: c.settings.HTTP.User, Password: c.settings.HTTP.Password.Reveal(), BMPAddr: c.listenText(),
		Security: c.guard,
		Glass:    c.glass,
		Ready: func() error {
			if ctx.Err() != nil {
				return errors.New("the collector is stopping")
			}
			status := c.journal.Status()
			return errors.Join(status.Blocked, status.Failing)
		},
		Tail: func(after int64, visit func([]event.Event)) (int64, bool) {
			return delivery.Tail(c.journal, after, visit)
		},
	}
}

// WritesToStdout reports whether events go to standard output.
func (c *Collector) WritesToStdout() bool { return c.settings.Output.Path == jsonl.Stdout }

// ReopenOutput makes the JSON Lines sink open its path anew, for log rotation.
func (c *Collector) ReopenOutput() {
	if c.output != nil {
		c.output.Reopen()
	}
}

// reloadable lists the settings that Reload applies, or the starts of their names.
var reloadable = []string{
	"allow", "proxy-from", "max-", "message-timeout", "tls-", "routers", "add-path", "tlv-", "bgp-ts-code", "sequence-", "config",
}

// Reload applies who may connect and how routers are read. It drops no session.
func (c *Collector) Reload(next *config.Settings) error {
	if err := c.routers.Reload(next.Access); err != nil {
		return err
	}
	waiting := slices.DeleteFunc(c.settings.Changed(next), func(name string) bool {
		return slices.ContainsFunc(reloadable, func(start string) bool { return strings.HasPrefix(name, start) })
	})
	next.Collector = c.settings.Collector
	c.host.Reload(next)
	c.guard.Reload(&next.Security)
	c.log.Info("settings reloaded")
	if len(waiting) > 0 {
		c.log.Warn("some changes need a restart", "settings", strings.Join(waiting, ", "))
	}
	return nil
}
