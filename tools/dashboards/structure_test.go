package main

import (
	"encoding/json"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/grafana/grafana-foundation-sdk/go/barchart"
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	sdk "github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	sdktable "github.com/grafana/grafana-foundation-sdk/go/table"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
	"go.yaml.in/yaml/v3"
)

const deploy = "../../deploy/"

func read(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// The other tests work on the generator's values, which this makes the files'.
func TestFilesAreCurrent(t *testing.T) {
	for _, d := range dashboards() {
		want, err := d.encode()
		if err != nil {
			t.Fatal(err)
		}
		if string(read(t, deploy+"grafana/dashboards/"+d.fileName())) != string(want) {
			t.Errorf("%s is out of date: run go generate ./tools/dashboards", d.fileName())
		}
		if !strings.Contains(string(read(t, "../../docs/grafana.md")), "| "+strings.TrimPrefix(d.Title, "BMP: ")+" |") {
			t.Errorf("docs/grafana.md does not list %s", d.Title)
		}
	}
	if files, _ := filepath.Glob(deploy + "grafana/dashboards/*"); len(files) != len(dashboards()) {
		t.Errorf("%d dashboards, but the files %q", len(dashboards()), files)
	}
}

// Grafana's SDK is generated from Grafana's own schemas.
func TestFilesFitGrafanasSchema(t *testing.T) {
	runtime := cog.NewRuntime()
	runtime.RegisterPanelcfgVariant(barchart.VariantConfig())
	runtime.RegisterPanelcfgVariant(stat.VariantConfig())
	runtime.RegisterPanelcfgVariant(sdktable.VariantConfig())
	runtime.RegisterPanelcfgVariant(timeseries.VariantConfig())
	runtime.RegisterDataqueryVariant(prometheus.VariantConfig())

	faults := func(content string) (found []string) {
		err := new(sdk.Dashboard).UnmarshalJSONStrict([]byte(content)) //nolint:staticcheck // Grafana 11 and 12 provision files of this schema.
		list, ok := errors.AsType[cog.BuildErrors](err)
		if err != nil && !ok {
			t.Fatal(err)
		}
		for _, fault := range list {
			// Grafana has defaults for options, though the schema demands them.
			if !strings.Contains(fault.Message, "required field is missing") {
				found = append(found, fault.Error())
			}
		}
		return found
	}
	for _, d := range dashboards() {
		content := string(read(t, deploy+"grafana/dashboards/"+d.fileName()))
		for _, fault := range faults(content) {
			t.Errorf("%s: %s", d.fileName(), fault)
		}
		if d.UID == routersUID && len(faults(strings.Replace(content, `"drawStyle"`, `"drawstyle"`, 1))) == 0 {
			t.Error("a misspelt panel setting passes the check")
		}
	}
}

func TestPanelsAreDescribedAndApart(t *testing.T) {
	for _, d := range dashboards() {
		taken := map[[2]int]string{}
		for _, p := range allPanels(d) {
			if p.Type != "row" && p.Description == "" || p.Type == "timeseries" && p.FieldConfig.Defaults.Unit == "" {
				t.Errorf("%s: %s lacks a description or a unit", d.Title, p.Title)
			}
			for cell := range p.GridPos.W * p.GridPos.H {
				at := [2]int{p.GridPos.X + cell%p.GridPos.W, p.GridPos.Y + cell/p.GridPos.W}
				if taken[at] != "" || at[0] >= full {
					t.Fatalf("%s: %s covers %q or leaves the page", d.Title, p.Title, taken[at])
				}
				taken[at] = p.Title
			}
		}
	}
}

func TestDatasourcesAreProvisioned(t *testing.T) {
	var sources struct{ Datasources []datasource }
	var providers struct {
		Providers []struct{ Options struct{ Path string } }
	}
	if err := errors.Join(
		yaml.Unmarshal(read(t, deploy+"grafana/provisioning/datasources/bmpcollector.yaml"), &sources),
		yaml.Unmarshal(read(t, deploy+"grafana/provisioning/dashboards/bmpcollector.yaml"), &providers),
	); err != nil {
		t.Fatal(err)
	}
	if want := []datasource{fromClickHouse, fromPrometheus}; !slices.Equal(sources.Datasources, want) {
		t.Errorf("provisioned %v, but the dashboards use %v", sources.Datasources, want)
	}
	compose := string(read(t, deploy+"compose.yaml"))
	if mount := "./grafana/dashboards:" + providers.Providers[0].Options.Path + ":"; !strings.Contains(compose, mount) {
		t.Errorf("compose.yaml lacks the mount %s", mount)
	}
	if plugin := fromClickHouse.Type + "@" + series("").PluginVersion; !strings.Contains(compose, plugin) {
		t.Errorf("compose.yaml does not install %s", plugin)
	}
}

var fieldUse = regexp.MustCompile(`\$\{__data\.fields\.(\w+):percentencode\}`)

func TestLinksLeadSomewhere(t *testing.T) {
	all := dashboards()
	check := func(from string, l dataLink) {
		address := strings.ReplaceAll(fieldUse.ReplaceAllString(l.URL, "cell"), "${__url_time_range}", "from=1&to=2")
		u, err := url.Parse(address)
		if err != nil || strings.Contains(address, "$") {
			t.Fatalf("%s: %s has a value that is not encoded: %v", from, l.URL, err)
		}
		to := slices.IndexFunc(all, func(d dashboard) bool { return u.Path == "/d/"+d.UID })
		if to < 0 || !u.Query().Has("to") && !u.Query().Has("time") {
			t.Fatalf("%s: %s names no dashboard or no time", from, l.URL)
		}
		for key := range u.Query() {
			name, isVariable := strings.CutPrefix(key, "var-")
			if isVariable && !slices.ContainsFunc(all[to].Templating.List, func(v variable) bool { return v.Name == name }) {
				t.Errorf("%s: %s has no variable %s", from, all[to].Title, name)
			}
		}
	}
	for _, d := range all {
		count := 0
		for _, p := range allPanels(d) {
			for _, o := range p.FieldConfig.Overrides {
				for _, property := range o.Properties {
					var list []dataLink
					if property.ID == "links" && json.Unmarshal(property.Value, &list) != nil {
						t.Errorf("%s: %s is no list of links", p.Title, property.Value)
					}
					for _, l := range list {
						check(p.Title, l)
						count++
					}
				}
			}
		}
		if count == 0 && len(sqlPanels(d)) > 0 {
			t.Errorf("%s leads nowhere", d.Title)
		}
	}
}
