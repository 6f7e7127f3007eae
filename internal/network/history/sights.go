package history

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

func (m *mark) sight() roster.Sight {
	s := roster.Sight{RouterKey: m.RouterKey, Router: m.Router, RouterIP: m.RouterIP, Peer: m.Peer, View: roster.View{RIB: m.RIB, Family: m.Family}, Reason: m.Reason}
	switch m.State {
	case arriving:
		s.Reason = roster.Arriving
	case omitted:
		s.Reason = roster.Omitted
	default:
	}
	if s.Reason != "" || s.Peer == nil {
		s.Since = m.At
	}
	return s
}

// Sights says how well each router, peer and table was seen at a moment.
func (h *History) Sights(ctx context.Context, at event.Time) (list []roster.Sight, _ error) {
	err := h.read(ctx, at, at, func(v *view) error {
		list = v.sightsAt(at)
		return nil
	})
	return list, err
}

func (v *view) sightsAt(at event.Time) []roster.Sight {
	sights := map[name]roster.Sight{}
	for _, marks := range v.sights {
		if m := markAt(marks, at); m != nil && m.State != forgotten {
			sights[m.name()] = m.sight()
		}
	}
	// A large network is sampled only each second, so a table that was seen knows better.
	lines, seen := v.linesAt(at), map[name]bool{}
	for _, m := range lines {
		n := m.name()
		for _, of := range [...]name{{router: n.router}, {router: n.router, peer: n.peer}} {
			s, known := sights[of]
			if !known || m.State.seen() && s.Reason != roster.DataLost && s.Reason != roster.InDoubt {
				if s = (roster.Sight{RouterKey: m.RouterKey, Router: m.Router, RouterIP: m.RouterIP}); of.peer != "" {
					s.Peer = m.Peer
				} else {
					s.Since = cmp.Or(sights[of].Since, m.At)
				}
			}
			sights[of], seen[of] = s, seen[of] || m.State.seen()
		}
	}
	for _, m := range lines {
		n := m.name()
		s, peer := m.sight(), name{router: n.router, peer: n.peer}
		if m.State == unseen && (seen[peer] || sights[peer].Reason == roster.Arriving) { // The peer is back, but not yet this table.
			s.Reason = roster.Arriving
		}
		sights[n] = s
	}
	return slices.Collect(maps.Values(sights))
}

// Leftovers returns the tables that an earlier run last saw, and of which the live RIB knows nothing.
func (h *History) Leftovers() (list []roster.Sight) {
	if h.caughtUp.Load() {
		return nil
	}
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, marks := range h.marks {
		if m := &marks[len(marks)-1]; m.State == unseen && m.At <= h.openedAt {
			list = append(list, m.sight())
		}
	}
	h.caughtUp.Store(len(list) == 0)
	return list
}

// Gaps visits each stretch of time from since to until in which a router, a peer or a table was
// not fully seen. Its end is 0 if it has not ended. The stretches overlap, and come in no order.
func (h *History) Gaps(ctx context.Context, since, until event.Time, visit func(s roster.Sight, end event.Time)) error {
	return h.read(ctx, until, until, func(v *view) error {
		for _, marks := range slices.Concat(v.sights, v.lines) {
			for i := range marks {
				var end event.Time
				if i+1 < len(marks) {
					end = marks[i+1].At
				}
				if s := marks[i].sight(); s.Reason != "" && s.Since <= until && (end == 0 || end > max(since, s.Since)) {
					visit(s, end)
				}
			}
		}
		return nil
	})
}

// Sessions visits the tables that each session has reported, some of them several times,
// with the router's own AS towards the peer.
func (h *History) Sessions(visit func(session, peerKey string, view event.RIB, localASN uint32)) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for n, marks := range h.marks {
		for i := range marks {
			if m := &marks[i]; m.Table != 0 && (i == 0 || m.Session != marks[i-1].Session || m.LocalASN != marks[i-1].LocalASN) {
				visit(m.Session, n.peer, m.RIB, m.LocalASN)
			}
		}
	}
}
