package e2e

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	wire "encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// These benchmarks run the built binary, from TCP to the sink, and fail if the
// output is not complete. "make bench" runs each once; -short leaves out pmbmpd's
// JSON Lines runs.

const tableRoutes = 1_200_000

// workload is what the routers send, each on a connection of its own.
type workload struct {
	routers [][]byte
	routes  int
}

func synthetic(t load.Table, routers int) func(*testing.B) workload {
	return func(*testing.B) (w workload) {
		for i := range routers {
			t.Name = fmt.Sprint("r", i)
			w.routers, w.routes = append(w.routers, t.Bytes()), w.routes+t.Routes*max(t.Peers, 1)
		}
		return w
	}
}

var fullTable = synthetic(load.Table{Routes: tableRoutes}, 1)

// internet is a real table: the UPDATEs of an MRT file (RFC 6396 section 4.4.3).
func internet(b *testing.B) workload {
	file, err := os.Open(filepath.Join(testenv.Captures(b), "mrt", "full-table-ipv4-2015.mrt.gz"))
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		b.Fatal(err)
	}
	data, err := io.ReadAll(unzipped)
	if err != nil {
		b.Fatal(err)
	}
	var table load.Table
	for len(data) > 0 {
		end := 12 + wire.BigEndian.Uint32(data[8:])
		const extendedMessageAS4, fieldsBeforeMessage = "\x00\x11\x00\x04", 12 + 4 + 12 + 8
		if message := data[min(end, fieldsBeforeMessage):end]; string(data[4:8]) == extendedMessageAS4 && message[18] == byte(bgpparse.TypeUpdate) {
			table.Updates = append(table.Updates, message)
		}
		data = data[end:]
	}
	return workload{[][]byte{table.Bytes()}, 577_737 + 3} // Announcements and withdrawals.
}

func (w workload) send(b *testing.B, address string) {
	var wg sync.WaitGroup
	for _, data := range w.routers {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			b.Fatal(err)
		}
		wg.Go(func() { sendAndClose(conn, data) })
	}
	wg.Wait()
}

// ramDisk returns a directory whose speed is not a disk's.
func ramDisk(b *testing.B) string {
	dir, err := os.MkdirTemp("/dev/shm", "bmpcollector-bench-")
	if err != nil {
		return b.TempDir()
	}
	b.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// warm writes as much to the RAM disk as w's events will take, and frees it. A
// virtual machine's first touch of its memory is slower than any collector.
func warm(b *testing.B, w workload) {
	file, err := os.Create(filepath.Join(ramDisk(b), "warm"))
	if err != nil {
		b.Fatal(err)
	}
	defer os.Remove(file.Name())
	defer file.Close()
	const perRoute = 700
	for chunk, size := make([]byte, 1<<20), 0; size < perRoute*w.routes; size += len(chunk) {
		if _, err := file.Write(chunk); err != nil {
			b.Fatal(err)
		}
	}
}

func await(b *testing.B, what string, pause time.Duration, done func() bool) {
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(pause) {
		if time.Now().After(deadline) {
			b.Fatalf("gave up waiting for %s", what)
		}
	}
}

func endsWith(path, text string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	size, _ := file.Seek(0, io.SeekEnd)
	tail := make([]byte, min(size, 1000))
	_, _ = file.ReadAt(tail, size-int64(len(tail)))
	return bytes.Contains(tail, []byte(text))
}

// scan calls each for every line of a file.
func scan(b *testing.B, path string, each func(line []byte)) {
	file, err := os.Open(path)
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	for lines.Buffer(make([]byte, 1<<20), 1<<20); lines.Scan(); {
		each(lines.Bytes())
	}
}

func expectLines(b *testing.B, path, with string, want int) {
	got := 0
	scan(b, path, func(line []byte) {
		if bytes.Contains(line, []byte(with)) {
			got++
		}
	})
	if got != want {
		b.Fatalf("%s has %d routes of %d", filepath.Base(path), got, want)
	}
}

// cost is what a workload took of the collector.
type cost struct {
	elapsed, cpu time.Duration
	mib          float64
}

func measure(b *testing.B, c *collector, w workload, done func() bool) cost {
	cpu, start := cpuTime(b, c.Process), time.Now()
	w.send(b, c.BMP)
	await(b, "the collector", 2*time.Millisecond, done)
	return cost{time.Since(start), cpuTime(b, c.Process) - cpu, peakMiB(b, c.Process)}
}

// median reports the middle one of several runs, each with a fresh collector,
// and returns its time.
func median(b *testing.B, w workload, runs int, run func(*collector) cost) time.Duration {
	var costs []cost
	for range runs {
		c := newCollector(b)
		c.Output = filepath.Join(ramDisk(b), "events.jsonl") // The journal stays on the disk.
		costs = append(costs, run(c))
		c.stop()
		_ = os.Remove(c.Output)
	}
	slices.SortFunc(costs, func(a, b cost) int { return cmp.Compare(a.elapsed, b.elapsed) })
	middle := costs[runs/2]
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(w.routes)/middle.elapsed.Seconds(), "routes/s")
	b.ReportMetric(float64(middle.cpu)/1e3/float64(w.routes), "CPU-µs/route")
	b.ReportMetric(middle.mib, "MiB")
	return middle.elapsed
}

