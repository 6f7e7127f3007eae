package lookingglass

import (
	"cmp"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
)

// maxGaps bounds the gaps of one history. The newest are kept.
const maxGaps = 1000

// gap is a time in which a router, a peer or a table was not fully seen.
type gap struct {
	roster.Sight
	until event.Time
}

// joinGaps makes one entry of the gaps that overlap, and have the same router and reason.
// What a gap of the whole router covers is left out of those of its peers.
func joinGaps(gaps []gap) (list []Unseen) {
	slices.SortFunc(gaps, func(a, b gap) int {
		return cmp.Or(cmp.Compare(a.RouterKey, b.RouterKey), cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.Since, b.Since), cmp.Compare(peerKeyOf(a.Peer), peerKeyOf(b.Peer)))
	})
	// covered is the end of the router's latest gap, and open the entry that peers can join.
	covered, open := event.Time(0), -1
	for i, g := range gaps {
		if i > 0 && (g.RouterKey != gaps[i-1].RouterKey || g.Reason != gaps[i-1].Reason) {
			covered, open = 0, -1
		}
		u := Unseen{Router: g.Router, RouterIP: g.RouterIP, Reason: g.Reason, Since: max(g.Since, covered), Until: g.until}
		switch {
		case u.Since >= u.Until:
		case g.Peer == nil:
			list, covered = append(list, u), u.Until
		case open < 0 || list[open].Until < u.Since:
			u.Peers = []event.Peer{*g.Peer}
			list, open = append(list, u), len(list)
		default:
			joined := &list[open]
			if joined.Until = max(joined.Until, u.Until); len(joined.Peers) < maxUnseen && !slices.Contains(joined.Peers, *g.Peer) {
				joined.Peers = append(joined.Peers, *g.Peer)
			}
		}
	}
	for i := range list {
		if list[i].Until == history.Latest {
			list[i].Until = 0
		}
	}
	slices.SortStableFunc(list, func(a, b Unseen) int { return cmp.Compare(a.Since, b.Since) })
	return list[max(0, len(list)-maxGaps):]
}

func peerKeyOf(p *event.Peer) string {
	if p == nil {
		return ""
	}
	return p.Key()
}
