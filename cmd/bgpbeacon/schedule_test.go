package main

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/tsvector"
)

// recorder is a router that notes what it is sent: A for an announcement and W
// for a withdrawal.
type recorder struct {
	changes chan bool
	fail    error

	mu      sync.Mutex
	calls   string
	times   []time.Time
	entries []tsvector.Entry
}

func (r *recorder) established() <-chan bool { return r.changes }

func (r *recorder) announce(vector []byte) error {
	v, err := tsvector.Parse(vector)
	r.note("A", v.Entries...)
	return errors.Join(err, r.fail)
}

func (r *recorder) withdraw() error {
	r.note("W")
	return nil
}

func (r *recorder) note(call string, entries ...tsvector.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls, r.times, r.entries = r.calls+call, append(r.times, time.Now()), append(r.entries, entries...)
}

func (r *recorder) expectAfter(t *testing.T, wait time.Duration, want string) {
	t.Helper()
	time.Sleep(wait)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.calls != want {
		t.Fatalf("the router got %q, want %q", r.calls, want)
	}
}

// startSchedule uses a clock that is synchronized at every second reading.
func startSchedule(ctx context.Context, t *testing.T, flags string, fail error) (*recorder, <-chan error) {
	s, err := resolve(t, validFlags+flags+" 198.51.100.0/24")
	if err != nil {
		t.Fatal(err)
	}
	r, done, synced := &recorder{changes: make(chan bool), fail: fail}, make(chan error, 1), false
	clock := func() (bool, error) { synced = !synced; return synced, nil }
	go func() { done <- schedule{s, r, slog.New(slog.DiscardHandler), clock}.run(ctx) }()
	return r, done
}

func TestScheduleStampsEachAnnouncementAfresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, done := startSchedule(t.Context(), t, "--count 20 --stratum 3", nil)
		r.changes <- true
		if err := <-done; err != nil {
			t.Fatal(err)
		}
		r.expectAfter(t, 0, strings.Repeat("AW", 20))
		fractions := map[int]bool{}
		for i, e := range r.entries {
			if age := r.times[2*i].Sub(e.Received); age < 0 || age >= time.Microsecond || !e.Sent.Equal(e.Received) {
				t.Errorf("announcement %d at %v is stamped %+v", i, r.times[2*i], e)
			}
			if e.Synced != (i%2 == 0) || e.Stratum != []uint8{3, 16}[i%2] {
				t.Errorf("announcement %d: synced %t, stratum %d", i, e.Synced, e.Stratum)
			}
			fractions[e.Received.Nanosecond()] = true
		}
		if len(fractions) < 10 {
			t.Errorf("20 announcements fell on only %d fractions of a second", len(fractions))
		}
		for i := 1; i < len(r.times); i++ {
			if gap := r.times[i].Sub(r.times[i-1]); gap < 27*time.Second || gap > 33*time.Second {
				t.Errorf("phase %d of a one-minute interval lasted %v", i, gap)
			}
		}
	})
}

func TestScheduleFollowsTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		r, done := startSchedule(ctx, t, "", nil)
		r.expectAfter(t, time.Hour, "")
		r.changes <- true
		r.expectAfter(t, 999*time.Millisecond, "")
		r.expectAfter(t, time.Millisecond, "A")
		r.changes <- false
		r.expectAfter(t, 0, "AW")
		r.expectAfter(t, time.Hour, "AW")
		r.changes <- true
		r.expectAfter(t, time.Second, "AWA")
		cancel()
		r.expectAfter(t, 0, "AWAW")
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}

func TestScheduleReportsAFailedAnnouncement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refused := errors.New("refused")
		r, done := startSchedule(t.Context(), t, "", refused)
		r.changes <- true
		if err := <-done; !errors.Is(err, refused) || !strings.Contains(err.Error(), "127.0.0.1:1") {
			t.Errorf("got %v", err)
		}
	})
}
