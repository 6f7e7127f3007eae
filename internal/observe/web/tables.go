package web

import (
	"context"
	"errors"
	"net/http"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/selector"
)

type countsReply struct {
	lookingglass.Notes
	At     event.Time           `json:"at,omitzero"`
	Counts []lookingglass.Count `json:"counts"`
}

func (s *server) counts(w http.ResponseWriter, r *http.Request) {
	f := &selector.Form{Values: r.URL.Query()}
	at := selector.Value(f, "at", func(text string) (time.Time, error) { return selector.ParseMoment(text, s.now()) })
	tables, err := lookingglass.ParseScope(f.Values)
	if err = errors.Join(f.Err, err); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	runQuery(w, r, s.lanes.lookups, func(ctx context.Context) (countsReply, error) {
		counts, notes, err := s.Glass.Counts(ctx, &tables, at)
		notes.Truncated = len(counts) > maxRows
		return countsReply{notes, event.TimeOf(at), cut(counts, window{limit: maxRows})}, err
	})
}

func (s *server) rejected(w http.ResponseWriter, r *http.Request) {
	values := r.URL.Query()
	q, err := lookingglass.ParseQuery(values, s.now())
	limit, limitErr := number(values, "limit", defaultRows, 1, maxRows)
	if q.Limit = int(limit); err == nil && len(q.Peers) == 0 {
		err = errors.New("peer: is needed")
	}
	if err = errors.Join(err, limitErr); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	runQuery(w, r, s.lanes.scans, func(ctx context.Context) (body routesReply, err error) {
		body = routesReply{At: event.TimeOf(q.At), Routes: []lookingglass.Route{}, Views: []lookingglass.Views{}}
		var encoder event.Encoder
		body.Notes, err = s.Glass.Rejected(ctx, q, func(e *event.Event) error {
			body.Routes = append(body.Routes, lookingglass.Route{}) // The event is only lent, and its JSON makes a copy.
			return body.Routes[len(body.Routes)-1].UnmarshalJSON(encoder.AppendLines(nil, []event.Event{*e}))
		})
		return body, err
	})
}
