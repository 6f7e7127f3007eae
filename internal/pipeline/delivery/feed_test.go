package delivery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/sinks"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var quiet = slog.New(slog.DiscardHandler)

// scripted is a sink whose server is a function.
type scripted struct {
	traits sinks.Traits
	size   int
	open   error
	send   func(ids []string) error
}

func (s *scripted) Open(context.Context) error { return s.open }
func (s *scripted) Traits() sinks.Traits       { return s.traits }
func (s *scripted) NewBatch() sinks.Batch      { return &scriptedBatch{sink: s} }
func (s *scripted) Close() error               { return nil }

type scriptedBatch struct {
	sink *scripted
	ids  []string
}

func (b *scriptedBatch) Add(events []event.Event) {
	for _, e := range events {
		b.ids = append(b.ids, fmt.Sprint(e.Session, "/", e.Msg, "/", e.Idx))
	}
}
func (b *scriptedBatch) Full() bool { return len(b.ids) >= b.sink.size }
func (b *scriptedBatch) Reset()     { b.ids = nil }
func (b *scriptedBatch) Send(context.Context) (sinks.Rejected, error) {
	return sinks.Rejected{}, b.sink.send(b.ids)
}

func openJournal(t *testing.T, dir string) *journal.Journal {
	j, err := journal.Open(journal.Options{Dir: dir, Limit: 1 << 30, Sinks: []string{"test"}, Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	return j
}

// write appends a session of one block, whose records withdraw so many routes,
// and returns the identities of its events.
func write(t *testing.T, j *journal.Journal, session string, routes ...int) (ids []string) {
	var w record.Writer
	w.Reset(record.Session{ID: session}, 0)
	for msg, n := range routes {
		nlri := slices.Repeat(bgpwrite.Prefixes(netip.MustParsePrefix("10.0.0.0/8")), n)
		w.Add(&record.Record{Data: bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, bmp.PeerHeader{}, bgpwrite.Withdraw(bgpparse.IPv4Unicast, nlri))})
		for idx := range n {
			ids = append(ids, fmt.Sprint(session, "/", msg, "/", idx))
		}
	}
	w.Last = true
	if _, err := j.Append(&w, nil); err != nil {
		t.Fatal(err)
	}
	return ids
}

// Each run dies in a random Send, and the next has another batch size. It must
// start with exactly the batch that was in flight.
func TestRestartRepeatsTheBatchInFlightAndNothingElse(t *testing.T) {
	for _, seed := range seeds.List(t, 20) {
		rng, dir := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		var want, got, inFlight []string
		for run := 0; run < 10 || inFlight != nil; run++ {
			j := openJournal(t, dir)
			if run < 10 {
				want = append(want, write(t, j, fmt.Sprint("s", run), 1+rng.IntN(5), 1+rng.IntN(900), 1, 1+rng.IntN(50))...)
			}
			ctx, crash := context.WithCancel(t.Context())
			feed := New(Options{Name: "test", Journal: j, Log: quiet, Sink: &scripted{
				traits: sinks.Traits{Repeatable: true}, size: 1 + rng.IntN(400),
				send: func(ids []string) error {
					if inFlight != nil && !slices.Equal(ids, inFlight) {
						t.Errorf("seed %d: repeated %s to %s as %s to %s", seed, inFlight[0], inFlight[len(inFlight)-1], ids[0], ids[len(ids)-1])
					}
					if inFlight = nil; rng.IntN(3) == 0 {
						inFlight = ids
						crash()
						return errors.New("killed")
					}
					got = append(got, ids...)
					return nil
				},
			}})
			feed.helpers, feed.sizing.least = run%4, 1
			feed.Drain()
			if err := errors.Join(feed.Run(ctx), j.Close()); err != nil {
				t.Fatal(err)
			}
			crash()
		}
		if !slices.Equal(got, want) {
			t.Fatalf("seed %d: delivered %d events of %d", seed, len(got), len(want))
		}
	}
}

// running gives script a feed that runs on a simulated clock.
func running(t *testing.T, opts Options, script func(*journal.Journal, *Feed, <-chan error)) {
	synctest.Test(t, func(t *testing.T) {
		opts.Name, opts.Log, opts.Journal = "test", quiet, openJournal(t, t.TempDir())
		defer opts.Journal.Close()
		feed, ended := New(opts), make(chan error, 1)
		go func() { ended <- feed.Run(t.Context()) }()
		script(opts.Journal, feed, ended)
		synctest.Wait()
	})
}

func TestOutageIntervalAndFilter(t *testing.T) {
	var batches []string
	var failure error
	sink := &scripted{traits: sinks.Traits{Interval: time.Second}, size: 100, send: func(ids []string) error {
		if failure == nil {
			batches = append(batches, strings.Join(ids, " "))
		}
		return failure
	}}
	running(t, Options{Sink: sink, Filter: func(e *event.Event) bool { return e.Idx == 0 }}, func(j *journal.Journal, feed *Feed, ended <-chan error) {
		for _, session := range []string{"a", "b", "c"} {
			write(t, j, session, 2)
			time.Sleep(400 * time.Millisecond)
		}
		synctest.Wait()
		failure = fmt.Errorf("no right: %w", sinks.ErrSettings)
		write(t, j, "d", 2)
		time.Sleep(time.Hour)
		synctest.Wait()
		if s := feed.Status(); s.Up || s.Lag != time.Hour || s.LagBytes == 0 || s.Events != 3 || !strings.Contains(s.LastError, "no right") {
			t.Errorf("during the outage: %+v", s)
		}
		failure = nil
		feed.Drain()
		if err, s := <-ended, feed.Status(); err != nil || !s.Up || s.LagBytes != 0 {
			t.Errorf("after it: %v, %+v", err, s)
		}
	})
	if got := strings.Join(batches, ", "); got != "a/0/0, b/0/0 c/0/0, d/0/0" {
		t.Error(got)
	}
}

func TestGivingUp(t *testing.T) {
	down := errors.New("down")
	for name, c := range map[string]struct {
		open     error
		patience time.Duration
		givesUp  bool
	}{
		"a wrong setting at start-up": {sinks.ErrSettings, 0, true},
		"a server that is down":       {down, 0, false},
		"the same, for a file":        {down, time.Minute, true},
	} {
		running(t, Options{Sink: &scripted{open: c.open}, Patience: c.patience}, func(_ *journal.Journal, feed *Feed, ended <-chan error) {
			time.Sleep(time.Hour)
			if len(ended) == 1 != c.givesUp {
				t.Errorf("%s: gave up is not %v", name, c.givesUp)
			}
			feed.Drain()
			if err := <-ended; !errors.Is(err, c.open) {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
}

func TestTail(t *testing.T) {
	j := openJournal(t, t.TempDir())
	defer j.Close()
	seen := 0
	count := func(events []event.Event) { seen += len(events) }
	write(t, j, "a", 3)
	next, _ := Tail(j, new(Rare), 0, count)
	write(t, j, "b", 4)
	if next, _ = Tail(j, new(Rare), next, count); seen != 7 {
		t.Errorf("saw %d events", seen)
	}
	write(t, j, "c", slices.Repeat([]int{30_000}, 5)...)
	if end, skipped := Tail(j, new(Rare), next, count); !skipped || end>>markBits != j.Status().End || seen > 7+tailEvents {
		t.Errorf("saw %d events, skipped %v", seen, skipped)
	}
}

// drained runs a feed to the journal's end, and returns what its sink got.
func drained(t *testing.T, opts Options, adjust func(*Feed)) (got []string) {
	t.Helper()
	opts.Log = quiet
	if opts.Sink == nil {
		opts.Sink = &scripted{size: 100, send: func(ids []string) error { got = append(got, ids...); return nil }}
	}
	feed := New(opts)
	if feed.Drain(); adjust != nil {
		adjust(feed)
	}
	if err := feed.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	return got
}

// crowded counts the batches that exist, and the most that were being filled at once.
type crowded struct {
	*scripted
	batches, filling, most atomic.Int64
}

func (c *crowded) NewBatch() sinks.Batch {
	c.batches.Add(1)
	return &crowdedBatch{c.scripted.NewBatch(), c}
}

type crowdedBatch struct {
	sinks.Batch
	sink *crowded
}

func (b *crowdedBatch) Add(events []event.Event) {
	b.sink.most.Store(max(b.sink.most.Load(), b.sink.filling.Add(1)))
	time.Sleep(time.Duration(1+rand.IntN(1000)) * time.Microsecond)
	b.sink.filling.Add(-1)
	b.Batch.Add(events)
}

// writeBacklog fills the journal with many sessions, and returns their events.
func writeBacklog(t *testing.T, j *journal.Journal) (ids []string) {
	for i := range 1000 {
		ids = append(ids, write(t, j, fmt.Sprint("s", i), 10, 30)...)
	}
	return ids
}

func TestABacklogIsEncodedSideBySideAndSentInOrder(t *testing.T) {
	const helpers, size = 4, 1000
	for _, sendTime := range []time.Duration{0, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			j := openJournal(t, t.TempDir())
			defer j.Close()
			want := writeBacklog(t, j)
			var got []string
			sends := 0
			sink := &crowded{scripted: &scripted{traits: sinks.Traits{Interval: time.Second, Repeatable: true}, size: size, send: func(ids []string) error {
				time.Sleep(sendTime)
				got, sends = append(got, ids...), sends+1
				return nil
			}}}
			drained(t, Options{Name: "test", Journal: j, Sink: sink}, func(f *Feed) { f.helpers, f.sizing.least = helpers, 1 })
			if !slices.Equal(got, want) || sink.most.Load() < 3 || sink.batches.Load() > helpers+2 || sends > len(want)/size*5/4 {
				t.Errorf("%d events of %d in %d sends; %d batches, %d filled at once", len(got), len(want), sends, sink.batches.Load(), sink.most.Load())
			}
		})
	}
}

func TestLargeBatchesAreFilledOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := openJournal(t, t.TempDir())
		defer j.Close()
		want := writeBacklog(t, j)
		var got []string
		sink := &crowded{scripted: &scripted{traits: sinks.Traits{Interval: time.Second, Large: true}, size: 1000, send: func(ids []string) error {
			time.Sleep(time.Minute)
			got = append(got, ids...)
			return nil
		}}}
		drained(t, Options{Name: "test", Journal: j, Sink: sink}, func(f *Feed) { f.sizing.least = 1 })
		if !slices.Equal(got, want) || sink.most.Load() != 1 || sink.batches.Load() > 2 {
			t.Errorf("%d events of %d; %d batches, %d filled at once", len(got), len(want), sink.batches.Load(), sink.most.Load())
		}
	})
}

