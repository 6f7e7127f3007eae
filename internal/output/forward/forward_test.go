package forward

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/pipeline/session"
	"bmpcollector/internal/testkit/configtest"
	"bmpcollector/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = time.Minute

var quiet = slog.New(slog.DiscardHandler)

// rig is a journal with one router's session, and a station's socket.
type rig struct {
	t       *testing.T
	socket  *net.TCPListener
	station *Station
	host    *session.Host
	router  *session.Stream
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T, journalLimit int64, adjust func(*Station)) *rig {
	j, err := journal.Open(journal.Options{Dir: t.TempDir(), Limit: journalLimit, Log: quiet})
	must(t, err)
	r := &rig{t: t, socket: testenv.Listen(t, "127.0.0.1:0").(*net.TCPListener)}
	r.station = New(Options{Address: r.socket.Addr().String(), Journal: j, Log: quiet})
	r.station.timing.firstRetry = 2 * time.Millisecond
	adjust(r.station)
	m := monitor.New(monitor.Options{})
	watch := func(s record.Session) session.Watcher { return m.OpenSession(s.ID, s.Router, s.RouterIP, s.Started) }
	r.host = session.NewHost(configtest.Load(t, config.Pipeline), j, watch, quiet)
	r.router = r.host.Open(netip.MustParseAddr("192.0.2.1"), "r1")
	r.station.Start()
	t.Cleanup(func() {
		r.router.End(session.Closed, time.Now())
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		r.station.Stop(ended)
		if s := r.station; s.queued+s.backlogged+len(s.needed) != 0 || s.active != 0 || s.failing != 0 {
			t.Errorf("%d bytes are still queued, with %d links active and %d failing", s.queued, s.active, s.failing)
		}
		must(t, j.Close())
	})
	return r
}

func (r *rig) send(messages ...[]byte) {
	r.t.Helper()
	_, err := r.router.Feed(slices.Concat(messages...), time.Now())
	must(r.t, err)
}

func (r *rig) accept() net.Conn {
	r.t.Helper()
	_ = r.socket.SetDeadline(time.Now().Add(patience))
	conn, err := r.socket.Accept()
	must(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

func (r *rig) expect(conn net.Conn, messages ...[]byte) {
	r.t.Helper()
	want := slices.Concat(messages...)
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
		r.t.Fatalf("error %v; read\n%.300x, want\n%.300x", err, got, want)
	}
}

var initiation = bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "r1"))

func header(n byte) bmp.PeerHeader {
	addr := netip.AddrFrom4([4]byte{192, 0, 2, n})
	return bmp.NewPeer(addr, 65000+uint32(n), addr)
}

func peerUp(h bmp.PeerHeader, port uint16) []byte {
	open := bgpwrite.Open(h.ASN, netip.AddrFrom4(h.ID))
	return bmp.PeerUp{LocalPort: 179, PeerPort: port, SentOpen: open, ReceivedOpen: open}.Append(nil, 3, h)
}

// bulk is a message that the journal cannot compress.
func bulk(random *rand.ChaCha8) []byte {
	value := make([]byte, 60_000)
	_, _ = random.Read(value)
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, header(1), bgpwrite.Update(nil, bgpwrite.Attr(0xC0, 200, value), nil))
}

func TestOnlyThePeerUpsInForceAreSentAgain(t *testing.T) {
	r := newRig(t, 1<<20, func(*Station) {})
	post := header(1)
	post.Flags |= bmp.FlagPostPolicy
	repeat := peerUp(header(1).At(time.Unix(1e9, 0)), 1000)
	all := [][]byte{
		initiation, peerUp(header(1), 1000), peerUp(post, 1000), repeat,
		peerUp(header(2), 2000), bmp.PeerDown{Reason: bmp.DownRemote}.Append(nil, 3, header(2)),
		peerUp(header(3), 3000), peerUp(header(3), 3001), // Its Peer Down was lost.
		bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, header(1), bgpwrite.Withdraw(bgpparse.IPv4Unicast, nil)),
	}
	r.send(all...)
	first := r.accept()
	r.expect(first, all...)
	must(t, first.Close())

	second := r.accept()
	r.expect(second, initiation, peerUp(post, 1000), repeat, peerUp(header(3), 3001))
	// With no table, an End-of-RIB would be untrue.
	termination := bmp.AppendMessage(nil, 3, bmp.TypeTermination)
	r.send(termination)
	if rest, err := io.ReadAll(second); err != nil || !bytes.Equal(rest, termination) {
		t.Errorf("then came %x and %v", rest, err)
	}
}

func TestASlowStationGetsEverythingFromTheJournal(t *testing.T) {
	r := newRig(t, 1<<30, func(*Station) {})
	r.send(initiation)
	const count = 2 * queueLimit / 60_000
	random := rand.NewChaCha8([32]byte{})
	for range count {
		r.send(bulk(random))
	}
	r.station.mu.Lock()
	if queued := r.station.queued; queued > queueLimit+1<<16 {
		t.Errorf("%d bytes wait in memory", queued)
	}
	r.station.mu.Unlock()
	conn := r.accept()
	r.expect(conn, initiation)
	random = rand.NewChaCha8([32]byte{})
	for range count {
		r.expect(conn, bulk(random))
	}
}

