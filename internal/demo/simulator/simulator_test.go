package simulator

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/collector"
	"bmpcollector/internal/testkit/testenv"
)

func TestRunFeedsACollector(t *testing.T) {
	out := filepath.Join(t.TempDir(), "events.jsonl")
	c, err := collector.Open(settings(t, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--output", out), "test", slog.New(slog.DiscardHandler))
	check(t, err)
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- c.Run(ctx) }()
	err = Run(t.Context(), c.BMPAddr().String(), Options{Speed: 20, Duration: Tour})
	if err == nil {
		testenv.Eventually(t, time.Minute, "eight Terminations", func() bool {
			text, _ := os.ReadFile(out)
			return strings.Count(string(text), `"admin-closed"`) == 8
		})
	}
	stop()
	check(t, <-stopped)
	check(t, err)

	events, sources := readEvents(t, out), map[netip.Addr]bool{}
	for _, e := range events {
		if e.Body.Type() == event.TypeRouterUp {
			sources[e.RouterIP] = true
		}
	}
	if runtime.GOOS == "linux" && len(sources) != 8 {
		t.Errorf("the routers came from %v, want eight addresses", sources)
	}
	seen := sightings(events)
	for _, name := range []string{"slowest of five hops is 192.0.2.2", "lost on the LAN"} {
		if seen[name] == 0 {
			t.Errorf("never saw %q", name)
		}
	}
}

func listen(t *testing.T) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { l.Close() })
	check(t, l.SetDeadline(time.Now().Add(time.Minute)))
	return l
}

// opening returns a session's messages up to its first route.
func opening(t *testing.T, conn net.Conn) (messages []string) {
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	for r := bufio.NewReader(conn); ; {
		head, err := r.Peek(bmp.HeaderLen)
		check(t, err)
		h, err := bmp.ParseHeader(head)
		check(t, err)
		if h.Type == bmp.TypeRouteMonitoring {
			return messages
		}
		message := make([]byte, h.Length)
		_, err = io.ReadFull(r, message)
		check(t, err)
		messages = append(messages, string(message))
	}
}

func TestDroppedRouterStartsAgain(t *testing.T) {
	l := listen(t)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan error, 1)
	go func() { stopped <- Run(ctx, l.Addr().String(), Options{Speed: 10}) }()

	var before []string
	for i := range 8 {
		conn, err := l.Accept()
		check(t, err)
		if i == 0 {
			before = opening(t, conn)
			conn.Close()
			continue
		}
		defer conn.Close()
		go func() { _, _ = io.Copy(io.Discard, conn) }()
	}
	conn, err := l.Accept()
	check(t, err)
	defer conn.Close()
	// An Initiation and five Peer Ups, numbered from 0 again.
	if after := opening(t, conn); len(before) != 6 || fmt.Sprint(after) != fmt.Sprint(before) {
		t.Errorf("the first session opened with\n%q\nand the second with\n%q", before, after)
	}
	stop()
	check(t, <-stopped)
}

func TestRunEndsThoughNothingIsRead(t *testing.T) {
	l := listen(t)
	ctx, stop := context.WithTimeout(t.Context(), 2*time.Second)
	defer stop()
	stopped := make(chan error, 1)
	go func() { stopped <- Run(ctx, l.Addr().String(), Options{Speed: 100000}) }()
	select {
	case err := <-stopped:
		check(t, err)
	case <-time.After(time.Minute):
		t.Fatal("Run outlives its context")
	}
}

func TestRunFailsWithoutACollector(t *testing.T) {
	addr := fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	if err := Run(t.Context(), addr, Options{}); err == nil || !strings.Contains(err.Error(), "rr1.ams") || !strings.Contains(err.Error(), addr) {
		t.Errorf("got %v, want an error that names the router and the address", err)
	}
}

func TestLoopbackOnly(t *testing.T) {
	for given, want := range map[string]string{
		"127.0.0.9:1": "127.0.0.9:1", "[::1]:1": "[::1]:1", "[::ffff:127.0.0.1]:1": "127.0.0.1:1",
		":1": "127.0.0.1:1", "[::]:1": "127.0.0.1:1", "0.0.0.0:1": "127.0.0.1:1", "localhost:1": "127.0.0.1:1",
		"192.0.2.1:1": "", "[2001:db8::1]:1": "", "collector.example:1": "", "127.0.0.1": "", "127.0.0.1:bmp": "",
	} {
		if got, err := loopback(given); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%s: got %v and error %v, want %q", given, got, err, want)
		}
	}
}

func TestDialWithoutTheSourceAddress(t *testing.T) {
	// No system has this address, as macOS has none of the routers'.
	conn, err := dial(t.Context(), netip.MustParseAddr("192.0.2.99"), listen(t).Addr().(*net.TCPAddr).AddrPort())
	check(t, err)
	defer conn.Close()
	if source := conn.LocalAddr().(*net.TCPAddr).IP; !source.IsLoopback() {
		t.Errorf("connected from %s", source)
	}
}

func TestTimelineSkipsASleep(t *testing.T) {
	for _, jump := range []time.Duration{-time.Hour, time.Hour} {
		n := newNetwork(Options{}, time.Now().Add(jump))
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		if !n.awaitStep(ctx) || time.Since(n.wallTime(n.now)).Abs() > time.Minute {
			t.Errorf("after a jump of %v the simulation is at %v", jump, n.wallTime(n.now))
		}
		stop()
	}
}
