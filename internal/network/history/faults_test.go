package history

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"bmpcollector/event"
	story "bmpcollector/internal/testkit/history"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/testenv"
)

func TestItOpensWholeAfterAPowerCut(t *testing.T) {
	for _, seed := range seeds.List(t, 2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { checkPowerCuts(t, seed) })
	}
}

// checkPowerCuts cuts the power before random writes, with none, some or all of what was not synced on disk.
func checkPowerCuts(t *testing.T, seed uint64) {
	var mu sync.Mutex
	var disks []*vfs.MemFS
	memory, cuts := vfs.NewCrashableMem(), rand.New(rand.NewPCG(seed, 3))
	options := Options{Keep: 4 * time.Minute, FS: errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && cuts.IntN(12) == 0 {
			disks = append(disks, memory.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * cuts.IntN(3), RNG: cuts}))
		}
		return nil
	}))}
	r, random := start(t, options), rand.New(rand.NewPCG(seed, 4))
	var snapshots []snapshot
	for _, events := range story.Orderly(seed, epoch, 1, 700)[0] {
		if r.live.Apply(events...); random.IntN(20) == 0 {
			snapshots = append(snapshots, snapshotOf(r, events[0].Received, random))
			r.flush()
		}
	}
	r.flush()
	testenv.Eventually(t, time.Minute, "the last changes to be synced", func() bool {
		after := start(t, Options{FS: memory.CrashClone(vfs.CrashCloneCfg{})})
		defer after.stop()
		return after.Newest() == r.Newest()
	})
	r.stop()
	checked := 0
	for _, options.FS = range disks {
		after := start(t, options)
		oldest, end := after.Oldest(), after.Newest()
		if after.logged("damaged") {
			t.Fatal(after.log.String())
		}
		for _, s := range snapshots {
			if oldest != 0 && s.at >= after.Oldest() && s.at <= end && s.at > end-span(options.Keep) {
				s.check(after)
				checked++
			}
		}
		if oldest != 0 && after.reasons(end+1) != "" {
			after.expect(end+1, 0, "disconnected")
		} else if oldest != 0 {
			t.Error("all is said to have been seen after the cut")
		}
		if whole := after.connect(end+second).dump(5, 1); len(after.routes(whole, Query{})) != 5 {
			t.Error("it records nothing after the cut")
		}
		after.stop()
	}
	if len(disks) < 10 || checked < 50 {
		t.Errorf("only %d cuts and %d moments", len(disks), checked)
	}
}

// failingDisk fails to create and write files while it holds an error.
func failingDisk() (vfs.FS, *atomic.Pointer[error]) {
	failure := new(atomic.Pointer[error])
	return errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if err := failure.Load(); err != nil && (op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpCreate) {
			return *err
		}
		return nil
	})), failure
}

// roomyFS says how much room it has.
type roomyFS struct{ vfs.FS }

func (roomyFS) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: 1 << 30, TotalBytes: 1 << 40}, nil
}

func TestALackOfRoomIsAGapAndStallsNothing(t *testing.T) {
	full, failure := failingDisk()
	var reserve atomic.Int64
	for text, c := range map[string]struct {
		Options
		fill, free func()
	}{
		"no space left":       {Options{FS: full}, func() { failure.Store(new(error(syscall.ENOSPC))) }, func() { failure.Store(nil) }},
		"left to the journal": {Options{FS: roomyFS{vfs.NewMem()}, Reserve: reserve.Load}, func() { reserve.Store(1 << 30) }, func() { reserve.Store(0) }},
	} {
		t.Run(text, func(t *testing.T) {
			c.Limit = 16 << 20
			r := start(t, c.Options)
			s := r.connect(begin)
			before := s.dump(100, 1)
			r.flush()
			c.fill()
			testenv.Eventually(t, time.Minute, "the error", func() bool { return strings.Contains(r.Status().Error, text) })
			s.Received += hour
			for version := uint32(3); !r.feed.dropping.Load(); version++ { // A batch or two can wait for the disk.
				s.announce(0, 10_000, version)
			}
			during := s.announce(50, 200, 2)
			r.expect(before, 100, "")
			r.expect(during, 0, "not-recorded")

			s.Received += hour
			s.say(&event.PeerDown{})
			s.say(&event.PeerUp{LocalID: s.RouterIP, LocalASN: 64500})
			after := s.dump(60, 1)
			r.live.Advance(after.Time())
			c.free()
			testenv.Eventually(t, time.Minute, "the recording", func() bool { return r.logged("recording again") && r.reasons(after) == "" })
			r.expect(during, 0, "not-recorded")
			r.expect(after, 60, "")
			r.expect(s.announce(60, 70, 1), 70, "")
		})
	}
}

