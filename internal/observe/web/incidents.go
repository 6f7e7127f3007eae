package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/selector"
)

type incidentsReply struct {
	// Matched counts those that pass the filter, whatever the limit.
	Matched   int                   `json:"matched"`
	Incidents []*incidents.Incident `json:"incidents"`
	// FromRoutes is false if the live RIB is off, so that only two kinds are found.
	FromRoutes bool `json:"from_routes"`
	warned
}

func (s *server) incidents(w http.ResponseWriter, r *http.Request) {
	part, err := parseWindow(r.URL.Query())
	q, queryErr := parseIncidentQuery(r.URL.Query(), s.now())
	if err = errors.Join(err, queryErr); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	var list []*incidents.Incident
	if s.Incidents != nil {
		list = s.Incidents.List(q)
	}
	body := incidentsReply{Matched: len(list), Incidents: cut(list, part), FromRoutes: s.Glass.Live != nil}
	if !body.FromRoutes {
		body.Warnings = []string{"the live RIB is off, so only peer-down and router-unseen are found; turn it on with --live-rib"}
	}
	reply(w, http.StatusOK, body)
}

func parseIncidentQuery(values url.Values, now time.Time) (q incidents.Query, errs error) {
	read := func(name string, parse func(string) error) {
		if text := values.Get(name); text != "" {
			if err := parse(text); err != nil {
				errs = errors.Join(errs, fmt.Errorf("%s: %w", name, err))
			}
		}
	}
	moment := func(into *event.Time) func(string) error {
		return func(text string) error {
			at, err := selector.ParseMoment(text, now)
			*into = event.TimeOf(at)
			return err
		}
	}
	read("since", moment(&q.Since))
	read("until", moment(&q.Until))
	read("state", func(text string) (err error) {
		q.State, err = config.OneOf(event.IncidentOpen, event.IncidentResolved)(text)
		return err
	})
	read("kind", func(text string) error {
		for word := range strings.SplitSeq(text, ",") {
			kind, err := config.OneOf(event.IncidentKinds()...)(strings.TrimSpace(word))
			if q.Kinds = append(q.Kinds, kind); err != nil {
				return err
			}
		}
		return nil
	})
	if q.Until != 0 && q.Until < q.Since {
		errs = errors.Join(errs, errors.New("until is before since"))
	}
	return q, errs
}

func (s *server) incident(w http.ResponseWriter, r *http.Request) {
	var found *incidents.Incident
	if s.Incidents != nil {
		found = s.Incidents.Get(r.PathValue("id"))
	}
	if found == nil {
		fail(w, http.StatusNotFound, fmt.Errorf("there is no incident %.40q; it may be older than incidents are kept", r.PathValue("id")))
	} else {
		reply(w, http.StatusOK, found)
	}
}
