// Package rib applies the collector's events to routing tables in memory, and
// answers which routes are in force.
//
// It follows the same rules as the ClickHouse views:
//
//   - An announcement replaces the route with the same key, and a withdrawal
//     removes it. Neither needs a peer_up before it.
//   - A peer_down removes all routes of its peer, and a router_down all routes
//     of its session. A repeated router_up or peer_up removes nothing.
//   - An event that is delivered again is ignored. First deliveries of a session
//     must be in order, as they are from every sink.
//   - A late event takes effect at the place where it belonged, so it does not
//     undo what overtook it. Withdrawals are remembered for that purpose for an hour or
//     two, and in a sixteenth of the limit. An announcement that is later still
//     makes its session Suspect.
//
// Several sessions may report the same router, as they do with redundant
// collectors or after a reconnection. Each route is then shown once:
//
//   - A router is known by its configured name, else by its sysName and the BGP ID
//     and AS that most of its peer_up events give, else by its name and address.
//   - A later session to the same collector that mentions one of the same peers
//     replaces the earlier one, unless that goes on for more than 10 seconds beside
//     it. If the later one ends, the earlier counts again once it speaks, or has stayed
//     open for 60 seconds more. Sessions with different peers, as FRR has for VRFs,
//     all count.
//   - Of the copies of one peer's view and family, one that has had an End-of-RIB
//     is shown before one that has not. Among those that have, the one shown gives
//     way when it is 20 seconds behind another. Among those that have not, the
//     oldest is shown, unless its collector is that far behind.
//   - Some routers send no End-of-RIB. So a copy without one also takes over from a
//     complete copy whose collector is that far behind, if its session began before
//     that copy was complete, or five minutes before that collector was last heard.
package rib

import (
	"container/list"
	"slices"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// Options configure a [RIB]. The zero value is valid.
type Options struct {
	// Limit bounds the memory of the tables in bytes, by the estimate in
	// [Stats]. At the limit the RIB gives up whole peers, and marks them as
	// Omitted. 0 sets no limit.
	Limit int64
	// OnChange, if set, is called for each change to the routes in force, with
	// the route before and after it. One of the two is nil if the route is new or
	// gone. The events are the callee's to keep. It runs within Apply and
	// Advance, and may call any other method.
	OnChange func(before, after *event.Event)
	// OnChanges, if set, gets the changes in batches, at no allocation for each. Unlike
	// OnChange, it tells a table that is not seen from one that is empty. The batch is
	// valid during the call, which runs as that of OnChange does.
	OnChanges func(*Changes)
	// KeepUnseen is how long the tables of a router that has gone are kept, so that its
	// next dump can be compared with them. They are not in force. They count toward
	// Limit, and are given up before any routes in force. 0 keeps none.
	KeepUnseen time.Duration
}

// RIB holds the routes of any number of routers. It is safe for concurrent use.
type RIB struct {
	options Options

	// writing is held throughout Apply. mu is held only while something changes
	// that readers can see, and never for more than a batch of routes.
	writing sync.Mutex
	mu      sync.RWMutex

	store  store
	roster *roster.Roster
	peers  map[*roster.Report]*peer
	// tables is in order of creation, and includes some that are detached.
	tables   []*table
	detached int
	stats    Stats

	// The rest belongs to Apply.
	recorder    recorder
	sessions    map[string]*session
	ended       endedSessions
	withdrawals withdrawals
	lines       map[*roster.Line]*line
	// unseen has the lines with unseen routes, oldest first.
	unseen list.List
	// cost estimates the memory of the tables, without the store.
	cost int64
	// stuck is the size at which nothing more could be given up, while that is over the limit.
	stuck   int64
	changes [][2]*event.Event
	feed    Changes
	// last and lastTable are those of the previous event.
	last      *session
	lastTable *table
}

// Stats are the size of a [RIB]. They include the sessions that are not shown.
type Stats struct {
	Routes int
	// Bytes estimates the live heap that the RIB needs for them.
	Bytes int64
	// Omitted counts the peers that were given up at the limit.
	Omitted int
	// Suspect counts the sessions of which events were lost.
	Suspect int
	// Unseen counts the routes that are kept by [Options.KeepUnseen]. Routes leaves them out.
	Unseen int
}

// New returns an empty RIB.
func New(options Options) *RIB {
	r := &RIB{
		options: options, store: newStore(), roster: roster.New(roster.Options{ForgetAfter: options.KeepUnseen}),
		peers: map[*roster.Report]*peer{}, sessions: map[string]*session{}, lines: map[*roster.Line]*line{},
	}
	r.feed.store = &r.store
	return r
}

// Stats returns the present size.
func (r *RIB) Stats() Stats {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.stats
}

// Apply takes events in the order in which a sink delivered them. Those of
// different sessions may be interleaved in any way. It keeps nothing of them but
// strings, so the caller may reuse their memory.
func (r *RIB) Apply(events ...event.Event) {
	r.writing.Lock()
	defer r.writing.Unlock()
	for batch := range slices.Chunk(events, batchSize) {
		r.write(func() {
			for i := range batch {
				r.apply(&batch[i])
				r.keepToLimit()
			}
		})
	}
}

// Advance tells the RIB that it has all events up to now. A program that reads
// several collectors should call it whenever no event has come for a few seconds.
// The survivor then takes over from a dead collector even if the routers have
// nothing more to say. Without it, only events move the clock.
func (r *RIB) Advance(now time.Time) {
	r.writing.Lock()
	defer r.writing.Unlock()
	r.write(func() {
		r.roster.Advance(event.TimeOf(now))
		r.follow()
		r.keepToLimit()
	})
}

// Inspect lends read the RIB's model of the routers, which it must not change. It serves
// the collector's own packages, since other programs cannot name that type.
func (r *RIB) Inspect(read func(*roster.Roster)) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	read(r.roster)
}

