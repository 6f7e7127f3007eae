// Package testenv starts the real servers and routers that the tests run
// against, as plain processes on loopback.
//
// Without BMPTEST_SERVICES in the environment, a test that needs one of them
// is skipped, so that "go test ./..." works with nothing but Go. With it
// ("make test" sets it), a missing program fails the test.
package testenv

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// Services returns the directory into which "make services" fetched the
// servers. It skips the test if real services were not asked for.
func Services(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("BMPTEST_SERVICES")
	if dir == "" {
		t.Skip("SKIPPED: this test needs real servers; run `make test`")
	}
	return dir
}

// Program returns the path of the first of names that is installed.
func Program(t testing.TB, names ...string) string {
	t.Helper()
	Services(t)
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not installed; see docs/development.md", names[0])
	return ""
}

// Captures returns the directory of public router captures, which are not
// part of the repository. It skips the test if there is none.
func Captures(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("BMPTEST_CAPTURES")
	if dir == "" {
		t.Skip("SKIPPED: set BMPTEST_CAPTURES to a directory of public captures")
	}
	return dir
}

// must fails the test on an error.
func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Root returns the top directory of the repository.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	for err == nil && dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		dir = filepath.Dir(dir)
	}
	t.Fatalf("no go.mod above the working directory (%v)", err)
	return ""
}

var reservations struct {
	sync.Mutex
	sockets []net.PacketConn
}

// FreePort returns a loopback TCP port that stays free while its server is down.
// It lies below those that the kernel gives to clients, and the UDP port of the
// same number keeps other tests off it.
func FreePort(t testing.TB) int {
	t.Helper()
	for range 1000 {
		port := 12000 + rand.IntN(20000)
		address := fmt.Sprint("127.0.0.1:", port)
		reservation, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		reservations.Lock()
		reservations.sockets = append(reservations.sockets, reservation)
		reservations.Unlock()
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return port
		}
	}
	t.Fatal("there is no free port")
	return 0
}

// Eventually polls done until it is true, and fails the test after limit.
func Eventually(t testing.TB, limit time.Duration, what string, done func() bool) {
	t.Helper()
	pause := 2 * time.Millisecond
	for deadline := time.Now().Add(limit); !done(); pause = min(2*pause, 200*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v waiting for %s", limit, what)
		}
		time.Sleep(pause)
	}
}
