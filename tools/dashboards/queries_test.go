package main

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/load"
)

// A router chooses its own name, which then is the value of a variable.
const awkward = `o'b\' OR 1 = 1 -- "$__toTime" ${peer} {x:String} ? %27 +\`

func TestQueries(t *testing.T) {
	r := fill(t, load.Table{Name: awkward, Peers: 2, Routes: 12})
	g := connect(t, r.dsn)
	g.answers = map[string]frame{}
	t.Run("defaults show rows", func(t *testing.T) { testDefaults(t, g) })
	t.Run("values stay text", func(t *testing.T) { testAwkwardValues(t, g) })
	t.Run("incidents", func(t *testing.T) { testIncidents(t, g) })
	t.Run("the incidents of the time range", func(t *testing.T) {
		if f := g.show(t, incidents(), "Incidents", values{"router": "rr2.fra"}); !slices.Equal(f.column("ID"), []string{"b", "a"}) || !f.has("ID=a", "State=resolved") {
			t.Errorf("got %v", f)
		}
	})
	t.Run("looking glass", func(t *testing.T) { testLookingGlass(t, g) })
	t.Run("search by attributes", func(t *testing.T) { testAttributeSearch(t, g) })
	t.Run("before and after", func(t *testing.T) { testBeforeAndAfter(t, g, r.start) })
	t.Run("a second collector", func(t *testing.T) { testSecondCollector(t, g, r) })
}

// starting has the variables of a dashboard whose defaults would leave a panel empty.
// The simulator's customer both originates prefixes and leaks those of others.
var starting = map[string]values{networkUID: {"asn": "64510"}}

func testDefaults(t *testing.T, g grafana) {
	colored := map[string]bool{}
	for _, d := range dashboards() {
		v := g.open(t, d, starting[d.UID])
		for _, variable := range d.Templating.List {
			if variable.Datasource != fromClickHouse {
				continue
			}
			menu, err := g.run(t.Context(), variable.Query, v, time.Second)
			if kinds := strings.Join(menu.kinds, " "); err != nil || len(menu.rows) == 0 || kinds != "text" && kinds != "text text" {
				t.Errorf("%s: the menu %s has %d rows of %q: %v", d.Title, variable.Name, len(menu.rows), kinds, err)
			}
		}
		for _, p := range sqlPanels(d) {
			t.Run(d.UID+"/"+p.Title, func(t *testing.T) {
				f := g.draw(t, p, v)
				if len(f.rows) == 0 {
					t.Fatal("no rows")
				}
				checkShape(t, p, f)
				if p.Type != "timeseries" {
					checkOverrides(t, p, f)
					return
				}
				for _, o := range p.FieldConfig.Overrides {
					colored[o.Matcher.Options] = colored[o.Matcher.Options] || f.has("series="+o.Matcher.Options)
				}
			})
		}
	}
	for name, drawn := range colored {
		if !drawn {
			t.Errorf("no panel drew the series %q", name)
		}
	}
}

func checkShape(t *testing.T, p panel, f frame) {
	t.Helper()
	want := map[string]string{
		"table":      `^((time|text|number) ?)+$`,
		"stat":       `^(number ?)+$`,
		"timeseries": `^time text number$`,
		"barchart":   `^text( number)+$`,
	}[p.Type]
	if kinds := strings.Join(f.kinds, " "); want == "" || !regexp.MustCompile(want).MatchString(kinds) {
		t.Errorf("a %s cannot show %q, which are %s", p.Type, f.names, kinds)
	}
	if p.Type == "stat" && len(f.rows) != 1 {
		t.Errorf("%d rows, want 1", len(f.rows))
	}
	if p.Type != "timeseries" {
		return
	}
	if !slices.Equal(f.names, []string{"time", "series", "value"}) || !slices.IsSorted(f.column("time")) {
		t.Errorf("the columns %q are misnamed or not sorted by time", f.names)
	}
	points := map[[2]string]bool{}
	for _, row := range f.rows {
		points[[2]string(row)] = true
	}
	if len(points) != len(f.rows) {
		t.Error("a series has two values at one time")
	}
}

// checkOverrides finds units and links that Grafana would silently not apply.
func checkOverrides(t *testing.T, p panel, f frame) {
	t.Helper()
	for _, o := range p.FieldConfig.Overrides {
		name := o.Matcher.Options
		column := slices.Index(f.names, name)
		if column < 0 {
			t.Errorf("there is no column %q", name)
			continue
		}
		for _, property := range o.Properties {
			value := string(property.Value)
			if kind := map[bool]string{true: "time", false: "number"}[strings.HasPrefix(value, `"time:`)]; property.ID == "unit" && f.kinds[column] != kind {
				t.Errorf("%s is %s, and has the unit %s", name, f.kinds[column], value)
			}
			for _, m := range fieldUse.FindAllStringSubmatch(value, -1) {
				// A link gets a cell as it is shown, which only text survives.
				if i := slices.Index(f.names, m[1]); i < 0 || f.kinds[i] != "text" {
					t.Errorf("a link on %s needs a text column %q", name, m[1])
				}
			}
		}
	}
}

