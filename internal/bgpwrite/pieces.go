package bgpwrite

import (
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
)

// This file lets the simulator, the load generator and tests put an UPDATE together in
// the order of their choice. Each function returns fresh bytes, to be joined with
// [slices.Concat].

// Update returns an UPDATE of its three fields.
func Update(withdrawn, attributes, nlri []byte) []byte {
	return AppendUpdateOf(nil, withdrawn, attributes, nlri)
}

// Announce returns an UPDATE with the classic fields for IPv4 unicast, and
// MP_REACH_NLRI otherwise. It adds the next hop to the attributes.
func Announce(f bgpparse.Family, nextHop netip.Addr, nlri []byte, attributes ...[]byte) []byte {
	attrs := slices.Concat(attributes...)
	if isClassic(f, nextHop) {
		return Update(nil, appendAttribute(attrs, NextHopAttribute(nextHop)), nlri)
	}
	return Update(nil, append(Reach(f, nextHopField(f, nextHop), nlri), attrs...), nil)
}

// Withdraw returns an UPDATE that withdraws nlri. With none it is End-of-RIB.
func Withdraw(f bgpparse.Family, nlri []byte) []byte {
	if f == bgpparse.IPv4Unicast {
		return Update(nlri, nil, nil)
	}
	return Update(nil, Attr(optional, bgpparse.AttrMPUnreach, append(appendFamily(nil, f), nlri...)), nil)
}

// Attr returns a path attribute, with an extended length if it needs one.
func Attr(flags byte, code bgpparse.AttrCode, value []byte) []byte {
	return appendAttribute(nil, bgpparse.RawAttribute{Code: code, Flags: flags, Value: value})
}

// Reach returns MP_REACH_NLRI.
func Reach(f bgpparse.Family, nextHop, nlri []byte) []byte { return AppendReach(nil, f, nextHop, nlri) }

// Path returns ORIGIN (IGP) and AS_PATH.
func Path(asns ...uint32) []byte {
	return append(Attr(wellKnown, bgpparse.AttrOrigin, []byte{0}), Attr(wellKnown, bgpparse.AttrASPath, appendSegments(nil, asSequence, asns))...)
}

// MED returns MULTI_EXIT_DISC.
func MED(n uint32) []byte { return Attr(optional, bgpparse.AttrMED, Words(n)) }

// LocalPref returns LOCAL_PREF.
func LocalPref(n uint32) []byte { return Attr(wellKnown, bgpparse.AttrLocalPref, Words(n)) }

// Communities returns COMMUNITIES; each is an AS number shifted by 16 and a value.
func Communities(list ...uint32) []byte {
	return Attr(optionalTransitive, bgpparse.AttrCommunities, Words(list...))
}

// LargeCommunities returns LARGE_COMMUNITY, of three numbers each.
func LargeCommunities(list ...uint32) []byte {
	return Attr(optionalTransitive, bgpparse.AttrLargeCommunities, Words(list...))
}

// RouteTarget returns extended communities that hold one route target.
func RouteTarget(asn uint16, n uint32) []byte {
	return Attr(optionalTransitive, bgpparse.AttrExtCommunities, Words(2<<16|uint32(asn), n))
}

// Prefixes returns the NLRI of plain prefixes.
func Prefixes(prefixes ...netip.Prefix) (nlri []byte) {
	for _, p := range prefixes {
		nlri = appendPrefix(nlri, p, nil)
	}
	return nlri
}

// Labeled returns the NLRI of a labeled prefix or, with an rd of 8 bytes, of a VPN route.
func Labeled(label uint32, rd []byte, p netip.Prefix) []byte {
	return appendPrefix(nil, p, append(labelStack([]uint32{label}), rd...))
}

// RD returns a route distinguisher of type 0.
func RD(asn uint16, n uint32) []byte { return Words(uint32(asn), n) }

// WithPathID puts an ADD-PATH identifier before one NLRI.
func WithPathID(id uint32, nlri []byte) []byte { return append(Words(id), nlri...) }

// Words returns numbers of 4 bytes each.
func Words(list ...uint32) []byte { return appendWords(nil, list) }
