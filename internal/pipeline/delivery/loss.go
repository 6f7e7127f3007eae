package delivery

import (
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"bmpcollector/event"
)

// Loss says that a sink or a follower will never get some of the data.
type Loss struct {
	Sink, Reason string
	// Sessions are those whose routes may now be wrong there.
	Sessions []string
	// Events are those that tell the sink of it.
	Events []event.Event
}

const (
	reasonFull    = "journal-full"
	reasonCorrupt = "journal-corrupt"
	reasonRemoved = "sink-removed"
)

// sessionsPerEvent keeps a data_loss event well within a Kafka record.
const sessionsPerEvent = 5000

// losses makes the data_loss events of one consumer, and counts them. It is safe
// for concurrent use.
type losses struct {
	name, collector, journalID string
	log                        *slog.Logger
	tell                       func(Loss) // May be nil.

	mu     sync.Mutex
	counts map[string]uint64
	lastAt time.Time
}

// envelope is that of an event that belongs to no router.
func (l *losses) envelope(suffix string, msg uint64) *event.Envelope {
	return &event.Envelope{Collector: l.collector, Session: "journal-" + l.journalID + suffix, Msg: msg, Received: event.TimeOf(time.Now())}
}

// raise logs and counts a loss, and returns its events, numbered from idx.
func (l *losses) raise(loss event.DataLoss, sessions []string, envelope *event.Envelope, idx uint32) (events []event.Event) {
	l.log.Error("events are lost", "reason", loss.Reason, "detail", loss.Detail, "sessions", len(sessions))
	l.mu.Lock()
	if l.counts == nil {
		l.counts = make(map[string]uint64)
	}
	l.counts[loss.Reason]++
	l.lastAt = time.Now()
	l.mu.Unlock()
	struck := sessions
	for len(events) == 0 || len(sessions) > 0 {
		part, n := loss, min(len(sessions), sessionsPerEvent)
		if n > 0 {
			part.Affected = &event.Affected{Sessions: sessions[:n]}
		}
		events = append(events, event.Event{Envelope: envelope, Idx: idx + uint32(len(events)), Body: &part})
		sessions, loss.Bytes = sessions[n:], 0
	}
	if l.tell != nil {
		l.tell(Loss{Sink: l.name, Reason: loss.Reason, Sessions: struck, Events: events})
	}
	return events
}

// malformed returns the events for a block whose checksum is right, but whose
// records cannot be read.
func (l *losses) malformed(it *item) []event.Event {
	loss := event.DataLoss{Reason: reasonCorrupt, Bytes: uint64(len(it.block)), Detail: fmt.Sprintf("the block at byte %d of the journal is malformed", it.offset)}
	return l.raise(loss, []string{it.session.ID}, l.envelope("", uint64(it.offset)), 0)
}

// totals has every known reason from the start, so that a first loss is an increase.
func (l *losses) totals() (counts map[string]uint64, lastAt time.Time) {
	counts = map[string]uint64{reasonFull: 0, reasonCorrupt: 0, reasonRemoved: 0, "rejected": 0, "table-recreated": 0, "topic-truncated": 0}
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.Copy(counts, l.counts)
	return counts, l.lastAt
}
