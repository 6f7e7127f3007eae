package simulator

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
)

// Statistics types of RFC 7854, RFC 8671 and RFC 9972.
const (
	statRejectedEver = 0
	statRejectedIn   = 22
	statRejectedOut  = 38
)

var viewStats = [...]struct{ total, perFamily uint16 }{
	adjInPre: {7, 9}, adjInPost: {20, 21}, locRIB: {8, 10}, adjOutPre: {14, 16}, adjOutPost: {15, 17},
}

// sendStats counts what has been reported, so a collector's tables must agree.
func (e *exporter) sendStats() {
	e.eachPeer(func(p *peer, m *monitored) {
		stats := e.statsOf(p, m)
		body := bmp.AppendStats(nil, stats...)
		if e.router.scheme == bmptlv.D21 {
			container := bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D21}, Plain: true}
			body = append(built(container.Stats(stats...)), e.plainTLVs()...)
		}
		e.send(bmp.AppendPeerMessage(nil, e.version(), bmp.TypeStats, e.header(p, e.router.clock()), body))
	})
}

func (e *exporter) statsOf(p *peer, m *monitored) (stats []bmp.Stat) {
	type table struct {
		view   view
		family bgpparse.Family // 0 for all.
	}
	size := map[table]uint64{}
	for key := range m.routes {
		size[table{key.view, 0}]++
		size[table{key.view, key.family}]++
	}
	if p != nil {
		stats = append(stats, bmp.Counter(statRejectedEver, m.rejected))
	}
	for _, v := range e.router.views {
		if (v == locRIB) != (p == nil) {
			continue
		}
		stats = append(stats, bmp.Gauge(viewStats[v].total, 0, size[table{v, 0}]))
		for _, f := range e.families(p) {
			stats = append(stats, bmp.Gauge(viewStats[v].perFamily, f, size[table{v, f}]))
			// What is in a pre-policy view and not in the next one was rejected.
			code, post := map[view]uint16{adjInPost: statRejectedIn, adjOutPost: statRejectedOut}[v]
			if post && slices.Contains(e.router.views, v-1) {
				stats = append(stats, bmp.Gauge(code, f, size[table{v - 1, f}]-size[table{v, f}]))
			}
		}
	}
	return stats
}
