package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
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

func (n neighbour) withdraw(prefix string) []byte {
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, n.header(), bgpwrite.Withdraw(bgpparse.IPv4Unicast, bgpwrite.Prefixes(netip.MustParsePrefix(prefix))))
}

func TestWebPageThroughAHang(t *testing.T) {
	const one, two = neighbour(1), neighbour(2)
	server := testenv.StartClickHouse(t)
	c := startCollector(t, "--clickhouse", server.DSN(server.Database(t)))
	conn := c.connect(initiationOf("edge1"), one.up(time.Now()), two.up(time.Now()), one.announce("203.0.113.0/24"))
	c.awaitEvents(event.TypeRoute, 1)
	c.awaitMetric("bmpcollector_sink_lag_bytes", 0)
	p := browser.Open(t, "http://"+c.HTTP+"/#routes?prefix=203.0.113.0/24")
	p.AwaitText("#routes-summary", "Origin AS64501")

	server.Process().Signal(syscall.SIGSTOP)
	defer server.Process().Signal(syscall.SIGCONT)
	start := time.Now()
	p.Type("#routes-at", "0s\r")
	p.AwaitText("#routes-head", "ClickHouse does not answer", "failed")
	t.Log("the page said so after", time.Since(start))
	p.AwaitText("#routes-summary", "Ask again", "Back to now")
	p.AwaitCount("#route-list", 0)
	p.AwaitText("#health", "ClickHouse")
	p.Snapshot("hang")
	start = time.Now()
	if status, body := c.get("/api/v1/routes?prefix=203.0.113.0/24&at=0s"); status != http.StatusBadGateway || !strings.Contains(body, "does not answer") {
		t.Errorf("status %d: %s", status, body)
	}
	t.Log("the API after", time.Since(start))

	p.Visit("#overview")
	p.AwaitText("#attention", "ClickHouse does not answer.")
	if _, err := conn.Write(two.down(bgpwrite.Shutdown("back at 5"))); err != nil {
		t.Fatal(err)
	}
	start = time.Now()
	p.AwaitText("#attention", "back at 5", "without their routes, because ClickHouse does not answer")
	t.Log("the Peer Down showed after", time.Since(start))
	p.AwaitText("#tiles", "1 of 2 sinks up")
	p.Snapshot("hang-overview")

	p.Visit("#routes?prefix=203.0.113.0/24&at=0s")
	p.AwaitText("#routes-head", "ClickHouse does not answer")
	server.Process().Signal(syscall.SIGCONT)
	p.AwaitText("#routes-summary", "Origin AS64501", "As of")
	p.AwaitText("#health", "1 peer down")

	// When the collector itself hangs, nothing hides the banner.
	p.Resize(390, 500)
	p.Visit("#overview")
	p.Click("#router-table .link")
	p.AwaitText("#peer-table", "back at 5")
	c.Signal(syscall.SIGSTOP)
	defer c.Signal(syscall.SIGCONT)
	p.AwaitText("#detail", "The collector does not answer", "out of date since", "back at 5")
	inDialog := p.InView("#detail .alarm")
	p.Click("#detail-close")
	browser.Eval[bool](p, "scrollTo(0, 1500), true")
	if !inDialog || !p.InView("#banner") {
		t.Errorf("the banner is in view in the dialog: %v, and on the scrolled page: %v", inDialog, p.InView("#banner"))
	}
	p.Snapshot("hang-phone")
}

func TestWebPageStepsThroughALongPast(t *testing.T) {
	p := browser.Open(t, "about:blank")
	t.Run("history", func(t *testing.T) { stepThroughALongPast(t, p.In(t), 2400, "from the history") })
	t.Run("clickhouse", func(t *testing.T) {
		server := testenv.SharedClickHouse(t)
		stepThroughALongPast(t, p.In(t), 1200, "from ClickHouse", "--clickhouse", server.DSN(server.Database(t)), "--history", "0")
	})
}

