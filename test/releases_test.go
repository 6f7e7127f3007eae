package e2e

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

// TestEveryClickHouseRelease sends the demo over TCP into the test server. It then gives
// the output of "bmpcollector schema" and the stored rows to each other release, and
// requires the same answers of it. releases_queries_test.go has the questions.
//
// Nearly all of the time goes into planning the queries. While you work on a view,
// -run 'EveryClickHouseRelease/views' is the quick part.
func TestEveryClickHouseRelease(t *testing.T) {
	versions := testenv.EngineVersions(t)
	d := storeDemo(t)
	engines := map[string]*testenv.Engine{}
	filled := func(t *testing.T, version string) *testenv.Engine {
		e := testenv.StartEngine(t, version)
		e.Must(t, schemaScript(t, "--server-version", version)+d.loadScript)
		return e
	}
	newest := versions[len(versions)-1]
	for _, version := range slices.Compact([]string{versions[0], newest}) {
		engines[version] = filled(t, version)
	}
	t.Run("views", func(t *testing.T) { d.compare(t, engines, d.viewQuestions(t)) })
	t.Run("docs", func(t *testing.T) { d.compare(t, engines, d.docQuestions(t)) })
	t.Run("dashboards", func(t *testing.T) { d.compare(t, engines, d.dashboardQuestions(t)) })
	t.Run("collector", func(t *testing.T) { d.compare(t, engines, d.collectorQuestions(t)) })

	// A server may drop a view's settings, or join in another order. This also shows
	// that the script for every release runs on the newest.
	t.Run("without settings", func(t *testing.T) {
		const view = "CREATE OR REPLACE VIEW"
		tables, views, _ := strings.Cut(schemaScript(t), view)
		views = regexp.MustCompile(`SETTINGS(,?\s+\w+ = ('\w+'|\d+))+`).ReplaceAllString(views, "")
		e := testenv.StartEngine(t, newest)
		e.Must(t, tables+view+views+d.loadScript+"SET query_plan_join_swap_table = 1")
		d.compare(t, map[string]*testenv.Engine{newest: e}, d.viewQuestions(t))
	})
	for _, version := range versions {
		t.Run("rows read on "+version, func(t *testing.T) {
			if engines[version] == nil {
				engines[version] = filled(t, version)
			}
			checkGrafanaReadsLittle(t, version, engines[version])
		})
	}
}

func schemaScript(t *testing.T, args ...string) string {
	t.Helper()
	r := bmpcollector(t, nil, append([]string{"schema"}, args...)...)
	if r.status != 0 {
		t.Fatalf("exit status %d: %s", r.status, r.stderr)
	}
	return r.stdout
}

// demoDatabase is what a collector has stored of the demo, up to a moment at which its routers were still connected.
type demoDatabase struct {
	db                 *sql.DB
	start, middle, end time.Time
	// loadScript copies all rows into another database.
	loadScript string
	// answers holds the test server's rows for each query that it has been asked.
	answers map[string][]string
}

func (d *demoDatabase) lines(t *testing.T, query string) []string {
	t.Helper()
	return testenv.QueryLines(t, d.db, query)
}

func (d *demoDatabase) exec(t *testing.T, statement string) {
	t.Helper()
	if _, err := d.db.ExecContext(t.Context(), statement); err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
}

