package event

import (
	"net/netip"

	"bmpcollector/bgpparse"
)

// Action says what a route event does.
type Action string

// The actions.
const (
	Announce Action = "announce"
	Withdraw Action = "withdraw"
)

// RIB names one of the five views of a router's routes.
type RIB string

// The views.
const (
	AdjInPre   RIB = "adj-in-pre"
	AdjInPost  RIB = "adj-in-post"
	LocRIB     RIB = "loc-rib"
	AdjOutPre  RIB = "adj-out-pre"
	AdjOutPost RIB = "adj-out-post"
)

// RouteKey identifies a route within a session and peer.
type RouteKey struct {
	RIB    RIB             `json:"rib"`
	Family bgpparse.Family `json:"family"`
	// RD is the route's own distinguisher, in the families that have one.
	RD     string       `json:"rd,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	// NLRIKey is set in the families that are more than a prefix. An
	// announcement and its withdrawal share it.
	NLRIKey string `json:"nlri_key,omitempty"`
	// PathID is nil without ADD-PATH; 0 is a valid ID.
	PathID *uint32 `json:"path_id,omitempty"`
}

// Route announces or withdraws one NLRI. An announcement replaces the route
// with the same key.
type Route struct {
	Action Action `json:"action"`
	RouteKey
	// Filtered is a Loc-RIB's F flag: the router sends only part of it.
	Filtered bool     `json:"filtered,omitempty"`
	Labels   []uint32 `json:"labels,omitempty"`
	// NLRI is the structure behind NLRIKey.
	NLRI bgpparse.Detail `json:"nlri,omitempty"`
	// PathStatus and PathStatusReason come from Path Marking TLVs.
	PathStatus       []string `json:"path_status,omitempty"`
	PathStatusReason string   `json:"path_status_reason,omitempty"`
	// SRv6SID is the route's whole service SID, with the part that was transposed
	// into its label put back (RFC 9252 section 4).
	SRv6SID netip.Addr `json:"srv6_sid,omitzero"`
	Verdict
	// Attributes is nil in a withdrawal. Routes that were announced together
	// share it.
	*Attributes
}

// Attributes are the path attributes of an announcement. This struct is their one
// list, from which their encodings and the comparison of routes are derived.
type Attributes struct {
	NextHop          netip.Addr `json:"next_hop,omitzero"`
	NextHopLinkLocal netip.Addr `json:"next_hop_link_local,omitzero"`
	// Origin is "igp", "egp" or "incomplete".
	Origin string `json:"origin,omitempty"`
	// ASPath is flattened. It is empty for an empty path, and nil if there is
	// no AS_PATH. ASPathText is set if it has sets or confederation segments.
	ASPath           []uint32                  `json:"as_path,omitzero"`
	ASPathText       string                    `json:"as_path_text,omitempty"`
	OriginASN        *uint32                   `json:"origin_asn,omitempty"`
	MED              *uint32                   `json:"med,omitempty"`
	LocalPref        *uint32                   `json:"local_pref,omitempty"`
	Communities      []bgpparse.Community      `json:"communities,omitempty"`
	LargeCommunities []bgpparse.LargeCommunity `json:"large_communities,omitempty"`
	ExtCommunities   []string                  `json:"ext_communities,omitempty"`
	AtomicAggregate  bool                      `json:"atomic_aggregate,omitempty"`
	Aggregator       *bgpparse.Aggregator      `json:"aggregator,omitempty"`
	OriginatorID     netip.Addr                `json:"originator_id,omitzero"`
	ClusterList      []netip.Addr              `json:"cluster_list,omitempty"`
	AIGP             *uint64                   `json:"aigp,omitempty"`
	OnlyToCustomer   *uint32                   `json:"only_to_customer,omitempty"`
	PMSITunnel       *bgpparse.PMSITunnel      `json:"pmsi_tunnel,omitempty"`
	TunnelEncap      []bgpparse.Tunnel         `json:"tunnel_encap,omitempty"`
	PrefixSID        *bgpparse.PrefixSID       `json:"prefix_sid,omitempty"`
	LinkState        *bgpparse.LinkState       `json:"link_state,omitempty"`
	AttrSet          *AttrSet                  `json:"attr_set,omitempty"`
	// UnknownAttrs holds what is unknown, malformed or repeated. A BGP-TS
	// vector that was read becomes a Propagation and is not listed.
	UnknownAttrs []bgpparse.RawAttribute `json:"unknown_attrs,omitempty"`
}

// AttrSet holds the attributes that a VPN customer's route had in its own AS,
// which the provider carries unchanged (RFC 6368).
type AttrSet struct {
	ASN uint32 `json:"asn"`
	Attributes
}

// EndOfRIB says that the router has sent all routes of one view and family.
// Some routers never send it.
type EndOfRIB struct {
	RIB    RIB             `json:"rib"`
	Family bgpparse.Family `json:"family"`
}

// Type implements Body.
func (*Route) Type() Type { return TypeRoute }

// Type implements Body.
func (*EndOfRIB) Type() Type { return TypeEndOfRIB }
