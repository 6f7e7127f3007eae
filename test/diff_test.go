package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/testenv"
)

// via announces 10.0.N.0/24 for each N in a range, with the next hop 198.51.100.HOP, or withdraws them if that is 0.
func (n neighbour) via(hop byte, from, to int) []byte {
	var prefixes []netip.Prefix
	for i := from; i < to; i++ {
		prefixes = append(prefixes, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(i)}), 24))
	}
	update := bgpwrite.Withdraw(bgpparse.IPv4Unicast, bgpwrite.Prefixes(prefixes...))
	if hop != 0 {
		update = bgpwrite.Announce(bgpparse.IPv4Unicast, neighbour(hop).addr(), bgpwrite.Prefixes(prefixes...), bgpwrite.Path(64500+uint32(n)))
	}
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, n.header(), update)
}

func checkDiff(t *testing.T, source string, args ...string) {
	c := newCollector(t)
	c.start("run", append(args, "--peer-metrics")...)
	// settle returns a moment by which the collector has so many routes, and that many with the next hop .10.
	settle := func(routes, moved int, unseen string) string {
		t.Helper()
		var at string
		testenv.Eventually(t, time.Minute, "the routes", func() bool {
			at = time.Now().Format(time.RFC3339Nano)
			all, _ := c.seen("at=" + url.QueryEscape(at))
			some, _ := c.seen("next_hop=198.51.100.10&at=" + url.QueryEscape(at))
			return all == strings.Repeat("route ", routes)+unseen && strings.Count(some, "route ") == moved
		})
		return at
	}
	expect := func(since, until, filter, want string) {
		t.Helper()
		var answer struct {
			lookingglass.Notes
			Summary lookingglass.DiffSummary
			Groups  []lookingglass.DiffGroup
			Routes  []lookingglass.Difference
		}
		_, body := c.get("/api/v1/diff?since=" + url.QueryEscape(since) + "&until=" + url.QueryEscape(until) + "&" + filter)
		_ = json.Unmarshal([]byte(body), &answer)
		got := fmt.Sprint(answer.Summary, len(answer.Routes), len(answer.Unseen))
		for _, g := range answer.Groups {
			got += strings.TrimRight(fmt.Sprintf("; %d %s %s %s", g.Routes, g.PeerIP, g.Change, g.What), " ")
		}
		if got != want || answer.Source != source {
			t.Errorf("%s: got %s from %q, want %s\n%.500s", filter, got, answer.Source, want, body)
		}
	}
	one, two := neighbour(1), neighbour(2)
	greeting := slices.Concat(initiationOf("edge1"), one.up(time.Time{}), two.up(time.Time{}))
	conn := c.connect(greeting, one.via(9, 0, 50), two.via(2, 0, 5), one.endOfRIB(), two.endOfRIB())
	start := settle(55, 0, "0")

	// A flap that heals, of routes and of a peer, and then the real changes.
	_, _ = conn.Write(slices.Concat(one.via(0, 40, 50), one.via(9, 40, 50), two.down(bgpwrite.Notification(4, 0)), two.up(time.Time{}), two.via(2, 0, 5), two.endOfRIB(),
		one.via(0, 47, 50), one.via(9, 60, 62), one.via(10, 0, 30)))
	changed := settle(54, 30, "0")
	const moved = "30 198.51.100.1 changed next hop 198.51.100.9 → 198.51.100.10"
	expect(start, changed, "", "{2 3 30 0} 35 0; "+moved+"; 3 198.51.100.1 removed; 2 198.51.100.1 added")
	expect(start, changed, "next_hop=198.51.100.10&limit=4", "{0 0 30 0} 4 0; "+moved)
	expect(start, changed, "prefix=10.0.48.1", "{0 1 0 0} 1 0; 1 198.51.100.1 removed")
	expect(start, changed, "peer=198.51.100.2", "{0 0 0 0} 0 0")

	_ = conn.Close()
	gone := settle(0, 0, "edge1:disconnected 1")
	expect(changed, gone, "", "{0 0 0 54} 54 1; 49 198.51.100.1 unseen; 5 198.51.100.2 unseen")
	conn = c.connect(greeting, one.via(10, 0, 30), one.via(9, 30, 47), one.via(9, 60, 62), two.via(2, 0, 5), one.endOfRIB(), two.endOfRIB())
	back := settle(54, 30, "0")
	expect(changed, back, "", "{0 0 0 0} 0 0")
	expect(gone, back, "peer=198.51.100.2", "{0 0 0 5} 5 1; 5 198.51.100.2 unseen")

	run := func(args ...string) result { return bmpcollector(t, nil, append(args, "--url", c.HTTP)...) }
	expectOutput(t, run("diff", "--since", changed, "--fail-on", "added,removed,changed,unseen"), 0, "0 added, 0 removed, 0 changed, 0 unseen")
	expectOutput(t, run("diff", "--since", start, "--all", "--fail-on", "removed"), 3, "2 added, 3 removed, 30 changed", "removed  10.0.49.0/24")
	expectOutput(t, run("diff", "--since", changed, "--until", gone, "--fail-on", "removed"), 0, "54 unseen", "was not seen")
	expectOutput(t, run("history", "10.0.48.1"), 0, "withdrawn", "10.0.48.0/24")
	expectOutput(t, run("peers", "AS64502"), 0, "198.51.100.2  64502  edge1   up", "hold-timer")
	const peer = `peer_ip="198.51.100.1"`
	if up, routes := c.metric("bmpcollector_peer_state", peer, `state="up"`), c.metric("bmpcollector_peer_routes", peer, `rib="adj-in-pre"`); up != 1 || routes != 49 {
		t.Errorf("by the metrics the peer is up %v times, with %v routes", up, routes)
	}
	if _, body := c.get("/api/v1/counts?peer=198.51.100.1&at=" + url.QueryEscape(start)); !strings.Contains(body, `"routes":50}]`) {
		t.Errorf("the count at the start is %s", body)
	}

	_, _ = conn.Write(one.via(0, 3, 4))
	expect(back, settle(53, 29, "0"), "", "{0 1 0 0} 1 0; 1 198.51.100.1 removed")
}

func TestWhatChangedInTheHistory(t *testing.T) { checkDiff(t, "history") }

func TestWhatChangedInClickHouse(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	checkDiff(t, "clickhouse", "--clickhouse", server.DSN(server.Database(t)))
}
