package kafka

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

// stream sends batches in the background until the function that it returns is
// called. That sends a last one and returns the number of failed attempts.
func stream(t *testing.T, s sinks.Sink, n *network, acknowledged *atomic.Int64) (finish func() int) {
	var stop atomic.Bool
	failures, done := 0, make(chan struct{})
	go func() {
		defer close(done)
		b := s.NewBatch()
		for last := false; !last; time.Sleep(5 * time.Millisecond) {
			last = stop.Load()
			n.fill(b, 40)
			rejected, failed, err := persist(t.Context(), b)
			if err != nil || rejected.Count > 0 {
				t.Errorf("%v; rejected %+v", err, rejected)
				return
			}
			failures += failed
			acknowledged.Add(1)
		}
	}()
	t.Cleanup(func() { <-done })
	return func() int {
		stop.Store(true)
		<-done
		return failures
	}
}

func awaitMore(t *testing.T, acknowledged *atomic.Int64) {
	t.Helper()
	goal := acknowledged.Load() + 5
	testenv.Eventually(t, 2*time.Minute, "more batches", func() bool { return acknowledged.Load() >= goal })
}

func TestBrokerFailures(t *testing.T) {
	k := testenv.StartKafka(t)

	for _, format := range bothFormats {
		t.Run("cut acknowledgements, "+format, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(3, 4))
			proxy := k.CutAcks(t, func() bool { return rng.IntN(4) == 0 })
			config := Config{Brokers: []string{proxy}, Topic: k.Topic(t), Format: format}
			// The limit makes many requests of a batch, and refuses one event.
			k.CreateTopic(t, config.Topic, 6, "max.message.bytes=4000")
			s, n := openSink(t, config), newNetwork(10)
			b := s.NewBatch()
			for range 5 {
				n.fill(b, 600)
				b.Add(n.noise(5000))
				rejected, _, err := persist(t.Context(), b)
				if must(t, err); rejected.Count != 1 {
					t.Errorf("rejected %+v", rejected)
				}
				if losses := takeLosses(s); len(losses) != 1 || losses[0].Reason != "rejected" {
					t.Errorf("the losses are %+v", losses)
				}
			}
			var records []testenv.KafkaRecord
			for _, r := range asJSON(t, k.Read(t, config.Topic)) {
				if r.Headers != "type=data_loss" {
					records = append(records, r)
				}
			}
			if n.check(t, records) == 0 {
				t.Error("nothing was repeated, so no acknowledgement was lost")
			}
		})
	}

	t.Run("cancelled while waiting", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		returned := make(chan struct{})
		var opened atomic.Bool
		proxy := k.CutAcks(t, func() bool {
			if opened.Load() {
				cancel()
				<-returned
			}
			return false
		})
		config := Config{Brokers: []string{proxy}, Topic: k.Topic(t), Partitions: 3}
		b, n := openSink(t, config).NewBatch(), newNetwork(10)
		opened.Store(true)
		n.fill(b, 100)
		_, err := b.Send(ctx)
		if close(returned); !errors.Is(err, context.Canceled) {
			t.Fatalf("got %v", err)
		}
		send(t, b)
		n.check(t, k.Read(t, config.Topic))
	})

	forgetful := Config{Brokers: []string{k.Addr}, Topic: k.Topic(t), Partitions: 1}
	cutShort := openSink(t, forgetful)
	sendSome(t, cutShort)

	config := Config{Brokers: []string{k.Addr}, Topic: k.Topic(t), Partitions: 4}
	var acknowledged atomic.Int64
	s, n := openSink(t, config), newNetwork(10)
	finish := stream(t, s, n, &acknowledged)
	awaitMore(t, &acknowledged)
	k.Kill()
	k.LoseRecords(forgetful.Topic, 0)
	if err := newSink(t, config).Open(t.Context()); err == nil || errors.Is(err, sinks.ErrSettings) {
		t.Errorf("with the broker away, Open gives %v", err)
	}
	k.Restart()
	awaitMore(t, &acknowledged)
	if finish() == 0 {
		t.Error("the kill went unnoticed")
	}
	n.check(t, k.Read(t, config.Topic))
	if losses := takeLosses(s); losses != nil {
		t.Errorf("a restart is taken for a loss: %+v", losses)
	}
	sendSome(t, cutShort)
	expectTruncation(t, cutShort, "partition 0 went back")
}

func TestLeadersMove(t *testing.T) {
	first := testenv.StartKafka(t)
	second := first.AddBroker()
	config := Config{Brokers: []string{second.Addr, first.Addr}, Topic: first.Topic(t), Partitions: 4, Replication: 2}
	var acknowledged atomic.Int64
	s, n := openSink(t, config), newNetwork(10)
	finish := stream(t, s, n, &acknowledged)

	// settled waits until a broker leads all partitions, or only some.
	settled := func(leader int, all bool) {
		testenv.Eventually(t, 2*time.Minute, fmt.Sprint("broker ", leader, " to lead"), func() bool {
			led := 0
			first.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
				res, err := c.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{config.Topic}})
				if err != nil {
					return err
				}
				for _, p := range res.Topics[0].Partitions {
					if p.Leader.ID == leader {
						led++
					}
				}
				return nil
			})
			return led == 4 || led > 0 && !all
		})
		awaitMore(t, &acknowledged)
	}
	settled(2, false)
	second.Kill()
	settled(1, true)
	// The controller hands the partitions back, so a live broker refuses the sink.
	second.Restart()
	settled(2, false)
	finish()
	n.check(t, first.Read(t, config.Topic))
	if losses := takeLosses(s); losses != nil {
		t.Errorf("a new leader is taken for a loss: %+v", losses)
	}
	if warning := s.(*sink).warning; !strings.Contains(warning, "min.insync.replicas=2") {
		t.Errorf("the warning is %q", warning)
	}
}

func TestSilentBrokerDoesNotOutlastTheContext(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	err = newSink(t, Config{Brokers: []string{listener.Addr().String()}}).Open(ctx)
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}