func TestAStalledConnectionHoldsUpNoOther(t *testing.T) {
	r := newRig(t, 1<<30, func(s *Station) { s.timing.stall = time.Hour })
	r.send(initiation)
	stalled, other := r.accept(), *r
	other.router = r.host.Open(netip.MustParseAddr("192.0.2.2"), "r2")
	defer other.router.End(session.Closed, time.Now())
	other.send(initiation)
	flowing := r.accept()
	r.expect(flowing, initiation)
	const count = 2 * queueLimit / 60_000
	random := rand.NewChaCha8([32]byte{})
	for i := range uint16(count) {
		r.send(bulk(random), peerUp(header(1), i+1)) // The Peer Down that this implies is not the router's.
		other.send(peerUp(header(2), i))
		r.expect(flowing, peerUp(header(2), i))
	}
	r.router.End(session.Closed, time.Now())
	r.expect(stalled, initiation)
	random = rand.NewChaCha8([32]byte{})
	for i := range uint16(count) {
		r.expect(stalled, bulk(random), peerUp(header(1), i+1))
	}
}

func TestTypesThatBMPDoesNotDefineArePassedOn(t *testing.T) {
	r := newRig(t, 1<<20, func(*Station) {})
	const policyTrace = 100
	all := [][]byte{
		bmp.AppendMessage(nil, 3, 7), initiation, peerUp(header(1), 1000),
		bmp.AppendMessage(nil, 3, policyTrace, bytes.Repeat([]byte("trace"), 20)), bmp.AppendMessage(nil, 4, 255, []byte{1}), peerUp(header(2), 1000),
	}
	r.send(all...)
	r.expect(r.accept(), all...)
}

func TestAStationThatFallsOutOfTheJournalStartsAfresh(t *testing.T) {
	r := newRig(t, 4<<20, func(*Station) {})
	r.send(initiation, peerUp(header(1), 1000))
	first := r.accept()
	r.expect(first, initiation)
	random := rand.NewChaCha8([32]byte{})
	// The router never waits, though the station reads nothing meanwhile.
	for i := range 3 * queueLimit / 60_000 {
		if r.send(bulk(random)); i == 2*queueLimit/60_000 {
			r.send(peerUp(header(2), 2000))
		}
	}
	_, _ = io.Copy(io.Discard, first)
	if got := r.station.Status; !eventually(func() bool { return got().LastError == errBehind.Error() }) {
		t.Errorf("the status is %+v", got())
	}
	r.expect(r.accept(), initiation, peerUp(header(1), 1000))
}

func eventually(done func() bool) bool {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return poll(ctx, done)
}

func TestAStationThatStandsStillIsGivenUp(t *testing.T) {
	r := newRig(t, 1<<30, func(s *Station) { s.timing.stall = 50 * time.Millisecond })
	r.send(initiation)
	random := rand.NewChaCha8([32]byte{})
	for i := 0; i < 2000 && r.station.Status().Errors == 0; i++ {
		r.send(bulk(random))
	}
	if got := r.station.Status; !eventually(func() bool { return strings.Contains(got().LastError, "has read nothing") }) {
		t.Errorf("the status is %+v", got())
	}
}

func TestANameThatLeadsToTheOwnListenerIsNotDialed(t *testing.T) {
	r := newRig(t, 1<<20, func(s *Station) {
		s.Own = netip.MustParseAddrPort(s.Address)
		s.Address = strings.Replace(s.Address, "127.0.0.1", "localhost", 1)
	})
	r.send(initiation)
	if !eventually(func() bool { return r.station.Status().Errors >= 3 }) {
		t.Fatalf("the status is %+v", r.station.Status())
	}
	_ = r.socket.SetDeadline(time.Now().Add(10 * time.Millisecond))
	if conn, err := r.socket.Accept(); err == nil {
		t.Errorf("it connected from %v", conn.RemoteAddr())
	}
}

func TestCheckFindsTheOwnListener(t *testing.T) {
	cases := map[string]bool{
		":11019 127.0.0.1:11019": true, ":11019 127.9.9.9:11019": true, ":11019 [::1]:11019": true, ":11019 LocalHost:11019": true,
		"0.0.0.0:11019 0.0.0.0:11019": true, "127.0.0.1:11019 0.0.0.0:11019": true, "127.0.0.1:11019 [::ffff:127.0.0.1]:11019": true,
		"localhost:11019 127.0.0.1:11019": true, "192.0.2.1:11019 192.0.2.1:11019": true,
		":11019 127.0.0.1:1790": false, "127.0.0.1:11019 127.0.0.2:11019": false, ":11019 203.0.113.77:11019": false, " 127.0.0.1:11019": false,
	}
	local, err := net.InterfaceAddrs()
	must(t, err)
	for _, a := range local {
		cases[":11019 "+net.JoinHostPort(a.(*net.IPNet).IP.String(), "11019")] = true
	}
	for text, want := range cases {
		listen, station, _ := strings.Cut(text, " ")
		if err := Check([]string{"other.example:11019", station}, listen); errors.Is(err, errOwnListener) != want {
			t.Errorf("--listen %q --forward %s: got %v", listen, station, err)
		}
	}
}
