// Package delivery carries events from the journal to the sinks.
//
// Each sink has its own [Feed]: one goroutine normalizes records into a batch
// while another sends the batch before, retrying until the server has taken it.
// Only then does the sink's cursor move. A feed holds a few batches and one
// block, however far behind it is.
package delivery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"syscall"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/support/ratelog"
	"bmpcollector/sinks"
)

// Options describe one feed.
type Options struct {
	// Name is that of the sink's cursor in Journal.
	Name      string
	Sink      sinks.Sink
	Journal   *journal.Journal
	Collector string
	// Filter, unless nil, chooses the events to deliver.
	Filter func(*event.Event) bool
	// Patience is how long the sink may fail before Run gives up; 0 is for ever.
	Patience time.Duration
	// OnLoss, unless nil, is told of each loss, from any goroutine.
	OnLoss func(Loss)
	Log    *slog.Logger
}

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 2 * time.Second
	// drainTries is how often a failing sink is tried once the collector stops.
	drainTries = 3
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

// Feed delivers to one sink.
type Feed struct {
	Options
	traits  sinks.Traits
	cursor  *journal.Cursor
	limited *slog.Logger
	drain   chan struct{}

	mu     sync.Mutex
	status Status
	done   int64
}

// New returns a feed that is not running yet.
func New(opts Options) *Feed {
	opts.Log = opts.Log.With("sink", opts.Name)
	f := &Feed{
		Options: opts, traits: opts.Sink.Traits(), cursor: opts.Journal.Cursor(opts.Name),
		limited: ratelog.New(opts.Log, 3, 30*time.Second), drain: make(chan struct{}),
	}
	f.status, f.done = Status{Name: opts.Name, Target: f.traits.Target}, f.cursor.Place().Done.Offset
	f.status.Losses = make(map[string]uint64)
	for _, reason := range lossReasons {
		f.status.Losses[reason] = 0
	}
	return f
}

// Drain says that the journal will grow no more, so that Run returns once all
// is delivered or the sink proves to be down. Call it once.
func (f *Feed) Drain() { close(f.drain) }

func (f *Feed) draining() bool {
	select {
	case <-f.drain:
		return true
	default:
		return false
	}
}

// parcel is a batch on its way, and the place in the journal that it leads to.
type parcel struct {
	sinks.Batch
	events int
	end    journal.Position
}

// Run delivers until the feed is drained or ctx ends, and closes the sink. It
// returns an error if it gave up on the sink; what is undelivered stays in the
// journal in any case.
func (f *Feed) Run(ctx context.Context) (err error) {
	defer func() {
		if ctx.Err() != nil {
			err = nil
		}
		if err = errors.Join(err, f.Sink.Close()); err != nil {
			err = fmt.Errorf("%s: %w", f.Name, err)
		}
	}()
	if err := f.retry(ctx, true, func() error { return f.Sink.Open(ctx) }); err != nil {
		return err
	}
	if err := f.reportLosses(ctx); err != nil {
		return err
	}
	full, empty := make(chan *parcel, f.traits.Queue), make(chan *parcel, f.traits.Queue+2)
	for range cap(empty) {
		empty <- &parcel{Batch: f.Sink.NewBatch()}
	}

	filling, stop := context.WithCancel(ctx)
	var filler sync.WaitGroup
	defer filler.Wait()
	defer stop()
	place := f.cursor.Place()
	filler.Go(func() { newFiller(filling, f, place, full, empty).run() })
	for p := range full {
		if err := f.send(ctx, p); err != nil {
			return err
		}
		p.Reset()
		p.events = 0
		empty <- p
	}
	return nil
}

func (f *Feed) send(ctx context.Context, p *parcel) error {
	var rejected sinks.Rejected
	if p.events > 0 {
		intended := !f.traits.Repeatable
		err := f.retry(ctx, false, func() (err error) {
			if !intended {
				if err := f.cursor.Intend(p.end); err != nil {
					return fmt.Errorf("journal: %w", err)
				}
				intended = true
			}
			rejected, err = p.Send(ctx)
			return err
		})
		if err != nil {
			return err
		}
	}
	if rejected.Count > 0 {
		f.limited.Error("the server will never accept some events", "events", rejected.Count, "cause", rejected.Cause)
	}
	if err := f.reportLosses(ctx); err != nil {
		return err
	}
	if err := f.cursor.Commit(p.end); err != nil {
		f.limited.Error("cannot store the sink's place; a restart may repeat events", "error", err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.done = p.end.Offset
	f.status.Events += uint64(p.events - rejected.Count)
	f.status.Rejected += uint64(rejected.Count)
	if rejected.Cause != nil {
		f.status.LastError, f.status.LastErrorAt = rejected.Cause.Error(), time.Now()
	}
	return nil
}

// retry calls try until it succeeds. A wrong setting is final at start-up only:
// later, somebody may put the server right while the journal holds the data.
func (f *Feed) retry(ctx context.Context, startup bool, try func() error) error {
	var failingSince time.Time
	drain, triesLeft := f.drain, drainTries
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		err := try()
		if err != nil && ctx.Err() != nil {
			return err
		}
		if f.note(err); err == nil {
			if !failingSince.IsZero() {
				f.limited.Info("the sink works again", "after", time.Since(failingSince).Round(time.Millisecond))
			}
			return nil
		}
		first := failingSince.IsZero()
		if first {
			failingSince = time.Now()
		}
		if f.draining() {
			triesLeft--
		}
		switch {
		case errors.Is(err, sinks.ErrSettings) && (startup && first || f.Patience > 0),
			errors.Is(err, syscall.EPIPE) && f.Name == StdoutSink,
			f.Patience > 0 && time.Since(failingSince) > f.Patience,
			f.Patience == 0 && triesLeft == 0:
			return err
		}
		f.limited.Warn("the sink is failing; its events wait in the journal", "target", f.traits.Target, "error", err)
		select {
		case <-time.After(pause):
		case <-drain:
			drain, pause = nil, firstRetry
		case <-ctx.Done():
			return err
		}
	}
}

// StdoutSink is the name of the one sink that can be a pipe, whose reader
// never returns once it has gone.
const StdoutSink = "output"

func (f *Feed) note(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.status.Up = err == nil; err != nil {
		f.status.Errors++
		f.status.LastError, f.status.LastErrorAt = err.Error(), time.Now()
	}
}

// Status returns the sink's state. Its lag is the age of the oldest block that
// it has not taken.
func (f *Feed) Status() Status {
	f.mu.Lock()
	status, done := f.status, f.done
	status.Losses = maps.Clone(status.Losses)
	f.mu.Unlock()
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
