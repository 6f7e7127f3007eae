package web

import (
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/browser"
)

func TestPageShowsOnePeer(t *testing.T) {
	n := newNetwork(t)
	edge := n.connect(1, "edge1")
	n.send(edge, peer(1), &event.PeerUp{})
	n.send(edge, peer(1), &event.PeerDown{Cause: event.CauseHoldTimer})
	n.send(edge, peer(1), offered(event.AdjInPre, "10.0.0.0/8", 0, nil, 64501), offered(event.AdjInPre, "10.1.0.0/25", 0, nil, 64501, 65001))
	n.send(edge, peer(1), offered(event.AdjInPost, "10.0.0.0/8", 100, nil, 64501))
	n.live.RIB().Advance(time.Now().Add(time.Minute))
	p := browser.Open(t, n.URL+"/#peers")
	p.AwaitText("#all-peers", "100.0.0.1")
	p.Click("#all-peers td.key a")
	p.AwaitText("#peer-state", "100.0.0.1 AS64501", "edge1", "hold-timer", "What if it goes down?")
	p.AwaitText("#peer-sizes", "adj-in-post ipv4-unicast 1", "adj-in-pre ipv4-unicast 2")
	p.AwaitText("#peer-rejected", "10.1.0.0/25 adj-in-pre 64501 65001")
	p.AwaitCount("#peer-rejected tbody tr", 1)
	p.AwaitText("#peer", "There is no RPKI data")
	p.Snapshot("peer")
}
