package monitor

import (
	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/internal/security"
	"bmpcollector/internal/security/rpki"
)

var (
	descRPKIReady        = describe("rpki_ready", "1 while there is RPKI data that has not expired.")
	descROAs             = describe("rpki_roas", "ROAs in force.")
	descASPAs            = describe("rpki_aspas", "ASes with an ASPA in force.")
	descRPKIUpdated      = describe("rpki_updated_time_seconds", "When the cache last confirmed the RPKI data, or when its file was made.")
	descRPKISourceUp     = describe("rpki_source_up", "1 unless the RPKI cache or file is failing.", "source")
	descRPKISourceErrors = describe("rpki_source_errors_total", "Failed attempts to get RPKI data.", "source")
	descRPKIRoutes       = describe("rpki_routes_total", "Announcements by the result of origin validation on arrival.", "verdict")
	descASPARoutes       = describe("aspa_routes_total", "Announcements by the result of ASPA verification.", "verdict")
	descLeaks            = describe("route_leaks_total", "Announcements whose Only-To-Customer attribute shows a leak.")
	descAlerts           = describe("alerts_total", "Alerts, by the prefix of the watch list's rule.", "kind", "prefix")
	descLastAlert        = describe("alert_last_time_seconds", "When the latest alert was raised, or 0. Alert on this, because a dump can come before the first scrape.", "kind", "prefix")
	descAlertsDamped     = describe("alerts_damped_total", "Alerts that were held back as repeats.")
)

// ShowSecurity adds the metrics of routing security. status is called at each scrape.
func (m *Monitor) ShowSecurity(status func() security.Status) {
	m.registry.MustRegister(securityCollector(status))
}

type securityCollector func() security.Status

func (securityCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		descRPKIReady, descROAs, descASPAs, descRPKIUpdated, descRPKISourceUp, descRPKISourceErrors,
		descRPKIRoutes, descASPARoutes, descLeaks, descAlerts, descLastAlert, descAlertsDamped,
	} {
		out <- desc
	}
}

func (status securityCollector) Collect(metrics chan<- prometheus.Metric) {
	s, out := status(), scrape(metrics)
	out.counter(descLeaks, s.Verdicts.Leaks)
	out.counter(descAlertsDamped, s.AlertsDamped)
	for _, t := range s.Tallies {
		out.counter(descAlerts, t.Count, t.Kind, t.Rule.String())
		out.gauge(descLastAlert, seconds(int64(t.Last)), t.Kind, t.Rule.String())
	}
	if s.RPKI == nil {
		return
	}
	out.flag(descRPKIReady, s.RPKI.Ready)
	out.gauge(descROAs, float64(s.RPKI.ROAs))
	out.gauge(descASPAs, float64(s.RPKI.ASPAs))
	if s.RPKI.Ready {
		out.gauge(descRPKIUpdated, seconds(int64(s.RPKI.Updated)))
	}
	for _, source := range s.RPKI.Sources {
		name := clean(source.Name, maxName)
		out.flag(descRPKISourceUp, source.State != rpki.Down, name)
		out.counter(descRPKISourceErrors, source.Errors, name)
	}
	out.counter(descRPKIRoutes, s.Verdicts.Valid, "valid")
	out.counter(descRPKIRoutes, s.Verdicts.Invalid, "invalid")
	out.counter(descRPKIRoutes, s.Verdicts.NotFound, "not-found")
	out.counter(descASPARoutes, s.Verdicts.ASPAValid, "valid")
	out.counter(descASPARoutes, s.Verdicts.ASPAInvalid, "invalid")
	out.counter(descASPARoutes, s.Verdicts.ASPAUnknown, "unknown")
}
