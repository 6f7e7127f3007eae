package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// This file deals with the two ways in which Kafka can cost events: it refuses a
// record, or it forgets records that it had acknowledged.

const (
	reasonRejected  = "rejected"
	reasonTruncated = "topic-truncated"
	// smallRecord is the size that any usable topic accepts.
	smallRecord = 1 << 10
)

// refused deals with the first record of a lane, which the broker refuses even
// alone. A record of several events is halved, and a single event is given up.
func (p *producer) refused(ctx context.Context, c *cluster, l *lane, cause error) error {
	f, r := p.sink.format, l.runs[l.next]
	value, rest := f.cut(r.values)
	size := len(r.values) - len(rest)
	if f == formatOpenBMP {
		if len(value) <= smallRecord || errors.Is(cause, kafkago.InvalidRecord) {
			return settingsError("the topic refuses even a message of %d bytes (%v)", len(value), cause)
		}
		l.reject(size, fmt.Errorf("session %s: Kafka refused a BMP message of %d bytes: %w", r.session, len(value), cause))
		return nil
	}
	events, err := event.Decode(string(f), value)
	if err != nil {
		return fmt.Errorf("reading back a refused record: %w", err)
	}
	if half := len(events) / 2; half > 0 {
		halves := p.sink.encode(events[:half], events[half:])
		for i := range halves {
			halves[i].key, halves[i].pinned, halves[i].partition = r.key, r.pinned, r.partition
		}
		l.advance(size)
		l.runs = slices.Insert(l.runs, l.next, halves...)
		return nil
	}

	// The event stays in the lane until its stand-in is stored. If the topic takes
	// neither, the fault is the topic's, and the event waits for it to be mended.
	lost := events[0]
	detail := fmt.Sprintf("Kafka refused a %s event of %d bytes: %s", lost.Body.Type(), len(value), cause)
	for _, standIn := range standIns(lost, detail, len(value)) {
		p.sink.prepare(&p.own, p.sink.encode([]event.Event{standIn}), p.limit)
		if err = l.send(ctx, c, &p.own); err == nil {
			l.reject(size, fmt.Errorf("router %.80q, session %s, msg %d, idx %d: %s", lost.Router, lost.Session, lost.Msg, lost.Idx, detail))
			return nil
		}
		if !refusesRecords(err) {
			return err
		}
		if p.own.recordsSize <= smallRecord {
			break
		}
	}
	return settingsError("the topic refuses even an event of %d bytes (%v)", p.own.recordsSize, err)
}

// encode makes runs of messages, outside any batch that is being sent.
func (s *sink) encode(messages ...[]event.Event) []run {
	b := batch{sink: s}
	for _, events := range messages {
		b.Add(events)
	}
	return b.pendingRuns()
}

// standIns returns data_loss events with the identity of lost. The first names
// its router and peer. The second is for when those names alone are too long.
func standIns(lost event.Event, detail string, size int) []event.Event {
	named := *lost.Envelope
	named.UnknownTLVs, named.Quirks = nil, nil
	loss := event.DataLoss{Reason: reasonRejected, Detail: fmt.Sprintf("%.200s", detail), Bytes: uint64(size)}
	bare := event.Envelope{Collector: lost.Collector, Session: lost.Session, Msg: lost.Msg, Received: lost.Received}
	ofSession := loss
	ofSession.Affected = &event.Affected{Sessions: []string{lost.Session}}
	return []event.Event{{Envelope: &named, Idx: lost.Idx, Body: &loss}, {Envelope: &bare, Idx: lost.Idx, Body: &ofSession}}
}

// reject gives up the first record, which takes size bytes of the lane.
func (l *lane) reject(size int, cause error) {
	if r := &l.runs[l.next]; r.partition == 0 { // The copies for other partitions are the same event.
		l.rejected.Count, l.rejected.Cause = l.rejected.Count+1, cause
		l.struck = append(l.struck, r.session)
	}
	l.advance(size)
}

// noteLosses collects what the lanes found in one attempt.
func (s *sink) noteLosses(busy []*lane) {
	for _, l := range busy {
		if l.rejected.Count > 0 {
			s.lose(sinks.Loss{Reason: reasonRejected, Detail: l.rejected.Cause.Error(), Sessions: l.struck, Stored: s.format != formatOpenBMP})
		}
		if l.fellBack != "" {
			s.loseHistory(l.fellBack)
		}
	}
}

func (s *sink) hasWritten() bool {
	return slices.ContainsFunc(s.lanes, func(l lane) bool { return l.end > 0 })
}

// loseHistory reports that the topic no longer has records that it acknowledged.
// Whose they were is not known, so the loss strikes every session.
func (s *sink) loseHistory(evidence string) {
	s.lose(sinks.Loss{Reason: reasonTruncated, Detail: fmt.Sprintf("topic %s was deleted, or lost records that it had acknowledged: %s", s.config.Topic, evidence)})
	for i := range s.lanes {
		if l := &s.lanes[i]; len(l.runs) == 0 {
			l.end = 0 // Or its next record would report the same loss again.
		}
	}
}

// lose keeps one loss for each reason.
func (s *sink) lose(loss sinks.Loss) {
	i := slices.IndexFunc(s.losses, func(known sinks.Loss) bool { return known.Reason == loss.Reason })
	if i < 0 {
		i, s.losses = len(s.losses), append(s.losses, loss)
	}
	sessions := slices.Concat(s.losses[i].Sessions, loss.Sessions)
	slices.Sort(sessions)
	s.losses[i].Sessions = slices.Compact(sessions)
}

// TakeLosses implements [sinks.LossReporter].
func (s *sink) TakeLosses() []sinks.Loss {
	losses := s.losses
	s.losses = nil
	return losses
}
