package incidents

import (
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// subject is a peer of a router or, without a PeerKey, the router itself.
type subject struct {
	RouterKey string `json:"router_key"`
	PeerKey   string `json:"peer_key,omitempty"`
}

func (s subject) String() string { return s.RouterKey + " " + s.PeerKey }

// party is what people know a router by, and one of its peers unless Peer is nil.
type party struct {
	Router   string      `json:"router"`
	RouterIP netip.Addr  `json:"router_ip,omitzero"`
	Peer     *event.Peer `json:"peer,omitempty"`
}

// member is one of the routers or BGP sessions that an outage has struck.
type member struct {
	subject
	party
	RouterID netip.Addr `json:"router_id,omitzero"`
	LocalIP  netip.Addr `json:"local_ip,omitzero"`
	Internal bool       `json:"internal,omitempty"`
	// Down is when it last went down. Up is when it came back, or 0. Gone says that it never will.
	Down  event.Time `json:"down"`
	Up    event.Time `json:"up,omitzero"`
	Gone  bool       `json:"gone,omitempty"`
	Downs uint32     `json:"downs"`
	// Failed says that it went down unannounced at least once. The rest is about that time, or else the latest.
	Failed  bool   `json:"failed,omitempty"`
	Cause   string `json:"cause"`
	Error   string `json:"error,omitempty"`
	Message string `json:"message,omitempty"`
}

// news is a notice of the roster, copied so that it can wait for the routes of its time.
type news struct {
	member
	at    event.Time
	state roster.State // Empty if the subject is forgotten.
	// fell says that the subject has just gone down. Else it may have been so all along.
	fell bool
}

// maxNews bounds the notices that wait.
const maxNews = 200_000

// Notice takes a notice of the collector's own roster. It does not wait for the detector.
func (d *Detector) Notice(n *roster.Notice) {
	var item news
	switch {
	case n.Kind == roster.RouterChanged && n.Was != n.Router.State:
		item = newsOfRouter(n.Router)
	case n.Kind == roster.PeerChanged && n.Peer.PeerType != "loc-rib" && n.Was != n.Peer.State:
		item = newsOfPeer(n.Peer, n.Was)
	case n.Kind == roster.RouterDropped:
		item = news{member: member{subject: subject{RouterKey: n.Router.Key()}}, at: n.At}
	case n.Kind == roster.PeerDropped:
		item = news{member: member{subject: subject{n.Router.Key(), n.Peer.PeerKey}}, at: n.At}
	default:
		return
	}
	d.inbox.Lock()
	defer d.inbox.Unlock()
	if len(d.inbox.news) < maxNews {
		d.inbox.news = append(d.inbox.news, item)
	} else if item.fell {
		d.store.countDropped()
	}
}

// Meet tells a new detector how the roster stands. Notices must follow from there on.
func (d *Detector) Meet(r *roster.Roster) {
	d.mu.Lock()
	defer d.mu.Unlock()
	present := map[subject]bool{}
	for router := range r.Routers() {
		item := newsOfRouter(router)
		present[item.subject] = true
		d.hear(&item)
		for _, p := range router.Peers {
			// The last run may have died before it could tell of a peer's return.
			if item = newsOfPeer(p, p.State); d.outages[item.subject] != nil {
				present[item.subject] = true
				d.hear(&item)
			}
		}
	}
	for of := range d.outages {
		if !present[of] {
			d.hear(&news{member: member{subject: of}, at: d.now})
		}
	}
}

// readNews takes the notices up to the detector's time.
func (d *Detector) readNews() {
	d.inbox.Lock()
	count := 0
	for count < len(d.inbox.news) && d.inbox.news[count].at <= d.now {
		count++
	}
	due := d.inbox.news[:count]
	if d.inbox.news = d.inbox.news[count:]; len(d.inbox.news) == 0 {
		d.inbox.news = nil
	}
	d.inbox.Unlock()
	for i := range due {
		d.hear(&due[i])
		d.rosterStale, d.busy = d.now+settleTime, d.now
	}
}

func (d *Detector) hear(n *news) {
	a, m := d.outageOf(n.subject)
	switch {
	case n.fell && n.PeerKey != "":
		d.peerFell(n)
	case n.fell && (m == nil || m.Up != 0):
		d.routerFell(n)
	case m != nil && m.Up == 0 && n.state != roster.Down:
		m.Up, m.Gone, a.dirty = max(n.at, m.Down), n.state == "", true
	}
}

// outageOf returns the outage that has struck a subject, or nil.
func (d *Detector) outageOf(of subject) (*affair, *member) {
	if a := d.outages[of]; a != nil && !a.void {
		if i := slices.IndexFunc(a.Members, func(m member) bool { return m.subject == of }); i >= 0 {
			return a, &a.Members[i]
		}
	}
	return nil, nil
}

// strike adds a fall to the outage that its subject is part of already, or else to a new one.
func (d *Detector) strike(kind event.IncidentKind, told story, fall member) *affair {
	a, m := d.outageOf(fall.subject)
	if a == nil {
		a = d.affairOf(kind, fall.String()+" "+fall.Down.String(), fall.Down)
		a.Members, a.story, d.outages[fall.subject] = []member{{}}, told, a
		m = &a.Members[0]
	}
	if m.Failed && !fall.Failed {
		fall.Failed, fall.Cause, fall.Error, fall.Message = true, m.Cause, m.Error, m.Message
	}
	fall.Downs = m.Downs + 1
	*m = fall
	a.Times = max(a.Times, m.Downs)
	a.calm, a.dirty, d.busy = 0, true, d.now
	a.addRouter(fall.Router)
	return a
}

// unite makes one outage of a and those that are related to it, if they strike so many subjects together.
func (d *Detector) unite(a *affair, least int, related func(*member) bool) *affair {
	var group []*affair
	var size int
	for _, other := range d.affairs {
		if other.Kind == a.Kind && !other.void && (other == a || slices.ContainsFunc(other.Members, func(m member) bool { return related(&m) })) {
			group, size = append(group, other), size+len(other.Members)
		}
	}
	if size < least {
		return a
	}
	whole := group[max(0, slices.IndexFunc(group, func(a *affair) bool { return a.told != nil }))]
	for _, part := range group {
		if part == whole {
			continue
		}
		for _, m := range part.Members {
			whole.Members, d.outages[m.subject] = append(whole.Members, m), whole
			whole.addRouter(m.Router)
		}
		whole.tally.merge(&part.tally)
		d.absorb(whole, part)
	}
	whole.calm, whole.dirty = 0, true
	return whole
}

// settleOutage ends an outage whose members are all back. It returns how many are still down.
func settleOutage(a *affair) (down int) {
	var back event.Time
	for _, m := range a.Members {
		if back = max(back, m.Up); m.Up == 0 {
			down++
		}
	}
	if down == 0 {
		a.end(back)
	}
	return down
}

// outcome ends the summary of an outage. The words say that its members are down, and that they are back.
func outcome(a *affair, down int, isDown, isBack string) string {
	switch {
	case down == len(a.Members):
		return ""
	case down > 0:
		return " " + counted(down, "is", "are") + " still " + isDown + "."
	case !slices.ContainsFunc(a.Members, func(m member) bool { return !m.Gone }):
		return " No longer expected since " + clock(a.calm) + "."
	}
	return " " + isBack + " since " + clock(a.calm) + "."
}

func (d *Detector) takeUpOutage(a *affair) {
	for _, m := range a.Members {
		if d.outages[m.subject], a.story = a, (peerDown{}); m.Peer == nil {
			a.story = routerUnseen{}
		}
	}
}
