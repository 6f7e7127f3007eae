package rpki

// Role is what a neighbour is to the monitored router. The journal stores these numbers.
type Role uint8

// The roles of RFC 9234, each one more than its number there. The zero value is unknown.
const (
	Provider Role = 1 + iota
	RouteServer
	RouteServerClient
	Customer
	Peer
)

// NeighbourRole reads the role of a neighbour from the capabilities that the router sent and
// received, as a peer_up event spells them. Each side names its own role, so one is enough.
// If they contradict each other, the role is unknown.
func NeighbourRole(sent, received []string) Role {
	counterpart := [...]Role{Provider: Customer, Customer: Provider, RouteServer: RouteServerClient, RouteServerClient: RouteServer, Peer: Peer}
	implied, declared := counterpart[declaredRole(sent)], declaredRole(received)
	if implied != 0 && declared != 0 && implied != declared {
		return 0
	}
	return max(implied, declared)
}

var capabilityRoles = map[string]Role{
	"role:00": Provider, "role:01": RouteServer, "role:02": RouteServerClient, "role:03": Customer, "role:04": Peer,
}

func declaredRole(capabilities []string) Role {
	for _, c := range capabilities {
		if role, ok := capabilityRoles[c]; ok {
			return role
		}
	}
	return 0
}

// LeakedIn reports whether a route that came from the neighbour with an
// Only-To-Customer attribute of otc is a leak (RFC 9234 section 5).
func (r Role) LeakedIn(otc, neighbour uint32) bool {
	return r == Customer || r == RouteServerClient || r == Peer && otc != neighbour
}

// LeakedOut is LeakedIn for a route that was sent to the neighbour. A router adds its
// own AS when it sends to a peer, so only another value was there before.
func (r Role) LeakedOut(otc, own uint32) bool {
	return r == Provider || r == RouteServer || r == Peer && otc != own
}
