package bgpwrite

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

var marker = bytes.Repeat([]byte{0xFF}, 16)

// appendMessage appends a BGP message whose body is parts, one after the other.
func appendMessage(dst []byte, t bgpparse.MessageType, parts ...[]byte) []byte {
	start := len(dst)
	dst = append(append(dst, marker...), 0, 0, byte(t))
	for _, part := range parts {
		dst = append(dst, part...)
	}
	be.PutUint16(dst[start+len(marker):], uint16(len(dst)-start))
	return dst
}

// AppendUpdate appends the UPDATE that announces r. If any of the route cannot be
// written, it returns dst as it was and an error, whose text does not name the route.
func AppendUpdate(dst []byte, r *event.Route) ([]byte, error) {
	nlri, ok := appendNLRI(nil, r)
	if !ok || r.Attributes == nil {
		return dst, errors.New("nlri cannot be written")
	}
	var hop []bgpparse.RawAttribute
	if !IsClassic(r) {
		value := append(append(AppendNextHop(appendFamily(nil, r.Family), r), 0), nlri...)
		hop, nlri = append(hop, bgpparse.RawAttribute{Code: bgpparse.AttrMPReach, Flags: optional, Value: value}), nil
	} else if r.NextHop.IsValid() {
		hop = append(hop, NextHopAttribute(r.NextHop))
	}
	attributes, omitted := AppendAttributes(nil, r.Attributes, hop...)
	// A route is sound without the malformed attributes that it came with.
	if len(omitted) > 0 && (len(omitted) > 1 || omitted[0] != "unknown_attrs") {
		return dst, fmt.Errorf("%s cannot be written", strings.Join(omitted, " and "))
	}
	if len(marker)+7+len(attributes)+len(nlri) > math.MaxUint16 {
		return dst, errors.New("the attributes do not fit a message")
	}
	return appendMessage(dst, bgpparse.TypeUpdate, be.AppendUint32(nil, uint32(len(attributes))), attributes, nlri), nil
}

func appendFamily(dst []byte, f bgpparse.Family) []byte {
	return append(be.AppendUint16(dst, f.AFI()), f.SAFI())
}
