package incidents

import (
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/decide"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/security"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/rib"
)

// network is what the detector knows of the routers whose routes it follows.
type network struct {
	routers map[string]*router
	// bySession finds the peer of a route that the RIB yields.
	bySession map[[2]string]*neighbour
	// lines is in the order of their appearance.
	lines  []*line
	byName map[*rib.Line]*line
	// providers has the ASes that any router has as a provider.
	providers map[uint32]bool
	// speakers has the AS of each router, by its BGP ID.
	speakers map[netip.Addr]uint32
}

type router struct {
	key   string
	peers map[string]*neighbour
	// byAddress and byASN tell which peer a route in the Loc-RIB came from. The second has external peers only.
	byAddress map[netip.Addr]*neighbour
	byASN     map[uint32]*neighbour
	locRIBs   []*line
	// afterPolicy has the families of which it reports any peer's routes after policy.
	afterPolicy map[bgpparse.Family]bool
	// connected is when its BMP session began, or 0 while it has none.
	connected event.Time
	// blind says that it has a peer whose routes it does not report.
	blind bool
}

// neighbour is a peer of a router, or one of its Loc-RIBs.
type neighbour struct {
	subject
	party
	of      *router
	source  *decide.Source
	peering security.Peering
	role    rpki.Role
	// implied says that nothing tells of its BGP session but routes, as in an MRT file.
	external, muted, implied bool
	// monitored says that it is one of the routers that report to us.
	monitored bool
	// since is when it last went up or down.
	since event.Time
	lines []*line
}

// line is one view and family of a neighbour.
type line struct {
	*neighbour
	roster.View
	name *rib.Line
	salt uint64
	// earlier and later are the same routes before and after policy, if they are reported.
	earlier, later *line
	state          rib.State
	// wholeAt is when a dump last ended, and changedAt when a route last changed.
	wholeAt, changedAt event.Time
	// fresh says that the last dump was that of a new BGP session, and not just of a new BMP session.
	fresh bool
	// partial says that no dump has come, so that the peer has more routes than we know.
	partial bool
	size    int

	growth
	burst burst
	// fed is when it last added to an incident.
	fed event.Time
	// healed counts the probes that have changed back since its last judgement, the last at healedAt.
	healed   int
	healedAt event.Time
	// probes, gone and marks are by route.
	probes map[uint64]*probe
	gone   map[uint64]departure
	marks  map[uint64]*affair
	// leaked counts the marks that are a leak's.
	leaked int
	// A Loc-RIB has its departures in gone, and any other line in withdrawn, by their time.
	withdrawn []departure
	// crowdedAt is when there was last no room for a departure.
	crowdedAt event.Time
	// fall takes the routes that go with the peer.
	fall *reckoning
}

func (l *line) received() bool { return l.RIB == event.AdjInPre || l.RIB == event.AdjInPost }

// accepted reports whether the router may use the line's routes.
func (l *line) accepted() bool { return l.RIB == event.AdjInPost || l.RIB == event.LocRIB }

// isWitness reports whether the line is our first sight of what an external peer sends.
func (l *line) isWitness() bool { return l.external && l.received() && !l.followsPolicy() }

// tellsOfPeer reports whether the line has what the peer sends. FRR leaves the view before policy
// empty unless it keeps those routes.
func (l *line) tellsOfPeer() bool {
	return l.RIB == event.AdjInPost || l.RIB == event.AdjInPre && l.peak > 0
}

// followsPolicy reports whether the line's routes are also seen before policy.
func (l *line) followsPolicy() bool { return l.earlier != nil && l.earlier.tellsOfPeer() }

func (n *neighbour) line(view roster.View) *line {
	if i := slices.IndexFunc(n.lines, func(l *line) bool { return l.View == view }); i >= 0 {
		return n.lines[i]
	}
	return nil
}

// inbound returns the line that best tells which routes of a family the router has from the peer, or nil.
func (n *neighbour) inbound(of *line) *line {
	if l := n.line(roster.View{RIB: event.AdjInPost, Family: of.Family}); l != nil {
		return l
	}
	if l := n.line(roster.View{RIB: event.AdjInPre, Family: of.Family}); l != nil && l.tellsOfPeer() {
		return l
	}
	return nil
}

// sourceOf returns the external peer that a route in the router's Loc-RIB came from, or nil.
// BMP does not say, so the next hop must, or else the first AS.
func (r *router) sourceOf(a *event.Attributes, path []uint32) *neighbour {
	if a == nil || a.OriginatorID.IsValid() || len(path) == 0 {
		return nil
	}
	if n := r.byAddress[a.NextHop]; n != nil && n.external {
		return n
	} else if n != nil {
		return nil
	}
	return r.byASN[path[0]]
}

func (d *Detector) neighbourOf(routerKey, peerKey string) *neighbour {
	r := d.routers[routerKey]
	if r == nil {
		r = &router{key: routerKey, peers: map[string]*neighbour{}, byAddress: map[netip.Addr]*neighbour{}, byASN: map[uint32]*neighbour{}}
		d.routers[routerKey] = r
	}
	if r.peers[peerKey] == nil {
		r.peers[peerKey] = &neighbour{subject: subject{routerKey, peerKey}, of: r, source: new(decide.Source)}
	}
	return r.peers[peerKey]
}

