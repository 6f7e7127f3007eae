package clickhouse

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/wait"
)

const (
	// The views take a collector that has missed four heartbeats for lapsed.
	heartbeatInterval = 5 * time.Second
	// lapsedAge is just past the age at which the views take a heartbeat for missed.
	lapsedAge = 21 * time.Second
	// sessionsAtOnce keeps a statement within the server's limit on its length.
	sessionsAtOnce = 1000
)

// heart knows the sessions that this sink has begun to store and not yet seen
// the end of. Heartbeats name sessions and not the collector, because the same
// name may also have stored recordings, or belong to two collectors.
type heart struct {
	// process is random for a collector that beats, and the same for all others.
	process string
	beats   bool

	mu   sync.Mutex
	open map[string]bool
	// failing stops the heartbeats: a sink that cannot store has no current view.
	failing bool
}

func (h *heart) sessions() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.open))
}

// enrol writes a first heartbeat for the batch's new sessions. It comes before
// their events, so that none is left without if the collector dies.
func (b *batch) enrol(ctx context.Context) error {
	h, fresh := &b.sink.heart, map[string]bool{}
	h.mu.Lock()
	for i := range b.tables {
		if kind := b.tables[i].kind; kind == event.TypeDataLoss || kind == event.TypeIncident {
			continue // Its session may be the collector's own, which never ends.
		}
		var last string
		for _, r := range b.tables[i].records {
			if r.session != last && !h.open[r.session] {
				fresh[r.session] = true
			}
			last = r.session
		}
	}
	h.mu.Unlock()
	// A restarted collector ends the sessions of its last run. A current heartbeat would
	// make their old tables the ones shown, until the router_down is stored.
	// After a crash, the last real heartbeat must stand, since it tells when the collector died.
	var ending, crashed []string
	for i := range b.notes.list {
		n := &b.notes.list[i]
		if down, ends := n.body.(*event.RouterDown); ends && fresh[n.Session] {
			if delete(fresh, n.Session); down.Reason == "collector-crashed" {
				crashed = append(crashed, n.Session)
			} else {
				ending = append(ending, n.Session)
			}
		}
	}
	const unlessKnown = "WHERE session GLOBAL NOT IN (SELECT session FROM internal_heartbeats)"
	if err := b.sink.beat(ctx, crashed, lapsedAge, unlessKnown); err != nil {
		return err
	}
	if err := b.sink.beat(ctx, ending, lapsedAge, ""); err != nil {
		return err
	}
	if err := b.sink.beat(ctx, slices.Collect(maps.Keys(fresh)), 0, ""); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	maps.Copy(h.open, fresh)
	return nil
}

// sent takes note of the outcome of a batch.
func (h *heart) sent(b *batch, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.failing = err != nil; !h.failing {
		for _, r := range b.tableOf(event.TypeRouterDown).records {
			delete(h.open, r.session)
		}
	}
}

// beat uses the server's clock, which is the one that the views compare it with.
func (s *Sink) beat(ctx context.Context, sessions []string, age time.Duration, where string) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	for some := range slices.Chunk(sessions, sessionsAtOnce) {
		err := s.db.Exec(ctx, "INSERT INTO internal_heartbeats (session, process, spoke) SELECT arrayJoin(?) AS session, ?, if(?, now64(6) - toIntervalSecond(?), toDateTime64(0, 6)) "+where,
			some, s.heart.process, s.heart.beats, int(age.Seconds()))
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Sink) keepBeating(ctx context.Context) {
	var warned bool
	for wait.For(ctx, heartbeatInterval) == nil {
		s.heart.mu.Lock()
		failing := s.heart.failing
		s.heart.mu.Unlock()
		if failing {
			continue
		}
		err := s.beat(ctx, s.heart.sessions(), 0, "")
		if err != nil && !warned && ctx.Err() == nil {
			s.log.Warn("the heartbeat did not reach ClickHouse; after five minutes without one, the views end this collector's sessions", "error", s.explain(err))
		}
		warned = err != nil
	}
}
