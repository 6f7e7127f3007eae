package clickhouse

import (
	"compress/gzip"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"
	results "github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

// version1 returns testdata/version1.sql, which is the events of network in a
// database as the first release left it. That file never changes.
func version1(t *testing.T) []string {
	dump, err := os.ReadFile("testdata/version1.sql")
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSuffix(string(dump), ";\n"), ";\n")
}

// version2 returns the same of the previous release, with its plain views. That file never changes either.
func version2(t *testing.T) []string {
	file, err := os.Open("testdata/version2.sql.gz")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	unpacked, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	dump, err := io.ReadAll(unpacked)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSuffix(string(dump), ";\n"), ";\n")
}

func restore(t *testing.T, statements []string) (*store, Config) {
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	(&store{t: t, sql: server.Open(t, "default")}).exec("CREATE DATABASE " + database)
	s := &store{t: t, sql: server.Open(t, database)}
	for _, statement := range statements {
		s.exec(strings.ReplaceAll(statement, "DATABASE_NAME", database))
	}
	return s, Config{DSN: server.DSN(database), Logger: slog.New(slog.DiscardHandler)}
}

// oldInsert is how a collector of the first release adds a route.
const oldInsert = "INSERT INTO route_events (collector, session, msg, router, router_ip, received, peer_type, peer_ip, action, rib, family, prefix)" +
	" SELECT 'c1', 's1', 99, 'edge1', '10.0.0.1', '2026-12-01 03:10:00', 'global', '192.0.2.1', 'announce', 'adj-in-pre', 'ipv4-unicast', '10.9.0.0/16'"

func TestAnUpgradeKeepsEveryColumnAndAnswer(t *testing.T) {
	t.Run("from schema 1", func(t *testing.T) {
		s := checkUpgrade(t, version1(t))
		// A session of the first release ends as it did: when the router connects again, with any peers.
		story := newStory()
		story.clock = story.clock.AddDate(0, 0, 1)
		story.connect("s9", "edge1", "10.0.0.1").say(neighbour("192.0.2.9", 64609), announce(event.AdjInPre, "2001:db8::/32", 64609))
		s.write(story.take())
		s.expect("SELECT session, origin_asn FROM rib", "s9 64609")
	})
	t.Run("from schema 2", func(t *testing.T) {
		s := checkUpgrade(t, version2(t))
		// A collector of that release goes on: a table of a new peer, and then a Peer Down.
		s.exec("INSERT INTO internal_heartbeats (session, process, spoke) SELECT 's1', 'old', now() + 3600")
		s.exec(strings.Replace(oldInsert, "192.0.2.1", "192.0.2.7", 1))
		testenv.Eventually(t, time.Minute, "its route to show", func() bool { return len(s.lines("SELECT 1 FROM rib WHERE peer_ip = '192.0.2.7'")) == 1 })
		s.exec("INSERT INTO peer_down_events (session, msg, router, router_ip, received, peer_type, peer_ip, cause)" +
			" SELECT 's1', 100, 'edge1', '10.0.0.1', '2026-12-01 03:10:00', 'global', '192.0.2.7', 'hold-timer'")
		if err := s.adopt(t.Context()); err != nil {
			t.Fatal(err)
		}
		s.expect("SELECT state, last_cause, routes FROM peers WHERE peer_ip = '192.0.2.7'", "down hold-timer 0")
	})
}

func checkUpgrade(t *testing.T, statements []string) *store {
	s, config := restore(t, statements)
	arguments := map[string]string{
		"at": "'2026-12-01 03:00:23'", "since": "'2026-12-01 00:00:00'", "until": "'2026-12-02 00:00:00'",
		"prefix": "'198.51.100.0/24'", "address": "'203.0.113.77'",
	}
	type answer struct {
		source, query string
		columns, rows []string
	}
	var before []answer
	for _, line := range s.lines(`SELECT name, arrayStringConcat(arrayDistinct(extractAll(as_select, '\\{(\\w+):')), ' ') FROM system.tables` +
		" WHERE database = currentDatabase() AND name NOT LIKE 'internal%' AND name != 'schema_versions'") {
		words := strings.Fields(line)
		a := answer{source: words[0]}
		if parameters := words[1:]; len(parameters) > 0 {
			for i, name := range parameters {
				parameters[i] = name + " = " + arguments[name]
			}
			a.source += "(" + strings.Join(parameters, ", ") + ")"
		}
		var names []string
		a.columns = s.describe(a.source)
		for _, column := range a.columns {
			names = append(names, "`"+strings.Fields(column)[0]+"`")
		}
		// The order of a map's keys means nothing.
		a.query = "SELECT " + strings.Replace(strings.Join(names, ", "), "`routes_by_rib`", "mapSort(routes_by_rib)", 1) + " FROM " + a.source
		a.rows = s.lines(a.query)
		before = append(before, a)
	}
	if len(before) < 30 {
		t.Fatalf("found only %d tables and views", len(before))
	}

	var wg sync.WaitGroup
	for range 2 {
		sink := newSink(t, config)
		wg.Go(func() {
			if err := sink.Open(t.Context()); err != nil {
				t.Error(err)
			}
		})
		s.Sink = sink
	}
	wg.Wait()
	for _, a := range before {
		after := s.describe(a.source)
		for i, column := range a.columns {
			if after[i] != column {
				t.Errorf("%s: column %d was %q, and is %q", a.source, i, column, after[i])
			}
		}
		// Two answers were wrong: routes of the time before anything was seen were not added,
		// and a repeated Peer Down does not move last_down.
		correct := map[string][2]string{"rib_diff": {" added ", " unseen "}, "peers": {"03:00:20", "03:00:19"}}[strings.Split(a.source, "(")[0]]
		for i, row := range a.rows {
			a.rows[i] = strings.Replace(row, correct[0], correct[1], 1)
		}
		s.expect(a.query, a.rows...)
	}
	s.expect("SELECT DISTINCT peer_key FROM peer_up_events WHERE peer_ip = '192.0.2.1'", neighbour("192.0.2.1", 64601).Key())
	s.expectDurable()
	const columns = "SELECT table, position, name, type, default_expression, compression_codec FROM system.columns WHERE database = currentDatabase()"
	s.expect(columns, newStore(t).lines(columns)...)
	return s
}

