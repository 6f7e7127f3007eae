package monitor

import (
	"regexp"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/session"
)

// busyMonitor has a series of every metric.
func busyMonitor() *Monitor {
	m := New(Options{
		Version: "1.2.3", Collector: "c1",
		Journal: func() JournalStatus {
			return JournalStatus{Bytes: 1, LimitBytes: 2, WrittenBytes: 3, DroppedBytes: 4, CorruptBytes: 5, Blocked: true}
		},
		Sinks: func() []delivery.Status {
			return []delivery.Status{{Name: "jsonl", Up: true}, {Name: "kafka", LagBytes: 6, Lag: 1500 * time.Millisecond, Events: 7, Rejected: 8, Errors: 9,
				Losses: map[string]uint64{"rejected": 2}, LastLossAt: time.Unix(1000, 0)}}
		},
	})
	m.ShowSecurity(busySecurity)
	m.Refused(Refusal{Reason: "not-allowed"})
	gone := m.OpenSession("s0", "r0", routerIP, now())
	gone.Observe(from(nil, &event.RouterUp{SysName: "r0"}))
	gone.Close()
	s := m.OpenSession("s1", "r1", routerIP, now())
	s.Observe(record(event.Envelope{Peer: peerN(1), Seq: new(uint64(0)), Quirks: []string{"odd"}}, announce(), vector(1, 1), &event.DecodeError{Error: "bad"}))
	s.Report(session.Counts{Messages: [8]uint64{1}})
	return m
}

func TestJournalAndSinkMetrics(t *testing.T) {
	gather(t, busyMonitor()).expect(t, series{
		"journal_bytes": 1, "journal_limit_bytes": 2, "journal_written_bytes_total": 3, "journal_blocked": 1, "journal_failing": 0,
		"journal_lost_bytes_total{reason=full}": 4, "journal_lost_bytes_total{reason=corrupt}": 5,
		"sink_up{sink=jsonl}": 1, "sink_up{sink=kafka}": 0, "sink_lag_bytes{sink=kafka}": 6, "sink_lag_seconds{sink=kafka}": 1.5,
		"sink_events_total{sink=kafka}": 7, "sink_rejected_events_total{sink=kafka}": 8, "sink_errors_total{sink=kafka}": 9,
		"sink_data_loss_total{reason=rejected,sink=kafka}": 2,
		"sink_last_data_loss_time_seconds{sink=kafka}":     1000, "sink_last_data_loss_time_seconds{sink=jsonl}": 0,
		"connections_refused_total{reason=not-allowed}": 1,
	})
}

func TestMetricsFollowPrometheusConventions(t *testing.T) {
	problems, err := testutil.GatherAndLint(busyMonitor().Gatherer())
	if err != nil || len(problems) > 0 {
		t.Error(err, problems)
	}
}

// A metric with no series is not gathered, and so would be missing from the manual.
func TestBusyMonitorHasEveryMetric(t *testing.T) {
	m := busyMonitor()
	families, err := m.Gatherer().Gather()
	if err != nil {
		t.Fatal(err)
	}
	served := make(map[string]bool)
	for _, family := range families {
		served[family.GetName()] = true
	}
	for _, family := range newSessionFamilies().all {
		if !served[family.GetName()] {
			t.Errorf("busyMonitor has no series of %s", family.GetName())
		}
	}
	descriptions := make(chan *prometheus.Desc)
	go func() { m.registry.Describe(descriptions); close(descriptions) }()
	for description := range descriptions {
		if name := regexp.MustCompile(namespace + `\w+`).FindString(description.String()); name != "" && !served[name] {
			t.Errorf("busyMonitor has no series of %s", name)
		}
	}
}
