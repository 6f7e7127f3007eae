package monitor

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/session"
)

// Session follows one BMP session. Its methods belong to one goroutine.
type Session struct {
	monitor *Monitor
	id      string

	// These are the goroutine's own, and reach readers through Report.
	record     uint64 // counts records, so that one in several calls counts once
	lateRecord uint64
	sequenced  bool
	closed     bool
	ended      event.Time // of the router_down
	pending    Totals
	quirks     tally
	errors     tally
	lastError  string
	view       *view // of the last route
	views      []*view
	counts     tableCounts
	samples    samples

	// known is used under the roster's lock. It is nil once the session has ended.
	known *roster.Session
	// Then these say whose it was, and whether another had already taken its place.
	router   *roster.Router
	replaced bool

	// mu guards what follows. Only the goroutine writes the status, so it may read it
	// without the lock. The fields that the roster knows are filled in for each reader.
	mu          sync.Mutex
	status      SessionStatus
	lastPeers   []PeerStatus // once the session has ended
	messageRate roster.Meter
	routeRate   roster.Meter
	arrival     prometheus.Histogram // nil until a beacon arrives
}

// view counts the routes of one RIB view and family.
type view struct {
	rib    uint8
	family bgpparse.Family
	routes routeCounts
	// The process-wide counters, resolved once.
	announced, withdrawn prometheus.Counter
}

// ribNumber spares each route the call that comparing two strings takes;
// comparisons with constants are compiled in line.
func ribNumber(rib event.RIB) uint8 {
	switch rib {
	case event.AdjInPre:
		return 1
	case event.AdjInPost:
		return 2
	case event.LocRIB:
		return 3
	case event.AdjOutPre:
		return 4
	case event.AdjOutPost:
		return 5
	}
	return 0
}

type routeCounts struct{ announced, withdrawn uint64 }

func (c *routeCounts) add(action event.Action, n uint64) {
	if action == event.Withdraw {
		c.withdrawn += n
	} else {
		c.announced += n
	}
}

// Observe takes the events of one record, or the next part of them. It keeps
// nothing of them but strings. A route costs no lock, atomic or allocation, and
// a map lookup only when its peer or view is not that of the route before.
func (s *Session) Observe(events []event.Event) {
	if len(events) > 0 && events[0].Idx == 0 {
		s.record++
	}
	var envelope *event.Envelope
	for i := range events {
		e := &events[i]
		if e.Envelope != envelope {
			envelope = e.Envelope
			s.observeEnvelope(envelope)
		}
		if route, ok := e.Body.(*event.Route); ok {
			s.countRoutes(envelope, route.RIB, route.Family, route.Action, 1)
		} else {
			s.observeOther(e)
		}
	}
}

// Count stands for Observe of n routes that are all the events of their record.
func (s *Session) Count(envelope *event.Envelope, rib event.RIB, family bgpparse.Family, action event.Action, n int) {
	s.record++
	s.observeEnvelope(envelope)
	s.countRoutes(envelope, rib, family, action, uint64(n))
}

func (s *Session) observeEnvelope(envelope *event.Envelope) {
	s.sequenced = s.sequenced || envelope.Seq != nil
	if envelope.Late || len(envelope.Quirks) > 0 {
		s.observeOddities(envelope)
	}
}

func (s *Session) countRoutes(envelope *event.Envelope, rib event.RIB, family bgpparse.Family, action event.Action, n uint64) {
	v := s.view
	if family != v.family || ribNumber(rib) != v.rib {
		v = s.switchView(rib, family)
	}
	if v.routes.add(action, n); envelope.Peer == nil {
		return
	}
	if s.counts.of(envelope, roster.View{RIB: rib, Family: family}).add(action, n); len(s.counts.list) >= maxPendingCounts {
		s.tell(nil)
	}
}

// tell gives the roster the routes so far, and then e unless that is nil.
func (s *Session) tell(e *event.Event) {
	s.monitor.Roster.Use(func(r *roster.Roster) {
		if s.counts.flush(r, s.known); e == nil {
			return
		}
		downs := s.known.Downs
		if r.Apply(s.known, e); s.known.Downs > downs {
			s.monitor.counters.peerDowns.with(string(s.known.LastDown.Cause)).Inc()
		}
	})
}

func (s *Session) observeOddities(envelope *event.Envelope) {
	if envelope.Late && s.lateRecord != s.record {
		s.lateRecord = s.record
		s.pending.Late++
	}
	for _, quirk := range envelope.Quirks {
		s.quirks.count(quirk, s.record)
	}
}

func (s *Session) switchView(rib event.RIB, family bgpparse.Family) *view {
	// A router can invent families without end, so those share one entry.
	name := other
	if bgpparse.AllFamilies.Has(family) {
		name = family.String()
	} else {
		family = 0
	}
	for _, v := range s.views {
		if v.family == family && v.rib == ribNumber(rib) {
			s.view = v
			return v
		}
	}
	routes := s.monitor.counters.routes
	s.view = &view{
		rib:       ribNumber(rib),
		family:    family,
		announced: routes.WithLabelValues(string(event.Announce), string(rib), name),
		withdrawn: routes.WithLabelValues(string(event.Withdraw), string(rib), name),
	}
	s.views = append(s.views, s.view)
	return s.view
}

