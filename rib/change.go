package rib

import (
	"cmp"
	"reflect"

	"bmpcollector/event"
)

// eventOf returns nil for the zero entry.
func (r *RIB) eventOf(t *table, k key, e entry) *event.Event {
	if e.record == 0 {
		return nil
	}
	p := r.store.packed(k, e)
	return new(new(eventSpace).unpack(t, &p))
}

// noteChange keeps a change until the lock is let go. An announcement that only
// repeats the route is no change.
func (r *RIB) noteChange(before, after *event.Event) {
	if before != after && (before == nil || after == nil || !reflect.DeepEqual(before.Body, after.Body)) {
		r.changes = append(r.changes, [2]*event.Event{before, after})
	}
}

func (r *RIB) reportChanges() {
	changes := r.changes
	r.changes = r.changes[:0]
	for _, change := range changes {
		r.options.OnChange(change[0], change[1])
	}
	clear(changes)
}

// reportDifference reports what changes when one table is shown in place of
// another. Either may be nil.
func (r *RIB) reportDifference(previous, next *table) {
	if r.options.OnChange == nil || previous == nil && next == nil {
		return
	}
	previous, next = cmp.Or(previous, new(table)), cmp.Or(next, new(table))
	r.unlocked(func() {
		for k, e := range previous.all() {
			r.noteChange(r.eventOf(previous, k, e), r.eventOf(next, k, next.get(k)))
			r.reportChanges()
		}
		for k, e := range next.all() {
			if previous.get(k).record == 0 {
				r.options.OnChange(nil, r.eventOf(next, k, e))
			}
		}
	})
}
