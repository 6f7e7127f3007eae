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

// digits returns the eight decimal digits of n, which is below 1e8, one to a
// byte with the first digit lowest. It divides the 4-digit halves, and then the
// 2-digit quarters, side by side in one register; the multipliers are the
// reciprocals of 100 and 10, exact in these ranges.
func digits(n uint64) uint64 {
	halves := n/1e4 | n%1e4<<32
	hundreds := halves * 10486 >> 20 & 0x7F_0000_007F
	quarters := (halves-100*hundreds)<<16 | hundreds
	tens := quarters * 103 >> 10 & 0xF_000F_000F_000F
	return (quarters-10*tens)<<8 | tens
}

// Uint appends n in decimal.
func Uint(b []byte, n uint64) []byte {
	if n >= 1e8 {
		return strconv.AppendUint(b, n, 10)
	}
	d := digits(n)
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
		return a.WithZone("").AppendTo(b)
	}
	b = slices.Grow(b, 16)
	out, n := b[len(b):len(b)+16], 0
	for _, octet := range a.As4() {
		binary.LittleEndian.PutUint32(out[n:], uint32(octets[octet]))
		n += int(octets[octet] >> 56)
	}
	return b[:len(b)+n-1]
}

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
	return binary.LittleEndian.AppendUint64(append(b, c.text...), (digits(uint64(fraction))|zeros)>>16|suffix)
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
			const hex = "0123456789abcdef"
			b = append(b, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
		default:
			b = utf8.AppendRune(b, r)
		}
	}
	return append(b, '"')
}
