package bgpparse

import (
	"encoding/hex"
	"fmt"
	"net/netip"
)

// AttrCode is the type code of a path attribute.
type AttrCode uint8

// The attributes that are decoded.
const (
	AttrOrigin             AttrCode = 1
	AttrASPath             AttrCode = 2
	AttrNextHop            AttrCode = 3
	AttrMED                AttrCode = 4
	AttrLocalPref          AttrCode = 5
	AttrAtomicAggregate    AttrCode = 6
	AttrAggregator         AttrCode = 7
	AttrCommunities        AttrCode = 8
	AttrOriginatorID       AttrCode = 9
	AttrClusterList        AttrCode = 10
	AttrMPReach            AttrCode = 14
	AttrMPUnreach          AttrCode = 15
	AttrExtCommunities     AttrCode = 16
	AttrPMSITunnel         AttrCode = 22
	AttrTunnelEncap        AttrCode = 23
	AttrIPv6ExtCommunities AttrCode = 25
	AttrAIGP               AttrCode = 26
	AttrLinkState          AttrCode = 29
	AttrLargeCommunities   AttrCode = 32
	AttrOnlyToCustomer     AttrCode = 35
	AttrPrefixSID          AttrCode = 40
	AttrAttrSet            AttrCode = 128
)

// These two are merged into the attributes that they stand in for.
const (
	attrAS4Path       AttrCode = 17
	attrAS4Aggregator AttrCode = 18
)

const (
	flagTransitive     = 0x40
	flagExtendedLength = 0x10
)

// Attributes are the path attributes of one UPDATE. A number is meaningful
// only if [Attributes.Has] reports its attribute; lists are empty and pointers
// nil where there is none.
type Attributes struct {
	Origin           Origin
	ASPath           ASPath
	NextHop          netip.Addr
	MED              uint32
	LocalPref        uint32
	Aggregator       Aggregator
	Communities      []Community
	LargeCommunities []LargeCommunity
	// ExtCommunities includes the IPv6-specific ones of RFC 5701.
	ExtCommunities []ExtCommunity
	OriginatorID   netip.Addr
	ClusterList    []netip.Addr
	AIGP           uint64
	OnlyToCustomer uint32
	PMSITunnel     *PMSITunnel
	TunnelEncap    []Tunnel
	PrefixSID      *PrefixSID
	LinkState      *LinkState
	AttrSet        *AttrSet
	// Unknown holds the attributes that are unknown, malformed or repeated.
	Unknown []RawAttribute

	decoded     uint64 // One bit for each code below 64.
	integerRate bool   // A rate was sent as an integer.
}

// RawAttribute is a path attribute as it was sent.
type RawAttribute struct {
	Code  AttrCode `json:"code"`
	Flags uint8    `json:"flags"`
	Value Hex      `json:"value"`
}

// Hex is bytes whose text form is hexadecimal.
type Hex []byte

