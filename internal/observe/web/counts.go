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
	if err = errors.Join(refuse(r, []string{"router", "peer", "rib", "family", "at"}), f.Err, err); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	runQuery(w, r, s.lanes.lookups, func(ctx context.Context) (countsReply, error) {
		counts, notes, err := s.Glass.Counts(ctx, &tables, at)
		notes.Truncated = len(counts) > maxRows
		return countsReply{notes, event.TimeOf(at), cut(counts, window{limit: maxRows})}, err
	})
}
