package history

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sort"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/rib"
)

// NotRecorded is the reason for a time in which the history had no room, or no working disk.
const NotRecorded roster.Reason = "not-recorded"

// catalog is all that the history knows besides routes. It is small, and is kept in memory.
type catalog struct {
	head
	tables map[uint32]*table
	// lines has the latest table of each line.
	lines map[name]*table
	// sights has the marks of each router and peer, oldest first.
	sights map[name][]mark
	// unsaved holds the marks that the next write must store, by their keys.
	unsaved map[string]mark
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
	// Bodies is the highest number of a body. Changes counts the records after the opening
	// ones, Writes how often a bucket was added to, and Bytes what that added.
	Bodies  uint64 `json:"bodies"`
	Changes int64  `json:"changes"`
	Writes  int64  `json:"writes"`
	Bytes   int64  `json:"bytes"`
}

// name names a router, a peer of it or a line of that.
type name struct {
	router, peer string
	roster.View
}

// A mark says what holds for a table, a peer or a router from one moment on.
type mark struct {
	At event.Time `json:"at"`
	// Table and State are set for a table. A router or a peer can have only the state forgotten.
	Table uint32 `json:"table,omitempty"`
	State phase  `json:"state,omitempty"`
	// Reason says why it is not seen, and Cause why its peer or router went down.
	Reason roster.Reason `json:"reason,omitempty"`
	Cause  string        `json:"cause,omitempty"`
	// Anew says that a dump is arriving for a table that has routes from before a gap.
	Anew bool `json:"anew,omitempty"`

	RouterKey string          `json:"router_key"`
	Collector string          `json:"collector,omitempty"`
	Session   string          `json:"session,omitempty"`
	Router    string          `json:"router,omitempty"`
	RouterIP  netip.Addr      `json:"router_ip,omitzero"`
	Peer      *event.Peer     `json:"peer,omitempty"`
	RIB       event.RIB       `json:"rib,omitempty"`
	Family    bgpparse.Family `json:"family,omitzero"`

	number uint64
}

// phase is a [rib.State] as it is stored.
type phase string

const (
	arriving  phase = "arriving"
	whole     phase = "whole"
	unseen    phase = "unseen"
	down      phase = "down"
	omitted   phase = "omitted"
	forgotten phase = "forgotten"
)

var phases = [...]phase{rib.Arriving: arriving, rib.Whole: whole, rib.Unseen: unseen, rib.Down: down, rib.Omitted: omitted, rib.Forgotten: forgotten}

func (p phase) seen() bool      { return p == arriving || p == whole }
func (p phase) hasRoutes() bool { return p.seen() || p == unseen }

func (m *mark) name() name {
	if m.Peer == nil {
		return name{router: m.RouterKey}
	}
	return name{m.RouterKey, m.Peer.Key(), roster.View{RIB: m.RIB, Family: m.Family}}
}

// shows reports whether a route of a table that is seen is known to be in force. Nothing is
// stored when a dump only repeats a route, so that is known only once the dump has ended.
func (m *mark) shows(route *state) bool { return route.body != 0 && (!m.Anew || route.at >= m.At) }

func (m *mark) key() []byte {
	if m.Table == 0 {
		return be.AppendUint64([]byte{sightKey}, m.number)
	}
	return be.AppendUint64([]byte{markKey}, m.number)
}

func (m *mark) line() rib.Line {
	return rib.Line{RouterKey: m.RouterKey, Table: rib.Table{
		Collector: m.Collector, Session: m.Session, Router: m.Router, RouterIP: m.RouterIP, Peer: *m.Peer, RIB: m.RIB, Family: m.Family,
	}}
}

// markAt returns the mark that holds at a moment, or nil.
func markAt(marks []mark, at event.Time) *mark {
	if i := sort.Search(len(marks), func(i int) bool { return marks[i].At > at }); i > 0 {
		return &marks[i-1]
	}
	return nil
}

// A table is the routes of a line until they all go at once, as they do with their peer.
// That takes only a mark, since the routes that come afterwards are another table's.
type table struct {
	id uint32
	// marks is only ever appended to or replaced, so readers can keep it.
	marks  []mark
	routes int64
	// stale says that the live RIB does not know the routes, so its next dump must be compared with them.
	stale  bool
	redump *redump
}

