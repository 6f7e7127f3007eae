package bgpparse

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
)

// LinkStateRoute is a BGP-LS NLRI (RFC 9552, RFC 9086, RFC 9514, RFC 9857): the name of a
// node, a link, a prefix, an SRv6 SID or a candidate path. Every field is part of its key, and
// what is known about the object is in [LinkState].
type LinkStateRoute struct {
	// Type is "node", "link", "prefix", "srv6-sid" or "sr-policy"; or "type-N", with Hex alone.
	Type string `json:"type"`
	// Protocol is the source, such as "isis-l2" or "ospfv2".
	Protocol string `json:"protocol,omitempty"`
	// Instance tells routing domains apart.
	Instance      *uint64        `json:"instance,omitempty"`
	LocalNode     *LinkStateNode `json:"local_node,omitempty"`
	RemoteNode    *LinkStateNode `json:"remote_node,omitempty"`
	LocalLinkID   *uint32        `json:"local_link_id,omitempty"`
	RemoteLinkID  *uint32        `json:"remote_link_id,omitempty"`
	LocalIPv4     netip.Addr     `json:"local_ipv4,omitzero"`
	RemoteIPv4    netip.Addr     `json:"remote_ipv4,omitzero"`
	LocalIPv6     netip.Addr     `json:"local_ipv6,omitzero"`
	RemoteIPv6    netip.Addr     `json:"remote_ipv6,omitzero"`
	TopologyID    *uint32        `json:"topology_id,omitempty"`
	OSPFRouteType string         `json:"ospf_route_type,omitempty"`
	Prefix        netip.Prefix   `json:"prefix,omitzero"`
	SID           netip.Addr     `json:"sid,omitzero"`
	// These six name an SR Policy's candidate path, whose headend is LocalNode.
	Color          *uint32    `json:"color,omitempty"`
	Endpoint       netip.Addr `json:"endpoint,omitzero"`
	ProtocolOrigin string     `json:"protocol_origin,omitempty"`
	OriginatorASN  *uint32    `json:"originator_asn,omitempty"`
	Originator     netip.Addr `json:"originator,omitzero"`
	Discriminator  *uint32    `json:"discriminator,omitempty"`

	UnknownTLVs []RawTLV `json:"unknown_tlvs,omitempty"`
	// Hex is the whole value of a candidate path, or of a type that is not decoded.
	Hex Hex `json:"hex,omitempty"`
}

// LinkStateNode holds the descriptors of a node.
type LinkStateNode struct {
	ASN      *uint32    `json:"asn,omitempty"`
	BGPLSID  *uint32    `json:"bgp_ls_id,omitempty"`
	OSPFArea netip.Addr `json:"ospf_area,omitzero"`
	// IGPRouterID is "192.0.2.1" in OSPF and "0000.0000.0001" in IS-IS. A
	// pseudonode is "192.0.2.1:198.51.100.1" or "0000.0000.0001.02".
	IGPRouterID string     `json:"igp_router_id,omitempty"`
	BGPRouterID netip.Addr `json:"bgp_router_id,omitzero"`
	MemberASN   *uint32    `json:"member_asn,omitempty"`
	// RouterIDs are those of an SR Policy's headend.
	RouterIDs   []netip.Addr `json:"router_ids,omitempty"`
	UnknownTLVs []RawTLV     `json:"unknown_tlvs,omitempty"`
}

const (
	lsNode       = 1
	lsLink       = 2
	lsIPv4Prefix = 3
	lsIPv6Prefix = 4
	lsSRPolicy   = 5
	lsSRv6SID    = 6
)

var (
	lsTypeNames        = []string{lsNode: "node", lsLink: "link", lsIPv4Prefix: "prefix", lsIPv6Prefix: "prefix", lsSRPolicy: "sr-policy", lsSRv6SID: "srv6-sid"}
	lsProtocolNames    = []string{1: "isis-l1", "isis-l2", "ospfv2", "direct", "static", "ospfv3", "bgp"}
	ospfRouteTypeNames = []string{1: "intra-area", "inter-area", "external-1", "external-2", "nssa-1", "nssa-2"}
)

func (n *NLRI) decodeLinkState(b []byte, legacy bool) (rest []byte, err error) {
	outer := cursor{b: b}
	kind := outer.u16()
	value := outer.take(int(outer.u16()))
	switch {
	case outer.failed:
		return nil, errCutShort
	case kind == 0 || len(value) == 0:
		return nil, errRouteShape(kind, value)
	}
	r, ok := readLinkState(kind, value)
	isRaw := kind > lsSRv6SID || kind == lsSRPolicy && (legacy || !ok) // Drafts gave that type other layouts.
	if !ok && !isRaw {
		return nil, errRouteShape(kind, value)
	}
	k := newKey()
	if isRaw {
		r = &LinkStateRoute{Type: nameOf(nil, kind), Hex: value}
		k.text("type", r.Type)
		k.hex("hex", value)
	} else {
		r.appendKey(&k)
	}
	if kind == lsSRPolicy && !ok && !legacy {
		n.tolerate(QuirkMalformedNLRI)
	}
	n.Detail, n.Key = r, string(k)
	return outer.b, nil
}

