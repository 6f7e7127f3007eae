package monitor_test

import (
	"flag"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/testkit/testenv"
)

const namespace = "bmpcollector_"

var update = flag.Bool("update", false, "rewrite the tables in docs/metrics.md")

type metric struct {
	name, kind, help string
	labels           []string
}

// sections are those of docs/metrics.md. A metric goes into the last one that matches its name.
// The labels that all metrics of a section share are named in its introduction alone.
var sections = []struct {
	title, names, intro string
	shared              []string
}{
	{title: "The whole collector"},
	{"Each session", "session_", "These also carry `router`, `router_ip` and `session`, and **end with their session**. A router that\n" +
		"reconnects starts new series and may have two sessions for a moment, so sum by `router` and `router_ip`.", []string{"router", "router_ip", "session"}},
	{title: "Journal and sinks", names: "journal_|sink_"},
	{title: "Live RIB", names: "live_rib_|history_", intro: "These exist only while the live RIB and its history are on."},
	{title: "Each peer", names: "peer_(state|routes|series)", intro: "These exist with `--peer-metrics`."},
	{title: "Incidents", names: "incidents_"},
	{title: "Routing security", names: "rpki_|aspa_|alert|route_leaks", intro: "The `rpki_*` and `aspa_*` metrics exist only with `--rpki` or `--rpki-file`."},
	{title: "Propagation", names: "propagation_", intro: "A hop is counted once for every router and RIB view that reports a beacon which passed it. The buckets run from 1 ms to 60 s."},
}

func monitorMetrics(t *testing.T) (list []metric) {
	families, err := monitor.Busy().Gatherer().Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		m := metric{name: family.GetName(), kind: strings.ToLower(family.GetType().String()), help: family.GetHelp()}
		for _, label := range family.GetMetric()[0].GetLabel() {
			m.labels = append(m.labels, label.GetName())
		}
		list = append(list, m)
	}
	return list
}

// stageMetrics are those that stages register. A description has no type, so the name decides.
func stageMetrics(t *testing.T) (list []metric) {
	collectors := slices.Concat(new(lookingglass.Live).Metrics(), lookingglass.HistoryMetrics(nil),
		[]prometheus.Collector{lookingglass.PeerMetrics{}, incidents.OpenStore(incidents.StoreOptions{Log: slog.New(slog.DiscardHandler)})})
	descriptions := make(chan *prometheus.Desc)
	go func() {
		defer close(descriptions)
		for _, c := range collectors {
			c.Describe(descriptions)
		}
	}()
	parts := regexp.MustCompile(`fqName: "(\w+)", help: "([^"]*)".*variableLabels: \{(.*?)\}`)
	for d := range descriptions {
		part := parts.FindStringSubmatch(d.String())
		if part == nil {
			t.Fatalf("cannot read %s", d)
		}
		m := metric{name: part[1], kind: "gauge", help: part[2], labels: strings.Fields(strings.ReplaceAll(part[3], ",", " "))}
		if strings.HasSuffix(m.name, "_total") {
			m.kind = "counter"
		}
		list = append(list, m)
	}
	return list
}

func TestManualListsEveryMetric(t *testing.T) {
	metrics := append(monitorMetrics(t), stageMetrics(t)...)
	slices.SortFunc(metrics, func(a, b metric) int { return strings.Compare(a.name, b.name) })
	metrics = slices.CompactFunc(metrics, func(a, b metric) bool { return a.name == b.name })

	var tables string
	for _, section := range slices.Backward(sections) {
		table := strings.TrimRight("\n## "+section.title+"\n\n"+section.intro, "\n") + "\n\n| Metric | Type | Labels | Meaning |\n|---|---|---|---|\n"
		names := regexp.MustCompile("^" + namespace + "(" + section.names + ")")
		var others []metric
		for _, m := range metrics {
			if !names.MatchString(m.name) {
				others = append(others, m)
				continue
			}
			var labels []string
			for _, label := range m.labels {
				if !slices.Contains(section.shared, label) {
					labels = append(labels, "`"+label+"`")
				}
			}
			table += fmt.Sprintf("| `%s` | %s | %s | %s |\n", m.name, m.kind, strings.Join(labels, ", "), m.help)
		}
		tables, metrics = table+tables, others
	}
	testenv.GeneratedDoc(t, "metrics.md", "go test ./internal/observe/monitor -run Manual -update", tables, *update)
}
