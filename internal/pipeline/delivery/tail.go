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

// Tail visits the newest events after an offset, or recent ones if that is 0.
// It has no cursor and so holds nothing back. It returns the offset to go on
// from, and whether it passed over any events.
func Tail(j *journal.Journal, after int64, visit func([]event.Event)) (next int64, skipped bool) {
	end := j.Status().End
	// The offset comes from a browser, so it is compared and never read from.
	reader := j.NewReader(j.Recent(tailBytes))
	if after > end {
		after = 0
	}
	skipped = after > 0 && after < reader.Offset()
	var block record.Reader
	var normalizer normalize.Normalizer
	budget := tailEvents
	count := func(events []event.Event) {
		if budget -= len(events); budget >= 0 {
			visit(events)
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
	return max(end, reader.Offset()), skipped || budget < 0
}
