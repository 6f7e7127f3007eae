package rib

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"
)

// block holds the IPv4 routes from /17 to /24 within one /16, in order.
//
// Most routes of the Internet are of these lengths. As a leaf of the trie, each would
// be an object of its own for the garbage collector to visit. A block has no
// pointers, and takes half the memory.
type block []blockSlot

type blockSlot struct {
	// place is the third byte of the address, followed by the length.
	place uint16
	entry
}

const blockBits = 16

func inBlock(p netip.Prefix) bool { return p.Addr().Is4() && p.Bits() > blockBits && p.Bits() <= 24 }

// blockShift lengthens the key of a block from /16 to /23. The trie makes a leaf
// of a prefix that ends on a byte, but keeps others within its nodes, which saves
// each update a cache miss.
const blockShift = 7

// blockKey returns the key of the block around an IPv4 prefix or, if that is
// shorter than a block, the prefix of the keys of the blocks within it.
func blockKey(p netip.Prefix) netip.Prefix {
	a := p.Addr().As4()
	binary.BigEndian.PutUint32(a[:], uint32(binary.BigEndian.Uint16(a[:]))<<(blockBits-blockShift))
	return netip.PrefixFrom(netip.AddrFrom4(a), min(p.Bits(), blockBits)+blockShift)
}

// find returns where p is, or would be. A block is short, and reading it from the
// start lets the processor fetch ahead, as a binary search would not.
func (b block) find(p netip.Prefix) (i int, place uint16, found bool) {
	place = uint16(p.Addr().As4()[2])<<8 | uint16(p.Bits())
	for i < len(b) && b[i].place < place {
		i++
	}
	return i, place, i < len(b) && b[i].place == place
}

func (b block) get(p netip.Prefix) entry {
	if i, _, found := b.find(p); found {
		return b[i].entry
	}
	return entry{}
}

// swap is as that of a table.
func (b block) swap(p netip.Prefix, e entry) (next block, old entry) {
	i, place, found := b.find(p)
	switch {
	case found && e.record == 0:
		old = b[i].entry
		b = without(b, i)
	case found:
		old, b[i].entry = b[i].entry, e
	case e.record != 0:
		b = slices.Insert(b, i, blockSlot{place, e})
	}
	return b, old
}

// all yields the routes of the block that is stored under this key.
func (b block) all(key netip.Prefix) iter.Seq2[netip.Prefix, entry] {
	return func(yield func(netip.Prefix, entry) bool) {
		a := key.Addr().As4()
		binary.BigEndian.PutUint32(a[:], binary.BigEndian.Uint32(a[:])<<blockShift)
		for _, slot := range b {
			if a[2] = byte(slot.place >> 8); !yield(netip.PrefixFrom(netip.AddrFrom4(a), int(slot.place&0xFF)), slot.entry) {
				return
			}
		}
	}
}
