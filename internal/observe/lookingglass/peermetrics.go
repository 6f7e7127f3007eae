package lookingglass

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/selector"
)

// maxPeerSeries bounds each of the two metrics of peers.
const maxPeerSeries = 10_000

var (
	peerLabels     = []string{"router", "router_ip", "peer_ip", "peer_asn", "peer_rd", "peer_key"}
	descPeerState  = prometheus.NewDesc("bmpcollector_peer_state", "1 for the state that a peer is in.", slices.Concat(peerLabels, []string{"state"}), nil)
	descPeerRoutes = prometheus.NewDesc("bmpcollector_peer_routes", "Routes in a peer's table, unless that is arriving or not seen.", slices.Concat(peerLabels, []string{"rib", "family"}), nil)
	descPeersLeft  = prometheus.NewDesc("bmpcollector_peer_series_omitted", "Series of peers that are left out at the limit.", nil, nil)
)

// PeerMetrics exports each peer's state, and the sizes of its tables if the glass has them.
type PeerMetrics struct{ *Glass }

// Describe implements [prometheus.Collector].
func (PeerMetrics) Describe(out chan<- *prometheus.Desc) {
	out <- descPeerState
	out <- descPeerRoutes
	out <- descPeersLeft
}

// Collect implements [prometheus.Collector].
func (m PeerMetrics) Collect(out chan<- prometheus.Metric) {
	var peers []Peer
	m.Roster.Use(func(r *roster.Roster) {
		for router := range r.Routers() {
			for _, p := range router.Peers {
				peers = append(peers, Peer{PeerName: PeerName{Router: router.Name, RouterIP: router.IP, Peer: p.Peer}, State: p.State})
			}
		}
	})
	slices.SortFunc(peers, func(a, b Peer) int { return comparePeerNames(a.PeerName, b.PeerName) })
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	counts, _, _ := m.Counts(ctx, new(selector.Tables), time.Time{}) // Without a source, the states are still worth having.

	sent := map[string]bool{} // Routers behind one NAT can share all labels.
	send := func(desc *prometheus.Desc, value uint64, p *PeerName, more ...string) {
		labels := append([]string{monitor.Label(p.Router), monitor.AddressLabel(p.RouterIP), monitor.AddressLabel(p.PeerIP), fmt.Sprint(p.PeerASN), p.PeerRD, p.Key()}, more...)
		if name := fmt.Sprintf("%q", labels); !sent[name] {
			sent[name] = true
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
		}
	}
	for _, p := range peers[:min(len(peers), maxPeerSeries)] {
		send(descPeerState, 1, &p.PeerName, string(p.State))
	}
	for _, c := range counts[:min(len(counts), maxPeerSeries)] {
		send(descPeerRoutes, c.Routes, &c.PeerName, string(c.RIB), c.Family.String())
	}
	out <- prometheus.MustNewConstMetric(descPeersLeft, prometheus.GaugeValue, float64(max(0, len(peers)-maxPeerSeries)+max(0, len(counts)-maxPeerSeries)))
}
