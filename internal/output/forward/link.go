package forward

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"time"

	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/record"
)

var (
	errBehind = errors.New("the journal no longer has some of the messages that the station was waiting for")
	errClosed = errors.New("the station closed the connection")
)

// link carries one session to one station, over one connection after another.
type link struct {
	station *Station
	session string
	router  router
	wake    chan struct{}
	// ended is closed when the session has ended, and finished when the link has.
	ended, finished chan struct{}

	// The station's lock guards the rest.
	history history
	// roster is behind the collector's own, as the station is, and has this session alone.
	roster *roster.Roster
	known  *roster.Session
	// accepting says that messages are queued. It is true from the start of the session
	// until the first failure, and afterwards only while there is a connection.
	accepting bool
	queue     []byte
	messages  int       // In queue.
	backlog   []stretch // It follows the queue.
	failing   bool
	hangUp    context.CancelCauseFunc // Ends the present attempt. It may be nil.
}

func newLink(s *Station, session *record.Session, fromStart bool) *link {
	return &link{
		station: s, session: session.ID, router: router{session.Router, session.RouterIP}, accepting: fromStart,
		roster: roster.New(roster.Options{ForgetAfter: time.Second}),
		wake:   make(chan struct{}, 1), ended: make(chan struct{}), finished: make(chan struct{}),
	}
}

// abandon drops the connection and what waits for it. It needs the station's lock.
func (l *link) abandon(cause error) {
	if l.hangUp != nil {
		l.hangUp(cause)
	}
	l.station.queued -= len(l.queue)
	for _, s := range l.backlog {
		l.station.backlogged -= s.bytes
	}
	l.accepting, l.queue, l.messages, l.backlog = false, nil, 0, nil
	l.holdBacklog()
}

// run connects again and again until the session has ended. It first waits for the
// link before, unless that is nil.
func (l *link) run(before *link) {
	s := l.station
	defer l.finish()
	if before != nil {
		<-before.finished
	}
	for pause := s.timing.firstRetry; ; pause = min(2*pause, s.timing.lastRetry) {
		start := time.Now()
		err := l.attempt()
		if err == nil || s.ctx.Err() != nil {
			return
		}
		l.fail(err)
		// Each connection may cost a whole table, so one that ends at once must not
		// reset the backoff.
		if time.Since(start) > s.timing.lastRetry+s.timing.dial {
			pause = s.timing.firstRetry
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-l.ended:
			return
		case <-s.ctx.Done():
			return
		}
	}
}

func (l *link) fail(err error) {
	s := l.station
	s.failures.Warn("cannot forward to a BMP station; retrying", "router", l.router.name, "error", err)
	s.mu.Lock()
	defer s.mu.Unlock()
	l.abandon(err)
	l.setFailing(true)
	s.status.Errors++
	s.status.LastError, s.status.LastErrorAt = err.Error(), time.Now()
}

// setFailing needs the station's lock.
func (l *link) setFailing(failing bool) {
	if failing && !l.failing {
		l.station.failing++
	} else if !failing && l.failing {
		l.station.failing--
	}
	l.failing = failing
}

func (l *link) finish() {
	s := l.station
	s.mu.Lock()
	defer s.mu.Unlock()
	l.abandon(nil)
	l.setFailing(false)
	if s.active--; s.closing[l.router] == l {
		delete(s.closing, l.router)
	}
	close(l.finished)
}

// attempt makes one connection. It returns nil once the session has ended and the
// station has all of it.
func (l *link) attempt() error {
	s := l.station
	ctx, hangUp := context.WithCancelCause(s.ctx)
	defer hangUp(nil)
	conn, err := s.dial(ctx)
	if err != nil {
		return err
	}
	// A station sends nothing, so reading only tells when it has gone.
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		if _, err := io.Copy(io.Discard, conn); err != nil {
			hangUp(err)
		}
		hangUp(errClosed)
	}()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer func() { hangUp(nil); <-gone }()

	s.mu.Lock()
	var missed *history
	if !l.accepting {
		missed = l.history.clone()
	}
	l.accepting, l.hangUp = true, hangUp
	l.setFailing(false)
	s.mu.Unlock()

	if err := l.send(ctx, &connection{conn, s.timing.stall}, missed); err != nil {
		hangUp(err)
		return context.Cause(ctx)
	}
	// Waiting for the station's side to close keeps the router's next session in order.
	const closeWait = 2 * time.Second
	_ = conn.CloseWrite()
	_ = conn.SetReadDeadline(time.Now().Add(closeWait))
	<-gone
	return nil
}

// send writes the session from where the queue starts. missed is what came before
// that, or nil if nothing did.
func (l *link) send(ctx context.Context, out *connection, missed *history) error {
	s := l.station
	if s.Proxy {
		if _, err := proxyHeader(l.router.addr, out.conn).WriteTo(out); err != nil {
			return err
		}
	}
	if missed != nil {
		if err := l.catchUp(ctx, out, missed); err != nil {
			return err
		}
	}
	for last := false; !last; {
		select {
		case <-l.wake:
		case <-l.ended:
			last = true
		case <-ctx.Done():
			return ctx.Err()
		}
		for more := true; more; {
			var err error
			if more, err = l.sendOldest(out); err != nil {
				return err
			}
		}
	}
	return nil
}

// sendOldest writes the queue or, if that is empty, the start of the backlog. It reports
// whether there was anything.
func (l *link) sendOldest(out *connection) (sent bool, err error) {
	s := l.station
	var stretches []stretch
	s.mu.Lock()
	data, messages, queued := l.queue, l.messages, len(l.queue)
	if l.queue, l.messages = nil, 0; queued == 0 {
		stretches = l.takeBacklog()
	}
	s.mu.Unlock()

	if len(stretches) > 0 {
		data, messages, err = l.readBack(stretches)
	}
	if err == nil {
		_, err = out.Write(data)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queued -= queued; err == nil {
		s.status.Events += uint64(messages)
	}
	l.holdBacklog()
	return len(data) > 0, err
}

// connection lets a station be as slow as it likes, but not stand still.
type connection struct {
	conn  *net.TCPConn
	stall time.Duration
}

func (c *connection) Write(p []byte) (written int, err error) {
	for part := range slices.Chunk(p, 64<<10) {
		_ = c.conn.SetWriteDeadline(time.Now().Add(c.stall)) // It fails only if closed, and then so does the write.
		n, err := c.conn.Write(part)
		if written += n; errors.Is(err, os.ErrDeadlineExceeded) {
			return written, fmt.Errorf("the station has read nothing for %v", c.stall)
		} else if err != nil {
			return written, err
		}
	}
	return written, nil
}
