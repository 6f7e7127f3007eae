package rib

import (
	"encoding/binary"
	"encoding/json"
	"net/netip"
)

// packer appends values to a string for the store. The strings never leave the
// process, so the layout may change freely.
//
// A string starts with a mask of the optional fields that it has. next steps to
// the following field, and the unpacker must ask for them in the same order.
type packer struct {
	buf       []byte
	mask, bit uint32
}

func (p *packer) start() { p.buf, p.mask, p.bit = append(p.buf[:0], 0, 0), 0, 1 }

// finish returns the string, which is valid until the next start.
func (p *packer) finish() []byte {
	le.PutUint16(p.buf, uint16(p.mask))
	return p.buf
}

// next records whether the next of at most 16 optional fields is present.
func (p *packer) next(present bool) bool {
	if present {
		p.mask |= p.bit
	}
	p.bit <<= 1
	return present
}

func (p *packer) number(n uint64) { p.buf = binary.AppendUvarint(p.buf, n) }
func (p *packer) signed(n int64)  { p.buf = binary.AppendVarint(p.buf, n) }
func (p *packer) word(n uint32)   { p.buf = le.AppendUint32(p.buf, n) }

func (p *packer) text(s string) {
	p.number(uint64(len(s)))
	p.buf = append(p.buf, s...)
}

func (p *packer) texts(list []string) {
	p.number(uint64(len(list)))
	for _, s := range list {
		p.text(s)
	}
}

func (p *packer) numbers(list []uint32) {
	p.number(uint64(len(list)))
	for _, n := range list {
		p.number(uint64(n))
	}
}

func (p *packer) addr(a netip.Addr) {
	switch {
	case a.Is4():
		b := a.As4()
		p.buf = append(append(p.buf, 4), b[:]...)
	case a.Is6():
		b := a.As16()
		p.buf = append(append(p.buf, 16), b[:]...)
	default:
		p.buf = append(p.buf, 0)
	}
}

func (p *packer) addrs(list []netip.Addr) {
	p.number(uint64(len(list)))
	for _, a := range list {
		p.addr(a)
	}
}

// packJSON is for the nested values that few routes have. Only a float that is
// not finite can fail to encode, and no decoder of events returns one.
func packJSON[T any](p *packer, value T) {
	text, _ := json.Marshal(value)
	p.text(string(text))
}

// unpacker reads what a packer wrote.
type unpacker struct {
	buf  []byte
	mask uint16
}

func unpack(data []byte) unpacker { return unpacker{data[2:], le.Uint16(data)} }

func (u *unpacker) next() bool {
	present := u.mask&1 != 0
	u.mask >>= 1
	return present
}

func (u *unpacker) take(n int) []byte {
	b := u.buf[:n]
	u.buf = u.buf[n:]
	return b
}

func (u *unpacker) number() uint64 {
	n, size := binary.Uvarint(u.buf)
	u.buf = u.buf[size:]
	return n
}

func (u *unpacker) signed() int64 {
	n, size := binary.Varint(u.buf)
	u.buf = u.buf[size:]
	return n
}

func (u *unpacker) word() uint32  { return le.Uint32(u.take(4)) }
func (u *unpacker) bytes() []byte { return u.take(int(u.number())) }
func (u *unpacker) text() string  { return string(u.bytes()) }

func (u *unpacker) texts() (list []string) {
	for range u.number() {
		list = append(list, u.text())
	}
	return list
}

func (u *unpacker) appendNumbers(list []uint32) []uint32 {
	for range u.number() {
		list = append(list, uint32(u.number()))
	}
	return list
}

func (u *unpacker) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(u.take(int(u.take(1)[0])))
	return a
}

func (u *unpacker) addrs() (list []netip.Addr) {
	for range u.number() {
		list = append(list, u.addr())
	}
	return list
}

// unpackJSON cannot fail, since packJSON wrote the text from the same type.
func unpackJSON[T any](u *unpacker, into T) { _ = json.Unmarshal(u.bytes(), into) }
