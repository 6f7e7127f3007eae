package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	gobmp "github.com/osrg/gobgp/v4/pkg/packet/bmp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/tsvector"
)

var update = flag.Bool("update", false, "rewrite the built fixtures and all expected events")

func fixturePath(t testing.TB, name string) string {
	return filepath.Join(testenv.Root(t), "fixtures", name)
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func writeFile(t testing.TB, path string, data []byte) string {
	t.Helper()
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func compareLines(t *testing.T, got, want []byte) {
	t.Helper()
	a, b := strings.Split(string(got), "\n"), strings.Split(string(want), "\n")
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			t.Fatalf("line %d is\n%s\nwant\n%s", i+1, a[i], b[i])
		}
	}
}

var fixtureTime = time.Date(2026, 12, 1, 3, 0, 0, 0, time.UTC)

func millis(n int) time.Time { return fixtureTime.Add(time.Duration(n) * time.Millisecond) }

// comparableLines returns the events' JSON without what differs between two runs.
func comparableLines(events []event.Event) []byte {
	for _, e := range events {
		e.Collector, e.Session, e.Received = "fixture", "fixture", event.TimeOf(millis(2000))
	}
	return new(event.Encoder).AppendLines(nil, events)
}

func TestFixturesGiveTheirEvents(t *testing.T) {
	for name, built := range map[string][]byte{"bmpv4.bmp": version4Session(t), "bgp-ts.bmp": timestampedSession(t)} {
		if *update {
			writeFile(t, fixturePath(t, name), built)
		}
		if !bytes.Equal(readFile(t, fixturePath(t, name)), built) {
			t.Errorf("%s is not what this test builds; run it with -update", name)
		}
	}
	for _, name := range []string{"frr", "gobgp", "families", "bmpv4", "bgp-ts"} {
		t.Run(name, func(t *testing.T) {
			got, expected := comparableLines(decode(t, fixturePath(t, name+".bmp"))), fixturePath(t, name+".jsonl")
			if *update {
				writeFile(t, expected, got)
			}
			compareLines(t, got, readFile(t, expected))
		})
	}
}

// The expected events are our own output, so the tests below check them from outside.

func expectedEvents(t *testing.T, name string) []event.Event {
	return parseEvents(t, readFile(t, fixturePath(t, name+".jsonl")))
}

func TestRecordedFixturesAgreeWithGoBGPsParser(t *testing.T) {
	for _, name := range []string{"frr", "gobgp"} {
		var got, want []string
		for _, e := range expectedEvents(t, name) {
			if r, ok := e.Body.(*event.Route); ok && r.Action == event.Announce {
				got = append(got, fmt.Sprint(e.PeerASN, " +", r.Prefix, r.ASPath))
			} else if ok {
				got = append(got, fmt.Sprint(e.PeerASN, " -", r.Prefix))
			}
		}
		for _, data := range splitMessages(readFile(t, fixturePath(t, name+".bmp"))) {
			if bmp.Type(data[5]) != bmp.TypeRouteMonitoring {
				continue
			}
			m, err := gobmp.ParseBMPMessage(data)
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			want = append(want, routesByGoBGP(m.PeerHeader.PeerAS, m.Body.(*gobmp.BMPRouteMonitoring).BGPUpdate.Body.(*gobgp.BGPUpdate))...)
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s has\n%q\nand GoBGP reads\n%q", name, got, want)
		}
	}
}

func splitMessages(session []byte) (messages [][]byte) {
	for h, err := bmp.ParseHeader(session); err == nil; h, err = bmp.ParseHeader(session) {
		messages, session = append(messages, session[:h.Length]), session[h.Length:]
	}
	return messages
}

