package e2e

import (
	"testing"

	"bmpcollector/internal/testkit/testenv"
)

// BenchmarkKafkaCost reports what a route of the full table costs the collector
// and the broker, in each format and compression. BenchmarkKafka has the rates.
func BenchmarkKafkaCost(b *testing.B) {
	broker, w := testenv.StartKafka(b), fullTable(b)
	run := func(b *testing.B, program string, args ...string) {
		c, topic := newCollector(b), broker.Topic(b)
		broker.CreateTopic(b, topic, 1)
		c.program = program
		c.start("run", append([]string{"--kafka", broker.Addr, "--kafka-topic", topic}, args...)...)
		defer c.stop()
		c.awaitMetric("bmpcollector_sink_up", 1)
		before := cpuTime(b, broker.Process())
		took := measure(b, c.Process, c.BMP, w, delivered(c, 1))
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(cpuTime(b, broker.Process())-before)/1e3/tableRoutes, "broker-CPU-µs/route")
		b.ReportMetric(took.cpu, "CPU-µs/route")
		b.ReportMetric(took.mib, "MiB")
		b.ReportMetric(float64(broker.StoredBytes(b, topic))/tableRoutes, "bytes/route")
		if got := int(c.metric("bmpcollector_sink_events_total")); got != tableEvents {
			b.Fatalf("%d events of %d", got, tableEvents)
		}
	}
	run(b, "") // These warm the broker's JVM.
	run(b, "", "--kafka-format", "protobuf")
	b.Run("released", func(b *testing.B) { run(b, released(b)) })
	b.Run("json-snappy", func(b *testing.B) { run(b, "") })
	b.Run("json-zstd", func(b *testing.B) { run(b, "", "--kafka-compression", "zstd") })
	for _, codec := range []string{"snappy", "none", "lz4", "zstd", "gzip"} {
		b.Run("protobuf-"+codec, func(b *testing.B) { run(b, "", "--kafka-format", "protobuf", "--kafka-compression", codec) })
	}
}
