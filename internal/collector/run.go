package collector

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"bmpcollector/internal/config"
	"bmpcollector/internal/input/listener"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/sinks/jsonl"
)

// Open prepares to collect from routers. It takes the journal and the ports, and does not
// wait for any server. Run must follow.
func Open(s *config.Settings, version string, log *slog.Logger) (*Collector, error) {
	c := &Collector{settings: s, version: version, log: log}
	return c, c.open(
		openJournal,
		openRoster,
		openSecurity,
		openSinks,
		openHealer,
		openLiveRIB,
		openIncidents,
		openHistory,
		openNotifiers,
		openArchive,
		openRouters,
		openStations,
		openPage,
	)
}

// openRouters accepts and dials routers.
func openRouters(c *Collector) (_ stage, err error) {
	c.routers, err = listener.Open(c.settings.Access, c.log, func(r listener.Refusal) {
		if r.Err != nil {
			r.Cause += ": " + r.Err.Error()
		}
		c.monitor.Refused(monitor.Refusal{Address: r.From.Addr(), Reason: r.Reason, Detail: r.Cause, Fix: r.Fix})
	})
	if err != nil {
		return stage{}, err
	}
	if addr := c.BMPAddr(); addr.IsValid() {
		c.bmpAddr = addr.String()
	}
	return stage{feed: c.serveRouters, close: func() error {
		_ = c.routers.Close() // Serve has closed it, if it ran.
		return nil
	}}, nil
}

func (c *Collector) serveRouters(ctx context.Context) error {
	var targets []string
	for _, s := range c.outputStatus() {
		targets = append(targets, s.Target)
	}
	c.ready.Store(true)
	c.log.Info("collecting", "listen", c.bmpAddr, "http", c.pageURL, "journal", c.settings.Journal.Dir, "sinks", strings.Join(targets, ", "))
	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() {
		<-ctx.Done()
		c.log.Info("stopping")
	})
	c.routers.Serve(ctx, c.host.Serve)
	return nil
}

// BMPAddr returns where routers connect. It is invalid if the collector only dials.
func (c *Collector) BMPAddr() netip.AddrPort { return c.routers.Addr() }

// WritesToStdout reports whether events go to standard output.
func (c *Collector) WritesToStdout() bool { return c.settings.Output.Path == jsonl.Stdout }

// ReopenOutput makes the JSON Lines sink open its path anew, for log rotation.
func (c *Collector) ReopenOutput() {
	for _, feed := range c.feeds {
		if output, ok := feed.Sink.(*jsonl.Sink); ok {
			output.Reopen()
		}
	}
}

// reloadable lists the settings that Reload applies, or the starts of their names.
var reloadable = []string{
	"allow", "proxy-from", "max-", "message-timeout", "tls-", "routers", "add-path", "tlv-", "bgp-ts-code", "sequence-", "config",
	"incident-", "mute-",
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
	c.expect(next)
	c.guard.Reload(&next.Security)
	c.detector.Reload(next.Incidents)
	c.glass.Names.Replace(next.Names)
	c.log.Info("settings reloaded")
	if len(waiting) > 0 {
		c.log.Warn("some changes need a restart", "settings", strings.Join(waiting, ", "))
	}
	return nil
}
