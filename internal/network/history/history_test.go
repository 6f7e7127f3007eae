package history

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/event"
	story "bmpcollector/internal/testkit/history"
	"bmpcollector/rib"
)

var begin = event.TimeOf(epoch)

const hour = 3600 * second

func TestEveryRouteOfTheFixturesComesBack(t *testing.T) {
	paths, _ := filepath.Glob("../../../fixtures/*.jsonl")
	families := map[string]bool{}
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		var sent []string
		var routes []event.Event
		lines := bufio.NewScanner(file)
		for lines.Buffer(nil, 1<<20); lines.Scan(); {
			var e event.Event
			if err := e.UnmarshalJSON(lines.Bytes()); err != nil {
				t.Fatal(path, err)
			}
			if route, is := e.Body.(*event.Route); is && route.Action == event.Announce {
				routes, families[route.Family.String()] = append(routes, e), true
			}
		}
		_ = file.Close()
		r := start(t, Options{})
		s := r.connect(begin)
		for i, e := range routes { // A peer for each keeps them from replacing each other.
			s.Peer, s.Quirks = new(*e.Peer), e.Quirks
			s.PeerKey, e.Envelope = fmt.Sprint(i), &s.Envelope
			s.say(e.Body)
			sent = append(sent, story.Describe(&e)+fmt.Sprint(e.Quirks))
		}
		var got []string
		err = r.Routes(t.Context(), Latest, Query{Borrow: true}, func(e *event.Event) error {
			got = append(got, story.Describe(e)+fmt.Sprint(e.Quirks))
			return nil
		})
		expectSame(t, fmt.Sprint(path, err), slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(sent)))
		r.stop()
	}
	if len(families) < 10 {
		t.Errorf("the fixtures have only %v", families)
	}
}

func TestOnlyDifferencesAreStored(t *testing.T) {
	options := Options{FS: vfs.NewMem()}
	r := start(t, options)
	expect := func(what string, records int64) {
		t.Helper()
		if got := r.written(); got != records {
			t.Errorf("after %s there are %d records, want %d", what, got, records)
		}
	}
	s := r.connect(begin)
	s.dump(1000, 1)
	s.say(&event.RouterDown{Reason: "connection-closed"})
	r.connect(begin+hour).dump(1000, 1)
	expect("a reconnection", 1000)

	r.stop()
	r = start(t, options)
	s = r.connect(begin + 2*hour)
	s.announce(1000, 1003, 1)
	half := s.announce(0, 500, 1)
	r.flush()
	back := s.dump(990, 1)
	expect("a restart", 1000+3+10)
	r.expect(begin+hour+second, 0, "disconnected")
	r.expect(half, 3, "arriving")
	r.expect(back, 993, "")

	down := s.say(&event.PeerDown{Cause: event.CauseHoldTimer})
	expect("a Peer Down", 1013)
	r.expect(down-1, 993, "")
	r.expect(down, 0, "")
	steps, _, err := r.Steps(t.Context(), 0, Latest, Query{Prefix: prefixOf(1)}, 100)
	var got []string
	for _, step := range steps {
		got = append(got, step.Change+" "+step.Cause)
	}
	expectSame(t, fmt.Sprint("steps ", err), got, []string{
		"new ", "router-down connection-closed", "new ", "router-down collector-stopped", "new ", "peer-down " + string(event.CauseHoldTimer),
	})
}

func TestRetentionKeepsWhatIsInForce(t *testing.T) {
	r := start(t, Options{Keep: 24 * time.Hour})
	s := r.connect(begin)
	s.dump(100, 0)
	for version := range uint32(30 * 6) {
		s.Received += 4 * hour
		s.announce(0, 10, version)
		r.flush()
	}
	r.flush()
	if age := s.Received - r.Oldest(); age < 24*hour || age > 36*hour {
		t.Errorf("after a month it reaches back %d hours", age/hour)
	}
	r.expect(r.Oldest(), 100, "")
	err := r.Routes(t.Context(), s.Received, Query{Prefix: prefixOf(99)}, func(e *event.Event) error {
		return fmt.Errorf("since %d s", (e.Received-begin)/second)
	})
	if fmt.Sprint(err) != "since 0 s" {
		t.Errorf("the oldest route: %v", err)
	}
	var tooOld TooOldError
	if err := r.Routes(t.Context(), r.Oldest()-1, Query{}, nil); !errors.As(err, &tooOld) || tooOld.Oldest != r.Oldest() {
		t.Errorf("before the oldest moment: %v", err)
	}
}

