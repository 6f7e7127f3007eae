package bgpparse

import (
	"net/netip"
	"slices"
)

// This file reads the SR Policy candidate paths that a headend reports in BGP-LS
// (RFC 9857). They fill the same types as those that a controller sends in a [Tunnel].
// A TLV of the wrong shape is kept raw, and costs nothing else.

// PathConstraints is what a dynamic candidate path is computed to meet.
type PathConstraints struct {
	Flags      []string `json:"flags,omitempty"`
	TopologyID uint32   `json:"topology_id,omitempty"`
	Algorithm  uint8    `json:"algorithm,omitempty"`
	LinkConstraints
	Bandwidth *float64     `json:"bandwidth_bps,omitempty"`
	Metrics   []PathMetric `json:"metrics,omitempty"`
	// DisjointGroup and BidirectionalGroup are shared with the paths that this one must
	// avoid, and with the one that runs the other way.
	DisjointGroup      *PathGroup `json:"disjoint_group,omitempty"`
	BidirectionalGroup *PathGroup `json:"bidirectional_group,omitempty"`
	UnknownTLVs        []RawTLV   `json:"unknown_tlvs,omitempty"`
}

// PathGroup ties candidate paths together. Flags is what was asked for, and State what was achieved.
type PathGroup struct {
	ID    uint32   `json:"id"`
	Flags []string `json:"flags,omitempty"`
	State []string `json:"state,omitempty"`
}

// PathMetric is a limit on a path's metric, or the value that a segment list has.
type PathMetric struct {
	// Type is 0 for the IGP metric, 1 for minimum delay and 2 for the TE metric.
	Type uint8 `json:"type"`
	// Optimized marks the metric that the path minimizes.
	Optimized bool `json:"optimized,omitempty"`
	// Margin is a percentage, unless AbsoluteMargin is set.
	Margin         *uint32 `json:"margin,omitempty"`
	AbsoluteMargin bool    `json:"absolute_margin,omitempty"`
	Bound          *uint32 `json:"bound,omitempty"`
	Value          *uint32 `json:"value,omitempty"`
}

var protocolOriginNames = []string{1: "pcep", "bgp", "configuration", 10: "pcep-via-pce", 20: "bgp-via-pce", 30: "configuration-via-pce"}

// decodeCandidatePath reads the descriptor of RFC 9857 section 4.
func (r *LinkStateRoute) decodeCandidatePath(c *cursor) {
	origin, flags := c.u8(), c.u8()
	address := func(isIPv6 uint8) netip.Addr {
		if flags&isIPv6 != 0 {
			return c.addr(16)
		}
		return c.addr(4)
	}
	c.take(2)
	r.ProtocolOrigin, r.Endpoint, r.Color = nameOf(protocolOriginNames, uint16(origin)), address(0x80), new(c.u32())
	r.OriginatorASN, r.Originator, r.Discriminator = new(c.u32()), address(0x40), new(c.u32())
}

// takeRouterIDs reads the two descriptors that only a headend has (RFC 9857 section 3).
func (node *LinkStateNode) takeRouterIDs() {
	node.UnknownTLVs = slices.DeleteFunc(node.UnknownTLVs, func(t RawTLV) bool {
		id := addr(t.Value)
		if t.Type != 1028 && t.Type != 1029 || !id.IsValid() {
			return false
		}
		node.RouterIDs = append(node.RouterIDs, id)
		return true
	})
}

func (s *LinkState) decodePolicy(kind uint16, c *cursor) bool {
	if kind < 1201 || kind > 1213 {
		return false
	}
	var p SRPolicy
	if s.SRPolicy != nil {
		p = *s.SRPolicy
	}
	if !p.decodeReported(kind, c) || !c.done() {
		return false
	}
	s.SRPolicy = &p
	return true
}

