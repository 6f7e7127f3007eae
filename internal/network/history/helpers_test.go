package history

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	story "bmpcollector/internal/testkit/history"
	"bmpcollector/rib"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// run is one run of a collector: a live RIB, and the history that follows it.
type run struct {
	*History
	t    *testing.T
	live *rib.RIB
	stop func()
	log  logBuffer
}

type logBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *logBuffer) Write(text []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(text)
}

func (r *run) logged(text string) bool {
	r.log.Lock()
	defer r.log.Unlock()
	return strings.Contains(r.log.String(), text)
}

func start(t *testing.T, options Options) *run {
	return startWith(t, options, rib.Options{KeepUnseen: 1000 * time.Hour})
}

func startWith(t *testing.T, options Options, live rib.Options) *run {
	t.Helper()
	r := &run{t: t, live: rib.New(live)}
	options.Dir, options.Log = cmp.Or(options.Dir, "history"), slog.New(slog.NewTextHandler(&r.log, nil))
	options.FS = cmp.Or[vfs.FS](options.FS, vfs.NewMem())
	var err error
	if r.History, err = Open(options); err != nil {
		t.Fatal(err)
	}
	r.Follow(r.live)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		if r.stop(); t.Failed() {
			t.Log(r.log.String())
		}
	})
	return r
}

func (r *run) flush() {
	r.t.Helper()
	if !r.Flush(r.t.Context()) {
		r.t.Fatal(r.Status())
	}
}

// routes describes the routes of a moment, by their routers and keys.
func (r *run) routes(at event.Time, q Query) (lines []string) {
	r.t.Helper()
	if err := r.Routes(r.t.Context(), at, q, func(e *event.Event) error { lines = append(lines, story.Describe(e)); return nil }); err != nil {
		r.t.Fatal(err)
	}
	slices.Sort(lines)
	return lines
}

// reasons sums up why anything was not seen at a moment.
func (r *run) reasons(at event.Time) string {
	r.t.Helper()
	sights, err := r.Sights(r.t.Context(), at)
	if err != nil {
		r.t.Fatal(err)
	}
	var list []roster.Reason
	for _, s := range sights {
		if s.Reason != "" {
			list = append(list, s.Reason)
		}
	}
	slices.Sort(list)
	return strings.Trim(fmt.Sprint(slices.Compact(list)), "[]")
}

func (r *run) expect(at event.Time, routes int, reasons string) {
	r.t.Helper()
	if got, why := len(r.routes(at, Query{})), r.reasons(at); got != routes || why != reasons {
		r.t.Errorf("at %v there are %d routes and the reasons %q, want %d and %q", at, got, why, routes, reasons)
	}
}

// written returns how many records all generations have had added.
func (r *run) written() (records int64) {
	r.flush()
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, g := range r.Generations {
		records += g.Changes
	}
	return records
}

// without returns the lines of a that b lacks. Both are sorted, and may have a line twice.
func without(a, b []string) (rest []string) {
	for _, line := range a {
		for len(b) > 0 && b[0] < line {
			b = b[1:]
		}
		if len(b) > 0 && b[0] == line {
			b = b[1:]
		} else {
			rest = append(rest, line)
		}
	}
	return rest
}

func expectSame(t *testing.T, what string, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s:\nsurplus: %.1500s\nmissing: %.1500s", what, fmt.Sprint(without(got, want)), fmt.Sprint(without(want, got)))
	}
}

// speaker is a router with one peer. Each of its messages comes a millisecond after the last.
type speaker struct {
	event.Envelope
	live *rib.RIB
}

func (r *run) connect(at event.Time) *speaker {
	address := netip.MustParseAddr("198.51.100.1")
	s := &speaker{event.Envelope{Collector: "c", Session: fmt.Sprint("s", int64(at)), Router: "edge1", RouterIP: netip.MustParseAddr("192.0.2.1"), Received: at}, r.live}
	s.say(&event.RouterUp{SysName: "edge1"})
	s.Peer = &event.Peer{PeerType: "global", PeerIP: address, PeerID: address, PeerASN: 64501, PeerKey: "00000000000000a1"}
	s.say(&event.PeerUp{LocalID: s.RouterIP, LocalASN: 64500})
	return s
}

func (s *speaker) say(bodies ...event.Body) event.Time {
	s.Msg, s.Received = s.Msg+1, s.Received+second/1000
	events, envelope := make([]event.Event, len(bodies)), s.Envelope
	for i, body := range bodies {
		events[i] = event.Event{Envelope: &envelope, Idx: uint32(i), Body: body}
	}
	s.live.Apply(events...)
	return s.Received
}

func prefixOf(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(1 + n>>16), byte(n >> 8), byte(n)}), 24)
}

// announce sends the prefixes with these numbers. Each has attributes of its own, which depend on version.
func (s *speaker) announce(from, to int, version uint32) event.Time {
	var routes []event.Body
	for n := from; n < to; n++ {
		a := &event.Attributes{ASPath: []uint32{64501, uint32(n), (uint32(n) + version) * 2654435761}, MED: &version}
		routes = append(routes, &event.Route{Action: event.Announce, RouteKey: event.RouteKey{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast, Prefix: prefixOf(n)}, Attributes: a})
	}
	return s.say(routes...)
}

// dump announces a table from its first prefix on, and ends it.
func (s *speaker) dump(routes int, version uint32) event.Time {
	s.announce(0, routes, version)
	return s.say(&event.EndOfRIB{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast})
}
