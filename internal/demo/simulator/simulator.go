// Package simulator is the network behind "bmpcollector demo": two route
// reflectors and six routers around them, which run a small BGP among
// themselves and report it over BMP.
//
// Everything happens in one goroutine, as steps on a simulated timeline, so a
// seed fixes every message. topology.go has the network and story.go what
// befalls it.
package simulator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Options vary a simulation. The zero value runs in real time, for ever.
type Options struct {
	// Seed picks the routes, the churn and the jitter.
	Seed uint64
	// Speed above 1 shrinks all time by that factor, the routers' delays
	// included, so that their timestamps still agree with the collector's clock.
	Speed int
	// Duration, if set, ends the simulation after that much simulated time.
	// Everything has happened once after [Tour].
	Duration time.Duration
	// Calm makes all that recurs sixty times as rare, so that the incidents come once an hour.
	Calm bool
}

// Tour is the simulated time in which the network shows all that it can do.
const Tour = 20 * time.Second

const (
	redialPause = 500 * time.Millisecond
	dialTimeout = time.Second
	// farewellTimeout bounds the wait for a collector that has stopped reading.
	farewellTimeout = time.Second
	// maxDrift is well above the longest pause between two steps.
	maxDrift = 3 * time.Second
)

// Run connects each router to the collector at a loopback address, and plays
// the simulation until ctx ends; it then returns nil. It fails only if the
// collector cannot be reached at the start. A router that is dropped later
// connects again and sends its tables anew.
func Run(ctx context.Context, collectorAddr string, opts Options) error {
	collector, err := loopback(collectorAddr)
	if err != nil {
		return err
	}
	n := newNetwork(opts, time.Now())
	var connections []*connection
	defer func() {
		for _, c := range connections {
			c.finish()
		}
	}()
	for _, r := range n.routers {
		c := &connection{exporter: r.exporter, source: r.source, collector: collector}
		if err := c.open(ctx); err != nil && ctx.Err() == nil {
			return fmt.Errorf("simulated router %s: %w", r.name, err)
		}
		connections = append(connections, c)
	}
	for n.awaitStep(ctx) {
		for _, c := range connections {
			if c.conn == nil && time.Since(c.lastTry) > redialPause {
				_ = c.open(ctx) // It is tried again, as a router would.
			}
		}
		n.step()
	}
	return nil
}

// awaitStep sleeps until the next step is due, and reports whether there is one.
func (t *timeline) awaitStep(ctx context.Context) bool {
	if t.over() {
		return false
	}
	wait := time.Until(t.wallTime(t.queue[0].at))
	if wait.Abs() > maxDrift {
		// The machine slept, its clock was set or the collector stalled. Carry on
		// from here: catching up would flood it with messages dated in the past.
		t.epoch, wait = t.epoch.Add(-wait), 0
	}
	if wait > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
	return ctx.Err() == nil
}

// loopback refuses any other address, so that invented routes cannot reach a
// production collector by mistake. It takes a listener's wildcard address too.
func loopback(hostPort string) (netip.AddrPort, error) {
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("the simulated network needs the collector's address: %w", err)
	}
	if addr, _ := netip.ParseAddr(host); host == "" || host == "localhost" || addr.IsUnspecified() {
		host = "127.0.0.1"
	}
	target, err := netip.ParseAddrPort(net.JoinHostPort(host, port))
	if err != nil || !target.Addr().IsLoopback() {
		return netip.AddrPort{}, fmt.Errorf("the simulated network connects only to a loopback address and port, not to %q", hostPort)
	}
	return netip.AddrPortFrom(target.Addr().Unmap(), target.Port()), nil
}

// connection carries one router's messages to the collector.
type connection struct {
	exporter  *exporter
	source    netip.Addr
	collector netip.AddrPort

	conn    net.Conn // nil while there is none
	unwatch func() bool
	lastTry time.Time
}

func (c *connection) open(ctx context.Context) error {
	c.lastTry = time.Now()
	conn, err := dial(ctx, c.source, c.collector)
	if err != nil {
		return err
	}
	c.conn = conn
	c.unwatch = context.AfterFunc(ctx, func() { _ = conn.SetWriteDeadline(time.Now().Add(farewellTimeout)) })
	c.exporter.start(c.write)
	return nil
}

// dial gives the router an address of its own where the system has all of
// 127.0.0.0/8. macOS has only 127.0.0.1.
func dial(ctx context.Context, source netip.Addr, collector netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	if collector.Addr().Is4() {
		dialer.LocalAddr = &net.TCPAddr{IP: source.AsSlice()}
	}
	conn, err := dialer.DialContext(ctx, "tcp", collector.String())
	if errors.Is(err, syscall.EADDRNOTAVAIL) {
		dialer.LocalAddr = nil
		return dialer.DialContext(ctx, "tcp", collector.String())
	}
	return conn, err
}

// write blocks the whole simulation while the collector is busy, which spares
// it a queue.
func (c *connection) write(message []byte) {
	if c.conn == nil {
		return
	}
	if _, err := c.conn.Write(message); err != nil {
		c.close()
	}
}

func (c *connection) finish() {
	if c.conn != nil {
		_ = c.conn.SetWriteDeadline(time.Now().Add(farewellTimeout))
		c.exporter.terminate()
		c.close()
	}
}

func (c *connection) close() {
	if c.conn != nil {
		c.unwatch()
		c.conn.Close()
		c.conn = nil
	}
}
