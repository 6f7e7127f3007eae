package history

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks/clickhouse"
)

var quiet = slog.New(slog.DiscardHandler)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newDatabase returns the settings of a database that has the schema.
func newDatabase(t *testing.T) clickhouse.Config {
	server := testenv.SharedClickHouse(t)
	config := clickhouse.Config{DSN: server.DSN(server.Database(t)), Logger: quiet}
	openSink(t, config)
	return config
}

// openSink creates the schema, and lets the views know of sessions whose events were inserted by hand.
func openSink(t *testing.T, config clickhouse.Config) {
	sink, err := clickhouse.New(config)
	check(t, err)
	check(t, sink.Open(t.Context()))
	check(t, sink.Close())
}

func connect(t *testing.T, config clickhouse.Config) driver.Conn {
	db, err := config.Connect()
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// setOf has a ROA for each of the given ASes.
func setOf(asns ...uint32) *rpki.Set {
	var roas []rpki.ROA
	for _, asn := range asns {
		roas = append(roas, rpki.ROA{Prefix: netip.MustParsePrefix("10.0.0.0/8"), MaxLength: 8, ASN: asn})
	}
	return rpki.Collect(slices.Values(roas), nil)
}

// drain stores what a writer has queued.
func drain(w *Writer) {
	ended, end := context.WithCancel(context.Background())
	end()
	w.Run(ended, time.Minute)
}

func TestWritersStoreEachChangeOnce(t *testing.T) {
	config := newDatabase(t)
	db := connect(t, config)
	// Three collectors see the same versions while ClickHouse is away, and then race to store them.
	writers := []*Writer{NewWriter(connect(t, config), quiet), NewWriter(connect(t, config), quiet), NewWriter(connect(t, config), quiet)}
	moments, sets := []time.Time{time.Now()}, []*rpki.Set{setOf(1, 2), setOf(2, 3), setOf(2, 3), setOf(1, 2, 3)}
	for _, set := range sets {
		for _, w := range writers {
			time.Sleep(time.Millisecond) // Moments are stored in microseconds.
			w.Note(&rpki.Snapshot{Set: set, Expires: time.Now().Add(time.Hour)})
		}
		moments = append(moments, time.Now())
	}
	var running sync.WaitGroup
	for _, w := range writers {
		running.Go(func() { drain(w) })
	}
	running.Wait()

	var rows uint64
	if check(t, db.QueryRow(t.Context(), "SELECT count() FROM roa_events").Scan(&rows)); rows != 2+2+0+1 {
		t.Errorf("%d changes are stored, want 5", rows)
	}
	for i, want := range append([]*rpki.Set{setOf()}, sets...) {
		got, err := Load(t.Context(), db, moments[i], Scope{})
		check(t, err)
		if differences := maps.Collect(got.Changes(want)); len(differences) > 0 {
			t.Errorf("version %d differs by %v", i, differences)
		}
	}
	for at, want := range map[time.Time]bool{moments[0]: false, moments[1]: true, moments[4].Add(59 * time.Minute): true, moments[4].Add(time.Hour): false} {
		if known, err := Known(t.Context(), db, at); err != nil || known != want {
			t.Errorf("at %v the ROAs are known: %v (%v), want %v", at.Sub(moments[0]), known, err, want)
		}
	}

	// Data that has expired removes nothing, and a restart stores what it missed.
	restarted := NewWriter(connect(t, config), quiet)
	restarted.Note(&rpki.Snapshot{Set: setOf(), Expires: moments[0]})
	restarted.Note(&rpki.Snapshot{Set: setOf(1, 2, 4)})
	drain(restarted)
	if check(t, db.QueryRow(t.Context(), "SELECT count() FROM roa_events").Scan(&rows)); rows != 5+2 {
		t.Errorf("%d changes are stored after the restart, want 7", rows)
	}
}

func TestTheQueueIsBounded(t *testing.T) {
	w := NewWriter(nil, quiet)
	var last *rpki.Set
	for version := range uint32(5) {
		asns := make([]uint32, maxQueued/5)
		for i := range asns {
			asns[i] = version*maxQueued + uint32(i)
		}
		last = setOf(asns...)
		if w.Note(&rpki.Snapshot{Set: last}); w.queued > maxQueued {
			t.Fatalf("%d changes are queued", w.queued)
		}
	}
	for range 2 * maxSteps {
		w.Note(&rpki.Snapshot{Set: last})
	}
	if len(w.queue) > maxSteps || w.queue[1].whole != last {
		t.Errorf("%d steps are queued, and the latest set must be among them", len(w.queue))
	}
}

// The view is written in SQL, and must judge as the collector does.
func TestViewAgreesWithTheSet(t *testing.T) {
	config, r := newDatabase(t), rand.New(rand.NewPCG(1, 2))
	db := connect(t, config)
	randomPrefix := func(shortest int) netip.Prefix {
		b := make([]byte, 4+12*r.IntN(2))
		for i := range b {
			b[i] = byte(r.Uint32()) & 0x81
		}
		addr, _ := netip.AddrFromSlice(b)
		return netip.PrefixFrom(addr, shortest+r.IntN(addr.BitLen()-shortest+1)).Masked()
	}
	roas := []rpki.ROA{{Prefix: netip.MustParsePrefix("::/0"), MaxLength: 3, ASN: 1}, {Prefix: netip.MustParsePrefix("::ffff:0:0/96"), MaxLength: 128, ASN: 1}}
	for range 200 {
		p := randomPrefix(14)
		roas = append(roas, rpki.ROA{Prefix: p, MaxLength: uint8(min(p.Addr().BitLen(), p.Bits()+r.IntN(20))), ASN: uint32(r.IntN(4))})
	}
	set := rpki.Collect(slices.Values(roas), nil)

	// Route i has origin i%5, where 0 is an AS_SET and 4 an empty path in AS 2.
	want := map[string]string{}
	check(t, db.Exec(t.Context(), `INSERT INTO peer_up_events (session, router, received, peer_type, peer_ip, local_asn) VALUES ('s', 'r', now(), 'global', '192.0.2.1', 2)`))
	check(t, db.Exec(t.Context(), `INSERT INTO router_up_events (session, router, received) VALUES ('s', 'r', now())`))
	batch, err := db.PrepareBatch(t.Context(), "INSERT INTO route_events (session, router, msg, received, peer_type, peer_ip, action, rib, family, prefix, origin_asn, as_path_text)")
	check(t, err)
	for i := range 3000 {
		p, origin := randomPrefix(0), uint32(i%5)
		if i < len(roas) {
			p = roas[i].Prefix
		}
		family := map[bool]string{true: "ipv4-unicast", false: "ipv6-unicast"}[p.Addr().Is4()]
		want[p.String()] = fmt.Sprint(set.Validate(p, []uint32{0, 1, 2, 3, 2}[origin]).Text())
		check(t, batch.Append("s", "r", uint64(i+2), time.Now(), "global", "192.0.2.1", "announce", "adj-in-pre", family, p.String(),
			map[bool]*uint32{true: &origin}[origin%4 != 0], map[uint32]string{0: "1 {2}"}[origin]))
	}
	check(t, batch.Send())
	openSink(t, config)
	judged := func() map[string]string {
		rows, err := db.Query(t.Context(), "SELECT prefix, concat(rpki, rpki_reason) FROM rpki_routes")
		check(t, err)
		defer rows.Close()
		got := map[string]string{}
		for rows.Next() {
			var prefix, verdict string
			check(t, rows.Scan(&prefix, &verdict))
			got[prefix] = verdict
		}
		check(t, rows.Err())
		return got
	}
	if got := judged(); len(got) != len(want) || slices.Max(slices.Collect(maps.Values(got))) != "" {
		t.Fatalf("before there are ROAs, the view must give %d routes with no verdict, and gives %d", len(want), len(got))
	}
	w := NewWriter(connect(t, config), quiet)
	w.Note(&rpki.Snapshot{Set: set})
	drain(w)
	got, seen := judged(), map[string]bool{}
	for prefix, verdict := range want {
		if seen[verdict] = true; got[prefix] != verdict {
			t.Errorf("%s is %q, want %q", prefix, got[prefix], verdict)
		}
	}
	if len(seen) != 4 {
		t.Errorf("the routes had only these verdicts: %v", seen)
	}
}
