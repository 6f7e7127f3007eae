package capture

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"os"
	"slices"
	"time"
)

// ReadFunc reads one file for [Merge], which gives it the archive to use. It must call wait
// before it acts on anything with a time, and stop if that fails.
type ReadFunc func(path string, archive *Archive, wait func(at time.Time) error) error

// Merge reads recordings in the order of their times, also where they cover the same hour.
// Only one read runs at any moment. MRT files that follow each other share an archive, so that
// updates apply to their dump. Raw BMP has no times and comes last. A file that fails does not
// stop the others.
func Merge(ctx context.Context, paths []string, read ReadFunc) error {
	m := &merger{ctx: ctx, read: read}
	var due []outline
	for _, path := range paths {
		due = append(due, outlineOf(ctx, path, false))
	}
	slices.SortStableFunc(due, func(a, b outline) int { return a.due().Compare(b.due()) })
	for ctx.Err() == nil {
		var first *lane
		for _, l := range m.lanes {
			if l.busy() && (first == nil || l.at.Before(first.at)) {
				first = l
			}
		}
		if len(due) > 0 && (first == nil || due[0].due().Before(first.at)) {
			m.assign(due[0])
			due = due[1:]
		} else if first != nil {
			first.step()
		} else {
			break
		}
	}
	for _, l := range m.lanes {
		if l.busy() {
			l.stop()
		}
		m.errs = errors.Join(m.errs, l.archive.Close())
	}
	return m.errs
}

// outline is what is known of a file before it is read.
type outline struct {
	path         string
	isMRT        bool
	isDump       bool
	start, end   time.Time
	isUnseekable bool
}

// due is when the file's turn comes. A dump takes a while to begin, and yet belongs before
// the updates of the same minute.
func (o *outline) due() time.Time {
	switch {
	case o.isUnseekable:
		return time.Time{}
	case o.start.IsZero():
		return time.Unix(1<<40, 0)
	case o.isDump:
		return o.start.Add(-time.Minute)
	}
	return o.start
}

var errSeenEnough = errors.New("seen enough")

// outlineOf reads up to the first message or, if whole, to the last. It leaves errors to the real read.
func outlineOf(ctx context.Context, path string, whole bool) outline {
	o := outline{path: path}
	if info, err := os.Stat(path); err != nil || path == "-" || !info.Mode().IsRegular() {
		o.isUnseekable = true
		return o
	}
	file, err := Open(ctx, path)
	if err != nil {
		return o
	}
	defer file.Close()
	note := timeTaker(func(at time.Time) error {
		if o.start, o.end = cmp.Or(o.start, at), at; whole {
			return nil
		}
		return errSeenEnough
	})
	summary, _ := Read(file, Options{}, Handler{Open: func(Connection) (Stream, error) { return note, nil }, Clock: note})
	o.isMRT, o.isDump = summary.Format == formatMRT, summary.Dump
	return o
}

// timeTaker is a stream that heeds only the times.
type timeTaker func(time.Time) error

func (t timeTaker) Messages(_ []byte, at time.Time) error { return t(at) }
func (timeTaker) Lost(Loss) error                         { return nil }
func (timeTaker) End(End) error                           { return nil }

// A lane reads files one after the other, as a coroutine that waits at each later time.
type lane struct {
	archive Archive
	queue   []outline
	last    outline
	at      time.Time
	next    func() (time.Time, bool) // Nil while the lane is idle.
	stop    func()
}

func (l *lane) busy() bool { return l.next != nil }

func (l *lane) step() {
	var more bool
	if l.at, more = l.next(); !more {
		l.next = nil
	}
}

type merger struct {
	ctx   context.Context
	read  ReadFunc
	lanes []*lane
	errs  error
}

func (m *merger) assign(file outline) {
	m.lanes = slices.DeleteFunc(m.lanes, func(l *lane) bool { return !l.busy() && !l.last.isMRT && !l.last.isUnseekable })
	l := m.seriesOf(file)
	if l == nil {
		l = new(lane)
		m.lanes = append(m.lanes, l)
	}
	if l.queue, l.last = append(l.queue, file), file; l.busy() {
		return
	}
	l.at = file.due()
	l.next, l.stop = iter.Pull(func(yield func(time.Time) bool) {
		for len(l.queue) > 0 && m.ctx.Err() == nil {
			path := l.queue[0].path
			l.queue = l.queue[1:]
			m.errs = errors.Join(m.errs, m.read(path, &l.archive, func(at time.Time) error {
				if at.After(l.at) && !yield(at) {
					return m.ctx.Err()
				}
				return nil
			}))
		}
	})
}

// seriesOf returns the lane that an MRT file continues, or nil. Updates do not say who wrote
// them, so it is the lane whose last file has the most similar path, unless the two overlap.
func (m *merger) seriesOf(file outline) (best *lane) {
	likeness := func(l *lane) (n int) {
		for n < min(len(file.path), len(l.last.path)) && file.path[n] == l.last.path[n] {
			n++
		}
		return n
	}
	for _, l := range m.lanes {
		if file.isMRT && l.last.isMRT && (best == nil || likeness(l) > likeness(best) || likeness(l) == likeness(best) && best.busy()) {
			best = l
		}
	}
	if best == nil || !best.busy() || best.last.isDump != file.isDump {
		return best
	}
	// Consecutive files of an archive may overlap by a few seconds.
	last := outlineOf(m.ctx, best.last.path, true)
	if slack := min(time.Minute, last.end.Sub(last.start)/2); last.end.Before(file.start.Add(slack)) {
		return best
	}
	return nil
}
