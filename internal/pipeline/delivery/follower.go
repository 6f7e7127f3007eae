package delivery

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
)

// FollowerOptions describe a [Follower]. The fields are as in [Options].
type FollowerOptions struct {
	Name      string
	Journal   *journal.Journal
	Collector string
	OnLoss    func(Loss)
	Log       *slog.Logger
}

// Follower passes the events of this run to a reader that keeps its state in
// memory. No router ever waits for it. If it falls so far behind that the
// journal needs the room, it gets a data_loss event.
type Follower struct {
	opts FollowerOptions
	done atomic.Int64
}

// NewFollower starts at the present end of the journal.
func NewFollower(opts FollowerOptions) *Follower {
	f := &Follower{opts: opts}
	f.done.Store(opts.Journal.Status().End)
	return f
}

// LagBytes returns how much of the journal the follower has yet to pass on.
func (f *Follower) LagBytes() int64 { return f.opts.Journal.Status().End - f.done.Load() }

// Run calls visit with all events in order, until ctx ends. The events are
// valid during the call, except for their strings.
func (f *Follower) Run(ctx context.Context, visit func([]event.Event)) {
	j := f.opts.Journal
	reader := j.NewReader(f.done.Load())
	var block record.Reader
	var normalizer normalize.Normalizer
	for ctx.Err() == nil {
		entry, err := reader.Next()
		switch {
		case errors.Is(err, io.EOF):
			select {
			case <-j.Grown(reader.Offset()):
			case <-ctx.Done():
			}
		case err != nil:
			select {
			case <-time.After(time.Second):
			case <-ctx.Done():
			}
		case entry.Block == nil || block.Open(entry.Block) != nil:
			visit([]event.Event{{Body: &event.DataLoss{Reason: "journal-full", Bytes: uint64(entry.End - entry.Offset)}, Envelope: &event.Envelope{
				Collector: f.opts.Collector, Session: "journal-" + j.ID(), Msg: uint64(entry.Offset), Received: event.TimeOf(time.Now()),
			}}})
		default:
			for block.Next() {
				normalizer.Normalize(&block.Session, &block.Record, visit)
			}
		}
		f.done.Store(reader.Offset())
	}
}
