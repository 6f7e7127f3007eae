package e2e

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

// mrtWriter is a live router that logs its updates as MRT.
type mrtWriter struct {
	table func() string // What the router itself shows.
	dump  func()        // It is nil if the log alone is to be read.
	stop  func()        // It completes the log. It may be nil.
}

var shownPrefix = regexp.MustCompile(`198\.18\.\d+\.0/24|2001:db8:\d+::/48`)

// prefixesLeft replays events, and lists the prefix of each route that is then in force.
func prefixesLeft(events []event.Event) []string {
	routes := map[string]string{}
	for _, e := range events {
		if r, ok := e.Body.(*event.Route); ok && shownPrefix.MatchString(r.Prefix.String()) {
			key := fmt.Sprint(e.Session, e.PeerKey, r.Prefix)
			if r.PathID != nil {
				key += fmt.Sprint("#", *r.PathID)
			}
			if delete(routes, key); r.Attributes != nil {
				routes[key] = r.Prefix.String()
			}
		}
	}
	return slices.Sorted(maps.Values(routes))
}

func TestADumpAndItsUpdatesMatchTheRouterThatWroteThem(t *testing.T) {
	for name, start := range map[string]func(t *testing.T, r testenv.Router, dump, updates string) mrtWriter{
		"FRR": frrWritingMRT, "GoBGP": gobgpWritingMRT, "BIRD": birdWritingMRT,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			router := testenv.Router{Name: "writer", ASN: 64500, Host: 12, Port: testenv.FreePort(t)}
			feeder := testenv.Router{Name: "feeder", ASN: 64501, Host: 13, Port: testenv.FreePort(t), Peers: []testenv.Peer{router.Passive()}}
			router.Peers = []testenv.Peer{feeder.Active()}
			dir := t.TempDir()
			dump, updates := filepath.Join(dir, "rib"), filepath.Join(dir, "updates")
			feed, writer := testenv.StartGoBGP(t, feeder), start(t, router, dump, updates)
			var want []string
			change := func(verb string, n, left int) {
				feed.Run("global", "rib", verb, fmt.Sprintf("198.18.%d.0/24", n), "nexthop", "192.0.2.13")
				feed.Run("global", "rib", "-a", "ipv6", verb, fmt.Sprintf("2001:db8:%d::/48", n), "nexthop", "2001:db8::13")
				testenv.Eventually(t, time.Minute, "the router's table", func() bool {
					want = shownPrefix.FindAllString(writer.table(), -1)
					return len(want) == 2*left
				})
			}
			change("add", 1, 1)
			change("add", 2, 2)
			files := []string{updates}
			if writer.dump != nil {
				writer.dump()
				files = []string{writeFile(t, dump+".first", awaitWhole(t, dump)), updates}
			}
			change("del", 1, 1)
			change("add", 3, 2)
			if writer.stop != nil {
				writer.stop()
			}
			slices.Sort(want)
			expectRows(t, "the table", prefixesLeft(decode(t, files...)), want...)
		})
	}
}

// awaitWhole returns a file once it has stopped growing.
func awaitWhole(t *testing.T, path string) (content []byte) {
	testenv.Eventually(t, 2*time.Minute, "the dump", func() bool {
		time.Sleep(200 * time.Millisecond)
		before := len(content)
		content, _ = os.ReadFile(path)
		return before > 0 && len(content) == before
	})
	return content
}

func frrWritingMRT(t *testing.T, r testenv.Router, dump, updates string) mrtWriter {
	frr := testenv.StartFRR(t, r)
	return mrtWriter{
		table: func() string { return frr.Run("show bgp ipv4 unicast", "show bgp ipv6 unicast") },
		dump:  func() { frr.Run("configure terminal", "dump bgp routes-mrt "+dump, "dump bgp updates "+updates) },
		stop:  func() { frr.Run("configure terminal", "no dump bgp updates") },
	}
}

func gobgpWritingMRT(t *testing.T, r testenv.Router, _, updates string) mrtWriter {
	// GoBGP reads a file's name as a layout of time, so it must have no digits.
	r.Dir, r.Extra = filepath.Dir(updates), `[[mrt-dump]]
config = { dump-type = "updates", file-name = "updates" }
[[mrt-dump]]
config = { dump-type = "table", file-name = "rib", dump-interval = 60 }
`
	gobgp := testenv.StartGoBGP(t, r)
	writer := mrtWriter{table: func() string { return gobgp.Run("global", "rib") + gobgp.Run("global", "rib", "-a", "ipv6") }}
	if os.Getenv("BMPTEST_GOBGP_DUMP") != "" { // It cannot be asked for one, and writes its first after a minute.
		writer.dump = func() {}
	}
	return writer
}

// birdWritingMRT has a second table, which its dump puts after the first.
func birdWritingMRT(t *testing.T, r testenv.Router, dump, updates string) mrtWriter {
	dir, err := os.MkdirTemp("", "bird") // t.TempDir can be too long for the path of a Unix socket.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	peer, socket := r.Peers[0], filepath.Join(dir, "control")
	config := writeFile(t, filepath.Join(dir, "bird.conf"), fmt.Appendf(nil, `router id %s;
mrtdump %q;
ipv4 table other4;
protocol static { ipv4 { table other4; }; route 203.0.113.0/24 blackhole; }
protocol bgp {
  local %s port %d as %d; neighbor %s port %d as %d;
  multihop; strict bind; connect delay time 1; mrtdump all;
  ipv4 { import all; export none; };
  ipv6 { import all; export none; };
}
`, r.ID(), updates, r.Addr(), r.Port, r.ASN, peer.Addr(), peer.Port, peer.ASN))
	testenv.Start(t, exec.Command(testenv.Program(t, "bird", "/usr/sbin/bird"), "-f", "-c", config, "-s", socket))
	run := func(command string) string {
		out, _ := exec.Command(testenv.Program(t, "birdc", "/usr/sbin/birdc"), "-s", socket, command).Output() // It fails until BIRD is up.
		return string(out)
	}
	return mrtWriter{table: func() string { return run("show route") }, dump: func() { run(fmt.Sprintf(`mrt dump table "*" to %q`, dump)) }}
}
