package history

import (
	"bytes"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/wait"
	"bmpcollector/rib"
)

const (
	// A batch is stored at once if it has this many changes or bytes.
	maxChanges = 1 << 19
	maxBytes   = 16 << 20
	// patience is how long the live RIB waits for the disk before the history leaves a gap.
	patience = 30 * time.Second
)

// batch is the changes that have yet to be stored.
type batch struct {
	changes []change
	lines   []*rib.Line
	// places holds those of the changes. bodies holds each body with its length, and
	// starts says where, by their numbers less one.
	places, bodies []byte
	starts         []uint32
	// marks has those of tables, and sights those of routers and peers.
	marks  []placedMark
	sights []mark
	now    event.Time
	// resumed is set if changes were dropped before this batch, which begins with a replay of that moment.
	resumed event.Time
}

// change has no pointers, so the garbage collector need not look at a batch.
type change struct {
	bucket bucket
	at     event.Time
	// line is an index into the batch's lines, until the writer puts the table's number there.
	line, body, place uint32
	size              uint32
	existed           bool
	// compare says that the route may be stored already, and skip that it is.
	compare, skip bool
}

// placedMark comes before the change with this index.
type placedMark struct {
	before int
	mark
}

func (b *batch) size() int64 {
	return int64(8*len(b.changes) + len(b.places) + len(b.bodies) + 256*len(b.marks))
}

func (b *batch) placeOf(c *change) []byte { return b.places[c.place:][:c.size] }

func (b *batch) body(number uint32) []byte { return new(reader(b.bodies[b.starts[number-1]:])).bytes() }

func (b *batch) reset() {
	*b = batch{changes: b.changes[:0], places: b.places[:0], bodies: b.bodies[:0], starts: b.starts[:0]}
}

// feed turns the live RIB's changes into batches.
type feed struct {
	rib *rib.RIB
	// full wakes the writer, and emptied tells that it has taken the batch.
	full, emptied chan struct{}
	unstored      atomic.Int64
	dropping      atomic.Bool

	mu    sync.Mutex
	batch *batch
	lines map[*rib.Line]uint32
	// recent finds the batch's bodies by their hashes. Those that collide are stored again.
	recent  [1 << 16]uint32
	encoder bodyWriter
	body    []byte
	sampler
}

// Follow has the history record the changes of a RIB that has had no event yet. It must come before Run.
func (h *History) Follow(r *rib.RIB) {
	f := &h.feed
	f.rib, f.full, f.emptied = r, make(chan struct{}, 1), make(chan struct{}, 1)
	f.batch, f.lines = new(batch), map[*rib.Line]uint32{}
	f.routers, f.sights = map[string]*roster.Router{}, map[name]*sample{}
	r.Subscribe(h.take)
}

// take adds changes to the batch, and then waits until that has room.
func (h *History) take(changes *rib.Changes) {
	f := &h.feed
	full := func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return !f.dropping.Load() && (len(f.batch.changes) >= maxChanges || f.batch.size() >= h.batchLimit())
	}
	if f.add(changes) < h.batchLimit()/4 {
		return
	}
	for start := time.Now(); full(); {
		wait.Wake(f.full)
		select {
		case <-f.emptied:
		case <-time.After(100 * time.Millisecond):
			if h.disk.failing() || !h.options.Recorded && time.Since(start) > patience {
				f.drop()
			}
		}
	}
}

func (h *History) batchLimit() int64 {
	if h.options.Limit == 0 {
		return maxBytes
	}
	return min(maxBytes, h.options.Limit/16)
}

// drop gives up the batch and all changes until the next replay.
func (f *feed) drop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.dropping.Swap(true) && f.batch != nil {
		f.unstored.Add(-f.batch.size())
		f.batch.reset()
		clear(f.lines)
	}
}

// resume ends the dropping, with all routes as a new dump.
func (h *History) resume() {
	f, first := &h.feed, true
	f.rib.Replay(func(changes *rib.Changes) {
		if first {
			f.mu.Lock()
			f.rib.Inspect(func(r *roster.Roster) { first, f.batch.resumed = false, r.Now() })
			clear(f.sights)
			f.dropping.Store(false)
			f.mu.Unlock()
		}
		h.take(changes)
	})
}

// add returns the size of the batch.
func (f *feed) add(changes *rib.Changes) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.dropping.Load() || len(changes.List) == 0 {
		return 0
	}
	b, size, marks := f.batch, f.batch.size(), len(f.batch.marks)
	var previous *rib.Change
	var line, body uint32
	for i := range changes.List {
		c := &changes.List[i]
		if c.Cause == 0 {
			b.marks = append(b.marks, placedMark{len(b.changes), f.markOf(c)})
			continue
		}
		if c.State == rib.Down { // The mark says it all.
			continue
		}
		if previous == nil || c.Line != previous.Line {
			line = f.lineOf(c.Line)
		}
		if previous == nil || !c.SharesAfter(previous) {
			body = f.bodyOf(changes, c)
		}
		key, place := c.RouteKey(), len(b.places)
		stored := change{at: c.At, line: line, body: body, place: uint32(place)}
		b.places, stored.bucket = appendPlace(b.places, &key)
		stored.size = uint32(len(b.places) - place)
		stored.existed, _ = c.Existed()
		b.changes, previous = append(b.changes, stored), c
	}
	// A recording's time passes much more quickly than the writer's.
	if at := changes.List[len(changes.List)-1].At; len(b.marks) > marks && f.effort < maxEffort || at > f.sampled+2*second {
		f.sample(at)
	}
	f.unstored.Add(b.size() - size)
	return b.size()
}

func (f *feed) lineOf(line *rib.Line) uint32 {
	index, known := f.lines[line]
	if !known {
		index = uint32(len(f.batch.lines))
		f.lines[line], f.batch.lines = index, append(f.batch.lines, line)
	}
	return index
}

func (f *feed) bodyOf(changes *rib.Changes, c *rib.Change) uint32 {
	e, exists := changes.After(c)
	if !exists {
		return 0
	}
	b := f.batch
	f.body = f.encoder.append(f.body[:0], e.Body.(*event.Route), e.Quirks)
	number := &f.recent[uint16(maphash.Bytes(seed, f.body))]
	if *number == 0 || int(*number) > len(b.starts) || !bytes.Equal(b.body(*number), f.body) {
		b.starts, b.bodies = append(b.starts, uint32(len(b.bodies))), appendText(b.bodies, f.body)
		*number = uint32(len(b.starts))
	}
	return *number
}

// swap takes the batch, and leaves an empty one. It returns nil while changes are dropped.
func (f *feed) swap(empty *batch) *batch {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.dropping.Load() {
		return nil
	}
	f.sample(0)
	f.effort = 0
	taken := f.batch
	f.batch = empty
	clear(f.lines)
	wait.Wake(f.emptied)
	return taken
}
