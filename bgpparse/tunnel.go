package bgpparse

import "net/netip"

// Tunnel is one TLV of the Tunnel Encapsulation attribute (RFC 9012).
type Tunnel struct {
	// Type is a name such as "vxlan" or "sr-policy", or "type-N".
	Type     string     `json:"type"`
	Endpoint netip.Addr `json:"endpoint,omitzero"`
	Colors   []uint32   `json:"colors,omitempty"`
	// Protocols are the Ethernet types of the payloads that the tunnel takes.
	Protocols   []uint16  `json:"protocols,omitempty"`
	VNI         *uint32   `json:"vni,omitempty"`
	MAC         string    `json:"mac,omitempty"`
	GREKey      *uint32   `json:"gre_key,omitempty"`
	DSField     *uint8    `json:"ds_field,omitempty"`
	UDPPort     *uint16   `json:"udp_port,omitempty"`
	Labels      []uint32  `json:"labels,omitempty"`
	SRPolicy    *SRPolicy `json:"sr_policy,omitempty"`
	UnknownTLVs []RawTLV  `json:"unknown_tlvs,omitempty"`
}

const (
	tunnelGRE       = 2
	tunnelVXLAN     = 8
	tunnelNVGRE     = 9
	tunnelMPLSInGRE = 11
	tunnelSRPolicy  = 15
)

var tunnelNames = []string{
	1: "l2tpv3", tunnelGRE: "gre", 7: "ip-in-ip", tunnelVXLAN: "vxlan", tunnelNVGRE: "nvgre", 10: "mpls",
	tunnelMPLSInGRE: "mpls-in-gre", 12: "vxlan-gpe", 13: "mpls-in-udp", tunnelSRPolicy: "sr-policy", 19: "geneve",
}

// tunnelSubHeader has a 2-byte length from type 128 on (RFC 9012 section 2).
func tunnelSubHeader(c *cursor) (kind, length uint16) {
	if kind = uint16(c.u8()); kind < 128 {
		return kind, uint16(c.u8())
	}
	return kind, c.u16()
}

func decodeTunnels(v []byte) (tunnels []Tunnel, ok bool) {
	c := cursor{b: v}
	c.tlvs(header2x2, func(tunnelType uint16, c *cursor) bool {
		t := Tunnel{Type: nameOf(tunnelNames, tunnelType)}
		if tunnelType == tunnelSRPolicy {
			t.SRPolicy = new(SRPolicy)
		}
		t.UnknownTLVs = c.tlvs(tunnelSubHeader, func(kind uint16, c *cursor) bool { return t.decode(tunnelType, kind, c) })
		tunnels = append(tunnels, t)
		return true
	})
	if !c.done() || len(tunnels) == 0 {
		return nil, false
	}
	return tunnels, true
}

func (t *Tunnel) decode(tunnelType, kind uint16, c *cursor) bool {
	switch kind {
	case 1:
		return t.decodeEncapsulation(tunnelType, c)
	case 2:
		t.Protocols = append(t.Protocols, c.u16())
	case 4: // A whole Color extended community.
		if c.u16() != extColor {
			return false
		}
		c.take(2)
		t.Colors = append(t.Colors, c.u32())
	case 6:
		c.take(4)
		afi := c.u16()
		// Family 0 has no address, and stands for the next hop.
		return afi == 0 || afi <= 2 && first(&t.Endpoint, c.addr(addressBits(afi)/8))
	case 7:
		return first(&t.DSField, new(c.u8()))
	case 8:
		return first(&t.UDPPort, new(c.u16()))
	case 10:
		if t.Labels != nil {
			return false
		}
		readList(c, &t.Labels, c.stackLabel)
	default:
		return t.SRPolicy != nil && t.SRPolicy.decode(kind, c)
	}
	return true
}

// decodeEncapsulation reads the sub-TLV whose layout depends on the tunnel type.
func (t *Tunnel) decodeEncapsulation(tunnelType uint16, c *cursor) bool {
	const validVNI, validMAC = 0x80, 0x40
	switch tunnelType {
	case tunnelGRE, tunnelMPLSInGRE:
		return len(c.b) == 4 && first(&t.GREKey, new(c.u32()))
	case tunnelVXLAN, tunnelNVGRE:
		if len(c.b) != 12 || t.VNI != nil || t.MAC != "" {
			return false
		}
		flags, vni, mac := c.u8(), c.u24(), c.take(8)[:6]
		if flags&validVNI != 0 {
			t.VNI = &vni
		}
		if flags&validMAC != 0 {
			t.MAC = colonHex(mac)
		}
		return true
	}
	return false
}

// stackLabel reads the label of a 4-byte label stack entry (RFC 3032).
func (c *cursor) stackLabel() uint32 { return c.u32() >> 12 }
