package bgpparse

import "net/netip"

// PrefixSID is the BGP Prefix-SID attribute (RFC 8669, RFC 9252).
type PrefixSID struct {
	LabelIndex *uint32 `json:"label_index,omitempty"`
	// SRGB is the originator's segment routing global block.
	SRGB          []LabelRange `json:"srgb,omitempty"`
	SRv6L3Service *SRv6Service `json:"srv6_l3_service,omitempty"`
	SRv6L2Service *SRv6Service `json:"srv6_l2_service,omitempty"`
	UnknownTLVs   []RawTLV     `json:"unknown_tlvs,omitempty"`
}

// LabelRange is Size labels from First on.
type LabelRange struct {
	First uint32 `json:"first"`
	Size  uint32 `json:"size"`
}

// SRv6Service lists the SIDs that lead to a route's service.
type SRv6Service struct {
	SIDs        []SRv6SID `json:"sids,omitempty"`
	UnknownTLVs []RawTLV  `json:"unknown_tlvs,omitempty"`
}

// SRv6SID is an SRv6 segment identifier and what is said of it.
type SRv6SID struct {
	// SID is as sent, without any bits that are transposed into a label field.
	SID   netip.Addr `json:"sid,omitzero"`
	Flags uint8      `json:"flags,omitempty"`
	// Behavior is the code of the endpoint behavior (RFC 8986 section 10.2).
	// The common ones also have a BehaviorName, such as "End.DT4".
	Behavior     uint16        `json:"behavior,omitempty"`
	BehaviorName string        `json:"behavior_name,omitempty"`
	Structure    *SIDStructure `json:"structure,omitempty"`
	// These four occur in BGP-LS only. SpecifiedSID is the binding SID that was asked for.
	SpecifiedSID netip.Addr `json:"specified_sid,omitzero"`
	Algorithm    *uint8     `json:"algorithm,omitempty"`
	Weight       *uint8     `json:"weight,omitempty"`
	Neighbor     string     `json:"neighbor,omitempty"`
	UnknownTLVs  []RawTLV   `json:"unknown_tlvs,omitempty"`
}

// SIDStructure gives the lengths of a SID's parts, in bits.
type SIDStructure struct {
	Block    uint8 `json:"block"`
	Node     uint8 `json:"node"`
	Function uint8 `json:"function"`
	Argument uint8 `json:"argument"`
	// The first TranspositionLength bits of each route's label field belong in
	// the SID, from bit TranspositionOffset on (RFC 9252 section 4).
	TranspositionLength uint8 `json:"transposition_length,omitempty"`
	TranspositionOffset uint8 `json:"transposition_offset,omitempty"`
}

var behaviorNames = map[uint16]string{
	1: "End", 5: "End.X", 9: "End.T", 14: "End.B6.Encaps", 15: "End.BM", 16: "End.DX6", 17: "End.DX4", 18: "End.DT6",
	19: "End.DT4", 20: "End.DT46", 21: "End.DX2", 22: "End.DX2V", 23: "End.DT2U", 24: "End.DT2M", 27: "End.B6.Encaps.Red",
	// The same with compressed SIDs, by the names that routers show.
	43: "uN", 52: "uA", 60: "uDX6", 61: "uDX4", 62: "uDT6", 63: "uDT4", 64: "uDT46", 65: "uDX2", 66: "uDX2V", 67: "uDT2U", 68: "uDT2M",
	0xFFFF: "opaque",
}

func (s *SRv6SID) setBehavior(code uint16) { s.Behavior, s.BehaviorName = code, behaviorNames[code] }

func (c *cursor) sidStructure() *SIDStructure {
	return &SIDStructure{Block: c.u8(), Node: c.u8(), Function: c.u8(), Argument: c.u8()}
}

func decodePrefixSID(v []byte) (*PrefixSID, bool) {
	p, c := new(PrefixSID), cursor{b: v}
	p.UnknownTLVs = c.tlvs(header1x2, p.decode)
	if !c.done() || len(v) == 0 {
		return nil, false
	}
	return p, true
}

func (p *PrefixSID) decode(kind uint16, c *cursor) bool {
	switch kind {
	case 1:
		c.take(3) // A reserved byte and flags, none of them assigned.
		return first(&p.LabelIndex, new(c.u32()))
	case 3:
		if p.SRGB != nil {
			return false
		}
		c.take(2)
		readList(c, &p.SRGB, func() LabelRange { return LabelRange{c.u24(), c.u24()} })
		return true
	case 5:
		return first(&p.SRv6L3Service, c.srv6Service())
	case 6:
		return first(&p.SRv6L2Service, c.srv6Service())
	}
	return false
}

func (c *cursor) srv6Service() *SRv6Service {
	s := new(SRv6Service)
	c.take(1)
	s.UnknownTLVs = c.tlvs(header1x2, func(kind uint16, c *cursor) bool {
		if kind == 1 {
			s.SIDs = append(s.SIDs, c.serviceSID())
		}
		return kind == 1
	})
	return s
}

// serviceSID reads the SID Information sub-TLV (RFC 9252 section 3.1).
func (c *cursor) serviceSID() SRv6SID {
	c.take(1)
	sid := SRv6SID{SID: c.addr(16), Flags: c.u8()}
	sid.setBehavior(c.u16())
	c.take(1)
	sid.UnknownTLVs = c.tlvs(header1x2, func(kind uint16, c *cursor) bool {
		if kind != 1 {
			return false
		}
		s := c.sidStructure()
		s.TranspositionLength, s.TranspositionOffset = c.u8(), c.u8()
		return first(&sid.Structure, s)
	})
	return sid
}
