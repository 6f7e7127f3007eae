package bgpparse

import "net/netip"

// PMSITunnel is the PMSI Tunnel attribute (RFC 6514 section 5).
type PMSITunnel struct {
	// Type is a name such as "ingress-replication", or "type-N".
	Type             string `json:"type"`
	Flags            uint8  `json:"flags"`
	LeafInfoRequired bool   `json:"leaf_info_required,omitempty"`
	// LabelField is all 24 bits of the label field. Unless it is 0, it is also
	// given as Label or, under the rule of [EVPNRoute.VNIs], as VNI.
	LabelField uint32  `json:"label_field"`
	Label      *uint32 `json:"label,omitempty"`
	VNI        *uint32 `json:"vni,omitempty"`
	// Endpoint is where ingress replication sends its copies.
	Endpoint netip.Addr `json:"endpoint,omitzero"`
	// Root is the root of an mLDP tree, or the root or sender of a PIM one.
	Root  netip.Addr `json:"root,omitzero"`
	Group netip.Addr `json:"group,omitzero"`
	// The RSVP-TE session (RFC 4875 section 19.1).
	P2MPID           *uint32    `json:"p2mp_id,omitempty"`
	TunnelID         *uint16    `json:"tunnel_id,omitempty"`
	ExtendedTunnelID netip.Addr `json:"extended_tunnel_id,omitzero"`
	// Opaque is the opaque value of an mLDP tree, or the whole identifier of
	// another type of tunnel.
	Opaque Hex `json:"opaque,omitempty"`
}

const (
	pmsiRSVP = 1 + iota
	pmsiMLDP
	pmsiPIMSSM
	pmsiPIMSM
	pmsiBidirPIM
	pmsiIngressReplication
	pmsiMLDPMultipoint
)

var pmsiNames = []string{"none", "rsvp-te-p2mp", "mldp-p2mp", "pim-ssm", "pim-sm", "bidir-pim", "ingress-replication", "mldp-mp2mp"}

func decodePMSITunnel(v []byte) (*PMSITunnel, bool) {
	c := cursor{b: v}
	flags, kind := c.u8(), c.u8()
	p := &PMSITunnel{Type: nameOf(pmsiNames, uint16(kind)), Flags: flags, LeafInfoRequired: flags&1 != 0, LabelField: c.u24()}
	switch kind {
	case pmsiRSVP:
		p.P2MPID, p.TunnelID, p.ExtendedTunnelID = new(c.u32()), new(uint16(c.u32())), c.lastAddr()
	case pmsiMLDP, pmsiMLDPMultipoint: // A FEC element (RFC 6388 section 2.2).
		c.take(3)
		p.Root = c.addr(int(c.u8()))
		p.Opaque = c.take(int(c.u16()))
	case pmsiPIMSSM, pmsiPIMSM, pmsiBidirPIM:
		size := len(c.b) / 2
		p.Root, p.Group = c.addr(size), c.addr(size)
	case pmsiIngressReplication:
		if c.more() { // An S-PMSI A-D route may leave it out: the leaves name their own.
			p.Endpoint = c.lastAddr()
		}
	default:
		p.Opaque = c.rest()
	}
	if !c.done() {
		return nil, false
	}
	return p, true
}

// readLabelField runs once all attributes are known, as others decide what the field is.
func (p *PMSITunnel) readLabelField(vni bool) {
	switch {
	case p.LabelField == 0:
	case vni:
		p.VNI = new(p.LabelField)
	default:
		p.Label = new(p.LabelField >> 4)
	}
}
