package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"bmpcollector/internal/testkit/testenv"
)

type rule struct {
	Alert  string `yaml:"alert,omitempty"`
	Record string `yaml:"record,omitempty"`
	Expr   string `yaml:"expr"`
}

type ruleGroup struct {
	Name  string
	Rules []rule
}

type ruleFile struct{ Groups []ruleGroup }

func alerts(t *testing.T) (list []rule) {
	var file ruleFile
	if err := yaml.Unmarshal(read(t, deploy+"prometheus/rules.yml"), &file); err != nil {
		t.Fatal(err)
	}
	for _, group := range file.Groups {
		list = append(list, group.Rules...)
	}
	return list
}

// panelRules returns the dashboards' PromQL, as rules that promtool can parse.
func panelRules() (list []rule) {
	expand := strings.NewReplacer("$__rate_interval", "1m", "$__range", "1h")
	for _, d := range dashboards() {
		for _, p := range d.Panels {
			for _, target := range p.Targets {
				if target.Expr != "" {
					list = append(list, rule{Record: "panel", Expr: expand.Replace(target.Expr)})
				}
			}
		}
	}
	return list
}

// Package monitor generates docs/metrics.md from the metrics that are served.
func TestPromQLNamesRealMetricsAndLabels(t *testing.T) {
	labelsOf := map[string]string{"up": "", "process_cpu_seconds_total": "", "process_resident_memory_bytes": ""}
	for _, row := range regexp.MustCompile("(?m)^\\| `(bmpcollector_\\w+)` \\| (\\w+) \\|([^|]*)\\|").FindAllStringSubmatch(string(read(t, "../../docs/metrics.md")), -1) {
		name, labels := row[1], row[3]
		if strings.HasPrefix(name, "bmpcollector_session_") {
			labels += "`router` `router_ip` `session`"
		}
		if row[2] == "histogram" {
			name, labels = name+"_bucket", labels+"`le`"
		}
		labelsOf[name] = labels
	}
	metric := regexp.MustCompile(`\b(?:(?:bmpcollector|process|go)_\w+|up\{)`)
	label := regexp.MustCompile(`by \(([^)]*)\)|(\w+)(?:=~?|!=)"`)
	for _, r := range append(alerts(t), panelRules()...) {
		labels := "`job` `instance`"
		names := metric.FindAllString(r.Expr, -1)
		for _, name := range names {
			own, served := labelsOf[strings.TrimSuffix(name, "{")]
			if labels += own; !served {
				t.Errorf("%s: there is no metric %s", r.Expr, name)
			}
		}
		for _, m := range label.FindAllStringSubmatch(r.Expr, -1) {
			for name := range strings.SplitSeq(m[1]+m[2], ", ") {
				if !strings.Contains(labels, "`"+name+"`") {
					t.Errorf("%s: there is no label %s", r.Expr, name)
				}
			}
		}
		if len(names) == 0 {
			t.Errorf("%s names no metric", r.Expr)
		}
	}
}

func TestEveryAlertIsTested(t *testing.T) {
	tests := string(read(t, deploy+"prometheus/rules_test.yml"))
	for _, r := range alerts(t) {
		if !strings.Contains(tests, r.Alert) {
			t.Errorf("rules_test.yml lacks %s", r.Alert)
		}
	}
}

func TestPromtool(t *testing.T) {
	promtool, panels := testenv.Program(t, "promtool"), filepath.Join(t.TempDir(), "panels.yml")
	content, err := yaml.Marshal(ruleFile{[]ruleGroup{{"panels", panelRules()}}})
	if err == nil {
		err = os.WriteFile(panels, content, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{
		{"check", "rules", "--lint=none", panels},
		{"check", "config", deploy + "prometheus/prometheus.yml"},
		{"test", "rules", deploy + "prometheus/rules_test.yml"},
	} {
		if out, err := exec.Command(promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, out)
		}
	}
}
