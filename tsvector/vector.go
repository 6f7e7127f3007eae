// Package tsvector reads, writes and analyses the BGP timestamp attribute
// (BGP-TS) of draft-litkowski-idr-bgp-timestamp: a list to which every BGP
// speaker on a route's way adds when it received the route and sent it on.
//
// [Parse] and [Vector.AppendBinary] convert the attribute's value in the
// formats of drafts -02 and -00. [Vector.Analyze] works out where the time
// went. [Speaker] holds the rules by which a router maintains a vector.
//
// The package reads no clock and does no I/O. Times have a resolution of one
// microsecond, and the zero [time.Time] means unknown.
package tsvector

import (
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// Format is the revision of the draft that an attribute follows.
type Format uint8

// The two formats. Draft00 has neither send times nor stale indicators.
const (
	Draft02 Format = iota
	Draft00
)

// String returns "02" or "00".
func (f Format) String() string {
	if f == Draft00 {
		return "00"
	}
	return "02"
}

// Kind says what an [Entry] stands for.
type Kind uint8

const (
	// Router is the entry of one BGP speaker.
	Router Kind = iota
	// Summary stands for all the speakers of an AS, and has no router ID.
	Summary
	// StaleIndicator says that the entries before it belong to an earlier
	// propagation of the route.
	StaleIndicator
)

// Entry is one element of a [Vector].
type Entry struct {
	Kind     Kind
	ASN      uint32
	RouterID netip.Addr // for Kind Router only
	Received time.Time  // at the origin, when the route was originated
	Sent     time.Time
	Synced   bool  // the T flag: the clock follows an external source
	Stratum  uint8 // as in NTP
}

// Vector is the value of a BGP-TS attribute. A vector with no entries stands
// for a route without the attribute.
type Vector struct {
	Format Format
	// Draft00 names the speaker that added the attribute, by address or, where
	// OriginatorID is the zero Addr, by AS.
	OriginatorID  netip.Addr
	OriginatorASN uint32
	Entries       []Entry // the origin first
}

var (
	errEmpty     = errors.New("no entries")
	errTruncated = errors.New("truncated")
	errTimeRange = errors.New("time is outside the format's range")
	errNoID      = errors.New("router ID is missing")
)

// Parse decodes an attribute's value, which must be whole entries to its last
// byte. The first byte tells the formats apart. The result does not refer to
// value.
func Parse(value []byte) (Vector, error) {
	var v Vector
	rest, parseEntry := value, parseEntry02
	if isDraft00(value) {
		v.Format, parseEntry = Draft00, parseEntry00
		var err error
		if rest, err = v.parseOriginator(value); err != nil {
			return Vector{}, fmt.Errorf("BGP-TS -00 originator: %w", err)
		}
	}
	if len(rest) == 0 {
		return Vector{}, fmt.Errorf("BGP-TS -%s: %w", v.Format, errEmpty)
	}
	for len(rest) > 0 {
		e, size, err := parseEntry(rest)
		if err != nil {
			return Vector{}, fmt.Errorf("BGP-TS -%s entry %d at byte %d: %w",
				v.Format, len(v.Entries)+1, len(value)-len(rest), err)
		}
		v.Entries = append(v.Entries, e)
		rest = rest[size:]
	}
	return v, nil
}

// AppendBinary appends the attribute's value to dst. It fails, and returns dst
// unchanged, if the vector is empty or holds something that its format cannot
// express.
func (v Vector) AppendBinary(dst []byte) ([]byte, error) {
	if len(v.Entries) == 0 {
		return dst, fmt.Errorf("BGP-TS -%s: %w", v.Format, errEmpty)
	}
	out, appendEntry := dst, appendEntry02
	if v.Format == Draft00 {
		out, appendEntry = v.appendOriginator(out), appendEntry00
	}
	for i, e := range v.Entries {
		var err error
		if out, err = appendEntry(out, e); err != nil {
			return dst, fmt.Errorf("BGP-TS -%s entry %d: %w", v.Format, i+1, err)
		}
	}
	if v.Format != Draft00 && isDraft00(out[len(dst):]) {
		return dst, fmt.Errorf("BGP-TS -02 entry 1: %w: it would be read as -00", errTimeRange)
	}
	return out, nil
}

// isDraft00 looks for an originator type. In -02 the same byte would begin a
// time before 1973.
func isDraft00(value []byte) bool {
	return len(value) > 0 && value[0] >= originatorAS2 && value[0] <= originatorIPv6
}

// addrOf converts 4 or 16 bytes, and gives the zero Addr for none.
func addrOf(b []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(b)
	return addr
}
