package listener

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/testkit/testenv"
)

// needManyLoopbacks skips where 127.0.0.2 is not a local address.
func needManyLoopbacks(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("SKIPPED: this test connects from several addresses in 127.0.0.0/8, which needs Linux")
	}
}

func TestBothFamilies(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "::1"} {
		access := loopbackAccess()
		access.Listen = net.JoinHostPort(host, "0")
		r := start(t, access)
		conn := r.connect(host)
		if s := r.wantAdmitted(conn, host); s.router.String() != conn.LocalAddr().String() {
			t.Errorf("the router is %v, want %v", s.router, conn.LocalAddr())
		}
	}
}

func TestAddressForms(t *testing.T) {
	if got := addrPort(&net.TCPAddr{IP: net.ParseIP("::ffff:192.0.2.1"), Port: 7}); got.String() != "192.0.2.1:7" {
		t.Errorf("a dual-stack socket's peer is %v", got)
	}
	if !contains(ranges("fe80::/10"), netip.MustParseAddr("fe80::1%eth0")) {
		t.Error("a link-local address with its zone is not in fe80::/10")
	}
}

func TestPortInUse(t *testing.T) {
	access := loopbackAccess()
	access.Listen = start(t, access).Addr().String()
	if _, err := Open(access, slog.Default(), nil); err == nil || !strings.Contains(err.Error(), "--listen") {
		t.Errorf("got %v", err)
	}
}

func TestAllowListAndReload(t *testing.T) {
	needManyLoopbacks(t)
	access := loopbackAccess()
	access.Allow = ranges("127.0.0.2/32")
	r := start(t, access)
	first := r.connect("127.0.0.2")
	r.wantAdmitted(first, "127.0.0.2")
	r.wantRefused(r.connect("127.0.0.3"), "not_allowed", "add 127.0.0.3 to --allow")

	access.Allow = ranges("127.0.0.3/32")
	if err := r.Reload(access); err != nil {
		t.Fatal(err)
	}
	r.wantAdmitted(r.connect("127.0.0.3"), "127.0.0.3")
	r.wantRefused(r.connect("127.0.0.2"), "not_allowed", "add 127.0.0.2 to --allow")
	alive(t, first)
}

func TestEveryRefusalIsCountedButFewAreLogged(t *testing.T) {
	access := loopbackAccess()
	access.Allow = ranges("192.0.2.0/24")
	r := start(t, access)
	for range 60 {
		r.wantRefused(r.connect("127.0.0.1"), "not_allowed", "--allow")
	}
	if lines := strings.Count(r.logs.String(), "\n"); lines < 10 || lines > 20 {
		t.Errorf("%d log lines for 60 refusals", lines)
	}
}

func TestLimits(t *testing.T) {
	needManyLoopbacks(t)
	access := loopbackAccess()
	access.MaxConnections, access.MaxConnectionsPerAddress = 3, 2
	r := start(t, access)
	admit := func(from string) net.Conn {
		conn := r.connect(from)
		r.wantAdmitted(conn, from)
		return conn
	}
	a, b := admit("127.0.0.2"), admit("127.0.0.2")
	r.wantRefused(r.connect("127.0.0.2"), "max_connections_per_address", "--max-connections-per-address from 2")
	c := admit("127.0.0.3")
	r.wantRefused(r.connect("127.0.0.4"), "max_connections", "--max-connections from 3")
	alive(t, b)
	alive(t, c)

	_ = a.(*net.TCPConn).CloseWrite()
	r.wantClosed(a)
	admit("127.0.0.2")
}

func TestStopWaitsForHandlersAndLeavesThemTheConnection(t *testing.T) {
	r := open(t, loopbackAccess())
	drained, stopped := make(chan string, 1), make(chan struct{})
	r.run(func(ctx context.Context, conn net.Conn, router netip.AddrPort) {
		r.admitted <- session{conn, router}
		<-ctx.Done()
		_, _ = io.WriteString(conn, "stopping")
		rest, _ := io.ReadAll(conn)
		drained <- string(rest)
	})
	conn := r.connect("127.0.0.1")
	receive(t, r.admitted)
	go func() { r.stop(); close(stopped) }()
	expect(t, conn, "stopping")
	select {
	case <-stopped:
		t.Fatal("Serve returned before its handler")
	case <-time.After(50 * time.Millisecond):
	}
	send(t, conn, "last words")
	conn.Close()
	if got := receive(t, drained); got != "last words" {
		t.Errorf("drained %q", got)
	}
	receive(t, stopped)
}

