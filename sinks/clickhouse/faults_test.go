package clickhouse

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

func TestAFaultOfTheTableLosesNothing(t *testing.T) {
	s, story := newStore(t), newStory()
	c := story.connect("s1", "edge1", "10.0.0.1")
	burst(c, 20)
	all := story.take()
	s.write(all)
	for fault, cure := range map[string]string{
		"ALTER TABLE route_events ADD COLUMN mine UInt8 MATERIALIZED throwIf(msg > 0)":                  "ALTER TABLE route_events DROP COLUMN mine",
		"ALTER TABLE route_events ADD CONSTRAINT mine CHECK msg = 0":                                    "ALTER TABLE route_events DROP CONSTRAINT mine",
		"CREATE MATERIALIZED VIEW mine ENGINE = Null AS SELECT throwIf(msg > 0) AS x FROM route_events": "DROP VIEW mine",
	} {
		s.exec(fault)
		burst(c, 20)
		events := story.take()
		b := batchOf(s.Sink, events)
		rejected, err := b.Send(t.Context())
		// The server may store the rows before a view refuses them.
		if rejected.Count > 0 || !strings.Contains(fmt.Sprint(err), "refuses every row") && !strings.Contains(fault, "VIEW") {
			t.Errorf("%s: got %v, %v", fault, rejected, err)
		}
		s.exec(cure)
		if rejected, err := b.Send(t.Context()); err != nil || rejected.Count > 0 {
			t.Fatalf("%s: got %v, %v after the cure", fault, rejected, err)
		}
		all = append(all, events...)
	}
	s.expectOnce(all)
}

func TestEveryTableSyncsItsInserts(t *testing.T) {
	newStore(t).expectDurable()
}

func (s *store) expectDurable() {
	s.t.Helper()
	s.expect("SELECT DISTINCT engine_full LIKE '%fsync_after_insert = 1%' AND engine_full LIKE '%fsync_part_directory = 1%'"+
		" FROM system.tables WHERE database = currentDatabase() AND engine LIKE '%MergeTree'", "1")
}

func TestEventsThatWereStoredButNotIndexedAreMended(t *testing.T) {
	s := newStore(t)
	s.write(network())
	s.exec("TRUNCATE TABLE internal_routes") // The server died between the two tables.
	s.inDoubt = true
	s.write(network())
	s.expect("SELECT count() FROM rib", "13")
	s.expectOnce(network())

	// A collector of the first release leaves no heartbeats, and does not mend.
	s.exec("TRUNCATE TABLE internal_routes")
	s.exec("TRUNCATE TABLE internal_heartbeats")
	s.exec("INSERT INTO schema_versions (version, applied) SELECT 2, '2000-01-01 00:00:00'")
	if err := s.indexOldCollectors(t.Context(), map[string]uint64{}); err != nil {
		t.Fatal(err)
	}
	s.expect("SELECT count() FROM rib", "13")
}

func TestADroppedTableLeavesALoss(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s, story := storeOn(t, server, Config{}), newStory()
	s.write(network())
	s.exec("DROP TABLE internal_routes SYNC") // This one can be worked out again.
	s.Sink = openSink(t, Config{DSN: server.DSN(s.database)})
	s.expect("SELECT router, routes, suspect FROM routers", "edge1 13 false", "core1 0 false")

	s.exec("DROP TABLE route_events SYNC")
	story.connect("s9", "edge9", "10.0.0.9").say(neighbour("192.0.2.1", 64601), announce(event.AdjInPre, "10.0.0.0/8", 1))
	b := batchOf(s.Sink, story.take())
	if _, err := b.Send(t.Context()); err == nil {
		t.Fatal("Send succeeded")
	}
	if _, err := b.Send(t.Context()); err != nil {
		t.Fatal(err)
	}
	if losses := s.TakeLosses(); len(losses) != 1 || losses[0].Reason != "table-recreated" || !losses[0].Stored {
		t.Errorf("the losses are %+v", losses)
	}
	s.expect("SELECT reason, detail, has(sessions, 's1') FROM data_loss_events", "table-recreated made again, empty: route_events 1")
	s.expect("SELECT router, routes, suspect FROM routers WHERE router != 'edge9'", "edge1 0 true", "core1 0 false")
	s.expect("SELECT router FROM rib", "edge9")
}

