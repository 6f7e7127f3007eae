package delivery

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"bmpcollector/internal/pipeline/journal"
)

// linger is how long past the sink's interval a batch may go on filling while
// there is more to read, as under a filter that passes little.
const linger = 50 * time.Millisecond

// shipment is the sender's next piece of work: one parcel, or all those of a helper.
type shipment struct {
	parcel *parcel
	helper *helper
}

// filler is the half of a feed that turns the journal into parcels. While the
// sink keeps up it packs them itself. When there is a backlog it deals stretches
// of the journal out to helpers, which pack side by side. Either way it lists the
// shipments in the journal's order.
type filler struct {
	packer
	ctx       context.Context
	source    *source
	shippedAt time.Time

	shipments chan shipment // It has room for all that the next two admit.
	// waiting has a token for each of the filler's own parcels that is not yet sent.
	waiting chan struct{}
	resting chan *helper
	helping sync.WaitGroup
}

func newFiller(ctx context.Context, f *Feed) *filler {
	at, repeat := f.cursor.Written(), f.cursor.Place().Sent
	own := f.traits.Queue + 1
	fl := &filler{
		ctx: ctx, source: resumeSource(f.losses, f.Journal, f.cursor),
		shipments: make(chan shipment, own+f.helpers), waiting: make(chan struct{}, own), resting: make(chan *helper, f.helpers),
	}
	fl.packer = packer{feed: f, pass: fl.queue, at: at, shipped: at, repeat: repeat}
	for range f.helpers {
		fl.resting <- newHelper(ctx, f)
	}
	return fl
}

func (f *filler) run() {
	defer f.helping.Wait()
	defer close(f.shipments)
	defer f.source.report(nil)
	for f.ctx.Err() == nil {
		last := f.feed.draining() // Before reading: the journal may grow until then.
		if size := f.stretch(); size > 0 {
			f.delegate(size)
		} else if it, ok := f.source.next(f.ctx); ok {
			if f.pack(it); time.Since(f.shippedAt) > f.feed.traits.Interval+linger {
				f.offer()
			}
		} else if last {
			f.ship()
			return
		} else {
			f.idle()
		}
	}
}

func (f *filler) queue(p *parcel) bool {
	select {
	case f.waiting <- struct{}{}:
		f.list(shipment{parcel: p})
		return true
	case <-f.ctx.Done():
		return false
	}
}

func (f *filler) list(s shipment) {
	f.shipments <- s
	f.shippedAt = time.Now()
}

// offer ships a parcel that is not full, if the sender has room for it.
func (f *filler) offer() {
	if f.parcel == nil || f.repeating() || f.stopped {
		return
	}
	select {
	case f.waiting <- struct{}{}:
		f.list(shipment{parcel: f.wrap()})
	default:
	}
}

// idle waits for more data, and meanwhile offers the parcel once it is due.
func (f *filler) idle() {
	var offer chan struct{}
	var due <-chan time.Time
	if f.parcel != nil {
		if wait := f.feed.traits.Interval - time.Since(f.shippedAt); wait > 0 {
			due = time.After(wait)
		} else {
			offer = f.waiting
		}
	}
	select {
	case offer <- struct{}{}:
		f.list(shipment{parcel: f.wrap()})
	case <-due:
	case <-f.feed.Journal.Grown(f.source.offset()):
	case <-f.feed.drain:
	case <-f.ctx.Done():
	}
}

// stretch returns how many bytes of the journal a helper should take, or 0 if
// the backlog is too small to share.
func (f *filler) stretch() int64 {
	size := f.feed.sizing.stretch.Load()
	if size == 0 || cap(f.resting) == 0 || f.repeating() || f.feed.Journal.Status().End-f.source.offset() < 2*size {
		return 0
	}
	return size
}

// delegate gives a helper the parcel in hand and the next items.
func (f *filler) delegate(size int64) {
	var h *helper
	select {
	case h = <-f.resting:
	case <-f.ctx.Done():
		return
	}
	h.start(&f.packer)
	for more := true; more; more = f.at.Offset-f.shipped.Offset < size {
		it, ok := f.source.next(f.ctx)
		if !ok {
			break
		}
		if h.keep(it); !it.aside() {
			f.at = journal.Position{Offset: it.end}
		}
	}
	f.shipped, f.parcel = f.at, nil
	f.helping.Go(h.run)
	f.list(shipment{helper: h})
}

// helper packs one stretch of the journal at a time, in a goroutine of its own.
type helper struct {
	packer
	ctx    context.Context
	items  []item
	blocks []byte // What the items point to.

	// packed ends with nil. held has a token for each parcel that the helper is
	// filling or that is not yet sent, and so bounds its memory.
	packed chan *parcel
	held   chan struct{}
}

func newHelper(ctx context.Context, f *Feed) *helper {
	h := &helper{ctx: ctx, packed: make(chan *parcel, f.traits.Queue+2), held: make(chan struct{}, f.traits.Queue+1)}
	h.packer = packer{feed: f, pass: h.queue}
	h.held <- struct{}{}
	return h
}

func (h *helper) start(from *packer) {
	h.parcel, h.at, h.shipped, h.filled = from.parcel, from.at, from.shipped, false
	h.items, h.blocks = h.items[:0], h.blocks[:0]
}

func (h *helper) keep(it item) {
	if it.block != nil {
		h.blocks = append(h.blocks, it.block...)
		it.block = h.blocks[len(h.blocks)-len(it.block):]
	}
	h.items = append(h.items, it)
}

func (h *helper) run() {
	for i := 0; i < len(h.items) && !h.stopped; i++ {
		h.pack(h.items[i])
	}
	if !h.filled {
		h.feed.sizing.fellShort()
	}
	h.ship()
	h.packed <- nil
}

func (h *helper) queue(p *parcel) bool {
	h.packed <- p
	select {
	case h.held <- struct{}{}:
		return true
	case <-h.ctx.Done():
		return false
	}
}

// sizing learns how much of the journal a helper should take. The last batch of
// a stretch is sent however small it is, so a stretch should make one batch that
// is nearly full.
type sizing struct {
	// stretch is 0 until a batch has been full.
	stretch atomic.Int64
	least   int64
}

const (
	minStretch = 16 << 10
	maxStretch = 8 << 20
)

func (s *sizing) filledBy(bytes int64) { s.stretch.Store(min(max(bytes-bytes/8, s.least), maxStretch)) }

func (s *sizing) fellShort() {
	size := s.stretch.Load()
	s.stretch.Store(min(size+size/128, maxStretch))
}
