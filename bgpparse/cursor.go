package bgpparse

import (
	"net/netip"
	"strings"
)

// cursor reads the fields of a structure in turn. Past the end it returns
// zeros and remembers, so a decoder checks once, with done.
type cursor struct {
	b      []byte
	failed bool
	// integerRate says that a rate, here or in a TLV within, was sent as an integer.
	integerRate bool
}

// done reports whether the fields read so far were exactly the input.
func (c *cursor) done() bool { return !c.failed && len(c.b) == 0 }

func (c *cursor) more() bool { return len(c.b) > 0 }

func (c *cursor) fail() { c.b, c.failed = nil, true }

func (c *cursor) take(n int) []byte {
	if n < 0 || n > len(c.b) {
		c.fail()
		return nil
	}
	field := c.b[:n:n]
	c.b = c.b[n:]
	return field
}

func (c *cursor) rest() []byte { return c.take(len(c.b)) }

func (c *cursor) uint(size int) (n uint64) {
	for _, b := range c.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (c *cursor) u8() uint8   { return uint8(c.uint(1)) }
func (c *cursor) u16() uint16 { return uint16(c.uint(2)) }
func (c *cursor) u24() uint32 { return uint32(c.uint(3)) }
func (c *cursor) u32() uint32 { return uint32(c.uint(4)) }
func (c *cursor) u64() uint64 { return c.uint(8) }

// addr reads an address; a size other than 4 or 16 is a failure.
func (c *cursor) addr(size int) netip.Addr {
	a := addr(c.take(size))
	if !a.IsValid() {
		c.fail()
	}
	return a
}

func (c *cursor) lastAddr() netip.Addr { return c.addr(len(c.b)) }

// sizedAddr reads a length in bits and an address, which length 0 leaves out.
func (c *cursor) sizedAddr() netip.Addr {
	switch bits := int(c.u8()); bits {
	case 0:
	case 32, 128:
		return c.addr(bits / 8)
	default:
		c.fail()
	}
	return netip.Addr{}
}

// prefix reads the bytes that a prefix of this length takes, and clears its host bits.
func (c *cursor) prefix(bits int, afi uint16) netip.Prefix {
	var n NLRI
	rest, err := n.decodePrefix(c.b, bits, afi)
	if c.b = rest; err != nil {
		c.fail()
	}
	return n.Prefix
}

// text reads the rest as a name that a router's operator chose.
func (c *cursor) text() string { return strings.ToValidUTF8(string(c.rest()), "\uFFFD") }

// words reads the rest as 32-bit words, unless it is none or an earlier TLV filled the list.
func (c *cursor) words(list *[]uint32) bool {
	if *list != nil || len(c.b) == 0 || len(c.b)%4 != 0 {
		return false
	}
	readList(c, list, c.u32)
	return true
}

// readList appends items to list until the input ends.
func readList[T any](c *cursor, list *[]T, read func() T) {
	for c.more() {
		*list = append(*list, read())
	}
}

// RawTLV is a TLV that is unknown, or repeats one that may occur only once.
type RawTLV struct {
	Type  uint16 `json:"type"`
	Value Hex    `json:"value"`
}

// tlvHeader reads the type and the length of a TLV's value.
type tlvHeader func(*cursor) (kind, length uint16)

func header1x2(c *cursor) (kind, length uint16) { return uint16(c.u8()), c.u16() }
func header2x2(c *cursor) (kind, length uint16) { return c.u16(), c.u16() }

// tlvs reads the rest as TLVs and returns those that decode declines. One that
// it accepts but does not read exactly is a failure.
func (c *cursor) tlvs(header tlvHeader, decode func(kind uint16, value *cursor) bool) (declined []RawTLV) {
	var value cursor
	for c.more() {
		kind, length := header(c)
		raw := c.take(int(length))
		if c.failed {
			break
		}
		value = cursor{b: raw}
		if !decode(kind, &value) {
			declined = append(declined, RawTLV{kind, raw})
		} else if !value.done() {
			c.fail()
		} else if value.integerRate {
			c.integerRate = true
		}
	}
	return declined
}

// first sets a field unless an earlier TLV did, and reports whether it did so.
func first[T comparable](field *T, value T) bool {
	var unset T
	if *field != unset {
		return false
	}
	*field = value
	return true
}

// flagNames names the set bits of flags, from the most significant one on.
// Bits without a name are left out.
func flagNames(flags uint8, names ...string) (set []string) {
	for i, name := range names {
		if flags&(0x80>>i) != 0 {
			set = append(set, name)
		}
	}
	return set
}
