package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
)

func TestStatus(t *testing.T) {
	r := newRig(t, Options{BMPAddr: ":11019"})
	r.change(func() {
		r.notReady = errors.New("full")
		r.journal = monitor.JournalStatus{Bytes: 5, Blocked: true}
		r.sinks = []delivery.Status{{Name: "kafka", Lag: 2 * time.Second, LastError: "refused", LastErrorAt: time.Unix(86400, 0)}}
	})
	r.connect(1, "r1").send(peer(1), announce("192.0.2.0/24"))
	body := r.get("/api/v1/status").body
	for _, want := range []string{
		`"version":"1.2.3"`, `"bmp_addr":":11019"`, `"ready":false,"not_ready":"full"`, `"sessions":1,"suspect":0,"routers_up":1,"routers_down":0,"peers_up":1`, `"announced":1`,
		`"journal":{"bytes":5,`, `"blocked":true`, `"lag_us":2000000`, `"last_error":"refused","last_error_at":"1970-01-02T00:00:00.000000Z"`,
	} {
		if !strings.Contains(body, want) {
			t.Errorf("%s is not in %s", want, body)
		}
	}
}

func TestSessionsAreFilteredSortedAndCut(t *testing.T) {
	r := newRig(t, Options{})
	r.connect(1, "edge10").send(nil, &event.RouterUp{SysDescr: "FRRouting 8.4"})
	r.connect(2, "edge2").send(peer(1), &event.PeerDown{})
	r.connect(3, "core").send(nil, &event.DecodeError{Error: "bad"})
	r.connect(4, "rr").send(peer(1), announce("192.0.2.0/24"))
	r.connect(15, "gone").Close()
	for query, want := range map[string]string{
		"":                 "5 core edge2 edge10 gone rr",
		"sort=trouble":     "5 gone core edge2 edge10 rr",
		"sort=rate":        "5 rr core edge2 edge10 gone",
		"q=EDGE":           "2 edge2 edge10",
		"q=frr":            "1 edge10",
		"q=10.0.0.1":       "2 edge10 gone",
		"offset=1&limit=2": "5 edge2 edge10",
		"offset=9":         "5",
		"q=nothing":        "0",
	} {
		body := getJSON[sessionsReply](r, "sessions?"+query)
		got := fmt.Sprint(body.Matched)
		for _, s := range body.Sessions {
			got += " " + s.Router
		}
		if got != want || body.Total != 5 || body.Sessions == nil {
			t.Errorf("%s: got %q of %d, want %q", query, got, body.Total, want)
		}
	}
}

func TestPeersOfASession(t *testing.T) {
	r := newRig(t, Options{})
	router := r.connect(1, "r1")
	for i := 1; i <= 12; i++ {
		router.send(peer(i), &event.PeerUp{})
	}
	router.send(peer(7), &event.PeerDown{Cause: event.CauseHoldTimer})
	for query, want := range map[string]string{
		"limit=3":          "12 100.0.0.7 100.0.0.1 100.0.0.2",
		"offset=10":        "12 100.0.0.11 100.0.0.12",
		"q=AS64503":        "1 100.0.0.3",
		"q=0.0.1&offset=3": "4 100.0.0.12",
	} {
		body := getJSON[sessionReply](r, "sessions/s1?"+query)
		got := fmt.Sprint(body.Matched)
		for _, p := range body.Peers {
			got += " " + p.PeerIP.String()
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}
}

func TestBeacons(t *testing.T) {
	r := newRig(t, Options{})
	if body := r.get("/api/v1/beacons").body; body != `{"beacons":[]}`+"\n" {
		t.Errorf("got %s", body)
	}
	r.connect(1, "fast").send(peer(1), vector("203.0.113.0/24", 0, 1, [2]int64{0, 5}))
	r.connect(2, "slow").send(peer(1), vector("203.0.113.0/24", 1, 1, [2]int64{0, 5}, [2]int64{1, 500}))
	list := getJSON[beaconsReply](r, "beacons").Beacons
	if len(list) != 1 || len(list[0].Sightings) != 1 || list[0].Sightings[0].Router != "slow" {
		t.Fatalf("got %+v", list)
	}
	if b := getJSON[monitor.Beacon](r, fmt.Sprint("beacons/", list[0].ID)); len(b.Sightings) != 2 || *b.Sightings[1].TotalUS != 5000 {
		t.Errorf("got %+v", b)
	}
}

func TestBadRequestsNameTheFault(t *testing.T) {
	r := newRig(t, Options{})
	for path, want := range map[string]string{
		"sessions?sort=size":        `400 sort: "size" is not one of`,
		"sessions?limit=1001":       `400 limit: "1001" is not a number from 1 to 1000`,
		"sessions/s1?offset=-1":     `400 offset: "-1"`,
		"sessions/s1":               `404 session "s1"`,
		"beacons/x":                 `404 beacon "x"`,
		"events?prefix=10.0.0.0/33": `400 prefix: "10.0.0.0/33"`,
		"events?prefix=%ff":         `400 prefix: "\xff"`,
		"events?as=4294967296":      `400 as: "4294967296"`,
		"events?type=route,rout":    `400 type: "rout" is not one of [router_up`,
		"events?after=x":            `400 after: "x"`,
		"neighbours":                `404 /api/v1/neighbours is not part of the API`,
	} {
		a := r.get("/api/v1/" + path)
		var body errorReply
		if err := json.Unmarshal([]byte(a.body), &body); err != nil || !strings.HasPrefix(fmt.Sprint(a.code, " ", body.Error), want) {
			t.Errorf("%s: got %d %s, want %s", path, a.code, a.body, want)
		}
	}
}
