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

// releasedCommit is the previous release, which the benchmarks hold this tree against.
const releasedCommit = "3f516df4fb4ce0ec1511fdd66063668fb34f0e9d"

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
	// These are zero where they are not measured.
	serverCPU, bytes float64
}

func measure(b *testing.B, p *testenv.Process, address string, w workload, done func() bool) cost {
	cpu, start := cpuTime(b, p), time.Now()
	w.send(b, address)
	await(b, "the collector", 2*time.Millisecond, done)
	routes := float64(w.routes)
	return cost{rate: routes / time.Since(start).Seconds(), cpu: float64(cpuTime(b, p)-cpu) / 1e3 / routes, mib: peakMiB(b, p)}
}

// rival is the other side of a ratio. It takes part in the first rounds only, if it is slow.
type rival struct {
	name   string
	rounds int
	run    func() cost
}

// slowRounds is the number of rounds for a side that takes tens of seconds.
func slowRounds() int {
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
	noteAll := func(side string, c cost) {
		for unit, value := range map[string]float64{"routes/s": c.rate, "CPU-µs/route": c.cpu, "MiB": c.mib, "server-CPU-µs/route": c.serverCPU, "B/route": c.bytes} {
			if value > 0 {
				note(side+unit, value)
			}
		}
	}
	for round := range rounds {
		own := ours()
		noteAll("", own)
		for _, r := range rivals {
			if round < r.rounds {
				theirs := r.run()
				noteAll(r.name+"-", theirs)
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
