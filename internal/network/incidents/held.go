package incidents

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"bmpcollector/internal/network/roster"
	"bmpcollector/rib"
)

// held is the watched prefixes that the network has had, and the peers that brought them. It
// lets the next run miss a prefix that went while the collector was stopped.
type held struct {
	Prefixes []netip.Prefix `json:"prefixes"`
	Holders  []subject      `json:"holders"`
}

// saveHeld includes what the last run held, until that has been judged.
func (d *Detector) saveHeld() {
	h := held{slices.Clone(d.expected.Prefixes), slices.AppendSeq(slices.Clone(d.expected.Holders), maps.Keys(d.holders))}
	for prefix, holding := range d.holdings {
		if holding.had && !holding.muted {
			h.Prefixes = append(h.Prefixes, prefix)
		}
	}
	slices.SortFunc(h.Prefixes, netip.Prefix.Compare)
	slices.SortFunc(h.Holders, func(a, b subject) int { return cmp.Compare(a.String(), b.String()) })
	d.store.hold(held{slices.Compact(h.Prefixes), slices.Compact(h.Holders)})
}

func (s *Store) hold(h held) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(h.Prefixes, s.held.Prefixes) || !slices.Equal(h.Holders, s.held.Holders) {
		s.held, s.stale = h, true
	}
}

// reviewExpected misses the prefixes of the last run that the dumps have not brought again.
func (d *Detector) reviewExpected() {
	if len(d.expected.Holders) == 0 || slices.ContainsFunc(d.expected.Holders, d.isAwaited) {
		return
	}
	var router string
	for _, n := range d.routers[d.expected.Holders[0].RouterKey].peers {
		router = n.Router
	}
	for _, prefix := range d.expected.Prefixes {
		if h := d.holdingOf(prefix); len(h.routes) == 0 && h.goneAt == 0 {
			h.had, h.goneAt, h.evidence.Router, d.wanting[prefix] = true, d.routeTime(), router, true
		}
	}
	d.expected = held{}
}

// isAwaited reports whether a peer may yet bring its routes. While it is down with a
// watched prefix, its own incident tells of that.
func (d *Detector) isAwaited(holder subject) bool {
	r := d.routers[holder.RouterKey]
	if a := d.outages[holder]; r == nil || r.connected == 0 || a != nil && a.calm == 0 && a.Watched.IsValid() {
		return true
	}
	n := cmp.Or(r.peers[holder.PeerKey], new(neighbour))
	if slices.ContainsFunc(n.lines, func(l *line) bool { return l.state == rib.Arriving && !d.isSettled(l) }) {
		return true
	}
	// A peer may send one family well after the other.
	lacksFamily := slices.ContainsFunc(d.expected.Prefixes, func(p netip.Prefix) bool {
		return !slices.ContainsFunc(n.lines, func(l *line) bool { return l.Family == familyOf(p) && l.carries() })
	})
	return lacksFamily && d.now < max(r.connected, n.since)+roster.Grace
}
