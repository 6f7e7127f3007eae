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
//     undo what overtook it.
//
// Several sessions may report the same router, as they do with redundant
// collectors or after a reconnection. Each route is then shown once:
//
//   - A router is known by its configured name, else by its sysName and the BGP ID
//     and AS that most of its peer_up events give, else by its name and address.
//   - A later session to the same collector that mentions one of the same peers
//     replaces the earlier one, unless that goes on for more than 10 seconds beside
//     it. Sessions with different peers, as FRR has for VRFs, all count.
//   - Of the copies of one peer's view and family, one that has had an End-of-RIB
//     is shown before one that has not. Among those that have, the one shown gives
//     way when it is 20 seconds behind another. Among those that have not, the
//     oldest is shown, unless its collector is that far behind.
//   - Some routers send no End-of-RIB. So a copy without one also takes over from a
//     complete copy whose collector is that far behind, if its session began before
//     that copy was complete, or five minutes before that collector was last heard.
package rib

import (
	"slices"
	"sync"

	"bmpcollector/event"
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
}

// RIB holds the routes of any number of routers. It is safe for concurrent use.
type RIB struct {
	options Options

	// writing is held throughout Apply. mu is held only while something changes
	// that readers can see, and never for more than a batch of routes.
	writing sync.Mutex
	mu      sync.RWMutex

	store    store
	sessions map[string]*session
	routers  map[identity]*router
	// tables is in order of creation, and includes some that are detached.
	tables   []*table
	detached int
	stats    Stats

	// The rest belongs to Apply.
	recorder   recorder
	ended      endedSessions
	origins    map[identity]*origin
	collectors map[string]*collector
	// latest is the time of the latest event, within half a second, and now that of Advance.
	latest, now event.Time
	// cost estimates the memory of all but the store.
	cost    int64
	changes [][2]*event.Event
	// last is the session of the previous event.
	last *session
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
}

// New returns an empty RIB.
func New(options Options) *RIB {
	return &RIB{
		options: options, store: newStore(), sessions: map[string]*session{}, routers: map[identity]*router{},
		origins: map[identity]*origin{}, collectors: map[string]*collector{},
	}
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
		r.applyBatch(batch)
		r.reportChanges()
	}
}

func (r *RIB) applyBatch(events []event.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range events {
		r.apply(&events[i])
		r.keepToLimit()
	}
	r.recorder.forget(&r.store)
	r.stats.Bytes = r.bytes()
}

// unlocked runs long work that changes nothing that readers can see.
func (r *RIB) unlocked(work func()) {
	r.mu.Unlock()
	defer r.mu.Lock()
	r.reportChanges()
	work()
}

func (r *RIB) apply(e *event.Event) {
	if e.Envelope == nil {
		return
	}
	if loss, isLoss := e.Body.(*event.DataLoss); isLoss {
		r.markSuspect(e, loss)
		return
	}
	s := r.admit(e)
	if s == nil {
		return
	}
	switch body := e.Body.(type) {
	case *event.RouterUp:
		r.describeRouter(s, body)
	case *event.RouterDown:
		r.endSession(s)
	case *event.Route:
		if e.Peer != nil {
			r.applyRoute(r.peerOf(s, e), e, body)
		}
	case *event.EndOfRIB:
		if e.Peer != nil {
			r.applyEndOfRIB(r.peerOf(s, e), e.Received, body)
		}
	case *event.PeerUp:
		if e.Peer != nil {
			r.vote(s, e, body) // First, so that the peer joins the right router.
			r.peerOf(s, e).applyPeerUp(e, body)
		}
	case *event.PeerDown:
		if e.Peer != nil {
			r.applyPeerDown(r.peerOf(s, e), e, body)
		}
	}
}
