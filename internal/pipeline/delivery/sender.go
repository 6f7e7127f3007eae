package delivery

import (
	"context"
	"fmt"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
	"bmpcollector/sinks"
)

// sender is the half of a feed that talks to the sink.
type sender struct {
	*Feed
	filler *filler
	keeper *keeper

	// listed says that the cursor's list of sessions has been synced in this run.
	// listFailures counts the syncs of it that have failed in a row.
	listed       bool
	listFailures int
}

// listPatience is how long a sink waits for a disk that fails to sync its list
// of sessions. Then it goes on, because that disk may not keep the backlog either.
const listPatience = 2 * time.Second

func (s *sender) run(ctx context.Context) error {
	if err := s.reportLosses(ctx); err != nil {
		return err
	}
	for next := range s.filler.shipments {
		if next.helper == nil {
			if err := s.send(ctx, next.parcel); err != nil {
				return err
			}
			<-s.filler.waiting
			continue
		}
		for p := <-next.helper.packed; p != nil; p = <-next.helper.packed {
			if err := s.send(ctx, p); err != nil {
				return err
			}
			<-next.helper.held
		}
		s.filler.resting <- next.helper
	}
	return nil
}

func (s *sender) send(ctx context.Context, p *parcel) error {
	// Once ctx has ended, a helper may have left out part of its stretch.
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := s.list(ctx, p.begun); err != nil {
		return err
	}
	var rejected sinks.Rejected
	if p.events > 0 {
		intended := !s.traits.Repeatable
		err := s.retry(ctx, false, func() (err error) {
			if !intended {
				if err := s.cursor.Intend(p.end); err != nil {
					return fmt.Errorf("journal: %w", err)
				}
				intended = true
			}
			rejected, err = p.Send(ctx)
			return err
		})
		if err == nil {
			err = s.reportLosses(ctx)
		}
		if err != nil {
			return err
		}
	}
	if rejected.Count > 0 {
		s.limited.Error("the server will never accept some events", "events", rejected.Count, "cause", rejected.Cause)
	}
	s.health.count(p.events, rejected)
	s.keeper.delivered(p)
	s.parcels.giveBack(p)
	return nil
}

// list puts sessions on the disk before the sink hears of them. A power cut may
// take all that the journal has of a session, or leave the sink's place beyond its
// start, and then only the list can say that the session needs an end.
func (s *sender) list(ctx context.Context, begun []record.Session) error {
	if s.listed && len(begun) == 0 {
		return nil
	}
	s.cursor.Began(begun)
	for s.listed = true; ctx.Err() == nil; _ = wait.For(ctx, firstRetry) {
		err := s.cursor.SyncSessions() // The journal's upkeep shows an error that lasts.
		if err == nil {
			s.listFailures = 0
			break
		}
		// A full disk gets room only if the sinks go on.
		if s.listFailures++; disk.IsFull(err) || s.listFailures > int(listPatience/firstRetry) {
			break
		}
	}
	return ctx.Err()
}

// reportLosses gives the sink a data_loss event for each loss that it has found.
// Such a loss has no place in the journal, so the time tells it from others.
func (s *sender) reportLosses(ctx context.Context) error {
	reporter, ok := s.Sink.(sinks.LossReporter)
	if !ok {
		return nil
	}
	var events []event.Event
	envelope := s.losses.envelope("-"+s.Name, uint64(event.TimeOf(time.Now())))
	for _, loss := range reporter.TakeLosses() {
		if len(loss.Sessions) == 0 {
			for _, session := range s.cursor.Sessions() {
				loss.Sessions = append(loss.Sessions, session.ID)
			}
		}
		raised := s.losses.raise(event.DataLoss{Reason: loss.Reason, Detail: loss.Detail}, loss.Sessions, envelope, uint32(len(events)))
		if !loss.Stored {
			events = append(events, raised...)
		}
	}
	if len(events) == 0 {
		return nil
	}
	batch := s.parcels.take()
	defer s.parcels.giveBack(batch)
	batch.Add(events)
	return s.retry(ctx, false, func() error {
		rejected, err := batch.Send(ctx)
		if err == nil {
			s.health.count(len(events), rejected)
		}
		return err
	})
}
