package main

import "encoding/json"

// This file has the part of Grafana's dashboard JSON that the dashboards use.

type dashboard struct {
	UID           string   `json:"uid"`
	Title         string   `json:"title"`
	Description   string   `json:"description"`
	Tags          []string `json:"tags"`
	SchemaVersion int      `json:"schemaVersion"`
	Timezone      string   `json:"timezone"`
	Refresh       string   `json:"refresh,omitempty"`
	GraphTooltip  int      `json:"graphTooltip"`
	Time          struct {
		From string `json:"from"`
		To   string `json:"to"`
	} `json:"time"`
	Links      []dashboardLink `json:"links"`
	Templating struct {
		List []variable `json:"list"`
	} `json:"templating"`
	Panels []panel `json:"panels"`
}

type dashboardLink struct {
	Type        string   `json:"type"`
	Title       string   `json:"title"`
	Tooltip     string   `json:"tooltip"`
	Icon        string   `json:"icon"`
	Tags        []string `json:"tags"`
	AsDropdown  bool     `json:"asDropdown"`
	TargetBlank bool     `json:"targetBlank"`
	IncludeVars bool     `json:"includeVars"`
	KeepTime    bool     `json:"keepTime"`
}

type datasource struct {
	Type string `json:"type"`
	UID  string `json:"uid"`
}

type variable struct {
	Type        string     `json:"type"`
	Name        string     `json:"name"`
	Label       string     `json:"label"`
	Description string     `json:"description,omitempty"`
	Datasource  datasource `json:"datasource,omitzero"`
	Query       string     `json:"query"`
	Refresh     int        `json:"refresh,omitempty"`
	IncludeAll  bool       `json:"includeAll,omitempty"`
	AllValue    string     `json:"allValue,omitempty"`
	Current     choice     `json:"current,omitzero"`
}

type choice struct {
	Text  string `json:"text"`
	Value string `json:"value"`
}

type panel struct {
	ID          int         `json:"id"`
	Type        string      `json:"type"`
	Title       string      `json:"title"`
	Description string      `json:"description,omitempty"`
	GridPos     gridPos     `json:"gridPos"`
	Collapsed   *bool       `json:"collapsed,omitempty"`
	Panels      []panel     `json:"panels,omitempty"` // Those of a row that is collapsed.
	Datasource  datasource  `json:"datasource,omitzero"`
	Interval    string      `json:"interval,omitempty"`
	Targets     []target    `json:"targets,omitempty"`
	FieldConfig fieldConfig `json:"fieldConfig,omitzero"`
	Options     options     `json:"options,omitzero"`
}

type gridPos struct {
	X int `json:"x"`
	Y int `json:"y"`
	W int `json:"w"`
	H int `json:"h"`
}

// target is a query for either ClickHouse or Prometheus.
type target struct {
	RefID      string     `json:"refId"`
	Datasource datasource `json:"datasource"`

	EditorType string `json:"editorType,omitempty"`
	// Without it the plugin takes the target for one of its version 3.
	PluginVersion string `json:"pluginVersion,omitempty"`
	QueryType     string `json:"queryType,omitempty"`
	Format        *int   `json:"format,omitempty"`
	RawSQL        string `json:"rawSql,omitempty"`

	Expr         string `json:"expr,omitempty"`
	LegendFormat string `json:"legendFormat,omitempty"`
	Instant      bool   `json:"instant,omitempty"`
}

type fieldConfig struct {
	Defaults  fieldDefaults `json:"defaults"`
	Overrides []override    `json:"overrides"`
}

type fieldDefaults struct {
	Unit        string      `json:"unit,omitempty"`
	DisplayName string      `json:"displayName,omitempty"`
	NoValue     string      `json:"noValue,omitempty"`
	Min         *int        `json:"min,omitempty"`
	Color       color       `json:"color,omitzero"`
	Custom      fieldCustom `json:"custom,omitzero"`
}

type fieldCustom struct {
	DrawStyle   string `json:"drawStyle,omitempty"`
	FillOpacity int    `json:"fillOpacity,omitempty"`
	LineWidth   *int   `json:"lineWidth,omitempty"`
	ShowPoints  string `json:"showPoints,omitempty"`
	SpanNulls   int    `json:"spanNulls,omitempty"`
	Stacking    mode   `json:"stacking,omitzero"`

	Align       string      `json:"align,omitempty"`
	CellOptions cellOptions `json:"cellOptions,omitzero"`
	Filterable  bool        `json:"filterable,omitempty"`
	Inspect     bool        `json:"inspect,omitempty"`
	MinWidth    int         `json:"minWidth,omitempty"`
}

type mode struct {
	Mode string `json:"mode"`
}

type cellOptions struct {
	Type string `json:"type"`
}

type color struct {
	Mode       string `json:"mode"`
	FixedColor string `json:"fixedColor,omitempty"`
}

type override struct {
	Matcher struct {
		ID      string `json:"id"`
		Options string `json:"options"`
	} `json:"matcher"`
	Properties []property `json:"properties"`
}

// property is a setting of a field. Its ID decides the type of its value.
type property struct {
	ID    string          `json:"id"`
	Value json.RawMessage `json:"value"`
}

type propertyValue interface {
	string | int | bool | color | cellOptions | thresholds | []dataLink | []valueMapping
}

type dataLink struct {
	Title string `json:"title"`
	URL   string `json:"url"`
}

type valueMapping struct {
	Type    string                 `json:"type"`
	Options map[string]mappedValue `json:"options"`
}

type mappedValue struct {
	Color string `json:"color"`
}

type thresholds struct {
	Mode  string `json:"mode"`
	Steps []step `json:"steps"`
}

type step struct {
	Color string `json:"color"`
	Value *int   `json:"value"` // The first step has none.
}

type options struct {
	Legend        legend        `json:"legend,omitzero"`
	Tooltip       tooltip       `json:"tooltip,omitzero"`
	ReduceOptions reduceOptions `json:"reduceOptions,omitzero"`
	TextMode      string        `json:"textMode,omitempty"`
	GraphMode     string        `json:"graphMode,omitempty"`
	Orientation   string        `json:"orientation,omitempty"`
	Stacking      string        `json:"stacking,omitempty"`
	ShowValue     string        `json:"showValue,omitempty"`
	ShowHeader    bool          `json:"showHeader,omitempty"`
}

type legend struct {
	ShowLegend  bool     `json:"showLegend"`
	DisplayMode string   `json:"displayMode"`
	Placement   string   `json:"placement"`
	Calcs       []string `json:"calcs"`
}

type tooltip struct {
	Mode string `json:"mode"`
	Sort string `json:"sort"`
}

type reduceOptions struct {
	Calcs []string `json:"calcs"`
}