// write makes changes that readers can see, and reports them.
func (r *RIB) write(change func()) {
	defer r.reportChanges()
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	r.recorder.forget(&r.store)
	r.stats.Bytes, r.stats.Suspect = r.bytes(), r.roster.Size().Suspect
}

// pause lets readers in during long work, and reports the changes so far.
func (r *RIB) pause() {
	r.mu.Unlock()
	defer r.mu.Lock()
	r.reportChanges()
}

func (r *RIB) apply(e *event.Event) {
	if _, isIncident := e.Body.(*event.Incident); isIncident || e.Envelope == nil { // An incident's session is no router's.
		return
	}
	// A loss that names no router belongs to no session. Any other may be the first that is heard of its own.
	if loss, isLoss := e.Body.(*event.DataLoss); isLoss && (loss.Affected != nil || e.Router == "" && !e.RouterIP.IsValid()) {
		r.roster.MarkSuspect(roster.Struck(e.Session, loss), loss.Reason, e.Received)
		r.follow()
		return
	}
	s := r.admit(e)
	if s == nil {
		return
	}
	if route, isRoute := e.Body.(*event.Route); isRoute && e.Peer != nil {
		r.applyRoute(s, e, route)
		return
	}
	if r.roster.Apply(s.Session, e); s.Ended != 0 {
		delete(r.sessions, s.ID)
		r.ended.add(s.ID)
		r.last = nil
	}
	r.follow()
}

// follow brings the routes into line with what the roster has decided.
func (r *RIB) follow() {
	for _, n := range r.roster.Notices() {
		switch n.Kind {
		case roster.LineShown:
			r.handOver(&n)
		case roster.TableArrival:
			if l := r.tableOf(n.To).line; l != nil {
				r.noteArrival(l, n.At)
			}
		case roster.LineCleared:
			r.emptyLine(r.lines[n.Line], nil, Down, n.At)
		case roster.LineDropped:
			r.emptyLine(r.lines[n.Line], nil, Forgotten, n.At)
			delete(r.lines, n.Line)
		case roster.ReportCleared:
			r.applyPeerDown(n.Report, n.At)
		case roster.ReportDropped:
			r.dropPeer(n.Report)
		}
	}
}
