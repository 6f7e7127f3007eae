package lookingglass

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/event"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/delivery"
	story "bmpcollector/internal/testkit/history"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/rib"
	"bmpcollector/sinks/clickhouse"
)

// recordPast gives each run to a new live RIB and to the same history, and opens that for reading.
func recordPast(t *testing.T, runs [][][]event.Event) *Past {
	options := history.Options{Dir: "history", FS: vfs.NewMem(), Keep: time.Hour, ForgetAfter: time.Hour, Log: slog.New(slog.DiscardHandler)}
	open := func() *history.History {
		h, err := history.Open(options)
		if err != nil {
			t.Fatal(err)
		}
		return h
	}
	for _, records := range runs {
		h, live := open(), rib.New(rib.Options{KeepUnseen: time.Hour})
		h.Follow(live)
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			defer stop()
			for i, events := range records {
				if live.Apply(events...); i%37 == 0 {
					h.Flush(ctx)
				}
			}
		}()
		if h.Run(ctx); h.Close() != nil {
			t.Fatal("the history did not close")
		}
	}
	h := open()
	t.Cleanup(func() { _ = h.Close() })
	return NewPast(h, nil)
}

func describeAll(t *testing.T, g *Glass, q Query) (lines []string, notes Notes) {
	t.Helper()
	notes, err := g.Routes(t.Context(), &q, func(e *event.Event) error {
		lines = append(lines, story.Describe(e))
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(lines)
	return lines, notes
}

func TestTheHistoryClickHouseAndAModelAgree(t *testing.T) {
	for _, seed := range seeds.List(t, 2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { checkThreeWays(t, seed) })
	}
}

func checkThreeWays(t *testing.T, seed uint64) {
	runs := story.Orderly(seed, time.Now().Add(-24*time.Hour), 3, 400)
	records := slices.Concat(runs...)
	_, archive := bothSources(t, records)
	past := &Glass{Past: recordPast(t, runs)}
	_, whole, err := past.History(t.Context(), &HistoryQuery{Prefix: netip.MustParsePrefix("10.0.0.0/8"), Match: rib.Exact, Limit: 1})
	if err != nil {
		t.Fatal(err)
	}
	random, compared, away := rand.New(rand.NewPCG(seed, 1)), 0, 0
	for round := range 150 {
		at := records[random.IntN(len(records))][0].Received + event.Time(random.IntN(2)*random.IntN(5e6))
		got, notes := describeAll(t, past, Query{At: at.Time()})
		known, _ := describeAll(t, past, Query{At: at.Time(), LastKnown: true})
		var want, sure []string
		for _, e := range story.InForce(records, at) {
			// The history learns that a route is back only when its dump ends.
			if want = append(want, story.Describe(&e)); slices.Contains(got, story.Describe(&e)) || !slices.ContainsFunc(notes.Unseen, func(u Unseen) bool {
				return u.Router == e.Router && u.Reason == roster.Arriving && (u.Peers == nil || slices.Contains(u.Peers, *e.Peer))
			}) {
				sure = append(sure, story.Describe(&e))
			} else if !slices.Contains(known, story.Describe(&e)) {
				t.Fatalf("at %v even the last known routes lack %s", at, story.Describe(&e))
			}
		}
		slices.Sort(want)
		slices.Sort(sure)
		if compared += len(sure); !slices.Equal(got, sure) {
			expectSame(t, fmt.Sprint("the history against the model at ", at), got, sure)
		}
		if round%15 == 0 {
			if stored, _ := describeAll(t, archive, Query{At: at.Time()}); !slices.Equal(stored, want) {
				expectSame(t, fmt.Sprint("the model against ClickHouse at ", at), want, stored)
			}
		}
		for router, connected := range connectedAt(records, at) {
			lacks := func(u Unseen) bool {
				return u.Router == router && u.Reason == roster.Disconnected && u.Peers == nil && u.Since <= at && at < cmp.Or(u.Until, history.Latest)
			}
			if slices.ContainsFunc(notes.Unseen, lacks) == connected || slices.ContainsFunc(whole.Gaps, lacks) == connected {
				t.Fatalf("at %v %s was connected: %t, but unseen is %+v, and the gaps are %+v", at, router, connected, notes.Unseen, whole.Gaps)
			} else if !connected {
				away++
			}
		}
	}
	if compared < 1000 || away == 0 {
		t.Errorf("only %d routes were compared, and %d gaps", compared, away)
	}
}

// connectedAt leaves out a router whose new session has yet to say who it is.
func connectedAt(records [][]event.Event, at event.Time) map[string]bool {
	connected := map[string]bool{}
	for _, events := range records {
		if e := events[0]; e.Received <= at {
			switch e.Body.(type) {
			case *event.RouterUp:
				delete(connected, e.Router)
			case *event.RouterDown:
				connected[e.Router] = false
			default:
				connected[e.Router] = true
			}
		}
	}
	return connected
}

func TestTheHistoryStandsInForClickHouse(t *testing.T) {
	runs := story.Orderly(0, time.Now().Add(-time.Hour), 1, 200)
	db, err := clickhouse.Config{DSN: testenv.SharedClickHouse(t).DSN("no_such_database")}.Connect()
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	g := &Glass{Past: recordPast(t, runs), Archive: NewArchive(db, func() delivery.Status { return delivery.Status{} })}
	at := runs[0][len(runs[0])/2][0].Received.Time()
	routes, notes := describeAll(t, g, Query{At: at})
	why, _ := g.Why(t.Context(), &Query{At: at, Prefix: netip.MustParsePrefix("10.0.0.0/8"), Match: rib.Exact, Limit: 10})
	_, steps, _ := g.History(t.Context(), &HistoryQuery{Prefix: netip.MustParsePrefix("10.0.0.0/8"), Match: rib.Exact, Limit: 10})
	diff, _ := g.Diff(t.Context(), &DiffQuery{new(Query), at, at}, func(*Difference) error { return nil })
	for _, n := range []Notes{notes, why.Notes, steps, diff} {
		if len(routes) == 0 || n.Source != "history" || !strings.Contains(fmt.Sprint(n.Warnings), "because ClickHouse did not answer") {
			t.Errorf("%d routes, with %+v", len(routes), n)
		}
	}
	_, err = g.Routes(t.Context(), &Query{At: at.Add(-time.Hour)}, nil)
	if !errors.As(err, new(ArchiveError)) || !strings.Contains(err.Error(), "its oldest moment is "+runs[0][0][0].Received.String()) {
		t.Errorf("a moment before the history gives %v", err)
	}
}
