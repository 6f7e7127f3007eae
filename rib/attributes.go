package rib

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// packAttributes gives equal attribute sets equal strings. A test holds it to
// every field of event.Attributes.
func (p *packer) packAttributes(a *event.Attributes) []byte {
	p.start()
	p.addr(a.NextHop)
	if p.next(a.NextHopLinkLocal.IsValid()) {
		p.addr(a.NextHopLinkLocal)
	}
	if p.next(a.Origin != "igp") {
		p.text(a.Origin)
	}
	if p.next(a.ASPath != nil) {
		p.numbers(a.ASPath)
	}
	originEndsPath := a.OriginASN != nil && len(a.ASPath) > 0 && *a.OriginASN == a.ASPath[len(a.ASPath)-1]
	p.next(originEndsPath)
	if p.next(a.OriginASN != nil && !originEndsPath) {
		p.number(uint64(*a.OriginASN))
	}
	for _, n := range [...]*uint32{a.MED, a.LocalPref, a.OnlyToCustomer} {
		if p.next(n != nil) {
			p.number(uint64(*n))
		}
	}
	if p.next(len(a.Communities) > 0) {
		p.number(uint64(len(a.Communities)))
		for _, c := range a.Communities {
			p.word(uint32(c))
		}
	}
	if p.next(len(a.LargeCommunities) > 0) {
		p.number(uint64(len(a.LargeCommunities)))
		for _, c := range a.LargeCommunities {
			for _, part := range c {
				p.number(uint64(part))
			}
		}
	}
	if p.next(len(a.ExtCommunities) > 0) {
		p.texts(a.ExtCommunities)
	}
	p.next(a.AtomicAggregate)
	if p.next(a.Aggregator != nil) {
		p.number(uint64(a.Aggregator.ASN))
		p.addr(a.Aggregator.Address)
	}
	if p.next(a.OriginatorID.IsValid() || len(a.ClusterList) > 0) {
		p.addr(a.OriginatorID)
		p.number(uint64(len(a.ClusterList)))
		for _, id := range a.ClusterList {
			p.addr(id)
		}
	}
	if p.next(a.ASPathText != "" || a.AIGP != nil || a.PMSITunnel != nil || len(a.TunnelEncap) > 0 || a.PrefixSID != nil ||
		a.LinkState != nil || a.AttrSet != nil || len(a.UnknownAttrs) > 0) {
		packJSON(p, &event.Attributes{
			ASPathText: a.ASPathText, AIGP: a.AIGP, PMSITunnel: a.PMSITunnel, TunnelEncap: a.TunnelEncap, PrefixSID: a.PrefixSID,
			LinkState: a.LinkState, AttrSet: a.AttrSet, UnknownAttrs: a.UnknownAttrs,
		})
	}
	return p.finish()
}

// attributeSpace is an attribute set with room for what it points to, so that a
// scan can unpack one after another without allocating.
type attributeSpace struct {
	event.Attributes
	numbers     [4]uint32
	path        []uint32
	communities []bgpparse.Community
}

func (s *attributeSpace) unpack(data []byte) *event.Attributes {
	u, a := unpack(data), &s.Attributes
	*a = event.Attributes{Origin: "igp"}
	a.NextHop = u.addr()
	if u.next() {
		a.NextHopLinkLocal = u.addr()
	}
	if u.next() {
		a.Origin = u.text()
	}
	if u.next() {
		s.path = u.appendNumbers(slices.Grow(s.path[:0], 8)) // An empty path is not nil.
		a.ASPath = s.path
	}
	if u.next() {
		s.numbers[0], a.OriginASN = a.ASPath[len(a.ASPath)-1], &s.numbers[0]
	}
	for i, field := range [...]**uint32{&a.OriginASN, &a.MED, &a.LocalPref, &a.OnlyToCustomer} {
		if u.next() {
			s.numbers[i], *field = uint32(u.number()), &s.numbers[i]
		}
	}
	if u.next() {
		count := int(u.number())
		s.communities = slices.Grow(s.communities[:0], count)
		for range count {
			s.communities = append(s.communities, bgpparse.Community(u.word()))
		}
		a.Communities = s.communities
	}
	if u.next() {
		a.LargeCommunities = make([]bgpparse.LargeCommunity, u.number())
		for i := range a.LargeCommunities {
			a.LargeCommunities[i] = bgpparse.LargeCommunity{uint32(u.number()), uint32(u.number()), uint32(u.number())}
		}
	}
	if u.next() {
		a.ExtCommunities = u.texts()
	}
	a.AtomicAggregate = u.next()
	if u.next() {
		a.Aggregator = &bgpparse.Aggregator{ASN: uint32(u.number()), Address: u.addr()}
	}
	if u.next() {
		a.OriginatorID = u.addr()
		for range u.number() {
			a.ClusterList = append(a.ClusterList, u.addr())
		}
	}
	if u.next() {
		unpackJSON(&u, a)
	}
	return a
}
