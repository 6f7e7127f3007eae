package lookingglass

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// countPatience is how long a list of peers waits for ClickHouse.
	countPatience = 2 * time.Second
	countTimeout  = time.Minute
	// A count serves for countRest times as long as it took, and at most for maxCountRest.
	countRest    = 10
	maxCountRest = 20 * time.Second
)

// peerCounts shares ClickHouse's list of peers among all who ask. ClickHouse counts every
// route to make it, while the peers' states, which are the roster's, are wanted every second.
type peerCounts struct {
	mu               sync.Mutex
	latest, previous *peerCount
}

// peerCount is one query. What follows done may be read once that is closed.
type peerCount struct {
	began time.Time
	done  chan struct{}
	ended time.Time
	peers []Peer
	notes Notes
	err   error
}

func (c *peerCount) isDone() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func (c *peerCount) isSpent() bool {
	return c.isDone() && (c.err != nil || time.Since(c.ended) > min(maxCountRest, countRest*c.ended.Sub(c.began)))
}

// recentPeers is like peers, but never takes long. The caller must not change the list.
func (a *Archive) recentPeers(ctx context.Context, notes *Notes) ([]Peer, error) {
	if _, hangs := a.Pulse.silence(); hangs {
		return nil, errSilent
	}
	count, previous := a.startCount(context.WithoutCancel(ctx))
	select {
	case <-count.done:
	case <-ctx.Done():
	case <-time.After(time.Until(count.began.Add(countPatience))):
	}
	if !count.isDone() {
		if previous == nil || previous.err != nil || time.Since(previous.ended) > countTimeout {
			return nil, errors.New("ClickHouse has yet to answer")
		}
		count = previous
	}
	notes.Truncated, notes.Warnings = count.notes.Truncated, append(notes.Warnings, count.notes.Warnings...)
	return count.peers, count.err
}

func (a *Archive) startCount(ctx context.Context) (latest, previous *peerCount) {
	c := &a.listings
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.latest == nil || c.latest.isSpent() {
		count := &peerCount{began: time.Now(), done: make(chan struct{})}
		c.latest, c.previous = count, c.latest
		go func() {
			ctx, cancel := context.WithTimeout(ctx, countTimeout)
			defer cancel()
			count.peers, count.err = a.peers(ctx, &count.notes)
			count.ended = time.Now()
			close(count.done)
		}()
	}
	return c.latest, c.previous
}
