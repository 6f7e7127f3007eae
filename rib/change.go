package rib

import (
	"cmp"

	"bmpcollector/event"
)

// Changes is a batch of changes, in their order. For each [Line], the changes so far add
// up to its routes as they were last known.
type Changes struct {
	List []Change

	store *store
	// spent holds the records that the changes may lead to, until they are reported.
	spent         []ref
	before, after eventSpace
}

// Line names the routes of one peer of one router in one view and family, whichever
// session brings them. Lines are the same if their RouterKey, Peer.PeerKey, RIB and Family
// are. The other fields are those of the latest session. A Line is never changed.
type Line struct {
	RouterKey string
	Table
}

// Change is a change to one route or, if it has no Cause, to the State of a whole line.
type Change struct {
	At    event.Time
	Line  *Line
	Cause Cause
	// State is that of the line after the change.
	State State

	key           key
	before, after version
}

// Cause says why a route has changed.
type Cause uint8

// The causes.
const (
	// Update is an announcement or a withdrawal. In a line that is Arriving, it is part of a dump.
	Update Cause = iota + 1
	// PeerDown says that the route went with its peer.
	PeerDown
	// Gap is a difference between what was last seen and a new dump. It happened at some
	// time while the line was not seen.
	Gap
)

// State says how well the routes of a line are known.
type State uint8

// The states. The last three leave the line with no routes.
const (
	// Arriving says that a dump is coming. Routes from before a gap stay until it ends. It is
	// repeated if another session takes over meanwhile.
	Arriving State = iota + 1
	// Whole says that the routes are all known.
	Whole
	// Unseen says that no BMP session brings the line. Its routes stay as they were.
	Unseen
	// Down says that the peer has gone down. A change for each of its routes follows.
	Down
	// Omitted says that the peer was given up at the limit.
	Omitted
	// Forgotten says that the routes that were last seen are no longer kept.
	Forgotten
)

// Subscribe adds a function that is called as [Options.OnChanges] is, after those that are
// there already. It must come before the first event.
func (r *RIB) Subscribe(next func(*Changes)) {
	earlier := r.options.OnChanges
	if r.options.OnChanges = next; earlier != nil {
		r.options.OnChanges = func(c *Changes) {
			earlier(c)
			next(c)
		}
	}
}

// Replay gives visit the changes that lead from nothing to the present, for a subscriber
// that has missed some. It runs between two calls of Apply, and begins with an empty batch.
func (r *RIB) Replay(visit func(*Changes)) {
	r.writing.Lock()
	defer r.writing.Unlock()
	batch, at := &Changes{store: &r.store}, r.roster.Now()
	visit(batch)
	for _, l := range r.lines {
		if l.name == nil {
			continue
		}
		if l.state < Down {
			batch.List = append(batch.List, Change{At: at, Line: l.name, State: Arriving})
		}
		for _, t := range append([]*table{l.shown}, l.unseen...) {
			if t == nil {
				continue
			}
			for k, e := range t.all() {
				if batch.List = append(batch.List, Change{at, l.name, Update, Arriving, k, version{}, version{t, e}}); len(batch.List) >= batchSize {
					visit(batch)
					batch.List = batch.List[:0]
				}
			}
		}
		batch.List = append(batch.List, Change{At: at, Line: l.name, State: l.state})
	}
	visit(batch)
}

// RouteKey returns the key of the route that has changed.
func (c *Change) RouteKey() event.RouteKey {
	k := event.RouteKey{RIB: c.Line.RIB, Family: c.Line.Family, RD: c.key.rd, Prefix: c.key.prefix, NLRIKey: c.key.nlri}
	if c.key.hasPathID {
		k.PathID = &c.key.pathID
	}
	return k
}

// Existed reports whether there was a route before the change, and after it. It is much
// quicker than [Changes.Before] and [Changes.After].
func (c *Change) Existed() (before, after bool) { return c.before.record != 0, c.after.record != 0 }

// SharesAfter reports whether two changes of one batch are known to lead to routes that
// differ only in their keys, as those of one UPDATE do.
func (c *Change) SharesAfter(other *Change) bool { return c.after.record == other.after.record }

// SharesBefore is as SharesAfter, for the routes before the changes.
func (c *Change) SharesBefore(other *Change) bool { return c.before.record == other.before.record }

// version is a route as one table has it. The zero entry stands for none.
type version struct {
	table *table
	entry
}

// Before returns the route before the change c of this batch, and false if there was
// none. The event is valid until the next call, except for its strings.
func (b *Changes) Before(c *Change) (event.Event, bool) { return b.unpack(&b.before, c.key, c.before) }

// After is as Before, for the route after the change.
func (b *Changes) After(c *Change) (event.Event, bool) { return b.unpack(&b.after, c.key, c.after) }

func (b *Changes) unpack(space *eventSpace, k key, v version) (event.Event, bool) {
	if v.record == 0 {
		return event.Event{}, false
	}
	p := b.store.packed(k, v.entry)
	return space.unpack(v.table, &p), true
}

// emit adds a change to the batch. An announcement that only repeats the route is none.
func (r *RIB) emit(l *line, k key, before, after version, at event.Time, cause Cause) {
	if r.options.OnChanges != nil && !r.store.same(before.entry, after.entry) {
		r.feed.List = append(r.feed.List, Change{at, l.name, cause, l.state, k, before, after})
	}
}

func (r *RIB) setState(l *line, state State, at event.Time) {
	if r.options.OnChanges != nil && state != l.state {
		r.feed.List = append(r.feed.List, Change{At: at, Line: l.name, State: state})
	}
	l.state = state
}

// spend releases the record of a route that has left its table, once no change needs it.
func (r *RIB) spend(e entry) {
	switch {
	case e.record == 0:
	case len(r.feed.List) > 0:
		r.feed.spent = append(r.feed.spent, e.record)
	default:
		r.store.releaseRecord(e.record)
	}
}

// noteChange keeps a change for OnChange, until the lock is let go.
func (r *RIB) noteChange(k key, before, after version) {
	if r.options.OnChange == nil || r.store.same(before.entry, after.entry) {
		return
	}
	var change [2]*event.Event
	for i, v := range [...]version{before, after} {
		if v.record != 0 {
			e, _ := r.feed.unpack(new(eventSpace), k, v)
			change[i] = &e
		}
	}
	r.changes = append(r.changes, change)
}

// reportChanges must be called without the lock.
func (r *RIB) reportChanges() {
	changes := r.changes
	r.changes = r.changes[:0]
	for _, change := range changes {
		r.options.OnChange(change[0], change[1])
	}
	clear(changes)
	if feed := &r.feed; len(feed.List) > 0 {
		r.options.OnChanges(feed)
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, record := range feed.spent {
			r.store.releaseRecord(record)
		}
		clear(feed.List) // It would keep tables that have gone.
		feed.List, feed.spent = feed.List[:0], feed.spent[:0]
		r.stats.Bytes = r.bytes()
	}
}

// reportDifference tells OnChange what changes when one table is shown in place of
// another. Either may be nil.
func (r *RIB) reportDifference(previous, next *table) {
	if r.options.OnChange == nil || previous == nil && next == nil {
		return
	}
	previous, next = cmp.Or(previous, new(table)), cmp.Or(next, new(table))
	for k, e := range r.each(previous) {
		r.noteChange(k, version{previous, e}, version{next, next.get(k)})
	}
	for k, e := range r.each(next) {
		if previous.get(k).record == 0 {
			r.noteChange(k, version{}, version{next, e})
		}
	}
}
