package delivery

import (
	"context"
	"iter"
	"log/slog"
	"sync/atomic"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/text/ratelog"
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
// journal needs the room, it is told of the loss just as a sink is.
type Follower struct {
	source *source
	hold   *journal.Hold
	done   atomic.Int64

	block      record.Reader
	normalizer normalize.Normalizer
}

// NewFollower starts at the present end of the journal.
func NewFollower(opts FollowerOptions) *Follower {
	log := ratelog.New(opts.Log.With("reader", opts.Name), 3, 30*time.Second)
	l := &losses{name: opts.Name, collector: opts.Collector, journalID: opts.Journal.ID(), log: log, tell: opts.OnLoss}
	hold, offset := opts.Journal.Hold()
	f := &Follower{source: newSource(l, opts.Journal, offset), hold: hold}
	f.done.Store(offset)
	return f
}

// LagBytes returns how much of the journal the follower has yet to pass on.
func (f *Follower) LagBytes() int64 { return max(0, f.source.journal.Status().End-f.done.Load()) }

// Run calls visit with all events in order, until ctx ends. The events are
// valid during the call, except for their strings.
func (f *Follower) Run(ctx context.Context, visit func([]event.Event)) {
	f.pass(f.items(ctx, true), visit)
}

// CatchUp is Run for a caller that writes the journal itself. It returns at the journal's end.
func (f *Follower) CatchUp(ctx context.Context, visit func([]event.Event)) {
	f.pass(f.items(ctx, false), visit)
}

func (f *Follower) pass(items iter.Seq[item], visit func([]event.Event)) {
	block := &f.block
	for it := range items {
		if it.block != nil {
			err := block.Open(it.block)
			for block.Next() {
				f.normalizer.Normalize(&block.Session, &block.Record, visit)
			}
			if err != nil || block.Err() != nil {
				it.events = f.source.malformed(&it)
			}
		}
		if len(it.events) > 0 {
			visit(it.events)
		}
	}
}

// items yields what the journal holds and moves the follower's place past each. At the end it may wait for more, until ctx ends.
func (f *Follower) items(ctx context.Context, wait bool) iter.Seq[item] {
	return func(yield func(item) bool) {
		for ctx.Err() == nil {
			it, ok := f.source.next(ctx)
			if !ok && !wait {
				return
			} else if !ok {
				select {
				case <-f.source.journal.Grown(f.source.offset()):
				case <-ctx.Done():
				}
				continue
			}
			if !yield(it) {
				return
			}
			if !it.aside() {
				f.done.Store(it.end)
				f.hold.Move(it.end)
			}
		}
	}
}
