package web

import (
	"sync"
	"time"
)

const (
	maxPolls = 2
	// Polls may run for one part in pollShare of the time, and be up to
	// pollCredit of such time ahead.
	pollShare  = 10
	pollCredit = 10 * time.Second
)

// pollBudget limits the processor time that the tail can take from collection,
// however many clients ask and however often.
type pollBudget struct {
	mu      sync.Mutex
	running int
	repaid  time.Time // when the polls so far will be within their share
}

// begin reports whether a poll may run. If so, end must follow.
func (b *pollBudget) begin() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.running == maxPolls || time.Until(b.repaid) > pollCredit {
		return false
	}
	b.running++
	return true
}

func (b *pollBudget) end(began time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.running--
	if b.repaid.Before(began) {
		b.repaid = began
	}
	// One poll that was stalled, by the disk or a suspend, must not shut the tail for long.
	b.repaid = b.repaid.Add(min(pollShare*time.Since(began), pollCredit))
}
