// Package collector joins the stages: routers or files, sessions, the journal, the sinks
// and the page. The commands differ only in which of them they start.
package collector

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"bmpcollector/internal/config"
	"bmpcollector/internal/input/listener"
	"bmpcollector/internal/names"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/heal"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/session"
	"bmpcollector/internal/security"
)

// A stage is one part of a collector. It may lack any of its functions, which are listed
// in the order of their calls.
type stage struct {
	// start sets off work that looks after its own goroutines, and that drain ends.
	start func()
	// run works in a goroutine of its own until ctx ends. An error stops the collector.
	run func(ctx context.Context) error
	// feed brings data in, or waits for what must be there first. The stages take turns,
	// and the collector stops when the last has returned or one has failed.
	feed func(ctx context.Context) error
	// drain catches up with the journal until ctx ends. No session is open any more.
	drain func(ctx context.Context)
	// close releases what the stage holds, also if it never ran. Later stages are closed by then.
	close func() error
}

// An opener prepares a stage, or returns the zero stage if the settings leave it out. It
// may use what earlier stages have put into the Collector. Nothing runs until all are
// open, so a stage misses no session, and needs no lock to put something there.
type opener func(*Collector) (stage, error)

// Collector is a set of open stages.
type Collector struct {
	settings *config.Settings // Those it started with.
	version  string
	log      *slog.Logger
	// recorded says that the data comes from files, which can wait, and not from routers.
	recorded bool
	// loader is set where recordings are explored, and keptRoster if they were loaded by an earlier run.
	loader     *loader
	keptRoster *roster.Keeper
	stages     []stage

	collecting context.Context // It ends when the collector begins to stop.
	stop       context.CancelFunc
	ready      atomic.Bool // It is set once data can be taken.

	// The stages leave these for each other.
	sinks   []delivery.Options
	journal *journal.Journal
	monitor *monitor.Monitor
	host    *session.Host
	rare    delivery.Rare
	guard   *security.Guard
	feeds   []*delivery.Feed
	outputs []func() delivery.Status // All that is shown as a sink.
	healer  *heal.Healer             // Nil unless a loss is to close connections.
	routers *listener.Listener
	glass   lookingglass.Glass
	history *history.History
	bmpAddr string
	pageURL string

	incidents *incidents.Store
	detector  *incidents.Detector
}

// open prepares the stages in their order. After an error it leaves nothing open.
func (c *Collector) open(openers ...opener) error {
	c.collecting, c.stop = context.WithCancel(context.Background())
	c.glass.Names = new(names.Book)
	c.glass.Names.Replace(c.settings.Names)
	for _, open := range openers {
		s, err := open(c)
		if err != nil {
			c.stop()
			for _, s := range slices.Backward(c.stages) {
				err = errors.Join(err, s.release())
			}
			return err
		}
		c.stages = append(c.stages, s)
	}
	return nil
}

// Run collects until ctx ends, the input ends or a stage fails. It then ends the
// sessions, lets the stages catch up, and releases everything.
func (c *Collector) Run(ctx context.Context) (err error) {
	defer context.AfterFunc(ctx, c.stop)()
	for _, s := range c.stages {
		finish := c.start(s)
		defer func() { err = errors.Join(err, finish(), s.release()) }()
	}
	for _, s := range c.stages {
		if s.feed != nil && err == nil && c.collecting.Err() == nil {
			err = s.feed(c.collecting)
		}
	}
	c.stop()
	if !c.recorded { // The journal of a recording is not kept for a next run, so that drains to its end.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), c.settings.DrainTimeout)
		defer cancel()
	}
	for _, s := range c.stages {
		if s.drain != nil {
			s.drain(ctx)
		}
	}
	return err
}

// start runs a stage. finish ends it, and waits for it.
func (c *Collector) start(s stage) (finish func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	var err error
	if s.start != nil {
		s.start()
	}
	if s.run != nil {
		running.Go(func() {
			if err = s.run(ctx); err != nil {
				c.stop()
			}
		})
	}
	return func() error {
		cancel()
		running.Wait()
		return err
	}
}

func (s stage) release() error {
	if s.close == nil {
		return nil
	}
	return s.close()
}

// background makes a stage of work that cannot fail.
func background(work func(context.Context)) stage {
	return stage{run: func(ctx context.Context) error {
		work(ctx)
		return nil
	}}
}
