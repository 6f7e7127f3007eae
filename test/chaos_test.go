package e2e

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// TestChaos streams two routers' tables into all three sinks while the
// collector, the broker and the database are each killed at seeded moments and
// acknowledgements are cut. BMPTEST_CHAOS_ROUNDS sets the number of rounds, and
// BMPTEST_CHAOS_SEED the first one's seed.
func TestChaos(t *testing.T) {
	setting := func(name, otherwise string) uint64 {
		n, err := strconv.ParseUint(cmp.Or(os.Getenv(name), otherwise), 10, 32)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		return n
	}
	first, rounds := setting("BMPTEST_CHAOS_SEED", "0"), setting("BMPTEST_CHAOS_ROUNDS", "4")
	lab := &chaosLab{kafka: testenv.StartKafka(t), clickhouse: testenv.StartClickHouse(t)}
	lab.kafkaAddr = lab.kafka.CutAcks(t, lab.kafkaCuts.decide)
	lab.clickhouseAddr = cutAcks(t, lab.clickhouse.Addr, lab.clickhouseCuts.decide)
	for seed := first; seed < first+rounds; seed += chaosWave {
		lab.wave(t, seed, min(chaosWave, first+rounds-seed))
	}
	t.Logf("%d of %d rounds passed, with %d events; %d and %d acknowledgements of Kafka and ClickHouse cut; %d repeats in Kafka and %d in the file",
		lab.passed.Load(), rounds, lab.events.Load(), lab.kafkaCuts.count, lab.clickhouseCuts.count, lab.kafkaRepeats.Load(), lab.fileRepeats.Load())
	if lab.kafkaCuts.count == 0 || lab.clickhouseCuts.count == 0 {
		t.Error("no acknowledgement was cut")
	}
}

type chaosLab struct {
	kafka                                     *testenv.Kafka
	clickhouse                                *testenv.ClickHouse
	kafkaAddr, clickhouseAddr                 string
	kafkaCuts, clickhouseCuts                 cutter
	passed, events, kafkaRepeats, fileRepeats atomic.Int64
}

// cutter cuts one acknowledgement in four.
type cutter struct {
	mu    sync.Mutex
	rng   *rand.Rand
	count int
}

func (c *cutter) seed(seed uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rng = rand.New(rand.NewPCG(seed, 1))
}

func (c *cutter) decide() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.count > 0 && c.rng.IntN(4) > 0 {
		return false
	}
	c.count++
	return true
}

const (
	chaosRoutes = 3000
	chaosPace   = 3 * time.Second // For one table.
	// chaosWave rounds run side by side, each with a collector and a topic of its
	// own. They share what costs most: a database, and the deaths of the servers.
	chaosWave = 25
)

// stage keeps the rounds of a wave in step with the servers.
type stage struct {
	database                                  string
	ready, serversDead, serversBack, caughtUp sync.WaitGroup
	db                                        *sql.DB
	counted                                   chan struct{} // Closed when the routes in force have been counted.
}

func (lab *chaosLab) wave(t *testing.T, first, size uint64) {
	lab.kafkaCuts.seed(first)
	lab.clickhouseCuts.seed(first)
	s := stage{database: lab.clickhouse.Database(t), counted: make(chan struct{})}
	s.db = lab.clickhouse.Open(t, s.database)
	decode(t, "--clickhouse", lab.clickhouse.DSN(s.database), "--clickhouse-filter", "type=mirror", "fixtures/bmpv4.bmp") // It makes the tables.
	var rounds sync.WaitGroup
	rng := rand.New(rand.NewPCG(first, 2))
	s.ready.Add(int(size))
	s.caughtUp.Add(int(size))
	for _, server := range []interface {
		Kill()
		Restart()
	}{lab.kafka, lab.clickhouse} {
		after := time.Duration(rng.Int64N(int64(chaosPace)))
		s.serversDead.Add(1)
		s.serversBack.Go(func() {
			s.ready.Wait()
			time.Sleep(after)
			server.Kill()
			s.serversDead.Done()
			server.Restart()
		})
	}
	for seed := first; seed < first+size; seed++ {
		rounds.Go(func() {
			ready, caughtUp := sync.OnceFunc(s.ready.Done), sync.OnceFunc(s.caughtUp.Done)
			defer ready()
			defer caughtUp()
			t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { lab.round(t, seed, &s, ready, caughtUp) })
		})
	}
	s.serversBack.Wait()
	s.caughtUp.Wait()
	// The sessions that the crashes ended hold no routes, and the counts agree.
	for _, count := range []string{"count() AS n FROM rib", "sum(routes) AS n FROM route_counts"} {
		var whole, routers uint64
		query := fmt.Sprintf("SELECT countIf(n = %d), count() FROM (SELECT %s GROUP BY router)", chaosRoutes, count)
		if err := s.db.QueryRow(query).Scan(&whole, &routers); err != nil || whole != 2*size || routers != whole {
			t.Errorf("%s: %d of %d routers have their table, want %d (%v)", count, whole, routers, 2*size, err)
		}
	}
	close(s.counted)
	rounds.Wait()
	if _, err := lab.clickhouse.Open(t, "default").Exec("DROP DATABASE " + s.database + " SYNC"); err != nil { // Or each restart would load it.
		t.Error(err)
	}
}

