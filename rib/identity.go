package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"bmpcollector/event"
)

// identity tells routers apart. It is the configured name if there is one. Else
// it is the sysName with the BGP identity, so that a router may change its
// address, and two with one sysName behind one NAT stay two. The last resort is
// the name and address in the events.
type identity struct {
	kind identityKind
	name string
	speaker
}

type identityKind uint8

const (
	byAddress identityKind = iota
	byBGP
	byName
)

// speaker is a BGP ID and AS or, in an identity by address, an address alone.
type speaker struct {
	addr netip.Addr
	asn  uint32
}

// router holds the sessions that have one identity.
type router struct {
	identity identity
	sessions []*session
	// peers holds, for each peer_key, that peer in each session.
	peers map[string][]*peer
	// heard is the time of the latest event, in any session that it has had.
	heard event.Time
	// reviewed is what heard was when its sessions were last compared.
	reviewed event.Time
}

// origin holds the sessions with one name and address in their events. Those
// that have shown no identity borrow that of the latest one that has.
type origin struct {
	sessions []*session
	lent     identity
	lentFrom event.Time
}

// evidence is what a session has said about who it is.
type evidence struct {
	sysName string
	named   bool
	// votes counts the Peer Ups for each speaker. leader has the most.
	votes  map[speaker]uint64
	leader speaker
}

func (s *session) address() identity { return identity{byAddress, s.name, speaker{addr: s.routerIP}} }

func (r *RIB) enter(s *session) {
	o := r.origins[s.address()]
	if o == nil {
		o = &origin{lent: s.address()}
		r.origins[s.address()] = o
	}
	o.sessions = append(o.sessions, s)
	r.move(s, o.lent)
}

func (r *RIB) leave(s *session) {
	o := r.origins[s.address()]
	if o.sessions = without(o.sessions, s); len(o.sessions) == 0 {
		delete(r.origins, s.address())
	}
	r.part(s)
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}

func (r *RIB) describeRouter(s *session, up *event.RouterUp) {
	s.sysName, s.named = cmp.Or(up.SysName, s.sysName), s.named || up.Named
	r.identify(s)
}

// vote counts a Peer Up. A VRF often has a BGP ID of its own, so one global peer
// outweighs all others.
func (r *RIB) vote(s *session, e *event.Event, up *event.PeerUp) {
	if !up.LocalID.IsValid() || up.LocalID.IsUnspecified() {
		return
	}
	choice, weight := speaker{up.LocalID, up.LocalASN}, uint64(1)
	if e.PeerType == "global" {
		weight = 1 << 32
	}
	if s.votes == nil {
		s.votes = map[speaker]uint64{}
	}
	s.votes[choice] += weight
	if cmp.Or(cmp.Compare(s.votes[choice], s.votes[s.leader]), s.leader.addr.Compare(choice.addr), cmp.Compare(s.leader.asn, choice.asn)) > 0 {
		s.leader = choice
		r.identify(s)
	}
}

func (r *RIB) identify(s *session) {
	var id identity
	switch {
	case s.named:
		id = identity{kind: byName, name: s.name}
	case s.votes != nil:
		id = identity{byBGP, s.sysName, s.leader}
	default:
		return
	}
	r.move(s, id)
	if o := r.origins[s.address()]; s.started >= o.lentFrom {
		o.lent, o.lentFrom = id, s.started
		for _, other := range o.sessions {
			if !other.named && other.votes == nil {
				r.move(other, id)
			}
		}
	}
}

// move makes s a session of the router with this identity.
func (r *RIB) move(s *session, id identity) {
	if from := s.router; from != nil {
		if from.identity == id {
			return
		}
		// It was not the same router after all, so it replaces none of them.
		for _, other := range from.sessions {
			delete(other.successors, s.id)
		}
		clear(s.successors)
		r.part(s)
		r.review(from)
	}
	to := r.routers[id]
	if to == nil {
		to = &router{identity: id, peers: map[string][]*peer{}}
		r.routers[id] = to
	}
	s.router, to.sessions, to.heard = to, append(to.sessions, s), max(to.heard, s.heard)
	s.updateStanding()
	for _, p := range s.peers {
		r.join(p)
	}
}

// part takes s out of its router, whose other sessions take over.
func (r *RIB) part(s *session) {
	from := s.router
	if from.sessions = without(from.sessions, s); len(from.sessions) == 0 {
		delete(r.routers, from.identity)
	}
	for key, p := range s.peers {
		if from.peers[key] = without(from.peers[key], p); len(from.peers[key]) == 0 {
			delete(from.peers, key)
		}
		for _, t := range p.tables {
			if t.shown && (s.ended || len(from.peers[key]) > 0) {
				r.handOver(t, best(from.peers[key], t))
			}
		}
	}
}

// join adds a peer to its session's router. One collector does not get the same
// peer of a router twice, unless the earlier connection is dead.
func (r *RIB) join(p *peer) {
	s, rivals := p.session, p.session.router.peers[p.PeerKey]
	s.router.peers[p.PeerKey] = append(rivals, p)
	for _, rival := range rivals {
		if earlier, later := rival.session, s; earlier.collector == later.collector {
			if compareAge(earlier, later) > 0 {
				earlier, later = later, earlier
			}
			earlier.successors[later.id] = later.started
			r.reviewSession(earlier)
		}
	}
	for _, t := range p.tables {
		r.elect(t)
	}
}
