package tsvector

import (
	"encoding/binary"
	"errors"
	"math"
	"time"
)

// Draft -00, section 3: an originator, type(1) value(2, 4 or 16), then entries:
//
//	received(8) flags(1) stratum(1) ASN(2 or 4) router ID(0, 4 or 16)
const (
	originatorAS2  = 1
	originatorAS4  = 2
	originatorIPv4 = 3
	originatorIPv6 = 4

	fixedSize00  = 10
	flagAS4      = 0x80
	flagIPv6     = 0x40
	flagSummary  = 0x20
	flagSynced00 = 0x10
)

// NTP counts 32 bits of seconds from 1900 and wraps in 2036. Reading the lower
// half of the range as the next era (RFC 4330, section 3) covers 1968 to 2104.
const (
	ntpToUnix = -2_208_988_800
	ntpFirst  = ntpToUnix + 1<<31
	ntpLast   = ntpFirst + math.MaxUint32
)

func (v *Vector) parseOriginator(b []byte) (rest []byte, err error) {
	end := 1 + [...]int{originatorAS2: 2, originatorAS4: 4, originatorIPv4: 4, originatorIPv6: 16}[b[0]]
	if len(b) < end {
		return nil, errTruncated
	}
	if b[0] <= originatorAS4 {
		v.OriginatorASN = asnOf(b[1:end])
	} else {
		v.OriginatorID = addrOf(b[1:end])
	}
	return b[end:], nil
}

func (v Vector) appendOriginator(dst []byte) []byte {
	switch {
	case v.OriginatorID.Is4():
		return append(append(dst, originatorIPv4), v.OriginatorID.AsSlice()...)
	case v.OriginatorID.Is6():
		return append(append(dst, originatorIPv6), v.OriginatorID.AsSlice()...)
	case v.OriginatorASN > math.MaxUint16:
		return appendASN(append(dst, originatorAS4), v.OriginatorASN)
	}
	return appendASN(append(dst, originatorAS2), v.OriginatorASN)
}

func parseEntry00(b []byte) (e Entry, size int, err error) {
	if len(b) < fixedSize00 {
		return e, 0, errTruncated
	}
	flags, idStart := b[8], fixedSize00+2
	if flags&flagAS4 != 0 {
		idStart += 2
	}
	switch flags & (flagSummary | flagIPv6) {
	case 0:
		size = idStart + 4
	case flagIPv6:
		size = idStart + 16
	case flagSummary:
		e.Kind, size = Summary, idStart
	default:
		return e, 0, errors.New("summary claims an IPv6 router ID")
	}
	if len(b) < size {
		return e, 0, errTruncated
	}
	e.Received = fromNTP(binary.BigEndian.Uint64(b))
	e.Synced, e.Stratum = flags&flagSynced00 != 0, b[9]
	e.ASN, e.RouterID = asnOf(b[fixedSize00:idStart]), addrOf(b[idStart:size])
	return e, size, nil
}

func appendEntry00(dst []byte, e Entry) ([]byte, error) {
	var flags byte
	var id []byte
	switch {
	case e.Kind == StaleIndicator || !e.Sent.IsZero():
		return nil, errors.New("stale indicators and send times need format -02")
	case e.Kind == Summary:
		flags = flagSummary
	case e.RouterID.Is4():
		id = e.RouterID.AsSlice()
	case e.RouterID.Is6():
		flags, id = flagIPv6, e.RouterID.AsSlice()
	default:
		return nil, errNoID
	}
	if e.ASN > math.MaxUint16 {
		flags |= flagAS4
	}
	if e.Synced {
		flags |= flagSynced00
	}
	received, err := toNTP(e.Received)
	if err != nil {
		return nil, err
	}
	dst = append(binary.BigEndian.AppendUint64(dst, received), flags, e.Stratum)
	return append(appendASN(dst, e.ASN), id...), nil
}

func fromNTP(ntp uint64) time.Time {
	if ntp == 0 {
		return time.Time{}
	}
	seconds := ntpFirst + int64(uint32(ntp>>32)-1<<31)
	// Round, because few whole microseconds are exact binary fractions.
	micros := min((ntp&math.MaxUint32*1e6+1<<31)>>32, 999_999)
	return time.Unix(seconds, int64(micros)*1e3).UTC()
}

func toNTP(t time.Time) (uint64, error) {
	if t.IsZero() {
		return 0, nil
	}
	if t.Unix() < ntpFirst || t.Unix() > ntpLast {
		return 0, errTimeRange
	}
	ntp := uint64(t.Unix()-ntpToUnix)<<32 | uint64(t.Nanosecond()/1e3)<<32/1e6
	// The instant of the wrap must not read as unknown.
	return max(ntp, 1), nil
}

func asnOf(b []byte) uint32 {
	if len(b) == 2 {
		return uint32(binary.BigEndian.Uint16(b))
	}
	return binary.BigEndian.Uint32(b)
}

func appendASN(dst []byte, asn uint32) []byte {
	if asn > math.MaxUint16 {
		return binary.BigEndian.AppendUint32(dst, asn)
	}
	return binary.BigEndian.AppendUint16(dst, uint16(asn))
}
