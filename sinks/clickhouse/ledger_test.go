package clickhouse

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"
	results "github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

func TestAFlappingPeerShowsInFlapsAndChurn(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	c := story.connect("s1", "edge1", "10.0.0.1")
	for round := range 4 {
		c.say(peer, &event.PeerUp{})
		c.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 1), announce(event.AdjInPre, "10.2.0.0/16", 1))
		if round < 3 {
			c.say(peer, &event.PeerDown{})
		}
	}
	c.say(peer, endOfTable()) // All before this is a dump, and no update.
	s.write(story.take())
	s.expect("SELECT prefix, changes, lost, returned FROM flaps"+wholeDay, "10.1.0.0/16 0 3 3", "10.2.0.0/16 0 3 3")
	s.expect("SELECT changes, repeats, lost, returned FROM churn"+wholeDay, "0 0 6 6")
	s.expect("SELECT lost, returned FROM churn(since = '2026-12-01 03:00:04', until = '2026-12-01 03:00:05')", "2 0")
	s.expect("SELECT lost, returned FROM churn(since = '2026-12-01 03:00:05', until = '2026-12-01 03:00:06')", "0 2")
}

func TestADownPeerKeepsItsCause(t *testing.T) {
	s, story := newStore(t), newStory()
	down, other, missing := neighbour("192.0.2.1", 64601), neighbour("192.0.2.2", 64602), neighbour("192.0.2.3", 64603)
	c := story.connect("s1", "edge1", "10.0.0.1")
	for _, peer := range []*event.Peer{down, other, missing} {
		c.say(peer, peerUpOf("10.9.0.1"))
	}
	c.say(down, &event.PeerDown{Cause: event.CauseAdminShutdown, ShutdownMessage: "ticket"}) // :05
	check := func() {
		t.Helper()
		s.write(story.take())
		s.expect("SELECT state, toSecond(since), toSecond(last_down), last_cause, last_shutdown_message FROM peers WHERE peer_ip = '192.0.2.1'", "down 5 5 admin-shutdown ticket")
	}
	c.say(down, &event.PeerDown{Cause: event.CauseUnknown})
	check()
	for i, isRepeated := range []bool{true, false, true} {
		if i == 2 {
			s.ledger = newLedger() // The collector restarts.
		}
		c.say(nil, &event.RouterDown{})
		check()
		if c = story.connect(fmt.Sprint("next", i), "edge1", "10.0.0.1"); isRepeated {
			c.say(down, &event.PeerDown{Cause: event.CauseUnknown})
		}
		c.say(other, peerUpOf("10.9.0.1"))
		check()
	}
	s.expect("SELECT peer_ip, state, last_cause FROM peers WHERE peer_ip != '192.0.2.1'", "192.0.2.2 up", "192.0.2.3 down unknown")
	s.expect("SELECT toUnixTimestamp(last_down), toUnixTimestamp(ended) FROM peers JOIN sessions USING session WHERE state = 'up'", "NULL NULL")
}

func TestWhatWasNotSeenIsNoDifference(t *testing.T) {
	const pre = event.AdjInPre
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	c := story.connect("s1", "edge1", "10.0.0.1")
	c.say(peer, announce(pre, "10.1.0.0/16", 1), announce(pre, "10.2.0.0/16", 1)) // :02
	c.say(peer, endOfTable())                                                     // :03
	c.say(nil, &event.RouterDown{Reason: "connection-lost"})                      // :04
	c = story.connect("s2", "edge1", "10.0.0.1")                                  // :05
	c.say(peer, announce(pre, "10.1.0.0/16", 1))                                  // :06
	c.say(peer, endOfTable())                                                     // :07
	c.say(peer, &event.PeerDown{})                                                // :08
	c.say(nil, &event.DataLoss{Reason: "capture-gap"})                            // :09
	s.write(story.take())
	for _, c := range []struct {
		since, until int
		want         []string
	}{
		{3, 4, []string{"10.1.0.0/16 unseen", "10.2.0.0/16 unseen"}},
		{3, 5, []string{"10.1.0.0/16 unseen", "10.2.0.0/16 unseen"}},
		{3, 6, []string{"10.2.0.0/16 unseen"}},
		{3, 7, []string{"10.2.0.0/16 removed"}},
		{3, 8, []string{"10.1.0.0/16 removed", "10.2.0.0/16 removed"}},
		{0, 7, []string{"10.1.0.0/16 unseen"}},
		{7, 4, []string{"10.1.0.0/16 unseen"}},
	} {
		s.expect(fmt.Sprintf("SELECT prefix, change FROM rib_diff(since = '2026-12-01 03:00:0%d', until = '2026-12-01 03:00:0%d')", c.since, c.until), c.want...)
	}
	s.expect("SELECT reason, cause, toSecond(since), toSecond(until), peer_ip FROM gaps",
		"arriving 2 3 192.0.2.1", "disconnected connection-lost 4 5", "arriving 6 7 192.0.2.1", "data-lost capture-gap 9 NULL")
}