func testAwkwardValues(t *testing.T, g grafana) {
	for _, d := range dashboards() {
		v := values{}
		for _, variable := range d.Templating.List {
			v[variable.Name] = awkward
		}
		for _, variable := range d.Templating.List {
			if variable.Datasource != fromClickHouse {
				continue
			}
			if _, err := g.run(t.Context(), variable.Query, v, time.Second); err != nil {
				t.Errorf("%s: the menu %s: %v", d.Title, variable.Name, err)
			}
		}
		for _, p := range sqlPanels(d) {
			if !strings.Contains(p.Targets[0].RawSQL, "${") {
				continue
			}
			if seen := g.draw(t, p, v).column("Router"); slices.ContainsFunc(seen, func(name string) bool { return name != awkward }) {
				t.Errorf("%s: the filter let %q through", p.Title, seen)
			}
		}
	}

	one := values{"router": awkward}
	if f := g.show(t, overview(), "Now", one); !f.has("Routers up=1", "Peers up=2", "Routes=24") {
		t.Errorf("the router's 2 peers with 12 routes each gave %v", f)
	}
	if f := g.show(t, lookingGlass(), "IP routes", one); len(f.rows) != 24 || !f.has("Router="+awkward) {
		t.Errorf("the router's 24 routes gave %v", f)
	}
}

