package rib

import (
	"context"
	"iter"
	"net/netip"

	"github.com/gaissmai/bart"

	"bmpcollector/event"
)

// Match says how the prefix of a [Query] selects routes.
type Match string

// The ways to match.
const (
	// Exact selects the prefix itself. It is the default.
	Exact Match = "exact"
	// Longest selects the longest prefix that covers it, in each table and for
	// each route distinguisher.
	Longest Match = "longest"
	// MoreSpecific selects the prefix and all that lie inside it.
	MoreSpecific Match = "more-specific"
	// LessSpecific selects the prefix and all that cover it.
	LessSpecific Match = "less-specific"
)

// Query selects routes. The zero value selects all that are in force.
type Query struct {
	// Prefix and Match apply if Prefix is valid. An address is a prefix of full length.
	Prefix netip.Prefix
	Match  Match
	// Session, if set, selects the routes of that session, even if those of
	// another session of the same router are shown in their place.
	Session string
	// Unseen also selects the routes that are kept by [Options.KeepUnseen].
	Unseen bool
	// Tables, if set, chooses the tables to search. It must not change them.
	Tables func(*Table) bool
	// Where, if set, chooses among the routes that Prefix has selected. It must
	// not change the event, or keep anything of it but strings.
	Where func(*event.Event) bool
	// Borrow makes a long walk much faster. Each event is then valid only until the
	// next is yielded, except for its strings, and must not be changed.
	Borrow bool
}

// Routes yields the selected routes as the events that announced them. They are
// the caller's to keep, unless it borrows them. It stops early if ctx ends, which
// the caller must check.
//
// Routes come table by table, in no order within one. No lock is held while the caller runs, so a slow
// one holds up nobody, and the result is no snapshot: a route that changes
// meanwhile comes at most once, in its old form or in its new one.
func (r *RIB) Routes(ctx context.Context, q Query) iter.Seq[event.Event] {
	q.Prefix = q.Prefix.Masked()
	return func(yield func(event.Event) bool) {
		w := &walk{rib: r, ctx: ctx, query: &q, yield: yield}
		defer w.unlock() // Or a panic, which an HTTP server survives, would stop all else.
		for _, w.table = range r.tablesOf(&q) {
			if (q.Tables == nil || q.Tables(&w.table.Table)) && !w.search() {
				return
			}
		}
	}
}

// Tables yields the tables whose routes are in force. A table exists from its
// first route or End-of-RIB to the end of its session, and may be empty.
func (r *RIB) Tables() iter.Seq[Table] {
	return func(yield func(Table) bool) {
		for _, t := range r.tablesOf(new(Query)) {
			if !yield(t.Table) {
				return
			}
		}
	}
}

func (r *RIB) tablesOf(q *Query) []*table {
	r.mu.RLock()
	defer r.mu.RUnlock()
	list := make([]*table, 0, len(r.tables))
	for _, t := range r.tables {
		if unseen := t.peer == nil; !t.detached && (q.Unseen || !unseen) && (q.Session == "" && (t.shown || unseen) || q.Session != "" && t.Session == q.Session) {
			list = append(list, t)
		}
	}
	return list
}

// batchSize is how many routes a walk copies each time that it holds the lock.
const batchSize = 256

// walk is one run of a query. It takes turns at copying a batch of packed routes
// under the lock, and unpacking them without it.
type walk struct {
	rib   *RIB
	ctx   context.Context
	query *Query
	yield func(event.Event) bool

	locked  bool
	table   *table
	batch   []packed
	records []ref
	bytes   []byte
	// touched keeps the compiler from removing the reads that warm the cache.
	touched byte
	// scratch and candidate spare an allocation for each route that is rejected or borrowed.
	scratch   *eventSpace
	candidate event.Event
}

func (w *walk) lock() {
	w.rib.mu.RLock()
	w.locked = true
}

func (w *walk) unlock() {
	if w.locked {
		w.locked = false
		w.rib.mu.RUnlock()
	}
}

var everything = [...]netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}

