package replay

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"bmpcollector/internal/input/capture"
)

// closeWait is how long a collector gets to close its side. What it has not read
// by then still reaches it.
const closeWait = 2 * time.Second

// connection plays one recorded connection.
type connection struct {
	ctx      context.Context
	player   *Player
	pace     *pace
	recorded capture.Connection

	conn     *net.TCPConn // nil until the first message is due
	sent     int64
	writeErr error
	// hungUp is closed, after readErr is set, when the collector's side ends.
	hungUp  chan struct{}
	readErr error

	// farewell is set if the last thing sent gives the collector cause to hang up.
	farewell bool
	// ended is set by End, and endRecorded if that was more than the end of the file.
	ended, endRecorded bool
}

func (c *connection) Messages(run []byte, at time.Time) error {
	if err := c.pace.wait(c.ctx, at); err != nil {
		return err
	}
	if c.conn == nil {
		conn, err := c.player.dial(c.ctx, c.recorded.Router.Addr())
		if err != nil {
			return err
		}
		c.conn, c.hungUp = conn, make(chan struct{})
		go func() {
			_, c.readErr = io.Copy(io.Discard, conn)
			close(c.hungUp)
		}()
	}
	const typeAt, termination = 5, 5
	for rest := run; len(rest) > 0; rest = rest[binary.BigEndian.Uint32(rest[1:]):] {
		c.farewell = rest[typeAt] == termination
	}
	return c.write(run)
}

// write returns an error only if the context has ended.
func (c *connection) write(data []byte) error {
	if c.writeErr == nil {
		defer context.AfterFunc(c.ctx, func() { _ = c.conn.SetWriteDeadline(time.Now()) })()
		var n int
		n, c.writeErr = c.conn.Write(data)
		c.sent += int64(n)
	}
	return c.ctx.Err()
}

// Lost has nothing to send: the reader warns, and goes on with a whole message.
func (c *connection) Lost(capture.Loss) error { return nil }

func (c *connection) End(end capture.End) error {
	if end.Reason == capture.EndBadFraming {
		// The collector should see what the recorded one saw.
		c.farewell = true
		if err := c.write(end.Header); err != nil {
			return err
		}
	}
	c.endRecorded = end.Reason != capture.EndOfFile
	if c.endRecorded {
		if err := c.pace.wait(c.ctx, end.Time); err != nil {
			return err
		}
	}
	c.ended = true
	if c.player.opts.Hold {
		c.player.held = append(c.player.held, c)
	} else {
		c.close()
	}
	return nil
}

// close waits for the collector's side to end, because BMP has no other sign
// that the messages were read and not refused.
func (c *connection) close() {
	var err error
	select {
	case <-c.hungUp:
		if err = c.readErr; err == nil && !c.farewell {
			err = io.EOF
		}
	default:
		err = c.conn.CloseWrite()
		select {
		case <-c.hungUp:
			err = cmp.Or(c.readErr, err)
		case <-time.After(closeWait):
		}
	}
	c.abort()
	if err = cmp.Or(c.writeErr, err); err != nil {
		c.player.failures = append(c.player.failures, fmt.Errorf(
			"%v: the collector dropped the connection after %d bytes were sent (%w); its log says why", c.recorded, c.sent, err))
	}
}

func (c *connection) abort() {
	if c.conn != nil {
		_ = c.conn.Close()
		<-c.hungUp
	}
}
