package testenv

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"
)

// DelayProxy makes a long wire to a router: it returns a port on the router's
// address whose connections reach the router with delay added each way. The
// router sees the caller's own address.
func DelayProxy(t testing.TB, to Router, delay time.Duration) (port int) {
	t.Helper()
	listener, err := net.Listen("tcp", to.Addr()+":0")
	if err != nil {
		t.Fatal(err)
	}
	ctx := t.Context()
	var wg sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		wg.Wait()
	})
	wg.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: near.RemoteAddr().(*net.TCPAddr).IP}}
			far, err := dialer.DialContext(ctx, "tcp", to.Endpoint())
			if err != nil {
				near.Close()
				continue
			}
			wg.Go(func() { copyLate(ctx, far, near, delay) })
			wg.Go(func() { copyLate(ctx, near, far, delay) })
		}
	})
	return listener.Addr().(*net.TCPAddr).Port
}

// copyLate keeps reading while earlier bytes wait, so that delays do not add
// up over a burst. It closes dst when src has ended.
func copyLate(ctx context.Context, dst, src net.Conn, delay time.Duration) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	defer dst.Close()
	defer context.AfterFunc(ctx, func() { src.Close(); dst.Close() })()
	wire := make(chan chunk, 1024)
	go func() {
		defer close(wire)
		for {
			data := make([]byte, 4096)
			n, err := src.Read(data)
			if err != nil {
				return
			}
			wire <- chunk{data[:n], time.Now().Add(delay)}
		}
	}()
	for c := range wire {
		time.Sleep(time.Until(c.due))
		_, _ = dst.Write(c.data) // The opposite direction notices a broken dst.
	}
}
