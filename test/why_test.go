package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/testenv"
)

// reportIn reports a route of the neighbour in some views: b before policy, a after it, and l in the Loc-RIB.
func (n neighbour) reportIn(views, prefix string, attributes ...[]byte) (messages []byte) {
	update := bgpwrite.Update(nil, nil, nil)
	if prefix != "" {
		update = bgpwrite.Announce(bgpparse.IPv4Unicast, n.addr(), bgpwrite.Prefixes(netip.MustParsePrefix(prefix)), attributes...)
	}
	for _, view := range views {
		header := n.header()
		switch view {
		case 'a':
			header.Flags |= bmp.FlagPostPolicy
		case 'l':
			header = bmp.NewPeer(netip.IPv4Unspecified(), 64496, netip.MustParseAddr("192.0.2.1"))
			header.Type = bmp.PeerLocRIB
		}
		messages = bmp.AppendPeerMessage(messages, 3, bmp.TypeRouteMonitoring, header, update)
	}
	return messages
}

// sumUp gives each choice as the winner's last byte and step, and then those of the others.
func sumUp(why lookingglass.Why) string {
	var lines []string
	for _, c := range why.Routers {
		line := fmt.Sprint(c.Prefix, " ", c.DecidedBy, " ", c.Step, c.CouldBe)
		if c.Best != nil {
			line += fmt.Sprint(" best:", c.Best.PeerIP.As4()[3])
		}
		for _, other := range c.Candidates {
			line += fmt.Sprint(" ", other.Step, ":", other.PeerIP.As4()[3])
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func TestWhyAndImpactFromEachSource(t *testing.T) {
	t.Parallel()
	server := testenv.SharedClickHouse(t)
	for sources, args := range map[[2]string][]string{
		{"live-rib", "history"}:      nil,
		{"clickhouse", "clickhouse"}: {"--clickhouse", server.DSN(server.Database(t))},
	} {
		t.Run(sources[1], func(t *testing.T) {
			t.Parallel()
			c := newCollector(t)
			c.start("run", args...)
			one, two, three, path := neighbour(1), neighbour(2), neighbour(3), bgpwrite.Path
			conn := c.connect(initiationOf("edge1"), one.up(time.Time{}), two.up(time.Time{}), three.up(time.Time{}),
				// Policy prefers the longer path, and rejects the third peer's routes.
				one.reportIn("ba", "10.1.0.0/16", path(64501)), two.reportIn("b", "10.1.0.0/16", path(64502, 64510)),
				two.reportIn("al", "10.1.0.0/16", path(64502, 64510), bgpwrite.LocalPref(200)),
				three.reportIn("b", "10.1.0.0/16", path(64503)), three.reportIn("b", "10.1.2.0/24", path(64503)), three.reportIn("b", "10.1.3.0/24", path(64503)),
				// Weight prefers the longer path.
				one.reportIn("ba", "10.2.0.0/16", path(64501)), two.reportIn("bal", "10.2.0.0/16", path(64502, 64510)),
				// The next hop cannot be reached.
				one.reportIn("ba", "10.3.0.0/16", path(64501)),
				two.reportIn("bal", "10.1.3.0/24", path(64502)), two.reportIn("bal", "10.4.0.0/16", path(64502)), two.reportIn("bal", "10.4.4.0/24", path(64502)),
				slices.Concat(one.reportIn("bal", ""), two.reportIn("ba", ""), three.reportIn("ba", "")))
			testenv.Eventually(t, time.Minute, "the routes", func() bool {
				seen, _ := c.seen("")
				return seen == strings.Repeat("route ", 24)+"0"
			})
			check := func(at, source string) {
				const preferred = "10.1.0.0/16 loc-rib local-pref[] best:2 local-pref:1 rejected:3"
				for query, want := range map[string]string{
					"prefix=10.1.0.0/16":                         preferred,
					"prefix=10.1.0.0/16&peer=198.51.100.1":       preferred,
					"as=64501&prefix=10.1.0.0/16&rib=adj-in-pre": preferred,
					"prefix=10.1.2.3":                            preferred + " rejected:3",
					"prefix=10.1.3.3&peer=198.51.100.1":          "10.1.3.0/24 loc-rib only-path[] best:2 rejected:3",
					"prefix=10.1.2.0/24":                         "10.1.2.0/24  [] rejected:3",
					"prefix=10.2.0.1":                            "10.2.0.0/16 loc-rib unexplained[weight next-hop settings] best:2 unexplained:1",
					"prefix=10.3.0.1":                            "10.3.0.0/16 loc-rib unexplained[next-hop] unexplained:1",
					"prefix=10.9.0.1":                            "",
				} {
					if why := answerOf[lookingglass.Why](c, "why?"+query+at); sumUp(why) != want || why.Source != source || why.Warnings != nil {
						t.Errorf("%s%s from %s: got %q, want %q; %v", query, at, why.Source, sumUp(why), want, why.Warnings)
					}
				}
				for query, want := range map[string]string{
					"peer=198.51.100.2":                                   "3 2 0 10.1.3.0/24<10.1.0.0/16 10.4.0.0/16 10.4.4.0/24 198.51.100.1:2",
					"peer=198.51.100.2&prefix=10.4.4.0/24":                "1 0 0 10.4.4.0/24",
					"peer=198.51.100.2&limit=1":                           "3 2 0 10.1.3.0/24<10.1.0.0/16 198.51.100.1:2",
					"peer=198.51.100.3":                                   "0 0 0",
					"router=edge1&prefix=10.1.0.0/16&match=more-specific": "2 0 0 10.1.0.0/16 10.1.3.0/24",
				} {
					impact := answerOf[lookingglass.Impact](c, "impact?"+query+at)
					got := fmt.Sprint(impact.Lost, impact.Moved, impact.Unchanged)
					for _, lost := range impact.LostPrefixes {
						got += strings.TrimSuffix(fmt.Sprint(" ", lost.Prefix, "<", lost.CoveredBy), "<invalid Prefix")
					}
					for _, exit := range impact.MovedTo {
						got += fmt.Sprint(" ", exit.PeerIP, ":", exit.Prefixes)
					}
					if got != want || impact.Source != source || impact.Unseen != nil {
						t.Errorf("%s%s from %s: got %q, want %q; %v", query, at, impact.Source, got, want, impact.Warnings)
					}
				}
			}
			if sources[0] != sources[1] { // The commands below ask ClickHouse about the present.
				check("", sources[0])
			}
			expectOutput(t, c.ask("why", "10.1.0.1"), 0, "won by its higher local preference: 200 against 100", "local pref none → 200", "rejected by policy")
			if brief := c.ask("routes", "--brief", "10.1.0.1").stdout; strings.Count(brief, "\n") != 2 || !strings.Contains(brief, "64502 64510") {
				t.Errorf("in brief:\n%s", brief)
			}
			expectOutput(t, c.ask("impact", "--peer", "198.51.100.2", "--fail-on", "lost"), 3, "Lost       3", "Policy stays")
			expectOutput(t, c.ask("impact", "--peer", "198.51.100.9", "--fail-on", "unseen"), 3, "no peer 198.51.100.9 is known")

			then := event.TimeOf(time.Now())
			_ = conn.Close()
			for _, question := range []string{"why?prefix=10.1.0.1", "impact?peer=198.51.100.2"} {
				c.awaitAnswer(question, `"reason":"disconnected"`)
			}
			check("&at="+then.String(), sources[1])
			c.awaitAnswer("why?prefix=10.1.0.1&last_known=true", `"last_seen"`)
		})
	}
}
