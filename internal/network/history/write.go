package history

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

const (
	// blockSize is about how many bytes of bodies share a value.
	blockSize = 4 << 10
	// slot is the stretch of time for which the touched buckets are listed together.
	slot = 10 * second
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
	// order has the indexes of the batch's changes, by bucket. It shares its memory with scratch.
	order, scratch []uint64
}

func (h *History) write(ctx context.Context) {
	w := &writer{History: h, spare: new(batch), clocks: map[string]*event.Time{}}
	if h.Alive != 0 {
		w.floor = h.Alive + 1
	}
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	err := w.dropLeftovers()
	for last := false; !last && err == nil && h.disk.broken.Load() == nil; {
		var done chan struct{}
		durable := false
		select {
		case <-ctx.Done():
			last, durable = true, true
		case <-tick.C:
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
	if err := w.compare(b, w.enter(b)); err != nil {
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

// enter takes the batch's marks into the catalog, and gives each change its table and its
// final time. It returns the redumps that have ended.
func (w *writer) enter(b *batch) (ended []*redump) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.Generations) == 0 {
		w.begin(b)
	}
	if b.resumed {
		w.interrupt(NotRecorded)
		w.floor = w.Alive + 1
		w.options.Log.Info("the history is recording again")
	}
	type target struct {
		*table
		clock *event.Time
	}
	targets, done := make([]target, len(b.lines)), 0
	enterChanges := func(end int) {
		if done < end {
			clear(targets) // A mark may have given a line another table.
		}
		for ; done < end; done++ {
			c := &b.changes[done]
			to := &targets[c.line]
			if to.table == nil {
				line := b.lines[c.line]
				m := lineMark(line, c.at, arriving)
				if t := w.lines[m.name()]; t == nil || !t.last().State.hasRoutes() {
					w.enterMark(m)
				}
				*to = target{w.lines[m.name()], w.clockOf(line.RouterKey)}
			}
			if c.line, c.at = to.id, w.advance(to.clock, c.at); to.redump != nil {
				to.redump.note(b, c)
			}
		}
	}
	for _, m := range b.marks {
		enterChanges(m.before)
		if r := w.enterMark(m.mark); r != nil {
			ended = append(ended, r)
		}
	}
	enterChanges(len(b.changes))
	for _, m := range b.sights {
		m.At = max(m.At, w.floor)
		w.add(m)
	}
	w.Alive = max(w.Alive, b.now)
	w.tidy()
	return ended
}

func count(is bool) int64 {
	if is {
		return 1
	}
	return 0
}

// begin opens the first generation, at the first thing that the batch knows of.
func (w *writer) begin(b *batch) {
	start := b.now
	for _, m := range b.marks {
		start = min(start, m.At)
	}
	for _, m := range b.sights {
		start = min(start, cmp.Or(m.At, start))
	}
	for i := range b.changes {
		start = min(start, b.changes[i].at)
	}
	w.Generations, w.floor = []generation{{ID: 1, Start: max(start, 1)}}, max(start, 1)
}

func (w *writer) clockOf(router string) *event.Time {
	if w.clocks[router] == nil {
		w.clocks[router] = new(event.Time)
	}
	return w.clocks[router]
}

// advance returns the time to store. It never goes back for one router, even if the machine's clock does.
func (w *writer) advance(clock *event.Time, at event.Time) event.Time {
	*clock = max(*clock, at, w.floor)
	w.Alive = max(w.Alive, *clock)
	return *clock
}

// enterMark gives a line a new state. It returns the redump that this ends, or nil.
func (w *writer) enterMark(m mark) (ended *redump) {
	m.At = w.advance(w.clockOf(m.RouterKey), m.At)
	t := w.lines[m.name()]
	switch live := t != nil && t.last().State.hasRoutes(); {
	case live, t != nil && !m.State.hasRoutes():
		m.Table, m.Anew = t.id, live && m.State == arriving && (t.last().State == unseen || t.last().Session != m.Session)
	case m.State.seen() || m.State == omitted:
		w.Tables++
		m.Table = w.Tables
	default: // There is nothing to lose sight of.
		return nil
	}
	if t != nil && t.id != m.Table && t.last().State == omitted {
		w.change(*t.last(), m.At, forgotten, "")
	}
	w.add(m)
	t = w.tables[m.Table]
	if t.stale && m.State.seen() {
		t.stale, t.redump = false, &redump{table: t, left: t.routes}
	}
	if t.redump != nil && m.State != arriving && m.State != unseen {
		if m.State == whole {
			ended, t.redump.end = t.redump, m.At
		}
		t.redump = nil
	}
	return ended
}

// grace is how long after a router's return the tables and peers that an earlier run
// knew are waited for, as in the roster.
const grace = 180 * second

// tidy ends what an earlier run has left unseen, and what the live RIB therefore never will.
func (w *writer) tidy() {
	if w.Alive < w.tidied+10*second {
		return
	}
	w.tidied = w.Alive
	busy := map[string]bool{}
	for n, t := range w.lines {
		busy[n.router] = busy[n.router] || t.last().State == arriving
	}
	isOver := func(m *mark) bool {
		router := markAt(w.sights[name{router: m.RouterKey}], w.Alive)
		return w.options.ForgetAfter > 0 && w.Alive > m.At+span(w.options.ForgetAfter) ||
			router != nil && router.Reason == "" && router.At >= m.At && w.Alive > router.At+grace && !busy[m.RouterKey]
	}
	for _, t := range w.lines {
		if m := t.last(); t.stale && (m.State == unseen || m.State == omitted) && isOver(m) {
			w.change(*m, w.Alive, forgotten, "")
		}
	}
	w.feed.mu.Lock()
	defer w.feed.mu.Unlock()
	for n, marks := range w.sights {
		m := &marks[len(marks)-1]
		if _, known := w.feed.sights[n]; !known && (m.Reason == roster.Disconnected || m.Reason == NotRecorded) && isOver(m) {
			w.change(*m, w.Alive, forgotten, "")
		}
	}
}

// byBucket yields the indexes of the batch's changes, bucket by bucket and in their order within each.
func (w *writer) byBucket(b *batch) iter.Seq2[bucket, []uint64] {
	w.order = w.order[:0]
	for i := range b.changes {
		if !b.changes[i].skip {
			w.order = append(w.order, uint64(i))
		}
	}
	// A radix sort is stable, and several times as quick as comparing. The high bits of an
	// element hold the digits of one half of its bucket.
	const digit, half = 11, 22
	w.scratch = slices.Grow(w.scratch[:0], len(w.order))[:len(w.order)]
	for low := 0; low < bucketBits; low += half {
		for i, element := range w.order {
			w.order[i] = uint64(b.changes[uint32(element)].bucket)>>low<<32 | uint64(uint32(element))
		}
		for shift := 32; shift < 32+half; shift += digit {
			var places [1<<digit + 1]uint32
			for _, element := range w.order {
				places[element>>shift%(1<<digit)+1]++
			}
			for d := range 1 << digit {
				places[d+1] += places[d]
			}
			for _, element := range w.order {
				place := &places[element>>shift%(1<<digit)]
				w.scratch[*place] = element
				*place++
			}
			w.order, w.scratch = w.scratch, w.order
		}
	}
	for i, element := range w.order {
		w.order[i] = uint64(uint32(element))
	}
	return func(yield func(bucket, []uint64) bool) {
		for rest := w.order; len(rest) > 0; {
			own, n := b.changes[rest[0]].bucket, 1
			for n < len(rest) && b.changes[rest[n]].bucket == own {
				n++
			}
			if !yield(own, rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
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

	type list struct {
		last  bucket
		steps []byte
	}
	touched, key := map[event.Time]*list{}, keyOf(g.ID, recordsPart, 0)
	var value []byte
	for own, indexes := range w.byBucket(b) {
		value = value[:0]
		previous := event.Time(-1)
		for _, i := range indexes {
			c, body := &b.changes[i], uint64(0)
			if c.body != 0 {
				body = first + numbers.of(uint64(c.body))
			}
			if value = appendRecord(value, c.line, b.placeOf(c), c.at-g.Start, body); c.at/slot == previous {
				continue
			}
			previous = c.at / slot
			l := touched[previous]
			if l == nil {
				l = new(list)
				touched[previous] = l
			}
			if own != l.last || l.steps == nil {
				l.last, l.steps = own, binary.AppendUvarint(l.steps, uint64(own-l.last))
			}
		}
		err = cmp.Or(err, out.Merge(be.AppendUint64(key[:len(key)-8], uint64(own)), value, nil))
		g.Changes, g.Writes = g.Changes+int64(len(indexes)), g.Writes+1
	}
	for at, l := range touched {
		err = cmp.Or(err, out.Merge(keyOf(g.ID, touchedPart, uint64(at)), appendText(nil, l.steps), nil))
	}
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

// bitset is a set of the numbers of bodies.
type bitset []uint64

func newBitset(highest uint64) bitset { return make(bitset, highest/64+1) }
func (s bitset) add(n uint64)         { s[n/64] |= 1 << (n % 64) }
func (s bitset) has(n uint64) bool    { return s[n/64]&(1<<(n%64)) != 0 }

// ranks numbers the members of a set from 1.
type ranks struct {
	set    bitset
	before []uint64
}

func (s bitset) ranks() ranks {
	r, sum := ranks{s, make([]uint64, len(s))}, uint64(0)
	for i, word := range s {
		r.before[i], sum = sum, sum+uint64(bits.OnesCount64(word))
	}
	return r
}

func (r ranks) of(n uint64) uint64 {
	return r.before[n/64] + uint64(bits.OnesCount64(r.set[n/64]<<(63-n%64)))
}