// The expected values are those of the simulator's script and topology.
func testIncidents(t *testing.T, g grafana) {
	const message = "CHG-4711: line card replacement, back in 20 seconds"
	for _, c := range []struct {
		dashboard dashboard
		panel     string
		given     values
		top       bool // It must be the first row.
		row       []string
	}{
		{overview(), "What happened", nil, false, []string{"Event=gap", "Router=rr2.fra"}},
		{overview(), "Routers not seen", nil, false, []string{"series=disconnected", "value=1"}},
		{lookingGlass(), "Not seen", nil, false, []string{"Router=gone", "Reason=disconnected"}},
		{routers(), "Peers now", nil, true, []string{"State=down"}},
		{routers(), "Peer Downs by cause", nil, false, []string{"series=bfd-down", "value=1"}},
		{routers(), "Session culling", nil, false, []string{"Kind=voluntary", "Drained=yes", "Shutdown message=" + message}},
		{routers(), "Session culling", values{"router": "edge1.ams"}, false, []string{"Kind=involuntary", "Router=edge1.ams"}},
		{churn(), "Flapping", nil, true, []string{"Prefix=172.20.0.0/22"}},
		{churn(), "Origin changes", nil, false, []string{"To AS=64666"}},
		{prefixHistory(), "Events", values{"search": " 172.20.3.9 "}, true, []string{"Prefix=172.20.0.0/22"}},
		{prefixHistory(), "Events", values{"search": "2001:DB8:BEAC"}, true, []string{"Prefix=2001:db8:beac::/48"}},
		{lookingGlass(), "EVPN", values{"search": "00:00:5E:00:53"}, true, []string{"Type=2", "VNI or label=10100"}},
		{lookingGlass(), "IP routes", values{"search": "2001:0DB8:C000:0::1/36"}, true, []string{"Prefix=2001:db8:c000::/36"}},
		{overview(), "What happened", nil, false, []string{"Event=alert", "Detail=wrong-origin: 172.20.12.0/24 from AS64666"}},
		{routingSecurity(), "Alerts", nil, false, []string{"Kind=wrong-origin", "Prefix=172.20.12.0/24", "Origin=64666", "Router=edge1.ams", "Seen by=8"}},
		{routingSecurity(), "Leaks by peer", nil, true, []string{"Router=edge2.fra", "ASN=64510", "Leaked=3"}},
		{routingSecurity(), "Invalid routes that", values{"router": "pe1.lon"}, false, []string{"Prefix=172.20.12.0/24", "Origin=64666", "View=loc-rib"}},
		{network(), "Now", values{"asn": "AS65550"}, true, []string{"IPv4 prefixes=0", "IPv6 prefixes=1", "Upstreams=0"}},
		{network(), "Prefixes that", nil, true, nil},
		{network(), "Upstreams", values{"asn": "64666"}, true, []string{"Upstream=64496", "Routers=8", "Shortest path=64496 64666"}},
		{network(), "Where we hear it", values{"asn": "64666", "router": "edge1.ams"}, false, []string{"Peer=172.16.1.1", "ASN=64496", "Shortest=2"}},
		{network(), "Downstreams", values{"asn": "64496"}, false, []string{"Downstream=64666", "Origins=1"}},
		{propagation(), "Slowest links", nil, true, []string{"Sender=rr2.fra"}},
		{propagation(), "Timeline", nil, false, []string{"Router=pe3.par", "Clock=coarse", "Timed by=arrival"}},
	} {
		f := g.show(t, c.dashboard, c.panel, c.given)
		if c.top {
			f.rows = f.rows[:min(1, len(f.rows))]
		}
		if !f.has(c.row...) {
			t.Errorf("%s with %v lacks %q:\n%q\n%.2000s", c.panel, c.given, c.row, f.names, strings.Join(slices.Concat(f.rows...), "|"))
		}
	}

	// The counts and the list come from different views.
	edge := values{"router": "edge1.ams"}
	fewer := 0
	for _, cell := range g.show(t, policy(), "Routes before", edge).column("Fewer") {
		n, _ := strconv.Atoi(cell)
		fewer += n
	}
	if listed := len(g.show(t, policy(), "Rejected routes", edge).rows); fewer == 0 || listed != fewer {
		t.Errorf("policy leaves %d routes fewer, and %d are listed as rejected", fewer, listed)
	}
}

// testLookingGlass follows the history's links into the past.
func testLookingGlass(t *testing.T, g grafana) {
	const flapping = "172.20.0.0/22"
	first := g.show(t, churn(), "Flapping", nil)
	route := values{"search": flapping, "router": first.column("Router")[0], "peer": first.column("Peer")[0], "rib": first.column("View")[0]}
	events := g.show(t, prefixHistory(), "Events", route)

	for change, want := range map[string]bool{"new": true, "withdrawn": false} {
		i := slices.Index(events.column("Change"), change)
		if i < 0 {
			t.Fatalf("the flapping prefix was never %s", change)
		}
		after, err := strconv.ParseInt(events.column("After")[i], 10, 64)
		if err != nil {
			t.Fatal(err)
		}
		then := g.between(time.UnixMilli(after-1), time.UnixMilli(after+1))
		for _, search := range []string{flapping, "172.20.3.9"} {
			given := maps.Clone(route)
			given["search"] = search
			if got := then.show(t, lookingGlass(), "IP routes", given).has("Prefix=" + flapping); got != want {
				t.Errorf("just after %q, a search for %s found the route: %v", change, search, got)
			}
		}
	}
}

