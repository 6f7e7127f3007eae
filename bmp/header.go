// Package bmp parses and builds the messages of the BGP Monitoring Protocol:
// RFC 7854 with Adj-RIB-Out (RFC 8671) and Loc-RIB (RFC 9069). Version 4 has
// the same headers; package bmptlv reads the TLVs that it adds.
//
// Parsers return views on their input, and with an error they return what came
// before the fault. Builders append a whole message to a slice.
package bmp

import (
	"encoding/binary"
	"errors"
	"fmt"
)

var be = binary.BigEndian

// HeaderLen is the size of the common header.
const HeaderLen = 6

// Type is a message type.
type Type uint8

// The message types of RFC 7854 section 4.1.
const (
	TypeRouteMonitoring Type = iota
	TypeStats
	TypePeerDown
	TypePeerUp
	TypeInitiation
	TypeTermination
	TypeRouteMirroring
)

// String returns a name such as "Peer Up".
func (t Type) String() string {
	names := [...]string{"Route Monitoring", "Statistics Report", "Peer Down", "Peer Up", "Initiation", "Termination", "Route Mirroring"}
	if int(t) >= len(names) {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return names[t]
}

// HasPeer reports whether messages of this type start with a per-peer header.
func (t Type) HasPeer() bool { return t <= TypePeerUp || t == TypeRouteMirroring }

// Header is the common header.
type Header struct {
	Version uint8
	// Length counts the whole message, header included.
	Length uint32
	Type   Type
}

// ErrShortHeader says that fewer than HeaderLen bytes are present.
var ErrShortHeader = errors.New("BMP common header is cut short")

// ParseHeader reads the common header that b starts with. After any error but
// [ErrShortHeader] the stream cannot be framed further. The caller must bound
// Length before it allocates.
func ParseHeader(b []byte) (Header, error) {
	if len(b) < HeaderLen {
		return Header{}, ErrShortHeader
	}
	h := Header{Version: b[0], Length: be.Uint32(b[1:]), Type: Type(b[5])}
	if h.Version != 3 && h.Version != 4 {
		return h, fmt.Errorf("BMP version is %d, not 3 or 4", h.Version)
	}
	if h.Length < HeaderLen {
		return h, fmt.Errorf("BMP length is %d, less than its header", h.Length)
	}
	return h, nil
}

// AppendMessage appends a message whose body is parts, one after the other.
func AppendMessage(dst []byte, version uint8, t Type, parts ...[]byte) []byte {
	start := len(dst)
	dst = append(dst, version, 0, 0, 0, 0, byte(t))
	for _, part := range parts {
		dst = append(dst, part...)
	}
	be.PutUint32(dst[start+1:], uint32(len(dst)-start))
	return dst
}

// AppendPeerMessage appends a message with a per-peer header before parts.
func AppendPeerMessage(dst []byte, version uint8, t Type, peer PeerHeader, parts ...[]byte) []byte {
	start := len(dst)
	dst = peer.append(AppendMessage(dst, version, t))
	for _, part := range parts {
		dst = append(dst, part...)
	}
	be.PutUint32(dst[start+1:], uint32(len(dst)-start))
	return dst
}
