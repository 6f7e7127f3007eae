package e2e

import (
	"fmt"
	"net"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

// FRR reports to two collectors of one database, which are killed in turn.
func TestRedundantCollectorsTakeOverFromEachOther(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	db := server.Open(t, database)
	start := func(c *collector, name string) {
		c.start("run", "--collector", name, "--clickhouse", server.DSN(database))
	}
	a, b := newCollector(t), newCollector(t)
	start(a, "a")
	start(b, "b")

	inner := testenv.Router{Name: "frr", ASN: 64500, Host: 12, Port: testenv.FreePort(t)}
	outer := testenv.Router{Name: "gobgp", ASN: 64501, Host: 13, Port: testenv.FreePort(t), Peers: []testenv.Peer{inner.Passive()}}
	inner.Peers = []testenv.Peer{outer.Active()}
	gobgp, frr := testenv.StartGoBGP(t, outer), testenv.StartFRR(t, inner)
	for name, c := range map[string]*collector{"a": a, "b": b} {
		host, port, _ := net.SplitHostPort(c.BMP)
		frr.Configure("bmp targets "+name, "bmp monitor ipv4 unicast post-policy", "bmp connect "+host+" port "+port+" min-retry 100 max-retry 1000")
	}
	testenv.Eventually(t, time.Minute, "both collectors to have the peer", func() bool {
		var collectors int
		return db.QueryRow("SELECT uniqExact(collector) FROM peer_up_events").Scan(&collectors) == nil && collectors == 2
	})

	var held []string
	// announce adds a route, and checks at every look that no other has gone or doubled.
	announce := func() {
		t.Helper()
		prefix := fmt.Sprintf("203.0.%d.0/24", len(held))
		gobgp.Run("global", "rib", "add", prefix, "nexthop", "192.0.2.13")
		testenv.Eventually(t, time.Minute, prefix, func() bool {
			got := testenv.QueryLines(t, db, "SELECT prefix FROM rib ORDER BY prefix")
			arrived := len(got) > 0 && got[len(got)-1] == prefix
			if arrived {
				got = got[:len(got)-1]
			}
			expectRows(t, "the routes before "+prefix, got, held...)
			return arrived
		})
		held = append(held, prefix)
	}
	announce()
	awaitRows(t, db, "SELECT uniqExact(collector) FROM route_events", "2")
	expectRows(t, "routers", testenv.QueryLines(t, db, "SELECT router, peers_up, routes, collectors FROM routers"), "frr 1 1 ['a','b']")

	a.Kill()
	announce()
	start(a, "a")
	announce()
	awaitRows(t, db, "SELECT count() FROM route_events WHERE session = (SELECT argMax(session, received) FROM router_up_events)", "3")
	b.Kill()
	announce()
	expectRows(t, "the collector that is shown", testenv.QueryLines(t, db, "SELECT DISTINCT collector FROM rib"), "a")
	expectRows(t, "the last route's history", testenv.QueryLines(t, db, "SELECT change FROM prefix_history(prefix = '"+held[3]+"')"), "new")
	expectRows(t, "the first route's history", testenv.QueryLines(t, db, "SELECT change FROM prefix_history(prefix = '"+held[0]+"')"), "new")
}
