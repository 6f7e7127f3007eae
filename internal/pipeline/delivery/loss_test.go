package delivery

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/simdisk"
	"bmpcollector/sinks"
)

// bench is a small journal on a simulated disk, and a sink that describes what it gets.
type bench struct {
	t       *testing.T
	disk    *simdisk.Disk
	process *simdisk.Process
	journal *journal.Journal
	next    map[string]uint64
	told    []Loss
	// losses is what the sink reports next.
	losses []sinks.Loss
	got    []string
}

func onBench(t *testing.T, script func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, disk: simdisk.New(0), next: make(map[string]uint64)}
		b.restart("test")
		defer func() { _ = b.journal.Close() }()
		script(b)
	})
}

func (b *bench) restart(sink string) {
	if b.journal != nil {
		_ = b.journal.Close() // A test may have killed it.
	}
	var err error
	b.process = b.disk.Start(0)
	b.journal, err = journal.Open(journal.Options{Dir: journalDir, Limit: 32 << 10, Sync: time.Second, Sinks: []string{sink}, Log: quiet, FS: b.process})
	if err != nil {
		b.t.Fatal(err)
	}
}

// send appends a block of some 500 bytes for each letter, which names its session.
// A capital letter ends the session. It returns where the blocks start.
func (b *bench) send(letters string) (offset int64) {
	offset = b.journal.Status().End
	for _, letter := range strings.Split(letters, "") {
		var w record.Writer
		id := strings.ToLower(letter)
		w.Reset(record.Session{ID: id}, b.next[id])
		noise := make([]byte, 200)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		var body event.Body = &event.Mirror{PDU: noise}
		if w.Last = letter != id; w.Last {
			body = &event.RouterDown{Reason: "admin-closed"}
		}
		w.Add(&record.Record{Own: true, Data: record.Raised(body)})
		if _, err := b.journal.Append(&w, nil); err != nil {
			b.t.Fatal(err)
		}
		b.next[id]++
	}
	return offset
}

func (b *bench) describe(events []event.Event) {
	for _, e := range events {
		switch body := e.Body.(type) {
		case *event.DataLoss:
			if body.Affected == nil {
				body.Affected = new(event.Affected)
			}
			b.got = append(b.got, fmt.Sprint(body.Reason, body.Sessions))
		case *event.RouterDown:
			b.got = append(b.got, e.Session+":"+body.Reason)
		default:
			b.got = append(b.got, e.Session)
		}
	}
}

func (b *bench) Open(context.Context) error                   { return nil }
func (b *bench) Close() error                                 { return nil }
func (b *bench) Traits() sinks.Traits                         { return sinks.Traits{} }
func (b *bench) NewBatch() sinks.Batch                        { return b }
func (b *bench) Add(events []event.Event)                     { b.describe(events) }
func (b *bench) Full() bool                                   { return false }
func (b *bench) Reset()                                       {}
func (b *bench) Send(context.Context) (sinks.Rejected, error) { return sinks.Rejected{}, nil }

func (b *bench) TakeLosses() (losses []sinks.Loss) {
	losses, b.losses = b.losses, nil
	return losses
}

// expect delivers what is there.
func (b *bench) expect(sink, want string) {
	b.t.Helper()
	drained(b.t, Options{Name: sink, Journal: b.journal, Sink: b, OnLoss: func(l Loss) { l.Events = nil; b.told = append(b.told, l) }}, nil)
	b.expectGot(want)
}

func (b *bench) expectGot(want string) {
	b.t.Helper()
	if got := strings.Join(slices.Compact(b.got), " "); got != want {
		b.t.Errorf("\n got %s\nwant %s", got, want)
	}
	b.got = nil
}

func (b *bench) segments() []string {
	return slices.DeleteFunc(b.disk.Paths(journalDir), func(path string) bool { return !strings.HasSuffix(path, ".seg") })
}

func TestDamageNamesJustItsSession(t *testing.T) {
	for rest, want := range map[string]string{
		"":                   "journal-corrupt[b]",
		"a":                  "journal-corrupt[b] a",
		"ccccccccccccccccab": "journal-corrupt[b] c a b",
	} {
		onBench(t, func(b *bench) {
			b.send("abc")
			b.expect("test", "a b c")
			at := b.send("b")
			b.send(rest)
			data := b.disk.Contents(b.segments()[0])
			data[at+100]++
			b.disk.Overwrite(b.segments()[0], data)
			b.expect("test", want)
			if fmt.Sprint(b.told) != "[{test journal-corrupt [b] []}]" {
				t.Errorf("told %v", b.told)
			}
		})
	}
}

func TestASessionWhoseEndIsLostIsEnded(t *testing.T) {
	onBench(t, func(b *bench) {
		b.send("ab")
		b.expect("test", "a b")
		b.send("Ab")
		b.process.Kill()
		b.disk.Move(b.segments()[0], "")
		b.restart("test")
		b.expect("test", "journal-corrupt[a b] a:data-loss b:data-loss")
		b.restart("test")
		b.expect("test", "")
	})
}

// The journal is never synced here, so the sink's own list is all that the power cut leaves of the session.
func TestASessionThatBeganJustBeforeAPowerCutIsEnded(t *testing.T) {
	for _, seed := range seeds.List(t, 20) {
		onBench(t, func(b *bench) {
			b.disk = simdisk.New(seed)
			b.restart("test")
			b.send("a")
			b.expect("test", "a")
			b.process.Kill()
			b.disk.PowerCut()
			b.restart("test")
			drained(b.t, Options{Name: "test", Journal: b.journal, Sink: b}, nil)
			if !slices.Contains(b.got, "a:data-loss") && !slices.Contains(b.got, "a:collector-crashed") {
				t.Errorf("with the disk of seed %d, the sink got only %v", seed, b.got)
			}
		})
	}
}

