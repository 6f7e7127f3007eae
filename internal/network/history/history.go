// Package history keeps the past of the live RIB on disk, in Pebble. It stores the feed of
// changes, and answers which routes were in force at a moment, what became of a prefix,
// and what differs between two moments. docs/history-format.md describes what it stores.
//
// The feed fills a batch (feed.go), which one goroutine stores (write.go). Readers work on
// a view, which later writes do not change (view.go).
package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/event"
)

const second = event.Time(time.Second / time.Microsecond)

// Latest is later than any moment.
const Latest = event.Time(math.MaxInt64)

func span(d time.Duration) event.Time { return event.Time(d / time.Microsecond) }

// Options configure a [History].
type Options struct {
	Dir string
	// Keep is how long the past is kept, and Limit how many bytes it may take. 0 sets no bound.
	Keep  time.Duration
	Limit int64
	// ForgetAfter is how long the tables of a router that has gone are kept as last seen.
	ForgetAfter time.Duration
	// Reserve, if set, returns how many bytes of the disk must stay free for others.
	Reserve func() int64
	// Recorded says that the routes come from files. These can wait for a slow disk, and
	// their tables stay in force at the end.
	Recorded bool
	// FS is the real file system by default.
	FS  vfs.FS
	Log *slog.Logger
}

// History is safe for concurrent use.
type History struct {
	options Options
	disk    *patientFS
	db      *pebble.DB
	feed    feed
	// flushes takes requests to store the batch. The channel is closed when that is done.
	flushes chan chan struct{}
	// inUse is held for reading while anything uses db.
	inUse sync.RWMutex

	// mu guards the catalog against readers. Only the writer changes it.
	mu sync.RWMutex
	catalog
	// openedAt is the time of the marks that say that the last run has ended.
	openedAt event.Time
	// caughtUp says that no table is left from that run. It spares each lookup a search of the marks.
	caughtUp atomic.Bool
	// stored is the time up to which the changes can be read.
	stored atomic.Int64
	bytes  atomic.Int64
	// paused says why nothing is being recorded for lack of room.
	paused atomic.Pointer[error]
}

// Status is the size of the history.
type Status struct {
	Bytes      int64 `json:"bytes"`
	LimitBytes int64 `json:"limit_bytes"`
	// Oldest is the first moment that can be asked about, or 0 if nothing is stored yet.
	Oldest event.Time `json:"oldest,omitzero"`
	// LagBytes is about how much has yet to be stored.
	LagBytes int64 `json:"lag_bytes"`
	// Error says why nothing is being recorded.
	Error string `json:"error,omitempty"`
}

// Status is cheap, and does not wait for the disk.
func (h *History) Status() Status {
	s := Status{Bytes: h.bytes.Load(), LimitBytes: h.options.Limit, Oldest: h.Oldest(), LagBytes: h.feed.unstored.Load()}
	if err := h.trouble(); err != nil {
		s.Error = err.Error()
	}
	return s
}

// Oldest returns the first moment that can be asked about, or 0 if there is none.
func (h *History) Oldest() event.Time {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.oldest()
}

// Newest returns the time up to which the history is stored.
func (h *History) Newest() event.Time { return event.Time(h.stored.Load()) }

// trouble returns why the history is not recording, or nil.
func (h *History) trouble() error {
	if err := cmp.Or(h.disk.broken.Load(), h.disk.full.Load(), h.paused.Load()); err != nil {
		return *err
	}
	return nil
}

// TooOldError is the answer for a moment before the oldest.
type TooOldError struct{ Oldest event.Time }

func (e TooOldError) Error() string {
	if e.Oldest == 0 {
		return "the history has recorded nothing yet"
	}
	return fmt.Sprintf("the history does not reach back that far; its oldest moment is %s", e.Oldest)
}

// Run stores the changes until ctx ends, and then what is left. It does not wait long for
// a disk that hangs. A history that is only read needs neither Follow nor Run.
func (h *History) Run(ctx context.Context) {
	done := make(chan struct{})
	h.inUse.RLock()
	go func() {
		defer close(done)
		defer h.inUse.RUnlock()
		defer h.disk.recover()
		h.write(ctx)
	}()
	<-ctx.Done()
	h.await(done)
	h.feed.drop()
}

// await waits for work on the disk, and reports false if that has failed or seems to hang.
func (h *History) await(done <-chan struct{}) bool {
	for start := time.Now(); h.options.Recorded || time.Since(start) < patience; {
		select {
		case <-done:
			return true
		case <-time.After(100 * time.Millisecond):
			if h.disk.failing() {
				return false
			}
		}
	}
	return false
}

// Flush waits until the changes so far can be read. It reports false if ctx ends first,
// or if the disk fails.
func (h *History) Flush(ctx context.Context) bool {
	if h.feed.rib == nil {
		return true
	}
	done := make(chan struct{})
	for requests := h.flushes; !h.disk.failing(); {
		select {
		case requests <- done:
			requests = nil
		case <-done:
			return true
		case <-ctx.Done():
			return false
		case <-time.After(100 * time.Millisecond):
		}
	}
	return false
}

// Look notes who is seen by the RIB's clock, which Run does each second. A recording's quiet
// minutes pass more quickly than that.
func (h *History) Look() {
	f := &h.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.dropping.Load() {
		f.sample(0)
	}
}

// Close must come after Run has returned. A history whose disk has failed is left as a
// crash would leave it.
func (h *History) Close() error {
	defer h.disk.closed.Store(true)
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer h.disk.recover()
		h.inUse.Lock()
		// What stayed in Pebble's log could be damaged unnoticed, since a crash may cut that short.
		err = errors.Join(h.db.Flush(), h.db.Close())
	}()
	if !h.await(done) {
		h.options.Log.Warn("the history could not be closed, and may lack its last changes", "error", cmp.Or(h.trouble(), errors.New("its disk does not answer")))
		return nil
	}
	return err
}
