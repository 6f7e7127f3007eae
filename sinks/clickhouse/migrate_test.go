package clickhouse

import (
	"sync"
	"testing"

	"bmpcollector/internal/testkit/testenv"
)

func TestCollectorsMigrateAtOnce(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	var wg sync.WaitGroup
	var sink *Sink
	for range 4 {
		own := newSink(t, Config{DSN: server.DSN(database)})
		wg.Go(func() {
			if err := own.Open(t.Context()); err != nil {
				t.Error(err)
			}
		})
		sink = own
	}
	wg.Wait()
	s := &store{sink, t, server.Open(t, database)}
	s.write(network())
	s.expect("SELECT router, routes FROM routers", "edge1 13", "core1 0")
}

func TestOpenRepairsAndRefuses(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s := storeOn(t, server, Config{})
	config := Config{DSN: server.DSN(s.database)}
	const steps = "SELECT count() FROM schema_versions"
	before := s.lines(steps)
	openSink(t, config)
	s.expect(steps, before...)

	s.exec("DROP VIEW rib")
	s.exec("DROP TABLE mirror_events")
	openSink(t, config)
	s.expect("SELECT (SELECT count() FROM rib), (SELECT count() FROM mirror_events)", "0 0")

	expectSettingsError(t, newSink(t, Config{DSN: config.DSN, Cluster: "other"}).Open(t.Context()), `cluster setting "", not "other"`)
	s.exec("CREATE OR REPLACE TABLE route_events (internal_id UInt64) ORDER BY internal_id")
	expectSettingsError(t, newSink(t, config).Open(t.Context()), "a draft of schema 2")
	s.exec("INSERT INTO schema_versions (version) SELECT 1000")
	expectSettingsError(t, newSink(t, config).Open(t.Context()), "schema version 1000")
}