func (lab *chaosLab) round(t *testing.T, seed uint64, s *stage, ready, caughtUp func()) {
	rng := rand.New(rand.NewPCG(seed, 0))
	name, topic, database := fmt.Sprint("c", seed), lab.kafka.Topic(t), s.database
	c := newCollector(t)
	args := []string{
		"--collector", name, "--output", c.Output, "--kafka", lab.kafkaAddr, "--kafka-topic", topic, "--kafka-partitions", "2",
		"--clickhouse", "clickhouse://" + lab.clickhouseAddr + "/" + database,
	}
	c.start("run", args...)
	awaitSeldom(t, "the sinks", func() bool { return c.metric("bmpcollector_sink_up") == 3 })
	ready()
	s.ready.Wait()

	// The routers start again whenever the collector dies, and keep the end of their
	// tables until all kills are over. So they are in mid-stream at every one.
	var routers sync.WaitGroup
	defer routers.Wait()
	killing, killsOver := context.WithCancel(t.Context())
	defer killsOver()
	for i, v4 := range []bool{false, true} {
		table := load.Table{Name: fmt.Sprint(name, "-", i), Routes: chaosRoutes, V4: v4}.Bytes()
		routers.Go(func() { sendUntilDone(t, c.BMP, table, killing.Done()) })
	}
	for range 2 {
		time.Sleep(time.Duration(rng.Int64N(int64(chaosPace / 2))))
		c.Kill()
		c.start("run", args...)
	}
	s.serversDead.Wait()
	killsOver()
	routers.Wait()
	s.serversBack.Wait()
	awaitSeldom(t, "the sinks to catch up", func() bool {
		return c.metric("bmpcollector_events_total", `type="end_of_rib"`) == 4 && c.metric("bmpcollector_sink_lag_bytes") == 0
	})
	caughtUp()
	<-s.counted
	for c.stop(); strings.Contains(c.Log(), "has not caught up"); c.stop() { // The stop found a sink in mid-retry.
		c.start("run", args...)
		awaitSeldom(t, "the last events", func() bool { return c.metric("bmpcollector_sink_lag_bytes") == 0 })
	}

	want, fileRepeats := firstDeliveries(t, "the file", c.events())
	checkSessionsAreWhole(t, want)
	var records []event.Event
	for _, record := range lab.kafka.Read(t, topic) {
		records = append(records, parseEvents(t, append(record.Value, '\n'))...)
	}
	inKafka, repeats := firstDeliveries(t, "Kafka", records)
	compareIdentities(t, "Kafka", identities(inKafka), identities(want))
	compareIdentities(t, "ClickHouse", storedIdentities(t, s.db, name), identities(want))
	if !t.Failed() {
		lab.passed.Add(1)
	}
	lab.events.Add(int64(len(identities(want))))
	lab.kafkaRepeats.Add(int64(repeats))
	lab.fileRepeats.Add(int64(fileRepeats))
}

// awaitSeldom leaves the processor to the servers while they start.
func awaitSeldom(t *testing.T, what string, done func() bool) {
	t.Helper()
	testenv.Eventually(t, 5*time.Minute, what, func() bool {
		time.Sleep(time.Second)
		return done()
	})
}

// sendUntilDone sends a table at a steady pace, anew after any failure. It
// sends the last tenth only after release. The last connection stays open.
func sendUntilDone(t *testing.T, address string, table []byte, release <-chan struct{}) {
	const steps = 100
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = conn.Close() })
		for step := 0; step < steps && err == nil; step++ {
			if step == steps*9/10 {
				<-release
			}
			_, err = conn.Write(table[len(table)*step/steps : len(table)*(step+1)/steps])
			time.Sleep(chaosPace / steps)
		}
		if err == nil {
			return
		}
	}
}

