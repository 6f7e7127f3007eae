package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/testenv"
)

// exportOfROAs takes each ROA as "PREFIX MAXLENGTH AS".
func exportOfROAs(roas ...string) string {
	for i, roa := range roas {
		f := strings.Fields(roa)
		roas[i] = fmt.Sprintf(`{"prefix": %q, "maxLength": %s, "asn": "AS%s"}`, f[0], f[1], f[2])
	}
	return `{"roas": [` + strings.Join(roas, ",") + `]}`
}

func newFile(t *testing.T, text string) string {
	return testenv.ReplaceFile(t, filepath.Join(t.TempDir(), "file"), text)
}

// neighbourOf64500 is a peer of the router that these tests play.
type neighbourOf64500 uint32

func (n neighbourOf64500) header() bmp.PeerHeader {
	addr := netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})
	return bmp.NewPeer(addr, uint32(n), addr)
}

func (n neighbourOf64500) up() []byte {
	h := n.header()
	return bmp.PeerUp{SentOpen: bgpwrite.Open(64500, netip.MustParseAddr("10.0.0.1")), ReceivedOpen: bgpwrite.Open(h.ASN, h.Addr())}.Append(nil, 3, h)
}

func (n neighbourOf64500) route(flags bmp.Flags, prefix string, path ...uint32) []byte {
	h, p := n.header(), netip.MustParsePrefix(prefix)
	family, hop := bgpparse.IPv4Unicast, h.Addr()
	if h.Flags |= flags; p.Addr().Is6() {
		family, hop = bgpparse.IPv6Unicast, netip.MustParseAddr("2001:db8::1")
	}
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, h, bgpwrite.Announce(family, hop, bgpwrite.Prefixes(p), bgpwrite.Path(path...)))
}

const ibgpPeer, transitPeer neighbourOf64500 = 64500, 64501

var edgeHello = bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "edge"))

// verdictsOf lists the routes and alerts among events.
func verdictsOf(events []event.Event) (list []string) {
	for _, e := range events {
		switch body := e.Body.(type) {
		case *event.Route:
			list = append(list, strings.TrimSpace(fmt.Sprint(body.Prefix, " ", body.RPKI, " ", body.RPKIReason)))
		case *event.Alert:
			list = append(list, fmt.Sprint(body.Prefix, " alert ", body.Kind))
		}
	}
	return list
}

func (c *collector) awaitValue(want float64, name string, labels ...string) {
	c.t.Helper()
	testenv.Eventually(c.t, time.Minute, fmt.Sprint(name, labels, " to be ", want), func() bool { return c.metric(name, labels...) == want })
}

// judgedRoutes asks the looking glass, and gives each route with the ROAs behind its verdict.
func (c *collector) judgedRoutes(query string) (list []string) {
	c.t.Helper()
	status, text := c.get("/api/v1/routes?" + query)
	var reply struct {
		Routes []event.Event
		ROAs   map[netip.Prefix][]struct {
			Prefix    string
			MaxLength int `json:"max_length"`
			ASN       uint32
		}
	}
	if err := json.Unmarshal([]byte(text), &reply); err != nil || status != http.StatusOK {
		c.t.Fatalf("%s: status %d: %s", query, status, text)
	}
	for i, verdict := range verdictsOf(reply.Routes) {
		list = append(list, fmt.Sprint(verdict, " ", reply.ROAs[reply.Routes[i].Body.(*event.Route).Prefix]))
	}
	return list
}

