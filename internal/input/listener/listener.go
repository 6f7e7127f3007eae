// Package listener makes the TCP connections between routers and the collector,
// and decides who gets one. Of BMP it knows only the first byte, by which it tells
// a router from a proxy's health check.
//
// An accepted connection passes, in this order: TCP-MD5 in the kernel, the
// limit on connections, the PROXY header if it comes from a named proxy, the
// allow-list, the limit per address, and TLS.
package listener

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/internal/wait"
)

// Handler serves one connection on a goroutine of its own. router is the real
// address, also behind a proxy, and never IPv4-mapped. The handler must return
// soon after ctx ends; conn is closed when it does.
type Handler func(ctx context.Context, conn net.Conn, router netip.AddrPort)

// Refusal describes a connection that was turned away.
type Refusal struct {
	// From is the router's real address or, before a PROXY header was read, the proxy's.
	From netip.AddrPort
	// Reason is a short, fixed name that suits a metric's label, such as "not_allowed".
	Reason string
	// Cause says the same in words, and Fix says what would let the router in.
	Cause, Fix string
	// Err is the error behind it, or nil. Its text may quote what the other side sent.
	Err error
}

// keepAlive finds a vanished router after 30 + 3×10 seconds. There is no idle
// timeout, as a healthy router may be silent for days.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 30 * time.Second, Interval: 10 * time.Second, Count: 3}

// Listener accepts and dials routers.
type Listener struct {
	socket  *net.TCPListener // nil if it only dials
	log     *slog.Logger
	refused func(Refusal)
	slots   slots

	access   atomic.Pointer[config.Access]
	reloadMu sync.Mutex // keeps the socket's keys and access in step

	handshakeTimeout        time.Duration
	firstRedial, lastRedial time.Duration
}

// Open binds the listening socket, so that a port in use is an error at
// start-up. refused is called, from any goroutine, for each connection that is
// turned away.
func Open(access config.Access, log *slog.Logger, refused func(Refusal)) (*Listener, error) {
	l := &Listener{
		log:              ratelog.New(log, 10, 10*time.Second),
		refused:          refused,
		handshakeTimeout: 10 * time.Second,
		firstRedial:      time.Second,
		lastRedial:       time.Minute,
	}
	if err := checkMD5(access.MD5); err != nil {
		return nil, err
	}
	l.access.Store(&access)
	if access.Listen == "" {
		return l, nil
	}
	lc := net.ListenConfig{
		KeepAliveConfig: keepAlive,
		// The keys go on before listen, or an unsigned connection could slip in.
		Control: func(_, _ string, raw syscall.RawConn) error { return changeMD5(raw, nil, access.MD5) },
	}
	// Go listens with Multipath TCP by default, and such a socket takes no keys.
	lc.SetMultipathTCP(false)
	socket, err := lc.Listen(context.Background(), "tcp", access.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for routers (--listen): %w", err)
	}
	l.socket = socket.(*net.TCPListener)
	return l, nil
}

// Addr returns the bound address, or the zero value if the listener only dials.
func (l *Listener) Addr() netip.AddrPort {
	if l.socket == nil {
		return netip.AddrPort{}
	}
	return addrPort(l.socket.Addr())
}

// Close releases the socket of a listener that will not be served.
func (l *Listener) Close() error {
	if l.socket == nil {
		return nil
	}
	return l.socket.Close()
}

// Serve accepts and dials until ctx ends. It then closes the socket, abandons
// the handshakes in progress, and returns once every handler has.
func (l *Listener) Serve(ctx context.Context, handle Handler) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, target := range l.access.Load().Dial {
		running.Go(func() { l.keepDialing(ctx, target, handle) })
	}
	if l.socket != nil {
		running.Go(func() { l.accept(ctx, &running, handle) })
	}
	<-ctx.Done()
	_ = l.Close()
}

func (l *Listener) accept(ctx context.Context, running *sync.WaitGroup, handle Handler) {
	var pause time.Duration
	for {
		conn, err := l.socket.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// Running out of descriptors or memory passes, and the router
			// waits in the kernel's queue meanwhile.
			if errors.Is(err, syscall.EMFILE) {
				err = fmt.Errorf("%w; raise the limit (ulimit -n, LimitNOFILE) above --max-connections", err)
			}
			l.log.Error("cannot accept a connection; retrying", "error", err)
			pause = min(max(2*pause, 5*time.Millisecond), time.Second)
			if wait.For(ctx, pause) != nil {
				return
			}
			continue
		}
		pause = 0
		if ticket := l.screen(conn); ticket != nil {
			running.Go(func() { l.serve(ctx, ticket, handle) })
		}
	}
}

// Reload applies new settings to the connections that follow; established ones
// are left alone. Listen and Dial keep their first values. After an error the
// old settings still hold.
func (l *Listener) Reload(access config.Access) error {
	l.reloadMu.Lock()
	defer l.reloadMu.Unlock()
	old := l.access.Load()
	access.Listen, access.Dial = old.Listen, old.Dial
	if err := checkMD5(access.MD5); err != nil {
		return err
	}
	if l.socket != nil {
		raw, err := l.socket.SyscallConn()
		if err != nil {
			return err
		}
		if err := changeMD5(raw, old.MD5, access.MD5); err != nil {
			return errors.Join(err, changeMD5(raw, access.MD5, old.MD5))
		}
	}
	l.access.Store(&access)
	return nil
}

// addrPort returns a TCP address without the IPv4 mapping of a dual-stack socket.
func addrPort(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	ap := tcp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}