// delivered looks at the metrics, but not so often that they cost much.
func delivered(c *collector, sessions int) func() bool {
	return func() bool {
		time.Sleep(25 * time.Millisecond)
		return c.metric("bmpcollector_sink_lag_bytes") == 0 && int(c.metric("bmpcollector_sessions_ended_total")) == sessions &&
			c.metric("bmpcollector_sink_lag_bytes") == 0
	}
}

// compareWithPmacct times pmbmpd on w, with the given settings, until done.
func compareWithPmacct(b *testing.B, w workload, ours time.Duration, settings string, done func() bool) {
	port, file := testenv.FreePort(b), filepath.Join(b.TempDir(), "pmbmpd.conf")
	if err := os.WriteFile(file, fmt.Appendf(nil, "bmp_daemon_ip: 127.0.0.1\nbmp_daemon_port: %d\n%s", port, settings), 0o600); err != nil {
		b.Fatal(err)
	}
	p := testenv.Start(b, exec.Command(testenv.Program(b, "pmbmpd"), "-f", file))
	defer p.Kill()
	await(b, "pmbmpd to listen", 10*time.Millisecond, func() bool { return strings.Contains(p.Log(), "waiting for BMP data") })
	start := time.Now()
	w.send(b, fmt.Sprintf("127.0.0.1:%d", port))
	await(b, "pmbmpd", 20*time.Millisecond, done)
	theirs := time.Since(start)
	b.ReportMetric(float64(w.routes)/theirs.Seconds(), "pmbmpd-routes/s")
	b.ReportMetric(float64(theirs)/float64(ours), "×pmbmpd")
}

func BenchmarkJSONLines(b *testing.B) {
	for _, bench := range []struct {
		name    string
		make    func(*testing.B) workload
		compare bool
	}{
		{"table", fullTable, true},
		{"unpacked", synthetic(load.Table{Routes: tableRoutes, PerUpdate: 1}, 1), true},
		{"internet", internet, true},
		{"v4", synthetic(load.Table{Routes: tableRoutes, V4: true}, 1), false},
		{"ten-times", synthetic(load.Table{Routes: tableRoutes, Peers: 10}, 1), false},
	} {
		b.Run(bench.name, func(b *testing.B) {
			w := bench.make(b)
			warm(b, w)
			ours := median(b, w, 5, func(c *collector) cost {
				c.start("run", "--output", c.Output)
				defer expectLines(b, c.Output, `{"type":"route",`, w.routes)
				return measure(b, c, w, func() bool { return endsWith(c.Output, `"router_down"`) })
			})
			if !bench.compare || testing.Short() {
				return
			}
			output := filepath.Join(ramDisk(b), "pmbmpd.json")
			warm(b, w)
			compareWithPmacct(b, w, ours, "bmp_daemon_msglog_file: "+output+"\n", func() bool { return endsWith(output, `"log_close"`) })
			expectLines(b, output, `"ip_prefix"`, w.routes)
		})
	}
}

// BenchmarkHundredRouters also reports how much of its table the least served
// router had in the output when half of all routes were there.
func BenchmarkHundredRouters(b *testing.B) {
	const routers = 100
	w := synthetic(load.Table{Routes: tableRoutes / 10}, routers)(b)
	least := w.routes
	warm(b, w)
	median(b, w, 3, func(c *collector) cost {
		c.start("run", "--output", c.Output)
		took := measure(b, c, w, delivered(c, routers))
		expectLines(b, c.Output, `{"type":"route",`, w.routes)
		served, lines := make(map[string]int), 0
		scan(b, c.Output, func(line []byte) {
			if lines++; lines <= w.routes/2 {
				_, rest, _ := bytes.Cut(line, []byte(`"router":"`))
				served[string(rest[:bytes.IndexByte(rest, '"')])]++
			}
		})
		for i := range routers {
			least = min(least, served[fmt.Sprint("r", i)])
		}
		return took
	})
	b.ReportMetric(100*float64(least)*routers/float64(w.routes), "least-served-%-at-half")
}

func recordCount(b *testing.B, broker *testenv.Kafka, topic string, partitions int) (count int) {
	var requests []kafka.OffsetRequest
	for p := range partitions {
		requests = append(requests, kafka.LastOffsetOf(p))
	}
	broker.Admin(b, func(ctx context.Context, client *kafka.Client) error {
		response, err := client.ListOffsets(ctx, &kafka.ListOffsetsRequest{Topics: map[string][]kafka.OffsetRequest{topic: requests}})
		if err == nil {
			for _, p := range response.Topics[topic] {
				count += int(p.LastOffset)
			}
		}
		return err
	})
	return count
}

// tableEvents adds router_up, peer_up, two end_of_rib and router_down.
const tableEvents = tableRoutes + 5