// String returns lower-case hexadecimal digits.
func (h Hex) String() string { return hex.EncodeToString(h) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// Origin is the ORIGIN attribute.
type Origin uint8

// String returns "igp", "egp" or "incomplete".
func (o Origin) String() string {
	return [...]string{"igp", "egp", "incomplete"}[min(o, 2)]
}

// Aggregator is the speaker that formed an aggregate route.
type Aggregator struct {
	ASN     uint32     `json:"asn"`
	Address netip.Addr `json:"address"`
}

// Has reports whether the attribute was present and well formed.
func (a *Attributes) Has(code AttrCode) bool {
	return a.decoded>>code&1 != 0 || code == AttrAttrSet && a.AttrSet != nil
}

func (a *Attributes) reset() {
	a.decoded, a.integerRate, a.AttrSet = 0, false, nil
	a.ASPath.reset()
	a.NextHop, a.OriginatorID = netip.Addr{}, netip.Addr{}
	a.Communities, a.LargeCommunities, a.ExtCommunities = a.Communities[:0], a.LargeCommunities[:0], a.ExtCommunities[:0]
	a.ClusterList, a.Unknown = a.ClusterList[:0], a.Unknown[:0]
	a.PMSITunnel, a.TunnelEncap, a.PrefixSID, a.LinkState = nil, nil, nil, nil
}

func (u *Update) decodeAttributes(b []byte, as2, hasNLRI bool) error {
	a := &u.Attributes
	a.reset()
	var seen [256 / 64]uint64
	for size := len(b); ; {
		if b = a.decodeUsual(b, &seen[0], as2); len(b) == 0 {
			break
		}
		raw, rest, ok := cutAttribute(b)
		if !ok {
			// With no routes in sight, they were in the part that is lost.
			if raw.Code == AttrMPReach || raw.Code == AttrMPUnreach || len(u.Blocks) == 0 && !hasNLRI {
				return fmt.Errorf("attribute %d at byte %d overruns the path attributes", raw.Code, size-len(b))
			}
			a.Unknown = append(a.Unknown, raw)
			u.tolerate(QuirkMalformedAttribute)
			break
		}
		b = rest
		repeated := seen[raw.Code/64]>>(raw.Code%64)&1 != 0
		seen[raw.Code/64] |= 1 << (raw.Code % 64)
		if repeated {
			u.tolerate(QuirkDuplicateAttribute)
		}
		var err error
		switch {
		case raw.Code == AttrMPReach:
			a.decoded |= 1 << AttrMPReach
			err = u.decodeReach(raw)
		case raw.Code == AttrMPUnreach:
			a.decoded |= 1 << AttrMPUnreach
			err = u.decodeUnreach(raw.Value)
		case repeated: // RFC 7606 section 3(g): the first one counts.
			a.Unknown = append(a.Unknown, raw)
		case raw.Code == AttrAttrSet && !u.inAttrSet:
			if !u.decodeAttrSet(raw.Value) {
				u.tolerate(QuirkMalformedAttribute)
				a.Unknown = append(a.Unknown, raw)
			}
		default:
			switch a.decode(raw, as2) {
			case wellFormed:
				a.decoded |= 1 << raw.Code
			case malformed:
				u.tolerate(QuirkMalformedAttribute)
				fallthrough
			case notDecoded:
				a.Unknown = append(a.Unknown, raw)
			}
		}
		if err != nil {
			return err
		}
	}
	if a.ASPath.TwoByte && len(a.Unknown) > 0 && !a.mergeAS4() {
		u.tolerate(QuirkMalformedAttribute)
	}
	if a.integerRate {
		u.tolerate(QuirkRateAsInteger)
	}
	for i := range u.Blocks {
		if b := &u.Blocks[i]; b.Family == EVPN {
			b.vni = a.usesVNI()
		}
	}
	if a.PMSITunnel != nil {
		a.PMSITunnel.readLabelField(a.usesVNI())
	}
	return nil
}

// decodeUsual is a short cut for the attributes that nearly every route has. It reads
// those that b starts with, up to one that is of another kind or odd in any way, and
// returns the rest. seen has a bit for each code that has occurred.
func (a *Attributes) decodeUsual(b []byte, seen *uint64, as2 bool) (rest []byte) {
	var found uint64
	for len(b) > 3 && b[0]&flagExtendedLength == 0 && int(b[2]) <= len(b)-3 {
		code, v, bit := AttrCode(b[1]), b[3:3+int(b[2])], uint64(1)<<(b[1]%64)
		ok := (*seen|found)&bit == 0
		switch {
		case !ok:
		case code == AttrOrigin && len(v) == 1 && v[0] <= 2:
			a.Origin = Origin(v[0])
		case code == AttrASPath:
			ok = a.ASPath.decode(v, as2)
		case code == AttrNextHop && len(v) == 4:
			a.NextHop = netip.AddrFrom4([4]byte(v))
		case code == AttrCommunities && len(v)%4 == 0:
			a.Communities = appendWords(a.Communities, v)
		case code == AttrMED && len(v) == 4:
			a.MED = be.Uint32(v)
		case code == AttrLocalPref && len(v) == 4:
			a.LocalPref = be.Uint32(v)
		default:
			ok = false
		}
		if !ok {
			break
		}
		b, found = b[3+len(v):], found|bit
	}
	a.decoded, *seen = a.decoded|found, *seen|found
	return b
}

func appendWords[T ~uint32](list []T, v []byte) []T {
	for ; len(v) >= 4; v = v[4:] {
		list = append(list, T(be.Uint32(v)))
	}
	return list
}

// cutAttribute splits off the first attribute. If that overruns b, it returns
// as much of it as there is.
func cutAttribute(b []byte) (raw RawAttribute, rest []byte, ok bool) {
	raw.Flags = b[0]
	if len(b) > 1 {
		raw.Code = AttrCode(b[1])
	}
	var start, n int
	switch {
	case len(b) >= 3 && b[0]&flagExtendedLength == 0:
		start, n = 3, int(b[2])
	case len(b) >= 4:
		start, n = 4, int(be.Uint16(b[2:]))
	default:
		return raw, nil, false
	}
	if n > len(b)-start {
		raw.Value = b[start:]
		return raw, nil, false
	}
	raw.Value = b[start : start+n]
	return raw, b[start+n:], true
}

type verdict uint8

const (
	notDecoded verdict = iota
	wellFormed
	malformed
)

func (a *Attributes) decode(raw RawAttribute, as2 bool) verdict {
	var ok bool
	v := []byte(raw.Value)
	switch raw.Code {
	case AttrOrigin:
		if ok = len(v) == 1 && v[0] <= 2; ok {
			a.Origin = Origin(v[0])
		}
	case AttrASPath:
		// Old GoBGP and FRR releases send 2-byte paths without saying so.
		ok = a.ASPath.decode(v, as2) || a.ASPath.decode(v, !as2)
	case AttrNextHop:
		a.NextHop = addr(v)
		ok = a.NextHop.IsValid() || len(v) == 0 // RFC 8671 section 5.2 allows it to be empty.
	case AttrMED:
		a.MED, ok = uint32Of(v)
	case AttrLocalPref:
		a.LocalPref, ok = uint32Of(v)
	case AttrOnlyToCustomer:
		a.OnlyToCustomer, ok = uint32Of(v)
	case AttrAtomicAggregate:
		ok = len(v) == 0
	case AttrAggregator:
		a.Aggregator, ok = aggregatorOf(v)
	case AttrOriginatorID:
		if ok = len(v) == 4; ok {
			a.OriginatorID = addr(v)
		}
	case AttrClusterList:
		for ok = len(v)%4 == 0; ok && len(v) > 0; v = v[4:] {
			a.ClusterList = append(a.ClusterList, addr(v[:4]))
		}
	case AttrCommunities:
		if ok = len(v)%4 == 0; ok {
			a.Communities = appendWords(a.Communities, v)
		}
	case AttrLargeCommunities:
		for ok = len(v)%12 == 0; ok && len(v) > 0; v = v[12:] {
			a.LargeCommunities = append(a.LargeCommunities, LargeCommunity{be.Uint32(v), be.Uint32(v[4:]), be.Uint32(v[8:])})
		}
	case AttrExtCommunities:
		ok = a.addExtCommunities(v, 8)
	case AttrIPv6ExtCommunities:
		ok = a.addExtCommunities(v, 20)
	case AttrAIGP:
		return a.decodeAIGP(raw)
	case AttrPMSITunnel:
		a.PMSITunnel, ok = decodePMSITunnel(v)
	case AttrTunnelEncap:
		a.TunnelEncap, ok = decodeTunnels(v)
	case AttrPrefixSID:
		a.PrefixSID, ok = decodePrefixSID(v)
	case AttrLinkState:
		ok = a.decodeLinkState(v)
	default:
		return notDecoded
	}
	if !ok {
		return malformed
	}
	return wellFormed
}

func (a *Attributes) addExtCommunities(v []byte, size int) bool {
	if len(v)%size != 0 {
		return false
	}
	for ; len(v) > 0; v = v[size:] {
		a.ExtCommunities = append(a.ExtCommunities, v[:size])
		if _, isInteger, _ := ExtCommunity(v).rate(); isInteger && size == 8 {
			a.integerRate = true
		}
	}
	return true
}

func uint32Of(v []byte) (uint32, bool) {
	if len(v) != 4 {
		return 0, false
	}
	return be.Uint32(v), true
}

func aggregatorOf(v []byte) (Aggregator, bool) {
	switch len(v) {
	case 6:
		return Aggregator{uint32(be.Uint16(v)), addr(v[2:])}, true
	case 8:
		return Aggregator{be.Uint32(v), addr(v[4:])}, true
	}
	return Aggregator{}, false
}
