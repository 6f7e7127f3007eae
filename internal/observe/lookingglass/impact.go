package lookingglass

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

// Impact is the answer to "What if this peer, or this router, goes down?".
type Impact struct {
	// Lost counts the distinct prefixes that no monitored router could reach any more.
	Lost int `json:"lost"`
	// Moved counts the distinct prefixes that would leave by another external peer.
	Moved int `json:"moved"`
	// Unchanged counts its other prefixes, whose traffic would leave as it does now.
	Unchanged int `json:"unchanged"`
	// Covered counts those of the lost prefixes that a less specific route would still cover.
	Covered int `json:"covered"`
	// MovedTo says where the prefixes would move, the largest share first.
	MovedTo []Exit `json:"moved_to"`
	// LostPrefixes lists the lost prefixes up to the limit, the watched ones first.
	LostPrefixes []LostPrefix `json:"lost_prefixes"`
	// Assumptions says in sentences what the prediction takes for granted.
	Assumptions []string `json:"assumptions"`
	// At is the moment that was asked about, if that is not the present.
	At event.Time `json:"at,omitzero"`
	Notes
}

// Exit is a peer that would take over. It is an internal one if the router at the border is not monitored.
type Exit struct {
	PeerName
	// Name is the peer's name in the settings.
	Name string `json:"peer_name,omitempty"`
	// Prefixes counts those that would move to it.
	Prefixes int `json:"prefixes"`
}

// LostPrefix is a destination that no monitored router could reach any more.
type LostPrefix struct {
	Destination
	// Watched says that it lies in the watch list's address space.
	Watched bool `json:"watched,omitempty"`
	// CoveredBy is the longest less specific prefix that would remain.
	CoveredBy netip.Prefix `json:"covered_by,omitzero"`
}

// prediction is an [Impact] in the making.
type prediction struct {
	*inquiry
	glass *Glass
	// goneIDs has the BGP IDs of the routers that go down.
	goneIDs []netip.Addr
	// vrfs gives one distinguisher for all VRFs of one name, which often have another on each router.
	vrfs map[string]string
	// skipped says that some routes of what goes have no prefix.
	skipped bool
	// asked has the destinations of what goes that pass the filters, in order.
	asked []Destination

	sum    sync.Mutex
	impact Impact
	exits  map[*table]int
}

// Impact predicts the loss of the peers that q chooses or, if it chooses none, of its
// routers. The other filters choose among their routes, and hide no backup.
func (g *Glass) Impact(ctx context.Context, q *Query) (answer Impact, err error) {
	notes, err := g.orPast(new(false), func(g *Glass) (_ Notes, err error) {
		answer, err = g.impact(ctx, q)
		return answer.Notes, err
	})
	answer.Notes = notes
	return answer, err
}

func (g *Glass) impact(ctx context.Context, q *Query) (Impact, error) {
	in, err := g.inquire(ctx, q)
	if err != nil {
		return Impact{}, err
	}
	p := &prediction{inquiry: in, glass: g, exits: map[*table]int{}}
	p.joinVRFs()
	question := in.query
	if question.RIBs = decidingViews; len(q.Peers) > 0 {
		question.RIBs = []event.RIB{event.AdjInPre, event.AdjInPost}
	}
	prefixes, err := p.findDestinations(ctx, question)
	if err != nil {
		return Impact{}, err
	}
	rivals := Query{Tables: selector.Tables{RIBs: in.acceptedViews(), Families: q.Families}}
	pieces := make(chan piece)
	workers, running := errgroup.WithContext(ctx)
	for range min(runtime.GOMAXPROCS(0), maxPredictors) {
		workers.Go(func() (err error) {
			space := newWorkspace(p)
			for piece := range pieces {
				if err == nil {
					err = cmp.Or(running.Err(), space.predict(running, rivals, piece))
				}
			}
			return err
		})
	}
	for _, piece := range in.pieces(prefixes) {
		pieces <- piece
	}
	close(pieces)
	if err := workers.Wait(); err != nil {
		return Impact{}, err
	}
	impact := p.result()
	rivals.Prefix, rivals.MACs = q.Prefix, q.MACs
	impact.At, impact.Notes = event.TimeOf(q.At), in.finish(&question, &rivals)
	if len(p.asked) == 0 && !impact.NothingSeen {
		impact.Warnings = append(impact.Warnings, "no route that was accepted from it is known, so no change can be predicted")
	}
	return impact, nil
}

