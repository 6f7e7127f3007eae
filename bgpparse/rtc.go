package bgpparse

import (
	"errors"
	"fmt"
)

// RTCRoute is a Route Target Constraint NLRI (RFC 4684).
type RTCRoute struct {
	// PrefixLength counts the bits of OriginASN and RouteTarget that are
	// given: 96 for one target, and 0 for the default route, which asks for all.
	PrefixLength uint8   `json:"prefix_length"`
	OriginASN    *uint32 `json:"origin_asn,omitempty"`
	// RouteTarget is in the notation of [ExtCommunity], with zeros for the bits
	// that are not given.
	RouteTarget string `json:"route_target,omitempty"`
}

func (n *NLRI) decodeRTC(b []byte, addPath bool) (rest []byte, err error) {
	c := cursor{b: b}
	r, k := &RTCRoute{PrefixLength: c.u8()}, newKey()
	bits := int(r.PrefixLength)
	switch {
	case bits == 0 && !addPath && c.more() && c.b[0] == 0:
		return nil, errors.New("the default route repeats, as the bytes of a path ID would")
	case bits == 0:
		n.Detail, n.Key = r, "default"
		return c.b, nil
	case bits < 32 || bits > 96:
		return nil, fmt.Errorf("prefix length %d is outside 32 to 96", bits)
	}
	r.OriginASN = new(c.u32())
	var target [8]byte
	copy(target[:], c.take((bits-32+7)/8))
	if c.failed {
		return nil, errCutShort
	}
	sent := be.Uint64(target[:])
	masked := sent &^ (1<<(96-bits) - 1)
	if masked != sent {
		n.Quirk = QuirkHostBits
	}
	if bits > 32 {
		r.RouteTarget = ExtCommunity(be.AppendUint64(nil, masked)).String()
	}
	k.optional("origin_asn", r.OriginASN)
	k.text("target", r.RouteTarget)
	if bits < 96 {
		k.number("length", uint64(bits))
	}
	n.Detail, n.Key = r, string(k)
	return c.b, nil
}
