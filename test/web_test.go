package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/browser"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func TestWebPageShowsMarkupFromARouterAsText(t *testing.T) {
	const name, message = `<img src=x onerror="window.ran=1">`, `</q><script>window.ran=1</script> & "back at 5"`
	c := startCollector(t)
	p := browser.Open(t, "http://"+c.HTTP)
	p.AwaitText("#welcome", "bmp connect "+strings.Replace(c.BMP, ":", " port ", 1))

	address, local := netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")
	peer := bmp.NewPeer(address, 64501, address)
	conn := c.connect(
		bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, name), bmp.Text(bmp.TLVSysDescr, "not UTF-8: \xff")),
		bmp.PeerUp{LocalAddr: local, SentOpen: bgpwrite.Open(64500, local), ReceivedOpen: bgpwrite.Open(64501, address)}.Append(nil, 3, peer),
		bmp.PeerDown{Reason: bmp.DownLocalNotification, Notification: bgpwrite.Shutdown(message)}.Append(nil, 3, peer))
	p.AwaitText("#router-table", name, "1 down", "admin-shutdown", message)
	p.AwaitText("#tail [data-event=peer_down]", name, message)
	if n := c.metric("bmpcollector_session_peers", `router="<img src=x onerror=\"window.ran=1\">"`, `state="down"`); n != 1 {
		t.Errorf("the metrics have %v peers down for the router", n)
	}

	conn.Close()
	p.AwaitText("#router-table tr.ended", name, "connection-closed")
	p.Click("#router-table .link")
	p.AwaitText("#detail", name, "not UTF-8: \uFFFD", "198.51.100.1 AS64501 was down", message)
	if browser.Eval[bool](p, `"ran" in window || document.querySelector("main img, dialog img, body script") !== null`) {
		t.Error("a router's text became markup")
	}
}

func TestWebPageWithAThousandRoutersAndATableDump(t *testing.T) {
	const routers, rows = 1000, "#router-table tbody tr"
	c := newCollector(t)
	c.start("run", "--output", os.DevNull)
	for i := 1; i < routers; i++ {
		c.connect(load.Table{Name: fmt.Sprint("edge", i), Peers: 3, Routes: 10}.Bytes())
	}
	p := browser.Open(t, "http://"+c.HTTP)
	p.AwaitText("#tiles", "Routers 999", "Peers up 2,997", "29,970 announced")

	// The last router sends its table again and again while the page is in use.
	table, conn := load.Table{Name: "dump", Peers: 120, Routes: 500}.Bytes(), c.connect()
	var dumping sync.WaitGroup
	dumping.Go(func() {
		for range 400 {
			if _, err := conn.Write(table); err != nil {
				return
			}
			time.Sleep(150 * time.Millisecond)
		}
	})
	defer dumping.Wait()
	defer conn.Close()

	p.AwaitText("#router-pager", "1–20 of 1,000")
	p.Click("#router-pager button:last-child")
	p.AwaitText(rows+":first-child", "edge20 ")
	p.AwaitText("#tail-note", "a sample")
	p.AwaitText("#tail tr.pick", "dump")
	if n := browser.Eval[int](p, "document.querySelectorAll('*').length"); n > 6000 {
		t.Errorf("the page has grown to %d elements", n)
	}
	p.Type("#router-sort", "Busiest")
	p.AwaitText(rows+":first-child", "dump ")
	p.Snapshot("thousand")
	p.Type("#router-search", "edge77")
	p.AwaitText("#router-count", "11 of 1,000 sessions")
	p.AwaitCount(rows, 11)
	p.Type("#router-search", "dump")
	p.AwaitCount(rows, 1)
	p.Click(rows + " .link")
	p.AwaitText("#peer-pager", "1–50 of 120")

	if n := c.metric("bmpcollector_session_peers", `state="up"`); n != 3*(routers-1)+120 {
		t.Errorf("the metrics have %v peers up", n)
	}
}

