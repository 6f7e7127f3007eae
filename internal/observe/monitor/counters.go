package monitor

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/session"
)

const namespace = "bmpcollector_"

// maxReasons limits the values of a label that routers have a say in.
const maxReasons = 100

// messageTypes is in the order of Counts.Messages.
var messageTypes = [len(session.Counts{}.Messages)]string{
	"route_monitoring", "statistics", "peer_down", "peer_up", "initiation", "termination", "route_mirroring", other,
}

// counters are the process-wide totals. They outlive sessions, so they never
// go back.
type counters struct {
	sessions, bytes, reordered, gaps, missing, duplicates, late prometheus.Counter
	routeEvents, propagationEvents                              prometheus.Counter

	messages       [len(messageTypes)]prometheus.Counter
	events, routes *prometheus.CounterVec

	refused, sessionEnds, peerDowns, quirks, decodeErrors *cappedCounter
}

func newCounters(registry prometheus.Registerer) *counters {
	factory := promauto.With(registry)
	plain := func(name, help string) prometheus.Counter {
		return factory.NewCounter(prometheus.CounterOpts{Name: namespace + name, Help: help})
	}
	labelled := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: namespace + name, Help: help}, labels)
	}
	capped := func(name, help, label string) *cappedCounter {
		return &cappedCounter{vec: labelled(name, help, label), children: make(map[string]prometheus.Counter)}
	}
	c := &counters{
		sessions:     plain("sessions_opened_total", "BMP sessions opened."),
		sessionEnds:  capped("sessions_ended_total", "BMP sessions ended.", "reason"),
		refused:      capped("connections_refused_total", "Connections that were not admitted.", "reason"),
		bytes:        plain("received_bytes_total", "Bytes of BMP received."),
		events:       labelled("events_total", "Events from the sessions, before any filter.", "type"),
		routes:       labelled("routes_total", "Routes announced and withdrawn.", "action", "rib", "family"),
		peerDowns:    capped("peer_downs_total", "Peers that went from up to down.", "cause"),
		quirks:       capped("quirks_total", "Messages with a tolerated departure from the standards.", "quirk"),
		decodeErrors: capped("decode_errors_total", "Messages that could not be decoded, by the start of the error.", "reason"),
		reordered:    plain("sequence_reordered_total", "Messages that arrived out of order and were put back in order."),
		gaps:         plain("sequence_gaps_total", "Holes in the sequence numbers that did not fill in time."),
		missing:      plain("sequence_missing_total", "Sequence numbers in the gaps, up to 2^32 for each."),
		duplicates:   plain("sequence_duplicates_total", "Messages dropped as exact repeats."),
		late:         plain("sequence_late_total", "Messages that arrived after their gap was reported."),
	}
	messages := labelled("messages_total", "BMP messages received.", "type")
	for i, name := range messageTypes {
		c.messages[i] = messages.WithLabelValues(name)
	}
	// increase() misses a series' first step unless the series starts at zero.
	for _, t := range event.Types() {
		c.events.WithLabelValues(string(t))
	}
	for _, cause := range []event.Cause{
		event.CauseAdminShutdown, event.CauseAdminReset, event.CauseHoldTimer, event.CauseBFDDown,
		event.CausePrefixLimit, event.CauseDeconfigured, event.CauseConfigChange, event.CauseTransportLoss,
		event.CauseProtocolError, event.CauseOther, event.CauseUnknown,
	} {
		c.peerDowns.with(string(cause))
	}
	c.routeEvents = c.events.WithLabelValues(string(event.TypeRoute))
	c.propagationEvents = c.events.WithLabelValues(string(event.TypePropagation))
	return c
}

func (c *counters) addTotals(more *Totals) {
	add(c.bytes, more.Bytes)
	add(c.routeEvents, more.Announced+more.Withdrawn)
	add(c.reordered, more.Reordered)
	add(c.gaps, more.Gaps)
	// The counter's integer part would wrap on the gap that a wild sequence
	// number makes, and its floating part absorb all later steps.
	add(c.missing, min(more.Missing, 1<<32))
	add(c.duplicates, more.Duplicates)
	add(c.late, more.Late)
}

// add spares the cores a shared cache line when there is nothing to add.
func add(counter prometheus.Counter, n uint64) {
	if n > 0 {
		counter.Add(float64(n))
	}
}

// cappedCounter is a counter with one label and a limit on its values.
type cappedCounter struct {
	vec      *prometheus.CounterVec
	mu       sync.Mutex
	children map[string]prometheus.Counter
}

func (c *cappedCounter) with(value string) prometheus.Counter {
	c.mu.Lock()
	defer c.mu.Unlock()
	if child := c.children[value]; child != nil {
		return child
	}
	if value = label(value, maxReason); c.children[value] == nil {
		if len(c.children) >= maxReasons {
			value = other
		}
		c.children[value] = c.vec.WithLabelValues(value)
	}
	return c.children[value]
}
