// Package collector joins the stages: routers or files, sessions, the journal
// and the sinks.
package collector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/observe/terminal"
	"bmpcollector/internal/output/forward"
	"bmpcollector/internal/output/raw"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/heal"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/pipeline/session"
	"bmpcollector/internal/security"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/sinks"
	"bmpcollector/sinks/clickhouse"
	"bmpcollector/sinks/jsonl"
	"bmpcollector/sinks/kafka"
)

// pipeline is all that comes after the sockets or the files.
type pipeline struct {
	log     *slog.Logger
	journal *journal.Journal
	monitor *monitor.Monitor
	host    *session.Host
	output  *jsonl.Sink // Nil if there is none.
	feeds   []*delivery.Feed
	// stations are shown as sinks, but have no place in the journal.
	stations []*forward.Station
	healer   *heal.Healer // Nil unless a loss is to close connections.

	guard        *security.Guard
	stopSecurity func()

	running sync.WaitGroup
	abandon context.CancelFunc
	// failed is closed when a feed gives up. errs is complete once all have ended.
	failed chan struct{}
	errs   []error
}

// CheckSinks reports the settings that a sink refuses. It contacts no server.
func CheckSinks(s *config.Settings) error {
	_, err := sinksOf(s, false, slog.New(slog.DiscardHandler))
	return err
}

// sinksOf returns the feeds that the settings ask for, without their journal.
// live says that the events will come from routers, and not from recordings.
func sinksOf(s *config.Settings, live bool, log *slog.Logger) ([]delivery.Options, error) {
	if err := forward.Check(s.Forward.Stations, s.Access.Listen); err != nil {
		return nil, err
	}
	var list []delivery.Options
	add := func(name string, sink sinks.Sink, filter *config.Filter) {
		opts := delivery.Options{Name: name, Sink: sink, Collector: s.Collector, Log: log}
		if filter.String() != "" {
			opts.Filter = filter.Match
		}
		list = append(list, opts)
	}
	if s.Output.Text {
		add(delivery.StdoutSink, &terminal.TextSink{Path: s.Output.Path}, &s.Output.Filter)
	} else if s.Output.Path != "" {
		add(delivery.StdoutSink, jsonl.New(s.Output.Path), &s.Output.Filter)
	}
	if k := &s.Kafka; len(k.Brokers) > 0 {
		sink, err := kafka.New(kafkaConfig(k, k.Topic, log))
		if err != nil {
			return nil, fmt.Errorf("--kafka: %w", err)
		}
		add("kafka", sink, &k.Filter)
		if k.RawTopic != "" {
			if sink, err = raw.New(kafkaConfig(k, k.RawTopic, log)); err != nil {
				return nil, fmt.Errorf("--kafka-raw-topic: %w", err)
			}
			add("kafka-raw", sink, new(config.Filter))
		}
	}
	if c := &s.ClickHouse; c.DSN.IsSet() {
		settings := clickhouseConfig(s, log)
		settings.Heartbeat = live
		sink, err := clickhouse.New(settings)
		if err != nil {
			return nil, fmt.Errorf("--clickhouse: %w", err)
		}
		add("clickhouse", sink, &c.Filter)
	}
	return list, nil
}

func clickhouseConfig(s *config.Settings, log *slog.Logger) clickhouse.Config {
	c := &s.ClickHouse
	return clickhouse.Config{
		DSN: c.DSN.Reveal(), Password: c.Password.Reveal(), TLS: c.TLS, Retention: c.Retention, Cluster: c.Cluster, Logger: log,
		Collector: s.Collector,
	}
}

// openPipeline starts the feeds, which give up on a sink after patience unless that is 0.
func openPipeline(s *config.Settings, store journal.Options, patience time.Duration, version string, log *slog.Logger) (*pipeline, error) {
	feeds, err := sinksOf(s, patience == 0, log)
	if err != nil {
		return nil, err
	}
	for _, f := range feeds {
		store.Sinks = append(store.Sinks, f.Name)
	}
	p := &pipeline{log: log, failed: make(chan struct{}), errs: make([]error, len(feeds))}
	if p.journal, err = journal.Open(store); err != nil {
		return nil, err
	}
	p.monitor = monitor.New(monitor.Options{
		Version: version, Collector: s.Collector, Sinks: p.outputStatus,
		Journal: func() monitor.JournalStatus { return journalStatus(p.journal.Status(), store.Limit) },
	})
	watch := func(s record.Session) session.Watcher { return p.monitor.OpenSession(s.ID, s.Router, s.RouterIP) }
	p.host = session.NewHost(s, p.journal, watch, log)

	p.stopSecurity = p.startSecurity(s, patience > 0)

	var ctx context.Context
	ctx, p.abandon = context.WithCancel(context.Background())
	if s.Journal.OnLoss == "reconnect" {
		p.healer = heal.New(p.host, func(sink string) bool { return p.hasRoom(sink, store.Limit) }, log)
	}
	fail := sync.OnceFunc(func() { close(p.failed) })
	for i, opts := range feeds {
		opts.Journal, opts.Patience, opts.OnLoss = p.journal, patience, p.onLoss
		if output, ok := opts.Sink.(*jsonl.Sink); ok {
			p.output = output
		}
		feed := delivery.New(opts)
		p.feeds = append(p.feeds, feed)
		p.running.Go(func() {
			if p.errs[i] = feed.Run(ctx); p.errs[i] != nil {
				fail()
			}
		})
	}
	return p, nil
}

func journalOptions(s config.Journal, log *slog.Logger) journal.Options {
	return journal.Options{
		Dir: s.Dir, Limit: s.Limit, DropOldest: s.Full == "drop-oldest", Sync: s.Sync, Log: ratelog.New(log, 10, 30*time.Second),
	}
}

func journalStatus(s journal.Status, limit int64) monitor.JournalStatus {
	status := monitor.JournalStatus{
		Bytes: s.Bytes, LimitBytes: limit, WrittenBytes: s.Written, DroppedBytes: s.Dropped, CorruptBytes: s.Corrupt, Blocked: s.Blocked != nil,
	}
	if err := cmp.Or(s.Failing, s.Blocked); err != nil {
		status.Error = err.Error()
	}
	return status
}

func (p *pipeline) sinkStatus() (list []delivery.Status) {
	for _, f := range p.feeds {
		list = append(list, f.Status())
	}
	return list
}

// drain lets the sinks take what is left, until ctx ends. No session may be
// open. It returns why any sink was given up on.
func (p *pipeline) drain(ctx context.Context) error {
	for _, f := range p.feeds {
		f.Drain()
	}
	defer p.stopSecurity()
	defer p.abandon()
	defer context.AfterFunc(ctx, p.abandon)()
	p.running.Wait()
	return errors.Join(p.errs...)
}
