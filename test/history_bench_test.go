package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// historian is a collector with a live RIB, and one router.
type historian struct {
	*collector
	b      *testing.B
	router net.Conn
	routes float64
}

func (h *historian) restart(args ...string) {
	h.start("run", append(args, "--live-rib", "4GiB", "--output", h.Output, "--output-filter", "type=peer_down")...)
	h.router, h.routes = h.connect(), 0
}

func (h *historian) status() lookingglass.Status {
	var status struct {
		Glass lookingglass.Status `json:"looking_glass"`
	}
	if _, body := h.get("/api/v1/status"); json.Unmarshal([]byte(body), &status) != nil {
		h.b.Fatal(body)
	}
	return status.Glass
}

// send waits until the live RIB and the history have taken in that many more routes.
func (h *historian) send(recording []byte, routes int) (wall, cpu time.Duration) {
	cpu, start := cpuTime(h.b, h.Process), time.Now()
	if _, err := h.router.Write(recording); err != nil {
		h.b.Fatal(err)
	}
	h.routes += float64(routes)
	testenv.Eventually(h.b, 20*time.Minute, "the routes", func() bool {
		time.Sleep(100 * time.Millisecond)
		arrived, s := h.metric("bmpcollector_routes_total") >= h.routes, h.status()
		return arrived && s.LiveRIB.LagBytes == 0 && (s.History == nil || s.History.LagBytes == 0)
	})
	return time.Since(start), cpuTime(h.b, h.Process) - cpu
}

// size waits until the store has stopped merging.
func (h *historian) size() (bytes float64) {
	for last := -1e9; max(bytes-last, last-bytes) > 1e5; time.Sleep(3 * time.Second) {
		last, bytes = bytes, float64(h.status().History.Bytes)
	}
	return bytes
}

// ask returns how many milliseconds a query took inside the collector, or else in all.
func (h *historian) ask(format string, args ...any) float64 {
	start := time.Now()
	response, err := http.Get("http://" + h.HTTP + "/api/v1/" + fmt.Sprintf(format, args...))
	if err != nil {
		h.b.Fatal(err)
	}
	defer response.Body.Close()
	if body, err := io.ReadAll(response.Body); err != nil || !strings.Contains(string(body), `"source":"history"`) {
		h.b.Fatalf("%.300s %v", body, err)
	}
	inside, _ := strconv.ParseFloat(strings.TrimPrefix(response.Header.Get("Server-Timing"), "query;dur="), 64)
	return cmp.Or(inside, time.Since(start).Seconds()*1000)
}

func (h *historian) time(name, format string, args ...any) {
	cpu := cpuTime(h.b, h.Process)
	h.b.ReportMetric(h.ask(format, args...)/1000, name+"-s")
	h.b.ReportMetric((cpuTime(h.b, h.Process) - cpu).Seconds(), name+"-CPU-s")
}

func (h *historian) lookUp(since, until event.Time) {
	var answer struct{ Routes []lookingglass.Route }
	if _, body := h.get("/api/v1/routes?peer=198.18.0.1&limit=300"); json.Unmarshal([]byte(body), &answer) != nil || len(answer.Routes) == 0 {
		h.b.Fatal(body)
	}
	for name, format := range map[string]string{"prefix": "routes?prefix=%v&at=%v", "longest": "routes?match=longest&prefix=%v&at=%v", "steps": "history?prefix=%v&until=%v"} {
		var times []float64
		for _, r := range answer.Routes {
			times = append(times, h.ask(format, r.Body.(*event.Route).Prefix, since+rand.N(until-since)))
		}
		h.b.ReportMetric(quantile(times, 0.5), name+"-p50-ms")
		h.b.ReportMetric(quantile(times, 0.99), name+"-p99-ms")
	}
}

// BenchmarkHistory sends ten tables of the same prefixes and as many changes, with and without
// the history, and then asks it. It takes BMPTEST_ROUTES and BMPTEST_CHURN as BenchmarkTables does.
// With -short it leaves out the search of a longer history.
func BenchmarkHistory(b *testing.B) {
	routes, err := strconv.Atoi(cmp.Or(os.Getenv("BMPTEST_ROUTES"), "1200000"))
	if err != nil {
		b.Fatal(err)
	}
	recording := churnRecording(b, routes)
	dump, churn, _ := load.CutDump(recording)
	now := func() event.Time { return event.TimeOf(time.Now()) }
	run := func(name string, measure func(*testing.B, *historian), args ...string) {
		b.Run(name, func(b *testing.B) {
			h := &historian{collector: newCollector(b), b: b}
			h.restart(args...)
			measure(b, h)
			b.ReportMetric(peakMiB(b, h.Process), "last-peak-MiB")
			b.ReportMetric(0, "ns/op")
			h.stop()
		})
	}
	fill := func(b *testing.B, h *historian) {
		wall, cpu := h.send(recording, 20*routes)
		b.ReportMetric(20*float64(routes)/wall.Seconds(), "changes/s")
		b.ReportMetric(cpu.Seconds()*1e6/20/float64(routes), "CPU-µs/change")
		b.ReportMetric(peakMiB(b, h.Process), "peak-MiB")
	}
	run("off", fill, "--history", "0")
	run("on", func(b *testing.B, h *historian) {
		start := now()
		fill(b, h)
		filled := now()
		b.ReportMetric(h.size()/20/float64(routes), "B/change")
		h.lookUp(start+(filled-start)/10, filled)
		const search = "routes?all=true&community=64600:7&at=%v"
		h.time("search", search, filled)

		h.send(load.Table{Peers: 10, Routes: routes}.Churn(routes/120), routes/12)
		changed, size := now(), h.size()
		h.time("diff", "diff?since=%v&until=%v", filled, changed)
		first := netip.MustParseAddr("198.18.0.1")
		h.send(bmp.AppendPeerMessage(nil, 3, bmp.TypePeerDown, bmp.NewPeer(first, 64600, first), []byte{4}), 0)
		b.ReportMetric(h.size()-size, "peer-down-B")
		h.time("diff-peer-down", "diff?all=true&since=%v", changed)

		if testing.Short() {
			return
		}
		for range 3 { // Enough to begin a generation or two.
			h.send(churn, 10*routes)
		}
		h.size()
		h.time("later-search", search, now())
	})
	run("again", func(b *testing.B, h *historian) {
		h.send(dump, 10*routes)
		size := h.size()
		_ = h.router.Close()
		h.router = h.connect()
		h.send(dump, 10*routes)
		b.ReportMetric(100*(h.size()/size-1), "reconnect-%")
		h.stop()
		h.restart()
		wall, cpu := h.send(dump, 10*routes)
		b.ReportMetric(wall.Seconds(), "restart-s")
		b.ReportMetric(cpu.Seconds(), "restart-CPU-s")
		b.ReportMetric(100*(h.size()/size-1), "restart-%")
	})
}