// maxPredictors leaves a larger machine its other cores for collecting.
const maxPredictors = 4

// acceptedViews spares reading the view before policy, if every peer also has the one after it.
func (in *inquiry) acceptedViews() []event.RIB {
	for name := range in.seen {
		if name.RIB == event.AdjInPre && name.peer != "" {
			name.RIB = event.AdjInPost
			if reason, reported := in.seen[name]; !reported || reason != "" {
				return decidingViews
			}
		}
	}
	if len(in.seen) == 0 || in.query.LastKnown {
		return decidingViews
	}
	return decidingViews[1:]
}

func (p *prediction) joinVRFs() {
	byName, nameOf := map[string]string{}, map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(p.survey)) {
		for _, part := range p.survey[key].parts {
			peer := part.Peer
			if peer.PeerRD == "" || peer.Table == "" {
				continue
			}
			// The answer names a VRF as the router that is asked about does.
			if nameOf[peer.PeerRD] = peer.Table; byName[peer.Table] == "" || p.query.HasPeer(part.Router, part.RouterIP, peer) {
				byName[peer.Table] = peer.PeerRD
			}
		}
	}
	p.vrfs = map[string]string{}
	for rd, name := range nameOf {
		p.vrfs[rd] = byName[name]
	}
}

func (p *prediction) destinationOf(e *event.Event) Destination {
	d := destinationOf(e)
	if d.PeerRD != "" {
		d.PeerRD = cmp.Or(p.vrfs[d.PeerRD], d.PeerRD)
	}
	return d
}

// goes reports whether a table goes down. With a router go the sessions that others have with it.
func (p *prediction) goes(t *table) bool {
	if q := &p.query; len(q.Peers) > 0 {
		return !t.IsLocRIB() && q.HasPeer(t.name.Router, t.name.RouterIP, &t.Peer)
	}
	return p.query.HasRouter(t.name.Router, t.name.RouterIP) || !t.IsLocRIB() && slices.Contains(p.goneIDs, t.Peer.PeerID)
}

// findDestinations fills in asked, and returns the prefixes among them.
func (p *prediction) findDestinations(ctx context.Context, question Query) (prefixes []netip.Prefix, err error) {
	views := p.acceptedViews()
	question.RIBs = slices.DeleteFunc(slices.Clone(question.RIBs), func(rib event.RIB) bool { return !slices.Contains(views, rib) })
	questions := []Query{question}
	if len(question.Peers) == 0 {
		for key, router := range p.survey {
			if id := p.routerIDs[key]; id.IsValid() && question.HasRouter(router.Router, router.RouterIP) {
				p.goneIDs = append(p.goneIDs, id)
			}
		}
		// Without a Loc-RIB, only its neighbours show the routes that a router originates.
		question.Routers = nil
		for _, router := range p.survey {
			for key := range router.peers(func(peer *event.Peer) bool {
				return peer.PeerType != "loc-rib" && slices.Contains(p.goneIDs, peer.PeerID)
			}) {
				question.Peers = append(question.Peers, selector.Peer{Key: key})
			}
		}
		if len(question.Peers) > 0 {
			questions = append(questions, question)
		}
	}
	var last *table
	var counts bool
	sorted := 1 << 20
	tidy := func() {
		slices.SortFunc(p.asked, Destination.compare)
		p.asked = slices.Compact(p.asked)
	}
	for _, q := range questions {
		err = cmp.Or(err, p.readChosen(ctx, q, func(e *event.Event, t *table) error {
			if t != last {
				last, counts = t, t.accepted && p.goes(t)
			}
			if r := e.Body.(*event.Route); counts && !r.Prefix.IsValid() {
				p.skipped = true
			} else if counts && !isOutOfTheRunning(r) {
				p.asked = append(p.asked, p.destinationOf(e))
			}
			if len(p.asked) > 2*sorted { // A router has each destination many times.
				tidy()
				sorted = max(sorted, len(p.asked))
			}
			return nil
		}))
	}
	tidy()
	prefixes = make([]netip.Prefix, 0, len(p.asked))
	for _, d := range p.asked {
		prefixes = append(prefixes, d.Prefix)
	}
	return prefixes, err
}