func readLinkState(kind uint16, value []byte) (r *LinkStateRoute, ok bool) {
	const segmentRouting = 9
	c := cursor{b: value}
	protocol := c.u8()
	r = &LinkStateRoute{Type: nameOf(lsTypeNames, kind), Protocol: nameOf(lsProtocolNames, uint16(protocol)), Instance: new(c.u64())}
	r.UnknownTLVs = c.tlvs(header2x2, func(tlv uint16, c *cursor) bool { return r.decode(kind, tlv, c) })
	if ok = c.done() && r.LocalNode != nil; !ok || kind != lsSRPolicy {
		return r, ok
	}
	if r.Hex = value; protocol == segmentRouting {
		r.Protocol = "segment-routing"
	}
	r.LocalNode.takeRouterIDs()
	return r, r.Color != nil
}

func (r *LinkStateRoute) decode(routeType, kind uint16, c *cursor) bool {
	switch kind {
	case 256:
		return first(&r.LocalNode, c.linkStateNode())
	case 257:
		return first(&r.RemoteNode, c.linkStateNode())
	case 258:
		return first(&r.LocalLinkID, new(c.u32())) && first(&r.RemoteLinkID, new(c.u32()))
	case 259:
		return first(&r.LocalIPv4, c.addr(4))
	case 260:
		return first(&r.RemoteIPv4, c.addr(4))
	case 261:
		return first(&r.LocalIPv6, c.addr(16))
	case 262:
		return first(&r.RemoteIPv6, c.addr(16))
	case 263:
		return len(c.b) == 2 && first(&r.TopologyID, new(c.topologyID()))
	case 264:
		return first(&r.OSPFRouteType, nameOf(ospfRouteTypeNames, uint16(c.u8())))
	case 265:
		if routeType != lsIPv4Prefix && routeType != lsIPv6Prefix {
			return false
		}
		return first(&r.Prefix, c.prefix(int(c.u8()), 1+routeType-lsIPv4Prefix))
	case 518:
		return first(&r.SID, c.addr(16))
	case 554:
		if routeType == lsSRPolicy && r.Color == nil {
			r.decodeCandidatePath(c)
			return true
		}
	}
	return false
}

func (c *cursor) topologyID() uint32 { return uint32(c.u16() & 0x0FFF) }

func (c *cursor) linkStateNode() *LinkStateNode {
	node := new(LinkStateNode)
	node.UnknownTLVs = c.tlvs(header2x2, func(kind uint16, c *cursor) bool {
		switch kind {
		case 512:
			return first(&node.ASN, new(c.u32()))
		case 513:
			return first(&node.BGPLSID, new(c.u32()))
		case 514:
			return first(&node.OSPFArea, c.addr(4))
		case 515:
			return first(&node.IGPRouterID, igpRouterID(c.rest()))
		case 516:
			return first(&node.BGPRouterID, c.addr(4))
		case 517:
			return first(&node.MemberASN, new(c.u32()))
		}
		return false
	})
	return node
}

// igpRouterID goes by the length, which differs for each kind of node.
func igpRouterID(v []byte) string {
	switch len(v) {
	case 4, 16:
		return addr(v).String()
	case 6:
		return fmt.Sprintf("%x.%x.%x", v[:2], v[2:4], v[4:])
	case 7:
		return fmt.Sprintf("%s.%x", igpRouterID(v[:6]), v[6:])
	case 8:
		return addr(v[:4]).String() + ":" + addr(v[4:]).String()
	}
	return "0x" + hex.EncodeToString(v)
}

func (r *LinkStateRoute) appendKey(k *key) {
	k.text("type", r.Type)
	k.text("protocol", r.Protocol)
	k.number("instance", *r.Instance)
	k.text("local", r.LocalNode.key())
	k.text("remote", r.RemoteNode.key())
	k.optional("local_link_id", r.LocalLinkID)
	k.optional("remote_link_id", r.RemoteLinkID)
	k.addr("local_ipv4", r.LocalIPv4)
	k.addr("remote_ipv4", r.RemoteIPv4)
	k.addr("local_ipv6", r.LocalIPv6)
	k.addr("remote_ipv6", r.RemoteIPv6)
	k.optional("topology", r.TopologyID)
	k.text("ospf_route_type", r.OSPFRouteType)
	k.prefix("prefix", r.Prefix)
	k.addr("sid", r.SID)
	k.optional("color", r.Color)
	k.addr("endpoint", r.Endpoint)
	k.text("protocol_origin", r.ProtocolOrigin)
	k.optional("originator_asn", r.OriginatorASN)
	k.addr("originator", r.Originator)
	k.optional("discriminator", r.Discriminator)
	k.tlvs(r.UnknownTLVs)
}

func (node *LinkStateNode) key() string {
	if node == nil {
		return ""
	}
	k := newKey()
	k.optional("asn", node.ASN)
	k.optional("bgp_ls_id", node.BGPLSID)
	k.addr("area", node.OSPFArea)
	k.text("igp_id", node.IGPRouterID)
	k.addr("bgp_id", node.BGPRouterID)
	k.optional("member_asn", node.MemberASN)
	for _, id := range node.RouterIDs {
		k.addr("router_id", id)
	}
	k.tlvs(node.UnknownTLVs)
	return "(" + string(k) + ")"
}

// tlvs adds unknown descriptors, which tell objects apart as much as known ones.
func (k *key) tlvs(list []RawTLV) {
	for _, tlv := range list {
		k.hex("tlv"+strconv.Itoa(int(tlv.Type)), tlv.Value)
	}
}
