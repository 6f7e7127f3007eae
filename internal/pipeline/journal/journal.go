// Package journal is the on-disk log between the routers and the sinks.
//
// Sessions append blocks of records. Each sink has a [Cursor], and a segment
// file is deleted when all cursors have passed it. A place in the journal is an
// offset in bytes, which only ever grows, across segments and restarts. A reader
// is told of every offset that it passes, so no loss can be silent.
package journal

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sort"
	"sync"
	"time"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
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
	// FS is disk.OS if it is nil.
	FS disk.FS
}

// Status describes a journal at one moment.
type Status struct {
	// End is the offset of the next block. All before Synced is on the disk.
	Bytes, End, Synced int64
	// Written, Dropped and Corrupt count bytes since Open. Corrupt includes those
	// that are missing.
	Written, Dropped, Corrupt uint64
	// Blocked is why Append is waiting, or nil.
	Blocked error
	// Failing is an error of the disk that is being retried, or nil.
	Failing error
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
	fs      disk.FS
	id      string
	seed    uint32 // See checksum.
	boot    bootID
	cursors map[string]*Cursor
	// These stay open, so that a sync needs no spare file descriptor.
	lock, dir, stateFile disk.File

	syncing  sync.Mutex // Held while files are synced, so that Sync returns after they are.
	distrust bool       // Under syncing: what follows state.Synced must be written again.
	dirty    chan struct{}
	passed   chan struct{}
	stop     chan struct{}
	stopped  chan struct{}

	mu          sync.Mutex // Guards the rest, and each cursor's offsets.
	state       state
	stateDirty  bool      // The state has changed since it was last synced.
	segments    []segment // Oldest first.
	active      bool      // Whether the last segment takes the next block.
	rollAt      int64     // The offset at which it is full.
	dirDirty    bool      // A segment was created since the directory was last synced.
	open        map[string]record.Head
	orphans     []record.Head // Sessions of the last run that have yet to be ended.
	saved       savedRecords
	savingSince time.Time // When saving from the oldest segment first failed.
	holds       []*Hold
	recent      [recentBlocks]int64 // Offsets of the last blocks.
	appended    uint64
	status      Status
	faults      map[string]error
	counted     []stretch // The damage that is in status.Corrupt.
	closing     bool
	grown       signal // Raised when End grows.
	freed       signal // Raised when Append may succeed.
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

// SyncInterval returns Options.Sync.
func (j *Journal) SyncInterval() time.Duration { return j.opts.Sync }

// SegmentSize returns how much a cursor must pass to free any room.
func (j *Journal) SegmentSize() int64 { return min(maxSegment, j.opts.Limit/8) }

// Status returns the current figures.
func (j *Journal) Status() Status {
	j.mu.Lock()
	defer j.mu.Unlock()
	status := j.status
	status.End, status.Synced = j.state.End, j.state.Synced
	if len(j.faults) > 0 {
		status.Failing = j.faults[slices.Min(slices.Collect(maps.Keys(j.faults)))]
	}
	return status
}

// Report shows err in Status.Failing until the same task reports nil. The task
// completes the phrase "cannot ...".
func (j *Journal) Report(task string, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.report(task, err)
}

func (j *Journal) report(task string, err error) {
	if err == nil {
		delete(j.faults, task)
		return
	}
	if j.faults[task] == nil {
		j.opts.Log.Error("cannot "+task+"; it will be tried again", "error", err)
	}
	j.faults[task] = fmt.Errorf("cannot %s: %w", task, err)
}

// OpenSessions returns the journal's end, and the Msg of the next record of each
// session that is open there.
func (j *Journal) OpenSessions() (next map[string]uint64, end int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	next = make(map[string]uint64, len(j.open))
	for id, head := range j.open {
		next[id] = head.Next()
	}
	return next, j.state.End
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
		if (errors.Is(err, ErrFull) || disk.IsFull(err)) && j.makeRoom() {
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

// write appends a frame. If it fails, the journal is as it was, with no active
// segment: on a small disk that segment may be all there is to delete.
func (j *Journal) write(frame []byte, head *record.Head) error {
	if j.state.End >= j.rollAt {
		j.seal()
	}
	size := len(frame)
	if !j.active {
		if err := j.create(); err != nil {
			return err
		}
		// A segment names the open sessions, so that recovery need not read far.
		frame = append(j.appendOpenSessions(nil), frame...)
		j.rollAt = j.state.End + int64(len(frame)-size) + j.SegmentSize()
	}
	last := &j.segments[len(j.segments)-1]
	if _, err := last.file.WriteAt(frame, last.size); err != nil {
		_ = last.file.Truncate(last.size) // If this fails too, readers stop at last.size.
		j.seal()
		if last.size == 0 {
			j.remove(*last)
			j.segments = j.segments[:len(j.segments)-1]
		}
		return err
	}
	last.size += int64(len(frame))
	j.state.End += int64(len(frame))
	j.status.Bytes += int64(len(frame))
	j.status.Written += uint64(len(frame))
	j.recent[j.appended%recentBlocks] = j.state.End - int64(size)
	j.appended++
	track(j.open, head)
	j.grown.raise()
	j.changedState()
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
	for _, id := range slices.Sorted(maps.Keys(j.open)) {
		head := j.open[id]
		w.Reset(head.Session, head.Next())
		dst = j.appendFrame(dst, &w)
	}
	return dst
}

func (j *Journal) create() error {
	file, err := j.fs.OpenFile(j.path(j.state.End), os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		j.segments = append(j.segments, segment{base: j.state.End, file: file})
		j.active, j.dirDirty = true, true
	}
	return err
}

// seal makes the next block start a new segment.
func (j *Journal) seal() {
	if j.active {
		j.active = false
		j.closeSynced()
		wait.Wake(j.passed)
	}
}

// Grown returns a channel that is closed once there is data beyond offset.
func (j *Journal) Grown(offset int64) <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	ch := j.grown.wait()
	if j.state.End > offset {
		j.grown.raise()
	}
	return ch
}

// Recent returns the offset of a block that lies about size bytes before the
// end, or of the last block if that is larger.
func (j *Journal) Recent(size int64) int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	offset := j.state.End
	for back := uint64(1); back <= min(j.appended, recentBlocks); back++ {
		earlier := j.recent[(j.appended-back)%recentBlocks]
		if back > 1 && j.state.End-earlier > size || len(j.segments) == 0 || earlier < j.segments[0].base {
			break
		}
		offset = earlier
	}
	return offset
}

// locate returns the first segment that has data at or after offset, or an
// empty one at the end, and the offset up to which data was dropped.
func (j *Journal) locate(offset int64) (s segment, dropped int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	i := sort.Search(len(j.segments), func(i int) bool { return j.segments[i].end() > offset })
	if i == len(j.segments) {
		return segment{base: j.state.End}, j.state.Dropped
	}
	return j.segments[i], j.state.Dropped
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
	j.holds = nil
	finished := len(j.open) == 0
	j.mu.Unlock()
	if finished { // Otherwise the last segment must tell the next run whom to end.
		j.reclaim()
	}
	j.tidy()
	err := j.Sync()
	for _, c := range j.cursors {
		err = errors.Join(err, c.persist())
	}
	j.closeFiles()
	return err
}

// closeFiles ignores errors: those of the disk show when a file is synced.
func (j *Journal) closeFiles() {
	var files []disk.File
	for _, s := range j.segments {
		files = append(files, s.file)
	}
	for _, c := range j.cursors {
		files = append(files, c.file, c.roster.file)
	}
	for _, file := range append(files, j.stateFile, j.dir, j.lock) {
		if file != nil {
			_ = file.Close()
		}
	}
}