func stepThroughALongPast(t *testing.T, p *browser.Page, flaps int, source string, args ...string) {
	const one, two, covering, hijacked = neighbour(1), neighbour(2), "172.20.8.0/21", "172.20.12.0/24"
	c := startCollector(t, append(args, "--live-rib", "64MiB")...)
	conn, routes := c.connect(initiationOf("edge1"), one.up(time.Now()), two.up(time.Now())), 0
	send := func(n int, data ...[]byte) {
		if _, err := conn.Write(bytes.Join(data, nil)); err != nil {
			t.Fatal(err)
		}
		routes += n
		c.awaitEvents(event.TypeRoute, routes)
		time.Sleep(5 * time.Millisecond) // So that each has a millisecond of its own.
	}
	c.awaitEvents(event.TypePeerUp, 2)
	send(0, one.endOfRIB(), two.endOfRIB())
	send(1, one.announce(covering))
	send(1, two.announce(hijacked))
	send(1, two.withdraw(hijacked))
	for range flaps / 200 {
		send(200, slices.Repeat([][]byte{two.announce("172.20.0.0/16"), two.withdraw("172.20.0.0/16")}, 100)...)
	}
	c.awaitMetric("bmpcollector_sink_lag_bytes", 0)
	hijack := slices.DeleteFunc(c.events(), func(e event.Event) bool { return e.Body.Type() != event.TypeRoute })[1].Received.String()

	p.Resize(1440, 1000)
	p.Load("http://" + c.HTTP + "/#routes?prefix=172.20.12.7&at=" + hijack)
	const current, earlier, later = "#history .step[aria-current]", "#stepper a:first-child", "#stepper a:last-child"
	testenv.Eventually(t, 2*time.Minute, "the steps, which take many queries", func() bool { return len(p.Texts(current)) > 0 })
	p.AwaitText("#routes", "Longest match "+hijacked, source)
	p.AwaitText(current, hijacked+" new")
	p.AwaitCount("#history .strip .band", 1)
	p.Snapshot("long-past")
	printed := p.Texts(current + " .when")[0]
	p.Click(later)
	p.AwaitText(current, hijacked+" withdrawn")
	p.AwaitText("#routes-summary", "Longest match "+covering)
	p.Type("#routes-at", printed+"\r")
	p.AwaitFragment("#routes?prefix=172.20.12.7&at=" + hijack)

	p.Resize(390, 740)
	p.AwaitText(current, hijacked+" new")
	p.Click(earlier)
	p.AwaitText(current, covering+" new")
	p.AwaitText("#history .steps", hijacked+" new")
	browser.Eval[bool](p, `document.querySelector("#history .steps").scrollIntoView({block: "end"}), true`)
	if !p.InView(earlier) || !p.InView("#routes-summary") {
		t.Error("on a phone, the buttons or the summary are out of view beside the steps")
	}
	p.Snapshot("phone-past")
	p.Click(earlier)
	p.AwaitText("#routes-summary", "No route")
	p.AwaitCount(current, 0)

	p.Visit("#routes?prefix=172.20.12.7&at=" + hijack)
	p.Type("#search", "EDGE1\r")
	p.AwaitFragment("#routes?router=edge1&at=" + hijack)

	// The view of changes leads to the table that had a route which is gone.
	p.Visit("#diff?since=" + hijack)
	p.AwaitText("#diff", hijacked+" removed edge1 198.51.100.2")
	p.Snapshot("phone-diff")
	p.Click("#diff-body td.key a.mono")
	p.AwaitFragment("#routes?prefix=" + hijacked + "&at=" + hijack)
	p.AwaitText("#routes-summary", "Origin AS64502")

	// With its route gone, an address still has a history, and so have the events.
	conn.Close()
	p.Resize(1440, 1000)
	p.Visit("#routes?prefix=172.20.12.7")
	p.AwaitText("#history", covering+" router-down", "not seen, so unknown")
	p.AwaitText("#routes-summary", "No route in what was seen")
	p.Snapshot("gap")
	p.Visit("#tail?prefix=" + hijacked)
	p.AwaitText("#tail-note", "and the history before that")
}

