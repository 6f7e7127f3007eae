package e2e

import (
	"cmp"
	"database/sql"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// tables is a collector that fills a ClickHouse database from one router.
type tables struct {
	*collector
	db     *sql.DB
	dsn    string
	router net.Conn
	routes int // The size of one peer's table.
	events int
}

// BenchmarkTables sends ten tables of the same prefixes and as many changes over
// TCP into ClickHouse, and times queries on the tables as they then lie. It does
// so with this tree and with the released binary, whose database it then
// upgrades. BMPTEST_ROUTES sets the size of a table, and BMPTEST_CHURN names a
// recording of that size to send instead. Use -benchtime 1x: the queries are
// repeated whatever that says, and with -short only the quick ones are.
func BenchmarkTables(b *testing.B) {
	routes, err := strconv.Atoi(cmp.Or(os.Getenv("BMPTEST_ROUTES"), "1200000"))
	if err != nil {
		b.Fatal(err)
	}
	recording := churnRecording(b, routes)
	dump, churn, found := load.CutDump(recording)
	if !found {
		b.Fatal("the recording has no IPv6 End-of-RIB to say where its changes begin")
	}
	fill := func(b *testing.B, name, program string) *tables {
		t := newTables(b, name, program)
		t.routes = routes
		t.load(b, recording, 20*routes)
		return t
	}
	// This has a database of its own, because a pause would flatter the rate of the load.
	b.Run("after_a_dump", func(b *testing.B) {
		t := newTables(b, "dump", "")
		t.send(b, dump, 10*routes)
		for _, view := range []string{"routers", "peers", "route_counts"} {
			t.ask(b, view, "SELECT * FROM "+view, 1)
		}
		t.awaitMerges(b)
	})
	askAll := func(b *testing.B, t *tables) {
		t.askOfPrefixes(b)
		t.askOfTables(b, "rib", "rib", 3)
		dumped, middle := t.moment(b, 10*routes), t.moment(b, 15*routes)
		t.askOfTables(b, "rib_at", "rib_at(at = '"+middle+"')", 3)
		for _, view := range []string{"routers", "peers", "route_counts", "route_rates"} {
			t.ask(b, view, "SELECT * FROM "+view, 3)
		}
		changes := "(since = '" + dumped + "', until = '2100-01-01 00:00:00')"
		diff := "rib_diff" + changes
		t.ask(b, "rib_diff/count", "SELECT change, count() FROM "+diff+" GROUP BY change", 1)
		t.ask(b, "rib_diff/all_columns", "SELECT * FROM "+diff+" ORDER BY prefix LIMIT 1000", 1)
		t.ask(b, "changes/churn", "SELECT * FROM churn"+changes, 1)
		t.ask(b, "changes/flaps", "SELECT * FROM flaps"+changes+" ORDER BY changes DESC LIMIT 100", 1)
		b.Run("policy", func(b *testing.B) {
			t.send(b, load.Accepted(dump), routes)
			const diffs = "policy_diffs WHERE peer_ip = '198.18.0.1'"
			t.ask(b, "count", "SELECT verdict, count() FROM "+diffs+" GROUP BY verdict", 1)
			t.ask(b, "all_columns", "SELECT * FROM "+diffs+" ORDER BY prefix LIMIT 1000", 1)
		})
	}
	b.Run("ours", func(b *testing.B) {
		t := fill(b, "ours", "")
		askAll(b, t)
		t.askAfterSessions(b)
		b.Run("five_times_the_churn", func(b *testing.B) {
			for range 4 {
				t.send(b, churn, 10*routes)
			}
			t.awaitMerges(b)
			t.askOfPrefixes(b)
			t.askOfTables(b, "rib", "rib", 3)
			t.askOfTables(b, "rib_at", "rib_at(at = '2100-01-01 00:00:00')", 1)
		})
	})
	b.Run("released", func(b *testing.B) {
		t := fill(b, "released", released(b))
		askAll(b, t)
		b.Run("upgrade", func(b *testing.B) {
			t.Kill()
			cpu, began, c := t.serverCPU(b), time.Now(), newCollector(b)
			c.start("run", "--clickhouse", t.dsn)
			testenv.Eventually(b, 2*time.Hour, "the upgrade", func() bool {
				return t.number(b, "SELECT count() FROM schema_versions WHERE version = 3 AND length(views) = 64") > 0
			})
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(time.Since(began).Seconds(), "s")
			b.ReportMetric(t.serverCPU(b)-cpu, "server-CPU-s")
			b.ReportMetric(t.number(b, diskQuery)/float64(t.events), "disk-B/event")
		})
	})
}

func churnRecording(b *testing.B, routes int) []byte {
	path := os.Getenv("BMPTEST_CHURN")
	if path == "" {
		table := load.Table{Peers: 10, Routes: routes}
		return append(table.Bytes(), table.Churn(routes)...)
	}
	recording, err := os.ReadFile(path)
	if err != nil {
		b.Fatal(err)
	}
	return recording
}

// newTables leaves the database on a server from BMPTEST_CLICKHOUSE, to be looked at.
func newTables(b *testing.B, name, program string) *tables {
	server, database := testenv.SharedClickHouse(b), "bmptest_tables_"+name
	if _, err := server.Open(b, "default").Exec("DROP DATABASE IF EXISTS " + database + " SYNC"); err != nil {
		b.Fatal(err)
	}
	t := &tables{collector: newCollector(b), db: server.Open(b, database), dsn: server.DSN(database)}
	t.program = program
	t.start("run", "--clickhouse", t.dsn)
	testenv.Eventually(b, time.Minute, "the schema", func() bool {
		return t.db.QueryRow("SELECT views FROM schema_versions WHERE views != ''").Scan(new(string)) == nil
	})
	t.router = t.connect()
	return t
}

const diskQuery = "SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND database = currentDatabase()"

func (t *tables) number(b *testing.B, query string) (n float64) {
	if err := t.db.QueryRow("SELECT toFloat64(assumeNotNull((" + query + ")))").Scan(&n); err != nil {
		b.Fatal(err)
	}
	return n
}

// serverCPU returns the seconds that the server has spent on queries and merges.
func (t *tables) serverCPU(b *testing.B) float64 {
	return t.number(b, "SELECT sum(value) / 1e6 FROM system.events WHERE event IN ('UserTimeMicroseconds', 'SystemTimeMicroseconds')")
}

func (t *tables) send(b *testing.B, data []byte, events int) {
	if _, err := t.router.Write(data); err != nil {
		b.Fatal(err)
	}
	t.events += events
	for deadline := time.Now().Add(time.Hour); t.number(b, "SELECT count() FROM route_events") < float64(t.events); time.Sleep(250 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatal("the events did not arrive")
		}
	}
}

