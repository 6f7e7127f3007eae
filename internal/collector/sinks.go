package collector

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/terminal"
	"bmpcollector/internal/output/forward"
	"bmpcollector/internal/output/raw"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/sinks"
	"bmpcollector/sinks/clickhouse"
	"bmpcollector/sinks/jsonl"
	"bmpcollector/sinks/kafka"
)

// recordingPatience is how long a sink may fail before the decoding of a recording does.
const recordingPatience = 10 * time.Second

// openSinks feeds each sink from the journal. A sink that can never work stops the collector.
func openSinks(c *Collector) (stage, error) {
	for _, opts := range c.sinks {
		if opts.Journal, opts.OnLoss = c.journal, c.onLoss; c.recorded {
			opts.Patience = recordingPatience
		}
		feed := delivery.New(opts)
		c.feeds, c.outputs = append(c.feeds, feed), append(c.outputs, feed.Status)
	}
	ended := make(chan struct{})
	return stage{
		run: func(ctx context.Context) error {
			defer close(ended)
			var running sync.WaitGroup
			errs := make([]error, len(c.feeds))
			for i, feed := range c.feeds {
				running.Go(func() { errs[i] = c.deliver(ctx, feed) })
			}
			running.Wait()
			return errors.Join(errs...)
		},
		drain: func(ctx context.Context) {
			for _, feed := range c.feeds {
				feed.Drain()
			}
			select {
			case <-ended:
			case <-ctx.Done():
			}
		},
	}, nil
}

func (c *Collector) deliver(ctx context.Context, feed *delivery.Feed) error {
	err := feed.Run(ctx)
	if !c.recorded && c.collecting.Err() != nil {
		err = nil // A sink that is down is no reason for a stop to fail.
	} else if err != nil {
		c.stop()
	}
	if s := feed.Status(); !c.recorded && s.LagBytes > 0 {
		c.log.Warn("a sink has not caught up; the journal keeps the rest for the next run", "sink", s.Name, "bytes", s.LagBytes, "error", s.LastError)
	}
	return err
}

// feed returns the feed of the sink with that name, or nil.
func (c *Collector) feed(sink string) *delivery.Feed {
	for _, feed := range c.feeds {
		if feed.Name == sink {
			return feed
		}
	}
	return nil
}

func (c *Collector) outputStatus() (list []delivery.Status) {
	for _, status := range c.outputs {
		list = append(list, status())
	}
	return list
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
		add(delivery.StdoutSink, &terminal.TextSink{Path: s.Output.Path, Names: s.Names}, &s.Output.Filter)
	} else if s.Output.Path != "" {
		sink, err := jsonl.NewCompressed(s.Output.Path, s.Output.Compression)
		if err != nil {
			return nil, fmt.Errorf("--output-compression: %w", err)
		}
		add(delivery.StdoutSink, sink, &s.Output.Filter)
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

// kafkaConfig returns the settings for one of the two topics.
func kafkaConfig(k *config.Kafka, topic string, log *slog.Logger) kafka.Config {
	return kafka.Config{
		Brokers: k.Brokers, Topic: topic, Partitions: k.Partitions, Replication: k.Replication,
		TLS: k.TLS, SASL: k.SASL, User: k.User, Password: k.Password.Reveal(), OAuth: k.OAuth,
		Format: k.Format, Compression: k.Compression, Logger: log,
	}
}
