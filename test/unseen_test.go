package e2e

import (
	"bytes"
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
	"bmpcollector/bmptlv"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func (n neighbour) endOfRIB() []byte {
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, n.header(), bgpwrite.Update(nil, nil, nil))
}

// numbered is a version 4 announcement with a sequence number.
func (n neighbour) numbered(seq uint64, prefix string) []byte {
	update := bgpwrite.Announce(bgpparse.IPv4Unicast, n.addr(), bgpwrite.Prefixes(netip.MustParsePrefix(prefix)), bgpwrite.Path(64500+uint32(n)))
	tlvs, _ := (&bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D21}}).Update(update).Sequence(seq).Bytes()
	return bmp.AppendPeerMessage(nil, 4, bmp.TypeRouteMonitoring, n.header(), tlvs)
}

// seen sums up an answer of /routes: its routes, what it did not see, and its count of warnings.
func (c *collector) seen(query string) (summary, source string) {
	var answer struct {
		lookingglass.Notes
		Routes []lookingglass.Route
	}
	if _, body := c.get("/api/v1/routes?" + query); json.Unmarshal([]byte(body), &answer) != nil || answer.Source == "" {
		return body, ""
	}
	var words []string
	for _, r := range answer.Routes {
		words = append(words, map[bool]string{true: "route", false: "last-known"}[r.LastSeen == 0])
	}
	for _, u := range answer.Unseen {
		words = append(words, u.Router+":"+string(u.Reason))
		for _, p := range u.Peers {
			words = append(words, p.PeerIP.String())
		}
	}
	if answer.NothingSeen {
		words = append(words, answer.Warnings[len(answer.Warnings)-1])
	}
	return strings.Join(append(words, fmt.Sprint(len(answer.Warnings))), " "), answer.Source
}

// pastQuestion is one that was asked of the present, to be asked again of the past.
type pastQuestion struct {
	query, want string
	at          time.Time
}

