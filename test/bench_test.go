package e2e

import (
	"bufio"
	"bytes"
	"compress/gzip"
	wire "encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// These benchmarks run the built binary, from TCP to the sink, and fail if the
// output is not complete. "make bench" runs each once; -short gives the slowest
// one round in place of three.

const tableRoutes = 1_200_000

// workload is what the routers send, each on a connection of its own.
type workload struct {
	routers [][]byte
	routes  int
	// staysUp leaves the connections open, so that the routes remain in force.
	staysUp bool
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
	return workload{routers: [][]byte{table.Bytes()}, routes: 577_737 + 3} // Announcements and withdrawals.
}

func (w workload) send(b *testing.B, address string) {
	var wg sync.WaitGroup
	for _, data := range w.routers {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			b.Fatal(err)
		}
		if w.staysUp {
			b.Cleanup(func() { _ = conn.Close() })
			wg.Go(func() { _, _ = conn.Write(data) }) // A failure shows as missing routes.
		} else {
			wg.Go(func() { sendAndClose(conn, data) })
		}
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

// settled reports whether a metric has reached its value, and nothing that reads the journal
// lags. It looks at the metrics, but not so often that they cost much.
func settled(c *collector, metric string, want int) func() bool {
	lagging, reached := regexp.MustCompile(`(?m)^bmpcollector_\w+_lag_bytes(\{.*\})? [1-9]`), false
	return func() bool {
		time.Sleep(20 * time.Millisecond)
		if reached = reached || int(c.metric(metric)) == want; !reached {
			return false
		}
		status, text := c.get("/metrics")
		return status == http.StatusOK && !lagging.MatchString(text)
	}
}

func delivered(c *collector, sessions int) func() bool {
	return settled(c, "bmpcollector_sessions_ended_total", sessions)
}

// toJSONLines is a run of w into a file on the RAM disk. The journal stays on the disk.
// If inspect is not nil, it sees the file.
func toJSONLines(b *testing.B, program string, w workload, inspect func(path string), args ...string) func() cost {
	return func() cost {
		c := newCollector(b)
		c.program, c.Output = program, filepath.Join(ramDisk(b), "events.jsonl")
		defer os.Remove(c.Output)
		c.start("run", append([]string{"--output", c.Output}, args...)...)
		defer c.stop()
		if slices.Contains(args, "--rpki-file") { // The routers wait for that file, which is no cost of a route.
			c.awaitMetric("bmpcollector_rpki_roas", benchmarkROAs)
		}
		warm(b, w) // Not earlier, since the host takes free memory back within seconds.
		done := func() bool { return endsWith(c.Output, `"router_down"`) }
		if len(w.routers) > 1 {
			done = delivered(c, len(w.routers))
		}
		took := measure(b, c.Process, c.BMP, w, done)
		expectLines(b, c.Output, `{"type":"route",`, w.routes)
		if inspect != nil {
			inspect(c.Output)
		}
		return took
	}
}

// BenchmarkSinks holds each sink against the previous release's.
func BenchmarkSinks(b *testing.B) {
	w, previous := fullTable(b), released(b)
	against := func(b *testing.B, rounds int, run func(program string) func() cost) {
		compare(b, rounds, run(""), rival{"previous", rounds, run(previous)})
	}
	b.Run("file", func(b *testing.B) {
		against(b, 5, func(program string) func() cost { return toJSONLines(b, program, w, nil) })
	})
	b.Run("kafka", func(b *testing.B) {
		broker := warmBroker(b, w)
		for _, format := range []string{"json", "protobuf"} {
			b.Run(format, func(b *testing.B) {
				against(b, 5, func(program string) func() cost { return toKafka(b, broker, program, w, format) })
			})
		}
	})
	b.Run("clickhouse", func(b *testing.B) {
		server := testenv.StartClickHouse(b)
		against(b, 3, func(program string) func() cost { return toClickHouse(b, server, program, w) })
	})
}

// BenchmarkCompression writes to the real disk, and stops the clock once the file is synced.
func BenchmarkCompression(b *testing.B) {
	w := fullTable(b)
	toDisk := func(b *testing.B, codec string) func() cost {
		return func() cost {
			c := startCollector(b, "--output-compression", codec)
			defer os.Remove(c.Output)
			defer c.stop()
			written := delivered(c, 1)
			took := measure(b, c.Process, c.BMP, w, func() bool {
				file, err := os.Open(c.Output)
				if err != nil {
					b.Fatal(err)
				}
				defer file.Close()
				return written() && file.Sync() == nil
			})
			if took.bytes = float64(fileSize(c.Output)) / tableRoutes; codec == "none" {
				expectLines(b, c.Output, `{"type":"route",`, w.routes)
			} else if got := bytes.Count(decompress(b, codec, c.Output), []byte(`{"type":"route",`)); got != w.routes {
				b.Fatalf("%d routes of %d", got, w.routes)
			}
			return took
		}
	}
	for _, codec := range []string{"zstd", "gzip"} {
		b.Run(codec, func(b *testing.B) { compare(b, 5, toDisk(b, codec), rival{"plain", 5, toDisk(b, "none")}) })
	}
}

// defaultRun names no sink, which turns on all that keeps routes. The filter leaves standard
// output idle. The bytes are those of the data directory, without the journal's segments.
func defaultRun(b *testing.B, program string, tables int) func() cost {
	w := synthetic(load.Table{Routes: tableRoutes, Peers: tables}, 1)(b)
	w.staysUp = true
	return func() cost {
		c := newCollector(b)
		c.program = program
		c.start("run", "--output-filter", "type=peer_down")
		defer os.RemoveAll(c.DataDir)
		took := measure(b, c.Process, c.BMP, w, settled(c, "bmpcollector_live_rib_routes", w.routes))
		c.stop()
		_ = filepath.WalkDir(c.DataDir, func(path string, entry os.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && (filepath.Dir(path) != c.DataDir || filepath.Ext(path) != ".seg") {
				took.bytes += float64(fileSize(path)) / float64(w.routes)
			}
			return nil
		})
		return took
	}
}

// BenchmarkDefaultRun holds a run with everything on against the previous release, which had the live RIB alone.
func BenchmarkDefaultRun(b *testing.B) {
	compare(b, 3, defaultRun(b, "", 3), rival{"previous", 3, defaultRun(b, released(b), 3)})
}

// BenchmarkGrowth holds ten full tables against one, with everything on.
func BenchmarkGrowth(b *testing.B) {
	compare(b, slowRounds(), defaultRun(b, "", 10), rival{"table", slowRounds(), defaultRun(b, "", 1)})
}

// BenchmarkAgainstOneTable shows how the rate holds up as the work changes.
func BenchmarkAgainstOneTable(b *testing.B) {
	against := func(b *testing.B, rounds int, w workload, inspect func(path string)) {
		compare(b, rounds, toJSONLines(b, "", w, inspect), rival{"table", rounds, toJSONLines(b, "", fullTable(b), nil)})
	}
	b.Run("v4", func(b *testing.B) { against(b, 7, synthetic(load.Table{Routes: tableRoutes, V4: true}, 1)(b), nil) })
	b.Run("ten-times", func(b *testing.B) { against(b, 3, synthetic(load.Table{Routes: tableRoutes, Peers: 10}, 1)(b), nil) })
	// This one also reports how much of its table the least served router had in the
	// output when half of all routes were there.
	b.Run("hundred-routers", func(b *testing.B) {
		const routers = 100
		w := synthetic(load.Table{Routes: tableRoutes / 10}, routers)(b)
		least := w.routes
		against(b, 3, w, func(path string) {
			served, lines := make(map[string]int), 0
			scan(b, path, func(line []byte) {
				if lines++; lines <= w.routes/2 {
					_, rest, _ := bytes.Cut(line, []byte(`"router":"`))
					served[string(rest[:bytes.IndexByte(rest, '"')])]++
				}
			})
			for i := range routers {
				least = min(least, served[fmt.Sprint("r", i)])
			}
		})
		b.ReportMetric(100*float64(least)*routers/float64(w.routes), "least-served-%-at-half")
	})
}

func toClickHouse(b *testing.B, server *testenv.ClickHouse, program string, w workload) func() cost {
	return func() cost {
		c, database := newCollector(b), server.Database(b)
		c.program = program
		c.start("run", "--clickhouse", server.DSN(database))
		c.awaitMetric("bmpcollector_sink_up", 1)
		took := measure(b, c.Process, c.BMP, w, delivered(c, 1))
		c.stop()
		db := server.Open(b, database)
		if got := testenv.QueryLines(b, db, "SELECT count() FROM route_events"); got[0] != fmt.Sprint(w.routes) {
			b.Fatalf("%s routes", got[0])
		}
		if _, err := db.Exec("DROP DATABASE " + database); err != nil { // Its merges would slow the next run.
			b.Fatal(err)
		}
		return took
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
