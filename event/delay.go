package event

import "net/netip"

// Propagation is the BGP-TS vector of the Route before it, with its figures
// in microseconds.
type Propagation struct {
	RouteKey
	// Format is the revision of the draft: "02" or "00".
	Format string `json:"format"`
	Hops   []Hop  `json:"hops,omitempty"`
	// Stale says that this is not a first, end-to-end propagation.
	Stale bool `json:"stale"`
	// Synced says that every usable hop's clock is synchronized and no figure
	// is negative.
	Synced  bool   `json:"synced"`
	TotalUS *int64 `json:"total_us,omitempty"`
	// SlowestHop is an index into Hops, from 0.
	SlowestHop *int `json:"slowest_hop,omitempty"`
	// ArrivalUS runs from the origin to the collector. It is nil if the vector
	// is stale, or older than the BMP or BGP session that brings it.
	ArrivalUS *int64 `json:"arrival_us,omitempty"`
}

// Hop is one speaker's entry in a vector.
type Hop struct {
	ASN      uint32     `json:"asn"`
	RouterID netip.Addr `json:"router_id,omitzero"`
	// Summary marks an entry that stands for a whole AS.
	Summary  bool  `json:"summary"`
	Received Time  `json:"received,omitzero"`
	Sent     Time  `json:"sent,omitzero"`
	Synced   bool  `json:"synced"`
	Stratum  uint8 `json:"stratum"`
	// Stale hops have no figures and count in none.
	Stale bool `json:"stale"`
	// HoldUS is the time inside the speaker, TransitUS that from the hop before.
	HoldUS    *int64 `json:"hold_us,omitempty"`
	TransitUS *int64 `json:"transit_us,omitempty"`
}

// LinkDelay is a measurement of one direction of a link, in microseconds.
type LinkDelay struct {
	// Source is "bgp-ls" or "bfd".
	Source string `json:"source"`
	// The link runs from the local end to the remote one. Nodes are named by
	// their router IDs, which BFD does not carry.
	LocalNode  string     `json:"local_node,omitempty"`
	RemoteNode string     `json:"remote_node,omitempty"`
	LocalIP    netip.Addr `json:"local_ip,omitzero"`
	RemoteIP   netip.Addr `json:"remote_ip,omitzero"`
	// DelayUS is one way. RoundTripUS leaves out the responder's time.
	DelayUS     *int64   `json:"delay_us,omitempty"`
	MinDelayUS  *int64   `json:"min_delay_us,omitempty"`
	MaxDelayUS  *int64   `json:"max_delay_us,omitempty"`
	RoundTripUS *int64   `json:"round_trip_us,omitempty"`
	JitterUS    *int64   `json:"jitter_us,omitempty"`
	LossPercent *float64 `json:"loss_percent,omitempty"`
	// Anomalous is the A flag of RFC 8571: a threshold is exceeded.
	Anomalous bool `json:"anomalous,omitempty"`
	// Error names a mismatch between the two ends of a BFD session.
	Error string `json:"error,omitempty"`
}

// Type implements Body.
func (*Propagation) Type() Type { return TypePropagation }

// Type implements Body.
func (*LinkDelay) Type() Type { return TypeLinkDelay }
