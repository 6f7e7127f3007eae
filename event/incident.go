package event

import "net/netip"

// Incident is one cause, however many routes, views and routers echo it. An event is raised
// when it opens, changes and ends, and each has the whole incident as it then was. The
// envelope names its peer, if it has one. Its session is the collector's own, not a router's.
type Incident struct {
	ID string `json:"id"`
	// Revision counts the events of the incident, from 1.
	Revision uint32        `json:"revision"`
	Kind     IncidentKind  `json:"kind"`
	Severity Severity      `json:"severity"`
	State    IncidentState `json:"state"`
	// Started and Ended are the times of the events that began and ended it.
	Started Time   `json:"started"`
	Ended   Time   `json:"ended,omitzero"`
	Summary string `json:"summary"`
	// Routers names those where it began.
	Routers []string `json:"routers,omitempty"`
	// Cause is one word whose meaning depends on the kind, such as the [Cause] of a PeerDown.
	Cause  string       `json:"cause,omitempty"`
	Flaps  uint32       `json:"flaps,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	ASNs   []uint32     `json:"asns,omitempty"`
	// Routes counts the routes that it concerns.
	Routes uint64 `json:"routes,omitempty"`
	// Lost counts the distinct prefixes that no monitored router could reach any more, and Moved
	// those that then left by another external peer. Both are nil where that is not known.
	Lost     *uint64    `json:"lost,omitempty"`
	Moved    *uint64    `json:"moved,omitempty"`
	Evidence []Evidence `json:"evidence,omitempty"`
}

// Evidence is one route of an [Incident]. Before is nil if the route is new, and After if it is gone.
type Evidence struct {
	At     Time       `json:"at"`
	Router string     `json:"router"`
	PeerIP netip.Addr `json:"peer_ip,omitzero"`
	RouteKey
	Before *Attributes `json:"before,omitempty"`
	After  *Attributes `json:"after,omitempty"`
}

// IncidentKind says what happened.
type IncidentKind string

// The kinds of incident.
const (
	KindPeerDown        IncidentKind = "peer-down"
	KindRouterUnseen    IncidentKind = "router-unseen"
	KindRouteLoss       IncidentKind = "route-loss"
	KindRouteFlood      IncidentKind = "route-flood"
	KindLeak            IncidentKind = "leak"
	KindAttributeChange IncidentKind = "attribute-change"
	KindPolicyChange    IncidentKind = "policy-change"
	KindFlapping        IncidentKind = "flapping"
	KindHijack          IncidentKind = "hijack"
	KindPrefixMissing   IncidentKind = "prefix-missing"
	KindRPKIInvalid     IncidentKind = "rpki-invalid"
)

// IncidentKinds lists the kinds of incident.
func IncidentKinds() []IncidentKind {
	return []IncidentKind{
		KindPeerDown, KindRouterUnseen, KindRouteLoss, KindRouteFlood, KindLeak, KindAttributeChange,
		KindPolicyChange, KindFlapping, KindHijack, KindPrefixMissing, KindRPKIInvalid,
	}
}

// Severity says how urgent an incident is.
type Severity string

// The severities, from the least.
const (
	SeverityInfo     Severity = "info"
	SeverityWarning  Severity = "warning"
	SeverityCritical Severity = "critical"
)

// Rank orders the severities from 1. It is 0 for any other text.
func (s Severity) Rank() int {
	switch s {
	case SeverityInfo:
		return 1
	case SeverityWarning:
		return 2
	case SeverityCritical:
		return 3
	}
	return 0
}

// IncidentState says whether an incident is still going on.
type IncidentState string

// The states of an incident.
const (
	IncidentOpen     IncidentState = "open"
	IncidentResolved IncidentState = "resolved"
)

// Type implements Body.
func (*Incident) Type() Type { return TypeIncident }
