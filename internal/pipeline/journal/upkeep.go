package journal

import (
	"errors"
	"io/fs"
	"os"
	"time"
)

// upkeep syncs and deletes segments, away from the sessions and the sinks. It
// does not wake while the journal is idle.
func (j *Journal) upkeep() {
	defer close(j.stopped)
	var due <-chan time.Time
	for {
		select {
		case <-j.dirty:
			if due == nil {
				due = time.After(j.opts.Sync / 2) // The other half is the disk's.
			}
		case <-due:
			due = nil
			if err := j.Sync(); err != nil {
				j.opts.Log.Error("cannot sync the journal", "error", err)
			}
		case <-j.passed:
			j.reclaim()
		case <-j.stop:
			return
		}
	}
}

// Sync returns once all that was appended is on the disk.
func (j *Journal) Sync() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	bases := j.unsynced
	j.unsynced = nil
	j.mu.Unlock()
	var errs error
	for _, base := range bases {
		if err := syncPath(j.path(base)); !errors.Is(err, fs.ErrNotExist) {
			errs = errors.Join(errs, err)
		}
	}
	if len(bases) > 0 {
		errs = errors.Join(errs, syncPath(j.opts.Dir))
	}
	return errs
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

// reclaimable reports whether all cursors have passed the oldest segment.
func (j *Journal) reclaimable() bool {
	sealed := len(j.segments) > 1 || len(j.segments) == 1 && j.active == nil
	return sealed && j.segments[0].end() <= j.slowest()
}

func (j *Journal) reclaim() {
	var done []segment
	j.mu.Lock()
	for j.reclaimable() {
		done = append(done, j.segments[0])
		j.forgetOldest()
	}
	j.mu.Unlock()
	if len(done) == 0 {
		return
	}
	// After a power cut, a cursor that points at deleted data would report a loss.
	for _, c := range j.cursors {
		if err := c.sync(); err != nil {
			j.opts.Log.Error("cannot sync a sink's place in the journal", "error", err)
		}
	}
	for _, s := range done {
		j.remove(s)
	}
	j.mu.Lock()
	j.freed.raise()
	j.mu.Unlock()
}
