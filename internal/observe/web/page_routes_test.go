package web

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/names"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/browser"
)

// network is a rig whose routers also feed a live RIB.
type network struct {
	*rig
	live  *lookingglass.Live
	names *names.Book
}

type noJournal struct{}

func (noJournal) Run(context.Context, func([]event.Event)) {}
func (noJournal) LagBytes() int64                          { return 0 }

func newNetwork(t *testing.T) network {
	live := lookingglass.NewLive(noJournal{}, 1<<30, time.Hour, slog.New(slog.DiscardHandler))
	book := new(names.Book)
	return network{newRig(t, Options{Glass: lookingglass.Glass{Live: live, Names: book}}), live, book}
}

func (n network) send(r *router, p *event.Peer, bodies ...event.Body) {
	r.send(p, bodies...)
	n.change(func() { n.live.RIB().Apply(n.records[len(n.records)-1]...) })
}

// offered is an announcement in one view, with a local preference and communities of AS 64500.
func offered(view event.RIB, prefix string, localPref uint32, communities []uint16, path ...uint32) *event.Route {
	r := announce(prefix, path...)
	r.RIB, r.NextHop, r.OriginASN = view, address(100, 1), &path[len(path)-1]
	if r.Prefix.Addr().Is6() {
		r.Family = bgpparse.IPv6Unicast
	}
	if localPref > 0 {
		r.LocalPref = &localPref
	}
	for _, value := range communities {
		r.Communities = append(r.Communities, bgpparse.Community(64500<<16|uint32(value)))
	}
	return r
}

// twoEdges has edge1 accept 203.0.113.0/24 from peer 1 and reject a hijack of it from
// peer 2. edge2 reports only what it receives, and its peer 4 is down.
func twoEdges(t *testing.T) (network, *router) {
	const prefix = "203.0.113.0/24"
	n := newNetwork(t)
	edge1, edge2 := n.connect(1, "edge1"), n.connect(2, "edge2")
	locRIB := &event.Peer{PeerType: "loc-rib", PeerIP: netip.IPv4Unspecified(), PeerID: address(192, 1), PeerASN: 64500}
	accepted := offered(event.AdjInPost, prefix, 200, []uint16{1, 3}, 64501, 64999)
	accepted.ClusterList = []netip.Addr{address(192, 1), address(192, 2)}
	n.send(edge1, peer(1), offered(event.AdjInPre, prefix, 0, []uint16{1, 2}, 64501, 64999), accepted)
	n.send(edge1, locRIB, offered(event.LocRIB, prefix, 200, []uint16{1, 3}, 64501, 64999))
	n.send(edge1, peer(2), offered(event.AdjInPre, prefix, 200, []uint16{1, 3}, 64502, 64666))
	n.send(edge2, peer(3), offered(event.AdjInPre, prefix, 200, []uint16{1, 9}, 64503, 64503, 64501, 64999))
	n.send(edge2, peer(3), offered(event.AdjInPre, "2001:db8::/32", 0, nil, 64503))
	n.send(edge2, peer(4), &event.PeerUp{})
	n.send(edge2, peer(4), &event.PeerDown{Cause: event.CauseAdminShutdown, ShutdownMessage: "back at 5"})
	n.finish(edge1)
	n.finish(edge2)
	return n, edge2
}

func TestPageLookingGlass(t *testing.T) {
	n, edge2 := twoEdges(t)
	p := browser.Open(t, n.URL)
	t.Run("search", func(t *testing.T) { testSearch(p.In(t)) })
	t.Run("prefix", func(t *testing.T) { testPrefixView(t, n, edge2, p.In(t)) })
	t.Run("peers", func(t *testing.T) { testPeerList(t, n, p.In(t)) })
	t.Run("phone", func(t *testing.T) { testPhone(t, p.In(t)) })
	t.Run("markup", func(t *testing.T) { testMarkupInRoutes(t, n, p.In(t)) })
}