func (p *SRPolicy) decodeReported(kind uint16, c *cursor) bool {
	switch kind {
	case 1201:
		return first(&p.BindingSID, c.reportedBindingSID())
	case 1202:
		p.Priority = new(uint8(c.u16() >> 8))
		const evaluated, valid = 0x10, 0x08
		flags := c.u8()
		if flags&evaluated == 0 { // RFC 9857 section 5.3.
			flags &^= valid
		}
		p.State = append(flagNames(flags, "shut-down", "active", "backup", "evaluated", "valid", "on-demand", "delegated", "provisioned"),
			flagNames(c.u8(), "drop-upon-invalid", "transit-eligible", "dropping")...)
		return first(&p.Preference, new(c.u32()))
	case 1203:
		return first(&p.CandidatePathName, c.text())
	case 1204:
		return first(&p.Constraints, c.pathConstraints())
	case 1205:
		p.SegmentLists = append(p.SegmentLists, c.reportedSegmentList())
	case 1212:
		sid := SRv6SID{Flags: uint8(c.u32() >> 24), SID: c.addr(16)}
		const allocated = 0x80 // The B flag (RFC 9857 section 5.2).
		if sid.Flags&allocated == 0 {
			sid.SID = netip.Addr{}
		}
		if specified := c.addr(16); !specified.IsUnspecified() {
			sid.SpecifiedSID = specified
		}
		sid.UnknownTLVs = c.tlvs(header2x2, sid.decodeReported)
		p.SRv6BindingSIDs = append(p.SRv6BindingSIDs, sid)
	case 1213:
		return first(&p.PolicyName, c.text())
	default:
		return false
	}
	return true
}

// reportedBindingSID reads the SID in use and the one that was asked for, which is zero if none was.
func (c *cursor) reportedBindingSID() *BindingSID {
	sid := &BindingSID{Flags: uint8(c.u32() >> 24)}
	allocated := sid.Flags&0x40 != 0 // Without the B flag, no SID is in use (RFC 9857 section 5.1).
	if len(c.b) == 2*16 {
		if inUse := c.addr(16); allocated {
			sid.SID = inUse
		}
		if specified := c.addr(16); !specified.IsUnspecified() {
			sid.SpecifiedSID = specified
		}
		return sid
	}
	if inUse := c.stackLabel(); allocated {
		sid.Label = &inUse
	}
	if specified := c.stackLabel(); specified != 0 {
		sid.SpecifiedLabel = &specified
	}
	return sid
}

func (s *SRv6SID) decodeReported(kind uint16, c *cursor) bool {
	switch {
	case kind == lsEndpointBehavior && len(c.b) == 4 && s.Algorithm == nil:
		s.setBehavior(c.u16())
		s.Algorithm = new(uint8(c.u16()))
		return true
	case kind == lsSIDStructure && len(c.b) == 4:
		return first(&s.Structure, c.sidStructure())
	}
	return false
}

// topology reads the fields that follow the flags in constraints and in segment lists.
func (c *cursor) topology() (id uint32, algorithm uint8) {
	c.take(2)
	return c.topologyID(), uint8(c.u16() >> 8)
}

func (c *cursor) pathConstraints() *PathConstraints {
	p := &PathConstraints{
		Flags: flagNames(uint8(c.u16()>>8), "srv6", "protected", "unprotected", "algorithm-only", "topology-only", "strict", "fixed", "hop-by-hop"),
	}
	p.TopologyID, p.Algorithm = c.topology()
	p.UnknownTLVs = c.tlvs(header2x2, p.decode)
	return p
}

func (p *PathConstraints) decode(kind uint16, c *cursor) bool {
	switch kind {
	case 1208:
		if p.ExcludeAny != nil || p.IncludeAny != nil || p.IncludeAll != nil { // The first one counts.
			return false
		}
		sizes := c.take(4) // In words.
		for i, list := range []*[]uint32{&p.ExcludeAny, &p.IncludeAny, &p.IncludeAll} {
			for n := 0; !c.failed && n < int(sizes[i]); n++ {
				*list = append(*list, c.u32())
			}
		}
	case 1209:
		return c.words(&p.ExcludeSRLGs)
	case 1210:
		return len(c.b) == 4 && c.bandwidth(&p.Bandwidth)
	case 1211: // A longer ID is a whole association object of PCEP, and stays raw.
		names := []string{"srlg", "node", "link", "fallback", "best-path-fallback", "invalid"}
		group := &PathGroup{Flags: flagNames(c.u8(), names[:5]...), State: flagNames(uint8(c.u24()>>16), names...), ID: c.u32()}
		return c.done() && first(&p.DisjointGroup, group)
	case 1214:
		group := &PathGroup{Flags: flagNames(uint8(c.u32()>>24), "reverse", "co-routed"), ID: c.u32()}
		return c.done() && first(&p.BidirectionalGroup, group)
	case 1215: // Its flags are those of a segment list's metric, after one more.
		kind, flags := c.u8(), c.u8()
		metric := c.pathMetric(kind, flags<<1)
		metric.Optimized = flags&0x80 != 0
		p.Metrics = append(p.Metrics, metric)
	default:
		return false
	}
	return true
}

