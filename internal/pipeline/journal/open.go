package journal

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// formatVersion covers the files of this package and the blocks of package record.
const formatVersion = 1

const (
	metaFile = "journal.json"
	lockFile = "lock"
)

type meta struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
}

// Open locks the directory, creating it if need be, and repairs what a crash
// left: it cuts off a torn tail and ends the sessions that were open.
func Open(opts Options) (*Journal, error) {
	j := &Journal{
		opts: opts, cursors: make(map[string]*Cursor), open: make(map[string]record.Head),
		dirty: make(chan struct{}, 1), passed: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	if err := j.load(); err != nil {
		j.seal()
		for _, c := range j.cursors {
			_ = c.file.Close()
		}
		_ = j.lock.Close()
		return nil, fmt.Errorf("journal in %s: %w", opts.Dir, err)
	}
	go j.upkeep()
	return j, nil
}

func (j *Journal) load() error {
	if err := os.MkdirAll(j.opts.Dir, 0o700); err != nil {
		return err
	}
	rebooted, err := j.takeLock()
	if err != nil {
		return err
	}
	files, err := os.ReadDir(j.opts.Dir)
	if err != nil {
		return err
	}
	if err := j.listSegments(files); err != nil {
		return err
	}
	if err := j.loadMeta(); err != nil {
		return err
	}
	damaged, err := j.recoverTail()
	if err != nil {
		return err
	}
	stored, err := j.readCursors(files)
	if err != nil {
		return err
	}
	// A cursor is beyond the end if the segments were all delivered and deleted,
	// or if a power cut took data that the sink already had.
	for _, s := range stored {
		for _, p := range [...]Position{s.Done, s.Sent} {
			if end := (Position{Offset: j.status.End}); end.Before(p) {
				j.status.End, damaged = p.Offset, true
				if p != (Position{Offset: p.Offset}) { // New data must not be taken for that block.
					j.status.End++
				}
			}
		}
	}
	if err := j.openCursors(stored); err != nil {
		return err
	}
	j.endOpenSessions(damaged || rebooted)
	return nil
}

// takeLock also reports whether the machine has restarted since the last run.
func (j *Journal) takeLock() (rebooted bool, err error) {
	path := filepath.Join(j.opts.Dir, lockFile)
	if j.lock, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return false, err
	}
	if err := syscall.Flock(int(j.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return false, errors.New("it is in use by another collector; give each its own --data-dir")
	} else if err != nil {
		return false, fmt.Errorf("lock: %w", err)
	}
	// Where either is unknown they are empty, and recovery goes by damage alone.
	before, _ := os.ReadFile(path)
	now, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	_, _ = j.lock.WriteAt(now, 0)
	return len(before) > 0 && !bytes.Equal(before, now), nil
}

func (j *Journal) listSegments(files []os.DirEntry) error {
	for _, f := range files { // ReadDir sorts by name, and so by offset.
		name, isSegment := strings.CutSuffix(f.Name(), segmentSuffix)
		base, err := strconv.ParseInt(name, 10, 64)
		if !isSegment || err != nil {
			continue
		}
		info, err := f.Info()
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

func (j *Journal) loadMeta() error {
	path := filepath.Join(j.opts.Dir, metaFile)
	var m meta
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && len(j.segments) == 0 {
		m = meta{Format: formatVersion, ID: strings.ToLower(rand.Text()[:16])}
		data, _ = json.Marshal(m)
		err = writeAtomically(path, append(data, '\n'))
	} else if err == nil {
		err = json.Unmarshal(data, &m)
	}
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", metaFile, err)
	case m.Format != formatVersion:
		return fmt.Errorf("it has format %d, and this release reads format %d", m.Format, formatVersion)
	}
	j.id, j.seed = m.ID, crc32.Checksum([]byte(m.ID), castagnoli)
	return nil
}

func writeAtomically(path string, data []byte) error {
	temporary := path + ".new"
	if err := os.WriteFile(temporary, data, 0o600); err != nil {
		return err
	}
	if err := syncPath(temporary); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// recoverTail finds the open sessions and the end of the data. The last segment
// names all open sessions unless the crash came as it was created.
func (j *Journal) recoverTail() (damaged bool, err error) {
	for i := max(0, len(j.segments)-2); i < len(j.segments); i++ {
		s := &j.segments[i]
		data, err := os.ReadFile(j.path(s.base))
		if err != nil {
			return false, err
		}
		for rest := data[:min(s.size, int64(len(data)))]; len(rest) > 0; {
			if frame := j.soundFrame(rest); frame != nil {
				if head, _, err := record.ParseHead(frame[frameHeaderLen:]); err == nil {
					track(j.open, &head)
				}
				rest = rest[len(frame):]
				continue
			}
			damaged = true
			n := j.damageLen(rest)
			if n == len(rest) && i == len(j.segments)-1 && isTorn(rest) {
				s.size -= int64(n)
				j.opts.Log.Warn("cut off the journal's torn tail", "bytes", n)
				if err := os.Truncate(j.path(s.base), s.size); err != nil {
					return false, err
				}
			}
			rest = rest[n:]
		}
		j.status.End = s.end()
	}
	j.segments = slices.DeleteFunc(j.segments, func(s segment) bool {
		if j.status.Bytes += s.size; s.size == 0 {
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

// endOpenSessions gives each session of a crashed run its router_down. If
// records may be missing, it skips their numbers: a sink may have seen them.
func (j *Journal) endOpenSessions(uncertain bool) {
	var w record.Writer
	for _, id := range slices.Sorted(maps.Keys(j.open)) {
		head := j.open[id]
		next := head.Next()
		if uncertain {
			next += 1 << 32
		}
		w.Reset(head.Session, next)
		w.Add(&record.Record{Received: event.TimeOf(time.Now()), Own: true, Data: record.Raised(&event.RouterDown{Reason: "collector-crashed"})})
		w.Last = true
		// A full disk must not stop the sinks from emptying the journal. The session
		// stays listed as open, and the next start tries again.
		if err := j.write(j.appendFrame(nil, &w), &w.Head); err != nil {
			j.opts.Log.Error("cannot end a session of the last run", "router", head.Router, "session", id, "error", err)
			continue
		}
		j.opts.Log.Warn("ended a session that the last run left open", "router", head.Router, "session", id)
	}
}
