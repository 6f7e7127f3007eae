package tsvector

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// An entry of draft -02, section 4:
//
//	received(8) sent(8) ASN(4) flags(1) stratum(1) type(1) router ID(0, 4 or 16)
const (
	fixedSize02  = 23
	flagSynced02 = 0x80

	typeSummary = 0
	typeIPv4    = 1
	typeIPv6    = 2
	typeStale   = 3
)

func parseEntry02(b []byte) (e Entry, size int, err error) {
	if len(b) < fixedSize02 {
		return e, 0, errTruncated
	}
	size = fixedSize02
	switch b[22] {
	case typeSummary:
		e.Kind = Summary
	case typeIPv4:
		size += 4
	case typeIPv6:
		size += 16
	case typeStale:
		e.Kind = StaleIndicator
	default:
		return e, 0, fmt.Errorf("unknown entry type %d", b[22])
	}
	if len(b) < size {
		return e, 0, errTruncated
	}
	if e.Received, err = parseUnixTime(b); err != nil {
		return e, 0, err
	}
	if e.Sent, err = parseUnixTime(b[8:]); err != nil {
		return e, 0, err
	}
	e.ASN = binary.BigEndian.Uint32(b[16:])
	e.Synced, e.Stratum = b[20]&flagSynced02 != 0, b[21]
	e.RouterID = addrOf(b[fixedSize02:size])
	return e, size, nil
}

func appendEntry02(dst []byte, e Entry) ([]byte, error) {
	var flags, entryType byte
	var id []byte
	switch {
	case e.Kind == Summary:
		entryType = typeSummary
	case e.Kind == StaleIndicator:
		entryType = typeStale
	case e.RouterID.Is4():
		entryType, id = typeIPv4, e.RouterID.AsSlice()
	case e.RouterID.Is6():
		entryType, id = typeIPv6, e.RouterID.AsSlice()
	default:
		return nil, errNoID
	}
	if e.Synced {
		flags = flagSynced02
	}
	for _, t := range [...]time.Time{e.Received, e.Sent} {
		var seconds int64
		if !t.IsZero() {
			seconds = t.Unix()
		}
		if seconds < 0 || seconds > math.MaxUint32 {
			return nil, errTimeRange
		}
		dst = binary.BigEndian.AppendUint32(dst, uint32(seconds))
		dst = binary.BigEndian.AppendUint32(dst, uint32(t.Nanosecond()/1e3))
	}
	dst = binary.BigEndian.AppendUint32(dst, e.ASN)
	return append(append(dst, flags, e.Stratum, entryType), id...), nil
}

func parseUnixTime(b []byte) (time.Time, error) {
	seconds, micros := binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
	switch {
	case micros >= 1e6:
		return time.Time{}, fmt.Errorf("%d microseconds are a second or more", micros)
	case seconds == 0 && micros == 0:
		return time.Time{}, nil
	}
	return time.Unix(int64(seconds), int64(micros)*1e3).UTC(), nil
}
