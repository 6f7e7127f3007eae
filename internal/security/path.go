package security

import (
	"slices"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/security/rpki"
)

// IsJudged reports whether a route is of the kind that gets verdicts.
func IsJudged(r *event.Route) bool {
	return r.Attributes != nil && (r.Family == bgpparse.IPv4Unicast || r.Family == bgpparse.IPv6Unicast)
}

// Origin returns the origin of a route as RFC 6811 section 2 defines it, with 0 for NONE. A
// route from inside the AS has the router's own, which is 0 if it is not known.
func Origin(a *event.Attributes, own uint32) (asn uint32, known bool) {
	switch {
	case a.OriginASN != nil:
		return *a.OriginASN, true
	case a.ASPath == nil:
		return 0, false
	case strings.HasSuffix(a.ASPathText, "}"):
		return 0, true
	}
	return own, own != 0
}

// Peering is what the Peer Up says about a BGP session. What it does not say is zero.
type Peering struct {
	LocalASN uint32
	Role     rpki.Role
}

// path is what the routes of one announcement share: their attributes, their view and their peer.
type path struct {
	*event.Attributes
	hops aspath.Path
	rib  event.RIB
	own  uint32
	peer uint32
	role rpki.Role
	// external says that the peer is outside the operator's network.
	external bool

	origin      uint32
	originKnown bool
}

func pathOf(e *event.Envelope, rib event.RIB, a *event.Attributes, peering Peering, under *policy) path {
	role, internal := under.roleOf(e, peering.Role)
	p := path{Attributes: a, hops: aspath.Of(e.Quirks, a), rib: rib, own: peering.LocalASN, peer: e.PeerASN, role: role}
	switch {
	case rib == event.LocRIB:
		p.own = e.PeerASN
	case internal || p.hops.ConfederationHops() > 0:
	case p.own != 0:
		p.external = p.peer != p.own
	default: // With no Peer Up, only a role or the path can tell.
		p.external = p.role != 0 || len(p.ASPath) > 0 && p.ASPath[0] == p.peer
	}
	p.origin, p.originKnown = Origin(a, p.own)
	return p
}

func (p *path) received() bool { return p.rib == event.AdjInPre || p.rib == event.AdjInPost }

// asReceived returns the path without the router's own AS, which an import policy may have prepended.
func (p *path) asReceived() []uint32 {
	rest := p.hops.ASNs
	// Before policy, only one can be the router's doing: that of an FRR which did not say what it is.
	for len(rest) > 1 && rest[0] == p.own && (p.rib != event.AdjInPre || len(rest) == len(p.ASPath)) {
		rest = rest[1:]
	}
	if len(rest) > 0 && (rest[0] == p.peer || p.role == rpki.RouteServer) {
		return rest
	}
	return p.hops.ASNs
}

func (p *path) verify(set *rpki.Set) rpki.PathValidity {
	switch {
	case set == nil || set.ASPAs() == 0 || !p.received() || !p.external || p.role == 0 || p.ASPath == nil:
		return 0
	case strings.Contains(p.ASPathText, "{"):
		return rpki.PathInvalid
	}
	return set.VerifyPath(p.asReceived(), p.peer, p.role)
}

func (p *path) leaked() bool {
	switch {
	case p.OnlyToCustomer == nil || !p.external:
		return false
	case p.received():
		return p.role.LeakedIn(*p.OnlyToCustomer, p.peer)
	case p.rib == event.AdjOutPost: // Before policy, nothing has been sent yet.
		// Without a Peer Up, a peer's route cannot be told from one that the router marked itself.
		return (p.own != 0 || p.role != rpki.Peer) && p.role.LeakedOut(*p.OnlyToCustomer, p.own)
	}
	return false
}

// contained lists the communities that keep a route inside the neighbour's AS: NO_EXPORT,
// NO_ADVERTISE and NO_EXPORT_SUBCONFED (RFC 1997), and BLACKHOLE (RFC 7999).
var contained = []bgpparse.Community{0xFFFFFF01, 0xFFFFFF02, 0xFFFFFF03, 0xFFFF029A}

// watched reports whether the watch list applies, and returns the part of the path in which
// to look for the upstream. The list is about what the world outside sees, and not about
// how the operator divides the space within its own network.
func (p *path) watched(rule *event.WatchRule, under *policy) (hops []uint32, ok bool) {
	switch {
	case p.external && p.received():
		return p.asReceived(), true
	case !p.originKnown || p.rib == event.AdjOutPre:
		return nil, false
	case p.rib == event.AdjOutPost:
		deliberate := slices.ContainsFunc(p.Communities, func(c bgpparse.Community) bool { return slices.Contains(contained, c) })
		return nil, p.external && p.role != rpki.Customer && !deliberate
	}
	// An internal peer or the Loc-RIB may hold a route that another border router let in.
	hops = p.hops.ASNs[p.hops.ConfederationHops():]
	for len(hops) > 0 && (hops[0] == p.own || hops[0] == p.peer || under.isOurs(hops[0])) {
		hops = hops[1:]
	}
	return hops, slices.ContainsFunc(hops, func(asn uint32) bool { return !slices.Contains(rule.Origins, asn) })
}
