package rib

import (
	"context"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// batchSize is how many routes a walk copies each time that it holds the lock.
const batchSize = 256

// batch is routes of one table that were copied out of the store.
type batch struct {
	table  *table
	routes []packed
	bytes  []byte
	// cut is set in the last batch of a table that lost routes while the walk went through it.
	cut bool
}

// found is a route that is still in the store.
type found struct {
	key
	entry
}

// walk goes through tables for a query. It takes turns at copying a batch of packed
// routes under the lock, and passing them on without it.
type walk struct {
	rib   *RIB
	ctx   context.Context
	query *Query
	// take gets each batch once that has gather routes, and reports whether to go on.
	take   func(*batch) bool
	gather int
	sieve  sieve

	locked bool
	table  chosen
	cut    bool
	found  []found
	passed int // The routes that were refused without being added to found.
	refs   []ref
	batch  batch
	// touched keeps the compiler from removing the reads that warm the cache.
	touched uint32
}

// lock also notices if the table is no longer whole, and reports whether it can still be read.
func (w *walk) lock() bool {
	w.rib.mu.RLock()
	w.locked = true
	t := w.table
	w.cut = w.cut || t.detached && t.routes > 0 || t.drained != t.drainedBefore
	return !t.detached
}

func (w *walk) unlock() {
	if w.locked {
		w.locked = false
		w.rib.mu.RUnlock()
	}
}

var everything = [...]netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}

// run walks one table, and reports whether to go on to the next.
func (w *walk) run(t chosen) bool {
	defer w.unlock() // Or a panic, which an HTTP server survives, would stop all else.
	w.rib.mu.RLock()
	for t.successor != nil { // Its peer went down before its turn came.
		t = chosen{table: t.successor}
	}
	w.rib.mu.RUnlock()
	w.table, w.cut = t, false
	return w.search() && w.flush(w.cut)
}

func (w *walk) search() bool {
	switch q := w.query; {
	case !q.Prefix.IsValid():
		return w.scan(everything[0]) && w.scan(everything[1]) && w.scanUnprefixed()
	case q.Match == MoreSpecific:
		return w.scan(q.Prefix)
	}
	if w.lock() {
		w.lookUp()
	}
	return w.deliver()
}

func (w *walk) lookUp() {
	t, q := w.table, w.query
	if q.Match != Longest && q.Match != LessSpecific {
		if e := t.get(key{prefix: q.Prefix}); e.record != 0 {
			w.addPlain(q.Prefix, e)
		}
		variants, _ := t.qualified.Get(q.Prefix)
		w.addVariants(q.Prefix, variants)
		return
	}
	if q.Prefix.Addr().Is4() {
		under := blockKey(q.Prefix)
		b, _ := t.blocks.Get(under)
		for prefix, e := range b.all(under) {
			if covers(prefix, q.Prefix) {
				w.addPlain(prefix, e)
			}
		}
	}
	for prefix, e := range t.plain.Supernets(q.Prefix) {
		w.addPlain(prefix, e)
	}
	for prefix, variants := range t.qualified.Supernets(q.Prefix) {
		w.addVariants(prefix, variants)
	}
	if q.Match == Longest && len(w.found) > 1 {
		w.keepLongest()
	}
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

func (w *walk) keepLongest() {
	longest := map[string]int{}
	for _, f := range w.found {
		longest[f.rd] = max(longest[f.rd], f.prefix.Bits())
	}
	w.found = slices.DeleteFunc(w.found, func(f found) bool { return f.prefix.Bits() < longest[f.rd] })
}

func (w *walk) scan(within netip.Prefix) bool {
	addBlock := func(under netip.Prefix, b block) {
		if w.sieve.verdicts != nil && !w.wantsAny(b) {
			w.passed += len(b)
			return
		}
		for prefix, e := range b.all(under) {
			if covers(within, prefix) {
				w.addPlain(prefix, e)
			}
		}
	}
	if within.Addr().Is4() && !scanTrie(w, &w.table.blocks, blockKey(within), addBlock) {
		return false
	}
	return scanTrie(w, &w.table.plain, within, w.addPlain) && scanTrie(w, &w.table.qualified, within, w.addVariants)
}

func scanTrie[V any](w *walk, trie *bart.Table[V], within netip.Prefix, add func(netip.Prefix, V)) bool {
	for after, more := (netip.Prefix{}), true; more; {
		more = false
		if w.lock() {
			for prefix, value := range subnetsAfter(trie, within, after) {
				if add(prefix, value); w.hasHadTurn() {
					after, more = prefix, true
					break
				}
			}
		}
		if !w.deliver() {
			return false
		}
	}
	return true
}

// scanUnprefixed relies on Go's maps, which may change while they are ranged over.
func (w *walk) scanUnprefixed() bool {
	// A key that is removed and added again could come twice.
	seen := map[qualifier]bool{}
	if !w.lock() {
		return w.deliver()
	}
	for q, e := range w.table.unprefixed {
		if seen[q] {
			continue
		}
		seen[q] = true
		if w.add(key{qualifier: q}, e); w.hasHadTurn() {
			if !w.deliver() {
				return false
			}
			if !w.lock() {
				break
			}
		}
	}
	return w.deliver()
}

// hasHadTurn reports whether to let go of the lock. A search copies few of its routes, so it may look at more.
func (w *walk) hasHadTurn() bool {
	if w.sieve.verdicts != nil {
		return len(w.found)+w.passed >= 4*batchSize
	}
	return len(w.found) >= batchSize
}

func (w *walk) add(k key, e entry) { w.found = append(w.found, found{k, e}) }

func (w *walk) addPlain(prefix netip.Prefix, e entry) { w.add(key{prefix: prefix}, e) }

func (w *walk) addVariants(prefix netip.Prefix, variants []variant) {
	for _, v := range variants {
		w.add(key{prefix, v.qualifier}, v.entry)
	}
}

// deliver copies what was found out of the store, lets go of the lock, and passes the
// routes on. It reports whether to go on.
func (w *walk) deliver() bool {
	if w.query.Attributes != nil {
		w.sift()
	}
	w.copyOut()
	w.unlock()
	return (len(w.batch.routes) < w.gather || w.flush(false)) && w.ctx.Err() == nil
}

func (w *walk) copyOut() {
	s, b := &w.rib.store, &w.batch
	keep := func(r ref) []byte {
		start := len(b.bytes)
		b.bytes = append(b.bytes, s.get(r)...)
		return b.bytes[start:]
	}
	w.refs = w.refs[:0]
	for i := range w.found {
		w.refs = append(w.refs, w.found[i].record)
	}
	w.touched += s.warm(w.refs)
	for i, record := range w.refs {
		w.refs[i], _ = recordRefs(s.get(record))
	}
	w.touched += s.warm(w.refs)
	var lastRemarks ref
	var remarksCopy []byte
	for i := range w.found {
		f := &w.found[i]
		record := keep(f.record)
		attributes, remarks := recordRefs(record)
		if remarks != lastRemarks {
			remarksCopy, lastRemarks = keep(remarks), remarks
		}
		b.routes = append(b.routes, packed{f.key, f.idx, record, keep(attributes), remarksCopy})
	}
	w.found, w.passed = w.found[:0], 0
}

// flush passes the batch on, and with tellCut the news that its table is not whole.
func (w *walk) flush(tellCut bool) bool {
	b := &w.batch
	if len(b.routes) == 0 && !tellCut {
		return true
	}
	b.table, b.cut = w.table.table, tellCut
	more := w.take(b)
	b.routes, b.bytes = b.routes[:0], b.bytes[:0]
	return more
}
