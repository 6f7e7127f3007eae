// Package mrt reads and writes MRT, the format in which routers and route collectors
// archive BGP (RFC 6396, with the ADD-PATH subtypes of RFC 8050).
//
// A [Converter] turns MRT into the BMP that the same router would have sent, so that
// an archive takes the same way through the collector as a live session. A
// [TableWriter] writes route events as a RIB dump.
package mrt

import (
	"bufio"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

var be = binary.BigEndian

// The record types that hold BGP.
const (
	typeBGP         = 5
	typeBGP4Plus    = 9
	typeBGP4Plus01  = 10
	typeTableDump   = 12
	typeTableDumpV2 = 13
	typeBGP4MP      = 16
	typeBGP4MPET    = 17 // BGP4MP with microseconds.
)

// The subtypes of TABLE_DUMP_V2. Each from ribIPv4Unicast to ribGeneric has a twin
// with path IDs, which is ribAddPath higher.
const (
	peerIndexTable = 1
	ribIPv4Unicast = 2
	ribIPv6Unicast = 4
	ribGeneric     = 6
	geoPeerTable   = 7 // RFC 6397.
	ribAddPath     = 6
)

// The bits of a peer's type in the peer index.
const (
	peerIPv6 = 1
	peerAS4  = 2
)

const (
	headerSize = 12
	// maxRecord bounds the memory that a damaged length can claim. A prefix with a
	// route from each of a thousand peers takes about a hundredth of it.
	maxRecord = 16 << 20
)

type header struct {
	seconds       uint32
	kind, subtype uint16
	length        uint32 // Without the header.
}

func parseHeader(b []byte) header {
	return header{be.Uint32(b), be.Uint16(b[4:]), be.Uint16(b[6:]), be.Uint32(b[8:])}
}

func (h header) append(b []byte) []byte {
	return be.AppendUint32(be.AppendUint16(be.AppendUint16(be.AppendUint32(b, h.seconds), h.kind), h.subtype), h.length)
}

// isBGP4MP is true of a BGP message or a change of state, also in the older types.
func (h header) isBGP4MP() bool {
	// Subtypes 2 and 3 belong to a table format that was deprecated before RFC 6396.
	return h.isOldBGP() || (h.kind == typeBGP4MP || h.kind == typeBGP4MPET) && h.subtype <= 11 && h.subtype != 2 && h.subtype != 3
}

func (h header) isRIB() bool {
	return h.kind == typeTableDumpV2 && h.subtype >= ribIPv4Unicast && h.subtype <= ribGeneric+ribAddPath && h.subtype != geoPeerTable
}

func (h header) isOldDump() bool {
	return h.kind == typeTableDump && (h.subtype == 1 || h.subtype == 2)
}
func (h header) isPeerIndex() bool { return h.kind == typeTableDumpV2 && h.subtype == peerIndexTable }

// timeOf gives the zero time for a writer that had no clock.
func timeOf(seconds, micros uint32) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), int64(min(micros, 999_999))*1000).UTC()
}

// fields reads a record from front to back. Past the end it returns zeros and sets
// short, so that a parser has to check only once.
type fields struct {
	rest  []byte
	short bool
}

var zeros [16]byte

func (f *fields) take(n int) []byte {
	if n > len(f.rest) {
		f.rest, f.short = nil, true
		return zeros[:min(n, len(zeros))]
	}
	b := f.rest[:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) u8() uint8   { return f.take(1)[0] }
func (f *fields) u16() uint16 { return be.Uint16(f.take(2)) }
func (f *fields) u32() uint32 { return be.Uint32(f.take(4)) }

func (f *fields) asn(wide bool) uint32 {
	if wide {
		return f.u32()
	}
	return uint32(f.u16())
}

func (f *fields) addr(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.AddrFrom16([16]byte(f.take(16)))
	}
	return netip.AddrFrom4([4]byte(f.take(4)))
}

// Recognize reports whether in holds MRT, and consumes nothing. The format has no
// magic number, so the first record must have a type that is assigned and a body
// that fits the type, or else be followed by such a record.
func Recognize(in *bufio.Reader) bool {
	assigned := []uint16{typeBGP, typeBGP4Plus, typeBGP4Plus01, 11, typeTableDump, typeTableDumpV2, typeBGP4MP, typeBGP4MPET, 32, 33, 48, 49}
	for at := 0; ; {
		b, _ := in.Peek(at + headerSize)
		if len(b) < at+headerSize {
			return at > 0 && len(b) >= at
		}
		h := parseHeader(b[at:])
		if !slices.Contains(assigned, h.kind) || h.length > maxRecord {
			return false
		}
		const enough = 128
		b, _ = in.Peek(at + headerSize + min(int(h.length), enough))
		if startsSoundly(h, b[at+headerSize:]) {
			return true
		}
		at += headerSize + int(h.length)
	}
}

// startsSoundly judges a record by the first bytes of its body.
func startsSoundly(h header, body []byte) bool {
	f := fields{rest: body}
	switch {
	case h.isPeerIndex():
		f.take(4)
		return uint32(f.u16())+8 <= h.length && !f.short
	case h.isEntry():
		_, _, size, err := parseEntry(body)
		return err == nil && size < int(h.length)
	case h.isOldBGP(): // It has no marker to know it by, so the next record has to tell.
	case h.isBGP4MP():
		m, err := parseBGP4MP(h, body)
		return err == nil && (m.isStateChange || len(m.rest) >= 4 && be.Uint32(m.rest) == 0xFFFFFFFF)
	case h.isOldDump():
		ipv6 := h.subtype == 2
		f.take(4)
		bits, length := f.addr(ipv6).BitLen(), int(f.u8())
		f.take(5)
		f.addr(ipv6)
		f.take(2)
		return length <= bits && uint32(f.u16())+uint32(len(body)-len(f.rest)) == h.length && !f.short
	}
	return false
}
