package web

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks/clickhouse"
)

// stillJournal stands for a journal of which the test applies the events itself.
type stillJournal struct{ lag int64 }

func (*stillJournal) Run(context.Context, func([]event.Event)) {}
func (j *stillJournal) LagBytes() int64                        { return j.lag }

// newLiveRig returns a function that gives the live RIB all that was sent so far.
func newLiveRig(t *testing.T, journal *stillJournal, limit int64) (r *rig, catchUp func()) {
	live := lookingglass.NewLive(journal, limit, 0, slog.New(slog.DiscardHandler))
	r = newRig(t, Options{Glass: lookingglass.Glass{Live: live}})
	return r, func() {
		r.tail(0, func(events []event.Event) { live.RIB().Apply(events...) })
		live.RIB().Advance(time.Now().Add(time.Minute)) // The dumps have ended.
	}
}

// sendAll sends each body in a message of its own.
func sendAll(router *router, p *event.Peer, bodies ...event.Body) {
	for _, body := range bodies {
		router.send(p, body)
	}
}

func TestRoutes(t *testing.T) {
	r, catchUp := newLiveRig(t, new(stillJournal), 1<<30)
	tagged := announce("10.1.0.0/16", 64501, 3356, 65001)
	tagged.OriginASN, tagged.NextHop, tagged.Communities = new(uint32(65001)), address(100, 1), []bgpparse.Community{0xFFFFFF01}
	accepted := announce("10.1.0.0/16", 64501)
	accepted.RIB = event.AdjInPost
	vpn := announce("10.1.2.0/24", 64502)
	vpn.Family, vpn.RD = bgpparse.IPv4VPN, "64500:1"
	mac := &event.Route{Action: event.Announce, NLRI: &bgpparse.EVPNRoute{RouteType: 2, MAC: "00:00:5e:00:53:01"}}
	mac.RIB, mac.Family, mac.NLRIKey = event.AdjInPre, bgpparse.EVPN, "mac"
	ipv6 := announce("2001:db8::/32", 64502)
	ipv6.Family = bgpparse.IPv6Unicast
	sendAll(r.connect(10, "edge10"), peer(1), announce("10.0.0.0/8", 64501), accepted, tagged)
	sendAll(r.connect(2, "Edge2"), peer(2), announce("10.0.0.0/8", 64502), vpn, mac, ipv6)
	catchUp()

	const (
		wide2, wide10 = "Edge2 10.0.0.0/8 pre;", "edge10 10.0.0.0/8 pre;"
		pre, post     = "edge10 10.1.0.0/16 pre;", "edge10 10.1.0.0/16 post;"
		inVPN         = "Edge2 10.1.2.0/24 pre;"
	)
	for query, want := range map[string]string{
		"prefix=10.1.2.3":                         wide2 + pre + post + inVPN,
		"prefix=+10.1.2.3/16+":                    pre + post,
		"prefix=10.1.2.3&match=exact":             "",
		"prefix=10.1.2.0/23&match=longest":        wide2 + pre + post,
		"prefix=10.1.0.0/16&match=less-specific":  wide2 + wide10 + pre + post,
		"prefix=10.1.0.0/16&match=more-specific":  pre + post + inVPN,
		"prefix=2001:0DB8:0:0:0:0:0:1":            "Edge2 2001:db8::/32 pre;",
		"origin_asn=AS65001":                      pre,
		"origin_asn=3356":                         "",
		"as=3356":                                 pre,
		"community=no-export":                     pre,
		"next_hop=100.0.0.1":                      pre,
		"mac=0000.5E00.5301":                      "Edge2 invalid Prefix pre;",
		"router=EDGE10&rib=adj-in-pre&rd=&match=": wide10 + pre,
		"router=10.0.0.2&family=ipv4-unicast":     wide2,
		"router=edge":                             "",
		"peer=100.0.0.1&rib=adj-in-post":          post,
		"rd=64500:1&peer=" + peer(2).Key():        inVPN,
	} {
		body, got := getJSON[routesReply](r, "routes?"+query), ""
		for _, e := range body.Routes {
			route := e.Body.(*event.Route)
			got += fmt.Sprintf("%s %s %s;", e.Router, route.Prefix, strings.TrimPrefix(string(route.RIB), "adj-in-"))
		}
		if got != want || body.Source != "live-rib" || body.Truncated || (body.Warnings != nil) != (query == "router=edge") || body.Routes == nil {
			t.Errorf("%s: got %s with %+v, want %s", query, got, body.Notes, want)
		}
	}
	if body := getJSON[routesReply](r, "routes?prefix=10.0.0.0/8"); fmt.Sprint(body.Views) != "[{s10 [adj-in-pre adj-in-post]} {s2 [adj-in-pre]}]" {
		t.Errorf("views: %v", body.Views)
	}
	for limit, truncated := range map[int]bool{6: true, 7: false} {
		if body := getJSON[routesReply](r, fmt.Sprint("routes?limit=", limit)); len(body.Routes) != limit || body.Truncated != truncated {
			t.Errorf("limit %d: %d routes, %+v", limit, len(body.Routes), body.Notes)
		}
	}
	if a := r.get("/api/v1/routes?all=true"); strings.Count(a.body, `{"type":"route"`) != 7 || !strings.HasSuffix(a.body, "\n"+`{"type":"end","source":"live-rib","truncated":false}`+"\n") {
		t.Errorf("the stream is %s", a.body)
	}
}

