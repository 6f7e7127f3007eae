// Package monitor keeps the collector's live state, for the web page, and its
// Prometheus metrics.
//
// Who is up and who is down is for the roster to say. Sessions gather counts privately and
// publish them once per batch, so that neither a scrape nor a browser is in the way of a
// route. Nothing here runs on a timer, and every list that a router can fill has a limit.
package monitor

import (
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/delivery"
)

// maxEnded is how many ended sessions stay visible.
const maxEnded = 100

// Options names the collector and says where the state of its later stages
// comes from. The functions may be nil, and are called from any goroutine.
type Options struct {
	Version, Collector string
	Journal            func() JournalStatus
	Sinks              func() []delivery.Status
	// Roster gets the sessions' events. Without one, the monitor makes its own.
	Roster *roster.Keeper
	// Now replaces the wall clock, for recordings.
	Now func() time.Time
}

// JournalStatus is the state of the journal. Its counters never go back.
type JournalStatus struct {
	Bytes        int64  `json:"bytes"`
	LimitBytes   int64  `json:"limit_bytes"`
	WrittenBytes uint64 `json:"written_bytes"`
	DroppedBytes uint64 `json:"dropped_bytes"`
	CorruptBytes uint64 `json:"corrupt_bytes"`
	// Blocked says that routers are not being read, for lack of room.
	Blocked bool `json:"blocked"`
	// Error says why the journal cannot be written or read.
	Error string `json:"error,omitempty"`
}

// Monitor is safe for concurrent use.
type Monitor struct {
	// Roster knows the routers and their peers. Its lock comes before a session's.
	Roster *roster.Keeper

	options     Options
	started     time.Time
	registry    *prometheus.Registry
	counters    *counters
	propagation *propagation
	beacons     beaconList

	// mu guards what follows. It is never held together with a session's.
	mu       sync.Mutex
	open     map[string]*Session
	ended    []*Session // oldest first
	totals   Totals
	history  history
	refused  uint64
	refusals []Refusals // newest first
}

// New returns a monitor with a registry of its own.
func New(options Options) *Monitor {
	if options.Roster == nil {
		options.Roster = roster.NewKeeper(roster.Options{ForgetAfter: time.Hour, Bounded: true})
	}
	if options.Now == nil {
		options.Now = time.Now
	}
	m := &Monitor{
		Roster:   options.Roster,
		options:  options,
		started:  time.Now(),
		registry: prometheus.NewRegistry(),
		open:     make(map[string]*Session),
	}
	m.counters = newCounters(m.registry)
	m.propagation = newPropagation(m.registry)
	m.registry.MustRegister(
		liveCollector{m},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return m
}

// Collector returns the collector's name.
func (m *Monitor) Collector() string { return m.options.Collector }

// Now returns the time by the collector's clock.
func (m *Monitor) Now() time.Time { return m.options.Now() }

// Gatherer returns the metrics.
func (m *Monitor) Gatherer() prometheus.Gatherer { return gatherer{m} }

// Register adds the metrics of another part of the collector. It panics if one
// of their names is taken.
func (m *Monitor) Register(c prometheus.Collector) { m.registry.MustRegister(c) }

// OpenSession starts to follow a BMP session. routerIP may be invalid.
func (m *Monitor) OpenSession(id, router string, routerIP netip.Addr, started event.Time) *Session {
	s := &Session{monitor: m}
	s.view = &view{rib: math.MaxUint8} // matches no route
	s.status = SessionStatus{
		Session:  clean(id, maxName),
		Router:   clean(router, maxName),
		RouterIP: routerIP,
		Started:  started,
	}
	s.id = s.status.Session
	m.counters.sessions.Inc()
	m.Roster.Use(func(r *roster.Roster) {
		s.known = r.Open(&event.Envelope{Collector: m.options.Collector, Session: id, Router: router, RouterIP: routerIP, Received: started})
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	m.open[s.id] = s
	return s
}

// retire moves a session from the open ones to the ended ones.
func (m *Monitor) retire(s *Session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.open[s.id] == s {
		delete(m.open, s.id)
	}
	// A router that reconnects in a loop replaces its own entry, and does not
	// push out those that are gone for good. Both fields are fixed, so they
	// need no lock.
	m.ended = slices.DeleteFunc(m.ended, func(old *Session) bool {
		return old.status.Router == s.status.Router && old.status.RouterIP == s.status.RouterIP
	})
	if len(m.ended) == maxEnded {
		m.ended = slices.Delete(m.ended, 0, 1)
	}
	m.ended = append(m.ended, s)
}

// sessions lists the open sessions, and the ended ones after them if asked.
func (m *Monitor) sessions(withEnded bool) []*Session {
	m.mu.Lock()
	defer m.mu.Unlock()
	list := make([]*Session, 0, len(m.open)+len(m.ended))
	for _, s := range m.open {
		list = append(list, s)
	}
	if withEnded {
		list = append(list, m.ended...)
	}
	return list
}

func (m *Monitor) sinks() []delivery.Status {
	if m.options.Sinks == nil {
		return nil
	}
	return m.options.Sinks()
}
