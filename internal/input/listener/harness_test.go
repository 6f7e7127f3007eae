package listener

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/internal/config"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience bounds a wait for something that should happen at once.
const patience = 20 * time.Second

// rig is a listener on loopback whose handler echoes.
type rig struct {
	*Listener
	t        *testing.T
	admitted chan session
	refusals chan Refusal
	logs     syncBuffer
	stop     func()
}

type session struct {
	conn   net.Conn
	router netip.AddrPort
}

func ranges(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func loopbackAccess() config.Access {
	return config.Access{Listen: "127.0.0.1:0", Allow: ranges("127.0.0.0/8", "::1/128"), MaxConnections: 100, MaxConnectionsPerAddress: 100}
}

func open(t *testing.T, access config.Access) *rig {
	t.Helper()
	r := &rig{t: t, admitted: make(chan session, 1000), refusals: make(chan Refusal, 1000)}
	var err error
	r.Listener, err = Open(access, slog.New(slog.NewTextHandler(&r.logs, nil)), func(refusal Refusal) { r.refusals <- refusal })
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) echo(ctx context.Context, conn net.Conn, router netip.AddrPort) {
	r.admitted <- session{conn, router}
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	// The wrappers keep io.Copy from splicing, which opens descriptors of its own.
	_, _ = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn})
}

func (r *rig) run(handle Handler) *rig {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { r.Serve(ctx, handle) })
	r.stop = func() { cancel(); serving.Wait() }
	r.t.Cleanup(func() {
		r.stop()
		if r.slots.total != 0 || len(r.slots.byAddress) != 0 {
			r.t.Errorf("slots still held: %d, %v", r.slots.total, r.slots.byAddress)
		}
		if len(r.refusals) > 0 {
			r.t.Errorf("unexpected refusal: %+v\n%s", <-r.refusals, r.logs.String())
		}
	})
	return r
}

func start(t *testing.T, access config.Access) *rig {
	t.Helper()
	r := open(t, access)
	return r.run(r.echo)
}

// connect dials the listener from a loopback address.
func (r *rig) connect(from string) net.Conn {
	r.t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}, Timeout: patience}
	conn, err := dialer.Dial("tcp", r.Addr().String())
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

func receive[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func send(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	got := make([]byte, len(text))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != text {
		t.Fatalf("read %q, %v; want %q", got, err, text)
	}
}

func alive(t *testing.T, conn net.Conn) {
	t.Helper()
	send(t, conn, "ping")
	expect(t, conn, "ping")
}

// wantAdmitted checks that conn reaches the handler as coming from addr.
func (r *rig) wantAdmitted(conn net.Conn, addr string) session {
	r.t.Helper()
	alive(r.t, conn)
	s := receive(r.t, r.admitted)
	if s.router.Addr().String() != addr {
		r.t.Errorf("the router is %v, want %s", s.router, addr)
	}
	return s
}

func (r *rig) wantClosed(conn net.Conn) {
	r.t.Helper()
	_, err := io.ReadAll(conn)
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // Read returns it unwrapped
		r.t.Fatal("the connection stayed open")
	}
	if len(r.admitted) > 0 {
		r.t.Fatal("the connection reached the handler")
	}
}

func (r *rig) wantRefused(conn net.Conn, reason, logged string) {
	r.t.Helper()
	r.wantClosed(conn)
	if got := receive(r.t, r.refusals); got.Reason != reason {
		r.t.Errorf("refused for %s, want %s", got.Reason, reason)
	} else if !got.From.IsValid() || got.Cause == "" || got.Fix == "" || reason == reasonNotAllowed && !strings.Contains(got.Fix, got.From.Addr().String()) {
		r.t.Errorf("the refusal %+v lacks the router's address, the cause or the fix", got)
	}
	if !strings.Contains(r.logs.String(), logged) {
		r.t.Errorf("no %q in the log:\n%s", logged, r.logs.String())
	}
}

type syncBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
