package bgpparse

// SRBlock is a node's global or local block of segment routing labels.
type SRBlock struct {
	Flags  uint8        `json:"flags"`
	Ranges []LabelRange `json:"ranges,omitempty"`
}

// SIDDepth is a maximum SID depth (RFC 8814). Type 1 is the number of labels
// that can be imposed.
type SIDDepth struct {
	Type  uint8 `json:"type"`
	Depth uint8 `json:"depth"`
}

// FlexAlgorithm is the definition of a flexible algorithm (RFC 9351).
type FlexAlgorithm struct {
	Algorithm uint8 `json:"algorithm"`
	// MetricType is 0 for the IGP metric, 1 for minimum delay and 2 for the TE metric.
	MetricType      uint8 `json:"metric_type"`
	CalculationType uint8 `json:"calculation_type"`
	Priority        uint8 `json:"priority"`
	LinkConstraints
	// Flags has 0x80 in its first byte if prefixes have metrics of their own for the algorithm.
	Flags       Hex      `json:"flags,omitempty"`
	UnknownTLVs []RawTLV `json:"unknown_tlvs,omitempty"`
}

// LinkConstraints says which links a path may take. The first three are masks of
// administrative groups, in 32-bit words as [LinkTE.ExtendedAdminGroups] is.
type LinkConstraints struct {
	ExcludeAny   []uint32 `json:"exclude_any,omitempty"`
	IncludeAny   []uint32 `json:"include_any,omitempty"`
	IncludeAll   []uint32 `json:"include_all,omitempty"`
	ExcludeSRLGs []uint32 `json:"exclude_srlgs,omitempty"`
}

// FlexAlgorithmMetric is a prefix's metric in one flexible algorithm (RFC 9351 section 4).
type FlexAlgorithmMetric struct {
	Algorithm uint8  `json:"algorithm"`
	Flags     uint8  `json:"flags"`
	Metric    uint32 `json:"metric"`
}

func (c *cursor) flexAlgorithm() FlexAlgorithm {
	f := FlexAlgorithm{Algorithm: c.u8(), MetricType: c.u8(), CalculationType: c.u8(), Priority: c.u8()}
	f.UnknownTLVs = c.tlvs(header2x2, func(kind uint16, c *cursor) bool {
		switch kind {
		case 1040:
			return c.words(&f.ExcludeAny)
		case 1041:
			return c.words(&f.IncludeAny)
		case 1042:
			return c.words(&f.IncludeAll)
		case 1043:
			if f.Flags == nil && c.more() {
				f.Flags = c.rest()
				return true
			}
		case 1045:
			return c.words(&f.ExcludeSRLGs)
		}
		return false
	})
	return f
}

// MPLSSID is the SID of an adjacency, a BGP peer or a prefix: a label, or an
// index into the global block.
type MPLSSID struct {
	Flags uint8   `json:"flags"`
	Label *uint32 `json:"label,omitempty"`
	Index *uint32 `json:"index,omitempty"`
	// A prefix has an Algorithm, the others a Weight.
	Algorithm *uint8 `json:"algorithm,omitempty"`
	Weight    *uint8 `json:"weight,omitempty"`
	// Neighbor is the IGP router ID of the other end, on a LAN.
	Neighbor string `json:"neighbor,omitempty"`
}

// SRv6Locator says that a prefix is an SRv6 locator.
type SRv6Locator struct {
	Flags       uint8    `json:"flags"`
	Algorithm   uint8    `json:"algorithm"`
	Metric      uint32   `json:"metric"`
	UnknownTLVs []RawTLV `json:"unknown_tlvs,omitempty"`
}

const lsEndpointBehavior, lsSIDStructure = 1250, 1252

