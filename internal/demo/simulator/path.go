package simulator

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/tsvector"
)

const (
	gracefulShutdown = 0xFFFF0000
	noExport         = 0xFFFFFF01
	// bgpTSCode is the code for development, which is the collector's default.
	bgpTSCode = 255
)

// destination is what a route leads to.
type destination struct {
	family bgpparse.Family
	nlri   string       // As on the wire.
	prefix netip.Prefix // In the unicast families, for policies to look at.
}

func unicast(p netip.Prefix) destination {
	family := bgpparse.IPv6Unicast
	if p.Addr().Is4() {
		family = bgpparse.IPv4Unicast
	}
	return destination{family, string(bgpwrite.Prefixes(p)), p}
}

func (d destination) compare(other destination) int {
	return cmp.Or(cmp.Compare(d.family, other.family), cmp.Compare(d.nlri, other.nlri))
}

// path is a route's attributes. Copies share their slices, so a change
// replaces a slice and never writes to one. A nil path is a withdrawal.
type path struct {
	id          uint32 // ADD-PATH's, on the session that brought it.
	asPath      []uint32
	nextHop     netip.Addr
	med         uint32
	localPref   uint32 // 0 between ASes, where there is none.
	communities []uint32
	originator  netip.Addr
	clusters    []byte
	extra       []byte // Further attributes, encoded.
	vector      tsvector.Vector

	// What the router that holds the path knows of it.
	from                *peer // nil for its own routes.
	received, installed time.Time
}

func (p *path) has(community uint32) bool { return slices.Contains(p.communities, community) }

// preference is the start of BGP's decision process: the lesser path wins.
func preference(a, b *path) int {
	internal := func(p *path) int {
		if p.from != nil && p.from.far != nil {
			return 1
		}
		return 0
	}
	return cmp.Or(cmp.Compare(b.localPref, a.localPref), cmp.Compare(len(a.asPath), len(b.asPath)),
		cmp.Compare(internal(a), internal(b)), a.nextHop.Compare(b.nextHop))
}

// attributes encodes all but the next hop.
func (p *path) attributes() []byte {
	b := bgpwrite.Path(p.asPath...)
	if p.med != 0 {
		b = append(b, bgpwrite.MED(p.med)...)
	}
	if p.localPref != 0 {
		b = append(b, bgpwrite.LocalPref(p.localPref)...)
	}
	if len(p.communities) > 0 {
		b = append(b, bgpwrite.Communities(p.communities...)...)
	}
	if p.originator.IsValid() {
		b = append(b, bgpwrite.Attr(0x80, bgpparse.AttrOriginatorID, p.originator.AsSlice())...)
		b = append(b, bgpwrite.Attr(0x80, bgpparse.AttrClusterList, p.clusters)...)
	}
	b = append(b, p.extra...)
	if vector, err := p.vector.AppendBinary(nil); err == nil { // An empty vector has no encoding.
		b = append(b, bgpwrite.Attr(0xC0, bgpTSCode, vector)...)
	}
	return b
}

// nextHopIn gives a router that is known by its IPv4 address an IPv6 one to match.
func (p *path) nextHopIn(family bgpparse.Family) netip.Addr {
	if family.AFI() != 2 || p.nextHop.Is6() {
		return p.nextHop
	}
	a := [16]byte{0x20, 0x01, 0x0D, 0xB8, 0xFF, 0xFF}
	copy(a[12:], p.nextHop.AsSlice())
	return netip.AddrFrom16(a)
}
