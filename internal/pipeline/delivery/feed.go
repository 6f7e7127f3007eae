// Package delivery carries events from the journal to the sinks.
//
// Each sink has its own [Feed]. A source reads the journal, packers encode it
// into batches, on several cores if there is a backlog, and one goroutine sends
// these in order, retrying until the server has taken each. Only then does the
// sink's cursor move. A feed holds a few batches for each core, however far
// behind it is.
package delivery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"syscall"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/internal/wait"
	"bmpcollector/sinks"
)

// Options describe one feed.
type Options struct {
	// Name is that of the sink's cursor in Journal.
	Name      string
	Sink      sinks.Sink
	Journal   *journal.Journal
	Collector string
	// Filter, unless nil, chooses the events to deliver. It must be safe for
	// concurrent use.
	Filter func(*event.Event) bool
	// Patience is how long the sink may fail before Run gives up; 0 is for ever.
	Patience time.Duration
	// OnLoss, unless nil, is told of each loss, from any goroutine.
	OnLoss func(Loss)
	Log    *slog.Logger
}

// StdoutSink is the name of the one sink that can be standard output, whose
// reader never returns once it has gone.
const StdoutSink = "output"

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 2 * time.Second
	// drainTries is how often a failing sink is tried once the collector stops.
	drainTries = 3
	// maxHelpers is more than it takes to keep any one sender busy.
	maxHelpers = 8
)

// Feed delivers to one sink.
type Feed struct {
	Options
	traits  sinks.Traits
	cursor  *journal.Cursor
	limited *slog.Logger
	losses  *losses
	drain   chan struct{}
	parcels parcels
	helpers int
	sizing  sizing
	health  health
}

// New returns a feed that is not running yet.
func New(opts Options) *Feed {
	opts.Log = opts.Log.With("sink", opts.Name)
	f := &Feed{
		Options: opts, traits: opts.Sink.Traits(), cursor: opts.Journal.Cursor(opts.Name),
		limited: ratelog.New(opts.Log, 3, 30*time.Second), drain: make(chan struct{}),
		parcels: parcels{sink: opts.Sink}, sizing: sizing{least: minStretch},
	}
	f.losses = &losses{name: opts.Name, collector: opts.Collector, journalID: opts.Journal.ID(), log: ratelog.New(opts.Log, 10, 30*time.Second), tell: opts.OnLoss}
	if cores := runtime.GOMAXPROCS(0); cores > 1 && !f.traits.Large {
		f.helpers = min(cores, maxHelpers)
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
	for startup := true; ; startup = false {
		if err := f.retry(ctx, startup, func() error { return f.Sink.Open(ctx) }); err != nil {
			return err
		}
		// After a failed sync, what the sink has is no guide.
		if resumer, ok := f.Sink.(sinks.Resumer); ok && startup {
			f.cursor.AdvanceToMark(resumer.LastMark())
		}
		err := f.deliver(ctx)
		if !errors.Is(err, errNotSynced) {
			return err
		}
		// Nothing that the sink took since its last good sync can be trusted.
		f.cursor.Rewind()
		if f.draining() || ctx.Err() != nil {
			return err
		}
		f.limited.Warn("the sink could not store what it took; it will get that again", "target", f.traits.Target, "error", err)
		_ = f.Sink.Close() // The error that matters is known.
		_ = wait.For(ctx, lastRetry)
	}
}

// deliver goes on from the cursor until the feed is drained, or until the sink
// is given up on or fails to sync.
func (f *Feed) deliver(ctx context.Context) (err error) {
	sending, stop := context.WithCancel(ctx)
	s := &sender{Feed: f, filler: newFiller(sending, f)}
	s.keeper = newKeeper(ctx, f, s.filler.source.endedBehind(), stop)
	var filling sync.WaitGroup
	filling.Go(s.filler.run)
	err = s.run(sending)
	stop()
	filling.Wait()
	if syncErr := s.keeper.finish(); syncErr != nil {
		return syncErr
	}
	return err
}

// retry calls try until it succeeds. A wrong setting is final at start-up only:
// later, somebody may put the server right while the journal holds the data.
func (f *Feed) retry(ctx context.Context, startup bool, try func() error) error {
	var failingSince time.Time
	drain, triesLeft := f.drain, drainTries
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		err := f.watched(try)
		if err != nil && ctx.Err() != nil {
			return err
		}
		if f.health.note(&f.health.sending, err); err == nil {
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
