package rpki

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"bmpcollector/internal/wait"
)

const (
	// After all caches have failed, the pause before the next round doubles between these.
	leastPause, mostPause = 500 * time.Millisecond, 15 * time.Second
	// probeEvery is how often the caches that are not in use are checked.
	probeEvery = time.Minute
)

// rtrClient follows one cache at a time, because the set of each would take as much
// memory again. It prefers the caches in the order of their list.
type rtrClient struct {
	*Source
	addrs []string
	dial  func(ctx context.Context, network, addr string) (net.Conn, error)
	// retry is the Retry Interval of the last cache that answered.
	retry time.Duration
}

// FromCaches returns a source that speaks RTR to the first of addrs that works.
func FromCaches(addrs []string, log *slog.Logger) *Source {
	return fromCaches(addrs, (&net.Dialer{Timeout: 5 * time.Second}).DialContext, log)
}

func fromCaches(addrs []string, dial func(context.Context, string, string) (net.Conn, error), log *slog.Logger) *Source {
	c := &rtrClient{Source: newSource("rtr", addrs, log), addrs: addrs, dial: dial, retry: defaultTimers.retry}
	c.follow = c.run
	return c.Source
}

var errPreferredIsBack = errors.New("a preferred cache answers again")

func (c *rtrClient) run(ctx context.Context) {
	for i, pause := 0, leastPause; ; {
		began := time.Now()
		err := c.use(ctx, i)
		if time.Since(began) > probeEvery {
			pause = leastPause
		}
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errPreferredIsBack):
			c.setState(i, Standby, nil)
			i = 0
			continue
		}
		c.fail(i, err)
		if i = (i + 1) % len(c.addrs); i == 0 {
			_ = wait.For(ctx, min(pause, c.retry))
			pause = min(2*pause, mostPause)
		}
	}
}

// use follows one cache until it fails, or until a better one answers. The set of the
// cache before stays in force until this one has sent the whole of its own.
func (c *rtrClient) use(ctx context.Context, place int) error {
	var probes sync.WaitGroup
	defer probes.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	probe := sync.OnceFunc(func() { probes.Go(func() { c.probeOthers(ctx, place, stop) }) })
	return c.converse(ctx, place, func(talk *conversation) error {
		return talk.follow(func() {
			now := time.Now()
			c.retry = talk.timers.retry
			c.publish(&Snapshot{Set: talk.set, From: c.addrs[place], Updated: now, Expires: now.Add(talk.timers.expire)})
			c.setState(place, Active, new(talk.version))
			probe()
		})
	})
}

// probeOthers shows a dead standby before it is needed, and finds a preferred cache that
// has come back. A cache counts as working once it starts to send data.
func (c *rtrClient) probeOthers(ctx context.Context, active int, stop context.CancelCauseFunc) {
	// Those before the active one have only just failed.
	for first := active + 1; ; first = 0 {
		for place := first; place < len(c.addrs); place++ {
			if place == active {
				continue
			}
			switch err := c.converse(ctx, place, (*conversation).ask); {
			case ctx.Err() != nil:
				return
			case err != nil:
				c.fail(place, err)
			case place < active:
				stop(errPreferredIsBack)
				return
			default:
				c.setState(place, Standby, nil)
			}
		}
		if wait.For(ctx, probeEvery) != nil {
			return
		}
	}
}

// converse runs talk on a new connection, in the newest version that the cache accepts.
func (c *rtrClient) converse(ctx context.Context, place int, talk func(*conversation) error) error {
	for version := uint8(newestVersion); ; version-- {
		conn, err := c.dial(ctx, "tcp", c.addrs[place])
		if err != nil {
			return err
		}
		keep := context.AfterFunc(ctx, func() { conn.Close() })
		conversation := newConversation(conn, version, c.limits)
		err = talk(conversation)
		keep()
		conn.Close()
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case version == 0 || conversation.settled || !refusesVersion(err, version):
			return plainly(err)
		}
	}
}

// refusesVersion reports whether err may be how an older cache takes a query in version.
// Some report an error, and others only close the connection (RFC 8210 section 7).
func refusesVersion(err error, version uint8) bool {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.code == codeUnsupportedVersion || r.version < version
	}
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET)
}

func plainly(err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("it closed the connection")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("it closed the connection in the middle of an answer")
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("it was silent for %v, or took %v over one answer", patience, answerTime)
	}
	return err
}
