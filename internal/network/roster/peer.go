package roster

import (
	"cmp"
	"net/netip"
	"slices"

	"bmpcollector/event"
)

// Grace is how long a router that has come back may take to report a peer again. BMP
// marks no end of the list of peers, and FRR has a connection for each VRF.
const Grace = 180 * second

// Peer is a BGP neighbour of a router, or one of its Loc-RIBs, over all sessions.
type Peer struct {
	PeerStatus
	Router *Router
	// Reports are those of the open sessions.
	Reports []*Report
	Lines   []*Line
	// memory is the status as of the last session to end, or nil. It is replaced, never changed.
	memory *PeerStatus
}

// PeerStatus is what is known of a peer.
type PeerStatus struct {
	event.Peer
	// Session is the one that last spoke for the peer.
	Session string     `json:"session"`
	State   State      `json:"state"`
	Since   event.Time `json:"since"`
	// Implied says that the peer is taken to be up because it has routes, though no Peer Up came.
	Implied bool `json:"implied,omitempty"`
	// Downs counts the times that the peer went from up to down.
	Downs    uint64   `json:"downs,omitempty"`
	LastDown PeerDown `json:"last_down,omitzero"`

	// UpSince and Ports are those of the last BGP session that was seen. They tell
	// whether it has lasted through a time in which the router was not seen.
	UpSince event.Time `json:"up_since,omitzero"`
	Ports   [2]uint16  `json:"ports,omitzero"`
	// Mentioned is when the router last said that the peer is down.
	Mentioned event.Time `json:"mentioned,omitzero"`
	// Lost is when Session stopped counting, or 0 while it counts.
	Lost event.Time `json:"lost,omitzero"`
}

// PeerDown says when and why a peer went down. The zero value stands for never.
type PeerDown struct {
	At              event.Time  `json:"at"`
	PeerIP          netip.Addr  `json:"peer_ip,omitzero"`
	Cause           event.Cause `json:"cause"`
	Error           string      `json:"error,omitempty"`
	ShutdownMessage string      `json:"shutdown_message,omitempty"`
}

// unseen returns the status once its session has stopped counting. A peer that is
// down stays so, since nothing has shown that it came up.
func (s PeerStatus) unseen(lost event.Time) PeerStatus {
	if s.Lost = cmp.Or(s.Lost, lost); s.State == Up {
		s.State, s.Since, s.Implied = Unknown, lost, false
	}
	return s
}

// Speaker returns the report that is believed, or nil if no open session has the peer.
func (p *Peer) Speaker() *Report {
	if len(p.Reports) == 0 {
		return nil
	}
	return slices.MaxFunc(p.Reports, func(x, y *Report) int {
		a, b := x.Session, y.Session
		return cmp.Or(compareBool(!a.Out, !b.Out), cmp.Compare(a.Lost, b.Lost), compareBool(x.Shown(), y.Shown()), compareLiveness(a, b),
			cmp.Compare(a.Heard, b.Heard), compareAge(a, b))
	})
}

// known returns the latest that any session has said of the peer, or the zero status.
func (p *Peer) known() PeerStatus {
	switch speaker := p.Speaker(); {
	case speaker != nil && !speaker.Session.Out:
		return speaker.Status()
	case speaker != nil && p.remembersLess(speaker.Session, speaker.Session.Lost):
		return speaker.Status().unseen(speaker.Session.Lost)
	case p.memory != nil:
		return *p.memory
	}
	return PeerStatus{}
}

// remembersLess reports whether a session that counted until lost knows more than the memory.
func (p *Peer) remembersLess(s *Session, lost event.Time) bool {
	return p.memory == nil || lost > p.memory.Lost || lost == p.memory.Lost && s.ID != p.memory.Session
}

// refresh works out the peer's status from its reports and its memory.
func (r *Roster) refresh(p *Peer) {
	if p.Router.Peers[p.PeerKey] != p {
		return
	}
	status := p.known()
	if len(p.Reports) == 0 && (status.State == "" || r.options.ForgetAfter == 0) {
		r.dropPeer(p)
		return
	}
	if back := p.Router.returned(status.Lost); status.State == Unknown && back != 0 {
		if r.now < back+Grace {
			p.Router.wake(back + Grace)
		} else { // It was down by the time that the router came back.
			status.State, status.Since, status.Downs = Down, back, status.Downs+1
			status.LastDown = PeerDown{At: back, PeerIP: status.PeerIP, Cause: event.CauseUnknown}
			p.memory = new(status)
		}
	}
	was := p.PeerStatus
	if status == was {
		return
	}
	p.PeerStatus = status
	p.Router.counts.count(was.State, -1)
	p.Router.counts.count(status.State, 1)
	r.notify(Notice{Kind: PeerChanged, Router: p.Router, Peer: p, Was: was.State})
	if status.State != Down || was.State == Down {
		return
	}
	for _, l := range p.Lines {
		if l.Shown == nil {
			r.notify(Notice{Kind: LineCleared, Line: l})
		}
	}
	r.dropSpareLines(p)
}

func (r *Roster) peerOf(router *Router, key string) *Peer {
	p := router.Peers[key]
	if p == nil {
		p = &Peer{Router: router}
		p.PeerKey, router.Peers[key] = key, p
		r.size.Peers++
	}
	return p
}
