package lookingglass

import (
	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/internal/network/history"
)

// Metrics returns the gauges of the live RIB.
func (l *Live) Metrics() []prometheus.Collector {
	gauge := func(name, help string, value func(LiveStatus) int64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value(l.Status())) })
	}
	return []prometheus.Collector{
		gauge("bmpcollector_live_rib_routes", "Routes in the live RIB.", func(s LiveStatus) int64 { return int64(s.Routes) }),
		gauge("bmpcollector_live_rib_bytes", "Estimated memory of the live RIB.", func(s LiveStatus) int64 { return s.Bytes }),
		gauge("bmpcollector_live_rib_limit_bytes", "Memory at which the live RIB gives up peers.", func(s LiveStatus) int64 { return s.LimitBytes }),
		gauge("bmpcollector_live_rib_peers_omitted", "Peers that the live RIB has given up.", func(s LiveStatus) int64 { return int64(s.PeersOmitted) }),
		gauge("bmpcollector_live_rib_lag_bytes", "Bytes of the journal that the live RIB has yet to take in.", func(s LiveStatus) int64 { return s.LagBytes }),
	}
}

// HistoryMetrics returns the gauges of the history.
func HistoryMetrics(status func() history.Status) []prometheus.Collector {
	gauge := func(name, help string, value func(history.Status) int64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value(status())) })
	}
	return []prometheus.Collector{
		gauge("bmpcollector_history_bytes", "Disk space that the history takes.", func(s history.Status) int64 { return s.Bytes }),
		gauge("bmpcollector_history_limit_bytes", "Disk space at which the history drops its oldest part.", func(s history.Status) int64 { return s.LimitBytes }),
		gauge("bmpcollector_history_oldest_time_seconds", "The oldest moment of the history, or 0.", func(s history.Status) int64 { return int64(s.Oldest) / 1e6 }),
		gauge("bmpcollector_history_lag_bytes", "About how much the history has yet to store.", func(s history.Status) int64 { return s.LagBytes }),
		gauge("bmpcollector_history_recording", "1, or 0 while the history has no room or is damaged.", func(s history.Status) int64 {
			if s.Error != "" {
				return 0
			}
			return 1
		}),
	}
}
