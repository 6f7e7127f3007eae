package lookingglass

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/testkit/history"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks/clickhouse"
)

// bothSources gives the same records to a live RIB and to ClickHouse.
func bothSources(t *testing.T, records [][]event.Event) (live, archive *Glass) {
	server := testenv.SharedClickHouse(t)
	config := clickhouse.Config{DSN: server.DSN(server.Database(t)), Heartbeat: true}
	sink, err := clickhouse.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = sink.Close() })
	if err := sink.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	live = &Glass{Live: NewLive(caughtUp{}, 1<<30, 0, slog.New(slog.DiscardHandler))}
	batch := sink.NewBatch()
	for _, events := range records {
		batch.Add(events)
		live.Live.RIB().Apply(events...)
	}
	if rejected, err := batch.Send(t.Context()); err != nil || rejected.Count > 0 {
		t.Fatal(rejected, err)
	}
	live.Live.RIB().Advance(time.Now())
	db, err := config.Connect()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return live, &Glass{Archive: NewArchive(db, func() delivery.Status { return delivery.Status{} })}
}

func ask(t *testing.T, g *Glass, query string) (lines []string, notes Notes) {
	t.Helper()
	values, err := url.ParseQuery(query)
	if err != nil {
		t.Fatal(err)
	}
	q, err := ParseQuery(values, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	q.Limit, _ = strconv.Atoi(values.Get("limit"))
	notes, err = g.Routes(t.Context(), q, func(e *event.Event) error {
		e.GapMsg = 0 // The views have no such column.
		lines = append(lines, string(new(event.Encoder).AppendLines(nil, []event.Event{*e})))
		return nil
	})
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	slices.Sort(lines)
	return lines, notes
}

func expectSame(t *testing.T, what string, live, archive []string) {
	t.Helper()
	only := func(a, b []string) []string {
		a = slices.DeleteFunc(slices.Clone(a), func(line string) bool { _, found := slices.BinarySearch(b, line); return found })
		return a[:min(2, len(a))]
	}
	if !slices.Equal(live, archive) || len(live) == 0 {
		t.Errorf("%s: %d lines from the live RIB and %d from ClickHouse\nonly live: %v\nonly ClickHouse: %v", what, len(live), len(archive), only(live, archive), only(archive, live))
	}
}

func TestTheLiveRIBAgreesWithClickHouse(t *testing.T) {
	var records [][]event.Event
	for _, seed := range seeds.List(t, 20) {
		// Each history ends with a sign of life from both collectors, so they may follow each other.
		start := time.Now().Add(-1000 * time.Hour)
		if len(records) > 0 {
			start = records[len(records)-1][0].Received.Time()
		}
		records = append(records, history.Generate(seed, start, 500)...)
	}
	live, archive := bothSources(t, records)
	for _, query := range []string{
		"", "prefix=10.0.1.0/24", "prefix=10.0.1.129", "prefix=10.0.1.0/26&match=longest&origin_asn=65001", "prefix=2001:db8:1::2",
		"prefix=10.0.0.0/16&match=more-specific&as=64510", "prefix=2001:db8:1::/48&match=less-specific&next_hop=203.0.113.1",
		"community=64500:1", "router=H1-TWIN", "community=64500:1:2&router=192.0.2.3&rib=adj-in-pre", "community=rt:64500:1&peer=fe80::1",
		"peer=00000000000000a2&family=ipv6-unicast", "rd=64500:1", "rd=0:0&prefix=10.0.0.0/8", "mac=" + history.MACs[0],
	} {
		fromLive, _ := ask(t, live, query)
		fromArchive, notes := ask(t, archive, query)
		if expectSame(t, "routes?"+query, fromLive, fromArchive); notes.Source != "clickhouse" || len(notes.Warnings) != len(notes.Unseen) ||
			slices.ContainsFunc(notes.Unseen, func(u Unseen) bool { return u.Reason == "arriving" }) { // The histories ended weeks ago.
			t.Errorf("%s: %+v", query, notes)
		}
	}
	// ClickHouse also remembers the down peers of sessions that have ended.
	ended, err := allRows[PeerName](t.Context(), archive.Archive, "SELECT session FROM sessions WHERE ended IS NOT NULL", new(statement))
	if err != nil {
		t.Fatal(err)
	}
	peers := func(g *Glass) (lines []string) {
		from, _, _ := g.sourceFor(time.Time{})
		list, err := from.peers(t.Context(), new(Notes))
		if err != nil {
			t.Fatal(err)
		}
		for _, p := range slices.DeleteFunc(list, func(p Peer) bool { return p.State == "down" && slices.Contains(ended, PeerName{Session: p.Session}) }) {
			lines = append(lines, fmt.Sprintln(p.Router, p.PeerKey, p.PeerIP, p.PeerASN, p.Table, *p.Routes))
		}
		slices.Sort(lines)
		return lines
	}
	expectSame(t, "peers", peers(live), peers(archive))
}

func TestThePast(t *testing.T) {
	const name = "it's\t\\N {x:UInt8} \"odd\"'); --"
	var records [][]event.Event
	for minute, fields := range []string{
		`"type":"peer_up"`,
		`"type":"route","action":"announce","as_path":[64501,1],"origin_asn":1,"med":0`,
		`"type":"route","action":"announce","as_path":[64501,2],"origin_asn":2`,
		`"type":"end_of_rib","rib":"adj-in-post"`,
		`"type":"route","action":"withdraw"`,
		`"type":"route","action":"announce","as_path":[64501,3],"origin_asn":3`,
		`"type":"data_loss","reason":"capture-gap"`,
		`"type":"peer_down","cause":"hold-timer"`,
	} {
		var e event.Event
		if err := e.UnmarshalJSON(fmt.Appendf(nil, `{"session":"s","msg":%d,"router":%q,"received":"2026-12-01T03:0%d:00Z","peer_type":"global","peer_ip":"10.0.0.1",
			"peer_id":"10.0.0.1","peer_asn":64501,"rib":"adj-in-pre","family":"ipv4-unicast","prefix":"203.0.113.0/24",%s}`, minute, name, minute, fields)); err != nil {
			t.Fatal(err)
		}
		records = append(records, []event.Event{e})
	}
	_, g := bothSources(t, records)

	for at, want := range map[string]string{"03:00": "", "03:01": `"origin_asn":1,"med":0`, "03:03:30": `"origin_asn":2`, "03:04": "", "03:06": `"origin_asn":3`, "03:07": ""} {
		routes, notes := ask(t, g, "prefix=203.0.113.7&at=2026-12-01+"+at+"&router="+url.QueryEscape(name))
		if got := strings.Join(routes, ""); (got == "") != (want == "") || !strings.Contains(got, want) || (notes.Warnings != nil) != (at <= "03:01" || at >= "03:06") {
			t.Errorf("at %s: got %s with %+v, want %s", at, got, notes, want)
		}
	}
	views, err := g.Views(t.Context(), new(Query), records[1])
	if fmt.Sprint(views, err) != "[{s [adj-in-pre adj-in-post]}] <nil>" {
		t.Errorf("views: %v, %v", views, err)
	}
	for query, want := range map[string]string{
		"limit=9":               "1 new[64501 1];2 changed[64501 2];4 withdrawn[];5 new[64501 3];7 peer-downhold-timer[64501 3]; false",
		"limit=2":               "5 new[64501 3];7 peer-downhold-timer[64501 3]; true",
		"limit=9&peer=10.0.0.2": " false",
		"limit=9&since=2026-12-01+03:02&until=2026-12-01+03:04": "2 changed[64501 2];4 withdrawn[]; false",
	} {
		values, _ := url.ParseQuery("prefix=203.0.113.9/24&" + query)
		q, err := ParseHistoryQuery(values, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		q.Limit, _ = strconv.Atoi(values.Get("limit"))
		steps, notes, err := g.History(t.Context(), q)
		got := ""
		for _, s := range steps {
			got += fmt.Sprintf("%d %s%s%v;", s.Received.Time().Minute(), s.Change, s.Cause, s.ASPath)
		}
		if got += fmt.Sprint(" ", notes.Truncated); got != want || err != nil {
			t.Errorf("%s: got %s, %v; want %s", query, got, err, want)
		}
	}
	var list PeerList
	testenv.Eventually(t, 2*time.Minute, "the peers to come in time", func() bool {
		list = g.Peers(t.Context(), &PeerQuery{Limit: 9}, monitor.New(monitor.Options{}))
		return list.Source == SourceArchive
	})
	if p := list.Peers; len(p) != 1 || p[0].Up || !p[0].Suspect || p[0].Router != name || p[0].LastDown.Cause != event.CauseHoldTimer {
		t.Errorf("peers: %+v", p)
	}

	t.Run("a query cannot write", func(t *testing.T) {
		type setting struct {
			Value int `json:"value"`
		}
		if rows, err := allRows[setting](t.Context(), g.Archive, "SELECT getSetting('readonly') AS value", new(statement)); err != nil || rows[0].Value == 0 {
			t.Error(rows, err)
		}
	})
	t.Run("a query ends when its client leaves", func(t *testing.T) {
		const slow = "SELECT sleepEachRow(0.1) AS s FROM numbers(3000) SETTINGS max_block_size = 1"
		ctx, leave := context.WithCancel(t.Context())
		defer leave()
		running := func() int {
			rows, err := allRows[struct{}](t.Context(), g.Archive, "SELECT 1 AS one FROM system.processes WHERE query LIKE '%sleep' || 'EachRow(0.1)%'", new(statement))
			if err != nil {
				t.Fatal(err)
			}
			return len(rows)
		}
		ended := make(chan error, 1)
		go func() { ended <- g.Archive.eachRow(ctx, slow, new(statement), func([]byte) error { return nil }) }()
		testenv.Eventually(t, time.Minute, "the query to run", func() bool { return running() == 1 })
		leave()
		testenv.Eventually(t, time.Minute, "the query to end", func() bool { return running() == 0 })
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
}

type caughtUp struct{}

func (caughtUp) Run(context.Context, func([]event.Event)) {}
func (caughtUp) LagBytes() int64                          { return 0 }