func storeDemo(t *testing.T) *demoDatabase {
	server := testenv.StartClickHouseConfigured(t, "<query_log><database>system</database><table>query_log</table></query_log>")
	d, c := &demoDatabase{db: server.Open(t, "bmp"), answers: map[string][]string{}}, newCollector(t)
	binary(t, "bmpcollector")
	d.start = time.Now()
	c.start("demo", "--live-rib", "0", "--clickhouse-retention", "30d",
		"--clickhouse", "clickhouse://writer:"+testenv.ClickHousePassword+"@"+server.Addr+"/bmp")
	// The loss of this site is the demo's last incident. The middle is 5 s into the demo.
	testenv.Eventually(t, 2*time.Minute, "the demo to lose a site", func() bool {
		return d.db.QueryRow("SELECT received - INTERVAL 11 SECOND FROM peer_down_events WHERE peer_ip = '172.17.1.1' LIMIT 1").Scan(&d.middle) == nil
	})
	d.askTheGlass(t, c)
	c.Kill()
	d.end = time.Now()
	testenv.Eventually(t, time.Minute, "the collector's queries to end", func() bool {
		return len(d.lines(t, "SELECT 1 FROM system.processes WHERE user = 'writer'")) == 0
	})
	// The answers must not change while the test runs, as they would once the collector is missed.
	d.exec(t, "INSERT INTO internal_heartbeats (session, process, spoke) SELECT session, process, now() + INTERVAL 1 DAY FROM internal_heartbeats")
	d.exec(t, "OPTIMIZE TABLE internal_heartbeats FINAL")
	// They would also change once a dump without an End-of-RIB has been quiet for long enough.
	d.exec(t, "ALTER TABLE internal_roster_peers UPDATE tables = arrayMap(t -> (t.1, t.2, t.3, t.4, least(t.5, toDateTime64("+sqlTime(d.end)+", 6, 'UTC'))), tables)"+
		" WHERE true SETTINGS mutations_sync = 1")
	d.exec(t, "SYSTEM FLUSH LOGS")

	dir := t.TempDir()
	// The materialized view has to fill internal_routes, and the script schema_versions.
	for _, table := range d.lines(t, "SELECT name FROM system.tables WHERE database = 'bmp' AND engine LIKE '%MergeTree' AND total_rows > 0"+
		" AND name NOT IN ('internal_routes', 'schema_versions')") {
		file := fmt.Sprintf("file('%s', Native)", filepath.Join(dir, table))
		d.exec(t, "INSERT INTO FUNCTION "+file+" SELECT * FROM "+table)
		d.loadScript += "INSERT INTO " + table + " SELECT * FROM " + file + ";\n"
	}
	return d
}

// asJSON drops a query's last LIMIT, because releases are free to choose among the rows that tie there.
func asJSON(query string) string {
	query = regexp.MustCompile(`LIMIT \d+(\s*\)?\s*)$`).ReplaceAllString(query, "$1")
	return "SELECT formatRowNoNewline('JSONEachRow', *) FROM (" + query + "\n)"
}