func TestVerdictsFollowAValidatorAndAlertsFollowTheSettings(t *testing.T) {
	t.Parallel()
	cache, roas, settings := testenv.FreeAddr(t), newFile(t, exportOfROAs("203.0.113.0/24 24 64500", "10.0.0.0/8 8 1")), newFile(t, "")
	c := startCollector(t, "--rpki", cache, "--config", settings, "--live-rib", "64MiB")
	router := c.connect(edgeHello, ibgpPeer.up(), transitPeer.up(), ibgpPeer.route(0, "203.0.113.0/24"))
	send := func(message []byte, routes int) {
		if _, err := router.Write(message); err != nil {
			t.Fatal(err)
		}
		c.awaitEvents(event.TypeRoute, routes)
	}
	c.awaitEvents(event.TypeRoute, 1)
	c.awaitValue(0, "bmpcollector_rpki_source_up")
	if _, text := c.get("/api/v1/security"); !strings.Contains(text, `"ready":false`) || !strings.Contains(text, `"state":"down"`) || !strings.Contains(text, "refused") {
		t.Errorf("with the validator down: %s", text)
	}
	if status, text := c.get("/api/v1/routes?rpki=not-found"); status != http.StatusNotFound || !strings.Contains(text, "--rpki") {
		t.Errorf("a filter without data: status %d: %s", status, text)
	}

	testenv.StartStayRTR(t, roas, cache, 1)
	c.awaitValue(2, "bmpcollector_rpki_roas")
	send(transitPeer.route(0, "203.0.113.0/25", 64501, 666), 2)
	testenv.ReplaceFile(t, settings, "watch: [{prefix: 203.0.113.0/24, origins: [64500]}]")
	c.Signal(syscall.SIGHUP)
	testenv.Eventually(t, time.Minute, "the reload", func() bool { return strings.Contains(c.Log(), "settings reloaded") })
	send(transitPeer.route(0, "203.0.113.128/25", 64501, 64500), 3)
	expectRows(t, "events", verdictsOf(c.awaitEvents(event.TypeAlert, 1)),
		"203.0.113.0/24", "203.0.113.0/25 invalid origin", "203.0.113.128/25 invalid length", "203.0.113.128/25 alert more-specific")
	c.awaitValue(1, "bmpcollector_alerts_total", `kind="more-specific"`, `prefix="203.0.113.0/24"`)
	if _, text := c.get("/api/v1/security"); !strings.Contains(text, `"alerts":[{"type":"alert"`) || !strings.Contains(text, `"invalid":2`) {
		t.Errorf("after the alert: %s", text)
	}

	testenv.Eventually(t, time.Minute, "the live RIB", func() bool { return len(c.judgedRoutes("")) == 3 })
	expectRows(t, "valid", c.judgedRoutes("rpki=valid"), "203.0.113.0/24 valid [{203.0.113.0/24 24 64500}]")
	testenv.ReplaceFile(t, roas, exportOfROAs("203.0.113.0/24 25 666"))
	c.awaitValue(1, "bmpcollector_rpki_roas")
	expectRows(t, "valid after the change", c.judgedRoutes("rpki=valid&limit=1"), "203.0.113.0/25 valid [{203.0.113.0/24 25 666}]")
	if status, text := c.get("/api/v1/routes?rpki=notfound"); status != http.StatusBadRequest || !strings.Contains(text, "did you mean") {
		t.Errorf("a misspelt filter: status %d: %s", status, text)
	}
	r := bmpcollector(t, nil, "routes", "--url", "http://"+c.HTTP, "--rpki", "invalid")
	if strings.Count(r.stdout, "rpki-invalid") != 2 || strings.Contains(r.stdout, "203.0.113.0/25") {
		t.Errorf("the terminal shows\n%s%s", r.stdout, r.stderr)
	}

	recording := newFile(t, string(slices.Concat(transitPeer.up(), transitPeer.route(0, "203.0.113.0/24", 64501, 666))))
	expectRows(t, "decode", verdictsOf(decode(t, "--rpki", cache, "--config", settings, recording)), "203.0.113.0/24 valid", "203.0.113.0/24 alert wrong-origin")
}

func TestDecodeNeedsTheRPKIDataThatWasAskedFor(t *testing.T) {
	recording := newFile(t, string(slices.Concat(transitPeer.up(), transitPeer.route(0, "10.0.0.0/8", 64501))))
	for _, c := range [][3]string{
		{"--rpki", testenv.FreeAddr(t), "refused"}, {"--rpki-file", "missing.json", "no such file"}, {"--rpki-file", recording, "not a validator's export"},
	} {
		if r := bmpcollector(t, nil, "decode", c[0], c[1], recording); r.status != 1 || r.stdout != "" || !strings.Contains(r.stderr, "no RPKI data from "+c[1]) || !strings.Contains(r.stderr, c[2]) {
			t.Errorf("%v: %+v", c, r)
		}
	}
	expired := newFile(t, `{"roas": [{"prefix": "10.0.0.0/8", "asn": 1, "expires": 1000}]}`)
	r := bmpcollector(t, nil, "decode", "--rpki-file", expired, recording)
	if expectRows(t, "with expired data", verdictsOf(parseEvents(t, []byte(r.stdout))), "10.0.0.0/8"); !strings.Contains(r.stderr, "expired at 1970") {
		t.Errorf("there is no warning in %q", r.stderr)
	}
}

