package clickhouse

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

// proxy stands between a sink and its server. When a client has sent the bytes
// of marker, the action decides what becomes of them and of the connection.
type proxy struct {
	addr   string
	action atomic.Pointer[func(client, server net.Conn, data []byte)]
}

const marker = "203.0.113.0/24"

func newProxy(t *testing.T, listener net.Listener, to string) *proxy {
	t.Helper()
	if listener == nil {
		listener = testenv.Listen(t, "127.0.0.1:0")
	}
	p := new(proxy)
	p.addr = testenv.Serve(t, listener, func(client net.Conn) { p.relay(client, to) }).String()
	return p
}

func (p *proxy) relay(client net.Conn, to string) {
	server, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(client, server)
		client.Close()
	}()
	for data := make([]byte, 1<<16); ; {
		n, err := client.Read(data)
		if err != nil {
			return
		}
		if bytes.Contains(data[:n], []byte(marker)) {
			if action := p.action.Swap(nil); action != nil {
				(*action)(client, server, data[:n])
				return
			}
		}
		_, _ = server.Write(data[:n])
	}
}

// loseAck lets the server have the whole insert after the delay, but hangs up
// on the client first.
func (p *proxy) loseAck(delay time.Duration) {
	p.action.Store(new(func(client, server net.Conn, data []byte) {
		_ = client.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
		rest, _ := io.ReadAll(client)
		client.Close()
		time.Sleep(delay)
		_, _ = server.Write(append(data, rest...))
		time.Sleep(2 * time.Second)
	}))
}

func (p *proxy) dsn(server *testenv.ClickHouse, database string) string {
	return strings.Replace(server.DSN(database), server.Addr, p.addr, 1)
}

// burst adds a Peer Up, routes and a Peer Down.
func burst(c *connection, routes int) {
	peer := neighbour("192.0.2.1", 64601)
	c.say(peer, &event.PeerUp{})
	for range routes / 2 {
		c.say(peer, announce(event.AdjInPre, marker, 64601), withdraw(event.AdjInPre, marker))
	}
	c.say(peer, &event.PeerDown{})
}

// expectOnce checks the identities in every table, and the summary of the routes.
func (s *store) expectOnce(events []event.Event) {
	s.t.Helper()
	var want []string
	var routes int
	for _, e := range events {
		want = append(want, fmt.Sprintf("%s_events %s %d %d", e.Body.Type(), e.Session, e.Msg, e.Idx))
		if e.Body.Type() == event.TypeRoute {
			routes++
		}
	}
	s.expect("SELECT _table, session, msg, idx FROM merge(currentDatabase(), '_events$') WHERE _table != 'roa_events'", want...)
	s.expect("SELECT sum(n) FROM (SELECT action, count() AS n FROM route_events GROUP BY action) SETTINGS force_optimize_projection = 1", fmt.Sprint(routes))
}

func batchOf(sink *Sink, events []event.Event) sinks.Batch {
	b := sink.NewBatch()
	b.Add(events)
	return b
}

func TestExactlyOnceThroughABrokenConnection(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s, story := storeOn(t, server, Config{}), newStory()
	p := newProxy(t, nil, server.Addr)
	var all []event.Event
	for name, c := range map[string]struct {
		fault   func()
		restart bool
		// repeated says whether the failed insert gets stored all the same.
		repeated bool
	}{
		"lost acknowledgement":           {fault: func() { p.loseAck(0) }, repeated: true},
		"insert still running":           {fault: func() { p.loseAck(time.Second) }, repeated: true},
		"collector dies, insert runs on": {fault: func() { p.loseAck(time.Second) }, restart: true, repeated: true},
		"half of the rows": {fault: func() {
			p.action.Store(new(func(_, server net.Conn, data []byte) { _, _ = server.Write(data[:len(data)/2]) }))
		}},
	} {
		burst(story.connect(name, "edge1", "10.0.0.1"), 50)
		events := story.take()
		sink := openSink(t, Config{DSN: p.dsn(server, s.database)})
		b := batchOf(sink, events)
		c.fault()
		if _, err := b.Send(t.Context()); err == nil {
			t.Fatalf("%s: Send succeeded", name)
		}
		if c.restart {
			b = batchOf(openSink(t, Config{DSN: p.dsn(server, s.database)}), events)
		}
		if rejected, err := b.Send(t.Context()); err != nil || rejected.Count > 0 || b.(*batch).repeated != c.repeated {
			t.Fatalf("%s: got %v, %v, repeated %v", name, rejected, err, b.(*batch).repeated)
		}
		all = append(all, events...)
	}
	s.expectOnce(all)
}

// After a crash the collector may start further back, and cut its batches elsewhere.
func TestAReplayWithOtherBoundsAddsNothingTwice(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s, story := storeOn(t, server, Config{}), newStory()
	story.clock = time.Date(2026, 11, 30, 23, 59, 30, 0, time.UTC)
	a, b := story.connect("a", "edge1", "10.0.0.1"), story.connect("b", "edge2", "10.0.0.2")
	for range 5 {
		burst(a, 10)
		burst(b, 10)
	}
	events := story.take()
	s.write(events[:81])
	s.Sink = openSink(t, Config{DSN: server.DSN(s.database)})
	for _, part := range [][]event.Event{events[10:40], events[40:70], events[70:100], events[100:]} {
		s.write(part)
	}
	s.expectOnce(events)
}