func (c *cursor) pathMetric(kind, flags uint8) PathMetric {
	c.take(2)
	return PathMetric{Type: kind, Margin: c.u32If(flags&0x80 != 0), AbsoluteMargin: flags&0x40 != 0, Bound: c.u32If(flags&0x20 != 0)}
}

// u32If reads a field that means something only if a flag says so.
func (c *cursor) u32If(present bool) *uint32 {
	if n := c.u32(); present {
		return &n
	}
	return nil
}

func (c *cursor) reportedSegmentList() (list SegmentList) {
	flags := c.u8()
	list.State = append(flagNames(flags, "srv6", "explicit", "computed", "verified", "resolved", "computation-failed", "algorithm-only", "topology-only"),
		flagNames(c.u8(), "removed-by-monitoring")...)
	// Unlike those of the constraints, these two mean nothing without their flags (RFC 9857 section 5.7).
	const hasAlgorithm, hasTopology = 0x02, 0x01
	topology, algorithm := c.topology()
	if flags&hasTopology != 0 {
		list.TopologyID = topology
	}
	if flags&hasAlgorithm != 0 {
		list.Algorithm = algorithm
	}
	list.Weight = new(c.u32())
	list.UnknownTLVs = c.tlvs(header2x2, func(kind uint16, c *cursor) bool {
		switch {
		case kind == 1206:
			list.Segments = append(list.Segments, reportedSegment(c.rest()))
		case kind == 1207 && len(c.b) == 16:
			kind, flags := c.u8(), c.u8()
			metric := c.pathMetric(kind, flags)
			metric.Value = c.u32If(flags&0x10 != 0)
			list.Metrics = append(list.Metrics, metric)
		case kind == 1216 && len(c.b) == 4:
			return c.bandwidth(&list.Bandwidth)
		case kind == 1217 && len(c.b) == 4:
			return first(&list.ID, new(c.u32()))
		default:
			return false
		}
		return true
	})
	return list
}

// reportedSegmentCodes has the key in segmentLayouts for each type of RFC 9857 section 5.7.1.1.
var reportedSegmentCodes = map[uint8]uint16{1: 1, 2: 13, 3: 3, 4: 4, 5: 5, 6: 6, 7: 7, 8: 8, 9: 14, 10: 15, 11: 16}

// reportedSegment keeps a segment that it cannot read raw, so that it holds its place in the list.
func reportedSegment(v []byte) Segment {
	const hasSID, hasAlgorithm = 0x80, 0x08
	c := cursor{b: v}
	kind, flags := uint8(c.u16()>>8), uint8(c.u16()>>8)
	layout, known := segmentLayouts[reportedSegmentCodes[kind]]
	s, sid := Segment{Type: layout.name, State: flagNames(flags<<1, "explicit", "verified", "resolved")}, new(SRv6SID)
	if !layout.srv6 {
		if label := c.stackLabel(); flags&hasSID != 0 {
			s.Label = &label
		}
	} else if sid.SID = c.addr(16); flags&hasSID != 0 {
		s.SRv6 = sid
	}
	if layout.ends < 2 && !layout.interfaceID {
		if algorithm := c.u8(); flags&hasAlgorithm != 0 {
			s.Algorithm = &algorithm
		}
	}
	end := func() (a netip.Addr, id *uint32) {
		if a = c.addr(layout.addrSize); layout.interfaceID {
			id = new(c.u32())
		}
		return a, id
	}
	if layout.ends > 0 {
		s.Local, s.LocalInterfaceID = end()
	}
	if layout.ends > 1 {
		s.Remote, s.RemoteInterfaceID = end()
	}
	s.UnknownTLVs = c.tlvs(header2x2, func(kind uint16, c *cursor) bool { return s.SRv6 != nil && sid.decodeReported(kind, c) })
	if !known || !c.done() {
		return Segment{Type: nameOf(nil, uint16(kind)), Hex: v}
	}
	return s
}
