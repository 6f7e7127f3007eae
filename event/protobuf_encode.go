package event

import (
	"encoding/binary"
	"reflect"
	"slices"
)

// What nearly every route has is written out here for speed, with the field
// numbers of events.proto. The rest is left to reflection. The decoder takes
// its numbers from that file, so a round trip in the tests checks these.

// The fields of the messages that give a record its shape.
const (
	recordEnvelope, recordAttributes, recordEntries = 1, 2, 3
	entryType, entryIdx, entryEnvelope, entryRoutes = 1, 2, 3, 4
	routesAttributesIndex, routesRoutes             = 5, 6
)

// AppendProtobuf appends one Record of events.proto to dst, and returns how many
// events it took from the front of events. It stops before the first event of
// another BMP message, or once the record has reached limit bytes. It takes at
// least one event, if there is one. [Decode] reads the record.
func AppendProtobuf(dst []byte, events []Event, limit int) (_ []byte, taken int) {
	if len(events) == 0 {
		return dst, 0
	}
	first, start := events[0].Envelope, len(dst)
	b := putEnvelope(dst, recordEnvelope, first)
	written := make([]*Attributes, 0, 4)
	for taken < len(events) {
		e := &events[taken]
		if taken > 0 && (len(b)-start >= limit || e.Msg != first.Msg || e.Session != first.Session) {
			break
		}
		r, isRoute := e.Body.(*Route)
		if isRoute && r.Attributes != nil && !slices.Contains(written, r.Attributes) {
			b, written = putAttributes(b, r.Attributes), append(written, r.Attributes)
		}
		var entry int
		b, entry = openField(b, recordEntries)
		b = putUint(putText(b, entryType, string(e.Body.Type())), entryIdx, uint64(e.Idx))
		if e.Envelope != first {
			b = putEnvelope(b, entryEnvelope, e.Envelope)
		}
		n := 1
		if isRoute {
			b, n = putRoutes(b, events[taken:], slices.Index(written, r.Attributes), limit-(len(b)-start))
		} else {
			b = schema().body.putChoice(b, reflect.ValueOf(e.Body))
		}
		b, taken = closeField(b, entry), taken+n
	}
	return b, taken
}

func putEnvelope(b []byte, number int, v *Envelope) []byte {
	b, start := openField(b, number)
	b = putString(b, 1, v.Collector)
	b = putString(b, 2, v.Session)
	b = putString(b, 3, v.Router)
	b = putAddr(b, 4, v.RouterIP)
	b = putPeer(b, 5, v.Peer)
	b = putStrings(b, 6, v.Quirks)
	b = putTime(b, 7, v.RouterTime)
	b = putTime(b, 8, v.Received)
	b = putUint(b, 9, v.Msg)
	b = putOptional(b, 10, v.Seq)
	b = putBool(b, 11, v.Late)
	b = putUint(b, 12, v.GapMsg)
	b = putTimes(b, 13, &v.Times)
	b = putMessages(b, 14, v.UnknownTLVs)
	return closeField(b, start)
}

func putPeer(b []byte, number int, p *Peer) []byte {
	if p == nil {
		return b
	}
	b, start := openField(b, number)
	b = putAddr(b, 1, p.PeerIP)
	b = putUint(b, 2, uint64(p.PeerASN))
	b = putAddr(b, 3, p.PeerID)
	b = putString(b, 4, p.PeerType)
	b = putString(b, 5, p.PeerRD)
	b = putString(b, 6, p.Table)
	b = putString(b, 7, p.PeerKey)
	return closeField(b, start)
}

func putTimes(b []byte, number int, t *Times) []byte {
	if *t == (Times{}) {
		return b
	}
	b, start := openField(b, number)
	for i, at := range [...]Time{t.Trigger, t.Export, t.AdjRIBIn, t.LocRIB, t.AdjRIBOut} {
		b = putTime(b, i+1, at)
	}
	return closeField(b, start)
}

