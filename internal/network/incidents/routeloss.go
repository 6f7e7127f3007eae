package incidents

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"slices"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// The causes of a route-loss.
const (
	causeWithdrawn = "withdrawn"
	causeRerouted  = "rerouted"
)

// link is two ASes that follow each other in a path. The first is 0 for our own.
type link [2]uint32

func linksOf(path []uint32) iter.Seq[link] {
	return func(yield func(link) bool) {
		var last uint32
		for _, asn := range path {
			if asn != last && !yield(link{last, asn}) {
				return
			}
			last = asn
		}
	}
}

func (k link) isIn(path []uint32) bool {
	for other := range linksOf(path) {
		if other == k {
			return true
		}
	}
	return false
}

// hasLeft reports whether a route crossed the link, and no longer does.
func (s *shifted) hasLeft(k link) bool {
	return !s.isAdded() && k.isIn(s.before.path) && (s.isGone() || !k.isIn(s.after.path))
}

func (j *judgement) findRouteLoss() *finding {
	l := j.line
	gone := j.where((*shifted).isGone)
	if l.RIB != event.LocRIB && l.known && l.usual-l.size < j.enough/2 { // It has only shed what it had too many.
		gone = nil
	}
	suspect, found := j.suspectLink(len(gone) > 0)
	list := gone
	if found {
		list = j.where(func(s *shifted) bool { return s.hasLeft(suspect) && (len(gone) > 0 || !s.isGone()) })
	}
	if found && j.count(list) < j.large && len(gone) > len(list) {
		list, found = gone, false
	}
	f := j.finding(event.KindRouteLoss, list)
	if f == nil {
		return nil
	}
	f.cause, f.link, f.words = causeWithdrawn, suspect, "%s withdrew %s %s."
	if withdrawn, _ := commonest(f.routes, (*shifted).isGone); !withdrawn {
		f.cause, f.words = causeRerouted, "%s moved %s to other paths %s."
	} else if l.RIB == event.LocRIB && f.from.external {
		f.words = "%s lost its place in the Loc-RIB for %s %s."
	} else if l.RIB == event.LocRIB {
		f.words = "%s lost %s %s."
	}
	f.asns = []uint32{f.from.Peer.PeerASN}
	if found && (suspect[0] != 0 || !f.from.external) {
		f.asns = []uint32{cmp.Or(suspect[0], f.from.Peer.PeerASN), suspect[1]}
		f.detail = fmt.Sprintf(" The link from %s to %s is the likely cause.", j.asName(f.asns[0]), j.asName(f.asns[1]))
	}
	f.key = fmt.Sprint(f.asns)
	return f
}

// suspectLink returns the link that best explains the burst, by the score of SWIFT (Holterbach and
// others, SIGCOMM 2017): most of the burst has left it, and most of what crossed it is in the burst.
func (j *judgement) suspectLink(withGone bool) (best link, found bool) {
	type suspect struct {
		link
		left, stayed int
	}
	var suspects []*suspect
	byLink, total := map[link]*suspect{}, 0
	for _, s := range j.routes {
		if s.isAdded() || s.isGone() && !withGone {
			continue
		}
		counted := false
		for k := range linksOf(s.before.path[:min(len(s.before.path), longestPath)]) {
			if !s.hasLeft(k) {
				continue
			}
			if byLink[k] == nil {
				byLink[k] = &suspect{link: k}
				suspects = append(suspects, byLink[k])
			}
			if byLink[k].left += 1 << j.line.burst.thinned; !counted {
				total, counted = total+1<<j.line.burst.thinned, true
			}
		}
	}
	if suspects = slices.DeleteFunc(suspects, func(s *suspect) bool { return s.left < max(j.enough, total/3) }); len(suspects) == 0 {
		return best, false
	}
	for e := range j.routesOf(j.line) {
		path := pathOf(&e)
		for _, s := range suspects {
			if s.isIn(path) {
				s.stayed++
			}
		}
	}
	var most float64
	for _, s := range suspects {
		score := math.Pow(float64(s.left)/float64(total), 3) * float64(s.left) / float64(s.left+s.stayed)
		// Of links that the same routes cross, the nearest is named, but for our own session, which is up.
		if score > most || score == most && best[0] == 0 {
			best, most = s.link, score
		}
	}
	return best, true
}

// longestPath bounds the work that one route can cause.
const longestPath = 64

// routesOf yields the routes that a line has now. Each is valid until the next.
func (d *Detector) routesOf(l *line) iter.Seq[event.Event] {
	return d.options.RIB.Routes(context.Background(), rib.Query{Borrow: true, Tables: func(t *rib.Table) bool {
		return t.Session == l.name.Session && t.RIB == l.RIB && t.Family == l.Family && t.Peer.Key() == l.PeerKey
	}})
}
