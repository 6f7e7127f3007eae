package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

// dumpLines returns what bgpdump reads in an MRT file.
func dumpLines(t *testing.T, path string) []string {
	t.Helper()
	out, err := exec.Command(testenv.Program(t, "bgpdump"), "-v", "-m", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

func TestRoutesWritesOneTableAsMRT(t *testing.T) {
	c := startCollector(t, "--live-rib", "64MiB")
	vrf := lab
	vrf.v4.Type, vrf.v4.Distinguisher = bmp.PeerRD, 64500<<32|7
	c.connect(lab.table("edge 1"), vrf.announce("10.7.0.0/16", 0))
	testenv.Eventually(t, time.Minute, "the routes", func() bool {
		_, body := c.get("/api/v1/routes?prefix=10.7.0.0/16")
		return strings.Contains(body, `"announce"`)
	})
	routes := func(args ...string) result {
		return bmpcollector(t, nil, append([]string{"routes", "--url", "http://" + c.HTTP, "--format", "mrt"}, args...)...)
	}
	if r := routes(); r.status != 2 || !strings.Contains(r.stderr, "needs --all") {
		t.Errorf("without --all: %+v", r)
	}
	r := routes("--all")
	for _, flags := range []string{"--rib adj-in-post\n", "--rib adj-in-pre --rd 0:0\n", "--rib adj-in-pre --rd 64500:7\n"} {
		if r.status != 2 || r.stdout != "" || !strings.Contains(r.stderr, "--router 'edge 1' "+flags) {
			t.Fatalf("with three tables: %+v", r)
		}
	}
	r = routes("--all", "--router", "edge 1", "--rib", "adj-in-pre", "--rd", "0:0")
	path := writeFile(t, filepath.Join(t.TempDir(), "table.mrt"), []byte(r.stdout))
	var got []string
	for _, line := range dumpLines(t, path) {
		got = append(got, strings.SplitN(line, "|", 3)[2])
	}
	if want := []string{
		"B|192.0.2.1|65001|10.1.0.0/16|65001 64496|IGP|192.0.2.1|0|7|65001:9|NAG||",
		"B|192.0.2.1|65001|10.2.0.0/16|65001 64496|IGP|192.0.2.1|0|7|65001:9|NAG||",
		"B|2001:db8::2|4200000002|2001:db8:5::/48|5|4200000002|IGP|2001:db8::2|0|0||NAG||",
	}; r.status != 0 || !slices.Equal(got, want) {
		t.Errorf("bgpdump reads %q; %s", got, r.stderr)
	}

	// The dump plays back as a router of its own.
	other := startCollector(t)
	if r := bmpcollector(t, nil, "replay", "--to", other.BMP, path); r.status != 0 {
		t.Fatalf("replay: %+v", r)
	}
	if events := other.awaitEvents(event.TypeRouterDown, 1); len(bodies[*event.Route](events)) != 3 || events[0].Router != "edge 1@127.0.0.1" {
		t.Errorf("replay gave %d events of %q", len(events), events[0].Router)
	}
}

func TestDecodeReadsTheMRTThatFRRWrites(t *testing.T) {
	inner := testenv.Router{Name: "frr", ASN: 64500, Host: 12, Port: testenv.FreePort(t)}
	outer := testenv.Router{Name: "gobgp", ASN: 4200000001, Host: 13, Port: testenv.FreePort(t), Peers: []testenv.Peer{inner.Passive()}}
	inner.Peers = []testenv.Peer{outer.Active()}
	gobgp, frr := testenv.StartGoBGP(t, outer), testenv.StartFRR(t, inner)
	await := func(command, text string, present bool) {
		testenv.Eventually(t, time.Minute, command+": "+text, func() bool { return strings.Contains(frr.Run(command), text) == present })
	}
	gobgp.Run("global", "rib", "add", "203.0.113.0/24", "nexthop", "192.0.2.13")
	gobgp.Run("global", "rib", "-a", "ipv6", "add", "2001:db8:13::/48", "nexthop", "2001:db8::13")
	await("show bgp ipv4 unicast", "203.0.113.0", true)
	await("show bgp ipv6 unicast", "2001:db8:13::", true)

	dump, updates := filepath.Join(t.TempDir(), "rib"), filepath.Join(t.TempDir(), "updates")
	frr.Run("configure terminal", "dump bgp routes-mrt "+dump, "dump bgp all-et "+updates)
	testenv.Eventually(t, time.Minute, "the dump", func() bool { info, err := os.Stat(dump); return err == nil && info.Size() > 0 })
	gobgp.Run("global", "rib", "del", "203.0.113.0/24")
	await("show bgp ipv4 unicast", "203.0.113.0", false)
	gobgp.Run("neighbor", inner.Addr(), "disable")
	await("show bgp neighbors", "BGP state = Established", false)
	frr.Run("configure terminal", "no dump bgp all-et")

	var got []string
	for _, e := range decode(t, dump, updates) {
		if e.Router != "VRF default@10.0.0.12" {
			t.Errorf("an event is from %q", e.Router)
		}
		line := string(e.Body.Type())
		switch body := e.Body.(type) {
		case *event.EndOfRIB:
			continue
		case *event.Route:
			if line += fmt.Sprint(" ", e.PeerIP, " ", e.PeerID, " ", body.Action, " ", body.Prefix); body.Attributes != nil {
				line += fmt.Sprint(" ", body.NextHop, " ", body.ASPath)
			}
		}
		got = append(got, strings.Join(append([]string{line}, e.Quirks...), " "))
	}
	expectRows(t, "the events", got, "router_up", "peer_up",
		"route 127.0.0.13 10.0.0.13 announce 203.0.113.0/24 192.0.2.13 [4200000001]",
		"route 127.0.0.13 10.0.0.13 announce 2001:db8:13::/48 2001:db8::13 [4200000001]",
		"peer_up", // The updates give the local AS.
		"route 127.0.0.13 10.0.0.13 withdraw 203.0.113.0/24",
		"peer_down")
}

func TestAnArchiveReachesKafkaWhole(t *testing.T) {
	archive, broker := filepath.Join(testenv.Captures(t), "mrt", "ris-updates-2016.mrt.gz"), testenv.SharedKafka(t)
	topic := broker.Topic(t)
	decode(t, "--kafka", broker.Addr, "--kafka-topic", topic, archive)
	routes := 0
	for _, record := range broker.Read(t, topic) {
		if text := string(record.Value); strings.HasPrefix(text, `{"type":"route"`) && strings.Contains(text, `"received":"2016-`) {
			routes++
		}
	}
	if want := 32710 + 6546 + 1616 + 340; routes != want { // As published with the file.
		t.Errorf("Kafka has %d routes of 2016, want %d", routes, want)
	}
}

func TestAnArchiveInClickHouseAnswersForItsOwnTime(t *testing.T) {
	archive := filepath.Join(testenv.Captures(t), "mrt", "ris-updates-2016.mrt.gz")
	// bgpdump's lines, applied up to a moment in the middle of the file, give the table.
	lines := dumpLines(t, archive)
	moment := strings.Split(lines[len(lines)/2], "|")[1]
	peers := map[string]map[string]string{}
	for _, line := range lines {
		f := strings.Split(line, "|")
		if f[1] > moment {
			break
		}
		if peers[f[3]] == nil || f[2] == "STATE" {
			peers[f[3]] = map[string]string{}
		}
		if delete(peers[f[3]], f[5]); f[2] == "A" {
			peers[f[3]][f[5]] = strings.Join(append([]string{"TABLE_DUMP2", moment, "B"}, f[3:]...), "|")
		}
	}
	var want []string
	for _, routes := range peers {
		for _, line := range routes {
			want = append(want, line)
		}
	}

	clickhouse := testenv.SharedClickHouse(t)
	dsn := clickhouse.DSN(clickhouse.Database(t))
	decode(t, "--clickhouse", dsn, archive)
	c := startCollector(t, "--clickhouse", dsn)
	seconds, _ := time.ParseDuration(moment + "s")
	at := time.Unix(0, 0).Add(seconds).UTC().Format(time.RFC3339)
	r := bmpcollector(t, nil, "routes", "--url", "http://"+c.HTTP, "--all", "--format", "mrt", "--at", at)
	got := dumpLines(t, writeFile(t, filepath.Join(t.TempDir(), "table.mrt"), []byte(r.stdout)))
	slices.Sort(got)
	if slices.Sort(want); r.status != 0 || len(want) < 1000 || !slices.Equal(got, want) {
		t.Errorf("at %s the dump has %d routes, which differ from the %d of bgpdump; %s", at, len(got), len(want), r.stderr)
	}
}
