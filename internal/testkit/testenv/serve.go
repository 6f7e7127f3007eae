package testenv

import (
	"context"
	"net"
	"sync"
	"testing"
)

// Listen returns a TCP listener for Serve.
func Listen(t testing.TB, address string) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	must(t, err)
	return listener
}

// Serve gives each connection to handle, in a goroutine of its own, and closes
// it when that returns. The test's end closes them all and waits.
func Serve(t testing.TB, listener net.Listener, handle func(net.Conn)) *net.TCPAddr {
	var wg sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		wg.Wait()
	})
	wg.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			wg.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(t.Context(), func() { _ = conn.Close() })()
				handle(conn)
			})
		}
	})
	return listener.Addr().(*net.TCPAddr)
}
