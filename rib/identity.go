package rib

import (
	"cmp"
	"fmt"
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
	// named says that the name is a configured one, in any of the sessions.
	named bool
}

// evidence is what a session has said about who it is.
type evidence struct {
	sysName string
	// ballots holds the speaker that each peer's last Peer Up named, and votes their
	// sum for each speaker. leader has the most.
	ballots map[string]speaker
	votes   map[speaker]uint64
	leader  speaker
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
	s.sysName = cmp.Or(up.SysName, s.sysName)
	o := r.origins[s.address()]
	o.named = o.named || up.Named
	r.identify(s)
}

// vote counts a Peer Up. A VRF often has a BGP ID of its own, so one global peer
// outweighs all others.
func (r *RIB) vote(s *session, e *event.Event, up *event.PeerUp) {
	if !up.LocalID.IsValid() || up.LocalID.IsUnspecified() {
		return
	}
	key, choice, weight := e.Key(), speaker{up.LocalID, up.LocalASN}, uint64(1)
	if e.PeerType == "global" {
		weight = 1 << 32
	}
	if s.votes == nil {
		s.ballots, s.votes = map[string]speaker{}, map[speaker]uint64{}
	}
	previous, leader := s.ballots[key], s.leader
	if previous == choice {
		return
	}
	s.ballots[key] = choice
	s.votes[choice] += weight
	if previous.addr.IsValid() {
		if s.votes[previous] -= weight; s.votes[previous] == 0 {
			delete(s.votes, previous)
		}
	}
	if s.consider(choice); previous == leader {
		for candidate := range s.votes {
			s.consider(candidate)
		}
	}
	if s.leader != leader {
		r.identify(s)
	}
}

// consider breaks a tie by the text of the speakers, as the SQL does.
func (e *evidence) consider(candidate speaker) {
	if more := cmp.Compare(e.votes[candidate], e.votes[e.leader]); more > 0 || more == 0 && candidate.String() < e.leader.String() {
		e.leader = candidate
	}
}

func (s speaker) String() string { return fmt.Sprint(s.addr, " AS", s.asn) }

func (r *RIB) identify(s *session) {
	o := r.origins[s.address()]
	switch {
	case o.named:
		o.lent = identity{kind: byName, name: s.name}
	case s.votes == nil:
		return
	default:
		own := identity{byBGP, s.sysName, s.leader}
		if r.move(s, own); s.started >= o.lentFrom {
			o.lent, o.lentFrom = own, s.started
		}
	}
	for _, other := range o.sessions {
		if o.named || other.votes == nil {
			r.move(other, o.lent)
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
				r.handOver(t, r.best(from.peers[key], t))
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
