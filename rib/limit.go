package rib

import "cmp"

func (r *RIB) bytes() int64 { return r.cost + r.store.used }

// maxStored is nearly all that the store has addresses for.
const maxStored = maxChunks * chunkSize / 4 * 3

// keepToLimit gives up peers until the rest fit. A part of a peer's table would
// give wrong answers, such as a longest match that is not the longest.
func (r *RIB) keepToLimit() {
	for r.stats.Routes > 0 && r.options.Limit > 0 && r.bytes() > r.options.Limit || r.store.used > maxStored {
		p := r.leastMissed()
		if p == nil { // What is left is the sessions and peers themselves.
			return
		}
		r.setOmitted(p, true)
		r.recorder.forget(&r.store)
		r.clear(p)
	}
}

// leastMissed chooses a peer whose routes are not shown, if there is one. Among
// those it takes the largest, so that as few peers as possible are lost.
func (r *RIB) leastMissed() (choice *peer) {
	var largest int64
	for _, s := range r.sessions {
		for _, p := range s.peers {
			var cost int64
			for _, t := range p.tables {
				cost += t.cost - tableCost
			}
			if cost > 0 && (choice == nil || cmp.Or(compareBool(choice.shown(), p.shown()), cmp.Compare(cost, largest)) > 0) {
				choice, largest = p, cost
			}
		}
	}
	return choice
}

func (r *RIB) setOmitted(p *peer, omitted bool) {
	if omitted && !p.Omitted {
		r.stats.Omitted++
	} else if !omitted && p.Omitted {
		r.stats.Omitted--
	}
	p.Omitted = omitted
}