func (t *tables) awaitMerges(b *testing.B) {
	for idle := 0; idle < 10; time.Sleep(time.Second) {
		if idle++; t.number(b, "SELECT count() FROM system.merges") > 0 {
			idle = 0
		}
	}
}

func (t *tables) load(b *testing.B, data []byte, events int) {
	cpu, began := t.serverCPU(b), time.Now()
	t.send(b, data, events)
	elapsed := time.Since(began)
	t.awaitMerges(b)
	cpu, disk, own := t.serverCPU(b)-cpu, t.number(b, diskQuery), cpuTime(b, t.Process)
	b.Run("load", func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(events)/elapsed.Seconds(), "routes/s")
		b.ReportMetric(cpu*1e6/float64(events), "server-CPU-µs/route")
		b.ReportMetric(own.Seconds()*1e6/float64(events), "collector-CPU-µs/route")
		b.ReportMetric(disk/float64(events), "disk-B/event")
		b.ReportMetric(peakMiB(b, t.Process), "collector-MiB")
	})
}

// moment returns when about this many events had arrived.
func (t *tables) moment(b *testing.B, events int) string {
	return testenv.QueryLines(b, t.db, fmt.Sprintf("SELECT toString(fromUnixTimestamp64Micro(toInt64(quantile(%v)(toUnixTimestamp64Micro(received))), 'UTC')) FROM route_events",
		float64(events)/float64(t.events)))[0]
}

