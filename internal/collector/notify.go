package collector

import (
	"context"
	"fmt"
	"net/url"
	"path/filepath"
	"sync"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/output/notify"
)

// openNotifiers tells Alertmanager and the webhook of incidents. Each is shown as a sink.
func openNotifiers(c *Collector) (stage, error) {
	s := &c.settings.Notify
	var notifiers []*notify.Notifier
	add := func(kind string, urls []*url.URL, open func(notify.Options) *notify.Notifier) {
		for i, to := range urls {
			name := kind
			if i > 0 {
				name = fmt.Sprint(kind, "-", i+1)
			}
			n := open(notify.Options{
				Name: name, URL: to, Collector: c.settings.Collector, Page: s.Page, Log: c.log,
				Incidents: func() []*incidents.Incident { return c.incidents.List(incidents.Query{}) },
				FS:        disk.OS, Path: filepath.Join(c.settings.Journal.Dir, "notified-"+name),
			})
			c.incidents.Listen(n.Changed)
			notifiers, c.outputs = append(notifiers, n), append(c.outputs, n.Status)
		}
	}
	add("alertmanager", s.Alertmanagers(), notify.OpenAlertmanager)
	add("webhook", s.Webhooks(), notify.OpenWebhook)
	return background(func(ctx context.Context) {
		var running sync.WaitGroup
		for _, n := range notifiers {
			running.Go(func() { n.Run(ctx) })
		}
		running.Wait()
	}), nil
}
