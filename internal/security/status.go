package security

import (
	"maps"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/security/rpki"
)

// Status is what the page and the metrics show. Its JSON is part of the API.
type Status struct {
	// RPKI is nil if no RPKI data was asked for.
	RPKI         *rpki.Status      `json:"rpki,omitempty"`
	Watch        []event.WatchRule `json:"watch"`
	Verdicts     Verdicts          `json:"verdicts"`
	AlertsTotal  uint64            `json:"alerts_total"`
	AlertsDamped uint64            `json:"alerts_damped"`
	// Alerts and Leaks hold the latest, the newest first.
	Alerts []event.Event `json:"alerts"`
	Leaks  []event.Event `json:"leaks"`
	// Tallies has an entry for each kind of alert under each rule, in no order.
	Tallies []Tally `json:"-"`
}

// Verdicts counts the announcements since the start, by their verdict on arrival.
type Verdicts struct {
	Valid       uint64 `json:"valid"`
	Invalid     uint64 `json:"invalid"`
	NotFound    uint64 `json:"not_found"`
	ASPAValid   uint64 `json:"aspa_valid"`
	ASPAInvalid uint64 `json:"aspa_invalid"`
	ASPAUnknown uint64 `json:"aspa_unknown"`
	Leaks       uint64 `json:"leaks"`
}

// Tally counts the alerts of one kind under one rule.
type Tally struct {
	Rule  netip.Prefix
	Kind  string
	Count uint64
	Last  event.Time
}

// Status returns the present state.
func (g *Guard) Status() Status {
	s := Status{
		Watch: append([]event.WatchRule{}, g.policy.Load().watch.Rules()...), AlertsDamped: g.damped.Load(),
		Verdicts: Verdicts{
			Valid: g.origins[rpki.Valid].Load(), NotFound: g.origins[rpki.NotFound].Load(),
			Invalid:   g.origins[rpki.InvalidOrigin].Load() + g.origins[rpki.InvalidLength].Load(),
			ASPAValid: g.paths[rpki.PathValid].Load(), ASPAInvalid: g.paths[rpki.PathInvalid].Load(), ASPAUnknown: g.paths[rpki.PathUnknown].Load(),
			Leaks: g.leaked.Load(),
		},
	}
	if g.source != nil {
		s.RPKI = new(g.source.Status())
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	s.AlertsTotal, s.Tallies = g.raised, slices.Collect(maps.Values(g.tallies))
	s.Alerts, s.Leaks = append([]event.Event{}, g.alerts...), append([]event.Event{}, g.leaks...)
	slices.Reverse(s.Alerts)
	slices.Reverse(s.Leaks)
	return s
}