func BenchmarkKafka(b *testing.B) {
	broker, w := testenv.SharedKafka(b), fullTable(b)
	// These runs also warm the broker's JVM for pmbmpd.
	ours := median(b, w, 5, func(c *collector) cost {
		topic := broker.Topic(b)
		broker.CreateTopic(b, topic, 1)
		c.start("run", "--kafka", broker.Addr, "--kafka-topic", topic)
		c.awaitMetric("bmpcollector_sink_up", 1)
		took := measure(b, c, w, delivered(c, 1))
		if got := recordCount(b, broker, topic, 1); got != tableEvents {
			b.Fatalf("%d records", got)
		}
		return took
	})
	topic := broker.Topic(b)
	broker.CreateTopic(b, topic, 1)
	host, port, _ := net.SplitHostPort(broker.Addr)
	settings := fmt.Sprintf("bmp_daemon_msglog_kafka_topic: %s\nbmp_daemon_msglog_kafka_broker_host: %s\nbmp_daemon_msglog_kafka_broker_port: %s\n", topic, host, port)
	compareWithPmacct(b, w, ours, settings, func() bool {
		time.Sleep(200 * time.Millisecond)
		return recordCount(b, broker, topic, 1) >= tableRoutes
	})
}

func BenchmarkClickHouse(b *testing.B) {
	for _, name := range []string{"alone", "with-kafka"} {
		b.Run(name, func(b *testing.B) {
			server, w := testenv.StartClickHouse(b), fullTable(b)
			median(b, w, 3, func(c *collector) cost {
				database := server.Database(b)
				args, sinks := []string{"--clickhouse", server.DSN(database)}, 1
				if name == "with-kafka" {
					broker := testenv.SharedKafka(b)
					args, sinks = append(args, "--kafka", broker.Addr, "--kafka-topic", broker.Topic(b)), 2
				}
				c.start("run", args...)
				c.awaitMetric("bmpcollector_sink_up", sinks)
				took := measure(b, c, w, delivered(c, 1))
				db := server.Open(b, database)
				if got := testenv.QueryLines(b, db, "SELECT count() FROM route_events"); got[0] != fmt.Sprint(tableRoutes) {
					b.Fatalf("%s routes", got[0])
				}
				if _, err := db.Exec("DROP DATABASE " + database); err != nil { // Its merges would slow the next run.
					b.Fatal(err)
				}
				return took
			})
		})
	}
}

// BenchmarkLatency sends single UPDATEs to a quiet collector, and reads each
// back from the sink.
func BenchmarkLatency(b *testing.B) {
	messages := splitMessages(load.Table{Routes: 1, PerUpdate: 1}.Bytes())
	probe := func(b *testing.B, c *collector, samples int, gap time.Duration, arrived func(routes int) bool) {
		c.awaitMetric("bmpcollector_sink_up", 1)
		router := c.connect(messages[0], messages[1])
		time.Sleep(2 * time.Second)
		var times []time.Duration
		for i := range samples {
			time.Sleep(gap * time.Duration(i%10) / 10)
			start := time.Now()
			if _, err := router.Write(messages[2]); err != nil {
				b.Fatal(err)
			}
			await(b, "the route", gap/100, func() bool { return arrived(i + 1) })
			times = append(times, time.Since(start))
		}
		slices.Sort(times)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(times[samples/2].Seconds()*1e3, "median-ms")
		b.ReportMetric(times[samples*99/100].Seconds()*1e3, "p99-ms")
		time.Sleep(2 * time.Second)
		idle := cpuTime(b, c.Process)
		time.Sleep(10 * time.Second)
		b.ReportMetric((cpuTime(b, c.Process)-idle).Seconds()*10, "idle-CPU-%")
	}
	b.Run("file", func(b *testing.B) {
		c := newCollector(b)
		c.start("run", "--output", c.Output)
		probe(b, c, 500, 10*time.Millisecond, func(routes int) bool { return endsWith(c.Output, fmt.Sprintf(`"msg":%d,`, routes+1)) })
	})
	b.Run("kafka", func(b *testing.B) {
		broker, c := testenv.SharedKafka(b), newCollector(b)
		topic := broker.Topic(b)
		broker.CreateTopic(b, topic, 1)
		c.start("run", "--kafka", broker.Addr, "--kafka-topic", topic)
		// Not kafka.Conn, which loses its place if a record comes ahead of the high watermark.
		consumer := kafka.Client{Addr: kafka.TCP(broker.Addr)}
		probe(b, c, 500, 20*time.Millisecond, func(routes int) bool {
			fetched, err := consumer.Fetch(b.Context(), &kafka.FetchRequest{Topic: topic, Offset: int64(routes + 1), MinBytes: 1, MaxBytes: 1 << 20, MaxWait: time.Second})
			if err == nil {
				_, err = fetched.Records.ReadRecord()
			}
			return err == nil
		})
	})
	b.Run("clickhouse", func(b *testing.B) {
		server, c := testenv.StartClickHouse(b), newCollector(b)
		database := server.Database(b)
		c.start("run", "--clickhouse", server.DSN(database))
		db := server.Open(b, database)
		probe(b, c, 40, time.Second, func(routes int) bool {
			return testenv.QueryLines(b, db, "SELECT count() FROM route_events")[0] == fmt.Sprint(routes)
		})
	})
}