func TestAListOfSessionsThatCannotBeSyncedDelaysASinkOnlyOnce(t *testing.T) {
	for fault, want := range map[error]time.Duration{syscall.EIO: 2 * time.Second, syscall.ENOSPC: 0} {
		onBench(t, func(b *bench) {
			b.process.Fail(func(call, _ string) error { return map[string]error{"sync": fault}[call] })
			b.send("abc")
			start, batches := time.Now(), 0
			drained(b.t, Options{Name: "test", Journal: b.journal, Sink: &scripted{size: 1, send: func([]string) error { batches++; return nil }}}, nil)
			if took := time.Since(start); batches != 3 || took != want {
				t.Errorf("%v: %d batches took %v of simulated time", fault, batches, took)
			}
		})
	}
}

func TestASinkThatReturnsHasItsSessionsEnded(t *testing.T) {
	onBench(t, func(b *bench) {
		b.send("a")
		b.expect("test", "a")
		b.send("aA")
		b.restart("other")
		b.expect("other", "a a:admin-closed")
		b.restart("test")
		b.expect("test", "sink-removed[a] a:data-loss")
	})
}

func TestASegmentThatIsDeletedWhileItIsWrittenIsLeft(t *testing.T) {
	onBench(t, func(b *bench) {
		b.send("a")
		b.disk.Move(b.segments()[0], "")
		b.expect("test", "journal-corrupt[a]")
		b.send("a")
		b.expect("test", "a")
	})
}

func TestAReadErrorIsRetriedAndShown(t *testing.T) {
	onBench(t, func(b *bench) {
		b.send("abc")
		b.process.Fail(func(call, _ string) error { return map[string]error{"read": syscall.EIO}[call] })
		var during journal.Status
		time.AfterFunc(time.Hour, func() {
			during = b.journal.Status()
			b.process.Fail(nil)
		})
		b.expect("test", "a b c")
		if after := b.journal.Status(); !errors.Is(during.Failing, syscall.EIO) || after.Failing != nil || after.Corrupt > 0 {
			t.Errorf("during the errors %+v, and after them %+v", during, after)
		}
	})
}

func TestAFailedSyncIsRetriedWithTheDataWrittenAgain(t *testing.T) {
	onBench(t, func(b *bench) {
		b.process.Fail(func(call, _ string) error { return map[string]error{"sync": syscall.EIO}[call] })
		b.send("abcABC")
		time.Sleep(time.Minute)
		during := b.journal.Status()
		b.process.Fail(func(call, _ string) error { return map[string]error{"open": syscall.EMFILE}[call] })
		time.Sleep(time.Second)
		if after := b.journal.Status(); during.Failing == nil || during.Synced > 0 || after.Synced != after.End {
			t.Errorf("during the errors %+v, and after them %+v", during, after)
		}
		b.process.Kill()
		b.disk.PowerCut()
		b.restart("test")
		b.expect("test", "a b c a:admin-closed b:admin-closed c:admin-closed")
	})
}

func TestASinksOwnLosses(t *testing.T) {
	onBench(t, func(b *bench) {
		b.send("abcC")
		b.expect("test", "a b c c:admin-closed")
		b.losses = []sinks.Loss{{Reason: "table-recreated"}, {Reason: "rejected", Sessions: []string{"b"}, Stored: true}}
		b.expect("test", "table-recreated[a b]")
		if fmt.Sprint(b.told) != "[{test table-recreated [a b] []} {test rejected [b] []}]" {
			t.Errorf("told %v", b.told)
		}
	})
}

func TestALossOfManySessionsTakesSeveralEvents(t *testing.T) {
	l := &losses{log: quiet}
	events := l.raise(event.DataLoss{Bytes: 7}, make([]string, 2*sessionsPerEvent+1), new(event.Envelope), 3)
	var got []string
	for _, e := range events {
		got = append(got, fmt.Sprint(e.Idx, e.Body.(*event.DataLoss).Bytes, len(e.Body.(*event.DataLoss).Sessions)))
	}
	if strings.Join(got, ", ") != "3 7 5000, 4 0 5000, 5 0 1" {
		t.Error(got)
	}
}

func TestAFollowerIsWaitedForOnlyWhileThereIsRoom(t *testing.T) {
	for blocks, want := range map[int]string{30: "a b b:admin-closed a", 150: "journal-full[a] b:admin-closed a"} {
		onBench(t, func(b *bench) {
			follower := NewFollower(FollowerOptions{Name: "rib", Journal: b.journal, Log: quiet})
			b.send("abB")
			for range blocks / 10 { // The sink keeps up, and the follower has yet to start.
				b.send("aaaaaaaaaa")
				drained(b.t, Options{Name: "test", Journal: b.journal}, nil)
				synctest.Wait()
			}
			go follower.Run(b.t.Context(), b.describe)
			synctest.Wait()
			b.expectGot(want)
			if s := b.journal.Status(); follower.LagBytes() != 0 || s.Dropped > 0 || s.Bytes > 8<<10 {
				t.Errorf("the follower lags by %d, and the journal has %+v", follower.LagBytes(), s)
			}
		})
	}
}
