// Package bgpwrite writes BGP: the reverse of package bgpparse. It turns route events
// back into UPDATEs, wherever a stored table has to be handed to another program, and
// makes up messages for MRT archives, the simulator and tests.
//
// An event's UPDATE means what the router sent, but need not be the same bytes. AS numbers
// always take 4 bytes, attributes come in the order of their codes, and flags and
// reserved fields have their usual values. What cannot be written is reported.
package bgpwrite

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

var be = binary.BigEndian

// The flags of a path attribute (RFC 4271 section 4.3).
const (
	wellKnown          = 0x40
	optional           = 0x80
	optionalTransitive = 0xC0
	extendedLength     = 0x10
)

const attrSet bgpparse.AttrCode = 128

// attributeList collects attributes, and the event fields that could not be written.
type attributeList struct {
	list    []bgpparse.RawAttribute
	omitted []string
}

func (l *attributeList) add(flags uint8, code bgpparse.AttrCode, value []byte) {
	l.list = append(l.list, bgpparse.RawAttribute{Code: code, Flags: flags, Value: value})
}

// addList leaves out an attribute whose list is empty.
func (l *attributeList) addList(flags uint8, code bgpparse.AttrCode, value []byte) {
	if len(value) > 0 {
		l.add(flags, code, value)
	}
}

func (l *attributeList) addNumber(flags uint8, code bgpparse.AttrCode, n *uint32) {
	if n != nil {
		l.add(flags, code, be.AppendUint32(nil, *n))
	}
}

func (l *attributeList) omit(field string) {
	if !slices.Contains(l.omitted, field) {
		l.omitted = append(l.omitted, field)
	}
}

// AppendAttributes appends the path attributes of a, among them the given ones. The
// next hop is left to the caller, since its form depends on where the route goes.
// omitted names the event fields that could not be written in full.
func AppendAttributes(dst []byte, a *event.Attributes, more ...bgpparse.RawAttribute) (b []byte, omitted []string) {
	l := attributeList{list: append(make([]bgpparse.RawAttribute, 0, 8), more...)}
	l.addBasic(a)
	l.addCommunities(a)
	l.addServices(a)
	for _, raw := range a.UnknownAttrs {
		switch {
		case raw.Code == bgpparse.AttrAIGP: // It is kept raw if it has more than the metric.
			l.list = append(slices.DeleteFunc(l.list, func(r bgpparse.RawAttribute) bool { return r.Code == raw.Code }), raw)
		// The basic attributes are here only if they are malformed or repeated, and
		// such a one makes some readers give up the whole file or session.
		case raw.Code <= bgpparse.AttrExtCommunities, raw.Code == bgpparse.AttrLargeCommunities,
			slices.ContainsFunc(l.list, func(r bgpparse.RawAttribute) bool { return r.Code == raw.Code }):
			l.omit("unknown_attrs")
		default:
			l.list = append(l.list, raw)
		}
	}
	slices.SortStableFunc(l.list, func(a, b bgpparse.RawAttribute) int { return cmp.Compare(a.Code, b.Code) })
	for _, raw := range l.list {
		dst = appendAttribute(dst, raw)
	}
	return dst, l.omitted
}

func appendAttribute(dst []byte, raw bgpparse.RawAttribute) []byte {
	if len(raw.Value) > 0xFF {
		dst = be.AppendUint16(append(dst, raw.Flags|extendedLength, byte(raw.Code)), uint16(len(raw.Value)))
	} else {
		dst = append(dst, raw.Flags&^extendedLength, byte(raw.Code), byte(len(raw.Value)))
	}
	return append(dst, raw.Value...)
}

