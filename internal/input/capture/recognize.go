package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"bmpcollector/internal/bgpwrite"
)

// This file decides whether a BMP message starts at a given byte when nothing
// before it says so. The common header alone proves little: a LOCAL_PREF of
// 100 reads as one, and so does the start of an RDP connection. The body must
// therefore have the shape that its type prescribes.

const (
	headerSize     = 6
	peerHeaderSize = 42
	bgpHeaderSize  = 19

	typeRouteMonitoring = 0
	typeStats           = 1
	typePeerDown        = 2
	typePeerUp          = 3
	typeInitiation      = 4
	typeTermination     = 5
	typeMirroring       = 6

	bgpOpen         = 1
	bgpUpdate       = 2
	bgpNotification = 3

	// maxTLVs bounds the work that one false candidate can cause.
	maxTLVs = 2048
)

// messageSize returns the length in the common header at the start of b, or 0
// if b is too short to tell.
func messageSize(b []byte, limit int) (int, error) {
	if len(b) > 0 && b[0] != 3 && b[0] != 4 {
		return 0, fmt.Errorf("version %d is neither 3 nor 4", b[0])
	}
	if len(b) < headerSize {
		return 0, nil
	}
	size := int64(binary.BigEndian.Uint32(b[1:]))
	if size < headerSize || size > int64(limit) {
		return 0, fmt.Errorf("length %d is not between %d and %d", size, headerSize, limit)
	}
	return int(size), nil
}

type verdict uint8

const (
	no verdict = iota
	undecided
	yes
)

// candidate is what has arrived of a supposed message. Reading past that gives
// zeros and sets short, so the checks need not test for it at every step.
type candidate struct {
	data  []byte
	size  int
	short bool
}

// recognize judges the message at the start of b and returns its size.
func recognize(b []byte, limit int) (verdict, int) {
	size, err := messageSize(b, limit)
	if err != nil {
		return no, 0
	}
	if size == 0 {
		return undecided, 0
	}
	c := candidate{data: b[:min(len(b), size)], size: size}
	if !c.wellFormed() && !c.short {
		return no, 0
	}
	if len(b) < size {
		return undecided, size
	}
	return yes, size
}

// field returns n bytes at an offset, which read as zeros outside the data.
func (c *candidate) field(at, n int) []byte {
	if at+n <= len(c.data) {
		return c.data[at : at+n]
	}
	c.short = c.short || at+n <= c.size
	return zeros[:n]
}

var zeros [16]byte

func (c *candidate) u8(at int) int  { return int(c.field(at, 1)[0]) }
func (c *candidate) u16(at int) int { return int(binary.BigEndian.Uint16(c.field(at, 2))) }
func (c *candidate) u32(at int) int64 {
	return int64(binary.BigEndian.Uint32(c.field(at, 4)))
}

func (c *candidate) wellFormed() bool {
	const body = headerSize + peerHeaderSize
	v4 := c.u8(0) == 4
	switch c.u8(5) {
	case typeRouteMonitoring:
		return c.hasPeerType() && (c.hasBGP(body, bgpUpdate) || v4 && c.hasUpdateTLV(body))
	case typeStats:
		return c.hasPeerHeader() && (c.hasCounters(body) || v4 && c.size > body && c.endsWithTLVs(body, 0xffff))
	case typePeerDown:
		return c.hasPeerHeader() && c.hasDownReason(body, v4)
	case typePeerUp:
		return c.hasPeerType() && c.hasBGP(body+20, bgpOpen)
	case typeInitiation:
		return c.hasText(headerSize, 2) && c.endsWithTLVs(headerSize, 0xffff)
	case typeTermination:
		const reasonTLV = 1<<16 | 2
		return (c.u32(headerSize) == reasonTLV || c.hasText(headerSize, 0)) && c.endsWithTLVs(headerSize, 0xffff)
	case typeMirroring:
		return c.hasPeerHeader() && c.size > body && c.endsWithTLVs(body, 1)
	}
	return false
}

func (c *candidate) hasPeerType() bool {
	t := c.u8(headerSize)
	return c.size > headerSize+peerHeaderSize && (t <= 3 || 251 <= t && t <= 254)
}

// hasPeerHeader is the stricter test for messages that hold no BGP marker.
func (c *candidate) hasPeerHeader() bool {
	const flags, address, microseconds = headerSize + 1, headerSize + 10, headerSize + 38
	ipv6 := c.u8(flags)&0x80 != 0
	return c.hasPeerType() && (ipv6 || bytes.Equal(c.field(address, 10), zeros[:10])) && c.u32(microseconds) <= 1e6
}

