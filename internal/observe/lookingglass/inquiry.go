package lookingglass

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/decide"
	"bmpcollector/internal/network/roster"
)

// Destination is what routes compete for.
type Destination struct {
	Family bgpparse.Family `json:"family"`
	// RD is the routes' own distinguisher, in the families that have one.
	RD     string       `json:"rd,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	// NLRIKey is set in the families that are more than a prefix.
	NLRIKey string `json:"nlri_key,omitempty"`
	// PeerRD is the distinguisher of the VRF. It is empty for the global table.
	PeerRD string `json:"peer_rd,omitempty"`
}

func destinationOf(e *event.Event) Destination {
	r := e.Body.(*event.Route)
	return Destination{r.Family, r.RD, r.Prefix, r.NLRIKey, e.PeerRD}
}

func (d Destination) compare(other Destination) int {
	if order := comparePlaces(d.Prefix, other.Prefix); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(d.Family, other.Family), cmp.Compare(d.PeerRD, other.PeerRD), cmp.Compare(d.RD, other.RD), cmp.Compare(d.NLRIKey, other.NLRIKey))
}

// decidingViews are those that show what a router chose from, and what it chose.
var decidingViews = []event.RIB{event.AdjInPre, event.AdjInPost, event.LocRIB}

// inquiry reads the routes behind an answer of [Glass.Why] or [Glass.Impact], in two passes.
// The question's filters choose destinations, and then all routes to those are read.
type inquiry struct {
	*moment
	from  source
	notes Notes
	// seen has how well each view was seen: for a peer and, with no peer, for any of a router's.
	// Its routers are named by their keys.
	seen map[gapName]roster.Reason
	// named has the routers by their names.
	named map[string][]*routerSight
	// routerIDs has the routers' BGP IDs, by their keys.
	routerIDs map[string]netip.Addr
	// ownASNs has the roster's word on a router's own AS, towards a peer or in general. The history keeps none.
	ownASNs map[gapName]uint32
	// withoutPrefix lists the families of the chosen destinations that have no prefix.
	withoutPrefix []bgpparse.Family

	// mu guards what several reads share.
	mu        sync.Mutex
	tables    map[tableName]*table
	readNotes Notes
}

type tableName struct {
	router, session, peer string
	routerIP              netip.Addr
	roster.View
}

// table is what an inquiry knows of the table that a route is in.
type table struct {
	decide.Source
	tableName
	name PeerName
	// accepted says that its routes take part in the decision. Those before policy do so
	// only if the router does not tell what policy has let through.
	accepted bool
	// presumedRejected says that the router reports the view after policy, but not of this peer.
	presumedRejected bool
	// hasLocRIB says that the router has reported its choices for this VRF and family.
	hasLocRIB bool
}

func (g *Glass) inquire(ctx context.Context, q *Query) (*inquiry, error) {
	from, name, err := g.sourceOf(q)
	if err != nil {
		return nil, err
	}
	in := &inquiry{
		from: from, named: map[string][]*routerSight{}, seen: map[gapName]roster.Reason{}, routerIDs: map[string]netip.Addr{},
		ownASNs: map[gapName]uint32{}, tables: map[tableName]*table{},
	}
	if in.moment, err = g.momentOf(ctx, from, q, q.At); err != nil {
		return nil, err
	}
	if in.notes = (Notes{Source: name, Warnings: in.validator.warnings}); q.LastKnown {
		in.query.gaps = in.gaps
	}
	in.notes.lack(g.flawsAt(q.At)...)
	if time.Until(q.At) > time.Minute {
		in.warn("that moment is in the future; a time without a zone is read as UTC")
	}
	for key, router := range in.survey {
		in.named[router.Router] = append(in.named[router.Router], router)
		for _, part := range router.parts {
			if part.Peer.PeerType == "loc-rib" && part.Peer.PeerRD == "" && !part.Peer.PeerID.IsUnspecified() {
				in.routerIDs[key] = part.Peer.PeerID
			}
			if part.RIB != "" {
				in.seen[gapName{key, part.Peer.Key(), part.View}], in.seen[gapName{router: key, View: part.View}] = part.Reason, ""
				in.seen[gapName{router: key}] = ""
			}
		}
	}
	return in, in.learnRouterIDs(ctx, g.Roster)
}

// learnRouterIDs finds the BGP IDs by which other routers know the monitored ones.
func (in *inquiry) learnRouterIDs(ctx context.Context, keeper *roster.Keeper) (err error) {
	var known []roster.RouterStatus
	if archive, isArchive := in.from.(*Archive); isArchive {
		known, err = archive.routerIDs(ctx, in.query.At)
	} else if keeper != nil {
		keeper.Use(func(r *roster.Roster) {
			for router := range r.Routers() {
				known, in.ownASNs[gapName{router: router.Key()}] = append(known, router.RouterStatus), router.ASN
				for key, p := range router.Peers {
					if report := p.Speaker(); report != nil && in.notes.Source == SourcePast {
						in.ownASNs[gapName{router: router.Key(), peer: key}] = report.LocalASN
					}
				}
			}
		})
	}
	for _, router := range known {
		if key := in.routerKey(router.Name, router.IP); !in.routerIDs[key].IsValid() {
			in.routerIDs[key] = router.RouterID
		}
	}
	return err
}

func (a *Archive) routerIDs(ctx context.Context, at time.Time) ([]roster.RouterStatus, error) {
	var s statement
	s.require("peer_rd = '' AND local_id NOT IN ('', '0.0.0.0') AND received <= " + s.moment(cmp.Or(at, time.Now())))
	return allRows[roster.RouterStatus](ctx, a, "SELECT router, router_ip, argMax(local_id, received) AS router_id FROM peer_up_events"+s.where()+" GROUP BY router, router_ip", &s)
}

// routerKey tells routers apart. One router may connect from two addresses, and two may have one name.
func (in *inquiry) routerKey(name string, ip netip.Addr) string {
	for _, router := range in.named[name] {
		if router.RouterIP == ip || len(in.named[name]) == 1 {
			return router.RouterKey
		}
	}
	return name + "@" + ip.String()
}

// tableOf returns the table of a route. Routes come table by table, so the caller passes
// the table of the one before, if there was one.
func (in *inquiry) tableOf(ctx context.Context, e *event.Event, last *table) (*table, error) {
	r := e.Body.(*event.Route)
	name := tableName{e.Router, e.Session, e.Key(), e.RouterIP, roster.View{RIB: r.RIB, Family: r.Family}}
	if last != nil && last.tableName == name {
		return last, nil
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if t := in.tables[name]; t != nil {
		return t, nil
	}
	asns := in.validator.localASNs
	if _, asked := asns[e.Session]; !asked {
		if err := in.from.localASNs(ctx, e.Session, asns); err != nil {
			return nil, err
		}
	}
	key := in.routerKey(e.Router, e.RouterIP)
	t := &table{tableName: name, name: PeerName{e.Router, e.RouterIP, e.Session, *e.Peer}}
	t.Source = decide.Source{Router: key, RouterID: in.routerIDs[key], Peer: *e.Peer}
	t.LocalASN = cmp.Or(asns[e.Session][name.peer], in.ownASNs[gapName{router: key, peer: name.peer}], in.ownASNs[gapName{router: key}])
	if err := in.learnViews(ctx, t); err != nil {
		return nil, err
	}
	in.tables[name] = t
	return t, nil
}

// learnViews notes what the other views of its router say about a table.
func (in *inquiry) learnViews(ctx context.Context, t *table) error {
	if _, listed := in.seen[gapName{router: t.Router}]; !listed { // It is known only as it was last seen.
		views := map[string][]event.RIB{t.session: nil}
		err := in.from.views(ctx, views)
		t.accepted = t.RIB != event.AdjInPre || !slices.Contains(views[t.session], event.AdjInPost)
		t.hasLocRIB = t.Peer.PeerRD == "" && slices.Contains(views[t.session], event.LocRIB)
		return err
	}
	after := roster.View{RIB: event.AdjInPost, Family: t.Family}
	reason, ofPeer := in.seen[gapName{t.Router, t.peer, after}]
	_, ofRouter := in.seen[gapName{router: t.Router, View: after}]
	t.accepted = t.RIB != event.AdjInPre || !ofRouter || reason == roster.Arriving
	t.presumedRejected = !t.accepted && !ofPeer
	t.hasLocRIB = slices.ContainsFunc(in.survey[t.Router].parts, func(part roster.Sight) bool {
		return part.View == roster.View{RIB: event.LocRIB, Family: t.Family} && part.Peer.PeerRD == t.Peer.PeerRD && part.Reason == ""
	})
	return nil
}

func (in *inquiry) warn(warning string) {
	if !slices.Contains(in.notes.Warnings, warning) {
		in.notes.Warnings = append(in.notes.Warnings, warning)
	}
}

// read visits the routes of q as they were at the inquiry's moment. Several reads may run at once.
func (in *inquiry) read(ctx context.Context, q Query, visit func(*event.Event, *table) error) error {
	q.At, q.LastKnown, q.gaps = in.query.At, in.query.LastKnown, in.query.gaps
	var notes Notes
	var last *table
	err := in.from.routes(ctx, &q, &notes, func(e *event.Event) (err error) {
		if last, err = in.tableOf(ctx, e, last); err != nil {
			return err
		}
		return visit(e, last)
	})
	in.mu.Lock()
	defer in.mu.Unlock()
	// Each read warns of the same things, though with other figures.
	if len(in.readNotes.Warnings) < len(notes.Warnings) {
		in.readNotes.Warnings, in.readNotes.Incomplete = notes.Warnings, notes.Incomplete
	}
	if len(in.readNotes.Omitted) < len(notes.Omitted) {
		in.readNotes.Omitted = notes.Omitted
	}
	return err
}

// readChosen is the first pass. It lends visit the routes that pass the filters of q.
func (in *inquiry) readChosen(ctx context.Context, q Query, visit func(*event.Event, *table) error) error {
	q.Limit = 0
	return in.read(ctx, q, func(e *event.Event, t *table) error {
		if q.RPKI != "" {
			if err := in.validator.judge(ctx, e); err != nil || e.Body.(*event.Route).RPKI != q.RPKI {
				return err
			}
		}
		return visit(e, t)
	})
}

// finish returns the notes. It is the question that must be known, and the rivals that must be seen.
func (in *inquiry) finish(question, rivals *Query) Notes {
	var asked Notes
	noteUnseen(question, &asked, in.survey)
	in.notes.Omitted, in.notes.Warnings = in.readNotes.Omitted, append(in.notes.Warnings, in.readNotes.Warnings...)
	in.notes.Incomplete = in.notes.Incomplete || in.readNotes.Incomplete
	if in.notes.NothingSeen = asked.NothingSeen; !asked.NothingSeen {
		rivals.At, rivals.LastKnown, rivals.RIBs = question.At, question.LastKnown, decidingViews
		noteUnseen(rivals, &in.notes, in.survey)
	}
	for _, u := range asked.Unseen {
		if !slices.ContainsFunc(in.notes.Unseen, func(o Unseen) bool { return o.Router == u.Router && o.RouterIP == u.RouterIP && o.Reason == u.Reason }) {
			in.notes.Unseen = append(in.notes.Unseen, u)
			in.warn(u.sentence(question))
		}
	}
	if asked.NothingSeen {
		in.warn(asked.Warnings[len(asked.Warnings)-1])
	}
	return in.notes
}