func testSearch(p *browser.Page) {
	for _, c := range []struct{ pasted, fragment, shown string }{
		{" 203.0.113.7, ", "#routes?prefix=203.0.113.7", "Longest match 203.0.113.0/24"},
		{"203.0.113.77 / 24", "#routes?prefix=203.0.113.77/24", "4 paths on 2 routers"},
		{"203.0.113.0 255.255.255.128", "#routes?prefix=203.0.113.0/25", "No table has exactly this prefix"},
		{"2001:0DB8:0000:0000:0000:0000:0000:0001/32", "#routes?prefix=2001:0db8:0000:0000:0000:0000:0000:0001/32", "1 path on 1 router"},
		{"[2001:db8::1]:179", "#routes?prefix=2001:db8::1", "Longest match 2001:db8::/32"},
		{"203/8", "#routes?prefix=203.0.0.0/8", "No route"},
		{"203.0.113.0/33", "#routes?prefix=203.0.113.0/33", `"203.0.113.0/33"`},
		{"as 64502", "#routes?as=64502", "Peers in this AS"},
		{"AS1.10", "#routes?as=65546", "No route"},
		{`"64500:9"`, "#routes?community=64500:9", "203.0.113.0/24 edge2 received"},
		{"64500:1:2", "#routes?community=64500:1:2", "No route"},
		{"NO-EXPORT", "#routes?community=no-export", "No route"},
		{"target:64500:1", "#routes?community=rt:64500:1", "No route"},
		{"NO_EXPORT", "#routes?community=no-export", "No route"},
		{"RT 64500:100", "#routes?community=rt:64500:100", "No route"},
		{"64500:1 10.0.0.0/8", "#routes?prefix=10.0.0.0/8&rd=64500:1", "RD 64500:1"},
		{"192.0.2.1:7:10.0.0.1", "#routes?prefix=10.0.0.1&rd=192.0.2.1:7", "RD 192.0.2.1:7"},
		{"64500:1:2001:db8::/32", "#routes?prefix=2001:db8::/32&rd=64500:1", "RD 64500:1"},
		{"100:1:2001:db8::/64", "#routes?prefix=100:1:2001:db8::/64", "No route"},
		{"4200000000:1", "#routes?rd=4200000000:1", "RD 4200000000:1"},
		{"0000.5E00.5301", "#routes?mac=00:00:5e:00:53:01", "No route"},
		{"00-00-5E-00-53-02", "#routes?mac=00:00:5e:00:53:02", "No route"},
		{"100.0.0.4", "#routes?prefix=100.0.0.4", "100.0.0.4 AS64504 edge2 down"},
		{"10.0.0.1", "#routes?prefix=10.0.0.1", "Routers at this address"},
		{"nothing", "#peers?q=nothing", "No router or peer matches"},
		{"edge", "#routers?q=edge", "2 sessions"},
		{"EDGE2", "#routers?q=EDGE2&session=s2&name=edge2", "1 up, 1 down"},
	} {
		p.Type("#search", c.pasted+"\r")
		p.AwaitFragment(c.fragment)
		p.AwaitText("main, dialog", c.shown)
	}
	p.Reload()
	p.AwaitText("#detail", "edge2", "back at 5")
	p.Click("#detail-routes")
	p.AwaitText("#routes-summary", "2 paths on 1 router to 2 destinations")
	p.AwaitCount("#detail", 0)

	p.Visit("#routers?session=gone&name=edge1")
	p.Click("#detail .notices a")
	p.AwaitText("#all-peers-count", "3 of 5 peers")
}

func testPrefixView(t *testing.T, n network, edge2 *router, p *browser.Page) {
	p.Visit("#routes?prefix=203.0.113.0/24")
	p.AwaitText("#routes-summary", "2 origins")
	p.AwaitText("#route-table",
		"edge1 best Loc-RIB 64501 64999", "accepted from 100.0.0.1 AS64501", "rejected from 100.0.0.2 AS64502",
		"edge2 received from 100.0.0.3 AS64503") // Without a view after policy, nothing is called rejected.
	if got, want := p.Texts("#route-table mark"), []string{"64502 64666", "64503 64503 64501 64999", "64500:9", "lacks 1"}; !slices.Equal(got, want) {
		t.Errorf("marked are %q, want %q", got, want)
	}
	p.AwaitText("#policy", "edge1 from 100.0.0.2 AS64502 rejected", "local pref none → 200 cluster list none → 192.0.0.1 192.0.0.2 +64500:3 −64500:2")
	p.AwaitText("#history", "--clickhouse")
	p.Snapshot("prefix")

	// Each path must run from left to right, and prepending adds no node.
	left := browser.Eval[map[string]float64](p, `Object.fromEntries([...document.querySelectorAll(".node")].map(n => [n.innerText, n.offsetLeft]))`)
	for _, path := range [][]string{{"edge2", "AS64503", "AS64501", "AS64999"}, {"edge1", "AS64502", "AS64666"}} {
		for i := range path[1:] {
			if left[path[i]] == 0 || left[path[i]] >= left[path[i+1]] || len(left) != 7 {
				t.Errorf("the graph has %s before %s in %v", path[i+1], path[i], left)
			}
		}
	}
	p.AwaitCount(".node.origin", 2)

	// A filter can part a route from its view after policy, which is no rejection.
	p.Visit("#routes?prefix=203.0.113.0/24&community=64500:2")
	p.AwaitText("#route-table", "edge1 received from 100.0.0.1")
	p.Click(".chip a")
	p.AwaitCount("#route-table tbody tr", 4)

	// The view follows the network, and survives two paths that name networks in opposite orders.
	n.send(edge2, peer(5), offered(event.AdjInPre, "203.0.113.0/24", 0, nil, 64501, 64503, 64999))
	p.AwaitText("#routes-summary", "5 paths")
	n.send(edge2, peer(5), &event.PeerDown{Cause: event.CauseHoldTimer})

	p.Type("#routes-at", "15m\r")
	p.AwaitText("#routes-head .notices", "--clickhouse")
	p.AwaitCount("#route-list", 0)
}