func TestTheLimitDropsTheOldestFirst(t *testing.T) {
	const limit = 4 << 20
	dir := t.TempDir()
	r := start(t, Options{Dir: dir, FS: vfs.Default, Limit: limit})
	s := r.connect(begin)
	s.dump(2000, 0)
	for version := range uint32(250) {
		s.announce(0, 2000, version+1)
		r.flush()
	}
	r.expect(s.Received, 2000, "")
	r.expect(r.Oldest(), 2000, "")
	status := r.Status()
	r.stop()
	var size int64
	paths, _ := filepath.Glob(filepath.Join(dir, "store", "*"))
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			size += info.Size()
		}
	}
	if status.Oldest < begin+second/50 || size > limit || size < limit/4 || r.logged("not recording") {
		t.Errorf("%d bytes on disk, with %+v\n%s", size, status, r.log.String())
	}
}

func TestAClockThatStepsBackReordersNothing(t *testing.T) {
	options := Options{FS: vfs.NewMem()}
	r := start(t, options)
	s := r.connect(begin + 2*hour)
	s.dump(1, 1)
	s.say(&event.RouterDown{Reason: "connection-closed"})
	r.connect(begin+hour).dump(1, 2)
	r.stop()
	r = start(t, options)
	r.connect(begin).dump(1, 3)
	steps, _, err := r.Steps(t.Context(), 0, Latest, Query{Prefix: prefixOf(0)}, 100)
	var versions []uint32
	for _, step := range steps {
		versions = append(versions, *step.Body.(*event.Route).MED)
	}
	if !slices.Equal(slices.Compact(versions), []uint32{1, 2, 3}) || !slices.IsSortedFunc(steps, func(a, b Step) int { return int(a.Received - b.Received) }) {
		t.Errorf("the versions are %v: %v", versions, err)
	}
	r.expect(Latest, 1, "")
}

func TestAPeerThatWasGivenUpIsNotSeen(t *testing.T) {
	r := startWith(t, Options{}, rib.Options{Limit: 1 << 20})
	s := r.connect(begin)
	small := s.dump(100, 1)
	s.Received += second
	large := s.announce(100, 30_000, 1)
	r.expect(small, 100, "")
	r.expect(large, 0, "omitted")
	s.say(&event.PeerDown{})
	s.say(&event.PeerUp{LocalID: s.RouterIP, LocalASN: 64500})
	r.expect(s.dump(50, 1), 50, "")
}

func TestWhatAnEarlierRunKnewIsForgotten(t *testing.T) {
	options := Options{FS: vfs.NewMem(), ForgetAfter: 24 * time.Hour}
	r := start(t, options)
	r.connect(begin).dump(10, 1)
	r.stop()
	r = start(t, options)
	for at, want := range []int{10, 0} {
		r.live.Advance((begin + event.Time(23+2*at)*hour).Time())
		if got := r.routes(Latest, Query{Unseen: true}); len(got) != want {
			t.Errorf("%d routes are last known, want %d", len(got), want)
		}
	}
}

// The file is a history as the first release of format 1 wrote it, from the routes of the fixtures.
func TestFormat1Opens(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/format1")); err != nil {
		t.Fatal(err)
	}
	r := start(t, Options{Dir: dir, FS: vfs.Default})
	want, err := os.ReadFile("testdata/format1.jsonl")
	if err != nil || r.logged("damaged") {
		t.Fatal(err)
	}
	expectSame(t, "the routes", r.routes(begin+hour, Query{}), slices.Collect(strings.Lines(string(want))))
	r.expect(begin+3*hour, 0, "disconnected")
	checkCounts(r, begin+hour)
	checkDiff(r, r.Oldest(), begin+hour)
	checkDiff(r, begin+hour, Latest)
}

func TestADiffFindsAllRoutesOfALargeTableThatHasGone(t *testing.T) {
	r := start(t, Options{})
	s := r.connect(begin)
	for n := range maxPlaces + 100 { // Each is in a bucket of its own.
		s.announce(256*n, 256*n+1, 1)
	}
	s.dump(1, 1)
	s.Received += hour
	down := s.say(&event.PeerDown{})
	r.expect(down-1, maxPlaces+100, "")
	checkDiff(r, down-1, down)
}
