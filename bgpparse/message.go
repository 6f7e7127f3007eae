// Package bgpparse decodes the BGP messages that BMP carries: OPEN,
// NOTIFICATION and UPDATE.
//
// Results are views on the input and are valid as long as it is. An [Update]
// can be reused, and then decodes IP routes without allocating. The package
// observes and does not judge: what it does not know or cannot read is kept
// raw, and each departure from the standards is named as a [Quirk].
package bgpparse

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// MessageType is the type field of the BGP header.
type MessageType uint8

// The message types of RFC 4271 and RFC 2918.
const (
	TypeOpen MessageType = 1 + iota
	TypeUpdate
	TypeNotification
	TypeKeepalive
	TypeRouteRefresh
)

// String returns a name such as "update".
func (t MessageType) String() string {
	names := [...]string{"open", "update", "notification", "keepalive", "route-refresh"}
	if t < TypeOpen || t > TypeRouteRefresh {
		return fmt.Sprintf("type-%d", uint8(t))
	}
	return names[t-1]
}

const headerLen = 19

var be = binary.BigEndian

var (
	errShortHeader = errors.New("BGP header is cut short")
	errMarker      = errors.New("BGP marker is not 16 bytes of 0xFF")
)

// Split returns the type and body of the BGP message that b starts with, and
// the bytes after it. It does not enforce the 4,096-byte limit, which RFC 8654
// lifts.
func Split(b []byte) (t MessageType, body, rest []byte, err error) {
	if len(b) < headerLen {
		return 0, nil, b, errShortHeader
	}
	if be.Uint64(b)&be.Uint64(b[8:]) != math.MaxUint64 {
		return 0, nil, b, errMarker
	}
	n := int(be.Uint16(b[16:]))
	if n < headerLen {
		return 0, nil, b, fmt.Errorf("BGP length is %d, less than its header", n)
	}
	if n > len(b) {
		return 0, nil, b, fmt.Errorf("BGP length is %d, but %d bytes are present", n, len(b))
	}
	return MessageType(b[18]), b[headerLen:n], b[n:], nil
}

// Quirk names a departure from the standards that was tolerated.
type Quirk string

// The quirks that decoding an UPDATE can report.
const (
	QuirkMalformedAttribute Quirk = "malformed_attribute"
	QuirkDuplicateAttribute Quirk = "duplicate_attribute"
	QuirkNextHopEmpty       Quirk = "next_hop_empty"
	QuirkNextHopWithoutRD   Quirk = "next_hop_without_rd"
	QuirkNextHopMalformed   Quirk = "next_hop_malformed"
	QuirkLabelStack         Quirk = "label_stack"
	QuirkHostBits           Quirk = "prefix_host_bits"
	QuirkFlowSpecOffset     Quirk = "flowspec_offset"
	QuirkFlowSpecOrder      Quirk = "flowspec_order"
	QuirkMalformedNLRI      Quirk = "malformed_nlri"
	QuirkLabelGuess         Quirk = "label_guess"
	QuirkRDType             Quirk = "rd_type_unassigned"
	QuirkRateAsInteger      Quirk = "bandwidth_as_integer"
)
