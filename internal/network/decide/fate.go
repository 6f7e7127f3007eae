package decide

import (
	"net/netip"
	"slices"
)

// Fate is what becomes of a prefix when some of its routes go.
type Fate uint8

// The fates.
const (
	// Stays says that traffic leaves as it did.
	Stays Fate = iota
	// Moved says that a route in use goes, and traffic then leaves by another external peer.
	Moved
	// Lost says that no monitored router can reach the prefix any more.
	Lost
)

// Without returns the fate of a prefix when the routes go for which goes is true, such as
// those of one peer or of one router. If it is Moved, to is the index of the route that
// takes over.
//
// The routes are those of all monitored routers before the loss: what each has accepted from
// its peers, and what its Loc-RIB has. A backup on another router counts, even if that router
// does not advertise it today. An iBGP echo of a route that goes does not. It is assumed that
// policy stays, and that the routers which are not monitored have nothing more.
func Without(routes []Candidate, goes func(*Candidate) bool) (fate Fate, to int) {
	gone := indexes(routes, make([]int, 0, 8), goes)
	if len(gone) == 0 {
		return Stays, -1
	}
	left := indexes(routes, make([]int, 0, 32), func(c *Candidate) bool {
		return !goes(c) && !pointsToAnother(routes, c) && !slices.ContainsFunc(gone, func(g int) bool { return c.echoes(&routes[g]) })
	})
	if len(left) == 0 {
		return Lost, -1
	}
	for _, i := range gone {
		if g := &routes[i]; inUse(routes, i) {
			if to = successor(routes, left, g); to >= 0 && routes[to].leavesElsewhereThan(g) {
				return Moved, to
			}
		}
	}
	return Stays, -1
}

// pointsToAnother reports whether c is a Loc-RIB's copy of one of its router's other routes.
func pointsToAnother(routes []Candidate, c *Candidate) bool {
	return c.IsLocRIB() && slices.ContainsFunc(routes, func(other Candidate) bool {
		return other.Router == c.Router && !other.IsLocRIB() && other.MayBecome(c)
	})
}

// echoes reports whether c is the route g, as BGP has passed it on.
func (c *Candidate) echoes(g *Candidate) bool {
	if c.External { // A monitored router in another AS has it from the router of g.
		return c.length > g.length && c.Router != g.Router && g.RouterID.IsValid() && c.Peer.PeerID == g.RouterID
	}
	if c.path != g.path {
		return false
	}
	if g.External || g.IsLocRIB() && !g.Originator.IsValid() && g.length == 0 { // It entered the AS at its router.
		return c.NextHop == g.NextHop || g.RouterID.IsValid() && (c.entry() == g.RouterID || c.NextHop == g.RouterID)
	}
	return c.NextHop == g.NextHop && (c.clusters > g.clusters || c.Peer.PeerID == g.RouterID)
}

// entry returns the BGP ID of the router at which an internal route entered the AS, if that is known.
func (c *Candidate) entry() netip.Addr {
	if c.IsLocRIB() {
		return c.Originator
	}
	return c.speaker()
}

// inUse reports whether a route is its router's choice. A Loc-RIB's word outranks our own reckoning.
func inUse(routes []Candidate, i int) bool {
	g := &routes[i]
	own := indexes(routes, make([]int, 0, 32), func(c *Candidate) bool { return c.Router == g.Router })
	if slices.ContainsFunc(own, func(j int) bool { return routes[j].IsLocRIB() }) {
		return slices.ContainsFunc(own, func(j int) bool { return routes[j].IsLocRIB() && g.MayBecome(&routes[j]) })
	}
	return best(routes, own, nil) == i
}

// successor returns the route that the router of g would choose from those that are left, or -1.
// What other routers have from outside would reach it by iBGP, unless it is that which has gone.
func successor(routes []Candidate, left []int, g *Candidate) int {
	offered, from := make([]Candidate, 0, 16), make([]int, 0, 16)
	for _, i := range left {
		c := routes[i]
		if c.Router != g.Router && !g.External {
			continue
		}
		// Where the route at the border is seen, it tells more than its echo.
		if !g.External || c.External && c.Router == g.Router || !slices.ContainsFunc(left, func(j int) bool { return routes[j].External && c.echoes(&routes[j]) }) {
			c.External = c.External && c.Router == g.Router
			offered, from = append(offered, c), append(from, i)
		}
	}
	if len(offered) == 0 {
		return -1
	}
	return from[best(offered, indexes(offered, make([]int, 0, 16), func(*Candidate) bool { return true }), nil)]
}

// leavesElsewhereThan reports whether c leaves the AS, and by another peer than g.
func (c *Candidate) leavesElsewhereThan(g *Candidate) bool {
	if g.External {
		return c.length > 0 && (c.Router != g.Router || c.Peer != g.Peer)
	}
	return c.length > 0 && c.NextHop != g.NextHop
}
