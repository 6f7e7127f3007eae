package history

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// countKey is where a table's count of routes is, from a moment until its next key.
func countKey(g *generation, table uint32, at event.Time) []byte {
	return be.AppendUint64(keyOf(g.ID, countsPart, uint64(table)), uint64(at))
}

// A shift is by how much the count of a table changes at one moment.
type shift struct {
	at     event.Time
	routes int64
}

// putCounts stores how the batch changes the size of each table.
func (w *writer) putCounts(out *pebble.Batch, g *generation, b *batch) (err error) {
	var shifts tableSet[*[]shift]
	var tables []uint32
	for i := range b.changes {
		c := &b.changes[i]
		by := count(c.body != 0) - count(c.existed)
		if by == 0 {
			continue
		}
		list := shifts.get(c.line)
		if list == nil {
			list, tables = new([]shift), append(tables, c.line)
			shifts.put(c.line, list)
		}
		if n := len(*list); n > 0 && (*list)[n-1].at == c.at {
			(*list)[n-1].routes += by
		} else {
			*list = append(*list, shift{c.at, by})
		}
	}
	for _, id := range tables {
		list := *shifts.get(id)
		slices.SortFunc(list, func(a, b shift) int { return cmp.Compare(a.at, b.at) }) // What a redump withdraws is out of order.
		err = cmp.Or(err, putCount(out, g, w.changed[id], list[0].at, list))
	}
	return err
}

// putCount stores the table's count and the shifts that follow, and applies them to it.
func putCount(out *pebble.Batch, g *generation, t *table, at event.Time, shifts []shift) error {
	key, value := countKey(g, t.id, at), binary.AppendVarint(nil, t.routes)
	for _, s := range shifts {
		value = binary.AppendVarint(binary.AppendUvarint(value, uint64(s.at-at)), s.routes)
		at, t.routes = s.at, t.routes+s.routes
	}
	return out.Set(key, value, nil)
}

// count returns how many routes a table had at a moment.
func (c cursor) count(g *generation, table uint32, at event.Time) (int64, error) {
	if c.SetBounds(countKey(g, table, 0), append(countKey(g, table, at), 0)); !c.Last() {
		return 0, c.Error()
	}
	value := reader(c.Value())
	routes := value.signed()
	for when := event.Time(numberOf(c.Key())); len(value) > 0; routes += value.signed() {
		if when += event.Time(value.number()); when > at {
			break
		}
	}
	return routes, c.Error()
}

// Counts visits the tables that were seen at a moment, with their numbers of routes. That of
// a table which is arriving anew includes the routes from before the gap.
func (h *History) Counts(ctx context.Context, at event.Time, tables func(*rib.Table) bool, visit func(*rib.Line, int64)) error {
	return h.read(ctx, at, at, func(v *view) error {
		for _, m := range v.linesAt(at) {
			if line := m.line(); m.State.seen() && tables(&line.Table) {
				routes, err := v.count(&v.generations[v.generationAt(at)], m.Table, at)
				if err != nil {
					return err
				}
				visit(&line, routes)
			}
		}
		return ctx.Err()
	})
}
