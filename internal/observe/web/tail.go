package web

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/delivery"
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
	// Since is the time of the oldest event that was searched, apart from the rare ones.
	Since event.Time `json:"since,omitzero"`
	// Skipped says that events before these were passed over.
	Skipped bool              `json:"skipped"`
	Events  []json.RawMessage `json:"events"`
	warned
}

func (s *server) events(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	after, afterErr := number(query, "after", 0, 0, math.MaxInt64)
	limit, limitErr := number(query, "limit", 200, 1, maxTailEvents)
	passes, filterErr := s.parseFilter(r.Context(), query)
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
	body.warned = warn(r)
	reply(w, http.StatusOK, body)
}

// poll is done with the journal, and has given back its slot, before anything
// is written to a client that may be slow.
func (s *server) poll(ctx context.Context, after int64, limit int, passes func(*event.Event) bool) (eventsReply, bool) {
	if !s.polls.begin() {
		return eventsReply{}, false
	}
	defer s.polls.end(time.Now())
	// A first look has the newest events too, however many rare ones came just before.
	kept, since := newest{limit: limit, rareRoom: limit}, event.Time(0)
	if after == 0 {
		kept.rareRoom = limit / 2
	}
	next, skipped := s.Tail(after, func(events []event.Event) {
		for i := range events {
			e := &events[i]
			rare, budget := delivery.IsRare(e), maxTailWork
			if rare && since != 0 { // The other events may have used it up.
				budget *= 2
			}
			if kept.work > budget || ctx.Err() != nil { // The client may have left.
				kept.dropped = true
				continue
			}
			if !rare {
				since = min(cmp.Or(since, e.Received), e.Received)
			}
			if passes(e) {
				kept.add(events[i:i+1], rare && (after != 0 || time.Since(e.Received.Time()) < time.Minute))
			}
		}
	})
	return eventsReply{Next: next, Since: since, Skipped: skipped || kept.dropped, Events: kept.lines()}, true
}

// newest keeps the JSON of the last events that it was given. Common events make room
// first, as long as the precious ones take no more than rareRoom.
type newest struct {
	limit, rareRoom  int
	encoder          event.Encoder
	common, precious []keptLine
	bytes            int
	work             int // the size of all lines so far
	dropped          bool
	spare            []byte // the memory of the last line dropped
}

// keptLine has the work so far as its place among the others.
type keptLine struct {
	json  []byte
	place int
}

func (n *newest) add(one []event.Event, precious bool) {
	line := n.encoder.AppendLines(n.spare[:0], one)
	if n.work, n.bytes, n.spare = n.work+len(line), n.bytes+cap(line), nil; precious {
		n.precious = append(n.precious, keptLine{line, n.work})
	} else {
		n.common = append(n.common, keptLine{line, n.work})
	}
	for count := len(n.common) + len(n.precious); count > n.limit || n.bytes > maxTailBytes && count > 1; count-- {
		list := &n.common
		if len(n.common) == 0 || len(n.precious) > n.rareRoom && n.precious[0].place < n.common[0].place {
			list = &n.precious
		}
		oldest := (*list)[0].json
		(*list)[0] = keptLine{}
		*list, n.bytes, n.dropped = (*list)[1:], n.bytes-cap(oldest), true
		if cap(oldest) <= maxTailBytes/maxTailEvents {
			n.spare = oldest
		}
	}
}

func (n *newest) lines() []json.RawMessage {
	lines := []json.RawMessage{}
	for _, line := range slices.SortedFunc(slices.Values(slices.Concat(n.common, n.precious)), func(a, b keptLine) int { return a.place - b.place }) {
		lines = append(lines, line.json)
	}
	return lines
}
