package journal

import (
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/wait"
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

// Place is where a sink is. It is also all that a cursor file of format 1 holds.
type Place struct {
	// Done is what the sink has for good.
	Done Position
	// Sent is the end of the batch in flight, if it lies after Done.
	Sent Position
}

// storedPlace is what a cursor file holds, before its checksum. It is rewritten
// in place, within one disk sector, and so needs no free space.
type storedPlace struct {
	Place
	// Written is what the sink has unless the machine has restarted since Boot.
	// It is ahead of Done while a file has lines that are not synced.
	Written Position
	Boot    bootID
	// End repeats the journal's, in case the state file goes missing.
	End int64
}

const (
	cursorSuffix = ".cursor"
	// absentSuffix marks the cursor of a sink that was left out with data to go.
	absentSuffix = ".absent"
)

// Cursor is one sink's place. It is safe for concurrent use.
type Cursor struct {
	j    *Journal
	name string
	file disk.File
	// Returned says that the sink was left out of an earlier run, during which
	// its data was not kept.
	Returned bool
	roster   roster

	syncing sync.Mutex // Held by persist.
	mu      sync.Mutex // It is taken before the journal's.
	place   storedPlace
	inDoubt bool // Written must not be stored: see Doubt.

	done, written int64 // The offsets of place, under the journal's lock.
}

// Cursor returns the cursor of one of Options.Sinks.
func (j *Journal) Cursor(sink string) *Cursor { return j.cursors[sink] }

// Place returns what the sink has for good, and what was in flight.
func (c *Cursor) Place() Place {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.place.Place
}

// Written returns where delivery goes on.
func (c *Cursor) Written() Position {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.place.Written
}

// Intend stores the end of the batch that is about to be sent. The batch's
// data goes to the disk first, so that it can be rebuilt after any crash.
func (c *Cursor) Intend(end Position) error {
	if err := c.j.Sync(); err != nil {
		return err
	}
	c.mu.Lock()
	c.place.Sent = end
	c.mu.Unlock()
	return c.persist()
}

// Commit records that all before end is delivered for good.
func (c *Cursor) Commit(end Position) {
	_ = c.move(func() { c.place.Done, c.place.Written = end, end })
}

// Advance records that all before end is written, but would not survive a
// power cut. The journal keeps it until Confirm.
func (c *Cursor) Advance(end Position) { _ = c.move(func() { c.place.Written = end }) }

// Doubt comes before the sink syncs, and Confirm or Rewind after. A sync reports a
// failure only once, so a crash in between makes the next run start from Done.
// Doubt returns false if that cannot be arranged, and the sync must wait.
func (c *Cursor) Doubt() bool {
	err := c.move(func() { c.inDoubt = true })
	return err == nil || disk.IsFull(err) // Only the sync can free the disk.
}

// Confirm records that all before end is delivered for good.
func (c *Cursor) Confirm(end Position) { _ = c.move(func() { c.place.Done, c.inDoubt = end, false }) }

// Rewind goes back to what was delivered for good.
func (c *Cursor) Rewind() { _ = c.move(func() { c.place.Written, c.inDoubt = c.place.Done, false }) }

// move changes the place and stores it. If that fails, upkeep tries again, and
// until then a restart repeats events.
func (c *Cursor) move(change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	err := c.store()
	j := c.j
	j.mu.Lock()
	defer j.mu.Unlock()
	if err != nil {
		j.report(c.task(), err)
		wait.Wake(j.dirty)
	}
	if c.done, c.written = c.place.Done.Offset, c.place.Written.Offset; j.floorCanRise() {
		wait.Wake(j.passed)
	}
	return err
}

func (c *Cursor) task() string { return "store the place of the sink " + c.name }

func (c *Cursor) store() error {
	written := c.place.Written
	if c.inDoubt {
		written = c.place.Done
	}
	b := make([]byte, 0, 80)
	for _, p := range [...]Position{c.place.Done, c.place.Sent, written} {
		b = be.AppendUint32(be.AppendUint64(be.AppendUint64(b, uint64(p.Offset)), p.Msg), p.Idx)
	}
	c.j.mu.Lock()
	b = be.AppendUint64(append(b, c.j.boot[:]...), uint64(c.j.state.End))
	c.j.mu.Unlock()
	_, err := c.file.WriteAt(appendChecksum(b), 0)
	return err
}

// persist puts the place on the disk. It writes it again first, because an
// earlier sync may have failed.
func (c *Cursor) persist() error {
	c.syncing.Lock() // An error must reach the caller whose write it concerns.
	defer c.syncing.Unlock()
	c.mu.Lock()
	err := c.store()
	c.mu.Unlock()
	if err == nil {
		err = c.j.syncFile(c.file)
	}
	if c.j.Report(c.task(), err); err != nil {
		wait.Wake(c.j.dirty)
	}
	return err
}

// storedCursor is a sink's place as Open finds it.
type storedCursor struct {
	storedPlace
	name   string // Of its file, or empty if it has none.
	absent bool
}

func startingAt(offset int64) storedPlace {
	return storedPlace{Place: Place{Done: Position{Offset: offset}}, Written: Position{Offset: offset}}
}

func (j *Journal) parsePlace(data []byte) (p storedPlace, ok bool) {
	if p, ok = parseChecked[storedPlace](data); !ok {
		p.Place, ok = parseChecked[Place](data)
	}
	if !j.sameBoot(p.Boot) || p.Written.Before(p.Done) {
		p.Written = p.Done
	}
	return p, ok && p.Done.Offset >= 0
}

// readCursors returns the places of all sinks that have been here. One whose
// file is damaged or missing goes back to what it is known to have had.
func (j *Journal) readCursors(names []string, m meta) (map[string]storedCursor, error) {
	stored := make(map[string]storedCursor)
	lost := func(sink string, s storedCursor) {
		j.opts.Log.Warn("a sink's place in the journal is missing or damaged; it starts from the oldest data and may get repeats", "sink", sink)
		if s.storedPlace = startingAt(j.state.Floor); s.absent {
			s.storedPlace = startingAt(0)
		}
		stored[sink] = s
	}
	for _, name := range names {
		rest, absent := strings.CutSuffix(name, absentSuffix)
		sink, isCursor := strings.CutSuffix(rest, cursorSuffix)
		if _, seen := stored[sink]; !isCursor || seen {
			continue
		}
		data, err := disk.ReadFile(j.fs, j.named(name))
		if err != nil {
			return nil, err
		}
		place, ok := j.parsePlace(data)
		if stored[sink] = (storedCursor{place, name, absent}); !ok {
			lost(sink, stored[sink])
		}
	}
	if m.rebuilt {
		m.Sinks = j.opts.Sinks
	}
	for _, sink := range slices.Concat(m.Sinks, m.Absent) {
		if _, found := stored[sink]; !found {
			lost(sink, storedCursor{absent: slices.Contains(m.Absent, sink)})
		}
	}
	return stored, nil
}

// placeCursors gives each sink its stored place. A new sink starts with whatever
// any other has not taken yet. It returns the sinks that are left out with data
// to go, which hold nothing back.
func (j *Journal) placeCursors(stored map[string]storedCursor) (absent []string) {
	var offsets []int64
	for _, sink := range slices.Sorted(maps.Keys(stored)) {
		s := stored[sink]
		if !s.absent {
			offsets = append(offsets, s.Written.Offset)
		}
		if backlog := j.state.End - s.Written.Offset; backlog > 0 && !slices.Contains(j.opts.Sinks, sink) {
			if absent = append(absent, sink); !s.absent {
				j.opts.Log.Warn("a sink of the last run is not configured; what it has not taken is no longer kept for it", "sink", sink, "bytes", backlog)
			}
		}
	}
	if len(offsets) == 0 {
		offsets = append(offsets, j.oldest())
	}
	for _, sink := range j.opts.Sinks {
		s, known := stored[sink]
		if !known {
			s.storedPlace = startingAt(slices.Min(offsets))
		}
		j.cursors[sink] = &Cursor{j: j, name: sink, place: s.storedPlace, done: s.Done.Offset, written: s.Written.Offset, Returned: s.absent}
		j.state.Floor = min(j.state.Floor, s.Done.Offset)
	}
	return absent
}

func (j *Journal) oldest() int64 {
	if len(j.segments) == 0 {
		return j.state.End
	}
	return j.segments[0].base
}

// openCursors brings the files into line with placeCursors.
func (j *Journal) openCursors(stored map[string]storedCursor, absent []string) (err error) {
	for sink, s := range stored {
		switch name := sink + cursorSuffix; {
		case s.name == "":
		case j.cursors[sink] != nil:
			err = j.rename(s.name, name)
		case slices.Contains(absent, sink):
			err = j.rename(s.name, name+absentSuffix)
		default:
			_ = j.fs.Remove(j.named(sink + rosterSuffix)) // There may be none.
			err = j.fs.Remove(j.named(s.name))
		}
		if err != nil {
			return err
		}
	}
	for _, sink := range j.opts.Sinks {
		c := j.cursors[sink]
		if c.file, err = j.fs.OpenFile(j.named(sink+cursorSuffix), os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
			return err
		}
		if err := errors.Join(c.persist(), c.loadRoster()); err != nil {
			return err
		}
	}
	return j.syncFile(j.dir)
}

func (j *Journal) rename(from, to string) error {
	if from == to {
		return nil
	}
	return j.fs.Rename(j.named(from), j.named(to))
}
