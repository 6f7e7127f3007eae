package collector

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/demo/simulator"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/testenv"
)

// found is the last revision of an incident, with what the earlier ones had.
type found struct {
	*incidents.Incident
	opened event.Time
	// loud says that it was ever above info.
	loud bool
}

func (f *found) String() string {
	return fmt.Sprintf("%s %s %s %s, revision %d: %s", f.Kind, f.Cause, f.Severity, f.State, f.Revision, f.Summary)
}

// incidentsIn returns the incidents in recordings, in the order of their opening.
func incidentsIn(t testing.TB, s *config.Settings, paths ...string) (list []*found) {
	c, err := openRecordings(s, t.TempDir(), paths, slog.New(slog.DiscardHandler))
	if err == nil {
		err = c.open(c.loader.stages()...)
	}
	if err != nil {
		t.Fatal(err)
	}
	byID := map[string]*found{}
	c.incidents.Listen(func(i *incidents.Incident) {
		if byID[i.ID] == nil {
			byID[i.ID] = &found{opened: i.Updated}
			list = append(list, byID[i.ID])
		}
		f := byID[i.ID]
		f.Incident, f.loud = i, f.loud || i.Severity != event.SeverityInfo
	})
	if err := c.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	return list
}

// score counts how the incidents of trials compare with their faults.
type score struct {
	faults, found, named, inTime, resolved int
	loud, real                             int
	counted, close                         int
	slowest                                time.Duration
}

func (s *score) try(t testing.TB, trial simulator.Trial, args string) {
	path := filepath.Join(t.TempDir(), "trial.pcap")
	defer os.Remove(path)
	file, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	out := bufio.NewWriter(file)
	staged, err := trial.Write(out, time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC))
	if err = errors.Join(err, out.Flush(), file.Close(), os.WriteFile(path+".json", staged.ROAs, 0o600)); err != nil {
		t.Fatal(err)
	}
	given := settings(t, args+" --rpki-file "+path+".json")
	given.Security.Watch = staged.Watch
	left := incidentsIn(t, given, path)
	for _, fault := range staged.Faults {
		s.faults++
		about := fmt.Sprintf("seed %d, %s at %s (%s) on %s (%s)", trial.Seed, fault.Kind, fault.At.Format(time.TimeOnly), fault.Form, fault.Router, fault.Views)
		at := slices.IndexFunc(left, func(f *found) bool {
			return f.Kind == fault.Kind && f.Started.Time().Sub(fault.At).Abs() < 5*time.Second
		})
		if at < 0 {
			t.Logf("missed: %s", about)
			continue
		}
		s.compare(t, about, fault, left[at])
		left = slices.Delete(left, at, at+1)
	}
	for _, f := range left {
		if t.Logf("not staged: seed %d, %s", trial.Seed, f); f.loud {
			s.loud++
		}
	}
}

func (s *score) compare(t testing.TB, about string, fault *simulator.Fault, f *found) {
	count := func(counter *int, ok bool, otherwise string) {
		if ok {
			*counter++
		} else {
			t.Logf("%s: %s: %s", otherwise, about, f)
		}
	}
	if s.found++; f.loud {
		s.loud, s.real = s.loud+1, s.real+1
	}
	count(&s.named, cmp.Or(fault.Cause, f.Cause) == f.Cause && (fault.Router == "" || slices.Equal(f.Routers, []string{fault.Router})) &&
		(!fault.PeerIP.IsValid() || f.Peer != nil && f.PeerIP == fault.PeerIP) && (fault.ASNs == nil || slices.Equal(f.ASNs, fault.ASNs)) &&
		cmp.Or(fault.Prefix, f.Prefix) == f.Prefix, fmt.Sprint("wrong cause ", f.Routers, f.ASNs))
	delay := f.opened.Time().Sub(fault.At)
	s.slowest = max(s.slowest, delay)
	count(&s.inTime, delay <= 15*time.Second, "late by "+delay.String())
	count(&s.resolved, f.State == event.IncidentResolved, "not resolved")
	if fault.Counted {
		// The churn goes on meanwhile.
		near := func(got *uint64, want uint64) bool { return got != nil && max(*got, want)-min(*got, want) <= 2+want/50 }
		s.counted++
		count(&s.close, near(f.Lost, fault.Lost) && near(f.Moved, fault.Moved), fmt.Sprint("not ", fault.Lost, " lost and ", fault.Moved, " moved"))
	}
}

func TestEachKindOfStagedFaultIsOneIncident(t *testing.T) {
	for _, seed := range seeds.List(t, 1) {
		var s score
		s.try(t, simulator.Trial{Seed: seed, Routes: 900, Rounds: 1}, "--incident-routes 60")
		if kinds := len(event.IncidentKinds()); s.found != kinds || s.named != kinds || s.inTime != kinds || s.resolved != kinds || s.real != s.loud || s.close != s.counted {
			t.Errorf("seed %d: %+v", seed, s)
		}
	}
}