func TestTLS(t *testing.T) {
	certs, foreign := testenv.NewCerts(t), testenv.NewCerts(t)
	access := loopbackAccess()
	access.TLS = certs.ServerTLS(t)
	r := start(t, access)
	connect := func(cert *tls.Certificate) net.Conn {
		c := certs.ClientTLS(t)
		c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return cert, nil }
		return tls.Client(r.connect("127.0.0.1"), c)
	}
	anonymous := connect(&tls.Certificate{})
	r.wantAdmitted(anonymous, "127.0.0.1")
	plain := r.connect("127.0.0.1")
	send(t, plain, "\x03\x00\x00\x00\x06\x04")
	r.wantRefused(plain, "tls_handshake", "does not look like a TLS handshake")

	access.TLS = certs.ServerTLS(t)
	access.TLS.ClientAuth = tls.RequireAndVerifyClientCert
	if err := r.Reload(access); err != nil {
		t.Fatal(err)
	}
	r.wantAdmitted(connect(&certs.ClientTLS(t).Certificates[0]), "127.0.0.1")
	r.wantRefused(connect(&tls.Certificate{}), "tls_handshake", "didn't provide a certificate")
	r.wantRefused(connect(&foreign.ClientTLS(t).Certificates[0]), "tls_handshake", "unknown authority")
	alive(t, anonymous)
}

func proxiedAccess() config.Access {
	access := loopbackAccess()
	access.ProxyFrom, access.Allow = ranges("127.0.0.1/32"), ranges("192.0.2.0/24", "2001:db8::/32", "127.0.0.2/32")
	return access
}

// The headers are written out from the PROXY protocol specification.
const (
	v1Header    = "PROXY TCP4 192.0.2.1 198.51.100.1 4000 11019\r\n"
	v2Signature = "\r\n\r\n\x00\r\nQUIT\n"
)

func TestProxyHeaders(t *testing.T) {
	r := start(t, proxiedAccess())
	for header, want := range map[string]string{
		v1Header: "192.0.2.1:4000",
		"PROXY TCP6 2001:db8::1 2001:db8::2 4001 11019\r\n":              "[2001:db8::1]:4001",
		"PROXY TCP6 ::ffff:192.0.2.9 ::ffff:198.51.100.1 4003 11019\r\n": "192.0.2.9:4003",
		// TCP over IPv4, with a no-op TLV after the addresses.
		v2Signature + "\x21\x11\x00\x10" + "\xc0\x00\x02\x02" + "\xc6\x33\x64\x01" + "\x0f\xa2\x2b\x0b" + "\x04\x00\x01\x00": "192.0.2.2:4002",
	} {
		for _, cut := range []int{0, 3, 20, len(header)} {
			conn := r.connect("127.0.0.1")
			send(t, conn, header[:cut])
			time.Sleep(5 * time.Millisecond) // makes two reads likely; the result must not depend on it
			send(t, conn, header[cut:]+"first")
			expect(t, conn, "first")
			alive(t, conn)
			if got := receive(t, r.admitted).router.String(); got != want {
				t.Errorf("the router is %s, want %s", got, want)
			}
		}
	}
}

func TestProxyRefusals(t *testing.T) {
	access := proxiedAccess()
	access.MaxConnectionsPerAddress = 1
	r := start(t, access)
	via := func(header string) net.Conn {
		conn := r.connect("127.0.0.1")
		send(t, conn, header)
		return conn
	}
	r.wantRefused(via("PROXY TCP4 203.0.113.1 198.51.100.1 1 2\r\n"), "not_allowed", "add 203.0.113.1 to --allow")
	r.wantRefused(via("\x03\x00\x00\x00\x06\x04"), "proxy_header", "--proxy-from")
	r.wantRefused(via("PROXY TCP4 nonsense\r\n"), "proxy_header", "--proxy-from")
	r.wantRefused(via("PROXY "+strings.Repeat("x", 200)), "proxy_header", "--proxy-from")

	// The limit counts the routers, not the proxy.
	r.wantAdmitted(via(v1Header), "192.0.2.1")
	r.wantAdmitted(via("PROXY TCP4 192.0.2.2 198.51.100.1 1 2\r\n"), "192.0.2.2")
	r.wantRefused(via(v1Header), "max_connections_per_address", "from=192.0.2.1:4000")
}

// ownHeaders returns the headers that name nobody but the sender of conn.
func ownHeaders(conn net.Conn) []string {
	return []string{
		v2Signature + "\x20\x00\x00\x00", // LOCAL
		"PROXY UNKNOWN\r\n",
		fmt.Sprintf("PROXY TCP4 127.0.0.1 127.0.0.1 %d %d\r\n", addrPort(conn.LocalAddr()).Port(), addrPort(conn.RemoteAddr()).Port()),
	}
}

const initiation = "\x03\x00\x00\x00\x06\x04"

