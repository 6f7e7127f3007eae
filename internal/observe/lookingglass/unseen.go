package lookingglass

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/monitor"
)

// Unseen is a router whose tables were not fully known, and why.
type Unseen struct {
	Router   string     `json:"router"`
	RouterIP netip.Addr `json:"router_ip,omitzero"`
	// Reason is one of those that docs/api.md lists, and Since is when it began to hold.
	Reason roster.Reason `json:"reason"`
	Since  event.Time    `json:"since,omitzero"`
	// Until is set in a gap that has ended.
	Until event.Time `json:"until,omitzero"`
	// Peers is set if the reason holds for only some of the router's peers.
	Peers []event.Peer `json:"peers,omitempty"`
}

// maxUnseen bounds the entries of an answer, and the peers of an entry.
const maxUnseen = 100

// mayHold reports whether a table of this view could have routes that q asks for.
func (q *Query) mayHold(view roster.View) bool {
	other := bgpparse.IPv6Unicast.AFI()
	if q.Prefix.Addr().Is6() {
		other = bgpparse.IPv4Unicast.AFI()
	}
	return q.HasView(view.RIB, view.Family) && (q.MACs == nil || view.Family == bgpparse.EVPN) && (!q.Prefix.IsValid() || view.Family.AFI() != other)
}

// unseen returns what q could not see of the router.
func (r *routerSight) unseen(q *Query) (list []Unseen) {
	if !q.HasRouter(r.Router, r.RouterIP) {
		return nil
	}
	asked := func(p *event.Peer) bool { return q.HasPeer(r.Router, r.RouterIP, p) }
	// The routes of a VRF's peer go by its distinguisher.
	inOtherVRF := func(p *event.Peer) bool { return len(q.RDs) > 0 && p.PeerRD != "" && !slices.Contains(q.RDs, p.PeerRD) }
	whole := Unseen{Router: r.Router, RouterIP: r.RouterIP, Reason: r.Reason, Since: r.began()}
	// A router of which no peer is known may have the one that is asked for.
	if len(q.Peers) > 0 && (len(r.parts) > 0 || r.Reason == "") && len(r.peers(asked)) == 0 {
		return nil
	}
	if r.Reason != "" {
		list = append(list, whole)
	}
	reported := len(q.RIBs)+len(q.Families) == 0
	if r.Reason != "" && r.Reason != roster.DataLost {
		return list
	}
	type cause struct {
		reason roster.Reason
		peer   string
	}
	struck := map[cause]bool{}
	for _, part := range r.parts {
		isTable := part.RIB != ""
		reported = reported || isTable && q.HasView(part.RIB, part.Family) || !isTable && part.Reason != ""
		if part.Reason == "" || !asked(part.Peer) || inOtherVRF(part.Peer) || isTable && !q.mayHold(part.View) || struck[cause{part.Reason, part.Peer.Key()}] {
			continue
		}
		struck[cause{part.Reason, part.Peer.Key()}] = true
		i := slices.IndexFunc(list, func(u Unseen) bool { return u.Reason == part.Reason })
		if i < 0 {
			i, list = len(list), append(list, Unseen{Router: r.Router, RouterIP: r.RouterIP, Reason: part.Reason, Since: part.Since})
		}
		list[i].Since, list[i].Peers = min(list[i].Since, part.Since), append(list[i].Peers, *part.Peer)
	}
	for i := range list {
		u := &list[i]
		if len(u.Peers) == len(r.peers(func(*event.Peer) bool { return true })) {
			u.Peers = nil
		}
		slices.SortFunc(u.Peers, func(a, b event.Peer) int { return monitor.ComparePeers(&a, &b) })
	}
	if !reported && !slices.ContainsFunc(list, func(u Unseen) bool { return u.Reason == roster.Arriving }) {
		list = append(list, r.notReported())
	}
	return list
}

func (r *routerSight) notReported() Unseen {
	return Unseen{Router: r.Router, RouterIP: r.RouterIP, Reason: roster.NotReported, Since: r.Since}
}

// began returns when the router's reason began to hold. A session that reported no peer did not end a gap.
func (r *routerSight) began() event.Time {
	var last event.Time
	for _, part := range r.parts {
		if r.Reason == roster.Disconnected && part.Reason == roster.Disconnected {
			last = max(last, part.Since)
		}
	}
	return min(r.Since, cmp.Or(last, r.Since))
}

// lackingFamily returns the routers that q asks about, if each sends tables and none sends the
// family that q's prefix or MAC address implies. That only some do not is usual, and no news.
func (s survey) lackingFamily(q *Query) (list []*routerSight) {
	for _, r := range s {
		if !q.HasRouter(r.Router, r.RouterIP) {
			continue
		}
		if r.Reason != "" || slices.ContainsFunc(r.parts, func(p roster.Sight) bool { return p.RIB == "" && p.Reason != "" || p.RIB != "" && q.mayHold(p.View) }) {
			return nil
		}
		if slices.ContainsFunc(r.parts, func(p roster.Sight) bool { return p.RIB != "" }) {
			list = append(list, r)
		}
	}
	return list
}

