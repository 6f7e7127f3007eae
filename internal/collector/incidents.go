package collector

import (
	"cmp"
	"context"
	"crypto/rand"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/pipeline/record"
)

// openIncidents finds incidents, keeps them, and raises their events. A later stage is
// told of them through c.incidents.Listen.
func openIncidents(c *Collector) (stage, error) {
	kept := incidents.StoreOptions{FS: disk.OS, Path: filepath.Join(c.settings.Journal.Dir, "incidents"), Log: c.log}
	options := incidents.Options{Collector: c.settings.Collector, Settings: c.settings.Incidents, Names: c.glass.Names, Guard: c.guard}
	if c.glass.Live != nil {
		options.RIB = c.glass.Live.RIB()
	}
	if !c.recorded {
		kept.Keep, kept.Raise, options.Start = cmp.Or(c.settings.History, 24*time.Hour), c.incidentRaiser(), event.TimeOf(time.Now())
	}
	c.incidents = incidents.OpenStore(kept)
	c.detector = incidents.New(c.incidents, options)
	c.monitor.Register(c.incidents)
	c.monitor.Roster.Use(c.detector.Meet)
	c.monitor.Roster.Listen(c.detector.Notice)
	return background(func(ctx context.Context) {
		var keeping sync.WaitGroup
		defer keeping.Wait()
		keeping.Go(func() { c.incidents.Run(ctx) })
		if !c.recorded {
			c.tickIncidents()
		}
	}), nil
}

// tickIncidents moves the detector's clock on, until the collector itself ends the sessions.
func (c *Collector) tickIncidents() {
	tick := time.NewTicker(time.Second / 4)
	defer tick.Stop()
	for {
		select {
		case <-c.collecting.Done():
			return
		case now := <-tick.C:
			c.detector.Advance(event.TimeOf(now))
		}
	}
}

// incidentRaiser writes incidents to the journal, as a session of the collector's own. Each
// block is marked as the last, so that nobody ends that session with a router_down.
func (c *Collector) incidentRaiser() func([]*incidents.Incident) error {
	own := record.Session{ID: "incidents-" + strings.ToLower(rand.Text()[:16]), Collector: c.settings.Collector, Started: event.TimeOf(time.Now())}
	var block record.Writer
	var next uint64
	return func(list []*incidents.Incident) error {
		now := event.TimeOf(time.Now())
		var events []event.Event
		block.Reset(own, next)
		for _, i := range list {
			events = append(events, event.Event{
				Envelope: &event.Envelope{Collector: own.Collector, Session: own.ID, Msg: block.Next(), Received: now, Peer: i.Peer}, Body: &i.Incident,
			})
			block.Add(&record.Record{Received: now, Own: true, Data: record.RaisedAbout(i.Peer, &i.Incident)})
		}
		block.Last = true
		_, err := c.journal.Append(&block, nil)
		if err == nil {
			next = block.Next()
			c.rare.Observe(events)
		}
		return err
	}
}
