package monitor

import (
	"cmp"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

// gatherer adds the series of each open session to those of the registry.
//
// They do not pass through the registry, which copies the labels of each series,
// checks them and sorts them. With 10,000 routers that took a hundred MiB for a
// scrape. Here the series of a session share its labels, and they are unique
// because session IDs are.
type gatherer struct{ monitor *Monitor }

func (g gatherer) Gather() ([]*dto.MetricFamily, error) {
	families, err := g.monitor.registry.Gather()
	sessions, f := g.monitor.sessions(false), newSessionFamilies()
	slices.SortFunc(sessions, func(a, b *Session) int { return cmp.Compare(a.id, b.id) })
	for _, s := range sessions {
		s.mu.Lock()
		arrival := s.arrival
		s.mu.Unlock()
		f.add(new(s.snapshot()), arrival)
	}
	for _, family := range f.all {
		if len(family.Metric) > 0 {
			families = append(families, family)
		}
	}
	slices.SortFunc(families, func(a, b *dto.MetricFamily) int { return cmp.Compare(a.GetName(), b.GetName()) })
	return families, err
}

type sessionFamilies struct {
	all []*dto.MetricFamily

	start, last, peers, messages, bytes, routes, errors, sequence, arrival *dto.MetricFamily
}

func newSessionFamilies() *sessionFamilies {
	const gauge, counter, histogram = dto.MetricType_GAUGE, dto.MetricType_COUNTER, dto.MetricType_HISTOGRAM
	f := new(sessionFamilies)
	family := func(kind dto.MetricType, name, help string) *dto.MetricFamily {
		f.all = append(f.all, &dto.MetricFamily{Name: new(namespace + "session_" + name), Help: &help, Type: &kind})
		return f.all[len(f.all)-1]
	}
	f.start = family(gauge, "start_time_seconds", "When the session opened.")
	f.last = family(gauge, "last_message_time_seconds", "When the session's latest message arrived.")
	f.peers = family(gauge, "peers", "Peers of the session.")
	f.messages = family(counter, "messages_total", "BMP messages of the session.")
	f.bytes = family(counter, "received_bytes_total", "Bytes of the session.")
	f.routes = family(counter, "routes_total", "Routes of the session.")
	f.errors = family(counter, "decode_errors_total", "Messages of the session that could not be decoded.")
	f.sequence = family(counter, "sequence_anomalies_total", "Departures from sequence order in the session.")
	f.arrival = family(histogram, "propagation_arrival_seconds", "Time from a beacon's origin to its arrival in this session.")
	return f
}

func labelPair(name, value string) *dto.LabelPair { return &dto.LabelPair{Name: &name, Value: &value} }

var (
	stateUp, stateDown             = labelPair("state", "up"), labelPair("state", "down")
	actionAnnounce, actionWithdraw = labelPair("action", "announce"), labelPair("action", "withdraw")
	anomalyReordered, anomalyGap   = labelPair("anomaly", "reordered"), labelPair("anomaly", "gap")
	anomalyDuplicate, anomalyLate  = labelPair("anomaly", "duplicate"), labelPair("anomaly", "late")
	anomalyRestart, anomalyOutlier = labelPair("anomaly", "restart"), labelPair("anomaly", "outlier")
)

func (f *sessionFamilies) add(s *SessionStatus, arrival prometheus.Histogram) {
	// The session label keeps two sessions of one router apart. Labels must be in
	// the order of their names.
	own := []*dto.LabelPair{labelPair("router", printable(s.Router)), labelPair("router_ip", AddressLabel(s.RouterIP)), labelPair("session", printable(s.Session))}
	before := func(first *dto.LabelPair) []*dto.LabelPair { return []*dto.LabelPair{first, own[0], own[1], own[2]} }
	after := func(last *dto.LabelPair) []*dto.LabelPair { return []*dto.LabelPair{own[0], own[1], own[2], last} }

	addGauge(f.start, own, seconds(int64(s.Started)))
	if s.LastMessage != 0 {
		addGauge(f.last, own, seconds(int64(s.LastMessage)))
	}
	addGauge(f.peers, after(stateDown), float64(s.PeersDown))
	addGauge(f.peers, after(stateUp), float64(s.PeersUp))
	addCounter(f.messages, own, s.Messages)
	addCounter(f.bytes, own, s.Bytes)
	addCounter(f.routes, before(actionAnnounce), s.Announced)
	addCounter(f.routes, before(actionWithdraw), s.Withdrawn)
	addCounter(f.errors, own, s.DecodeErrors)
	if s.Sequenced {
		addCounter(f.sequence, before(anomalyDuplicate), s.Duplicates)
		addCounter(f.sequence, before(anomalyGap), s.Gaps)
		addCounter(f.sequence, before(anomalyLate), s.Late)
		addCounter(f.sequence, before(anomalyOutlier), s.Outliers)
		addCounter(f.sequence, before(anomalyReordered), s.Reordered)
		addCounter(f.sequence, before(anomalyRestart), s.Restarts)
	}
	if arrival == nil {
		return
	}
	if metric := new(dto.Metric); arrival.Write(metric) == nil {
		metric.Label = own
		f.arrival.Metric = append(f.arrival.Metric, metric)
	}
}

func addGauge(family *dto.MetricFamily, labels []*dto.LabelPair, value float64) {
	family.Metric = append(family.Metric, &dto.Metric{Label: labels, Gauge: &dto.Gauge{Value: &value}})
}

func addCounter(family *dto.MetricFamily, labels []*dto.LabelPair, value uint64) {
	family.Metric = append(family.Metric, &dto.Metric{Label: labels, Counter: &dto.Counter{Value: new(float64(value))}})
}
