package rpki

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"bmpcollector/internal/wait"
)

// pollEvery is how often the file is checked for a change. Polling also works on network
// file systems, and when a directory or a symbolic link is swapped.
const pollEvery = time.Second

// fileReader follows a validator's export.
type fileReader struct {
	*Source
	path string
	// seen is the file as it was at the last attempt to read it, or nil to try again.
	seen os.FileInfo
	// held is what is left of the last good file, or nil.
	held *export
}

// FromFile returns a source that reads path, and reads it again whenever it changes.
func FromFile(path string, log *slog.Logger) *Source {
	f := &fileReader{Source: newSource("file", []string{path}, log), path: path}
	f.follow = func(ctx context.Context) {
		for f.poll(); wait.For(ctx, pollEvery) == nil; {
			f.poll()
		}
	}
	return f.Source
}

func (f *fileReader) poll() {
	loaded, err := f.reread()
	if err != nil { // It may be half written, so the last good set stays in force.
		f.fail(0, err)
	}
	if f.held == nil || !f.held.dropExpired(time.Now()) && !loaded {
		return
	}
	expires := f.held.expires()
	f.publish(&Snapshot{Set: f.held.set, From: f.path, Updated: f.held.made, Expires: expires})
	if !expires.IsZero() && !expires.After(time.Now()) {
		f.held = nil
		f.fail(0, fmt.Errorf("its last record expired at %s", expires.UTC().Format(time.RFC3339)))
	} else if loaded {
		f.setState(0, Active, nil)
	}
}

// reread reads the file unless it is as it was the last time.
func (f *fileReader) reread() (loaded bool, err error) {
	previous := f.seen
	f.seen = nil
	info, err := os.Stat(f.path)
	switch {
	case err != nil:
		return false, err
	case !info.Mode().IsRegular():
		return false, errors.New("it is not a regular file")
	case previous != nil && os.SameFile(previous, info) && previous.Size() == info.Size() && previous.ModTime().Equal(info.ModTime()):
		f.seen = previous
		return false, nil
	}
	file, err := os.Open(f.path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	f.seen = info
	next, err := readExport(file, f.limits)
	if err != nil {
		return false, err
	}
	if next.skipped > 0 {
		f.log.Warn("some RPKI records are malformed, and were left out", "from", f.path, "records", next.skipped, "first", next.firstSkipped)
	}
	if next.made.IsZero() {
		next.made = info.ModTime()
	}
	f.held = next
	return true, nil
}
