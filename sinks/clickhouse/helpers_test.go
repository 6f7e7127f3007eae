package clickhouse

import (
	"database/sql"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

// store is a sink and a separate connection to its database.
type store struct {
	*Sink
	t   testing.TB
	sql *sql.DB
}

func newStore(t testing.TB) *store {
	t.Helper()
	return storeOn(t, testenv.SharedClickHouse(t), Config{})
}

func storeOn(t testing.TB, server *testenv.ClickHouse, config Config) *store {
	t.Helper()
	database := server.Database(t)
	config.DSN = server.DSN(database)
	return &store{openSink(t, config), t, server.Open(t, database)}
}

func newSink(t testing.TB, config Config) *Sink {
	t.Helper()
	sink, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = sink.Close() })
	return sink
}

func openSink(t testing.TB, config Config) *Sink {
	t.Helper()
	sink := newSink(t, config)
	if err := sink.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	return sink
}

func (s *store) write(events []event.Event) {
	s.t.Helper()
	b := s.NewBatch()
	b.Add(events)
	if rejected, err := b.Send(s.t.Context()); err != nil || rejected.Count > 0 {
		s.t.Fatalf("Send: %v, rejected %v", err, rejected)
	}
}

// lastHeartbeat makes it seem that a session's collector died at a moment in the past.
func (s *store) lastHeartbeat(session string, at time.Time) {
	s.t.Helper()
	s.exec("INSERT INTO internal_heartbeats (session, process, spoke) SETTINGS distributed_foreground_insert = 1 SELECT '" +
		session + "', 'recording', " + stamp(at.UTC()))
}

func (s *store) exec(statement string) {
	s.t.Helper()
	if _, err := s.sql.Exec(statement); err != nil {
		s.t.Fatalf("%.200s: %v", statement, err)
	}
}

// lines returns a query's rows as text, with spaces between the values.
func (s *store) lines(query string) []string {
	s.t.Helper()
	rows, err := s.sql.Query("SELECT formatRowNoNewline('TSVRaw', *) FROM (" + query + "\n)")
	if err != nil {
		s.t.Fatalf("%s: %v", query, err)
	}
	defer rows.Close()
	var lines []string
	for rows.Next() {
		var line string
		if err := rows.Scan(&line); err != nil {
			s.t.Fatal(err)
		}
		lines = append(lines, strings.Join(strings.Fields(strings.ReplaceAll(line, `\N`, "NULL")), " "))
	}
	if err := rows.Err(); err != nil {
		s.t.Fatalf("%s: %v", query, err)
	}
	return lines
}

// rowsRead returns how many rows the server read for a query that must find some.
func (s *store) rowsRead(t testing.TB, query string) uint64 {
	t.Helper()
	var read atomic.Uint64
	rows, err := s.db.Query(driver.Context(t.Context(), driver.WithProgress(func(p *driver.Progress) { read.Add(p.Rows) })), query)
	if err != nil {
		t.Fatal(err)
	}
	found := rows.Next()
	if err := rows.Close(); err != nil || !found {
		t.Fatalf("%s: no rows (%v)", query, err)
	}
	return read.Load()
}

// expect compares a query's rows with want, in any order.
func (s *store) expect(query string, want ...string) {
	s.t.Helper()
	got := s.lines(query)
	slices.Sort(got)
	if want = slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		s.t.Errorf("%s\ngave %d rows, want %d\nunexpected: %q\nmissing: %q", query, len(got), len(want), surplus(got, want), surplus(want, got))
	}
}

// surplus returns the first few lines that a has more often than b.
func surplus(a, b []string) []string {
	count := map[string]int{}
	for _, line := range b {
		count[line]++
	}
	var extra []string
	for _, line := range a {
		if count[line]--; count[line] < 0 && len(extra) < 12 {
			extra = append(extra, line)
		}
	}
	return extra
}

// story builds events, a second apart unless the clock is set.
type story struct {
	clock  time.Time
	events []event.Event
}

func newStory() *story { return &story{clock: time.Date(2026, 12, 1, 3, 0, 0, 0, time.UTC)} }

// take returns the events since the last call.
func (s *story) take() []event.Event {
	events := s.events
	s.events = nil
	return events
}

type connection struct {
	story *story
	event.Envelope
}

func (s *story) connect(session, router, address string) *connection {
	return s.connectTo("c1", session, router, address)
}

func (s *story) connectTo(collector, session, router, address string) *connection {
	c := &connection{s, event.Envelope{Collector: collector, Session: session, Router: router, RouterIP: netip.MustParseAddr(address)}}
	c.say(nil, &event.RouterUp{BMPVersion: 3, SysName: router})
	return c
}

// say adds one message, and returns its envelope for further settings.
func (c *connection) say(peer *event.Peer, bodies ...event.Body) *event.Envelope {
	c.story.clock = c.story.clock.Add(time.Second)
	envelope := c.Envelope
	envelope.Peer, envelope.Received = peer, event.TimeOf(c.story.clock)
	for i, body := range bodies {
		c.story.events = append(c.story.events, event.Event{Envelope: &envelope, Idx: uint32(i), Body: body})
	}
	c.Msg++
	return &envelope
}

func neighbour(address string, asn uint32) *event.Peer {
	ip := netip.MustParseAddr(address)
	return &event.Peer{PeerType: "global", PeerIP: ip, PeerID: ip, PeerASN: asn}
}

func withdraw(rib event.RIB, prefix string) *event.Route {
	key := event.RouteKey{RIB: rib, Family: bgpparse.IPv4Unicast, Prefix: netip.MustParsePrefix(prefix)}
	if key.Prefix.Addr().Is6() {
		key.Family = bgpparse.IPv6Unicast
	}
	return &event.Route{Action: event.Withdraw, RouteKey: key}
}

func announce(rib event.RIB, prefix string, path ...uint32) *event.Route {
	r := withdraw(rib, prefix)
	r.Action = event.Announce
	r.Attributes = &event.Attributes{NextHop: netip.MustParseAddr("192.0.2.254"), Origin: "igp", ASPath: path, OriginASN: &path[len(path)-1]}
	return r
}

func stamp(t time.Time) string { return "'" + t.Format("2006-01-02 15:04:05.000000") + "'" }
