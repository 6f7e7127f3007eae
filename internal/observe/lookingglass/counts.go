package lookingglass

import (
	"cmp"
	"context"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
)

// Count is the number of routes in one table.
type Count struct {
	PeerName
	RIB    event.RIB       `json:"rib"`
	Family bgpparse.Family `json:"family"`
	Routes uint64          `json:"routes"`
}

// Counts returns the sizes of the chosen tables. It leaves out those that were not fully
// seen, since a table that is still arriving would look like a loss of routes.
func (g *Glass) Counts(ctx context.Context, tables *selector.Tables, at time.Time) (counts []Count, _ Notes, _ error) {
	notes, err := g.orPast(new(false), func(g *Glass) (notes Notes, err error) {
		counts, notes, err = g.counts(ctx, tables, at)
		return notes, err
	})
	return counts, notes, err
}

func (g *Glass) counts(ctx context.Context, tables *selector.Tables, at time.Time) ([]Count, Notes, error) {
	from, name, err := g.sourceFor(at)
	if err = cmp.Or(g.Resolve(tables), err); err != nil {
		return nil, Notes{}, err
	}
	seen, seenErr := g.survey(ctx, from, at)
	counts, err := from.counts(ctx, tables, at)
	if err := cmp.Or(seenErr, err); err != nil {
		return nil, Notes{}, err
	}
	notes, gaps := Notes{Source: name}, seen.gaps()
	notes.lack(g.flawsAt(at)...)
	noteUnseen(&Query{Tables: *tables, At: at}, &notes, seen)
	counts = slices.DeleteFunc(counts, func(c Count) bool {
		return gaps[gapName{router: c.Router, peer: c.Key()}].Reason != "" || gaps[gapName{c.Router, c.Key(), roster.View{RIB: c.RIB, Family: c.Family}}].Reason != ""
	})
	slices.SortFunc(counts, func(a, b Count) int {
		return cmp.Or(comparePeerNames(a.PeerName, b.PeerName), compareViews(a.RIB, b.RIB), cmp.Compare(a.Family, b.Family))
	})
	return counts, notes, nil
}

func (l *Live) counts(_ context.Context, tables *selector.Tables, _ time.Time) (list []Count, _ error) {
	for t, routes := range l.rib.Sizes() {
		if tables.HasView(t.RIB, t.Family) && tables.HasPeer(t.Router, t.RouterIP, &t.Peer) {
			list = append(list, Count{PeerName{t.Router, t.RouterIP, t.Session, t.Peer}, t.RIB, t.Family, uint64(routes)})
		}
	}
	return list, nil
}

func (a *Archive) counts(ctx context.Context, tables *selector.Tables, at time.Time) ([]Count, error) {
	var s statement
	source := s.view("route_counts", at)
	s.requireScope(tables)
	return allRows[Count](ctx, a, "SELECT * FROM "+source+s.where(), &s)
}
