package rib

import (
	"context"
	"slices"
	"testing"
	"time"

	"bmpcollector/event"
)

// pair connects one router to two collectors. The second session is shown.
func pair(t *testing.T) (s *story, first, second *connection) {
	s = newStory(t, 0)
	first = s.connect("a", "c1", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7), announce(2, 7)).send(1, endOfRIB)
	s.expect("1:7 2:7", "+1:7 +2:7")
	second = s.connect("b", "c2", "edge", "192.0.2.1").send(1, up(1)).send(1, announce(1, 7))
	s.expect("1:7 2:7", "") // A table that is still arriving displaces no complete one.
	second.send(1, announce(2, 7)).send(1, endOfRIB)
	s.expect("1:7 2:7", "")
	return s, first, second
}

func TestTwoCollectorsShowEachChangeOnce(t *testing.T) {
	s, first, second := pair(t)
	first.send(1, announce(1, 8))
	second.send(1, announce(1, 8))
	s.expect("1:8 2:7", "+1:8")
	if peers := slices.DeleteFunc(s.Peers(), func(p Peer) bool { return p.Standby }); len(peers) != 1 || peers[0].Session != "b" || len(s.Peers()) != 2 {
		t.Errorf("peers: %+v", s.Peers())
	}
	if hidden := slices.Collect(s.Routes(context.Background(), Query{Session: "a"})); len(hidden) != 2 || hidden[0].Session != "a" {
		t.Errorf("the session on standby has %v", hidden)
	}
	second.send(0, &event.RouterDown{})
	s.expect("1:8 2:7", "")
	first.send(0, &event.RouterDown{})
	s.expect("", "-1:8 -2:7")
}

func TestTheSurvivorTakesOverAndTheDeadOneComesBack(t *testing.T) {
	s, first, second := pair(t)
	s.wait(5 * time.Second)
	first.send(1, withdrawal(announce(2, 0)))
	s.expect("1:7 2:7", "")
	s.wait(16 * time.Second)
	first.send(1, announce(3, 7))
	s.expect("1:7 3:7", "+3:7 -2:7")
	second.send(1, withdrawal(announce(2, 0)), announce(3, 7))
	if first.send(1, announce(4, 7)); len(slices.Collect(s.Routes(context.Background(), Query{}))) != 2 {
		t.Error("the newer session is not shown again")
	}
}

func TestTheSurvivorTakesOverInAQuietNetwork(t *testing.T) {
	s, first, _ := pair(t)
	s.Advance(s.now.Add(time.Hour))
	s.expect("1:7 2:7", "") // Both are quiet, and neither is dead.
	s.Advance(s.now)
	s.wait(5 * time.Second)
	first.send(1, announce(1, 8))
	s.Advance(s.now.Add(20 * time.Second))
	s.expect("1:8 2:7", "+1:8")
}

func TestADeadCollectorsRoutesDoNotLastForEver(t *testing.T) {
	s, first, _ := pair(t)
	s.connect("c", "c2", "quiet", "192.0.2.2").send(1, announce(9, 7))
	s.wait(time.Minute)
	first.send(0, &event.RouterDown{})
	s.expect("1:7 2:7 9:7", "+9:7")
	s.Advance(s.now.Add(5 * time.Minute))
	s.expect("9:7", "-1:7 -2:7") // Nothing shows that the other router has missed anything.
}

func TestAPeerDownUncoversNoStaleRoutes(t *testing.T) {
	s, _, second := pair(t)
	second.send(1, &event.PeerDown{})
	s.expect("", "-1:7 -2:7")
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
