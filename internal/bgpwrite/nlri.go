package bgpwrite

import (
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// appendNLRI appends a route's NLRI as an announcement has it, with its path ID. It
// is not ok for BGP-LS, nor for the few routes that an event does not hold in full.
func appendNLRI(dst []byte, r *event.Route) (b []byte, ok bool) {
	start := len(dst)
	if r.PathID != nil {
		dst = be.AppendUint32(dst, *r.PathID)
	}
	var rd []byte
	if r.RD != "" {
		rd = be.AppendUint64(nil, uint64(parseRD(r.RD)))
	}
	switch d := r.NLRI.(type) {
	case nil:
		return appendPrefix(dst, r.Prefix, append(labelStack(r.Labels), rd...)), r.Prefix.IsValid()
	case *bgpparse.Opaque:
		return append(dst, d.Hex...), true
	case *bgpparse.EVPNRoute:
		dst = appendTyped(dst, d.RouteType, evpnRoute(d, rd))
	case *bgpparse.MVPNRoute:
		dst = appendTyped(dst, d.RouteType, mvpnRoute(d, rd))
	case *bgpparse.VPLSRoute:
		value := vplsRoute(d, rd)
		dst = append(be.AppendUint16(dst, uint16(len(value))), value...)
	case *bgpparse.RTCRoute:
		value := append(be.AppendUint32(nil, valueOf(d.OriginASN)), guessExtCommunity(d.RouteTarget)...)
		dst = append(append(dst, d.PrefixLength), value[:min(len(value), (int(d.PrefixLength)+7)/8)]...)
	case *bgpparse.FlowSpecRule:
		dst = appendFlowSpec(dst, d, rd)
	case *bgpparse.SRPolicyRoute:
		dst = appendAddr(appendWords(append(dst, byte(64+d.Endpoint.BitLen())), []uint32{d.Distinguisher, d.Color}), d.Endpoint)
	default:
		return dst, false
	}
	// Under another key, the router's later withdrawal would miss the route.
	var again bgpparse.NLRI
	block := bgpparse.Block{Family: r.Family, Data: dst[start:]}
	reader := block.Reader(r.PathID != nil)
	return dst, reader.Next(&again) && again.Key == r.NLRIKey
}

// appendPrefix appends a length in bits, the bytes of lead, which that length counts,
// and the bytes that the prefix needs.
func appendPrefix(dst []byte, p netip.Prefix, lead []byte) []byte {
	dst = append(append(dst, byte(8*len(lead)+p.Bits())), lead...)
	return append(dst, p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
}

func labelStack(labels []uint32) (b []byte) {
	for _, label := range labels {
		b = appendUint24(b, label<<4)
	}
	if len(b) > 0 {
		b[len(b)-1] |= 1 // The bottom of the stack.
	}
	return b
}

func appendTyped(dst []byte, routeType uint8, value []byte) []byte {
	return append(append(dst, routeType, byte(len(value))), value...)
}

// appendSizedAddr appends a length in bits and an address, which may be absent.
func appendSizedAddr(dst []byte, addr netip.Addr) []byte {
	return appendAddr(append(dst, byte(addr.BitLen())), addr)
}

// evpnRoute follows RFC 7432 section 7 and RFC 9136 section 3.1. Each route type has
// only its own fields set, and they come in the same order in all types.
func evpnRoute(r *bgpparse.EVPNRoute, rd []byte) []byte {
	if r.Hex != nil {
		return r.Hex
	}
	b := append(rd, colonHex(r.ESI)...)
	if r.EthernetTag != nil {
		b = be.AppendUint32(b, *r.EthernetTag)
	}
	switch r.RouteType {
	case 2:
		b = appendSizedAddr(append(append(b, 48), colonHex(r.MAC)...), r.IP)
	case 3, 4:
		b = appendSizedAddr(b, r.Originator)
	case 5:
		gateway := make([]byte, r.Prefix.Addr().BitLen()/8)
		copy(gateway, r.Gateway.AsSlice())
		b = append(appendAddr(append(b, byte(r.Prefix.Bits())), r.Prefix.Addr()), gateway...)
	}
	for _, field := range r.LabelFields {
		b = appendUint24(b, field)
	}
	return b
}

// mvpnRoute follows RFC 6514 section 4. A Leaf A-D route keeps only the key of the
// route that it answers, and so comes out unreadable.
func mvpnRoute(r *bgpparse.MVPNRoute, rd []byte) []byte {
	if r.Hex != nil {
		return r.Hex
	}
	b := rd
	if r.SourceASN != nil {
		b = be.AppendUint32(b, *r.SourceASN)
	}
	for _, text := range []string{r.Source, r.Group} {
		if addr, _ := netip.ParseAddr(text); text == "*-bidir" {
			b = append(b, 8, 0)
		} else if text != "" { // A wildcard has no address.
			b = appendSizedAddr(b, addr)
		}
	}
	return appendAddr(b, r.Originator)
}

// vplsRoute follows RFC 4761 section 3.2.2 and RFC 6074 section 3.2.2.1.
func vplsRoute(r *bgpparse.VPLSRoute, rd []byte) []byte {
	if r.PE.IsValid() {
		return appendAddr(rd, r.PE)
	}
	b := be.AppendUint16(be.AppendUint16(be.AppendUint16(rd, valueOf(r.VEID)), valueOf(r.BlockOffset)), valueOf(r.BlockSize))
	return append(append(b, labelStack([]uint32{valueOf(r.LabelBase)})...), r.TLVs...)
}
