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

// put writes digits without their leading zeros at out[at:], where it needs 8 bytes, and
// returns where they end.
func put(out []byte, at int, digits uint64) int {
	leading := bits.TrailingZeros64(digits|1<<56) & 56
	binary.LittleEndian.PutUint64(out[at:at+8], (digits|zeros)>>leading)
	return at + 8 - leading>>3
}

// room returns b up to its capacity, which is at least n bytes more than its length.
func room(b []byte, n int) []byte {
	b = slices.Grow(b, n)
	return b[:cap(b)]
}

// Uint appends n in decimal.
func Uint(b []byte, n uint64) []byte {
	if n >= 1e8 {
		return strconv.AppendUint(b, n, 10)
	}
	out := room(b, 8)
	return out[:put(out, len(b), digits(uint32(n)))]
}

// Numbers appends a list of numbers with commas between them.
func Numbers(b []byte, list []uint32) []byte {
	out, at := room(b, len("4294967295,")*len(list)), len(b)
	for _, n := range list {
		if n < 1e8 {
			at = put(out, at, digits(n))
		} else {
			at = len(strconv.AppendUint(out[:at], uint64(n), 10))
		}
		out[at] = ','
		at++
	}
	return out[:max(at-1, len(b))]
}

// Pairs appends each number as a JSON string of its two halves, such as "65000:1",
// with commas between them.
func Pairs[T ~uint32](b []byte, list []T) []byte {
	out, at := room(b, len(`"65535:65535",`)*len(list)+8), len(b)
	for _, n := range list {
		out[at] = '"'
		at = put(out, at+1, digits(uint32(n>>16)))
		out[at] = ':'
		at = put(out, at+1, digits(uint32(n&0xFFFF))) + 2
		out[at-1], out[at-2] = ',', '"'
	}
	return out[:max(at-1, len(b))]
}

// octets holds each byte value's digits and a dot, with their count in the top 3 bits.
var octets = func() (table [256]uint64) {
	for i := range table {
		var word [8]byte
		word[7] = byte(copy(word[:], strconv.Itoa(i)+".")) << 5
		table[i] = binary.LittleEndian.Uint64(word[:])
	}
	return table
}()

// Addr appends a valid address.
func Addr(b []byte, a netip.Addr) []byte {
	if !a.Is4() {
		return addr6(b, a)
	}
	b = quad(b, a.As4())
	return b[:len(b)-1]
}

// quad appends an IPv4 address and a dot.
func quad(b []byte, a [4]byte) []byte {
	all := room(b, 32)
	out := (*[32]byte)(all[len(b):])
	first, second, third, last := octets[a[0]], octets[a[1]], octets[a[2]], octets[a[3]]
	binary.LittleEndian.PutUint32(out[:], uint32(first))
	n := first >> 61
	binary.LittleEndian.PutUint32(out[n:], uint32(second))
	n += second >> 61
	binary.LittleEndian.PutUint32(out[n:], uint32(third))
	n += third >> 61
	binary.LittleEndian.PutUint32(out[n:], uint32(last))
	return all[:len(b)+int(n+last>>61)]
}

// addr6 follows RFC 5952: the first longest run of zero groups becomes "::".
func addr6(b []byte, a netip.Addr) []byte {
	if a.Is4In6() {
		return Addr(append(b, "::ffff:"...), a.Unmap())
	}
	raw := a.As16()
	var groups [8]uint16
	gap, gapLen, run := -1, 1, 0
	for i := range groups {
		groups[i] = binary.BigEndian.Uint16(raw[2*i:])
		if run++; groups[i] != 0 {
			run = 0
		} else if run > gapLen {
			gap, gapLen = i+1-run, run
		}
	}
	out, at := room(b, 48), len(b)
	for i := 0; i < len(groups); i++ {
		if i == gap {
			if i == 0 {
				out[at] = ':'
				at++
			}
			if i += gapLen - 1; i == len(groups)-1 {
				out[at] = ':'
				return out[:at+1]
			}
		} else {
			g := groups[i]
			text := uint32(hex[g>>12]) | uint32(hex[g>>8&15])<<8 | uint32(hex[g>>4&15])<<16 | uint32(hex[g&15])<<24
			leading := bits.LeadingZeros16(g|1) / 4
			binary.LittleEndian.PutUint32(out[at:at+4], text>>(8*leading&31))
			at += 4 - leading
		}
		out[at] = ':'
		at++
	}
	return out[:at-1]
}

const hex = "0123456789abcdef"

// Prefix appends a valid prefix.
func Prefix(b []byte, p netip.Prefix) []byte {
	if a := p.Addr(); a.Is4() {
		b = quad(b, a.As4())
		b[len(b)-1] = '/'
	} else {
		b = append(addr6(b, a), '/')
	}
	length := octets[uint8(p.Bits())]
	return binary.LittleEndian.AppendUint32(b, uint32(length))[:len(b)+int(length>>61)-1]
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
