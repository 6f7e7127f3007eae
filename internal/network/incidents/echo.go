package incidents

import (
	"slices"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// One cause changes a prefix in many views and routers. Each change has a rank, by how far it is
// from where routes enter the network. It is an echo if one of a lower rank has just changed the
// same prefix.
type rank uint8

const (
	externalPre rank = iota
	externalPost
	// directChoice is a change of a Loc-RIB that one of the router's external peers has caused.
	directChoice
	internalPre
	internalPost
	// What another monitored router sends is relayed.
	relayedPre
	relayedPost
	otherChoice
	sentPre
	sentPost
)

func (c *change) rank() rank {
	switch l := c.line; {
	case l.RIB == event.AdjOutPre:
		return sentPre
	case l.RIB == event.AdjOutPost:
		return sentPost
	case l.RIB == event.AdjInPre && l.monitored:
		return relayedPre
	case l.RIB == event.AdjInPost && l.monitored:
		return relayedPost
	case l.RIB == event.AdjInPre && l.external:
		return externalPre
	case l.RIB == event.AdjInPre:
		return internalPre
	case l.RIB == event.AdjInPost && l.external:
		return externalPost
	case l.RIB == event.AdjInPost:
		return internalPost
	case c.isDump():
		return otherChoice
	}
	if c.weigh(); c.cause != nil {
		return directChoice
	}
	return otherChoice
}

// How long a change may take to show after policy, on other routers, and beyond that in what
// they send (the MRAI of RFC 4271 section 10). Large tables take longer.
const (
	policyTime      = 3 * second
	echoTime        = 15 * second
	sendTime        = 30 * second
	routesPerSecond = 5000
)

// stirs remembers recent changes in a fixed room. A slot has the second until which echoes are
// expected, and a rank. Prefixes that share a slot pass for each other, which errs toward silence.
type stirs [1 << 20]uint32

const rankBits = 4

func (s *stirs) slot(hash uint64) *uint32 { return &s[hash>>32%uint64(len(s))] }

// stamp is a time as a slot has it. It wraps round after 8 years.
func stamp(at event.Time) uint32 { return uint32(at/second) << rankBits }

func lasts(slot uint32, at event.Time) bool { return slot-stamp(at) < 3600<<rankBits }

func (s *stirs) mark(hash uint64, of rank, at, until event.Time) {
	slot, next := s.slot(hash), stamp(until)|uint32(of)
	if was := rank(*slot % (1 << rankBits)); !lasts(*slot, at) || of < was || of == was && !lasts(*slot, until) {
		*slot = next
	}
}

func (s *stirs) marked(hash uint64, below rank, at event.Time) bool {
	slot := *s.slot(hash)
	return rank(slot%(1<<rankBits)) < below && lasts(slot, at)
}

type echoes struct {
	// anywhere is by destination, and inLine by destination and line.
	anywhere, inLine *stirs
	// hasDownstream says that there is a line in which an echo could pass for news.
	hasDownstream bool
	// largest is the size of the largest table.
	largest int
	upsets  []upset
}

// upset is a BGP session that went up or down, of whose routes only the Loc-RIB tells.
type upset struct {
	locRIB *line
	at     event.Time
}

func (d *Detector) spreadTime() event.Time { return event.Time(d.largest/routesPerSecond) * second }

func (d *Detector) stir(c *change, of rank) {
	l, wait := c.line, echoTime
	if c.isDump() && !l.fresh {
		wait = second
	}
	if d.hasDownstream && of != sentPost {
		d.anywhere.mark(c.dest, of, c.At, c.At+wait+d.spreadTime())
	}
	switch {
	case c.isDump() && !c.had:
	case l.later != nil:
		d.inLine.mark(mix(c.dest^l.salt), 0, c.At, c.At+policyTime+d.spreadTime())
	case l.RIB == event.LocRIB && l.of.blind:
		d.inLine.mark(mix(c.dest^l.salt), 0, c.At, c.At+echoTime+d.spreadTime())
	}
}

// isEcho may know more some seconds later, since routers and views do not report in step.
func (d *Detector) isEcho(l *line, dest uint64, of rank, at event.Time) bool {
	switch {
	case of == externalPre:
		return false
	case of == externalPost:
		return l.earlier != nil && d.inLine.marked(mix(dest^l.earlier.salt), 1, at)
	case l.fresh && (l.state == rib.Arriving || at < l.wholeAt+echoTime+d.spreadTime()): // The far end may have just started.
		return true
	case d.anywhere.marked(dest, of, at), of == sentPost && l.external && d.anywhere.marked(dest, of, at-sendTime):
		return true
	}
	return slices.ContainsFunc(d.upsets, func(u upset) bool {
		return at >= u.at-policyTime && at <= u.at+echoTime+d.spreadTime() && d.inLine.marked(mix(dest^u.locRIB.salt), 1, at)
	})
}

func (d *Detector) noteUnreportedSession(n *neighbour) {
	const most = 64
	for _, l := range n.of.locRIBs {
		if l.wholeAt != 0 && n.since > l.wholeAt && d.routeTime() < n.since+2*burstTime+d.spreadTime() && len(d.upsets) < most {
			d.upsets = append(d.upsets, upset{l, n.since})
		}
	}
}
