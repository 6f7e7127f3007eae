package config

import (
	"net/netip"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

// Incidents holds the thresholds of incidents, and what is muted.
type Incidents struct {
	// A large part of a table is Percent of it, and at least Routes.
	Percent, Routes int
	// Window is the time within which a repeat is the same incident.
	Window     time.Duration
	MutedKinds []event.IncidentKind
	MutedPeers []selector.Peer
}

// DefaultIncidents returns the settings that hold when none is given.
func DefaultIncidents() Incidents { return defaults().Incidents }

// Mutes reports whether a peer is muted.
func (i *Incidents) Mutes(router string, routerIP netip.Addr, p *event.Peer) bool {
	return slices.ContainsFunc(i.MutedPeers, func(muted selector.Peer) bool { return muted.Matches(router, routerIP, p) })
}

func (i *Incidents) options() []option {
	return []option{
		{"incident-percent", "N", "10", number(&i.Percent, 1, 100), "share of a table that must change for an incident"},
		{"incident-routes", "N", "200", number(&i.Routes, 1, 1<<30), "fewest routes that must change for an incident"},
		{"incident-window", "DURATION", "5m", duration(&i.Window, time.Second, day), "time within which a repeat is the same incident"},
		{"mute-kinds", "KIND,...", "", list[event.IncidentKind]{&i.MutedKinds, OneOf(event.IncidentKinds()...), asString[event.IncidentKind]}, "kinds of incident to leave out"},
		{"mute-peers", "PEER,...", "", list[selector.Peer]{&i.MutedPeers, selector.ParsePeer, selector.Peer.String}, "names, addresses or keys of the peers whose incidents to leave out"},
	}
}
