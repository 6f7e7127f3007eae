package web

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/monitor"
)

type routersReply struct {
	// Total counts all routers, Matched those that pass the filter, and Down those of the latter that are down.
	Total   int              `json:"total"`
	Matched int              `json:"matched"`
	Down    int              `json:"down"`
	Routers []monitor.Router `json:"routers"`
}

func (s *server) routers(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	part, err := parseWindow(query)
	state, stateErr := parseState(query.Get("state"), roster.Up, roster.Down)
	if err = errors.Join(err, stateErr); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	list, search := s.Monitor.Routers(), newSearch(query.Get("q"))
	body := routersReply{Total: len(list)}
	list = slices.DeleteFunc(list, func(r monitor.Router) bool {
		return state != "" && r.State != state || !search.in(r.Name, r.SysName) && (!r.IP.IsValid() || !search.in(r.IP.String()))
	})
	for body.Down < len(list) && list[body.Down].State == roster.Down {
		body.Down++
	}
	body.Matched, body.Routers = len(list), cut(list, part)
	reply(w, http.StatusOK, body)
}

func parseState(text string, allowed ...roster.State) (roster.State, error) {
	if text != "" && !slices.Contains(allowed, roster.State(text)) {
		return "", fmt.Errorf("state: %q is not one of %v", text, allowed)
	}
	return roster.State(text), nil
}
