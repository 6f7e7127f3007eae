package kafka

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

func shared(t *testing.T) (*testenv.Kafka, Config) {
	k := testenv.SharedKafka(t)
	return k, Config{Brokers: []string{k.Addr}, Topic: k.Topic(t)}
}

func partitionCount(t *testing.T, k *testenv.Kafka, topic string) (count int) {
	k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
		res, err := c.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{topic}})
		if err == nil {
			count = len(res.Topics[0].Partitions)
		}
		return err
	})
	return count
}

func TestEventsArriveInOrderByRouter(t *testing.T) {
	for _, format := range bothFormats {
		t.Run(format, func(t *testing.T) { testOrderByRouter(t, format) })
	}
}

func testOrderByRouter(t *testing.T, format string) {
	k, config := shared(t)
	config.Format = format
	config.Brokers = append([]string{fmt.Sprint("127.0.0.1:", testenv.FreePort(t))}, config.Brokers...)
	s, n, start := newSink(t, config), newNetwork(20), time.Now().Truncate(time.Millisecond)
	b := s.NewBatch()
	n.fill(b, 10) // before Open
	must(t, s.Open(t.Context()))
	send(t, b)
	for !b.Full() {
		n.fill(b, 100)
	}
	send(t, b)
	n.routers = 1 // several requests for one partition
	n.fill(b, 2000)
	send(t, b)

	records := k.Read(t, config.Topic)
	if repeats := n.check(t, records); repeats > 0 || len(takeLosses(s)) > 0 {
		t.Errorf("%d repeats or a loss, without a failure", repeats)
	}
	if format == event.FormatProtobuf && len(records) != int(n.msg) {
		t.Errorf("%d messages are in %d records", n.msg, len(records))
	}
	if at := records[0].Time; at.Before(start) || at.After(time.Now()) {
		t.Errorf("a record has the time %v, not that of sending", at)
	}
	if got := partitionCount(t, k, config.Topic); got != defaultPartitions {
		t.Errorf("the topic has %d partitions", got)
	}

	// librdkafka, asked for Java's partitioner, must put each key where we did.
	var keys strings.Builder
	for key := range n.sent {
		keys.WriteString(key + ":{\"type\":\"probe\"}\n")
	}
	kcat := exec.Command(testenv.Program(t, "kcat"), "-P", "-b", k.Addr, "-t", config.Topic, "-K:", "-Htype=probe", "-Xpartitioner=murmur2")
	kcat.Stdin = strings.NewReader(keys.String())
	must(t, kcat.Run())
	where, used := map[string]int{}, map[int]bool{}
	for _, r := range k.Read(t, config.Topic) {
		if r.Headers != "type=probe" {
			where[r.Key], used[r.Partition] = r.Partition, true
		} else if p, ok := where[r.Key]; ok && p == r.Partition {
			delete(where, r.Key)
		}
	}
	if len(where) > 0 || len(used) <= inFlight {
		t.Errorf("kcat puts %v elsewhere; %d partitions are used", where, len(used))
	}
}

func TestKeysOfEventsWithoutARouter(t *testing.T) {
	k, config := shared(t)
	config.Partitions = 1
	b := openSink(t, config).NewBatch()
	b.Add([]event.Event{{Envelope: &event.Envelope{Session: "journal"}, Body: &event.DataLoss{Reason: "journal-full"}}})
	b.Add([]event.Event{{Envelope: &event.Envelope{Session: "file", Router: "a\"\nb"}, Body: &event.RouterUp{}}})
	send(t, b)
	r := k.Read(t, config.Topic)
	if len(r) != 2 || r[0].Key != "" || r[0].Headers != "type=data_loss" || r[1].Key != "a\"\nb" || decode(t, r[1]).Router != "a\"\nb" {
		t.Errorf("got %q", fmt.Sprint(r))
	}
}

