package delivery

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
	"bmpcollector/sinks"
)

var errNotSynced = errors.New("what was written is not stored")

// longestUnsynced keeps a long --journal-sync from holding up a journal whose disk is full.
const longestUnsynced = 5 * time.Second

// keeper moves a sink's cursor. For a [sinks.Syncer] it first has the sink sync,
// in a goroutine of its own, so that writing goes on meanwhile.
type keeper struct {
	*Feed
	syncer        sinks.Syncer // Nil if Send is all it takes.
	moved, urgent chan struct{}
	finishing     chan struct{}
	finished      chan error

	mu        sync.Mutex
	written   journal.Position
	confirmed int64
	ended     []record.Session // Up to written, and not yet confirmed.
	unsynced  bool
}

// newKeeper calls fail if a sync fails. finish must follow. It takes the sessions whose ends the last run
// wrote and did not confirm, since no later run could find those once the cursor has moved on.
func newKeeper(ctx context.Context, f *Feed, ended []record.Session, fail func()) *keeper {
	k := &keeper{Feed: f, written: f.cursor.Written(), ended: ended}
	if syncer, ok := f.Sink.(sinks.Syncer); ok && f.Journal.SyncInterval() > 0 {
		k.syncer, k.moved, k.urgent = syncer, make(chan struct{}, 1), make(chan struct{}, 1)
		k.finishing, k.finished = make(chan struct{}), make(chan error, 1)
		k.unsynced = true // The last run may have left something.
		err := k.confirm(ctx)
		go func() {
			if err == nil {
				err = k.run(ctx)
			}
			fail()
			k.finished <- err
		}()
	}
	return k
}

func (k *keeper) delivered(p *parcel) {
	if k.syncer == nil {
		k.cursor.Ended(p.ended)
		k.cursor.Commit(p.end)
		return
	}
	k.cursor.Advance(p.end)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.written, k.ended, k.unsynced = p.end, append(k.ended, p.ended...), true
	if wait.Wake(k.moved); p.end.Offset-k.confirmed >= k.Journal.SegmentSize() {
		wait.Wake(k.urgent)
	}
}

// run syncs as often as the journal does, and sooner if that would free room.
func (k *keeper) run(ctx context.Context) error {
	for {
		select {
		case <-k.moved:
		case <-k.finishing:
			return k.confirm(ctx)
		}
		select {
		case <-time.After(min(k.Journal.SyncInterval()/2, longestUnsynced)):
		case <-k.urgent:
		case <-k.finishing:
		}
		if err := k.confirm(ctx); err != nil {
			return err
		}
	}
}

func (k *keeper) confirm(ctx context.Context) error {
	k.mu.Lock()
	unsynced := k.unsynced
	k.mu.Unlock()
	if !unsynced {
		return nil
	}
	if !k.cursor.Doubt() { // The journal shows why.
		wait.Wake(k.moved)
		return nil
	}
	k.mu.Lock()
	end, ended := k.written, k.ended
	k.confirmed, k.ended, k.unsynced = end.Offset, nil, false
	k.mu.Unlock()
	err := k.watched(func() error { return k.syncer.Sync(ctx) })
	if err == nil {
		k.cursor.Ended(ended)
		k.cursor.Confirm(end)
	} else {
		err = fmt.Errorf("%w: %w", errNotSynced, err)
	}
	k.health.note(&k.health.syncing, err)
	return err
}

// finish syncs what is left, and returns why any sync failed.
func (k *keeper) finish() error {
	if k.syncer == nil {
		return nil
	}
	close(k.finishing)
	return <-k.finished
}