// search reports whether to go on to the next table.
func (w *walk) search() bool {
	switch q := w.query; {
	case !q.Prefix.IsValid():
		return w.scan(everything[0]) && w.scan(everything[1]) && w.scanUnprefixed()
	case q.Match == MoreSpecific:
		return w.scan(q.Prefix)
	}
	w.lock()
	if !w.table.detached {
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
	if q.Match == Longest && len(w.batch) > 1 {
		w.keepLongest()
	}
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

func (w *walk) keepLongest() {
	longest := map[string]int{}
	for _, p := range w.batch {
		longest[p.rd] = max(longest[p.rd], p.prefix.Bits())
	}
	kept := 0
	for i, p := range w.batch {
		if p.prefix.Bits() == longest[p.rd] {
			w.batch[kept], w.records[kept] = p, w.records[i]
			kept++
		}
	}
	w.batch, w.records = w.batch[:kept], w.records[:kept]
}

func (w *walk) scan(within netip.Prefix) bool {
	addBlock := func(under netip.Prefix, b block) {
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
		w.lock()
		if !w.table.detached {
			for prefix, value := range subnetsAfter(trie, within, after) {
				if add(prefix, value); len(w.batch) >= batchSize {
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
	w.lock()
	for q, e := range w.table.unprefixed {
		if w.table.detached {
			break
		}
		if seen[q] {
			continue
		}
		seen[q] = true
		if w.add(key{qualifier: q}, e); len(w.batch) >= batchSize {
			if !w.deliver() {
				return false
			}
			w.lock()
		}
	}
	return w.deliver()
}

func (w *walk) add(k key, e entry) {
	w.batch, w.records = append(w.batch, packed{key: k, idx: e.idx}), append(w.records, e.record)
}

func (w *walk) addPlain(prefix netip.Prefix, e entry) { w.add(key{prefix: prefix}, e) }

func (w *walk) addVariants(prefix netip.Prefix, variants []variant) {
	for _, v := range variants {
		w.add(key{prefix, v.qualifier}, v.entry)
	}
}

// deliver copies the batch out of the store, lets go of the lock, and yields the
// routes. It reports whether to go on.
func (w *walk) deliver() bool {
	s := &w.rib.store
	w.bytes = w.bytes[:0]
	keep := func(r ref) []byte {
		start := len(w.bytes)
		w.bytes = append(w.bytes, s.get(r)...)
		return w.bytes[start:]
	}
	// Nearly every first read of a slot misses the cache. In loops this short, the
	// processor waits for many of them at once.
	for _, r := range w.records {
		w.touched += s.slot(r)[slotHeader]
	}
	for i, r := range w.records {
		w.batch[i].record = keep(r)
	}
	for i := range w.batch {
		if attributes, _ := recordRefs(w.batch[i].record); attributes != 0 {
			w.touched += s.slot(attributes)[slotHeader]
		}
	}
	var lastRemarks ref
	for i := range w.batch {
		p := &w.batch[i]
		attributes, remarks := recordRefs(p.record)
		if p.attributes = keep(attributes); remarks == lastRemarks {
			p.remarks = w.batch[i-1].remarks
		} else {
			p.remarks, lastRemarks = keep(remarks), remarks
		}
	}
	w.unlock()

	batch := w.batch
	w.batch, w.records = w.batch[:0], w.records[:0]
	for i := range batch {
		if !w.offer(&batch[i]) {
			return false
		}
	}
	return w.ctx.Err() == nil
}

// offer yields a route if it is wanted, and reports whether to go on.
func (w *walk) offer(p *packed) bool {
	if q := w.query; q.Where != nil || q.Borrow {
		if w.scratch == nil {
			w.scratch = new(eventSpace)
		}
		w.candidate = w.scratch.unpack(w.table, p)
		if q.Where != nil && !q.Where(&w.candidate) {
			return true
		}
		if q.Borrow {
			return w.yield(w.candidate)
		}
	}
	return w.yield(new(eventSpace).unpack(w.table, p))
}
