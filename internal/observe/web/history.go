package web

import (
	"context"
	"errors"
	"net/http"
	"net/netip"

	"bmpcollector/internal/observe/lookingglass"
)

type historyReply struct {
	lookingglass.Notes
	Prefix netip.Prefix        `json:"prefix"`
	Steps  []lookingglass.Step `json:"steps"`
}

func (s *server) history(w http.ResponseWriter, r *http.Request) {
	q, queryErr := lookingglass.ParseHistoryQuery(r.URL.Query(), s.now())
	limit, limitErr := number(r.URL.Query(), "limit", defaultRows, 1, maxRows)
	if err := errors.Join(queryErr, limitErr); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	q.Limit = int(limit)
	runQuery(w, r, s.lanes.lookups, func(ctx context.Context) (historyReply, error) {
		steps, notes, err := s.Glass.History(ctx, q)
		return historyReply{notes, q.Prefix, steps}, err
	})
}