func TestHealthChecksAreToldFromRoutersByWhatFollows(t *testing.T) {
	certs := testenv.NewCerts(t)
	for _, secure := range []bool{false, true} {
		access := proxiedAccess()
		if secure {
			access.TLS = certs.ServerTLS(t)
		}
		r := start(t, access)
		via := func(header int, rest string) net.Conn {
			conn := r.connect("127.0.0.1")
			send(t, conn, ownHeaders(conn)[header])
			if secure && rest != "" {
				conn = tls.Client(conn, certs.ClientTLS(t))
			}
			send(t, conn, rest)
			return conn
		}
		for header := range 3 {
			// A health check is neither a session nor a refusal, though the proxy is not allowed.
			check := via(header, "")
			_ = check.(*net.TCPConn).CloseWrite()
			r.wantClosed(check)
			r.wantClosed(via(header, "GET / HTTP/1.0\r\n\r\n"))
			r.wantRefused(via(header, initiation), "not_allowed", "add 127.0.0.1 to --allow")
		}
		silent := r.connect("127.0.0.1")
		_ = silent.(*net.TCPConn).CloseWrite()
		r.wantClosed(silent)

		access.Allow = ranges("127.0.0.1/32")
		if err := r.Reload(access); err != nil {
			t.Fatal(err)
		}
		for header := range 3 {
			conn := via(header, initiation)
			expect(t, conn, initiation)
			if got := r.wantAdmitted(conn, "127.0.0.1").router; got != addrPort(conn.LocalAddr()) {
				t.Errorf("the router is %v, want %v", got, conn.LocalAddr())
			}
		}
	}
}

func TestHeaderFromAnyoneElseIsJustData(t *testing.T) {
	needManyLoopbacks(t)
	r := start(t, proxiedAccess())
	conn := r.connect("127.0.0.2")
	send(t, conn, v1Header)
	expect(t, conn, v1Header)
	r.wantAdmitted(conn, "127.0.0.2")
	r.wantRefused(r.connect("127.0.0.3"), "not_allowed", "127.0.0.3")
}

func TestHandshakesAreBounded(t *testing.T) {
	certs := testenv.NewCerts(t)
	access := proxiedAccess()
	access.TLS = certs.ServerTLS(t)
	r := open(t, access)
	r.handshakeTimeout = 1500 * time.Millisecond
	r.run(r.echo)

	good := r.connect("127.0.0.1")
	send(t, good, v1Header)
	good = tls.Client(good, certs.ClientTLS(t))
	r.wantAdmitted(good, "192.0.2.1")

	noHeader := r.connect("127.0.0.1")
	send(t, noHeader, "PROXY TCP4")
	r.wantRefused(noHeader, "proxy_header", "timeout")
	noHello := r.connect("127.0.0.1")
	send(t, noHello, v1Header)
	r.wantRefused(noHello, "tls_handshake", "timeout")
	alive(t, good) // the limit ended with its handshake
}

func TestStopAbandonsHandshakes(t *testing.T) {
	r := open(t, proxiedAccess())
	r.handshakeTimeout = time.Hour
	r.run(r.echo)
	conn := r.connect("127.0.0.1")
	testenv.Eventually(t, patience, "the handshake to start", func() bool {
		r.slots.mu.Lock()
		defer r.slots.mu.Unlock()
		return r.slots.total == 1
	})
	go r.stop()
	r.wantClosed(conn)
}

// accept waits for the collector to call a router that listens on socket.
func accept(t *testing.T, socket net.Listener) net.Conn {
	t.Helper()
	_ = socket.(*net.TCPListener).SetDeadline(time.Now().Add(patience))
	conn, err := socket.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

func TestDialBacksOffAndReconnects(t *testing.T) {
	target := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	r := open(t, config.Access{Dial: []string{target}})
	r.firstRedial, r.lastRedial = 4*time.Millisecond, 20*time.Millisecond
	r.run(r.echo)
	testenv.Eventually(t, patience, "five attempts", func() bool { return strings.Count(r.logs.String(), "\n") >= 5 })
	lines := strings.Split(r.logs.String(), "\n")
	for i, pause := range []string{"4ms", "8ms", "16ms", "20ms", "20ms"} {
		if !strings.Contains(lines[i], "router="+target) || !strings.HasSuffix(lines[i], "within="+pause) {
			t.Errorf("attempt %d should name the router and %s: %s", i+1, pause, lines[i])
		}
	}

	router, err := net.Listen("tcp", target)
	if err != nil {
		t.Fatal(err)
	}
	defer router.Close()
	for range 2 {
		conn := accept(t, router)
		if s := r.wantAdmitted(conn, "127.0.0.1"); s.router.String() != target {
			t.Errorf("the router is %v, want %s", s.router, target)
		}
		conn.Close()
	}
}
