package e2e

import (
	"database/sql"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/tsvector"
)

// askDocumented runs the query that docs/propagation.md prints under heading.
func askDocumented(t *testing.T, db *sql.DB, heading string) []string {
	t.Helper()
	return testenv.QueryLines(t, db, testenv.DocBlock(t, "propagation.md", heading))
}

// beacon → frr1 → gobgp → (300 ms) → frr2, each router in an AS of its own.
// A fourth router is monitored but has no peer.
func TestSlowLinkBetweenStockRoutersIsNamed(t *testing.T) {
	const delayMS, announcements = 300, 7
	c, db := collectIntoClickHouse(t)
	router := func(name string, n byte) testenv.Router {
		return testenv.Router{Name: name, ASN: 64500 + uint32(n), Host: 12 + n, Port: testenv.FreePort(t), BMP: c.BMP}
	}
	first, middle, last, island := router("frr1", 0), router("gobgp", 1), router("frr2", 2), router("island", 3)
	longWire := middle.Active()
	longWire.Port = testenv.DelayProxy(t, middle, delayMS*time.Millisecond)
	first.Peers = []testenv.Peer{beaconPeer, middle.Active()}
	middle.Peers = []testenv.Peer{first.Passive(), last.Passive()}
	last.Peers = []testenv.Peer{longWire}
	testenv.StartGoBGP(t, middle)
	for _, r := range []testenv.Router{first, last, island} {
		testenv.StartFRR(t, r)
	}
	awaitRows(t, db, "SELECT uniqExact(router) FROM router_up_events", "4")
	awaitRows(t, db, "SELECT uniqExact(router, peer_ip) FROM peer_up_events", "4")

	if status := startBeacon(t, first, "--interval=1300ms", fmt.Sprint("--count=", announcements)).Wait(); status != 0 {
		t.Fatalf("bgpbeacon ended with status %d", status)
	}
	awaitRows(t, db, `SELECT router, countIf(status = 'measured') FROM propagation_timeline(since = now() - 3600, until = now())
		WHERE rib = 'adj-in-pre' GROUP BY router ORDER BY router`, "frr1 7", "frr2 7", "gobgp 7")

	links := askDocumented(t, db, "The slowest links")
	t.Log("\n" + strings.Join(links, "\n"))
	if len(links) < 2 || !strings.HasPrefix(links[0], "gobgp frr2 ") || !strings.HasSuffix(links[0], " 7 ['arrival']") ||
		!slices.ContainsFunc(links, func(link string) bool { return strings.HasPrefix(link, "frr1 gobgp ") }) {
		t.Fatal("want the link from gobgp to frr2 first, with 7 arrival times, and the one from frr1 to gobgp")
	}
	for i, link := range links {
		low, high := 0, delayMS/2
		if i == 0 {
			low, high = delayMS*5/6, delayMS*3/2
		}
		if ms, err := strconv.Atoi(strings.Fields(link)[2]); err != nil || ms < low || ms > high {
			t.Errorf("%s: want a median of %d to %d ms", link, low, high)
		}
	}

	var timeline []string
	for _, line := range askDocumented(t, db, "The latest announcement") {
		t.Log(line)
		timeline = append(timeline, strings.Join(slices.Delete(strings.Fields(line), 4, 5), " "))
	}
	slices.Sort(timeline)
	expectRows(t, "the timeline without its times", timeline,
		"frr1 adj-in-post measured 127.0.0.11 arrival constant-fraction",
		"frr1 adj-in-pre measured 127.0.0.11 arrival constant-fraction",
		"frr2 adj-in-post measured 127.0.0.13 arrival constant-fraction",
		"frr2 adj-in-pre measured 127.0.0.13 arrival constant-fraction",
		"gobgp adj-in-post measured 127.0.0.12 arrival coarse",
		"gobgp adj-in-pre measured 127.0.0.12 arrival coarse",
		"gobgp loc-rib measured 0.0.0.0 arrival coarse",
		"island - missing - - -")
}

