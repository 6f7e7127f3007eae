package rib

// These are the costs in bytes of what the roster holds for a session, a peer, and a
// session's account of a peer.
const (
	sessionCost = 1500
	peerCost    = 800
	reportCost  = 1000
)

func (r *RIB) bytes() int64 {
	size := r.roster.Size()
	return r.cost + r.store.used + int64(size.Sessions*sessionCost+size.Peers*peerCost+size.Reports*reportCost)
}

// maxStored is nearly all that the store has addresses for.
const maxStored = maxChunks * chunkSize / 4 * 3

// keepToLimit gives up what is unseen, then the peers that have gone, and last whole peers,
// until the rest fit. A part of a peer's table would give wrong answers, such as a longest
// match that is not the longest.
func (r *RIB) keepToLimit() {
	for r.options.Limit > 0 && r.bytes() > r.options.Limit && r.stats.Routes+r.stats.Unseen > 0 || r.store.used > maxStored {
		r.recorder.forget(&r.store)
		if oldest := r.unseen.Front(); oldest != nil {
			r.giveUp(oldest.Value.(*line))
		} else if r.roster.ForgetOldest() {
			r.follow()
		} else if p := r.leastMissed(); p != nil {
			r.setOmitted(p, true)
			r.clear(p, Omitted, r.roster.Now())
		} else { // What is left is the sessions and peers themselves.
			return
		}
	}
}

// leastMissed chooses a peer whose routes are not shown, if there is one. Among
// those it takes the largest, so that as few peers as possible are lost.
func (r *RIB) leastMissed() (choice *peer) {
	var largest int64
	for _, p := range r.peers {
		var cost int64
		for _, t := range p.tables {
			cost += t.cost - tableCost
		}
		if cost > 0 && (choice == nil || choice.shown() && !p.shown() || choice.shown() == p.shown() && cost > largest) {
			choice, largest = p, cost
		}
	}
	return choice
}

func (r *RIB) setOmitted(p *peer, omitted bool) {
	if omitted && !p.omitted {
		r.stats.Omitted++
	} else if !omitted && p.omitted {
		r.stats.Omitted--
	}
	p.omitted = omitted
}
