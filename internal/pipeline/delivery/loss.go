package delivery

import (
	"context"
	"time"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// Loss says that a sink or a follower will never get some of the data.
type Loss struct {
	Sink, Reason string
	// Sessions are those whose routes may now be wrong there.
	Sessions []string
}

// lossReasons have a count from the start, so that a first loss is an increase.
var lossReasons = []string{"journal-full", "journal-corrupt", "sink-removed", "rejected", "table-recreated"}

func (f *Feed) noteLoss(loss *event.DataLoss) {
	f.limited.Error("events are lost", "reason", loss.Reason, "detail", loss.Detail)
	f.mu.Lock()
	f.status.Losses[loss.Reason]++
	f.status.LastLossAt = time.Now()
	f.mu.Unlock()
	if f.OnLoss != nil && loss.Affected != nil {
		f.OnLoss(Loss{Sink: f.Name, Reason: loss.Reason, Sessions: loss.Sessions})
	}
}

// reportLosses gives the sink a data_loss event for each loss that it has found.
func (f *Feed) reportLosses(ctx context.Context) error {
	reporter, ok := f.Sink.(sinks.LossReporter)
	if !ok {
		return nil
	}
	now := event.TimeOf(time.Now())
	envelope := &event.Envelope{Collector: f.Collector, Session: "journal-" + f.Journal.ID() + "-" + f.Name, Msg: uint64(now), Received: now}
	var events []event.Event
	for _, l := range reporter.TakeLosses() {
		loss := &event.DataLoss{Reason: l.Reason, Detail: l.Detail, Affected: &event.Affected{Sessions: l.Sessions}}
		if f.noteLoss(loss); !l.Stored {
			events = append(events, event.Event{Envelope: envelope, Idx: uint32(len(events)), Body: loss})
		}
	}
	if len(events) == 0 {
		return nil
	}
	batch := f.Sink.NewBatch()
	batch.Add(events)
	return f.retry(ctx, false, func() error {
		_, err := batch.Send(ctx)
		return err
	})
}
