// Package roster is the model of the network, without its routes: the routers, their
// BMP sessions, their peers and tables, and which copy of each table counts.
//
// A [Router], its [Peer]s and their [Line]s last through reconnections. A [Session]
// is one connection. It has a [Report] for each peer that it has mentioned, and that
// has a [Table] for each view and family, which is the session's copy of a line.
//
// The roster takes its time from the events and from [Roster.Advance], so it runs on a
// recording as it does live. docs/roster.md states its rules.
package roster

import (
	"iter"
	"maps"
	"time"

	"bmpcollector/event"
)

const second = event.Time(time.Second / time.Microsecond)

// Options configure a [Roster]. The zero value forgets a router when its last session
// ends, and has no limits.
type Options struct {
	// ForgetAfter is how long routers and peers are remembered once they have gone.
	ForgetAfter time.Duration
	// Bounded applies [MaxRouters], [MaxPeers] and [MaxRouterPeers].
	Bounded bool
	// Recorded restores a file as it was saved, with the routers that were up still up.
	Recorded bool
	// Recall, if set, returns what another store knows of a peer that is new to the roster, or nil.
	Recall func(routerKey, peerKey string) *PeerStatus
}

// Roster is not safe for concurrent use. Its callers may read the exported fields of
// what it hands out, and change none.
type Roster struct {
	options    Options
	sessions   map[string]*Session
	routers    map[identity]*Router
	origins    map[identity]*origin
	gone       map[box][]*Router
	collectors map[string]*collector
	size       Size
	notices    []Notice

	// latest is the time of the latest event, within half a second, and advanced that
	// of Advance. The timers run on now, which Advance may also set back.
	latest, advanced, now event.Time
	swept, pruned         event.Time
	// crowded is when a search for peers that could make room last found none.
	crowded event.Time
}

// Size counts what a roster holds.
type Size struct{ Sessions, Suspect, Peers, Reports int }

// New returns an empty roster.
func New(options Options) *Roster {
	return &Roster{
		options: options, sessions: map[string]*Session{}, routers: map[identity]*Router{}, origins: map[identity]*origin{},
		gone: map[box][]*Router{}, collectors: map[string]*collector{},
	}
}

// Size returns the present size.
func (r *Roster) Size() Size { return r.size }

// Now returns the roster's clock.
func (r *Roster) Now() event.Time { return r.now }

// Routers yields the routers, present and gone, in no order.
func (r *Roster) Routers() iter.Seq[*Router] { return maps.Values(r.routers) }

// Session returns an open session, or nil.
func (r *Roster) Session(id string) *Session { return r.sessions[id] }

// Notice tells of one change. Its Kind says which of the other fields are set.
type Notice struct {
	Kind     Kind
	At       event.Time
	Router   *Router
	Peer     *Peer
	Was      State
	Report   *Report
	Line     *Line
	From, To *Table
}

// Kind is a kind of [Notice].
type Kind uint8

// The kinds of notice.
const (
	// RouterChanged says that the status of Router has changed, from the state Was.
	RouterChanged Kind = iota
	// RouterDropped says that Router is forgotten, or has turned out to be another.
	RouterDropped
	// PeerChanged says that the status of Peer has changed, from the state Was.
	PeerChanged
	// PeerDropped says that Peer is forgotten, or has turned out to be another router's.
	PeerDropped
	// ReportCleared says that a Peer Down has removed the routes of Report that belong
	// before its Cleared. Those are all of them, unless the report is still up.
	ReportCleared
	// ReportDropped says that the session of Report has ended, or its peer is forgotten.
	ReportDropped
	// LineShown says that Line now shows the table To in place of From. Either may be nil.
	LineShown
	// LineCleared says that the peer of Line has gone down while the line was not seen.
	LineCleared
	// LineDropped says that Line is forgotten, or that its router no longer sends it.
	LineDropped
	// TableArrival says that the dump of the table To has ended, or has begun again.
	TableArrival
)

// Notices returns the changes since it was last called, in order. They are valid until
// the roster next changes. The owner of a roster must call it, or they pile up.
func (r *Roster) Notices() []Notice {
	notices := r.notices
	if r.notices = notices[:0]; cap(notices) > 256 {
		r.notices = nil
	}
	return notices
}

func (r *Roster) notify(n Notice) {
	n.At = r.now
	r.notices = append(r.notices, n)
}

// Apply takes an event of the session s. Routes go to [Roster.Route] or [Roster.Count]
// instead. Each event must come once, and in its session's order.
func (r *Roster) Apply(s *Session, e *event.Event) {
	_, isStats := e.Body.(*event.Stats)
	if down, isDown := e.Body.(*event.RouterDown); isDown {
		r.End(s, e.Received, down.Reason)
		return
	}
	r.hear(s, e.Received, isStats)
	s.noteLate(e.Envelope)
	switch body := e.Body.(type) {
	case *event.RouterUp:
		r.describe(s, body)
	case *event.Sequence:
		s.noteAnomaly(body, e.Received)
	case *event.DecodeError:
		s.noteError(body, e.Received)
	case *event.DataLoss:
		r.MarkSuspect(Struck(s.ID, body), body.Reason, e.Received)
	}
	if e.Peer == nil {
		return
	}
	switch body := e.Body.(type) {
	case *event.PeerUp:
		r.vote(s, e, body) // First, so that the peer joins the right router.
		r.peerUp(s, e, body)
	case *event.PeerDown:
		r.peerDown(s, e, body)
	case *event.EndOfRIB:
		r.endOfRIB(s, e, body)
	case *event.Stats:
		s.Reports[e.Key()].takeStats(body)
	}
}

// Advance tells the roster that it has all events up to now. Without it, only events
// move the clock.
func (r *Roster) Advance(now event.Time) {
	r.advanced, r.now = now, now
	r.compareCollectors()
	r.reviewAll()
	r.sweep()
}

// sweep runs the timers.
func (r *Roster) sweep() {
	r.swept = r.now
	for _, router := range r.routers {
		for _, s := range router.Sessions {
			r.endDumps(s)
		}
		if router.due != 0 && r.now >= router.due {
			router.due = 0
			r.review(router)
			r.refreshAll(router)
		}
	}
	r.prune()
}
