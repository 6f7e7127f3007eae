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
	return Serve(t, Listen(t, to.Addr()+":0"), func(near net.Conn) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: near.RemoteAddr().(*net.TCPAddr).IP}}
		far, err := dialer.DialContext(t.Context(), "tcp", to.Endpoint())
		if err != nil {
			return
		}
		var back sync.WaitGroup
		back.Go(func() { copyLate(t.Context(), near, far, delay) })
		copyLate(t.Context(), far, near, delay)
		back.Wait()
	}).Port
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
