// Package e2e tests the built programs as a user runs them.
package e2e

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

var built struct {
	sync.Mutex
	dir string
}

func TestMain(m *testing.M) {
	var err error
	if built.dir, err = os.MkdirTemp("", "bmpcollector-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(built.dir)
	m.Run()
}

// binary builds cmd/NAME, once, and returns its path.
func binary(t testing.TB, name string) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	path := filepath.Join(built.dir, name)
	if _, err := os.Stat(path); err != nil {
		build := exec.Command("go", "build", "-o", path, "./cmd/"+name)
		build.Dir, build.Env = testenv.Root(t), append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("go build: %v\n%s", err, out)
		}
	}
	return path
}

// result is what a command that has ended left behind.
type result struct {
	stdout, stderr string
	status         int
}

// bmpcollector runs a command to its end.
func bmpcollector(t testing.TB, stdin []byte, args ...string) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(binary(t, "bmpcollector"), args...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = testenv.Root(t), bytes.NewReader(stdin), &stdout, &stderr
	status := testenv.Start(t, cmd).Wait()
	return result{stdout.String(), stderr.String(), status}
}

// decode returns the events of "bmpcollector decode", which must succeed.
func decode(t testing.TB, args ...string) []event.Event {
	t.Helper()
	r := bmpcollector(t, nil, append([]string{"decode"}, args...)...)
	if r.status != 0 {
		t.Fatalf("decode %v: exit status %d\n%s", args, r.status, r.stderr)
	}
	return parseEvents(t, []byte(r.stdout))
}

// parseEvents reads whole lines, and leaves out one that is still being written.
func parseEvents(t testing.TB, lines []byte) (events []event.Event) {
	t.Helper()
	for line := range bytes.Lines(lines[:bytes.LastIndexByte(lines, '\n')+1]) {
		var e event.Event
		if err := e.UnmarshalJSON(line); err != nil {
			t.Fatalf("%v in %s", err, line)
		}
		events = append(events, e)
	}
	return events
}

// collector is a running "bmpcollector run" or "demo".
type collector struct {
	*testenv.Process
	t testing.TB
	// BMP and HTTP are HOST:PORT. Output is a path to give to --output.
	BMP, HTTP, DataDir, Output string
	wrapper                    []string // A command that runs the collector's.
	program                    string   // Another build than this tree's, if it is not empty.
}

// newCollector picks the ports and paths, and starts nothing.
func newCollector(t testing.TB) *collector {
	dir := t.TempDir()
	address := func() string { return fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t)) }
	return &collector{t: t, BMP: address(), HTTP: address(), DataDir: filepath.Join(dir, "data"), Output: filepath.Join(dir, "events.jsonl")}
}

// startCollector runs a collector that writes to Output, besides any sinks in args.
func startCollector(t testing.TB, args ...string) *collector {
	t.Helper()
	c := newCollector(t)
	c.start("run", append([]string{"--output", c.Output}, args...)...)
	return c
}

// start runs the command on the collector's ports and journal, and waits until
// it answers. It can be called again once the process has ended.
func (c *collector) start(command string, args ...string) {
	c.t.Helper()
	args = slices.Concat(c.wrapper, []string{cmp.Or(c.program, binary(c.t, "bmpcollector")), command, "--listen", c.BMP, "--http", c.HTTP, "--data-dir", c.DataDir}, args)
	c.Process = testenv.Start(c.t, exec.Command(args[0], args[1:]...))
	testenv.Eventually(c.t, 30*time.Second, "the collector to answer", func() bool {
		status, _ := c.get("/healthz")
		return status == http.StatusOK
	})
}

// get returns status 0 if there is no answer.
func (c *collector) get(path string) (status int, body string) {
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + c.HTTP + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

// metric sums the series of a metric whose labels include all of the given texts.
func (c *collector) metric(name string, labels ...string) (sum float64) {
	_, text := c.get("/metrics")
lines:
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, name+"{") && !strings.HasPrefix(line, name+" ") {
			continue
		}
		for _, label := range labels {
			if !strings.Contains(line, label) {
				continue lines
			}
		}
		value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
		sum += value
	}
	return sum
}

// events returns what Output holds now, but for the incidents, which come when their timers say.
func (c *collector) events() []event.Event {
	c.t.Helper()
	lines, err := os.ReadFile(c.Output)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		c.t.Fatal(err)
	}
	return slices.DeleteFunc(parseEvents(c.t, lines), func(e event.Event) bool { return e.Body.Type() == event.TypeIncident })
}

// awaitEvents returns what Output holds once that has count events of one type.
func (c *collector) awaitEvents(kind event.Type, count int) []event.Event {
	c.t.Helper()
	testenv.Eventually(c.t, 60*time.Second, fmt.Sprintf("%d %s events", count, kind), func() bool {
		lines, _ := os.ReadFile(c.Output)
		return bytes.Count(lines[:bytes.LastIndexByte(lines, '\n')+1], []byte(`{"type":"`+kind+`"`)) >= count
	})
	return c.events()
}

// connect opens a router's connection, and sends data on it.
func (c *collector) connect(data ...[]byte) net.Conn {
	c.t.Helper()
	conn, err := net.Dial("tcp", c.BMP)
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { _ = conn.Close() })
	for _, part := range data {
		if _, err := conn.Write(part); err != nil {
			c.t.Fatal(err)
		}
	}
	return conn
}

// stop sends SIGTERM, after which the collector must exit with status 0.
func (c *collector) stop() {
	c.t.Helper()
	if status := c.Stop(); status != 0 {
		c.t.Fatalf("exit status %d after SIGTERM", status)
	}
}

// bodies returns the bodies of one type, such as *event.Route, in order.
func bodies[B event.Body](events []event.Event) (list []B) {
	for _, e := range events {
		if body, ok := e.Body.(B); ok {
			list = append(list, body)
		}
	}
	return list
}
