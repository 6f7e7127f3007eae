package heal

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/record"
)

// routers has a session open under every ID, until it is closed. The ID's first
// letter names the router.
type routers struct {
	start    time.Time
	onClose  func(id string)
	mu       sync.Mutex
	closedAt map[string]time.Duration
}

func (r *routers) Connected(id string) (record.Session, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, closed := r.closedAt[id]
	return record.Session{ID: id, Router: id[:1]}, !closed
}

func (r *routers) Disconnect(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closedAt[id] = time.Since(r.start).Truncate(time.Minute)
	if r.onClose != nil {
		go r.onClose(id)
	}
}

func (r *routers) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.ReplaceAll(fmt.Sprint(r.closedAt), "m0s", "m")
}

func start(t *testing.T, ready func(string) bool) (*routers, func(ids ...string)) {
	r := &routers{start: time.Now(), closedAt: make(map[string]time.Duration)}
	h := New(r, ready, slog.New(slog.DiscardHandler))
	go h.Run(t.Context())
	return r, func(ids ...string) { h.Note(delivery.Loss{Sink: "kafka", Sessions: ids}) }
}

func TestALossThatRepeatsCannotLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, lose := start(t, func(string) bool { return true })
		r.onClose = func(id string) { lose(fmt.Sprintf("a%c", id[1]+1)) }
		lose("a0")
		time.Sleep(2 * time.Hour)
		if got, want := r.String(), "map[a0:0s a1:1m a2:3m a3:7m a4:15m a5:31m a6:1h3m]"; got != want {
			t.Errorf("closed %s, want %s", got, want)
		}
	})
}

func TestHealingWaitsForTheSinkAndTreatsEachRouterAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ready atomic.Bool
		r, lose := start(t, func(sink string) bool { return sink == "kafka" && ready.Load() })
		lose("a0", "a1")
		time.Sleep(10 * time.Minute)
		ready.Store(true)
		time.Sleep(5 * time.Second)
		lose("a2", "b0")
		time.Sleep(3 * time.Hour) // After this the back-off starts afresh.
		lose("a3")
		time.Sleep(5 * time.Second)
		lose("a4")
		time.Sleep(time.Hour)
		if got, want := r.String(), "map[a0:10m a1:10m a2:11m a3:3h10m a4:3h11m b0:10m]"; got != want {
			t.Errorf("closed %s, want %s", got, want)
		}
	})
}
