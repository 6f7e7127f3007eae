// Package ratelog limits log lines that a router or a stranger can provoke.
package ratelog

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// maxMessages bounds the memory of a logger whose messages are not constants.
// Further messages share one allowance.
const maxMessages = 256

// New returns a logger that passes burst lines of each message to log, and then
// one per interval. The first line after a pause carries suppressed=N.
//
// Lines are told apart by their message alone, so what varies belongs in
// attributes. Loggers derived with With share the allowance: call New once per
// session to give each router its own.
func New(log *slog.Logger, burst int, interval time.Duration) *slog.Logger {
	return slog.New(handler{log.Handler(), &budget{burst: burst, interval: interval}})
}

type handler struct {
	slog.Handler
	budget *budget
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	suppressed, ok := h.budget.take(r.Message)
	if !ok {
		return nil
	}
	if suppressed > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Int("suppressed", suppressed))
	}
	return h.Handler.Handle(ctx, r)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.budget}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.budget}
}

type budget struct {
	burst    int
	interval time.Duration

	mu       sync.Mutex
	messages map[string]*allowance // nil until the first line, as most sessions log none
}

type allowance struct {
	limiter    *rate.Limiter
	suppressed int
}

// take reports whether message may be logged now, and if so, how many were
// held back since the last one.
func (b *budget) take(message string) (suppressed int, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.messages == nil {
		b.messages = map[string]*allowance{}
	}
	if b.messages[message] == nil && len(b.messages) >= maxMessages {
		message = ""
	}
	a := b.messages[message]
	if a == nil {
		a = &allowance{limiter: rate.NewLimiter(rate.Every(b.interval), b.burst)}
		b.messages[message] = a
	}
	if !a.limiter.Allow() {
		a.suppressed++
		return 0, false
	}
	suppressed, a.suppressed = a.suppressed, 0
	return suppressed, true
}
