package web

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/testkit/browser"
)

// Each subtest has a collector of its own, and they share a browser.
func TestPageWhenThingsGoWrong(t *testing.T) {
	shared := browser.Open(t, "about:blank")
	for name, test := range map[string]func(*testing.T, network, *browser.Page){
		"lost": testLostData, "routers": testRoutersComeAndGo, "events": testEventsThatEndARoute, "routes": testRoutesThatMislead,
	} {
		t.Run(name, func(t *testing.T) {
			n, p := newNetwork(t), shared.In(t)
			p.Load(n.URL)
			test(t, n, p)
		})
	}
}

func testLostData(t *testing.T, n network, p *browser.Page) {
	n.change(func() {
		n.journal = monitor.JournalStatus{Bytes: 1 << 20, LimitBytes: 1 << 20, DroppedBytes: 2 << 20}
		n.sinks = []delivery.Status{{Name: "kafka", LagBytes: 3 << 20}, {Name: "jsonl", Up: true}}
	})
	p.AwaitText("#health", "Data lost")
	p.AwaitText("#attention", "dropped 2 MiB that kafka will never get")
	if shown := p.Texts("#attention")[0]; strings.Contains(shown, "wait in the journal") || strings.Contains(shown, "jsonl") {
		t.Errorf("the panel says %q", shown)
	}
}

func testRoutersComeAndGo(t *testing.T, n network, p *browser.Page) {
	first, edge2 := n.connect(1, "edge1"), n.connect(2, "edge2")
	for _, r := range []*router{first, edge2} {
		n.send(r, nil, &event.RouterUp{SysName: r.envelope.Router})
		n.send(r, peer(1), &event.PeerUp{})
	}
	p.Visit("#peers")
	p.AwaitCount("#all-peers tbody tr", 2)
	p.AwaitText("#peers .freshness", "current")

	// The row with the focus moves to the top, and Enter still opens its router.
	const focused = `document.activeElement.innerText`
	browser.Eval[bool](p, `document.querySelector("#all-peers tr:last-child a.link.clip").focus(), true`)
	n.send(edge2, peer(1), &event.PeerDown{Cause: event.CauseHoldTimer})
	p.AwaitText("#all-peers tbody tr:first-child", "edge2 down since ", "– 1 hold-timer")
	p.AwaitText("#health", "1 peer down")
	p.Press("\r")
	p.AwaitText("#detail-title", "edge2")
	p.Click("#detail-close")
	p.AwaitFragment("#peers")
	if got := browser.Eval[string](p, focused); got != "edge2" {
		t.Errorf("after the dialog the focus is on %.40q", got)
	}

	n.send(first, nil, &event.RouterDown{Reason: "connection-lost"})
	first.Close()
	p.Visit("#routers?sort=trouble")
	p.AwaitText("#gone", "edge1 10.0.0.1 connection-lost", "1 unknown")
	p.AwaitText("#health", "1 router down")
	again := n.connectFrom(address(10, 1), 3, "edge1")
	n.send(again, nil, &event.RouterUp{SysName: "edge1"})
	n.monitor.MarkSuspect([]string{"s3"}, "journal-full")
	p.AwaitText("#router-table tbody tr:first-child", "edge1 10.0.0.1 suspect")
	p.AwaitText("#router-table tbody tr:last-child", "edge1 10.0.0.1 replaced")
	p.AwaitCount("#gone", 0)
	p.Click("[data-session=s1] .link")
	p.AwaitText("#peer-table", "was up")
	p.AwaitCount("#peer-table .good", 0)

	// A router with two sessions counts once.
	twin := n.connectFrom(address(10, 1), 4, "edge1")
	n.send(twin, nil, &event.RouterUp{SysName: "edge1"})
	for _, r := range []*router{again, twin} {
		n.send(r, peer(1), &event.PeerUp{})
	}
	p.Visit("#overview")
	p.AwaitText("#router-count", "4 sessions")
	p.AwaitText("#tiles", "Routers 2 ", "Peers up 1 1 down")
}