func testAttributeSearch(t *testing.T, g grafana) {
	for _, c := range []struct {
		given  values
		panel  string
		column string
		want   string // Every row's cell has it, and there is a row. If it is empty, there is none.
	}{
		{values{"asn": " as64666"}, "IP routes", "AS path", "64666"},
		{values{"asn": "64510", "search": "172.20.8.9"}, "IP routes", "Prefix", "172.20.8.0/21"},
		{values{"community": "NO-EXPORT"}, "IP routes", "Communities", "65535:65281"},
		{values{"community": "rt:64500:200"}, "VPN routes", "RD", "64500:202"},
		{values{"community": "rt:64500:10100"}, "EVPN", "Extended communities", "rt:64500:10100"},
		{values{"asn": "64666", "community": "no-export"}, "IP routes", "Prefix", ""},
		{values{"asn": "sixty"}, "IP routes", "Prefix", ""},
	} {
		cells := g.show(t, lookingGlass(), c.panel, c.given).column(c.column)
		if (len(cells) == 0) != (c.want == "") || slices.ContainsFunc(cells, func(cell string) bool { return !strings.Contains(cell, c.want) }) {
			t.Errorf("%v finds %.200q, want %q in each", c.given, cells, c.want)
		}
	}
}

// In the simulator, the site behind pe1.lon is down from second 16 to second 25, and
// transit B drains its routes from second 6 and shuts down at second 10.
func testBeforeAndAfter(t *testing.T, g grafana, start time.Time) {
	between := func(from, to int) grafana {
		return g.between(start.Add(time.Duration(from)*time.Second), start.Add(time.Duration(to)*time.Second))
	}
	site := values{"router": "pe1.lon", "peer": "172.17.1.1", "rib": "adj-in-pre"}
	if f := between(14, 20).show(t, beforeAndAfter(), "Differences", site); len(f.rows) != 1 || !f.has("Removed=3", "Changed=0", "Added=0") {
		t.Errorf("the loss of the site's three prefixes gives %q", f.rows)
	}
	if f := between(14, 30).show(t, beforeAndAfter(), "Routes", site); len(f.rows) > 0 {
		t.Errorf("a site that came back with the same routes gives %q", f.rows)
	}
	if f := between(-5, 5).show(t, beforeAndAfter(), "Differences", site); !f.has("Added=0", "Unseen=3") {
		t.Errorf("a range that starts before the router connected gives %q", f.rows)
	}
	drained := between(5, 9).show(t, beforeAndAfter(), "Routes", values{"peer": "172.16.2.1", "rib": "adj-in-pre"})
	if !drained.has("Change=changed", "Communities added=65535:0", "AS path=", "Next hop=") {
		t.Errorf("draining gives %.300q", drained.rows)
	}
}

// testSecondCollector has every router send to another collector too, which must change no figure.
func testSecondCollector(t *testing.T, g grafana, r recording) {
	// What each collector saw for itself is listed for each.
	perSession := []string{"Collector", "Session"}
	drawAll := func() map[string][]string {
		all := map[string][]string{}
		for _, d := range dashboards() {
			v := g.open(t, d, starting[d.UID])
			for _, p := range sqlPanels(d) {
				f, rows := g.draw(t, p, v), []string{}
				for i, row := range f.rows {
					if slices.ContainsFunc(perSession, func(name string) bool { return f.column(name) != nil && f.column(name)[i] != "" }) {
						continue
					}
					if column := slices.Index(f.names, "Collectors"); column >= 0 {
						row = slices.Delete(slices.Clone(row), column, column+1)
					}
					rows = append(rows, strings.Join(row, "|"))
				}
				slices.Sort(rows)
				all[d.Title+": "+p.Title] = rows
			}
		}
		return all
	}
	alone := drawAll()
	r.collect(t, "second", r.path)
	clear(g.answers)
	if f := g.show(t, overview(), "Routers now", nil); !f.has("Router=rr1.ams", "Collectors=first second") {
		t.Fatalf("the second collector's copy is missing: %q", f.rows)
	}
	for title, rows := range drawAll() {
		if want := alone[title]; !slices.Equal(rows, want) {
			odd := slices.DeleteFunc(slices.Clone(rows), func(row string) bool { return slices.Contains(want, row) })
			t.Errorf("%s has %d rows, and had %d with one collector. New are %.150q", title, len(rows), len(want), odd[:min(2, len(odd))])
		}
	}
}