// inOrder sorts the rows. groupArray and groupUniqArray promise no order either, so where
// a query has lists that it did not sort, a row is known by its words alone.
func (q question) inOrder(rows []string) []string {
	if strings.Contains(q.sql, "groupUniqArray") || strings.Contains(q.sql, "groupArray") {
		for i, row := range rows {
			words := strings.FieldsFunc(row, func(r rune) bool { return strings.ContainsRune(`[]{},"\`, r) })
			slices.Sort(words)
			rows[i] = strings.Join(words, " ")
		}
	}
	slices.Sort(rows)
	return rows
}

// compare asks the test server and the engines at the same time.
func (d *demoDatabase) compare(t *testing.T, engines map[string]*testenv.Engine, questions []question) {
	if len(questions) == 0 {
		t.Fatal("there are no questions")
	}
	asked := map[string]bool{} // The dashboards share menus and panels.
	questions = slices.DeleteFunc(questions, func(q question) bool {
		defer func() { asked[q.sql] = true }()
		return asked[q.sql]
	})
	var asking sync.WaitGroup
	defer asking.Wait()
	answers := map[string][]testenv.Answer{}
	for version, e := range engines {
		list := make([]testenv.Answer, len(questions))
		answers[version] = list
		asking.Go(func() {
			for i, q := range questions {
				list[i] = e.Ask(asJSON(q.sql))
			}
		})
	}
	for _, q := range questions {
		if _, known := d.answers[q.sql]; !known {
			d.answers[q.sql] = q.inOrder(d.lines(t, asJSON(q.sql)))
		}
		if name, isView := strings.CutPrefix(q.source, "view "); isView && len(d.answers[q.sql]) == 0 && !slices.Contains(emptyInTheDemo, name) {
			t.Errorf("the demo leaves the view %s empty", name)
		}
	}
	asking.Wait()
	for version, list := range answers {
		for i, q := range questions {
			if difference := q.difference(list[i], d.answers[q.sql]); difference != "" {
				t.Errorf("%s, on ClickHouse %s: %s\n%.300s", q.source, version, difference, q.sql)
			}
		}
	}
	t.Logf("%d questions", len(questions))
}

func (q question) difference(answer testenv.Answer, want []string) string {
	got := q.inOrder(strings.FieldsFunc(answer.Text, func(r rune) bool { return r == '\n' }))
	if answer.Error != "" || slices.Equal(got, want) {
		return fmt.Sprintf("%.400s", answer.Error)
	}
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	return fmt.Sprintf("%d rows, and %d on the test server. The first to differ:\n got %.1500q\nwant %.1500q",
		len(got), len(want), got[i:min(i+1, len(got))], want[i:min(i+1, len(want))])
}

// checkGrafanaReadsLittle adds a large table, and looks up one prefix as the administrator
// and then with the profile of the compose stack's user, which cannot be undone.
func checkGrafanaReadsLittle(t *testing.T, version string, e *testenv.Engine) {
	const routes = 200_000
	e.Must(t, fmt.Sprintf("INSERT INTO route_events (collector, session, router, msg, received, peer_type, peer_ip, rib, family, action, prefix)"+
		" SELECT 'c', 'large', 'large', number, now64(), 'global', '192.0.2.1', 'adj-in-pre', 'ipv4-unicast', 'announce',"+
		" concat(toString(toIPv4(0x0A000000 + number * 7919 %% %d * 256)), '/24') FROM numbers(%[1]d)", routes))
	e.Must(t, "INSERT INTO internal_roster_sessions (session, router, router_key, closed) SELECT 'large', 'large', 'name large', '2200-01-01';"+
		"INSERT INTO internal_roster_peers (session, peer_key, valid_until, tables)"+
		" SELECT session, peer_key, '2200-01-01', [(rib, family, received, received, received)] FROM route_events WHERE session = 'large' LIMIT 1")
	e.Must(t, "SET use_query_condition_cache = 0") // It would spare the second reader the work.
	lookups := []string{"rib WHERE prefix = '10.7.7.0/24'", "rib_at(at = '2100-01-01 00:00:00') WHERE prefix = '10.7.7.0/24'",
		"longest_match(address = '10.7.7.7')", "prefix_history(prefix = '10.7.7.0/24')"}
	var byAdministrator []int
	for _, lookup := range lookups {
		byAdministrator = append(byAdministrator, e.Must(t, "SELECT * FROM "+lookup).RowsRead)
	}
	profile := string(readFile(t, glob(t, "deploy/clickhouse/grafana-user.xml")[0]))
	e.Must(t, "SET readonly = "+regexp.MustCompile(`<readonly>(\d)`).FindStringSubmatch(profile)[1])
	for i, lookup := range lookups {
		answer := e.Must(t, "SELECT * FROM "+lookup)
		t.Logf("%s: the administrator read %d rows, and Grafana %d", lookup, byAdministrator[i], answer.RowsRead)
		// On these releases rib_at reads whole tables, whoever asks.
		mayScan := (strings.HasPrefix(version, "26.3.") || strings.HasPrefix(version, "26.9.")) && strings.HasPrefix(lookup, "rib_at")
		if !strings.Contains(answer.Text, "10.7.7.0/24") || answer.RowsRead == 0 || answer.RowsRead > byAdministrator[i]*5/4 || answer.RowsRead > routes/2 && !mayScan {
			t.Errorf("%s read %d rows for Grafana, and gave %.100q", lookup, answer.RowsRead, answer.Text)
		}
	}
}