// describe returns the names and types of the columns of a table or view.
func (s *store) describe(source string) (columns []string) {
	s.t.Helper()
	rows, err := s.sql.Query("DESCRIBE (SELECT * FROM " + source + ") SETTINGS describe_compact_output = 1, print_pretty_type_names = 0")
	if err != nil {
		s.t.Fatal(err)
	}
	defer rows.Close()
	for rows.Next() {
		var name, kind string
		if err := rows.Scan(&name, &kind); err != nil {
			s.t.Fatal(err)
		}
		columns = append(columns, name+" "+kind)
	}
	if err := rows.Err(); err != nil {
		s.t.Fatal(err)
	}
	return columns
}

// mortal dies after each step of an upgrade that it takes for the first time.
type mortal struct {
	driver.Conn
	taken map[string]bool
}

var (
	errDied     = errors.New("the collector died")
	upgradeStep = regexp.MustCompile(`^INSERT|^EXCHANGE|_spare|max_parts_in_total|MATERIALIZED VIEW|srv6_sid String|VIEW rib AS`)
)

func (m mortal) Exec(ctx context.Context, statement string, args ...any) error {
	if err := m.Conn.Exec(ctx, statement, args...); err != nil {
		return err
	}
	step := statement
	if len(args) > 1 {
		step += args[1].(string)
	}
	if upgradeStep.MatchString(statement) && !m.taken[step] {
		m.taken[step] = true
		return errDied
	}
	return nil
}

func (m mortal) PrepareBatch(ctx context.Context, statement string, options ...results.PrepareBatchOption) (results.Batch, error) {
	if !m.taken[statement] {
		m.taken[statement] = true
		return nil, errDied
	}
	return m.Conn.PrepareBatch(ctx, statement, options...)
}

func TestAnUpgradeSurvivesADeathAtEveryStep(t *testing.T) {
	s, config := restore(t, version1(t))
	s.exec("ALTER TABLE route_events ADD COLUMN `my note` String DEFAULT 'noted'")
	s.exec("CREATE MATERIALIZED VIEW mine ENGINE = Log AS SELECT prefix FROM route_events")
	taken, refused := map[string]bool{}, false
	for {
		s.Sink = newSink(t, config)
		db, err := s.connect(s.database)
		if err != nil {
			t.Fatal(err)
		}
		s.db, s.copyRows = mortal{db, taken}, 8
		if err = s.Open(t.Context()); err == nil {
			break
		} else if !errors.Is(err, errDied) {
			t.Fatal(err)
		}
		s.expect("SELECT count() FROM rib", "13")
		if !refused && s.lines("SELECT count() FROM system.tables WHERE database = currentDatabase() AND name = '" + spareRoutes + "'")[0] == "1" {
			_, err := s.sql.Exec(oldInsert)
			if refused = true; err == nil || refusesContent(err) {
				t.Errorf("the first release must get an error that it retries, and got %v", err)
			}
		}
	}
	if len(taken) < 12 || !refused {
		t.Errorf("died only %d times", len(taken))
	}
	s.expectOnce(network())
	s.exec(oldInsert)
	s.expect("SELECT (SELECT count() FROM rib), (SELECT groupArray(prefix) FROM mine), countIf(`my note` = 'noted') FROM route_events", "14 ['10.9.0.0/16'] 22")
	s.expect("SELECT name FROM system.tables WHERE database = currentDatabase() AND match(name, 'spare|checkpoint')")
}

func TestAnUpgradeFromSchema2SurvivesADeathAndCopiesNothing(t *testing.T) {
	s, config := restore(t, version2(t))
	const parts = "SELECT name, toString(modification_time) FROM system.parts WHERE database = currentDatabase() AND table = 'route_events'"
	before, taken := s.lines(parts), map[string]bool{}
	for err := errDied; err != nil; {
		s.Sink = newSink(t, config)
		db, dialErr := s.connect(s.database)
		if dialErr != nil {
			t.Fatal(dialErr)
		}
		s.db = mortal{db, taken}
		if err = s.Open(t.Context()); err != nil && !errors.Is(err, errDied) {
			t.Fatal(err)
		}
		s.expect("SELECT count() FROM rib", "13")
	}
	if len(taken) < 5 {
		t.Errorf("died only %d times", len(taken))
	}
	s.expect(parts, before...)
	s.expect("SELECT count() FROM data_loss_events", "0")
	checkViews(t, s)
}
