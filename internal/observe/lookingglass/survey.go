package lookingglass

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// survey is how well each router was seen at one moment, by its key.
type survey map[string]*routerSight

type routerSight struct {
	roster.Sight
	// parts has the entries of its peers and tables.
	parts []roster.Sight
}

func (s survey) add(sight roster.Sight) {
	router := s[sight.RouterKey]
	if router == nil {
		router = &routerSight{Sight: roster.Sight{RouterKey: sight.RouterKey, Router: sight.Router, RouterIP: sight.RouterIP}}
		s[sight.RouterKey] = router
	}
	if sight.Peer == nil {
		router.Sight = sight
	} else {
		router.parts = append(router.parts, sight)
	}
}

// survey asks the source. For the present it adds what only the collector's roster knows:
// who was there before a restart, who is expected, and who has only just connected.
func (g *Glass) survey(ctx context.Context, from source, at time.Time) (survey, error) {
	sights, err := from.sights(ctx, at)
	if err != nil {
		return nil, err
	}
	s := survey{}
	for _, sight := range sights {
		s.add(sight)
	}
	if g.Roster == nil {
		return s, nil
	}
	var leftovers []roster.Sight
	if _, isLive := from.(*Live); isLive {
		leftovers = g.leftovers()
	}
	g.Roster.Use(func(r *roster.Roster) {
		forgotten := event.TimeOf(cmp.Or(at, r.Now().Time()).Add(-r.ForgetAfter()))
		isForgotten := func(sight roster.Sight) bool { return sight.Reason == roster.Disconnected && sight.Since < forgotten }
		maps.DeleteFunc(s, func(_ string, router *routerSight) bool {
			router.parts = slices.DeleteFunc(router.parts, isForgotten)
			return isForgotten(router.Sight)
		})
		if at.IsZero() {
			s.complete(r)
			s.await(leftovers, r)
		}
	})
	return s, nil
}

func (s survey) complete(r *roster.Roster) {
	for router := range r.Routers() {
		sight := roster.Sight{RouterKey: router.Key(), Router: router.Name, RouterIP: router.IP, Reason: roster.Disconnected, Since: router.Since}
		known := s[sight.RouterKey]
		if known == nil {
			if router.State == roster.Up {
				sight.Reason = roster.Arriving
			}
			s.add(sight)
		}
		var listed map[string]bool
		for key, p := range router.Peers {
			if known != nil && p.State != roster.Unknown {
				continue
			}
			if known != nil && listed == nil {
				listed = known.peers(func(*event.Peer) bool { return true })
			}
			if sight.Peer, sight.Since = new(p.Peer), p.Since; !listed[key] {
				s.add(sight)
			}
		}
	}
}

// await adds the tables that a peer had before the collector's restart, and has not yet begun again.
func (s survey) await(leftovers []roster.Sight, r *roster.Roster) {
	if len(leftovers) == 0 {
		return
	}
	routers, listed := map[string]*roster.Router{}, map[gapName]bool{}
	for router := range r.Routers() {
		if known := s[router.Key()]; known != nil && router.State == roster.Up {
			routers[known.RouterKey] = router
			for _, part := range known.parts {
				listed[gapName{known.RouterKey, part.Peer.Key(), part.View}] = true
			}
		}
	}
	for _, table := range leftovers {
		router, peer := routers[table.RouterKey], table.Peer.Key()
		if router != nil && router.Peers[peer] != nil && router.Peers[peer].State == roster.Up && !listed[gapName{table.RouterKey, peer, table.View}] {
			table.Reason, table.Since = roster.Arriving, router.Since
			s.add(table)
		}
	}
}

// peers returns the keys of the router's peers that are chosen.
func (r *routerSight) peers(chosen func(*event.Peer) bool) map[string]bool {
	keys := map[string]bool{}
	for _, part := range r.parts {
		if chosen(part.Peer) {
			keys[part.Peer.Key()] = true
		}
	}
	return keys
}
