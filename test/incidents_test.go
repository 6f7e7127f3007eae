package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/testkit/testenv"
)

// awaitIncident waits until a query selects exactly one incident, and returns it.
func (c *collector) awaitIncident(query string) incidents.Incident {
	c.t.Helper()
	var answer struct{ Incidents []incidents.Incident }
	testenv.Eventually(c.t, time.Minute, "one incident with "+query, func() bool {
		_, body := c.get("/api/v1/incidents?" + query)
		answer.Incidents = nil
		return json.Unmarshal([]byte(body), &answer) == nil && len(answer.Incidents) == 1
	})
	return answer.Incidents[0]
}

func TestAnIncidentOutlivesAKillAndReachesTheSinks(t *testing.T) {
	t.Parallel()
	c, server := newCollector(t), testenv.SharedClickHouse(t)
	database := server.Database(t)
	args := []string{"--output", c.Output, "--clickhouse", server.DSN(database)}
	c.start("run", args...)
	c.connect(initiationOf("edge1"), neighbour(1).up(time.Time{}), neighbour(1).down(bgpwrite.Notification(4, 0)))
	opened := c.awaitIncident("state=open&kind=peer-down,leak&since=1h")
	if opened.Cause != "hold-timer" || opened.Severity != "warning" || opened.PeerIP != neighbour(1).addr() || opened.Lost != nil {
		t.Errorf("got %+v", opened)
	}
	if n := c.metric("bmpcollector_incidents_open", `kind="peer-down",severity="warning"`); n != 1 {
		t.Errorf("the metric has %v open", n)
	}
	testenv.Eventually(t, time.Minute, "the event", func() bool { return bytes.Contains(readFile(t, c.Output), []byte(opened.ID)) })
	for path, want := range map[string]int{"/" + opened.ID: http.StatusOK, "/nothing": http.StatusNotFound, "?kind=fire": http.StatusBadRequest, "?since=1h&until=2h": http.StatusBadRequest} {
		if status, body := c.get("/api/v1/incidents" + path); status != want {
			t.Errorf("%s: status %d: %s", path, status, body)
		}
	}

	c.Kill()
	c.start("run", args...)
	c.connect(initiationOf("edge1"), neighbour(1).up(time.Time{}))
	if ended := c.awaitIncident("state=resolved"); ended.ID != opened.ID || ended.Started != opened.Started || !strings.Contains(ended.Summary, "Up since") {
		t.Errorf("%+v ended as %+v", opened, ended)
	}
	if _, body := c.get("/api/v1/routers"); !strings.Contains(body, `"total":1`) {
		t.Errorf("the incidents' session passes for a router: %s", body)
	}
	db := server.Open(t, "default")
	testenv.Eventually(t, time.Minute, "the end in ClickHouse", func() bool {
		return fmt.Sprint(testenv.QueryLines(t, db, "SELECT count() FROM system.tables WHERE database = '"+database+"' AND name IN ('incidents', 'sessions')")) == "[2]" &&
			fmt.Sprint(testenv.QueryLines(t, server.Open(t, database), "SELECT id, state, peer_ip, (SELECT count() FROM sessions) FROM incidents")) == "["+opened.ID+" resolved 198.51.100.1 2]"
	})
	c.stop()
	var states []event.IncidentState
	for line := range bytes.Lines(readFile(t, c.Output)) {
		var e event.Event
		if err := e.UnmarshalJSON(line); err != nil {
			t.Fatal(err)
		}
		if i, ok := e.Body.(*event.Incident); ok {
			states = append(states, i.State)
		} else if strings.HasPrefix(e.Session, "incidents") {
			t.Errorf("the incidents' session has %s", line)
		}
	}
	if len(states) < 2 || states[0] != "open" || states[len(states)-1] != "resolved" {
		t.Errorf("the events have the states %v", states)
	}
}

func TestFaultsAtARealRouterAreOneIncidentEach(t *testing.T) {
	t.Parallel()
	c := startCollector(t, "--live-rib", "64MiB")
	a, b := testenv.Peer{ASN: 64601, Host: 31}, testenv.Peer{ASN: 64602, Host: 32}
	router := testenv.Router{Name: "frr", ASN: 64500, Host: 30, Port: testenv.FreePort(t), BMP: c.BMP, Peers: []testenv.Peer{a, b}}
	frr := testenv.StartFRR(t, router)
	announce := func(conn net.Conn, from testenv.Peer, prefixes int, attributes ...[]byte) {
		for i := range prefixes {
			prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24)
			if _, err := conn.Write(bgpwrite.Announce(bgpparse.IPv4Unicast, netip.AddrFrom4([4]byte{192, 0, 2, from.Host}), bgpwrite.Prefixes(prefix), attributes...)); err != nil {
				t.Fatal(err)
			}
		}
		_, _ = conn.Write(bgpwrite.Update(nil, nil, nil))
	}
	toA, toB := speakBGP(t, router, a, a.Host), speakBGP(t, router, b, b.Host)
	announce(toA, a, 1000, bgpwrite.Path(a.ASN, 64700))
	announce(toB, b, 900, bgpwrite.Path(b.ASN, 64699, 64700))
	testenv.Eventually(t, time.Minute, "the routes", func() bool {
		_, body := c.get("/api/v1/routes?prefix=10.3.131.0/24&rib=adj-in-post")
		return strings.Count(body, `"announce"`) == 2
	})
	time.Sleep(5 * time.Second) // What changes sooner after it came is part of its coming.

	announce(toA, a, 1000, bgpwrite.Path(a.ASN, 64700), bgpwrite.Communities(a.ASN<<16|7))
	frr.Configure("route-map tag permit 1", "set community 64500:9", "exit", "router bgp 64500", "address-family ipv4 unicast", "neighbor "+b.Addr()+" route-map tag in")
	if i := c.awaitIncident("kind=attribute-change"); i.PeerASN != a.ASN || i.Routes != 1000 || !strings.Contains(i.Summary, "+64601:7") {
		t.Errorf("got %s", i.Summary)
	}
	if i := c.awaitIncident("kind=policy-change"); i.PeerASN != b.ASN || i.Cause != "communities" {
		t.Errorf("got %s", i.Summary)
	}
	_ = toA.Close()
	testenv.Eventually(t, time.Minute, "100 lost and 900 moved", func() bool {
		i := c.awaitIncident("kind=peer-down")
		return i.Lost != nil && *i.Lost == 100 && *i.Moved == 900
	})
	if _, body := c.get("/api/v1/incidents"); !strings.Contains(body, `"matched":3`) {
		t.Errorf("got %s", body)
	}
}
