package lookingglass

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// Follower is the live RIB's reader of the journal.
type Follower interface {
	Run(ctx context.Context, visit func([]event.Event))
	LagBytes() int64
}

// Live is the collector's own RIB, in memory.
type Live struct {
	rib      *rib.RIB
	follower Follower
	limit    int64
	log      *slog.Logger
}

// LiveStatus is the size of the live RIB, and how far it is behind the routers.
type LiveStatus struct {
	Routes       int   `json:"routes"`
	Bytes        int64 `json:"bytes"`
	LimitBytes   int64 `json:"limit_bytes"`
	PeersOmitted int   `json:"peers_omitted"`
	LagBytes     int64 `json:"lag_bytes"`
}

// overheadPercent is what the process needs beyond the RIB's live heap: room for
// the garbage that package gcpace allows, and the runtime's own bookkeeping.
const overheadPercent = 40

// NewLive returns a RIB that takes at most limit bytes, garbage included. It keeps the
// tables of a router that has gone for forgetAfter, while there is room.
func NewLive(follower Follower, limit int64, forgetAfter time.Duration, log *slog.Logger) *Live {
	return &Live{rib.New(rib.Options{Limit: limit * 100 / (100 + overheadPercent), KeepUnseen: forgetAfter}), follower, limit, log}
}

// RIB returns the tables, for reading.
func (l *Live) RIB() *rib.RIB { return l.rib }

// Status implements the "live_rib" of /api/v1/status.
func (l *Live) Status() LiveStatus {
	stats := l.rib.Stats()
	return LiveStatus{stats.Routes, stats.Bytes * (100 + overheadPercent) / 100, l.limit, stats.Omitted, l.follower.LagBytes()}
}

// turn is less than the 10 ms after which the runtime preempts a goroutine. That
// would usually catch the follower with the RIB's lock, and lookups would wait for
// its next turn. So it gives way earlier, between two messages.
const turn = 7 * time.Millisecond

// Run follows the journal until ctx ends.
func (l *Live) Run(ctx context.Context) {
	var tending sync.WaitGroup
	defer tending.Wait()
	tending.Go(func() { l.tend(ctx) })
	yielded := time.Now()
	l.follower.Run(ctx, func(events []event.Event) {
		if l.rib.Apply(events...); time.Since(yielded) > turn {
			runtime.Gosched()
			yielded = time.Now()
		}
	})
}

// tend moves the RIB's clock on while routers are quiet, and logs what it gives up.
func (l *Live) tend(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for omitted := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if l.follower.LagBytes() == 0 {
			l.rib.Advance(time.Now())
		}
		stats := l.rib.Stats()
		if stats.Omitted > omitted {
			l.log.Warn("the live RIB is full and has given up peers; raise --live-rib", "peers", stats.Omitted, "limit_bytes", l.limit)
		}
		omitted = stats.Omitted
	}
}

const (
	// A RIB that is more than noticeableLag bytes of the journal behind says so.
	noticeableLag = 256 << 10
	maxOmitted    = 100
)

func (l *Live) warnOfLag(notes *Notes) {
	if lag := l.follower.LagBytes(); lag > noticeableLag {
		notes.lack(fmt.Sprintf("the live RIB has yet to take in the latest %.1f MiB of the journal", float64(lag)/(1<<20)))
	}
}

// ErrCut says that an answer lacks a part of a table, as when its router has reconnected.
var ErrCut = errors.New("went away while they were being read")

func (l *Live) routes(ctx context.Context, q *Query, notes *Notes, visit func(*event.Event) error) error {
	l.warnOfLag(notes)
	defer l.listOmitted(&q.Tables, notes) // Afterwards, since a peer may be given up meanwhile.
	search := rib.Query{Prefix: q.Prefix, Match: q.Match, Tables: q.hasTable, Borrow: q.Limit == 0, Unseen: q.LastKnown}
	if q.AsksAttributes() {
		search.Attributes = func(a *event.Attributes) bool { return q.HasAttributes(nil, a) }
	}
	if q.AsksKey() || len(q.ASNs) > 0 { // A route's quirk may yet take an AS out of its path.
		search.Where = q.hasRoute
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	warned := false
	search.Incomplete = func(t *rib.Table) {
		err := fmt.Errorf("the routes of peer %v of %q %w; ask again", t.Peer.PeerIP, t.Router, ErrCut)
		if q.Limit == 0 { // An export is whole, or fails.
			fail(err)
		} else if !warned {
			notes.Warnings, warned = append(notes.Warnings, err.Error()), true
		}
	}
	var current event.Event
	var route event.Route
	for current = range l.rib.Routes(ctx, search) {
		if search.Borrow { // The visitor changes the verdict.
			route = *current.Body.(*event.Route)
			current.Body = &route
		}
		if err := visit(&current); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// listOmitted names the peers in scope that were given up.
func (l *Live) listOmitted(scope *selector.Tables, notes *Notes) {
	for _, p := range l.omitted() {
		if scope.HasPeer(p.Router, p.RouterIP, &p.Peer) {
			notes.Omitted = append(notes.Omitted, PeerName{p.Router, p.RouterIP, p.Session, p.Peer})
		}
	}
	slices.SortFunc(notes.Omitted, comparePeerNames)
	notes.Omitted = notes.Omitted[:min(len(notes.Omitted), maxOmitted)]
}

func (l *Live) omitted() []rib.Peer {
	if l.rib.Stats().Omitted == 0 {
		return nil
	}
	return slices.DeleteFunc(l.rib.Peers(), func(p rib.Peer) bool { return !p.Omitted || p.Standby })
}

func (l *Live) sights(context.Context, time.Time) (list []roster.Sight, _ error) {
	omitted := l.omitted()
	l.rib.Inspect(func(r *roster.Roster) {
		// The peers are copied, so that they stay valid when the roster changes.
		var peer *event.Peer
		for sight := range r.Sights {
			if sight.Peer != nil && sight.RIB == "" {
				peer = new(*sight.Peer)
			}
			if sight.Peer != nil {
				sight.Peer = peer
			}
			list = append(list, sight)
		}
		for i, p := range omitted {
			if s := r.Session(p.Session); s != nil {
				list = append(list, roster.Sight{RouterKey: s.Router.Key(), Router: p.Router, RouterIP: p.RouterIP, Peer: &omitted[i].Peer, Reason: roster.Omitted, Since: p.OmittedSince})
			}
		}
	})
	return list, nil
}

func (l *Live) views(_ context.Context, ribs map[string][]event.RIB) error {
	for t := range l.rib.Tables() {
		if views, wanted := ribs[t.Session]; wanted && !slices.Contains(views, t.RIB) {
			ribs[t.Session] = append(views, t.RIB)
		}
	}
	return nil
}

func (l *Live) peers(_ context.Context, notes *Notes) (peers []Peer, _ error) {
	l.warnOfLag(notes)
	for _, p := range l.rib.Peers() {
		if p.Standby {
			continue
		}
		peer := Peer{PeerName: PeerName{p.Router, p.RouterIP, p.Session, p.Peer}, Omitted: p.Omitted, Suspect: p.Suspect}
		if !p.Omitted {
			peer.Routes = new(uint64(p.Routes))
		}
		peers = append(peers, peer)
	}
	return peers, nil
}