func (c *candidate) hasBGP(at, bgpType int) bool {
	if !bytes.Equal(c.field(at, 16), bgpwrite.Marker) {
		return false
	}
	size := c.u16(at + 16)
	return size >= bgpHeaderSize && at+size <= c.size && c.u8(at+18) == bgpType
}

// hasUpdateTLV looks for the UPDATE by its marker, as its TLV code differs
// from draft to draft.
func (c *candidate) hasUpdateTLV(at int) bool {
	const indexedHeader = 6
	for n := 0; n < maxTLVs && at+indexedHeader <= c.size && !c.short; n++ {
		size := c.u16(at + 2)
		if at += indexedHeader; c.hasBGP(at, bgpUpdate) {
			return c.u16(at+16) == size
		}
		if size == 0 {
			return false
		}
		at += size
	}
	return false
}

func (c *candidate) hasCounters(at int) bool {
	count := c.u32(at)
	if count > maxTLVs {
		return false
	}
	// An empty report is mostly zeros, and so is much else.
	if count == 0 && c.u32(headerSize+26) == 0 {
		return false
	}
	for at += 4; count > 0 && at+4 <= c.size; count-- {
		size := c.u16(at + 2)
		if size == 0 {
			return false
		}
		at += 4 + size
	}
	return count == 0 && at == c.size
}

func (c *candidate) hasDownReason(at int, v4 bool) bool {
	reason := c.u8(at)
	at++
	switch reason {
	case 1, 3:
		return at == c.size || c.hasBGP(at, bgpNotification)
	case 2:
		at += 2
	case 4, 5:
	case 6:
		return c.endsWithTLVs(at, 0xffff)
	default:
		return false
	}
	return at == c.size || v4 && c.endsWithTLVs(at, 0xffff)
}

// hasText reports whether the TLVs at an offset begin with text of a type up
// to maxType. Routers do send empty ones, which are passed over.
func (c *candidate) hasText(at, maxType int) bool {
	for range 3 {
		if c.u16(at) > maxType {
			return false
		}
		if size := c.u16(at + 2); size > 0 {
			text := c.field(at+4, min(size, 4))
			return !bytes.ContainsFunc(text, func(r rune) bool { return r < '\t' })
		}
		at += 4
	}
	return false
}

// endsWithTLVs reports whether plain TLVs fill the message from an offset on.
func (c *candidate) endsWithTLVs(at, maxType int) bool {
	for n := 0; n < maxTLVs && at+4 <= c.size; n++ {
		if c.u16(at) > maxType || c.u32(at) == 0 && n == 0 {
			return false
		}
		at += 4 + c.u16(at+2)
	}
	return at == c.size
}

// search returns the offset of the first message in b that is well formed and
// followed by nothing or by another header. If there is none, it returns how
// many bytes are of no further use. final says that b will not grow.
func search(b []byte, limit int, final bool) (at int, found bool) {
	for at, version := range b {
		// The tests on single bytes spare foreign traffic the full check.
		if version != 3 && version != 4 || at+5 < len(b) && b[at+5] > typeMirroring {
			continue
		}
		switch v, size := recognize(b[at:], limit); {
		case v == undecided && !final:
			return at, false
		case v == yes:
			if _, err := messageSize(b[at+size:], limit); err == nil {
				return at, true
			}
		}
	}
	return len(b), false
}

// startsInStep judges whether a message starts at b[0], the first byte of a
// recording. Malformed and unknown messages may come first there, provided
// that their lengths lead to a well-formed one or to the very end.
func startsInStep(b []byte, limit int, final bool) verdict {
	const enough = 16
	at := 0
	for n := 0; n < enough; n++ {
		if v, _ := recognize(b[at:], limit); v == yes {
			break
		}
		size, err := messageSize(b[at:], limit)
		if err != nil || size > 0 && !isKnownType(b[at+5]) {
			return no
		}
		if size == 0 || at+size > len(b) {
			if !final {
				return undecided
			}
			if at == 0 || at < len(b) {
				return no
			}
			break
		}
		at += size
	}
	// A length that jumps over a real message was no length.
	if inside, found := search(b[:at], limit, true); found && inside > 0 {
		return no
	}
	return yes
}

// isKnownType includes the experimental types, and 100 for the route policy
// trace that Huawei routers send.
func isKnownType(t byte) bool {
	return t <= typeMirroring || t == 100 || 251 <= t && t <= 254
}
