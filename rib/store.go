package rib

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/bits"
)

// store holds counted byte strings in large chunks without pointers, so that
// they cost no object headers and the garbage collector never looks inside.
//
// A slot is a reference count, a length and the bytes. Once it is free, it holds
// the place of the next free slot of its size where the count was.
//
// Readers use only get, and only for strings that a table still leads to. So
// release needs no lock against them, while add and share do.
type store struct {
	chunks [][]byte
	free   map[int]ref // The first free slot of each size.
	index  index
	seed   maphash.Seed
	// used is the size of all slots in use, with their entries in index.
	used int64
}

// ref is the place of a slot, in units of slotAlign. 0 is no slot.
type ref uint32

const (
	slotAlign  = 8
	slotHeader = 4
	chunkBits  = 17
	chunkSize  = slotAlign << chunkBits
	maxChunks  = 1 << (32 - chunkBits)
	// indexCost is what a cell of the index takes, with its share of the empty ones.
	indexCost = 16
)

var le = binary.LittleEndian

func newStore() store {
	return store{free: map[int]ref{}, seed: maphash.MakeSeed()}
}

// slotSize rounds long strings up coarsely, so that their slots get reused too.
func slotSize(length int) int {
	size := slotHeader + (bits.Len(uint(length)|1)+6)/7 + length
	if size <= 512 {
		return (size + slotAlign - 1) &^ (slotAlign - 1)
	}
	return 1 << bits.Len(uint(size-1))
}

func (s *store) slot(r ref) []byte {
	return s.chunks[r>>chunkBits][r&(1<<chunkBits-1)*slotAlign:]
}

// get returns the string, which is valid until its last reference is released.
func (s *store) get(r ref) []byte {
	if r == 0 {
		return nil
	}
	body := s.slot(r)[slotHeader:]
	length, n := binary.Uvarint(body)
	return body[n : n+int(length)]
}

// add stores a copy of data, with one reference.
func (s *store) add(data []byte) ref {
	size := slotSize(len(data))
	r := s.free[size]
	if r != 0 {
		s.free[size] = ref(le.Uint32(s.slot(r)))
	} else {
		r = s.grow(size)
	}
	slot := s.slot(r)
	le.PutUint32(slot, 1)
	copy(slot[slotHeader+binary.PutUvarint(slot[slotHeader:], uint64(len(data))):], data)
	s.used += int64(size)
	return r
}

func (s *store) grow(size int) ref {
	last := len(s.chunks) - 1
	if last < 0 || len(s.chunks[last])+size > chunkSize {
		// The first bytes stay unused, so that no slot has the address 0.
		s.chunks = append(s.chunks, make([]byte, slotAlign, max(chunkSize, slotAlign+size)))
		last++
	}
	offset := len(s.chunks[last])
	s.chunks[last] = s.chunks[last][:offset+size]
	return ref(last<<chunkBits | offset/slotAlign)
}

// share is add for strings that recur: equal ones get the same slot.
func (s *store) share(data []byte) ref {
	hash := uint32(maphash.Bytes(s.seed, data))
	if r := s.index.find(hash, func(r ref) bool { return bytes.Equal(s.get(r), data) }); r != 0 {
		s.retain(r)
		return r
	}
	r := s.add(data)
	s.index.insert(cell{hash, r})
	s.used += indexCost
	return r
}

func (s *store) retain(r ref) {
	slot := s.slot(r)
	le.PutUint32(slot, le.Uint32(slot)+1)
}

// drop takes a reference away, and reports whether it was the last. The caller
// must then call recycle.
func (s *store) drop(r ref) bool {
	slot := s.slot(r)
	count := le.Uint32(slot) - 1
	le.PutUint32(slot, count)
	return count == 0
}

func (s *store) recycle(r ref) {
	size := slotSize(len(s.get(r)))
	le.PutUint32(s.slot(r), uint32(s.free[size]))
	s.free[size] = r
	s.used -= int64(size)
}

// releaseShared gives back a reference that share returned.
func (s *store) releaseShared(r ref) {
	if r == 0 || !s.drop(r) {
		return
	}
	s.index.remove(cell{uint32(maphash.Bytes(s.seed, s.get(r))), r})
	s.used -= indexCost
	s.recycle(r)
}
