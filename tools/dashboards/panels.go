package main

import "strings"

var (
	fromClickHouse = datasource{"grafana-clickhouse-datasource", "bmp"}
	fromPrometheus = datasource{"prometheus", "bmp-metrics"}
)

// Grafana's grid is 24 columns wide.
const (
	full  = 24
	half  = 12
	third = 8
)

// The ClickHouse plugin's result formats.
const (
	formatSeries = 0
	formatTable  = 1
)

// newDashboard lays the panels out from left to right, and wraps them.
func newDashboard(uid, title, description string, variables []variable, panels ...panel) dashboard {
	d := dashboard{
		UID: uid, Title: "BMP: " + title, Description: description, Tags: []string{"bmp"},
		SchemaVersion: 41, Timezone: "utc", GraphTooltip: 1, Panels: panels,
		Links: []dashboardLink{{Type: "dashboards", Title: "BMP", Icon: "dashboard", Tags: []string{"bmp"}, IncludeVars: true, KeepTime: true}},
	}
	d.Time.From, d.Time.To = "now-1h", "now"
	d.Templating.List = variables
	x, y, bottom, id := 0, 0, 0, 0
	place := func(p *panel) {
		if x+p.GridPos.W > full {
			x, y = 0, bottom
		}
		id++
		p.ID, p.GridPos.X, p.GridPos.Y = id, x, y
		x, bottom = x+p.GridPos.W, max(bottom, y+p.GridPos.H)
	}
	for i := range panels {
		place(&panels[i])
		for j := range panels[i].Panels {
			place(&panels[i].Panels[j])
		}
	}
	return d
}

// live makes the dashboard reload itself. Those that people read closely do not.
func (d dashboard) live() dashboard {
	d.Refresh = "1m"
	return d
}

func heading(title string) panel {
	return panel{Type: "row", Title: title, GridPos: gridPos{W: full, H: 1}, Collapsed: new(false)}
}

// closed is a heading whose panels ask nothing until someone opens it. It suits
// costly queries, and must come last.
func closed(title string, panels ...panel) panel {
	row := heading(title)
	row.Collapsed, row.Panels = new(true), panels
	return row
}

func newPanel(kind string, width, height int, title, description string, targets ...target) panel {
	for i := range targets {
		targets[i].RefID = string(rune('A' + i))
	}
	return panel{
		Type: kind, Title: title, Description: description, GridPos: gridPos{W: width, H: height},
		Datasource: targets[0].Datasource, Targets: targets, FieldConfig: fieldConfig{Overrides: []override{}},
	}
}

func sqlTarget(format int, query string) target {
	return target{
		Datasource: fromClickHouse, EditorType: "sql", PluginVersion: "4.20.0",
		QueryType: map[int]string{formatSeries: "timeseries", formatTable: "table"}[format], Format: &format, RawSQL: tidy(query),
	}
}

func promQL(legend, expr string) target {
	return target{Datasource: fromPrometheus, Expr: expr, LegendFormat: legend}
}

// tidy takes the Go source's indentation off a query, for Grafana's editor.
func tidy(query string) string {
	return strings.NewReplacer("\n\t\t\t", "\n", "\n\t", "\n", "\t", "  ").Replace(strings.TrimSpace(query))
}

func table(width int, title, description, query string) panel {
	p := newPanel("table", width, 9, title, description, sqlTarget(formatTable, query))
	p.FieldConfig.Defaults.Custom = fieldCustom{Align: "auto", CellOptions: cellOptions{"auto"}, Filterable: true, Inspect: true, MinWidth: 100}
	p.Options.ShowHeader = true
	return p
}

// stats shows each value of its targets as a large number.
func stats(title, description string, targets ...target) panel {
	p := newPanel("stat", full, 4, title, description, targets...)
	for i := range p.Targets {
		p.Targets[i].Instant = p.Datasource == fromPrometheus
	}
	p.FieldConfig.Defaults = fieldDefaults{Unit: "locale", Color: color{"fixed", "text"}}
	p.Options = options{ReduceOptions: reduceOptions{[]string{"lastNotNull"}}, TextMode: "value_and_name", GraphMode: "none", Orientation: "vertical"}
	return p
}

// series is a query with the columns time, series and value.
func series(query string) target { return sqlTarget(formatSeries, query) }

func lines(width int, title, description, unit string, targets ...target) panel {
	p := newPanel("timeseries", width, 8, title, description, targets...)
	p.FieldConfig.Defaults = fieldDefaults{
		Unit: unit, Min: new(0), Color: color{Mode: "palette-classic"}, Custom: fieldCustom{DrawStyle: "line", ShowPoints: "auto"},
	}
	if p.Datasource == fromClickHouse {
		p.FieldConfig.Defaults.DisplayName = "${__field.labels.series}"
		// Routers report at different moments, which leaves holes in each other's series.
		p.FieldConfig.Defaults.Custom.SpanNulls = 15 * 60 * 1000
	}
	p.Options = options{Legend: legend{true, "list", "bottom", []string{}}, Tooltip: tooltip{"multi", "desc"}}
	return p
}

// bars stacks counts. Its steps are whole minutes, like the rows of route_rates.
func bars(width int, title, description, unit, query string) panel {
	p := lines(width, title, description, unit, series(query))
	p.Interval = "1m"
	p.FieldConfig.Defaults.Custom = fieldCustom{DrawStyle: "bars", FillOpacity: 80, ShowPoints: "never", Stacking: mode{"normal"}}
	return p
}

// barChart draws a bar for each row: a name, then the lengths of its parts.
func barChart(width int, title, description, unit, query string) panel {
	p := newPanel("barchart", width, 9, title, description, sqlTarget(formatTable, query))
	p.FieldConfig.Defaults = fieldDefaults{
		Unit: unit, Min: new(0), Color: color{Mode: "palette-classic"}, Custom: fieldCustom{FillOpacity: 80, LineWidth: new(0)},
	}
	p.Options = options{
		Orientation: "horizontal", Stacking: "normal", ShowValue: "never",
		Legend: legend{true, "list", "bottom", []string{}}, Tooltip: tooltip{"multi", "none"},
	}
	return p
}

func (p panel) height(rows int) panel {
	p.GridPos.H = rows
	return p
}
