package clickhouse

import (
	"slices"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

func TestRetentionKeepsOnlyWhatIsInForce(t *testing.T) {
	const pre = event.AdjInPre
	story, peer, lost := newStory(), neighbour("192.0.2.1", 64601), neighbour("192.0.2.2", 64602)
	story.clock = time.Now().Add(-48 * time.Hour)
	dead := story.connect("dead", "edge1", "10.0.0.1")
	dead.say(peer, &event.PeerUp{})
	dead.say(peer, announce(pre, "10.0.0.0/8", 1))
	dead.say(nil, &event.RouterDown{})
	story.connect("crashed", "edge1", "10.0.0.1").say(peer, announce(pre, "10.0.0.0/8", 2))
	live := story.connect("live", "edge1", "10.0.0.1")
	live.say(peer, announce(pre, "10.1.0.0/16", 3), announce(pre, "10.2.0.0/16", 4), announce(pre, "10.3.0.0/16", 5))
	live.say(peer, announce(pre, "10.1.0.0/16", 6), withdraw(pre, "10.2.0.0/16"))
	live.say(lost, announce(pre, "10.4.0.0/16", 7))
	live.say(lost, &event.PeerDown{})
	live.say(peer, &event.Stats{})
	story.clock = time.Now().Add(-time.Hour)
	live.say(peer, announce(pre, "10.3.0.0/16", 8))
	live.say(peer, &event.Stats{})

	server := testenv.SharedClickHouse(t)
	s := storeOn(t, server, Config{})
	s.write(story.take())
	openSink(t, Config{DSN: server.DSN(s.database), Retention: 24 * time.Hour})
	testenv.Eventually(t, time.Minute, "the dead sessions to go", func() bool {
		return slices.Equal(s.lines("SELECT count() FROM router_down_events"), []string{"0"})
	})
	s.expect("SELECT prefix, as_path FROM route_events", "10.1.0.0/16 [6]", "10.3.0.0/16 [5]", "10.3.0.0/16 [8]")
	s.expect("SELECT prefix, as_path FROM rib", "10.1.0.0/16 [6]", "10.3.0.0/16 [8]")
	s.expect("SELECT session FROM sessions", "live")
	s.expect("SELECT (SELECT count() FROM stats_events), (SELECT count() FROM peer_up_events)", "1 0")
	s.expect("SELECT peer_ip, state, routes FROM peers", "192.0.2.1 up 2", "192.0.2.2 down 0")
}

func TestRetentionRevivesNoReplacedSession(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	old := story.connect("s1", "edge1", "10.0.0.1")
	story.connect("s2", "edge1", "10.0.0.1").say(nil, &event.RouterDown{})
	horizon := story.clock.Add(time.Millisecond)
	old.say(peer, announce(event.AdjInPre, "10.0.0.0/8", 1))
	s.write(story.take())
	if err := s.prune(t.Context(), horizon); err != nil {
		t.Fatal(err)
	}
	s.expect("SELECT prefix FROM rib")
}
