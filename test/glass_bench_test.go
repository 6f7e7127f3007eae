package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/load"
)

// BenchmarkLiveRIB sends ten full tables to the built binary, and looks routes up
// meanwhile. BMPTEST_TEN_TABLES may list recordings, with commas between them, to
// send in place of the generated one. Each must hold ten peers of 1,200,000 routes,
// the first of them at 198.18.0.1.
func BenchmarkLiveRIB(b *testing.B) {
	paths := os.Getenv("BMPTEST_TEN_TABLES")
	if paths == "" {
		benchmarkLiveRIB(b, load.Table{Peers: 10, Routes: tableRoutes}.Bytes())
		return
	}
	for path := range strings.SplitSeq(paths, ",") {
		b.Run(filepath.Base(path), func(b *testing.B) { benchmarkLiveRIB(b, readFile(b, path)) })
	}
}

func benchmarkLiveRIB(b *testing.B, tables []byte) {
	const routes = 10 * tableRoutes
	c := newCollector(b)
	c.DataDir = ramDisk(b)
	c.start("run", "--live-rib", "2GiB", "--output", c.Output, "--output-filter", "type=peer_down")
	conn, cpu, start := c.connect(), cpuTime(b, c.Process), time.Now()
	go func() { _, _ = conn.Write(tables) }() // A failure shows as missing routes.
	dump := lookUpUntil(b, c, func(s *lookingglass.LiveStatus) bool { return s.Routes == routes })
	b.ReportMetric(routes/time.Since(start).Seconds(), "routes/s")
	b.ReportMetric(float64(cpuTime(b, c.Process)-cpu)/1e3/routes, "CPU-µs/route")
	b.ReportMetric(quantile(dump.inside, 0.99), "lookup-p99-ms")
	b.ReportMetric(quantile(dump.roundTrip, 0.99), "HTTP-p99-ms")

	// Streaming a table makes more garbage than the runtime lets pile up, so the peak
	// is that of a collector that has run for long.
	awaitIdle(b, c)
	b.ReportMetric(streamRoutes(b, c, "peer=198.18.0.2").Seconds(), "stream-one-peer-s")
	b.ReportMetric(peakMiB(b, c.Process)*(1<<20)/routes, "peak-RSS-B/route")
	b.ReportMetric(float64(liveStatus(b, c).Bytes)/routes, "estimated-B/route")

	first := netip.MustParseAddr("198.18.0.1")
	const remoteClosed = 4
	if _, err := conn.Write(bmp.AppendPeerMessage(nil, 3, bmp.TypePeerDown, bmp.NewPeer(first, 64600, first), []byte{remoteClosed})); err != nil {
		b.Fatal(err)
	}
	down := lookUpUntil(b, c, func(s *lookingglass.LiveStatus) bool { return s.Routes == routes-tableRoutes && s.LagBytes == 0 })
	b.ReportMetric(quantile(down.roundTrip, 1), "peer-down-HTTP-max-ms")
	b.ReportMetric(0, "ns/op")
	c.stop()
}

// BenchmarkSearch looks for one origin AS in ten full tables, in turns with the previous release.
func BenchmarkSearch(b *testing.B) {
	const routes = 10 * tableRoutes
	tables := load.Table{Peers: 10, Routes: tableRoutes}.Bytes()
	search := func(program string) func() cost {
		c := newCollector(b)
		c.program, c.DataDir = program, ramDisk(b)
		c.start("run", "--live-rib", "2GiB")
		if _, err := c.connect().Write(tables); err != nil {
			b.Fatal(err)
		}
		await(b, "the routes", time.Second, func() bool { return liveStatus(b, c).Routes == routes })
		awaitIdle(b, c)
		return func() cost {
			cpu, took := cpuTime(b, c.Process), streamRoutes(b, c, "origin_asn=5000")
			return cost{rate: routes / took.Seconds(), cpu: float64(cpuTime(b, c.Process)-cpu) / 1e3 / routes}
		}
	}
	compare(b, 5, search(""), rival{"previous", 5, search(released(b))})
}

// awaitIdle waits for the work that follows a dump, such as the history's compactions.
func awaitIdle(b *testing.B, c *collector) {
	await(b, "the collector to rest", 0, func() bool {
		before := cpuTime(b, c.Process)
		time.Sleep(time.Second)
		return cpuTime(b, c.Process)-before < 100*time.Millisecond
	})
}

func streamRoutes(b *testing.B, c *collector, query string) time.Duration {
	start := time.Now()
	response, err := http.Get("http://" + c.HTTP + "/api/v1/routes?all=true&" + query)
	if err != nil || response.StatusCode != http.StatusOK {
		b.Fatal(response, err)
	}
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.Body.Close() != nil {
		b.Fatal(err)
	}
	return time.Since(start)
}

func liveStatus(t testing.TB, c *collector) *lookingglass.LiveStatus {
	var status struct {
		Glass lookingglass.Status `json:"looking_glass"`
	}
	if _, body := c.get("/api/v1/status"); json.Unmarshal([]byte(body), &status) != nil {
		t.Fatal(body)
	}
	return status.Glass.LiveRIB
}

// latencies are in milliseconds: as the collector reports them, and as its client sees them.
type latencies struct{ inside, roundTrip []float64 }

func quantile(samples []float64, q float64) float64 {
	slices.Sort(samples)
	return samples[int(q*float64(len(samples)-1))]
}

// lookUpUntil asks in turn for a prefix and for a longest match.
func lookUpUntil(b *testing.B, c *collector, done func(*lookingglass.LiveStatus) bool) (l latencies) {
	deadline := time.Now().Add(5 * time.Minute)
	for i := 0; i%20 != 19 || !done(liveStatus(b, c)); i++ {
		if time.Sleep(2 * time.Millisecond); time.Now().After(deadline) {
			b.Fatalf("the live RIB stays at %+v", liveStatus(b, c))
		}
		start := time.Now()
		response, err := http.Get(fmt.Sprintf("http://%s/api/v1/routes?prefix=%d.%d.%d.%s", c.HTTP, 1+rand.N(128), rand.N(256), rand.N(256), [...]string{"0/24", "7"}[i%2]))
		if err != nil {
			b.Fatal(err)
		}
		_, err = io.Copy(io.Discard, response.Body)
		inside, timingErr := strconv.ParseFloat(strings.TrimPrefix(response.Header.Get("Server-Timing"), "query;dur="), 64)
		if response.Body.Close() != nil || err != nil || timingErr != nil {
			b.Fatal(response.Status, err, timingErr)
		}
		l.inside, l.roundTrip = append(l.inside, inside), append(l.roundTrip, time.Since(start).Seconds()*1000)
	}
	return l
}
