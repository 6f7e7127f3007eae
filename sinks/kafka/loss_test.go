package kafka

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

// sendSome delivers a batch for a dozen routers, however many attempts it takes.
func sendSome(t *testing.T, s sinks.Sink) *network {
	t.Helper()
	b, n := s.NewBatch(), newNetwork(12)
	n.fill(b, 40)
	_, _, err := persist(t.Context(), b)
	must(t, err)
	return n
}

func expectTruncation(t *testing.T, s sinks.Sink, evidence string) {
	t.Helper()
	if l := takeLosses(s); len(l) != 1 || l[0].Reason != "topic-truncated" || l[0].Stored || len(l[0].Sessions) > 0 || !strings.Contains(l[0].Detail, evidence) {
		t.Errorf("the losses are %+v, want %q", l, evidence)
	}
	if sendSome(t, s); takeLosses(s) != nil {
		t.Error("the loss is reported twice")
	}
}

func setTopic(t *testing.T, k *testenv.Kafka, topic, name, value string) {
	k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
		res, err := c.AlterConfigs(ctx, &kafkago.AlterConfigsRequest{Resources: []kafkago.AlterConfigRequestResource{{
			ResourceType: kafkago.ResourceTypeTopic, ResourceName: topic, Configs: []kafkago.AlterConfigRequestConfig{{Name: name, Value: value}},
		}}})
		if err != nil {
			return err
		}
		for _, failure := range res.Errors {
			err = errors.Join(err, failure)
		}
		return err
	})
}

func TestDeletedTopicIsALoss(t *testing.T) {
	for evidence, partitions := range map[string]int{"had to be created again": 0, "went back from offset": 3, "had 3 partitions and has 1": 1} {
		k, config := shared(t)
		config.Partitions = 3
		s := openSink(t, config)
		sendSome(t, s)
		k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
			_, err := c.DeleteTopics(ctx, &kafkago.DeleteTopicsRequest{Topics: []string{config.Topic}})
			return err
		})
		testenv.Eventually(t, time.Minute, "the topic to go", func() bool { return partitionCount(t, k, config.Topic) == 0 })
		if partitions > 0 { // Somebody else makes it again.
			k.CreateTopic(t, config.Topic, partitions)
			testenv.Eventually(t, time.Minute, "the new topic", func() bool { return partitionCount(t, k, config.Topic) == partitions })
		}
		must(t, s.Close())
		sendSome(t, s).check(t, k.Read(t, config.Topic))
		expectTruncation(t, s, evidence)
	}
}

func TestOtherWritersAreNoLoss(t *testing.T) {
	_, config := shared(t)
	a, b := openSink(t, config), openSink(t, config)
	for _, s := range []sinks.Sink{a, b, a, b} {
		if sendSome(t, s); takeLosses(s) != nil {
			t.Fatal("a loss is reported")
		}
	}
}

func TestLossWithoutARouterReachesEveryPartition(t *testing.T) {
	for _, format := range bothFormats {
		k, config := shared(t)
		config.Partitions, config.Format = 5, format
		b := openSink(t, config).NewBatch()
		b.Add([]event.Event{{Envelope: &event.Envelope{Session: "journal"}, Body: &event.DataLoss{Reason: "journal-full"}}})
		b.Add([]event.Event{{Envelope: &event.Envelope{Session: "own", Router: "edge"}, Body: &event.DataLoss{Reason: "capture-gap"}}})
		send(t, b)
		partitions := map[string]map[int]bool{"journal": {}, "own": {}}
		records := asJSON(t, k.Read(t, config.Topic))
		for _, r := range records {
			partitions[decode(t, r).Session][r.Partition] = true
		}
		if len(records) != 6 || len(partitions["journal"]) != 5 || len(partitions["own"]) != 1 {
			t.Errorf("%s: %d records, in %v", format, len(records), partitions)
		}
	}
}

func TestEventsOutlastATopicThatRefusesAll(t *testing.T) {
	k, config := shared(t)
	k.CreateTopic(t, config.Topic, 1, "max.message.bytes=100")
	s, n := openSink(t, config), newNetwork(1)
	b := s.NewBatch()
	n.fill(b, 3)
	if _, err := b.Send(t.Context()); !errors.Is(err, sinks.ErrSettings) {
		t.Fatalf("got %v", err)
	}
	setTopic(t, k, config.Topic, "max.message.bytes", "100000")
	other := newNetwork(1)
	other.msg = 100
	testenv.Eventually(t, time.Minute, "the new limit", func() bool {
		probe := s.NewBatch()
		probe.Add(other.noise(1))
		_, err := probe.Send(t.Context())
		return err == nil
	})
	send(t, b)
	n.check(t, k.Read(t, config.Topic)[1:])
}

func TestCompactionIsNoticedLater(t *testing.T) {
	k, config := shared(t)
	s := openSink(t, config).(*sink)
	setTopic(t, k, config.Topic, "cleanup.policy", "compact")
	testenv.Eventually(t, time.Minute, "the sink to refuse the topic", func() bool {
		s.cluster.seenAt = time.Now().Add(-inspectEvery)
		b := s.NewBatch()
		newNetwork(1).fill(b, 1)
		_, err := b.Send(t.Context())
		if err != nil && !strings.Contains(err.Error(), "is compacted") {
			t.Fatal(err)
		}
		return err != nil
	})
	if err := Check(t.Context(), config); !errors.Is(err, sinks.ErrSettings) || !strings.Contains(err.Error(), "is compacted") {
		t.Errorf("Check gives %v", err)
	}
}
