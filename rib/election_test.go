package rib

import (
	"context"
	"slices"
	"testing"
	"time"

	"bmpcollector/event"
)

// pair connects one router to two collectors.
func pair(t *testing.T) (s *story, shown, standby *connection) {
	s = newStory(t, 0)
	shown = s.connect("a", "c1", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7), announce(2, 7)).send(1, endOfRIB)
	s.expect("1:7 2:7", "+1:7 +2:7")
	standby = s.connect("b", "c2", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7))
	s.expect("1:7 2:7", "") // A table that is still arriving displaces no complete one.
	standby.send(1, announce(2, 7)).send(1, endOfRIB)
	s.expect("1:7 2:7", "")
	return s, shown, standby
}

func TestTwoCollectorsShowEachChangeOnce(t *testing.T) {
	s, shown, standby := pair(t)
	for range 30 { // The other collector is always two changes and two seconds behind.
		shown.send(1, announce(1, 8)).send(1, announce(1, 7))
		s.wait(2 * time.Second)
		standby.send(1, announce(1, 8)).send(1, announce(1, 7))
		s.expect("1:7 2:7", "+1:7 +1:8")
	}
	if peers := slices.DeleteFunc(s.Peers(), func(p Peer) bool { return p.Standby }); len(peers) != 1 || peers[0].Session != "a" || len(s.Peers()) != 2 {
		t.Errorf("peers: %+v", s.Peers())
	}
	if hidden := slices.Collect(s.Routes(context.Background(), Query{Session: "b"})); len(hidden) != 2 || hidden[0].Session != "b" {
		t.Errorf("the session on standby has %v", hidden)
	}
	shown.send(0, &event.RouterDown{})
	s.expect("1:7 2:7", "")
	standby.send(0, &event.RouterDown{})
	s.expect("", "-1:7 -2:7")
}

func TestTheSurvivorTakesOverAndTheDeadOneComesBack(t *testing.T) {
	s, shown, standby := pair(t)
	s.wait(5 * time.Second)
	standby.send(1, withdrawal(announce(2, 0)))
	s.expect("1:7 2:7", "")
	s.wait(16 * time.Second)
	standby.send(1, announce(3, 7))
	s.expect("1:7 3:7", "+3:7 -2:7")
	shown.send(1, withdrawal(announce(2, 0))).send(1, announce(3, 7))
	s.expect("1:7 3:7", "")
}

func TestAHalfOpenSessionOfALiveCollectorLoses(t *testing.T) {
	s, _, standby := pair(t)
	s.wait(time.Minute)
	s.connect("c", "c1", "another", "192.0.2.2")
	standby.send(1, announce(1, 8))
	s.expect("1:8 2:7", "+1:8")
}

func TestTheSurvivorTakesOverFromATableThatNeverEnds(t *testing.T) {
	s := newStory(t, 0)
	s.connect("a", "c1", "edge", "192.0.2.1").send(1, announce(1, 7))
	survivor := s.connect("b", "c2", "edge", "192.0.2.1").send(1, announce(1, 7))
	s.wait(21 * time.Second)
	survivor.send(1, announce(1, 8))
	s.expect("1:8", "+1:7 +1:8")
}

func TestOnlyAnOldEnoughCopyTakesOverWithoutEndOfRIB(t *testing.T) {
	for name, c := range map[string]struct {
		first           bool          // It connects before the other table is complete.
		beside          time.Duration // How long both collectors then run.
		routes, changes string
	}{
		"from the start":      {true, time.Second, "1:8", "+1:8"},
		"for five minutes":    {false, 301 * time.Second, "1:8", "+1:8"},
		"perhaps in its dump": {false, 299 * time.Second, "1:7", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t, 0)
			dying := s.connect("a", "c1", "edge", "192.0.2.1").send(1, announce(1, 7))
			if !c.first {
				dying.send(1, endOfRIB)
			}
			survivor := s.connect("b", "c2", "edge", "192.0.2.1").send(1, announce(1, 7))
			dying.send(1, endOfRIB)
			s.wait(c.beside)
			dying.send(1, announce(1, 7))
			survivor.send(1, announce(1, 7))
			s.changes = nil
			s.wait(21 * time.Second)
			survivor.send(1, announce(1, 8))
			s.expect(c.routes, c.changes)
		})
	}
}

