package journal

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/pipeline/record"
)

const lockName = "lock"

// Open locks the directory, creating it if need be, and repairs what a crash
// left: it cuts off a torn tail and ends the sessions that were open.
func Open(opts Options) (*Journal, error) {
	j := &Journal{
		opts: opts, fs: cmp.Or(opts.FS, disk.OS),
		cursors: make(map[string]*Cursor), open: make(map[string]record.Head), faults: make(map[string]error),
		dirty: make(chan struct{}, 1), passed: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	j.boot = bootIDOf(j.fs.BootID())
	if err := j.load(); err != nil {
		j.closeFiles()
		return nil, fmt.Errorf("journal in %s: %w", opts.Dir, err)
	}
	go j.upkeep()
	return j, nil
}

func (j *Journal) load() error {
	if err := j.takeDirectory(); err != nil {
		return err
	}
	names, err := j.fs.List(j.opts.Dir)
	if err != nil {
		return err
	}
	if err := j.listSegments(names); err != nil {
		return err
	}
	m, hasState, err := j.loadIdentity()
	if err != nil {
		return err
	}
	if !hasState {
		j.guessState(m.Format)
	}
	damaged, err := j.recoverTail()
	if err != nil {
		return err
	}
	stored, err := j.readCursors(names, m)
	if err != nil {
		return err
	}
	if j.findEnd(stored) || damaged || !j.sameBoot(j.state.Boot) {
		j.state.Boot = bootID{}
	}
	if err := j.loadSaved(); err != nil {
		return err
	}
	absent := j.placeCursors(stored)
	if err := j.openState(); err != nil {
		return err
	}
	// A release that reads only format 1 must be turned away before a cursor changes.
	if err := j.storeMeta(m, absent); err != nil {
		return err
	}
	if err := j.openCursors(stored, absent); err != nil {
		return err
	}
	j.countMissing()
	for _, id := range slices.Sorted(maps.Keys(j.open)) {
		j.orphans = append(j.orphans, j.open[id])
	}
	if err := j.endOrphans(); err != nil {
		j.opts.Log.Error("cannot end the sessions of the last run yet", "error", err)
	}
	j.dirDirty = true
	j.changedState()
	return nil
}

func (j *Journal) takeDirectory() (err error) {
	if _, err := j.fs.Stat(j.opts.Dir); err != nil {
		if err := j.fs.MkdirAll(j.opts.Dir, 0o700); err != nil {
			return err
		}
		_ = disk.SyncDir(j.fs, filepath.Dir(j.opts.Dir)) // It may not be ours to read.
	}
	if j.lock, err = j.fs.OpenFile(j.named(lockName), os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if err := j.fs.Lock(j.lock); errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("it is in use by another collector; give each its own --data-dir")
	} else if err != nil {
		return fmt.Errorf("lock: %w", err)
	}
	j.dir, err = j.fs.OpenFile(j.opts.Dir, os.O_RDONLY, 0)
	return err
}

func (j *Journal) listSegments(names []string) error {
	for _, name := range names { // They are sorted, and so in the order of their offsets.
		number, isSegment := strings.CutSuffix(name, segmentSuffix)
		base, err := strconv.ParseInt(number, 10, 64)
		if !isSegment || err != nil || base < 0 || j.path(base) != j.named(name) {
			continue
		}
		info, err := j.fs.Stat(j.named(name))
		if err != nil {
			return err
		}
		if n := len(j.segments); n > 0 && j.segments[n-1].end() > base { // A failed write was not cut off.
			j.segments[n-1].size = base - j.segments[n-1].base
		}
		j.segments = append(j.segments, segment{base: base, size: info.Size()})
	}
	return nil
}

// guessState does without the state file, which format 1 did not have.
func (j *Journal) guessState(format int) {
	if len(j.segments) == 0 {
		return
	}
	j.state.Synced = j.segments[max(0, len(j.segments)-2)].base
	if j.opts.DropOldest {
		j.state.Dropped = j.segments[0].base
	}
	if format > 1 {
		j.opts.Log.Warn("the journal's file " + stateName + " is missing or damaged, so a loss of its newest data would not show")
		return
	}
	boot, _ := j.readIfExists(lockName) // Without it, the machine is taken to have restarted.
	j.state.Floor, j.state.Boot = j.segments[0].base, bootIDOf(string(boot))
}

// recoverTail finds the open sessions and the end of the data. The last segment
// names all open sessions unless the crash came as it was created.
func (j *Journal) recoverTail() (damaged bool, err error) {
	for i := max(0, len(j.segments)-2); i < len(j.segments); i++ {
		s := &j.segments[i]
		data, err := disk.ReadFile(j.fs, j.path(s.base))
		if err != nil {
			return false, err
		}
		damaged = damaged || i > 0 && j.segments[i-1].end() < s.base
		data = data[:min(s.size, int64(len(data)))]
		sound := 0
		for at, block := range j.blocks(data) {
			damaged, sound = damaged || at != sound, at+frameHeaderLen+len(block)
			if head, _, err := record.ParseHead(block); err == nil {
				track(j.open, &head)
			}
		}
		tail := data[sound:]
		if damaged = damaged || len(tail) > 0; len(tail) > 0 && i == len(j.segments)-1 && isTorn(tail) {
			s.size = int64(sound)
			j.opts.Log.Warn("cut off the journal's torn tail", "bytes", len(tail))
			if err := j.truncate(*s); err != nil {
				return false, err
			}
		}
	}
	j.segments = slices.DeleteFunc(j.segments, func(s segment) bool {
		if j.status.Bytes += s.size; s.size == 0 {
			j.state.End = max(j.state.End, s.base)
			j.remove(s)
		}
		return s.size == 0
	})
	return damaged, nil
}

// isTorn tells a write that never finished from a whole frame that went bad.
func isTorn(tail []byte) bool {
	return len(tail) < frameHeaderLen || claimedSize(tail) > int64(len(tail)) || len(bytes.Trim(tail, "\x00")) == 0
}

func (j *Journal) truncate(s segment) error {
	file, err := j.fs.OpenFile(j.path(s.base), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Truncate(s.size), file.Close())
}

// findEnd puts the end beyond all that the segments, the state or any cursor has
// known, so that new data is never taken for old. It reports whether the
// segments stop short of that. Readers then find a gap.
func (j *Journal) findEnd(stored map[string]storedCursor) (short bool) {
	var dataEnd int64
	if n := len(j.segments); n > 0 {
		dataEnd = j.segments[n-1].end()
	}
	j.state.End = max(j.state.End, dataEnd)
	for _, s := range stored {
		for _, p := range [...]Position{s.Done, s.Sent, s.Written, {Offset: s.End}} {
			if (Position{Offset: j.state.End}).Before(p) {
				if j.state.End = p.Offset; p != (Position{Offset: p.Offset}) { // It lies within that block.
					j.state.End++
				}
			}
		}
	}
	return dataEnd < j.state.End
}

// openState also prepares the first sync. The last run may have died with data
// that it had not synced, or had failed to.
func (j *Journal) openState() (err error) {
	for i := range j.segments {
		if s := &j.segments[i]; s.end() > j.state.Synced && j.opts.Sync > 0 {
			if s.file, err = j.fs.OpenFile(j.path(s.base), os.O_RDWR, 0); err != nil {
				return err
			}
			j.distrust = true
		}
	}
	if j.stateFile, err = j.fs.OpenFile(j.named(stateName), os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if err := j.writeState(j.state); err != nil {
		return err
	}
	return j.syncFile(j.stateFile)
}

// countMissing counts the gaps that lie ahead of a sink, so that the metric
// moves even if that sink is down and cannot be told yet.
func (j *Journal) countMissing() {
	from := j.state.End
	for _, c := range j.cursors {
		if !c.Returned {
			from = min(from, c.written)
		}
	}
	from = max(from, j.state.Dropped)
	for _, s := range append(slices.Clip(j.segments), segment{base: j.state.End}) {
		if from < s.base {
			j.opts.Log.Error("part of the journal is missing", "from", from, "to", s.base)
			j.countDamage(stretch{from, s.base})
		}
		from = max(from, s.end())
	}
}

// endOrphans gives each session of a crashed run its router_down. If records
// may be missing, it skips their numbers: a sink may have seen them. A full disk
// must not stop the sinks from emptying the journal, so upkeep calls it again.
func (j *Journal) endOrphans() error {
	var w record.Writer
	for ; len(j.orphans) > 0; j.orphans = j.orphans[1:] {
		head := j.orphans[0]
		next := head.Next()
		if !j.sameBoot(j.state.Boot) {
			next += 1 << 32
		}
		w.Reset(head.Session, next)
		w.Add(&record.Record{Received: event.TimeOf(time.Now()), Own: true, Data: record.Raised(&event.RouterDown{Reason: "collector-crashed"})})
		w.Last = true
		if err := j.write(j.appendFrame(nil, &w), &w.Head); err != nil {
			return err
		}
		j.opts.Log.Warn("ended a session that the last run left open", "router", head.Router, "session", head.ID)
	}
	j.state.Boot = j.boot
	return nil
}
