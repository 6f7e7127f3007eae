package journal

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
)

// Position lies between two events. It is before the event (Msg, Idx) of the
// block at Offset or, if both are 0, before the whole block.
type Position struct {
	Offset int64
	Msg    uint64
	Idx    uint32
}

// Before reports whether p comes before q.
func (p Position) Before(q Position) bool {
	return p.Offset < q.Offset || p.Offset == q.Offset && (p.Msg < q.Msg || p.Msg == q.Msg && p.Idx < q.Idx)
}

// Place is what a cursor file holds, before its checksum. It is rewritten in
// place, within one disk sector, and so needs no free space.
type Place struct {
	// Done is what the sink's server has acknowledged.
	Done Position
	// Sent is the end of the batch in flight, if it lies after Done.
	Sent Position
}

const cursorSuffix = ".cursor"

// Cursor is one sink's place. One goroutine at a time may use it.
type Cursor struct {
	j      *Journal
	file   *os.File
	place  Place
	offset int64 // place.Done.Offset, under the journal's lock.
	// Returned says that the sink was left out of an earlier run, during which
	// its data was not kept.
	Returned bool
}

// Cursor returns the cursor of one of Options.Sinks.
func (j *Journal) Cursor(sink string) *Cursor { return j.cursors[sink] }

// Place returns where the sink is.
func (c *Cursor) Place() Place { return c.place }

// Intend stores the end of the batch that is about to be sent. The batch's
// data goes to the disk first, so that it can be rebuilt after any crash.
func (c *Cursor) Intend(end Position) error {
	c.place.Sent = end
	if err := c.j.Sync(); err != nil {
		return err
	}
	return errors.Join(c.store(), c.sync())
}

// Commit records that all before end is delivered.
func (c *Cursor) Commit(end Position) error {
	c.place.Done = end
	err := c.store()
	c.j.mu.Lock()
	defer c.j.mu.Unlock()
	if c.offset = end.Offset; c.j.reclaimable() {
		notify(c.j.passed)
	}
	return err
}

func (c *Cursor) store() error {
	b := make([]byte, 0, 64)
	for _, p := range [...]Position{c.place.Done, c.place.Sent} {
		b = be.AppendUint32(be.AppendUint64(be.AppendUint64(b, uint64(p.Offset)), p.Msg), p.Idx)
	}
	_, err := c.file.WriteAt(be.AppendUint32(b, crc32.Checksum(b, castagnoli)), 0)
	return err
}

func (c *Cursor) sync() error {
	if c.j.opts.Sync == 0 {
		return nil
	}
	return c.file.Sync()
}

func parsePlace(b []byte) (p Place, ok bool) {
	n, err := binary.Decode(b, be, &p)
	return p, err == nil && len(b) == n+4 && crc32.Checksum(b[:n], castagnoli) == be.Uint32(b[n:]) && p.Done.Offset >= 0
}

// absentSuffix marks the cursor of a sink that was left out with data to go.
const absentSuffix = ".absent"

// storedCursor is a cursor file as Open finds it.
type storedCursor struct {
	Place
	path   string
	absent bool
}

func (j *Journal) readCursors(files []os.DirEntry) (map[string]storedCursor, error) {
	stored := make(map[string]storedCursor)
	for _, f := range files {
		name, absent := strings.CutSuffix(f.Name(), absentSuffix)
		sink, isCursor := strings.CutSuffix(name, cursorSuffix)
		if !isCursor {
			continue
		}
		path := filepath.Join(j.opts.Dir, f.Name())
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		place, ok := parsePlace(data)
		if !ok {
			j.opts.Log.Warn("a sink's place in the journal is damaged; it starts from the oldest data and may get repeats", "sink", sink)
			place = Place{Done: Position{Offset: j.oldest()}}
		}
		stored[sink] = storedCursor{Place: place, path: path, absent: absent}
	}
	return stored, nil
}

func (j *Journal) oldest() int64 {
	if len(j.segments) == 0 {
		return j.status.End
	}
	return j.segments[0].base
}

// openCursors gives each sink its stored place. A new sink starts with whatever
// any other has not taken yet. A sink that is gone holds nothing back.
func (j *Journal) openCursors(stored map[string]storedCursor) error {
	fresh := Place{Done: Position{Offset: j.status.End}}
	for _, s := range stored {
		if !s.absent {
			fresh.Done.Offset = max(j.oldest(), min(fresh.Done.Offset, s.Done.Offset))
		}
	}
	for _, sink := range j.opts.Sinks {
		path := filepath.Join(j.opts.Dir, sink+cursorSuffix)
		s, known := stored[sink]
		if delete(stored, sink); !known {
			s.Place = fresh
		} else if err := os.Rename(s.path, path); err != nil {
			return err
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		c := &Cursor{j: j, file: file, place: s.Place, offset: s.Done.Offset, Returned: s.absent}
		j.cursors[sink] = c
		if err := errors.Join(file.Truncate(int64(binary.Size(Place{}))+4), c.store(), c.sync()); err != nil {
			return err
		}
	}
	var errs error
	for sink, s := range stored {
		switch backlog := j.status.End - s.Done.Offset; {
		case s.absent:
		case backlog == 0:
			errs = errors.Join(errs, os.Remove(s.path))
		default:
			j.opts.Log.Warn("a sink of the last run is not configured; what it has not taken is no longer kept for it", "sink", sink, "bytes", backlog)
			errs = errors.Join(errs, os.Rename(s.path, s.path+absentSuffix))
		}
	}
	return errs
}
