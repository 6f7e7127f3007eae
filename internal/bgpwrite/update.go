package bgpwrite

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// AppendUpdate appends the UPDATE that announces r. If any of the route cannot be
// written, it returns dst as it was and an error, whose text does not name the route.
func AppendUpdate(dst []byte, r *event.Route) ([]byte, error) {
	nlri, ok := appendNLRI(nil, r)
	if !ok || r.Attributes == nil {
		return dst, errors.New("nlri cannot be written")
	}
	attributes, omitted := appendWithNextHop(nil, r, func(hop []byte) (reach []byte) {
		reach, nlri = appendReachValue(nil, r.Family, hop, nlri), nil
		return reach
	})
	// A route is sound without the malformed attributes that it came with.
	if len(omitted) > 0 && (len(omitted) > 1 || omitted[0] != "unknown_attrs") {
		return dst, fmt.Errorf("%s cannot be written", strings.Join(omitted, " and "))
	}
	if len(Marker)+7+len(attributes)+len(nlri) > math.MaxUint16 {
		return dst, errors.New("the attributes do not fit a message")
	}
	return AppendUpdateOf(dst, nil, attributes, nlri), nil
}

// AppendDumpAttributes appends the attributes of r as an MRT dump holds them. That keeps
// only the next hop of MP_REACH_NLRI (RFC 6396 section 4.3.4).
func AppendDumpAttributes(dst []byte, r *event.Route) (b []byte, omitted []string) {
	return appendWithNextHop(dst, r, func(hop []byte) []byte { return append([]byte{byte(len(hop))}, hop...) })
}

// appendWithNextHop appends all attributes of r. If it needs MP_REACH_NLRI, reach makes the value.
func appendWithNextHop(dst []byte, r *event.Route, reach func(hop []byte) []byte) (b []byte, omitted []string) {
	var hop []bgpparse.RawAttribute
	if !isClassic(r.Family, r.NextHop) {
		value := reach(nextHopField(r.Family, r.NextHop, r.NextHopLinkLocal))
		hop = append(hop, bgpparse.RawAttribute{Code: bgpparse.AttrMPReach, Flags: optional, Value: value})
	} else if r.NextHop.IsValid() {
		hop = append(hop, NextHopAttribute(r.NextHop))
	}
	return AppendAttributes(dst, r.Attributes, hop...)
}

// isClassic reports whether a route needs no multiprotocol attribute (RFC 4760).
func isClassic(f bgpparse.Family, nextHop netip.Addr) bool {
	return f == bgpparse.IPv4Unicast && !nextHop.Is6()
}

// nextHopField returns the next hop as MP_REACH_NLRI holds it.
func nextHopField(f bgpparse.Family, hops ...netip.Addr) (b []byte) {
	for _, addr := range hops {
		if addr.IsValid() && (f == bgpparse.IPv4VPN || f == bgpparse.IPv6VPN) {
			b = be.AppendUint64(b, 0) // An empty RD (RFC 4364 section 4.3.2).
		}
		b = appendAddr(b, addr)
	}
	return b
}