func TestAnAnswerSaysWhatItLacks(t *testing.T) {
	journal := new(stillJournal)
	r, catchUp := newLiveRig(t, journal, 100<<10)
	edge := r.connect(1, "edge1")
	edge.send(peer(2), announce("10.0.0.0/8", 64502))
	for n := range 3000 {
		edge.send(peer(1), announce(netip.PrefixFrom(address(10, n), 32).String(), 64501))
	}
	catchUp()
	body := getJSON[routesReply](r, "routes?prefix=10.0.0.7")
	if len(body.Routes) != 1 || len(body.Omitted) != 1 || body.Omitted[0].PeerIP != peer(1).PeerIP || !strings.Contains(fmt.Sprint(body.Warnings), "--live-rib") {
		t.Errorf("at the limit: %d routes, %+v", len(body.Routes), body.Notes)
	}
	if a := r.get("/api/v1/routes?all=true"); !strings.Contains(a.body, `"omitted":[{"router":"edge1"`) {
		t.Errorf("the stream is %s", a.body)
	}
	if peers := getJSON[lookingglass.PeerList](r, "peers").Peers; !peers[0].Omitted || peers[0].Routes != nil || *peers[1].Routes != 1 {
		t.Errorf("peers: %+v", peers)
	}
	if body := getJSON[routesReply](r, "routes?peer=100.0.0.2"); body.Warnings != nil {
		t.Errorf("an answer that lacks nothing warns %v", body.Warnings)
	}
	edge.send(nil, &event.DataLoss{Reason: "capture-gap"})
	catchUp()
	journal.lag = 3 << 20
	if got := fmt.Sprint(getJSON[routesReply](r, "routes?peer=100.0.0.2").Warnings); !strings.Contains(got, "3.0 MiB") || !strings.Contains(got, `events of "edge1" were lost`) {
		t.Errorf("after a loss and with a lag: %s", got)
	}
}

func TestPeersOfEverySource(t *testing.T) {
	withRIB, catchUp := newLiveRig(t, new(stillJournal), 1<<30)
	for source, r := range map[string]*rig{"live-rib": withRIB, "monitor": newRig(t, Options{})} {
		edge10, edge2 := r.connect(10, "edge10"), r.connect(2, "edge2")
		edge10.send(peer(1), &event.PeerUp{})
		sendAll(edge10, peer(3), &event.PeerUp{}, &event.PeerDown{Cause: event.CauseHoldTimer})
		edge2.send(peer(4), &event.PeerDown{}) // It was never up.
		edge2.send(peer(2), announce("10.0.0.0/8"))
		catchUp()
		for query, want := range map[string]string{
			"": "3 4 2 1 of 4, 2 down", "state=up": "2 1 of 2, 0 down", "router=EDGE2": "4 2 of 2, 1 down", "peer=100.0.0.3": "3 of 1, 1 down",
			"q=AS64501": "1 of 1, 0 down", "q=dge1": "3 1 of 2, 1 down", "offset=1&limit=2": "4 2 of 4, 2 down",
		} {
			list, got := getJSON[lookingglass.PeerList](r, "peers?"+query), ""
			for _, p := range list.Peers {
				got += fmt.Sprint(p.PeerASN-64500, " ")
			}
			if got += fmt.Sprintf("of %d, %d down", list.Matched, list.Down); got != want || list.Source != source || list.Total != 4 || list.Truncated != strings.Contains(query, "limit") {
				t.Errorf("%s, %s: got %s with %+v, want %s", source, query, got, list.Notes, want)
			}
		}
		if down := getJSON[lookingglass.PeerList](r, "peers").Peers[0].LastDown; down.At == 0 || down.Cause != event.CauseHoldTimer {
			t.Errorf("%s: the last Peer Down is %+v", source, down)
		}
	}
}

