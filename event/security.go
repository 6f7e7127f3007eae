package event

import "net/netip"

// Verdict says whether an announcement of IPv4 or IPv6 unicast is legitimate, by
// the RPKI data that the collector had when it arrived. What could not be
// judged is empty.
type Verdict struct {
	// RPKI is "valid", "invalid" or "not-found" (RFC 6811). For an invalid route
	// RPKIReason is "length" if a covering ROA names its origin, else "origin".
	RPKI       string `json:"rpki,omitempty"`
	RPKIReason string `json:"rpki_reason,omitempty"`
	// ASPA is "valid", "invalid" or "unknown".
	ASPA string `json:"aspa,omitempty"`
	// Leak says that the Only-To-Customer attribute shows a leak (RFC 9234).
	Leak bool `json:"leak,omitempty"`
}

// Alert follows the announcement of a route that breaks a rule of the watch list.
type Alert struct {
	// Kind is "wrong-origin", "more-specific", "wrong-upstream" or "rpki-invalid".
	Kind string `json:"kind"`
	RouteKey
	ASPath    []uint32  `json:"as_path,omitzero"`
	OriginASN *uint32   `json:"origin_asn,omitempty"`
	Rule      WatchRule `json:"rule"`
}

// WatchRule is one entry of the watch list.
type WatchRule struct {
	Prefix    netip.Prefix `json:"prefix"`
	Origins   []uint32     `json:"origins,omitempty"`
	MaxLength uint8        `json:"max_length"`
	Upstreams []uint32     `json:"upstreams,omitempty"`
}

// Type implements Body.
func (*Alert) Type() Type { return TypeAlert }
