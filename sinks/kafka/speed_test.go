//go:build unix

package kafka

import (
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
	s := newSink(t, Config{Brokers: []string{"127.0.0.1:9092"}}).(*sink)
	b, p, records := s.NewBatch().(*batch), &s.producers[0], table(5, 300)
	var count int
	encode := func() {
		b.Reset()
		for _, events := range records {
			b.Add(events)
		}
		p.records, count, _ = appendRecords(p.records[:0], []run{{key: []byte("key"), kind: event.TypeRoute, lines: b.lines}}, maxRequest)
		p.recordSet = appendRecordSet(p.recordSet[:0], p.records, count, time.Time{})
	}
	encode()
	if allocs := testing.AllocsPerRun(10, encode); allocs > 0 || count != 4*len(records) {
		t.Errorf("%v allocations for %d routes", allocs, count)
	}
	t.Logf("a route takes %d bytes, and %d when compressed", len(p.records)/count, len(p.recordSet)/count)
	if len(p.recordSet) > len(p.records)/5 {
		t.Error("the records are hardly compressed")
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
	for name, routers := range map[string]int{"1 router": 1, "100 routers": 100} {
		b.Run(name, func(b *testing.B) {
			records := table(routers, 50_000)
			heap := liveHeap()
			s := openSink(b, Config{Brokers: []string{k.Addr}, Topic: k.Topic(b)})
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
