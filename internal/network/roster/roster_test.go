package roster

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/files/sumline"
	"bmpcollector/internal/testkit/seeds"
)

const week = 7 * 24 * time.Hour

// world feeds a roster that is kept in a file.
type world struct {
	*Keeper
	t    *testing.T
	now  event.Time
	logs bytes.Buffer
	path string
	next int
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, now: event.TimeOf(time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)), path: filepath.Join(t.TempDir(), "roster")}
	w.open()
	return w
}

// unsynced spares the tests the wait for the disk.
type unsynced struct{ disk.FS }
type unsyncedFile struct{ disk.File }

func (unsyncedFile) Sync() error { return nil }
func (u unsynced) OpenFile(path string, flag int, perm os.FileMode) (disk.File, error) {
	file, err := u.FS.OpenFile(path, flag, perm)
	if err != nil {
		return nil, err
	}
	return unsyncedFile{file}, nil
}

// open starts from the file, as after kill -9.
func (w *world) open() {
	if w.Keeper != nil {
		_ = w.file.Close()
	}
	w.Keeper = OpenKeeper(Options{ForgetAfter: week, Bounded: true}, unsynced{disk.OS}, w.path, slog.New(slog.NewTextHandler(&w.logs, nil)))
	w.wait(0)
}

func (w *world) wait(d time.Duration) {
	w.now += event.Time(d / time.Microsecond)
	w.Use(func(r *Roster) { r.Advance(w.now) })
	w.save(true)
}

type link struct {
	*Session
	w      *world
	router int
	msg    uint64
}

func address(a, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(a), byte(n >> 16), byte(n >> 8), byte(n)})
}

func (w *world) connect(router int, collector string) *link {
	w.next++
	l, name := &link{w: w, router: router}, fmt.Sprint("r", router)
	w.Use(func(r *Roster) {
		l.Session = r.Open(&event.Envelope{Session: fmt.Sprintf("s%05d", w.next), Collector: collector, Router: name, RouterIP: address(192, router), Received: w.now})
	})
	return l.send(0, 0, &event.RouterUp{SysName: name})
}

func (l *link) envelope(peer int, routerTime event.Time) *event.Envelope {
	l.msg++
	v := &event.Envelope{Msg: l.msg, Received: l.w.now, RouterTime: routerTime}
	if peer != 0 {
		v.Peer = &event.Peer{PeerType: "global", PeerIP: address(10, peer), PeerKey: fmt.Sprint(peer)}
	}
	return v
}

func (l *link) send(peer int, routerTime event.Time, body event.Body) *link {
	l.w.Use(func(r *Roster) { r.Apply(l.Session, &event.Event{Envelope: l.envelope(peer, routerTime), Body: body}) })
	return l
}

func (l *link) up(peer int, port uint16) *link {
	return l.send(peer, 0, &event.PeerUp{LocalID: address(172, l.router), LocalASN: 64500, LocalPort: port})
}

func (l *link) down(peer int, cause event.Cause) *link {
	return l.send(peer, 0, &event.PeerDown{Cause: cause, ShutdownMessage: "by " + string(cause)})
}

func (l *link) close() { l.send(0, 0, &event.RouterDown{Reason: "connection-closed"}) }

var view = View{event.AdjInPre, bgpparse.IPv4Unicast}

func (l *link) announce(peer int, n uint64) (t *Table) {
	l.w.Use(func(r *Roster) { t = r.Route(l.Session, l.envelope(peer, 0), 0, view, n) })
	return t
}