// stageUnseen takes a router through each way of not being seen, and checks the answers about the present.
func stageUnseen(t *testing.T, c *collector, source string, args ...string) (asked []pastQuestion) {
	expect := func(query, want string) {
		t.Helper()
		var got, from string
		defer func() {
			if got != want || from != source {
				t.Errorf("%s: got %q from %s, want %q", query, got, from, want)
			}
		}()
		testenv.Eventually(t, 25*time.Second, "the answer", func() bool {
			got, from = c.seen(query)
			return got == want
		})
		asked = append(asked, pastQuestion{query, want, time.Now()})
	}
	const lookup = "prefix=203.0.113.7"
	one, two := neighbour(1), neighbour(2)
	dump := bytes.Join([][]byte{initiationOf("edge1"), one.up(time.Time{}), two.up(time.Time{}), one.announce("203.0.113.0/24"), two.announce("198.18.0.0/15")}, nil)

	c.start("run", args...)
	conn := c.connect(dump, one.endOfRIB())
	expect(lookup, "route edge1:arriving 198.51.100.2 1")
	expect(lookup+"&peer=198.51.100.1", "route 0")
	_, _ = conn.Write(two.endOfRIB())
	expect(lookup, "route 0")
	expect("prefix=192.0.2.99", "0")
	expect(lookup+"&rib=loc-rib", "edge1:not-reported 1")
	expect("family=ipv6-unicast", "edge1:not-reported 1")
	expect("prefix=2001:db8::1", "edge1:not-reported 1")
	if _, body := c.get("/api/v1/history?prefix=203.0.113.0/24&router=egde1"); !strings.Contains(body, "the nearest are") {
		t.Errorf("the history of a mistyped router is %s", body)
	}
	expect(lookup+"&router=egde1", `no router "egde1" is known; the nearest are "edge1" 1`)
	expect(lookup+"&peer=198.51.100.22", `no peer 198.51.100.22 is known; the nearest are "198.51.100.2" "198.51.100.1" 1`)

	_ = c.connect(initiationOf("edge1"), one.up(time.Time{})).Close()
	expect(lookup, "edge1:in-doubt 1")
	asked = asked[:len(asked)-1] // Once the first connection has spoken, the doubt may be settled for the past too.
	_, _ = conn.Write(one.announce("198.19.0.0/16"))
	expect(lookup, "route 0")

	_ = conn.Close()
	expect(lookup, "edge1:disconnected 1")
	expect(lookup+"&last_known=true", "last-known edge1:disconnected 1")
	routes := func(args ...string) result {
		return bmpcollector(t, nil, append([]string{"routes", "203.0.113.7", "--url", "http://" + c.HTTP}, args...)...)
	}
	expectOutput(t, routes(), 0, "was not seen from", "not everything was seen")
	expectOutput(t, routes("--fail-on", "empty"), 3)
	expectOutput(t, routes("--fail-on", "unseen", "--all"), 3)
	expectOutput(t, routes("--fail-on", "empty", "--last-known"), 0, "203.0.113.0/24", "LAST SEEN")
	expectOutput(t, routes("--fail-on", "gone"), 2, "empty, unseen")

	c.connect(dump, one.endOfRIB(), two.endOfRIB())
	expect(lookup, "route 0")
	expectOutput(t, routes("--fail-on", "empty,unseen"), 0)
	c.stop()
	asked = append(asked, pastQuestion{lookup, "edge1:disconnected 1", time.Now()})
	c.start("run", args...)
	expect(lookup, "edge1:disconnected 1")

	conn = c.connect(dump, one.endOfRIB(), two.endOfRIB(), one.numbered(0, "10.0.0.0/24"), one.numbered(1, "10.0.1.0/24"), one.numbered(4, "10.0.4.0/24"))
	expect("prefix=10.0.4.1", "route edge1:data-lost 1")
	_, _ = conn.Write(one.numbered(3, "10.0.3.0/24"))
	expect("prefix=10.0.3.1", "route edge1:data-lost 1")
	asked = asked[:len(asked)-2] // ClickHouse forgets a gap that has been filled.
	_, _ = conn.Write(one.numbered(2, "10.0.2.0/24"))
	expect("prefix=10.0.2.1", "route 0")
	_, _ = conn.Write(bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, one.header(), []byte("no BGP message")))
	expect(lookup, "route edge1:data-lost 1")
	testenv.Eventually(t, 25*time.Second, "the history, which looks once a second, to see that", func() bool {
		got, _ := c.seen(lookup + "&at=" + url.QueryEscape(asked[len(asked)-1].at.Format(time.RFC3339Nano)))
		return got == "route edge1:data-lost 1"
	})
	_ = conn.Close()
	expect(lookup, "edge1:disconnected 1")
	return asked
}

func TestARestartKeepsWhatWasLastSeen(t *testing.T) {
	t.Parallel()
	c, one, two := newCollector(t), neighbour(1), neighbour(2)
	await := func(query, want string) {
		t.Helper()
		testenv.Eventually(t, 25*time.Second, query+" to give "+want, func() bool {
			got, _ := c.seen(query)
			return got == want
		})
	}
	ipv6 := bgpwrite.Announce(bgpparse.IPv6Unicast, netip.MustParseAddr("2001:db8::1"), bgpwrite.Prefixes(netip.MustParsePrefix("2001:db8::/32")), bgpwrite.Path(64501))
	ipv4 := slices.Concat(initiationOf("edge1"), one.up(time.Time{}), one.announce("203.0.113.0/24"), one.endOfRIB())
	c.start("run", "--output", c.Output, "--live-rib", "64MiB")
	c.connect(ipv4, two.up(time.Time{}), two.down(nil), bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, one.header(), ipv6))
	await("prefix=2001:db8::1", "route edge1:arriving 198.51.100.1 1")
	c.stop()
	c.start("run", "--output", c.Output, "--live-rib", "64MiB")
	await("last_known=true", "last-known last-known edge1:disconnected 1")
	c.connect(ipv4)
	await("prefix=203.0.113.7", "route 0")
	await("prefix=2001:db8::1", "edge1:arriving 1")
	await("prefix=203.0.113.7&at="+url.QueryEscape(time.Now().Format(time.RFC3339Nano)), "route 0") // The peer that was down is not missed.
}

