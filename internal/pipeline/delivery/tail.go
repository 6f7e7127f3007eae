package delivery

import (
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
)

// tailBytes and tailEvents bound the work of one look at the journal.
const (
	tailBytes  = 256 << 10
	tailEvents = 100_000
)

// Tail visits the newest events after a position, or recent ones if that is 0. Among them
// are all that rare has. It has no cursor and so holds nothing back. It returns the
// position to go on from, and whether it passed over any events.
func Tail(j *journal.Journal, rare *Rare, position int64, visit func([]event.Event)) (next int64, skipped bool) {
	end, after := j.Status().End, position>>markBits
	// The offset comes from a browser, so it is compared and never read from.
	reader := j.NewReader(j.Recent(tailBytes))
	if after > end {
		position, after = 0, 0
	}
	skipped = after > 0 && after < reader.Offset()
	waiting, mark := rare.since(position, position == 0)
	// catchUp visits the rare events that belong before e, or all if that is nil.
	catchUp := func(e *event.Event) {
		for ; len(waiting) > 0; waiting = waiting[1:] {
			kept := waiting[0].event()
			if e != nil && (kept.Session == e.Session && kept.Msg >= e.Msg || kept.Session != e.Session && kept.Received > e.Received) {
				return
			}
			visit([]event.Event{kept})
		}
	}
	var block record.Reader
	var normalizer normalize.Normalizer
	budget := tailEvents
	count := func(events []event.Event) {
		if budget -= len(events); budget < 0 {
			return
		}
		catchUp(&events[0])
		for i := range events {
			if !IsRare(&events[i]) || !rare.holds(&events[i]) {
				visit(events[i : i+1])
			}
		}
	}
	for reader.Offset() < end && budget >= 0 {
		entry, err := reader.Next()
		if err != nil {
			break
		}
		if entry.Offset < after || entry.Block == nil || block.Open(entry.Block) != nil {
			continue
		}
		for budget >= 0 && block.Next() {
			normalizer.Normalize(&block.Session, &block.Record, count)
		}
	}
	catchUp(nil)
	return max(end, reader.Offset())<<markBits | mark, skipped || budget < 0
}
