package web

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strconv"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
)

func reply[T any](w http.ResponseWriter, code int, body T) {
	text, err := json.Marshal(body)
	if err != nil {
		plain(w, http.StatusInternalServerError, "encoding the answer: "+err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(text, '\n')) // A client that has left needs no answer.
}

type errorReply struct {
	Error string `json:"error"`
}

func fail(w http.ResponseWriter, code int, err error) { reply(w, code, errorReply{err.Error()}) }

// number reads a parameter that may be absent.
func number(query url.Values, name string, fallback, least, most int64) (int64, error) {
	text := query.Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%s: %q is not a number from %d to %d", name, text, least, most)
	}
	return n, nil
}

// window is the part of a list that a request asks for.
type window struct{ offset, limit int }

func parseWindow(query url.Values) (window, error) {
	offset, err := number(query, "offset", 0, 0, math.MaxInt32)
	if err != nil {
		return window{}, err
	}
	limit, err := number(query, "limit", 100, 1, 1000)
	return window{int(offset), int(limit)}, err
}

// cut never returns nil, so that an empty list is [] in JSON.
func cut[T any](list []T, w window) []T {
	list = list[min(w.offset, len(list)):]
	return append([]T{}, list[:min(w.limit, len(list))]...)
}

type statusReply struct {
	monitor.Status
	// BMPAddr is where the collector listens for routers.
	BMPAddr string `json:"bmp_addr,omitempty"`
	// Ready is the answer of /readyz, and NotReady is the reason if that is no.
	Ready        bool                `json:"ready"`
	NotReady     string              `json:"not_ready,omitempty"`
	Sinks        []sinkReply         `json:"sinks"`
	LookingGlass lookingglass.Status `json:"looking_glass"`
	// SilentSince is set while ClickHouse answers no ping.
	SilentSince event.Time `json:"clickhouse_silent_since,omitzero"`
	warned
}

type sinkReply struct {
	Name        string     `json:"name"`
	Target      string     `json:"target,omitempty"`
	Up          bool       `json:"up"`
	LagBytes    int64      `json:"lag_bytes"`
	LagUS       int64      `json:"lag_us"`
	Events      uint64     `json:"events"`
	Rejected    uint64     `json:"rejected"`
	Errors      uint64     `json:"errors"`
	LastError   string     `json:"last_error,omitempty"`
	LastErrorAt event.Time `json:"last_error_at,omitzero"`
	// DroppedBytes is the part of the lag that the journal no longer has. The sink learns
	// of that loss, and LastLossAt is set, only when it reads on.
	DroppedBytes int64      `json:"dropped_bytes,omitempty"`
	LastLossAt   event.Time `json:"last_loss_at,omitzero"`
}

func (s *server) status(w http.ResponseWriter, r *http.Request) {
	body := statusReply{Status: s.Monitor.Status(), BMPAddr: s.BMPAddr, NotReady: s.notReady(), Sinks: []sinkReply{}}
	body.Ready, body.LookingGlass, body.warned = body.NotReady == "", s.Glass.Status(), warn(r)
	body.SilentSince = event.TimeOf(s.Glass.Archive.SilentSince())
	for _, sink := range body.Status.Sinks {
		var dropped int64
		if j := body.Journal; j != nil {
			dropped = min(int64(j.DroppedBytes), max(0, sink.LagBytes-j.Bytes))
		}
		body.Sinks = append(body.Sinks, sinkReply{
			Name: sink.Name, Target: sink.Target, Up: sink.Up, LagBytes: sink.LagBytes, LagUS: sink.Lag.Microseconds(),
			Events: sink.Events, Rejected: sink.Rejected, Errors: sink.Errors,
			LastError: sink.LastError, LastErrorAt: event.TimeOf(sink.LastErrorAt), DroppedBytes: dropped, LastLossAt: event.TimeOf(sink.LastLossAt),
		})
	}
	reply(w, http.StatusOK, body)
}

type beaconsReply struct {
	Beacons []monitor.Beacon `json:"beacons"`
	warned
}

type beaconReply struct {
	monitor.Beacon
	warned
}

// beacons gives only the slowest sighting of each, which keeps a poll small.
func (s *server) beacons(w http.ResponseWriter, r *http.Request) {
	beacons := s.Monitor.Beacons()
	for i := range beacons {
		beacons[i].Sightings = cut(beacons[i].Sightings, window{limit: 1})
	}
	reply(w, http.StatusOK, beaconsReply{beacons, warn(r)})
}

func (s *server) beacon(w http.ResponseWriter, r *http.Request) {
	for _, beacon := range s.Monitor.Beacons() {
		if strconv.FormatUint(beacon.ID, 10) == r.PathValue("id") {
			reply(w, http.StatusOK, beaconReply{beacon, warn(r)})
			return
		}
	}
	fail(w, http.StatusNotFound, fmt.Errorf("beacon %q is not among the recent ones", r.PathValue("id")))
}
