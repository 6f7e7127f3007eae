package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/testenv"
)

// acceptSession waits for the collector to connect to a station.
func acceptSession(t *testing.T, station net.Listener) net.Conn {
	t.Helper()
	_ = station.(*net.TCPListener).SetDeadline(time.Now().Add(time.Minute))
	conn, err := station.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return conn
}

func TestForwardingPassesEachSessionOnByteForByte(t *testing.T) {
	stations := []net.Listener{testenv.Listen(t, "127.0.0.1:0"), testenv.Listen(t, "127.0.0.1:0")}
	down := nobodyListens(t)
	c := startCollector(t, "--forward", fmt.Sprintf("%s,%s,%s", down, stations[0].Addr(), stations[1].Addr()))
	var sessions []string
	var routers []net.Conn
	for _, name := range []string{"frr", "gobgp", "families"} {
		recording := readFile(t, fixturePath(t, name+".bmp"))
		sessions, routers = append(sessions, string(recording)), append(routers, c.connect(recording))
	}
	testenv.Eventually(t, time.Minute, "a failure to be counted", func() bool { return c.metric("bmpcollector_sink_errors_total", "forward-"+down) > 0 })
	for _, router := range routers {
		_ = router.Close()
	}
	for _, station := range stations {
		var got []string
		for range sessions {
			conn := acceptSession(t, station)
			data, err := io.ReadAll(conn)
			if got = append(got, string(data)); err != nil || conn.Close() != nil {
				t.Fatal(err)
			}
		}
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(sessions))) {
			t.Errorf("%v got sessions of %d, %d and %d bytes, which are not the routers'", station.Addr(), len(got[0]), len(got[1]), len(got[2]))
		}
	}
	c.awaitEvents(event.TypeRouterDown, len(sessions))
	if c.stop(); !strings.Contains(c.Log(), "cannot forward to a BMP station") || strings.Contains(c.Log(), "not caught up") {
		t.Errorf("the log:\n%s", c.Log())
	}
}

func TestForwardingRefusesTheOwnListener(t *testing.T) {
	own := nobodyListens(t)
	for _, command := range []string{"run", "config check"} {
		args := strings.Fields(fmt.Sprintf("%s --http off --data-dir %s --listen %s --forward %s", command, t.TempDir(), own, own))
		if r := bmpcollector(t, nil, args...); r.status != 2 || !strings.Contains(r.stderr, "own listener") {
			t.Errorf("%s: %+v", command, r)
		}
	}
}

// labSession builds the messages of a router with an IPv4 and an IPv6 peer, of which the second has ADD-PATH.
type labSession struct{ v4, v6 bmp.PeerHeader }

var lab = labSession{
	bmp.NewPeer(netip.MustParseAddr("192.0.2.1"), 65001, netip.MustParseAddr("192.0.2.1")),
	bmp.NewPeer(netip.MustParseAddr("2001:db8::2"), 4200000002, netip.MustParseAddr("192.0.2.2")),
}

func (labSession) monitor(peer bmp.PeerHeader, flags bmp.Flags, update []byte) []byte {
	peer.Flags |= flags
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, peer.At(time.Unix(1.7e9, 0)), update)
}

func (l labSession) announce(prefix string, flags bmp.Flags) []byte {
	nlri := bgpwrite.Prefixes(netip.MustParsePrefix(prefix))
	return l.monitor(l.v4, flags, bgpwrite.Announce(bgpparse.IPv4Unicast, l.v4.Addr(), nlri, bgpwrite.Path(65001, 64496), bgpwrite.MED(7), bgpwrite.Communities(65001<<16|9)))
}