func TestABrokenDiskStallsNothing(t *testing.T) {
	fs, failure := failingDisk()
	r := start(t, Options{FS: fs, Limit: 16 << 20})
	s := r.connect(begin)
	before := s.dump(100, 1)
	r.flush()
	failure.Store(new(error(syscall.EIO)))
	testenv.Eventually(t, time.Minute, "the error", func() bool { return r.logged("has stopped recording") })
	during := s.announce(0, 80_000, 2)
	r.expect(before, 100, "")
	r.expect(during, 0, "not-recorded")
}

// stored returns the directory of a history that has some of its routes in Pebble's sorted files.
func stored(t *testing.T) Options {
	options := Options{Dir: filepath.Join(t.TempDir(), "history"), FS: vfs.Default}
	r := start(t, options)
	r.connect(begin).dump(5000, 1)
	if r.flush(); r.db.Flush() != nil {
		t.Fatal("the store was not flushed")
	}
	r.stop()
	return options
}

func TestADamagedHistoryIsSetAside(t *testing.T) {
	scramble := func(share int) func(string) error {
		return func(path string) error {
			text, err := os.ReadFile(path)
			copy(text[len(text)*share/100:], "damage")
			return errors.Join(err, os.WriteFile(path, text, 0o600))
		}
	}
	halve := func(path string) error {
		text, err := os.ReadFile(path)
		return errors.Join(err, os.WriteFile(path, text[:len(text)/2], 0o600))
	}
	for name, c := range map[string]struct {
		files  string
		damage func(string) error
	}{
		"bodies": {"store/*.sst", scramble(10)}, "records": {"store/*.sst", scramble(90)}, "a short file": {"store/*.sst", halve},
		"a lost file": {"store/*.sst", os.Remove}, "the manifest": {"store/MANIFEST*", scramble(5)}, "no manifest": {"store/MANIFEST*", os.Remove},
		"no store": {"store", os.RemoveAll}, "the version": {"format", scramble(0)},
	} {
		t.Run(name, func(t *testing.T) {
			options := stored(t)
			paths, _ := filepath.Glob(filepath.Join(options.Dir, c.files))
			for _, path := range paths {
				if err := c.damage(path); err != nil {
					t.Fatal(err)
				}
			}
			r := start(t, options)
			if !r.logged("set aside") { // Some damage shows only when that part is read.
				err := r.Routes(t.Context(), begin+hour, Query{Unseen: true}, func(*event.Event) error { return nil })
				if !errors.As(err, new(ReadError)) || !strings.Contains(r.Status().Error, "damaged") {
					t.Fatalf("the answer is %v, and the status %+v", err, r.Status())
				}
				r.connect(begin+hour).dump(5, 1)
				r.stop()
				r = start(t, options)
			}
			if aside, _ := filepath.Glob(options.Dir + ".damaged-*/format"); len(aside) != 1 || !r.logged(filepath.Dir(aside[0])) {
				t.Errorf("set aside: %v\n%s", aside, r.log.String())
			}
			r.expect(r.connect(begin+2*hour).dump(5, 1), 5, "")
		})
	}
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	options := stored(t)
	if err := os.WriteFile(filepath.Join(options.Dir, "format"), []byte("2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	before, _ := filepath.Glob(options.Dir + "*/*/*")
	_, err := Open(options)
	if after, _ := filepath.Glob(options.Dir + "*/*/*"); !errors.Is(err, ErrNewerFormat) || !slices.Equal(before, after) {
		t.Errorf("%v, with the files %v", err, after)
	}
}