// putRoutes writes the first event, a route, and those after it that differ
// only in their NLRI, until it has used room bytes. It returns their count.
func putRoutes(b []byte, events []Event, attributes, room int) (_ []byte, count int) {
	first := events[0].Body.(*Route)
	b, start := openField(b, entryRoutes)
	b = putString(b, 1, string(first.Action))
	b = putString(b, 2, string(first.RIB))
	b = putBytes(b, 3, first.Family.String())
	b = putBool(b, 4, first.Filtered)
	if attributes >= 0 {
		b = binary.AppendUvarint(putTag(b, routesAttributesIndex, wireVarint), uint64(attributes))
	}
	b = putRoute(b, first)
	for count = 1; count < len(events) && len(b)-start < room; count++ {
		e := &events[count]
		r, isRoute := e.Body.(*Route)
		if !isRoute || e.Envelope != events[0].Envelope || e.Idx != events[0].Idx+uint32(count) ||
			r.Attributes != first.Attributes || r.Family != first.Family || r.Action != first.Action || r.RIB != first.RIB || r.Filtered != first.Filtered {
			break
		}
		b = putRoute(b, r)
	}
	return closeField(b, start), count
}

func putRoute(b []byte, r *Route) []byte {
	b, start := openField(b, routesRoutes)
	b = putPrefix(b, 1, r.Prefix)
	b = putString(b, 2, r.RD)
	b = putOptional(b, 3, r.PathID)
	b = putUints(b, 4, r.Labels)
	b = putString(b, 5, r.NLRIKey)
	if r.NLRI != nil {
		var nlri int
		b, nlri = openField(b, 6)
		b = closeField(schema().bound["NLRI"].putChoice(b, reflect.ValueOf(r.NLRI)), nlri)
	}
	b = putStrings(b, 7, r.PathStatus)
	b = putString(b, 8, r.PathStatusReason)
	b = putAddr(b, 9, r.SRv6SID)
	b = putString(b, 10, r.RPKI)
	b = putString(b, 11, r.RPKIReason)
	b = putString(b, 12, r.ASPA)
	b = putBool(b, 13, r.Leak)
	return closeField(b, start)
}

func putAttributes(b []byte, a *Attributes) []byte {
	b, start := openField(b, recordAttributes)
	b = putAddr(b, 1, a.NextHop)
	b = putAddr(b, 2, a.NextHopLinkLocal)
	b = putString(b, 3, a.Origin)
	b = putASPath(b, 4, a.ASPath)
	b = putString(b, 5, a.ASPathText)
	b = putOptional(b, 6, a.OriginASN)
	b = putOptional(b, 7, a.MED)
	b = putOptional(b, 8, a.LocalPref)
	if len(a.Communities) > 0 {
		b = binary.AppendUvarint(putTag(b, 9, wireBytes), uint64(4*len(a.Communities)))
		for _, c := range a.Communities {
			b = binary.LittleEndian.AppendUint32(b, uint32(c))
		}
	}
	for _, c := range a.LargeCommunities {
		b = putLargeCommunity(b, 10, c)
	}
	b = putStrings(b, 11, a.ExtCommunities)
	b = putBool(b, 12, a.AtomicAggregate)
	b = putMessage(b, 13, a.Aggregator)
	b = putAddr(b, 14, a.OriginatorID)
	for _, id := range a.ClusterList {
		b = putAddr(b, 15, id)
	}
	b = putOptional(b, 16, a.AIGP)
	b = putOptional(b, 17, a.OnlyToCustomer)
	b = putMessage(b, 18, a.PMSITunnel)
	b = putMessages(b, 19, a.TunnelEncap)
	b = putMessage(b, 20, a.PrefixSID)
	b = putMessage(b, 21, a.LinkState)
	b = putMessage(b, 22, a.AttrSet)
	b = putMessages(b, 23, a.UnknownAttrs)
	return closeField(b, start)
}
