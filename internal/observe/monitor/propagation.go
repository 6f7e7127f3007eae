package monitor

import (
	"net/netip"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Vectors come from other networks, which must not be able to create series
// at will. Origins and hops beyond these limits share the label "other".
const (
	maxOrigins = 50
	maxHops    = 200
)

// From a LAN hop to the 30-second advertisement interval and beyond.
var delayBuckets = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}

func newSessionHistogram() prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{Name: "arrival", Buckets: delayBuckets})
}

// propagation holds the process-wide metrics of BGP-TS vectors.
type propagation struct {
	usable, stale, unsynchronized prometheus.Counter
	total, arrival, hold, transit *prometheus.HistogramVec

	mu      sync.Mutex
	origins map[uint32]*originSeries
	hops    map[hopKey]*hopSeries
	// These two take what is beyond the limits.
	otherOrigin originSeries
	otherHop    hopSeries
}

type originSeries struct{ total, arrival lazyHistogram }

type hopSeries struct{ hold, transit lazyHistogram }

type hopKey struct {
	asn      uint32
	routerID netip.Addr
}

// lazyHistogram has no series until it has a value: an origin has no transit
// time, and the older format no hold time.
type lazyHistogram struct {
	vec    *prometheus.HistogramVec
	labels []string
	child  prometheus.Observer
}

func (h *lazyHistogram) observe(f figure) {
	if !f.known {
		return
	}
	if h.child == nil {
		h.child = h.vec.WithLabelValues(h.labels...)
	}
	h.child.Observe(seconds(f.us))
}

func newPropagation(registry prometheus.Registerer) *propagation {
	factory := promauto.With(registry)
	histogram := func(name, help string, labels ...string) *prometheus.HistogramVec {
		return factory.NewHistogramVec(prometheus.HistogramOpts{Name: namespace + name, Help: help, Buckets: delayBuckets}, labels)
	}
	samples := factory.NewCounterVec(prometheus.CounterOpts{
		Name: namespace + "propagation_samples_total",
		Help: "BGP-TS vectors that were stale, unsynchronized or usable. Only the usable ones enter the histograms.",
	}, []string{"quality"})
	p := &propagation{
		usable:         samples.WithLabelValues("usable"),
		stale:          samples.WithLabelValues("stale"),
		unsynchronized: samples.WithLabelValues("unsynchronized"),
		total:          histogram("propagation_seconds", "Time from a vector's first stamp to its last.", "origin_asn"),
		arrival:        histogram("propagation_arrival_seconds", "Time from a beacon's origin to its arrival at the collector, unless it is negative.", "origin_asn"),
		hold:           histogram("propagation_hold_seconds", "Time that a hop kept a route before sending it on. The router_id of a whole AS is summary.", "asn", "router_id"),
		transit:        histogram("propagation_transit_seconds", "Time that a route took to reach a hop from the one before.", "asn", "router_id"),
		origins:        make(map[uint32]*originSeries),
		hops:           make(map[hopKey]*hopSeries),
	}
	p.otherOrigin, p.otherHop = *p.newOrigin(other), *p.newHop(other, other)
	return p
}

func (p *propagation) newOrigin(labels ...string) *originSeries {
	return &originSeries{lazyHistogram{vec: p.total, labels: labels}, lazyHistogram{vec: p.arrival, labels: labels}}
}

func (p *propagation) newHop(labels ...string) *hopSeries {
	return &hopSeries{lazyHistogram{vec: p.hold, labels: labels}, lazyHistogram{vec: p.transit, labels: labels}}
}

func (p *propagation) observe(s *sample) {
	switch {
	case s.stale:
		p.stale.Inc()
		return
	case !s.synced:
		p.unsynchronized.Inc()
		return
	}
	p.usable.Inc()
	if len(s.hops) == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	origin := p.origin(s.hops[0].ASN)
	origin.total.observe(s.total)
	if s.hasArrival() {
		origin.arrival.observe(s.arrival)
	}
	for i := range s.hops {
		h := &s.hops[i]
		series := p.hop(hopKey{h.ASN, h.RouterID})
		series.hold.observe(h.hold)
		series.transit.observe(h.transit)
	}
}

func (p *propagation) origin(asn uint32) *originSeries {
	series := p.origins[asn]
	if series == nil {
		if len(p.origins) == maxOrigins {
			return &p.otherOrigin
		}
		series = p.newOrigin(strconv.FormatUint(uint64(asn), 10))
		p.origins[asn] = series
	}
	return series
}

func (p *propagation) hop(key hopKey) *hopSeries {
	series := p.hops[key]
	if series == nil {
		if len(p.hops) == maxHops {
			return &p.otherHop
		}
		routerID := "summary"
		if key.routerID.IsValid() {
			routerID = key.routerID.String()
		}
		series = p.newHop(strconv.FormatUint(uint64(key.asn), 10), routerID)
		p.hops[key] = series
	}
	return series
}