// firstDeliveries groups events by session and removes the repeats, which are
// all that may be out of order.
func firstDeliveries(t *testing.T, where string, events []event.Event) (sessions map[string][]event.Event, repeats int) {
	sessions = make(map[string][]event.Event)
	seen := make(map[string]bool)
	for _, e := range events {
		list := sessions[e.Session]
		if seen[identity(e)] {
			repeats++
			continue
		}
		if n := len(list); n > 0 && cmp.Or(cmp.Compare(e.Msg, list[n-1].Msg), cmp.Compare(e.Idx, list[n-1].Idx)) < 0 {
			t.Fatalf("%s has %s after %s", where, identity(e), identity(list[n-1]))
		}
		seen[identity(e)], sessions[e.Session] = true, append(list, e)
	}
	return sessions, repeats
}

// checkSessionsAreWhole makes sure that the file, by which the other sinks are
// judged, has no holes: each session is the start of its table and a router_down.
func checkSessionsAreWhole(t *testing.T, sessions map[string][]event.Event) {
	complete := 0
	for id, events := range sessions {
		for i, e := range events[1 : len(events)-1] {
			if before := events[i]; (e.Msg != before.Msg || e.Idx != before.Idx+1) && (e.Msg != before.Msg+1 || e.Idx != 0) {
				t.Errorf("%s follows %s", identity(e), identity(before))
			}
		}
		down, _ := events[len(events)-1].Body.(*event.RouterDown)
		switch routes := len(bodies[*event.Route](events)); {
		case events[0].Msg != 0 || down == nil:
			t.Errorf("session %s runs from message %d to a %s", id, events[0].Msg, events[len(events)-1].Body.Type())
		case down.Reason == "collector-stopped" && routes == chaosRoutes:
			complete++
		case down.Reason != "collector-crashed":
			t.Errorf("session %s ended with %q after %d routes", id, down.Reason, routes)
		}
	}
	if complete != 2 {
		t.Errorf("%d of %d sessions are complete", complete, len(sessions))
	}
}

func identity(e event.Event) string {
	return fmt.Sprint(e.Session, "/", e.Msg, "/", e.Idx, "/", e.Body.Type())
}

func identities(sessions map[string][]event.Event) (list []string) {
	for events := range maps.Values(sessions) {
		for _, e := range events {
			list = append(list, identity(e))
		}
	}
	return list
}

func storedIdentities(t *testing.T, db *sql.DB, collector string) []string {
	var selects []string
	for _, kind := range event.Types() {
		selects = append(selects, fmt.Sprintf("SELECT concat(session, '/', msg, '/', idx, '/%s') FROM %[1]s_events WHERE collector = '%s'", kind, collector))
	}
	return testenv.QueryLines(t, db, strings.Join(selects, " UNION ALL "))
}

// compareIdentities counts a repeat as a difference.
func compareIdentities(t *testing.T, where string, got, want []string) {
	t.Helper()
	slices.Sort(got)
	slices.Sort(want)
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || got[i] != want[i] {
			t.Fatalf("%s has %d events, want %d; from the first difference on: %v, want %v",
				where, len(got), len(want), got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
		}
	}
}

// cutAcks returns the address of a proxy. When the server answers a large part
// of an insert, cut may have it hang up instead.
func cutAcks(t *testing.T, server string, cut func() bool) string {
	return testenv.Serve(t, testenv.Listen(t, "127.0.0.1:0"), func(near net.Conn) {
		far, err := net.Dial("tcp", server)
		if err != nil {
			return
		}
		var asked atomic.Int64
		var inserts atomic.Bool
		go func() {
			defer far.Close()
			_, _ = io.Copy(writerFunc(func(b []byte) (int, error) {
				if asked.Add(int64(len(b))); bytes.Contains(b, []byte("INSERT INTO")) {
					inserts.Store(true)
					asked.Store(0) // The rows come after the statement has been answered.
				}
				return far.Write(b)
			}), near)
		}()
		_, _ = io.Copy(writerFunc(func(b []byte) (int, error) {
			if asked.Swap(0) > 500 && inserts.Load() && cut() {
				return 0, io.ErrClosedPipe
			}
			return near.Write(b)
		}), far)
	}).String()
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }
