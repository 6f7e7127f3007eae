package incidents

import (
	"slices"

	"bmpcollector/event"
)

// isPolicy reports whether we also see the burst's routes before our policy. They have not changed
// there, or they would have been echoes.
func (j *judgement) isPolicy() bool {
	switch l := j.line; l.RIB {
	case event.AdjInPost:
		return l.followsPolicy()
	case event.AdjOutPost:
		isSource := func(other *line) bool {
			return other.Family == l.Family && (other.RIB == event.LocRIB || other.RIB == event.AdjOutPre)
		}
		return slices.ContainsFunc(l.lines, isSource) || slices.ContainsFunc(l.of.locRIBs, isSource)
	case event.LocRIB:
		if cause, _ := commonest(j.routes, func(s *shifted) *neighbour { return s.cause }); cause != nil {
			seen := cause.inbound(l)
			return seen != nil && seen.RIB == event.AdjInPre
		}
	default:
	}
	return false
}

func (j *judgement) findPolicyChange() *finding {
	words := [3]string{"now changes %[2]s from %[1]s in another way", "now rejects %[2]s from %[1]s", "now accepts %[2]s more from %[1]s"}
	switch j.line.RIB {
	case event.AdjOutPost:
		words = [3]string{"now changes %[2]s to %[1]s in another way", "now withholds %[2]s from %[1]s", "now sends %[2]s more to %[1]s"}
	case event.LocRIB:
		words[1], words[2] = "now rejects or ranks lower %[2]s from %[1]s", "now accepts or prefers %[2]s more from %[1]s"
	default:
	}
	var best *finding
	for i, f := range []*finding{
		j.findCommonDifference(event.KindPolicyChange),
		j.finding(event.KindPolicyChange, j.where((*shifted).isGone)),
		j.finding(event.KindPolicyChange, j.where((*shifted).isAdded)),
	} {
		if f == nil || best != nil && f.count <= best.count {
			continue
		}
		if best, f.words = f, "Our policy "+words[i]+", which began %[3]s. They are the same before policy."; i > 0 {
			f.cause = [...]string{1: "rejected", 2: "accepted"}[i]
		}
		// One commit may change the policy of many peers.
		f.key, f.asns = j.line.RouterKey, []uint32{f.from.Peer.PeerASN}
	}
	return best
}