// askAgain checks that the past gives the answers that the present gave.
func askAgain(t *testing.T, c *collector, source string, asked []pastQuestion) {
	for _, q := range asked {
		want := strings.Replace(q.want, " is known", " was known at that moment", 1)
		if got, from := c.seen(q.query + "&at=" + url.QueryEscape(q.at.Format(time.RFC3339Nano))); got != want || from != source {
			t.Errorf("%s at %v: got %q from %s, want %q", q.query, q.at, got, from, want)
		}
	}
}

func TestTheLiveRIBAndTheHistorySayWhatTheyDidNotSee(t *testing.T) {
	c := newCollector(t)
	asked := stageUnseen(t, c, "live-rib")
	askAgain(t, c, "history", asked)
}

func TestClickHouseSaysWhatItDidNotSee(t *testing.T) {
	c, server := newCollector(t), testenv.SharedClickHouse(t)
	askAgain(t, c, "clickhouse", stageUnseen(t, c, "clickhouse", "--live-rib", "0", "--clickhouse", server.DSN(server.Database(t))))

	var answer lookingglass.Notes
	_, body := c.get("/api/v1/history?prefix=203.0.113.0/24")
	_ = json.Unmarshal([]byte(body), &answer)
	// The last two absences are the restart and the closed connection, and the first dump was slow.
	absences := slices.DeleteFunc(slices.Clone(answer.Gaps), func(u lookingglass.Unseen) bool { return u.Reason != "disconnected" })
	if n := len(absences); n < 2 || absences[n-2].Until <= absences[n-2].Since || absences[n-1].Until != 0 || answer.Gaps[0].Reason != "arriving" {
		t.Errorf("the history has the gaps %+v: %.300s", answer.Gaps, body)
	}
}

func TestClickHouseDoesNotCountTheTimeAfterACrashAsSeen(t *testing.T) {
	t.Parallel()
	c, server, one := newCollector(t), testenv.SharedClickHouse(t), neighbour(1)
	args := []string{"--clickhouse", server.DSN(server.Database(t))}
	await := func(query, want string) {
		t.Helper()
		testenv.Eventually(t, time.Minute, query+" to give "+want, func() bool {
			got, _ := c.seen(query)
			return strings.HasSuffix(got, want)
		})
	}
	c.start("run", args...)
	c.connect(initiationOf("edge1"), one.up(time.Time{}), one.announce("203.0.113.0/24"), one.endOfRIB())
	await("", "route 0")
	c.Kill()
	time.Sleep(time.Second) // A heartbeat may have been on its way.
	dead := time.Now()
	c.start("run", args...)
	await("", "edge1:disconnected 1")
	await("at="+url.QueryEscape(dead.Format(time.RFC3339Nano)), "edge1:disconnected 1")
}

func TestAPeerDownOutlastsATableDumpInTheTail(t *testing.T) {
	c := newCollector(t)
	c.start("run", "--output", "/dev/null")
	c.connect(initiationOf("edge1"), neighbour(1).up(time.Time{}), neighbour(1).down(bgpwrite.Shutdown("back at 5")))
	c.awaitNetwork("1 down admin-shutdown back at 5 ; edge1 up {0 1 0}")
	c.connect(load.Table{Routes: 200_000}.Bytes())
	testenv.Eventually(t, time.Minute, "the table", func() bool { return c.metric("bmpcollector_routes_total") == 200_000 })
	for _, query := range []string{"type=peer_down", "limit=50"} {
		var answer struct{ Next string }
		_, body := c.get("/api/v1/events?" + query)
		_ = json.Unmarshal([]byte(body), &answer)
		_, again := c.get("/api/v1/events?after=" + answer.Next + "&" + query)
		if strings.Count(body, "back at 5") != 1 || strings.Contains(again, "back at 5") {
			t.Errorf("%s: the Peer Down came %d times, and then %d", query, strings.Count(body, "back at 5"), strings.Count(again, "back at 5"))
		}
	}
}
