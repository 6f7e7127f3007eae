package web

import (
	"net/netip"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/names"
	"bmpcollector/internal/selector"
	"bmpcollector/internal/testkit/browser"
)

func TestPageExplainsAndPredictsByName(t *testing.T) {
	n := newNetwork(t)
	n.names.Replace(names.New([]selector.PeerRule{
		{Name: "transit-a", Peer: netip.MustParsePrefix("100.0.0.1/32")}, {Name: "<b>other", Peer: netip.MustParsePrefix("100.0.0.0/24"), ASN: 64502},
	}, map[uint32]string{64501: "Alpha", 65001: "Omega"}, names.Communities{}))
	edge := n.connect(1, "edge1")
	tagged := offered(event.AdjInPost, "10.0.0.0/8", 100, nil, 64501, 65001)
	tagged.Communities = append(tagged.Communities, 0xFFFFFF01)
	n.send(edge, peer(1), tagged, offered(event.AdjInPost, "172.16.0.0/12", 100, nil, 64501))
	n.send(edge, peer(2), offered(event.AdjInPost, "10.0.0.0/8", 100, nil, 64502, 64999, 65001))
	n.live.RIB().Advance(time.Now().Add(time.Minute))

	p := browser.Open(t, n.URL+"/#routes?prefix=10.1.2.3")
	p.AwaitText("#routes", "transit-a 100.0.0.1", "AS65001 Omega", "65535:65281 no-export")
	p.Snapshot("named-routes")
	p.Click(`#routes-tools a[href^="#why"]`)
	p.AwaitText("#why", "our own reckoning", "shorter AS path: 2 against 3", "best: as-path transit-a 100.0.0.1", "lost: as-path <b>other 100.0.0.2")
	p.Snapshot("why")
	p.Click(`#why a[href^="#impact"]`)
	p.AwaitText("#impact", "Lost 1", "Moved 1", "<b>other 100.0.0.2 AS64502 edge1 1", "172.16.0.0/12 nothing", "Policy stays")
	p.Snapshot("impact")
	p.Visit("#impact?peer=transit-b")
	p.AwaitText("#impact", "no peer has that name")
	p.Visit("#peer?peer=transit-a")
	p.AwaitText("#peer", "transit-a 100.0.0.1", "adj-in-post ipv4-unicast 2")
	p.Visit("#peers")
	p.AwaitText("#all-peers", "transit-a 100.0.0.1 AS64501 Alpha")
}