// noteUnseen writes into the notes what q could not see, by any of the surveys.
func noteUnseen(q *Query, notes *Notes, surveys ...survey) {
	type name struct {
		key    string
		reason roster.Reason
	}
	found, last := map[name]Unseen{}, surveys[len(surveys)-1]
	for _, s := range surveys {
		for key, router := range s {
			for _, u := range router.unseen(q) {
				found[name{key, u.Reason}] = u
			}
		}
	}
	if len(q.RIBs)+len(q.Families) == 0 {
		for _, router := range last.lackingFamily(q) {
			found[name{router.RouterKey, roster.NotReported}] = router.notReported()
		}
	}
	list := slices.SortedFunc(maps.Values(found), func(a, b Unseen) int {
		return cmp.Or(monitor.CompareNames(a.Router, b.Router), a.RouterIP.Compare(b.RouterIP), cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.Since, b.Since))
	})
	for _, u := range list[:min(len(list), maxUnseen)] {
		notes.Warnings = append(notes.Warnings, u.sentence(q))
		u.Peers = u.Peers[:min(len(u.Peers), maxUnseen)]
		notes.Unseen = append(notes.Unseen, u)
	}
	if len(list) > maxUnseen {
		notes.Warnings = append(notes.Warnings, fmt.Sprintf("%d more routers were not fully seen", len(list)-maxUnseen))
	}
	last.noteStrangers(q, notes)
}

// noteStrangers warns if q covers no router or peer that is known.
func (s survey) noteStrangers(q *Query, notes *Notes) {
	for _, r := range s {
		asked := func(p roster.Sight) bool { return q.HasPeer(r.Router, r.RouterIP, p.Peer) }
		if q.HasRouter(r.Router, r.RouterIP) && (len(q.Peers) == 0 || slices.ContainsFunc(r.parts, asked)) {
			return
		}
	}
	notes.NothingSeen, notes.Warnings = true, append(notes.Warnings, explainNothing(q, s))
}

// explainNothing says why the question covers no router or peer that is known.
func explainNothing(q *Query, s survey) string {
	then := " is known"
	if !q.At.IsZero() {
		then = " was known at that moment"
	}
	var routers, peers []string
	routerKnown := false
	for _, r := range s {
		if routers = append(routers, r.Router); len(q.Routers) > 0 && q.Routers[0].Addr.IsValid() {
			routers[len(routers)-1] = r.RouterIP.String()
		}
		if !q.HasRouter(r.Router, r.RouterIP) {
			continue
		}
		routerKnown = true
		for _, part := range r.parts {
			if peers = append(peers, part.Peer.PeerIP.String()); len(q.Peers) > 0 && q.Peers[0].Key != "" {
				peers[len(peers)-1] = part.Peer.Key()
			}
		}
	}
	switch {
	case len(s) == 0 && q.At.IsZero():
		return "no router has connected yet, so nothing is known"
	case len(s) == 0:
		return "nothing was recorded at that moment, so no route is known"
	case !routerKnown:
		return fmt.Sprintf("no router %q%s%s", q.Routers[0], then, nearest(q.Routers[0].String(), routers))
	}
	return fmt.Sprintf("no peer %s%s%s", q.Peers[0], then, nearest(q.Peers[0].String(), peers))
}

func nearest(word string, known []string) string {
	slices.Sort(known)
	if known = config.Nearest(word, slices.Compact(known), 3); len(known) == 0 {
		return ""
	}
	return fmt.Sprintf("; the nearest are %s", strings.Trim(fmt.Sprintf("%q", known), "[]"))
}

func (u *Unseen) sentence(q *Query) string {
	who, since := fmt.Sprintf("%q", u.Router), u.Since.Time().Format(time.DateTime)+" UTC"
	if len(u.Peers) > 0 {
		first := u.Peers[0].PeerIP.String()
		if vrf := cmp.Or(u.Peers[0].Table, u.Peers[0].PeerRD); u.Peers[0].PeerRD != "" {
			first += fmt.Sprintf(" in %q", vrf)
		}
		who = fmt.Sprintf("peer %s%s of %s", first, andOthers(len(u.Peers)-1, "peer"), who)
	}
	lack := "so its routes are not known"
	if q.LastKnown {
		lack = "so its routes are as they were last seen, if they were kept"
	}
	switch u.Reason {
	case roster.Disconnected:
		return fmt.Sprintf("%s was not seen from %s on, for lack of a BMP session, %s", who, since, lack)
	case roster.Arriving:
		return fmt.Sprintf("the table of %s was still arriving, since %s, so routes may be missing", who, since)
	case roster.NotReported:
		asked := strings.Trim(fmt.Sprint(q.RIBs), "[]") + " " + strings.Trim(fmt.Sprint(q.Families), "[]")
		if asked = strings.TrimSpace(asked); asked == "" {
			return who + " has reported no table of that address family, so nothing is known of that"
		}
		return fmt.Sprintf("%s does not report %s, so nothing is known of that", who, asked)
	case roster.DataLost:
		return fmt.Sprintf("events of %s were lost at %s, so routes may be wrong until the BMP session is reset", who, since)
	case roster.Omitted:
		return fmt.Sprintf("this answer lacks the routes of %s, which the live RIB gave up at its limit; raise --live-rib", who)
	case history.NotRecorded:
		return fmt.Sprintf("the history recorded nothing of %s from %s on, for lack of room or of a working disk, %s", who, since, lack)
	case roster.InDoubt:
		return fmt.Sprintf("%s is in doubt since %s, %s: a second BMP connection replaced the first and has closed. "+
			"The first counts again when it speaks, or has stayed open for 60 seconds", who, since, lack)
	}
	return fmt.Sprintf("%s was not fully seen since %s (%s)", who, since, u.Reason)
}

func andOthers(count int, noun string) string {
	switch count {
	case 0:
		return ""
	case 1:
		return " and 1 other " + noun
	}
	return fmt.Sprintf(" and %d other %ss", count, noun)
}