func TestExactlyOnceThroughAKilledServer(t *testing.T) {
	server := testenv.StartClickHouse(t)
	s, story := storeOn(t, server, Config{}), newStory()
	c := story.connect("s1", "edge1", "10.0.0.1")
	random := rand.New(rand.NewPCG(4, 4))
	burst(c, 4000)
	all := story.take()
	began := time.Now()
	s.write(all)
	usual := time.Since(began)
	for range 4 {
		burst(c, 4000)
		events := story.take()
		b := batchOf(s.Sink, events)
		var killer sync.WaitGroup
		killer.Go(func() {
			time.Sleep(time.Duration(random.Int64N(int64(usual))))
			server.Kill()
		})
		_, err := b.Send(t.Context())
		killer.Wait()
		server.Restart()
		testenv.Eventually(t, time.Minute, "the batch to be stored", func() bool {
			if err != nil {
				_, err = b.Send(t.Context())
			}
			return err == nil
		})
		all = append(all, events...)
	}
	s.sql = server.Open(t, s.database)
	s.expectOnce(all)
}

func TestARefusedEventBlocksNothing(t *testing.T) {
	s, story := newStore(t), newStory()
	s.exec("ALTER TABLE route_events ADD CONSTRAINT no_default CHECK prefix != '0.0.0.0/0'")
	story.clock = time.Date(2026, 11, 30, 23, 59, 50, 0, time.UTC)
	c := story.connect("s1", "edge1", "10.0.0.1")
	var good []event.Event
	b := s.NewBatch()
	for _, bad := range []event.Body{withdraw(event.AdjInPre, "0.0.0.0/0"), &event.Unknown{Name: "novelty"}, withdraw(event.AdjInPost, "0.0.0.0/0"), nil} {
		burst(c, 10)
		good = append(good, story.events...)
		if bad != nil {
			c.say(neighbour("192.0.2.1", 64601), bad)
		}
		b.Add(story.take())
	}
	rejected, err := b.Send(t.Context())
	if err != nil || rejected.Count != 3 || !strings.Contains(fmt.Sprint(rejected.Cause), "novelty") {
		t.Fatalf("got %+v, %v; want 3 rejected", rejected, err)
	}
	s.expectOnce(good)
	if losses := s.TakeLosses(); len(losses) != 1 || losses[0].Reason != "rejected" || fmt.Sprint(losses[0].Sessions) != "[s1]" || losses[0].Stored {
		t.Errorf("the losses are %+v", losses)
	}

	// With no good row beside it, a bad one is still told from a bad table.
	c.say(neighbour("192.0.2.1", 64601), withdraw(event.AdjInPre, "0.0.0.0/0"))
	if rejected, err := batchOf(s.Sink, story.take()).Send(t.Context()); err != nil || rejected.Count != 1 {
		t.Errorf("alone: got %+v, %v; want 1 rejected", rejected, err)
	}
}

func TestSendEndsWithItsContext(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	p, story := newProxy(t, nil, server.Addr), newStory()
	burst(story.connect("s1", "edge1", "10.0.0.1"), 2)
	b := batchOf(openSink(t, Config{DSN: p.dsn(server, server.Database(t))}), story.take())
	ctx, cancel := context.WithCancel(t.Context())
	p.action.Store(new(func(net.Conn, net.Conn, []byte) {
		cancel()
		<-t.Context().Done() // The server seems to have frozen.
	}))
	if _, err := b.Send(ctx); err == nil {
		t.Fatal("Send succeeded")
	}
}

func TestADroppedDatabaseIsMadeAgain(t *testing.T) {
	s, story := newStore(t), newStory()
	s.exec("DROP DATABASE " + s.database + " SYNC")
	burst(story.connect("s1", "edge1", "10.0.0.1"), 2)
	events := story.take()
	if _, err := batchOf(s.Sink, events).Send(t.Context()); err == nil {
		t.Fatal("Send succeeded")
	}
	s.write(events)
	s.expect("SELECT reason, sessions FROM data_loss_events", "table-recreated []")
	s.exec("TRUNCATE TABLE data_loss_events")
	s.expectOnce(events)
}

// The server names a missing database only to a new connection.
func TestADroppedDatabaseIsMadeAgainThroughAnOldConnection(t *testing.T) {
	s := newStore(t)
	s.exec("DROP DATABASE " + s.database + " SYNC")
	if err := s.migrate(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.expect("SELECT count() FROM route_events", "0")
}

func TestALossThatIsReadAgainIsStoredOnce(t *testing.T) {
	s := newStore(t)
	for _, now := range []event.Time{1.8e15, 1.9e15} {
		s.inDoubt = true
		s.write([]event.Event{{Envelope: &event.Envelope{Session: "journal-1", Msg: 7, Received: now}, Body: &event.DataLoss{Reason: "journal-full"}}})
	}
	s.expect("SELECT count() FROM data_loss_events", "1")
}
