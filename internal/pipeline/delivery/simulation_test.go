package delivery

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/simdisk"
)

// TestSimulation runs the journal, three feeds and the file writer on a simulated
// disk and clock, through crashes, power cuts, failing calls and damaged files.
// simulation_check_test.go says what must hold afterwards.
//
// With a single seed the log is shown.
// A seed fixes the workload and the faults but not how goroutines interleave, so
// a failure may need -count to show again.
func TestSimulation(t *testing.T) {
	list := seeds.List(t, 300)
	totals, failed := make(map[string]int), 0
	for _, seed := range list {
		if failed == 5 {
			break
		}
		w := simulate(t, seed, func(w *world) {
			if len(list) == 1 {
				w.log = slog.New(slog.NewTextHandler(t.Output(), nil))
			}
		})
		if len(w.wrong) > 0 {
			failed++
			t.Errorf("seed %d, %+v:\n%s", seed, w.weather, strings.Join(w.wrong[:min(len(w.wrong), 3)], "\n"))
		}
		for _, counts := range []map[string]int{w.disk.Injected(), w.counts} {
			for kind, n := range counts {
				totals[kind] += n
			}
		}
	}
	t.Logf("%d seeds: %v", len(list), totals)
	for _, kind := range []string{"open", "read", "write", "sync", "rename", "remove", "full disk", "power cut", "death in a call", "files harmed", reasonFull, reasonCorrupt} {
		if len(list) >= 300 && failed == 0 && totals[kind] == 0 {
			t.Errorf("no seed had the fault %q", kind)
		}
	}
}

func TestSimulationNoticesADiskThatDoesNotSync(t *testing.T) {
	for seed := range uint64(5) {
		if w := simulate(t, seed, func(w *world) { w.lying = true }); len(w.wrong) > 0 {
			return
		}
	}
	t.Error("the simulation passed")
}

const (
	journalDir = "/journal"
	outputDir  = "/output"
	outputPath = outputDir + "/events"
)

// weather is what can go wrong under one seed. Each seed has only some of the
// faults, because more can be demanded when there are fewer.
type weather struct {
	FaultRate                     float64
	Capacity                      int
	Limit                         int64
	DropOldest, PowerCuts, Vandal bool
	// Evictions lets the kernel forget data that it failed to sync.
	Evictions bool
	// SessionBlocks is the mean length of a session.
	SessionBlocks int
}

// written is an event that a router has sent.
type written struct {
	delivered
	// Its block ends at this offset.
	to int64
	// appended says that the process outlived the append. If not, the journal may have
	// no record of the block but the segment itself, and no sink has seen it.
	appended bool
	// synced is the journal's word. owed says that each sink must get the event or a data_loss.
	synced, owed bool
}

type world struct {
	weather
	rng   *rand.Rand
	disk  *simdisk.Disk
	log   *slog.Logger
	lying bool

	written      []written
	sessions     int
	queue, table *server
	file         *lineBook
	rosterHarmed bool
	holes        bool // A failed sync has left zeros in the file.

	counts map[string]int
	wrong  []string
}

func (w *world) errorf(format string, args ...any) {
	w.wrong = append(w.wrong, fmt.Sprintf(format, args...))
}

func (w *world) oneIn(n int) bool { return w.rng.IntN(n) == 0 }

func simulate(t *testing.T, seed uint64, adjust func(*world)) *world {
	w := &world{
		rng: rand.New(rand.NewPCG(seed, 0)), disk: simdisk.New(seed), log: quiet, counts: make(map[string]int),
		queue: newServer(seed, false), table: newServer(seed+1, true), file: new(lineBook),
	}
	w.weather = weather{
		FaultRate: []float64{0, 0.003, 0.02, 0.08}[w.rng.IntN(4)], Capacity: []int{0, 0, 16 << 10}[w.rng.IntN(3)], Limit: 8 << 10 << w.rng.IntN(4),
		DropOldest: w.oneIn(3), PowerCuts: !w.oneIn(4), Vandal: w.oneIn(3), Evictions: w.oneIn(4), SessionBlocks: []int{8, 40}[w.rng.IntN(2)],
	}
	adjust(w)
	synctest.Test(t, func(*testing.T) {
		w.setFaults(true)
		for range 2 + w.rng.IntN(5) {
			w.runAndDie()
		}
		w.runToTheEnd()
	})
	return w
}

func (w *world) setFaults(on bool) {
	faults := simdisk.Faults{LyingSync: w.lying}
	if on {
		faults.Rate, faults.Capacity, faults.Volume = w.FaultRate, w.Capacity, journalDir
	}
	w.disk.SetFaults(faults)
	w.queue.setFlaky(on)
	w.table.setFlaky(on)
}

// life is one run of the collector.
type life struct {
	*world
	process *simdisk.Process
	journal *journal.Journal
	feeds   []*Feed
	running sync.WaitGroup
	cancel  context.CancelFunc
	open    []*record.Head
}

