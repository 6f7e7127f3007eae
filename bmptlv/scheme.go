// Package bmptlv reads and writes the TLVs of BMP version 4
// (draft-ietf-grow-bmp-tlv), among them Timestamp, Sequence Number and Flags.
//
// No code point is final, and the drafts renumbered the TLVs several times. A
// [Scheme] names one numbering, a [Detector] finds the one that a router uses,
// and a [Message] decodes with it. Results are views on the input.
package bmptlv

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

var be = binary.BigEndian

// Scheme is one numbering of the TLVs. Journals store the values.
type Scheme uint8

// The schemes, named for the draft revision or the decoder that has them.
const (
	Auto  Scheme = iota // not known yet
	Early               // up to -09: a bare UPDATE, then plain TLVs
	WS44                // -13, as Wireshark 4.4 numbers it
	D15
	D17
	D19 // -18 and -19
	D20
	D21
)

var schemeNames = [...]string{"auto", "early", "ws44", "d15", "d17", "d19", "d20", "d21"}

// String returns the name that ParseScheme reads.
func (s Scheme) String() string {
	if s > D21 {
		return fmt.Sprintf("scheme-%d", uint8(s))
	}
	return schemeNames[s]
}

// ParseScheme reads "auto", "early", "ws44", "d15", "d17", "d19", "d20" or "d21".
func ParseScheme(name string) (Scheme, error) {
	i := slices.Index(schemeNames[:], name)
	if i < 0 {
		return Auto, fmt.Errorf("unknown TLV scheme %q; use one of %s", name, strings.Join(schemeNames[:], ", "))
	}
	return Scheme(i), nil
}

// Numbering is a scheme, with the codes that a user has set by number. Zero
// leaves a code to the scheme.
type Numbering struct {
	Scheme                     Scheme
	Timestamp, Sequence, Flags uint16
}

// role is the meaning of a TLV.
type role uint8

const (
	unknown role = iota
	bgpMessage
	group
	tableName
	stateless
	multipleLabels // A TLV of its own up to -13.
	pathMarking
	sequenceNumber
	extendedFlags
	timestamp
)

// roles gives each scheme's Route Monitoring codes. Path Marking has its own
// draft, whose code 5 clashes in d20 and d21.
var roles = [...][10]role{
	Early: {0: pathMarking},
	WS44:  {3: tableName, 4: bgpMessage, 5: group, 6: stateless, 7: multipleLabels, 9: pathMarking},
	D15:   {0: group, 1: stateless, 2: bgpMessage, 3: tableName, 4: pathMarking},
	D17:   {1: bgpMessage, 2: group, 3: tableName, 4: stateless, 5: pathMarking},
	D19:   {1: stateless, 2: group, 3: tableName, 4: bgpMessage, 5: pathMarking},
	D20:   {1: sequenceNumber, 2: extendedFlags, 3: timestamp, 4: group, 5: tableName, 6: stateless, 7: bgpMessage},
	D21:   {1: group, 2: tableName, 3: stateless, 4: bgpMessage, 5: sequenceNumber, 6: extendedFlags, 7: timestamp},
}

const clashingMarkingCode = 5

// role returns the meaning of a Route Monitoring TLV.
func (n Numbering) role(t *TLV) role {
	if t.IsEnterprise {
		return unknown
	}
	if n.Timestamp|n.Sequence|n.Flags != 0 {
		for _, r := range [...]role{timestamp, sequenceNumber, extendedFlags} {
			if code := n.override(r); code != 0 && code == t.Type {
				return r
			}
		}
	}
	if n.Scheme > D21 || int(t.Type) >= len(roles[0]) {
		return unknown
	}
	// A status is 4 or 6 bytes and starts with a zero byte. A sequence number is
	// 8, and a name does not.
	if t.Type == clashingMarkingCode && n.Scheme >= D20 && isMarking(t.Value) && (n.Scheme == D21 || t.Value[0] == 0) {
		return pathMarking
	}
	if r := roles[n.Scheme][t.Type]; n.override(r) == 0 {
		return r
	}
	return unknown
}

func isMarking(value []byte) bool { return len(value) == 4 || len(value) == 6 }

func (n Numbering) override(r role) uint16 {
	switch r {
	case timestamp:
		return n.Timestamp
	case sequenceNumber:
		return n.Sequence
	case extendedFlags:
		return n.Flags
	}
	return 0
}

// firstTimeKind is the wire value of Trigger: d21 reserves 0. A scheme that has
// no Timestamp of its own follows it.
func (n Numbering) firstTimeKind() uint8 {
	if n.Scheme != D20 {
		return 1
	}
	return 0
}
