package bgpparse

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
)

// Detail is the structure of an NLRI that is more than a prefix: a pointer to
// [EVPNRoute], [VPLSRoute], [RTCRoute], [MVPNRoute], [FlowSpecRule],
// [SRPolicyRoute], [LinkStateRoute] or [Opaque]. In a withdrawal it has only
// the fields of the key, since routers fill the others at will.
type Detail interface{ detail() }

// Opaque is the Detail of a family that is not decoded. Its NLRI cannot be
// told apart, so it holds a whole Block.
type Opaque struct {
	Hex Hex `json:"hex"`
}

func (*EVPNRoute) detail()      {}
func (*VPLSRoute) detail()      {}
func (*RTCRoute) detail()       {}
func (*MVPNRoute) detail()      {}
func (*FlowSpecRule) detail()   {}
func (*SRPolicyRoute) detail()  {}
func (*LinkStateRoute) detail() {}
func (*Opaque) detail()         {}

// NewDetail returns an empty Detail of the type that f uses.
func NewDetail(f Family) Detail {
	switch f {
	case EVPN:
		return new(EVPNRoute)
	case VPLS:
		return new(VPLSRoute)
	case RTC:
		return new(RTCRoute)
	case IPv4MVPN, IPv6MVPN:
		return new(MVPNRoute)
	case IPv4FlowSpec, IPv6FlowSpec, IPv4VPNFlowSpec, IPv6VPNFlowSpec:
		return new(FlowSpecRule)
	case IPv4SRPolicy, IPv6SRPolicy:
		return new(SRPolicyRoute)
	case BGPLS:
		return new(LinkStateRoute)
	}
	return new(Opaque)
}

// decodeDetail reads the NLRI that b starts with. The decoders report every odd
// length and reserved type, as an error or a quirk, because that is the only sign
// of a wrong guess about ADD-PATH.
func (n *NLRI) decodeDetail(b []byte, block *Block, e Encoding) (rest []byte, err error) {
	switch f := block.Family; f {
	case EVPN:
		return n.decodeEVPN(b, block, e.Legacy)
	case VPLS:
		return n.decodeVPLS(b, block.Withdraw)
	case RTC:
		return n.decodeRTC(b, e.AddPath)
	case IPv4MVPN, IPv6MVPN:
		return n.decodeMVPN(b)
	case IPv4FlowSpec, IPv6FlowSpec, IPv4VPNFlowSpec, IPv6VPNFlowSpec:
		return n.decodeFlowSpec(b, f, e.Legacy)
	case IPv4SRPolicy, IPv6SRPolicy:
		return n.decodeSRPolicy(b)
	case BGPLS:
		return n.decodeLinkState(b, e.Legacy)
	}
	n.Detail, n.Key = &Opaque{b}, Hex(b).String()
	return nil, nil
}

// cutRoute splits off an NLRI of the form type(1) length(1) value.
func cutRoute(b []byte) (kind uint8, value, rest []byte, err error) {
	value, rest, ok := cut8(b[1:])
	switch {
	case !ok:
		return 0, nil, nil, errCutShort
	case b[0] == 0 || len(value) == 0:
		return 0, nil, nil, errRouteShape(uint16(b[0]), value)
	}
	return b[0], value, rest, nil
}

func errRouteShape(kind uint16, value []byte) error {
	return fmt.Errorf("%d bytes do not make a route of type %d", len(value), kind)
}

func (n *NLRI) readRD(c *cursor, k *key) {
	n.RD, n.HasRD = RD(c.u64()), true
	*k = n.RD.appendText(k.name("rd"))
}

// key builds NLRI.Key: "name=value" pairs between spaces. Absent values are
// left out.
type key []byte

func newKey() key { return make(key, 0, 128) }

func (k *key) name(name string) []byte {
	if len(*k) > 0 {
		*k = append(*k, ' ')
	}
	return append(append(*k, name...), '=')
}

func (k *key) text(name, value string) {
	if value != "" {
		*k = append(k.name(name), value...)
	}
}

func (k *key) number(name string, value uint64) { *k = strconv.AppendUint(k.name(name), value, 10) }

func (k *key) optional(name string, value *uint32) {
	if value != nil {
		k.number(name, uint64(*value))
	}
}

func (k *key) addr(name string, value netip.Addr) {
	if value.IsValid() {
		*k = value.AppendTo(k.name(name))
	}
}

func (k *key) prefix(name string, value netip.Prefix) {
	if value.IsValid() {
		*k = value.AppendTo(k.name(name))
	}
}

func (k *key) hex(name string, value []byte) { *k = hex.AppendEncode(k.name(name), value) }

// colonHex is the notation of MAC addresses and Ethernet segment identifiers.
func colonHex(b []byte) string {
	text := make([]byte, 0, 30)
	for i := range b {
		if i > 0 {
			text = append(text, ':')
		}
		text = hex.AppendEncode(text, b[i:i+1])
	}
	return string(text)
}

// nameOf returns the name of a code point, or "type-N".
func nameOf(names []string, code uint16) string {
	if int(code) < len(names) && names[code] != "" {
		return names[code]
	}
	return "type-" + strconv.Itoa(int(code))
}
