package bgpparse

import (
	"encoding/hex"
	"net/netip"
)

// LinkState is the BGP-LS attribute (RFC 9552), with the extensions for traffic
// engineering (RFC 8571), segment routing (RFC 9085, RFC 9086) and SRv6
// (RFC 9514). Flags that are given as a number mean different things in IS-IS
// and OSPF.
type LinkState struct {
	// Of a node.
	NodeName         string          `json:"node_name,omitempty"`
	NodeFlags        []string        `json:"node_flags,omitempty"`
	ISISAreas        []string        `json:"isis_areas,omitempty"`
	TopologyIDs      []uint32        `json:"topology_ids,omitempty"`
	NodeMSD          []SIDDepth      `json:"node_msd,omitempty"`
	SRCapabilities   *SRBlock        `json:"sr_capabilities,omitempty"`
	SRLocalBlock     *SRBlock        `json:"sr_local_block,omitempty"`
	SRAlgorithms     []uint16        `json:"sr_algorithms,omitempty"`
	SRMSPreference   *uint8          `json:"srms_preference,omitempty"`
	SRv6Capabilities *uint16         `json:"srv6_capabilities,omitempty"`
	FlexAlgorithms   []FlexAlgorithm `json:"flex_algorithms,omitempty"`

	// Of a node or a link.
	LocalRouterIDs []netip.Addr `json:"local_router_ids,omitempty"`

	// Of a link.
	RemoteRouterIDs []netip.Addr `json:"remote_router_ids,omitempty"`
	LinkName        string       `json:"link_name,omitempty"`
	LocalLinkID     *uint32      `json:"local_link_id,omitempty"`
	RemoteLinkID    *uint32      `json:"remote_link_id,omitempty"`
	IGPMetric       *uint32      `json:"igp_metric,omitempty"`
	Protection      *uint8       `json:"protection,omitempty"`
	MPLSProtocols   []string     `json:"mpls_protocols,omitempty"`
	LinkMSD         []SIDDepth   `json:"link_msd,omitempty"`
	LinkTE
	Applications      []ApplicationTE `json:"applications,omitempty"`
	AdjacencySIDs     []MPLSSID       `json:"adjacency_sids,omitempty"`
	PeerNodeSIDs      []MPLSSID       `json:"peer_node_sids,omitempty"`
	PeerAdjacencySIDs []MPLSSID       `json:"peer_adjacency_sids,omitempty"`
	PeerSetSIDs       []MPLSSID       `json:"peer_set_sids,omitempty"`
	SRv6EndXSIDs      []SRv6SID       `json:"srv6_end_x_sids,omitempty"`

	// Of a prefix.
	IGPFlags              []string              `json:"igp_flags,omitempty"`
	RouteTags             []uint32              `json:"route_tags,omitempty"`
	ExtendedRouteTags     []uint64              `json:"extended_route_tags,omitempty"`
	PrefixMetric          *uint32               `json:"prefix_metric,omitempty"`
	OSPFForwardingAddress netip.Addr            `json:"ospf_forwarding_address,omitzero"`
	PrefixSIDs            []MPLSSID             `json:"prefix_sids,omitempty"`
	PrefixFlags           Hex                   `json:"prefix_flags,omitempty"`
	SourceRouterIDs       []netip.Addr          `json:"source_router_ids,omitempty"`
	SRv6Locator           *SRv6Locator          `json:"srv6_locator,omitempty"`
	FlexAlgorithmMetrics  []FlexAlgorithmMetric `json:"flex_algorithm_metrics,omitempty"`

	// Of an SRv6 SID, whose value is in the NLRI.
	SRv6Endpoint     *SRv6SID      `json:"srv6_endpoint,omitempty"`
	SRv6SIDStructure *SIDStructure `json:"srv6_sid_structure,omitempty"`

	// Of an SR Policy's candidate path (RFC 9857).
	SRPolicy *SRPolicy `json:"sr_policy,omitempty"`

	UnknownTLVs []RawTLV `json:"unknown_tlvs,omitempty"`
}

func (a *Attributes) decodeLinkState(v []byte) bool {
	s, c := new(LinkState), cursor{b: v}
	s.UnknownTLVs = c.tlvs(header2x2, func(kind uint16, c *cursor) bool {
		// A decoder reads nothing of a type that is not its own.
		return s.decodeNode(kind, c) || s.decodeLink(kind, c) || s.decodeTE(kind, c) || s.decodePrefix(kind, c) || s.decodeSR(kind, c) ||
			s.decodePolicy(kind, c)
	})
	if !c.done() {
		return false
	}
	a.LinkState, a.integerRate = s, a.integerRate || c.integerRate
	return true
}

func (s *LinkState) decodeNode(kind uint16, c *cursor) bool {
	switch kind {
	case 263:
		readList(c, &s.TopologyIDs, c.topologyID)
	case 1024:
		s.NodeFlags = append(s.NodeFlags, flagNames(c.u8(), "overload", "attached", "external", "abr", "router", "v6")...)
	case 1026:
		return first(&s.NodeName, c.text())
	case 1027:
		s.ISISAreas = append(s.ISISAreas, c.isisArea())
	case 1028, 1029:
		s.LocalRouterIDs = append(s.LocalRouterIDs, c.lastAddr())
	default:
		return false
	}
	return true
}

// isisArea reads an area address into the form "49.0001".
func (c *cursor) isisArea() string {
	text := hex.AppendEncode(nil, c.take(1))
	for c.more() {
		text = hex.AppendEncode(append(text, '.'), c.take(min(2, len(c.b))))
	}
	return string(text)
}

func (s *LinkState) decodeLink(kind uint16, c *cursor) bool {
	switch kind {
	case 258:
		return first(&s.LocalLinkID, new(c.u32())) && first(&s.RemoteLinkID, new(c.u32()))
	case 1030, 1031:
		s.RemoteRouterIDs = append(s.RemoteRouterIDs, c.lastAddr())
	case 1093:
		return first(&s.Protection, new(uint8(c.u16()>>8)))
	case 1094:
		s.MPLSProtocols = append(s.MPLSProtocols, flagNames(c.u8(), "ldp", "rsvp-te")...)
	case 1095:
		if len(c.b) == 1 { // An IS-IS small metric has 6 bits.
			return first(&s.IGPMetric, new(uint32(c.u8()&0x3F)))
		}
		return first(&s.IGPMetric, new(c.metric()))
	case 1098:
		return first(&s.LinkName, c.text())
	case 1122:
		s.Applications = append(s.Applications, c.applicationTE())
	default:
		return false
	}
	return true
}

// metric reads a number that has 2, 3 or 4 bytes, depending on the IGP.
func (c *cursor) metric() uint32 { return uint32(c.uint(min(max(len(c.b), 2), 4))) }

func (s *LinkState) decodePrefix(kind uint16, c *cursor) bool {
	switch kind {
	case 1152:
		s.IGPFlags = append(s.IGPFlags, flagNames(c.u8(), "down", "no-unicast", "local-address", "propagate-nssa")...)
	case 1153:
		readList(c, &s.RouteTags, c.u32)
	case 1154:
		readList(c, &s.ExtendedRouteTags, c.u64)
	case 1155:
		return first(&s.PrefixMetric, new(c.u32()))
	case 1156:
		return first(&s.OSPFForwardingAddress, c.lastAddr())
	case 1170:
		if s.PrefixFlags != nil {
			return false
		}
		s.PrefixFlags = c.rest()
	case 1171, 1174:
		s.SourceRouterIDs = append(s.SourceRouterIDs, c.lastAddr())
	default:
		return false
	}
	return true
}