func TestRefusedEventIsReplaced(t *testing.T) {
	for name, c := range map[string]struct {
		settings []string
		size     int
		format   string
	}{
		"one router":        {[]string{"max.message.bytes=3000"}, 4000, event.FormatProtobuf}, // Its requests are made in advance.
		"default limit":     {nil, 1_200_000, ""},
		"small limit":       {[]string{"max.message.bytes=3000"}, 4000, ""},
		"uncompressed":      {[]string{"max.message.bytes=20000", "compression.type=uncompressed"}, 12000, ""},
		"too much to offer": {[]string{"max.message.bytes=50000000"}, maxRecord/2 + 1, ""},
		"protobuf":          {[]string{"max.message.bytes=3000"}, 4000, event.FormatProtobuf},
	} {
		t.Run(name, func(t *testing.T) {
			k, config := shared(t)
			k.CreateTopic(t, config.Topic, 2, c.settings...)
			config.Format = c.format
			s, n := openSink(t, config), newNetwork(3)
			if name == "one router" {
				n = newNetwork(1)
			}
			b := s.NewBatch()
			var struck []string
			refused := map[uint64]event.Event{}
			for _, before := range []int{0, 150} {
				n.fill(b, before)
				events := n.noise(c.size)
				b.Add(n.expect(events))
				refused[events[0].Msg], struck = events[0], append(struck, events[0].Session)
			}
			n.fill(b, 150)
			b.(sinks.Sealer).Seal(sinks.Mark{})
			rejected, err := b.Send(t.Context())
			must(t, err)
			if rejected.Count != 2 || !strings.Contains(rejected.Cause.Error(), `router "edge`) {
				t.Errorf("rejected %d: %v", rejected.Count, rejected.Cause)
			}
			slices.Sort(struck)
			if l := takeLosses(s); len(l) != 1 || l[0].Reason != "rejected" || !l[0].Stored || !slices.Equal(l[0].Sessions, slices.Compact(struck)) {
				t.Errorf("the losses are %+v, want one for %q", l, struck)
			}
			b.Reset()
			n.fill(b, 5)
			send(t, b)

			// With the originals put in place of their stand-ins, nothing may be amiss.
			records := asJSON(t, k.Read(t, config.Topic))
			for i, r := range records {
				if r.Headers != "type=data_loss" {
					continue
				}
				got := decode(t, r)
				loss, original := got.Body.(*event.DataLoss), refused[got.Msg]
				line, err := original.MarshalJSON()
				must(t, err)
				stored := line
				if c.format == event.FormatProtobuf {
					stored, _ = event.AppendProtobuf(nil, []event.Event{original}, 0)
				}
				if loss.Reason != "rejected" || loss.Bytes != uint64(len(stored)) || !strings.Contains(loss.Detail, "decode_error") ||
					got.Session != original.Session || got.Idx != original.Idx || *got.Peer != *original.Peer || len(r.Value) > smallRecord {
					t.Errorf("stand-in %s", r.Value)
				}
				records[i].Value, records[i].Headers = line, "type=decode_error"
				delete(refused, got.Msg)
			}
			if repeats := n.check(t, records); repeats > 0 || len(refused) > 0 {
				t.Errorf("%d repeats, %d events not replaced", repeats, len(refused))
			}
		})
	}
}

func TestLargeEventPassesIfTheTopicAllows(t *testing.T) {
	k, config := shared(t)
	k.CreateTopic(t, config.Topic, 1, "max.message.bytes=5000000")
	b, n := openSink(t, config).NewBatch(), newNetwork(1)
	b.Add(n.expect(n.noise(1_500_000)))
	n.fill(b, 3)
	send(t, b)
	n.check(t, k.Read(t, config.Topic))
}

func TestHugeRouterNameBlocksNobody(t *testing.T) {
	k, config := shared(t)
	k.CreateTopic(t, config.Topic, 1, "max.message.bytes=3000")
	b, n := openSink(t, config).NewBatch(), newNetwork(1)
	events := n.noise(5000)
	events[0].Router = fmt.Sprintf("%x", []byte(events[0].Body.(*event.DecodeError).Raw))
	b.Add(events)
	n.fill(b, 3)
	if rejected, err := b.Send(t.Context()); err != nil || rejected.Count != 1 || len(rejected.Cause.Error()) > 500 {
		t.Errorf("got %+v, %v", rejected, err)
	}
	records := k.Read(t, config.Topic)
	standIn := decode(t, records[0])
	if loss, ok := standIn.Body.(*event.DataLoss); !ok || standIn.Msg != events[0].Msg || !slices.Equal(loss.Sessions, []string{events[0].Session}) {
		t.Errorf("the stand-in is %s", records[0].Value)
	}
	n.check(t, records[1:])
}

func TestUnusableTopics(t *testing.T) {
	for cause, prepare := range map[string]func(*testenv.Kafka, *Config){
		"is compacted":      func(k *testenv.Kafka, c *Config) { k.CreateTopic(t, c.Topic, 1, "cleanup.policy=compact") },
		"refuses even":      func(k *testenv.Kafka, c *Config) { k.CreateTopic(t, c.Topic, 1, "max.message.bytes=100") },
		"refuses to create": func(_ *testenv.Kafka, c *Config) { c.Replication = 999 },
	} {
		k, config := shared(t)
		prepare(k, &config)
		s := newSink(t, config)
		err := s.Open(t.Context())
		if b := s.NewBatch(); err == nil {
			newNetwork(1).fill(b, 3)
			_, err = b.Send(t.Context())
		}
		if !errors.Is(err, sinks.ErrSettings) || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), config.Topic) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestMorePartitionsMoveNoRouter(t *testing.T) {
	k, config := shared(t)
	k.CreateTopic(t, config.Topic, 3)
	s, n := openSink(t, config), newNetwork(12)
	b := s.NewBatch()
	n.fill(b, 100)
	send(t, b)

	k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
		_, err := c.CreatePartitions(ctx, &kafkago.CreatePartitionsRequest{Topics: []kafkago.TopicPartitionsConfig{{Name: config.Topic, Count: 5}}})
		return err
	})
	testenv.Eventually(t, time.Minute, "more partitions", func() bool { return partitionCount(t, k, config.Topic) == 5 })
	must(t, s.Close()) // as any failure does
	n.fill(b, 100)
	send(t, b)
	n.check(t, k.Read(t, config.Topic))
	if losses := takeLosses(s); losses != nil {
		t.Errorf("more partitions are taken for a loss: %+v", losses)
	}
}
