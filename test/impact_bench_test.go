package e2e

import (
	"encoding/json"
	"os"
	"strconv"
	"testing"
	"time"

	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// BenchmarkImpact asks what the loss of one of ten full-table peers would do. They share
// their IPv4 prefixes, and nearly none of the rest. BMPTEST_ROUTES makes the tables smaller.
func BenchmarkImpact(b *testing.B) {
	routes := tableRoutes
	if fewer, err := strconv.Atoi(os.Getenv("BMPTEST_ROUTES")); err == nil {
		routes = fewer
	}
	c := newCollector(b)
	c.DataDir = ramDisk(b)
	c.start("run", "--live-rib", "3GiB", "--history", "0", "--output", c.Output, "--output-filter", "type=peer_down")
	c.connect(load.Table{Peers: 10, Routes: routes}.Bytes())
	testenv.Eventually(b, 10*time.Minute, "the routes", func() bool { return liveStatus(b, c).Routes == 10*routes })
	awaitIdle(b, c)
	cpu, before := cpuTime(b, c.Process), peakMiB(b, c.Process)
	for b.Loop() {
		var impact lookingglass.Impact
		r := bmpcollector(b, nil, "impact", "--peer", "198.18.0.1", "--format", "json", "--url", c.HTTP)
		if err := json.Unmarshal([]byte(r.stdout), &impact); err != nil || impact.Lost+impact.Moved+impact.Unchanged != routes {
			b.Fatalf("%v: %.200s %s", err, r.stdout, r.stderr)
		}
	}
	b.ReportMetric((cpuTime(b, c.Process)-cpu).Seconds()/float64(b.N), "CPU-s/op")
	b.ReportMetric(peakMiB(b, c.Process)-before, "added-peak-MiB")
}
