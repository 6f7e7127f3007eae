package web

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/rib"
)

const (
	defaultRows, maxRows = 1000, 10_000
	// maxAnswerBytes bounds an answer whose routes have huge attributes.
	maxAnswerBytes = 32 << 20
	// A client that streams a table may take streamTimeout in all, and streamStall
	// for each write.
	streamTimeout = time.Hour
	streamStall   = 30 * time.Second
)

type routesReply struct {
	lookingglass.Notes
	// At, Prefix and Match are the question as it was understood.
	At     event.Time   `json:"at,omitzero"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	Match  rib.Match    `json:"match,omitempty"`
	// Routes has the events that announced them, sorted by prefix, router, peer and view. If more match than
	// the limit, or than fit in 32 MiB, it is not defined which are returned. From ClickHouse they lack
	// gap_msg.
	Routes []lookingglass.Route `json:"routes"`
	// Views lists the views that each session among Routes reports at all. A route that is missing from adj-in-
	// post was rejected by policy only if its session reports that view.
	Views []lookingglass.Views `json:"views"`
	// ROAs holds the ROAs that cover each prefix among Routes.
	ROAs map[netip.Prefix][]rpki.ROA `json:"roas,omitzero"`
}

func (s *server) parseRoutes(r *http.Request) (*lookingglass.Query, error) {
	values := r.URL.Query()
	q, err := lookingglass.ParseQuery(values, s.now())
	limit, limitErr := rowLimit(values)
	q.Limit = limit
	return q, errors.Join(err, limitErr)
}

// rowLimit returns 0 for all.
func rowLimit(values url.Values) (int, error) {
	if text := values.Get("all"); text != "" {
		switch all, err := strconv.ParseBool(text); {
		case err != nil:
			return 0, fmt.Errorf("all: %q is neither true nor false", text)
		case all && values.Get("limit") != "":
			return 0, errors.New("give all or limit, not both")
		case all:
			return 0, nil
		}
	}
	limit, err := number(values, "limit", defaultRows, 1, maxRows)
	return int(limit), err
}

var errAnswerFull = errors.New("the answer is full")

func (s *server) routes(w http.ResponseWriter, r *http.Request) {
	q, err := s.parseRoutes(r)
	switch {
	case err != nil:
		fail(w, http.StatusBadRequest, err)
		return
	case q.Limit == 0:
		s.streamRoutes(w, r, q)
		return
	}
	lane := s.lanes.scans
	if q.IsLookup() {
		lane = s.lanes.lookups
	}
	runQuery(w, r, lane, func(ctx context.Context) (body routesReply, err error) {
		body = routesReply{At: event.TimeOf(q.At), Prefix: q.Prefix, Match: q.Match, Routes: []lookingglass.Route{}}
		var encoder event.Encoder
		var line []byte
		var routes []event.Event
		room := maxAnswerBytes
		body.Notes, err = s.Glass.Routes(ctx, q, func(e *event.Event) error {
			line = encoder.AppendLines(line[:0], []event.Event{*e})
			if room -= len(line); room < 0 {
				return errAnswerFull
			}
			routes = append(routes, *e)
			return nil
		})
		if errors.Is(err, errAnswerFull) {
			body.Truncated = true
		} else if err != nil {
			return body, err
		}
		lookingglass.SortRoutes(routes)
		for i := range routes {
			body.Routes = append(body.Routes, q.Route(&routes[i]))
		}
		body.ROAs = body.Covering(routes)
		body.Views, err = s.Glass.Views(ctx, q, routes)
		return body, err
	})
}

// streamEnd is the last line of a stream. Without it, a client could not tell a
// whole table from one that was cut off.
type streamEnd struct {
	Type string `json:"type"`
	lookingglass.Notes
	At    event.Time `json:"at,omitzero"`
	Error string     `json:"error,omitempty"`
}

func (s *server) streamRoutes(w http.ResponseWriter, r *http.Request, q *lookingglass.Query) {
	s.stream(w, r, func(ctx context.Context, out io.Writer) (streamEnd, error) {
		var encoder event.Encoder
		var line []byte
		notes, err := s.Glass.Routes(ctx, q, func(e *event.Event) error {
			line = q.Route(e).AppendLine(line[:0], &encoder)
			_, err := out.Write(line)
			return err
		})
		return streamEnd{Notes: notes, At: event.TimeOf(q.At)}, err
	})
}

// stream answers with the lines that write gives, and then a last one.
func (s *server) stream(w http.ResponseWriter, r *http.Request, write func(context.Context, io.Writer) (streamEnd, error)) {
	ctx, cancel := context.WithTimeout(r.Context(), streamTimeout)
	defer cancel()
	if err := s.lanes.streams.enter(ctx); err != nil {
		failQuery(w, err)
		return
	}
	defer s.lanes.streams.leave()
	w.Header().Set("Content-Type", "application/x-ndjson")
	client := &patientWriter{ResponseWriter: w}
	client.setDeadline(time.Time{})
	defer func() { client.setDeadline(time.Now().Add(streamStall)) }() // For what the server still holds.
	out := bufio.NewWriterSize(client, 64<<10)
	end, err := write(ctx, out)
	if end.Type = "end"; err != nil && !client.begun && out.Buffered() == 0 {
		failQuery(w, err)
		return
	} else if err != nil {
		end.Error = err.Error()
	}
	// A client that has left needs no answer.
	_ = json.NewEncoder(out).Encode(end)
	_ = out.Flush()
}

// patientWriter gives each write a deadline, in place of one for the whole answer.
type patientWriter struct {
	http.ResponseWriter
	begun bool
}

func (w *patientWriter) setDeadline(t time.Time) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(t) // Then it has none to move.
}

func (w *patientWriter) Write(data []byte) (int, error) {
	w.begun = true
	w.setDeadline(time.Now().Add(streamStall))
	defer w.setDeadline(time.Time{}) // In HTTP/2 it would also run between writes.
	return w.ResponseWriter.Write(data)
}
