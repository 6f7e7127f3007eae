package incidents

import (
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/names"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/security"
	"bmpcollector/rib"
)

const ownASN = 64500

// world is a collector without its sessions and its journal. Its clock starts at 03:00:00.
type world struct {
	*Detector
	t        *testing.T
	now      event.Time
	path     string
	security config.Security
	roster   *roster.Keeper
	sessions int
}

func newWorld(t *testing.T, s config.Security) *world {
	w := &world{t: t, now: event.TimeOf(time.Date(2026, 3, 1, 3, 0, 0, 0, time.UTC)), path: filepath.Join(t.TempDir(), "incidents"), security: s}
	w.restart()
	return w
}

// restart keeps nothing but the file.
func (w *world) restart() {
	if w.Detector != nil {
		_ = w.store.Save()
		_ = w.store.file.Close()
	}
	log := slog.New(slog.DiscardHandler)
	w.Detector = New(OpenStore(StoreOptions{FS: disk.OS, Path: w.path, Keep: 7 * 24 * time.Hour, Log: log}), Options{
		Settings: config.DefaultIncidents(), Names: new(names.Book), Start: w.now,
		RIB: rib.New(rib.Options{KeepUnseen: time.Hour}), Guard: security.New(&w.security, log),
	})
	w.roster = roster.NewKeeper(roster.Options{ForgetAfter: time.Hour})
	w.roster.Listen(w.Notice)
}

func (w *world) wait(d time.Duration) {
	for end, step := w.now+span(d), max(second, span(d)/100); w.now < end; {
		w.now = min(end, w.now+step)
		w.options.RIB.Advance(w.now.Time())
		w.roster.Use(func(r *roster.Roster) { r.Advance(w.now) })
		w.Advance(w.now)
	}
}

// expect waits, and checks that there is one incident for each text, the oldest first. Each part of a text between bars must be in it.
func (w *world) expect(after time.Duration, want ...string) (list []*Incident) {
	w.t.Helper()
	w.wait(after)
	list = w.store.List(Query{})
	slices.Reverse(list)
	var got []string
	matches := len(list) == len(want)
	for i, one := range list {
		got = append(got, fmt.Sprintf("%s %s %s: %s", one.Kind, one.Severity, one.State, one.Summary))
		matches = matches && !slices.ContainsFunc(strings.Split(want[i], "|"), func(part string) bool { return !strings.Contains(got[i], part) })
	}
	if !matches {
		w.t.Fatalf("got\n  %s\nand want\n  %s", strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
	return list
}

type testRouter struct {
	w        *world
	id       netip.Addr
	envelope event.Envelope
	session  *roster.Session
}

func (w *world) connect(number byte) *testRouter {
	w.sessions++
	r := &testRouter{w: w, id: netip.AddrFrom4([4]byte{192, 0, 2, number})}
	r.envelope = event.Envelope{Collector: "c", Session: fmt.Sprint("s", w.sessions), Router: fmt.Sprint("edge", number), RouterIP: r.id, Received: w.now}
	w.roster.Use(func(known *roster.Roster) { r.session = known.Open(&r.envelope) })
	r.send(nil, &event.RouterUp{SysName: r.envelope.Router, Named: true})
	return r
}

func (r *testRouter) send(p *event.Peer, bodies ...event.Body) {
	r.w.now++
	v := r.envelope
	r.envelope.Msg++
	v.Received, v.Peer = r.w.now, p
	events := make([]event.Event, len(bodies))
	for i, body := range bodies {
		events[i] = event.Event{Envelope: &v, Idx: uint32(i), Body: body}
		if _, isRoute := body.(*event.Route); !isRoute {
			r.w.roster.Use(func(known *roster.Roster) { known.Apply(r.session, &events[i]) })
		}
	}
	r.w.options.RIB.Apply(events...)
}

func (r *testRouter) close() { r.send(nil, &event.RouterDown{Reason: "connection-closed"}) }

type testPeer struct {
	*testRouter
	event.Peer
	views []event.RIB
	role  string
}

// peer brings up an external peer in AS 64500+number, which has no routes yet. Its views are reported alike.
func (r *testRouter) peer(number byte, role string, views ...event.RIB) *testPeer {
	addr := netip.AddrFrom4([4]byte{198, 51, 100, number})
	p := &testPeer{r, event.Peer{PeerIP: addr, PeerID: addr, PeerASN: ownASN + uint32(number), PeerType: "global", PeerKey: addr.String()}, views, role}
	if len(views) == 0 {
		p.views = []event.RIB{event.AdjInPre, event.AdjInPost}
	}
	return p.up()
}

func (p *testPeer) up() *testPeer {
	p.send(&p.Peer, &event.PeerUp{LocalASN: ownASN, LocalID: p.id, LocalPort: 179, PeerPort: uint16(p.w.now/second) | 1, PeerCapabilities: []string{p.role}})
	return p
}

func (p *testPeer) down(cause event.Cause) { p.send(&p.Peer, &event.PeerDown{Cause: cause}) }

// in returns the peer with one of its views.
func (p *testPeer) in(view event.RIB) *testPeer {
	one := *p
	one.views = []event.RIB{view}
	return &one
}

func prefixOf(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10 + byte(i>>16), byte(i >> 8), byte(i), 0}), 24)
}

func (p *testPeer) via(asns ...uint32) *event.Attributes {
	path := append([]uint32{p.PeerASN}, asns...)
	return &event.Attributes{NextHop: p.PeerIP, Origin: "igp", ASPath: path, OriginASN: &path[len(path)-1]}
}

// set announces the prefixes from first up to end, or withdraws them if a is nil.
func (p *testPeer) set(first, end int, a *event.Attributes) *testPeer {
	for _, view := range p.views {
		var routes []event.Body
		for i := first; i < end; i++ {
			r := &event.Route{Action: event.Withdraw, RouteKey: event.RouteKey{RIB: view, Family: bgpparse.IPv4Unicast, Prefix: prefixOf(i)}, Attributes: a}
			if routes = append(routes, r); a != nil {
				r.Action = event.Announce
			}
		}
		p.send(&p.Peer, routes...)
	}
	return p
}

func (p *testPeer) dump(first, end int, asns ...uint32) *testPeer {
	p.set(first, end, p.via(asns...))
	for _, view := range p.views {
		p.send(&p.Peer, &event.EndOfRIB{RIB: view, Family: bgpparse.IPv4Unicast})
	}
	return p
}
