// Package journal is the on-disk log between the routers and the sinks.
//
// Sessions append blocks of records. Each sink has a [Cursor], and a segment
// file is deleted when all cursors have passed it. A place in the journal is an
// offset in bytes, which only ever grows, across segments and restarts.
package journal

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sort"
	"sync"
	"syscall"
	"time"

	"bmpcollector/internal/pipeline/record"
)

// Options are the settings of a journal.
type Options struct {
	Dir string
	// Limit is the size in bytes at which Append waits for the sinks or, with
	// DropOldest, deletes what they have not taken.
	Limit      int64
	DropOldest bool
	// Sync is the longest that appended data stays off the disk. With 0 the
	// journal is a mere buffer and is never synced.
	Sync time.Duration
	// Sinks names the cursors.
	Sinks []string
	Log   *slog.Logger
}

// Status describes a journal at one moment.
type Status struct {
	Bytes, End int64
	// Written, Dropped and Corrupt count bytes since Open.
	Written, Dropped, Corrupt uint64
	// Blocked is why Append is waiting, or nil.
	Blocked error
}

// ErrFull is Status.Blocked when the journal is at its limit.
var ErrFull = errors.New("the journal is at its size limit (--journal-limit)")

const (
	maxSegment    = 16 << 20
	retryInterval = 250 * time.Millisecond
	recentBlocks  = 1024
)

// Journal is safe for concurrent use.
type Journal struct {
	opts    Options
	id      string
	seed    uint32 // See checksum.
	lock    *os.File
	cursors map[string]*Cursor

	syncing sync.Mutex // Held while files are synced, so that Sync returns after they are.
	dirty   chan struct{}
	passed  chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	mu       sync.Mutex // Guards the rest, and each cursor's offset.
	segments []segment  // Oldest first.
	active   *os.File   // The last segment, or nil if the next block starts a new one.
	rollAt   int64      // The offset at which it is full.
	unsynced []int64    // Bases of segments that were written since the last sync.
	open     map[string]record.Head
	recent   [recentBlocks]int64 // Offsets of the last blocks.
	appended uint64
	status   Status
	corrupt  int64 // The end of the last damage that was counted.
	closing  bool
	grown    signal // Raised when End grows.
	freed    signal // Raised when Append may succeed.
}

// signal wakes everyone who waits, and costs nothing if nobody does.
type signal struct{ ch chan struct{} }

func (s *signal) wait() <-chan struct{} {
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) raise() {
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}

// ID names this journal, uniquely.
func (j *Journal) ID() string { return j.id }

// Status returns the current figures.
func (j *Journal) Status() Status {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.status
}

// Full reports whether the journal is at its limit and must wait for the sinks.
func (j *Journal) Full() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return !j.opts.DropOldest && j.full(0)
}

// full is false for a lone segment, since no sink could make room by passing it.
func (j *Journal) full(extra int) bool {
	return j.status.Bytes+int64(extra) > j.opts.Limit && len(j.segments) > 1
}

// Append writes w as a block, which then survives the process. It waits while
// the journal or the disk is full, and fails only after Closing. It builds the
// block in scratch, and returns that for the next call.
func (j *Journal) Append(w *record.Writer, scratch []byte) ([]byte, error) {
	frame := j.appendFrame(scratch[:0], w)
	j.mu.Lock()
	defer j.mu.Unlock()
	for {
		err := ErrFull
		if !j.full(len(frame)) || j.closing && !j.opts.DropOldest {
			err = j.write(frame, &w.Head)
		}
		if err == nil {
			j.setBlocked(nil)
			return frame, nil
		}
		if lacksRoom(err) && j.makeRoom() {
			continue
		}
		if j.closing {
			return frame, fmt.Errorf("journal: %w", err)
		}
		j.setBlocked(err)
		freed := j.freed.wait()
		j.mu.Unlock()
		select {
		case <-freed:
		case <-time.After(retryInterval): // Somebody else may free the disk.
		}
		j.mu.Lock()
	}
}

func (j *Journal) setBlocked(err error) {
	if err != nil && j.status.Blocked == nil {
		j.opts.Log.Warn("cannot write the journal; routers are not read until there is room", "error", err)
	}
	j.status.Blocked = err
}

