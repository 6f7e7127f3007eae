package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/testenv"
)

// offer announces prefixes on a BGP session, with a next hop that FRR accepts.
func offer(conn net.Conn, from testenv.Peer, prefixes []netip.Prefix, attributes ...[]byte) {
	_, _ = conn.Write(bgpwrite.Announce(bgpparse.IPv4Unicast, netip.AddrFrom4([4]byte{192, 0, 2, from.Host}), bgpwrite.Prefixes(prefixes...), attributes...))
}

// bestPaths returns the peer from which FRR has its best path to each prefix.
func bestPaths(t *testing.T, frr *testenv.FRR) map[netip.Prefix]string {
	var table struct {
		Routes map[netip.Prefix][]struct {
			Bestpath bool
			PeerID   string
		}
	}
	if err := json.Unmarshal([]byte(frr.Run("show bgp ipv4 unicast json")), &table); err != nil {
		t.Fatal(err)
	}
	best := map[netip.Prefix]string{}
	for prefix, paths := range table.Routes {
		for _, path := range paths {
			if path.Bestpath {
				best[prefix] = path.PeerID
			}
		}
	}
	return best
}

// The guide's shell blocks run as printed, and its plain blocks go to edge1. What impact
// predicts is then held against FRR's own tables.
func TestTheMaintenanceGuideWorksAsPrinted(t *testing.T) {
	t.Parallel()
	a, b := testenv.Peer{ASN: 64496, Host: 31}, testenv.Peer{ASN: 64497, Host: 32}
	one := testenv.Router{Name: "edge1", ASN: 64500, Host: 33, Port: testenv.FreePort(t)}
	two := testenv.Router{Name: "edge2", ASN: 64500, Host: 34, Port: testenv.FreePort(t)}
	inLab := strings.NewReplacer("198.51.100.1", a.Addr(), "198.51.100.2", b.Addr())
	dir, program := t.TempDir(), binary(t, "bmpcollector")
	c := newCollector(t)
	one.BMP, one.Peers, two.BMP, two.Peers = c.BMP, []testenv.Peer{a, two.Passive()}, c.BMP, []testenv.Peer{b, one.Active()}
	edge1, edge2 := testenv.StartFRR(t, one), testenv.StartFRR(t, two)

	var shared []netip.Prefix
	for i := range 250 {
		shared = append(shared, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(i)}), 24))
	}
	own := []netip.Prefix{netip.MustParsePrefix("10.0.7.128/25"), netip.MustParsePrefix("203.0.113.0/24")}
	connectA := func(lastAttributes []byte) {
		conn := speakBGP(t, one, a, a.Host)
		offer(conn, a, append(shared[:200:200], own...), bgpwrite.Path(a.ASN, 64511))
		offer(conn, a, shared[200:249], bgpwrite.Path(a.ASN, 64509, 64510, 64511))
		offer(conn, a, shared[249:], bgpwrite.Path(a.ASN, 64509, 64510, 64511), lastAttributes)
	}
	connectA(nil)
	offer(speakBGP(t, two, b, b.Host), b, shared, bgpwrite.Path(b.ASN, 64510, 64511))
	// FRR marks the end of a table only if that is there when BMP connects.
	testenv.Eventually(t, time.Minute, "BGP to converge", func() bool {
		return bestPaths(t, edge1)[shared[249]] == two.Addr() && bestPaths(t, edge2)[own[1]] == one.Addr()
	})
	c.start("run", "--config", saveText(t, dir, "settings.yaml", inLab.Replace(testenv.DocBlock(t, "names.md", "Names"))+
		"watch: [{prefix: 203.0.113.0/24, origins: [64511]}]\n"))
	// edge1 has 252 routes from outside and 50 from edge2, which has 250 and 202. The guide's clock has whole seconds.
	testenv.Eventually(t, time.Minute, "the network to settle", func() bool {
		_, body := c.get("/api/v1/routes?rib=adj-in-post&at=" + event.TimeOf(time.Now().Add(-time.Second)).String())
		return strings.Count(body, `"type":"route"`) == 754 && !strings.Contains(body, `"unseen"`)
	})
	before, impact := bestPaths(t, edge1), answerOf[lookingglass.Impact](c, "impact?peer=transit-a")
	if whole := answerOf[lookingglass.Impact](c, "impact?router=edge1"); whole.Lost != impact.Lost || whole.Moved != impact.Moved {
		t.Errorf("the router has only this provider, but loses %d and moves %d", whole.Lost, whole.Moved)
	}

	sh := startShell(t, dir)
	sh.run(fmt.Sprintf(`bmpcollector() { %q "$@" --url %s; }`, program, c.HTTP))
	page, space := inLab.Replace(guide(t, "maintenance.md")), regexp.MustCompile(`\s+`)
	var commands, output string
	var statuses []bool
	for _, block := range regexp.MustCompile("(?s)```(\\w*)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		switch kind, text := block[1], block[2]; {
		case kind == "sh":
			commands, statuses = text, append(statuses, false)
		case kind == "text":
			testenv.Eventually(t, time.Minute, commands+" to print\n"+text, func() bool {
				output, statuses[len(statuses)-1] = sh.run(commands)
				return strings.Contains(space.ReplaceAllString(output, ""), space.ReplaceAllString(text, ""))
			})
		case kind == "" && strings.HasPrefix(text, "no "):
			edge1.Configure(strings.TrimSpace(text))
			connectA(bgpwrite.MED(50))
		case kind == "":
			edge1.Configure(strings.TrimSpace(text))
			testenv.Eventually(t, time.Minute, fmt.Sprintf("FRR to lose %d prefixes and move %d", impact.Lost, impact.Moved), func() bool {
				here, there, lost, moved := bestPaths(t, edge1), bestPaths(t, edge2), 0, 0
				for prefix, peer := range before {
					if here[prefix]+there[prefix] == "" {
						lost++
					} else if peer == a.Addr() && here[prefix] == two.Addr() && there[prefix] == b.Addr() {
						moved++
					}
				}
				return lost == impact.Lost && moved == impact.Moved && len(here) == len(before)-lost
			})
		}
	}
	if fmt.Sprint(statuses) != "[true true false]" {
		t.Errorf("the commands succeeded as %v, and the last printed\n%s", statuses, output)
	}
	expectOutput(t, c.ask("history", "203.0.113.7", "--peer", "transit-a"), 0, "transit-a (127.0.0.31)", "peer-down")
	expectOutput(t, c.ask("peers", "--peer", "transit-b"), 0, "transit-b (127.0.0.32)")
	expectOutput(t, c.ask("diff", "--since", time.Now().UTC().Format("15:04:05"), "--peer", "transit-b"), 0, "0 removed")
}
