package main

import (
	"flag"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/internal/testkit/load"
)

var existing = flag.String("dsn", "", "a filled database for BenchmarkQueries to read, in place of a new one")

// BenchmarkQueries times every query with its dashboard's defaults. The dump of
// 12,000,000 routes lies inside the time range, which is the costly case.
func BenchmarkQueries(b *testing.B) {
	dsn := *existing
	if dsn == "" {
		dsn = fill(b, load.Table{Peers: 10, Routes: 1_200_000}).dsn
	}
	g := connect(b, dsn)

	measure := func(name, query string, v values, step time.Duration) {
		b.Run(strings.TrimPrefix(name, "bmp-"), func(b *testing.B) {
			// Unlike the elapsed time, the server's CPU time holds on a busy machine.
			var micros atomic.Int64
			ctx := clickhouse.Context(b.Context(), clickhouse.WithProfileEvents(func(events []clickhouse.ProfileEvent) {
				for _, e := range events {
					if e.ThreadID == 0 && (e.Name == "UserTimeMicroseconds" || e.Name == "SystemTimeMicroseconds") {
						micros.Add(e.Value)
					}
				}
			}))
			var f frame
			for b.Loop() {
				var err error
				if f, err = g.run(ctx, query, v, step); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(len(f.rows)), "rows")
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(b.Elapsed().Milliseconds())/float64(b.N), "ms/op")
			b.ReportMetric(float64(micros.Load()/1000)/float64(b.N), "cpu-ms/op")
		})
	}
	for _, d := range dashboards() {
		v := g.open(b, d, nil)
		for _, variable := range d.Templating.List {
			if variable.Datasource == fromClickHouse {
				measure(d.UID+"/menu "+variable.Name, variable.Query, v, time.Second)
			}
		}
		for _, p := range sqlPanels(d) {
			measure(d.UID+"/"+p.Title, p.Targets[0].RawSQL, v, stepOf(p))
		}
	}
}
