package history

import (
	"maps"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/rib"
)

// sampler adds what the changes do not tell: how well routers and peers are seen, and why
// they went. It looks at the RIB's roster for each batch, and whenever a table changes its state.
type sampler struct {
	// routers has those of the last sample by their keys, and sights what was seen then.
	routers map[string]*roster.Router
	sights  map[name]*sample
	sampled event.Time
	round   uint64
	// effort counts the sights that were looked at for this batch.
	effort int
}

// maxEffort keeps a router that brings thousands of tables from having all looked at for each.
const maxEffort = 100_000

type sample struct {
	round uint64
	mark  mark
}

func lineMark(l *rib.Line, at event.Time, state phase) mark {
	return mark{
		At: at, State: state, RouterKey: l.RouterKey, Collector: l.Collector, Session: l.Session, Router: l.Router, RouterIP: l.RouterIP,
		Peer: &l.Peer, RIB: l.RIB, Family: l.Family,
	}
}

// markOf asks the roster for the cause of a line's new state.
func (f *feed) markOf(c *rib.Change) mark {
	m := lineMark(c.Line, c.At, phases[c.State])
	f.rib.Inspect(func(r *roster.Roster) {
		if s := r.Session(m.Session); s != nil && s.Router.Key() == m.RouterKey {
			if f.routers[m.RouterKey] = s.Router; s.Reports[m.Peer.Key()] != nil {
				m.LocalASN = s.Reports[m.Peer.Key()].LocalASN
			}
		}
		switch router := f.routers[m.RouterKey]; {
		case router == nil:
		case m.State == unseen:
			m.Cause = router.ReasonFor(m.Session)
		case m.State == down && router.Peers[m.Peer.Key()] != nil:
			m.Cause = string(router.Peers[m.Peer.Key()].LastDown.Cause)
		}
	})
	if m.State == unseen {
		m.Reason = roster.Disconnected
	}
	return m
}

// sample notes which routers and peers are seen differently than at the last sample. It is
// as of the given moment or, if that is 0, of the roster's clock.
func (f *feed) sample(at event.Time) {
	b := f.batch
	f.round++
	f.rib.Inspect(func(r *roster.Roster) {
		if at == 0 {
			at = r.Now()
		}
		b.now, f.sampled = max(b.now, at), at
		clear(f.routers)
		for router := range r.Routers() {
			f.routers[router.Key()] = router
		}
		for s := range r.Sights {
			if f.effort++; s.RIB == "" {
				f.note(&s, at)
			}
		}
	})
	maps.DeleteFunc(f.sights, func(_ name, s *sample) bool {
		if s.round != f.round {
			b.sights = append(b.sights, s.mark.then(at, forgotten, ""))
		}
		return s.round != f.round
	})
}

func (f *feed) note(s *roster.Sight, now event.Time) {
	m := mark{At: s.Since, Reason: s.Reason, RouterKey: s.RouterKey, Router: s.Router, RouterIP: s.RouterIP, Peer: s.Peer}
	n := m.name()
	if m.Peer != nil && f.routers[m.RouterKey].Peers[n.peer].State == roster.Down {
		m.State = down
	}
	was := f.sights[n]
	if was != nil && was.mark.Reason == m.Reason && was.mark.State == m.State && was.mark.Router == m.Router && was.mark.RouterIP == m.RouterIP {
		was.round = f.round
		return
	}
	if m.Peer != nil {
		m.Peer = new(*m.Peer)
	}
	switch router := f.routers[m.RouterKey]; {
	case m.Reason != "":
	case was != nil && was.mark.Reason != roster.Disconnected:
		m.At = now
	case m.Peer != nil:
		m.At = max(router.Since, router.Peers[n.peer].Since)
	default:
		m.At = router.Since
	}
	f.sights[n], f.batch.sights = &sample{f.round, m}, append(f.batch.sights, m)
}