func lacksRoom(err error) bool {
	return errors.Is(err, ErrFull) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// makeRoom deletes the oldest segment, if the policy allows.
func (j *Journal) makeRoom() bool {
	if !j.opts.DropOldest || len(j.segments) == 0 || len(j.segments) == 1 && j.active != nil {
		return false
	}
	oldest := j.segments[0]
	if needed := oldest.end() - max(oldest.base, j.slowest()); needed > 0 {
		j.status.Dropped += uint64(needed)
		j.opts.Log.Warn("the journal is full; dropped its oldest data before every sink had it", "bytes", needed)
	}
	j.forgetOldest()
	j.remove(oldest)
	return true
}

func (j *Journal) forgetOldest() {
	j.status.Bytes -= j.segments[0].size
	j.segments = j.segments[1:]
}

func (j *Journal) remove(s segment) {
	if err := os.Remove(j.path(s.base)); err != nil {
		j.opts.Log.Warn("cannot delete a journal segment", "error", err)
	}
}

// slowest returns the offset that all cursors have reached.
func (j *Journal) slowest() int64 {
	offset := j.status.End
	for _, c := range j.cursors {
		offset = min(offset, c.offset)
	}
	return offset
}

// write appends a frame. If it fails, the journal is as it was, with no active
// segment: on a small disk that segment may be all there is to delete.
func (j *Journal) write(frame []byte, head *record.Head) error {
	if j.status.End >= j.rollAt {
		j.seal()
	}
	size := len(frame)
	if j.active == nil {
		if err := j.create(); err != nil {
			return err
		}
		// A segment names the open sessions, so that recovery need not read far.
		frame = append(j.appendOpenSessions(nil), frame...)
		j.rollAt = j.status.End + int64(len(frame)-size) + min(maxSegment, j.opts.Limit/8)
	}
	last := &j.segments[len(j.segments)-1]
	if _, err := j.active.WriteAt(frame, last.size); err != nil {
		_ = j.active.Truncate(last.size) // If this fails too, readers stop at last.size.
		j.seal()
		if last.size == 0 {
			j.remove(*last)
			j.segments = j.segments[:len(j.segments)-1]
		}
		return err
	}
	last.size += int64(len(frame))
	j.status.End += int64(len(frame))
	j.status.Bytes += int64(len(frame))
	j.status.Written += uint64(len(frame))
	j.recent[j.appended%recentBlocks] = j.status.End - int64(size)
	j.appended++
	track(j.open, head)
	if n := len(j.unsynced); j.opts.Sync > 0 && (n == 0 || j.unsynced[n-1] != last.base) {
		j.unsynced = append(j.unsynced, last.base)
		notify(j.dirty)
	}
	j.grown.raise()
	return nil
}

func track(open map[string]record.Head, head *record.Head) {
	if head.Last {
		delete(open, head.ID)
	} else {
		open[head.ID] = *head
	}
}

func (j *Journal) appendOpenSessions(dst []byte) []byte {
	var w record.Writer
	for _, head := range j.open {
		w.Reset(head.Session, head.Next())
		dst = j.appendFrame(dst, &w)
	}
	return dst
}

func (j *Journal) create() error {
	f, err := os.OpenFile(j.path(j.status.End), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		j.active, j.segments = f, append(j.segments, segment{base: j.status.End})
	}
	return err
}

func (j *Journal) seal() {
	if j.active != nil {
		_ = j.active.Close() // Errors of the disk show when the segment is synced.
		j.active = nil
		notify(j.passed)
	}
}

func notify(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// Grown returns a channel that is closed once there is data beyond offset.
func (j *Journal) Grown(offset int64) <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	ch := j.grown.wait()
	if j.status.End > offset {
		j.grown.raise()
	}
	return ch
}

// Recent returns the offset of a block that lies about size bytes before the
// end, or of the last block if that is larger.
func (j *Journal) Recent(size int64) int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	offset := j.status.End
	for back := uint64(1); back <= min(j.appended, recentBlocks); back++ {
		earlier := j.recent[(j.appended-back)%recentBlocks]
		if back > 1 && j.status.End-earlier > size || len(j.segments) == 0 || earlier < j.segments[0].base {
			break
		}
		offset = earlier
	}
	return offset
}

// locate returns the first segment that has data at or after offset.
func (j *Journal) locate(offset int64) (s segment, oldest, ok bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	i := sort.Search(len(j.segments), func(i int) bool { return j.segments[i].end() > offset })
	if i == len(j.segments) {
		return segment{base: j.status.End}, i == 0, offset < j.status.End
	}
	return j.segments[i], i == 0, true
}

// Closing makes Append stop waiting, so that sessions can end. What they still
// write may take the journal over its limit.
func (j *Journal) Closing() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closing = true
	j.freed.raise()
}

// Close syncs and unlocks the journal. Nothing may be using it.
func (j *Journal) Close() error {
	close(j.stop)
	<-j.stopped
	j.mu.Lock()
	j.seal()
	finished := len(j.open) == 0
	j.mu.Unlock()
	if finished { // Otherwise the last segment must tell the next run whom to end.
		j.reclaim()
	}
	err := j.Sync()
	for _, c := range j.cursors {
		err = errors.Join(err, c.sync(), c.file.Close())
	}
	return errors.Join(err, j.lock.Close())
}
