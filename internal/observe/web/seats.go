package web

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	// maxConnections keeps HTTP clients from using up the file descriptors
	// that routers and the journal need.
	maxConnections = 256
	// leastIdle lets a client that has just connected send its request.
	leastIdle = 250 * time.Millisecond
	seatRetry = 10 * time.Millisecond
)

// seats limits the connections. When all are taken, the client that has gone longest
// without a request makes room, so idle ones cannot shut out a health check.
type seats struct {
	mu sync.Mutex
	// idleSince has every connection. The time is zero during a request.
	idleSince map[net.Conn]time.Time
}

// follow is the server's ConnState. The server reports a new connection before it accepts
// the next, so while that waits for a seat, the others wait in the kernel.
func (s *seats) follow(ctx context.Context, conn net.Conn, state http.ConnState) {
	if state == http.StateNew {
		for !s.take(conn) && ctx.Err() == nil {
			time.Sleep(seatRetry)
		}
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch _, seated := s.idleSince[conn]; {
	case !seated:
	case state == http.StateActive:
		s.idleSince[conn] = time.Time{}
	case state == http.StateIdle:
		s.idleSince[conn] = time.Now()
	default:
		delete(s.idleSince, conn)
	}
}

func (s *seats) take(conn net.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idleSince) >= maxConnections {
		var idlest net.Conn
		oldest := time.Now().Add(-leastIdle)
		for other, since := range s.idleSince {
			if !since.IsZero() && since.Before(oldest) {
				idlest, oldest = other, since
			}
		}
		if idlest == nil {
			return false
		}
		delete(s.idleSince, idlest)
		if secure, ok := idlest.(*tls.Conn); ok { // Its own Close may wait for the client.
			idlest = secure.NetConn()
		}
		_ = idlest.Close() // It may have just closed by itself.
	}
	s.idleSince[conn] = time.Now()
	return true
}
