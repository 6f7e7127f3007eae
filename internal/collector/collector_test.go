package collector

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/internal/config"
	"bmpcollector/internal/testkit/configtest"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// The end-to-end tests run the built binary. These run the same stages in the
// test's own process, where the race detector and the leak check can see them.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func settings(t testing.TB, args string) *config.Settings {
	t.Helper()
	return configtest.Load(t, config.All, strings.Fields(args)...)
}

func countRoutes(t *testing.T, path string) int {
	lines, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return bytes.Count(lines, []byte(`{"type":"route",`))
}

const routers, routes = 8, 2000

// collect has routers, browsers and reloads go at a collector together, and stops it.
func collect(t *testing.T, sinks string) {
	dir := t.TempDir()
	output := filepath.Join(dir, "events.jsonl")
	args := fmt.Sprintf("--listen 127.0.0.1:0 --http 127.0.0.1:0 --drain-timeout 1m --data-dir %s --output %s %s", dir, output, sinks)
	c, err := Open(settings(t, args), "test", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := c.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	defer running.Wait()
	defer stop()
	for i := range routers {
		conn, err := net.Dial("tcp", c.BMPAddr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		// A failure shows in the count.
		running.Go(func() { _, _ = conn.Write(load.Table{Name: fmt.Sprint("r", i), Routes: routes, V4: i%2 == 0}.Bytes()) })
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	testenv.Eventually(t, time.Minute, "the routes", func() bool {
		for _, path := range []string{"metrics", "readyz", "api/v1/status", "api/v1/sessions", "api/v1/events"} {
			response, err := client.Get(c.PageURL() + path)
			if err != nil {
				t.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
		c.ReopenOutput()
		if err := c.Reload(settings(t, args)); err != nil {
			t.Fatal(err)
		}
		return countRoutes(t, output) == routers*routes
	})
}

func TestSinksThatAreDown(t *testing.T) {
	collect(t, fmt.Sprintf("--kafka 127.0.0.1:%d --clickhouse clickhouse://127.0.0.1:%d", testenv.FreePort(t), testenv.FreePort(t)))
}

func TestRealSinks(t *testing.T) {
	kafka, clickhouse := testenv.StartKafka(t), testenv.StartClickHouse(t)
	topic, database := kafka.Topic(t), clickhouse.Database(t)
	collect(t, fmt.Sprintf("--kafka %s --kafka-topic %s --kafka-filter type=route --clickhouse %s --clickhouse-retention 1d", kafka.Addr, topic, clickhouse.DSN(database)))
	stored := testenv.QueryLines(t, clickhouse.Open(t, database), "SELECT count() FROM route_events")[0]
	if sent := len(kafka.Read(t, topic)); sent != routers*routes || stored != fmt.Sprint(routers*routes) {
		t.Errorf("%d routes in Kafka and %s in ClickHouse", sent, stored)
	}
}

func TestDecode(t *testing.T) {
	dir := t.TempDir()
	input, output := filepath.Join(dir, "table.bmp"), filepath.Join(dir, "events.jsonl")
	if err := os.WriteFile(input, load.Table{Routes: routes, V4: true}.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	err := Decode(t.Context(), settings(t, "--output "+output), []string{input, input}, slog.New(slog.DiscardHandler))
	if got := countRoutes(t, output); err != nil || got != 2*routes {
		t.Errorf("%d routes: %v", got, err)
	}
}

// BenchmarkDecode is for profiles, among them the one that guides the compiler.
func BenchmarkDecode(b *testing.B) {
	run := func(b *testing.B, table load.Table, sink string) {
		table.Routes = 1_200_000
		input := filepath.Join(b.TempDir(), "table.bmp")
		if err := os.WriteFile(input, table.Bytes(), 0o600); err != nil {
			b.Fatal(err)
		}
		for b.Loop() {
			if err := Decode(b.Context(), settings(b, sink), []string{input}, slog.New(slog.DiscardHandler)); err != nil {
				b.Fatal(err)
			}
		}
		b.ReportMetric(float64(b.N*table.Routes)/b.Elapsed().Seconds(), "routes/s")
	}
	const nowhere = "--output " + os.DevNull
	b.Run("table", func(b *testing.B) { run(b, load.Table{}, nowhere) })
	b.Run("unpacked", func(b *testing.B) { run(b, load.Table{PerUpdate: 1}, nowhere) })
	b.Run("v4", func(b *testing.B) { run(b, load.Table{V4: true}, nowhere) })
	b.Run("kafka", func(b *testing.B) { run(b, load.Table{}, "--kafka "+testenv.StartKafka(b).Addr) })
	b.Run("protobuf", func(b *testing.B) {
		run(b, load.Table{}, "--kafka-format protobuf --kafka "+testenv.StartKafka(b).Addr)
	})
	b.Run("clickhouse", func(b *testing.B) { run(b, load.Table{}, "--clickhouse "+testenv.StartClickHouse(b).DSN("bmp")) })
}
