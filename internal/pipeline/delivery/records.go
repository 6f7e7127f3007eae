package delivery

import (
	"context"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// RecordVisitor takes what a [Follower] reads, undecoded.
type RecordVisitor interface {
	// Record passes one record, which is valid during the call.
	Record(s *record.Session, r *record.Record)
	// End follows the last record of a session.
	End(session string)
	// Lost names the sessions that have lost records. It follows the few records
	// that were saved from the gap.
	Lost(sessions []string)
}

// Offset tells a [RecordVisitor] where in the journal the block of its record is.
func (f *Follower) Offset() int64 { return f.done.Load() }

// RunRecords is Run for a reader that wants the messages themselves.
func (f *Follower) RunRecords(ctx context.Context, v RecordVisitor) {
	var block record.Reader
	var struck []string
	for it := range f.items(ctx, true) {
		if it.block != nil {
			err := block.Open(it.block)
			for block.Next() {
				v.Record(&block.Session, &block.Record)
			}
			if err != nil || block.Err() != nil {
				it.events = f.source.malformed(&it)
			}
		}
		for _, e := range it.events {
			if loss, ok := e.Body.(*event.DataLoss); ok && loss.Affected != nil {
				struck = append(struck, loss.Sessions...)
			}
		}
		if it.ends {
			v.End(it.session.ID)
		}
		if !it.aside() {
			if len(struck) > 0 {
				v.Lost(struck)
			}
			struck = nil
		}
	}
}
