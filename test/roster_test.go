package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/testkit/testenv"
)

func initiationOf(name string) []byte {
	return bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.TLV{Type: bmp.TLVSysName, Value: []byte(name)}.Append(nil))
}

// neighbour makes the messages about the peer 198.51.100.N of the router 192.0.2.1.
type neighbour byte

func (n neighbour) addr() netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, byte(n)}) }

func (n neighbour) header() bmp.PeerHeader { return bmp.NewPeer(n.addr(), 64500+uint32(n), n.addr()) }

func (n neighbour) up(since time.Time) []byte {
	return bmp.PeerUp{
		LocalPort: 179, PeerPort: 40000, SentOpen: bgpwrite.Open(64496, netip.MustParseAddr("192.0.2.1")), ReceivedOpen: bgpwrite.Open(64500+uint32(n), n.addr()),
	}.Append(nil, 3, n.header().At(since))
}

func (n neighbour) down(notification []byte) []byte {
	return bmp.PeerDown{Reason: bmp.DownLocalNotification, Notification: notification}.Append(nil, 3, n.header())
}

func (n neighbour) announce(prefix string) []byte {
	update := bgpwrite.Announce(bgpparse.IPv4Unicast, n.addr(), bgpwrite.Prefixes(netip.MustParsePrefix(prefix)), bgpwrite.Path(64500+uint32(n)))
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, n.header(), update)
}

// awaitNetwork waits until the routers and the peers are as wanted, and returns the peers' times.
func (c *collector) awaitNetwork(want string) (since []event.Time) {
	c.t.Helper()
	var got string
	defer func() {
		if got != want {
			c.t.Errorf("got  %s\nwant %s", got, want)
		}
	}()
	testenv.Eventually(c.t, time.Minute, "the routers and peers", func() bool {
		var routers struct{ Routers []monitor.Router }
		var lines []string
		_, body := c.get("/api/v1/routers")
		_ = json.Unmarshal([]byte(body), &routers)
		for _, r := range routers.Routers {
			lines = append(lines, fmt.Sprint(r.Name, " ", r.State, " ", r.Reason, " ", r.PeerCounts))
		}
		since = make([]event.Time, 4)
		for _, query := range []string{"", "?state=unknown"} {
			var list lookingglass.PeerList
			_, body = c.get("/api/v1/peers" + query)
			_ = json.Unmarshal([]byte(body), &list)
			for _, p := range list.Peers {
				n := p.PeerASN - 64500
				lines, since[n] = append(lines, fmt.Sprint(n, " ", p.State, " ", p.LastDown.Cause, " ", p.LastDown.ShutdownMessage)), p.Since
			}
		}
		slices.Sort(lines)
		got = strings.Join(strings.Fields(strings.Join(lines, " ; ")), " ")
		return got == want
	})
	return since
}

func TestPeersAndRoutersAreRememberedWithAnySink(t *testing.T) {
	const lost = "1 down admin-shutdown back at 5 ; 2 down hold-timer ; "
	const planned = " ; planned down never-connected {0 0 0}"
	for name, sink := range map[string]func(*testing.T, *collector) []string{
		"no sink": func(*testing.T, *collector) []string { return nil },
		"file":    func(_ *testing.T, c *collector) []string { return []string{"--output", c.Output} },
		"ClickHouse": func(t *testing.T, _ *collector) []string {
			server := testenv.SharedClickHouse(t)
			return []string{"--clickhouse", server.DSN(server.Database(t))}
		},
	} {
		t.Run(name, func(t *testing.T) {
			c, settings := newCollector(t), filepath.Join(t.TempDir(), "settings.yaml")
			if err := os.WriteFile(settings, []byte("routers:\n  - {address: 192.0.2.9, name: planned}\n"), 0o600); err != nil {
				t.Fatal(err)
			}
			args, monthAgo := append(sink(t, c), "--config", settings), time.Now().Add(-720*time.Hour).Truncate(time.Second)
			c.start("run", args...)
			conn := c.connect(initiationOf("edge1"), neighbour(1).up(monthAgo), neighbour(2).up(monthAgo), neighbour(3).up(monthAgo),
				neighbour(1).down(bgpwrite.Shutdown("back at 5")), neighbour(2).down(bgpwrite.Notification(4, 0)))
			first := c.awaitNetwork(lost + "3 up ; edge1 up {1 2 0}" + planned)
			if first[3] != event.TimeOf(monthAgo) {
				t.Errorf("a session of 30 days is up since %v", first[3])
			}
			_ = conn.Close()
			c.awaitNetwork(lost + "3 unknown ; edge1 down connection-closed {0 2 1}" + planned)
			expectOutput(t, bmpcollector(t, nil, "status", "--url", "http://"+c.HTTP), 0, "2 DOWN", "1 UNKNOWN", "ROUTER DOWN", "never-connected", "back at 5")

			reconnect := func() {
				t.Helper()
				c.connect(initiationOf("edge1"), neighbour(2).down(bgpwrite.Notification(6, 5)), neighbour(3).up(time.Now()))
				if since := c.awaitNetwork(lost + "3 up ; edge1 up {1 2 0}" + planned); !slices.Equal(since, first) {
					t.Errorf("the times have moved from %v to %v", first, since)
				}
			}
			reconnect()
			c.Kill()
			c.start("run", args...)
			c.awaitNetwork(lost + "3 unknown ; edge1 down collector-crashed {0 2 1}" + planned)
			if n := c.metric("bmpcollector_routers", `state="down"`); n != 2 {
				t.Errorf("the metric has %v routers down", n)
			}
			reconnect()
			c.stop()
			c.start("run", args...)
			c.awaitNetwork(lost + "3 unknown ; edge1 down collector-stopped {0 2 1}" + planned)
		})
	}
}

func TestASecondConnectionDoesNotHideTheFirstInSilence(t *testing.T) {
	c := newCollector(t)
	c.start("run")
	first := c.connect(initiationOf("edge1"), neighbour(1).up(time.Time{}), neighbour(1).announce("203.0.113.0/24"))
	await := func(route, doubt bool) {
		t.Helper()
		testenv.Eventually(t, 30*time.Second, "the answer", func() bool {
			_, body := c.get("/api/v1/routes?prefix=203.0.113.7")
			return strings.Contains(body, "203.0.113.0/24") == route && strings.Contains(body, "in doubt") == doubt
		})
	}
	await(true, false)
	_ = c.connect(initiationOf("edge1"), neighbour(1).up(time.Time{})).Close()
	await(false, true)
	if _, err := first.Write(neighbour(1).announce("198.18.0.0/15")); err != nil {
		t.Fatal(err)
	}
	await(true, false)
}
