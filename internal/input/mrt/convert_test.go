package mrt_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
	"bmpcollector/internal/input/mrt"
	"bmpcollector/internal/testkit/configtest"
)

// decodePaths runs files through the whole pipeline, and returns the log.
func decodePaths(t *testing.T, paths []string, visit func(*event.Event)) (string, error) {
	t.Helper()
	output := filepath.Join(t.TempDir(), "events")
	var log bytes.Buffer
	failure := collector.Decode(t.Context(), configtest.Load(t, config.Pipeline, "--output", output), paths, slog.New(slog.NewTextHandler(&log, nil)))
	file, err := os.Open(output)
	must(t, err)
	defer file.Close()
	for lines := bufio.NewScanner(file); lines.Scan(); {
		e := new(event.Event)
		must(t, e.UnmarshalJSON(lines.Bytes()))
		visit(e)
	}
	return log.String(), failure
}

func writeFiles(t *testing.T, files ...[]byte) (paths []string) {
	dir := t.TempDir()
	for i, file := range files {
		paths = append(paths, filepath.Join(dir, fmt.Sprintf("f%d", i+1)))
		must(t, os.WriteFile(paths[i], file, 0o600))
	}
	return paths
}

func decode(t *testing.T, files ...[]byte) (events []*event.Event, log string) {
	t.Helper()
	log, err := decodePaths(t, writeFiles(t, files...), func(e *event.Event) { events = append(events, e) })
	must(t, err)
	return events, log
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// describe gives the fields that an MRT record decides, on one line.
func describe(e *event.Event) string {
	words := []any{e.Body.Type()}
	if e.Peer != nil {
		words = append(words, e.PeerIP, e.PeerASN)
	}
	switch b := e.Body.(type) {
	case *event.RouterUp:
		words = append(words, e.Router)
	case *event.PeerDown:
		words = append(words, b.Cause)
	case *event.Route:
		words[0] = b.Action
		if words = append(words, b.RIB, b.Family, b.RD); b.Prefix.IsValid() {
			words = append(words, b.Prefix)
		}
		if words = append(words, b.NLRIKey); b.PathID != nil {
			words = append(words, fmt.Sprint("id=", *b.PathID))
		}
		if b.Attributes != nil {
			words = append(words, b.ASPath, b.NextHop)
			if b.NextHopLinkLocal.IsValid() || len(b.UnknownAttrs) > 0 {
				words = append(words, b.NextHopLinkLocal, len(b.UnknownAttrs))
			}
		}
	}
	return strings.Join(append(strings.Fields(fmt.Sprintln(words...)), e.Quirks...), " ")
}

// expect compares the events, leaving out the Peer Ups unless want has some.
func expect(t *testing.T, events []*event.Event, want string) {
	t.Helper()
	var got []string
	for _, e := range events {
		if e.Body.Type() != event.TypePeerUp || strings.Contains(want, "peer_up") {
			got = append(got, describe(e))
		}
	}
	if text := strings.Join(got, "\n"); text != strings.TrimSpace(strings.ReplaceAll(want, "\t", "")) {
		t.Errorf("got\n%s\nwant%s", text, want)
	}
}

var (
	path     = bgpwrite.Path(65001, 4200000000)
	via      = nextHop("192.0.2.1")
	vpnRoute = bgpwrite.Labeled(100, bgpwrite.RD(64500, 1), netip.MustParsePrefix("10.6.0.0/16"))
	vpnHop   = shortReach(make([]byte, 8), ip("192.0.2.1"))
	twoPeers = index(noon, "192.0.2.100", "lab", listed("1.1.1.1", "192.0.2.1", 65001), listed("2.2.2.2", "2001:db8::2", 4200000000))

	everyRIBSubtype = join(twoPeers,
		record(noon, 13, 7, make([]byte, 14)),
		rib(noon, 2, prefix("10.2.0.0/16"), entry(0, nil, path, via), entry(1, nil, path, nextHop("0.0.0.0"), shortReach(ip("2001:db8::2")))),
		rib(noon, 3, prefix("10.3.0.0/16"), entry(0, nil, path, via)),
		rib(noon, 4, prefix("2001:db8:4::/48"),
			entry(1, nil, path, shortReach(ip("2001:db8::2"), ip("fe80::2"))),
			// The whole attribute, with the other routes of the UPDATE that it came in.
			entry(0, nil, bgpwrite.Reach(bgpparse.IPv6Unicast, ip("2001:db8::1"), join(prefix("2001:db8:4::/48"), prefix("2001:db8:bad::/48"))), path,
				bgpwrite.Attr(0x80, 15, join([]byte{0, 2, 1}, prefix("2001:db8:dead::/48"))))),
		rib(noon, 5, prefix("2001:db8:5::/48"), entry(1, nil, path, shortReach(ip("2001:db8::2")))),
		rib(noon, 6, join([]byte{0, 1, 128}, vpnRoute), entry(0, nil, path, vpnHop)),
		rib(noon, 6, join([]byte{0, 25, 70, 3, 17}, bgpwrite.RD(64500, 2), u32(0), []byte{32}, ip("192.0.2.1")), entry(0, nil, path, shortReach(ip("192.0.2.1")))),
		// Each of these also reads as routes without a path ID.
		rib(noon, 8, prefix("10.8.0.0/16"), entry(0, u32(0x18c63364), path, via), entry(0, u32(0x18cb0071), path, via)),
		rib(noon, 9, prefix("10.9.0.0/16"), entry(0, u32(9), path, via)),
		rib(noon, 10, prefix("::/0"), entry(1, u32(0), path, shortReach(ip("2001:db8::2")))),
		rib(noon, 11, prefix("2001:db8:11::/48"), entry(1, u32(11), path, shortReach(ip("2001:db8::2")))),
		rib(noon, 12, join([]byte{0, 1, 128}, u32(12), vpnRoute), entry(0, nil, path, vpnHop)),
		rib(noon, 12, join([]byte{0, 1, 128}, vpnRoute), entry(0, u32(13), path, vpnHop)),
		rib(noon, 2, prefix("0.0.0.0/0"), entry(0, nil, path, via)))

	narrowUpdate = func(nlri []byte) []byte { return bgpwrite.Update(nil, join(narrowPath, via), nlri) }
	withID       = func(id uint32, p string) []byte { return join(u32(id), prefix(p)) }

	everyUpdateSubtype = join(
		bgp4mp(noon, 1, "192.0.2.1", 65001, narrowUpdate(prefix("10.1.0.0/16"))),
		bgp4mp(noon, 4, "2001:db8::2", 4200000000, announce(prefix("10.4.0.0/16"), 4200000000)),
		bgp4mp(noon, 6, "192.0.2.1", 65001, narrowUpdate(prefix("10.6.0.0/16"))),
		bgp4mp(noon, 7, "192.0.2.1", 65001, announce(prefix("10.7.0.0/16"), 64500)),
		bgp4mp(noon, 8, "192.0.2.1", 65001, narrowUpdate(withID(0x18c63364, "10.8.0.0/16"))),
		bgp4mp(noon, 9, "192.0.2.1", 65001, bgpwrite.Withdraw(bgpparse.IPv6Unicast, withID(9, "2001:db8:9::/48"))),
		bgp4mp(noon, 10, "192.0.2.1", 65001, narrowUpdate(withID(10, "10.10.0.0/16"))),
		bgp4mp(noon, 11, "192.0.2.1", 65001, announce(withID(11, "10.11.0.0/16"), 64500)),
		bgp4mp(noon, 4, "192.0.2.1", 65001, bgpwrite.Message(bgpparse.TypeKeepalive)),
		record(noon+1, 17, 4, u32(250_000), ends(4, "192.0.2.1", 65001), announce(join(prefix("198.51.100.0/24"), prefix("10.17.0.0/16")), 65001)))

	peerLife = join(
		bgp4mp(noon, 0, "192.0.2.1", 65001, u16(1), u16(2)),
		bgp4mp(noon, 1, "192.0.2.1", 65001, bgpwrite.Open(65001, netip.MustParseAddr("9.9.9.9"), bgpwrite.AddPath(bgpparse.IPv4Unicast, bgpwrite.Both))),
		bgp4mp(noon, 0, "192.0.2.1", 65001, u16(5), u16(6)),
		bgp4mp(noon, 4, "192.0.2.1", 65001, announce(prefix("10.1.0.0/16"), 65001)),
		bgp4mp(noon, 5, "192.0.2.1", 65001, u16(4), u16(1)), // A second connection loses the collision.
		bgp4mp(noon, 4, "192.0.2.1", 65001, bgpwrite.Shutdown("maintenance")),
		bgp4mp(noon, 5, "192.0.2.1", 65001, u16(6), u16(7)),
		bgp4mp(noon, 5, "192.0.2.1", 65001, u16(7), u16(1)),
		record(noon, 16, 0, u16(65009), u16(64500), u16(1), u16(2)), // It has no addresses.
		bgp4mp(noon, 5, "2001:db8::2", 65002, u16(6), u16(1)))

	oldDumps = join(oldDump(1, "10.1.0.0", 16, "192.0.2.1", narrowPath, via),
		oldDump(2, "2001:db8:1::", 48, "2001:db8::2", narrowPath, bgpwrite.Reach(bgpparse.IPv6Unicast, ip("2001:db8::2"), prefix("2001:db8:1::/48"))))
)

func TestEveryRIBSubtype(t *testing.T) {
	events, log := decode(t, everyRIBSubtype)
	expect(t, events, `
		router_up lab@192.0.2.100
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.2.0.0/16 [65001 4200000000] 192.0.2.1
		announce 2001:db8::2 4200000000 adj-in-pre ipv4-unicast 10.2.0.0/16 [65001 4200000000] 2001:db8::2
		announce 192.0.2.1 65001 adj-in-pre ipv4-multicast 10.3.0.0/16 [65001 4200000000] 192.0.2.1
		announce 2001:db8::2 4200000000 adj-in-pre ipv6-unicast 2001:db8:4::/48 [65001 4200000000] 2001:db8::2 fe80::2 0
		announce 192.0.2.1 65001 adj-in-pre ipv6-unicast 2001:db8:4::/48 [65001 4200000000] 2001:db8::1
		announce 2001:db8::2 4200000000 adj-in-pre ipv6-multicast 2001:db8:5::/48 [65001 4200000000] 2001:db8::2
		announce 192.0.2.1 65001 adj-in-pre ipv4-vpn 64500:1 10.6.0.0/16 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre evpn 64500:2 type=3 rd=64500:2 tag=0 originator=192.0.2.1 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.8.0.0/16 id=415642468 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.8.0.0/16 id=415957105 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-multicast 10.9.0.0/16 id=9 [65001 4200000000] 192.0.2.1
		announce 2001:db8::2 4200000000 adj-in-pre ipv6-unicast ::/0 [65001 4200000000] 2001:db8::2
		announce 2001:db8::2 4200000000 adj-in-pre ipv6-multicast 2001:db8:11::/48 id=11 [65001 4200000000] 2001:db8::2
		announce 192.0.2.1 65001 adj-in-pre ipv4-vpn 64500:1 10.6.0.0/16 id=12 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-vpn 64500:1 10.6.0.0/16 id=13 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 0.0.0.0/0 [65001 4200000000] 192.0.2.1`)
	last := events[len(events)-1]
	if last.Received != noon*1e6 || last.RouterTime != (noon-3600)*1e6 || last.PeerID.String() != "1.1.1.1" || strings.Contains(log, "WARN") {
		t.Errorf("the last event is %+v of %+v; the log:\n%s", last.Envelope, last.Peer, log)
	}
}

func TestEveryUpdateSubtype(t *testing.T) {
	events, _ := decode(t, everyUpdateSubtype)
	expect(t, events, `
		router_up f1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.1.0.0/16 [65001 4200000000] 192.0.2.1
		announce 2001:db8::2 4200000000 adj-in-pre ipv4-unicast 10.4.0.0/16 [4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-out-post ipv4-unicast 10.6.0.0/16 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-out-post ipv4-unicast 10.7.0.0/16 [64500] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.8.0.0/16 id=415642468 [65001 4200000000] 192.0.2.1
		withdraw 192.0.2.1 65001 adj-in-pre ipv6-unicast 2001:db8:9::/48 id=9
		announce 192.0.2.1 65001 adj-out-post ipv4-unicast 10.10.0.0/16 id=10 [65001 4200000000] 192.0.2.1
		announce 192.0.2.1 65001 adj-out-post ipv4-unicast 10.11.0.0/16 id=11 [64500] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 198.51.100.0/24 [65001] 192.0.2.1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.17.0.0/16 [65001] 192.0.2.1`)
	if last := events[len(events)-1]; last.Received.String() != "2026-01-01T12:00:01.250000Z" || last.RouterTime != last.Received {
		t.Errorf("the times are %v and %v", last.Received, last.RouterTime)
	}
}

func TestOnlyLeavingEstablishedEndsRoutes(t *testing.T) {
	events, _ := decode(t, peerLife)
	expect(t, events, `
		router_up f1
		peer_up 192.0.2.1 65001
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.1.0.0/16 [65001] 192.0.2.1
		peer_down 192.0.2.1 65001 admin-shutdown
		peer_down 2001:db8::2 65002 unknown`)
	up, down := events[1].Body.(*event.PeerUp), events[3].Body.(*event.PeerDown)
	if events[1].PeerID.String() != "9.9.9.9" || *up.PeerHoldTime != 90 || up.LocalASN != 64500 || up.LocalIP.String() != "192.0.2.100" || down.ShutdownMessage != "maintenance" {
		t.Errorf("got %+v and %+v", up, down)
	}
}

func TestOldDumps(t *testing.T) {
	events, _ := decode(t, oldDumps)
	expect(t, events, `
		router_up f1
		announce 192.0.2.1 65001 adj-in-pre ipv4-unicast 10.1.0.0/16 [65001 4200000000] 192.0.2.1
		announce 2001:db8::2 65001 adj-in-pre ipv6-unicast 2001:db8:1::/48 [65001 4200000000] 2001:db8::2`)
}

func TestPeersAtOneAddressStayApart(t *testing.T) {
	route := func(peer int) []byte { return entry(peer, nil, path, via) }
	events, _ := decode(t, join(
		index(noon, "192.0.2.100", "", listed("1.1.1.1", "fe80::1", 65001), listed("2.2.2.2", "fe80::1", 65002),
			listed("3.3.3.3", "192.0.2.1", 65003), listed("4.4.4.4", "192.0.2.1", 65004)),
		rib(noon, 2, prefix("10.0.0.0/8"), route(0), route(1), route(2), route(3)),
		bgp4mp(noon, 4, "fe80::1", 65002, bgpwrite.Withdraw(bgpparse.IPv4Unicast, prefix("10.0.0.0/8"))),
		bgp4mp(noon, 5, "192.0.2.1", 65004, u16(6), u16(1))))
	keys := map[string][]uint32{}
	for _, e := range events[1:] {
		keys[e.PeerKey] = slices.Compact(append(keys[e.PeerKey], e.PeerASN))
	}
	for _, asns := range keys {
		if len(keys) != 4 || len(asns) != 1 {
			t.Fatalf("the AS numbers by peer key are %v", keys)
		}
	}
}

func TestWhichFilesShareASession(t *testing.T) {
	dump := func(at uint32, id, view string, subtype int) []byte {
		return join(index(at, id, view, listed("1.1.1.1", "192.0.2.1", 65001)), rib(at, subtype, []byte{0}, entry(0, nil, path, shortReach(ip("2001:db8::1")))))
	}
	updates := func(at uint32, peers ...string) (file []byte) {
		for _, peer := range peers {
			file = append(file, bgp4mp(at, 4, peer, 65001, announce(prefix("10.0.0.0/8"), 65001))...)
		}
		return file
	}
	const a, b = "192.0.2.100", "192.0.2.200"
	first := dump(noon, a, "", 2)
	for _, c := range []struct {
		name, want string
		files      [][]byte
	}{
		{"updates after a dump", a + ":3", [][]byte{first, updates(noon, "192.0.2.1"), updates(noon+900, "192.0.2.7")}},
		{"a new peer speaks first", a + ":3", [][]byte{first, updates(noon, "192.0.2.7", "192.0.2.1")}},
		{"in one file", a + ":2", [][]byte{join(first, updates(noon, "192.0.2.7"))}},
		{"updates from before", a + ":1 f2:1", [][]byte{first, updates(noon-900, "192.0.2.1")}},
		{"updates of another router", a + ":1 f2:1", [][]byte{first, updates(noon, "2001:db8::7")}},
		{"a dump of each family", "v4@" + a + ":2", [][]byte{dump(noon, a, "v4", 2), dump(noon+5, a, "v6", 4)}},
		{"another view", a + ":1 red@" + a + ":1", [][]byte{first, dump(noon, a, "red", 2)}},
		{"another router", a + ":1 " + b + ":1", [][]byte{first, dump(noon+7200, b, "", 2)}},
		{"a later dump", a + ":1:ended " + a + ":2", [][]byte{first, dump(noon+7200, a, "", 2), updates(noon+7200, "192.0.2.1")}},
		{"an earlier dump", a + ":1 " + a + ":1", [][]byte{first, dump(noon-7200, a, "", 2)}},
		{"an empty dump", a + ":0", [][]byte{index(noon, a, "")}},
	} {
		events, _ := decode(t, c.files...)
		var got []string
		for _, up := range events {
			if up.Body.Type() == event.TypeRouterUp {
				count := map[event.Type]int{}
				for _, e := range events {
					if e.Session == up.Session {
						count[e.Body.Type()]++
					}
				}
				got = append(got, fmt.Sprint(up.Router, ":", count[event.TypeRoute], strings.Repeat(":ended", count[event.TypeRouterDown])))
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: the sessions and their routes are %q, want %q", c.name, got, c.want)
		}
	}
}

func TestAFaultCostsOnlyItself(t *testing.T) {
	good := rib(noon, 2, prefix("10.0.0.0/8"), entry(0, nil, path, via))
	for _, c := range []struct {
		record     []byte
		says, kind string
	}{
		{rib(noon, 2, prefix("10.0.0.0/8"), entry(2, nil, path)), "peer 2, but the peer index lists only 2", "data_loss"},
		{rib(noon, 2, prefix("10.0.0.0/8"), entry(0, nil, path)[:12]), "too short", "data_loss"},
		{rib(noon, 6, []byte{0, 9, 99, 1}), "afi-9-safi-99", "data_loss"},
		{record(noon, 16, 4, u32(1), u32(2), u16(0), u16(7), make([]byte, 30)), "address family is 7", "data_loss"},
		{oldDump(1, "10.0.0.0", 33, "192.0.2.1"), "prefix length 33", "data_loss"},
		{rib(noon, 2, []byte{33, 1, 2, 3, 4, 5}, entry(0, nil, path, via)), "prefix length 33", "data_loss"},
		{bgp4mp(noon, 4, "192.0.2.1", 65001, announce(prefix("10.0.0.0/8"))[:30]), "BGP length", "peer_up decode_error"},
		{join(record(noon, 48, 0, u32(1)), record(noon, 48, 0)), "type 48, subtype 0 are not supported", ""},
	} {
		events, log := decode(t, join(twoPeers, good, c.record, good))
		var kinds []string
		for _, e := range events[2:] {
			kinds = append(kinds, string(e.Body.Type()))
		}
		if !slices.Equal(kinds, strings.Fields("route "+c.kind+" route")) || strings.Count(log, "WARN") != 1 || !strings.Contains(log, c.says) {
			t.Errorf("%s: got %v, and the log\n%s", c.says, kinds, log)
		}
		if place := fmt.Sprint("offset ", len(twoPeers)+len(good)); !strings.HasSuffix(c.kind, "decode_error") && !strings.Contains(log, place) {
			t.Errorf("no %q in\n%s", place, log)
		}
	}
}

func TestDamagedFiles(t *testing.T) {
	good := rib(noon, 2, prefix("10.0.0.0/8"), entry(0, nil, path, via))
	for _, c := range []struct {
		file          []byte
		routes        int
		logged, fails string
	}{
		{join(twoPeers, good, good[:5]), 1, "the file is truncated", ""},
		{join(twoPeers, good, good[:12]), 1, "the file is truncated", ""},
		{join(twoPeers, good, good[:len(good)-1]), 1, "the file is truncated", ""},
		{join(record(noon, 48, 0, u32(1)), twoPeers, good), 1, "not supported", ""},
		{join(twoPeers, good, bytes.Repeat([]byte{0xEE}, 99)), 1, "", "the file is damaged"},
		{join(good, good), 0, "before any peer index", "no BGP record"},
		{record(noon, 11, 0, make([]byte, 40)), 0, "not supported", "no BGP record"},
	} {
		routes := 0
		log, err := decodePaths(t, writeFiles(t, c.file), func(e *event.Event) {
			if e.Body.Type() == event.TypeRoute {
				routes++
			}
		})
		if routes != c.routes || !strings.Contains(log, c.logged) || (err == nil) != (c.fails == "") || !strings.Contains(fmt.Sprint(err), c.fails) {
			t.Errorf("%q %q: got %d routes, error %v, and the log\n%s", c.logged, c.fails, routes, err, log)
		}
	}
}

// checker is an Output that insists on whole, sound BMP messages.
type checker struct {
	t        *testing.T
	begun    bool
	messages int
}

func (c *checker) Begin(int, time.Time) error                { c.begun = true; return nil }
func (c *checker) End() error                                { c.begun = false; return nil }
func (c *checker) Skipped(_ int, _, _ int64, _ string) error { return nil }

func (c *checker) Messages(_ int, run []byte, count int, _ time.Time) error {
	for c.messages += count; len(run) > 0; count-- {
		h, err := bmp.ParseHeader(run)
		if err != nil || int(h.Length) > len(run) || !c.begun {
			c.t.Fatalf("%v in %x", err, run)
		}
		if h.Type == bmp.TypePeerUp {
			peer, body, _ := bmp.ParsePeerHeader(run[bmp.HeaderLen:h.Length])
			up, err := bmp.ParsePeerUp(peer, body)
			must(c.t, err)
			for _, open := range [][]byte{up.SentOpen, up.ReceivedOpen} {
				_, err := bgpparse.ParseOpen(open[19:])
				must(c.t, err)
			}
		}
		run = run[h.Length:]
	}
	if count != 0 {
		c.t.Fatalf("the count is off by %d", count)
	}
	return nil
}

func TestRecordsOfALivePipeAreNotHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer w.Close()
		out := &checker{t: t}
		go func() { _, _ = new(mrt.Converter).Convert(bufio.NewReader(r), "pipe", out) }()
		_, err := w.Write(bgp4mp(noon, 4, "192.0.2.1", 65001, announce(prefix("10.0.0.0/8"), 65001)))
		must(t, err)
		if synctest.Wait(); out.messages != 3 {
			t.Errorf("%d messages came while the pipe was open", out.messages)
		}
	})
}

func FuzzConvert(f *testing.F) {
	for _, file := range [][]byte{everyRIBSubtype, everyUpdateSubtype, peerLife, oldDumps} {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var c mrt.Converter
		out := &checker{t: t}
		for range 2 { // The second time, it may continue the session.
			in := bufio.NewReader(bytes.NewReader(file))
			mrt.Recognize(in)
			if offset, err := c.Convert(in, "fuzz", out); offset > int64(len(file)) || err == nil && offset != int64(len(file)) || errors.Is(err, io.EOF) {
				t.Fatalf("stopped at %d of %d: %v", offset, len(file), err)
			}
		}
	})
}
