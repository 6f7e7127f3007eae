package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
)

type tailAnswer struct {
	Next    string
	Skipped bool
	Events  []event.Event
}

// identities gives each event as session/msg.
func (a tailAnswer) identities() string {
	var list []string
	for _, e := range a.Events {
		list = append(list, fmt.Sprint(e.Session, "/", e.Msg))
	}
	return strings.Join(list, " ")
}

func TestTailFilters(t *testing.T) {
	r := newRig(t, Options{})
	edge, core := r.connect(1, "Edge1"), r.connect(2, "core1")
	edge.send(nil, &event.RouterUp{})
	edge.send(peer(1), announce("10.0.0.0/8", 3356, 13335))
	edge.send(peer(2), announce("10.1.0.0/16", 174))
	core.send(peer(1), &event.Route{Action: event.Withdraw, RouteKey: routeKey("10.1.2.0/24")})
	core.send(peer(2), announce("2001:db8::/32", 13335))
	core.send(peer(3), vector("10.1.0.0/16", 0, 1, [2]int64{0, 1}))
	core.send(peer(1), &event.PeerDown{})
	for query, want := range map[string]string{
		"":                           "s1/0 s1/1 s1/2 s2/0 s2/1 s2/2 s2/3",
		"prefix=10.1.0.0/16":         "s1/2 s2/0 s2/2",
		"prefix=10.1.9.9/16":         "s1/2 s2/0 s2/2",
		"prefix=10.1.9.9":            "s1/1 s1/2 s2/2",
		"prefix=::/0":                "s2/1",
		"as=13335":                   "s1/1 s2/1",
		"as=AS64501":                 "s1/1 s2/0 s2/3",
		"as=65000":                   "s2/2",
		"as=0":                       "",
		"router=edge":                "s1/0 s1/1 s1/2",
		"router=10.0.0.2":            "s2/0 s2/1 s2/2 s2/3",
		"type=router_up,peer_down":   "s1/0 s2/3",
		"type=route&router=core&as=": "s2/0 s2/1",
		"as=64501&prefix=10.0.0.0/9": "s2/0",
	} {
		if a := getJSON[tailAnswer](r, "events?"+query); a.identities() != want || a.Skipped || a.Events == nil {
			t.Errorf("%s: got %q (skipped: %v), want %q", query, a.identities(), a.Skipped, want)
		}
	}
}

func TestTailContinuesAndKeepsTheNewest(t *testing.T) {
	r := newRig(t, Options{})
	router := r.connect(1, "r1")
	router.send(nil, &event.RouterUp{})
	first := getJSON[tailAnswer](r, "events")
	if idle := getJSON[tailAnswer](r, "events?after="+first.Next); len(idle.Events) != 0 || idle.Next != first.Next {
		t.Errorf("with nothing new: %+v", idle)
	}
	for i := range 1000 {
		router.send(peer(1), announce(fmt.Sprintf("10.%d.%d.0/24", i>>8, i&255)))
	}
	a := getJSON[tailAnswer](r, "events?limit=3&after="+first.Next)
	if a.identities() != "s1/998 s1/999 s1/1000" || !a.Skipped || a.Events[2].Body.(*event.Route).Prefix.String() != "10.3.231.0/24" {
		t.Errorf("got %q, skipped: %v", a.identities(), a.Skipped)
	}

	for range 100 {
		router.send(nil, &event.DecodeError{Error: "bad", Raw: make([]byte, 64<<10)})
	}
	if body := r.get("/api/v1/events?after=" + a.Next).body; len(body) > maxTailBytes || !strings.Contains(body, `"msg":1100,`) || !strings.Contains(body, `"skipped":true`) {
		t.Errorf("large events gave %d bytes: %.100s", len(body), body)
	}
}

func TestPollsAreLimited(t *testing.T) {
	entered, release := make(chan struct{}, maxPolls+1), make(chan struct{})
	r := newRig(t, Options{Tail: func(int64, func([]event.Event)) (int64, bool) {
		entered <- struct{}{}
		<-release
		return 1, true
	}})
	var polls sync.WaitGroup
	for range maxPolls {
		polls.Go(func() { r.get("/api/v1/events") })
		<-entered
	}
	if a := r.get("/api/v1/events"); a.code != http.StatusTooManyRequests || a.header.Get("Retry-After") == "" {
		t.Errorf("one poll too many: %v", a)
	}
	close(release)
	polls.Wait()
	if a := getJSON[tailAnswer](r, "events"); !a.Skipped {
		t.Errorf("the journal's word that it skipped was lost: %+v", a)
	}
}

func TestPollingWithoutPauseGetsATenthOfTheTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reading time.Duration
		handler := New(Options{Monitor: monitor.New(monitor.Options{}), Tail: func(int64, func([]event.Event)) (int64, bool) {
			time.Sleep(50 * time.Millisecond)
			reading += 50 * time.Millisecond
			return 1, false
		}})
		for start := time.Now(); time.Since(start) < 100*time.Second; time.Sleep(25 * time.Millisecond) {
			handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/api/v1/events", nil))
		}
		// A tenth of 100 s, and the second's worth that may be borrowed.
		if reading < 10*time.Second || reading > 11100*time.Millisecond {
			t.Errorf("the journal was read for %v of 100 s", reading)
		}
	})
}

// stalledClient takes nothing of its answer until it is released.
type stalledClient struct {
	http.ResponseWriter
	stalled, release chan struct{}
}

func (c stalledClient) Write(b []byte) (int, error) {
	c.stalled <- struct{}{}
	<-c.release
	return len(b), nil
}

func TestStalledClientsHoldNothing(t *testing.T) {
	r := newRig(t, Options{})
	router := r.connect(1, "r1")
	router.send(peer(1), announce("192.0.2.0/24"), vector("192.0.2.0/24", 0, 1, [2]int64{0, 1}))
	stalled, release := make(chan struct{}), make(chan struct{})
	var clients sync.WaitGroup
	defer clients.Wait()
	defer close(release)
	for _, path := range []string{"status", "sessions", "sessions/s1", "beacons", "events", "events", "events"} {
		clients.Go(func() {
			r.Config.Handler.ServeHTTP(stalledClient{httptest.NewRecorder(), stalled, release}, httptest.NewRequest(http.MethodGet, "/api/v1/"+path, nil))
		})
		<-stalled
	}
	router.send(peer(2), announce("192.0.2.0/24"), vector("192.0.2.0/24", 0, 1, [2]int64{0, 1}))
	if status, tail := getJSON[monitor.Status](r, "status"), getJSON[tailAnswer](r, "events"); status.Announced != 2 || len(tail.Events) != 4 {
		t.Errorf("%d routes and %d events got past the stalled clients", status.Announced, len(tail.Events))
	}
}
