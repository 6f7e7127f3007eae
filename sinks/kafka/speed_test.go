//go:build unix

package kafka

import (
	"fmt"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

func table(routers, updates int) [][]event.Event {
	n := newNetwork(routers)
	n.msg = 1e6
	records := make([][]event.Event, updates)
	for i := range records {
		records[i] = n.update()
	}
	return records
}

func TestEncodingAllocatesNothing(t *testing.T) {
	for _, format := range bothFormats {
		t.Run(format, func(t *testing.T) { testEncodingAllocatesNothing(t, format) })
	}
}

func testEncodingAllocatesNothing(t *testing.T, format string) {
	s := newSink(t, Config{Brokers: []string{"127.0.0.1:9092"}, Format: format}).(*sink)
	b, records := s.NewBatch().(*batch), table(5, 300)
	var r request
	w := s.workbenches.New().(*workbench) // Under the race detector, a pool drops things.
	encode := func() {
		b.Reset()
		for _, events := range records {
			b.Add(events)
		}
		w.records, r.count, _ = appendRecords(w.records[:0], s.format, b.pendingRuns(), maxRequest)
		r.recordSet, _ = appendRecordSet(r.recordSet[:0], &w.compressor, w.records, r.count)
	}
	encode()
	if allocs := testing.AllocsPerRun(10, encode); allocs > 0 || r.count < len(records) {
		t.Errorf("%v allocations for %d records", allocs, r.count)
	}
	routes := 4 * len(records)
	if size, most := len(r.recordSet)/routes, map[string]int{"json": 90, "protobuf": 35}[format]; size > most {
		t.Errorf("a route takes %d bytes, and %d when compressed", len(w.records)/routes, size)
	}
}

func TestSendingAllocatesPerRequestOnly(t *testing.T) {
	_, config := shared(t)
	config.Partitions = 1
	b, records := openSink(t, config).NewBatch(), table(5, 2500)
	allocs := testing.AllocsPerRun(3, func() {
		for _, events := range records {
			b.Add(events)
		}
		send(t, b)
	})
	if routes := float64(4 * len(records)); allocs > routes/10 {
		t.Errorf("%v allocations for %v routes", allocs, routes)
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// BenchmarkTable fills and sends in turn, where the collector does both at once.
func BenchmarkTable(b *testing.B) {
	k := testenv.SharedKafka(b)
	for _, c := range []struct {
		format  string
		routers int
	}{{"json", 1}, {"json", 100}, {"protobuf", 1}, {"protobuf", 100}} {
		b.Run(fmt.Sprint(c.format, "/routers=", c.routers), func(b *testing.B) {
			records := table(c.routers, 50_000)
			heap := liveHeap()
			s := openSink(b, Config{Brokers: []string{k.Addr}, Topic: k.Topic(b), Format: c.format})
			batch, other := s.NewBatch(), s.NewBatch()
			start := cpuTime(b)
			for b.Loop() {
				for i, events := range records {
					if batch.Add(events); batch.Full() || i == len(records)-1 {
						send(b, batch)
						batch, other = other, batch
					}
				}
			}
			routes := float64(b.N * 4 * len(records))
			b.ReportMetric(float64(cpuTime(b)-start)/routes, "cpu-ns/route")
			b.ReportMetric(routes/b.Elapsed().Seconds(), "routes/s")
			b.ReportMetric(liveHeap()-heap, "heap-MiB")
			runtime.KeepAlive(records)
			batch.Reset()
			other.Reset()
		})
	}
}

// BenchmarkOneUpdate measures the time until the broker has acknowledged.
func BenchmarkOneUpdate(b *testing.B) {
	k := testenv.SharedKafka(b)
	batch, events := openSink(b, Config{Brokers: []string{k.Addr}, Topic: k.Topic(b)}).NewBatch(), table(1, 1)[0]
	var times []time.Duration
	for b.Loop() {
		start := time.Now()
		batch.Add(events)
		send(b, batch)
		times = append(times, time.Since(start))
	}
	slices.Sort(times)
	b.ReportMetric(times[len(times)*99/100].Seconds()*1000, "p99-ms")
}
