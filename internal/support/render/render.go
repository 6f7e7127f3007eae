// Package render writes numbers, addresses, times and JSON strings. It gives
// the same text as the standard library in a fraction of the time, which is
// most of what a route costs. It imports nothing of the collector's.
package render

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"
)

const zeros = 0x3030303030303030 // "00000000"

// quads holds the four decimal digits of each number, one to a byte with the
// first digit lowest.
var quads = func() (table [1e4]uint32) {
	for n := range uint32(len(table)) {
		table[n] = n/1000 | n/100%10<<8 | n/10%10<<16 | n%10<<24
	}
	return table
}()

// digits is the same for the eight digits of n, which is below 1e8.
func digits(n uint32) uint64 { return uint64(quads[n/1e4]) | uint64(quads[n%1e4])<<32 }

// Uint appends n in decimal.
func Uint(b []byte, n uint64) []byte {
	if n >= 1e8 {
		return strconv.AppendUint(b, n, 10)
	}
	d := digits(uint32(n))
	leading := bits.TrailingZeros64(d|1<<56) / 8
	b = slices.Grow(b, 8)
	binary.LittleEndian.PutUint64(b[len(b):len(b)+8], (d|zeros)>>(8*leading&63))
	return b[:len(b)+8-leading]
}

// octets holds each byte value's digits and a dot, with their count on top.
var octets = func() (table [256]uint64) {
	for i := range table {
		var word [8]byte
		word[7] = byte(copy(word[:], strconv.Itoa(i)+"."))
		table[i] = binary.LittleEndian.Uint64(word[:])
	}
	return table
}()

// Addr appends a valid address.
func Addr(b []byte, a netip.Addr) []byte {
	if !a.Is4() {
		return addr6(b, a)
	}
	b = slices.Grow(b, 16)
	out, n := b[len(b):len(b)+16], 0
	for _, octet := range a.As4() {
		binary.LittleEndian.PutUint32(out[n:], uint32(octets[octet]))
		n += int(octets[octet] >> 56)
	}
	return b[:len(b)+n-1]
}

// addr6 follows RFC 5952: the first longest run of zero groups becomes "::".
func addr6(b []byte, a netip.Addr) []byte {
	if a.Is4In6() {
		return Addr(append(b, "::ffff:"...), a.Unmap())
	}
	octets := a.As16()
	group := func(i int) uint16 { return binary.BigEndian.Uint16(octets[2*i:]) }
	gap, gapLen, run := -1, 1, 0
	for i := range 8 {
		if run++; group(i) != 0 {
			run = 0
		} else if run > gapLen {
			gap, gapLen = i+1-run, run
		}
	}
	for i := 0; i < 8; i++ {
		if i == gap {
			b, i = append(b, ':'), i+gapLen-1
			if i == 7 {
				b = append(b, ':')
			}
			continue
		}
		if i > 0 {
			b = append(b, ':')
		}
		g := group(i)
		text := uint32(hex[g>>12]) | uint32(hex[g>>8&15])<<8 | uint32(hex[g>>4&15])<<16 | uint32(hex[g&15])<<24
		leading := bits.LeadingZeros16(g|1) / 4
		b = binary.LittleEndian.AppendUint32(b, text>>(8*leading))
		b = b[:len(b)-leading]
	}
	return b
}

const hex = "0123456789abcdef"

// Prefix appends a valid prefix.
func Prefix(b []byte, p netip.Prefix) []byte {
	return Uint(append(Addr(b, p.Addr()), '/'), uint64(p.Bits()))
}

// Clock writes times, and remembers the last second that it wrote.
type Clock struct {
	second int64
	text   []byte
}

// Quote appends microseconds since 1970 as a JSON string: RFC 3339, UTC, six decimals.
func (c *Clock) Quote(b []byte, micros int64) []byte {
	second, fraction := micros/1e6, micros%1e6
	if fraction < 0 {
		second, fraction = second-1, fraction+1e6
	}
	if c.text == nil || second != c.second {
		c.second = second
		c.text = time.Unix(second, 0).UTC().AppendFormat(append(c.text[:0], '"'), time.RFC3339)
		c.text[len(c.text)-1] = '.' // In place of the Z.
	}
	const suffix = 'Z'<<48 | '"'<<56
	return binary.LittleEndian.AppendUint64(append(b, c.text...), (digits(uint32(fraction))|zeros)>>16|suffix)
}

// plain marks the bytes that stand for themselves in a JSON string.
var plain = func() (table [256]bool) {
	for c := ' '; c < 0x7F; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// Quote appends s as a JSON string. Bytes that are not UTF-8 become U+FFFD,
// and whatever a terminal or a line splitter would act on is escaped.
func Quote(b []byte, s string) []byte {
	b = append(b, '"')
	i := 0
	for i < len(s) && plain[s[i]] {
		i++
	}
	b = append(b, s[:i]...)
	for _, r := range s[i:] {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case r < ' ' || r >= 0x7F && r <= 0x9F || r == '\u2028' || r == '\u2029':
			b = append(b, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
		default:
			b = utf8.AppendRune(b, r)
		}
	}
	return append(b, '"')
}
