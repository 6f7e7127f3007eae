package listener

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"bmpcollector/internal/config"
	"bmpcollector/internal/testkit/testenv"
)

// signWith signs a router's socket as its own software would: with the plain
// TCP_MD5SIG option for one peer, laid out by hand from linux/tcp.h.
func signWith(peer netip.Addr, key string) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		if key == "" {
			return nil
		}
		var sig [216]byte
		family, offset := unix.AF_INET6, 8
		if peer.Is4() {
			family, offset = unix.AF_INET, 4
		}
		binary.NativeEndian.PutUint16(sig[0:], uint16(family))
		copy(sig[offset:], peer.AsSlice())
		binary.NativeEndian.PutUint16(sig[130:], uint16(len(key)))
		copy(sig[136:], key)
		_ = raw.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_MD5SIG, string(sig[:]))
		})
		return err
	}
}

func (r *rig) dialSigned(from, key string, timeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}, Timeout: timeout, Control: signWith(r.Addr().Addr(), key)}
	return dialer.Dial("tcp", r.Addr().String())
}

func (r *rig) wantKey(from, key string) net.Conn {
	r.t.Helper()
	conn, err := r.dialSigned(from, key, patience)
	if err != nil {
		r.t.Fatalf("from %s with key %q: %v", from, key, err)
	}
	r.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	r.wantAdmitted(conn, from)
	return conn
}

// wantIgnored checks that the kernel does not answer the SYN.
func (r *rig) wantIgnored(from, key string) {
	r.t.Helper()
	_, err := r.dialSigned(from, key, 200*time.Millisecond)
	if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, os.ErrDeadlineExceeded) {
		r.t.Fatalf("from %s with key %q: got %v, want no answer", from, key, err)
	}
}

func keys(byPrefix map[string]string) map[netip.Prefix]config.Secret {
	all := map[netip.Prefix]config.Secret{}
	for prefix, key := range byPrefix {
		all[netip.MustParsePrefix(prefix)] = config.NewSecret(key)
	}
	return all
}

func TestMD5AndReload(t *testing.T) {
	access := loopbackAccess()
	access.MD5 = keys(map[string]string{"127.0.1.0/24": "range", "127.0.1.9/32": "host", "::1/128": "six"})
	r := start(t, access)
	established := []net.Conn{r.wantKey("127.0.1.1", "range"), r.wantKey("127.0.1.9", "host"), r.wantKey("127.0.2.1", "")}
	r.wantIgnored("127.0.1.1", "")
	r.wantIgnored("127.0.1.9", "range")

	access.MD5 = keys(map[string]string{"127.0.1.9/32": "rotated", "127.0.2.0/24": "new"})
	if err := r.Reload(access); err != nil {
		t.Fatal(err)
	}
	r.wantKey("127.0.1.1", "")
	r.wantKey("127.0.1.9", "rotated")
	r.wantKey("127.0.2.1", "new")
	r.wantIgnored("127.0.1.9", "host")
	r.wantIgnored("127.0.2.1", "")
	for _, conn := range established {
		alive(t, conn)
	}
}

func TestFailedReloadChangesNothing(t *testing.T) {
	access := loopbackAccess()
	access.MD5 = keys(map[string]string{"127.0.1.1/32": "old"})
	r := start(t, access)
	access.Allow = nil
	access.MD5 = keys(map[string]string{"127.0.1.1/32": "new", "127.0.1.2/32": "new", "127.0.1.3/32": strings.Repeat("long", 21)})
	if err := r.Reload(access); err == nil || !strings.Contains(err.Error(), "127.0.1.3") || strings.Contains(err.Error(), "longlong") {
		t.Fatalf("got %v", err)
	}
	r.wantKey("127.0.1.1", "old")
	r.wantKey("127.0.1.2", "")
}

func TestMD5OverIPv6(t *testing.T) {
	access := loopbackAccess()
	access.Listen, access.MD5 = "[::1]:0", keys(map[string]string{"::/64": "six", "127.0.0.0/8": "four"})
	r := start(t, access)
	r.wantKey("::1", "six")
	r.wantIgnored("::1", "four")
}

// The default ":11019" is one IPv6 socket that takes IPv4 too. Go makes no such
// socket on a loopback address, so the test does.
func TestMD5ForIPv4OnADualStackSocket(t *testing.T) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	file := os.NewFile(uintptr(fd), "dual-stack")
	defer file.Close()
	if err := errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0),
		unix.Bind(fd, &unix.SockaddrInet6{Addr: netip.MustParseAddr("127.0.0.1").As16()})); err != nil {
		t.Fatal(err)
	}
	if err := unix.Listen(fd, 8); err != nil {
		t.Fatal(err)
	}
	socket, err := net.FileListener(file)
	if err != nil {
		t.Fatal(err)
	}
	access := loopbackAccess()
	access.Listen = ""
	r := open(t, access)
	r.socket = socket.(*net.TCPListener)
	access.MD5 = keys(map[string]string{"127.0.1.0/24": "four"})
	if err := r.Reload(access); err != nil {
		t.Fatal(err)
	}
	r.run(r.echo)
	r.wantKey("127.0.1.1", "four")
	r.wantKey("127.0.2.1", "")
	r.wantIgnored("127.0.1.1", "")
}

func wantKeepAlive(t *testing.T, conn net.Conn) {
	t.Helper()
	raw, err := conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	option := func(level, name int) (value int) {
		_ = raw.Control(func(fd uintptr) { value, _ = unix.GetsockoptInt(int(fd), level, name) })
		return value
	}
	seconds := option(unix.IPPROTO_TCP, unix.TCP_KEEPIDLE) + option(unix.IPPROTO_TCP, unix.TCP_KEEPINTVL)*option(unix.IPPROTO_TCP, unix.TCP_KEEPCNT)
	if on := option(unix.SOL_SOCKET, unix.SO_KEEPALIVE); on != 1 || seconds != 60 {
		t.Errorf("keepalive is %d and gives up after %d s, want 1 and 60 s", on, seconds)
	}
}

func TestAcceptedConnectionsHaveKeepAlive(t *testing.T) {
	r := start(t, loopbackAccess())
	wantKeepAlive(t, r.wantAdmitted(r.connect("127.0.0.1"), "127.0.0.1").conn)
}

func TestDialWithMD5AndKeepAlive(t *testing.T) {
	lc := net.ListenConfig{Control: signWith(netip.MustParseAddr("127.0.0.1"), "key")}
	lc.SetMultipathTCP(false)
	router, err := lc.Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer router.Close()
	r := start(t, config.Access{Dial: []string{router.Addr().String()}, MD5: keys(map[string]string{"127.0.0.0/8": "other", "127.0.0.0/24": "key"})})
	wantKeepAlive(t, r.wantAdmitted(accept(t, router), "127.0.0.1").conn)
}

func TestSurvivesRunningOutOfDescriptors(t *testing.T) {
	r := open(t, loopbackAccess())
	conn := r.connect("127.0.0.1") // waits in the kernel's queue
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 3, Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	restore := func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit) }
	defer restore()
	r.run(r.echo)
	testenv.Eventually(t, patience, "two failed accepts", func() bool { return strings.Count(r.logs.String(), "ulimit -n") >= 2 })
	restore()
	r.wantAdmitted(conn, "127.0.0.1")
}
