package monitor

import (
	"cmp"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// maxEndedPeers is how many peers of an ended session stay on show.
const maxEndedPeers = 50

// PeerStatus is the state of one peer of a session.
type PeerStatus struct {
	event.Peer
	Up bool `json:"up"`
	// Implied says that the peer is taken to be up because it has routes,
	// though no Peer Up came.
	Implied bool       `json:"implied,omitempty"`
	Since   event.Time `json:"since"`
	// Announced and Withdrawn count its route events in this session, in all views.
	Announced uint64  `json:"announced"`
	Withdrawn uint64  `json:"withdrawn"`
	RouteRate float64 `json:"route_rate"`
	// ReportedRoutes is the size of the Adj-RIB-In or Loc-RIB, by the router's
	// own statistics.
	ReportedRoutes *uint64 `json:"reported_routes,omitempty"`
	// EndOfRIB lists the views and families completed since the peer came up.
	EndOfRIB []event.EndOfRIB `json:"end_of_rib,omitempty"`
	// Downs counts the times that the peer went from up to down.
	Downs    uint64          `json:"downs"`
	LastDown roster.PeerDown `json:"last_down,omitzero"`
}

// peersOf lists a session's peers, those that are down first. It needs the roster's lock.
func peersOf(s *roster.Session, at time.Time) []PeerStatus {
	list, now := make([]PeerStatus, 0, len(s.Reports)), event.TimeOf(at)
	for _, p := range s.Reports {
		known := p.Status()
		status := PeerStatus{
			Peer: p.Peer, Up: p.Up, Implied: p.Implied, Since: known.Since, Announced: p.Announced, Withdrawn: p.Withdrawn,
			RouteRate: p.Rate.PerSecond(now), ReportedRoutes: p.ReportedRoutes, Downs: known.Downs, LastDown: known.LastDown,
		}
		for _, t := range p.Tables {
			if t.EndOfRIB {
				status.EndOfRIB = append(status.EndOfRIB, event.EndOfRIB(t.View))
			}
		}
		list = append(list, status)
	}
	slices.SortFunc(list, func(a, b PeerStatus) int {
		switch {
		case a.Up == b.Up:
			return ComparePeers(&a.Peer, &b.Peer)
		case a.Up:
			return 1
		}
		return -1
	})
	return list
}

// ComparePeers orders the peers of a router for reading.
func ComparePeers(a, b *event.Peer) int {
	return cmp.Or(cmp.Compare(a.PeerRD, b.PeerRD), a.PeerIP.Compare(b.PeerIP), a.PeerID.Compare(b.PeerID), cmp.Compare(a.PeerKey, b.PeerKey))
}

// Router is a router with the counts of its peers.
type Router struct {
	roster.RouterStatus
	Key string `json:"router_key"`
	roster.PeerCounts
}

// Routers returns the routers, present and gone. Those that are down come first, with
// the latest loss on top.
func (m *Monitor) Routers() []Router {
	list := []Router{}
	m.Roster.Use(func(r *roster.Roster) {
		for router := range r.Routers() {
			list = append(list, Router{RouterStatus: router.RouterStatus, Key: router.Key()})
			list[len(list)-1].Add(router)
		}
	})
	slices.SortFunc(list, func(a, b Router) int {
		order := cmp.Compare(a.State, b.State)
		if order == 0 && a.State == roster.Down {
			order = cmp.Compare(b.Since, a.Since)
		}
		return cmp.Or(order, CompareNames(a.Name, b.Name), a.IP.Compare(b.IP), cmp.Compare(a.Key, b.Key))
	})
	return list
}

// MarkSuspect records that data of the given sessions was lost, so that their routes may be wrong.
func (m *Monitor) MarkSuspect(sessions []string, reason string) {
	m.Roster.Use(func(r *roster.Roster) { r.MarkSuspect(sessions, reason, event.TimeOf(m.Now())) })
}
