package web

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
)

const maxDiffGroups = 100

// diffHead opens an answer of /diff, and is the first line of its stream.
type diffHead struct {
	Summary lookingglass.DiffSummary  `json:"summary"`
	Groups  []*lookingglass.DiffGroup `json:"groups"`
	// GroupsOmitted counts the smaller groups that are not listed.
	GroupsOmitted int        `json:"groups_omitted,omitempty"`
	Since         event.Time `json:"since"`
	Until         event.Time `json:"until"`
	lookingglass.Notes
}

type diffReply struct {
	diffHead
	Routes []lookingglass.Difference `json:"routes"`
}

func (s *server) diff(w http.ResponseWriter, r *http.Request) {
	q, queryErr := lookingglass.ParseDiffQuery(r.URL.Query(), s.now())
	limit, limitErr := rowLimit(r.URL.Query())
	if err := errors.Join(queryErr, limitErr); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	if limit > 0 {
		runQuery(w, r, s.lanes.scans, func(ctx context.Context) (diffReply, error) { return s.compare(ctx, q, limit) })
		return
	}
	// The summary comes first, so the routes are gone through twice.
	s.stream(w, r, func(ctx context.Context, out io.Writer) (streamEnd, error) {
		body, err := s.compare(ctx, q, 0)
		if err != nil {
			return streamEnd{}, err
		}
		lines := json.NewEncoder(out)
		body.Truncated = false
		if err := lines.Encode(body.diffHead); err != nil {
			return streamEnd{}, err
		}
		notes, err := s.Glass.Diff(ctx, q, func(d *lookingglass.Difference) error { return lines.Encode(d) })
		return streamEnd{Notes: notes}, err
	})
}

// compare counts all differences, and keeps up to limit of them.
func (s *server) compare(ctx context.Context, q *lookingglass.DiffQuery, limit int) (body diffReply, err error) {
	var tally lookingglass.Tally
	room, truncated := maxAnswerBytes, false
	body.Routes, body.Since, body.Until = []lookingglass.Difference{}, event.TimeOf(q.Since), event.TimeOf(q.Until)
	body.Notes, err = s.Glass.Diff(ctx, q, func(d *lookingglass.Difference) error {
		if tally.Add(d); len(body.Routes) == limit || room < 0 {
			truncated = true
			return nil
		}
		// The events are only lent, and their JSON makes a copy.
		text, err := json.Marshal(d)
		room, body.Routes = room-len(text), append(body.Routes, lookingglass.Difference{})
		return errors.Join(err, json.Unmarshal(text, &body.Routes[len(body.Routes)-1]))
	})
	groups, total := tally.Groups(maxDiffGroups)
	body.Summary, body.Groups, body.GroupsOmitted, body.Truncated = tally.Summary, groups, total-len(groups), truncated
	return body, err
}
