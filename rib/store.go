package rib

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/bits"
)

// store holds counted byte strings in pages without pointers, so that they cost no
// object headers and the garbage collector never looks inside.
//
// A slot is the ref of its string, a length and the bytes. The slots of one size lie
// side by side with no holes, because the last moves into any that becomes free. So the
// store takes no more than its strings need, however their sizes drift. A ref leads to a
// handle, which says where the string is now.
//
// Only get and the methods that use nothing else may run under the read lock.
type store struct {
	handles []*[handlesPerPage]handle
	// issued is the highest ref so far. freeRef is the first of those that are not in use.
	issued, freeRef ref

	pages     [][]byte
	freePages []uint32
	// spare keeps a shelf that is just at the end of a page from allocating for each string.
	spare   []byte
	shelves map[int]*shelf // By the size of their slots.
	// used is the size of all slots.
	used int64

	index index
	seed  maphash.Seed
	// searches must hear when a ref comes to mean another string.
	searches []*verdicts
}

// ref names a string for as long as that is stored. 0 is none.
type ref uint32

type handle struct {
	// place is a page and, in its low pageBits, an offset in units of slotAlign. In a
	// handle that is not in use, it is the ref of the next such.
	place uint32
	count uint32
}

// shelf is the pages of one size of slot. The slots in the last one end at end.
type shelf struct {
	pages []uint32
	end   int
}

const (
	slotAlign  = 8
	slotHeader = 4
	pageBits   = 11
	pageSize   = slotAlign << pageBits
	maxPages   = 1 << (32 - pageBits)

	handlesPerPage = 1024
	handleCost     = 8
)

var le = binary.LittleEndian

func newStore() store {
	return store{shelves: map[int]*shelf{}, seed: maphash.MakeSeed()}
}

// bytes returns the store's memory, apart from the rest of each shelf's last page.
func (s *store) bytes() int64 { return s.used + int64(s.issued)*handleCost + s.index.cells*cellCost }

// slotSize rounds long strings up coarsely, so that there are few shelves.
func slotSize(length int) int {
	size := slotHeader + (bits.Len(uint(length)|1)+6)/7 + length
	if size <= 512 {
		return (size + slotAlign - 1) &^ (slotAlign - 1)
	}
	return 1 << bits.Len(uint(size-1))
}

func (s *store) handle(r ref) *handle { return &s.handles[r/handlesPerPage][r%handlesPerPage] }

func (s *store) slot(place uint32) []byte {
	return s.pages[place>>pageBits][place&(1<<pageBits-1)*slotAlign:]
}

// get returns the string, which is valid until any string is released.
func (s *store) get(r ref) []byte {
	if r == 0 {
		return nil
	}
	body := s.slot(s.handle(r).place)[slotHeader:]
	length, n := binary.Uvarint(body)
	return body[n : n+int(length)]
}

// warm reads a little of each string, and returns a sum that the caller must keep, or the
// compiler would remove the reads. Nearly every first read of a handle or a slot misses
// the cache. In loops this short, the processor waits for many of them at once.
func (s *store) warm(refs []ref) (sum uint32) {
	for _, r := range refs {
		sum += s.handle(r).place
	}
	for _, r := range refs {
		if r != 0 {
			sum += uint32(s.slot(s.handle(r).place)[slotHeader])
		}
	}
	return sum
}

// add stores a copy of data, with one reference.
func (s *store) add(data []byte) ref {
	r, place := s.newRef(), s.newSlot(slotSize(len(data)))
	*s.handle(r) = handle{place, 1}
	slot := s.slot(place)
	le.PutUint32(slot, uint32(r))
	copy(slot[slotHeader+binary.PutUvarint(slot[slotHeader:], uint64(len(data))):], data)
	for _, search := range s.searches {
		search.forget(r)
	}
	return r
}

func (s *store) newRef() ref {
	if r := s.freeRef; r != 0 {
		s.freeRef = ref(s.handle(r).place)
		return r
	}
	if s.issued++; int(s.issued/handlesPerPage) == len(s.handles) {
		s.handles = append(s.handles, new([handlesPerPage]handle))
	}
	return s.issued
}

func (s *store) newSlot(size int) (place uint32) {
	h := s.shelves[size]
	if h == nil {
		h = new(shelf)
		s.shelves[size] = h
	}
	if len(h.pages) == 0 || h.end+size > pageSize {
		h.pages, h.end = append(h.pages, s.newPage(max(size, pageSize))), 0
	}
	h.end, s.used = h.end+size, s.used+int64(size)
	return h.last(size)
}

// last returns the place of the last slot.
func (h *shelf) last(size int) uint32 {
	return h.pages[len(h.pages)-1]<<pageBits | uint32((h.end-size)/slotAlign)
}

func (s *store) newPage(size int) (number uint32) {
	page := s.spare
	if s.spare = nil; len(page) != size {
		page = make([]byte, size)
	}
	if n := len(s.freePages) - 1; n >= 0 {
		number, s.freePages = s.freePages[n], s.freePages[:n]
		s.pages[number] = page
		return number
	}
	s.pages = append(s.pages, page)
	return uint32(len(s.pages) - 1)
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
	return r
}

func (s *store) retain(r ref) { s.handle(r).count++ }

// drop takes a reference away, and reports whether it was the last. The caller
// must then call recycle.
func (s *store) drop(r ref) bool {
	h := s.handle(r)
	h.count--
	return h.count == 0
}

func (s *store) recycle(r ref) {
	size, hole := slotSize(len(s.get(r))), s.handle(r).place
	h := s.shelves[size]
	last := s.slot(h.last(size))[:size]
	copy(s.slot(hole), last)
	s.handle(ref(le.Uint32(last))).place = hole
	s.handle(r).place, s.freeRef = uint32(s.freeRef), r

	if h.end -= size; h.end == 0 {
		page := h.pages[len(h.pages)-1]
		h.pages, h.end = h.pages[:len(h.pages)-1], pageSize-pageSize%size
		if size > pageSize {
			h.end = size
		}
		s.spare, s.pages[page], s.freePages = s.pages[page], nil, append(s.freePages, page)
	}
	if s.used -= int64(size); s.used == 0 {
		s.handles, s.issued, s.freeRef = nil, 0, 0
	}
}

// releaseShared gives back a reference that share returned.
func (s *store) releaseShared(r ref) {
	if r == 0 || !s.drop(r) {
		return
	}
	s.index.remove(cell{uint32(maphash.Bytes(s.seed, s.get(r))), r})
	s.recycle(r)
}