// table announces five routes, and withdraws one of them.
func (l labSession) table(name string) []byte {
	b := bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysDescr, "lab"), bmp.Text(bmp.TLVSysName, name))
	for _, peer := range []bmp.PeerHeader{l.v4, l.v6} {
		capabilities := []bgpparse.Capability{bgpwrite.Multiprotocol(bgpparse.IPv4Unicast)}
		if peer == l.v6 {
			capabilities = []bgpparse.Capability{bgpwrite.Multiprotocol(bgpparse.IPv6Unicast), bgpwrite.AddPath(bgpparse.IPv6Unicast, bgpwrite.Both)}
		}
		b = bmp.PeerUp{
			LocalAddr: peer.Addr().Next().Next(), LocalPort: 179, PeerPort: 50000,
			SentOpen:     bgpwrite.Open(64500, netip.MustParseAddr("192.0.2.100"), capabilities...),
			ReceivedOpen: bgpwrite.Open(peer.ASN, netip.AddrFrom4(peer.ID), capabilities...),
		}.Append(b, 3, peer)
	}
	v6 := bgpwrite.WithPathID(5, bgpwrite.Prefixes(netip.MustParsePrefix("2001:db8:5::/48")))
	return slices.Concat(b, l.announce("10.1.0.0/16", 0), l.announce("10.1.0.0/16", bmp.FlagPostPolicy), l.announce("10.2.0.0/16", 0), l.announce("10.3.0.0/16", 0),
		l.monitor(l.v6, 0, bgpwrite.Announce(bgpparse.IPv6Unicast, l.v6.Addr(), v6, bgpwrite.Path(4200000002), bgpwrite.LargeCommunities(4200000002, 1, 2))),
		l.monitor(l.v4, 0, bgpwrite.Withdraw(bgpparse.IPv4Unicast, bgpwrite.Prefixes(netip.MustParsePrefix("10.3.0.0/16")))),
		l.monitor(l.v4, 0, bgpwrite.Withdraw(bgpparse.IPv4Unicast, nil)))
}

// pmbmpd is pmacct's BMP station.
type pmbmpd struct {
	*testenv.Process
	t   *testing.T
	log string
}

func startPmbmpd(t *testing.T, address string) *pmbmpd {
	dir := t.TempDir()
	p := &pmbmpd{t: t, log: filepath.Join(dir, "messages")}
	host, port, _ := net.SplitHostPort(address)
	settings := fmt.Appendf(nil, "bmp_daemon_ip: %s\nbmp_daemon_port: %s\nbmp_daemon_parse_proxy_header: true\nbmp_daemon_msglog_file: %s\n", host, port, p.log)
	p.Process = testenv.Start(t, exec.Command(testenv.Program(t, "pmbmpd", "/usr/sbin/pmbmpd"), "-f", writeFile(t, filepath.Join(dir, "conf"), settings)))
	testenv.Eventually(t, time.Minute, "pmbmpd to listen", func() bool { return strings.Contains(p.Log(), "waiting for BMP data") })
	return p
}

// await waits until pmbmpd has logged exactly these messages, in any order.
func (p *pmbmpd) await(want ...string) {
	p.t.Helper()
	var got []string
	defer func() {
		if p.t.Failed() {
			p.t.Logf("pmbmpd has\n%s\n%s", strings.Join(got, "\n"), p.Log())
		}
	}()
	testenv.Eventually(p.t, 30*time.Second, "pmbmpd to log "+strings.Join(want, "; "), func() bool {
		text, _ := os.ReadFile(p.log)
		got = nil
		for line := range bytes.Lines(text) {
			var m map[string]any
			if json.Unmarshal(line, &m) != nil || m["bmp_msg_type"] == nil || m["log_type"] == "end-of-rib" {
				continue
			}
			var words []string
			for _, key := range strings.Fields("bmp_router bmp_msg_type log_type peer_ip is_post ip_prefix as_path_id as_path med comms lcomms") {
				if m[key] != nil && fmt.Sprint(m[key]) != "0" {
					words = append(words, fmt.Sprint(m[key]))
				}
			}
			got = append(got, strings.Join(words, " "))
		}
		return slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
	})
}

