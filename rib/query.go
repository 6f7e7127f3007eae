package rib

import (
	"context"
	"iter"
	"net/netip"
	"slices"

	"bmpcollector/event"
)

// Match says how the prefix of a [Query] selects routes.
type Match string

// The ways to match.
const (
	// Exact selects the prefix itself. It is the default.
	Exact Match = "exact"
	// Longest selects the longest prefix that covers it, in each table and for
	// each route distinguisher.
	Longest Match = "longest"
	// MoreSpecific selects the prefix and all that lie inside it.
	MoreSpecific Match = "more-specific"
	// LessSpecific selects the prefix and all that cover it.
	LessSpecific Match = "less-specific"
)

// Query selects routes. The zero value selects all that are in force.
type Query struct {
	// Prefix and Match apply if Prefix is valid. An address is a prefix of full length.
	Prefix netip.Prefix
	Match  Match
	// Session, if set, selects the routes of that session, even if those of
	// another session of the same router are shown in their place.
	Session string
	// Unseen also selects the routes that are kept by [Options.KeepUnseen].
	Unseen bool
	// Tables, if set, chooses the tables to search. It must not change them.
	Tables func(*Table) bool
	// Attributes, if set, chooses among the routes that Prefix has selected by their attributes,
	// which may be nil. It is much faster than Where, since it is asked about once for all
	// routes that share them, and on every core at the same time. It runs under the RIB's
	// lock, so it must be quick and call no method of the RIB. It must not change or keep them.
	Attributes func(*event.Attributes) bool
	// Where, if set, chooses among the routes that Prefix has selected. It must
	// not change the event, or keep anything of it but strings.
	Where func(*event.Event) bool
	// Borrow makes a long walk much faster. Each event is then valid only until the
	// next is yielded, except for its strings, and must not be changed.
	Borrow bool
	// Incomplete, if set, is told of each table that lost its routes before they had all
	// been yielded, as happens when its router reconnects or its peer goes down.
	Incomplete func(*Table)
}

// Routes yields the selected routes as the events that announced them. They are
// the caller's to keep, unless it borrows them. It stops early if ctx ends, which
// the caller must check.
//
// Routes come table by table, in no order within one. No lock is held while the caller runs, so a slow
// one holds up nobody, and the result is no snapshot: a route that changes
// meanwhile comes at most once, in its old form or in its new one.
func (r *RIB) Routes(ctx context.Context, q Query) iter.Seq[event.Event] {
	q.Prefix = q.Prefix.Masked()
	return func(yield func(event.Event) bool) {
		tables := r.tablesOf(&q)
		if q.Tables != nil {
			tables = slices.DeleteFunc(tables, func(t chosen) bool { return !q.Tables(&t.Table) })
		}
		out := &offerer{query: &q, yield: yield}
		if q.Attributes != nil && !q.isLookup() {
			r.searchInParallel(ctx, &q, tables, out.take)
			return
		}
		w := &walk{rib: r, ctx: ctx, query: &q, take: out.take}
		for _, t := range tables {
			if !w.run(t) {
				return
			}
		}
	}
}

func (q *Query) isLookup() bool { return q.Prefix.IsValid() && q.Match != MoreSpecific }

// Tables yields the tables whose routes are in force. A table exists from its
// first route or End-of-RIB to the end of its session, and may be empty.
func (r *RIB) Tables() iter.Seq[Table] {
	return func(yield func(Table) bool) {
		for _, t := range r.tablesOf(new(Query)) {
			if !yield(t.Table) {
				return
			}
		}
	}
}

// chosen is a table, and how many routes it had handed to a new dump when a query began.
type chosen struct {
	*table
	drainedBefore int
}

func (r *RIB) tablesOf(q *Query) []chosen {
	r.mu.RLock()
	defer r.mu.RUnlock()
	list := make([]chosen, 0, len(r.tables))
	for _, t := range r.tables {
		if unseen := t.peer == nil; !t.detached && (q.Unseen || !unseen) && (q.Session == "" && (t.shown || unseen) || q.Session != "" && t.Session == q.Session) {
			list = append(list, chosen{t, t.drained})
		}
	}
	return list
}

// offerer unpacks routes for the caller of a query.
type offerer struct {
	query *Query
	yield func(event.Event) bool
	// scratch and candidate spare an allocation for each route that is rejected or borrowed.
	scratch   *eventSpace
	candidate event.Event
}

// take reports whether to go on.
func (o *offerer) take(b *batch) bool {
	for i := range b.routes {
		if !o.offer(b.table, &b.routes[i]) {
			return false
		}
	}
	if b.cut && o.query.Incomplete != nil {
		o.query.Incomplete(&b.table.Table)
	}
	return true
}

// offer yields a route if it is wanted, and reports whether to go on.
func (o *offerer) offer(t *table, p *packed) bool {
	if q := o.query; q.Where != nil || q.Borrow {
		if o.scratch == nil {
			o.scratch = new(eventSpace)
		}
		o.candidate = o.scratch.unpack(t, p)
		if q.Where != nil && !q.Where(&o.candidate) {
			return true
		}
		if q.Borrow {
			return o.yield(o.candidate)
		}
	}
	return o.yield(new(eventSpace).unpack(t, p))
}
