package replay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"go.uber.org/goleak"

	"bmpcollector/internal/input/capture"
	"bmpcollector/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// hello is an Initiation with a sysName of two letters.
func hello(name string) string { return "\x03\x00\x00\x00\x0c\x04\x00\x02\x00\x02" + name }

const goodbye = "\x03\x00\x00\x00\x0c\x05\x00\x01\x00\x02\x00\x00"

type packet struct {
	router byte
	port   layers.TCPPort
	at     time.Duration
	data   string // empty for a FIN
}

func pcap(t *testing.T, packets ...packet) io.Reader {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(65535, layers.LinkTypeRaw))
	sequence := map[layers.TCPPort]uint32{}
	for _, p := range packets {
		frame := gopacket.NewSerializeBuffer()
		must(t, gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true},
			&layers.IPv4{Version: 4, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{192, 0, 2, p.router}, DstIP: net.IP{192, 0, 2, 99}},
			&layers.TCP{SrcPort: p.port, DstPort: 1790, Seq: sequence[p.port], FIN: p.data == ""}, gopacket.Payload(p.data)))
		sequence[p.port] += uint32(len(p.data))
		size := len(frame.Bytes())
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0).Add(p.at), Length: size, CaptureLength: size}, frame.Bytes()))
	}
	return &file
}

// collector records what it is sent. It hangs up on a router called "no".
type collector struct {
	addr string
	mu   sync.Mutex
	got  []session
}

type session struct {
	from, data string
	closed     bool
}

func listen(t *testing.T) *collector {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	c := &collector{addr: listener.Addr().String()}
	var readers sync.WaitGroup
	readers.Go(func() {
		for i := 0; ; i++ {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			c.mu.Lock()
			c.got = append(c.got, session{from: conn.RemoteAddr().(*net.TCPAddr).IP.String()})
			c.mu.Unlock()
			readers.Go(func() { c.read(conn.(*net.TCPConn), i) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		readers.Wait()
	})
	return c
}

func (c *collector) read(conn *net.TCPConn, i int) {
	defer conn.Close()
	for buf, done := make([]byte, 100), false; !done; {
		n, err := conn.Read(buf)
		c.mu.Lock()
		s := &c.got[i]
		s.data, s.closed = s.data+string(buf[:n]), err != nil
		if strings.HasPrefix(s.data, hello("no")) {
			err = errors.Join(io.EOF, conn.SetLinger(0))
		}
		done = err != nil || strings.HasSuffix(s.data, goodbye)
		c.mu.Unlock()
	}
}

func (c *collector) sessions() []session {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.got)
}

func (c *collector) await(t *testing.T, want ...session) {
	t.Helper()
	defer func() { t.Logf("the collector has %#v", c.sessions()) }()
	testenv.Eventually(t, 20*time.Second, "the sessions", func() bool {
		return slices.EqualFunc(c.sessions(), want, func(got, want session) bool {
			// Only Linux has all of 127/8 without configuration.
			return got.data == want.data && got.closed == want.closed && (got.from == want.from || runtime.GOOS != "linux")
		})
	})
}

func play(t *testing.T, opts Options, recordings ...io.Reader) *Player {
	t.Helper()
	p, err := New(opts)
	must(t, err)
	for _, r := range recordings {
		_, err := p.Play(t.Context(), "test", r)
		must(t, err)
	}
	return p
}

// twoRouters has the first reconnect, and the second close.
func twoRouters(t *testing.T) io.Reader {
	return pcap(t,
		packet{1, 1001, 0, hello("a1")}, packet{2, 1002, 0, hello("b1")}, packet{1, 1001, 0, hello("a2")},
		packet{1, 1001, 0, ""}, packet{1, 1003, 0, hello("a3")}, packet{2, 1002, 0, hello("b2")}, packet{2, 1002, 0, ""})
}

func TestConnectionsStayApart(t *testing.T) {
	c := listen(t)
	var warnings []string
	p := play(t, Options{To: c.addr, Warn: func(w capture.Warning) { warnings = append(warnings, w.String()) }},
		twoRouters(t), strings.NewReader(hello("r1")+"broken header"), strings.NewReader(hello("r2")+goodbye))
	must(t, p.Finish(t.Context()))
	c.await(t,
		session{"127.0.0.1", hello("a1") + hello("a2"), true}, session{"127.0.0.2", hello("b1") + hello("b2"), true},
		session{"127.0.0.1", hello("a3"), true},
		session{"127.0.0.3", hello("r1") + "broken", true}, session{"127.0.0.3", hello("r2") + goodbye, false})
	if len(warnings) != 1 || !strings.Contains(warnings[0], "broken BMP header") {
		t.Errorf("warnings %q", warnings)
	}
}

func TestHold(t *testing.T) {
	c := listen(t)
	p := play(t, Options{To: c.addr, Hold: true}, twoRouters(t))
	ctx, cancel := context.WithCancel(t.Context())
	finished := make(chan error, 1)
	go func() { finished <- p.Finish(ctx) }()
	want := []session{{"127.0.0.1", hello("a1") + hello("a2"), true}, {"127.0.0.2", hello("b1") + hello("b2"), false}, {"127.0.0.1", hello("a3"), false}}
	time.Sleep(50 * time.Millisecond) // time enough for a wrong close
	c.await(t, want...)
	cancel()
	must(t, <-finished)
	want[1].closed, want[2].closed = true, true
	c.await(t, want...)
}

func TestDroppedConnectionCostsOnlyItself(t *testing.T) {
	c := listen(t)
	p := play(t, Options{To: c.addr}, pcap(t, packet{1, 1001, 0, hello("no")}, packet{2, 1002, 0, hello("ok")}))
	if err := p.Finish(t.Context()); err == nil || !strings.HasPrefix(err.Error(), "router 192.0.2.1:1001 ") || strings.Contains(err.Error(), "1002") {
		t.Errorf("got %v", err)
	}
	c.await(t, session{"127.0.0.1", hello("no"), false}, session{"127.0.0.2", hello("ok"), true})

	// There is no point in holding what the collector has dropped.
	if err := play(t, Options{To: c.addr, Hold: true}, strings.NewReader(hello("no"))).Finish(t.Context()); err == nil {
		t.Error("a dropped connection was not reported")
	}
}

func TestPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := pace{speed: 4}, time.Now()
		for _, step := range []struct{ recorded, busy, want int64 }{{100, 0, 0}, {108, 1, 2}, {104, 0, 2}, {112, 5, 7}, {140, 0, 10}} {
			time.Sleep(time.Duration(step.busy) * time.Second)
			must(t, p.wait(t.Context(), time.Unix(step.recorded, 0)))
			if got := time.Since(start); got != time.Duration(step.want)*time.Second {
				t.Errorf("%+v: sent after %v", step, got)
			}
		}
	})
}

