// Package decide is the BGP decision process (RFC 4271 section 9.1.2), as far as BMP shows
// its inputs. It says which route wins and why, and what becomes of a prefix without a peer.
//
// BMP does not show a route's weight, the cost of reaching its next hop, or a router's
// settings. A router's own word, in its Loc-RIB or in path marking, outranks this package's.
package decide

import (
	"cmp"
	"slices"
)

// Step is a step of the decision process.
type Step string

// The steps, in their order.
const (
	OnlyPath  Step = "only-path"
	LocalPref Step = "local-pref"
	AIGP      Step = "aigp"
	ASPath    Step = "as-path"
	Origin    Step = "origin"
	MED       Step = "med"
	External  Step = "external"
	// IGPCost is not shown, so only a router can name it. Next it may prefer the older external route.
	IGPCost     Step = "igp-cost"
	RouterID    Step = "router-id"
	ClusterList Step = "cluster-list"
	PeerAddress Step = "peer-address"
	PathID      Step = "path-id"
	// Unexplained is for a route that lost although no step that BMP shows is against it.
	Unexplained Step = "unexplained"
)

// Order returns the step's place in the process. What is no step comes first.
func (s Step) Order() int {
	return slices.Index([]Step{OnlyPath, LocalPref, AIGP, ASPath, Origin, MED, External, IGPCost, RouterID, ClusterList, PeerAddress, PathID, Unexplained}, s)
}

// IsTieBreak reports whether the step comes after those that BMP does not show, so that
// the router may well have settled the matter before it.
func (s Step) IsTieBreak() bool {
	return s == RouterID || s == ClusterList || s == PeerAddress || s == PathID
}

// steps compare two routes, of which the lesser is preferred.
var steps = [...]struct {
	Step
	compare func(a, b *Candidate) int
}{
	{LocalPref, func(a, b *Candidate) int { return cmp.Compare(b.localPref, a.localPref) }},
	// RFC 7311 section 4.1 adds the cost of reaching the next hop, which is not shown.
	{AIGP, func(a, b *Candidate) int { return cmp.Or(prefer(a.hasAIGP, b.hasAIGP), cmp.Compare(a.aigp, b.aigp)) }},
	{ASPath, func(a, b *Candidate) int { return cmp.Compare(a.length, b.length) }},
	{Origin, func(a, b *Candidate) int { return cmp.Compare(a.origin, b.origin) }},
	{MED, func(a, b *Candidate) int { return cmp.Compare(a.med, b.med) }},
	{External, func(a, b *Candidate) int { return prefer(a.External, b.External) }},
	{RouterID, func(a, b *Candidate) int { return a.speaker().Compare(b.speaker()) }},
	{ClusterList, func(a, b *Candidate) int { return cmp.Compare(a.clusters, b.clusters) }},
	{PeerAddress, func(a, b *Candidate) int { return a.Peer.PeerIP.Compare(b.Peer.PeerIP) }},
	{PathID, func(a, b *Candidate) int { return cmp.Compare(a.PathID, b.PathID) }},
}

func prefer(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// Decision is the outcome among one router's routes for one prefix.
type Decision struct {
	// Winner is an index into the candidates, or -1 if there are none.
	Winner int
	// Step is the one at which the last rival lost.
	Step Step
	// LostAt has the step at which each candidate lost, and "" for the winner.
	LostAt []Step
}

// Among decides among the routes that one router has accepted for one prefix. The result
// does not depend on their order, as with "deterministic-med".
func Among(candidates []Candidate) Decision {
	d := Decision{Winner: -1, Step: OnlyPath, LostAt: make([]Step, len(candidates))}
	if len(candidates) > 0 {
		d.Winner = best(candidates, indexes(candidates, nil, func(*Candidate) bool { return true }), func(i int, at Step) { d.LostAt[i], d.Step = at, at })
	}
	return d
}

// Given explains the choice of a router that has named its winner. If that route should
// have lost, overruled is the step at which, and no step from there on explains anything.
func Given(candidates []Candidate, winner int) (d Decision, overruled Step) {
	d = Among(candidates)
	if overruled = d.LostAt[winner]; overruled == "" {
		return d, ""
	}
	for i, step := range d.LostAt {
		if step == "" || step.IsTieBreak() || step.Order() >= overruled.Order() {
			d.LostAt[i] = Unexplained
		}
	}
	d.Winner, d.Step, d.LostAt[winner] = winner, Unexplained, ""
	return d, overruled
}

// indexes appends to list the places of the candidates that are wanted.
func indexes(candidates []Candidate, list []int, wanted func(*Candidate) bool) []int {
	for i := range candidates {
		if wanted(&candidates[i]) {
			list = append(list, i)
		}
	}
	return list
}

// best removes from left, step by step, each route that another beats. It tells lost of
// them, unless that is nil.
func best(all []Candidate, left []int, lost func(int, Step)) int {
	for s := 0; len(left) > 1 && s < len(steps); s++ {
		step := &steps[s]
		// leaders has the best so far. MED is compared only within a neighbouring AS, so each has its own.
		leaders := make([]*Candidate, 0, 8)
		place := func(c *Candidate) int {
			return slices.IndexFunc(leaders, func(l *Candidate) bool { return step.Step != MED || l.neighbour == c.neighbour })
		}
		for _, i := range left {
			if at := place(&all[i]); at < 0 {
				leaders = append(leaders, &all[i])
			} else if step.compare(&all[i], leaders[at]) < 0 {
				leaders[at] = &all[i]
			}
		}
		left = slices.DeleteFunc(left, func(i int) bool {
			beaten := step.compare(&all[i], leaders[place(&all[i])]) > 0
			if beaten && lost != nil {
				lost(i, step.Step)
			}
			return beaten
		})
	}
	for _, twin := range left[1:] { // Two sessions to one address, which nothing tells apart.
		if lost != nil {
			lost(twin, PathID)
		}
	}
	return left[0]
}