func TestWhileClickHouseIsDown(t *testing.T) {
	db, err := clickhouse.Config{DSN: fmt.Sprint("clickhouse://bmp:s3cret@127.0.0.1:", testenv.FreePort(t))}.Connect()
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	r := newRig(t, Options{Glass: lookingglass.Glass{Archive: lookingglass.NewArchive(db, func() delivery.Status { return delivery.Status{} })}})
	r.connect(1, "edge1").send(peer(1), &event.PeerUp{})
	for _, path := range []string{"routes", "routes?all=true", "history?prefix=10.0.0.0/8"} {
		if a := r.get("/api/v1/" + path); a.code != http.StatusBadGateway || !strings.Contains(a.body, "ClickHouse did not answer") || strings.Contains(a.body, "s3cret") {
			t.Errorf("%s: got %d %s", path, a.code, a.body)
		}
	}
	if list := getJSON[lookingglass.PeerList](r, "peers"); list.Source != "monitor" || len(list.Peers) != 1 || len(list.Warnings) != 1 {
		t.Errorf("peers: %+v", list)
	}
}

func TestNewRoutesRefuseWhatTheyCannotAnswer(t *testing.T) {
	r := newRig(t, Options{})
	for path, want := range map[string]string{
		"routes":                              "404 --live-rib",
		"routes?all=true":                     "404 --live-rib",
		"routes?at=15m":                       "404 --clickhouse",
		"history?prefix=10.0.0.0/8":           "404 --clickhouse",
		"routes?prefx=10.0.0.0/8":             `400 did you mean "prefix"?`,
		"routes?origin-asn=1":                 `400 did you mean "origin_asn"?`,
		"routes?zzz=1":                        "400 this route takes prefix, match",
		"routes?as=1&as=2":                    "400 more than once",
		"routes?as=1;router=a":                "400 cannot be read",
		"routes?match=longest":                "400 needs a prefix",
		"routes?prefix=::1&match=longer":      `400 did you mean "longest"?`,
		"routes?family=ipv4":                  `400 did you mean "ipv4-unicast"?`,
		"routes?prefix=10.0.0/8&at=yesterday": "400 nor an address\nat: ",
		"routes?limit=10001":                  "400 from 1 to 10000",
		"routes?all=true&limit=5":             "400 not both",
		"history":                             "400 prefix: is needed",
		"history?prefix=::1&sinc=1h":          `400 did you mean "since"?`,
		"history?prefix=::&since=1h&until=2h": "400 before since",
		"peers?stat=up":                       `400 did you mean "state"?`,
		"peers?state=idle":                    "400 is not one of [up down unknown]",
		"events?filter=typ%3Droute":           `400 did you mean "type"?`,
	} {
		a := r.get("/api/v1/" + path)
		if text := strings.NewReplacer(`\"`, `"`, `\n`, "\n").Replace(a.body); fmt.Sprint(a.code) != want[:3] || !strings.Contains(text, want[4:]) {
			t.Errorf("%s: got %d %s, want %s", path, a.code, a.body, want)
		}
	}
}

func TestReleasedRoutesWarnOfUnknownParameters(t *testing.T) {
	r := newRig(t, Options{})
	r.connect(1, "edge1").send(peer(1), announce("10.0.0.0/8"), vector("10.0.0.0/8", 0, 1, [2]int64{0, 1}))
	for path, want := range map[string]string{
		"status?x=1": "takes none", "beacons?x=1": "takes none", "beacons/1?x=1": "takes none", "sessions?limt=1": `"limit"?`,
		"sessions/s1?ofset=1": `"offset"?`, "events?prefx=1.0.0.0/8": `"prefix"?`,
	} {
		if got := getJSON[warned](r, path).Warnings; len(got) != 1 || !strings.HasSuffix(got[0], want) {
			t.Errorf("%s: got %q, want %s", path, got, want)
		}
		if bare, _, _ := strings.Cut(path, "?"); strings.Contains(r.get("/api/v1/"+bare).body, "warnings") {
			t.Errorf("%s warns of nothing", bare)
		}
	}
}
