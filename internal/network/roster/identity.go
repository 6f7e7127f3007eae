package roster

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
	Kind string `json:"kind"`
	Name string `json:"name"`
	speaker
}

// The kinds of identity.
const (
	byAddress = "address"
	byBGP     = "bgp"
	byName    = "name"
)

func (id identity) String() string {
	text := id.Kind + " " + id.Name
	switch {
	case id.Kind == byBGP:
		return text + " " + id.speaker.String()
	case id.Kind == byName:
		return text
	case id.Addr.IsValid():
		return text + " " + id.Addr.String()
	}
	return text + " "
}

// speaker is a BGP ID and AS or, in an identity by address, an address alone.
type speaker struct {
	Addr netip.Addr `json:"address,omitzero"`
	ASN  uint32     `json:"asn,omitempty"`
}

func (s speaker) String() string { return fmt.Sprint(s.Addr, " AS", s.ASN) }

// origin holds the sessions with one name and address in their events. Those
// that have shown no identity borrow that of the latest one that has.
type origin struct {
	sessions []*Session
	lent     identity
	lentFrom event.Time
	// named says that the name is a configured one, in any of the sessions.
	named bool
}

// box is what a router that has gone is recognized by, before it has sent a Peer Up.
type box struct {
	sysName string
	ip      netip.Addr
}

func (r *Router) box() box { return box{r.memory.SysName, r.memory.IP} }

func (r *Roster) listGone(router *Router) {
	r.gone[router.box()] = append(r.gone[router.box()], router)
}

func (r *Roster) unlistGone(router *Router) {
	at := router.box()
	if r.gone[at] = without(r.gone[at], router); len(r.gone[at]) == 0 {
		delete(r.gone, at)
	}
}

// evidence is what a session has said about who it is.
type evidence struct {
	// ballots holds the speaker that each peer's last Peer Up named, and votes their
	// sum for each speaker. leader has the most.
	ballots map[string]ballot
	votes   map[speaker]uint64
	leader  speaker
}

type ballot struct {
	speaker
	weight uint64
}

// Speaker returns the BGP ID and the AS that most of the session's Peer Ups gave.
func (s *Session) Speaker() (netip.Addr, uint32) { return s.leader.Addr, s.leader.ASN }

// maxRivals bounds the open sessions of one router, since comparing them takes time that
// grows with the square of their number. Any more are routers of their own, while they last.
const maxRivals = 256

func (s *Session) address() identity {
	if s.surplus {
		return identity{byAddress, s.Name + " " + s.ID, speaker{Addr: s.IP}}
	}
	return identity{byAddress, s.Name, speaker{Addr: s.IP}}
}

func (r *Roster) isFull(id identity) bool {
	return r.routers[id] != nil && len(r.routers[id].Sessions) >= maxRivals
}

func (r *Roster) enter(s *Session) {
	if o := r.origins[s.address()]; o != nil {
		s.surplus = len(o.sessions) >= maxRivals || r.isFull(o.lent)
	}
	o := r.origins[s.address()]
	if o == nil {
		o = &origin{lent: s.address()}
		r.origins[s.address()] = o
	}
	o.sessions = append(o.sessions, s)
	r.move(s, o.lent)
}

func (r *Roster) leave(s *Session) {
	o := r.origins[s.address()]
	if o.sessions = without(o.sessions, s); len(o.sessions) == 0 {
		delete(r.origins, s.address())
	}
	r.part(s)
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}

func (r *Roster) describe(s *Session, up *event.RouterUp) {
	s.SysName = cmp.Or(up.SysName, s.SysName)
	o := r.origins[s.address()]
	o.named = o.named || up.Named
	for _, gone := range r.gone[box{s.SysName, s.IP}] {
		// The list ends with the router that was last at this address.
		if o.lentFrom == 0 && gone.identity.Kind == byBGP {
			o.lent = gone.identity
		}
	}
	r.identify(s)
}

// vote counts a Peer Up. A VRF often has a BGP ID of its own, so one global peer
// outweighs all others.
func (r *Roster) vote(s *Session, e *event.Event, up *event.PeerUp) {
	if !up.LocalID.IsValid() || up.LocalID.IsUnspecified() {
		return
	}
	key, choice := e.Key(), ballot{speaker{up.LocalID, up.LocalASN}, 1}
	if e.PeerType == "global" {
		choice.weight = 1 << 32
	}
	if s.votes == nil {
		s.ballots, s.votes = map[string]ballot{}, map[speaker]uint64{}
	}
	previous, leader := s.ballots[key], s.leader
	if previous == choice || previous.weight == 0 && r.options.Bounded && len(s.ballots) > MaxRouterPeers {
		return
	}
	s.ballots[key] = choice
	s.votes[choice.speaker] += choice.weight
	if s.votes[previous.speaker] -= previous.weight; s.votes[previous.speaker] == 0 {
		delete(s.votes, previous.speaker)
	}
	if s.consider(choice.speaker); previous.speaker == leader {
		for candidate := range s.votes {
			s.consider(candidate)
		}
	}
	if s.leader != leader {
		r.identify(s)
	}
}

