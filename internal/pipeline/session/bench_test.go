package session

import (
	"bytes"
	"syscall"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/load"
)

const benchRoutes = 200_000

// eachTable reports the CPU time that the function which prepare returns takes for a route.
func eachTable(b *testing.B, prepare func(r *rig, data []byte) func()) {
	cpu := func() int64 {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only on bad arguments.
		return usage.Utime.Nano() + usage.Stime.Nano()
	}
	for _, c := range []struct {
		name  string
		table load.Table
	}{{"table", load.Table{Routes: benchRoutes}}, {"unpacked", load.Table{Routes: benchRoutes, PerUpdate: 1}}, {"v4", load.Table{Routes: benchRoutes, V4: true}}} {
		b.Run(c.name, func(b *testing.B) {
			work := prepare(newRig(b), c.table.Bytes())
			before := cpu()
			for b.Loop() {
				work()
			}
			b.ReportMetric(float64(cpu()-before)/float64(b.N*benchRoutes), "cpu-ns/route")
		})
	}
}

// BenchmarkFeed measures the way from a router's bytes to the journal.
func BenchmarkFeed(b *testing.B) {
	eachTable(b, func(r *rig, data []byte) func() {
		return func() {
			s := r.host.Open(routerAddr, "test")
			if _, err := s.Feed(data, time.Now()); err != nil {
				b.Fatal(err)
			}
			s.End("", time.Now())
		}
	})
}

// BenchmarkLines measures the way from the journal's blocks to JSON.
func BenchmarkLines(b *testing.B) {
	eachTable(b, func(r *rig, data []byte) func() {
		r.play(data)
		var blocks [][]byte
		reader := r.journal.NewReader(0)
		for entry, err := reader.Next(); err == nil; entry, err = reader.Next() {
			blocks = append(blocks, bytes.Clone(entry.Block))
		}
		var block record.Reader
		var n normalize.Normalizer
		var enc event.Encoder
		var lines []byte
		encode := func(events []event.Event) {
			if lines = enc.AppendLines(lines, events); len(lines) > 256<<10 {
				lines = lines[:0]
			}
		}
		return func() {
			for _, data := range blocks {
				if err := block.Open(data); err != nil {
					b.Fatal(err)
				}
				for block.Next() {
					n.Normalize(&block.Session, &block.Record, encode)
				}
			}
		}
	})
}
