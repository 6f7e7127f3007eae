package clickhouse

import (
	"fmt"
	"slices"
	"strings"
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
	testenv.Eventually(t, time.Minute, "the old statistics to go", func() bool {
		return slices.Equal(s.lines("SELECT count() FROM stats_events"), []string{"1"})
	})
	s.expect("SELECT prefix, as_path FROM route_events", "10.1.0.0/16 [6]", "10.3.0.0/16 [5]", "10.3.0.0/16 [8]",
		"10.2.0.0/16 []", "10.4.0.0/16 [7]") // Each stream's last event stays.
	s.expect("SELECT prefix, as_path FROM rib", "10.1.0.0/16 [6]", "10.3.0.0/16 [8]")
	s.expect("SELECT session FROM sessions", "live")
	s.expect("SELECT (SELECT count() FROM stats_events), (SELECT count() FROM peer_up_events)", "1 0")
	s.expect("SELECT peer_ip, state, routes FROM peers", "192.0.2.1 up 2", "192.0.2.2 down 0")
}

// Only a session of the first release, which has no heartbeat, is replaced by what other rows say.
func TestRetentionRevivesNoReplacedSession(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	old := story.connect("s1", "edge1", "10.0.0.1")
	next := story.connect("s2", "edge1", "10.0.0.1")
	next.say(peer, &event.PeerUp{})
	next.say(nil, &event.RouterDown{})
	horizon := story.clock.Add(time.Millisecond)
	old.say(peer, announce(event.AdjInPre, "10.0.0.0/8", 1))
	s.write(story.take())
	s.exec("TRUNCATE TABLE internal_heartbeats")
	if err := s.prune(t.Context(), horizon); err != nil {
		t.Fatal(err)
	}
	s.expect("SELECT prefix FROM rib")
}

func TestALossStaysAsLongAsTheRoutesItStruck(t *testing.T) {
	s, story := newStore(t), newStory()
	story.clock = time.Now().Add(-48 * time.Hour)
	struck := story.connect("s1", "edge1", "10.0.0.1")
	struck.say(neighbour("192.0.2.1", 64601), announce(event.AdjInPre, "10.0.0.0/8", 1))
	story.connect("s2", "edge2", "10.0.0.2").say(nil, &event.DataLoss{Reason: "capture-gap"})
	journal := &connection{story, event.Envelope{Session: "journal-1"}}
	journal.say(nil, &event.DataLoss{Reason: "journal-full", Affected: &event.Affected{Sessions: []string{"s1"}}})
	story.connect("s3", "edge3", "10.0.0.3")
	prune := func() {
		t.Helper()
		s.write(story.take())
		if err := s.prune(t.Context(), time.Now().Add(-time.Hour)); err != nil {
			t.Fatal(err)
		}
	}
	prune()
	s.expect("SELECT router, suspect FROM routers", "edge1 true", "edge2 true", "edge3 false")

	struck.say(nil, &event.RouterDown{})
	s.lastHeartbeat("s2", story.clock)
	story.connect("s4", "edge1", "10.0.0.1")
	prune()
	s.expect("SELECT router, suspect FROM routers", "edge1 false", "edge3 false")
	s.expect("SELECT reason FROM data_loss_events")
}

func TestAStuckMutationIsNamedAndHoldsUpOnlyItsTable(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	c := story.connect("s1", "edge1", "10.0.0.1")
	c.say(peer, &event.Stats{})
	c.say(peer, &event.DecodeError{})
	s.write(story.take())
	s.exec("ALTER TABLE stats_events DELETE WHERE throwIf(msg > 0, 'a mistake') SETTINGS mutations_sync = 0")
	var err error
	testenv.Eventually(t, time.Minute, "the mutation to fail", func() bool {
		err = s.prune(t.Context(), story.clock.Add(time.Hour))
		return strings.Contains(fmt.Sprint(err), "KILL MUTATION")
	})
	if !strings.Contains(err.Error(), "stats_events: mutation") || !strings.Contains(err.Error(), "a mistake") {
		t.Errorf("got %v", err)
	}
	s.expect("SELECT (SELECT count() FROM stats_events), (SELECT count() FROM decode_error_events)", "1 0")
}

func TestTheIndexForgetsWhatHasEnded(t *testing.T) {
	s := newStore(t)
	s.write(network())
	if err := s.sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.expect("SELECT (SELECT count() FROM internal_routes FINAL), (SELECT count() FROM rib), (SELECT count() FROM route_events)", "13 13 21")
}
