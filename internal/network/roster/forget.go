package roster

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"bmpcollector/event"
)

// The limits of a bounded roster. Those that have been gone for longest make room.
const (
	MaxRouters     = 100_000
	MaxPeers       = 100_000
	MaxRouterPeers = 10_000
)

// goneSince returns when the peer was last of any concern, or 0 if a session has it as up.
func (p *Peer) goneSince() event.Time {
	if slices.ContainsFunc(p.Reports, func(report *Report) bool { return report.Up }) {
		return 0
	}
	return max(p.Since, p.Mentioned, 1)
}

// prune forgets what has been gone for ForgetAfter.
func (r *Roster) prune() {
	keep := event.Time(r.options.ForgetAfter / time.Microsecond)
	if keep == 0 || r.now >= r.pruned && r.now < r.pruned+min(keep/10, 60*second) {
		return
	}
	r.pruned = r.now
	for _, router := range r.routers {
		for _, p := range router.Peers {
			if since := p.goneSince(); since != 0 && r.now-since >= keep {
				r.dropPeer(p)
			}
		}
		if len(router.Sessions) == 0 && !router.expected && r.now-router.Since >= keep {
			r.dropRouter(router)
		}
	}
}

// makeRoom reports whether the router may have one more peer.
func (r *Roster) makeRoom(router *Router) bool {
	among := r.Routers()
	switch {
	case !r.options.Bounded || len(router.Peers) < MaxRouterPeers && r.size.Peers < MaxPeers:
		return true
	case r.now < r.crowded+second: // A search that is bound to fail is not repeated for each route.
		return false
	case len(router.Peers) >= MaxRouterPeers: // One router's neighbours do not push out another's.
		among = slices.Values([]*Router{router})
	}
	var gone []*Peer
	for router := range among {
		gone = appendGone(gone, router)
	}
	if len(gone) == 0 {
		r.crowded = r.now
	}
	return r.dropOldest(gone)
}

// ForgetOldest forgets a tenth of the peers that have gone and are in this state, and reports
// whether there were any.
func (r *Roster) ForgetOldest(state State) bool {
	var gone []*Peer
	for _, router := range r.routers {
		gone = appendGone(gone, router)
	}
	return r.dropOldest(slices.DeleteFunc(gone, func(p *Peer) bool { return p.State != state }))
}

func appendGone(list []*Peer, router *Router) []*Peer {
	for _, p := range router.Peers {
		if p.goneSince() != 0 {
			list = append(list, p)
		}
	}
	return list
}

// dropOldest drops a tenth at a time, so that the search is seldom made.
func (r *Roster) dropOldest(gone []*Peer) bool {
	slices.SortFunc(gone, func(a, b *Peer) int { return cmp.Compare(a.goneSince(), b.goneSince()) })
	for _, p := range gone[:(len(gone)+9)/10] {
		r.dropPeer(p)
	}
	return len(gone) > 0
}

func (r *Roster) limitRouters() {
	if !r.options.Bounded || len(r.routers) <= MaxRouters {
		return
	}
	gone := slices.Concat(slices.Collect(maps.Values(r.gone))...)
	slices.SortFunc(gone, func(a, b *Router) int { return cmp.Compare(a.Since, b.Since) })
	for _, router := range gone[:(len(gone)+9)/10] {
		r.dropRouter(router)
	}
}

func (r *Roster) dropRouter(router *Router) {
	for _, p := range router.Peers {
		r.dropPeer(p)
	}
	r.unlistGone(router)
	delete(r.routers, router.identity)
	r.notify(Notice{Kind: RouterDropped, Router: router})
}

func (r *Roster) dropPeer(p *Peer) {
	reports := p.Reports
	p.Reports = nil
	r.dropSpareLines(p)
	for _, report := range reports {
		r.dropReport(report)
	}
	delete(p.Router.Peers, p.PeerKey)
	p.Router.counts.count(p.State, -1)
	r.size.Peers--
	r.notify(Notice{Kind: PeerDropped, Router: p.Router, Peer: p})
}

// dropReport leaves the peer's vote in the sums, so that forgetting never changes who a router is.
func (r *Roster) dropReport(p *Report) {
	s := p.Session
	delete(s.Reports, p.PeerKey)
	delete(s.ballots, p.PeerKey)
	s.last = nil
	r.size.Reports--
	r.notify(Notice{Kind: ReportDropped, Report: p})
}
