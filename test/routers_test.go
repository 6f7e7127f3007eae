package e2e

import (
	"database/sql"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

const beaconPrefix = "198.51.100.0/24"

// beaconPeer is bgpbeacon as its router sees it.
var beaconPeer = testenv.Peer{ASN: 64500, Host: 11}

func startBeacon(t *testing.T, r testenv.Router, flags ...string) *testenv.Process {
	args := []string{"--peer", r.Endpoint(), "--local-address", beaconPeer.Addr(), "--asn", fmt.Sprint(beaconPeer.ASN),
		"--router-id", "10.0.0.11", "--next-hop", "192.0.2.11", "--allow-export", beaconPrefix}
	return testenv.Start(t, exec.Command(binary(t, "bgpbeacon"), append(args, flags...)...))
}

// collectIntoClickHouse returns once the collector has made its tables and views.
func collectIntoClickHouse(t *testing.T, args ...string) (*collector, *sql.DB) {
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	c, db := startCollector(t, append(args, "--clickhouse", server.DSN(database))...), server.Open(t, database)
	testenv.Eventually(t, time.Minute, "the schema", func() bool {
		return db.QueryRow("SELECT views FROM schema_versions WHERE views != ''").Scan(new(string)) == nil
	})
	return c, db
}

func expectRows(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s:\n%s\nwant:\n%s", what, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func awaitRows(t *testing.T, db *sql.DB, query string, want ...string) {
	t.Helper()
	var got []string
	defer func() { expectRows(t, query, got, want...) }() // Says what there was on giving up.
	testenv.Eventually(t, time.Minute, "rows", func() bool {
		got = testenv.QueryLines(t, db, query)
		return slices.Equal(got, want)
	})
}

// bgpbeacon → frr ↔ gobgp. Each step waits for the one before, so the order of
// the events follows from the order of the steps.
func TestLiveRoutersReachKafkaAndClickHouse(t *testing.T) {
	kafka := testenv.SharedKafka(t)
	topic := kafka.Topic(t)
	c, db := collectIntoClickHouse(t, "--kafka", kafka.Addr, "--kafka-topic", topic)
	inner := testenv.Router{Name: "frr", ASN: 64500, Host: 12, Port: testenv.FreePort(t), BMP: c.BMP}
	outer := testenv.Router{Name: "gobgp", ASN: 64501, Host: 13, Port: testenv.FreePort(t), BMP: c.BMP, Peers: []testenv.Peer{inner.Passive()}}
	inner.Peers = []testenv.Peer{beaconPeer, outer.Active()}
	gobgp, frr := testenv.StartGoBGP(t, outer), testenv.StartFRR(t, inner)
	awaitRows(t, db, "SELECT DISTINCT router FROM peer_up_events ORDER BY router", "frr", "gobgp")
	const held = "SELECT router, prefix FROM rib WHERE rib = 'adj-in-post' ORDER BY ALL"

	gobgp.Run("global", "rib", "add", "203.0.113.0/24", "nexthop", "192.0.2.13", "community", "64501:1")
	awaitRows(t, db, held, "frr 203.0.113.0/24")
	frr.Configure("address-family ipv6 unicast", "network 2001:db8:12::/48")
	awaitRows(t, db, held, "frr 203.0.113.0/24", "gobgp 2001:db8:12::/48")
	beforeBeacon := event.TimeOf(time.Now())
	beacon := startBeacon(t, inner, "--interval=1h")
	awaitRows(t, db, held, "frr 198.51.100.0/24", "frr 203.0.113.0/24", "gobgp 198.51.100.0/24", "gobgp 2001:db8:12::/48")
	frr.Configure("address-family ipv6 unicast", "no network 2001:db8:12::/48")
	gobgp.Run("global", "rib", "del", "203.0.113.0/24")
	awaitRows(t, db, held, "frr 198.51.100.0/24", "gobgp 198.51.100.0/24")

	frr.Configure("neighbor " + outer.Addr() + " shutdown message Back at 04:00")
	awaitRows(t, db, held, "frr 198.51.100.0/24")
	awaitRows(t, db, "SELECT count() FROM peer_down_events WHERE router = 'gobgp'", "1")
	culled := askDocumented(t, db, "Maintenance or failure?")
	if len(culled) != 1 || !strings.HasPrefix(culled[0], "voluntary gobgp ['127.0.0.12'] false Back at 04:00 ") {
		t.Errorf("culling is %q", culled)
	}
	frr.Kill()
	gobgp.Kill()
	beacon.Kill()
	awaitRows(t, db, "SELECT count() FROM router_down_events", "2")
	expectRows(t, "routes after the end", testenv.QueryLines(t, db, held))
	c.stop()

	consumed := map[string][]event.Event{}
	for _, record := range kafka.Read(t, topic) {
		e := parseEvents(t, append(record.Value, '\n'))[0]
		if record.Headers != "type="+string(e.Body.Type()) || !strings.HasPrefix(record.Key, e.Router+"@") {
			t.Errorf("key %q and headers %q on %s", record.Key, record.Headers, record.Value)
		}
		consumed[e.Router] = append(consumed[e.Router], e)
	}
	for router, story := range map[string][]string{
		// FRR puts its own AS before an external path, and gives no cause for a
		// shutdown of its own.
		"frr": {
			"router_up",
			"peer_up 127.0.0.13 64501",
			"announce 127.0.0.13 203.0.113.0/24 192.0.2.13 [64500,64501] ['64501:1']",
			"peer_up 127.0.0.11 64500",
			"announce 127.0.0.11 198.51.100.0/24 192.0.2.11 [] []",
			"propagation 198.51.100.0/24 10.0.0.11",
			"withdraw 127.0.0.13 203.0.113.0/24",
			"peer_down 127.0.0.13 unknown",
			"router_down",
		},
		// GoBGP withdraws a lost peer's routes before it reports the loss.
		"gobgp": {
			"router_up",
			"peer_up 127.0.0.12 64500",
			"announce 127.0.0.12 2001:db8:12::/48 2001:db8::12 [64500] []",
			"announce 127.0.0.12 198.51.100.0/24 192.0.2.12 [64500] []",
			"propagation 198.51.100.0/24 10.0.0.11",
			"withdraw 127.0.0.12 2001:db8:12::/48",
			"withdraw 127.0.0.12 198.51.100.0/24",
			"peer_down 127.0.0.12 admin-shutdown Back at 04:00",
			"router_down",
		},
	} {
		var identities, lines []string
		for _, e := range consumed[router] {
			identities = append(identities, fmt.Sprint(e.Session, " ", e.Msg, " ", e.Idx, " ", e.Body.Type()))
			lines = append(lines, storyLine(e))
		}
		expectRows(t, router+" in Kafka", withoutChatter(lines), story...)
		expectRows(t, router+" in ClickHouse", withoutChatter(testenv.QueryLines(t, db, fmt.Sprintf(storyQuery, router))), story...)
		expectRows(t, "all of "+router+"'s events in Kafka, against ClickHouse's in order", identities, testenv.QueryLines(t, db,
			"SELECT session, msg, idx, replaceOne(_table, '_events', '') FROM merge('_events$') WHERE router = '"+router+"' ORDER BY ALL")...)
		if failures := bodies[*event.DecodeError](consumed[router]); len(failures) > 0 {
			t.Errorf("%s: %s", router, failures[0].Error)
		}
		for _, p := range bodies[*event.Propagation](consumed[router]) {
			if origin := p.Hops[0].Received; origin < beforeBeacon || origin > event.TimeOf(time.Now()) || p.ArrivalUS == nil || *p.ArrivalUS <= 0 {
				t.Errorf("%s: the vector is %+v", router, p)
			}
		}
	}
}

// storyQuery is storyLine in SQL.
const storyQuery = `SELECT trimRight(line) FROM (
	SELECT router, msg, idx, 'router_up' AS line FROM router_up_events
	UNION ALL SELECT router, msg, idx, 'router_down' FROM router_down_events
	UNION ALL SELECT router, msg, idx, format('peer_up {} {}', peer_ip, peer_asn) FROM peer_up_events
	UNION ALL SELECT router, msg, idx, format('peer_down {} {} {}', peer_ip, cause, shutdown_message) FROM peer_down_events
	UNION ALL SELECT router, msg, idx, format('propagation {} {}', prefix, hops[1].router_id) FROM propagation_events WHERE rib = 'adj-in-post'
	UNION ALL SELECT router, msg, idx, format('{} {} {} {}', action, peer_ip, prefix,
		if(action = 'announce', format('{} {} {}', next_hop, as_path, communities), '')) FROM route_events WHERE rib = 'adj-in-post'
) WHERE router = '%s' ORDER BY msg, idx`

// storyLine describes sessions and the post-policy view, and is empty for the rest.
func storyLine(e event.Event) string {
	switch b := e.Body.(type) {
	case *event.RouterUp, *event.RouterDown:
		return string(b.Type())
	case *event.PeerUp:
		return fmt.Sprintf("peer_up %s %d", e.PeerIP, e.PeerASN)
	case *event.PeerDown:
		return strings.TrimSpace(fmt.Sprintf("peer_down %s %s %s", e.PeerIP, b.Cause, b.ShutdownMessage))
	case *event.Propagation:
		if b.RIB == event.AdjInPost {
			return fmt.Sprintf("propagation %s %s", b.Prefix, b.Hops[0].RouterID)
		}
	case *event.Route:
		if b.RIB == event.AdjInPost && b.Action == event.Withdraw {
			return fmt.Sprintf("withdraw %s %s", e.PeerIP, b.Prefix)
		} else if b.RIB == event.AdjInPost {
			var communities []string
			for _, community := range b.Communities {
				communities = append(communities, "'"+community.String()+"'")
			}
			return fmt.Sprintf("announce %s %s %s %s [%s]", e.PeerIP, b.Prefix, b.NextHop,
				strings.ReplaceAll(fmt.Sprint(b.ASPath), " ", ","), strings.Join(communities, ","))
		}
	}
	return ""
}

// withoutChatter drops what depends on the routers' timers: a Peer Down for a
// peer that is not up, and repeats.
func withoutChatter(lines []string) (story []string) {
	up := map[string]bool{}
	for _, line := range lines {
		words := strings.Fields(line)
		if line == "" || words[0] == "peer_down" && !up[words[1]] || slices.Contains(story, line) {
			continue
		}
		if words[0] == "peer_up" || words[0] == "peer_down" {
			up[words[1]] = words[0] == "peer_up"
		}
		story = append(story, line)
	}
	return story
}
