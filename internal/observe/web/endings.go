package web

import (
	"cmp"
	"context"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/rib"
)

const (
	maxFollowedSearches = 8
	maxFollowedRoutes   = 10_000
	seedTimeout         = 2 * time.Second
	// A search that nobody has asked for this long has missed events, and starts afresh.
	followIdle = time.Minute
)

// followedRoutes remembers the routes that a search of the events has found. A withdrawal
// has no path and a Peer Down no prefix, so nothing else can tell which of them end those routes.
type followedRoutes struct {
	prefix, as string
	asked      time.Time // under the lock of followedSearches

	mu    sync.Mutex
	peers map[followedPeer]map[followedRoute]lifetime
	size  int
}

type followedPeer struct{ session, key string }

type followedRoute struct {
	rib         event.RIB
	prefix      netip.Prefix
	rd, nlriKey string
	pathID      uint32
}

// lifetime outlasts its route, because several clients read the same events.
type lifetime struct{ from, until event.Time }

func (l lifetime) canEndAt(t event.Time) bool { return l.from <= t && (l.until == 0 || t <= l.until) }

type followedSearches struct {
	mu   sync.Mutex
	list []*followedRoutes // The one that was asked for last comes first.
}

// follow returns the routes of a search. A new one starts with those that the live RIB has.
func (s *server) follow(ctx context.Context, prefix, as string) *followedRoutes {
	f, isNew := s.followed.find(prefix, as)
	if !isNew || s.Glass.Live == nil {
		return f
	}
	q, err := lookingglass.ParseQuery(url.Values{"prefix": {prefix}, "as": {as}}, time.Now())
	ctx, cancel := context.WithTimeout(ctx, seedTimeout)
	defer cancel()
	if err != nil || s.lanes.scans.enter(ctx) != nil {
		return f
	}
	defer s.lanes.scans.leave()
	q.Match, q.Limit = map[rib.Match]rib.Match{rib.Exact: rib.MoreSpecific, rib.Longest: rib.LessSpecific}[q.Match], maxFollowedRoutes/2
	// A search that is cut short still knows the routes that are announced from now on.
	_, _ = s.Glass.Routes(ctx, q, func(e *event.Event) error {
		f.passes(e, true)
		return nil
	})
	return f
}

func (s *followedSearches) find(prefix, as string) (f *followedRoutes, isNew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = slices.DeleteFunc(s.list, func(old *followedRoutes) bool {
		isIdle := time.Since(old.asked) > followIdle
		if !isIdle && old.prefix == prefix && old.as == as {
			f = old
		}
		return isIdle || old == f
	})
	if isNew = f == nil; isNew {
		f = &followedRoutes{prefix: prefix, as: as, peers: map[followedPeer]map[followedRoute]lifetime{}}
	}
	f.asked, s.list = time.Now(), slices.Insert(s.list[:min(len(s.list), maxFollowedSearches-1)], 0, f)
	return f, isNew
}

// passes reports whether e matches the search, or ends a route that did.
func (f *followedRoutes) passes(e *event.Event, matches bool) bool {
	if e.Peer == nil {
		return matches
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	peer := followedPeer{e.Session, e.Key()}
	end := func(route followedRoute) {
		if life, known := f.peers[peer][route]; known && life.canEndAt(e.Received) {
			f.peers[peer][route], matches = lifetime{life.from, e.Received}, true
		}
	}
	switch body := e.Body.(type) {
	case *event.PeerDown:
		for route := range f.peers[peer] {
			end(route)
		}
	case *event.Route:
		route := followedRoute{body.RIB, body.Prefix, body.RD, body.NLRIKey, *cmp.Or(body.PathID, new(uint32))}
		if matches && body.Action == event.Announce {
			f.begin(peer, route, e.Received)
		} else {
			end(route)
		}
	}
	return matches
}

func (f *followedRoutes) begin(peer followedPeer, route followedRoute, at event.Time) {
	if _, known := f.peers[peer][route]; !known {
		if f.size++; f.size > maxFollowedRoutes {
			clear(f.peers)
			f.size = 1
		}
		if f.peers[peer] == nil {
			f.peers[peer] = map[followedRoute]lifetime{}
		}
	}
	f.peers[peer][route] = lifetime{from: at}
}
