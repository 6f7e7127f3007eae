package roster

import (
	"cmp"
	"net/netip"
	"slices"

	"bmpcollector/event"
)

// State is that of a router or a peer. Only a peer can be Unknown.
type State string

// The states.
const (
	Up      State = "up"
	Down    State = "down"
	Unknown State = "unknown"
)

// The reasons that a router is down, beside those of a router_down.
const (
	NeverConnected = "never-connected"
	crashed        = "collector-crashed"
	silent         = "collector-silent"
)

// Router is one router, over all of its sessions.
type Router struct {
	RouterStatus
	// Sessions are those that are open.
	Sessions []*Session
	// Peers is by peer key.
	Peers map[string]*Peer

	identity identity
	counts   PeerCounts
	// memory is the status as of the last session to end. It is zero if none has.
	memory RouterStatus
	// expected says that the settings name the router, so that it is never forgotten.
	expected bool
	// heard is the time of the latest event, in any session that it has had, and
	// reviewed is what that was when its sessions were last compared.
	heard, reviewed event.Time
	// due is when a timer of its sessions or peers runs out, or 0.
	due event.Time
}

// RouterStatus is what is known of a router. Its names are those of its newest session.
type RouterStatus struct {
	Name     string     `json:"router"`
	IP       netip.Addr `json:"router_ip,omitzero"`
	SysName  string     `json:"sys_name,omitempty"`
	RouterID netip.Addr `json:"router_id,omitzero"`
	ASN      uint32     `json:"asn,omitempty"`
	Session  string     `json:"session,omitempty"`
	State    State      `json:"state"`
	Since    event.Time `json:"since"`
	// Reason says why the router is down.
	Reason string `json:"reason,omitempty"`
	// InDoubt says that one of its connections may be dead, and Suspect that one lost events.
	InDoubt bool `json:"in_doubt,omitempty"`
	Suspect bool `json:"suspect,omitempty"`
}

// Key is equal for equal routers, in any process. It is the router_key of ClickHouse.
func (r *Router) Key() string { return r.identity.String() }

// ReasonFor says why one of the router's sessions has stopped counting, if that was just now.
func (r *Router) ReasonFor(session string) string {
	if r.memory.Session == session {
		return r.memory.Reason
	}
	return cmp.Or(r.Reason, "replaced")
}

// PeerCounts counts peers by their state.
type PeerCounts struct {
	PeersUp      int `json:"peers_up"`
	PeersDown    int `json:"peers_down"`
	PeersUnknown int `json:"peers_unknown"`
}

// Add counts the peers of a router.
func (c *PeerCounts) Add(of *Router) {
	c.PeersUp, c.PeersDown, c.PeersUnknown = c.PeersUp+of.counts.PeersUp, c.PeersDown+of.counts.PeersDown, c.PeersUnknown+of.counts.PeersUnknown
}

func (c *PeerCounts) count(state State, n int) {
	switch state {
	case Up:
		c.PeersUp += n
	case Down:
		c.PeersDown += n
	case Unknown:
		c.PeersUnknown += n
	}
}

func (s *Session) status() RouterStatus {
	return RouterStatus{Name: s.Name, IP: s.IP, SysName: s.SysName, RouterID: s.leader.Addr, ASN: s.leader.ASN, Session: s.ID}
}

// refreshRouter works out the router's status from its sessions and its memory.
func (r *Roster) refreshRouter(router *Router) {
	status := router.memory
	counting := slices.DeleteFunc(slices.Clone(router.Sessions), func(s *Session) bool { return s.Out && !s.InDoubt })
	if len(counting) > 0 {
		status = slices.MaxFunc(counting, compareAge).status()
		status.State, status.Since = Up, slices.MinFunc(counting, compareAge).Started
		for _, s := range counting {
			status.InDoubt, status.Suspect = status.InDoubt || s.InDoubt, status.Suspect || s.Suspect
		}
	} else if status.State == "" && len(router.Sessions) > 0 {
		status = router.Sessions[0].status()
		status.State, status.Since, status.Reason = Down, router.Sessions[0].Lost, silent
	}
	if was := router.RouterStatus; status != was {
		router.RouterStatus = status
		r.notify(Notice{Kind: RouterChanged, Router: router, Was: was.State})
	}
}

func (r *Roster) refreshAll(router *Router) {
	r.refreshRouter(router)
	for _, p := range router.Peers {
		r.refresh(p)
	}
}

// wake has the router looked at again at the given time, or earlier.
func (r *Router) wake(at event.Time) { r.due = min(cmp.Or(r.due, at), at) }

// returned gives the start of the oldest session that counts and began at or after lost, or 0.
func (r *Router) returned(lost event.Time) (at event.Time) {
	for _, s := range r.Sessions {
		if !s.Out && s.Started >= lost {
			at = min(cmp.Or(at, s.Started), s.Started)
		}
	}
	return at
}

func (r *Roster) routerOf(id identity) *Router {
	router := r.routers[id]
	if router == nil {
		router = &Router{identity: id, Peers: map[string]*Peer{}}
		r.routers[id] = router
	}
	return router
}

// Expected is a router that the settings name. One of the two fields may be missing.
type Expected struct {
	Name string
	IP   netip.Addr
}

// Expect replaces the list of the routers that are down unless they connect.
func (r *Roster) Expect(list []Expected) {
	known := map[netip.Addr]*Router{}
	for _, router := range r.routers {
		router.expected, known[router.IP] = false, router
	}
	for _, e := range list {
		router := known[e.IP]
		if e.Name != "" && (router == nil || !e.IP.IsValid() || r.routers[identity{Kind: byName, Name: e.Name}] != nil) {
			router = r.routerOf(identity{Kind: byName, Name: e.Name})
		} else if router == nil {
			router = r.routerOf(identity{Kind: byAddress, speaker: speaker{Addr: e.IP}})
		}
		if router.expected = true; router.State == "" {
			router.memory = RouterStatus{Name: cmp.Or(e.Name, e.IP.String()), IP: e.IP, State: Down, Since: r.now, Reason: NeverConnected}
			r.refreshRouter(router)
			r.listGone(router)
			known[e.IP] = router
		}
	}
	for _, router := range r.routers {
		if !router.expected && router.Reason == NeverConnected {
			r.dropRouter(router)
		}
	}
}