// start returns nil if the journal does not open.
func (w *world) start(calls int) *life {
	l := &life{world: w, process: w.disk.Start(calls)}
	var err error
	l.journal, err = journal.Open(journal.Options{
		Dir: journalDir, Limit: w.Limit, DropOldest: w.DropOldest, Sync: time.Second, Sinks: []string{"file", "queue", "table"}, Log: w.log, FS: l.process,
	})
	if w.log.Info("started", "error", err); err != nil {
		return nil
	}
	w.counts["runs"]++
	var ctx context.Context
	ctx, l.cancel = context.WithCancel(context.Background())
	for _, opts := range []Options{
		{Name: "file", Sink: newFileSink(l.process, w.file, 1+w.rng.IntN(20))},
		{Name: "queue", Sink: &client{server: w.queue, process: l.process, size: 1 + w.rng.IntN(40)}},
		{Name: "table", Sink: &client{server: w.table, process: l.process, size: 1 + w.rng.IntN(60), inDoubt: true}},
	} {
		opts.Journal, opts.Log = l.journal, w.log
		feed := New(opts)
		feed.helpers, feed.sizing.least = w.rng.IntN(4), 200
		l.feeds = append(l.feeds, feed)
		l.running.Go(func() { _ = feed.Run(ctx) }) // It may give up on a sink as it drains.
	}
	l.running.Go(func() {
		select {
		case <-l.process.Dead():
		case <-ctx.Done():
		}
		l.journal.Closing()
		l.cancel()
	})
	return l
}

// work sends blocks for a while, with pauses, outages and rotations in between.
func (l *life) work(blocks int) {
	// A journal that never has room again must not stop the simulation.
	defer time.AfterFunc(time.Hour, func() { l.setFaults(false) }).Stop()
	defer time.AfterFunc(2*time.Hour, func() { l.errorf("the routers were held up for an hour after the last fault"); l.process.Kill() }).Stop()
	if l.oneIn(2) { // Most losses need a sink that is far behind.
		[]*server{l.queue, l.table}[l.rng.IntN(2)].failFor(40 * time.Second)
	}
	for ; blocks > 0 && l.process.Alive(); blocks-- {
		if len(l.open) == 0 || len(l.open) < 4 && l.oneIn(6) {
			l.sessions++
			l.open = append(l.open, &record.Head{Session: record.Session{ID: fmt.Sprint("s", l.sessions), Router: "r"}})
		}
		l.send(l.rng.IntN(len(l.open)), l.oneIn(l.SessionBlocks))
		switch l.rng.IntN(40) {
		case 0:
			l.queue.failFor(time.Duration(l.rng.IntN(8000)) * time.Millisecond)
		case 1:
			l.table.failFor(time.Duration(l.rng.IntN(8000)) * time.Millisecond)
		case 2:
			if l.feeds[0].Status().Events == 0 { // The sink cannot sync a file that it has yet to open.
				l.disk.Flush(outputPath)
			}
			l.disk.Move(outputPath, fmt.Sprintf("%s.%06d", outputPath, len(l.written)))
		case 3:
			if l.Evictions {
				l.disk.Evict(journalDir)
			}
		case 4, 5, 6, 7, 8, 9:
			time.Sleep(time.Duration(l.rng.IntN(700)) * time.Millisecond)
		case 10, 11, 12, 13, 14, 15:
			synctest.Wait()
		}
	}
}

// send appends the next block of an open session.
func (l *life) send(i int, last bool) {
	head := l.open[i]
	var block record.Writer
	block.Reset(head.Session, head.First)
	var events []delivered
	add := func(r record.Record, kind event.Type, contents ...string) {
		for idx, content := range contents {
			events = append(events, delivered{identity: identity{head.ID, block.Next(), uint32(idx)}, kind: kind, content: content})
		}
		block.Add(&r)
	}
	if head.First == 0 {
		add(record.Record{Own: true, Data: record.Raised(&event.RouterUp{})}, event.TypeRouterUp, "")
	}
	for range 1 + l.rng.IntN(3) {
		peer := bmp.PeerHeader{ASN: 64500 + l.rng.Uint32N(2)}
		peer.Address[15] = byte(peer.ASN)
		if l.oneIn(l.SessionBlocks) {
			add(record.Record{Data: bmp.AppendPeerMessage(nil, 3, bmp.TypePeerDown, peer, []byte{4}), Reading: record.Reading{Key: uint64(peer.ASN)}},
				event.TypePeerDown, fmt.Sprint(peer.ASN))
			continue
		}
		var nlri []byte
		var prefixes []string
		for range 1 + l.rng.IntN(4) {
			prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(l.rng.Uint32()), byte(l.rng.Uint32()), byte(l.rng.Uint32())}), 32)
			nlri, prefixes = append(nlri, bgpwrite.Prefixes(prefix)...), append(prefixes, prefix.String())
		}
		add(record.Record{Data: bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, peer, bgpwrite.Withdraw(bgpparse.IPv4Unicast, nlri))}, event.TypeRoute, prefixes...)
	}
	if head.First, block.Last = block.Next(), last; last {
		add(record.Record{Own: true, Data: record.Raised(&event.RouterDown{Reason: "admin-closed"})}, event.TypeRouterDown, "admin-closed")
		l.open = slices.Delete(l.open, i, i+1)
	}
	_, err := l.journal.Append(&block, nil)
	to, owed := l.journal.Status().End, err == nil && l.process.Alive()
	for _, e := range events {
		l.written = append(l.written, written{delivered: e, to: to, appended: owed, owed: owed})
	}
}