func TestForwardingToPmbmpd(t *testing.T) {
	const router, path = "198.51.100.7 ", " 65001 64496 7 65001:9"
	const update = router + "route_monitor update 192.0.2.1 "
	greeting := []string{router + "init", router + "peer_up 192.0.2.1", router + "peer_up 2001:db8::2"}
	table := []string{
		update + "10.1.0.0/16" + path, update + "1 10.1.0.0/16" + path, update + "10.2.0.0/16" + path,
		router + "route_monitor update 2001:db8::2 2001:db8:5::/48 5 4200000002 4200000002:1:2",
	}
	for liveRIB, logged := range map[string]string{"64MiB": "was sent the table", "0": "has only changes"} {
		t.Run(liveRIB, func(t *testing.T) {
			address := nobodyListens(t)
			station := startPmbmpd(t, address)
			c := startCollector(t, "--forward", address, "--forward-proxy", "--live-rib", liveRIB, "--proxy-from", "127.0.0.1", "--allow", "198.51.100.0/24")
			conn := c.connect([]byte("PROXY TCP4 198.51.100.7 192.0.2.200 4000 11019\r\n"), lab.table("r1"))
			station.await(slices.Concat(greeting, table, []string{update + "10.3.0.0/16" + path, router + "route_monitor withdraw 192.0.2.1 10.3.0.0/16"})...)

			station.Kill()
			_, _ = conn.Write(lab.announce("10.4.0.0/16", 0))
			c.awaitEvents(event.TypeRoute, 7)
			testenv.Eventually(t, time.Minute, "the station to be down", func() bool { return c.metric("bmpcollector_sink_up", "forward-") == 0 })
			station = startPmbmpd(t, address)
			testenv.Eventually(t, time.Minute, "the log to say: "+logged, func() bool { return strings.Contains(c.Log(), logged) })
			_, _ = conn.Write(lab.announce("10.5.0.0/16", 0))
			want := append(slices.Clone(greeting), update+"10.5.0.0/16"+path)
			if liveRIB != "0" {
				want = slices.Concat(want, table, []string{update + "10.4.0.0/16" + path})
			}
			station.await(want...)
		})
	}
}

// The table is sent again while the router keeps changing it.
func TestAStationThatJoinsLateEndsUpWithTheSameTable(t *testing.T) {
	second := newCollector(t)
	first := startCollector(t, "--forward", second.BMP, "--forward-proxy", "--live-rib", "256MiB")
	conn := first.connect(lab.table("r1"))
	testenv.Eventually(t, time.Minute, "the station to be down", func() bool { return first.metric("bmpcollector_sink_errors_total", "forward-") > 0 })
	change := func(round int) {
		var b []byte
		for i := range 500 {
			prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{11, byte(round % 20), byte(i >> 1), byte(i << 7)}), 25)
			update := bgpwrite.Announce(bgpparse.IPv4Unicast, lab.v4.Addr(), bgpwrite.Prefixes(prefix), bgpwrite.Path(65001), bgpwrite.MED(uint32(round)))
			if (i+round)%3 == 0 {
				update = bgpwrite.Withdraw(bgpparse.IPv4Unicast, bgpwrite.Prefixes(prefix))
			}
			b = append(b, lab.monitor(lab.v4, 0, update)...)
		}
		if _, err := conn.Write(b); err != nil {
			t.Fatal(err)
		}
	}
	round := 0
	for ; round < 20; round++ {
		change(round)
	}
	second.start("run", "--output", second.Output, "--live-rib", "256MiB", "--proxy-from", "127.0.0.1")
	testenv.Eventually(t, time.Minute, "the table to be sent", func() bool {
		change(round)
		round++
		return strings.Contains(first.Log(), "was sent the table")
	})
	_, _ = conn.Write(lab.announce("10.9.0.0/16", 0))
	table := func(c *collector) (lines []string) {
		for line := range strings.Lines(bmpcollector(t, nil, "routes", "--url", "http://"+c.HTTP, "--all", "--format", "csv").stdout) {
			_, rest, _ := strings.Cut(line, ",") // The time of arrival differs.
			lines = append(lines, rest)
		}
		return slices.Sorted(slices.Values(lines))
	}
	for _, c := range []*collector{first, second} {
		testenv.Eventually(t, time.Minute, "the last route", func() bool {
			_, body := c.get("/api/v1/routes?prefix=10.9.0.0/16")
			return strings.Contains(body, `"announce"`)
		})
	}
	if want, got := table(first), table(second); len(want) < 6000 || !slices.Equal(got, want) {
		t.Errorf("the station's table has %d lines, and differs from the collector's %d", len(got), len(want))
	}
	second.awaitEvents(event.TypeEndOfRIB, 1)
}
