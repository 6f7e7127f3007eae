package rib

// index finds shared strings by their hash. A lookup in Go's map misses the cache
// three times, which was a fifth of the cost of taking in a table. Here it misses once.
//
// Each shard is a table with linear probing. They grow and shrink one at a time, so that no
// reader waits long.
type index struct {
	shards [1 << indexBits]shard
	cells  int64 // In all shards.
}

const (
	indexBits = 9
	cellCost  = 8
)

type shard struct {
	cells []cell // Its length is a power of two, and some cell is empty.
	count int
}

type cell struct {
	hash uint32
	ref  ref
}

// The top bits choose the shard, which leaves the others for the place within it.
func (x *index) shard(hash uint32) *shard { return &x.shards[hash>>(32-indexBits)] }

// find returns the first string with this hash that is equal, or 0.
func (x *index) find(hash uint32, equal func(ref) bool) ref {
	cells := x.shard(hash).cells
	for i := int(hash); len(cells) > 0; i++ {
		if c := cells[i&(len(cells)-1)]; c.ref == 0 || c.hash == hash && equal(c.ref) {
			return c.ref
		}
	}
	return 0
}

func (x *index) insert(c cell) {
	s := x.shard(c.hash)
	if s.count++; 4*s.count > 3*len(s.cells) {
		x.resize(s, max(4, 2*len(s.cells)))
	}
	s.place(c)
}

func (x *index) resize(s *shard, size int) {
	old := s.cells
	s.cells = make([]cell, size)
	x.cells += int64(size - len(old))
	for _, moved := range old {
		if moved.ref != 0 {
			s.place(moved)
		}
	}
}

func (s *shard) place(c cell) {
	mask := len(s.cells) - 1
	i := int(c.hash) & mask
	for s.cells[i].ref != 0 {
		i = (i + 1) & mask
	}
	s.cells[i] = c
}

// remove takes out a cell that is there. The cells after it are placed anew, since
// a search for one of them would stop at the hole.
func (x *index) remove(c cell) {
	s := x.shard(c.hash)
	mask := len(s.cells) - 1
	i := int(c.hash) & mask
	for s.cells[i] != c {
		i = (i + 1) & mask
	}
	s.cells[i] = cell{}
	s.count--
	for i = (i + 1) & mask; s.cells[i].ref != 0; i = (i + 1) & mask {
		moved := s.cells[i]
		s.cells[i] = cell{}
		s.place(moved)
	}
	if 8*s.count < len(s.cells) {
		x.resize(s, min(s.count, 1)*len(s.cells)/2) // An empty shard has no cells.
	}
}
