package rib

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// verdicts remember what Query.Attributes has said of each attribute set, and so of each
// record that leads to it. They have two bits for each ref that there was when the
// search began. Walks add to them under the read lock, and the store takes from them under
// the write lock. A nil one remembers nothing.
type verdicts []atomic.Uint32

type verdict uint32

const (
	unjudged verdict = iota
	refused
	wanted
)

func (v *verdicts) word(r ref) (word *atomic.Uint32, shift ref) {
	if v == nil || int(r/16) >= len(*v) {
		return nil, 0
	}
	return &(*v)[r/16], r % 16 * 2
}

func (v *verdicts) of(r ref) verdict {
	if word, shift := v.word(r); word != nil {
		return verdict(word.Load() >> shift & 3)
	}
	return unjudged
}

func (v *verdicts) note(r ref, said verdict) {
	if word, shift := v.word(r); word != nil {
		word.Or(uint32(said) << shift)
	}
}

func (v *verdicts) forget(r ref) {
	if word, shift := v.word(r); word != nil {
		word.And(^(3 << shift))
	}
}

// sieve is what a walk needs to apply Query.Attributes.
type sieve struct {
	verdicts *verdicts
	space    attributeSpace
	// records are those of a batch that have no verdict yet, and sets their attributes.
	records, sets []ref
}

// sift drops the routes whose attributes are refused. It needs the lock.
func (w *walk) sift() {
	for i := range w.found {
		w.expect(w.found[i].record)
	}
	w.fetchExpected()
	w.found = slices.DeleteFunc(w.found, func(f found) bool { return w.judge(f.record) != wanted })
}

// wantsAny spares most blocks the making of their routes' keys. It needs the lock.
func (w *walk) wantsAny(b block) bool {
	for i := range b {
		w.expect(b[i].record)
	}
	w.fetchExpected()
	return slices.ContainsFunc(b, func(slot blockSlot) bool { return w.judge(slot.record) == wanted })
}

func (w *walk) expect(record ref) {
	if w.sieve.verdicts.of(record) == unjudged {
		w.sieve.records = append(w.sieve.records, record)
	}
}

// fetchExpected brings what is about to be judged into the processor's cache.
func (w *walk) fetchExpected() {
	s, v := &w.rib.store, w.sieve.verdicts
	records, sets := w.sieve.records, w.sieve.sets[:0]
	w.touched += s.warm(records)
	for _, record := range records {
		if set, _ := recordRefs(s.get(record)); v.of(set) == unjudged {
			sets = append(sets, set)
		}
	}
	w.touched += s.warm(sets)
	w.sieve.records, w.sieve.sets = records[:0], sets
}

func (w *walk) judge(record ref) verdict {
	s, v := &w.rib.store, w.sieve.verdicts
	said := v.of(record)
	if said != unjudged {
		return said
	}
	set, _ := recordRefs(s.get(record))
	if said = v.of(set); said == unjudged {
		said = refused
		if set == 0 && w.query.Attributes(nil) || set != 0 && w.query.Attributes(w.sieve.space.unpack(s.get(set))) {
			said = wanted
		}
		v.note(set, said)
	}
	v.note(record, said)
	return said
}

// beginSearch returns verdicts that the store keeps true until end is called.
func (r *RIB) beginSearch() (v *verdicts, end func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	v = new(make(verdicts, r.store.issued/16+1))
	r.store.searches = append(r.store.searches, v)
	return v, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.store.searches = slices.DeleteFunc(r.store.searches, func(other *verdicts) bool { return other == v })
	}
}

// batchesAhead is how many full batches a walk may have ready before its table has its turn.
const batchesAhead = 16

// searchInParallel walks several tables at once, and passes on what it finds in their order.
func (r *RIB) searchInParallel(ctx context.Context, q *Query, tables []chosen, take func(*batch) bool) {
	v, end := r.beginSearch()
	defer end()
	var walks sync.WaitGroup
	defer walks.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	start := func(t chosen) <-chan batch {
		results := make(chan batch, batchesAhead)
		w := &walk{rib: r, ctx: ctx, query: q, sieve: sieve{verdicts: v}, gather: batchSize, take: func(b *batch) bool {
			select {
			case results <- *b:
				*b = batch{}
				return true
			case <-ctx.Done():
				return false
			}
		}}
		walks.Go(func() {
			defer close(results)
			w.run(t)
		})
		return results
	}
	// There are more walks than cores, since the next table's starts only when the first one's has ended.
	var running []<-chan batch
	for ; len(tables)+len(running) > 0 && ctx.Err() == nil; running = running[1:] {
		for ; len(tables) > 0 && len(running) < 2*runtime.GOMAXPROCS(0); tables = tables[1:] {
			running = append(running, start(tables[0]))
		}
		for b := range running[0] {
			if !take(&b) {
				return
			}
		}
	}
}
