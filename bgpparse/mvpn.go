package bgpparse

import "net/netip"

// MVPNRoute is a multicast VPN NLRI (RFC 6514 section 4). Every field is part
// of its key.
type MVPNRoute struct {
	RouteType uint8   `json:"route_type"`
	SourceASN *uint32 `json:"source_asn,omitempty"`
	// Source and Group are addresses, "*" for any (RFC 6625), or "*-bidir" for
	// any bidirectional group (RFC 7582).
	Source string `json:"source,omitempty"`
	Group  string `json:"group,omitempty"`
	// RouteKey is the [NLRI.Key] of the route that a Leaf A-D route answers.
	RouteKey   string     `json:"route_key,omitempty"`
	Originator netip.Addr `json:"originator,omitzero"`
	// Hex is the whole value of a route that is not decoded.
	Hex Hex `json:"hex,omitempty"`
}

const (
	mvpnIntraAS = 1 + iota
	mvpnInterAS
	mvpnSelective
	mvpnLeaf
	mvpnSourceActive
	mvpnSharedJoin
	mvpnSourceJoin
)

func (n *NLRI) decodeMVPN(b []byte) (rest []byte, err error) {
	kind, value, rest, err := cutRoute(b)
	if err != nil {
		return nil, err
	}
	r, c, k := &MVPNRoute{RouteType: kind}, cursor{b: value}, newKey()
	k.number("type", uint64(kind))
	switch {
	case kind == mvpnLeaf && value[0] >= mvpnIntraAS && value[0] <= mvpnSelective:
		// This reads the answered route into n, whose RD then stays.
		if c.b, err = n.decodeMVPN(value); err != nil {
			return nil, errRouteShape(mvpnLeaf, value)
		}
		r.RouteKey, r.Originator = n.Key, c.lastAddr()
		k.text("route", "("+r.RouteKey+")")
	case kind == mvpnLeaf || kind > mvpnSourceJoin: // Later RFCs add other route keys and types.
		r.Hex = c.rest()
		k.hex("hex", r.Hex)
	default:
		n.readRD(&c, &k)
		if kind == mvpnInterAS || kind >= mvpnSharedJoin {
			r.SourceASN = new(c.u32())
		}
		if kind >= mvpnSelective {
			r.Source, r.Group = c.multicastAddr(), c.multicastAddr()
		}
		if kind == mvpnIntraAS || kind == mvpnSelective {
			r.Originator = c.lastAddr() // Of either family, whatever the AFI (RFC 6515).
		}
	}
	if !c.done() {
		return nil, errRouteShape(uint16(kind), value)
	}
	k.optional("source_asn", r.SourceASN)
	k.text("source", r.Source)
	k.text("group", r.Group)
	k.addr("originator", r.Originator)
	n.Detail, n.Key = r, string(k)
	return rest, nil
}

func (c *cursor) multicastAddr() string {
	if len(c.b) >= 2 && c.b[0] == 8 && c.b[1] == 0 {
		c.take(2)
		return "*-bidir"
	}
	if a := c.sizedAddr(); a.IsValid() {
		return a.String()
	}
	return "*"
}
