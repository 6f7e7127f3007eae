package history

import (
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// A body is all that is known of a route besides its key. It is a mask of these parts,
// and then the parts that it has, in this order. Whatever has no part of its own is in
// the JSON of the event, so an attribute that a later release adds needs no change here.
const (
	hasNextHop = 1 << iota
	hasPath
	endsInOrigin
	isIGP
	hasMED
	hasCommunities
	hasLocalPref
	hasLargeCommunities
	hasVerdict
	isIncomplete
	hasLinkLocal
	hasExtCommunities
	hasReflection
	hasAggregator
	hasLabels
	hasQuirks
	hasJSON
	lacksAttributes
)

// bodyWriter has the room to encode bodies without allocating.
type bodyWriter struct {
	mask  uint64
	parts []byte
	// What is left of the route after the parts so far.
	route      event.Route
	attributes event.Attributes
}

func (w *bodyWriter) has(part uint64, present bool) bool {
	if present {
		w.mask |= part
	}
	return present
}

func (w *bodyWriter) number(n uint32) { w.parts = binary.AppendUvarint(w.parts, uint64(n)) }

func (w *bodyWriter) numbers(list []uint32) {
	w.number(uint32(len(list)))
	for _, n := range list {
		w.number(n)
	}
}

func (w *bodyWriter) texts(list []string) {
	w.number(uint32(len(list)))
	for _, text := range list {
		w.parts = appendText(w.parts, text)
	}
}

// append keeps the quirks of the route's message too, since they say how to read its path.
func (w *bodyWriter) append(dst []byte, route *event.Route, quirks []string) []byte {
	w.mask, w.parts, w.route, w.attributes = 0, w.parts[:0], *route, event.Attributes{}
	r, a := &w.route, &w.attributes
	if !w.has(lacksAttributes, r.Attributes == nil) {
		*a = *r.Attributes
	}
	r.Action, r.RouteKey, r.Attributes = "", event.RouteKey{}, nil
	if w.has(hasNextHop, a.NextHop.IsValid()) {
		w.parts, a.NextHop = appendAddr(w.parts, a.NextHop), netip.Addr{}
	}
	if w.has(endsInOrigin, a.OriginASN != nil && len(a.ASPath) > 0 && a.ASPath[len(a.ASPath)-1] == *a.OriginASN) {
		a.OriginASN = nil
	}
	if w.has(hasPath, a.ASPath != nil) {
		w.numbers(a.ASPath)
	}
	if w.has(isIGP, a.Origin == "igp") || w.has(isIncomplete, a.Origin == "incomplete") {
		a.Origin = ""
	}
	if w.has(hasMED, a.MED != nil) {
		w.number(*a.MED)
	}
	if w.has(hasCommunities, len(a.Communities) > 0) {
		w.number(uint32(len(a.Communities)))
		for _, c := range a.Communities {
			w.parts = be.AppendUint32(w.parts, uint32(c))
		}
	}
	if w.has(hasLocalPref, a.LocalPref != nil) {
		w.number(*a.LocalPref)
	}
	a.ASPath, a.MED, a.Communities, a.LocalPref = nil, nil, nil, nil
	if w.appendRarer(r, a); w.has(hasQuirks, len(quirks) > 0) {
		w.texts(quirks)
	}
	if w.has(hasJSON, !reflect.ValueOf(r).Elem().IsZero() || !reflect.ValueOf(a).Elem().IsZero()) {
		r.Attributes = a
		text, _ := json.Marshal(bodyJSON{Route: r}) // Only a float that is not finite can fail, and no decoder returns one.
		w.parts = append(w.parts, text...)
	}
	return append(binary.AppendUvarint(dst, w.mask), w.parts...)
}

func (w *bodyWriter) appendRarer(r *event.Route, a *event.Attributes) {
	if w.has(hasLargeCommunities, len(a.LargeCommunities) > 0) {
		w.number(uint32(len(a.LargeCommunities)))
		for _, c := range a.LargeCommunities {
			for _, n := range c {
				w.number(n)
			}
		}
	}
	if w.has(hasVerdict, r.RPKI != "" || r.ASPA != "") {
		w.parts = appendText(appendText(appendText(w.parts, r.RPKI), r.RPKIReason), r.ASPA)
		r.RPKI, r.RPKIReason, r.ASPA = "", "", ""
	}
	if w.has(hasLinkLocal, a.NextHopLinkLocal.IsValid()) {
		w.parts, a.NextHopLinkLocal = appendAddr(w.parts, a.NextHopLinkLocal), netip.Addr{}
	}
	if w.has(hasExtCommunities, len(a.ExtCommunities) > 0) {
		w.texts(a.ExtCommunities)
	}
	if w.has(hasReflection, a.OriginatorID.IsValid() || len(a.ClusterList) > 0) {
		w.parts, a.OriginatorID = appendAddr(w.parts, a.OriginatorID), netip.Addr{}
		w.number(uint32(len(a.ClusterList)))
		for _, id := range a.ClusterList {
			w.parts = appendAddr(w.parts, id)
		}
	}
	if w.has(hasAggregator, a.Aggregator != nil) {
		w.number(a.Aggregator.ASN)
		w.parts = appendAddr(w.parts, a.Aggregator.Address)
	}
	if w.has(hasLabels, len(r.Labels) > 0) {
		w.numbers(r.Labels)
	}
	a.LargeCommunities, a.ExtCommunities, a.ClusterList, a.Aggregator, r.Labels = nil, nil, nil, nil, nil
}

// bodyJSON hides the fields that a route always writes, and that are no part of a body.
type bodyJSON struct {
	*event.Route
	Action struct{} `json:"action,omitzero"`
	RIB    struct{} `json:"rib,omitzero"`
	Family struct{} `json:"family,omitzero"`
}

// routeSpace is the memory of one route. It can be used again.
type routeSpace struct {
	envelope       event.Envelope
	route          event.Route
	attributes     event.Attributes
	med, localPref uint32
	path           []uint32
	communities    []bgpparse.Community
}

func (r *reader) appendNumbers(list []uint32) []uint32 {
	for range r.number() {
		list = append(list, uint32(r.number()))
	}
	return list
}

func (r *reader) texts() (list []string) {
	for range r.number() {
		list = append(list, r.text())
	}
	return list
}

// read decodes a body. Without a family it gets only the attributes right.
func (s *routeSpace) read(body reader, family bgpparse.Family) *event.Route {
	s.route, s.attributes = event.Route{Action: event.Announce, Attributes: &s.attributes}, event.Attributes{}
	r, a, mask := &s.route, &s.attributes, body.number()
	if mask&hasNextHop != 0 {
		a.NextHop = body.addr()
	}
	if mask&hasPath != 0 {
		s.path = body.appendNumbers(slices.Grow(s.path[:0], 8)) // An empty path is not nil.
		if a.ASPath = s.path; mask&endsInOrigin != 0 {
			a.OriginASN = &s.path[len(s.path)-1]
		}
	}
	if mask&isIGP != 0 {
		a.Origin = "igp"
	} else if mask&isIncomplete != 0 {
		a.Origin = "incomplete"
	}
	if mask&hasMED != 0 {
		s.med, a.MED = uint32(body.number()), &s.med
	}
	if mask&hasCommunities != 0 {
		s.communities = s.communities[:0]
		for range body.number() {
			s.communities = append(s.communities, bgpparse.Community(be.Uint32(body.take(4))))
		}
		a.Communities = s.communities
	}
	if mask&hasLocalPref != 0 {
		s.localPref, a.LocalPref = uint32(body.number()), &s.localPref
	}
	body.readRarer(mask, r, a)
	if s.envelope.Quirks = nil; mask&hasQuirks != 0 {
		s.envelope.Quirks = body.texts()
	}
	if mask&hasJSON != 0 {
		var detail struct {
			*event.Route
			NLRI json.RawMessage `json:"nlri"`
		}
		detail.Route = r
		// Both were written from the same types.
		if _ = json.Unmarshal(body, &detail); detail.NLRI != nil {
			r.NLRI = bgpparse.NewDetail(family)
			_ = json.Unmarshal(detail.NLRI, r.NLRI)
		}
	}
	if mask&lacksAttributes != 0 {
		r.Attributes = nil
	}
	return r
}

func (r *reader) readRarer(mask uint64, route *event.Route, a *event.Attributes) {
	if mask&hasLargeCommunities != 0 {
		a.LargeCommunities = make([]bgpparse.LargeCommunity, r.number())
		for i := range a.LargeCommunities {
			a.LargeCommunities[i] = bgpparse.LargeCommunity{uint32(r.number()), uint32(r.number()), uint32(r.number())}
		}
	}
	if mask&hasVerdict != 0 {
		route.RPKI, route.RPKIReason, route.ASPA = r.text(), r.text(), r.text()
	}
	if mask&hasLinkLocal != 0 {
		a.NextHopLinkLocal = r.addr()
	}
	if mask&hasExtCommunities != 0 {
		a.ExtCommunities = r.texts()
	}
	if mask&hasReflection != 0 {
		a.OriginatorID = r.addr()
		for range r.number() {
			a.ClusterList = append(a.ClusterList, r.addr())
		}
	}
	if mask&hasAggregator != 0 {
		a.Aggregator = &bgpparse.Aggregator{ASN: uint32(r.number()), Address: r.addr()}
	}
	if mask&hasLabels != 0 {
		route.Labels = r.appendNumbers(nil)
	}
}
