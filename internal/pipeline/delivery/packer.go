package delivery

import (
	"sync"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/sinks"
)

// RecordBatch is a batch that takes the journal's records as they are, and not
// their events. Its Add gets only data_loss events, and no filter applies.
type RecordBatch interface {
	// AddRecord must not keep r or anything that it points to except strings.
	AddRecord(s *record.Session, r *record.Record)
}

// parcel is a batch on its way, and the place in the journal that it leads to.
type parcel struct {
	sinks.Batch
	raw    RecordBatch // The batch again, if it is one.
	events int
	end    journal.Position
	// begun and ended are the sessions whose first and last events it holds.
	begun, ended []record.Session
}

// parcels are those of a feed that are not in use. The last one back is the
// first one out, because it may still be in the processor's cache.
type parcels struct {
	sink sinks.Sink
	mu   sync.Mutex
	free []*parcel
}

func (s *parcels) take() *parcel {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(s.free); n > 0 {
		p := s.free[n-1]
		s.free = s.free[:n-1]
		return p
	}
	p := &parcel{Batch: s.sink.NewBatch()}
	p.raw, _ = p.Batch.(RecordBatch)
	return p
}

func (s *parcels) giveBack(p *parcel) {
	p.Reset()
	p.events, p.begun, p.ended = 0, nil, nil
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free = append(s.free, p)
}

// packer encodes consecutive items into parcels.
type packer struct {
	feed *Feed
	// pass hands on a parcel. It returns false if the feed has stopped.
	pass    func(*parcel) bool
	stopped bool

	block      record.Reader
	normalizer normalize.Normalizer
	passed     []event.Event

	item   item
	parcel *parcel // Nil while there is nothing to ship.
	// at is the end of what is in parcel, and shipped that of the one before.
	at, shipped journal.Position
	// repeat is the end of the batch that was in flight when the last run ended.
	// The first parcel must end exactly there.
	repeat journal.Position
	filled bool // A parcel has been full.
}

func (p *packer) repeating() bool { return p.shipped.Before(p.repeat) }

func (p *packer) current() *parcel {
	if p.parcel == nil {
		p.parcel = p.feed.parcels.take()
	}
	return p.parcel
}

func (p *packer) ship() {
	if p.parcel != nil && !p.stopped {
		p.stopped = !p.pass(p.wrap())
	}
}

// wrap lets go of the parcel.
func (p *packer) wrap() *parcel {
	done := p.parcel
	done.end, p.shipped, p.parcel = p.at, p.at, nil
	if sealer, ok := done.Batch.(sinks.Sealer); ok && done.events > 0 {
		sealer.Seal(p.feed.cursor.Mark(done.end))
	}
	return done
}

func (p *packer) shipFull() {
	p.filled = true
	p.feed.sizing.filledBy(p.at.Offset - p.shipped.Offset)
	p.ship()
}

func (p *packer) pack(it item) {
	p.item = it
	if parcel := p.current(); it.begins {
		parcel.begun = append(parcel.begun, it.session)
	}
	if it.block != nil && !p.packRecords() {
		it.events = p.feed.losses.malformed(&it)
	}
	if p.stopped {
		return
	}
	parcel := p.current()
	if len(it.events) > 0 { // No filter hides a loss.
		parcel.Add(it.events)
		parcel.events += len(it.events)
	}
	if it.ends {
		parcel.ended = append(parcel.ended, it.session)
	}
	if !it.aside() {
		p.at = journal.Position{Offset: it.end}
	}
	switch {
	case p.repeating() && !p.at.Before(p.repeat):
		p.ship()
	case !p.repeating() && parcel.Full():
		p.shipFull()
	}
}

func (p *packer) packRecords() (ok bool) {
	if p.block.Open(p.item.block) != nil {
		return false
	}
	add, r, raw := p.add, &p.block.Record, p.current().raw != nil
	for !p.stopped && p.block.Next() {
		if !raw {
			p.normalizer.Normalize(&p.block.Session, r, add)
		} else if at := (journal.Position{Offset: p.item.offset, Msg: r.Msg}); !at.Before(p.at) && p.makeRoom(at) {
			p.current().raw.AddRecord(&p.block.Session, r)
			p.parcel.events++
		}
	}
	return p.block.Err() == nil
}

// makeRoom ships the parcel if it should end at next. It returns false if the
// feed has stopped.
func (p *packer) makeRoom(next journal.Position) bool {
	if p.item.aside() { // It has no place of its own, and is small.
		return true
	}
	p.at = next
	if repeating := p.repeating(); repeating && !next.Before(p.repeat) {
		p.ship()
	} else if !repeating && p.parcel != nil && p.parcel.Full() {
		p.shipFull()
	}
	return !p.stopped
}

// add takes some events of one record.
func (p *packer) add(events []event.Event) {
	for len(events) > 0 {
		first := journal.Position{Offset: p.item.offset, Msg: events[0].Msg, Idx: events[0].Idx}
		if first.Before(p.at) { // The last run stopped within this block.
			events = events[1:]
			continue
		}
		if !p.makeRoom(first) {
			return
		}
		n := len(events)
		if p.repeating() {
			n = 1
		}
		p.put(events[:n])
		events = events[n:]
	}
}

func (p *packer) put(events []event.Event) {
	if filter := p.feed.Filter; filter != nil {
		p.passed = p.passed[:0]
		for i := range events {
			if filter(&events[i]) {
				p.passed = append(p.passed, events[i])
			}
		}
		events = p.passed
	}
	if len(events) > 0 {
		parcel := p.current()
		parcel.Add(events)
		parcel.events += len(events)
	}
}