func testEventsThatEndARoute(t *testing.T, n network, p *browser.Page) {
	const rows = "#tail tr.pick"
	withdraw := func(prefix string) *event.Route {
		return &event.Route{Action: event.Withdraw, RouteKey: routeKey(prefix)}
	}
	edge1, edge10 := n.connect(1, "edge1"), n.connect(10, "edge10")
	n.send(edge1, peer(1), announce("10.1.0.0/16", 174), announce("10.2.0.0/16", 3356), announce("10.3.0.0/16", 174))
	n.send(edge1, peer(2), announce("10.2.0.0/16", 3356))
	n.change(func() { n.records = nil }) // Those are too old for the tail, but are in the live RIB.
	n.send(edge10, peer(1), announce("10.1.0.0/16", 174))
	p.Visit("#tail?as=174&router=edge1")
	p.AwaitText("#tail-table", "No event that matches has been found since ")
	n.send(edge1, peer(1), withdraw("10.1.0.0/16"), withdraw("10.2.0.0/16"))
	n.send(edge1, peer(2), &event.PeerDown{Cause: event.CauseAdminReset})
	n.send(edge1, peer(1), &event.PeerDown{Cause: event.CauseHoldTimer})
	p.AwaitText(rows, "hold-timer")
	if got := p.Texts(rows); len(got) != 2 || !strings.Contains(got[1], "withdraw 10.1.0.0/16") {
		t.Errorf("the events are %q", got)
	}

	// What was collected outlasts a visit to another view, even when the journal has moved on.
	p.Click(rows + " a")
	p.AwaitFragment("#routes?prefix=10.1.0.0/16")
	n.change(func() { clear(n.records) })
	p.Back()
	p.AwaitText("#tail .freshness", "current")
	p.AwaitCount(rows, 2)
}

func testRoutesThatMislead(t *testing.T, n network, p *browser.Page) {
	const prefix = "203.0.113.0/24"
	pe := n.connect(1, "pe1")
	locRIB := &event.Peer{PeerType: "loc-rib", PeerIP: netip.IPv4Unspecified(), PeerID: address(192, 1), PeerASN: 64500}
	n.send(pe, peer(1), offered(event.AdjInPre, prefix, 0, nil, 64501), offered(event.AdjInPost, "192.0.2.0/24", 0, nil, 64501))
	n.send(pe, peer(2), offered(event.AdjInPre, prefix, 0, nil, 64502), offered(event.AdjInPost, "192.0.2.0/24", 0, nil, 64502))
	n.send(pe, locRIB, offered(event.LocRIB, prefix, 0, nil, 64501))
	host := &event.Route{
		Action: event.Announce, RouteKey: event.RouteKey{RIB: event.AdjInPre, Family: bgpparse.EVPN, RD: "64500:1", NLRIKey: "type=2"},
		NLRI: &bgpparse.EVPNRoute{RouteType: 2, MAC: "00:00:5e:00:53:01", IP: address(10, 77), VNIs: []uint32{5001}}, Attributes: &event.Attributes{ExtCommunities: []string{"rt:64500:1"}},
	}
	n.send(pe, peer(1), host)
	n.finish(pe)
	p.Visit("#routes?prefix=" + prefix)
	p.AwaitText("#route-table", "received from 100.0.0.1", "rejected from 100.0.0.2")
	p.Type("#search", "10.0.0.77\r")
	p.AwaitText("#host-matches", "VNI 5001 rt:64500:1")

	// The Back button undoes a choice from a menu.
	p.Visit("#routes?prefix=" + prefix)
	p.AwaitCount("#route-table tbody tr", 3)
	p.Choose("#routes-rib", "loc-rib")
	p.AwaitCount("#route-table tbody tr", 1)
	p.Back()
	p.AwaitCount("#route-table tbody tr", 3)

	n.send(pe, nil, &event.RouterDown{Reason: "connection-lost"})
	pe.Close()
	p.AwaitText("#routes-summary", "No route in what was seen")
	p.AwaitText("#routes-head .notices", "pe1")
	p.Click("#routes-notes .button")
	p.AwaitText("#route-table", "last seen ")
	p.Snapshot("last-known")
}

// finish ends the dump of each table that the router has begun.
func (n network) finish(r *router) {
	var routes []event.Event
	n.change(func() { routes = slices.Concat(n.records...) })
	for _, e := range routes {
		if route, ok := e.Body.(*event.Route); ok && e.Session == r.envelope.Session {
			n.send(r, e.Peer, &event.EndOfRIB{RIB: route.RIB, Family: route.Family})
		}
	}
}

func TestTheSlowestSightingIsTheLatestToArrive(t *testing.T) {
	r := newRig(t, Options{})
	for i, ms := range [][2]int64{{800, 89}, {700, 218}} {
		r.connect(i, fmt.Sprint("edge", i)).send(peer(1), vector("203.0.113.0/24", 1, ms[1], [2]int64{0, 0}, [2]int64{ms[0], 0}))
	}
	if got := getJSON[beaconsReply](r, "beacons").Beacons[0].SlowestUS; got == nil || *got != 918_000 {
		t.Errorf("got %v, want 918 ms", got)
	}
}
