package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"bmpcollector/internal/observe/lookingglass"
)

type peersReply struct {
	lookingglass.Notes
	// Matched counts the peers that pass the filter, and Down those of them that are down.
	Total   int                 `json:"total"`
	Matched int                 `json:"matched"`
	Down    int                 `json:"down"`
	Peers   []lookingglass.Peer `json:"peers"`
}

func parsePeers(r *http.Request) (*lookingglass.PeerQuery, window, error) {
	if err := refuse(r, []string{"q", "router", "peer", "state", "offset", "limit"}); err != nil {
		return nil, window{}, err
	}
	values := r.URL.Query()
	scope, scopeErr := lookingglass.ParseScope(values)
	part, err := parseWindow(values)
	q := &lookingglass.PeerQuery{Scope: scope, Text: values.Get("q"), State: values.Get("state")}
	if q.State != "" && q.State != "up" && q.State != "down" {
		err = errors.Join(err, fmt.Errorf("state: %q is neither up nor down", q.State))
	}
	return q, part, errors.Join(scopeErr, err)
}

func (s *server) peers(w http.ResponseWriter, r *http.Request) {
	q, part, err := parsePeers(r)
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	runQuery(w, r, s.lanes.lookups, func(ctx context.Context) (peersReply, error) {
		peers, total, notes := s.Glass.Peers(ctx, q, s.Monitor)
		body := peersReply{Notes: notes, Total: total, Matched: len(peers), Peers: cut(peers, part)}
		body.Truncated = body.Truncated || part.offset+part.limit < len(peers)
		for body.Down < len(peers) && !peers[body.Down].Up {
			body.Down++
		}
		return body, nil
	})
}
