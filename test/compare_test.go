package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

// releasedCommit is the release that the benchmarks hold this tree against.
const releasedCommit = "489c6b2481bac230cb58559465de3f2ac5f1b001"

// released returns the path of that release's binary. Unless BMPTEST_RELEASED names
// one, it is built from the repository's history.
func released(b *testing.B) string {
	if path := os.Getenv("BMPTEST_RELEASED"); path != "" {
		return path
	}
	built.Lock()
	defer built.Unlock()
	dir := filepath.Join(built.dir, "released")
	if err := os.Mkdir(dir, 0o700); err == nil {
		build := exec.Command("sh", "-ec", `git archive "$0" | tar -xC "$1"; cd "$1"; CGO_ENABLED=0 go build ./cmd/bmpcollector`, releasedCommit, dir)
		build.Dir = testenv.Root(b)
		if out, err := build.CombinedOutput(); err != nil {
			b.Fatalf("cannot build the released binary; set BMPTEST_RELEASED: %v\n%s", err, out)
		}
	}
	return filepath.Join(dir, "bmpcollector")
}

// cost is what a workload took of a collector.
type cost struct {
	rate float64 // Routes a second.
	cpu  float64 // Microseconds a route.
	mib  float64
}

func measure(b *testing.B, p *testenv.Process, address string, w workload, done func() bool) cost {
	cpu, start := cpuTime(b, p), time.Now()
	w.send(b, address)
	await(b, "the collector", 2*time.Millisecond, done)
	routes := float64(w.routes)
	return cost{routes / time.Since(start).Seconds(), float64(cpuTime(b, p)-cpu) / 1e3 / routes, peakMiB(b, p)}
}

// rival is the other side of a ratio. It takes part in the first rounds only, if it is slow.
type rival struct {
	name   string
	rounds int
	run    func() cost
}

func pmacctRounds() int {
	if testing.Short() {
		return 1
	}
	return 3
}

// compare reports the medians of our figures, and of our rate divided by each rival's. A
// shared machine's speed drifts, so the sides take turns and each ratio is of one round.
func compare(b *testing.B, rounds int, ours func() cost, rivals ...rival) {
	figures := map[string][]float64{}
	note := func(unit string, value float64) { figures[unit] = append(figures[unit], value) }
	for round := range rounds {
		own := ours()
		note("routes/s", own.rate)
		note("CPU-µs/route", own.cpu)
		note("MiB", own.mib)
		for _, r := range rivals {
			if round < r.rounds {
				theirs := r.run()
				note(r.name+"-routes/s", theirs.rate)
				note(r.name+"-MiB", theirs.mib)
				note("×"+r.name, own.rate/theirs.rate)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	for unit, values := range figures {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], unit)
	}
}
