package delivery

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
)

// linger is how long past the sink's interval a batch may go on filling while
// there is more to read, as under a filter that passes little.
const linger = 50 * time.Millisecond

// RecordBatch is a batch that takes the journal's records as they are, and not
// their events. Its Add gets only data_loss events, and no filter applies.
type RecordBatch interface {
	// AddRecord must not keep r or anything that it points to except strings.
	AddRecord(s *record.Session, r *record.Record)
}

// filler is the half of a feed that turns the journal into parcels.
type filler struct {
	*Feed
	ctx         context.Context
	full, empty chan *parcel

	reader     *journal.Reader
	block      record.Reader
	normalizer normalize.Normalizer
	passed     []event.Event

	parcel *parcel // Nil once ctx has ended.
	offset int64   // Of the block in hand.
	// at is the end of what is in parcel, and shipped that of the one before.
	at, shipped journal.Position
	shippedAt   time.Time
	// repeat is the end of the batch that was in flight when the last run ended.
	// The first parcel must end exactly there.
	repeat journal.Position
}

func newFiller(ctx context.Context, f *Feed, place journal.Place, full, empty chan *parcel) *filler {
	return &filler{
		Feed: f, ctx: ctx, full: full, empty: empty, parcel: <-empty,
		reader: f.Journal.NewReader(place.Done.Offset), at: place.Done, shipped: place.Done, repeat: place.Sent,
	}
}

func (f *filler) repeating() bool { return f.shipped.Before(f.repeat) }

func (f *filler) run() {
	defer close(f.full)
	for f.parcel != nil && f.ctx.Err() == nil {
		last := f.draining() // Before reading: the journal may grow until then.
		entry, err := f.reader.Next()
		switch {
		case err == nil:
			f.read(entry)
		case !errors.Is(err, io.EOF):
			f.limited.Error("cannot read the journal", "error", err)
			select {
			case <-time.After(time.Second):
			case <-f.ctx.Done():
			}
		case last:
			f.ship()
			return
		default:
			f.idle()
		}
	}
}

// idle waits for more data, and meanwhile offers the parcel once it is due.
func (f *filler) idle() {
	var offer chan *parcel
	var due <-chan time.Time
	if f.at != f.shipped {
		f.parcel.end = f.at
		if wait := f.traits.Interval - time.Since(f.shippedAt); wait > 0 {
			due = time.After(wait)
		} else {
			offer = f.full
		}
	}
	select {
	case offer <- f.parcel:
		f.nextParcel()
	case <-due:
	case <-f.Journal.Grown(f.reader.Offset()):
	case <-f.drain:
	case <-f.ctx.Done():
	}
}

func (f *filler) ship() {
	if f.parcel == nil || f.at == f.shipped {
		return
	}
	f.parcel.end = f.at
	select {
	case f.full <- f.parcel:
		f.nextParcel()
	case <-f.ctx.Done():
		f.parcel = nil
	}
}

// nextParcel does not wait: the sender returns one before it takes another.
func (f *filler) nextParcel() {
	f.shipped, f.shippedAt, f.parcel = f.at, time.Now(), <-f.empty
}

func (f *filler) read(entry journal.Entry) {
	f.offset = entry.Offset
	if entry.Block == nil || f.block.Open(entry.Block) != nil || !f.readRecords() {
		f.lose(entry)
	}
	if f.parcel == nil {
		return
	}
	f.at = journal.Position{Offset: entry.End}
	switch {
	case f.repeating():
		if !f.at.Before(f.repeat) {
			f.ship()
		}
	case f.parcel.Full():
		f.ship()
	case time.Since(f.shippedAt) > f.traits.Interval+linger:
		f.parcel.end = f.at
		select {
		case f.full <- f.parcel:
			f.nextParcel()
		default:
		}
	}
}

func (f *filler) readRecords() (ok bool) {
	add, r := f.add, &f.block.Record
	for f.parcel != nil && f.block.Next() {
		raw, ok := f.parcel.Batch.(RecordBatch)
		if !ok {
			f.normalizer.Normalize(&f.block.Session, r, add)
		} else if at := (journal.Position{Offset: f.offset, Msg: r.Msg}); !at.Before(f.at) {
			raw.AddRecord(&f.block.Session, r)
			f.parcel.events++
		}
	}
	return f.block.Err() == nil
}

// add takes some events of one record.
func (f *filler) add(events []event.Event) {
	for len(events) > 0 && f.parcel != nil {
		first := journal.Position{Offset: f.offset, Msg: events[0].Msg, Idx: events[0].Idx}
		n := len(events)
		switch {
		case first.Before(f.at): // The last run stopped within this block.
			events = events[1:]
			continue
		case f.repeating() && first.Before(f.repeat):
			n = 1
		case f.repeating() || f.parcel.Full():
			f.at = first
			if f.ship(); f.parcel == nil {
				return
			}
		}
		f.put(events[:n])
		f.at, events = first, events[n:]
		f.at.Idx += uint32(n)
	}
}

func (f *filler) put(events []event.Event) {
	if f.Filter != nil {
		f.passed = f.passed[:0]
		for i := range events {
			if f.Filter(&events[i]) {
				f.passed = append(f.passed, events[i])
			}
		}
		events = f.passed
	}
	if len(events) > 0 {
		f.parcel.Add(events)
		f.parcel.events += len(events)
	}
}

// lose reports a stretch of the journal that is gone. The event's identity
// comes from its place, so it is the same whenever the stretch is read.
func (f *filler) lose(entry journal.Entry) {
	loss := &event.DataLoss{Reason: "journal-corrupt", Bytes: uint64(entry.End - entry.Offset)}
	what := "are damaged"
	switch {
	case entry.Deleted && f.cursor.Returned && f.shippedAt.IsZero():
		loss.Reason, what = "sink-removed", "were deleted while this sink was not configured"
	case entry.Deleted:
		loss.Reason, what = "journal-full", "were dropped to make room"
	}
	loss.Detail = fmt.Sprintf("bytes %d to %d of the journal %s", entry.Offset, entry.End, what)
	f.noteLoss(loss)
	if f.parcel == nil {
		return
	}
	// No filter hides a loss.
	f.parcel.Add([]event.Event{{Body: loss, Envelope: &event.Envelope{
		Collector: f.Collector, Session: "journal-" + f.Journal.ID(), Msg: uint64(entry.Offset), Received: event.TimeOf(time.Now()),
	}}})
	f.parcel.events++
}
