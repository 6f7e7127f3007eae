package roster

import (
	"cmp"
	"net/netip"
	"time"

	"bmpcollector/event"
)

// Sight says how well something was seen at one moment. The live RIB, the history and
// ClickHouse each list theirs, so that one piece of code can say what an answer lacks.
//
// A list has an entry for each router that is known, with no Peer. A router that is
// connected also has one for each peer, with no View, and one for each table.
type Sight struct {
	RouterKey, Router string
	RouterIP          netip.Addr
	Peer              *event.Peer
	View
	// Reason is empty if all was seen. Since is when the reason began to hold. For a
	// router without one, it is when the router connected or its last reason ended.
	Reason Reason
	Since  event.Time
}

// Reason says why something was not seen.
type Reason string

// The reasons.
const (
	// Disconnected is for a router, or a peer of it, that no BMP session reported.
	Disconnected Reason = "disconnected"
	// Arriving is for a table whose dump had not ended.
	Arriving Reason = "arriving"
	// NotReported is for a view or a family that a router does not send. No source lists it.
	NotReported Reason = "not-reported"
	// DataLost is for a router of which events were lost, or messages are missing or could not be read.
	DataLost Reason = "data-lost"
	// Omitted is for a peer that the live RIB gave up at its limit.
	Omitted Reason = "omitted"
	// InDoubt is for a router whose only connection may be dead.
	InDoubt Reason = "in-doubt"
)

// ForgetAfter returns that of the roster's options.
func (r *Roster) ForgetAfter() time.Duration { return r.options.ForgetAfter }

// Sights yields how well each router, peer and table is seen now. The peers of routers
// that have gone are there too. A peer's fields are valid until the roster next changes.
func (r *Roster) Sights(yield func(Sight) bool) {
	for _, router := range r.routers {
		of := Sight{RouterKey: router.Key(), Router: router.Name, RouterIP: router.IP}
		own := of.because(r.routerSight(router))
		if own.Since = cmp.Or(own.Since, router.Since); !yield(own) {
			return
		}
		for _, p := range router.Peers {
			of.Peer, of.View = &p.Peer, View{}
			if !yield(of.because(r.peerSight(p))) {
				return
			}
			for _, l := range p.Lines {
				if of.View = l.View; !yield(of.because(l.sight())) {
					return
				}
			}
		}
	}
}

func (s Sight) because(reason Reason, since event.Time) Sight {
	if reason != "" {
		s.Reason, s.Since = reason, since
	}
	return s
}

func (r *Roster) routerSight(router *Router) (Reason, event.Time) {
	for _, s := range router.Sessions {
		if s.InDoubt {
			return InDoubt, s.Lost
		}
	}
	for _, s := range router.Sessions {
		if s.Suspect && !s.Out {
			return DataLost, s.SuspectSince
		}
	}
	for _, s := range router.Sessions {
		if s.Missed() != 0 && !s.Out {
			return DataLost, s.Missed()
		}
	}
	if router.State == Down {
		return Disconnected, router.Since
	}
	if len(router.Peers) == 0 && r.now < router.Since+quietTime {
		return Arriving, router.Since
	}
	return "", 0
}

func (r *Roster) peerSight(p *Peer) (Reason, event.Time) {
	if p.State == Unknown {
		return Disconnected, p.Since
	}
	// Its dump has yet to begin, unless it has no routes.
	if report := p.Speaker(); p.State == Up && report != nil && len(report.Tables) == 0 {
		if since := max(report.first.received, report.own.Since); r.now < max(since, report.Session.busy)+quietTime {
			return Arriving, since
		}
	}
	return "", 0
}

func (l *Line) sight() (Reason, event.Time) {
	switch p := l.Peer; {
	case p.State != Up:
		return "", 0
	case l.Shown == nil: // The last session had it, and this one has not come to it yet.
		return Arriving, max(l.Since, p.Router.Since)
	case l.Shown.Arriving:
		return Arriving, max(l.Shown.Begun, l.Shown.Report.own.Since)
	}
	return "", 0
}
