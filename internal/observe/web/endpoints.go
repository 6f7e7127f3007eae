package web

import (
	"context"
	_ "embed"
	"errors"
	"net/http"
	"reflect"
	"slices"

	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/security"
)

// Endpoint is one route of the API. The OpenAPI description is generated from these.
type Endpoint struct {
	// Path follows /api/v1/.
	Path       string
	Answer     reflect.Type
	Parameters []string
	// Lenient is for the routes that were released before they checked their parameters, and
	// so cannot refuse one.
	Lenient bool
	// Lines has the types of the lines of the answer to all=true.
	Lines []reflect.Type

	serve func(*server, http.ResponseWriter, *http.Request)
}

func strict[Answer any](path string, serve func(*server, http.ResponseWriter, *http.Request), parameters ...string) Endpoint {
	return Endpoint{Path: path, Answer: reflect.TypeFor[Answer](), Parameters: parameters, serve: serve}
}

func lenient[Answer any](path string, serve func(*server, http.ResponseWriter, *http.Request), parameters ...string) Endpoint {
	e := strict[Answer](path, serve, parameters...)
	e.Lenient = true
	return e
}

func (e Endpoint) streaming(lines ...reflect.Type) Endpoint {
	e.Parameters, e.Lines = append(slices.Clip(e.Parameters), "all"), append(lines, reflect.TypeFor[streamEnd]())
	return e
}

// Endpoints lists the routes of the API.
func Endpoints() []Endpoint {
	limited := func(parameters []string) []string { return append(slices.Clip(parameters), "limit") }
	query := limited(lookingglass.QueryParameters)
	return []Endpoint{
		strict[incidentsReply]("incidents", (*server).incidents, "since", "until", "state", "kind", "offset", "limit"),
		strict[incidents.Incident]("incidents/{id}", (*server).incident),
		strict[routesReply]("routes", (*server).routes, query...).streaming(reflect.TypeFor[lookingglass.Route]()),
		strict[historyReply]("history", (*server).history, limited(lookingglass.HistoryParameters)...),
		strict[diffReply]("diff", (*server).diff, limited(lookingglass.DiffParameters)...).streaming(reflect.TypeFor[diffHead](), reflect.TypeFor[lookingglass.Difference]()),
		strict[lookingglass.Why]("why", (*server).why, query...),
		strict[lookingglass.Impact]("impact", (*server).impact, query...),
		strict[countsReply]("counts", (*server).counts, "router", "peer", "rib", "family", "at"),
		strict[routesReply]("rejected", (*server).rejected, "router", "peer", "family", "at", "limit"),
		strict[lookingglass.PeerList]("peers", (*server).peers, "q", "router", "peer", "state", "offset", "limit"),
		strict[routersReply]("routers", (*server).routers, "q", "state", "offset", "limit"),
		strict[lookingglass.NameList]("names", (*server).names, "as", "community"),
		lenient[statusReply]("status", (*server).status),
		lenient[sessionsReply]("sessions", (*server).sessions, "q", "sort", "offset", "limit"),
		lenient[sessionReply]("sessions/{id...}", (*server).session, "q", "offset", "limit"),
		lenient[security.Status]("security", (*server).security),
		lenient[beaconsReply]("beacons", (*server).beacons),
		lenient[beaconReply]("beacons/{id}", (*server).beacon),
		lenient[eventsReply]("events", (*server).events, "after", "limit", "type", "prefix", "as", "router", "filter", "endings"),
	}
}

// Refusal is the type of every answer whose status is not 200.
func Refusal() reflect.Type { return reflect.TypeFor[errorReply]() }

// handler refuses the parameters that an endpoint would ignore, or has it warn of them.
func (s *server) handler(e Endpoint) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		list := complaints(r, e.Parameters...)
		if len(list) == 0 || e.Lenient {
			e.serve(s, w, r.WithContext(context.WithValue(r.Context(), warnedKey{}, warned{list})))
			return
		}
		var faults []error
		for _, complaint := range list {
			faults = append(faults, errors.New(complaint))
		}
		fail(w, http.StatusBadRequest, errors.Join(faults...))
	}
}

//go:embed openapi.json
var openAPI []byte

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(openAPI) // A client that has left needs no answer.
}
