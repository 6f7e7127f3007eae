package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func procFields(t testing.TB, p *testenv.Process, file, after string) []string {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.PID(), file))
	if err != nil {
		t.Skipf("SKIPPED: measuring a process needs Linux: %v", err)
	}
	_, rest, _ := strings.Cut(string(text), after)
	return strings.Fields(rest)
}

// peakMiB returns the most memory that the process has had resident.
func peakMiB(t testing.TB, p *testenv.Process) float64 {
	kib, _ := strconv.ParseFloat(procFields(t, p, "status", "VmHWM:")[0], 64)
	return kib / 1024
}

// cpuTime returns user and system time, in the kernel's ticks of 10 ms.
func cpuTime(t testing.TB, p *testenv.Process) time.Duration {
	fields := procFields(t, p, "stat", ") ")
	user, _ := strconv.Atoi(fields[11])
	system, _ := strconv.Atoi(fields[12])
	return time.Duration(user+system) * 10 * time.Millisecond
}

func TestAThousandRoutersFitIn300MiB(t *testing.T) {
	const routers, routes = 1000, 3000
	c := newCollector(t)
	c.start("run", "--output", os.DevNull)
	table := load.Table{Peers: 10, Routes: routes / 10, V4: true}.Bytes()
	var wg sync.WaitGroup
	for range routers {
		conn := c.connect()
		wg.Go(func() { _, _ = conn.Write(table) }) // A failure shows in the count.
	}
	wg.Wait()
	c.awaitMetric("bmpcollector_routes_total", routers*routes)
	c.awaitMetric("bmpcollector_sink_lag_bytes", 0)
	peak := peakMiB(t, c.Process)
	if t.Logf("%.0f MiB", peak); peak > 300 || c.metric("bmpcollector_sessions") != routers {
		t.Errorf("%.0f MiB for %v sessions", peak, c.metric("bmpcollector_sessions"))
	}
	c.stop()
}

// BenchmarkTenThousandRouters has 10,000 routers of 10 peers each send their
// tables at once, and then asks what Prometheus and the page ask. It reports the
// collector's peak memory, and the slowest of five answers to each question.
func BenchmarkTenThousandRouters(b *testing.B) {
	const routers, peers, routes = 10_000, 10, 100
	table := load.Table{Name: "r00000", Peers: peers, Routes: routes}.Bytes()
	for b.Loop() {
		c := newCollector(b)
		c.start("run", "--output", os.DevNull, "--max-connections", "20000", "--max-connections-per-address", "20000")
		conns := make([]net.Conn, routers)
		for i := range conns {
			conns[i] = c.connect()
		}
		var wg sync.WaitGroup
		for i, conn := range conns {
			own := bytes.Replace(table, []byte("r00000"), fmt.Appendf(nil, "r%05d", i), 1)
			wg.Go(func() { _, _ = conn.Write(own) }) // A failure shows in the count.
		}
		wg.Wait()
		for deadline := time.Now().Add(5 * time.Minute); c.metric("bmpcollector_routes_total") < routers*peers*routes; time.Sleep(time.Second) {
			if time.Now().After(deadline) {
				b.Fatal("not all routes arrived")
			}
		}
		for name, path := range map[string]string{
			"metrics": "/metrics", "status": "/api/v1/status", "sessions": "/api/v1/sessions?sort=trouble&limit=20", "peers": "/api/v1/peers?limit=50",
		} {
			var slowest time.Duration
			for range 5 {
				began := time.Now()
				if status, body := c.get(path); status != http.StatusOK {
					b.Errorf("%s: status %d: %.200s", path, status, body)
				}
				slowest = max(slowest, time.Since(began))
			}
			b.ReportMetric(float64(slowest.Milliseconds()), name+"-ms")
		}
		if up := c.metric("bmpcollector_peers", `state="up"`); up != routers*peers {
			b.Fatalf("%v peers are up", up)
		}
		b.ReportMetric(peakMiB(b, c.Process), "peak-MiB")
		b.ReportMetric(c.metric("go_memstats_stack_inuse_bytes")/(1<<20), "stack-MiB")
		b.ReportMetric(c.metric("go_memstats_next_gc_bytes")/(1<<20), "heap-goal-MiB")
		b.ReportMetric(cpuTime(b, c.Process).Seconds(), "cpu-s")
		b.ReportMetric(0, "ns/op")
		c.stop()
		for _, conn := range conns {
			_ = conn.Close()
		}
	}
}

func TestMemoryIsFlatThroughAnOutageOfTenTables(t *testing.T) {
	const routes = 1_200_000
	c := stalled(t, "--clickhouse", "clickhouse://"+nobodyListens(t))
	table := load.Table{Routes: routes}.Bytes()
	var peaks []float64
	for i := range 10 {
		sendAndClose(c.connect(), table)
		c.awaitMetric("bmpcollector_routes_total", (i+1)*routes)
		peaks = append(peaks, peakMiB(t, c.Process))
	}
	journal := c.metric("bmpcollector_journal_bytes")
	if t.Logf("%.0f MiB after each table; %.1f bytes of journal per route", peaks, journal/(10*routes)); peaks[9] > peaks[0]+25 {
		t.Errorf("memory grew from %.0f to %.0f MiB", peaks[0], peaks[9])
	}
}
