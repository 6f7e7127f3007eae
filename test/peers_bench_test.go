package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// BenchmarkPeers holds us against other collectors, each writing to the same sink.
func BenchmarkPeers(b *testing.B) {
	for _, bench := range []struct {
		name string
		make func(*testing.B) workload
	}{{"table", fullTable}, {"unpacked", synthetic(load.Table{Routes: tableRoutes, PerUpdate: 1}, 1)}, {"internet", internet}} {
		b.Run("file-"+bench.name, func(b *testing.B) {
			w := bench.make(b)
			compare(b, 3, toJSONLines(b, "", w, nil), rival{"pmbmpd", slowRounds(), pmacctToFile(b, w)})
		})
	}
	b.Run("kafka", func(b *testing.B) {
		w := fullTable(b)
		broker := warmBroker(b, w)
		json := toKafka(b, broker, "", w, "json")
		b.Run("pmbmpd", func(b *testing.B) { compare(b, 3, json, rival{"pmbmpd", slowRounds(), pmacctToKafka(b, broker, w)}) })
		for _, format := range []string{"json", "protobuf"} {
			b.Run("netgauze-"+format, func(b *testing.B) {
				compare(b, 5, toKafka(b, broker, "", w, format), rival{"netgauze", 5, netGauzeToKafka(b, broker, w)})
			})
		}
	})
}

// pmacct times pmbmpd on w, with the given settings, until done.
func pmacct(b *testing.B, w workload, settings string, done func() bool) cost {
	port, file := testenv.FreePort(b), filepath.Join(b.TempDir(), "pmbmpd.conf")
	writeFile(b, file, fmt.Appendf(nil, "bmp_daemon_ip: 127.0.0.1\nbmp_daemon_port: %d\n%s", port, settings))
	p := testenv.Start(b, exec.Command(testenv.Program(b, "pmbmpd"), "-f", file))
	defer p.Kill()
	await(b, "pmbmpd to listen", 10*time.Millisecond, func() bool { return strings.Contains(p.Log(), "waiting for BMP data") })
	return measure(b, p, fmt.Sprintf("127.0.0.1:%d", port), w, done)
}

func pmacctToFile(b *testing.B, w workload) func() cost {
	return func() cost {
		output := filepath.Join(ramDisk(b), "pmbmpd.json")
		defer os.Remove(output)
		defer expectLines(b, output, `"ip_prefix"`, w.routes)
		warm(b, w)
		return pmacct(b, w, "bmp_daemon_msglog_file: "+output+"\n", func() bool { return endsWith(output, `"log_close"`) })
	}
}

func pmacctToKafka(b *testing.B, broker *testenv.Kafka, w workload) func() cost {
	host, port, _ := net.SplitHostPort(broker.Addr)
	return intoTopic(b, broker, w, func(topic string) cost {
		settings := fmt.Sprintf("bmp_daemon_msglog_kafka_topic: %s\nbmp_daemon_msglog_kafka_broker_host: %s\nbmp_daemon_msglog_kafka_broker_port: %s\n", topic, host, port)
		return pmacct(b, w, settings, func() bool {
			time.Sleep(200 * time.Millisecond)
			return recordCount(b, broker, topic) >= w.routes
		})
	})
}

// NetGauze drops messages when its buffers are full, so these have room for all. It must be
// given somewhere to send its metrics, which is a port of ours that nothing listens on.
const netGauzeSettings = `runtime: {threads: 2}
logging: {level: warn, ansi: false}
telemetry: {url: "http://%s/v1/metrics", id: bench}
bmp:
  listeners: [{address: "%s", workers: 1}]
  publishers:
    json:
      buffer_size: 1000000
      endpoints:
        main: !KafkaJson
          topic: %s
          writer_id: bench
          producer_config: {bootstrap.servers: "%s", compression.type: snappy, linger.ms: "20", queue.buffering.max.messages: "1000000"}
`

// netGauzeToKafka waits for a JSON record of each BMP message. It skips if NetGauze is not installed.
func netGauzeToKafka(b *testing.B, broker *testenv.Kafka, w workload) func() cost {
	root := filepath.Join(testenv.Services(b), "netgauze")
	program, messages := filepath.Join(root, "bin", "netgauze-collector"), len(splitMessages(w.routers[0]))
	if _, err := os.Stat(program); err != nil {
		// A benchmark shows the text of Skip only with -v.
		fmt.Printf("%s SKIPPED: it takes cargo install --locked --root %s netgauze-collector@0.13.0\n", b.Name(), root)
		b.SkipNow()
	}
	return intoTopic(b, broker, w, func(topic string) cost {
		address, file := nobodyListens(b), filepath.Join(b.TempDir(), "netgauze.yaml")
		writeFile(b, file, fmt.Appendf(nil, netGauzeSettings, nobodyListens(b), address, topic, broker.Addr))
		p := testenv.Start(b, exec.Command(program, file))
		defer p.Kill()
		await(b, "NetGauze to listen", 10*time.Millisecond, func() bool {
			conn, err := net.Dial("tcp", address)
			return err == nil && conn.Close() == nil
		})
		time.Sleep(time.Second) // It connects to the broker meanwhile, as we do before the clock starts.
		return measure(b, p, address, w, func() bool {
			time.Sleep(20 * time.Millisecond)
			return recordCount(b, broker, topic) >= messages
		})
	})
}
