package web

import (
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/testkit/browser"
)

func TestPageSkipsTheASThatFRRAdds(t *testing.T) {
	n := newNetwork(t)
	edge := n.connect(1, "edge1")
	route := offered(event.AdjInPre, "203.0.113.0/24", 0, nil, 64500, 64501, 64999)
	edge.send(peer(1), route)
	sent := n.records[len(n.records)-1]
	sent[0].Quirks = []string{aspath.Quirk}
	n.change(func() { n.live.RIB().Apply(sent...) })

	p := browser.Open(t, n.URL)
	p.Visit("#routes?prefix=203.0.113.0/24")
	p.AwaitText(`td a[href*="as=64999"]`, "64999")
	if links := p.Texts(`a[href*="as=64500"]`); len(links) > 0 {
		t.Errorf("the router's own AS is shown as a hop: %v", links)
	}
}
