package collector

import (
	"context"
	"slices"

	"bmpcollector/internal/output/forward"
)

// openStations forwards BMP. It comes after the live RIB, from which tables are sent again.
func openStations(c *Collector) (stage, error) {
	s := &c.settings.Forward
	var stations []*forward.Station
	for _, address := range slices.Compact(slices.Sorted(slices.Values(s.Stations))) {
		opts := forward.Options{Address: address, Proxy: s.Proxy, Own: c.BMPAddr(), Journal: c.journal, Log: c.log}
		if live := c.glass.Live; live != nil {
			opts.RIB, opts.RIBLag = live.RIB(), func() int64 { return live.Status().LagBytes }
		}
		station := forward.New(opts)
		stations, c.outputs = append(stations, station), append(c.outputs, station.Status)
	}
	return stage{
		start: func() {
			for _, station := range stations {
				station.Start()
			}
		},
		drain: func(ctx context.Context) {
			for _, station := range stations {
				station.Stop(ctx)
			}
		},
	}, nil
}
