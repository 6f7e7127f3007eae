package history

import (
	"iter"
	"math/bits"
	"slices"
)

// sorter has the room to put a batch's changes in order.
type sorter struct{ order, scratch []uint64 }

// byBucket yields the indexes of the batch's changes, bucket by bucket and in their order within each.
func (w *sorter) byBucket(b *batch) iter.Seq2[bucket, []uint64] {
	w.order = w.order[:0]
	for i := range b.changes {
		if !b.changes[i].skip {
			w.order = append(w.order, uint64(i))
		}
	}
	// A radix sort is stable, and several times as quick as comparing. The high bits of an
	// element hold the digits of one half of its bucket.
	const digit, half = 11, 22
	w.scratch = slices.Grow(w.scratch[:0], len(w.order))[:len(w.order)]
	for low := 0; low < bucketBits; low += half {
		for i, element := range w.order {
			w.order[i] = uint64(b.changes[uint32(element)].bucket)>>low<<32 | uint64(uint32(element))
		}
		for shift := 32; shift < 32+half; shift += digit {
			var places [1<<digit + 1]uint32
			for _, element := range w.order {
				places[element>>shift%(1<<digit)+1]++
			}
			for d := range 1 << digit {
				places[d+1] += places[d]
			}
			for _, element := range w.order {
				place := &places[element>>shift%(1<<digit)]
				w.scratch[*place] = element
				*place++
			}
			w.order, w.scratch = w.scratch, w.order
		}
	}
	for i, element := range w.order {
		w.order[i] = uint64(uint32(element))
	}
	return func(yield func(bucket, []uint64) bool) {
		for rest := w.order; len(rest) > 0; {
			own, n := b.changes[rest[0]].bucket, 1
			for n < len(rest) && b.changes[rest[n]].bucket == own {
				n++
			}
			if !yield(own, rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// bitset is a set of the numbers of bodies.
type bitset []uint64

func newBitset(highest uint64) bitset { return make(bitset, highest/64+1) }
func (s bitset) add(n uint64)         { s[n/64] |= 1 << (n % 64) }
func (s bitset) has(n uint64) bool    { return s[n/64]&(1<<(n%64)) != 0 }

// ranks numbers the members of a set from 1.
type ranks struct {
	set    bitset
	before []uint64
}

func (s bitset) ranks() ranks {
	r, sum := ranks{s, make([]uint64, len(s))}, uint64(0)
	for i, word := range s {
		r.before[i], sum = sum, sum+uint64(bits.OnesCount64(word))
	}
	return r
}

func (r ranks) of(n uint64) uint64 {
	return r.before[n/64] + uint64(bits.OnesCount64(r.set[n/64]<<(63-n%64)))
}

// tableSet maps the numbers of tables to values, and is asked for each record. The few
// tables that are much older than the rest would make a plain slice long.
type tableSet[T any] struct {
	list [][]T
}

func (s *tableSet[T]) put(id uint32, value T) {
	for int(id>>8) >= len(s.list) {
		s.list = append(s.list, nil)
	}
	if s.list[id>>8] == nil {
		s.list[id>>8] = make([]T, 256)
	}
	s.list[id>>8][id&255] = value
}

func (s *tableSet[T]) get(id uint32) (value T) {
	if int(id>>8) < len(s.list) && s.list[id>>8] != nil {
		return s.list[id>>8][id&255]
	}
	return value
}
