package bgpwrite

import (
	"bytes"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
)

// This file frames messages. It checks nothing, so that tests can write broken ones too.

// Marker is how each BGP message begins.
var Marker = bytes.Repeat([]byte{0xFF}, 16)

// ASTrans stands in for an AS number that needs 4 bytes (RFC 6793).
const ASTrans = 23456

// appendMessage appends a BGP message whose body is parts, one after the other.
func appendMessage(dst []byte, t bgpparse.MessageType, parts ...[]byte) []byte {
	start := len(dst)
	dst = append(append(dst, Marker...), 0, 0, byte(t))
	for _, part := range parts {
		dst = append(dst, part...)
	}
	be.PutUint16(dst[start+len(Marker):], uint16(len(dst)-start))
	return dst
}

// Message puts the BGP header before body.
func Message(t bgpparse.MessageType, body ...[]byte) []byte { return appendMessage(nil, t, body...) }

// The codes of the capabilities that are written here.
const (
	CapMultiprotocol = 1
	CapFourOctetAS   = 65
	CapAddPath       = 69
)

// The modes of AddPath.
const (
	Receive = 1
	Send    = 2
	Both    = Receive | Send
)

// Multiprotocol returns the capability for a family.
func Multiprotocol(f bgpparse.Family) bgpparse.Capability {
	return bgpparse.Capability{Code: CapMultiprotocol, Value: append(be.AppendUint16(nil, f.AFI()), 0, f.SAFI())}
}

// FourOctetAS returns the capability that holds the speaker's AS number in full.
func FourOctetAS(asn uint32) bgpparse.Capability {
	return bgpparse.Capability{Code: CapFourOctetAS, Value: Words(asn)}
}

// AddPath returns the ADD-PATH capability for a family.
func AddPath(f bgpparse.Family, mode byte) bgpparse.Capability {
	return bgpparse.Capability{Code: CapAddPath, Value: append(appendFamily(nil, f), mode)}
}

// Open returns an ordinary OPEN, with the 4-byte AS capability after the given ones.
func Open(asn uint32, id netip.Addr, capabilities ...bgpparse.Capability) []byte {
	return OpenOf(bgpparse.Open{ASN: asn, HoldTime: 90, ID: id, Capabilities: append(slices.Clip(capabilities), FourOctetAS(asn))})
}

// OpenOf returns the OPEN that has exactly the capabilities of o.
func OpenOf(o bgpparse.Open) []byte {
	const version, capabilities = 4, 2
	var list, lengths []byte
	for _, c := range o.Capabilities {
		list = appendTyped(list, c.Code, c.Value)
	}
	switch {
	case len(list) == 0:
		lengths = []byte{0}
	case len(list) < 253:
		lengths = []byte{byte(len(list) + 2), capabilities, byte(len(list))}
	default: // RFC 9072.
		lengths = be.AppendUint16(append(be.AppendUint16([]byte{255, 255}, uint16(len(list)+3)), capabilities), uint16(len(list)))
	}
	if o.ASN > 0xFFFF {
		o.ASN = ASTrans
	}
	var id [4]byte
	copy(id[:], o.ID.AsSlice())
	return Message(bgpparse.TypeOpen, []byte{version}, Words(o.ASN<<16|uint32(o.HoldTime)), id[:], lengths, list)
}

// Notification returns a NOTIFICATION.
func Notification(code, subcode byte, data ...byte) []byte {
	return Message(bgpparse.TypeNotification, []byte{code, subcode}, data)
}

// Shutdown returns the NOTIFICATION of an administrative shutdown (RFC 9003).
func Shutdown(text string) []byte {
	return Notification(6, 2, append([]byte{byte(len(text))}, text...)...)
}

// AppendUpdateOf appends the UPDATE that has these three fields.
func AppendUpdateOf(dst, withdrawn, attributes, nlri []byte) []byte {
	length := func(b []byte) []byte { return []byte{byte(len(b) >> 8), byte(len(b))} }
	return appendMessage(dst, bgpparse.TypeUpdate, length(withdrawn), withdrawn, length(attributes), attributes, nlri)
}

// AppendReach appends MP_REACH_NLRI (RFC 4760 section 3).
func AppendReach(dst []byte, f bgpparse.Family, nextHop, nlri []byte) []byte {
	value := appendReachValue(make([]byte, 0, 128), f, nextHop, nlri) // Most fit, and need no allocation.
	return appendAttribute(dst, bgpparse.RawAttribute{Code: bgpparse.AttrMPReach, Flags: optional, Value: value})
}

func appendReachValue(dst []byte, f bgpparse.Family, nextHop, nlri []byte) []byte {
	dst = append(append(appendFamily(dst, f), byte(len(nextHop))), nextHop...)
	return append(append(dst, 0), nlri...)
}

func appendFamily(dst []byte, f bgpparse.Family) []byte {
	return append(be.AppendUint16(dst, f.AFI()), f.SAFI())
}
