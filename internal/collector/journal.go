package collector

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/pipeline/session"
	"bmpcollector/internal/text/ratelog"
)

// openJournal opens the journal with a cursor for each sink, and makes the sessions'
// host that writes to it and the monitor that watches them. Every command starts with it.
func openJournal(c *Collector) (_ stage, err error) {
	s := c.settings
	store := journal.Options{
		Dir: s.Journal.Dir, Limit: s.Journal.Limit, DropOldest: s.Journal.Full == "drop-oldest", Sync: s.Journal.Sync,
		Log: ratelog.New(c.log, 10, 30*time.Second),
	}
	if c.recorded { // A full journal is nothing to tell of, since the file just waits.
		store.Log = slog.New(slog.DiscardHandler)
	}
	if c.sinks, err = sinksOf(s, !c.recorded, c.log); err != nil {
		return stage{}, err
	}
	for _, sink := range c.sinks {
		store.Sinks = append(store.Sinks, sink.Name)
	}
	if c.journal, err = journal.Open(store); err != nil {
		return stage{}, err
	}
	c.monitor = monitor.New(monitor.Options{Version: c.version, Collector: s.Collector, Sinks: c.outputStatus, Journal: c.journalStatus, Roster: c.newRoster(), Now: c.now})
	c.glass.Roster = c.monitor.Roster
	watch := func(s record.Session) session.Watcher {
		return watcher{c.monitor.OpenSession(s.ID, s.Router, s.RouterIP, s.Started), &c.rare}
	}
	c.host = session.NewHost(s, c.journal, watch, c.log)
	return stage{close: c.journal.Close, run: func(context.Context) error {
		<-c.collecting.Done()
		c.journal.Closing() // A session that waits for room could not end otherwise.
		return nil
	}}, nil
}

// watcher shows a session's events to the monitor, and keeps the rare ones for the tail.
type watcher struct {
	*monitor.Session
	rare *delivery.Rare
}

func (w watcher) Observe(events []event.Event) {
	w.Session.Observe(events)
	w.rare.Observe(events)
}

func (c *Collector) journalStatus() monitor.JournalStatus {
	s := c.journal.Status()
	status := monitor.JournalStatus{
		Bytes: s.Bytes, LimitBytes: c.settings.Journal.Limit, WrittenBytes: s.Written, DroppedBytes: s.Dropped, CorruptBytes: s.Corrupt, Blocked: s.Blocked != nil,
	}
	if err := cmp.Or(s.Failing, s.Blocked); err != nil {
		status.Error = err.Error()
	}
	return status
}
