package clickhouse

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

func peerUpOf(id string) *event.PeerUp {
	return &event.PeerUp{LocalID: netip.MustParseAddr(id), LocalASN: 64500}
}

func endOfTable() *event.EndOfRIB {
	return &event.EndOfRIB{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast}
}

func TestTwoCollectorsShowEachRouteAndChangeOnce(t *testing.T) {
	const pre, day = event.AdjInPre, "(since = '2025-12-01 00:00:00', until = '2025-12-02 00:00:00')"
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	story.clock = story.clock.AddDate(-1, 0, 0)
	a := story.connectTo("c1", "a", "edge1", "10.0.0.1")
	a.say(peer, peerUpOf("10.9.0.1"))
	a.say(peer, announce(pre, "10.1.0.0/16", 1), announce(pre, "10.2.0.0/16", 1))
	a.say(peer, endOfTable())
	a.say(peer, announce(pre, "10.1.0.0/16", 2))
	b := story.connectTo("c2", "b", "edge1", "10.0.1.1")
	b.say(peer, peerUpOf("10.9.0.1"))
	b.say(peer, announce(pre, "10.1.0.0/16", 2))
	s.write(story.take())
	s.expect("SELECT session, prefix FROM rib", "a 10.1.0.0/16", "a 10.2.0.0/16") // b is still receiving its table.

	b.say(peer, announce(pre, "10.2.0.0/16", 1))
	b.say(peer, endOfTable())
	a.say(peer, announce(pre, "10.1.0.0/16", 3))
	b.say(peer, announce(pre, "10.1.0.0/16", 3))
	s.write(story.take())
	s.expect("SELECT state, peers_up, routes, collectors, bgp_id FROM routers", "up 1 2 ['c1','c2'] 10.9.0.1")

	s.lastHeartbeat("a", story.clock)
	story.clock = story.clock.Add(10 * time.Minute)
	b.say(peer, announce(pre, "10.1.0.0/16", 4))
	s.write(story.take())
	s.expect("SELECT session, prefix, as_path FROM rib", "b 10.1.0.0/16 [4]", "b 10.2.0.0/16 [1]")
	s.expect("SELECT session, reason FROM sessions", "a collector-silent", "b")
	s.expect("SELECT session, state, routes FROM peers", "b up 2")
	s.expect("SELECT session, change, as_path FROM prefix_history(prefix = '10.1.0.0/16')", "a new [1]", "a changed [2]", "b changed [3]", "b changed [4]")
	s.expect("SELECT sum(changes) FROM churn"+day, "3")
	s.expect("SELECT session, sum(events) FROM route_rates GROUP BY session", "a 3", "b 2")
	s.expect("SELECT session, toSecond(since), toYear(until) FROM internal_speakers", "a 0 2025", "b 12 2200")

	s.lastHeartbeat("b", story.clock)
	s.expect("SELECT state, last_reason, routes FROM routers", "down collector-silent 0")
	s.expect("SELECT count() FROM rib_at(at = "+stamp(story.clock.Add(299*time.Second))+")", "2")
	s.lastHeartbeat("b", time.Now().Add(time.Hour)) // It speaks again.
	s.expect("SELECT count() FROM rib", "2")
}

// FRR sends no End-of-RIB to a collector that it connected to before the peer came up.
func TestACopyWithoutEndOfRIBTakesOverFromADeadCollector(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	story.clock = time.Now().Add(-2 * time.Minute)
	early, complete := story.connectTo("c1", "early", "edge1", "10.0.0.1"), story.connectTo("c2", "complete", "edge1", "10.0.0.1")
	complete.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 1))
	complete.say(peer, endOfTable())
	early.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 1))
	story.connectTo("c3", "receiving", "edge1", "10.0.0.1").say(peer, announce(event.AdjInPre, "10.2.0.0/16", 1))
	s.write(story.take())
	s.expect("SELECT session FROM rib", "complete")

	// A dump that follows a table without End-of-RIB is no news.
	other := neighbour("192.0.2.2", 64602)
	early.say(other, announce(event.AdjInPre, "10.3.0.0/16", 1))
	complete.say(other, announce(event.AdjInPre, "10.3.0.0/16", 1))
	complete.say(other, endOfTable())
	s.write(story.take())
	s.expect("SELECT session, change FROM prefix_history(prefix = '10.3.0.0/16')", "early new")

	s.lastHeartbeat("complete", time.Now().Add(-time.Minute))
	s.expect("SELECT DISTINCT session FROM rib", "early")
}

// Two collectors get the same change a moment apart.
func TestAChangeAtEitherEndOfATurnCountsOnce(t *testing.T) {
	const pre = event.AdjInPre
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	story.clock = time.Now().Add(-2 * time.Minute)
	dying, survivor := story.connectTo("c1", "dying", "edge1", "10.0.0.1"), story.connectTo("c2", "survivor", "edge1", "10.0.0.1")
	tell := func(first, second *connection, origin uint32) {
		first.say(peer, announce(pre, "10.1.0.0/16", origin))
		story.clock = story.clock.Add(10*time.Millisecond - time.Second)
		second.say(peer, announce(pre, "10.1.0.0/16", origin))
	}
	tell(survivor, dying, 1)
	lastBeat := story.clock
	tell(dying, survivor, 2)
	survivor.say(peer, announce(pre, "10.1.0.0/16", 3))
	s.write(story.take())
	s.lastHeartbeat("dying", lastBeat)
	s.expect("SELECT session, change, as_path FROM prefix_history(prefix = '10.1.0.0/16')", "dying new [1]", "dying changed [2]", "survivor changed [3]")
}

