package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/tsvector"
)

const patience = time.Minute

// GoBGP keeps its options in global variables, so each beacon needs a process.
// With this variable set, the test binary is the command.
const asCommand = "BMPTEST_AS_BGPBEACON"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	m.Run()
}

// startBeacon runs the command as the peer 127.0.0.host of r.
func startBeacon(t *testing.T, r testenv.Router, host int, flags string) *testenv.Process {
	args := fmt.Sprintf("--peer %s --local-address 127.0.0.%d --router-id 10.0.0.%[2]d --interval 1h %s", r.Endpoint(), host, flags)
	cmd := exec.Command(os.Args[0], strings.Fields(args)...)
	cmd.Env = append(os.Environ(), asCommand+"=1")
	return testenv.Start(t, cmd)
}

// attribute is a path attribute as the gobgp command prints it.
type attribute struct {
	Type, Flags int
	Value       json.RawMessage
	NextHop     string
	Communities []uint32
}

func awaitRoute(t *testing.T, g *testenv.GoBGP, family, prefix string) map[int]attribute {
	t.Helper()
	var rib map[string][]struct{ Attrs []attribute }
	testenv.Eventually(t, patience, prefix, func() bool {
		if err := json.Unmarshal([]byte(g.Run("-j", "global", "rib", "-a", family)), &rib); err != nil {
			t.Fatal(err)
		}
		return len(rib[prefix]) > 0
	})
	attrs := map[int]attribute{}
	for _, a := range rib[prefix][0].Attrs {
		attrs[a.Type] = a
	}
	return attrs
}

func vectorOf(t *testing.T, a attribute) tsvector.Vector {
	t.Helper()
	var value []byte
	if err := json.Unmarshal(a.Value, &value); err != nil {
		t.Fatalf("attribute %+v: %v", a, err)
	}
	v, err := tsvector.Parse(value)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestAnnouncesToLiveGoBGPAndWithdrawsOnExit(t *testing.T) {
	t.Parallel()
	r := testenv.Router{ASN: 64500, Host: 12, Port: testenv.FreePort(t), Peers: []testenv.Peer{{ASN: 64500, Host: 11}}}
	g := testenv.StartGoBGP(t, r)
	start := time.Now()
	beacon := startBeacon(t, r, 11, "--asn 64500 --next-hop 192.0.2.11,2001:db8::11 --community 64500:7 198.51.100.0/24 2001:db8:beac::/48")

	v4, v6 := awaitRoute(t, g, "ipv4", "198.51.100.0/24"), awaitRoute(t, g, "ipv6", "2001:db8:beac::/48")
	if v4[3].NextHop != "192.0.2.11" || v6[14].NextHop != "2001:db8::11" {
		t.Errorf("next hops are %q and %q", v4[3].NextHop, v6[14].NextHop)
	}
	synced, _ := clockSynced()
	for _, attrs := range []map[int]attribute{v4, v6} {
		if got := attrs[8].Communities; !slices.Equal(got, []uint32{0xffffff01, 64500<<16 | 7}) {
			t.Errorf("communities are %x", got)
		}
		if attrs[255].Flags&0xc0 != 0xc0 {
			t.Errorf("attribute flags %#x are not optional and transitive", attrs[255].Flags)
		}
		v := vectorOf(t, attrs[255])
		if e := v.Entries[0]; v.Format != tsvector.Draft02 || len(v.Entries) != 1 || e.ASN != 64500 ||
			e.RouterID.String() != "10.0.0.11" || e.Synced != synced || e.Received.Before(start) || e.Received.After(time.Now()) {
			t.Errorf("vector is %+v", v)
		}
	}

	// The end of the session would clear the routes too, so look for UPDATEs.
	g.Run("log-level", "debug")
	if status := beacon.Stop(); status != 0 {
		t.Errorf("exit status %d", status)
	}
	testenv.Eventually(t, patience, "the Cease", func() bool { return strings.Contains(g.Log(), "Peer Down") })
	if n := strings.Count(g.Log(), "received update"); n < 2 {
		t.Errorf("GoBGP got %d UPDATEs on exit, want a withdrawal for each family", n)
	}
}

func TestOnlyAllowExportLeavesLiveFRRsAS(t *testing.T) {
	t.Parallel()
	outside := testenv.Router{ASN: 64501, Host: 13, Port: testenv.FreePort(t)}
	edge := testenv.Router{Name: "edge", ASN: 64500, Host: 12, Port: testenv.FreePort(t),
		Peers: []testenv.Peer{{ASN: 4200000000, Host: 10}, {ASN: 64500, Host: 11}, outside.Active()}}
	outside.Peers = []testenv.Peer{edge.Passive()}
	g, frr := testenv.StartGoBGP(t, outside), testenv.StartFRR(t, edge)

	startBeacon(t, edge, 11, "--asn 64500 198.51.100.0/24")
	startBeacon(t, edge, 10, "--asn 4200000000 --peer-asn 64500 --allow-export --format 00 --bgp-ts-code 240 203.0.113.0/24")
	if v := vectorOf(t, awaitRoute(t, g, "ipv4", "203.0.113.0/24")[240]); v.Format != tsvector.Draft00 || v.Entries[0].ASN != 4200000000 {
		t.Errorf("vector is %+v", v)
	}
	testenv.Eventually(t, patience, "FRR to choose the route and hold it back", func() bool {
		return strings.Contains(frr.Run("show bgp ipv4 unicast 198.51.100.0/24"), "not advertised to EBGP peer")
	})
	if rib := g.Run("global", "rib"); strings.Contains(rib, "198.51.100.0") {
		t.Errorf("the NO_EXPORT beacon left the AS:\n%s", rib)
	}
}

func TestAcceptsNoRoutes(t *testing.T) {
	t.Parallel()
	r := testenv.Router{ASN: 64500, Host: 12, Port: testenv.FreePort(t), Peers: []testenv.Peer{{ASN: 64500, Host: 11}}}
	testenv.StartGoBGP(t, r).Run("global", "rib", "add", "203.0.113.0/24", "nexthop", "192.0.2.12")
	s, err := resolve(t, validFlags+"--local-address 127.0.0.11 198.51.100.0/24 --peer "+r.Endpoint())
	if err != nil {
		t.Fatal(err)
	}
	b, err := openSession(s, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer b.close()
	count := func(table api.TableType, peer string) (n int) {
		err := b.server.ListPath(apiutil.ListPathRequest{TableType: table, Name: peer, Family: bgp.RF_IPv4_UC},
			func(bgp.NLRI, []*apiutil.Path) { n++ })
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	testenv.Eventually(t, patience, "the router's route", func() bool { return count(api.TableType_TABLE_TYPE_ADJ_IN, r.Addr()) == 1 })
	if n := count(api.TableType_TABLE_TYPE_GLOBAL, ""); n != 0 {
		t.Errorf("the beacon accepted %d routes", n)
	}
}
