package e2e

import (
	"fmt"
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