// askAfterSessions repeats the lookups after another router has come and gone many
// times, and again after this one has done so at a second collector.
func (t *tables) askAfterSessions(b *testing.B) {
	flap := func(b *testing.B, c *collector, session []byte, times, routes int) {
		const downs = "SELECT count() FROM router_down_events"
		before := t.number(b, downs)
		for range times {
			conn := c.connect(session)
			// The collector closes its side when it has read all, so the sessions do not overlap.
			_ = conn.(*net.TCPConn).CloseWrite()
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
		testenv.Eventually(b, time.Hour, "the sessions", func() bool {
			time.Sleep(time.Second)
			return t.number(b, downs) >= before+float64(times)
		})
		t.events += times * routes
		t.awaitMerges(b)
		t.askOfPrefixes(b)
	}
	b.Run("ended_sessions", func(b *testing.B) {
		update := bgpwrite.Announce(bgpparse.IPv4Unicast, neighbour(1).addr(), bgpwrite.Prefixes(netip.MustParsePrefix("203.0.113.0/24")), bgpwrite.Path(64501))
		flap(b, t.collector, load.Table{Name: "other", Peers: 100, Updates: [][]byte{update}}.Bytes(), 2000, 100)
	})
	b.Run("flaps_of_a_pair", func(b *testing.B) {
		c := newCollector(b)
		c.start("run", "--clickhouse", t.dsn, "--collector", "second")
		flap(b, c, load.Table{Peers: 10, Routes: 2}.Bytes(), 1000, 20)
	})
}

// askOfPrefixes asks for a prefix from the middle of the dump, and for the first one, which the churn favours.
func (t *tables) askOfPrefixes(b *testing.B) {
	after := func(message int) string {
		return testenv.QueryLines(b, t.db, fmt.Sprintf("SELECT argMin(prefix, (received, msg, idx)) FROM route_events WHERE msg BETWEEN %d AND %[1]d + 20", message))[0]
	}
	prefix, busy := after(t.routes/8), after(0)
	address, _, _ := strings.Cut(prefix, "/")
	for _, q := range [][2]string{
		{"route_events", "route_events WHERE prefix = '" + prefix + "'"},
		{"rib", "rib WHERE prefix = '" + prefix + "'"},
		{"rib_at", "rib_at(at = '2100-01-01 00:00:00') WHERE prefix = '" + prefix + "'"},
		{"prefix_history", "prefix_history(prefix = '" + prefix + "')"},
		{"longest_match", "longest_match(address = '" + address + "')"},
		{"more_specifics", "more_specifics(prefix = '" + address + "/16')"},
		{"less_specifics", "less_specifics(prefix = '" + prefix + "')"},
		{"busy_rib_at", "rib_at(at = '2100-01-01 00:00:00') WHERE prefix = '" + busy + "'"},
		{"busy_history", "prefix_history(prefix = '" + busy + "')"},
	} {
		t.ask(b, "prefix/"+q[0], "SELECT * FROM "+q[1], 5)
	}
}

func (t *tables) askOfTables(b *testing.B, name, view string, times int) {
	routes := "SELECT router, peer_ip, prefix, next_hop, as_path FROM " + view
	for _, q := range [][2]string{
		{"count", "SELECT count() FROM " + view},
		{"origin", routes + " WHERE origin_asn = 5000"},
		{"as_in_path", routes + " WHERE has(as_path, 5000)"},
		{"community", routes + " WHERE has(communities, '64600:7')"},
		{"next_hop", "SELECT count() FROM " + view + " WHERE next_hop = '198.18.0.1'"},
		{"top_origins", "SELECT origin_asn, count() AS n FROM " + view + " GROUP BY origin_asn ORDER BY n DESC LIMIT 10"},
	} {
		t.ask(b, name+"/"+q[0], q[1], times)
	}
}

// ask reports the medians of a query's time and of the server's CPU time, and the most memory.
func (t *tables) ask(b *testing.B, name, query string, times int) {
	if testing.Short() && !strings.HasPrefix(name, "prefix/") {
		times = 1
	}
	b.Run(name, func(b *testing.B) {
		var walls, cpus []float64
		var memory, found int64
		for range times {
			cpu := t.serverCPU(b) // The query's own profile events leave its planning out.
			ctx := clickhouse.Context(b.Context(), clickhouse.WithProfileEvents(func(events []clickhouse.ProfileEvent) {
				for _, e := range events {
					if e.Name == "MemoryTrackerPeakUsage" {
						memory = max(memory, e.Value)
					}
				}
			}))
			began := time.Now()
			rows, err := t.db.QueryContext(ctx, query)
			if err != nil {
				b.Fatal(err)
			}
			for found = 0; rows.Next(); {
				found++
			}
			if err := cmp.Or(rows.Err(), rows.Close()); err != nil {
				b.Fatal(err)
			}
			walls = append(walls, time.Since(began).Seconds())
			cpus = append(cpus, t.serverCPU(b)-cpu)
		}
		slices.Sort(walls)
		slices.Sort(cpus)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(walls[times/2]*1000, "ms")
		b.ReportMetric(cpus[times/2]*1000, "server-CPU-ms")
		b.ReportMetric(float64(memory>>20), "MiB")
		b.ReportMetric(float64(found), "rows")
	})
}