// A collector that restarts begins by ending the sessions of its last run.
func TestASessionIsNotRevivedToBeEnded(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s, story := storeOn(t, server, Config{Heartbeat: true}), newStory()
	crashed := story.connect("crashed", "edge1", "10.0.0.1")
	story.take()
	crashed.say(nil, &event.RouterDown{Reason: "collector-crashed"})
	story.connect("new", "edge2", "10.0.0.2")
	written := s.lines("SELECT now64(6, 'UTC')")[0]
	s.write(story.take())
	s.expect("SELECT session, max(spoke) >= '"+written+"' FROM internal_heartbeats GROUP BY session", "crashed 0", "new 1")
}

// A query reads several tables, which the sink writes one after the other.
func TestNoRouteGoesMissingWhileItIsWritten(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	next := func(n int) {
		c := story.connectTo(fmt.Sprint("c", n), fmt.Sprint("s", n), "edge1", "10.0.0.1")
		c.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 1))
		c.say(peer, endOfTable())
		for range 3 {
			s.write(story.take())
			c.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 2))
		}
		story.take()
	}
	next(0)
	var done atomic.Bool
	var reader sync.WaitGroup
	defer reader.Wait()
	defer done.Store(true)
	reader.Go(func() {
		defer done.Store(true)
		for i := 0; i < 8 && !done.Load(); i++ {
			query, routes := []string{"SELECT count() FROM rib", "SELECT sum(routes) FROM route_counts"}[i%2], 0
			if err := s.sql.QueryRow(query).Scan(&routes); err != nil || routes != 1 {
				t.Errorf("%s: got %d, %v", query, routes, err)
			}
		}
	})
	for n := 1; !done.Load(); n++ {
		next(n)
	}
}

func TestWhichSessionsAreOneRouter(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	connect := func(session, sysName, address, id string) {
		c := story.connect(session, sysName, address)
		c.say(peer, peerUpOf(id))
		c.say(peer, announce(event.AdjInPre, "10.0.0.0/8", 1))
	}
	name := func(name string) {
		for _, e := range story.events[len(story.events)-3:] {
			if e.Router = name; e.Body.Type() == event.TypeRouterUp {
				e.Body.(*event.RouterUp).Named = true
			}
		}
	}
	connect("half-open", "mover", "10.0.0.1", "10.9.0.1")
	connect("moved", "mover", "10.0.0.2", "10.9.0.1")
	connect("nat1", "twin", "10.0.0.3", "10.9.0.2")
	connect("nat2", "twin", "10.0.0.3", "10.9.0.3")
	story.connect("starting", "twin", "10.0.0.3")
	connect("left", "clone", "10.0.0.4", "10.9.0.4")
	name("left")
	connect("right", "clone", "10.0.0.5", "10.9.0.4")
	name("right")
	connect("old-id", "x", "10.0.0.6", "10.9.0.5")
	name("renumbered")
	connect("new-id", "y", "10.0.0.7", "10.9.0.6")
	name("renumbered")

	// Connections for two VRFs both count, however quiet the first is.
	connect("red", "frr", "10.0.0.8", "10.9.0.7")
	peer = neighbour("192.0.2.2", 64602)
	connect("blue", "frr", "10.0.0.8", "10.9.0.7")
	s.write(story.take())
	s.expect("SELECT session FROM rib", "moved", "nat1", "nat2", "left", "right", "new-id", "red", "blue")
	s.expect("SELECT router, routes FROM routers", "mover 1", "twin 1", "twin 1", "left 1", "right 1", "renumbered 1", "frr 2")
}

func TestOnlyOpenSessionsOfALiveCollectorBeat(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s, story := storeOn(t, server, Config{}), newStory()
	story.connect("recorded", "edge1", "10.0.0.1")
	s.write(story.take())
	s.Sink = openSink(t, Config{DSN: server.DSN(s.database), Heartbeat: true})
	story.connect("open", "edge2", "10.0.0.2")
	story.connect("closed", "edge3", "10.0.0.3").say(nil, &event.RouterDown{})
	s.write(story.take())
	first := s.lines("SELECT now64(6, 'UTC')")[0]
	testenv.Eventually(t, time.Minute, "a heartbeat", func() bool {
		return slices.Contains(s.lines("SELECT session FROM internal_heartbeats WHERE spoke > '"+first+"'"), "open")
	})
	s.expect("SELECT session, toUInt32(max(spoke)) > 0, max(spoke) > '"+first+"' FROM internal_heartbeats GROUP BY session", "recorded 0 0", "open 1 1", "closed 1 0")
}

func TestAReconnectWithTheSameRoutesIsNoDifference(t *testing.T) {
	const pre = event.AdjInPre
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	old := story.connect("s1", "edge1", "10.0.0.1")
	old.say(peer, peerUpOf("10.9.0.1"))
	old.say(peer, announce(pre, "10.1.0.0/16", 1), announce(pre, "10.2.0.0/16", 2), announce(pre, "10.3.0.0/16", 3), endOfTable())
	since := stamp(story.clock)
	old.say(nil, &event.RouterDown{})
	next := story.connect("s2", "edge1", "10.0.0.2")
	next.say(peer, peerUpOf("10.9.0.1"))
	judged := announce(pre, "10.1.0.0/16", 1)
	judged.RPKI = "valid"
	next.say(peer, judged, announce(pre, "10.2.0.0/16", 5), announce(pre, "10.4.0.0/16", 4), endOfTable())
	s.write(story.take())
	s.expect("SELECT router, router_ip, peer_asn, prefix, change, before_origin_asn, after_origin_asn FROM rib_diff(since = "+since+", until = "+stamp(story.clock)+")",
		"edge1 10.0.0.2 64601 10.2.0.0/16 changed 2 5", "edge1 10.0.0.2 64601 10.3.0.0/16 removed 3 NULL", "edge1 10.0.0.2 64601 10.4.0.0/16 added NULL 4")
}
