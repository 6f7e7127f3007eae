package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/network/decide"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/testenv"
)

// speakBGP opens a session to a router as one of its passive peers.
func speakBGP(t *testing.T, r testenv.Router, as testenv.Peer, id byte) (conn net.Conn) {
	t.Helper()
	const keepalive = 4
	capabilities := []bgpparse.Capability{bgpwrite.Multiprotocol(bgpparse.IPv4Unicast), bgpwrite.FourOctetAS(as.ASN)}
	if as.AddPath {
		capabilities = append(capabilities, bgpwrite.AddPath(bgpparse.IPv4Unicast, 2))
	}
	open := bgpwrite.Open(as.ASN, netip.AddrFrom4([4]byte{10, 0, 0, id}), capabilities...)
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(as.Addr())}}
	testenv.Eventually(t, time.Minute, "a BGP session", func() bool {
		var err error
		if conn, err = dialer.Dial("tcp", r.Endpoint()); err != nil {
			return false
		}
		_, _ = conn.Write(open)
		_ = conn.SetReadDeadline(time.Now().Add(10 * time.Second))
		for header := make([]byte, 19); err == nil; {
			if _, err = io.ReadFull(conn, header); err == nil && header[18] == keepalive {
				_, _ = conn.Write(header)
				return conn.SetReadDeadline(time.Time{}) == nil
			} else if err == nil {
				_, err = io.CopyN(io.Discard, conn, int64(header[16])<<8+int64(header[17])-19)
			}
		}
		_ = conn.Close()
		return false
	})
	t.Cleanup(func() { _ = conn.Close() })
	go func() { // Whatever the router says, a KEEPALIVE is a fit answer.
		for buffer, err := make([]byte, 1<<16), error(nil); err == nil; _, err = conn.Read(buffer) {
			_, _ = conn.Write(bgpwrite.Message(bgpparse.MessageType(keepalive)))
		}
	}()
	return conn
}

const (
	memberASN, otherMemberASN, confederationASN = 65001, 65002, 64500
	contestedPrefixes                           = 250
)

// contenders are two peers of one AS, one of another, two internal ones, another member of
// the confederation, and one that sends several paths.
var contenders = []testenv.Peer{
	{ASN: 64601, Host: 21}, {ASN: 64601, Host: 22}, {ASN: 64602, Host: 23}, {ASN: memberASN, Host: 24}, {ASN: memberASN, Host: 25},
	{ASN: otherMemberASN, Host: 26}, {ASN: 64603, Host: 27, AddPath: true},
}

// randomAttributes differ little, so that routes meet at every step.
func randomAttributes(random *rand.Rand, from testenv.Peer) []byte {
	segment := func(kind byte, asns ...uint32) []byte {
		return append([]byte{kind, byte(len(asns))}, bgpwrite.Words(asns...)...)
	}
	const set, sequence, confederation = 1, 2, 3
	var path, inside []byte
	neighbour := from.ASN
	if from.ASN == memberASN || from.ASN == otherMemberASN {
		neighbour, inside = 64601+random.Uint32N(2), bgpwrite.LocalPref([]uint32{100, 100, 100, 100, 100, 90, 110}[random.IntN(7)])
	}
	if from.ASN == otherMemberASN {
		path = segment(confederation, []uint32{otherMemberASN, 65003}[:1+random.IntN(2)]...)
	}
	switch random.IntN(6) {
	case 0:
		path = append(path, segment(sequence, neighbour, 64700, 64701)...)
	case 1:
		path = slices.Concat(path, segment(sequence, neighbour), segment(set, 64701, 64702, 64703))
	default:
		path = append(path, segment(sequence, neighbour, 64701)...)
	}
	attributes := slices.Concat(bgpwrite.Attr(0x40, bgpparse.AttrOrigin, []byte{[]byte{0, 0, 0, 0, 0, 0, 1, 2}[random.IntN(8)]}), bgpwrite.Attr(0x40, bgpparse.AttrASPath, path))
	if med := random.Uint32N(3); med > 0 {
		attributes = append(attributes, bgpwrite.MED(10*med)...)
	}
	return append(attributes, inside...)
}

// contest has the contenders announce seeded routes to a router. Each path has a next hop
// of its own. It returns the collector's choices, once that has every path.
func contest(t *testing.T, c *collector, r testenv.Router, agrees func([]lookingglass.Choice) bool) []lookingglass.Choice {
	seed := seeds.List(t, 1)[0]
	random, paths := rand.New(rand.NewPCG(seed, 32)), 0
	for i, peer := range contenders {
		conn := speakBGP(t, r, peer, byte(100+i*3%len(contenders))) // The IDs are in another order than the addresses.
		for n := range contestedPrefixes {
			sent := 0
			for id := range byte(2) {
				if random.IntN(10) >= 3 || id > 0 && !peer.AddPath {
					continue
				}
				nlri := bgpwrite.Prefixes(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 32, byte(n)}), 24))
				if sent = 1; peer.AddPath {
					nlri = bgpwrite.WithPathID(uint32(id+1), nlri)
				}
				_, _ = conn.Write(bgpwrite.Announce(bgpparse.IPv4Unicast, netip.AddrFrom4([4]byte{192, 0, 2, peer.Host + 100*id}), nlri, randomAttributes(random, peer)))
			}
			paths += sent // After policy, both routers report one path of a peer.
		}
		_, _ = conn.Write(bgpwrite.Update(nil, nil, nil))
	}
	var why lookingglass.Why
	got := 0
	defer func() { t.Logf("seed %d: %d of %d paths", seed, got, paths) }()
	testenv.Eventually(t, time.Minute, "every path", func() bool {
		why, got = answerOf[lookingglass.Why](c, "why?prefix=10.32.0.0/16&match=more-specific"), 0
		for _, choice := range why.Routers {
			for _, candidate := range append(choice.Candidates, *orZero(choice.Best)) {
				if candidate.Envelope != nil && candidate.Body.(*event.Route).RIB == event.AdjInPost {
					got++
				}
			}
		}
		return got == paths && agrees(why.Routers)
	})
	return why.Routers
}