func TestWebPageTellsOfLeaksAndLosses(t *testing.T) {
	settings := writeFile(t, filepath.Join(t.TempDir(), "settings.yaml"), []byte("watch:\n  - {prefix: 172.20.0.0/16, origins: [64510]}\nroles:\n  - {asn: 64501, role: customer}\n"))
	const one = neighbour(1)
	c := startCollector(t, "--config", settings)
	var leaked []netip.Prefix
	for i := range 50 {
		leaked = append(leaked, netip.MustParsePrefix(fmt.Sprintf("10.0.%d.0/24", i)))
	}
	onlyToCustomer := []byte{0xC0, 35, 4, 0, 0, 0xFB, 0xFF} // RFC 9234 section 5
	messages := [][]byte{initiationOf("edge1"), one.up(time.Now()), bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, one.header(),
		bgpwrite.Announce(bgpparse.IPv4Unicast, one.addr(), bgpwrite.Prefixes(leaked...), bgpwrite.Path(64501, 64511), onlyToCustomer))}
	for i := range 8 {
		messages = append(messages, one.announce(fmt.Sprintf("172.20.%d.0/24", i)))
	}
	c.connect(messages...)
	p := browser.Open(t, "http://"+c.HTTP)
	p.AwaitText("#attention", "and 49 more leaked at edge1 from 198.51.100.1", "3 more alerts")
	p.AwaitText("#health", "8 alerts")
	p.Snapshot("leaks")
	p.Visit("#security")
	p.AwaitCount("#leaks tbody tr", 50)

	// A sink that is stuck has yet to learn of its loss.
	c = newCollector(t)
	pipe, _ := blockedOutput(t, c)
	c.start("run", "--output", pipe, "--journal-full", "drop-oldest", "--journal-limit", "1MiB")
	c.connect(load.Table{Routes: 150_000}.Bytes())
	p.Load("http://" + c.HTTP)
	p.AwaitText("#health", "Data lost")
	p.AwaitText("#attention", "that output will never get")
}

func TestWebPageWithRealVPNs(t *testing.T) {
	dir := testenv.Captures(t)
	c := startCollector(t, "--live-rib", "256MiB")
	testenv.Start(t, exec.Command(binary(t, "bmpcollector"), "replay", "--hold", "--to", c.BMP,
		filepath.Join(dir, "multivendor-lab.pcap"), filepath.Join(dir, "cisco-locrib-vrf-peer-down.pcap")))
	p := browser.Open(t, "http://"+c.HTTP+"/#routes?prefix=192.0.2.17/32")
	p.Resize(1280, 900)
	p.AwaitText("#routes-notes", "separate networks")
	p.AwaitText("#route-table", "daisy-58", "daisy-90")
	p.Snapshot("vpn-all")
	// This router leaves its view after policy empty.
	const router = "?router=daisy-ietf-ipf-zbl1843-r-daisy-58"
	testenv.Eventually(t, time.Minute, "a path that the Loc-RIB has not to be called rejected", func() bool {
		var received, rejected struct{ Routes []event.Event }
		_, why := c.get("/api/v1/why" + router + "&prefix=192.0.2.17/32&rd=4226809875:17")
		_, all := c.get("/api/v1/routes" + router + "&peer=203.0.113.28&rib=adj-in-pre")
		_, some := c.get("/api/v1/rejected" + router + "&peer=203.0.113.28")
		return json.Unmarshal([]byte(all), &received) == nil && json.Unmarshal([]byte(some), &rejected) == nil && len(rejected.Routes) > 0 &&
			len(rejected.Routes) == len(received.Routes)/2 && strings.Contains(why, `"best":`) && !strings.Contains(why, `"rejected"`)
	})
	p.Choose("#routes-vrf", "4226809875:17")
	p.AwaitFragment("#routes?prefix=192.0.2.17/32&rd=4226809875:17")
	p.AwaitText("#graph", "AS65000", "daisy-19", "daisy-54")
	p.AwaitCount("#route-table tr.group", 0)
	p.Snapshot("vpn")
	browser.Eval[bool](p, `document.querySelector("td.service").scrollIntoView({block: "center", inline: "nearest"}), document.querySelector("#route-table").scrollLeft = 0, true`)
	p.Snapshot("vpn-table")
	if !p.InView("td.service") || !p.InView("td.service + td.service") {
		t.Error("the label or the route targets are off the screen")
	}
	p.Type("#search", "a2 192.0.2.17\r")
	p.AwaitFragment("#routes?prefix=192.0.2.17&rd=4226809946:12")
	p.AwaitText("#routes-vrf", "4226809946:12 A2")
}