func testPeerList(t *testing.T, n network, p *browser.Page) {
	core := n.connect(3, "core")
	for i := range 60 {
		n.send(core, peer(100+i), &event.PeerUp{})
	}
	n.monitor.MarkSuspect([]string{"s3"}, "journal-full")
	p.Visit("#overview")
	p.AwaitText("#attention", "2 peers down", "100.0.0.4", "back at 5", "Data of 1 BMP session was lost")
	p.AwaitText("[data-session=s3]", "suspect")
	p.Snapshot("attention")
	p.Click(`nav [href="#peers"]`)
	rows := p.AwaitCount("#all-peers tbody tr", 50)
	if !strings.Contains(rows[0], "hold-timer") || !strings.Contains(rows[1], "admin-shutdown") || !strings.Contains(rows[2], " up ") {
		t.Errorf("the list starts with %q", rows[:3])
	}
	p.Snapshot("peers")
	p.Click("#all-peers-pager button:last-child")
	p.AwaitFragment("#peers?offset=50")
	p.AwaitText("#all-peers-pager", "51–66 of 66")
	p.Type("#all-peers-search", "64503")
	p.AwaitFragment("#peers?q=64503")
	p.Reload()
	p.AwaitCount("#all-peers tbody tr", 1)
	p.Click("#all-peers td.num a")
	p.AwaitText("#route-table", "203.0.113.0/24", "2001:db8::/32")
}

// On a phone, what matters must lie within the screen, and not in a table that scrolls sideways.
func testPhone(t *testing.T, p *browser.Page) {
	p.Resize(360, 740)
	defer p.Resize(1440, 1000)
	for name, c := range map[string]struct{ fragment, last string }{
		"overview": {"#overview", "#down-peers q"},
		"prefix":   {"#routes?prefix=203.0.113.0/24", "#route-table td"},
		"list":     {"#routes?as=64501", "#route-table td"},
		"peers":    {"#peers", "#all-peers q"},
		"events":   {"#tail", "#tail td a"},
		"security": {"#security", "#validators p"},
		"router":   {"#routers?session=s2", "#peer-table q"},
	} {
		p.Visit("#delivery")
		p.AwaitCount("#delivery", 1)
		p.Visit(c.fragment)
		p.Await(c.last, "content", func(texts []string) bool { return len(texts) > 0 })
		p.AwaitCount("nav a", browser.Eval[int](p, `document.querySelectorAll("nav a").length`))
		if outside := browser.Eval[[]string](p, `[...document.querySelectorAll("nav a, input, select, .panel, td, td a, td q")]
			.filter(e => e.checkVisibility() && e.getBoundingClientRect().right > innerWidth).map(e => e.outerHTML.slice(0, 80))`); len(outside) > 0 {
			t.Errorf("in %s, these are off the screen: %q", c.fragment, outside[:min(3, len(outside))])
		}
		p.Snapshot("phone-" + name)
	}
}

func testMarkupInRoutes(t *testing.T, n network, p *browser.Page) {
	const markup = `<img src=x onerror="window.ran=1">&a=#`
	r, named := n.connect(9, markup), peer(9)
	named.Table = markup
	n.send(r, named, offered(event.AdjInPre, "192.0.2.0/24", 0, nil, 64509), offered(event.AdjInPost, "192.0.2.0/24", 5, nil, 64509))
	p.Visit("#routes?prefix=192.0.2.0/24")
	for _, place := range []string{".node", "#policy", "#route-table td:first-child", "#route-table .peer"} {
		p.AwaitText(place, markup)
	}
	p.Click("#route-table td:first-child a")
	p.Click("#detail-routes")
	p.AwaitText(".chip", fmt.Sprint("router ", markup))
	p.AwaitText("#route-table", "192.0.2.0/24")
	if browser.Eval[bool](p, `"ran" in window || document.querySelector("main img, dialog img") !== null`) {
		t.Error("a router's text became markup")
	}
}