func TestAReplayNeedsNeitherTheROAsNorTheWatchList(t *testing.T) {
	c := newCollector(t)
	// A broker that is not there keeps the journal from being released.
	args := []string{"--output", c.Output, "--kafka", testenv.FreeAddr(t), "--drain-timeout", "0"}
	c.start("run", append(args, "--rpki-file", newFile(t, exportOfROAs("203.0.113.0/24 24 64500")),
		"--config", newFile(t, "watch: [{prefix: 203.0.113.0/24, origins: 64500}]"))...)
	c.connect(edgeHello, transitPeer.up(), transitPeer.route(0, "203.0.113.0/24", 64501, 666), transitPeer.route(0, "10.0.0.0/8", 64501)).Close()
	first := c.awaitEvents(event.TypeRouterDown, 1)
	expectRows(t, "events", verdictsOf(first), "203.0.113.0/24 invalid origin", "203.0.113.0/24 alert wrong-origin", "10.0.0.0/8 not-found")
	c.Kill()

	broker := testenv.SharedKafka(t)
	topic := broker.Topic(t)
	c.start("run", "--output", c.Output, "--kafka", broker.Addr, "--kafka-topic", topic)
	c.awaitValue(float64(len(first)), "bmpcollector_sink_events_total", `sink="kafka"`)
	written, _ := os.ReadFile(c.Output)
	replayed := broker.Read(t, topic)
	if len(replayed) != len(first) {
		t.Fatalf("the replay gave %d events, want %d", len(replayed), len(first))
	}
	for i, message := range replayed {
		if line := strings.Split(string(written), "\n")[i]; string(message.Value) != line {
			t.Errorf("the replay gave\n%s\nand the first delivery\n%s", message.Value, line)
		}
	}
}

// FRR hears of one prefix from its origin, and of another that AS 64501 should not pass on.
func TestASPAAndRolesWithLiveFRR(t *testing.T) {
	t.Parallel()
	c := startCollector(t, "--rpki-file", newFile(t, `{"roas": [{"prefix": "198.51.100.0/24", "asn": 64502}],
		"aspas": [{"customer_asid": 64502, "providers": [64501]}, {"customer_asid": 64503, "providers": [0]}]}`))
	frrRouter := testenv.Router{Name: "frr", ASN: 64500, Host: 22, Port: testenv.FreePort(t), BMP: c.BMP}
	customer := testenv.Router{Name: "gobgp", ASN: 64501, Host: 23, Port: testenv.FreePort(t), Peers: []testenv.Peer{frrRouter.Passive()}}
	frrRouter.Peers = []testenv.Peer{customer.Active()}
	frr := testenv.StartFRR(t, frrRouter)
	frr.Configure("neighbor " + customer.Addr() + " local-role provider")
	gobgp := testenv.StartGoBGP(t, customer)
	gobgp.Run("global", "rib", "add", "198.51.100.0/24", "nexthop", "192.0.2.23", "aspath", "64502")
	gobgp.Run("global", "rib", "add", "203.0.113.0/24", "nexthop", "192.0.2.23", "aspath", "64503")

	var got []string
	want := []string{"198.51.100.0/24 valid valid", "203.0.113.0/24 not-found invalid"}
	defer func() { expectRows(t, "verdicts", got, want...) }()
	testenv.Eventually(t, time.Minute, "both routes", func() bool {
		got = nil
		for _, r := range bodies[*event.Route](c.events()) {
			if r.Action == event.Announce {
				got = append(got, fmt.Sprint(r.Prefix, " ", r.RPKI, " ", r.ASPA))
			}
		}
		slices.Sort(got)
		got = slices.Compact(got)
		return len(got) >= len(want)
	})
	t.Log("FRR reports the path", slices.DeleteFunc(bodies[*event.Route](c.events()), func(r *event.Route) bool { return r.Attributes == nil })[0].ASPath)
}
