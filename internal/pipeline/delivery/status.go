package delivery

import (
	"fmt"
	"sync"
	"time"

	"bmpcollector/sinks"
)

// Status is the state of one sink. Target and LastError are shown to
// anyone who can see the page, and must hold no secret.
type Status struct {
	Name, Target             string
	Up                       bool
	LagBytes                 int64
	Lag                      time.Duration
	Events, Rejected, Errors uint64
	LastError                string
	LastErrorAt              time.Time
	// Losses counts the losses by reason.
	Losses     map[string]uint64
	LastLossAt time.Time
}

// stallTime is how long a sink may take over one call and still count as up.
const stallTime = 30 * time.Second

// health is what a feed knows of how its sink is doing.
type health struct {
	mu     sync.Mutex
	status Status
	tried  bool
	// sending and syncing are the outcomes of the last attempts. stalled counts
	// the calls that have been going on for longer than stallTime.
	sending, syncing error
	stalled          int
}

// note records the outcome of an attempt, in sending or syncing.
func (h *health) note(outcome *error, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if *outcome, h.tried = err, true; err != nil {
		h.fail(err)
	}
}

func (h *health) fail(err error) {
	h.status.Errors++
	h.status.LastError, h.status.LastErrorAt = err.Error(), time.Now()
}

func (h *health) count(events int, rejected sinks.Rejected) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.status.Events += uint64(events - rejected.Count)
	h.status.Rejected += uint64(rejected.Count)
	if rejected.Cause != nil {
		h.status.LastError, h.status.LastErrorAt = rejected.Cause.Error(), time.Now()
	}
}

// watched shows the sink as down while a call takes too long. It does not cut the
// call short, because a pipe's reader may take as long as it likes.
func (f *Feed) watched(call func() error) error {
	if f.Patience > 0 { // Nobody sees the status of a decode, whose reader may be a pager.
		return call()
	}
	h := &f.health
	timer := time.AfterFunc(stallTime, func() {
		err := fmt.Errorf("%s has taken nothing for %v", f.traits.Target, stallTime)
		f.limited.Warn("the sink is stalled; its events wait in the journal", "error", err)
		h.mu.Lock()
		defer h.mu.Unlock()
		h.stalled++
		h.fail(err)
	})
	err := call()
	if !timer.Stop() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.stalled--
	}
	return err
}

// Status returns the sink's state. Its lag is the age of the oldest block that
// it has not taken.
func (f *Feed) Status() Status {
	done, h := f.cursor.Written().Offset, &f.health
	h.mu.Lock()
	status := h.status
	status.Up = h.tried && h.sending == nil && h.syncing == nil && h.stalled <= 0
	h.mu.Unlock()
	status.Name, status.Target = f.Name, f.traits.Target
	status.Losses, status.LastLossAt = f.losses.totals()
	if status.LagBytes = f.Journal.Status().End - done; status.LagBytes > 0 {
		reader := f.Journal.NewReader(done)
		entry, err := reader.Next()
		for err == nil && entry.Block == nil {
			entry, err = reader.Next()
		}
		if err == nil {
			status.Lag = max(0, time.Since(entry.Written))
		}
	}
	return status
}