func TestAUsersProfileCannotCutDeliveryShort(t *testing.T) {
	server := testenv.StartClickHouseWith(t, map[string]string{
		"breaking": "<timeout_overflow_mode>break</timeout_overflow_mode><max_execution_time>30</max_execution_time>" +
			"<limit>5</limit><offset>1</offset><use_query_cache>1</use_query_cache><join_use_nulls>1</join_use_nulls>",
		"capped": "<max_execution_time>30</max_execution_time><constraints><max_execution_time><max>30</max></max_execution_time></constraints>",
		"fixed":  "<limit>5</limit><constraints><limit><readonly/></limit></constraints>",
	}, nil)
	dsn := func(user string) string { return "clickhouse://" + user + "@" + server.Addr + "/bmp" }
	expectSettingsError(t, newSink(t, Config{DSN: dsn("fixed")}).Open(t.Context()), "limit")
	story := newStory()
	var all []event.Event
	s := &store{t: t, sql: server.Open(t, "bmp")}
	for _, user := range []string{"breaking", "capped"} {
		s.Sink = openSink(t, Config{DSN: dsn(user)})
		burst(story.connect(user, user, "10.0.0.1"), 20)
		events := story.take()
		for range 2 {
			s.inDoubt = true
			s.write(events)
		}
		all = append(all, events...)
		var mode string
		if err := s.db.QueryRow(t.Context(), "SELECT getSetting('timeout_overflow_mode')").Scan(&mode); err != nil || mode != "throw" {
			t.Errorf("%s: the mode is %q (%v)", user, mode, err)
		}
	}
	s.expectOnce(all)
}

func TestCheckNamesTheRightsThatOpenNeeds(t *testing.T) {
	server := testenv.StartClickHouseWith(t, nil, map[string][]string{
		"poor": {"SELECT ON bmp.*"},
		"enough": {"SELECT, INSERT, ALTER DELETE, CREATE DATABASE, CREATE TABLE, CREATE VIEW, DROP VIEW, DROP TABLE ON bmp.*", "SELECT ON system.mutations",
			"TABLE ENGINE ON MergeTree", "TABLE ENGINE ON ReplacingMergeTree"},
	})
	as := func(user string) Config { return Config{DSN: "clickhouse://" + user + "@" + server.Addr + "/bmp"} }
	err := Check(t.Context(), as("poor"))
	for _, grant := range []string{"INSERT ON `bmp`.*", "CREATE DATABASE", "CREATE TABLE", "SELECT ON system.mutations"} {
		expectSettingsError(t, err, "GRANT "+grant)
	}
	expectSettingsError(t, Check(t.Context(), as("writer:hunter2")), "does not accept")
	expectSettingsError(t, Check(t.Context(), as("reader:"+testenv.ClickHousePassword)), `"reader"`)
	if err := Check(t.Context(), as("enough")); err != nil {
		t.Fatal(err)
	}
	(&store{t: t, sql: server.Open(t, "default")}).expect("SELECT name FROM system.databases WHERE name = 'bmp'")

	s := &store{openSink(t, as("enough")), t, server.Open(t, "bmp")}
	s.write(network())
	(&store{t: t, sql: openAs(t, as("poor"))}).expect("SELECT count() FROM rib", "13")
	if err := s.prune(t.Context(), newStory().clock.AddDate(0, 0, 1)); err != nil {
		t.Error(err)
	}
	if err := Check(t.Context(), as("poor")); strings.Contains(fmt.Sprint(err), "CREATE") || !strings.Contains(fmt.Sprint(err), "INSERT") {
		t.Errorf("with the tables in place: got %v", err)
	}
}

func openAs(t *testing.T, config Config) *sql.DB {
	db, err := sql.Open("clickhouse", config.DSN)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestAnOldServerIsRefused(t *testing.T) {
	for version, ok := range map[string]bool{"25.8.4.13": false, "26.2.1.1": false, "26.3.1.1": true, "latest": false, "26.7.2.1": true, "26.10.1.1": true, "27.1.1.1": true} {
		if _, err := supportedRelease(version); (err == nil) != ok {
			t.Errorf("%s: got %v", version, err)
		}
	}
}
