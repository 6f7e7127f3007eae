package monitor

import (
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"bmpcollector/internal/pipeline/delivery"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(namespace+name, help, labels, nil)
}

// The session label keeps two sessions of one router apart.
func describeSession(name, help string, labels ...string) *prometheus.Desc {
	return describe("session_"+name, help, append([]string{"router", "router_ip", "session"}, labels...)...)
}

var (
	descBuild    = describe("build_info", "Always 1.", "version", "go_version", "collector")
	descSessions = describe("sessions", "Open BMP sessions.")
	descPeers    = describe("peers", "Peers of the open sessions.", "state")
	descHeld     = describe("sequence_held_messages", "Messages waiting for an earlier sequence number.")

	descSessionStart    = describeSession("start_time_seconds", "When the session opened.")
	descSessionLast     = describeSession("last_message_time_seconds", "When the session's latest message arrived.")
	descSessionPeers    = describeSession("peers", "Peers of the session.", "state")
	descSessionMessages = describeSession("messages_total", "BMP messages of the session.")
	descSessionBytes    = describeSession("received_bytes_total", "Bytes of the session.")
	descSessionRoutes   = describeSession("routes_total", "Routes of the session.", "action")
	descSessionErrors   = describeSession("decode_errors_total", "Messages of the session that could not be decoded.")
	descSessionSequence = describeSession("sequence_anomalies_total", "Departures from sequence order in the session.", "anomaly")
	descSessionArrival  = describeSession("propagation_arrival_seconds", "Time from a beacon's origin to its arrival in this session.")

	descJournalBytes   = describe("journal_bytes", "Size of the journal.")
	descJournalLimit   = describe("journal_limit_bytes", "Limit on the size of the journal.")
	descJournalWritten = describe("journal_written_bytes_total", "Bytes written to the journal.")
	descJournalLost    = describe("journal_lost_bytes_total", "Bytes of the journal that a sink will never get.", "reason")
	descJournalBlocked = describe("journal_blocked", "1 while routers are not read for lack of room.")
	descJournalFailing = describe("journal_failing", "1 while the journal reports an error.")

	descSinkUp       = describe("sink_up", "1 unless the sink is failing.", "sink")
	descSinkLagBytes = describe("sink_lag_bytes", "Bytes of the journal that the sink has yet to deliver.", "sink")
	descSinkLag      = describe("sink_lag_seconds", "Age of the oldest data that the sink has yet to deliver.", "sink")
	descSinkEvents   = describe("sink_events_total", "Events that the sink delivered.", "sink")
	descSinkRejected = describe("sink_rejected_events_total", "Events that the sink's server will never accept.", "sink")
	descSinkErrors   = describe("sink_errors_total", "Failed attempts to deliver.", "sink")
)

// liveCollector makes series from the present state at each scrape, so that
// those of a session end with it.
type liveCollector struct{ monitor *Monitor }

func (liveCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		descBuild, descSessions, descPeers, descHeld,
		descSessionStart, descSessionLast, descSessionPeers, descSessionMessages, descSessionBytes,
		descSessionRoutes, descSessionErrors, descSessionSequence, descSessionArrival,
		descJournalBytes, descJournalLimit, descJournalWritten, descJournalLost, descJournalBlocked, descJournalFailing,
		descSinkUp, descSinkLagBytes, descSinkLag, descSinkEvents, descSinkRejected, descSinkErrors,
	} {
		out <- desc
	}
}

func (c liveCollector) Collect(metrics chan<- prometheus.Metric) {
	m, out, now := c.monitor, scrape(metrics), time.Now()
	out.gauge(descBuild, 1, clean(m.options.Version, maxName), runtime.Version(), clean(m.options.Collector, maxName))

	var up, down, held int
	sessions := m.sessions(false)
	for _, s := range sessions {
		status := s.snapshot(now)
		up, down, held = up+status.PeersUp, down+status.PeersDown, held+status.Held
		s.mu.Lock()
		arrival := s.arrival
		s.mu.Unlock()
		out.session(&status, arrival)
	}
	out.gauge(descSessions, float64(len(sessions)))
	out.gauge(descPeers, float64(up), "up")
	out.gauge(descPeers, float64(down), "down")
	out.gauge(descHeld, float64(held))

	if m.options.Journal != nil {
		out.journal(m.options.Journal())
	}
	for _, sink := range m.sinks() {
		out.sink(sink)
	}
}

// scrape takes label values that are already clean.
type scrape chan<- prometheus.Metric

func (out scrape) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (out scrape) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func (out scrape) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	out.gauge(desc, value, labels...)
}

func (out scrape) session(s *SessionStatus, arrival prometheus.Histogram) {
	address := ""
	if s.RouterIP.IsValid() {
		address = clean(s.RouterIP.String(), maxName)
	}
	labels := func(more ...string) []string { return append([]string{s.Router, address, s.Session}, more...) }
	out.gauge(descSessionStart, seconds(int64(s.Started)), labels()...)
	if s.LastMessage != 0 {
		out.gauge(descSessionLast, seconds(int64(s.LastMessage)), labels()...)
	}
	out.gauge(descSessionPeers, float64(s.PeersUp), labels("up")...)
	out.gauge(descSessionPeers, float64(s.PeersDown), labels("down")...)
	out.counter(descSessionMessages, s.Messages, labels()...)
	out.counter(descSessionBytes, s.Bytes, labels()...)
	out.counter(descSessionRoutes, s.Announced, labels("announce")...)
	out.counter(descSessionRoutes, s.Withdrawn, labels("withdraw")...)
	out.counter(descSessionErrors, s.DecodeErrors, labels()...)
	if s.Sequenced {
		out.counter(descSessionSequence, s.Reordered, labels("reordered")...)
		out.counter(descSessionSequence, s.Gaps, labels("gap")...)
		out.counter(descSessionSequence, s.Duplicates, labels("duplicate")...)
		out.counter(descSessionSequence, s.Late, labels("late")...)
	}
	var state dto.Metric
	if arrival != nil && arrival.Write(&state) == nil {
		h := state.GetHistogram()
		buckets := make(map[float64]uint64)
		for _, bucket := range h.GetBucket() {
			buckets[bucket.GetUpperBound()] = bucket.GetCumulativeCount()
		}
		out <- prometheus.MustNewConstHistogram(descSessionArrival, h.GetSampleCount(), h.GetSampleSum(), buckets, labels()...)
	}
}

func (out scrape) journal(j JournalStatus) {
	out.gauge(descJournalBytes, float64(j.Bytes))
	out.gauge(descJournalLimit, float64(j.LimitBytes))
	out.counter(descJournalWritten, j.WrittenBytes)
	out.counter(descJournalLost, j.DroppedBytes, "full")
	out.counter(descJournalLost, j.CorruptBytes, "corrupt")
	out.flag(descJournalBlocked, j.Blocked)
	out.flag(descJournalFailing, j.Error != "")
}

func (out scrape) sink(s delivery.Status) {
	name := clean(s.Name, maxName)
	out.flag(descSinkUp, s.Up, name)
	out.gauge(descSinkLagBytes, float64(s.LagBytes), name)
	out.gauge(descSinkLag, s.Lag.Seconds(), name)
	out.counter(descSinkEvents, s.Events, name)
	out.counter(descSinkRejected, s.Rejected, name)
	out.counter(descSinkErrors, s.Errors, name)
}

func seconds(microseconds int64) float64 { return float64(microseconds) / 1e6 }
