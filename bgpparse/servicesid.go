package bgpparse

import (
	"cmp"
	"math"
	"net/netip"
)

// SRv6SID returns the whole service SID of an announced route, with the bits that were
// transposed into a label field put back (RFC 9252 section 4). The address is invalid if
// the route has no SID. It is not ok if the transposition is impossible.
func (a *Attributes) SRv6SID(n *NLRI) (sid netip.Addr, ok bool) {
	if a.PrefixSID == nil {
		return netip.Addr{}, true
	}
	service, field := a.serviceOf(n)
	if service == nil || len(service.SIDs) == 0 {
		return netip.Addr{}, true
	}
	first := &service.SIDs[0] // RFC 9252 section 3.1 prefers the first.
	s := first.Structure
	if s == nil || s.TranspositionLength == 0 {
		return first.SID, true
	}
	// RFC 9252 section 3.2.1: the bits must fit the label field, and lie within the SID's parts.
	// By sections 5 and 6 they come from its function or its argument.
	room := 20
	if _, isEVPN := n.Detail.(*EVPNRoute); isEVPN {
		room = 24
	}
	length, offset := int(s.TranspositionLength), int(s.TranspositionOffset)
	parts := int(s.Block) + int(s.Node) + int(s.Function) + int(s.Argument)
	if field == nil || length > min(room, int(max(s.Function, s.Argument))) || offset+length > parts || parts > 128 {
		return netip.Addr{}, false
	}
	whole := first.SID.As16()
	for i := range length {
		at, mask := (offset+i)/8, byte(0x80)>>((offset+i)%8)
		if whole[at] &^= mask; *field>>(23-i)&1 != 0 {
			whole[at] |= mask
		}
	}
	return netip.AddrFrom16(whole), true
}

// serviceOf returns a route's service and the 24 bits that complete its SID, as RFC 9252
// sections 5 and 6 pair them. An EVPN MAC/IP route with two services gives that of layer 2.
func (a *Attributes) serviceOf(n *NLRI) (service *SRv6Service, field *uint32) {
	l2, l3 := a.PrefixSID.SRv6L2Service, a.PrefixSID.SRv6L3Service
	r, isEVPN := n.Detail.(*EVPNRoute)
	switch {
	case !isEVPN && len(n.Labels) > 0:
		return l3, new((&cursor{b: n.Labels}).u24())
	case !isEVPN:
		return l3, nil
	case r.RouteType == evpnInclusiveMulticast && a.PMSITunnel != nil:
		return l2, &a.PMSITunnel.LabelField
	case r.RouteType == evpnAutoDiscovery && *r.EthernetTag == math.MaxUint32: // For a whole segment.
		for _, c := range a.ExtCommunities {
			if len(c) == 8 && be.Uint16(c) == extESILabel {
				return l2, new(be.Uint32(c[4:]) & (1<<24 - 1))
			}
		}
		return l2, nil
	case len(r.LabelFields) == 0:
		return cmp.Or(l2, l3), nil
	case r.RouteType == evpnPrefix:
		return l3, &r.LabelFields[0]
	case l2 == nil && len(r.LabelFields) > 1: // Section 6.2 pairs layer 3 with Label2 alone.
		return l3, &r.LabelFields[1]
	case l2 == nil:
		return l3, nil
	}
	return l2, &r.LabelFields[0]
}