func routesByGoBGP(peer uint32, u *gobgp.BGPUpdate) (routes []string) {
	withdrawn, announced, path := u.WithdrawnRoutes, u.NLRI, []uint32{}
	for _, attribute := range u.PathAttributes {
		switch a := attribute.(type) {
		case *gobgp.PathAttributeMpUnreachNLRI:
			withdrawn = append(withdrawn, a.Value...)
		case *gobgp.PathAttributeMpReachNLRI:
			announced = append(announced, a.Value...)
		case *gobgp.PathAttributeAsPath:
			for _, segment := range a.Value {
				path = append(path, segment.GetAS()...)
			}
		}
	}
	for _, n := range withdrawn {
		routes = append(routes, fmt.Sprint(peer, " -", n.NLRI))
	}
	for _, n := range announced {
		routes = append(routes, fmt.Sprint(peer, " +", n.NLRI, path))
	}
	return routes
}

var (
	fixtureRouter, fixturePeerIP = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	fixturePeer                  = bmp.NewPeer(fixturePeerIP, 64501, fixturePeerIP).At(fixtureTime)
	fixturePeerUp                = bmp.PeerUp{
		LocalAddr: fixtureRouter, LocalPort: 179, PeerPort: 40000,
		SentOpen: bgpwrite.Open(64500, fixtureRouter), ReceivedOpen: bgpwrite.Open(64501, fixturePeerIP),
	}
)

func announcement(prefixes string, attributes ...[]byte) []byte {
	var nlri []byte
	for prefix := range strings.FieldsSeq(prefixes) {
		nlri = append(nlri, bgpwrite.Prefixes(netip.MustParsePrefix(prefix))...)
	}
	return bgpwrite.Announce(bgpparse.IPv4Unicast, fixturePeerIP, nlri, append(attributes, bgpwrite.Path(64501, 64510))...)
}

// version4Session sends the numbers 0 1 3 2 2 5 6 7, in numbering d21.
func version4Session(t *testing.T) []byte {
	tlvs := func(plain bool, seq uint64) *bmptlv.Builder {
		return (&bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D21}, Plain: plain}).Sequence(seq)
	}
	built := func(b *bmptlv.Builder) []byte {
		body, err := b.Bytes()
		if err != nil {
			t.Fatal(err)
		}
		return body
	}
	monitoring := func(flags bmp.Flags, b *bmptlv.Builder) []byte {
		peer := fixturePeer
		peer.Flags |= flags
		return bmp.AppendPeerMessage(nil, 4, bmp.TypeRouteMonitoring, peer, built(b))
	}
	up := fixturePeerUp
	up.TLVs = built(tlvs(true, 1))
	first := monitoring(0, tlvs(false, 2).Update(announcement("198.51.100.0/24 203.0.113.0/24")).
		Timestamp(0, bmptlv.Export, millis(9)).Timestamp(1, bmptlv.AdjRIBIn, millis(1)).Timestamp(2, bmptlv.AdjRIBIn, millis(2)).
		Marking(1, bmptlv.StatusBest, 0).Table("blue"))
	return slices.Concat(
		bmp.AppendMessage(nil, 4, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "edge1"), built(tlvs(true, 0))),
		up.Append(nil, 4, fixturePeer),
		monitoring(0, tlvs(false, 3).Update(bgpwrite.Withdraw(bgpparse.IPv4Unicast, bgpwrite.Prefixes(netip.MustParsePrefix("203.0.113.0/24"))))),
		first, first,
		monitoring(bmp.FlagExtended, tlvs(false, 5).Update(announcement("198.51.100.0/24")).Flags(0, bmp.FlagAdjRIBOut|bmp.FlagPostPolicy).
			Raw(bmptlv.TLV{TLV: bmp.TLV{Type: 1, IsEnterprise: true, Enterprise: 32473, Value: []byte{0xAB}}})),
		bmp.AppendPeerMessage(nil, 4, bmp.TypeStats, fixturePeer, built(tlvs(true, 6).Stats(bmp.Gauge(7, 0, 1)))),
		bmp.PeerDown{Reason: bmp.DownLocalNotification, Notification: bgpwrite.Shutdown("maintenance"), TLVs: built(tlvs(true, 7))}.Append(nil, 4, fixturePeer),
	)
}

