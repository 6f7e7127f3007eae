package history

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/event"
	story "bmpcollector/internal/testkit/history"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/rib"
)

// snapshot is what the live RIB answered to a question at one moment.
type snapshot struct {
	at     event.Time
	query  Query
	routes []string
}

func snapshotOf(r *run, at event.Time, random *rand.Rand) snapshot {
	s := snapshot{at: at}
	if random.IntN(2) == 0 {
		s.query.Prefix = netip.MustParsePrefix(story.Prefixes[random.IntN(len(story.Prefixes))])
		s.query.Match = []rib.Match{rib.Exact, rib.Longest, rib.MoreSpecific, rib.LessSpecific}[random.IntN(4)]
	}
	if random.IntN(3) == 0 {
		s.query.Attributes = func(_ []string, a *event.Attributes) bool { return *a.OriginASN == 65001 }
	}
	for e := range r.live.Routes(r.t.Context(), rib.Query{Prefix: s.query.Prefix, Match: s.query.Match, Where: s.query.hasRoute}) {
		s.routes = append(s.routes, story.Describe(&e))
	}
	slices.Sort(s.routes)
	return s
}

// check allows for the routes that a dump has brought again, which count only once it has ended.
func (s *snapshot) check(r *run) {
	r.t.Helper()
	got, known := r.routes(s.at, s.query), s.query
	known.Unseen = true
	if !r.isArrivingAnew(s.at) {
		expectSame(r.t, fmt.Sprint(s.at, s.query), got, s.routes)
	} else if s.query.Match != rib.Longest {
		expectSame(r.t, fmt.Sprint("never in force: ", s.at), without(got, s.routes), nil)
		expectSame(r.t, fmt.Sprint("not even last known: ", s.at), without(s.routes, r.routes(s.at, known)), nil)
	}
}

func (r *run) isArrivingAnew(at event.Time) (is bool) {
	_ = r.read(r.t.Context(), at, at, func(v *view) error {
		is = slices.ContainsFunc(v.linesAt(at), func(m *mark) bool { return m.Anew })
		return nil
	})
	return is
}

// checkDiff applies the differences to the routes of the first moment.
func checkDiff(r *run, since, until event.Time) {
	r.t.Helper()
	var gone, come []string
	err := r.Diff(r.t.Context(), since, until, Query{}, func(before, after *event.Event) error {
		if before != nil {
			gone = append(gone, story.Describe(before))
		}
		if after != nil {
			come = append(come, story.Describe(after))
		}
		return nil
	})
	if err != nil {
		r.t.Fatal(err)
	}
	slices.Sort(gone)
	first := r.routes(since, Query{})
	expectSame(r.t, "routes that never were", without(gone, first), nil)
	expectSame(r.t, fmt.Sprint("the diff from ", since, " to ", until), slices.Sorted(slices.Values(append(without(first, gone), come...))), r.routes(until, Query{}))
}

func checkCounts(r *run, at event.Time) {
	r.t.Helper()
	if r.isArrivingAnew(at) {
		return
	}
	var sum int64
	err := r.Counts(r.t.Context(), at, func(*rib.Table) bool { return true }, func(_ *rib.Line, routes int64) { sum += routes })
	if want := len(r.routes(at, Query{})); err != nil || sum != int64(want) {
		r.t.Fatalf("at %v the counts add up to %d of %d routes: %v", at, sum, want, err)
	}
}

// checkSteps holds the newest steps of a prefix against the table just after each.
func checkSteps(r *run) {
	r.t.Helper()
	q := Query{Prefix: netip.MustParsePrefix("10.0.1.0/24")}
	steps, _, err := r.Steps(r.t.Context(), 0, Latest, q, 40)
	if err != nil || len(steps) == 0 {
		r.t.Fatal("no steps", err)
	}
	for i, s := range steps {
		route := story.Describe(&s.Event)
		overtaken := slices.ContainsFunc(steps[i+1:], func(next Step) bool { return next.Received == s.Received })
		twinned := slices.Contains(r.routes(s.Received-1, q), route) == slices.Contains(r.routes(s.Received, q), route) && s.RouterIP.String() == "192.0.2.3"
		if stays := s.Change == "new" || s.Change == "changed"; !overtaken && !twinned && slices.Contains(r.routes(s.Received, q), route) != stays {
			r.t.Fatalf("the table after the step %s at %v disagrees: %s", s.Change, s.Received, route)
		}
	}
}

func TestTheHistoryAnswersAsTheLiveRIBDid(t *testing.T) {
	for _, seed := range seeds.List(t, 4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			runs, keep := story.Orderly(seed, epoch, 4, 400), 20*time.Minute
			if seed%2 == 1 { // Rival copies, half-open connections and routers that look alike.
				runs, keep = [][][]event.Event{story.Generate(seed, epoch, 2000)}, 4*time.Minute
			}
			options, random := Options{FS: vfs.NewMem(), Keep: keep}, rand.New(rand.NewPCG(seed, 2))
			var snapshots []snapshot
			var r *run
			for _, records := range runs {
				if r != nil {
					r.stop()
				}
				r = start(t, options)
				for _, events := range records {
					if r.live.Apply(events...); random.IntN(20) == 0 {
						snapshots = append(snapshots, snapshotOf(r, events[0].Received, random))
					} else if random.IntN(20) == 0 {
						r.flush()
					}
				}
			}
			r.flush()
			r.flush()
			kept := slices.DeleteFunc(slices.Clone(snapshots), func(s snapshot) bool { return s.at < r.Oldest() })
			if age := r.Newest() - r.Oldest(); len(kept) < 10 || len(kept) == len(snapshots) || age < span(keep) {
				t.Errorf("%d of %d moments were kept, over %d s", len(kept), len(snapshots), age/second)
			}
			for i, s := range kept {
				s.check(r)
				checkCounts(r, s.at)
				checkDiff(r, kept[random.IntN(i+1)].at, s.at)
			}
			checkSteps(r)
		})
	}
}
