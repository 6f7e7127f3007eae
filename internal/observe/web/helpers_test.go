package web

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/session"
)

// rig is a server with a real monitor, and a list where the journal would be.
type rig struct {
	*httptest.Server
	t       *testing.T
	monitor *monitor.Monitor

	mu       sync.Mutex
	records  [][]event.Event
	sinks    []delivery.Status
	journal  monitor.JournalStatus
	notReady error
}

func newRig(t *testing.T, options Options) *rig {
	r := &rig{t: t}
	r.monitor = monitor.New(monitor.Options{
		Version: "1.2.3", Collector: "c1",
		Journal: func() monitor.JournalStatus { r.mu.Lock(); defer r.mu.Unlock(); return r.journal },
		Sinks:   func() []delivery.Status { r.mu.Lock(); defer r.mu.Unlock(); return r.sinks },
	})
	options.Monitor = r.monitor
	options.Ready = func() error { r.mu.Lock(); defer r.mu.Unlock(); return r.notReady }
	if options.Tail == nil {
		options.Tail = r.tail
	}
	r.Server = httptest.NewServer(New(options))
	t.Cleanup(r.Close)
	return r
}

// Positions start beyond what a JavaScript number holds exactly.
const firstPosition = 1<<60 + 1

func (r *rig) tail(after int64, visit func([]event.Event)) (int64, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, events := range r.records[max(0, after-firstPosition):] {
		visit(events)
	}
	return firstPosition + int64(len(r.records)), false
}

func (r *rig) change(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

type router struct {
	*monitor.Session
	rig      *rig
	envelope event.Envelope
}

func address(first byte, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{first, 0, byte(n >> 8), byte(n)})
}

// connect opens session "sN" from 10.0.N.
func (r *rig) connect(n int, name string) *router { return r.connectFrom(address(10, n), n, name) }

func (r *rig) connectFrom(from netip.Addr, n int, name string) *router {
	envelope := event.Envelope{Collector: "c1", Session: fmt.Sprint("s", n), Router: name, RouterIP: from}
	return &router{r.monitor.OpenSession(envelope.Session, name, envelope.RouterIP, event.TimeOf(time.Now())), r, envelope}
}

// peer is 100.0.N in AS 64500+N.
func peer(n int) *event.Peer {
	return &event.Peer{PeerIP: address(100, n), PeerID: address(100, n), PeerASN: 64500 + uint32(n), PeerType: "global"}
}

// send delivers one record.
func (r *router) send(p *event.Peer, bodies ...event.Body) {
	envelope := r.envelope
	envelope.Peer, envelope.Received = p, event.TimeOf(time.Now())
	r.envelope.Msg++
	events := make([]event.Event, len(bodies))
	for i, body := range bodies {
		events[i] = event.Event{Envelope: &envelope, Idx: uint32(i), Body: body}
	}
	r.Observe(events)
	r.Report(session.Counts{Messages: [8]uint64{1}, Bytes: 100})
	r.rig.change(func() { r.rig.records = append(r.rig.records, events) })
}

func routeKey(prefix string) event.RouteKey {
	return event.RouteKey{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast, Prefix: netip.MustParsePrefix(prefix)}
}

func announce(prefix string, path ...uint32) *event.Route {
	return &event.Route{Action: event.Announce, RouteKey: routeKey(prefix), Attributes: &event.Attributes{ASPath: path}}
}

// vector has a hop 192.0.0.N of AS 65000 for each pair of transit and hold
// milliseconds, and arrives restMS after the last. The first hop has no transit.
func vector(prefix string, slowest int, restMS int64, hops ...[2]int64) *event.Propagation {
	v := &event.Propagation{RouteKey: routeKey(prefix), Format: "02", Synced: true, SlowestHop: &slowest, TotalUS: new(int64)}
	for i, ms := range hops {
		hop := event.Hop{ASN: 65000, RouterID: address(192, i+1), Synced: true, Received: event.Time(1e15 + *v.TotalUS), HoldUS: new(1000 * ms[1])}
		if i > 0 {
			hop.TransitUS = new(1000 * ms[0])
		}
		*v.TotalUS += 1000 * (ms[0] + ms[1])
		v.Hops = append(v.Hops, hop)
	}
	v.ArrivalUS = new(*v.TotalUS + 1000*restMS)
	return v
}

type answer struct {
	code   int
	header http.Header
	body   string
}

func (r *rig) get(path string, changes ...func(*http.Request)) answer {
	r.t.Helper()
	request, err := http.NewRequest(http.MethodGet, r.URL+path, nil)
	if err != nil {
		r.t.Fatal(err)
	}
	for _, change := range changes {
		change(request)
	}
	response, err := r.Client().Do(request)
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		r.t.Fatal(err)
	}
	return answer{response.StatusCode, response.Header, string(body)}
}

func getJSON[T any](r *rig, path string) (body T) {
	r.t.Helper()
	a := r.get("/api/v1/" + path)
	if err := json.Unmarshal([]byte(a.body), &body); err != nil || a.code != http.StatusOK {
		r.t.Fatalf("%s: status %d, %v: %s", path, a.code, err, a.body)
	}
	return body
}
