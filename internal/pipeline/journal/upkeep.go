package journal

import (
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/wait"
)

// upkeep syncs and deletes files, away from the sessions and the sinks, and
// repeats what failed. It does not wake while the journal is idle.
func (j *Journal) upkeep() {
	defer close(j.stopped)
	var due <-chan time.Time
	dirty := j.dirty
	for {
		select {
		case <-dirty:
			dirty, due = nil, time.After(j.pause())
		case <-due:
			select {
			case <-j.dirty: // This round covers it.
			default:
			}
			dirty, due = j.dirty, nil
			j.reclaim()
			_ = j.Sync() // It reports its own failure.
			j.tidy()
		case <-j.passed:
			j.reclaim()
		case <-j.stop:
			return
		}
	}
}

func (j *Journal) pause() time.Duration {
	if j.opts.Sync == 0 {
		return time.Hour // A mere buffer has nothing that must be done soon.
	}
	return j.opts.Sync / 2 // The other half is the disk's.
}

// tidy sees to the small files. None of them may hold up the sinks on a full
// disk, so for them that is no fault.
func (j *Journal) tidy() {
	var errs []error
	for _, sink := range j.opts.Sinks {
		c := j.cursors[sink]
		errs = append(errs, c.SyncSessions())
		j.mu.Lock()
		failed := j.faults[c.task()] != nil
		j.mu.Unlock()
		if failed {
			_ = c.persist() // It reports its own failure.
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	errs = append(errs, j.storeSaved(), j.endOrphans())
	if errors.Join(errs...) != nil {
		wait.Wake(j.dirty)
	}
	j.report("write the journal's lists of sessions", errors.Join(slices.DeleteFunc(errs, disk.IsFull)...))
}

// Sync returns once all that was appended is on the disk.
func (j *Journal) Sync() error {
	if j.opts.Sync == 0 {
		return nil
	}
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	was, stateDirty, dirDirty := j.state, j.stateDirty, j.dirDirty
	var unsynced []segment
	for i := len(j.segments) - 1; i >= 0 && j.segments[i].end() > was.Synced; i-- {
		unsynced = append(unsynced, j.segments[i])
	}
	j.stateDirty, j.dirDirty = false, false
	j.mu.Unlock()
	if !stateDirty {
		return nil
	}

	err := j.syncSegments(unsynced, was.Synced)
	if err == nil && dirDirty {
		err = j.dir.Sync()
	}
	if err == nil {
		err = j.syncState(was.End)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.report("sync the journal", err); err != nil {
		j.stateDirty, j.dirDirty = true, j.dirDirty || dirDirty
		wait.Wake(j.dirty)
		return err
	}
	j.state.Synced = was.End
	j.closeSynced()
	return nil
}

// syncSegments trusts nothing that was written between the last good sync and a
// failed one. The kernel has given up on those bytes, so they are written again.
// If it has already forgotten them, their checksums tell the readers.
func (j *Journal) syncSegments(list []segment, synced int64) (err error) {
	for _, s := range list {
		if j.distrust {
			err = rewrite(s, max(0, synced-s.base))
		}
		if err == nil {
			err = s.file.Sync()
		}
		if errors.Is(err, os.ErrClosed) { // It was deleted meanwhile.
			err = nil
		}
		if err != nil {
			break
		}
	}
	j.distrust = err != nil
	return err
}

func rewrite(s segment, from int64) error {
	buf := make([]byte, min(readAhead, s.size-from))
	for from < s.size {
		n, err := s.file.ReadAt(buf[:min(int64(len(buf)), s.size-from)], from)
		if n == 0 && errors.Is(err, io.EOF) { // Somebody has cut the file short.
			return nil
		}
		if err == nil || errors.Is(err, io.EOF) {
			_, err = s.file.WriteAt(buf[:n], from)
		}
		if err != nil {
			return err
		}
		from += int64(n)
	}
	return nil
}

func (j *Journal) syncState(synced int64) error {
	j.mu.Lock()
	next := j.state
	next.Synced = synced
	err := j.writeState(next)
	j.mu.Unlock()
	if err != nil {
		return err
	}
	return j.stateFile.Sync()
}

func (j *Journal) syncFile(file disk.File) error {
	if j.opts.Sync == 0 {
		return nil
	}
	return file.Sync()
}

// closeSynced closes the segments that will be neither written nor synced again.
func (j *Journal) closeSynced() {
	for i := range j.sealed() {
		if s := &j.segments[i]; s.file != nil && (s.end() <= j.state.Synced || j.opts.Sync == 0) {
			_ = s.file.Close() // It has nothing left to report.
			s.file = nil
		}
	}
}
