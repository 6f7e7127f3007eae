package bgpparse

import (
	"fmt"
	"net/netip"
)

// SRPolicyRoute names a candidate path of an SR Policy (RFC 9830). The path
// itself is in a [Tunnel].
type SRPolicyRoute struct {
	Distinguisher uint32     `json:"distinguisher"`
	Color         uint32     `json:"color"`
	Endpoint      netip.Addr `json:"endpoint"`
}

func (n *NLRI) decodeSRPolicy(b []byte) (rest []byte, err error) {
	c := cursor{b: b}
	bits := int(c.u8())
	if bits != 96 && bits != 192 {
		return nil, fmt.Errorf("length %d is neither 96 nor 192", bits)
	}
	r, k := &SRPolicyRoute{c.u32(), c.u32(), c.addr(bits/8 - 8)}, newKey()
	if c.failed {
		return nil, errCutShort
	}
	k.number("distinguisher", uint64(r.Distinguisher))
	k.number("color", uint64(r.Color))
	k.addr("endpoint", r.Endpoint)
	n.Detail, n.Key = r, string(k)
	return c.b, nil
}

// SRPolicy is what the sub-TLVs of a [Tunnel], or the TLVs of a [LinkState], say
// of a candidate path.
type SRPolicy struct {
	Preference      *uint32     `json:"preference,omitempty"`
	Priority        *uint8      `json:"priority,omitempty"`
	BindingSID      *BindingSID `json:"binding_sid,omitempty"`
	SRv6BindingSIDs []SRv6SID   `json:"srv6_binding_sids,omitempty"`
	// ENLP is the explicit null label policy: 1 IPv4, 2 IPv6, 3 both, 4 neither.
	ENLP              *uint8        `json:"enlp,omitempty"`
	PolicyName        string        `json:"policy_name,omitempty"`
	CandidatePathName string        `json:"candidate_path_name,omitempty"`
	SegmentLists      []SegmentList `json:"segment_lists,omitempty"`
	// These two occur in BGP-LS only. State has names such as "active" and "valid".
	State       []string         `json:"state,omitempty"`
	Constraints *PathConstraints `json:"constraints,omitempty"`
}

// BindingSID has a label, an SRv6 SID, or only flags.
type BindingSID struct {
	Flags uint8      `json:"flags"`
	Label *uint32    `json:"label,omitempty"`
	SID   netip.Addr `json:"sid,omitzero"`
	// In BGP-LS a headend also reports the one that it was asked to use.
	SpecifiedLabel *uint32    `json:"specified_label,omitempty"`
	SpecifiedSID   netip.Addr `json:"specified_sid,omitzero"`
}

// SegmentList is one explicit path.
type SegmentList struct {
	Weight   *uint32   `json:"weight,omitempty"`
	Segments []Segment `json:"segments,omitempty"`
	// The rest occurs in BGP-LS only. State has names such as "computed" and "resolved".
	State       []string     `json:"state,omitempty"`
	ID          *uint32      `json:"id,omitempty"`
	TopologyID  uint32       `json:"topology_id,omitempty"`
	Algorithm   uint8        `json:"algorithm,omitempty"`
	Bandwidth   *float64     `json:"bandwidth_bps,omitempty"`
	Metrics     []PathMetric `json:"metrics,omitempty"`
	UnknownTLVs []RawTLV     `json:"unknown_tlvs,omitempty"`
}

// Segment is one step of a [SegmentList].
type Segment struct {
	// Type is a letter from "A" to "K" (RFC 9256 section 4). Any other sub-TLV
	// keeps its place in the list as "type-N", with Hex alone.
	Type      string   `json:"type"`
	Flags     uint8    `json:"flags,omitempty"`
	Algorithm *uint8   `json:"algorithm,omitempty"`
	Label     *uint32  `json:"label,omitempty"`
	SRv6      *SRv6SID `json:"srv6,omitempty"`
	// Local is the address of a node, or of an adjacency's near end.
	Local             netip.Addr `json:"local,omitzero"`
	LocalInterfaceID  *uint32    `json:"local_interface_id,omitempty"`
	Remote            netip.Addr `json:"remote,omitzero"`
	RemoteInterfaceID *uint32    `json:"remote_interface_id,omitempty"`
	Hex               Hex        `json:"hex,omitempty"`
	// These two occur in BGP-LS only, where State takes the place of Flags.
	State       []string `json:"state,omitempty"`
	UnknownTLVs []RawTLV `json:"unknown_tlvs,omitempty"`
}