func (s *LinkState) decodeSR(kind uint16, c *cursor) bool {
	switch kind {
	case 266:
		readList(c, &s.NodeMSD, c.sidDepth)
	case 267:
		readList(c, &s.LinkMSD, c.sidDepth)
	case 1034:
		return first(&s.SRCapabilities, c.srBlock())
	case 1035:
		readList(c, &s.SRAlgorithms, func() uint16 { return uint16(c.u8()) })
	case 1036:
		return first(&s.SRLocalBlock, c.srBlock())
	case 1037:
		return first(&s.SRMSPreference, new(c.u8()))
	case 1038:
		return first(&s.SRv6Capabilities, new(uint16(c.u32()>>16)))
	case 1039:
		s.FlexAlgorithms = append(s.FlexAlgorithms, c.flexAlgorithm())
	case 1044:
		if len(c.b) != 8 {
			return false
		}
		s.FlexAlgorithmMetrics = append(s.FlexAlgorithmMetrics, FlexAlgorithmMetric{Algorithm: c.u8(), Flags: uint8(c.u24() >> 16), Metric: c.u32()})
	case 1099, 1100:
		s.AdjacencySIDs = append(s.AdjacencySIDs, c.mplsSID(kind == 1100))
	case 1101:
		s.PeerNodeSIDs = append(s.PeerNodeSIDs, c.mplsSID(false))
	case 1102:
		s.PeerAdjacencySIDs = append(s.PeerAdjacencySIDs, c.mplsSID(false))
	case 1103:
		s.PeerSetSIDs = append(s.PeerSetSIDs, c.mplsSID(false))
	case 1106, 1107, 1108: // Point to point, an IS-IS LAN, an OSPFv3 LAN.
		s.SRv6EndXSIDs = append(s.SRv6EndXSIDs, c.endXSID([...]int{0, 6, 4}[kind-1106]))
	case 1158:
		sid := c.mplsSID(false)
		sid.Algorithm, sid.Weight = sid.Weight, nil // They share a place.
		s.PrefixSIDs = append(s.PrefixSIDs, sid)
	case 1162:
		locator := &SRv6Locator{Flags: c.u8(), Algorithm: c.u8()}
		c.take(2)
		locator.Metric, locator.UnknownTLVs = c.u32(), c.rawTLVs()
		return first(&s.SRv6Locator, locator)
	case lsEndpointBehavior:
		return first(&s.SRv6Endpoint, new(c.endpointBehavior()))
	case lsSIDStructure:
		return first(&s.SRv6SIDStructure, c.sidStructure())
	default:
		return false
	}
	return true
}

func (c *cursor) rawTLVs() []RawTLV {
	return c.tlvs(header2x2, func(uint16, *cursor) bool { return false })
}

func (c *cursor) sidDepth() SIDDepth { return SIDDepth{c.u8(), c.u8()} }

func (c *cursor) srBlock() *SRBlock {
	const sidLabelTLV = 1161
	block := &SRBlock{Flags: uint8(c.u16() >> 8)}
	readList(c, &block.Ranges, func() LabelRange {
		size, kind, length := c.u24(), c.u16(), int(c.u16())
		if kind != sidLabelTLV || length != 3 && length != 4 {
			c.fail()
		}
		return LabelRange{uint32(c.uint(length)) & labelMask, size}
	})
	return block
}

// labelMask selects a label in BGP-LS, which has it in the low bits of 3 bytes.
const labelMask = 1<<20 - 1

func (c *cursor) mplsSID(lan bool) MPLSSID {
	sid := MPLSSID{Flags: c.u8(), Weight: new(c.u8())}
	c.take(2)
	if lan {
		size := 4
		if len(c.b) > 4+4 { // Too long for an OSPF router ID and an index.
			size = 6
		}
		sid.Neighbor = igpRouterID(c.take(size))
	}
	if len(c.b) == 3 {
		sid.Label = new(c.u24() & labelMask)
	} else {
		sid.Index = new(c.u32())
	}
	return sid
}

func (c *cursor) endpointBehavior() (sid SRv6SID) {
	sid.setBehavior(c.u16())
	sid.Flags, sid.Algorithm = c.u8(), new(c.u8())
	return sid
}

func (c *cursor) endXSID(neighborSize int) SRv6SID {
	sid := c.endpointBehavior()
	sid.Weight = new(uint8(c.u16() >> 8))
	if neighborSize > 0 {
		sid.Neighbor = igpRouterID(c.take(neighborSize))
	}
	sid.SID = c.addr(16)
	sid.UnknownTLVs = c.tlvs(header2x2, func(kind uint16, c *cursor) bool {
		return kind == lsSIDStructure && first(&sid.Structure, c.sidStructure())
	})
	return sid
}