// Figure 1 of draft-litkowski-idr-bgp-timestamp-02. PEn is 10.0.0.n and RRn is
// 10.0.1.n. PE1 originates, and only the other PEs speak BMP. Every wire takes
// 1 ms and every router 2, but RR1 takes 200 to 400.
func TestOverloadedReflectorIsNamed(t *testing.T) {
	c, db := collectIntoClickHouse(t)
	speaker := func(tier, n byte) tsvector.Speaker {
		return tsvector.Speaker{ASN: 64500, RouterID: netip.AddrFrom4([4]byte{10, 0, tier, n}), Synced: true, Stratum: 2}
	}
	pe := func(n byte) tsvector.Speaker { return speaker(0, n) }
	rr := func(n byte) tsvector.Speaker { return speaker(1, n) }
	paths := [][]tsvector.Speaker{
		{pe(1), rr(1), pe(5)},
		{pe(1), rr(1), rr(5), rr(2), pe(2)},
		{pe(1), rr(1), rr(5), rr(3), pe(3)},
		{pe(1), rr(1), rr(5), rr(4), pe(4)},
	}
	var report []func(tsvector.Vector)
	for _, path := range paths {
		report = append(report, connectSinkPoint(t, c, path[len(path)-1], path[len(path)-2]))
	}
	awaitRows(t, db, "SELECT count() FROM peer_up_events", "4")

	for _, overload := range []int{250, 400, 200, 350, 300} {
		origin := time.Now().Truncate(time.Microsecond)
		for i, path := range paths {
			at, v := origin, path[0].Originate(origin)
			for j, next := range path[1:] {
				hold := 2 * time.Millisecond
				if path[j] == rr(1) {
					hold = time.Duration(overload) * time.Millisecond
				}
				v = path[j].Send(v, at.Add(hold), tsvector.Propagate)
				at = at.Add(hold + time.Millisecond)
				v = next.Receive(v, at)
			}
			time.Sleep(time.Until(at))
			report[i](v)
		}
	}
	awaitRows(t, db, "SELECT sum(vectors) FROM propagation_quality(since = now() - 3600, until = now())", "20")

	hops := askDocumented(t, db, "The slowest hops")
	if len(hops) > 0 {
		slices.Sort(hops[1:])
	}
	expectRows(t, "the slowest hops", hops,
		"64500 10.0.1.1 301000 401000 1000 300000 5",
		"64500 10.0.0.1 2000 2000 - 2000 5",
		"64500 10.0.0.2 1000 1000 1000 - 5",
		"64500 10.0.0.3 1000 1000 1000 - 5",
		"64500 10.0.0.4 1000 1000 1000 - 5",
		"64500 10.0.0.5 1000 1000 1000 - 5",
		"64500 10.0.1.2 3000 3000 1000 2000 5",
		"64500 10.0.1.3 3000 3000 1000 2000 5",
		"64500 10.0.1.4 3000 3000 1000 2000 5",
		"64500 10.0.1.5 3000 3000 1000 2000 5")
}

// connectSinkPoint opens the BMP session of a router with one peer, and returns
// a function that reports a beacon from that peer.
func connectSinkPoint(t *testing.T, c *collector, router, from tsvector.Speaker) func(tsvector.Vector) {
	conn := c.connect()
	send := func(message []byte) {
		if _, err := conn.Write(message); err != nil {
			t.Fatal(err)
		}
	}
	peer := bmp.NewPeer(from.RouterID, from.ASN, from.RouterID)
	send(bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, router.RouterID.String())))
	send(bmp.PeerUp{LocalAddr: router.RouterID, SentOpen: bgpwrite.Open(router.ASN, router.RouterID),
		ReceivedOpen: bgpwrite.Open(from.ASN, from.RouterID)}.Append(nil, 3, peer))
	return func(v tsvector.Vector) {
		value, err := v.AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		const optionalTransitive = 0xc0
		send(bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, peer, bgpwrite.Announce(bgpparse.IPv4Unicast, from.RouterID,
			bgpwrite.Prefixes(netip.MustParsePrefix(beaconPrefix)), bgpwrite.Path(), bgpwrite.Attr(optionalTransitive, 255, value))))
	}
}
