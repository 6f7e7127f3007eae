package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"
)

const (
	// A router's share of a busy collector goes by the size of its buffer, so
	// the two are not far apart.
	smallBuffer  = 16 << 10
	largeBuffer  = 64 << 10
	largeBuffers = 256
	// lendTime is how long a router may be silent and keep a large buffer.
	lendTime = time.Second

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
}

// Serve collects from conn until it or ctx ends. There is no idle timeout:
// silence between messages is legal.
func (h *Host) Serve(ctx context.Context, conn net.Conn, router netip.AddrPort) {
	c := connection{Stream: h.Open(router.Addr(), router.String()), conn: conn, own: make([]byte, 0, smallBuffer)}
	c.buf = c.own
	defer c.giveBack()
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	for c.step(ctx) {
	}
}

// step reads once, and returns false when the session has ended.
func (c *connection) step(ctx context.Context) bool {
	// ctx may end at any moment; looking afterwards means its deadline is never lost.
	_ = c.conn.SetReadDeadline(c.deadline())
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

	used, err := c.Feed(c.buf, now)
	if used > 0 || had == 0 {
		c.begun = time.Now() // Time spent waiting for the journal is not the router's.
	}
	c.keep(c.buf[used:], len(c.buf) == cap(c.buf), timedOut)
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
// suits the traffic. A message gets room only as its bytes arrive.
func (c *connection) keep(rest []byte, filled, timedOut bool) {
	if filled && c.lent == nil {
		select {
		case c.lent = <-c.host.buffers:
			if c.lent == nil {
				c.lent = make([]byte, 0, largeBuffer)
			}
		default:
		}
	}
	switch {
	case c.lent != nil && !timedOut && len(rest) < largeBuffer:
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
	if c.lent != nil {
		c.host.buffers <- c.lent
		c.lent = nil
	}
}
