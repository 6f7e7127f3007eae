package decide

import (
	"fmt"
	"net/netip"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
)

// defaultLocalPref is what every vendor assumes for a route that has none.
const defaultLocalPref = 100

// Source is the table that a route comes from: a peer of a router, or its Loc-RIB.
type Source struct {
	// Router is equal for the sources of one router. RouterID is its BGP ID.
	Router   string
	RouterID netip.Addr
	Peer     event.Peer
	// LocalASN is the router's own AS towards the peer, or 0 if no Peer Up has said it.
	LocalASN uint32
}

// IsLocRIB reports whether the source is the router's own choice, and not a neighbour.
func (s *Source) IsLocRIB() bool { return s.Peer.PeerType == "loc-rib" }

// Candidate is what the decision process reads of a route. It keeps nothing of the event
// that it was made from, and can be compared with ==.
type Candidate struct {
	*Source
	PathID              uint32
	NextHop, Originator netip.Addr
	// External says that the route came from outside the AS, and its confederation if it has one.
	External bool

	localPref, med, neighbour uint32
	length, clusters, origin  uint16
	hasAIGP, beforePolicy     bool
	aigp                      uint64
	// path is a digest of the ASes beyond our own, without prepending.
	path uint64
}

// CandidateOf takes a route event of the given source.
func CandidateOf(from *Source, e *event.Event) Candidate {
	r := e.Body.(*event.Route)
	c := Candidate{Source: from, localPref: defaultLocalPref, beforePolicy: r.RIB == event.AdjInPre}
	if r.PathID != nil {
		c.PathID = *r.PathID
	}
	if r.Attributes == nil {
		return c
	}
	path := aspath.Of(e.Quirks, r.Attributes)
	outside := path.ASNs[path.ConfederationHops():]
	switch {
	case from.IsLocRIB() || len(outside) < len(path.ASNs):
	case from.LocalASN != 0:
		c.External = from.Peer.PeerASN != from.LocalASN
	default: // With no Peer Up, only the path can tell.
		c.External = len(outside) > 0 && outside[0] == from.Peer.PeerASN
	}
	c.NextHop, c.Originator = r.NextHop, r.OriginatorID
	c.length, c.clusters = uint16(path.Length()), uint16(len(r.ClusterList))
	// A path that is empty, or is one AS_SET, has our own AS for its neighbour (RFC 4271 section 9.1.2.2 c).
	if len(outside) > 0 && (c.length > 1 || !strings.HasSuffix(r.ASPathText, "}")) {
		c.neighbour = outside[0]
	}
	// A LOCAL_PREF from an external peer is ignored (RFC 4271 section 5.1.5), but policy may set one.
	if r.LocalPref != nil && (!c.External || !c.beforePolicy) {
		c.localPref = *r.LocalPref
	}
	if r.MED != nil {
		c.med = *r.MED
	}
	if c.hasAIGP = r.AIGP != nil; c.hasAIGP {
		c.aigp = *r.AIGP
	}
	switch r.Origin {
	case "egp":
		c.origin = 1
	case "incomplete":
		c.origin = 2
	}
	last := from.LocalASN
	for _, asn := range outside {
		if asn != last {
			c.path, last = (c.path+uint64(asn)+1)*0x9E3779B97F4A7C15, asn
		}
	}
	return c
}

// SamePath reports whether two routes lead the same way, whatever policy has made of them.
func (c *Candidate) SamePath(other *Candidate) bool {
	return c.path == other.path && c.NextHop == other.NextHop
}

// SameASes reports whether two routes cross the same ASes, whatever has been prepended.
func (c *Candidate) SameASes(other *Candidate) bool { return c.path == other.path }

// MayBecome reports whether chosen, of the same router's Loc-RIB, can be the copy of c.
// Policy may yet give an external route another next hop.
func (c *Candidate) MayBecome(chosen *Candidate) bool {
	return c.SamePath(chosen) || c.beforePolicy && c.External && c.SameASes(chosen)
}

// After returns c with the attributes of its copy in the Loc-RIB, which policy has seen to.
func (c *Candidate) After(chosen *Candidate) Candidate {
	after := *chosen
	after.Source, after.PathID, after.External, after.neighbour = c.Source, c.PathID, c.External, c.neighbour
	return after
}

// Value returns as text what a step compares, or "" if that is no value.
func (c *Candidate) Value(step Step) string {
	if step == AIGP && !c.hasAIGP {
		return "none"
	}
	return map[Step]string{
		LocalPref: fmt.Sprint(c.localPref), AIGP: fmt.Sprint(c.aigp), ASPath: fmt.Sprint(c.length), Origin: [...]string{"igp", "egp", "incomplete"}[c.origin],
		MED: fmt.Sprint(c.med), RouterID: c.speaker().String(), ClusterList: fmt.Sprint(c.clusters), PeerAddress: c.Peer.PeerIP.String(), PathID: fmt.Sprint(c.PathID),
	}[step]
}

// speaker returns the BGP ID that breaks a tie (RFC 4456 section 9).
func (c *Candidate) speaker() netip.Addr {
	if c.Originator.IsValid() {
		return c.Originator
	}
	return c.Peer.PeerID
}
