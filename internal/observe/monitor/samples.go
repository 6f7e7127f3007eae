package monitor

import (
	"net/netip"

	"bmpcollector/event"
)

// maxPendingHops is how much is gathered before it is published unasked.
const maxPendingHops = 256

// samples holds copies of propagation events until the next report. Any route
// may carry a vector, so the copies go into reused memory.
type samples struct {
	list []sample
	hops []hop
}

type sample struct {
	key            event.RouteKey // without its path ID
	peerIP         netip.Addr
	received       event.Time
	stale, synced  bool
	total, arrival figure
	slowest        int // -1 for none
	hops           []hop
}

type hop struct {
	event.Hop     // without its figures
	hold, transit figure
}

// figure is microseconds that may be unknown.
type figure struct {
	us    int64
	known bool
}

func figureOf(us *int64) figure {
	if us == nil {
		return figure{}
	}
	return figure{*us, true}
}

func (f figure) pointer() *int64 {
	if !f.known {
		return nil
	}
	return new(f.us)
}

func (s *samples) add(envelope *event.Envelope, vector *event.Propagation) {
	first := len(s.hops)
	for _, h := range vector.Hops {
		hold, transit := figureOf(h.HoldUS), figureOf(h.TransitUS)
		h.HoldUS, h.TransitUS = nil, nil
		s.hops = append(s.hops, hop{h, hold, transit})
	}
	next := sample{
		key: vector.RouteKey, received: envelope.Received, stale: vector.Stale, synced: vector.Synced,
		total: figureOf(vector.TotalUS), arrival: figureOf(vector.ArrivalUS), slowest: -1, hops: s.hops[first:],
	}
	next.key.PathID = nil
	if envelope.Peer != nil && envelope.PeerType != "loc-rib" {
		next.peerIP = envelope.PeerIP
	}
	if vector.SlowestHop != nil {
		next.slowest = *vector.SlowestHop
	}
	s.list = append(s.list, next)
}

func (s *samples) full() bool { return len(s.hops)+len(s.list) >= maxPendingHops }

func (s *Session) publishSamples() {
	list := s.samples.list
	if len(list) == 0 {
		return
	}
	m := s.monitor
	add(m.counters.propagationEvents, uint64(len(list)))
	for i := range list {
		sample := &list[i]
		m.propagation.observe(sample)
		if sample.hasArrival() {
			if s.arrival == nil {
				s.mu.Lock()
				s.arrival = newSessionHistogram()
				s.mu.Unlock()
			}
			s.arrival.Observe(seconds(sample.arrival.us))
		}
	}
	// Of a flood of vectors, the page can show only the last few anyway.
	for i := max(0, len(list)-maxSightings); i < len(list); i++ {
		m.beacons.add(&s.status, &list[i])
	}
	s.samples.list, s.samples.hops = list[:0], s.samples.hops[:0]
	if cap(s.samples.hops) > 4*maxPendingHops {
		s.samples = samples{}
	}
}

// hasArrival leaves out a negative time, which shows the collector's own clock
// to be out of step.
func (s *sample) hasArrival() bool {
	return !s.stale && s.synced && s.arrival.known && s.arrival.us >= 0
}
