package lookingglass

import (
	"cmp"
	"context"
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
)

// maxGapRows bounds what is read for one history. Each table's dump is a row, and many rows make one gap.
const maxGapRows = 50 * maxGaps

// gaps returns the times of q's period in which the routers that it asks about were not fully seen.
func (a *Archive) gaps(ctx context.Context, q *HistoryQuery) ([]Unseen, error) {
	var s statement
	s.requireScope(&selector.Tables{Routers: q.Routers})
	s.require("since <= " + s.moment(cmp.Or(q.Until, endOfTime)))
	if !q.Since.IsZero() {
		s.require("until IS NULL OR until > " + s.moment(q.Since))
	}
	type row struct {
		Unseen
		event.Peer
		RouterKey string    `json:"router_key"`
		RIB       event.RIB `json:"rib"`
		// Family is empty in a gap of a whole router or peer.
		Family string `json:"family"`
	}
	rows, err := allRows[row](ctx, a, fmt.Sprint("SELECT * FROM gaps", s.where(), " ORDER BY since DESC LIMIT ", maxGapRows), &s)
	if err != nil {
		return nil, err
	}
	var gaps []gap
	routes := &Query{Tables: q.Tables, Prefix: q.Prefix}
	for _, r := range rows {
		sight := roster.Sight{RouterKey: r.RouterKey, Router: r.Router, RouterIP: r.RouterIP, Reason: r.Reason, Since: r.Since}
		if r.PeerKey != "" {
			if sight.Peer = &r.Peer; !q.HasPeer(r.Router, r.RouterIP, sight.Peer) {
				continue
			}
		}
		if r.Family != "" {
			var family bgpparse.Family
			if err := family.UnmarshalText([]byte(r.Family)); err != nil {
				return nil, badRow(err)
			}
			if !routes.mayHold(roster.View{RIB: r.RIB, Family: family}) {
				continue
			}
		}
		gaps = append(gaps, gap{sight, cmp.Or(r.Until, history.Latest)})
	}
	return joinGaps(gaps), nil
}
