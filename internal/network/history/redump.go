package history

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"slices"

	"bmpcollector/event"
)

// A redump compares a dump with the routes that are stored for its table, when the live
// RIB cannot since it has not seen them. Only the differences are stored.
type redump struct {
	*table
	// left counts the stored routes that the dump has not brought yet, and brought has a
	// hash of the name of each route that it has.
	left    int64
	brought []uint64
	// end is when the dump ended.
	end event.Time
}

func hashOf(b bucket, place []byte) uint64 {
	return maphash.Bytes(seed, place) ^ maphash.Comparable(seed, b)
}

func (r *redump) note(b *batch, c *change) {
	if c.compare = true; !c.existed {
		r.brought = append(r.brought, hashOf(c.bucket, b.placeOf(c)))
	}
}

// compare has the batch skip the routes that are stored already, and withdraw those that
// the dumps which have ended did not bring.
func (w *writer) compare(b *batch, ended []*redump) (err error) {
	redumps := map[uint32]*redump{}
	for _, r := range ended {
		redumps[r.id] = r
	}
	if len(ended) == 0 && !slices.ContainsFunc(b.changes, func(c change) bool { return c.compare }) {
		return nil
	}
	for _, t := range w.tables {
		if t.redump != nil {
			redumps[t.id] = t.redump
		}
	}
	c, err := w.cursor()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	return cmp.Or(w.skipRepeats(c, b, redumps), w.withdrawRest(c, b, ended))
}

func (w *writer) skipRepeats(c cursor, b *batch, redumps map[uint32]*redump) error {
	type pair struct {
		stored uint64
		change *change
	}
	var pairs []pair
	var f folder
	var name []byte
	var compared tableSet[bool]
	for i := range b.changes {
		if c := &b.changes[i]; c.compare {
			compared.put(c.line, true)
		}
	}
	g := w.current()
	for own, indexes := range w.byBucket(b) {
		value, err := c.bucket(g, own)
		if err != nil {
			return err
		}
		f.fold(value, g.Start, Latest, func(r record) bool { table, _ := r.split(); return compared.get(table) })
		for _, i := range indexes {
			change := &b.changes[i]
			name = append(binary.AppendUvarint(name[:0], uint64(change.line)), b.placeOf(change)...)
			stored := f.find(name)
			if !change.compare || stored == nil || stored.body == 0 {
				continue
			}
			if !change.existed {
				pairs = append(pairs, pair{stored.body, change})
				if change.existed = true; redumps[change.line] != nil {
					redumps[change.line].left--
				}
			}
			stored.body = 0 // A later change of this batch follows this one, and not what is stored.
		}
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Compare(a.stored, b.stored) })
	bodies := bodyReader{cursor: c, generation: g}
	for _, p := range pairs {
		body, err := bodies.get(p.stored)
		if err != nil {
			return err
		}
		p.change.skip = bytes.Equal(body, b.body(p.change.body))
	}
	return nil
}

func (w *writer) withdrawRest(c cursor, b *batch, ended []*redump) error {
	var lacking tableSet[*redump]
	for _, r := range ended {
		if r.left != 0 {
			slices.Sort(r.brought)
			lacking.put(r.id, r)
		}
	}
	if lacking.list == nil {
		return nil
	}
	var gone []change
	var f folder
	g := w.current()
	err := c.buckets(g, 0, endOfBuckets, func(own bucket, value []byte) error {
		for _, s := range f.fold(value, g.Start, Latest, func(r record) bool { table, _ := r.split(); return lacking.get(table) != nil }) {
			table, place := s.split()
			r := lacking.get(table)
			if _, brought := slices.BinarySearch(r.brought, hashOf(own, place)); s.body != 0 && !brought {
				gone = append(gone, change{bucket: own, at: r.end, line: table, place: uint32(len(b.places)), size: uint32(len(place)), existed: true})
				b.places = append(b.places, place...)
			}
		}
		return nil
	})
	// They go first, since the batch may announce one of them after the end of its dump.
	b.changes = slices.Insert(b.changes, 0, gone...)
	return err
}