func (l *attributeList) addBasic(a *event.Attributes) {
	if origin := slices.Index([]string{"igp", "egp", "incomplete"}, a.Origin); origin >= 0 {
		l.add(wellKnown, bgpparse.AttrOrigin, []byte{byte(origin)})
	}
	if a.ASPathText != "" {
		l.add(wellKnown, bgpparse.AttrASPath, segmentsOf(a.ASPathText))
	} else if a.ASPath != nil {
		l.add(wellKnown, bgpparse.AttrASPath, appendSegments(nil, asSequence, a.ASPath))
	}
	l.addNumber(optional, bgpparse.AttrMED, a.MED)
	l.addNumber(wellKnown, bgpparse.AttrLocalPref, a.LocalPref)
	l.addNumber(optionalTransitive, bgpparse.AttrOnlyToCustomer, a.OnlyToCustomer)
	if a.AtomicAggregate {
		l.add(wellKnown, bgpparse.AttrAtomicAggregate, nil)
	}
	if g := a.Aggregator; g != nil {
		l.add(optionalTransitive, bgpparse.AttrAggregator, appendAddr(be.AppendUint32(nil, g.ASN), g.Address))
	}
	l.addList(optional, bgpparse.AttrOriginatorID, a.OriginatorID.AsSlice())
	var clusters []byte
	for _, id := range a.ClusterList {
		clusters = appendAddr(clusters, id)
	}
	l.addList(optional, bgpparse.AttrClusterList, clusters)
	if a.AIGP != nil {
		l.add(optional, bgpparse.AttrAIGP, be.AppendUint64([]byte{1, 0, 11}, *a.AIGP))
	}
}

func (l *attributeList) addCommunities(a *event.Attributes) {
	var standard, large, extended, ipv6 []byte
	for _, c := range a.Communities {
		standard = be.AppendUint32(standard, uint32(c))
	}
	for _, c := range a.LargeCommunities {
		large = appendWords(large, c[:])
	}
	for _, text := range a.ExtCommunities {
		switch c := extCommunity(text); len(c) {
		case 8:
			extended = append(extended, c...)
		case 20:
			ipv6 = append(ipv6, c...)
		default:
			l.omit("ext_communities")
		}
	}
	l.addList(optionalTransitive, bgpparse.AttrCommunities, standard)
	l.addList(optionalTransitive, bgpparse.AttrLargeCommunities, large)
	l.addList(optionalTransitive, bgpparse.AttrExtCommunities, extended)
	l.addList(optionalTransitive, bgpparse.AttrIPv6ExtCommunities, ipv6)
}

// The types of AS_PATH segments (RFC 4271 section 4.3, RFC 5065 section 3).
const (
	asSet = 1 + iota
	asSequence
	confedSequence
	confedSet
)

func appendSegments(dst []byte, kind byte, asns []uint32) []byte {
	for part := range slices.Chunk(asns, 255) {
		dst = appendWords(append(dst, kind, byte(len(part))), part)
	}
	return dst
}

// segmentsOf reads the notation of [bgpparse.ASPath], such as "(5 6) 1 2 {3,4}".
func segmentsOf(text string) (segments []byte) {
	for text != "" {
		kind, end := byte(asSequence), strings.IndexAny(text, "{([")
		if i := strings.IndexByte("{([", text[0]); i >= 0 {
			kind, end = [...]byte{asSet, confedSequence, confedSet}[i], strings.IndexAny(text, "})]")+1
		}
		if end <= 0 {
			end = len(text)
		}
		var asns []uint32
		for digits := range strings.FieldsFuncSeq(text[:end], func(r rune) bool { return r < '0' || r > '9' }) {
			asn, _ := strconv.ParseUint(digits, 10, 32)
			asns = append(asns, uint32(asn))
		}
		segments, text = appendSegments(segments, kind, asns), text[end:]
	}
	return segments
}

// NextHopAttribute returns the NEXT_HOP attribute, which only IPv4 unicast routes
// with an IPv4 next hop use.
func NextHopAttribute(hop netip.Addr) bgpparse.RawAttribute {
	return bgpparse.RawAttribute{Code: bgpparse.AttrNextHop, Flags: wellKnown, Value: hop.AsSlice()}
}

// appendAddr appends nothing for an invalid address.
func appendAddr(dst []byte, addr netip.Addr) []byte { return append(dst, addr.AsSlice()...) }

func appendWords(dst []byte, words []uint32) []byte {
	for _, w := range words {
		dst = be.AppendUint32(dst, w)
	}
	return dst
}

func appendUint24(dst []byte, n uint32) []byte { return append(dst, byte(n>>16), byte(n>>8), byte(n)) }

// valueOf returns 0 for a number that is absent.
func valueOf[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}
