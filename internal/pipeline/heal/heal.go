// Package heal repairs the tables after a loss. BMP has no way to ask for routes
// again, so it closes the connections of the sessions that were struck. Each
// router then reconnects and sends its tables afresh.
package heal

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
)

// A router's first loss is healed at once. The next must wait for firstWait, and
// each further one twice as long, since the new table may be lost as the old was.
const (
	firstWait = time.Minute
	lastWait  = 24 * time.Hour
	// calm is how long past its wait a router must go without a reconnect to
	// start afresh.
	calm = time.Hour
	tick = time.Second
)

// Connections are those of the routers.
type Connections interface {
	// Connected returns a session if its connection is open.
	Connected(id string) (record.Session, bool)
	// Disconnect ends a session and closes its connection.
	Disconnect(id string)
}

type router struct {
	name    string
	address netip.Addr
}

type backOff struct {
	wait  time.Duration
	until time.Time
}

// Healer is safe for concurrent use.
type Healer struct {
	connections Connections
	ready       func(sink string) bool
	log         *slog.Logger
	wake        chan struct{}
	routers     map[router]backOff // Run owns it.

	mu sync.Mutex
	// struck holds the sessions to close, by the sink that lost their data.
	struck map[string]map[string]bool
}

// New returns a healer that closes a connection only when ready says that the
// sink could take a whole table.
func New(connections Connections, ready func(sink string) bool, log *slog.Logger) *Healer {
	return &Healer{
		connections: connections, ready: ready, log: log, wake: make(chan struct{}, 1),
		routers: make(map[router]backOff), struck: make(map[string]map[string]bool),
	}
}

// Note takes a loss. It does not wait.
func (h *Healer) Note(loss delivery.Loss) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.struck[loss.Sink] == nil {
		h.struck[loss.Sink] = make(map[string]bool)
	}
	for _, id := range loss.Sessions {
		h.struck[loss.Sink][id] = true
	}
	wait.Wake(h.wake)
}

// Run heals until ctx ends. It does not wake while there is nothing to do.
func (h *Healer) Run(ctx context.Context) {
	wake, due := h.wake, (<-chan time.Time)(nil)
	for {
		select {
		case <-wake:
			wake, due = nil, time.After(tick)
		case now := <-due:
			if wake, due = h.wake, nil; h.heal(now) {
				wake, due = nil, time.After(tick)
			}
		case <-ctx.Done():
			return
		}
	}
}

// heal closes the connections whose time has come, and reports whether any wait.
func (h *Healer) heal(now time.Time) (waiting bool) {
	for r, b := range h.routers {
		if now.Sub(b.until) > max(calm, b.wait) {
			delete(h.routers, r)
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	// A router may have several sessions, which are closed together.
	closed := make(map[router]bool)
	for sink, ids := range h.struck {
		ready := h.ready(sink)
		for id := range ids {
			session, open := h.connections.Connected(id)
			r := router{session.Router, session.RouterIP}
			if open && (!ready || now.Before(h.routers[r].until)) {
				continue
			}
			if delete(ids, id); open {
				h.log.Warn("closing the connection, so that the router sends its tables again", "router", session.Router, "session", id, "sink", sink)
				h.connections.Disconnect(id)
				closed[r] = true
			}
		}
		if len(ids) == 0 {
			delete(h.struck, sink)
		}
	}
	for r := range closed {
		wait := min(max(firstWait, 2*h.routers[r].wait), lastWait)
		h.routers[r] = backOff{wait, now.Add(wait)}
	}
	return len(h.struck) > 0
}
