package e2e

import (
	"context"
	"strings"
	"testing"

	"github.com/segmentio/kafka-go"

	"bmpcollector/internal/testkit/testenv"
)

// warmBroker returns a broker whose JVM has compiled what w needs.
func warmBroker(b *testing.B, w workload) *testenv.Kafka {
	broker := testenv.StartKafka(b)
	for _, format := range []string{"json", "protobuf", "protobuf"} {
		toKafka(b, broker, "", w, format)()
	}
	return broker
}

func recordCount(b *testing.B, broker *testenv.Kafka, topic string) (count int) {
	broker.Admin(b, func(ctx context.Context, client *kafka.Client) error {
		response, err := client.ListOffsets(ctx, &kafka.ListOffsetsRequest{Topics: map[string][]kafka.OffsetRequest{topic: {kafka.LastOffsetOf(0)}}})
		if err == nil {
			count = int(response.Topics[topic][0].LastOffset)
		}
		return err
	})
	return count
}

// intoTopic gives run a new topic of one partition, and adds what it cost the broker.
func intoTopic(b *testing.B, broker *testenv.Kafka, w workload, run func(topic string) cost) func() cost {
	return func() cost {
		topic := broker.Topic(b)
		broker.CreateTopic(b, topic, 1)
		before := cpuTime(b, broker.Process())
		took := run(topic)
		took.serverCPU = float64(cpuTime(b, broker.Process())-before) / 1e3 / float64(w.routes)
		took.bytes = float64(broker.StoredBytes(b, topic)) / float64(w.routes)
		return took
	}
}

// toKafka is a run of w, which must be one table.
func toKafka(b *testing.B, broker *testenv.Kafka, program string, w workload, format string, args ...string) func() cost {
	// JSON has a record for each route, and Protobuf one for each message.
	records := w.routes + 5 // With router_up, peer_up, two end_of_rib and router_down.
	if format == "protobuf" {
		records = len(splitMessages(w.routers[0])) + 1
	}
	return intoTopic(b, broker, w, func(topic string) cost {
		c := newCollector(b)
		c.program = program
		c.start("run", append([]string{"--kafka", broker.Addr, "--kafka-topic", topic, "--kafka-format", format}, args...)...)
		defer c.stop()
		c.awaitMetric("bmpcollector_sink_up", 1)
		took := measure(b, c.Process, c.BMP, w, delivered(c, 1))
		if got := recordCount(b, broker, topic); got != records {
			b.Fatalf("%d records of %d", got, records)
		}
		return took
	})
}

// BenchmarkKafkaCost reports what a route costs the collector and the broker with
// the other compressions. BenchmarkSinks has the default.
func BenchmarkKafkaCost(b *testing.B) {
	w := fullTable(b)
	broker := warmBroker(b, w)
	for _, name := range []string{"json-zstd", "protobuf-none", "protobuf-lz4", "protobuf-zstd", "protobuf-gzip"} {
		format, codec, _ := strings.Cut(name, "-")
		b.Run(name, func(b *testing.B) { compare(b, 1, toKafka(b, broker, "", w, format, "--kafka-compression", codec)) })
	}
}