func (t *table) last() *mark { return &t.marks[len(t.marks)-1] }

func (c *catalog) oldest() event.Time {
	if len(c.Generations) == 0 {
		return 0
	}
	return c.Generations[0].Start
}

func (c *catalog) current() *generation { return &c.Generations[len(c.Generations)-1] }

// add takes a new mark. It is no earlier than the one before it.
func (c *catalog) add(m mark) {
	earlier := c.sights[m.name()]
	if t := c.lines[m.name()]; t != nil {
		earlier = t.marks
	}
	if len(earlier) > 0 {
		m.At = max(m.At, earlier[len(earlier)-1].At)
	}
	c.Marks++
	m.number = c.Marks
	c.unsaved[string(m.key())] = m
	c.index(m)
}

func (c *catalog) index(m mark) {
	if m.Table == 0 {
		c.sights[m.name()] = append(c.sights[m.name()], m)
		return
	}
	t := c.tables[m.Table]
	if t == nil {
		t = &table{id: m.Table}
		c.tables[t.id], c.lines[m.name()] = t, t
	}
	t.marks = append(t.marks, m)
}

// then returns a mark that differs only in these.
func (m mark) then(at event.Time, state phase, reason roster.Reason) mark {
	m.At, m.State, m.Reason, m.Cause, m.Anew = max(at, m.At), state, reason, "", false
	return m
}

func (c *catalog) change(m mark, at event.Time, state phase, reason roster.Reason) {
	c.add(m.then(at, state, reason))
}

// interrupt records that nothing was seen after what is stored.
func (c *catalog) interrupt(reason roster.Reason) {
	for _, t := range c.lines {
		t.stale, t.redump = true, nil
		if m, changes := t.last().lost(c.Alive+1, reason); changes {
			c.add(m)
		}
	}
	for _, marks := range c.sights {
		if m, changes := marks[len(marks)-1].lost(c.Alive+1, reason); changes {
			c.add(m)
		}
	}
}

// lost returns the mark that follows when the recording stops, if one is needed.
func (m *mark) lost(at event.Time, reason roster.Reason) (mark, bool) {
	if m.Table != 0 {
		return m.then(at, unseen, reason), m.State.seen()
	}
	return m.then(at, "", reason), m.State != forgotten && m.Reason != roster.Disconnected && m.Reason != reason
}

// save adds the head and the new marks to a batch.
func (c *catalog) save(b *pebble.Batch) error {
	text, err := json.Marshal(c.head)
	err = cmp.Or(err, b.Set([]byte{headKey}, text, nil))
	for key, m := range c.unsaved {
		text, failure := json.Marshal(m)
		err = cmp.Or(err, failure, b.Set([]byte(key), text, nil))
	}
	clear(c.unsaved)
	return err
}

// prune drops the marks that no moment from the oldest on needs.
func (c *catalog) prune(b *pebble.Batch) (err error) {
	trim := func(marks []mark) []mark {
		first := max(0, sort.Search(len(marks), func(i int) bool { return marks[i].At >= c.oldest() })-1)
		if m := marks[first]; m.At < c.oldest() && (m.State == down || m.State == forgotten) {
			first++
		}
		for _, m := range marks[:first] {
			delete(c.unsaved, string(m.key()))
			err = cmp.Or(err, b.Delete(m.key(), nil))
		}
		return slices.Clone(marks[first:])
	}
	for id, t := range c.tables {
		if t.marks = trim(t.marks); len(t.marks) == 0 {
			delete(c.tables, id)
		}
	}
	maps.DeleteFunc(c.lines, func(_ name, t *table) bool { return len(t.marks) == 0 })
	for n, marks := range c.sights {
		if c.sights[n] = trim(marks); len(c.sights[n]) == 0 {
			delete(c.sights, n)
		}
	}
	return err
}

func (c *catalog) load(db *pebble.DB) (err error) {
	*c = catalog{tables: map[uint32]*table{}, lines: map[name]*table{}, sights: map[name][]mark{}, unsaved: map[string]mark{}}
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
	if err = it.Error(); len(c.Generations) == 0 {
		return err
	}
	for id, t := range c.tables {
		if err == nil {
			t.routes, err = cursor{it}.count(c.current(), id, Latest)
		}
	}
	return err
}
