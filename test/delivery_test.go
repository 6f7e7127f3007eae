package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func nobodyListens(t testing.TB) string { return fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t)) }

func (c *collector) awaitMetric(name string, want int, labels ...string) {
	c.t.Helper()
	testenv.Eventually(c.t, 2*time.Minute, fmt.Sprint(name, labels, " to be ", want), func() bool { return int(c.metric(name, labels...)) == want })
}

func TestSIGTERMDrains(t *testing.T) {
	c := startCollector(t)
	c.connect(load.Table{Routes: 30_000, V4: true}.Bytes())
	c.stop()
	events := c.events()
	if down := bodies[*event.RouterDown](events[len(events)-1:]); len(bodies[*event.Route](events)) != 30_000 || len(down) != 1 || down[0].Reason != "collector-stopped" {
		t.Errorf("%d events, the last %+v", len(events), events[len(events)-1].Body)
	}
	c.start("run", "--output", c.Output)
	if c.stop(); len(c.events()) != len(events) {
		t.Errorf("a restart added %d events", len(c.events())-len(events))
	}
}

// stalled starts a collector whose only sink is down, so that the journal keeps everything.
func stalled(t *testing.T, args ...string) *collector {
	c := newCollector(t)
	c.start("run", append([]string{"--kafka", nobodyListens(t)}, args...)...)
	return c
}

// rescue restarts the collector with a file, which takes over the backlog.
func (c *collector) rescue() []event.Event {
	c.start("run", "--output", c.Output)
	c.stop()
	return c.events()
}

func TestWhatWasReadSurvivesKill9(t *testing.T) {
	c := stalled(t)
	c.connect(load.Table{Routes: 5000}.Bytes())
	c.awaitMetric("bmpcollector_routes_total", 5000)
	c.Kill()
	events := c.rescue()
	if down := bodies[*event.RouterDown](events); len(bodies[*event.Route](events)) != 5000 || len(down) != 1 || down[0].Reason != "collector-crashed" {
		t.Errorf("%d events, with %d router_down", len(events), len(down))
	}
}

func TestCorruptBlockIsAnEvent(t *testing.T) {
	c := stalled(t)
	for i := range 3 {
		c.connect(load.Table{Name: fmt.Sprint("r", i), Routes: 100}.Bytes())
		c.awaitMetric("bmpcollector_routes_total", 100*(i+1))
	}
	c.stop()
	segments, _ := filepath.Glob(filepath.Join(c.DataDir, "*.seg"))
	data := readFile(t, segments[0])
	data[len(data)/2]++
	writeFile(t, segments[0], data)
	events := c.rescue()
	loss := bodies[*event.DataLoss](events)
	if len(loss) != 1 || loss[0].Reason != "journal-corrupt" || loss[0].Affected == nil {
		t.Fatalf("losses: %+v", loss)
	}
	routes := make(map[string]int)
	for _, e := range events {
		if _, isRoute := e.Body.(*event.Route); isRoute && !slices.Contains(loss[0].Sessions, e.Session) {
			routes[e.Router]++
		}
	}
	if fmt.Sprint(routes) != "map[r0:100 r2:100]" || len(loss[0].Sessions) != 1 {
		t.Errorf("the loss names %v, and the other sessions have the routes %v", loss[0].Sessions, routes)
	}
}

func TestSinksThatAreDownDelayNobodyAndCatchUp(t *testing.T) {
	kafka, clickhouse := testenv.StartKafka(t), testenv.StartClickHouse(t)
	topic, database := kafka.Topic(t), clickhouse.Database(t)
	kafka.Kill()
	clickhouse.Kill()
	c := startCollector(t, "--kafka", kafka.Addr, "--kafka-topic", topic, "--clickhouse", clickhouse.DSN(database), "--kafka-filter", "type=route")
	c.connect(load.Table{Routes: 20_000}.Bytes())
	c.awaitEvents(event.TypeRoute, 20_000)
	if status, _ := c.get("/readyz"); status != http.StatusOK || c.metric("bmpcollector_sink_up") != 1 || c.metric("bmpcollector_sink_lag_seconds") == 0 {
		t.Errorf("/readyz gave %d, with %v sinks up", status, c.metric("bmpcollector_sink_up"))
	}
	kafka.Restart()
	clickhouse.Restart()
	c.awaitMetric("bmpcollector_sink_lag_bytes", 0)
	awaitRows(t, clickhouse.Open(t, database), "SELECT count() FROM rib", "20000")
	if n := len(kafka.Read(t, topic)); n != 20_000 {
		t.Errorf("%d records in Kafka", n)
	}
}

// blockedOutput makes Output a named pipe that nobody reads until drain is called.
func blockedOutput(t *testing.T, c *collector) (pipe string, drain func()) {
	pipe = filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	idle, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = idle.Close() })
	return pipe, func() {
		cat := exec.Command("cat", pipe)
		out, err := os.Create(c.Output)
		if err != nil {
			t.Fatal(err)
		}
		defer out.Close()
		cat.Stdout = out
		testenv.Start(t, cat)
	}
}

func sendAndClose(conn net.Conn, data []byte) {
	_, _ = conn.Write(data) // A failure shows in the events.
	_ = conn.Close()
}

func (c *collector) awaitReady(want int) {
	c.t.Helper()
	testenv.Eventually(c.t, time.Minute, fmt.Sprint("/readyz to give ", want), func() bool {
		status, _ := c.get("/readyz")
		return status == want
	})
}