// keepLost sorts the lost prefixes, and drops those beyond the limit.
func (p *prediction) keepLost() {
	list := p.impact.LostPrefixes
	slices.SortFunc(list, func(a, b LostPrefix) int {
		switch {
		case a.Watched == b.Watched:
			return a.compare(b.Destination)
		case a.Watched:
			return -1
		}
		return 1
	})
	if limit := p.query.Limit; limit > 0 && len(list) > limit {
		p.impact.LostPrefixes, p.notes.Truncated = list[:limit], true
	}
}

func (p *prediction) result() Impact {
	p.keepLost()
	impact := p.impact
	impact.LostPrefixes, impact.MovedTo = append([]LostPrefix{}, impact.LostPrefixes...), []Exit{}
	for t, prefixes := range p.exits {
		i := slices.IndexFunc(impact.MovedTo, func(e Exit) bool {
			return e.Router == t.name.Router && e.RouterIP == t.name.RouterIP && e.Key() == t.peer
		})
		if i < 0 {
			i, impact.MovedTo = len(impact.MovedTo), append(impact.MovedTo, Exit{PeerName: t.name, Name: p.glass.Names.Peer(t.name.Router, t.name.RouterIP, &t.Peer)})
		}
		impact.MovedTo[i].Prefixes += prefixes
	}
	slices.SortFunc(impact.MovedTo, func(a, b Exit) int { return cmp.Or(b.Prefixes-a.Prefixes, comparePeerNames(a.PeerName, b.PeerName)) })
	impact.Assumptions = []string{
		"Policy stays as it is, and peers send nothing new.",
		"Routers that are not monitored have no route beyond those that they send today.",
		"A route that one monitored router has accepted would reach the others.",
		"Weight and IGP cost, which BMP does not show, do not change which backup wins.",
	}
	if slices.ContainsFunc(p.asked, func(d Destination) bool { return d.RD != "" || d.PeerRD != "" }) {
		impact.Assumptions = append(impact.Assumptions, "In a VPN, only a route with the same distinguisher, or in a VRF of the same name, is a backup.")
	}
	if p.skipped {
		p.warn("routes that have no prefix, such as EVPN's MAC routes, are not counted")
	}
	p.warnOfGuesses()
	return impact
}

// warnOfGuesses names the tables of which it is not known what policy has let through.
func (p *prediction) warnOfGuesses() {
	unfiltered, rejected := map[string]bool{}, map[string]bool{}
	for _, t := range p.tables {
		if t.RIB == event.AdjInPre && t.accepted && t.Peer.PeerASN != t.LocalASN {
			unfiltered[fmt.Sprintf("%q", t.name.Router)] = true
		} else if t.presumedRejected {
			rejected[fmt.Sprintf("peer %s of %q", t.Peer.PeerIP, t.name.Router)] = true
		}
	}
	if list := slices.Sorted(maps.Keys(unfiltered)); len(list) > 0 {
		p.warn(fmt.Sprintf("routes of %s%s are known only as they were before policy, and all count as accepted", list[0], andOthers(len(list)-1, "router")))
	}
	if list := slices.Sorted(maps.Keys(rejected)); len(list) > 0 {
		p.warn(fmt.Sprintf("no route of %s%s was reported after policy, so all count as rejected", list[0], andOthers(len(list)-1, "peer")))
	}
}
