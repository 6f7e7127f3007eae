package lookingglass

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

const (
	// A server that is only busy answers a ping well within pingPatience.
	pingPatience = 3 * time.Second
	pingTimeout  = 10 * time.Second
	pingInterval = 500 * time.Millisecond
)

var errSilent = errors.New("ClickHouse does not answer, not even a ping")

// Pulse tells a ClickHouse that hangs from one that is working on a slow query. It pings
// only while somebody wants to know. A nil Pulse finds nothing wrong.
type Pulse struct {
	db clickhouse.Conn

	mu      sync.Mutex
	pinging bool
	// began and ended are the times of the latest ping. since is when the first of the
	// unanswered ones began, or zero. refused says that the latest failed without hanging.
	began, ended, since time.Time
	refused             bool
}

// NewPulse takes over db, which no query may use, or a ping could wait behind them.
func NewPulse(db clickhouse.Conn) *Pulse { return &Pulse{db: db} }

func (p *Pulse) close() error {
	if p == nil {
		return nil
	}
	return p.db.Close()
}

// silence returns since when the server has not answered, or zero, and whether it hangs.
func (p *Pulse) silence() (since time.Time, hangs bool) {
	if p == nil {
		return time.Time{}, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.pinging && time.Since(p.began) >= pingInterval {
		// An old finding says nothing about the present.
		if p.began, p.pinging = time.Now(), true; p.since.IsZero() || time.Since(p.ended) > pingPatience {
			p.since, p.refused = p.began, false
		}
		go p.ping()
	}
	if p.since.IsZero() || time.Since(p.since) < pingPatience {
		return time.Time{}, false
	}
	return p.since, !p.refused || p.pinging && time.Since(p.began) >= pingPatience
}

func (p *Pulse) ping() {
	ctx, cancel := context.WithTimeout(context.Background(), pingTimeout)
	defer cancel()
	err := p.db.Ping(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pinging, p.ended, p.refused = false, time.Now(), time.Since(p.began) < pingPatience
	if err == nil || errors.As(err, new(*clickhouse.Exception)) { // An objection is an answer too.
		p.since = time.Time{}
	}
}

// guard returns a context that also ends, with errSilent as its cause, when the server hangs.
func (p *Pulse) guard(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pingInterval):
				if _, hangs := p.silence(); hangs {
					cancel(ArchiveError{errSilent})
				}
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}

// SilentSince returns since when ClickHouse has not answered, or zero. It does not wait.
func (a *Archive) SilentSince() (since time.Time) {
	if a != nil {
		since, _ = a.Pulse.silence()
	}
	return since
}

// abandonable returns when ctx ends. The driver does not, while it is greeting the server.
// A result that comes too late goes to discard.
func abandonable[T any](ctx context.Context, ask func() (T, error), discard func(T)) (value T, _ error) {
	type result struct {
		value T
		err   error
	}
	results := make(chan result)
	go func() {
		value, err := ask()
		select {
		case results <- result{value, err}:
		case <-ctx.Done():
			if err == nil {
				discard(value)
			}
		}
	}()
	select {
	case r := <-results:
		return r.value, r.err
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}

// guarded is for the questions that do not go through eachRow.
func guarded[T any](ctx context.Context, p *Pulse, ask func(context.Context) (T, error)) (T, error) {
	ctx, stop := p.guard(ctx)
	defer stop()
	running, cancel := context.WithCancel(context.WithoutCancel(ctx)) // As in eachRow.
	defer cancel()
	return abandonable(ctx, func() (T, error) { return ask(running) }, func(T) {})
}

func (a *Archive) query(ctx context.Context, text string) (driver.Rows, error) {
	return abandonable(ctx, func() (driver.Rows, error) { return a.db.Query(ctx, text) }, func(rows driver.Rows) {
		_ = rows.Close() // Nobody is left to tell.
	})
}