func orZero[T any](p *T) *T {
	if p == nil {
		return new(T)
	}
	return p
}

// answerOf returns an answer of the API.
func answerOf[T any](c *collector, path string) (answer T) {
	c.t.Helper()
	response, err := http.Get("http://" + c.HTTP + "/api/v1/" + path) // The collector bounds the time.
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusOK || json.Unmarshal(body, &answer) != nil {
		c.t.Fatalf("%s: %s %.500s", path, response.Status, body)
	}
	return answer
}

func nextHopOf(c *lookingglass.Candidate) string { return c.Body.(*event.Route).NextHop.String() }

// FRR reports no Loc-RIB, so the winner is our reckoning, and FRR's own table is the judge.
func TestWhyAgreesWithFRR(t *testing.T) {
	t.Parallel()
	c := startCollector(t, "--live-rib", "64MiB")
	r := testenv.Router{Name: "frr", ASN: memberASN, Host: 20, Port: testenv.FreePort(t), BMP: c.BMP, Peers: contenders}
	frr := testenv.StartFRR(t, r)
	frr.Configure(fmt.Sprint("bgp confederation identifier ", confederationASN), fmt.Sprint("bgp confederation peers ", otherMemberASN),
		"bgp deterministic-med", "bgp bestpath compare-routerid")
	c.awaitEvents(event.TypeRouterUp, 1)
	choices := contest(t, c, r, func([]lookingglass.Choice) bool { return true })

	type frrPath struct {
		Bestpath        bool
		SelectionReason string
		Nexthops        []struct{ IP string }
	}
	var table struct{ Routes map[string][]frrPath }
	if err := json.Unmarshal([]byte(frr.Run("show bgp ipv4 unicast json")), &table); err != nil {
		t.Fatal(err)
	}
	steps := map[string]decide.Step{
		"First path received": decide.OnlyPath, "Local Pref": decide.LocalPref, "AS Path": decide.ASPath, "Origin": decide.Origin, "MED": decide.MED,
		"Peer Type": decide.External, "Router ID": decide.RouterID,
	}
	tally := map[string]int{}
	for _, choice := range choices {
		paths := table.Routes[choice.Prefix.String()]
		best := paths[slices.IndexFunc(paths, func(p frrPath) bool { return p.Bestpath })]
		same, step := nextHopOf(choice.Best) == best.Nexthops[0].IP, steps[best.SelectionReason]
		switch {
		case len(paths) > 1+len(choice.Candidates): // FRR leaves out path IDs, so a peer's second path replaces its first.
			tally["with an unreported path"]++
			same = slices.Contains(choice.CouldBe, "unreported-path")
		case best.SelectionReason == "Confed Peer Type": // The RFCs have no such step.
			tally[best.SelectionReason]++
			same = slices.Contains(choice.CouldBe, "confederation")
		case len(paths) <= 2:
			tally[best.SelectionReason]++
			same = same && step == choice.Step
		default: // FRR prints the reason of its last comparison, which need not be that with the closest rival.
			tally["among three or more"]++
		}
		if !same {
			t.Errorf("FRR has %+v, and we say\n%s", best, c.ask("why", choice.Prefix.String()).stdout)
		}
	}
	if t.Log(tally); len(tally) < len(steps) {
		t.Error("too few steps were reached")
	}
}

// GoBGP names its winners in its Loc-RIB, and the steps must explain them.
func TestWhyAgreesWithGoBGP(t *testing.T) {
	t.Parallel()
	c := startCollector(t, "--live-rib", "64MiB")
	r := testenv.Router{Name: "gobgp", ASN: memberASN, Host: 20, Port: testenv.FreePort(t), BMP: c.BMP, Peers: contenders, Extra: fmt.Sprintf(`
[global.confederation.config]
enabled = true
identifier = %d
member-as-list = [%d]
[global.route-selection-options.config]
external-compare-router-id = true
`, confederationASN, otherMemberASN)}
	gobgp := testenv.StartGoBGP(t, r)
	c.awaitEvents(event.TypeRouterUp, 1)
	choices := contest(t, c, r, func(choices []lookingglass.Choice) bool {
		var table map[string][]struct {
			Best  bool
			Attrs []struct{ Nexthop string }
		}
		if err := json.Unmarshal([]byte(gobgp.Run("global", "rib", "-j")), &table); err != nil {
			t.Fatal(err)
		}
		return !slices.ContainsFunc(choices, func(choice lookingglass.Choice) bool {
			best := table[choice.Prefix.String()][0]
			return !best.Best || choice.Best == nil || !slices.Contains(best.Attrs, struct{ Nexthop string }{nextHopOf(choice.Best)})
		})
	})
	tally := map[decide.Step]int{}
	for _, choice := range choices {
		// GoBGP compares in pairs, so MEDs make its choice depend on the order. It also ignores path IDs.
		excused := slices.Contains(choice.CouldBe, "arrival-order") || len(choice.Candidates) > 0 && choice.Candidates[0].PeerIP == choice.Best.PeerIP
		if tally[choice.Step]++; choice.DecidedBy != lookingglass.ByLocRIB || choice.Step == decide.Unexplained && !excused {
			t.Error(c.ask("why", choice.Prefix.String()).stdout)
		}
	}
	if t.Log(tally); len(tally) < 7 || tally[decide.Unexplained] > contestedPrefixes/20 {
		t.Error("too few steps were reached, or too few choices explained")
	}
}
