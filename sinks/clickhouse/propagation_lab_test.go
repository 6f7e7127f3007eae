package clickhouse_test

import (
	"database/sql"
	"net/netip"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
	"bmpcollector/sinks/clickhouse"
)

// labNoon starts the hour that lab.expect asks about.
var labNoon = event.TimeOf(time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC))

const (
	milli  event.Time = 1000
	second            = 1000 * milli
	minute            = 60 * second

	labHour = "(since = '2026-01-01 12:00:00', until = '2026-01-01 13:00:00')"
)

// lab writes a made-up network's events through the sink.
type lab struct {
	t     testing.TB
	db    *sql.DB
	batch sinks.Batch
}

func newLab(t testing.TB) *lab {
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	sink, err := clickhouse.New(clickhouse.Config{DSN: server.DSN(database)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { sink.Close() })
	if err := sink.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	return &lab{t, server.Open(t, database), sink.NewBatch()}
}

// send retries, as the collector does.
func (l *lab) send() {
	l.t.Helper()
	testenv.Eventually(l.t, 10*time.Second, "the batch to be stored", func() bool {
		rejected, err := l.batch.Send(l.t.Context())
		if rejected.Count > 0 {
			l.t.Fatal(rejected.Cause)
		} else if err != nil {
			l.t.Log(err)
		}
		return err == nil
	})
	l.batch.Reset()
}

// expect compares rows. In the query, "()" stands for the hour from labNoon.
func (l *lab) expect(query string, want ...string) {
	l.t.Helper()
	got := strings.Join(testenv.QueryLines(l.t, l.db, strings.ReplaceAll(query, "()", labHour)), "\n")
	if want := strings.Join(want, "\n"); got != want {
		l.t.Errorf("%s\ngot:\n%s\nwant:\n%s", query, got, want)
	}
}

// labPeer is router n as its neighbours see it.
func labPeer(n byte) *event.Peer {
	return &event.Peer{PeerType: "global", PeerASN: 64500,
		PeerIP: netip.AddrFrom4([4]byte{192, 0, 2, n}), PeerID: netip.AddrFrom4([4]byte{10, 0, 0, n})}
}

// labRouter is one BMP session.
type labRouter struct {
	lab      *lab
	envelope event.Envelope
}

// router connects router n, with one BGP session up.
func (l *lab) router(name string, n byte, at event.Time) *labRouter {
	r := &labRouter{l, event.Envelope{Collector: "lab", Session: at.String() + name, Router: name,
		RouterIP: netip.AddrFrom4([4]byte{172, 16, 0, n})}}
	r.add(at, nil, &event.RouterUp{})
	r.add(at, labPeer(200), &event.PeerUp{LocalASN: 64500, LocalID: labPeer(n).PeerID})
	return r
}

func (r *labRouter) add(at event.Time, peer *event.Peer, body event.Body) {
	r.addTimed(event.Envelope{Received: at, Peer: peer}, body)
}

// addTimed takes the peer and the times from e.
func (r *labRouter) addTimed(e event.Envelope, body event.Body) {
	own := r.envelope
	own.Received, own.Peer, own.RouterTime, own.Times = e.Received, e.Peer, e.RouterTime, e.Times
	r.lab.batch.Add([]event.Event{{Envelope: &own, Body: body}})
	r.envelope.Msg++
}

// labBeacon is an announcement by router 99 that no other router stamps.
func labBeacon(origin event.Time) event.Propagation {
	return event.Propagation{
		RouteKey: event.RouteKey{Family: bgpparse.IPv4Unicast, Prefix: netip.MustParsePrefix("198.51.100.0/24")},
		Format:   "02", Synced: true,
		Hops: []event.Hop{{ASN: 64500, RouterID: labPeer(99).PeerID, Received: origin, Synced: true}},
	}
}

// report adds p as a measurement.
func (r *labRouter) report(p event.Propagation, rib event.RIB, e event.Envelope) {
	p.RIB, p.ArrivalUS = rib, new(int64(e.Received-p.Hops[0].Received))
	r.addTimed(e, &p)
}

// labOrigins are five announcements, on no fixed beat.
var labOrigins = []event.Time{
	labNoon + 1*minute + 17_123, labNoon + 2*minute + 230_456, labNoon + 3*minute + 441_789,
	labNoon + 4*minute + 652_012, labNoon + 5*minute + 863_345,
}
