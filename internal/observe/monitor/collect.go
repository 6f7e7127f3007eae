package monitor

import (
	"net/netip"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/delivery"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(namespace+name, help, labels, nil)
}

var (
	descBuild    = describe("build_info", "Always 1.", "version", "go_version", "collector")
	descSessions = describe("sessions", "Open BMP sessions.")
	descSuspect  = describe("sessions_suspect", "Open sessions whose routes may be wrong, because some of their data was lost.")
	descPeers    = describe("peers", "Peers that are up, down or unknown, each counted once.", "state")
	descRouters  = describe("routers", "Routers that are up or down.", "state")
	descGone     = describe("router_down_since_time_seconds", "When a router that is down was last seen. The latest 1,000 have a series.", "router", "router_ip", "reason")
	descHeld     = describe("sequence_held_messages", "Messages waiting for an earlier sequence number.")

	descJournalBytes   = describe("journal_bytes", "Size of the journal.")
	descJournalLimit   = describe("journal_limit_bytes", "Limit on the size of the journal.")
	descJournalWritten = describe("journal_written_bytes_total", "Bytes written to the journal.")
	descJournalLost    = describe("journal_lost_bytes_total", "Bytes dropped because the journal was full, or skipped as corrupt.", "reason")
	descJournalBlocked = describe("journal_blocked", "1 while routers are not read for lack of room.")
	descJournalFailing = describe("journal_failing", "1 while the journal reports an error.")

	descSinkUp       = describe("sink_up", "1 unless the sink is failing.", "sink")
	descSinkLagBytes = describe("sink_lag_bytes", "Bytes of the journal that the sink has yet to deliver.", "sink")
	descSinkLag      = describe("sink_lag_seconds", "Age of the oldest data that the sink has yet to deliver.", "sink")
	descSinkEvents   = describe("sink_events_total", "Events that the sink delivered.", "sink")
	descSinkRejected = describe("sink_rejected_events_total", "Events that the sink's server will never accept.", "sink")
	descSinkLosses   = describe("sink_data_loss_total", "Losses of data that the sink was told of, or found itself.", "sink", "reason")
	descSinkLastLoss = describe("sink_last_data_loss_time_seconds", "When the sink last lost data, or 0. Alert on this, because a loss can come before the first scrape.", "sink")
	descSinkErrors   = describe("sink_errors_total", "Failed attempts to deliver.", "sink")
)

// liveCollector makes series from the present state at each scrape.
type liveCollector struct{ monitor *Monitor }

func (liveCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		descBuild, descSessions, descSuspect, descPeers, descRouters, descGone, descHeld,
		descJournalBytes, descJournalLimit, descJournalWritten, descJournalLost, descJournalBlocked, descJournalFailing,
		descSinkUp, descSinkLagBytes, descSinkLag, descSinkEvents, descSinkRejected, descSinkErrors, descSinkLosses, descSinkLastLoss,
	} {
		out <- desc
	}
}

func (c liveCollector) Collect(metrics chan<- prometheus.Metric) {
	m, out := c.monitor, scrape(metrics)
	out.gauge(descBuild, 1, label(m.options.Version, maxName), runtime.Version(), label(m.options.Collector, maxName))

	census, held := m.census(), 0
	for _, s := range m.sessions(false) {
		s.mu.Lock()
		held += s.status.Held
		s.mu.Unlock()
	}
	out.gauge(descSessions, float64(census.Sessions))
	out.gauge(descSuspect, float64(census.Suspect))
	out.gauge(descRouters, float64(census.RoutersUp), "up")
	out.gauge(descRouters, float64(census.RoutersDown), "down")
	out.gauge(descPeers, float64(census.PeersUp), "up")
	out.gauge(descPeers, float64(census.PeersDown), "down")
	out.gauge(descPeers, float64(census.PeersUnknown), "unknown")
	out.gauge(descHeld, float64(held))
	if census.RoutersDown > 0 {
		out.routersDown(m.Routers())
	}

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

// maxGoneSeries bounds the routers that are down and have a series. The latest losses do.
const maxGoneSeries = 1000

func (out scrape) routersDown(routers []Router) {
	// Routers behind one NAT can share all labels.
	listed := map[[3]string]bool{}
	for _, r := range routers {
		labels := [...]string{label(r.Name, maxName), AddressLabel(r.IP), label(r.Reason, maxReason)}
		if r.State == roster.Down && !listed[labels] && len(listed) < maxGoneSeries {
			listed[labels] = true
			out.gauge(descGone, seconds(int64(r.Since)), labels[:]...)
		}
	}
}

// Label makes a router's text fit to be the value of a label.
func Label(text string) string { return label(text, maxName) }

// AddressLabel is empty for an address that is not known.
func AddressLabel(address netip.Addr) string {
	if !address.IsValid() {
		return ""
	}
	return label(address.String(), maxName)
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
	name := label(s.Name, maxName)
	out.flag(descSinkUp, s.Up, name)
	out.gauge(descSinkLagBytes, float64(s.LagBytes), name)
	out.gauge(descSinkLag, s.Lag.Seconds(), name)
	out.counter(descSinkEvents, s.Events, name)
	out.counter(descSinkRejected, s.Rejected, name)
	out.counter(descSinkErrors, s.Errors, name)
	for reason, n := range s.Losses {
		out.counter(descSinkLosses, n, name, label(reason, maxReason))
	}
	out.gauge(descSinkLastLoss, seconds(int64(event.TimeOf(s.LastLossAt))), name)
}

func seconds(microseconds int64) float64 { return float64(microseconds) / 1e6 }
