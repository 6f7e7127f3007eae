package session

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/internal/testkit/load"
)

// serve runs script against a connection on a simulated clock.
func serve(t *testing.T, args []string, script func(r *rig, router net.Conn, stop func())) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, args...)
		ctx, cancel := context.WithCancel(t.Context())
		router, ours := net.Pipe()
		done := make(chan struct{})
		go func() {
			defer close(done)
			defer ours.Close()
			r.host.Serve(ctx, ours, netip.AddrPortFrom(routerAddr, 1))
		}()
		stop := func() { cancel(); <-done }
		defer stop()
		script(r, router, stop)
	})
}

func send(conn net.Conn, parts ...[]byte) {
	_, _ = conn.Write(join(parts...)) // A failure shows in the events.
	synctest.Wait()
}

func TestHoldTimeRunsOutOnASilentSocket(t *testing.T) {
	serve(t, nil, func(r *rig, router net.Conn, _ func()) {
		send(router, hello, up(peer, 0, 0), numbered(0), numbered(2))
		time.Sleep(490 * time.Millisecond)
		r.expect("router_up", "peer_up", "route")
		time.Sleep(20 * time.Millisecond)
		r.expect("router_up", "peer_up", "route", "sequence 'gap'", "route 'seq':2")
	})
}

func TestSilenceIsLegalButAnUnfinishedMessageIsNot(t *testing.T) {
	serve(t, nil, func(r *rig, router net.Conn, _ func()) {
		send(router, hello)
		time.Sleep(1000 * time.Hour)
		for _, b := range up(peer, 0, 0)[:7] {
			r.expect("router_up")
			send(router, []byte{b})
			time.Sleep(9 * time.Second)
		}
		r.expect("router_up", "decode_error --message-timeout byte_12_", "router_down 'limit-exceeded'")
	})
}

func TestEnds(t *testing.T) {
	serve(t, nil, func(r *rig, router net.Conn, stop func()) {
		send(router, hello, up(peer, 0, 0), numbered(9))
		stop()
		r.expect("router_up", "peer_up", "sequence", "route", "router_down 'collector-stopped'")
	})
	serve(t, nil, func(r *rig, router net.Conn, _ func()) {
		send(router, hello, hello[:8])
		_ = router.Close()
		synctest.Wait()
		r.expect("router_up", "decode_error 8_bytes_of_it_came", "router_down 'connection-closed'")
	})
	serve(t, nil, func(r *rig, router net.Conn, _ func()) {
		send(router, []byte("SSH-2.0\r\n"))
		if r.expect(); !strings.Contains(r.log.String(), "192.0.2.1:1") {
			t.Errorf("log: %s", r.log.String())
		}
	})
}

func TestAnySplitOfTheBytesGivesTheSameEvents(t *testing.T) {
	var texts [][]byte
	for range 15 {
		texts = append(texts, bmp.Text(bmp.TLVString, strings.Repeat("x", 60_000)))
	}
	data := join(load.Table{Routes: 600}.Bytes(), bmp.AppendMessage(nil, 3, bmp.TypeInitiation, texts...), load.Table{Routes: 600}.Bytes())
	for _, size := range []int{97, smallBuffer, mediumBuffer, largeBuffer, len(data)} {
		serve(t, nil, func(r *rig, router net.Conn, _ func()) {
			for rest := data; len(rest) > 0; rest = rest[min(size, len(rest)):] {
				send(router, rest[:min(size, len(rest))])
			}
			// Each table has an Initiation, a Peer Up and two End-of-RIB markers.
			if lines := r.lines(); len(lines) != 2*604+1 || strings.Count(lines[604], "x") < 900_000 {
				t.Errorf("writes of %d bytes gave %d events", size, len(lines))
			}
			if time.Sleep(2 * lendTime); len(r.host.buffers[0].free) != largeBuffers {
				t.Errorf("writes of %d bytes: an idle router keeps a large buffer", size)
			}
		})
	}
}
