package history

import (
	"cmp"
	"errors"
	"hash/maphash"
	"maps"
	"slices"

	"bmpcollector/event"
)

// A redump compares a dump with the routes that are stored for its table, when the live
// RIB cannot since it has not seen them. Only the differences are stored.
//
// A dump may come in any order, and looking each route up on disk would hold the live RIB
// back for minutes. The digests take less memory than the live RIB has yet to use for them.
type redump struct {
	// stored is in order, once it is loaded.
	stored []digest
	loaded bool
	// end is when the dump ended, or 0.
	end event.Time
}

// digest stands for a stored route.
type digest struct {
	// high is its bucket and a part of the hash of its place, and low is more of that.
	high uint64
	low  uint32
	// body is a hash that is never 0, or 0 once the dump has brought the route.
	body uint32
}

func digestOf(b bucket, place []byte, body uint32) digest {
	hash := maphash.Bytes(seed, place)
	return digest{uint64(b)<<(64-bucketBits) | hash>>bucketBits, uint32(hash), body}
}

func (d digest) compare(other digest) int {
	if d.high != other.high {
		return cmp.Compare(d.high, other.high)
	}
	return cmp.Compare(d.low, other.low)
}

func hashBody(body []byte) uint32 { return max(1, uint32(maphash.Bytes(seed, body))) }

// awaited returns the digest of a route that is stored and has not been brought again, or nil.
func (r *redump) awaited(b bucket, place []byte) *digest {
	if i, found := slices.BinarySearchFunc(r.stored, digestOf(b, place, 0), digest.compare); found && r.stored[i].body != 0 {
		return &r.stored[i]
	}
	return nil
}

// compare has the batch skip the routes that are stored already, and withdraw those that
// the dumps which have ended did not bring.
func (w *writer) compare(b *batch) (err error) {
	var redumps tableSet[*redump]
	var ended []*table
	for id, t := range w.changed {
		if t.redump == nil {
			continue
		}
		if redumps.put(id, t.redump); t.redump.end != 0 {
			ended = append(ended, t)
		}
		if !t.redump.loaded {
			err = cmp.Or(err, w.loadDigests())
		}
	}
	if err != nil || redumps.list == nil {
		return err
	}
	for i := range b.changes {
		if c := &b.changes[i]; c.compare && !c.existed {
			if stored := redumps.get(c.line).awaited(c.bucket, b.placeOf(c)); stored != nil {
				c.existed, c.skip, stored.body = true, stored.body == hashBody(b.body(c.body)), 0
			}
		}
	}
	for _, t := range ended {
		err = cmp.Or(err, w.withdrawRest(b, t))
		t.redump = nil
	}
	return err
}

// loadDigests serves all tables that will need them, since it reads the whole generation.
func (w *writer) loadDigests() (err error) {
	var wanted tableSet[*redump]
	for _, t := range slices.AppendSeq(slices.Collect(maps.Values(w.tables)), maps.Values(w.changed)) {
		if r := t.redump; r != nil && !r.loaded {
			r.stored, r.loaded = make([]digest, 0, max(t.routes, 0)), true
			wanted.put(t.id, r)
		}
	}
	c, err := w.cursor()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	g := w.current()
	hashes := make([]uint32, g.Bodies+1)
	err = c.bodies(g, 1, g.Bodies, func(number uint64, body []byte) error {
		hashes[number] = hashBody(body)
		return nil
	})
	var f folder
	return cmp.Or(err, c.buckets(g, 0, endOfBuckets, func(own bucket, value []byte) error {
		starts := map[*redump]int{}
		for _, s := range f.fold(value, g.Start, Latest, func(r record) bool { table, _ := r.split(); return wanted.get(table) != nil }) {
			if table, place := s.split(); s.body != 0 {
				r := wanted.get(table)
				if _, begun := starts[r]; !begun {
					starts[r] = len(r.stored)
				}
				r.stored = append(r.stored, digestOf(own, place, hashes[s.body]))
			}
		}
		for r, start := range starts {
			slices.SortFunc(r.stored[start:], digest.compare)
		}
		return nil
	}))
}

// withdrawRest reads the buckets of the routes that are still awaited, since a digest does not have the name.
func (w *writer) withdrawRest(b *batch, t *table) (err error) {
	c, err := w.cursor()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	var gone []change
	g := w.current()
	for i := range t.redump.stored {
		own := bucket(t.redump.stored[i].high >> (64 - bucketBits))
		if t.redump.stored[i].body == 0 {
			continue
		}
		value, err := c.bucket(g, own)
		if err != nil {
			return err
		}
		for r := range recordsOf(value) {
			if table, place := r.split(); table != t.id {
				continue
			} else if stored := t.redump.awaited(own, place); stored != nil {
				gone = append(gone, change{bucket: own, at: t.redump.end, line: table, place: uint32(len(b.places)), size: uint32(len(place)), existed: true})
				b.places, stored.body = append(b.places, place...), 0
			}
		}
	}
	// They go first, since the batch may announce one of them after the end of its dump.
	b.changes = slices.Insert(b.changes, 0, gone...)
	return nil
}
