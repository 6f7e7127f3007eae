package web

import (
	"net/http"

	"bmpcollector/event"
	"bmpcollector/internal/security"
)

// security answers with the state of the RPKI data, the watch list and the latest alerts.
func (s *server) security(w http.ResponseWriter, _ *http.Request) {
	status := security.Status{Watch: []event.WatchRule{}, Alerts: []event.Event{}, Leaks: []event.Event{}}
	if s.Security != nil {
		status = s.Security.Status()
	}
	reply(w, http.StatusOK, status)
}
