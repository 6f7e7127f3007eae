package web

import (
	"context"
	"errors"
	"net/http"
	"time"

	"bmpcollector/internal/observe/lookingglass"
)

func (s *server) why(w http.ResponseWriter, r *http.Request) {
	q, err := s.parseRoutes(r)
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	lane := s.lanes.scans
	if q.IsLookup() {
		lane = s.lanes.lookups
	}
	runQuery(w, r, lane, func(ctx context.Context) (lookingglass.Why, error) { return s.Glass.Why(ctx, q) })
}

// impactTimeout is long, because the answer may need every route of every table.
const impactTimeout = 3 * time.Minute

func (s *server) impact(w http.ResponseWriter, r *http.Request) {
	q, err := s.parseRoutes(r)
	switch {
	case err != nil:
	case len(q.Peers)+len(q.Routers) == 0:
		err = errors.New("peer or router: one is needed, to say what goes down")
	case len(q.RIBs) > 0:
		err = errors.New("rib: has no meaning here, since only the routes that a router has accepted can be lost")
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	(&patientWriter{ResponseWriter: w}).setDeadline(time.Now().Add(impactTimeout + streamStall))
	runQueryFor(impactTimeout, w, r, s.lanes.scans, func(ctx context.Context) (lookingglass.Impact, error) { return s.Glass.Impact(ctx, q) })
}