// list gives each router and peer, with its time in seconds before now.
func (w *world) list() string {
	var lines []string
	for router := range w.roster.Routers() {
		lines = append(lines, strings.TrimSpace(fmt.Sprint(router.Name, " ", router.State, " ", int64((w.now-router.Since)/second), " ", router.Reason)))
		for key, p := range router.Peers {
			line := fmt.Sprint(router.Name, "/", key, " ", p.State, " ", int64((w.now-p.Since)/second))
			if p.State == Down {
				line += strings.TrimRight(fmt.Sprint(" ", p.LastDown.Cause, " ", p.LastDown.ShutdownMessage), " ")
			}
			lines = append(lines, line)
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "; ")
}

func (w *world) expect(want string) {
	w.t.Helper()
	if got := w.list(); got != want {
		w.t.Errorf("got  %s\nwant %s", got, want)
	}
}

// modelPeer is a peer as it really is, and as an observer with a notebook knows it.
type modelPeer struct {
	port, seenPort  uint16 // port is 0 while the peer is down.
	state           State
	since, upSince  event.Time
	cause           event.Cause
	withoutFarewell bool
}

type modelRouter struct {
	links  map[string]*link // By collector.
	peers  [4]modelPeer
	ended  event.Time
	reason string
}

func (m *modelRouter) lose(collector string, now event.Time, reason string) {
	if delete(m.links, collector); len(m.links) > 0 {
		return
	}
	m.ended, m.reason = now, reason
	for i := range m.peers {
		if p := &m.peers[i]; p.state == Up {
			p.state, p.since = Unknown, now
		}
	}
}

func (m *modelRouter) started() (oldest event.Time) {
	for _, l := range m.links {
		oldest = min(cmp.Or(oldest, l.Started), l.Started)
	}
	return oldest
}

// tell sends the peer's real state over these links, and notes what that shows.
func (p *modelPeer) tell(n int, cause event.Cause, now event.Time, links ...*link) {
	for _, l := range links {
		switch p.port {
		case 0:
			if l.down(n, cause); p.state != Down {
				p.state, p.since, p.cause, p.withoutFarewell = Down, now, cause, false
			}
		default:
			if l.up(n, p.port).announce(n, 1); p.state == Down || p.seenPort != p.port {
				p.upSince = now
			}
			p.state, p.since, p.seenPort = Up, p.upSince, p.port
		}
	}
}

func TestTheRosterAgreesWithAModel(t *testing.T) {
	causes, seen := []event.Cause{event.CauseHoldTimer, event.CauseAdminShutdown, event.CauseBFDDown}, map[string]int{}
	for _, seed := range seeds.List(t, 60) {
		random, w, port := rand.New(rand.NewPCG(seed, 0)), newWorld(t), uint16(0)
		collectors := []string{"c1", "c2"}[:1+seed%2]
		var routers [3]modelRouter
		for i := range routers {
			routers[i].links = map[string]*link{}
		}
		for step := range 400 {
			i, n, collector := random.IntN(len(routers)), random.IntN(4), collectors[random.IntN(len(collectors))]
			m := &routers[i]
			p, cause := &m.peers[n], causes[random.IntN(len(causes))]
			var links []*link
			for _, name := range collectors {
				if m.links[name] != nil {
					links = append(links, m.links[name])
				}
			}
			switch roll := random.IntN(100); {
			case roll < 40: // The peer changes, or one that is down is reported again.
				if port++; p.port != 0 || roll < 10 {
					p.port = 0
				} else {
					p.port = port
				}
				p.tell(n+1, cause, w.now, links...)
			case roll < 70 && m.links[collector] == nil:
				l := w.connect(i, collector)
				m.links[collector] = l
				for n := range m.peers {
					if p := &m.peers[n]; p.port != 0 || random.IntN(3) == 0 {
						p.tell(n+1, cause, w.now, l)
					}
				}
			case roll < 55:
				m.links[collector].close()
				m.lose(collector, w.now, "connection-closed")
			case roll > 96:
				w.save(false)
				w.open()
				for i := range routers {
					for collector := range routers[i].links {
						routers[i].lose(collector, w.now, "collector-crashed")
					}
				}
			}
			w.wait(time.Duration(1+random.IntN(15)) * time.Second)

			var want []string
			for i := range routers {
				m := &routers[i]
				for _, l := range m.links {
					l.send(0, 0, &event.Stats{}) // Both collectors stay alive.
				}
				if back := m.started(); back != 0 {
					want = append(want, fmt.Sprint("r", i, " up ", int64((w.now-back)/second)))
				} else if m.ended != 0 {
					want = append(want, fmt.Sprint("r", i, " down ", int64((w.now-m.ended)/second), " ", m.reason))
				}
				for n := range m.peers {
					p := &m.peers[n]
					if back := m.started(); p.state == Unknown && back != 0 && w.now >= back+180*second {
						p.state, p.since, p.cause, p.withoutFarewell = Down, back, event.CauseUnknown, true
					}
					line := fmt.Sprint("r", i, "/", n+1, " ", p.state, " ", int64((w.now-p.since)/second))
					if p.state == Down {
						if line += " " + string(p.cause); !p.withoutFarewell {
							line += " by " + string(p.cause)
						}
					}
					if p.state != "" {
						want = append(want, line)
						seen[fmt.Sprint(p.state, p.state == Down && p.withoutFarewell)]++
					}
				}
			}
			slices.Sort(want)
			if w.expect(strings.Join(want, "; ")); t.Failed() || w.logs.Len() > 0 {
				t.Fatalf("seed %d, step %d: %s", seed, step, &w.logs)
			}
		}
	}
	if len(seen) != 4 {
		t.Errorf("the histories reached only these states: %v", seen)
	}
}

func TestTheRoutersOwnTimeCountsOnlyWhileWeWereNotLooking(t *testing.T) {
	w := newWorld(t)
	l := w.connect(1, "c")
	l.send(1, w.now-30*86400*second, &event.PeerUp{}).send(2, w.now-600*second, &event.PeerDown{Cause: event.CauseHoldTimer})
	l.send(3, 5000*second, &event.PeerUp{}) // This one counts from its own start.
	w.wait(time.Hour)
	l.send(4, w.now-7200*second, &event.PeerUp{}) // Its clock is slow.
	w.expect("r1 up 3600; r1/1 up 2595600; r1/2 down 4200 hold-timer; r1/3 up 3600; r1/4 up 0")
	l.close()
	w.wait(100 * time.Second)
	w.connect(1, "c").send(1, w.now, &event.PeerUp{}).send(2, w.now-40*second, &event.PeerUp{}).send(3, w.now-50*second, &event.PeerUp{})
	w.expect("r1 up 0; r1/1 up 2595700; r1/2 up 40; r1/3 up 50; r1/4 unknown 100")
}

func TestAConnectionOfOneVRFThatEndsLeavesItsPeersUnknown(t *testing.T) {
	w := newWorld(t)
	w.connect(1, "c").up(1, 1)
	vrf := w.connect(1, "c").up(2, 2)
	w.wait(time.Second)
	vrf.close()
	w.wait(time.Hour)
	w.expect("r1 up 3601; r1/1 up 3601; r1/2 unknown 3600")
}

func TestAHalfOpenConnectionHandsOnWhatItKnew(t *testing.T) {
	w := newWorld(t)
	old := w.connect(1, "c").up(1, 1).up(2, 2).up(3, 3).down(2, event.CauseAdminShutdown)
	w.wait(100 * time.Second)
	w.connect(1, "c").up(1, 1).down(2, event.CauseTransportLoss)
	w.expect("r1 up 0; r1/1 up 100; r1/2 down 100 admin-shutdown by admin-shutdown; r1/3 unknown 0")
	w.wait(60 * time.Second)
	old.close()
	w.wait(120 * time.Second)
	w.expect("r1 up 180; r1/1 up 280; r1/2 down 280 admin-shutdown by admin-shutdown; r1/3 down 180 unknown")
}

func TestASessionOutlivesItsRival(t *testing.T) {
	for name, revive := range map[string]func(*world, *link){
		"by speaking":     func(w *world, l *link) { l.send(0, 0, &event.Stats{}) },
		"by staying open": func(w *world, l *link) { w.wait(time.Second) },
	} {
		w := newWorld(t)
		first := w.connect(1, "c").up(1, 1)
		table := first.announce(1, 1)
		w.wait(time.Second)
		w.connect(1, "c").up(1, 1).close()
		if w.wait(59 * time.Second); table.Shown() || !first.Router.InDoubt || first.Router.Peers["1"].State != Unknown {
			t.Errorf("%s: before: %s", name, w.list())
		}
		if revive(w, first); !table.Shown() || first.Router.InDoubt || first.Router.Peers["1"].State != Up {
			t.Errorf("%s: after: %s", name, w.list())
		}
	}
}

func TestADumpWithoutEndOfRIBEndsWhenItSlowsToChurn(t *testing.T) {
	w := newWorld(t)
	l := w.connect(1, "c").up(1, 1).up(2, 2)
	waiting, table := l.announce(2, 1), l.announce(1, 1)
	for range 50 {
		w.wait(time.Second)
		l.announce(1, 10_000)
	}
	for i := range 31 {
		if arriving := i < 30; table.Arriving != arriving || waiting.Arriving != arriving {
			t.Fatalf("after %d s of churn: %v and %v", i, table.Arriving, waiting.Arriving)
		}
		w.wait(time.Second)
		l.announce(1, 20)
	}
}

func TestWhatHasGoneIsForgotten(t *testing.T) {
	w := newWorld(t)
	w.Use(func(r *Roster) { r.Expect([]Expected{{Name: "planned"}, {IP: address(192, 3)}}) })
	w.connect(1, "c").up(1, 1).close()
	l := w.connect(2, "c").up(1, 1).up(2, 2).up(3, 3).down(2, event.CauseBFDDown).down(3, event.CauseBFDDown)
	w.wait(week - time.Hour)
	l.down(3, event.CauseTransportLoss)
	w.expect("192.0.0.3 down 601200 never-connected; planned down 601200 never-connected; r1 down 601200 connection-closed; r1/1 unknown 601200; " +
		"r2 up 601200; r2/1 up 601200; r2/2 down 601200 bfd-down by bfd-down; r2/3 down 601200 bfd-down by bfd-down")
	w.connect(3, "c").up(1, 1).close()
	w.wait(time.Hour)
	w.expect("planned down 604800 never-connected; r2 up 604800; r2/1 up 604800; r2/3 down 604800 bfd-down by bfd-down; " +
		"r3 down 3600 connection-closed; r3/1 unknown 3600")
	w.Use(func(r *Roster) { r.Expect(nil) })
	l.close()
	w.wait(week)
	if w.expect(""); w.roster.size != (Size{}) || len(w.roster.gone)+len(w.roster.origins) > 0 {
		t.Errorf("there remain %+v", w.roster.size)
	}
}

func TestDynamicNeighboursPushOutNobodyElse(t *testing.T) {
	w := newWorld(t)
	w.connect(1, "c").up(1, 1).down(1, event.CauseHoldTimer)
	l := w.connect(2, "c").up(1, 1)
	for n := 2; n < 3*MaxRouterPeers; n++ {
		if l.up(n, 1).down(n, event.CauseTransportLoss); n%1000 == 0 {
			w.wait(time.Second)
		}
	}
	info, _ := os.Stat(w.path)
	if w.roster.size.Peers > MaxRouterPeers+1 || l.PeersOmitted || info.Size() > 1500*MaxRouterPeers || !strings.Contains(w.list(), "r1/1 down 29 hold-timer") {
		t.Errorf("%+v in %d bytes", w.roster.size, info.Size())
	}
}

func TestARouterThatIsGivenANameKeepsItsMemory(t *testing.T) {
	w := newWorld(t)
	w.connect(1, "c").up(1, 1).up(2, 2).down(2, event.CauseHoldTimer).close()
	w.wait(time.Minute)
	w.Use(func(r *Roster) { r.Expect([]Expected{{"edge", address(192, 1)}}) })
	l := &link{w: w, router: 1}
	w.Use(func(r *Roster) {
		l.Session = r.Open(&event.Envelope{Session: "named", Router: "edge", RouterIP: address(192, 1), Received: w.now})
	})
	l.send(0, 0, &event.RouterUp{SysName: "r1", Named: true}).up(1, 1)
	w.expect("edge up 0; edge/1 up 60; edge/2 down 60 hold-timer by hold-timer")
}

func TestADamagedFileIsSetAside(t *testing.T) {
	const whole = "r1 down 0 collector-crashed; r1/1 down 0 hold-timer by hold-timer"
	for name, c := range map[string]struct {
		change    func([]byte) []byte
		want, log string
	}{
		"a torn last line": {func(b []byte) []byte { return append(b, "0123abcd {\"ali"...) }, whole, ""},
		"a changed byte":   {func(b []byte) []byte { return bytes.Replace(b, []byte("hold"), []byte("bold"), 1) }, "", "line 3 is damaged"},
		"cut short":        {func(b []byte) []byte { return b[:bytes.IndexByte(b, '\n')+1] }, "", "cut short after 1 lines"},
		"empty":            {func([]byte) []byte { return nil }, "", "damaged"},
		"a later format":   {func([]byte) []byte { return sumline.Append(nil, entry{Format: 2}) }, "", "format 2"},
	} {
		w := newWorld(t)
		w.connect(1, "c").up(1, 1).down(1, event.CauseHoldTimer)
		w.save(false)
		w.open()
		data, _ := os.ReadFile(w.path)
		if err := os.WriteFile(w.path, c.change(data), 0o600); err != nil {
			t.Fatal(err)
		}
		w.open()
		_, err := os.Stat(w.path + ".damaged")
		if got := w.list(); got != c.want || !strings.Contains(w.logs.String(), c.log) || (err == nil) != (c.log != "") {
			t.Errorf("%s: got %q, %v, with the log %s", name, got, err, &w.logs)
		}
	}
}

func TestAFloodOfSessionsOfOneRouterLeavesOneRouter(t *testing.T) {
	w := newWorld(t)
	var links []*link
	for range 10 * maxRivals {
		links = append(links, w.connect(1, "c").up(1, 1))
	}
	if n := len(links[0].Router.Sessions); n != maxRivals {
		t.Errorf("%d sessions are compared", n)
	}
	for _, l := range links {
		l.close()
	}
	w.expect("r1 down 0 connection-closed; r1/1 unknown 0")
}