func TestTheSurvivorTakesOverInAQuietNetwork(t *testing.T) {
	s, _, standby := pair(t)
	s.wait(5 * time.Second)
	standby.send(1, announce(1, 8))
	s.expect("1:7 2:7", "")
	s.Advance(s.now.Add(20 * time.Second))
	s.expect("1:8 2:7", "+1:8")
}

func TestQuietCollectorsAreNotDead(t *testing.T) {
	s, _, _ := pair(t)
	s.Advance(s.now.Add(time.Hour))
	s.expect("1:7 2:7", "")
}

func TestADeadCollectorsRoutesDoNotLastForEver(t *testing.T) {
	s, _, standby := pair(t)
	s.connect("c", "c1", "quiet", "192.0.2.2").send(1, announce(9, 7))
	s.wait(time.Minute)
	standby.send(0, &event.RouterDown{})
	s.expect("1:7 2:7 9:7", "+9:7")
	s.Advance(s.now.Add(5 * time.Minute))
	s.expect("9:7", "-1:7 -2:7") // Nothing shows that the other router has missed anything.
}

func TestAPeerDownUncoversNoStaleRoutes(t *testing.T) {
	s, shown, _ := pair(t)
	shown.send(1, &event.PeerDown{})
	s.expect("", "-1:7 -2:7")
}

func TestARouterIsKnownByMostOfItsGlobalPeers(t *testing.T) {
	s := newStory(t, 0)
	s.connect("a", "c1", "edge", "192.0.2.1").send(1, up(2)).send(1, announce(1, 7))
	// One peer with another identity cannot outvote two, however often it comes up.
	next := s.connect("b", "c1", "edge", "192.0.2.2").send(1, up(2)).send(2, up(2)).send(3, up(1)).send(3, up(1)).send(3, up(1))
	s.expect("", "+1:7 -1:7")
	next.send(1, up(3)).send(2, up(3))
	s.expect("1:7", "+1:7")
}

func TestARouterFromANewAddressIsTheSameRouter(t *testing.T) {
	s := newStory(t, 0)
	s.connect("a", "c1", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7)).send(2, announce(2, 7))
	s.wait(time.Minute)
	next := s.connect("b", "c1", "edge", "192.0.2.99").send(1, up(1)).send(1, announce(1, 8))
	s.expect("1:8", "+1:7 +1:8 +2:7 -1:7 -2:7")
	next.send(0, &event.RouterDown{})
	s.expect("", "-1:8") // The half-open connection does not come back.
}

func TestTwinsBehindOneNATAreTwoRouters(t *testing.T) {
	s := newStory(t, 0)
	s.connect("a", "c1", "twin", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7))
	s.connect("b", "c1", "twin", "192.0.2.1").send(1, up(2)).send(1, announce(1, 8))
	s.expect("1:7 1:8", "+1:7 +1:8")
	// Routes before the first Peer Up make it look like one of them, but only until then.
	s.connect("c", "c1", "twin", "192.0.2.1").send(1, announce(1, 9)).send(1, up(3))
	s.changes = nil
	s.expect("1:7 1:8 1:9", "")
}

func TestAConfiguredNameSettlesTheIdentity(t *testing.T) {
	s := newStory(t, 0)
	named := &event.RouterUp{Named: true}
	s.connect("a", "c1", "east", "192.0.2.1").send(0, named).send(1, up(1)).send(1, announce(1, 7))
	s.connect("b", "c1", "west", "192.0.2.2").send(0, named).send(1, up(1)).send(1, announce(2, 7))
	s.connect("c", "c2", "west", "192.0.2.3").send(0, named).send(1, up(2)).send(1, announce(2, 7))
	s.expect("1:7 2:7", "+1:7 +2:7")
}

func TestConnectionsWithDifferentPeersAllCount(t *testing.T) {
	s := newStory(t, 0)
	s.connect("a", "c1", "frr", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7))
	s.connect("b", "c1", "frr", "192.0.2.1").send(2, up(1)).send(2, announce(2, 7))
	s.expect("1:7 2:7", "+1:7 +2:7")
}