// The page's questions about the past go to a real ClickHouse, and its verdicts come from a file of ROAs.
func TestWebPageGoesBackInTime(t *testing.T) {
	const prefix = "203.0.113.0/24"
	roas := writeFile(t, filepath.Join(t.TempDir(), "roas.json"), []byte(`{"roas": [{"prefix": "203.0.112.0/23", "maxLength": 24, "asn": 64510}]}`))
	server := testenv.SharedClickHouse(t)
	c := startCollector(t, "--clickhouse", server.DSN(server.Database(t)), "--live-rib", "64MiB", "--rpki-file", roas)
	c.awaitMetric("bmpcollector_rpki_ready", 1)

	address, local := netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")
	peer, nlri := bmp.NewPeer(address, 64501, address), bgpwrite.Prefixes(netip.MustParsePrefix(prefix))
	conn := c.connect(
		bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "edge1")),
		bmp.PeerUp{LocalAddr: local, SentOpen: bgpwrite.Open(64500, local), ReceivedOpen: bgpwrite.Open(64501, address)}.Append(nil, 3, peer))
	for i, update := range [][]byte{
		bgpwrite.Announce(bgpparse.IPv4Unicast, address, nlri, bgpwrite.Path(64501, 64510)),
		bgpwrite.Withdraw(bgpparse.IPv4Unicast, nlri),
		bgpwrite.Announce(bgpparse.IPv4Unicast, address, nlri, bgpwrite.Path(64501, 64666)),
	} {
		if _, err := conn.Write(bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, peer, update)); err != nil {
			t.Fatal(err)
		}
		c.awaitEvents(event.TypeRoute, i+1) // So that each has a time of its own.
	}
	c.awaitMetric("bmpcollector_sink_lag_bytes", 0)

	p := browser.Open(t, "http://"+c.HTTP+"/#routes?prefix=203.0.113.9")
	p.AwaitText("#routes-summary", "Origin AS64666 RPKI invalid", "from memory")
	p.AwaitText("#roas", "no ROA names it", "203.0.112.0/23 up to /24 for AS64510")
	p.AwaitText("#history .step:first-child", "203.0.113.0/24 new edge1 198.51.100.1 AS64501 64501 64510 → 64501 64666")
	p.AwaitCount("#history .tick", 3)

	p.Click("#stepper .button")
	p.AwaitText("#routes-summary", "No route", "As of")
	p.AwaitText("#history .step[aria-current]", "withdrawn")
	p.Click("#history .step:last-child")
	p.AwaitText("#routes-summary", "Origin AS64510")
	p.Reload()
	p.AwaitText("#route-table", "64501 64510")
	p.AwaitText("#roas", "AS64510 RPKI valid")
	p.Snapshot("past")
	// The last band runs from the last change to the present.
	p.Click("#history .band + .band")
	p.AwaitText("#routes-summary", "Origin AS64666", "As of")

	p.Type("#routes-at", "1h\r")
	p.AwaitText("#routes-summary", "No route")
	p.Await("body", "a link to a fixed time", func([]string) bool { return strings.HasSuffix(browser.Eval[string](p, "location.hash"), "Z") })
	p.Click("#routes-summary .source a")
	p.AwaitFragment("#routes?prefix=203.0.113.9")
	p.AwaitText("#route-table", "64501 64666 RPKI invalid")
	p.Type("#routes-rpki", "not")
	p.AwaitText("#routes-summary", "No route")
}

func TestWebPageShowsAValidatorThatIsDownAndARefusedRouter(t *testing.T) {
	validator := nobodyListens(t)
	c := startCollector(t, "--rpki", validator, "--allow", "127.0.0.2")
	c.connect()
	p := browser.Open(t, "http://"+c.HTTP)
	p.AwaitText("#refusals", "127.0.0.1", "the address is not allowed", "add 127.0.0.1 to --allow")
	p.AwaitText("#attention", "routes get no verdict")
	p.Click("#attention a")
	p.AwaitText("#validators", validator+" down", "connection refused")
}

func TestWebPageTellsTheDemosStory(t *testing.T) {
	c := newCollector(t)
	c.start("demo")
	p := browser.Open(t, "http://"+c.HTTP)
	p.AwaitText("#router-count", "8 sessions")
	p.AwaitText("#waterfall .hop.slowest", "rr2.fra")
	p.AwaitText("#sightings", "unsynced")
	p.AwaitText("#router-table", "reordered", "gap", "admin-shutdown")
	p.AwaitText("#tail tr.pick", "announce")
	p.AwaitText("#router-table", "hold-timer")
	p.Snapshot("demo")

	p.AwaitText("#attention", "172.20.12.0/24 from AS64666: wrong-origin")
	p.Click(`nav [href="#security"]`)
	p.AwaitText("#alerts", "172.20.12.0/24 wrong-origin", "64496 64666", "172.20.0.0/16 up to /25, from AS64510")
	p.AwaitText("#leaks", "edge2.fra")
	p.AwaitText("#validators", "active")
	p.Type("#search", "0000.5e00.530a\r")
	p.AwaitText("#route-table", "mac=00:00:5e:00:53:0a", "pe2.mad best")
	c.stop()
	p.AwaitText("#banner", "does not answer")
}