// consider breaks a tie by the text of the speakers, so that all collectors agree.
func (e *evidence) consider(candidate speaker) {
	if more := cmp.Compare(e.votes[candidate], e.votes[e.leader]); more > 0 || more == 0 && candidate.String() < e.leader.String() {
		e.leader = candidate
	}
}

func (r *Roster) identify(s *Session) {
	o := r.origins[s.address()]
	if o.named {
		o.lent = identity{Kind: byName, Name: s.Name}
	} else if s.votes != nil {
		own := identity{byBGP, s.SysName, s.leader}
		if r.move(s, own); s.Started >= o.lentFrom {
			o.lent, o.lentFrom = own, s.Started
		}
	}
	for _, other := range o.sessions {
		if o.named || other.votes == nil {
			r.move(other, o.lent)
		}
	}
	r.absorb(s)
	r.refreshRouter(s.Router)
}

// absorb takes over the memory of routers that have gone and were this one under
// another identity, as before its first Peer Up, or before the settings named it.
func (r *Roster) absorb(s *Session) {
	for _, gone := range slices.Concat(r.gone[box{s.SysName, s.IP}], r.gone[box{"", s.IP}]) {
		was := speaker{gone.RouterID, gone.ASN}
		if r.routers[gone.identity] != gone || was.Addr.IsValid() && was != s.leader || gone.expected && gone.identity.Kind == byName {
			continue
		}
		for key, old := range gone.Peers {
			if s.Router.Peers[key] == nil {
				p := r.peerOf(s.Router, key)
				p.memory = old.memory
				r.refresh(p)
			}
		}
		s.Router.expected = s.Router.expected || gone.expected
		r.dropRouter(gone)
	}
}

// move makes s a session of the router with this identity.
func (r *Roster) move(s *Session, id identity) {
	from, expected := s.Router, false
	if from != nil {
		if from.identity == id || s.surplus || r.isFull(id) {
			return
		}
		// It was not the same router after all, so it replaces none of them.
		for _, other := range from.Sessions {
			other.successors = without(other.successors, s)
		}
		s.successors = nil
		r.part(s)
		expected = from.expected && r.routers[from.identity] == nil
	}
	to := r.routerOf(id)
	if len(to.Sessions) == 0 {
		r.unlistGone(to)
	}
	s.Router, to.Sessions, to.heard, to.expected = to, append(to.Sessions, s), max(to.heard, s.Heard), to.expected || expected
	r.updateStanding(s)
	for _, p := range s.Reports {
		if from.identity.Kind != byAddress { // What was known of that router is not known of this one.
			p.prior = nil
		}
		r.join(p)
	}
	r.refreshAll(to)
}

// part takes s out of its router, whose other sessions take over.
func (r *Roster) part(s *Session) {
	from := s.Router
	from.Sessions = without(from.Sessions, s)
	for _, p := range s.Reports {
		p.Of.Reports = without(p.Of.Reports, p)
	}
	r.review(from)
	for _, p := range s.Reports {
		r.electAll(p)
	}
	r.refreshAll(from)
	if len(from.Sessions) > 0 {
		return
	}
	if r.listGone(from); from.memory.State == "" || r.options.ForgetAfter == 0 {
		r.dropRouter(from)
	}
	r.limitRouters()
}

// join adds a report to its session's router. One collector does not get the same
// peer of a router twice, unless the earlier connection is dead.
func (r *Roster) join(p *Report) {
	s, peer := p.Session, r.peerOf(p.Session.Router, p.PeerKey)
	p.Of = peer
	if known := peer.known(); known.State != "" {
		p.prior = new(known)
	} else if r.options.Recall != nil {
		p.prior = cmp.Or(r.options.Recall(s.Router.Key(), p.PeerKey), p.prior)
	}
	rivals, replaces := peer.Reports, false
	peer.Reports = append(rivals, p)
	for _, rival := range rivals {
		earlier, later := rival.Session, s
		if compareAge(earlier, later) > 0 {
			earlier, later = later, earlier
		}
		if earlier.collector == later.collector && !slices.Contains(earlier.successors, later) {
			// The first tells when it was replaced, and the last few whether it still is.
			if earlier.successors = append(earlier.successors, later); len(earlier.successors) > 4 {
				earlier.successors = slices.Delete(earlier.successors, 1, 2)
			}
			replaces = true
		}
	}
	if replaces {
		r.review(s.Router)
	}
	r.electAll(p)
	r.refresh(peer)
}