// drain stops as the collector does on SIGTERM.
func (l *life) drain() {
	l.journal.Closing()
	for len(l.open) > 0 && l.process.Alive() {
		l.send(0, true)
	}
	for _, feed := range l.feeds {
		feed.Drain()
	}
	time.Sleep(10 * time.Second)
}

func (l *life) end() error {
	l.cancel()
	l.running.Wait()
	err := l.journal.Close()
	l.process.Kill()
	synced := l.journal.Status().Synced
	for i := range l.written {
		e := &l.written[i]
		e.synced = e.synced || e.owed && e.to <= synced
	}
	return err
}

func (w *world) runAndDie() {
	l := w.start(1 + w.rng.IntN(1200))
	if l != nil {
		if l.work(w.rng.IntN(50)); w.oneIn(4) {
			l.drain()
		} else {
			l.process.Kill()
		}
		_ = l.end() // The disk may fail to the last.
	}
	for _, path := range w.disk.Paths(outputDir) {
		if path != outputPath { // The next run cannot know of these, so they are the kernel's to store.
			w.disk.Flush(path)
		}
	}
	cut, harm := w.PowerCuts && w.oneIn(2), w.Vandal && l != nil && w.oneIn(2)
	if w.log.Info("died", "power cut", cut); cut {
		w.disk.PowerCut()
	}
	if harm {
		w.harm()
	}
	if cut || harm || w.Evictions {
		for i := range w.written {
			w.written[i].owed = w.written[i].synced
		}
	}
}

// harm deletes, empties, shortens or changes one of the journal's files, or
// deletes all of its segments.
func (w *world) harm() {
	paths := w.disk.Paths(journalDir)
	segments := slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return !strings.HasSuffix(path, ".seg") })
	path, how := paths[w.rng.IntN(len(paths))], w.rng.IntN(5)
	if len(segments) > 0 && w.oneIn(3) {
		path = segments[len(segments)-1]
	} else if w.oneIn(3) {
		path = journalDir + []string{"/queue.cursor", "/table.cursor"}[w.rng.IntN(2)]
	}
	w.log.Info("harm", "path", path, "how", how)
	w.counts["files harmed"]++
	w.rosterHarmed = w.rosterHarmed || strings.HasSuffix(path, ".sessions")
	switch data := w.disk.Contents(path); {
	case how == 0:
		for _, segment := range segments {
			w.disk.Move(segment, "")
		}
	case how == 1 || len(data) == 0:
		w.disk.Move(path, "")
	case how == 2:
		w.disk.Overwrite(path, nil)
	case how == 3:
		w.disk.Overwrite(path, data[:w.rng.IntN(len(data))])
	default:
		data[w.rng.IntN(len(data))] ^= 0x80
		w.disk.Overwrite(path, data)
	}
}

// runToTheEnd lets the faults stop, after which all must come right. A last power
// cut then shows what the file sink really had.
func (w *world) runToTheEnd() {
	l := w.start(0)
	if l == nil {
		w.setFaults(false)
		if l = w.start(0); l == nil {
			w.errorf("the journal does not open on a disk that works")
			return
		}
	}
	l.work(20 + w.rng.IntN(100))
	w.setFaults(false)
	time.Sleep(time.Minute)
	if s := l.journal.Status(); s.Synced != s.End || s.Failing != nil || s.Blocked != nil {
		w.errorf("a minute after the last fault, the journal has %+v", s)
	}
	for _, feed := range l.feeds {
		if s := feed.Status(); !s.Up || s.LagBytes != 0 {
			w.errorf("a minute after the last fault, a sink has %+v", s)
		}
	}
	for name, events := range w.outputs() {
		w.checkOpenSessions(name, events, l.open)
	}
	l.drain()
	if err := l.end(); err != nil {
		w.errorf("closing: %v", err)
	}
	w.disk.PowerCut()
	outputs := w.outputs()
	for _, name := range slices.Sorted(maps.Keys(outputs)) {
		w.check(name, outputs[name])
	}
	w.counts["events"] += len(w.written)
}
