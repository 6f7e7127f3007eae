package rpki

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
)

// address is an IPv4 or IPv6 address, the most significant word first.
type address interface{ [1]uint32 | [4]uint32 }

// entry is one ROA. It takes 20 bytes for IPv4 and 32 for IPv6, and holds no
// pointer, so the garbage collector never reads a table.
type entry[A address] struct {
	addr    A
	asn     uint32
	expires uint32 // In Unix seconds.
	// up is the index of the nearest earlier entry whose prefix covers this one's, or -1.
	up              int32
	bits, maxLength uint8
	withdrawn       bool // Only in a builder.
}

// table holds the ROAs of one family, sorted by address and then by length.
//
// In that order, every ROA that covers a prefix also covers the last entry that
// sorts no later than the prefix. A lookup therefore finds that entry, and follows
// its chain of up links.
type table[A address] struct {
	entries []entry[A]
	// index narrows the search to a few entries. Those whose first word, shifted
	// right by shift, is n lie from index[n] up to index[n+1].
	index []int32
	shift uint8
	// fences has the leading bits of every stride-th entry. IPv6 space is crowded into a few
	// places of the index, and this is small enough to be searched within the CPU's cache.
	fences []uint64
}

const stride = 4

func leadingBits[A address](addr A) uint64 {
	second := min(1, len(addr)-1) // For IPv4 the address is repeated, which keeps the order.
	return uint64(addr[0])<<32 | uint64(addr[second])
}

// newTable takes over entries, which are sorted and distinct.
func newTable[A address](entries []entry[A]) table[A] {
	width := min(bits.Len(uint(len(entries))), 19)
	t := table[A]{entries: entries, index: make([]int32, 1<<width+1), shift: uint8(32 - width)}
	t.fences = make([]uint64, 0, len(entries)/stride+1)
	for i := range entries {
		e := &entries[i]
		e.up = int32(i - 1)
		for e.up >= 0 && !entries[e.up].covers(e.addr, e.bits) {
			e.up = entries[e.up].up
		}
		t.index[e.addr[0]>>t.shift+1]++
		if i%stride == 0 {
			t.fences = append(t.fences, leadingBits(e.addr))
		}
	}
	for n := 1; n < len(t.index); n++ {
		t.index[n] += t.index[n-1]
	}
	return t
}

func (e *entry[A]) covers(addr A, length uint8) bool {
	if e.bits > length {
		return false
	}
	for i := range len(addr) {
		if differ := e.addr[i] ^ addr[i]; differ != 0 {
			return 32*i+bits.LeadingZeros32(differ) >= int(e.bits)
		}
	}
	return true
}

func (e *entry[A]) comparePrefix(addr A, length uint8) int {
	for i := range len(addr) {
		if e.addr[i] != addr[i] {
			return cmp.Compare(e.addr[i], addr[i])
		}
	}
	return int(e.bits) - int(length)
}

func compareEntries[A address](a, b entry[A]) int {
	if order := a.comparePrefix(b.addr, b.bits); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(a.maxLength, b.maxLength), cmp.Compare(a.asn, b.asn))
}

// longest returns the index of the most specific entry that covers a prefix, or -1.
// All entries on the chain from there cover the prefix too.
func (t *table[A]) longest(addr A, length uint8) int32 {
	n := addr[0] >> t.shift
	low, high := t.index[n], t.index[n+1]
	for key := leadingBits(addr); high-low > 2*stride; {
		fence := (low + high) / 2 / stride
		if t.fences[fence] < key {
			low = fence*stride + 1
		} else if t.fences[fence] > key {
			high = fence * stride
		} else {
			break
		}
	}
	for low < high {
		if middle := (low + high) / 2; t.entries[middle].comparePrefix(addr, length) <= 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	i := low - 1
	for i >= 0 && !t.entries[i].covers(addr, length) {
		i = t.entries[i].up
	}
	return i
}

func (t *table[A]) validate(addr A, length uint8, origin uint32) Validity {
	result := NotFound
	for i := t.longest(addr, length); i >= 0; i = t.entries[i].up {
		switch e := &t.entries[i]; {
		case e.asn != origin || origin == 0:
			result = max(result, InvalidOrigin)
		case length <= e.maxLength:
			return Valid
		default:
			result = InvalidLength
		}
	}
	return result
}

func (t *table[A]) covering(addr A, length uint8) (roas []ROA) {
	for i := t.longest(addr, length); i >= 0; i = t.entries[i].up {
		roas = append(roas, t.entries[i].roa())
	}
	return roas
}

func (e *entry[A]) roa() ROA {
	b := make([]byte, 0, 16)
	for i := range len(e.addr) {
		b = binary.BigEndian.AppendUint32(b, e.addr[i])
	}
	addr, _ := netip.AddrFromSlice(b)
	return ROA{Prefix: netip.PrefixFrom(addr, int(e.bits)), MaxLength: e.maxLength, ASN: e.asn}
}

// changes does the work of Set.Changes, and returns false if yield did.
func (t *table[A]) changes(old *table[A], yield func(ROA, bool) bool) bool {
	before, after := old.entries, t.entries
	for more := true; len(before)+len(after) > 0; {
		switch {
		case len(after) == 0 || len(before) > 0 && compareEntries(before[0], after[0]) < 0:
			more, before = yield(before[0].roa(), false), before[1:]
		case len(before) == 0 || compareEntries(before[0], after[0]) > 0:
			more, after = yield(after[0].roa(), true), after[1:]
		default:
			before, after = before[1:], after[1:]
		}
		if !more {
			return false
		}
	}
	return true
}

// expiry returns when the first and the last entry expire.
func (t *table[A]) expiry() (first, last uint32) {
	first = never
	for i := range t.entries {
		first, last = min(first, t.entries[i].expires), max(last, t.entries[i].expires)
	}
	return first, last
}

// unexpired returns the table without the entries that have expired by now.
func (t *table[A]) unexpired(now uint32) table[A] {
	if first, _ := t.expiry(); first > now {
		return *t
	}
	return newTable(slices.DeleteFunc(slices.Clone(t.entries), func(e entry[A]) bool { return e.expires <= now }))
}
