package simulator

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/bgpwrite"
)

// This file has the routes of the families other than unicast.

var be = binary.BigEndian

// intoVPN turns a customer's route into the VPN route that stands for it.
func intoVPN(rd uint32, d destination, p *path) (destination, *path) {
	if p != nil {
		p = new(*p)
		p.extra = bgpwrite.RouteTarget(ownASN, rd/100*100) // The sites of a VPN share the hundreds.
	}
	return destination{
		family: bgpparse.NewFamily(d.family.AFI(), bgpparse.IPv4VPN.SAFI()),
		nlri:   string(bgpwrite.Labeled(24000+rd, bgpwrite.RD(ownASN, rd), d.prefix)),
	}, p
}

// originateEVPN announces a VXLAN segment and some hosts on it.
func (r *router) originateEVPN(hosts byte) {
	const vni, macIP, inclusiveMulticast = 10100, 2, 3
	site := r.id.As4()[3]
	rd, label := slices.Concat([]byte{0, 1}, r.id.AsSlice(), []byte{0, 100}), bgpwrite.Words(vni)[1:]
	target, vxlan := bgpwrite.Words(2<<16|ownASN, vni), []byte{3, 12, 0, 0, 0, 0, 0, 8}
	communities := bgpwrite.Attr(0xC0, bgpparse.AttrExtCommunities, append(target, vxlan...))
	originate := func(routeType byte, value, attributes []byte) {
		nlri := append([]byte{routeType, byte(len(value))}, value...)
		r.originate(destination{family: bgpparse.EVPN, nlri: string(nlri)}, path{extra: attributes})
	}

	replication := bgpwrite.Attr(0xC0, bgpparse.AttrPMSITunnel, slices.Concat([]byte{0, 6}, label, r.id.AsSlice()))
	originate(inclusiveMulticast, slices.Concat(rd, bgpwrite.Words(0), []byte{32}, r.id.AsSlice()), slices.Concat(communities, replication))
	for host := range hosts {
		n := 10*(site%20) + host
		segmentAndTag, mac, ip := make([]byte, 14), []byte{48, 0x00, 0x00, 0x5E, 0x00, 0x53, n}, []byte{32, 192, 168, 100, n}
		originate(macIP, slices.Concat(rd, segmentAndTag, mac, ip, label), communities)
	}
}

func tlv(kind uint16, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return append(be.AppendUint16(be.AppendUint16(nil, kind), uint16(len(value))), value...)
}

// originateLink announces in BGP-LS a fresh measurement of the link that an
// internal session runs over (RFC 9552, RFC 8571).
func (r *router) originateLink(p *peer) {
	const link, isisLevel2 = 2, 2
	local, remote := p.router.id, p.id
	node := func(kind uint16, id netip.Addr) []byte {
		return tlv(kind, tlv(512, bgpwrite.Words(ownASN)), tlv(515, []byte{0, 0}, id.AsSlice()))
	}
	// The link is a /31, numbered after the router with the higher ID.
	near, far := local.As4()[3], remote.As4()[3]
	end := func(a, b byte) []byte { return []byte{172, 31, max(a, b), min(1, a/b)} }
	nlri := tlv(link, []byte{isisLevel2}, make([]byte, 8), node(256, local), node(257, remote), tlv(259, end(near, far)), tlv(260, end(far, near)))

	micros := func(d time.Duration) []byte { return bgpwrite.Words(uint32(d.Microseconds())) }
	delay, variation := r.timeline.around(p.latency, 3), r.timeline.around(p.latency/40, 50)
	loss := uint32(0)
	if p.latency > 10*time.Millisecond { // The long links drop a few packets, in units of 0.000003 %.
		loss = r.timeline.random.Uint32N(20000)
	}
	measurements := slices.Concat(tlv(1028, local.AsSlice()), tlv(1030, remote.AsSlice()), tlv(1114, micros(delay)),
		tlv(1115, micros(delay-variation), micros(delay+2*variation)), tlv(1116, micros(variation)), tlv(1117, bgpwrite.Words(loss)))
	r.originate(destination{family: bgpparse.BGPLS, nlri: string(nlri)}, path{extra: bgpwrite.Attr(0x80, bgpparse.AttrLinkState, measurements)})
}
