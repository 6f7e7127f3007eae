package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"bmpcollector/internal/pipeline/record"
)

const (
	// lendTime is how long a router may be silent and keep a borrowed buffer.
	lendTime = time.Second

	// crowd is the number of connections above which their stacks are kept small.
	crowd = 2000

	// When the collector stops, it reads what is on its way: until a router has
	// been silent for stopSilence, and for stopLimit at most.
	stopSilence = 100 * time.Millisecond
	stopLimit   = 3 * time.Second
)

// connection reads one socket into a stream.
type connection struct {
	*Stream
	conn net.Conn

	own, lent []byte
	buf       []byte    // Within one of them: the start of an unfinished message.
	begun     time.Time // When it was first seen.
	stopBy    time.Time

	listedAs string      // In the host's directory.
	unwanted atomic.Bool // Set by Host.Disconnect.
}

// Serve collects from conn until it or ctx ends. There is no idle timeout:
// silence between messages is legal.
func (h *Host) Serve(ctx context.Context, conn net.Conn, router netip.AddrPort) {
	c := connection{Stream: h.Open(router.Addr(), router.String()), conn: conn, own: make([]byte, 0, smallBuffer)}
	c.buf = c.own
	h.connections.Add(1)
	defer h.connections.Add(-1)
	defer c.giveBack()
	defer h.directory.list(&c, record.Session{})
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	for c.step(ctx) {
		h.directory.list(&c, c.session.Session)
	}
}

// step reads once, and returns false when the session has ended.
func (c *connection) step(ctx context.Context) bool {
	// ctx may end at any moment; looking afterwards means its deadline is never lost.
	_ = c.conn.SetReadDeadline(c.deadline())
	if c.unwanted.Load() {
		c.End(LossReconnect, time.Now())
		return false
	}
	stopping := ctx.Err() != nil
	waitFrom := time.Now()
	if stopping {
		if c.stopBy.IsZero() {
			c.stopBy = waitFrom.Add(stopLimit)
		}
		_ = c.conn.SetReadDeadline(waitFrom.Add(stopSilence))
	}
	had := len(c.buf)
	n, readErr := c.conn.Read(c.buf[had:cap(c.buf)])
	c.buf = c.buf[:had+n]
	now := time.Now()
	timedOut := errors.Is(readErr, os.ErrDeadlineExceeded)

	used, err := c.feed(now)
	if used > 0 || had == 0 {
		c.begun = time.Now() // Time spent waiting for the journal is not the router's.
	}
	c.keep(c.buf[used:], len(c.buf) == cap(c.buf), n < smallBuffer)
	if limit := c.limits.MessageTimeout; err == nil && len(c.buf) > 0 && now.Sub(c.begun) >= limit {
		err = c.unfinished(LimitExceeded, fmt.Sprintf("was not finished within %v (--message-timeout)", limit))
	}
	switch {
	case err != nil:
		c.Fail(err, now)
	case readErr != nil && !timedOut:
		c.hangUp(readErr, now)
	case stopping && (timedOut && now.Sub(waitFrom) >= stopSilence || now.After(c.stopBy) || c.host.journal.Full()):
		c.End(Stopped, now)
	default:
		return true
	}
	return false
}

// feed passes the buffer to the stream. Decoding makes a goroutine's stack four
// times as large as reading does, and it stays so. With thousands of routers that
// is most of the collector's memory, so they then decode on short-lived goroutines.
func (c *connection) feed(now time.Time) (int, error) {
	if c.host.connections.Load() <= crowd {
		return c.Feed(c.buf, now)
	}
	var used int
	var err error
	var decoding sync.WaitGroup
	c.host.decoders <- struct{}{}
	decoding.Go(func() { used, err = c.Feed(c.buf, now) })
	decoding.Wait()
	<-c.host.decoders
	return used, err
}

func (c *connection) unfinished(reason, why string) error {
	return &Fault{Reason: reason, Raw: c.buf, Err: fmt.Errorf("cut message: byte %d of the connection: a message %s; %d bytes of it came", c.offset, why, len(c.buf))}
}

func (c *connection) hangUp(err error, now time.Time) {
	reason, info := Closed, []string(nil)
	if !errors.Is(err, io.EOF) {
		reason, info = Lost, []string{err.Error()}
	}
	if len(c.buf) > 0 {
		c.Fail(c.unfinished(reason, "ended with the connection"), now)
		return
	}
	c.End(reason, now, info...)
}

// deadline returns when to wake without data, or the zero time.
func (c *connection) deadline() (at time.Time) {
	earliest := func(t time.Time) {
		if at.IsZero() || t.Before(at) {
			at = t
		}
	}
	if t, ok := c.Deadline(); ok {
		earliest(t)
	}
	if len(c.buf) > 0 {
		earliest(c.begun.Add(c.limits.MessageTimeout))
	}
	if c.lent != nil {
		earliest(c.begun.Add(lendTime))
	}
	// A deadline that has passed would fail the read even if data is waiting.
	if soonest := time.Now().Add(time.Millisecond); !at.IsZero() && at.Before(soonest) {
		return soonest
	}
	return at
}

// keep moves the start of an unfinished message to the front of a buffer that
// suits the traffic. A message gets room only as its bytes arrive. A router that
// has filled its buffer gets a larger one, and one that is quiet gives it back.
func (c *connection) keep(rest []byte, filled, quiet bool) {
	if filled {
		if larger := c.host.buffers.borrow(max(cap(c.lent), len(rest))); larger != nil {
			c.buf = append(larger, rest...)
			c.giveBack()
			c.lent = larger
			return
		}
	}
	switch {
	case (filled || !quiet) && len(rest) < cap(c.lent):
		c.buf = append(c.lent, rest...)
		return
	case len(rest) < smallBuffer:
		c.buf = append(c.own, rest...)
	case len(rest) == len(c.buf) && len(rest) < cap(c.buf) && c.lent == nil: // It has a buffer of its own already.
	default:
		c.buf = append(make([]byte, 0, min(2*len(rest), c.limits.MaxMessage)), rest...)
	}
	c.giveBack()
}

func (c *connection) giveBack() {
	c.host.buffers.giveBack(c.lent)
	c.lent = nil
}
