package collector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync/atomic"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/input/capture"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/pipeline/delivery"
)

// loader feeds recordings to the stages by the recordings' own clock. It also does the live
// RIB's reading of the journal, so that no timer can run ahead of the routes.
type loader struct {
	c      *Collector
	paths  []string
	shelf  *shelf
	status io.Writer

	clock    atomic.Int64 // An event.Time, which is 0 before the first message.
	flaws    atomic.Pointer[[]lookingglass.Flaw]
	ticked   time.Time
	follower *delivery.Follower
	// untimed says that the last messages came from raw BMP.
	untimed bool
	// atSeam says that a file has been opened after all earlier ones had ended, and has yet to give a message.
	atSeam bool
	flawed bool
	// ending has the connections whose ends are held back.
	ending []*exploredConn

	open           map[*capture.File]bool
	finished, read atomic.Int64 // The bytes of the files that are done, and of all so far.
	told           time.Time
}

func (l *loader) stages() []opener {
	if l.shelf.End != 0 {
		return []opener{openJournal, openSecurity, openIncidents, openHistory}
	}
	return []opener{openJournal, l.shelf.clear, openSecurity, openLiveRIB, openIncidents, openHistory, func(*Collector) (stage, error) {
		return stage{feed: l.load}, nil
	}}
}

func (l *loader) now() time.Time {
	if at := event.Time(l.clock.Load()); at != 0 {
		return at.Time()
	}
	return time.Now()
}

// progress says how far the load is.
func (l *loader) progress() string {
	var size int64
	for _, file := range l.shelf.Files {
		size += file.Size
	}
	if l.clock.Load() == 0 || size == 0 {
		return "the recordings are being loaded"
	}
	return fmt.Sprintf("the recordings are being loaded: %d%%, up to %s UTC", min(99, 100*l.read.Load()/size), l.now().UTC().Format(time.DateTime))
}

// load goes on after a file that fails, unless all do.
func (l *loader) load(ctx context.Context) error {
	l.open, l.told = map[*capture.File]bool{}, time.Now()
	l.flaws.Store(&[]lookingglass.Flaw{{Text: "the recordings are still being loaded"}})
	dumpless := false
	err := capture.Merge(ctx, l.paths, func(path string, archive *capture.Archive, wait func(time.Time) error) error {
		f := newFileReader(ctx, l.c, archive)
		f.wait = wait
		err := f.read(path)
		dumpless = dumpless || archive.LacksDump()
		return err
	})
	switch {
	case ctx.Err() != nil:
		return nil
	case l.clock.Load() == 0:
		return cmp.Or(err, errors.New("the recordings hold no messages"))
	case err != nil:
		l.c.log.Error("a recording could not be read whole", "error", err)
		l.shelf.Flaws = append(l.shelf.Flaws, lookingglass.Flaw{Text: "a recording could not be read whole: " + err.Error()})
	}
	if dumpless {
		l.shelf.Flaws = append(l.shelf.Flaws, lookingglass.Flaw{Text: "MRT updates were loaded without a table dump before them, so only the routes that changed are known"})
	}
	l.flaws.Store(new(l.shelf.Flaws))
	if l.untimed { // Raw BMP is whole when its file is, also without End-of-RIB.
		l.reach(ctx, time.Now())
		l.tick(ctx, l.now().Add(time.Minute))
	}
	end := l.now()
	l.tick(ctx, end)
	l.c.detector.Finish(event.TimeOf(end))
	if !l.c.history.Flush(ctx) && ctx.Err() == nil {
		return fmt.Errorf("the history cannot be written: %s", l.c.history.Status().Error)
	} else if ctx.Err() != nil {
		return nil
	}
	l.shelf.End = event.TimeOf(end)
	return cmp.Or(l.c.monitor.Roster.SaveAs(disk.OS, filepath.Join(l.shelf.dir, "roster")), l.c.incidents.Save(), l.shelf.save())
}

// noteFlaw keeps the first of what is wrong within the files. The log has the rest.
func (l *loader) noteFlaw(text string) {
	if !l.flawed {
		l.flawed, l.shelf.Flaws = true, append(l.shelf.Flaws, lookingglass.Flaw{Text: text})
	}
}

// maxSeam is the longest time between two files that passes for none. One missing file of RIPE RIS is five minutes.
const maxSeam = 4 * time.Minute

// noteHole takes the time of the next message.
func (l *loader) noteHole(until time.Time) {
	if since := l.now(); l.atSeam && l.clock.Load() != 0 && until.Sub(since) > maxSeam {
		l.shelf.Flaws = append(l.shelf.Flaws, lookingglass.Flaw{
			Since: event.TimeOf(since), Until: event.TimeOf(until),
			Text: fmt.Sprintf("no recording covers the time from %s to %s UTC, so what changed then is not known", since.UTC().Format(time.DateTime), until.UTC().Format(time.DateTime)),
		})
	}
	l.atSeam = false
}

// reach moves the clock on to a time at which something is about to happen.
func (l *loader) reach(ctx context.Context, at time.Time) {
	l.noteHole(at)
	// In a pause, such things as the end of a dump happen by the clock alone.
	for step := 35 * time.Second; !l.ticked.IsZero() && at.Sub(l.ticked) > step; step *= 2 {
		l.tick(ctx, l.ticked.Add(step))
		l.c.history.Look()
	}
	if at.Sub(l.ticked) >= time.Second {
		l.tick(ctx, at)
	} else if l.follower.LagBytes() > bufferSize/16 {
		l.catchUp(ctx)
	}
	l.clock.Store(max(l.clock.Load(), int64(event.TimeOf(at))))
}

func (l *loader) tick(ctx context.Context, now time.Time) {
	l.catchUp(ctx)
	l.ticked = now
	l.c.glass.Live.RIB().Advance(now)
	l.c.monitor.Roster.Use(func(r *roster.Roster) { r.Advance(event.TimeOf(now)) })
	l.c.detector.Advance(event.TimeOf(now))
}

func (l *loader) catchUp(ctx context.Context) {
	tables := l.c.glass.Live.RIB()
	l.follower.CatchUp(ctx, func(events []event.Event) { tables.Apply(events...) })
	read := l.finished.Load()
	for file := range l.open {
		read += file.Offset()
	}
	if l.read.Store(read); time.Since(l.told) > 5*time.Second {
		for file := range l.open {
			file.ClearProgress()
		}
		l.told = time.Now()
		fmt.Fprintln(l.status, l.progress())
	}
}

// track counts a file toward the progress, until done is called.
func (l *loader) track(file *capture.File) (done func()) {
	l.atSeam = l.atSeam || len(l.open) == 0
	l.open[file] = true
	return func() {
		delete(l.open, file)
		l.finished.Add(file.Offset())
	}
}