func TestTheEndOfOneVRFsConnectionIsAGapForItsPeers(t *testing.T) {
	s, story := newStore(t), newStory()
	connect := func(session string, peers ...string) *connection {
		c := story.connect(session, "frr", "10.0.0.1")
		for _, peer := range peers {
			c.say(neighbour(peer, 64601), peerUpOf("10.9.0.1"))
		}
		return c
	}
	connect("blue", "192.0.2.1")                                 // :01 and :02
	red := connect("red", "192.0.2.2", "192.0.2.3", "192.0.2.4") // :03 to :06
	red.say(neighbour("192.0.2.4", 64601), &event.PeerDown{})    // :07
	red.say(nil, &event.RouterDown{Reason: "connection-lost"})   // :08
	s.write(story.take())
	const gaps = "SELECT peer_ip, cause, toSecond(since), until - since FROM gaps"
	s.expect(gaps, "192.0.2.2 connection-lost 8 NULL", "192.0.2.3 connection-lost 8 NULL")
	connect("red again", "192.0.2.2") // :09. The other peer is taken for down three minutes later.
	s.write(story.take())
	s.expect(gaps, "192.0.2.2 connection-lost 8 1", "192.0.2.3 connection-lost 8 181")
}

// pausing calls a function before each insert into the roster's tables.
type pausing struct {
	driver.Conn
	pause func()
}

func (p pausing) PrepareBatch(ctx context.Context, statement string, options ...results.PrepareBatchOption) (results.Batch, error) {
	p.pause()
	return p.Conn.PrepareBatch(ctx, statement, options...)
}

// The policy accepts every route, so any verdict is false. The question is asked between the inserts of
// each batch, where the order in which it names its tables cannot matter, and all the while beside them.
func TestPolicyGivesNoVerdictOnATableThatIsArriving(t *testing.T) {
	const question = "SELECT count() FROM policy_diffs"
	s, story := newStore(t), newStory()
	story.clock = time.Now().Add(time.Hour) // No dump ends for being quiet.
	s.db = pausing{s.db, func() { s.expect(question, "0") }}
	var done atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for verdicts := 0; !done.Load(); {
			if err := s.sql.QueryRow(question).Scan(&verdicts); err != nil || verdicts != 0 {
				t.Errorf("got %d verdicts (%v)", verdicts, err)
				return
			}
		}
	})
	defer reader.Wait()
	defer done.Store(true)
	c, peer := story.connect("s1", "edge1", "10.0.0.1"), neighbour("192.0.2.1", 64601)
	for _, rib := range []event.RIB{event.AdjInPre, event.AdjInPost} {
		c.say(peer, announce(rib, "10.1.0.0/16", 1))
		s.write(story.take())
		c.say(peer, announce(rib, "10.2.0.0/16", 1), &event.EndOfRIB{RIB: rib, Family: bgpparse.IPv4Unicast})
		s.write(story.take())
	}
	if got := s.lines("SELECT count() FROM rib"); !slices.Equal(got, []string{"4"}) {
		t.Errorf("rib has %v routes", got)
	}
}
