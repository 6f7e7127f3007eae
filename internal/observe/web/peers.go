package web

import (
	"context"
	"errors"
	"net/http"

	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/lookingglass"
)

func parsePeers(r *http.Request) (*lookingglass.PeerQuery, error) {
	values := r.URL.Query()
	scope, scopeErr := lookingglass.ParseScope(values)
	part, err := parseWindow(values)
	state, stateErr := parseState(values.Get("state"), roster.Up, roster.Down, roster.Unknown)
	q := &lookingglass.PeerQuery{Tables: scope, Text: values.Get("q"), State: state, Offset: part.offset, Limit: part.limit}
	return q, errors.Join(scopeErr, err, stateErr)
}

func (s *server) peers(w http.ResponseWriter, r *http.Request) {
	q, err := parsePeers(r)
	if err == nil {
		err = s.Glass.Resolve(&q.Tables)
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	runQuery(w, r, s.lanes.peers, func(ctx context.Context) (lookingglass.PeerList, error) { return s.Glass.Peers(ctx, q, s.Monitor), nil })
}
