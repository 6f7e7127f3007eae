package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"bmpcollector/internal/names"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/observe/lookingglass"
)

const (
	// queryTimeout leaves time to send the answer within the server's own deadline.
	queryTimeout = 25 * time.Second
	laneWait     = 10 * time.Second
)

// lane limits how many queries of one kind run at once.
type lane chan struct{}

// lanes keep slow queries from taking the processor from collection, and from
// standing in the way of quick ones.
type lanes struct{ lookups, scans, streams, peers lane }

func newLanes() lanes { return lanes{make(lane, 8), make(lane, 2), make(lane, 2), make(lane, 8)} }

var errBusy = errors.New("too many such queries are running; ask again in a moment")

// enter waits for a place. If it succeeds, leave must follow.
func (l lane) enter(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(laneWait):
		return errBusy
	}
}

func (l lane) leave() { <-l }

// runQuery runs a query in its lane, for as long as the client waits and the time
// lasts. It has left the lane before it writes to a client that may be slow.
func runQuery[T any](w http.ResponseWriter, r *http.Request, l lane, query func(context.Context) (T, error)) {
	runQueryFor(queryTimeout, w, r, l, query)
}

func runQueryFor[T any](timeout time.Duration, w http.ResponseWriter, r *http.Request, l lane, query func(context.Context) (T, error)) {
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	start := time.Now()
	body, err := func() (body T, err error) {
		if err := l.enter(ctx); err != nil {
			return body, err
		}
		defer l.leave()
		return query(ctx)
	}()
	if err != nil {
		failQuery(w, err)
		return
	}
	w.Header().Set("Server-Timing", fmt.Sprintf("query;dur=%.3f", time.Since(start).Seconds()*1000))
	reply(w, http.StatusOK, body)
}

func failQuery(w http.ResponseWriter, err error) {
	switch {
	case errors.As(err, new(history.ReadError)):
		fail(w, http.StatusInternalServerError, err)
	case errors.As(err, new(lookingglass.NoSourceError)), errors.As(err, new(history.TooOldError)):
		fail(w, http.StatusNotFound, err)
	case errors.As(err, new(*names.UnknownError)):
		fail(w, http.StatusBadRequest, err)
	case errors.Is(err, errBusy):
		w.Header().Set("Retry-After", "1")
		fail(w, http.StatusTooManyRequests, err)
	case errors.Is(err, lookingglass.ErrCut):
		fail(w, http.StatusServiceUnavailable, err)
	case errors.As(err, new(lookingglass.ArchiveError)):
		fail(w, http.StatusBadGateway, err)
	default:
		fail(w, http.StatusGatewayTimeout, fmt.Errorf("the query ran out of time; narrow it by prefix, router or peer (%w)", err))
	}
}
