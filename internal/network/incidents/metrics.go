package incidents

import (
	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/event"
)

type series struct {
	kind     event.IncidentKind
	severity event.Severity
}

var (
	openDesc    = prometheus.NewDesc("bmpcollector_incidents_open", "Incidents that are open.", []string{"kind", "severity"}, nil)
	openedDesc  = prometheus.NewDesc("bmpcollector_incidents_total", "Incidents that have opened, by their first severity.", []string{"kind", "severity"}, nil)
	droppedDesc = prometheus.NewDesc("bmpcollector_incidents_dropped_total", "Incidents, or events of them, that were given up at a limit.", nil, nil)
)

// Describe implements [prometheus.Collector].
func (s *Store) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(s, out) }

// Collect implements [prometheus.Collector].
func (s *Store) Collect(out chan<- prometheus.Metric) {
	for _, metric := range s.metrics() {
		out <- metric
	}
}

func (s *Store) metrics() (list []prometheus.Metric) {
	s.mu.Lock()
	defer s.mu.Unlock()
	open := map[series]int{}
	for _, k := range s.byID {
		if k.State == event.IncidentOpen {
			open[series{k.Kind, k.Severity}]++
		}
	}
	for _, kind := range event.IncidentKinds() {
		for _, severity := range []event.Severity{event.SeverityInfo, event.SeverityWarning, event.SeverityCritical} {
			of := series{kind, severity}
			list = append(list,
				prometheus.MustNewConstMetric(openDesc, prometheus.GaugeValue, float64(open[of]), string(kind), string(severity)),
				prometheus.MustNewConstMetric(openedDesc, prometheus.CounterValue, float64(s.opened[of]), string(kind), string(severity)))
		}
	}
	return append(list, prometheus.MustNewConstMetric(droppedDesc, prometheus.CounterValue, float64(s.dropped)))
}
