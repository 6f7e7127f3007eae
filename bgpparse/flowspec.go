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

// flowSpecLength reads the length of a rule, which takes 2 bytes from 240 on.
func (c *cursor) flowSpecLength() int {
	size := int(c.u8())
	if size >= 0xF0 {
		size = size&0x0F<<8 | int(c.u8())
	}
	return size
}

func (n *NLRI) decodeFlowSpec(b []byte, f Family, legacy bool) (rest []byte, err error) {
	isVPN := f == IPv4VPNFlowSpec || f == IPv6VPNFlowSpec
	if isVPN && legacy {
		n.Detail, n.Key = &FlowSpecRule{Hex: b}, Hex(b).String()
		return nil, nil
	}
	outer, k := cursor{b: b}, newKey()
	c := cursor{b: outer.take(outer.flowSpecLength())}
	if outer.failed {
		return nil, errCutShort
	}
	size := len(c.b)
	if isVPN { // RFC 8955 section 8.
		n.readRD(&c, &k)
	}
	r, result := n.readFlowSpec(c.b, f.AFI(), legacy)
	switch result {
	case malformed:
		return nil, fmt.Errorf("%d bytes do not make a list of components in rising order", size)
	case notDecoded:
		r = &FlowSpecRule{Hex: c.b}
		k.hex("hex", c.b)
	case wellFormed:
		for _, component := range r.components() {
			k.text(component.name, *component.text)
		}
	}
	if isVPN {
		r.Hex = b[:len(b)-len(outer.b)]
	}
	n.Detail, n.Key = r, string(k)
	return outer.b, nil
}

// flowStyle is a way to write a rule. The zero value is the standard one.
type flowStyle struct {
	// wholePrefix has GoBGP's IPv6 prefixes, which include the bits that their offset skips.
	wholePrefix bool
	// anyOrder lets components come out of order, as they have from ExaBGP.
	anyOrder bool
	// openEnd lets the rule's last term go without the end-of-list bit.
	openEnd bool
}

var flowStyles = [...]flowStyle{{}, {wholePrefix: true}, {anyOrder: true}, {wholePrefix: true, anyOrder: true}, {openEnd: true}}

// readFlowSpec reads a rule in the first style that fits.
func (n *NLRI) readFlowSpec(value []byte, afi uint16, legacy bool) (r *FlowSpecRule, result verdict) {
	result = malformed
	for i, style := range flowStyles {
		if style.wholePrefix && afi == 1 || legacy && (style.anyOrder || style.openEnd) {
			continue
		}
		rule, found := style.read(value, afi)
		if i == 0 {
			result = found
		}
		if found != wellFormed {
			continue
		}
		if style.wholePrefix {
			n.tolerate(QuirkFlowSpecOffset)
		}
		if style.anyOrder {
			n.tolerate(QuirkFlowSpecOrder)
		}
		if style.openEnd {
			n.tolerate(QuirkMalformedNLRI)
		}
		return rule, wellFormed
	}
	return nil, result
}

func (s flowStyle) read(value []byte, afi uint16) (*FlowSpecRule, verdict) {
	r, c := new(FlowSpecRule), cursor{b: value}
	components, last := r.components(), 0
	for c.more() {
		kind := int(c.u8())
		var text string
		switch {
		case kind > len(components): // Its length is unknown, so nothing after it can be read.
			return nil, notDecoded
		case kind == 0, kind < last && !s.anyOrder, *components[kind-flowDestination].text != "":
			return nil, malformed
		case kind > flowSource:
			text = c.flowTerms(kind, s.openEnd)
		case afi == 1:
			text = c.prefix(int(c.u8()), afi).String()
		default:
			text = c.flowPrefix6(s.wholePrefix)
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
func (c *cursor) flowTerms(kind int, openEnd bool) string {
	const end, and = 0x80, 0x40
	var text []byte
	for op := uint8(0); op&end == 0 && !c.failed && (c.more() || !openEnd || len(text) == 0); {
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
