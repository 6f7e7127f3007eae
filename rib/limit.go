package rib

import "bmpcollector/internal/network/roster"

// These are the costs in bytes of what the roster holds for a session, a peer, and a
// session's account of a peer.
const (
	sessionCost = 1800
	peerCost    = 800
	reportCost  = 1000
)

func (r *RIB) bytes() int64 {
	size := r.roster.Size()
	return r.cost + r.store.bytes() + r.withdrawals.bytes() + int64(size.Sessions*sessionCost+size.Peers*peerCost+size.Reports*reportCost)
}

// maxStored is nearly all that the store has addresses for.
const maxStored = maxPages * pageSize / 4 * 3

// keepToLimit gives things up until the rest fit.
func (r *RIB) keepToLimit() {
	r.ageWithdrawals()
	for limit := r.options.Limit; limit > 0 && r.bytes() > limit || r.store.used > maxStored; {
		// A search that is bound to fail is not repeated for each event.
		if r.stats.Routes+r.stats.Unseen == 0 && r.bytes() <= r.stuck+r.stuck/64 {
			return
		}
		if r.recorder.forget(&r.store); !r.makeRoom() {
			r.stuck = r.bytes() // What is left is the sessions and peers themselves.
			return
		}
	}
	r.stuck = 0
}

// makeRoom gives up what is missed least: peers that are down, then what is unseen, then
// withdrawals, and last the routes of a whole peer. A part of a peer's table would give
// wrong answers, such as a longest match that is not the longest.
func (r *RIB) makeRoom() bool {
	switch {
	case r.roster.ForgetOldest(roster.Down):
		r.follow()
	case r.unseen.Len() > 0:
		r.giveUp(r.unseen.Front().Value.(*line))
	case r.roster.ForgetOldest(roster.Unknown):
		r.follow()
	case r.withdrawals.bytes() > 0:
		r.forgetWithdrawals()
	default:
		p := r.leastMissed()
		if p == nil {
			return false
		}
		r.setOmitted(p, true)
		r.clear(p, Omitted, r.roster.Now())
	}
	return true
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
		p.omittedAt = r.roster.Now()
	} else if !omitted && p.omitted {
		r.stats.Omitted--
	}
	p.omitted = omitted
}
