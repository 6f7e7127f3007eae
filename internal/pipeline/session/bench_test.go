package session

import (
	"testing"
	"time"

	"bmpcollector/internal/testkit/load"
)

func BenchmarkFeed(b *testing.B) {
	const routes = 200_000
	for name, table := range map[string]load.Table{
		"table": {Routes: routes}, "unpacked": {Routes: routes, PerUpdate: 1}, "v4": {Routes: routes, V4: true},
	} {
		b.Run(name, func(b *testing.B) {
			data, r := table.Bytes(), newRig(b)
			for b.Loop() {
				s := r.host.Open(routerAddr, "test")
				if _, err := s.Feed(data, time.Now()); err != nil {
					b.Fatal(err)
				}
				s.End("", time.Now())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*routes), "ns/route")
		})
	}
}
