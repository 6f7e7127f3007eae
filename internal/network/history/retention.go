package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// A generation ends when it has a quarter of the time or of the room, so that little of
// the past goes at once, or when searching it takes too long.
const (
	shares = 4
	// A search costs about one unit for each record and each write.
	costPerRoute = 2
	leastCost    = 4_000_000
)

// measure notes the size on disk, and returns it without the files that are about to go.
func (h *History) measure() int64 {
	m := h.db.Metrics()
	h.bytes.Store(int64(m.DiskSpaceUsage()))
	return m.Total().TablesSize + int64(m.WAL.Size)
}

// makeRoom begins and drops generations as they are due. If that leaves no room, it pauses the history.
func (w *writer) makeRoom() error {
	lack := w.lackOfRoom()
	if len(w.Generations) > 0 && w.isGenerationDue(lack != nil) {
		if err := w.beginGeneration(); err != nil {
			return err
		}
		lack = w.lackOfRoom()
	}
	for ; len(w.Generations) > 1; lack = w.lackOfRoom() {
		early := lack
		if early == nil && w.held > w.markLimit() {
			early = errors.New("routers and peers have come and gone too often for it to keep in memory")
		}
		if keep := span(w.options.Keep); early == nil && (keep == 0 || w.Generations[1].Start > w.Alive-keep) {
			break
		}
		if err := w.dropGeneration(); err != nil {
			return err
		}
		if early != nil {
			w.options.Log.Info("the history has dropped its oldest part early", "because", early, "oldest", w.oldest())
		}
	}
	w.pause(lack)
	return nil
}

// markLimit bounds the memory of the catalog, at about 100 MiB unless the network is very large.
func (w *writer) markLimit() int { return 300_000 + 2*shares*len(w.marks) }

func (w *writer) isGenerationDue(isFull bool) bool {
	var routes int64
	for _, t := range w.tables {
		routes += t.routes
	}
	g, o := w.current(), &w.options
	changes := g.Changes
	if g.ID == 1 { // The first dump takes the place of the opening records.
		changes -= routes
	}
	// With few changes, a new generation would be no smaller than this one.
	shrinks := changes > routes/4
	if isFull {
		return shrinks && len(w.Generations) == 1 && w.free() > g.Bytes
	}
	return o.Keep > 0 && w.Alive-g.Start > span(o.Keep)/shares ||
		o.Limit > 0 && g.Bytes > o.Limit/shares && shrinks ||
		changes+g.Writes > costPerRoute*routes+leastCost ||
		w.Marks-g.Marks > uint64(w.markLimit()/shares)
}

func (w *writer) pause(lack error) {
	if lack == nil {
		w.paused.Store(nil)
	} else if w.paused.Swap(&lack) == nil {
		w.options.Log.Error("the history is not recording", "error", lack)
	}
}

// free returns how much more of the disk the history may take.
func (w *writer) free() int64 {
	usage, err := w.options.FS.GetDiskUsage(w.options.Dir)
	if err != nil || w.options.Reserve == nil {
		return math.MaxInt64
	}
	// On a small disk the reserve might never be free. It is asked for anew as the others grow.
	return int64(usage.AvailBytes) - min(w.options.Reserve(), int64(usage.TotalBytes/4))
}

func (w *writer) lackOfRoom() error {
	size, headroom := w.measure(), 2*w.batchLimit()
	if w.paused.Load() != nil { // Or it would go on and off.
		headroom += headroom / 2
	}
	switch limit, free := w.options.Limit, w.free(); {
	case limit > 0 && size+headroom > limit:
		return fmt.Errorf("it has reached its limit of %d MiB; raise --history-limit", limit>>20)
	case free < headroom-max(0, w.bytes.Load()-size):
		return errors.New("the rest of its disk is left to the journal; free some room, or lower --journal-limit")
	}
	return nil
}

// beginGeneration copies the routes that tables still have, with their bodies, to a new
// generation. That counts only once the head names it.
func (w *writer) beginGeneration() (err error) {
	old := w.current()
	next := generation{ID: old.ID + 1, Start: w.Alive + 1, Marks: w.Marks}
	c, err := w.cursor()
	if err != nil {
		return err
	}
	out := w.db.NewBatch()
	defer func() { err = errors.Join(err, c.Close(), out.Close()) }()
	spill := func(err error) error {
		if err == nil && int64(out.Len()) > w.batchLimit()/2 {
			err = cmp.Or(out.Commit(pebble.NoSync), out.Close())
			out = w.db.NewBatch()
		}
		return err
	}
	var open tableSet[*table]
	for _, t := range w.tables {
		t.listed = 0
		open.put(t.id, t)
		err = cmp.Or(err, putCount(out, &next, t, next.Start, nil))
	}
	var f folder
	eachBucket := func(visit func(bucket, []state) error) error {
		return c.buckets(old, 0, endOfBuckets, func(own bucket, value []byte) error {
			states := f.fold(value, old.Start, Latest, func(r record) bool { table, _ := r.split(); return open.get(table) != nil })
			return visit(own, slices.DeleteFunc(states, func(s state) bool { return s.body == 0 }))
		})
	}
	used := newBitset(old.Bodies)
	err = cmp.Or(err, eachBucket(func(_ bucket, states []state) error {
		for _, s := range states {
			used.add(s.body)
		}
		return nil
	}))
	blocks, numbers := blockWriter{generation: &next}, used.ranks()
	err = cmp.Or(err, c.bodies(old, 1, old.Bodies, func(number uint64, body []byte) error {
		if !used.has(number) {
			return nil
		}
		return spill(blocks.add(out, body))
	}))
	var value []byte
	places := bucketLists{}
	err = cmp.Or(err, blocks.flush(out), eachBucket(func(own bucket, states []state) error {
		if len(states) == 0 {
			return nil
		}
		value = value[:0]
		for _, s := range states {
			table, place := s.split()
			value = appendRecord(value, table, place, s.at-next.Start, numbers.of(s.body))
			places.addPlace(open.get(table), own)
		}
		return spill(out.Set(keyOf(next.ID, recordsPart, uint64(own)), value, nil))
	}))
	if err = cmp.Or(err, places.put(out, &next, placesPart)); err != nil {
		return err
	}
	// Readers may learn of the generation only when all of it can be read.
	if err = out.Commit(pebble.NoSync); err != nil {
		return err
	}
	out.Reset()
	w.mu.Lock()
	w.Generations, w.Alive, w.floor = append(w.Generations, next), next.Start, next.Start
	w.mu.Unlock()
	return w.commit(out, true)
}

func (w *writer) dropGeneration() error {
	out := w.db.NewBatch()
	defer out.Close()
	w.mu.Lock()
	w.Generations = w.Generations[1:]
	err := cmp.Or(w.save(out), w.prune(out))
	w.mu.Unlock()
	if err = cmp.Or(err, w.commit(out, true)); err != nil {
		return err
	}
	// The store cuts a range out of its files at once only if it has none of it in memory.
	return cmp.Or(w.db.Flush(), w.excise(0, w.Generations[0].ID))
}

// dropLeftovers removes what a crash has left of generations that the head does not name.
func (w *writer) dropLeftovers() error {
	if len(w.Generations) == 0 {
		return nil
	}
	return cmp.Or(w.excise(0, w.Generations[0].ID), w.excise(w.current().ID+1, math.MaxUint32))
}

func (w *writer) excise(from, to uint32) error {
	return w.db.Excise(context.Background(), pebble.KeyRange{Start: keyOf(from, 0, 0), End: keyOf(to, 0, 0)})
}