func (s *Session) observeOther(e *event.Event) {
	if vector, ok := e.Body.(*event.Propagation); ok {
		if s.samples.add(e.Envelope, vector); s.samples.full() {
			s.publishSamples()
		}
		return
	}
	s.monitor.counters.events.WithLabelValues(string(e.Body.Type())).Inc()
	if e.Body.Type() != event.TypeRouterDown { // Close ends the session, once it has kept its peers.
		s.tell(e)
	}
	switch body := e.Body.(type) {
	case *event.RouterUp:
		s.mu.Lock()
		s.status.BMPVersion = cmp.Or(body.BMPVersion, s.status.BMPVersion)
		s.status.SysName = cmp.Or(clean(body.SysName, maxName), s.status.SysName)
		s.status.SysDescr = cmp.Or(clean(body.SysDescr, maxText), s.status.SysDescr)
		s.mu.Unlock()
	case *event.RouterDown:
		s.mu.Lock()
		s.ended = e.Received
		s.status.EndReason = clean(body.Reason, maxReason)
		s.status.EndInfo = clean(strings.Join(body.Info, "; "), maxText)
		s.mu.Unlock()
	case *event.Sequence:
		s.sequenced = true
		switch body.Anomaly {
		case "gap":
			s.pending.Gaps++
			s.pending.Missing = addSaturating(s.pending.Missing, addSaturating(body.Last-body.First, 1))
		case "duplicate":
			s.pending.Duplicates++
		case "restart":
			s.pending.Restarts++
		case "outlier":
			s.pending.Outliers++
		}
	case *event.DecodeError:
		reason, _, _ := strings.Cut(body.Error, ":")
		s.pending.DecodeErrors++
		s.errors.count(clean(reason, maxReason), s.status.DecodeErrors+s.pending.DecodeErrors)
		s.lastError = clean(body.Error, maxText)
	}
}

// Report publishes counts and all that Observe has gathered.
func (s *Session) Report(counts session.Counts) {
	m, now := s.monitor, s.monitor.Now()
	more := &s.pending
	more.Bytes, more.Reordered = counts.Bytes, counts.Reordered
	for i, n := range counts.Messages {
		more.Messages += n
		add(m.counters.messages[i], n)
	}
	for _, v := range s.views {
		add(v.announced, v.routes.announced)
		add(v.withdrawn, v.routes.withdrawn)
		more.Announced += v.routes.announced
		more.Withdrawn += v.routes.withdrawn
		v.routes = routeCounts{}
	}
	m.counters.addTotals(more)
	if s.publishSamples(); len(s.counts.list) > 0 {
		s.tell(nil)
	}

	s.mu.Lock()
	s.status.add(more)
	s.status.Held, s.status.Scheme, s.status.Sequenced = counts.Held, counts.Scheme, s.sequenced
	s.status.Quirks = s.quirks.publish(s.status.Quirks, m.counters.quirks)
	s.status.ErrorReasons = s.errors.publish(s.status.ErrorReasons, m.counters.decodeErrors)
	s.status.LastDecodeError = s.lastError
	if more.Messages > 0 {
		s.status.LastMessage = event.TimeOf(now)
	}
	s.messageRate.Add(event.TimeOf(now), more.Messages)
	s.routeRate.Add(event.TimeOf(now), more.Announced+more.Withdrawn)
	s.mu.Unlock()

	m.mu.Lock()
	m.totals.add(more)
	m.history.add(now, more.Announced+more.Withdrawn)
	m.mu.Unlock()
	*more = Totals{}
}

// Close publishes what is left and ends the session's series. The session
// must not be used again, except that a further Close does nothing.
func (s *Session) Close() {
	if s.closed {
		return
	}
	s.closed = true
	s.Report(session.Counts{Scheme: s.status.Scheme})
	reason := cmp.Or(s.status.EndReason, "unknown")
	s.monitor.counters.sessionEnds.with(reason).Inc()
	s.views, s.samples, s.counts = nil, samples{}, tableCounts{}

	s.monitor.Roster.Use(func(r *roster.Roster) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.status.complete(s.known)
		s.status.Ended = cmp.Or(s.ended, event.TimeOf(s.monitor.Now()))
		if s.lastPeers = peersOf(s.known, s.monitor.Now()); len(s.lastPeers) > maxEndedPeers {
			s.lastPeers, s.status.PeersOmitted = slices.Clone(s.lastPeers[:maxEndedPeers]), true
		}
		s.router, s.replaced = s.known.Router, s.known.Out
		r.End(s.known, s.status.Ended, reason)
		s.known = nil
	})
	s.monitor.retire(s)
}
