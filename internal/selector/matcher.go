package selector

import (
	"cmp"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/aspath"
)

// Matcher chooses events and routes. They must satisfy every criterion, by any of its
// values, so the zero Matcher passes all. No method allocates.
//
// Whoever keeps routes can ask the three parts separately: Tables once for a table, Keys
// for each route, and Attributes once for all routes of an UPDATE.
type Matcher struct {
	Types   []event.Type
	Actions []event.Action
	Tables
	Keys
	Attributes

	// Strict refuses an event that has no router, prefix or AS if that is asked for.
	// Otherwise a criterion judges only the events that have what it asks about, so that a
	// consumer of filtered routes still learns of the withdrawal or Peer Down that ends them.
	Strict bool
}

// Match reports whether e passes. Here the AS of its peer counts as part of its path.
func (m *Matcher) Match(e *event.Event) bool {
	if !allows(m.Types, e.Body.Type()) || len(m.Routers)+len(m.Peers) > 0 && !m.hasSource(e.Envelope) {
		return false
	}
	inAS := len(m.ASNs) == 0 || e.Peer != nil && m.hasAS(e.PeerASN)
	passesWithoutPath := inAS || !m.Strict
	passesWithoutPrefix := m.Prefixes.IsEmpty() || !m.Strict
	hasKey := func(key *event.RouteKey) bool {
		return m.HasView(key.RIB, key.Family) && (m.Prefixes.Has(key.Prefix) || !key.Prefix.IsValid() && passesWithoutPrefix)
	}
	switch body := e.Body.(type) {
	case *event.Route:
		if !hasKey(&body.RouteKey) || !allows(m.Actions, body.Action) || m.asksService() && !m.hasService(e.Peer, body) {
			return false
		}
		if a := body.Attributes; a != nil {
			return (inAS || m.hasPath(aspath.Of(e.Quirks, a).ASNs)) && m.hasBesidesPath(a)
		}
		return passesWithoutPath
	case *event.Alert:
		return hasKey(&body.RouteKey) && (inAS || m.hasPath(aspath.Of(e.Quirks, &event.Attributes{ASPath: body.ASPath}).ASNs))
	case *event.Propagation:
		return hasKey(&body.RouteKey) && (inAS || slices.ContainsFunc(body.Hops, func(h event.Hop) bool { return m.hasAS(h.ASN) }))
	case *event.EndOfRIB:
		return m.HasView(body.RIB, body.Family) && passesWithoutPrefix && passesWithoutPath
	}
	return passesWithoutPrefix && passesWithoutPath
}

func (m *Matcher) hasSource(v *event.Envelope) bool {
	lacksRouter := v.Router == "" && !v.RouterIP.IsValid()
	return (lacksRouter && !m.Strict || m.HasRouter(v.Router, v.RouterIP)) && (v.Peer == nil || m.hasPeer(v.Router, v.RouterIP, v.Peer))
}

// allows reports whether a criterion is absent or has the value.
func allows[T comparable](values []T, value T) bool {
	return len(values) == 0 || slices.Contains(values, value)
}

// allowsFunc reports whether a criterion is absent or has a value that matches.
func allowsFunc[T any](values []T, matches func(T) bool) bool {
	return len(values) == 0 || slices.ContainsFunc(values, matches)
}

// Tables are the criteria that all routes of a table share.
type Tables struct {
	Routers  []Router
	Peers    []Peer
	RIBs     []event.RIB
	Families []bgpparse.Family
}

// HasPeer reports whether this peer of this router is chosen.
func (t *Tables) HasPeer(router string, routerIP netip.Addr, peer *event.Peer) bool {
	return t.HasRouter(router, routerIP) && t.hasPeer(router, routerIP, peer)
}

// HasView reports whether this view and family of a chosen peer are chosen.
func (t *Tables) HasView(rib event.RIB, family bgpparse.Family) bool {
	return allows(t.RIBs, rib) && allows(t.Families, family)
}

// HasRouter reports whether this router is chosen.
func (t *Tables) HasRouter(name string, addr netip.Addr) bool {
	return allowsFunc(t.Routers, func(r Router) bool { return r.Matches(name, addr) })
}

func (t *Tables) hasPeer(router string, routerIP netip.Addr, peer *event.Peer) bool {
	return allowsFunc(t.Peers, func(p Peer) bool { return p.Matches(router, routerIP, peer) })
}

// Keys are the criteria on where a route leads.
type Keys struct {
	Prefixes  Prefixes
	RDs, MACs []string
	// Hosts are the IP addresses of EVPN MAC/IP routes.
	Hosts []netip.Addr
}

// AsksKey reports whether HasKey can refuse a route.
func (k *Keys) AsksKey() bool { return !k.Prefixes.IsEmpty() || k.asksService() }

func (k *Keys) asksService() bool { return len(k.RDs)+len(k.MACs)+len(k.Hosts) > 0 }

// HasKey reports whether the route of this peer leads to what is asked for.
func (k *Keys) HasKey(peer *event.Peer, r *event.Route) bool {
	return k.Prefixes.Has(r.Prefix) && k.hasService(peer, r)
}

func (k *Keys) hasService(peer *event.Peer, r *event.Route) bool {
	evpn, _ := r.NLRI.(*bgpparse.EVPNRoute)
	// A route in a VRF has no distinguisher of its own, and goes by its peer's, which is 0:0 outside a VRF.
	return allowsFunc(k.RDs, func(rd string) bool { return rd == cmp.Or(r.RD, peer.PeerRD, "0:0") }) &&
		allowsFunc(k.MACs, func(mac string) bool { return evpn != nil && evpn.MAC == mac }) &&
		allowsFunc(k.Hosts, func(host netip.Addr) bool { return evpn != nil && evpn.IP == host })
}

// Attributes are the criteria on a route's path attributes.
type Attributes struct {
	// ASNs may be anywhere in the path.
	ASNs, OriginASNs []uint32
	Communities      []Community
	NextHops         []netip.Addr
}

// AsksAttributes reports whether HasAttributes can refuse a route.
func (c *Attributes) AsksAttributes() bool {
	return len(c.ASNs)+len(c.OriginASNs)+len(c.Communities)+len(c.NextHops) > 0
}

// HasAttributes reports whether a, which may be nil, has all that is asked for. The quirks are those of its event.
func (c *Attributes) HasAttributes(quirks []string, a *event.Attributes) bool {
	if a == nil {
		return !c.AsksAttributes()
	}
	return c.hasPath(aspath.Of(quirks, a).ASNs) && c.hasBesidesPath(a)
}

func (c *Attributes) hasAS(asn uint32) bool { return slices.Contains(c.ASNs, asn) }

func (c *Attributes) hasPath(path []uint32) bool {
	return len(c.ASNs) == 0 || slices.ContainsFunc(path, c.hasAS)
}

func (c *Attributes) hasBesidesPath(a *event.Attributes) bool {
	return allowsFunc(c.OriginASNs, func(asn uint32) bool { return a.OriginASN != nil && *a.OriginASN == asn }) &&
		allowsFunc(c.Communities, func(community Community) bool { return community.In(a) }) &&
		allowsFunc(c.NextHops, func(hop netip.Addr) bool { return hop == a.NextHop || hop == a.NextHopLinkLocal })
}
