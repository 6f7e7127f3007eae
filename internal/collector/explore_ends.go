package collector

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/internal/input/capture"
)

// exploredConn is a connection whose tables stay in force at the end of the recordings. If it
// ends in their last second, that was caused by whoever stopped recording. So its end is held
// back until the recordings go on.
type exploredConn struct {
	*recordedConn
	loader *loader
	router capture.Connection
	wait   func(time.Time) error
	begun  bool

	// The Termination and the end that are held back, and their time.
	termination []byte
	end         *capture.End
	at          time.Time
}

// explored wraps a connection that has just begun.
func (l *loader) explored(c *recordedConn, from capture.Connection, wait func(time.Time) error) capture.Stream {
	l.release(func(old *exploredConn) bool {
		return from.Router.IsValid() && old.router.Router.Addr() == from.Router.Addr()
	})
	return &exploredConn{recordedConn: c, loader: l, router: from, wait: wait}
}

func (c *exploredConn) Messages(run []byte, at time.Time) error {
	if err := c.wait(orNow(at)); err != nil {
		return err
	}
	if first := bmp.Type(run[5]); !c.begun && first != bmp.TypeInitiation && first != bmp.TypePeerUp {
		c.loader.noteFlaw(fmt.Sprintf("%s begins in the middle of a BMP session (%v), so the routes that were sent earlier are not known", c.file.name, c.router))
	}
	c.begun, c.loader.untimed = true, at.IsZero()
	c.loader.release(func(old *exploredConn) bool {
		return old == c || !at.IsZero() && !old.at.IsZero() && at.Sub(old.at) > time.Second
	})
	c.loader.reach(c.file.ctx, orNow(at))
	if last := lastMessage(run); bmp.Type(last[5]) == bmp.TypeTermination {
		run, c.termination = run[:len(run)-len(last)], bytes.Clone(last)
		c.holdBack(at)
	}
	return c.recordedConn.Messages(run, at)
}

func (c *exploredConn) End(end capture.End) error {
	if c.failed || end.Reason == capture.EndBadFraming || end.Reason == capture.EndSuperseded {
		c.loader.release(func(old *exploredConn) bool { return old == c })
		return c.recordedConn.End(end)
	}
	delete(c.file.holding, c.recordedConn)
	if c.stream.Flush(); end.Reason != capture.EndOfFile {
		c.end = &end
		c.holdBack(end.Time)
	}
	return nil
}

func (c *exploredConn) holdBack(at time.Time) {
	if !slices.Contains(c.loader.ending, c) {
		c.at, c.loader.ending = at, append(c.loader.ending, c)
	}
}

// release lets the chosen connections end.
func (l *loader) release(chosen func(*exploredConn) bool) {
	l.ending = slices.DeleteFunc(l.ending, func(c *exploredConn) bool {
		if !chosen(c) {
			return false
		}
		if c.feed(c.termination, c.at); c.end != nil {
			_ = c.recordedConn.End(*c.end) // It cannot fail.
		}
		c.termination, c.end = nil, nil
		return true
	})
}

// lastMessage returns the last of one or more whole BMP messages.
func lastMessage(run []byte) (last []byte) {
	for len(run) > 0 {
		last, run = run, run[binary.BigEndian.Uint32(run[1:]):]
	}
	return last
}
