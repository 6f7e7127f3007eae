package bgpparse

import (
	"slices"
	"strconv"
)

// ASPath is an AS_PATH, merged with AS4_PATH where RFC 6793 calls for that.
type ASPath struct {
	// ASNs are the numbers of all segments, in order.
	ASNs []uint32
	// TwoByte reports that the numbers were 2 bytes wide on the wire.
	TwoByte bool

	segments []segment
}

type segment struct{ kind, count uint8 }

// Segment types: RFC 4271 section 4.3 and RFC 5065 section 3.
const (
	asSet = 1 + iota
	asSequence
	confedSequence
	confedSet
)

const asTrans = 23456

func (p *ASPath) reset() { p.ASNs, p.segments, p.TwoByte = p.ASNs[:0], p.segments[:0], false }

func (p *ASPath) decode(v []byte, as2 bool) bool {
	width := 4
	if p.TwoByte = as2; as2 {
		width = 2
	}
	for len(v) > 0 {
		if len(v) < 2 || v[0] < asSet || v[0] > confedSet || v[1] == 0 || int(v[1])*width > len(v)-2 {
			p.reset()
			return false
		}
		p.segments = append(p.segments, segment{v[0], v[1]})
		end := 2 + int(v[1])*width
		if as2 {
			for i := 2; i < end; i += 2 {
				p.ASNs = append(p.ASNs, uint32(be.Uint16(v[i:])))
			}
		} else {
			p.ASNs = appendWords(p.ASNs, v[2:end])
		}
		v = v[end:]
	}
	return true
}

// IsSequence reports whether ASNs says everything: the path has no sets and
// no confederation segments.
func (p *ASPath) IsSequence() bool {
	for _, s := range p.segments {
		if s.kind != asSequence {
			return false
		}
	}
	return true
}

// OriginASN returns the AS that originated the route. Following RFC 6811
// section 2, only a path that ends in a sequence has one.
func (p *ASPath) OriginASN() (uint32, bool) {
	if len(p.segments) == 0 || p.segments[len(p.segments)-1].kind != asSequence {
		return 0, false
	}
	return p.ASNs[len(p.ASNs)-1], true
}

// String uses the notation of routers: "1 2 {3,4}" for a set, "(5 6)" for a
// confederation sequence and "[7,8]" for a confederation set.
func (p *ASPath) String() string {
	var b []byte
	asns := p.ASNs
	for i, s := range p.segments {
		if i > 0 {
			b = append(b, ' ')
		}
		marks := [...][3]string{asSet: {"{", ",", "}"}, asSequence: {"", " ", ""}, confedSequence: {"(", " ", ")"}, confedSet: {"[", ",", "]"}}[s.kind]
		for j, asn := range asns[:s.count] {
			b = strconv.AppendUint(append(b, marks[min(j, 1)]...), uint64(asn), 10)
		}
		b, asns = append(b, marks[2]...), asns[s.count:]
	}
	return string(b)
}

// length counts as route selection does: a set is 1, a confederation segment 0.
func (p *ASPath) length() (n int) {
	for _, s := range p.segments {
		n += s.length()
	}
	return n
}

func (s segment) length() int {
	switch s.kind {
	case asSequence:
		return int(s.count)
	case asSet:
		return 1
	}
	return 0
}

// mergeAS4 applies RFC 6793 section 4.2.3, taking the AS4 attributes that it
// uses out of Unknown. It reports whether they were well formed.
func (a *Attributes) mergeAS4() bool {
	find := func(code AttrCode) int {
		return slices.IndexFunc(a.Unknown, func(raw RawAttribute) bool { return raw.Code == code })
	}
	if i := find(attrAS4Aggregator); i >= 0 && a.Has(AttrAggregator) {
		if a.Aggregator.ASN != asTrans {
			return true // A 2-byte speaker aggregated later, so both are out of date.
		}
		if len(a.Unknown[i].Value) != 8 {
			return false
		}
		a.Aggregator, _ = aggregatorOf(a.Unknown[i].Value)
		a.Unknown = slices.Delete(a.Unknown, i, i+1)
	}
	i := find(attrAS4Path)
	if i < 0 {
		return true
	}
	var tail ASPath
	if !tail.decode(a.Unknown[i].Value, false) {
		return false
	}
	if keep := a.ASPath.length() - tail.length(); keep >= 0 {
		a.ASPath.splice(keep, &tail)
		a.Unknown = slices.Delete(a.Unknown, i, i+1)
	}
	return true
}

// splice keeps the first keep ASes of p, with the confederation segments that
// adjoin them, and appends tail.
func (p *ASPath) splice(keep int, tail *ASPath) {
	segments, asns := 0, 0
	for _, s := range p.segments {
		if keep == 0 && s.length() > 0 {
			break
		}
		cut := s.length() > keep
		if cut {
			s.count = uint8(keep)
		}
		p.segments[segments] = s
		keep, segments, asns = keep-s.length(), segments+1, asns+int(s.count)
		if cut {
			break
		}
	}
	p.segments, p.ASNs = p.segments[:segments], p.ASNs[:asns]
	rest := tail.ASNs
	for _, s := range tail.segments {
		if s.length() > 0 { // Section 6: confederation segments in AS4_PATH are discarded.
			p.segments, p.ASNs = append(p.segments, s), append(p.ASNs, rest[:s.count]...)
		}
		rest = rest[s.count:]
	}
}