func TestVersion4FixtureIsInOrder(t *testing.T) {
	var got []string
	for _, e := range expectedEvents(t, "bmpv4") {
		switch body := e.Body.(type) {
		case *event.Sequence:
			got = append(got, fmt.Sprint(body.Anomaly, " ", body.First))
		case *event.Route:
			got = append(got, fmt.Sprint(*e.Seq, " ", body.Action, " ", body.RIB, " ", body.Prefix, body.PathStatus, int64(max(0, e.Times.AdjRIBIn-e.RouterTime))))
		default:
			got = append(got, fmt.Sprint(*e.Seq, " ", body.Type()))
		}
	}
	want := []string{
		"0 router_up", "1 peer_up", "2 announce adj-in-pre 198.51.100.0/24 [best] 1000", "2 announce adj-in-pre 203.0.113.0/24 [] 2000",
		"3 withdraw adj-in-pre 203.0.113.0/24 [] 0", "duplicate 2", "gap 4", "5 announce adj-out-post 198.51.100.0/24 [] 0", "6 stats", "7 peer_down",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

// timestampedSession has one route in each format, which the second of three
// speakers held for 800 ms.
func timestampedSession(t *testing.T) []byte {
	session := fixturePeerUp.Append(bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "edge1")), 3, fixturePeer)
	for i, format := range []tsvector.Format{tsvector.Draft02, tsvector.Draft00} {
		v := tsvector.Vector{Format: format, OriginatorASN: 64510}
		for hop, times := range [][2]int{{0, 1}, {5, 805}, {807, 810}} {
			e := tsvector.Entry{ASN: 64510, RouterID: netip.AddrFrom4([4]byte{10, 0, 0, byte(hop + 1)}), Received: millis(times[0]), Synced: true, Stratum: 2}
			if format == tsvector.Draft02 {
				e.Sent = millis(times[1])
			}
			v.Entries = append(v.Entries, e)
		}
		value, err := v.AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		route := announcement(fmt.Sprintf("198.51.100.%d/32", i+1), bgpwrite.Attr(0xE0, 255, value))
		session = bmp.AppendPeerMessage(session, 3, bmp.TypeRouteMonitoring, fixturePeer, route)
	}
	return session
}

func TestTimestampFixtureHasItsFigures(t *testing.T) {
	var got []string
	for _, p := range bodies[*event.Propagation](expectedEvents(t, "bgp-ts")) {
		got = append(got, fmt.Sprint(p.Format, " ", *p.TotalUS, " ", *p.SlowestHop))
	}
	// With no send times, a speaker's hold shows in the way to the next.
	if want := []string{"02 810000 1", "00 807000 2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// The journals are as the first release left them when it was killed, and never change.
// Their events are those that the same run delivered as they came. The second is full of
// messages that are read differently today, and its events must stay as they were.
func TestJournalOfFormat1Opens(t *testing.T) {
	for _, name := range []string{"journal-v1", "journal-v1-odd"} {
		t.Run(name, func(t *testing.T) { replayFormat1(t, name) })
	}
}

func replayFormat1(t *testing.T, name string) {
	c := newCollector(t)
	if err := os.CopyFS(c.DataDir, os.DirFS(fixturePath(t, name))); err != nil {
		t.Fatal(err)
	}
	events := c.rescue()
	last := len(events) - 1
	if down := bodies[*event.RouterDown](events[last:]); len(down) != 1 || down[0].Reason != "collector-crashed" {
		t.Errorf("the last event is %+v", events[last].Body)
	}
	// That release wrote no key, and the one that is derived from its fields stands in.
	for _, e := range events {
		if e.Peer != nil {
			key := e.PeerKey
			if e.PeerKey = ""; key != e.Key() {
				t.Errorf("msg %d has the key %q, want %q", e.Msg, key, e.Key())
			}
		}
	}
	// One family has gained a name since.
	want := bytes.ReplaceAll(readFile(t, fixturePath(t, name+".jsonl")), []byte("afi-1-safi-134"), []byte("ipv4-vpn-flowspec"))
	compareLines(t, new(event.Encoder).AppendLines(nil, events[:last]), want)
}
