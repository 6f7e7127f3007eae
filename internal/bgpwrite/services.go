package bgpwrite

import (
	"slices"
	"strconv"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// addServices writes the attributes that have a structure of their own.
func (l *attributeList) addServices(a *event.Attributes) {
	if p := a.PMSITunnel; p != nil {
		l.add(optionalTransitive, bgpparse.AttrPMSITunnel, pmsiTunnel(p))
	}
	if p := a.PrefixSID; p != nil {
		l.add(optionalTransitive, bgpparse.AttrPrefixSID, prefixSID(p))
	}
	var tunnels []byte
	for i := range a.TunnelEncap {
		if t := &a.TunnelEncap[i]; t.SRPolicy != nil {
			l.omit("tunnel_encap")
		} else {
			tunnels = appendTunnel(tunnels, t)
		}
	}
	l.addList(optionalTransitive, bgpparse.AttrTunnelEncap, tunnels)
	if a.LinkState != nil {
		l.omit("link_state")
	}
	if set := a.AttrSet; set != nil {
		var hop []bgpparse.RawAttribute
		if set.NextHop.IsValid() {
			hop = append(hop, NextHopAttribute(set.NextHop))
		}
		value, omitted := AppendAttributes(be.AppendUint32(nil, set.ASN), &set.Attributes, hop...)
		if l.add(optionalTransitive, attrSet, value); len(omitted) > 0 {
			l.omit("attr_set")
		}
	}
}

// codeOf is the reverse of naming a code point, which gives "type-N" if it has no name.
func codeOf(names []string, name string) uint16 {
	if i := slices.Index(names, name); i >= 0 {
		return uint16(i)
	}
	n, _ := strconv.ParseUint(strings.TrimPrefix(name, "type-"), 10, 16)
	return uint16(n)
}

var pmsiNames = []string{"none", "rsvp-te-p2mp", "mldp-p2mp", "pim-ssm", "pim-sm", "bidir-pim", "ingress-replication", "mldp-mp2mp"}

// pmsiTunnel follows RFC 6514 section 5.
func pmsiTunnel(p *bgpparse.PMSITunnel) []byte {
	b := appendUint24([]byte{p.Flags, byte(codeOf(pmsiNames, p.Type))}, p.LabelField)
	switch p.Type {
	case "rsvp-te-p2mp":
		return appendAddr(appendWords(b, []uint32{valueOf(p.P2MPID), uint32(valueOf(p.TunnelID))}), p.ExtendedTunnelID)
	case "mldp-p2mp", "mldp-mp2mp": // A FEC element (RFC 6388 sections 2.2 and 3.2).
		element, afi := byte(6), byte(1)
		if p.Type == "mldp-mp2mp" {
			element = 7
		}
		if p.Root.Is6() {
			afi = 2
		}
		b = appendAddr(append(b, element, 0, afi, byte(p.Root.BitLen()/8)), p.Root)
		b = be.AppendUint16(b, uint16(len(p.Opaque)))
	default:
		b = appendAddr(appendAddr(appendAddr(b, p.Root), p.Group), p.Endpoint)
	}
	return append(b, p.Opaque...)
}

// appendSIDTLV appends a TLV with one byte of type and two of length.
func appendSIDTLV(dst []byte, kind uint16, value []byte) []byte {
	return append(be.AppendUint16(append(dst, byte(kind)), uint16(len(value))), value...)
}

func appendUnknownSIDTLVs(dst []byte, list []bgpparse.RawTLV) []byte {
	for _, t := range list {
		dst = appendSIDTLV(dst, t.Type, t.Value)
	}
	return dst
}

// prefixSID follows RFC 8669 section 3 and RFC 9252 sections 2 and 3.
func prefixSID(p *bgpparse.PrefixSID) (b []byte) {
	if p.LabelIndex != nil {
		b = appendSIDTLV(b, 1, be.AppendUint32([]byte{0, 0, 0}, *p.LabelIndex))
	}
	if len(p.SRGB) > 0 {
		value := []byte{0, 0}
		for _, r := range p.SRGB {
			value = appendUint24(appendUint24(value, r.First), r.Size)
		}
		b = appendSIDTLV(b, 3, value)
	}
	if p.SRv6L3Service != nil {
		b = appendSIDTLV(b, 5, srv6Service(p.SRv6L3Service))
	}
	if p.SRv6L2Service != nil {
		b = appendSIDTLV(b, 6, srv6Service(p.SRv6L2Service))
	}
	return appendUnknownSIDTLVs(b, p.UnknownTLVs)
}

func srv6Service(service *bgpparse.SRv6Service) []byte {
	b := []byte{0}
	for _, sid := range service.SIDs {
		value := append(be.AppendUint16(append(appendAddr([]byte{0}, sid.SID), sid.Flags), sid.Behavior), 0)
		if s := sid.Structure; s != nil {
			value = appendSIDTLV(value, 1, []byte{s.Block, s.Node, s.Function, s.Argument, s.TranspositionLength, s.TranspositionOffset})
		}
		b = appendSIDTLV(b, 1, appendUnknownSIDTLVs(value, sid.UnknownTLVs))
	}
	return appendUnknownSIDTLVs(b, service.UnknownTLVs)
}

var tunnelNames = []string{
	1: "l2tpv3", 2: "gre", 7: "ip-in-ip", 8: "vxlan", 9: "nvgre", 10: "mpls", 11: "mpls-in-gre", 12: "vxlan-gpe",
	13: "mpls-in-udp", 15: "sr-policy", 19: "geneve",
}

// appendTunnel follows RFC 9012 sections 2 and 3.
func appendTunnel(dst []byte, t *bgpparse.Tunnel) []byte {
	var b []byte
	add := func(kind uint16, value []byte) {
		if b = append(b, byte(kind)); kind >= 128 {
			b = append(b, byte(len(value)>>8))
		}
		b = append(append(b, byte(len(value))), value...)
	}
	if t.GREKey != nil {
		add(1, be.AppendUint32(nil, *t.GREKey))
	} else if t.VNI != nil || t.MAC != "" {
		value := make([]byte, 12)
		if t.VNI != nil {
			be.PutUint32(value, 0x80<<24|*t.VNI)
		}
		if copy(value[4:], colonHex(t.MAC)) > 0 {
			value[0] |= 0x40
		}
		add(1, value)
	}
	for _, protocol := range t.Protocols {
		add(2, be.AppendUint16(nil, protocol))
	}
	for _, color := range t.Colors {
		add(4, be.AppendUint32([]byte{0x03, 0x0B, 0, 0}, color))
	}
	// The endpoint is mandatory. Address family 0 stands for the next hop.
	add(6, appendAddr([]byte{0, 0, 0, 0, 0, byte(min(t.Endpoint.BitLen()/32, 2))}, t.Endpoint))
	if t.DSField != nil {
		add(7, []byte{*t.DSField})
	}
	if t.UDPPort != nil {
		add(8, be.AppendUint16(nil, *t.UDPPort))
	}
	if len(t.Labels) > 0 {
		var stack []byte
		for _, label := range t.Labels {
			stack = be.AppendUint32(stack, label<<12)
		}
		add(10, stack)
	}
	for _, raw := range t.UnknownTLVs {
		add(raw.Type, raw.Value)
	}
	return append(be.AppendUint16(be.AppendUint16(dst, codeOf(tunnelNames, t.Type)), uint16(len(b))), b...)
}
