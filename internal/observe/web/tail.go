package web

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"time"

	"bmpcollector/event"
)

const (
	// One answer has at most this many events and, unless one alone is larger, bytes.
	maxTailEvents = 500
	maxTailBytes  = 1 << 20
	// maxTailWork is the most JSON that one poll writes on its way to the newest events.
	maxTailWork = 128 << 20
)

type eventsReply struct {
	// Next is text, since a JavaScript number cannot hold every position.
	Next int64 `json:"next,string"`
	// Skipped says that events before these were passed over.
	Skipped bool              `json:"skipped"`
	Events  []json.RawMessage `json:"events"`
	warned
}

func (s *server) events(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	after, afterErr := number(query, "after", 0, 0, math.MaxInt64)
	limit, limitErr := number(query, "limit", 200, 1, maxTailEvents)
	passes, filterErr := parseFilter(query)
	if err := errors.Join(afterErr, limitErr, filterErr); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	if s.Tail == nil {
		fail(w, http.StatusNotFound, errors.New("this collector has no live tail"))
		return
	}
	body, ok := s.poll(r.Context(), after, int(limit), passes)
	if !ok {
		w.Header().Set("Retry-After", "1")
		fail(w, http.StatusTooManyRequests, errors.New("the tail is busy; ask again in a second"))
		return
	}
	body.warned = warn(r, "after", "limit", "type", "prefix", "as", "router", "filter")
	reply(w, http.StatusOK, body)
}

// poll is done with the journal, and has given back its slot, before anything
// is written to a client that may be slow.
func (s *server) poll(ctx context.Context, after int64, limit int, passes func(*event.Event) bool) (eventsReply, bool) {
	if !s.polls.begin() {
		return eventsReply{}, false
	}
	defer s.polls.end(time.Now())
	kept := newest{limit: limit, lines: []json.RawMessage{}}
	next, skipped := s.Tail(after, func(events []event.Event) {
		for i := range events {
			if kept.work > maxTailWork || ctx.Err() != nil { // The client may have left.
				kept.dropped = true
				return
			}
			if passes(&events[i]) {
				kept.add(events[i : i+1])
			}
		}
	})
	return eventsReply{Next: next, Skipped: skipped || kept.dropped, Events: kept.lines}, true
}

// newest keeps the JSON of the last events that it was given.
type newest struct {
	limit   int
	encoder event.Encoder
	lines   []json.RawMessage
	bytes   int
	work    int // the size of all lines so far
	dropped bool
	spare   []byte // the memory of the last line dropped
}

func (n *newest) add(one []event.Event) {
	line := n.encoder.AppendLines(n.spare[:0], one)
	n.work += len(line)
	n.lines, n.bytes, n.spare = append(n.lines, line), n.bytes+cap(line), nil
	for len(n.lines) > n.limit || n.bytes > maxTailBytes && len(n.lines) > 1 {
		oldest := n.lines[0]
		n.lines[0] = nil
		n.lines, n.bytes, n.dropped = n.lines[1:], n.bytes-cap(oldest), true
		if cap(oldest) <= maxTailBytes/maxTailEvents {
			n.spare = oldest
		}
	}
}
