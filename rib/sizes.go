package rib

import "iter"

// Sizes is Tables, with the number of routes in each.
func (r *RIB) Sizes() iter.Seq2[Table, int] {
	return func(yield func(Table, int) bool) {
		for _, t := range r.tablesOf(new(Query)) {
			r.mu.RLock()
			routes := t.routes
			r.mu.RUnlock()
			if !yield(t.Table, routes) {
				return
			}
		}
	}
}
