package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

// This file finds the questions that TestEveryClickHouseRelease asks. New views, queries in
// the docs and panels are found by themselves. The three lists below are all there is to extend.

// arguments gives a value to each parameter that a view may have.
func (d *demoDatabase) arguments() map[string]string {
	return map[string]string{
		"at": sqlTime(d.middle), "since": sqlTime(d.start.Add(time.Second)), "until": sqlTime(d.end),
		"prefix": "'172.20.8.0/21'", "address": "'172.20.8.9'",
	}
}

// emptyInTheDemo lists the views that may have no rows. Any other must have some, or it would prove nothing.
var emptyInTheDemo = []string{"internal_outlived_sessions", "incidents"}

// glassRequests makes the looking glass send each kind of query that it has. AT stands for a moment.
var glassRequests = []string{
	"routes?prefix=172.20.8.0/21", "routes?prefix=172.20.8.9&at=AT", "routes?prefix=172.20.0.0/16&match=more-specific&router=edge1.ams&rib=loc-rib",
	"routes?prefix=172.20.8.0/24&match=less-specific&peer=172.16.1.1&family=ipv4-unicast&rd=0:0&next_hop=172.16.1.1",
	"routes?origin_asn=64510&as=64510&community=64500:1", "routes?mac=00:00:5e:00:53:01", "routes?rpki=invalid",
	"history?prefix=172.20.0.0/22&since=AT", "peers", "counts?at=AT", "diff?since=AT&peer=172.17.1.1",
}

// question is a query and where it comes from.
type question struct{ source, sql string }

func sqlTime(t time.Time) string { return t.UTC().Format("'2006-01-02 15:04:05.000000'") }

// viewQuestions leaves the internal views to those that use them, except for the ones that
// the collector deletes by. The demo is too short for it to ask them.
func (d *demoDatabase) viewQuestions(t *testing.T) (list []question) {
	for _, line := range d.lines(t, `SELECT name, arrayStringConcat(arrayDistinct(extractAll(create_table_query, '[{](\\w+):')), ' ')`+
		" FROM system.tables WHERE database = 'bmp' AND engine = 'View' AND (name NOT LIKE 'internal%' OR match(name, 'overruled|outlived|spent'))") {
		words := strings.Fields(strings.TrimSuffix(line, " -"))
		var given []string
		for _, parameter := range words[1:] {
			given = append(given, parameter+" = "+d.arguments()[parameter])
		}
		call := strings.TrimSuffix(words[0]+"("+strings.Join(given, ", ")+")", "()")
		list = append(list, question{source: "view " + words[0], sql: "SELECT * FROM " + call})
	}
	return list
}

// docQuestions moves the examples of the docs into the demo's network.
func (d *demoDatabase) docQuestions(t *testing.T) (list []question) {
	intoTheDemo := strings.NewReplacer("'edge1'", "'edge1.ams'", "198.51.100.0/24", "172.20.0.0/22", "203.0.113.77", "172.20.8.9", "203.0.0.0/16", "172.20.0.0/16",
		"02:00:00:00:00:01", "00:00:5e:00:53:01", "'2026-12-01 03:00:00'", sqlTime(d.start), "'2026-12-01 04:00:00'", sqlTime(d.end),
		"'2026-12-01 03:00:12'", sqlTime(d.middle), "'2026-12-01 03:00:12.000000'", sqlTime(d.middle))
	for _, page := range glob(t, "README.md", "docs/*.md") {
		for i, m := range regexp.MustCompile("(?s)```sql\n(.*?);?\n```").FindAllStringSubmatch(string(readFile(t, page)), -1) {
			list = append(list, question{source: fmt.Sprint(filepath.Base(page), " query ", i+1), sql: intoTheDemo.Replace(m[1])})
		}
	}
	return list
}

type grafanaPanel struct {
	Title   string
	Targets []struct{ RawSQL string }
	Panels  []grafanaPanel
}

// dashboardQuestions opens each dashboard as Grafana would, and takes its menus and panels.
func (d *demoDatabase) dashboardQuestions(t *testing.T) (list []question) {
	for _, path := range glob(t, "deploy/grafana/dashboards/*.json") {
		var board struct {
			Panels     []grafanaPanel
			Templating struct {
				List []struct {
					Name, Query, AllValue string
					IncludeAll            bool
				}
			}
		}
		if err := json.Unmarshal(readFile(t, path), &board); err != nil {
			t.Fatal(err)
		}
		values := map[string]string{}
		add := func(title, query string) string {
			sql, err := testenv.ExpandGrafana(query, values, d.start.Add(-time.Minute), d.end, 5*time.Second)
			if err != nil {
				t.Fatal(err)
			}
			list = append(list, question{source: filepath.Base(path) + " " + title, sql: sql})
			return sql
		}
		for _, v := range board.Templating.List {
			value := v.AllValue
			if strings.Contains(v.Query, "SELECT") {
				if menu := add("menu "+v.Name, v.Query); !v.IncludeAll {
					value = strings.Join(d.lines(t, "SELECT tuple(*).1 FROM ("+menu+") LIMIT 1"), "")
				}
			}
			values[v.Name] = value
		}
		for _, row := range board.Panels {
			for _, p := range append(row.Panels, row) {
				if len(p.Targets) > 0 && p.Targets[0].RawSQL != "" {
					add(p.Title, p.Targets[0].RawSQL)
				}
			}
		}
	}
	return list
}

func (d *demoDatabase) askTheGlass(t *testing.T, c *collector) {
	for _, request := range glassRequests {
		request = strings.Replace(request, "AT", d.middle.UTC().Format(time.RFC3339Nano), 1)
		var status int
		var body string
		// On a busy machine a query may run out of time, and the peers come from the roster alone.
		testenv.Eventually(t, 5*time.Minute, "an answer to "+request, func() bool {
			status, body = c.get("/api/v1/" + request)
			return status != http.StatusGatewayTimeout && !strings.Contains(body, "has yet to answer")
		})
		if status != http.StatusOK || !strings.Contains(body, `"clickhouse"`) {
			t.Errorf("%s: status %d, %.300s", request, status, body)
		}
	}
}

// collectorQuestions takes one of each query that the collector sent, with its parameters
// filled in, from the server's log. Those of the looking glass are among them.
func (d *demoDatabase) collectorQuestions(t *testing.T) (list []question) {
	var queries []string
	err := d.db.QueryRow("SELECT groupArray(text) FROM (SELECT any(query) AS text FROM system.query_log" +
		" WHERE user = 'writer' AND query_kind = 'Select' AND NOT match(query, 'system[.]|schema_versions|LIMIT 0|^SELECT 1 SETTINGS') GROUP BY normalized_query_hash)").Scan(&queries)
	if err != nil || !slices.ContainsFunc(queries, func(query string) bool { return strings.Contains(query, "rpki_routes") }) {
		t.Fatalf("the server's log lacks the looking glass's queries: %q (%v)", queries, err)
	}
	for _, query := range queries {
		list = append(list, question{source: "the collector", sql: query})
	}
	// A server refuses an insert with a setting that it does not know. The log also lists the server's own.
	sent := d.lines(t, "SELECT arrayExcept(groupUniqArrayArrayIf(mapKeys(Settings), user = 'writer'), groupUniqArrayArrayIf(mapKeys(Settings), user = 'default'))"+
		" FROM system.query_log WHERE query_kind = 'Insert'")
	list = append(list, question{source: "the collector's settings", sql: "SELECT name FROM system.settings WHERE has(" + sent[0] + ", name)"})
	return list
}
