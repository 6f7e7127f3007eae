package main

import (
	"fmt"
	"io"
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// rib holds the routes in force on every router.
type rib struct {
	out     io.Writer
	routers map[routerKey]*session
}

// Many routers share a name, and some share an address.
type routerKey struct {
	name string
	ip   netip.Addr
}

// session is a router's newest BMP connection.
type session struct {
	router routerKey
	id     string
	// msg and idx identify the last event that was applied.
	msg uint64
	idx uint32
	// highestSeq is the highest BMPv4 sequence number so far, or 0.
	highestSeq uint64
	peers      map[peerKey]*peer
}

type peerKey struct {
	kind, rd string
	// addr is the BGP ID for a Loc-RIB, which has no address.
	addr netip.Addr
}

type peer struct {
	key     peerKey
	routes  map[routeKey]entry
	downSeq uint64
}

// routeKey is event.RouteKey in a form that can be compared.
type routeKey struct {
	rib      event.RIB
	family   bgpparse.Family
	rd, nlri string
	prefix   netip.Prefix
	pathID   int64 // -1 without ADD-PATH
}

// entry has no route if it only keeps a late message from undoing a withdrawal.
type entry struct {
	route *event.Route
	seq   uint64
}

func newRIB(out io.Writer) *rib { return &rib{out: out, routers: map[routerKey]*session{}} }

func (r *rib) apply(e event.Event) {
	if loss, ok := e.Body.(*event.DataLoss); ok {
		fmt.Fprintf(r.out, "! %q: events were lost (%s), so routes may be wrong\n", e.Router, loss.Reason)
		return
	}
	s := r.admit(e)
	if s == nil {
		return
	}
	// A late message takes effect at its own number, any other after all so far.
	if e.Seq != nil {
		s.highestSeq = max(s.highestSeq, *e.Seq)
	}
	seq := s.highestSeq
	if e.Late && e.Seq != nil {
		seq = *e.Seq
	}
	switch body := e.Body.(type) {
	case *event.RouterDown:
		r.endSession(s)
	case *event.PeerDown:
		if e.Peer != nil {
			r.endPeer(s, s.peer(e.Peer), seq)
		}
	case *event.Route:
		if e.Peer != nil {
			r.update(s, s.peer(e.Peer), body, seq)
		}
	}
}

// admit returns the session of e, or nil if e is a repeat or from an older one.
// First deliveries are in order, so one position per router finds every repeat.
func (r *rib) admit(e event.Event) *session {
	key := routerKey{e.Router, e.RouterIP}
	s := r.routers[key]
	switch {
	case s == nil || e.Session > s.id: // Session names sort by their start.
		if s != nil {
			r.endSession(s)
		}
		s = &session{router: key, id: e.Session, peers: map[peerKey]*peer{}}
		r.routers[key] = s
	case e.Session < s.id, e.Msg < s.msg, e.Msg == s.msg && e.Idx <= s.idx:
		return nil
	}
	s.msg, s.idx = e.Msg, e.Idx
	return s
}

// peer needs no Peer Up: some routers send routes without one.
func (s *session) peer(p *event.Peer) *peer {
	key := peerKey{p.PeerType, p.PeerRD, p.PeerIP}
	if p.PeerType == "loc-rib" {
		key.addr = p.PeerID
	}
	if s.peers[key] == nil {
		s.peers[key] = &peer{key: key, routes: map[routeKey]entry{}}
	}
	return s.peers[key]
}

func (r *rib) update(s *session, p *peer, route *event.Route, seq uint64) {
	key := routeKey{route.RIB, route.Family, route.RD, route.NLRIKey, route.Prefix, -1}
	if route.PathID != nil {
		key.pathID = int64(*route.PathID)
	}
	old := p.routes[key]
	switch {
	case seq < old.seq || seq < p.downSeq:
	case route.Action == event.Announce:
		p.routes[key] = entry{route, seq}
		r.print(s, p, key, route)
	default:
		r.remove(s, p, key)
		if seq > 0 {
			p.routes[key] = entry{nil, seq}
		}
	}
}

func (r *rib) remove(s *session, p *peer, key routeKey) {
	if p.routes[key].route != nil {
		r.print(s, p, key, nil)
	}
	delete(p.routes, key)
}

// endPeer spares the routes that overtook a late Peer Down.
func (r *rib) endPeer(s *session, p *peer, seq uint64) {
	p.downSeq = max(p.downSeq, seq)
	for key, e := range p.routes {
		if e.seq <= seq {
			r.remove(s, p, key)
		}
	}
}

// endSession keeps the session's position, since its events may yet be repeated.
func (r *rib) endSession(s *session) {
	for _, p := range s.peers {
		r.endPeer(s, p, s.highestSeq)
	}
	clear(s.peers)
}

// print shows a route that is new or replaced, or with nil one that is gone.
func (r *rib) print(s *session, p *peer, key routeKey, route *event.Route) {
	line := fmt.Sprintf("%q", s.router.name)
	if s.router.ip.IsValid() {
		line += fmt.Sprint("@", s.router.ip)
	}
	line += fmt.Sprint(" peer ", p.key.addr)
	if p.key.rd != "" {
		line += " in " + p.key.rd
	}
	line += fmt.Sprintf(" %s %s", key.rib, key.family)
	if key.rd != "" {
		line += " " + key.rd
	}
	if key.nlri != "" {
		line += fmt.Sprintf(" %q", key.nlri)
	} else {
		line += fmt.Sprint(" ", key.prefix)
	}
	if key.pathID >= 0 {
		line += fmt.Sprint(" id ", key.pathID)
	}
	switch {
	case route == nil:
		fmt.Fprintln(r.out, "-", line)
	case route.Attributes == nil:
		fmt.Fprintln(r.out, "+", line)
	default:
		fmt.Fprintln(r.out, "+", line, "path", route.ASPath)
	}
}
