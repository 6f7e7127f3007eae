package history

import (
	"cmp"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"
)

// bucketLists tell a diff where to look. There is one for each slot of time, with the
// buckets that changed, and one for each table, with those in which it has had routes.
type bucketLists map[uint64]*bucketList

type bucketList struct {
	last  bucket
	steps []byte
}

// add takes buckets in order, and reports whether this one is new.
func (lists bucketLists) add(number uint64, b bucket) bool {
	l := lists[number]
	if l == nil {
		l = new(bucketList)
		lists[number] = l
	} else if l.last == b {
		return false
	}
	l.last, l.steps = b, binary.AppendUvarint(l.steps, uint64(b-l.last))
	return true
}

// maxPlaces is where the list of a table ends. A larger one may have routes anywhere.
const maxPlaces = 8192

func (lists bucketLists) addPlace(t *table, b bucket) {
	if t.listed < maxPlaces && lists.add(uint64(t.id), b) {
		t.listed++
	}
}

func (lists bucketLists) put(out *pebble.Batch, g *generation, part byte) (err error) {
	for number, l := range lists {
		err = cmp.Or(err, out.Merge(keyOf(g.ID, part, number), appendText(nil, l.steps), nil))
	}
	return err
}

// listed visits the buckets of the lists from first to last, and returns how many there were.
func (c cursor) listed(g *generation, part byte, first, last uint64, visit func(bucket)) (count int, _ error) {
	err := c.each(g, part, first, last+1, func(_ uint64, value []byte) error {
		for lists := reader(value); len(lists) > 0; {
			for steps, b := reader(lists.bytes()), bucket(0); len(steps) > 0; count++ {
				b += bucket(steps.number())
				visit(b)
			}
		}
		return nil
	})
	return count, err
}
