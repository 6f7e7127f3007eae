package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/internal/demo/bgpbuild"
	"bmpcollector/internal/testkit/browser"
	"bmpcollector/internal/testkit/load"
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
		bmp.PeerUp{LocalAddr: local, SentOpen: bgpbuild.Open(64500, local), ReceivedOpen: bgpbuild.Open(64501, address)}.Append(nil, 3, peer),
		bmp.PeerDown{Reason: bmp.DownLocalNotification, Notification: bgpbuild.Shutdown(message)}.Append(nil, 3, peer))
	p.AwaitText("#router-table", name, "1 down", "admin-shutdown", message)
	p.AwaitText("#tail [data-event=peer_down]", name, message)
	if n := c.metric("bmpcollector_session_peers", `router="<img src=x onerror=\"window.ran=1\">"`, `state="down"`); n != 1 {
		t.Errorf("the metrics have %v peers down for the router", n)
	}

	conn.Close()
	p.AwaitText("#router-table tr.ended", name, "connection-closed")
	p.Click("#router-table .link")
	p.AwaitText("#detail", name, "not UTF-8: \uFFFD", "198.51.100.1 64501 down", message)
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
	c.stop()
	p.AwaitText("#banner", "does not answer")
}