// decode reads a sub-TLV of RFC 9830 section 2.4.
func (p *SRPolicy) decode(kind uint16, c *cursor) bool {
	switch kind {
	case 12:
		c.take(2) // Flags, none of them assigned, and a reserved byte.
		return first(&p.Preference, new(c.u32()))
	case 13:
		sid := &BindingSID{Flags: uint8(c.u16() >> 8)}
		if len(c.b) == 4 {
			sid.Label = new(c.stackLabel())
		} else if c.more() {
			sid.SID = c.addr(16)
		}
		return first(&p.BindingSID, sid)
	case 14:
		c.take(2)
		return first(&p.ENLP, new(c.u8()))
	case 15:
		return first(&p.Priority, new(uint8(c.u16()>>8)))
	case 20:
		flags := uint8(c.u16() >> 8)
		sid := c.policySID()
		sid.Flags = flags
		p.SRv6BindingSIDs = append(p.SRv6BindingSIDs, sid)
	case 128:
		p.SegmentLists = append(p.SegmentLists, c.segmentList())
	case 129:
		c.take(1)
		return first(&p.CandidatePathName, c.text())
	case 130:
		c.take(1)
		return first(&p.PolicyName, c.text())
	default:
		return false
	}
	return true
}

func (c *cursor) segmentList() (list SegmentList) {
	const weight = 9
	c.take(1)
	c.tlvs(tunnelSubHeader, func(kind uint16, c *cursor) bool {
		if kind == weight && list.Weight == nil {
			c.take(2)
			list.Weight = new(c.u32())
		} else {
			list.Segments = append(list.Segments, c.segment(kind))
		}
		return true
	})
	return list
}

// segmentLayouts describes the segment types of RFC 9830 and RFC 9831. Each is
// flags, an algorithm, its ends, and a SID that types with ends may leave out.
var segmentLayouts = map[uint16]struct {
	name              string
	ends, addrSize    int
	interfaceID, srv6 bool
}{
	1:  {name: "A"},
	13: {name: "B", srv6: true},
	3:  {name: "C", ends: 1, addrSize: 4},
	4:  {name: "D", ends: 1, addrSize: 16},
	5:  {name: "E", ends: 1, addrSize: 4, interfaceID: true},
	6:  {name: "F", ends: 2, addrSize: 4},
	7:  {name: "G", ends: 2, addrSize: 16, interfaceID: true},
	8:  {name: "H", ends: 2, addrSize: 16},
	14: {name: "I", ends: 1, addrSize: 16, srv6: true},
	15: {name: "J", ends: 2, addrSize: 16, interfaceID: true, srv6: true},
	16: {name: "K", ends: 2, addrSize: 16, srv6: true},
}

func (c *cursor) segment(kind uint16) Segment {
	const hasAlgorithm = 0x40
	layout, known := segmentLayouts[kind]
	if !known {
		return Segment{Type: nameOf(nil, kind), Hex: c.rest()}
	}
	s := Segment{Type: layout.name, Flags: c.u8()}
	if algorithm := c.u8(); s.Flags&hasAlgorithm != 0 {
		s.Algorithm = &algorithm
	}
	end := func() (id *uint32, a netip.Addr) {
		if layout.interfaceID {
			id = new(c.u32())
		}
		return id, c.addr(layout.addrSize)
	}
	if layout.ends > 0 {
		s.LocalInterfaceID, s.Local = end()
	}
	if layout.ends > 1 {
		s.RemoteInterfaceID, s.Remote = end()
	}
	switch {
	case layout.ends > 0 && !c.more():
	case layout.srv6:
		s.SRv6 = new(c.policySID())
	default:
		s.Label = new(c.stackLabel())
	}
	return s
}

// policySID reads an SRv6 SID, which its behavior and structure may follow.
func (c *cursor) policySID() SRv6SID {
	sid := SRv6SID{SID: c.addr(16)}
	if c.more() {
		sid.setBehavior(c.u16())
		c.take(2)
		sid.Structure = c.sidStructure()
	}
	return sid
}
