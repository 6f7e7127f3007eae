package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// BenchmarkBacklog times a collector that starts with a backlog in its journal and
// writes it to JSON Lines, bound to two cores and to one.
func BenchmarkBacklog(b *testing.B) {
	if runtime.NumCPU() < 2 {
		b.Skip("SKIPPED: it takes two cores")
	}
	w := synthetic(load.Table{Routes: tableRoutes, Peers: 2}, 1)(b)
	filled := newCollector(b)
	filled.start("run", "--kafka", nobodyListens(b))
	w.send(b, filled.BMP)
	filled.awaitMetric("bmpcollector_sessions_ended_total", 1)
	filled.stop()

	on := func(cores string) func() cost {
		return func() cost {
			data, output := filepath.Join(b.TempDir(), "data"), filepath.Join(ramDisk(b), "events.jsonl")
			defer os.Remove(output)
			if err := os.CopyFS(data, os.DirFS(filled.DataDir)); err != nil {
				b.Fatal(err)
			}
			warm(b, w)
			p := testenv.Start(b, exec.Command(testenv.Program(b, "taskset"), "--cpu-list", cores, binary(b, "bmpcollector"), "run",
				"--data-dir", data, "--output", output, "--listen", fmt.Sprint("127.0.0.1:", testenv.FreePort(b)), "--http", "off"))
			defer p.Stop()
			await(b, "the first line", time.Millisecond, func() bool {
				info, err := os.Stat(output)
				return err == nil && info.Size() > 0
			})
			took := measure(b, p, "", workload{routes: w.routes}, func() bool { return endsWith(output, `"router_down"`) })
			expectLines(b, output, `{"type":"route",`, w.routes)
			return took
		}
	}
	compare(b, 5, on("0,1"), rival{"one-core", 5, on("0")})
}
