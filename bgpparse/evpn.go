package bgpparse

import (
	"net/netip"
	"slices"
)

// EVPNRoute is an EVPN NLRI (RFC 7432, RFC 9136, RFC 9251).
type EVPNRoute struct {
	RouteType uint8 `json:"route_type"`
	// ESI is the Ethernet segment identifier, as ten bytes between colons.
	ESI         string     `json:"esi,omitempty"`
	EthernetTag *uint32    `json:"ethernet_tag,omitempty"`
	MAC         string     `json:"mac,omitempty"`
	IP          netip.Addr `json:"ip,omitzero"`
	// Originator is the address of the originating router.
	Originator netip.Addr   `json:"originator,omitzero"`
	Prefix     netip.Prefix `json:"prefix,omitzero"`
	Gateway    netip.Addr   `json:"gateway,omitzero"`
	// Source and Group are addresses, or "*" for any.
	Source string `json:"source,omitempty"`
	Group  string `json:"group,omitempty"`
	// LabelFields are all 24 bits of each label field. SRv6 puts part of a SID there.
	LabelFields []uint32 `json:"label_fields,omitempty"`
	// VNIs replaces [NLRI.Labels] if the UPDATE names an encapsulation that
	// has network identifiers (RFC 8365 section 5.1.3).
	VNIs []uint32 `json:"vnis,omitempty"`
	// Hex is the whole value of a route type above 5, or of a route whose labels are malformed.
	Hex Hex `json:"hex,omitempty"`
}

const (
	evpnAutoDiscovery = 1 + iota
	evpnMACIP
	evpnInclusiveMulticast
	evpnSegment
	evpnPrefix
	evpnSelectiveMulticast
	evpnJoinSynch
	evpnLeaveSynch
	evpnPerRegionPMSI
	evpnSelectivePMSI
)

func (n *NLRI) decodeEVPN(b []byte, block *Block, strict bool) (rest []byte, err error) {
	kind, value, rest, err := cutRoute(b)
	if err != nil {
		return nil, err
	}
	r, k := &EVPNRoute{RouteType: kind}, newKey()
	k.number("type", uint64(kind))
	if kind > evpnPrefix {
		n.decodeLaterEVPN(r, value, &k, block.Withdraw)
	} else {
		c := cursor{b: value}
		n.readRD(&c, &k)
		labels := n.readEVPN(r, &c, block.Withdraw)
		// What follows the key can be wrong without hiding which route this is.
		expected := r.hasLabelFields(len(labels), block.Withdraw)
		if c.failed || !expected && (strict || n.RD>>48 > rdAS4) {
			return nil, errRouteShape(uint16(kind), value)
		}
		if !expected {
			n.tolerate(QuirkMalformedNLRI)
			if labels = nil; !block.Withdraw {
				r.Hex = value
			}
		}
		r.appendKey(&k)
		if !block.Withdraw {
			n.setEVPNLabels(r, labels, block.vni)
		}
	}
	n.Detail, n.Key = r, string(k)
	return rest, nil
}

// readEVPN reads what follows the RD in route types 1 to 5, and returns the rest,
// which should be the label fields.
func (n *NLRI) readEVPN(r *EVPNRoute, c *cursor, withdraw bool) (labels []byte) {
	if r.RouteType != evpnInclusiveMulticast {
		if esi := c.take(10); !withdraw || r.esiInKey() {
			r.ESI = colonHex(esi)
		}
	}
	if r.RouteType != evpnSegment {
		r.EthernetTag = new(c.u32())
	}
	switch r.RouteType {
	case evpnAutoDiscovery:
	case evpnMACIP:
		if c.u8() != 48 {
			c.fail()
		}
		r.MAC, r.IP = colonHex(c.take(6)), c.sizedAddr()
	case evpnPrefix:
		// Only the length of the route tells IPv4 from IPv6 (RFC 9136 section 3.1).
		bits := int(c.u8())
		size := (len(c.b) - 3) / 2
		sent := netip.PrefixFrom(c.addr(size), bits)
		if r.Prefix = sent.Masked(); !sent.IsValid() {
			c.fail()
		} else if r.Prefix != sent {
			n.Quirk = QuirkHostBits
		}
		n.Prefix = r.Prefix
		if gateway := c.addr(size); !withdraw && !gateway.IsUnspecified() {
			r.Gateway = gateway
		}
	default:
		r.Originator = c.sizedAddr()
	}
	return c.rest()
}

// hasLabelFields reports whether a route of this type ends in size bytes of labels.
func (r *EVPNRoute) hasLabelFields(size int, withdraw bool) bool {
	switch r.RouteType {
	case evpnMACIP:
		return size == labelSize || size == 2*labelSize || withdraw && size == 0
	case evpnAutoDiscovery, evpnPrefix:
		return size == labelSize
	}
	return size == 0
}

// esiInKey is false where the ESI is an attribute of the route (RFC 7432
// section 7.2, RFC 9136 section 3.1).
func (r *EVPNRoute) esiInKey() bool { return r.RouteType != evpnMACIP && r.RouteType != evpnPrefix }

func (r *EVPNRoute) appendKey(k *key) {
	if r.esiInKey() {
		k.text("esi", r.ESI)
	}
	k.optional("tag", r.EthernetTag)
	k.text("mac", r.MAC)
	k.addr("ip", r.IP)
	k.prefix("prefix", r.Prefix)
	k.text("source", r.Source)
	k.text("group", r.Group)
	k.addr("originator", r.Originator)
}

func (n *NLRI) setEVPNLabels(r *EVPNRoute, labels []byte, vni bool) {
	c := cursor{b: labels}
	readList(&c, &r.LabelFields, c.u24)
	if vni {
		r.VNIs = r.LabelFields
	} else {
		n.Labels = labels
	}
}

// decodeLaterEVPN keys a route by all of its bytes, except for the multicast
// types of RFC 9251, which end in fields that are not part of the key.
func (n *NLRI) decodeLaterEVPN(r *EVPNRoute, value []byte, k *key, withdraw bool) {
	c := cursor{b: value}
	if r.RouteType <= evpnSelectivePMSI && len(value) > 8 && be.Uint16(value) <= rdAS4 {
		n.readRD(&c, k)
	}
	unread := c.b
	if n.HasRD && r.RouteType <= evpnLeaveSynch {
		m := EVPNRoute{RouteType: r.RouteType}
		if m.RouteType != evpnSelectiveMulticast {
			m.ESI = colonHex(c.take(10))
		}
		m.EthernetTag, m.Source, m.Group, m.Originator = new(c.u32()), c.multicastAddr(), c.multicastAddr(), c.sizedAddr()
		if !c.failed && len(c.b) <= 6 { // At most: reserved(4), response time(1), flags(1).
			if !withdraw {
				m.Hex = value
			}
			*r = m
			r.appendKey(k)
			return
		}
	}
	r.Hex = value
	k.hex("hex", unread)
}

// usesVNI reports whether the label fields of this UPDATE hold 24-bit network
// identifiers.
func (a *Attributes) usesVNI() bool {
	for _, c := range a.ExtCommunities {
		if len(c) == 8 && be.Uint16(c) == extEncapsulation && hasVNI(nameOf(tunnelNames, be.Uint16(c[6:]))) {
			return true
		}
	}
	return slices.ContainsFunc(a.TunnelEncap, func(t Tunnel) bool { return hasVNI(t.Type) })
}

func hasVNI(tunnel string) bool {
	return tunnel == "vxlan" || tunnel == "nvgre" || tunnel == "vxlan-gpe" || tunnel == "geneve"
}
