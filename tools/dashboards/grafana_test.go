package main

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/bmp"
	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
	"bmpcollector/internal/demo/simulator"
	"bmpcollector/internal/testkit/configtest"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// This file stands in for Grafana and its ClickHouse plugin, as far as the
// dashboards use them.

type grafana struct {
	db       *sql.DB
	from, to time.Time
	// answers spares the tests a query that was already run. It may be nil.
	answers map[string]frame
}

// values are a dashboard's variables.
type values map[string]string

// recording is one round of the simulated network's incidents, which ended a moment ago.
type recording struct {
	dsn, dir, path string
	start          time.Time
}

var simulation = simulator.Options{Seed: 1, Duration: 78 * time.Second}

// fill makes a new database with the recording, a router that sent table, and one that has gone.
func fill(t testing.TB, table load.Table) recording {
	t.Helper()
	server, dir := testenv.SharedClickHouse(t), t.TempDir()
	r := recording{server.DSN(server.Database(t)), dir, filepath.Join(dir, "network.pcap"), time.Now().Add(-2 * time.Minute)}
	var capture strings.Builder
	if err := simulator.WriteCapture(&capture, r.start, simulation); err != nil {
		t.Fatal(err)
	}
	paths := []string{r.path, filepath.Join(dir, "table.bmp"), filepath.Join(dir, "gone.bmp")}
	gone := bmp.AppendMessage(load.Table{Name: "gone"}.Bytes(), 3, bmp.TypeTermination, nil)
	for i, content := range [][]byte{[]byte(capture.String()), table.Bytes(), gone} {
		if err := os.WriteFile(paths[i], content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	r.collect(t, "first", paths...)
	// A decode finds no incidents. Of these three, one has ended and one was long ago.
	options, err := clickhouse.ParseDSN(r.dsn)
	if err != nil {
		t.Fatal(err)
	}
	db := clickhouse.OpenDB(options)
	defer db.Close()
	if _, err := db.Exec(`INSERT INTO incident_events (collector, received, id, revision, kind, severity, state, started, ended, summary, routers, peer_ip, lost)
		SELECT 'first', now(), id, revision, kind, 'warning', if(ended IS NULL, 'open', 'resolved'), now() - began, now() - ended, 'It happened.', ['rr2.fra'], '192.0.2.1', 200
		FROM values('id String, revision UInt32, kind String, began UInt32, ended Nullable(UInt32)',
			('a', 1, 'peer-down', 90, NULL), ('a', 2, 'peer-down', 90, 30), ('b', 1, 'leak', 86400, NULL), ('c', 1, 'leak', 86400, 80000))`); err != nil {
		t.Fatal(err)
	}
	return r
}

// collect stores files as the named collector, with the simulated network's ROAs and watch list.
func (r recording) collect(t testing.TB, name string, paths ...string) {
	t.Helper()
	settings := configtest.Load(t, config.Pipeline, "--clickhouse", r.dsn, "--collector", name)
	if err := simulator.Protect(&settings.Security, r.dir, simulation); err != nil {
		t.Fatal(err)
	}
	if err := collector.Decode(t.Context(), settings, paths, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
}

// connect gives a Grafana that can only read, and shows the last hour.
func connect(t testing.TB, dsn string) grafana {
	t.Helper()
	options, err := clickhouse.ParseDSN(dsn)
	if err != nil {
		t.Fatal(err)
	}
	options.Settings["readonly"] = 2
	db := clickhouse.OpenDB(options)
	t.Cleanup(func() { _ = db.Close() })
	now := time.Now()
	return grafana{db, now.Add(-time.Hour), now, nil}
}

// frame is a query's result. Kinds has "time", "text", "number" or else the
// ClickHouse type of each column.
type frame struct {
	names, kinds []string
	rows         [][]string
}

func (f frame) column(name string) (cells []string) {
	if i := slices.Index(f.names, name); i >= 0 {
		for _, row := range f.rows {
			cells = append(cells, row[i])
		}
	}
	return cells
}

// has reports whether a row matches all of the "Column=value" pairs.
func (f frame) has(pairs ...string) bool {
	return slices.ContainsFunc(f.rows, func(row []string) bool {
		return !slices.ContainsFunc(pairs, func(pair string) bool {
			name, value, _ := strings.Cut(pair, "=")
			i := slices.Index(f.names, name)
			return i < 0 || row[i] != value
		})
	})
}

// The plugin turns these types into plain fields, and others into JSON.
var fieldKinds = map[string]*regexp.Regexp{
	"time":   regexp.MustCompile(`^(Nullable\()?DateTime`),
	"text":   regexp.MustCompile(`^(String|Nullable\(String\)|LowCardinality\(String\))$`),
	"number": regexp.MustCompile(`^(Nullable\()?(U?Int(8|16|32|64)|Float64)\)?$`),
}

func (g grafana) run(ctx context.Context, query string, v values, step time.Duration) (f frame, err error) {
	if query, err = testenv.ExpandGrafana(query, v, g.from, g.to, step); err != nil {
		return f, err
	}
	if known, ok := g.answers[query]; ok {
		return known, nil
	}
	rows, err := g.db.QueryContext(ctx, query)
	if err != nil {
		return f, err
	}
	defer rows.Close()
	columns, err := rows.ColumnTypes()
	if err != nil {
		return f, err
	}
	for _, c := range columns {
		kind := c.DatabaseTypeName()
		for name, pattern := range fieldKinds {
			if pattern.MatchString(c.DatabaseTypeName()) {
				kind = name
			}
		}
		f.names, f.kinds = append(f.names, c.Name()), append(f.kinds, kind)
	}
	for rows.Next() {
		cells, row := make([]any, len(columns)), make([]string, len(columns))
		for i := range cells {
			cells[i] = &cells[i]
		}
		if err := rows.Scan(cells...); err != nil {
			return f, err
		}
		for i, cell := range cells {
			if value := reflect.Indirect(reflect.ValueOf(cell)); value.IsValid() {
				row[i] = fmt.Sprint(value)
			}
		}
		f.rows = append(f.rows, row)
	}
	if rows.Err() == nil && g.answers != nil {
		g.answers[query] = f
	}
	return f, rows.Err()
}

func (g grafana) between(from, to time.Time) grafana {
	g.from, g.to = from, to
	return g
}

// open resolves the variables in order, as on loading a dashboard with the
// given ones in its address.
func (g grafana) open(t testing.TB, d dashboard, given values) values {
	t.Helper()
	v := values{}
	for _, variable := range d.Templating.List {
		value, isGiven := given[variable.Name]
		if !isGiven && variable.IncludeAll {
			value = variable.AllValue
		} else if !isGiven && variable.Datasource == fromClickHouse {
			menu, err := g.run(t.Context(), variable.Query, maps.Clone(v), time.Second)
			if err != nil {
				t.Fatalf("%s: the menu %s: %v", d.Title, variable.Name, err)
			}
			if len(menu.rows) > 0 {
				value = menu.rows[0][0]
			}
		}
		v[variable.Name] = value
	}
	return v
}

// stepOf is the interval that Grafana picks for an hour, or the panel's least.
func stepOf(p panel) time.Duration {
	least, _ := time.ParseDuration(p.Interval)
	return max(least, 5*time.Second)
}

func (g grafana) draw(t testing.TB, p panel, v values) frame {
	t.Helper()
	f, err := g.run(t.Context(), p.Targets[0].RawSQL, v, stepOf(p))
	if err != nil {
		t.Fatalf("%s: %v", p.Title, err)
	}
	return f
}

// show opens a dashboard and draws the panel whose title starts with title.
func (g grafana) show(t testing.TB, d dashboard, title string, given values) frame {
	t.Helper()
	panels := sqlPanels(d)
	i := slices.IndexFunc(panels, func(p panel) bool { return p.Title == title })
	if i < 0 {
		i = slices.IndexFunc(panels, func(p panel) bool { return strings.HasPrefix(p.Title, title) })
	}
	if i < 0 {
		t.Fatalf("%s has no panel %q", d.Title, title)
	}
	return g.draw(t, panels[i], g.open(t, d, given))
}

// allPanels includes those of closed rows.
func allPanels(d dashboard) (list []panel) {
	for _, p := range d.Panels {
		list = append(append(list, p), p.Panels...)
	}
	return list
}

func sqlPanels(d dashboard) []panel {
	return slices.DeleteFunc(allPanels(d), func(p panel) bool { return p.Datasource != fromClickHouse })
}
