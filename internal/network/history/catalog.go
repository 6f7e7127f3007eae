package history

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// catalog is all that the history knows besides routes. It is kept in memory.
type catalog struct {
	head
	// marks has those of each router, peer and line, oldest first. A list is only ever
	// appended to or replaced, so readers can keep it. held counts them all.
	marks map[name][]mark
	held  int
	// unsaved holds the marks that the next write must store.
	unsaved []mark
	// tables has those that have routes, by their numbers.
	tables map[uint32]*table
}

// head is written with every batch.
type head struct {
	// Alive is the time up to which all is stored.
	Alive       event.Time   `json:"alive"`
	Generations []generation `json:"generations"`
	// Tables and Marks are the highest numbers that have been given out.
	Tables uint32 `json:"tables"`
	Marks  uint64 `json:"marks"`
}

// A generation answers for the time from its start to that of the next. It opens with a
// record for each route of that moment, so it needs no earlier one.
type generation struct {
	ID    uint32     `json:"id"`
	Start event.Time `json:"start"`
	// Marks is the highest number of a mark before its start.
	Marks uint64 `json:"marks"`
	// Bodies is the highest number of a body. Changes counts the records after the opening
	// ones, Writes how often a bucket was added to, and Bytes what that added.
	Bodies  uint64 `json:"bodies"`
	Changes int64  `json:"changes"`
	Writes  int64  `json:"writes"`
	Bytes   int64  `json:"bytes"`
}

// A table is the routes of a line until they all go at once, as they do with their peer.
// That takes only a mark, since the routes that come afterwards are another table's.
type table struct {
	id     uint32
	routes int64
	// redump is set while the live RIB does not know the routes, so that its dump must be compared with them.
	redump *redump
	// listed counts the buckets that this run has added to its list in the generation.
	listed int
}

func (c *catalog) oldest() event.Time {
	if len(c.Generations) == 0 {
		return 0
	}
	return c.Generations[0].Start
}

func (c *catalog) current() *generation { return &c.Generations[len(c.Generations)-1] }

// last returns the latest mark of a router, a peer or a line, or the zero mark.
func (c *catalog) last(n name) mark {
	if marks := c.marks[n]; len(marks) > 0 {
		return marks[len(marks)-1]
	}
	return mark{}
}

// add takes a new mark. It is made no earlier than the one before it.
func (c *catalog) add(m mark) {
	c.Marks++
	m.At, m.number = max(m.At, c.last(m.name()).At), c.Marks
	c.unsaved = append(c.unsaved, m)
	c.index(m)
}

func (c *catalog) index(m mark) {
	n := m.name()
	if last := c.last(n); last.Peer != nil && *last.Peer == *m.Peer {
		m.Peer = last.Peer // It is half of a mark's memory.
	}
	c.marks[n], c.held = append(c.marks[n], m), c.held+1
	if !m.State.hasRoutes() {
		delete(c.tables, m.Table)
	} else if c.tables[m.Table] == nil {
		c.tables[m.Table] = &table{id: m.Table}
	}
}

// interrupt records that nothing was seen after what is stored.
func (c *catalog) interrupt(reason roster.Reason) {
	for _, t := range c.tables {
		t.redump = new(redump)
	}
	for _, marks := range c.marks {
		if m, changes := marks[len(marks)-1].lost(c.Alive+1, reason); changes {
			c.add(m)
		}
	}
}

// save adds the head and the new marks to a batch.
func (c *catalog) save(b *pebble.Batch) error {
	text, err := json.Marshal(c.head)
	err = cmp.Or(err, b.Set([]byte{headKey}, text, nil))
	for _, m := range c.unsaved {
		text, failure := json.Marshal(m)
		err = cmp.Or(err, failure, b.Set(m.key(), text, nil))
	}
	c.unsaved = nil
	return err
}

// prune drops the marks that no moment from the oldest on needs. All must have been saved.
func (c *catalog) prune(b *pebble.Batch) (err error) {
	for n, marks := range c.marks {
		first := max(0, sort.Search(len(marks), func(i int) bool { return marks[i].At >= c.oldest() })-1)
		if m := marks[first]; m.At < c.oldest() && m.State == forgotten {
			first++
		}
		for _, m := range marks[:first] {
			err = cmp.Or(err, b.Delete(m.key(), nil))
		}
		if c.marks[n], c.held = slices.Clone(marks[first:]), c.held-first; first == len(marks) {
			delete(c.marks, n)
		}
	}
	return err
}

func (c *catalog) load(db *pebble.DB) (err error) {
	*c = catalog{marks: map[name][]mark{}, tables: map[uint32]*table{}}
	it, err := db.NewIter(nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, it.Close()) }()
	for it.SeekGE([]byte{headKey}); it.Valid(); it.Next() {
		if it.Key()[0] == headKey {
			err = json.Unmarshal(it.Value(), &c.head)
		} else {
			m := mark{number: numberOf(it.Key())}
			err = json.Unmarshal(it.Value(), &m)
			c.index(m)
		}
		if err != nil {
			return fmt.Errorf("key %q: %w", it.Key(), err)
		}
	}
	err = it.Error()
	for id, t := range c.tables {
		if err == nil {
			t.routes, err = cursor{it}.count(c.current(), id, Latest)
		}
	}
	return err
}
