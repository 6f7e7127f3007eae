package monitor

import (
	"fmt"
	"runtime"
	"slices"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/session"
)

func TestObserveDoesNotAllocateOrLock(t *testing.T) {
	m := New(Options{})
	s := m.OpenSession("s1", "r1", routerIP, now())
	records := [][]event.Event{
		from(peerN(1), announce(), withdraw()),
		record(event.Envelope{Peer: peerN(2), Quirks: []string{"odd"}, Late: true}, announce(), vector(1, 1)),
	}
	observe := func() {
		for _, events := range records {
			s.Observe(events)
		}
	}
	for range 20 {
		observe()
	}
	s.Report(session.Counts{})

	var allocations float64
	m.Roster.Use(func(*roster.Roster) { // Observe would hang if it took any of these locks.
		s.mu.Lock()
		m.mu.Lock()
		allocations = testing.AllocsPerRun(15, observe)
		m.mu.Unlock()
		s.mu.Unlock()
	})
	if allocations != 0 {
		t.Errorf("Observe allocates %v times", allocations)
	}
}

func manyRouters(routers, peers int) *Monitor {
	m := New(Options{})
	for i := range routers {
		s := m.OpenSession(fmt.Sprint("s", i), fmt.Sprint("edge", i), peerN(i).PeerIP, now())
		for j := range peers {
			s.Observe(record(event.Envelope{Peer: peerN(j), Seq: new(uint64(j))}, &event.PeerUp{}, announce(), vector(1, 1)))
			s.Report(session.Counts{Messages: [8]uint64{1}})
		}
	}
	return m
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

func TestMemoryWithAThousandRouters(t *testing.T) {
	before := heapInUse()
	m := manyRouters(1000, roster.MaxPeers/1000)
	used := heapInUse() - before
	t.Logf("%d sessions with %d peers take %.1f MiB", m.Status().Sessions, m.Status().PeersUp, used)
	if used > 128 {
		t.Error("want at most 128 MiB")
	}
}

func BenchmarkObserve(b *testing.B) {
	for _, c := range []struct{ routes, peers int }{{1, 1}, {4, 1}, {4, 50}} {
		b.Run(fmt.Sprintf("routes=%d/peers=%d", c.routes, c.peers), func(b *testing.B) {
			s := New(Options{}).OpenSession("s1", "r1", routerIP, now())
			var records [][]event.Event
			for i := range 500 {
				records = append(records, from(peerN(i%c.peers), slices.Repeat([]event.Body{announce()}, c.routes)...))
			}
			for b.Loop() {
				for _, events := range records {
					s.Observe(events)
				}
				s.Report(session.Counts{Messages: [8]uint64{500}, Bytes: 64 << 10})
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(records)), "ns/record")
		})
	}
}

func BenchmarkTenThousandRouters(b *testing.B) {
	m := manyRouters(10_000, 10)
	for name, ask := range map[string]func(){
		"scrape":  func() { gatherOrFail(b, m.Gatherer()) },
		"routers": func() { m.Routers() },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				ask()
			}
		})
	}
}
