package collector

import (
	"context"
	"slices"

	"bmpcollector/internal/output/forward"
	"bmpcollector/internal/pipeline/delivery"
)

// openStations prepares to forward BMP. No session may have begun, and the live RIB
// must be open already.
func (c *Collector) openStations() {
	s := &c.settings.Forward
	for _, address := range slices.Compact(slices.Sorted(slices.Values(s.Stations))) {
		opts := forward.Options{Address: address, Proxy: s.Proxy, Own: c.BMPAddr(), Journal: c.journal, Log: c.log}
		if live := c.glass.Live; live != nil {
			opts.RIB, opts.RIBLag = live.RIB(), func() int64 { return live.Status().LagBytes }
		}
		c.stations = append(c.stations, forward.New(opts))
	}
}

// runStations starts to forward. Once all sessions have ended, stop lets the stations
// catch up until its context ends.
func (c *Collector) runStations() (stop func(context.Context)) {
	for _, station := range c.stations {
		station.Start()
	}
	return func(ctx context.Context) {
		for _, station := range c.stations {
			station.Stop(ctx)
		}
	}
}

// outputStatus lists the sinks, and then the stations.
func (p *pipeline) outputStatus() []delivery.Status {
	list := p.sinkStatus()
	for _, station := range p.stations {
		list = append(list, station.Status())
	}
	return list
}
