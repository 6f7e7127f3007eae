package bfd

import (
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/event"
)

// maxPolls is how many polls of one end can await their answers.
const maxPolls = 64

// end is one system, and the direction of the link that leaves it.
type end struct {
	addr                   netip.Addr
	heard, express, synced bool
	requiredRx             time.Duration

	polls []poll
	// beyond is the round trip from the capture to the other end, when last polled.
	beyond            time.Duration
	polling, periodic series
	// lastOriginate is the time in the last request, if the session was up.
	lastOriginate *time.Duration
}

type poll struct {
	originate time.Duration
	captured  time.Time
}

// series holds the running figures of one kind of packet.
type series struct {
	samples         int
	transit, jitter time.Duration
	// lost has a bit for each of the last counted packets, at most 64.
	lost    uint64
	counted int
}

// sample smooths the change in transit time as RFC 3550, 6.4.1 does. An offset
// between the clocks cancels out.
func (s *series) sample(transit time.Duration) {
	if change := (transit - s.transit).Abs(); s.samples == 1 {
		s.jitter = change
	} else if s.samples > 1 {
		s.jitter += (change - s.jitter) / 16
	}
	s.transit = transit
	s.samples++
}

// count notes some lost packets, and then some that arrived.
func (s *series) count(lost, arrived int) {
	lost = min(lost, 64)
	s.lost = (s.lost<<lost | (1<<lost - 1)) << arrived
	s.counted = min(s.counted+lost+arrived, 64)
}

func (s *series) report(from, to *end) *event.LinkDelay {
	e := &event.LinkDelay{Source: "bfd", LocalIP: from.addr, RemoteIP: to.addr}
	// A negative delay shows that the clocks are not as good as they claim.
	if from.synced && to.synced && s.transit >= 0 {
		e.DelayUS = micros(s.transit)
	}
	if s.samples > 1 {
		e.JitterUS = micros(s.jitter)
	}
	if s.counted > 0 {
		e.LossPercent = new(100 * float64(bits.OnesCount64(s.lost)) / float64(s.counted))
	}
	if e.DelayUS == nil && e.JitterUS == nil && e.LossPercent == nil {
		return nil
	}
	return e
}

func (e *end) polled(p packet, captured time.Time) {
	e.lastOriginate = nil // A poll takes the place of a periodic packet.
	if n := len(e.polls); n > 0 && e.polls[n-1].originate == p.originate {
		return // It was captured twice, as on a bridge and its port.
	}
	if len(e.polls) == maxPolls {
		e.polls = slices.Delete(e.polls, 0, 1)
		e.polling.count(1, 0)
	}
	e.polls = append(e.polls, poll{p.originate, captured})
}

// answered measures from e to the responder. A poll counts as lost, in one
// direction or the other, once a later one has been answered.
func (e *end) answered(responder *end, p packet, captured time.Time) *event.LinkDelay {
	var roundTrip *int64
	if i := slices.IndexFunc(e.polls, func(sent poll) bool { return sent.originate == p.originate }); i >= 0 {
		if held := between(p.receive, p.transmit); held >= 0 && held <= captured.Sub(e.polls[i].captured) {
			// If both ends poll, the two parts make the whole wherever the capture is.
			e.beyond = captured.Sub(e.polls[i].captured) - held
			roundTrip = micros(e.beyond + responder.beyond)
		}
		e.polls = slices.Delete(e.polls, 0, i+1)
		e.polling.count(i, 1)
	} else if e.polling.counted > 0 {
		return nil // a repeat, or too late
	}
	e.polling.sample(between(p.originate, p.receive))
	report := e.polling.report(e, responder)
	if report != nil {
		report.RoundTripUS = roundTrip
	}
	return report
}

// sentPeriodic measures with a request that gets no response, as in pure
// asynchronous mode. That takes synchronized clocks, if only to tell which end
// the capture is on.
func (e *end) sentPeriodic(receiver *end, p packet, captured time.Time) *event.LinkDelay {
	// BFD does not number its packets, but sends one in every 75 to 100% of the
	// agreed interval (RFC 5880, 6.8.7), so a longer silence is a loss.
	if interval := max(p.desiredTx, receiver.requiredRx); e.lastOriginate != nil && p.up && interval > 0 {
		gap := between(*e.lastOriginate, p.originate)
		if gap == 0 {
			return nil
		}
		e.periodic.count(int(max(gap-interval/4, 0)/interval), 1)
	}
	if e.lastOriginate = nil; p.up {
		e.lastOriginate = new(p.originate)
	}
	e.periodic.sample(between(p.originate, timeOfDay(captured)))
	// The packets of the capturing end are seen before they have crossed the link.
	if !e.synced || !receiver.synced || receiver.periodic.samples == 0 || e.periodic.transit < receiver.periodic.transit {
		return nil
	}
	return e.periodic.report(e, receiver)
}
