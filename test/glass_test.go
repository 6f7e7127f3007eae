package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func expectOutput(t *testing.T, r result, status int, want ...string) {
	t.Helper()
	for _, text := range want {
		if r.status != status || !strings.Contains(r.stdout+r.stderr, text) {
			t.Errorf("got status %d, want %d and %q in\n%s%s", r.status, status, text, r.stdout, r.stderr)
		}
	}
}

// awaitRoutes returns the table once it has that many routes.
func awaitRoutes(t *testing.T, count int, args ...string) (routes []event.Event) {
	t.Helper()
	testenv.Eventually(t, time.Minute, "the routes", func() bool {
		routes = parseEvents(t, []byte(bmpcollector(t, nil, append([]string{"routes", "--all", "--format", "json"}, args...)...).stdout))
		return len(routes) == count
	})
	return routes
}

func TestTheTerminalNeedsNoServer(t *testing.T) {
	c := newCollector(t)
	c.start("run")
	conn := c.connect(load.Table{Name: "edge1", Peers: 2, Routes: 30}.Bytes())
	run := func(args ...string) result { return bmpcollector(t, nil, append(args, "--url", c.HTTP)...) }
	prefix := bodies[*event.Route](awaitRoutes(t, 60, "--url", c.HTTP))[0].Prefix

	r := run("routes", prefix.Addr().Next().String())
	if expectOutput(t, r, 0, "NETWORK", prefix.String()+"  edge1   198.18.0.2"); strings.Count(r.stdout, "\n") != 3 {
		t.Errorf("two peers give\n%s", r.stdout)
	}
	expectOutput(t, run("routes", "--limit", "5", "--format", "csv"), 0, "received,router,", "more routes than these 5")
	expectOutput(t, run("routes", "192.0.2.0/24"), 0, "No route matches")
	expectOutput(t, run("routes", "--rib", "loc"), 2, `did you mean "loc-rib"`)
	expectOutput(t, run("routes", "--at", "15m"), 1, "its oldest moment is")
	expectOutput(t, run("status"), 0, "1 connected", "2 up, 0 down", "60 routes in", "of 2 GiB", "edge1")
	expectOutput(t, run("tail", "--count", "1", "type=peer_up", "peer=198.18.0.2"), 0, "edge1 peer_up     198.18.0.2 AS64601")
	if got := c.metric("bmpcollector_live_rib_routes"); got != 60 {
		t.Errorf("the metric says %v routes", got)
	}
	_ = conn.Close()
	awaitRoutes(t, 0, "--url", c.HTTP)
	c.stop()
	expectOutput(t, run("status"), 1, "start a collector")

	c.start("run", "--output", c.Output) // A deployment with a sink keeps its flat memory.
	expectOutput(t, run("routes"), 1, "--live-rib")
	c.stop()
}

func TestTheTerminalLogsInOverTLS(t *testing.T) {
	c, certs, password := newCollector(t), testenv.NewCerts(t), filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(password, []byte("s3cret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c.Process = testenv.Start(t, exec.Command(binary(t, "bmpcollector"), "run", "--listen", c.BMP, "--http", c.HTTP, "--data-dir", c.DataDir,
		"--http-user", "noc", "--http-password-file", password, "--http-tls-cert", certs.ServerCert, "--http-tls-key", certs.ServerKey))
	status := func(url string, args ...string) result {
		return bmpcollector(t, nil, append([]string{"status", "--url", url}, args...)...)
	}
	url, trust := "https://"+c.HTTP, "--http-tls-ca="+certs.CA
	testenv.Eventually(t, time.Minute, "the collector to answer", func() bool {
		return status(url, trust, "--http-user=noc", "--http-password-file", password).status == 0
	})
	expectOutput(t, status(url), 1, "--http-tls-ca")
	expectOutput(t, status("http://"+c.HTTP), 1, "use https://")
	expectOutput(t, status(url, trust), 1, "needs --http-user")
	wrong := status("https://noc:guess@"+c.HTTP, trust)
	if expectOutput(t, wrong, 1, "refused the user"); strings.Contains(wrong.stderr, "guess") {
		t.Errorf("the password is in %s", wrong.stderr)
	}
	t.Setenv("BMPCOLLECTOR_HTTP_USER", "noc")
	t.Setenv("BMPCOLLECTOR_HTTP_PASSWORD", "s3cret")
	expectOutput(t, status(url, trust, "--format", "json"), 0, `"ready":true`)
}

func TestTheTerminalAsksClickHouse(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	c := newCollector(t)
	c.start("run", "--clickhouse", server.DSN(server.Database(t)))
	conn := c.connect(load.Table{Name: "edge1", Routes: 30}.Bytes())
	prefix := bodies[*event.Route](awaitRoutes(t, 30, "--url", c.HTTP))[0].Prefix.String()
	then := time.Now().Format(time.RFC3339Nano)
	_ = conn.Close()
	testenv.Eventually(t, time.Minute, "the end of the route", func() bool {
		_, steps := c.get("/api/v1/history?prefix=" + prefix)
		return strings.Contains(steps, `"change":"router-down"`)
	})
	expectOutput(t, bmpcollector(t, nil, "routes", prefix, "--url", c.HTTP), 0, "not everything was seen")
	expectOutput(t, bmpcollector(t, nil, "routes", prefix, "--url", c.HTTP, "--at", then), 0, prefix+"  edge1", "This is the table of")
	c.stop()
}

func TestDecodeWritesALineOfTextForEachEvent(t *testing.T) {
	for _, recording := range glob(t, "fixtures/*.bmp") {
		r := bmpcollector(t, nil, "decode", "--format", "text", recording)
		if got, want := strings.Count(r.stdout, "\n"), len(decode(t, recording)); got != want || r.status != 0 || strings.HasPrefix(r.stdout, "{") {
			t.Errorf("%s: status %d and %d lines, want %d", recording, r.status, got, want)
		}
	}
	expectOutput(t, bmpcollector(t, nil, "decode", "--format", "txt", "fixtures/frr.bmp"), 2, `did you mean "text"`)
}
