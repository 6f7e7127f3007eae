package clickhouse

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"bmpcollector/internal/security/history"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/testkit/testenv"
)

// checkRPKI needs the events of network(). Package history tests the verdicts in depth.
func checkRPKI(t *testing.T, s *store, config Config) {
	const columns = "SELECT name FROM system.columns WHERE database = currentDatabase() AND table = "
	s.expect(columns+"'rpki_routes'", append(s.lines(columns+"'rib'"), "rpki_on_arrival")...)
	const routes = "SELECT session, msg, idx, router, peer_ip, rib, prefix FROM "
	s.expect(routes+"rpki_routes", s.lines(routes+"rib")...)

	before := stamp(time.Now().UTC())
	for range 2 {
		db, err := config.Connect()
		if err != nil {
			t.Fatal(err)
		}
		w := history.NewWriter(db, slog.Default())
		w.Note(&rpki.Snapshot{Set: rpki.Collect(slices.Values([]rpki.ROA{
			{Prefix: netip.MustParsePrefix("203.0.112.0/23"), MaxLength: 24, ASN: 64510}, {Prefix: netip.MustParsePrefix("198.51.100.0/24"), MaxLength: 24, ASN: 1},
		}), nil)})
		ended, end := context.WithCancel(t.Context())
		end()
		w.Run(ended, time.Minute)
	}
	s.expect("SELECT count() FROM roa_events", "2")
	const asked = " WHERE rib = 'adj-in-post' AND prefix = '203.0.113.0/24' OR rib = 'adj-out-post' AND prefix = '198.51.100.0/24'"
	for _, view := range []string{"rpki_routes", "rpki_routes_at(at = " + stamp(time.Now().UTC()) + ")"} {
		s.expect("SELECT DISTINCT prefix, rpki FROM "+view+asked, "203.0.113.0/24 valid", "198.51.100.0/24 invalid")
	}
	s.expect("SELECT DISTINCT rpki = '' FROM rpki_routes_at(at = "+before+")", "1")
}

func TestRPKIViewsOnACluster(t *testing.T) {
	servers := testenv.StartClickHouseCluster(t, 2)
	s := clusterStore(t, servers, true)
	if err := s.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.write(network())
	checkRPKI(t, s, Config{DSN: servers[0].DSN(s.database), Cluster: "test"})
}
