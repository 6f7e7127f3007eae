package monitor

import (
	"net/netip"
	"testing"

	"bmpcollector/internal/security"
	"bmpcollector/internal/security/rpki"
)

func busySecurity() security.Status {
	return security.Status{
		RPKI: &rpki.Status{Ready: true, ROAs: 1, ASPAs: 2, Updated: 3e6, Sources: []rpki.SourceStatus{
			{Name: "a:323", State: rpki.Down, Errors: 4}, {Name: "b:323", State: rpki.Active}, {Name: "c:323", State: rpki.Standby},
		}},
		Verdicts:     security.Verdicts{Valid: 5, Invalid: 6, NotFound: 7, ASPAValid: 8, ASPAInvalid: 9, ASPAUnknown: 10, Leaks: 11},
		AlertsDamped: 12,
		Tallies:      []security.Tally{{Rule: netip.MustParsePrefix("203.0.113.0/24"), Kind: "wrong-origin", Count: 13, Last: 14e6}},
	}
}

func TestSecurityMetrics(t *testing.T) {
	gather(t, busyMonitor()).expect(t, series{
		"rpki_ready": 1, "rpki_roas": 1, "rpki_aspas": 2, "rpki_updated_time_seconds": 3, "rpki_source_errors_total{source=a:323}": 4,
		"rpki_source_up{source=a:323}": 0, "rpki_source_up{source=b:323}": 1, "rpki_source_up{source=c:323}": 1,
		"rpki_routes_total{verdict=valid}": 5, "rpki_routes_total{verdict=invalid}": 6, "rpki_routes_total{verdict=not-found}": 7,
		"aspa_routes_total{verdict=valid}": 8, "aspa_routes_total{verdict=invalid}": 9, "aspa_routes_total{verdict=unknown}": 10,
		"route_leaks_total": 11, "alerts_damped_total": 12,
		"alerts_total{kind=wrong-origin,prefix=203.0.113.0/24}":            13,
		"alert_last_time_seconds{kind=wrong-origin,prefix=203.0.113.0/24}": 14,
	})
}
