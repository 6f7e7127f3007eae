package session

import (
	"net"
	"testing"

	"bmpcollector/internal/testkit/load"
)

func TestARouterIsReadWhicheverBuffersAreLeft(t *testing.T) {
	data := load.Table{Routes: 20_000, PerUpdate: 500}.Bytes()
	for _, taken := range []int{largeBuffers, largeBuffers + mediumBuffers} {
		serve(t, nil, func(r *rig, router net.Conn, _ func()) {
			r.host.connections.Add(crowd) // Only a crowd takes so many.
			for range taken {
				r.host.buffers.borrow(0)
			}
			send(router, data)
			// Besides the routes, there are an Initiation, a Peer Up and two End-of-RIB markers.
			if n := len(r.lines()); n != 20_004 {
				t.Errorf("with %d buffers taken, the table gave %d events", taken, n)
			}
		})
	}
}