func TestAStalledSinkShowsAsDown(t *testing.T) {
	var release chan struct{}
	sink := &scripted{size: 100, send: func([]string) error { <-release; return nil }}
	running(t, Options{Sink: sink}, func(j *journal.Journal, feed *Feed, ended <-chan error) {
		release = make(chan struct{})
		write(t, j, "a", 1)
		time.Sleep(45 * time.Second)
		if s := feed.Status(); s.Up || !strings.Contains(s.LastError, "has taken nothing") {
			t.Errorf("while it stalls: %+v", s)
		}
		close(release)
		feed.Drain()
		if err, s := <-ended, feed.Status(); err != nil || !s.Up || s.Events != 1 {
			t.Errorf("afterwards: %v, %+v", err, s)
		}
	})
}

type rawSink struct{ *scripted }

func (s rawSink) NewBatch() sinks.Batch { return rawBatch{&scriptedBatch{sink: s.scripted}} }

type rawBatch struct{ *scriptedBatch }

func (b rawBatch) AddRecord(s *record.Session, r *record.Record) {
	b.ids = append(b.ids, fmt.Sprint(s.ID, r.Msg))
}

func TestARecordBatchGoesOnWithinABlock(t *testing.T) {
	j := openJournal(t, t.TempDir())
	defer j.Close()
	write(t, j, "a", 3, 3, 3, 3, 3)
	var batches []string
	for range 3 {
		sent := false
		feed := New(Options{Name: "test", Journal: j, Log: quiet, Patience: 1, Sink: rawSink{&scripted{size: 2, send: func(ids []string) error {
			if sent {
				return sinks.ErrSettings
			}
			batches, sent = append(batches, strings.Join(ids, " ")), true
			return nil
		}}}})
		feed.Drain()
		_ = feed.Run(t.Context()) // It gives up at its second batch.
	}
	if got := strings.Join(batches, ", "); got != "a0 a1, a2 a3, a4" {
		t.Error(got)
	}
}
