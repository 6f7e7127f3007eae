package clickhouse

import (
	"os"
	"strings"
	"sync"
	"testing"

	"bmpcollector/event"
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
	s.exec("INSERT INTO schema_versions (version) SELECT 1000")
	expectSettingsError(t, newSink(t, config).Open(t.Context()), "schema version 1000")
}

// testdata/version1.sql is a database as the first release left it. It never changes.
func TestVersion1Opens(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	dump, err := os.ReadFile("testdata/version1.sql")
	if err != nil {
		t.Fatal(err)
	}
	(&store{t: t, sql: server.Open(t, "default")}).exec("CREATE DATABASE " + database)
	s := &store{t: t, sql: server.Open(t, database)}
	for statement := range strings.SplitSeq(strings.TrimSuffix(string(dump), ";\n"), ";\n") {
		s.exec(statement)
	}
	s.Sink = openSink(t, Config{DSN: server.DSN(database)})
	s.expect("SELECT router, state, routes FROM routers", "edge1 up 13", "core1 down 0")

	story := newStory()
	story.connect("s9", "edge9", "10.0.0.9").say(neighbour("192.0.2.1", 64601), announce(event.AdjInPre, "2001:db8::/32", 64609))
	s.write(story.take())
	s.expect("SELECT router, origin_asn FROM rib WHERE prefix = '2001:db8::/32'", "edge1 64601", "edge9 64609")

	// An edit to a released schema file would leave upgraded databases behind new ones.
	const columns = "SELECT table, name, type, compression_codec FROM system.columns WHERE database = currentDatabase()"
	s.expect(columns, newStore(t).lines(columns)...)
}
