// Package replay plays recorded BMP sessions to a collector, each over a TCP
// connection of its own.
package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/internal/input/capture"
)

const dialTimeout = 10 * time.Second

// Options are the settings of a Player.
type Options struct {
	// To is the collector's HOST:PORT.
	To string
	// Speed 1 follows the recorded pace, 2 is twice as fast, and 0 does not wait.
	Speed float64
	// Hold keeps the connections open, and so their routes in force, until the
	// context of Finish ends. One that the recording closes is closed only if
	// its router connects again.
	Hold bool
	// Capture is passed to the reader of recordings.
	Capture capture.Options
	// Warn, if set, hears of flaws in a recording.
	Warn func(capture.Warning)
}

// Player plays recordings one after the other. It is not safe for concurrent use.
type Player struct {
	opts Options
	// opened holds the connections that may not have ended, and held those that
	// have but stay open.
	opened, held []*connection
	// archive keeps the connection of an MRT file open for the next one.
	archive capture.Archive
	// routers numbers the recorded addresses in order of appearance.
	routers map[netip.Addr]int
	// loopback is set once To has turned out to be on IPv4 loopback.
	loopback bool
	failures []error
}

// New checks the options. It connects to nothing.
func New(opts Options) (*Player, error) {
	if _, port, err := net.SplitHostPort(opts.To); err != nil || port == "" {
		return nil, fmt.Errorf("the collector's address %q is not HOST:PORT", opts.To)
	}
	if !(opts.Speed >= 0) || math.IsInf(opts.Speed, 0) {
		return nil, fmt.Errorf("the speed must be a positive number, not %v", opts.Speed)
	}
	return &Player{opts: opts, routers: map[netip.Addr]int{}}, nil
}

// Play sends one recording, whose file has the given name. It fails if that cannot be
// read or the collector cannot be reached. A connection that the collector drops
// costs only itself, and is reported by Finish.
func (p *Player) Play(ctx context.Context, name string, recording io.Reader) (capture.Summary, error) {
	clock := &pace{speed: p.opts.Speed, warn: p.opts.Warn}
	opts := p.opts.Capture
	opts.Name, opts.Archive = name, &p.archive
	summary, err := capture.Read(recording, opts, capture.Handler{
		Warn: p.opts.Warn,
		Open: func(recorded capture.Connection) (capture.Stream, error) {
			c := &connection{ctx: ctx, player: p, pace: clock, recorded: recorded}
			p.opened = append(slices.DeleteFunc(p.opened, func(c *connection) bool { return c.ended }), c)
			return c, nil
		},
	})
	if err != nil {
		p.archive = capture.Archive{}
		p.abort()
	}
	return summary, err
}

// abort drops the connections that the recording has not ended.
func (p *Player) abort() {
	for _, c := range p.opened {
		if !c.ended {
			c.abort()
		}
	}
	p.opened = nil
}

// Finish closes the connections, with Hold not before ctx ends or the collector
// has dropped them all. It returns an error for each connection that the
// collector dropped early. It must be called even after Play has failed.
func (p *Player) Finish(ctx context.Context) error {
	err := p.archive.Close()
	p.abort()
	for _, c := range p.held {
		select {
		case <-ctx.Done():
		case <-c.hungUp:
		}
	}
	for _, c := range p.held {
		c.close()
	}
	p.held = nil
	return errors.Join(append(p.failures, err)...)
}

// dial connects on behalf of a recorded router. A collector tells routers apart
// by name and address, and many have no name, so on loopback each further router
// gets a source address of its own where the system allows it.
func (p *Player) dial(ctx context.Context, router netip.Addr) (*net.TCPConn, error) {
	p.held = slices.DeleteFunc(p.held, func(old *connection) bool {
		replaced := old.endRecorded && old.recorded.Router.Addr() == router
		if replaced {
			old.close()
		}
		return replaced
	})
	n, known := p.routers[router]
	if !known {
		n = len(p.routers)
		p.routers[router] = n
	}
	dialer := net.Dialer{Timeout: dialTimeout}
	if p.loopback && n > 0 {
		dialer.LocalAddr = &net.TCPAddr{IP: net.IPv4(127, byte((n+1)>>16), byte((n+1)>>8), byte(n+1))}
	}
	conn, err := dialer.DialContext(ctx, "tcp", p.opts.To)
	if err != nil && dialer.LocalAddr != nil {
		dialer.LocalAddr = nil
		conn, err = dialer.DialContext(ctx, "tcp", p.opts.To)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reach the collector: %w", err)
	}
	remote := conn.RemoteAddr().(*net.TCPAddr).IP
	p.loopback = remote.IsLoopback() && remote.To4() != nil
	return conn.(*net.TCPConn), nil
}

// pace maps the times of one recording to the clock. It counts from the first
// message, so that delays do not add up.
type pace struct {
	speed        float64
	warn         func(capture.Warning) // Nil once it has been called.
	first, start time.Time
}

func (p *pace) wait(ctx context.Context, at time.Time) error {
	if p.speed > 0 && at.IsZero() && p.warn != nil {
		p.warn(capture.Warning{Cause: "raw BMP has no packet times, so it is sent at full speed"})
		p.warn = nil
	}
	if p.speed == 0 || at.IsZero() {
		return ctx.Err()
	}
	if p.first.IsZero() {
		p.first, p.start = at, time.Now()
	}
	const longest = math.MaxInt64 / 2
	due := time.Duration(min(max(float64(at.Sub(p.first))/p.speed, 0), longest))
	if left := due - time.Since(p.start); left > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(left):
		}
	}
	return ctx.Err()
}
