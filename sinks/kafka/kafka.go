// Package kafka writes events to one Kafka topic, as JSON.
//
// Records are keyed by router and carry the event's type in a "type" header.
// Each event arrives at least once, and the first deliveries of one router's
// events are in order; (session, msg, idx) tells a repeat.
//
// The order holds because each partition has one request in flight, which is
// repeated until all in-sync replicas have it. kafka-go's Writer would move on
// after some failures, so this package uses its Client.
package kafka

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/sasl"

	"bmpcollector/sinks"
)

// inFlight is how many partitions are written to at once.
const inFlight = 4

type sink struct {
	config Config
	sasl   sasl.Mechanism

	// cluster is nil before Open and after a failure.
	cluster *cluster
	// partitions is 0, 1, 2… It does not grow with the topic, since that would
	// move a router to another partition in the middle of its session.
	partitions []int
	lanes      []lane
	producers  [inFlight]producer
}

// New returns a Kafka sink. It contacts no broker, and its errors wrap
// [sinks.ErrSettings].
func New(config Config) (sinks.Sink, error) {
	config.Brokers = slices.Clone(config.Brokers)
	config.Topic = cmp.Or(config.Topic, defaultTopic)
	s := &sink{config: config}
	err := config.check()
	if err == nil {
		s.sasl, err = config.mechanism()
	}
	if err != nil {
		return nil, fmt.Errorf("kafka: %w: %w", err, sinks.ErrSettings)
	}
	for i := range s.producers {
		s.producers[i].limit = maxRequest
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
	if s.cluster != nil {
		s.cluster.close()
		s.cluster = nil
	}
	return nil
}

// withCluster calls do with a connection. Any failure discards the connection,
// which is the only way to make kafka-go ask for the leaders again. It waits out
// the moment that a new topic or an election takes; what lasts longer is an
// outage, and the caller's to report and retry.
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

func (s *sink) connect(ctx context.Context) error {
	if s.cluster != nil {
		return nil
	}
	s.cluster = newCluster(&s.config, s.sasl)
	count, err := s.cluster.prepareTopic(ctx)
	if err != nil {
		return err
	}
	// A topic shrinks only by being deleted and made anew.
	if len(s.partitions) == 0 || count < len(s.partitions) {
		s.partitions, s.lanes = make([]int, count), make([]lane, count)
		for i := range count {
			s.partitions[i], s.lanes[i].partition = i, i
		}
	}
	return nil
}