// BenchmarkStagedFaults measures how well incidents are found with the default settings. BMPTEST_SEEDS chooses the networks.
func BenchmarkStagedFaults(b *testing.B) {
	var s score
	for _, seed := range seeds.List(b, 10) {
		s.try(b, simulator.Trial{Seed: seed, Routes: 3000, Rounds: 2}, "")
	}
	for unit, share := range map[string][2]int{
		"%found": {s.found, s.faults}, "%real": {s.real, s.loud}, "%right-cause": {s.named, s.found}, "%in-15s": {s.inTime, s.found},
		"%resolved": {s.resolved, s.found}, "%impact-within-2%": {s.close, s.counted},
	} {
		b.ReportMetric(100*float64(share[0])/float64(share[1]), unit)
	}
	b.ReportMetric(float64(s.faults), "faults")
	b.ReportMetric(s.slowest.Seconds(), "s-slowest")
}

// loudOn returns the incidents above info in RouteViews' files of a day in 2008, and counts all.
func loudOn(t testing.TB, day string) (loud []*found, all int) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Captures(t), "routeviews-2008", "updates.2008"+day+".*"))
	if len(paths) == 0 {
		t.Fatal("the captures lack routeviews-2008")
	}
	list := incidentsIn(t, settings(t, ""), paths...)
	return slices.DeleteFunc(slices.Clone(list), func(f *found) bool { return !f.loud }), len(list)
}

// One peer has 734,067 of the 1,038,324 routes of these 45 minutes, by bgpdump's count.
func TestARealStormIsAFewIncidents(t *testing.T) {
	loud, _ := loudOn(t, "0220")
	if len(loud) == 0 || len(loud) > 3 || slices.ContainsFunc(loud, func(f *found) bool { return f.Peer == nil || f.PeerIP.String() != "194.85.4.55" }) {
		t.Errorf("got %q", loud)
	}
}

// BenchmarkRealChurn counts the incidents in six ordinary hours of 45 feeds from the Internet.
func BenchmarkRealChurn(b *testing.B) {
	loud, all := loudOn(b, "0221")
	for _, f := range loud {
		b.Log(f)
	}
	b.ReportMetric(float64(len(loud)), "above-info")
	b.ReportMetric(float64(all-len(loud)), "info")
}

func TestTheDemoShowsEachKindThatNeedsRoutes(t *testing.T) {
	var capture bytes.Buffer
	opts, s, dir := simulator.Options{Seed: 1, Duration: 6 * time.Minute}, settings(t, ""), t.TempDir()
	simulator.Tune(s)
	path := filepath.Join(dir, "demo.pcap")
	if err := errors.Join(simulator.WriteCapture(&capture, time.Unix(1_790_000_000, 0), opts), simulator.Protect(&s.Security, dir, opts), os.WriteFile(path, capture.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	counts := map[event.IncidentKind]int{}
	for _, f := range incidentsIn(t, s, path) {
		counts[f.Kind]++
		t.Log(f)
	}
	for _, kind := range event.IncidentKinds() {
		if (counts[kind] == 0) != (kind == event.KindRouterUnseen) || counts[kind] > 3 {
			t.Errorf("%d of the kind %s", counts[kind], kind)
		}
	}
}

// BenchmarkIncidentsCost gives the CPU time that the live RIB takes for a route, with and without
// the kinds of incident that follow it. There is no sink and no history, which would hide the cost.
func BenchmarkIncidentsCost(b *testing.B) {
	table := load.Table{Peers: 2, Routes: 200_000}
	dump := table.Bytes()
	const changes = 200_000
	for name, work := range map[string]struct {
		bytes  []byte
		routes int
	}{
		"dump":  {slices.Concat(dump, load.Accepted(dump)), 3 * table.Routes},
		"churn": {slices.Concat(dump, table.Churn(changes)), 2 * (table.Routes + changes)},
	} {
		var with, without, ratios []float64
		for range 3 {
			on, off := cpuToTakeIn(b, work.bytes, openLiveRIB, openIncidents), cpuToTakeIn(b, work.bytes, openIncidents, openLiveRIB)
			with, without, ratios = append(with, on*1e6/float64(work.routes)), append(without, off*1e6/float64(work.routes)), append(ratios, 100*off/on)
		}
		for unit, list := range map[string][]float64{"-µs/route": with, "-µs/route-without": without, "-%-of-rate": ratios} {
			b.ReportMetric(slices.Sorted(slices.Values(list))[len(list)/2], name+unit)
		}
	}
}

// cpuToTakeIn returns seconds. Incidents follow the live RIB only if their stage comes after it.
func cpuToTakeIn(b *testing.B, session []byte, first, second opener) float64 {
	cpu := func() float64 {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
	}
	c := &Collector{settings: settings(b, "--listen 127.0.0.1:0 --live-rib 2GiB --data-dir "+b.TempDir()), log: slog.New(slog.DiscardHandler)}
	if err := c.open(openJournal, openRoster, openSecurity, first, second, openRouters); err != nil {
		b.Fatal(err)
	}
	ctx, stop := context.WithCancel(b.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = c.Run(ctx) })
	runtime.GC()
	start := cpu()
	conn, err := net.Dial("tcp", c.bmpAddr)
	if err == nil {
		_, err = conn.Write(session)
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		b.Fatal(err)
	}
	testenv.Eventually(b, 5*time.Minute, "the end of the session", func() bool { return c.glass.Live.RIB().Stats().Unseen > 0 })
	return cpu() - start
}
