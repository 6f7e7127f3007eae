package history

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/event"
)

// cursor reads the store as it was when the cursor was made.
type cursor struct{ *pebble.Iterator }

func (h *History) cursor() (cursor, error) {
	it, err := h.db.NewIter(nil)
	return cursor{it}, err
}

// each visits the values of a part whose numbers are at least from, and less than to. Each
// is valid until the cursor moves.
func (c cursor) each(g *generation, part byte, from, to uint64, visit func(uint64, []byte) error) error {
	c.SetBounds(keyOf(g.ID, part, from), keyOf(g.ID, part, to))
	for c.First(); c.Valid(); c.Next() {
		value, err := c.ValueAndErr()
		if err = cmp.Or(err, visit(numberOf(c.Key()), value)); err != nil {
			return err
		}
	}
	return c.Error()
}

func (c cursor) buckets(g *generation, from, to bucket, visit func(bucket, []byte) error) error {
	return c.each(g, recordsPart, uint64(from), uint64(to), func(n uint64, value []byte) error { return visit(bucket(n), value) })
}

// bucket returns the records of one bucket. Asking for them in order is quickest.
func (c cursor) bucket(g *generation, b bucket) ([]byte, error) {
	key := keyOf(g.ID, recordsPart, uint64(b))
	// With the same bounds as before, the store steps on from where it is.
	if c.SetBounds(keyOf(g.ID, recordsPart, 0), keyOf(g.ID, recordsPart+1, 0)); !c.SeekGE(key) || numberOf(c.Key()) != uint64(b) {
		return nil, c.Error()
	}
	return c.ValueAndErr()
}

// bodies visits those with the numbers from first to last.
func (c cursor) bodies(g *generation, first, last uint64, visit func(uint64, []byte) error) error {
	r := bodyReader{cursor: c, generation: g}
	for number := first; number <= last; number++ {
		body, err := r.get(number)
		if err == nil {
			err = visit(number, body)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// bodyReader finds bodies in ascending order. Nothing else may move its cursor meanwhile.
type bodyReader struct {
	cursor     cursor
	generation *generation
	// body has this number, and rest is what follows it in the block that ends with last.
	number, last uint64
	body         []byte
	rest         reader
}

func (r *bodyReader) get(number uint64) ([]byte, error) {
	if c := r.cursor; number > r.last {
		if r.last == 0 {
			c.SetBounds(keyOf(r.generation.ID, bodiesPart, 0), keyOf(r.generation.ID, bodiesPart+1, 0))
		}
		if !c.SeekGE(keyOf(r.generation.ID, bodiesPart, number)) {
			return nil, cmp.Or(c.Error(), errMissing)
		}
		block, err := c.ValueAndErr()
		if err != nil {
			return nil, err
		}
		r.last, r.rest = numberOf(c.Key()), block
		if r.number = r.last - uint64(be.Uint16(block[len(block)-2:])); r.number >= number {
			return nil, errMissing
		}
	}
	for ; r.number < number; r.number++ {
		r.body = r.rest.bytes()
	}
	return r.body, nil
}

// view is the history as one question sees it.
type view struct {
	cursor
	generations []generation
	// lines has the marks of each line, and sights those of each router and peer.
	lines, sights [][]mark
}

// freshness is how long a question about the last moments waits for them to be stored.
const freshness = 2 * time.Second

// CatchUp has the changes up to a moment stored, if they may still be in the batch. It
// reports false if that takes too long.
func (h *History) CatchUp(ctx context.Context, at event.Time) bool {
	ctx, cancel := context.WithTimeout(ctx, freshness)
	defer cancel()
	return at <= h.Newest()-second || h.Flush(ctx) || h.trouble() != nil
}

// ReadError is a question that the history could not answer.
type ReadError struct{ error }

func (e ReadError) Error() string { return "the history cannot be read: " + e.error.Error() }

// read lends a view to a question about the time from first to last.
func (h *History) read(ctx context.Context, first, last event.Time, ask func(*view) error) (err error) {
	h.CatchUp(ctx, last)
	if !h.inUse.TryRLock() {
		return ReadError{errors.New("the collector is stopping")}
	}
	defer h.inUse.RUnlock()
	v, err := h.view(first)
	if err != nil {
		return err
	}
	defer func() {
		if failure := v.Close(); failure != nil || pebble.IsCorruptionError(err) || errors.Is(err, errMissing) {
			err = ReadError{cmp.Or(h.trouble(), failure, err)}
		}
	}()
	return ask(v)
}

func (h *History) view(first event.Time) (*view, error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if first < h.oldest() || h.oldest() == 0 {
		return nil, TooOldError{h.oldest()}
	}
	v := &view{generations: slices.Clone(h.Generations)}
	blind := h.trouble() != nil || h.feed.dropping.Load() && !h.options.Recorded
	for n, marks := range h.marks {
		if blind { // While nothing can be stored, neither can the marks that say so.
			if m, changes := marks[len(marks)-1].lost(h.Newest()+1, NotRecorded); changes {
				marks = append(slices.Clip(marks), m)
			}
		}
		if n.RIB != "" {
			v.lines = append(v.lines, marks)
		} else {
			v.sights = append(v.sights, marks)
		}
	}
	var err error
	if v.cursor, err = h.cursor(); err != nil {
		return nil, ReadError{err}
	}
	return v, nil
}

func (v *view) generationAt(at event.Time) int {
	i := len(v.generations) - 1
	for i > 0 && v.generations[i].Start > at {
		i--
	}
	return i
}

// linesAt returns the mark of each line that was known at a moment.
func (v *view) linesAt(at event.Time) (list []*mark) {
	for _, marks := range v.lines {
		if m := markAt(marks, at); m != nil && m.State != forgotten {
			list = append(list, m)
		}
	}
	return list
}