func TestNoRoom(t *testing.T) {
	const routes = 150_000 // About 4 MiB of journal.
	table := load.Table{Routes: routes}.Bytes()
	for _, limit := range []string{"the size limit", "a full disk"} {
		for _, policy := range []string{"block", "drop-oldest"} {
			t.Run(limit+" with "+policy, func(t *testing.T) {
				c := newCollector(t)
				pipe, drain := blockedOutput(t, c)
				args := []string{"--output", pipe, "--journal-full", policy, "--journal-limit", "1MiB"}
				if limit == "a full disk" {
					c.wrapper, args = smallDisk(t, c.DataDir), args[:4]
				}
				c.start("run", args...)
				go sendAndClose(c.connect(), table)
				if policy == "block" {
					c.awaitReady(http.StatusServiceUnavailable)
				} else {
					c.awaitMetric("bmpcollector_sessions_ended_total", 1)
				}
				drain()
				c.awaitMetric("bmpcollector_sessions_ended_total", 1)
				c.awaitReady(http.StatusOK)
				events := c.awaitEvents(event.TypeRouterDown, 1)
				got, losses := len(bodies[*event.Route](events)), bodies[*event.DataLoss](events)
				if policy == "block" && (got != routes || len(losses) > 0) || policy != "block" && (got >= routes || len(losses) == 0 || losses[0].Reason != "journal-full") {
					t.Errorf("%d routes of %d, and %d losses", got, routes, len(losses))
				}
				c.stop()
			})
		}
	}
}

// smallDisk returns a command prefix under which dir is a file system of 1 MiB,
// in a mount namespace that ends with the process.
func smallDisk(t *testing.T, dir string) []string {
	script := `mkdir -p "$0" && mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@"`
	return []string{testenv.Program(t, "unshare"), "--map-root-user", "--mount", "sh", "-c", script, dir}
}

func TestStopWhileTheJournalIsFull(t *testing.T) {
	c := stalled(t, "--journal-limit", "1MiB")
	go sendAndClose(c.connect(), load.Table{Routes: 150_000}.Bytes())
	c.awaitReady(http.StatusServiceUnavailable)
	c.stop()
	events := c.rescue()
	if down := bodies[*event.RouterDown](events); len(down) != 1 || down[0].Reason != "collector-stopped" || len(bodies[*event.DataLoss](events)) > 0 {
		t.Errorf("%d events, with %d router_down", len(events), len(down))
	}
}

func TestSecondCollectorOnOneDirectoryIsRefused(t *testing.T) {
	c := startCollector(t)
	r := bmpcollector(t, nil, "run", "--data-dir", c.DataDir, "--listen", "127.0.0.1:0", "--http", "off")
	if r.status != 1 || !strings.Contains(r.stderr, "in use by another collector") {
		t.Errorf("%+v", r)
	}
}

func TestSIGHUPRotatesAndReloads(t *testing.T) {
	file := filepath.Join(t.TempDir(), "settings.yaml")
	configure := func(text string) { writeFile(t, file, []byte(text)) }
	configure("allow: [127.0.0.0/8]\n")
	c := startCollector(t, "--config", file)
	hangUp := func(logged string) {
		before := strings.Count(c.Log(), logged)
		c.Signal(syscall.SIGHUP)
		testenv.Eventually(t, 10*time.Second, logged, func() bool { return strings.Count(c.Log(), logged) > before })
	}
	table := load.Table{Name: "old", Routes: 10}.Bytes()
	router := c.connect(table)
	c.awaitEvents(event.TypeEndOfRIB, 2)

	if err := os.Rename(c.Output, c.Output+".1"); err != nil {
		t.Fatal(err)
	}
	configure("routers:\n  - address: 127.0.0.1\n    name: renamed\n")
	hangUp("settings reloaded")
	c.connect(table)
	if events := c.awaitEvents(event.TypeEndOfRIB, 2); len(events) != 14 || events[0].Router != "renamed" {
		t.Errorf("the new file has %d events, from %s", len(events), events[0].Router)
	}

	configure("alow: [192.0.2.0/24]\n")
	hangUp("the old settings still hold")
	configure("allow: [192.0.2.0/24]\n")
	hangUp("settings reloaded")
	c.connect()
	c.awaitMetric("bmpcollector_connections_refused_total", 1)
	sendAndClose(router, table)
	if events := c.awaitEvents(event.TypeRouterDown, 1); len(events) != 29 || events[28].Router != "old" {
		t.Errorf("%d events after the allow-list changed", len(events))
	}
}

func TestABadRouterTouchesNoOther(t *testing.T) {
	c := startCollector(t)
	table := load.Table{Name: "good", Routes: 1000}.Bytes()
	good := c.connect(table[:len(table)/2])
	c.connect(load.Table{Name: "bad"}.Bytes(), []byte{9, 9, 9, 9, 9, 9})
	c.awaitEvents(event.TypeRouterDown, 1)
	sendAndClose(good, table[len(table)/2:])
	if events := c.awaitEvents(event.TypeRouterDown, 2); len(bodies[*event.Route](events)) != 1000 {
		t.Errorf("%d events", len(events))
	}
	if log := c.Log(); !strings.Contains(log, "router=bad") || !strings.Contains(log, "version is 9") {
		t.Errorf("log: %s", log)
	}
}
