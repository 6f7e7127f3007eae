package history

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/event"
)

const (
	// blockSize is about how many bytes of bodies share a value.
	blockSize = 4 << 10
	// slot is the stretch of time for which the touched buckets are listed together.
	slot = 10 * second
	// A batch of more than busyBytes is stored after up to busyTicks seconds, and not after one.
	busyBytes, busyTicks = 256 << 10, 4
)

// writer belongs to the goroutine that stores the batches.
type writer struct {
	*History
	spare *batch
	// clocks has the time of each router's last change, and floor is the least for all.
	clocks   map[string]*event.Time
	floor    event.Time
	resuming atomic.Bool
	tidied   event.Time
	// began is the last moment of the run before this one.
	began event.Time
	// changed has the tables of the batch, also those that it ends.
	changed map[uint32]*table
	sorter
}

func (h *History) write(ctx context.Context) {
	w := &writer{History: h, spare: new(batch), clocks: map[string]*event.Time{}, began: h.Alive}
	if h.Alive != 0 {
		w.floor = h.Alive + 1
	}
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	err, ticks := w.dropLeftovers(), 0
	for last := false; !last && err == nil && h.disk.broken.Load() == nil; {
		var done chan struct{}
		durable := false
		select {
		case <-ctx.Done():
			last, durable = true, true
		case <-tick.C:
			// A batch costs a write for each bucket, so a busy one may grow for a little longer.
			if ticks++; ticks%busyTicks != 0 && h.feed.unstored.Load() > busyBytes {
				continue
			}
			durable = true
		case <-h.feed.full:
		case done = <-h.flushes:
			durable = h.options.Recorded
		}
		if err = w.turn(durable); done != nil {
			close(done)
		}
	}
	if errors.Is(err, errMissing) {
		h.noteDamage(err)
	} else if err != nil {
		h.disk.fail(err)
	}
}

// turn stores the batch, if there is room.
func (w *writer) turn(durable bool) error {
	defer w.measure()
	if err := w.makeRoom(); err != nil {
		return err
	}
	if w.paused.Load() != nil {
		w.feed.drop()
		return nil
	}
	b := w.feed.swap(w.spare)
	if b == nil {
		if w.resuming.CompareAndSwap(false, true) {
			go func() {
				defer w.resuming.Store(false)
				w.resume()
			}()
		}
		return nil
	}
	size := b.size()
	err := w.store(b, durable)
	w.feed.unstored.Add(-size)
	b.reset()
	w.spare = b
	return err
}

func (w *writer) store(b *batch, durable bool) error {
	if len(w.Generations) == 0 && len(b.marks)+len(b.sights) == 0 && (b.now == 0 || w.options.Recorded) {
		return nil
	}
	w.enter(b)
	if err := w.compare(b); err != nil {
		return err
	}
	out := w.db.NewBatchWithSize(int(b.size() + b.size()/2))
	defer out.Close()
	g := *w.current()
	err := cmp.Or(w.putChanges(out, &g, b), w.putCounts(out, &g, b))
	w.mu.Lock()
	*w.current() = g
	w.mu.Unlock()
	if err = cmp.Or(err, w.commit(out, durable)); err == nil {
		w.stored.Store(int64(w.Alive))
	}
	return err
}

func (w *writer) commit(out *pebble.Batch, durable bool) error {
	if err := w.save(out); err != nil {
		return err
	}
	return out.Commit(&pebble.WriteOptions{Sync: durable})
}

// putChanges appends the batch's records to their buckets, and stores the bodies that they use.
func (w *writer) putChanges(out *pebble.Batch, g *generation, b *batch) (err error) {
	size, used := out.Len(), newBitset(uint64(len(b.starts)))
	for i := range b.changes {
		if c := &b.changes[i]; !c.skip && c.body != 0 {
			used.add(uint64(c.body))
		}
	}
	first, numbers := g.Bodies, used.ranks()
	blocks := blockWriter{generation: g}
	for number := range uint32(len(b.starts)) {
		if used.has(uint64(number + 1)) {
			err = cmp.Or(err, blocks.add(out, b.body(number+1)))
		}
	}
	err = cmp.Or(err, blocks.flush(out))

	touched, places, key := bucketLists{}, bucketLists{}, keyOf(g.ID, recordsPart, 0)
	var tables tableSet[*table]
	for id, t := range w.changed {
		tables.put(id, t)
	}
	var value []byte
	for own, indexes := range w.byBucket(b) {
		value = value[:0]
		previous := event.Time(-1)
		for _, i := range indexes {
			c, body := &b.changes[i], uint64(0)
			if c.body != 0 {
				body = first + numbers.of(uint64(c.body))
			}
			if value = appendRecord(value, c.line, b.placeOf(c), c.at-g.Start, body); c.at/slot != previous {
				previous = c.at / slot
				touched.add(uint64(previous), own)
			}
			if !c.existed {
				places.addPlace(tables.get(c.line), own)
			}
		}
		err = cmp.Or(err, out.Merge(be.AppendUint64(key[:len(key)-8], uint64(own)), value, nil))
		g.Changes, g.Writes = g.Changes+int64(len(indexes)), g.Writes+1
	}
	err = cmp.Or(err, touched.put(out, g, touchedPart), places.put(out, g, placesPart))
	g.Bytes += int64(out.Len() - size)
	return err
}

// blockWriter numbers bodies, and stores them in blocks under the number of the last.
type blockWriter struct {
	generation *generation
	count      uint64
	bodies     []byte
}

func (w *blockWriter) add(out *pebble.Batch, body []byte) error {
	w.generation.Bodies++
	if w.count, w.bodies = w.count+1, appendText(w.bodies, body); len(w.bodies) < blockSize {
		return nil
	}
	return w.flush(out)
}

func (w *blockWriter) flush(out *pebble.Batch) error {
	if w.count == 0 {
		return nil
	}
	w.bodies = be.AppendUint16(w.bodies, uint16(w.count))
	err := out.Set(keyOf(w.generation.ID, bodiesPart, w.generation.Bodies), w.bodies, nil)
	w.count, w.bodies = 0, w.bodies[:0]
	return err
}
