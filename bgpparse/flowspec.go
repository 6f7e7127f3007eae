package bgpparse

import (
	"fmt"
	"net/netip"
	"strconv"
)

// FlowSpecRule is a flow specification (RFC 8955, RFC 8956). A packet matches
// if it matches every field that is set. The actions are extended communities.
//
// Other than the prefixes, a field is a list of terms in which "&" is and, ","
// is or, and "&" binds tighter: "80,>=1024&<=2048". A bit mask matches if any
// of its bits is set, after "=" if all are, and "!" negates: "=syn&!ack+rst".
type FlowSpecRule struct {
	// Destination and Source are prefixes. An IPv6 one that skips its first 64
	// bits reads "::1234:5678:9a00:0/64-104".
	Destination     string `json:"destination,omitempty"`
	Source          string `json:"source,omitempty"`
	Protocol        string `json:"protocol,omitempty"`
	Port            string `json:"port,omitempty"`
	DestinationPort string `json:"destination_port,omitempty"`
	SourcePort      string `json:"source_port,omitempty"`
	ICMPType        string `json:"icmp_type,omitempty"`
	ICMPCode        string `json:"icmp_code,omitempty"`
	TCPFlags        string `json:"tcp_flags,omitempty"`
	PacketLength    string `json:"packet_length,omitempty"`
	DSCP            string `json:"dscp,omitempty"`
	Fragment        string `json:"fragment,omitempty"`
	FlowLabel       string `json:"flow_label,omitempty"`
	// Hex is the whole rule if it has a component of an unknown type. No other
	// field is then set, as half a rule would seem to match more than it does.
	// In the VPN families Hex is always set, and starts with the length and the RD.
	Hex Hex `json:"hex,omitempty"`
}

const (
	flowDestination = 1
	flowSource      = 2
	flowTCPFlags    = 9
	flowFragment    = 12
)

type flowComponent struct {
	name string
	text *string
}

// components lists the fields by component type, from 1.
func (r *FlowSpecRule) components() [13]flowComponent {
	return [...]flowComponent{
		{"destination", &r.Destination}, {"source", &r.Source}, {"protocol", &r.Protocol}, {"port", &r.Port},
		{"destination_port", &r.DestinationPort}, {"source_port", &r.SourcePort}, {"icmp_type", &r.ICMPType},
		{"icmp_code", &r.ICMPCode}, {"tcp_flags", &r.TCPFlags}, {"packet_length", &r.PacketLength},
		{"dscp", &r.DSCP}, {"fragment", &r.Fragment}, {"flow_label", &r.FlowLabel},
	}
}

func (n *NLRI) decodeFlowSpec(b []byte, f Family) (rest []byte, err error) {
	c, k, afi := cursor{b: b}, newKey(), f.AFI()
	size := int(c.u8())
	if size >= 0xF0 {
		size = size&0x0F<<8 | int(c.u8())
	}
	value := c.take(size)
	if c.failed {
		return nil, errCutShort
	}
	if f == IPv4VPNFlowSpec || f == IPv6VPNFlowSpec { // RFC 8955 section 8.
		rule := cursor{b: value}
		n.readRD(&rule, &k)
		value = rule.rest()
	}
	r, result := readFlowSpec(value, afi, false)
	if result != wellFormed && afi == 2 {
		if whole, second := readFlowSpec(value, afi, true); second == wellFormed {
			r, result, n.Quirk = whole, second, QuirkFlowSpecOffset
		}
	}
	switch result {
	case malformed:
		return nil, fmt.Errorf("%d bytes do not make a list of components in rising order", size)
	case notDecoded:
		r = &FlowSpecRule{Hex: value}
		k.hex("hex", value)
	case wellFormed:
		for _, component := range r.components() {
			k.text(component.name, *component.text)
		}
	}
	if n.HasRD {
		r.Hex = b[:len(b)-len(c.b)]
	}
	n.Detail, n.Key = r, string(k)
	return c.b, nil
}

// readFlowSpec reads a rule's components. With wholePrefix, an IPv6 prefix
// includes the bits that its offset skips, which is how GoBGP sends it.
func readFlowSpec(value []byte, afi uint16, wholePrefix bool) (*FlowSpecRule, verdict) {
	r, c := new(FlowSpecRule), cursor{b: value}
	components, last := r.components(), 0
	for c.more() {
		kind := int(c.u8())
		var text string
		switch {
		case kind <= last:
			return nil, malformed
		case kind > len(components): // Its length is unknown, so nothing after it can be read.
			return nil, notDecoded
		case kind > flowSource:
			text = c.flowTerms(kind)
		case afi == 1:
			text = c.prefix(int(c.u8()), afi).String()
		default:
			text = c.flowPrefix6(wholePrefix)
		}
		*components[kind-flowDestination].text, last = text, kind
	}
	if c.failed || last == 0 {
		return nil, malformed
	}
	return r, wellFormed
}

// flowPrefix6 reads length, offset and the bits between them (RFC 8956 section 3.1).
func (c *cursor) flowPrefix6(wholePrefix bool) string {
	bits, offset := int(c.u8()), int(c.u8())
	if offset == 0 {
		return c.prefix(bits, 2).String()
	}
	if offset >= bits || bits > 128 {
		c.fail()
		return ""
	}
	skipped := offset
	if wholePrefix {
		skipped = 0
	}
	pattern := c.take((bits - skipped + 7) / 8)
	var a [16]byte
	for bit := offset; bit < bits && !c.failed; bit++ {
		from := bit - skipped
		a[bit/8] |= pattern[from/8] << (from % 8) & 0x80 >> (bit % 8)
	}
	return fmt.Sprintf("%s/%d-%d", netip.AddrFrom16(a), offset, bits)
}

// flowTerms reads pairs of an operator and a value (RFC 8955 section 4.2.1).
func (c *cursor) flowTerms(kind int) string {
	const end, and = 0x80, 0x40
	var text []byte
	for op := uint8(0); op&end == 0 && !c.failed; {
		op = c.u8()
		value := c.uint(1 << (op >> 4 & 3))
		switch {
		case len(text) == 0:
		case op&and != 0:
			text = append(text, '&')
		default:
			text = append(text, ',')
		}
		switch kind {
		case flowTCPFlags:
			text = appendMask(text, op, value, "fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr")
		case flowFragment:
			text = appendMask(text, op, value, "dont-fragment", "is-fragment", "first-fragment", "last-fragment")
		default:
			text = append(text, [...]string{"false:", "", ">", ">=", "<", "<=", "!=", "true:"}[op&7]...)
			text = strconv.AppendUint(text, value, 10)
		}
	}
	return string(text)
}

// appendMask takes the names of the bits from the least significant one on.
func appendMask(text []byte, op uint8, mask uint64, names ...string) []byte {
	text = append(text, [...]string{"", "=", "!", "!="}[op&3]...)
	if mask == 0 || mask>>len(names) != 0 {
		return fmt.Appendf(text, "%#x", mask)
	}
	for i, name := range names {
		if mask>>i&1 != 0 {
			text = append(append(text, name...), '+')
		}
	}
	return text[:len(text)-1]
}
