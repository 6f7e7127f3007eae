package collector

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/roster"
)

// OpenRecordings prepares to load recordings into a history in dir, and to serve it until Run's
// context ends. If dir holds them already, or paths is empty, they are not read again. Of the
// settings it takes none that would send anything anywhere. It writes its progress to status.
func OpenRecordings(s *config.Settings, dir string, paths []string, version string, status io.Writer, log *slog.Logger) (*Collector, error) {
	c, err := openRecordings(s, dir, paths, log)
	if err != nil {
		return nil, err
	}
	c.version, c.loader.status = version, status
	return c, c.open(append(c.loader.stages(), openPage, func(*Collector) (stage, error) {
		return stage{feed: func(ctx context.Context) error {
			c.ready.Store(true)
			fmt.Fprintf(status, "The recordings are loaded. They run from %s to %s.\n", c.glass.Past.Status().Oldest, c.loader.shelf.End)
			<-ctx.Done()
			return nil
		}}, nil
	})...)
}

// Preload gives a collector that has yet to run the history, the incidents and the roster of
// a recording. Its journal, and so its sinks, get nothing.
func Preload(ctx context.Context, s *config.Settings, path string, log *slog.Logger) error {
	dir := filepath.Join(s.Journal.Dir, "preload")
	defer os.RemoveAll(dir)
	c, err := openRecordings(s, dir, []string{path}, log)
	if err == nil {
		err = c.open(c.loader.stages()...)
	}
	if err == nil {
		err = c.Run(ctx)
	}
	for _, name := range []string{"history", "incidents", "roster"} {
		if err == nil && ctx.Err() == nil {
			err = os.Rename(filepath.Join(dir, name), filepath.Join(s.Journal.Dir, name))
		}
	}
	return err
}

func openRecordings(s *config.Settings, dir string, paths []string, log *slog.Logger) (*Collector, error) {
	own := *s
	own.Output, own.Kafka, own.ClickHouse, own.Forward = config.Output{}, config.Kafka{}, config.ClickHouse{}, config.Forward{}
	own.Journal = config.Journal{Dir: dir, Limit: bufferSize}
	// Nothing of a recording is forgotten, however many years lie between its files.
	const ever = 200 * 365 * 24 * time.Hour
	own.History, own.ForgetAfter = ever, ever
	if !s.Given("history-limit") {
		own.HistoryLimit = 0
	}
	if own.LiveRIB.OnByDefault(); own.LiveRIB == 0 {
		return nil, errors.New("--live-rib is 0, but the history is made from the live RIB")
	}
	c := &Collector{settings: &own, log: log, recorded: true}
	c.loader = &loader{c: c, paths: paths, status: io.Discard}
	var err error
	if c.loader.shelf, err = claimShelf(dir, paths); err != nil {
		return nil, err
	}
	c.loader.flaws.Store(new(c.loader.shelf.Flaws))
	if c.glass.Flaws = &c.loader.flaws; c.loader.shelf.End != 0 {
		c.loader.clock.Store(int64(c.loader.shelf.End))
		own.LiveRIB = 0
		c.keptRoster = roster.OpenKeeper(roster.Options{ForgetAfter: ever, Recorded: true}, disk.OS, filepath.Join(dir, "roster"), log)
	}
	return c, nil
}

// now is the wall clock's time or, where recordings are explored, theirs.
func (c *Collector) now() time.Time {
	if c.loader == nil {
		return time.Now()
	}
	return c.loader.now()
}
