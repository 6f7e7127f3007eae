package web

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/internal/observe/monitor"
)

type sessionsReply struct {
	// Total counts the open and recently ended sessions, Matched those that pass the filter.
	Total    int                     `json:"total"`
	Matched  int                     `json:"matched"`
	Sessions []monitor.SessionStatus `json:"sessions"`
	warned
}

// sessionOrders are the values of the sort parameter. Ties go by name.
var sessionOrders = map[string]func(a, b *monitor.SessionStatus) int{
	"name":   func(_, _ *monitor.SessionStatus) int { return 0 },
	"rate":   func(a, b *monitor.SessionStatus) int { return cmp.Compare(b.RouteRate, a.RouteRate) },
	"newest": func(a, b *monitor.SessionStatus) int { return cmp.Compare(b.Started, a.Started) },
	"trouble": func(a, b *monitor.SessionStatus) int {
		return cmp.Or(
			cmp.Compare(gravity(b), gravity(a)), cmp.Compare(b.Ended, a.Ended), cmp.Compare(b.DecodeErrors, a.DecodeErrors),
			cmp.Compare(b.PeersDown, a.PeersDown), cmp.Compare(b.Gaps, a.Gaps))
	},
}

func gravity(s *monitor.SessionStatus) int {
	switch {
	case s.Reconnected:
		return -1
	case s.Ended != 0:
		return 2
	case s.Suspect:
		return 1
	}
	return 0
}

func (s *server) sessions(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	part, err := parseWindow(query)
	order := sessionOrders[cmp.Or(query.Get("sort"), "name")]
	if order == nil {
		err = fmt.Errorf("sort: %q is not one of name, rate, newest and trouble", query.Get("sort"))
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	all, search := s.Monitor.Sessions(), newSearch(query.Get("q"))
	var list []*monitor.SessionStatus
	for i := range all {
		if s := &all[i]; search == "" || search.in(s.Router, s.SysName, s.SysDescr, s.Session) || s.RouterIP.IsValid() && search.in(s.RouterIP.String()) {
			list = append(list, s)
		}
	}
	slices.SortFunc(list, func(a, b *monitor.SessionStatus) int {
		if c := order(a, b); c != 0 {
			return c
		}
		return cmp.Or(monitor.CompareNames(a.Router, b.Router), a.RouterIP.Compare(b.RouterIP), cmp.Compare(b.Session, a.Session))
	})
	body := sessionsReply{Total: len(all), Matched: len(list), Sessions: []monitor.SessionStatus{}, warned: warn(r)}
	for _, session := range cut(list, part) {
		body.Sessions = append(body.Sessions, *session)
	}
	reply(w, http.StatusOK, body)
}

type sessionReply struct {
	monitor.SessionStatus
	// Matched counts the peers that pass the filter.
	Matched int                  `json:"matched"`
	Peers   []monitor.PeerStatus `json:"peers"`
	warned
}

func (s *server) session(w http.ResponseWriter, r *http.Request) {
	part, err := parseWindow(r.URL.Query())
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	status, peers, ok := s.Monitor.Session(r.PathValue("id"))
	if !ok {
		fail(w, http.StatusNotFound, fmt.Errorf("session %q is neither open nor recently ended", r.PathValue("id")))
		return
	}
	if search := newSearch(r.URL.Query().Get("q")); search != "" {
		peers = slices.DeleteFunc(peers, func(p monitor.PeerStatus) bool {
			return !search.in(p.PeerIP.String(), "as"+strconv.FormatUint(uint64(p.PeerASN), 10), p.PeerRD, p.Table, p.PeerType)
		})
	}
	reply(w, http.StatusOK, sessionReply{SessionStatus: status, Matched: len(peers), Peers: cut(peers, part), warned: warn(r)})
}

// search is text to look for, in any case.
type search string

func newSearch(text string) search { return search(strings.ToLower(strings.TrimSpace(text))) }

func (s search) in(texts ...string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), string(s)) })
}
