package normalize

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/tsvector"
)

var emptyPath = []uint32{}

// attributesOf returns what the routes of an announcing field share.
func (s *routeReader) attributesOf(c *updateContext, b *bgpparse.Block) *event.Attributes {
	in := &s.update.Attributes
	s.attributes = append(s.attributes, event.Attributes{})
	a := &s.attributes[len(s.attributes)-1]
	if len(s.attributes) > 1 { // An UPDATE can have thousands of such fields.
		*a = s.attributes[0]
	} else {
		s.convert(in, a)
		s.takeVector(c, a)
		if len(a.ASPath) == 1 && c.addedOwnAS(a.ASPath) {
			a.OriginASN = nil // The path is empty.
		}
	}
	a.NextHop, a.NextHopLinkLocal = b.NextHop, b.LinkLocal
	// RFC 8671 section 5.2 lets a route have no next hop before outbound policy.
	if b.Family == bgpparse.IPv4Unicast && !b.NextHop.IsValid() && c.rib != event.AdjOutPre && len(s.update.Quirks) == 0 {
		c.quirk(quirkNextHopMissing)
	}
	return a
}

// convert fills a, which is zero, with all but the next hop.
func (s *routeReader) convert(in *bgpparse.Attributes, a *event.Attributes) {
	a.OriginatorID = in.OriginatorID
	a.Communities, a.LargeCommunities, a.ClusterList = in.Communities, in.LargeCommunities, in.ClusterList
	a.PMSITunnel, a.TunnelEncap, a.PrefixSID, a.LinkState = in.PMSITunnel, in.TunnelEncap, in.PrefixSID, in.LinkState
	a.AtomicAggregate = in.Has(bgpparse.AttrAtomicAggregate)
	if in.Has(bgpparse.AttrOrigin) {
		a.Origin = in.Origin.String()
	}
	if in.Has(bgpparse.AttrASPath) {
		if a.ASPath = in.ASPath.ASNs; a.ASPath == nil {
			a.ASPath = emptyPath
		}
		if !in.ASPath.IsSequence() {
			a.ASPathText = in.ASPath.String()
		}
		if origin, ok := in.ASPath.OriginASN(); ok {
			s.numbers = append(s.numbers, origin)
			a.OriginASN = &s.numbers[len(s.numbers)-1]
		}
	}
	a.MED = present(in, bgpparse.AttrMED, &in.MED)
	a.LocalPref = present(in, bgpparse.AttrLocalPref, &in.LocalPref)
	a.Aggregator = present(in, bgpparse.AttrAggregator, &in.Aggregator)
	a.AIGP = present(in, bgpparse.AttrAIGP, &in.AIGP)
	a.OnlyToCustomer = present(in, bgpparse.AttrOnlyToCustomer, &in.OnlyToCustomer)
	if from := len(s.strings); len(in.ExtCommunities) > 0 {
		for _, community := range in.ExtCommunities {
			s.strings = append(s.strings, s.names.extCommunity(community))
		}
		a.ExtCommunities = s.strings[from:]
	}
	if len(in.Unknown) > 0 {
		a.UnknownAttrs = in.Unknown
	}
	if set := in.AttrSet; set != nil {
		a.AttrSet = &event.AttrSet{ASN: set.ASN}
		s.convert(&set.Attributes, &a.AttrSet.Attributes)
		a.AttrSet.NextHop = set.Attributes.NextHop
	}
}

// takeVector moves a BGP-TS vector out of the unknown attributes.
func (s *routeReader) takeVector(c *updateContext, a *event.Attributes) {
	code, unknown := bgpparse.AttrCode(c.record.TSCode), a.UnknownAttrs
	i := slices.IndexFunc(unknown, func(raw bgpparse.RawAttribute) bool { return raw.Code == code })
	if i < 0 || code == 0 {
		return
	}
	vector, err := tsvector.Parse(unknown[i].Value)
	if err != nil {
		c.quirk(quirkMalformedBGPTS)
		return
	}
	if c.isMirror { // No propagation event follows that would hold it.
		return
	}
	s.unknown = append(append(s.unknown[:0], unknown[:i]...), unknown[i+1:]...)
	a.UnknownAttrs, s.vector = s.unknown, propagation(vector, max(c.started, c.peer.Up), c.record.Received)
}

func present[T any](in *bgpparse.Attributes, code bgpparse.AttrCode, value *T) *T {
	if !in.Has(code) {
		return nil
	}
	return value
}

// propagation describes a vector that arrived at received, from a peer that has
// been watched from since.
func propagation(v tsvector.Vector, since, received event.Time) *event.Propagation {
	a := v.Analyze()
	p := &event.Propagation{Format: v.Format.String(), Stale: a.Stale, Synced: a.Synced, TotalUS: micros(a.Total)}
	for _, h := range a.Hops {
		p.Hops = append(p.Hops, event.Hop{
			ASN: h.ASN, RouterID: h.RouterID, Summary: h.Kind == tsvector.Summary,
			Received: event.TimeOf(h.Received), Sent: event.TimeOf(h.Sent), Synced: h.Synced, Stratum: h.Stratum,
			Stale: h.Stale, HoldUS: micros(h.Hold), TransitUS: micros(h.Transit),
		})
	}
	if a.Slowest >= 0 {
		p.SlowestHop = &a.Slowest
	}
	// A route that is older than the session came in a table dump, which measures nothing.
	if !a.Stale && len(p.Hops) > 0 && p.Hops[0].Received >= max(since, 1) {
		p.ArrivalUS = new(int64(received - p.Hops[0].Received))
	}
	return p
}

func micros(d tsvector.Delay) *int64 {
	if !d.Known {
		return nil
	}
	return new(d.Value.Microseconds())
}