func TestCancelDuringARecordedPause(t *testing.T) {
	c := listen(t)
	p := play(t, Options{To: c.addr, Speed: 1})
	ctx, cancel := context.WithCancel(t.Context())
	recording, played := pcap(t, packet{1, 1001, 0, hello("a1")}, packet{1, 1001, time.Hour, hello("a2")}), make(chan error, 1)
	go func() {
		_, err := p.Play(ctx, "test", recording)
		played <- err
	}()
	c.await(t, session{"127.0.0.1", hello("a1"), false})
	cancel()
	if err := <-played; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	c.await(t, session{"127.0.0.1", hello("a1"), true})
}

func TestCancelWhileTheCollectorDoesNotRead(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, err = play(t, Options{To: listener.Addr().String()}).Play(ctx, "test", strings.NewReader(strings.Repeat(hello("a1"), 5<<20)))
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestErrors(t *testing.T) {
	for _, opts := range []Options{{}, {To: "host"}, {To: "host:"}, {To: "host:1", Speed: -1}, {To: "host:1", Speed: math.NaN()}} {
		if _, err := New(opts); err == nil {
			t.Errorf("%+v was accepted", opts)
		}
	}
	gone, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, errors.Join(err, gone.Close()))
	p := play(t, Options{To: gone.Addr().String()})
	if _, err := p.Play(t.Context(), "test", strings.NewReader("some text")); !errors.Is(err, capture.ErrNoBMP) {
		t.Errorf("got %v", err)
	}
	if _, err := p.Play(t.Context(), "test", strings.NewReader(hello("a1"))); err == nil || !strings.Contains(err.Error(), "cannot reach the collector") {
		t.Errorf("got %v", err)
	}
}
