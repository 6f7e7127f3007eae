package journal

import (
	"cmp"
	"errors"
	"io/fs"
	"time"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/wait"
)

// Hold keeps data for a reader that has no cursor, for as long as the journal
// has room to spare. Append never waits for it.
type Hold struct {
	j      *Journal
	offset int64 // Under the journal's lock.
}

// Hold keeps all that is appended from now on, and returns where that starts.
func (j *Journal) Hold() (h *Hold, offset int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	h = &Hold{j: j, offset: j.state.End}
	j.holds = append(j.holds, h)
	return h, h.offset
}

// Move lets go of all before offset.
func (h *Hold) Move(offset int64) {
	j := h.j
	j.mu.Lock()
	defer j.mu.Unlock()
	if h.offset = offset; j.oldestIsBefore(j.unheld(j.state.Floor)) {
		wait.Wake(j.passed)
	}
}

// Full reports whether the journal is at its limit and must wait for the sinks.
func (j *Journal) Full() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return !j.opts.DropOldest && j.full(0) && !j.oldestIsBefore(j.state.Floor)
}

// full is false for a lone segment, since no sink could make room by passing it.
func (j *Journal) full(extra int) bool {
	return j.status.Bytes+int64(extra) > j.opts.Limit && len(j.segments) > 1
}

// sealed returns how many segments take no more blocks.
func (j *Journal) sealed() int {
	if j.active {
		return len(j.segments) - 1
	}
	return len(j.segments)
}

func (j *Journal) oldestIsBefore(offset int64) bool {
	return j.sealed() > 0 && j.segments[0].end() <= offset
}

// slowest returns the offsets that all sinks have for good, and have written.
func (j *Journal) slowest() (done, written int64) {
	done, written = j.state.End, j.state.End
	for _, c := range j.cursors {
		done, written = min(done, c.done), min(written, c.written)
	}
	return done, written
}

// unheld returns offset, or less if a Hold is behind it.
func (j *Journal) unheld(offset int64) int64 {
	for _, h := range j.holds {
		offset = min(offset, h.offset)
	}
	return offset
}

// floorCanRise reports whether all sinks have passed a further segment.
func (j *Journal) floorCanRise() bool {
	done, _ := j.slowest()
	for _, s := range j.segments[:j.sealed()] {
		if s.end() > j.state.Floor {
			return s.end() <= done
		}
	}
	return false
}

// reclaim deletes the segments that nobody needs.
func (j *Journal) reclaim() {
	j.mu.Lock()
	floor, _ := j.slowest()
	rising := j.floorCanRise()
	j.mu.Unlock()
	// After a power cut, a cursor that points at deleted data would report a loss.
	// Where even a rewrite in place needs room, that is the lesser evil.
	for _, sink := range j.opts.Sinks {
		if rising {
			// The list of sessions can be rebuilt only while their segment is there.
			err := cmp.Or(j.cursors[sink].persist(), j.cursors[sink].SyncSessions())
			if rising = err == nil || disk.IsFull(err); !rising {
				wait.Wake(j.dirty)
			}
		}
	}

	var done []segment
	j.mu.Lock()
	if rising {
		j.state.Floor = floor
		j.changedState()
		j.saved.forgetBefore(j.unheld(floor))
	}
	for j.oldestIsBefore(j.unheld(j.state.Floor)) {
		done = append(done, j.forgetOldest())
	}
	j.mu.Unlock()
	for _, s := range done {
		j.remove(s)
	}
	if rising || len(done) > 0 {
		j.mu.Lock()
		j.freed.raise()
		j.mu.Unlock()
	}
}

// savePatience is how long the routers may wait while the disk keeps makeRoom
// from saving records.
const savePatience = 5 * time.Second

// makeRoom deletes the oldest segment, if only a Hold keeps it or if the policy
// allows. It first saves the records that start and end sessions and peers.
func (j *Journal) makeRoom() bool {
	if j.sealed() == 0 || !j.opts.DropOldest && !j.oldestIsBefore(j.state.Floor) {
		return false
	}
	oldest := j.segments[0]
	done, written := j.slowest()
	// On a full disk the records can be stored only once the segment is gone.
	if err := cmp.Or(j.saveFrom(oldest, j.unheld(done)), j.storeSaved()); err != nil && !disk.IsFull(err) {
		if j.savingSince.IsZero() {
			j.savingSince = time.Now()
		}
		if time.Since(j.savingSince) < savePatience {
			return false
		}
		j.opts.Log.Error("cannot save the ends of peers from a segment that must be dropped", "error", err)
	}
	if needed := oldest.end() - max(oldest.base, written); needed > 0 {
		j.status.Dropped += uint64(needed)
		j.opts.Log.Warn("the journal is full; dropped its oldest data before every sink had it", "bytes", needed)
	}
	j.state.Dropped = oldest.end()
	j.changedState()
	j.remove(j.forgetOldest())
	_ = j.storeSaved() // Upkeep tries again.
	return true
}

func (j *Journal) forgetOldest() segment {
	oldest := j.segments[0]
	j.status.Bytes -= oldest.size
	j.segments, j.savingSince = j.segments[1:], time.Time{}
	return oldest
}

func (j *Journal) remove(s segment) {
	if s.file != nil {
		_ = s.file.Close() // Its data no longer matters.
	}
	if err := j.fs.Remove(j.path(s.base)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		j.opts.Log.Warn("cannot delete a journal segment; the next start will", "error", err)
	}
}
