package clickhouse

import (
	"bytes"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// BenchmarkTables puts ten full tables (or BMPTEST_PEERS) through the built
// collector into a server of its own, and times queries on them. Run it with
// -benchtime 9x.
func BenchmarkTables(b *testing.B) {
	peers, err := strconv.Atoi(cmp.Or(os.Getenv("BMPTEST_PEERS"), "10"))
	if err != nil {
		b.Fatal(err)
	}
	table := load.Table{Peers: peers, Routes: 1_200_000}
	routes := table.Peers * table.Routes
	server := testenv.StartClickHouse(b)
	s := storeOn(b, server, Config{})
	program := filepath.Join(b.TempDir(), "bmpcollector")
	if out, err := exec.Command("go", "build", "-o", program, "bmpcollector/cmd/bmpcollector").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	decode := exec.Command(program, "decode", "--clickhouse", server.DSN(s.database), "-")
	decode.Stdin = bytes.NewReader(table.Bytes())
	began := time.Now()
	if out, err := decode.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	elapsed, cpu := time.Since(began), decode.ProcessState.UserTime()+decode.ProcessState.SystemTime()

	s.expect("SELECT routes, (SELECT count() FROM route_events) FROM routers", strconv.Itoa(routes)+" "+strconv.Itoa(routes))
	testenv.Eventually(b, 10*time.Minute, "the merges to end", func() bool {
		return s.lines("SELECT count() FROM system.merges")[0] == "0"
	})
	b.Run("load", func(b *testing.B) {
		var onDisk uint64
		if err := s.sql.QueryRow("SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND database = currentDatabase()").Scan(&onDisk); err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(routes)/elapsed.Seconds(), "routes/s")
		b.ReportMetric(float64(cpu.Nanoseconds())/float64(routes), "collector-ns/route")
		b.ReportMetric(float64(onDisk)/float64(routes), "disk-B/route")
	})

	prefix := s.lines("SELECT min(prefix) FROM route_events WHERE prefix > '150'")[0]
	address, _, _ := strings.Cut(prefix, "/")
	now := stamp(time.Now().UTC())
	for _, q := range []struct{ name, query string }{
		{"rib", "SELECT * FROM rib WHERE prefix = '" + prefix + "'"},
		{"rib_at", "SELECT * FROM rib_at(at = " + now + ") WHERE prefix = '" + prefix + "'"},
		{"prefix_history", "SELECT * FROM prefix_history(prefix = '" + prefix + "')"},
		{"longest_match", "SELECT * FROM longest_match(address = '" + address + "')"},
		{"routers", "SELECT * FROM routers"},
		{"peers", "SELECT * FROM peers"},
		{"route_rates", "SELECT minute, sum(events) FROM route_rates GROUP BY minute"},
		{"churn", "SELECT sum(changes) FROM churn(since = " + stamp(began.UTC()) + ", until = " + now + ")"},
		{"first_100", "SELECT prefix, peer_ip, next_hop, as_path FROM rib WHERE router = 'load' LIMIT 100"},
		{"one_peer", "SELECT count() FROM rib WHERE peer_ip = '198.18.0.1'"},
	} {
		b.Run(q.name, func(b *testing.B) { s.timeQuery(b, q.query) })
	}
}

func (s *store) timeQuery(b *testing.B, query string) {
	var read uint64
	var times []time.Duration
	for b.Loop() {
		began := time.Now()
		read = s.rowsRead(b, query)
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(float64(read), "rows-read")
}
