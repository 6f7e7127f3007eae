// Package kafka writes events to one Kafka topic, as JSON or Protobuf. It can
// also write the BMP messages themselves, in OpenBMP's raw format.
//
// Records are keyed by router. Each event arrives at least once, and the first
// deliveries of one router's events are in order; (session, msg, idx) tells a
// repeat. [event.Decode] reads a record.
//
// The order holds because each partition has one request in flight, which is
// repeated until all in-sync replicas have it. kafka-go's Writer would move on
// after some failures, so this package uses its Client.
package kafka

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/internal/text/ratelog"
	"bmpcollector/sinks"
)

const (
	// inFlight is how many partitions are written to at once.
	inFlight = 4
	// inspectEvery is how soon a topic that somebody has set to compact is noticed.
	inspectEvery = 5 * time.Minute
)

type sink struct {
	config Config
	format format
	pool   pool

	// cluster is nil before Open and after a failure.
	cluster *cluster
	// contact is the broker that answered last, and warning what was last said of the topic.
	contact, warning string
	// partitions is 0, 1, 2… It does not grow with the topic, since that would
	// move a router to another partition in the middle of its session.
	partitions  []int
	lanes       []lane
	producers   [inFlight]producer
	workbenches sync.Pool // Of *workbench.
	losses      []sinks.Loss
}

// New returns a Kafka sink. It contacts no broker, and its errors wrap
// [sinks.ErrSettings]. The sink is a [sinks.LossReporter].
func New(config Config) (sinks.Sink, error) {
	s, err := newSinkOf(config)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func newSinkOf(config Config) (*sink, error) {
	config.Brokers = slices.Clone(config.Brokers)
	config.Topic = cmp.Or(config.Topic, defaultTopic)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &sink{config: config, format: formats[config.Format], pool: pool{
		tls: config.TLS, log: ratelog.New(config.Logger, 1, time.Minute), idle: map[string][]*conn{}, mutedUntil: map[string]time.Time{},
	}}
	err := config.check()
	if err == nil {
		s.pool.sasl, err = config.mechanism()
	}
	if err != nil {
		return nil, fmt.Errorf("kafka: %w: %w", err, sinks.ErrSettings)
	}
	s.workbenches.New = func() any { return &workbench{compressor: compressor{codec: codecs[config.Compression]}} }
	for i := range s.producers {
		s.producers[i] = producer{sink: s, limit: maxRequest}
	}
	return s, nil
}

func (s *sink) Traits() sinks.Traits {
	// The interval makes a trickle of events share requests and compression.
	return sinks.Traits{Target: strings.Join(s.config.Brokers, ",") + "/" + s.config.Topic, Interval: 5 * time.Millisecond}
}

func (s *sink) NewBatch() sinks.Batch { return &batch{sink: s} }

func (s *sink) Open(ctx context.Context) error {
	return s.withCluster(ctx, func(c *cluster) error { return c.checkRightToWrite(ctx) })
}

func (s *sink) Close() error {
	s.pool.close()
	s.cluster = nil
	return nil
}

// withCluster calls do with the cluster as it was last seen. Any failure discards
// that view and the connections. It waits out the moment that a new topic or an
// election takes; what lasts longer is an outage, and the caller's to report and
// retry.
func (s *sink) withCluster(ctx context.Context, do func(*cluster) error) error {
	for pause := 25 * time.Millisecond; ; pause *= 2 {
		err := s.connect(ctx)
		if err == nil {
			if err = do(s.cluster); err == nil {
				return nil
			}
		}
		_ = s.Close()
		if pause > 2*time.Second || !leaderIsMoving(err) {
			return s.explain(err)
		}
		select {
		case <-ctx.Done():
			return s.explain(ctx.Err())
		case <-time.After(pause):
		}
	}
}

// connect finds the leaders, and creates the topic or checks that it is usable.
func (s *sink) connect(ctx context.Context) error {
	if s.cluster != nil && time.Since(s.cluster.seenAt) < inspectEvery {
		return nil
	}
	c, err := discover(ctx, &s.config, &s.pool, s.contacts())
	if err != nil {
		return err
	}
	s.contact = c.contact
	if len(c.leaders) == 0 {
		created, err := c.createTopic(ctx, false)
		if created && s.hasWritten() {
			s.loseHistory("it had to be created again")
		}
		// Once the topic exists, the second error makes the caller look again.
		return cmp.Or[error](err, kafkago.UnknownTopicOrPartition)
	}
	if err := s.inspectTopic(ctx, c); err != nil {
		return err
	}
	s.cluster = c
	if count := len(c.leaders); len(s.partitions) == 0 || count < len(s.partitions) {
		if s.hasWritten() {
			// A topic shrinks only by being deleted and made anew.
			s.loseHistory(fmt.Sprintf("it had %d partitions and has %d", len(s.partitions), count))
		}
		s.partitions, s.lanes = make([]int, count), make([]lane, count)
		for i := range count {
			s.partitions[i], s.lanes[i].partition = i, i
		}
	}
	return nil
}

// contacts returns the addresses at which to ask for the leaders. A sink that
// works does not depend on the configured ones. After a failure it asks the
// next of those first, in case the last one is cut off and knows only old leaders.
func (s *sink) contacts() []string {
	first := slices.Index(s.config.Brokers, s.contact) + 1
	addresses := slices.Concat(s.config.Brokers[first:], s.config.Brokers[:first])
	if s.cluster != nil {
		return slices.Concat(s.cluster.brokers, addresses)
	}
	return addresses
}

func (s *sink) inspectTopic(ctx context.Context, c *cluster) error {
	warning, err := c.inspectTopic(ctx)
	if err == nil && warning != "" && warning != s.warning {
		s.warning = warning
		s.config.Logger.Warn("the Kafka topic could lose events: "+warning, "topic", s.config.Topic)
	}
	return err
}