// lineOf returns the line with a name, which changes with each BMP session.
func (d *Detector) lineOf(name *rib.Line) *line {
	if l := d.byName[name]; l != nil {
		return l
	}
	n, view := d.neighbourOf(name.RouterKey, name.Peer.Key()), roster.View{RIB: name.RIB, Family: name.Family}
	l := n.line(view)
	if l == nil {
		l = &line{neighbour: n, View: view, salt: mix(hashText(0, n.String()+string(view.RIB)) + uint64(view.Family))}
		n.lines, d.lines = append(n.lines, l), append(d.lines, l)
		n.linkLines()
	}
	delete(d.byName, l.name)
	l.name, d.byName[name], d.bySession[[2]string{name.Session, n.PeerKey}] = name, l, n
	if n.Peer == nil {
		n.party = party{name.Router, name.RouterIP, &name.Peer}
	}
	d.options.RIB.Inspect(func(r *roster.Roster) {
		if s := r.Session(name.Session); s != nil && s.Router.Peers[n.PeerKey] != nil {
			d.learnPeer(n, s.Router.Peers[n.PeerKey])
			if n.of.connected = s.Router.Since; view.RIB == event.LocRIB {
				d.learnRouter(s.Router)
			}
		}
	})
	d.rosterStale = d.now + settleTime
	return l
}

func (n *neighbour) linkLines() {
	n.of.locRIBs = slices.DeleteFunc(n.of.locRIBs, func(l *line) bool { return l.neighbour == n })
	for _, l := range n.lines {
		l.earlier, l.later = nil, nil
		switch l.RIB {
		case event.LocRIB:
			n.of.locRIBs = append(n.of.locRIBs, l)
		case event.AdjInPre:
			l.later = n.line(roster.View{RIB: event.AdjInPost, Family: l.Family})
		case event.AdjInPost:
			l.earlier = n.line(roster.View{RIB: event.AdjInPre, Family: l.Family})
			put(&n.of.afterPolicy, l.Family, true)
		default:
		}
	}
}

func (d *Detector) learnPeer(n *neighbour, p *roster.Peer) {
	if report := p.Speaker(); report != nil && report.LocalASN != 0 {
		n.peering = security.Peering{LocalASN: report.LocalASN, Role: rpki.NeighbourRole(report.Roles[:1], report.Roles[1:])}
	}
	source := decide.Source{Router: n.RouterKey, RouterID: p.Router.RouterID, Peer: p.Peer, LocalASN: n.peering.LocalASN}
	if source != *n.source || n.Router != p.Router.Name {
		n.source = new(source)
		n.party = party{p.Router.Name, p.Router.IP, &n.source.Peer}
	}
	var internal bool
	n.role, internal = d.options.Guard.RoleOf(&event.Envelope{Router: n.Router, RouterIP: n.RouterIP, Peer: n.Peer}, n.peering.Role)
	n.external = !internal && !source.IsLocRIB() && p.PeerASN != n.peering.LocalASN && p.PeerASN != p.Router.ASN
	n.muted, n.implied, n.since = d.settings.Mutes(n.Router, n.RouterIP, n.Peer), p.Ports == [2]uint16{}, p.Since
	if n.monitored = p.PeerID.IsValid() && !p.PeerID.IsUnspecified() && d.speakers[p.PeerID] == p.PeerASN; source.IsLocRIB() {
		return
	}
	n.of.byAddress[p.PeerIP], d.hasDownstream = n, d.hasDownstream || n.monitored
	if known := n.of.byASN[p.PeerASN]; !n.external {
		n.of.byAddress[p.PeerID] = n
	} else if known == nil || n.PeerKey < known.PeerKey {
		n.of.byASN[p.PeerASN] = n
	}
	if n.role == rpki.Provider {
		d.providers[p.PeerASN] = true
	}
}

func (d *Detector) learnRouter(from *roster.Router) {
	r := d.routers[from.Key()]
	if r == nil {
		return
	}
	clear(r.byAddress)
	clear(r.byASN)
	clear(r.afterPolicy)
	if r.blind, r.connected = false, 0; from.State == roster.Up {
		r.connected = from.Since
	}
	for key, p := range from.Peers {
		n := d.neighbourOf(r.key, key)
		n.linkLines()
		if d.learnPeer(n, p); !n.source.IsLocRIB() && !slices.ContainsFunc(n.lines, (*line).tellsOfPeer) {
			r.blind = true
			d.noteUnreportedSession(n)
		}
	}
	for key, n := range r.peers {
		if from.Peers[key] == nil && len(n.lines) == 0 {
			delete(r.peers, key)
		}
	}
}

// learnRoster brings the routers up to date, and drops the lines that the RIB has forgotten.
func (d *Detector) learnRoster() {
	clear(d.providers)
	clear(d.bySession)
	d.upsets = nil
	d.lines = slices.DeleteFunc(d.lines, func(l *line) bool {
		if l.state != rib.Forgotten {
			d.bySession[[2]string{l.name.Session, l.PeerKey}] = l.neighbour
			return false
		}
		l.lines = slices.DeleteFunc(l.lines, func(other *line) bool { return other == l })
		l.linkLines()
		delete(d.byName, l.name)
		return true
	})
	present := map[string]bool{}
	d.options.RIB.Inspect(func(r *roster.Roster) {
		d.speakers = nil
		for from := range r.Routers() {
			put(&d.speakers, from.RouterID, from.ASN)
		}
		for from := range r.Routers() {
			present[from.Key()] = true
			d.learnRouter(from)
		}
	})
	for _, l := range d.lines {
		present[l.RouterKey] = true
	}
	for key := range d.routers {
		if !present[key] {
			delete(d.routers, key)
		}
	}
}

// lineOfRoute returns the line of a route that the RIB has yielded, or nil if the feed has yet to name it.
func (d *Detector) lineOfRoute(e *event.Event) *line {
	if n, r := d.bySession[[2]string{e.Session, e.Key()}], e.Body.(*event.Route); n != nil {
		return n.line(roster.View{RIB: r.RIB, Family: r.Family})
	}
	return nil
}
