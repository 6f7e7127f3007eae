package incidents

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/rib"
)

const (
	// missingTime is how long a prefix must be gone. BGP finds another path in less.
	missingTime = 6 * second
	maxHoldings = 100_000

	causeGone    = "gone"
	causeNotSent = "not-sent"
)

// holding is who has a watched prefix.
type holding struct {
	// routes has those that could carry its traffic.
	routes map[heldRoute]bool
	// had says that one of them was in order. goneAt is when the last went, or 0, and backAt when one last came back.
	had            bool
	goneAt, backAt event.Time
	// muted says that a muted peer has taken it away, so that it is not missed.
	muted bool
	// sent has the providers that have had it, each with the time at which that ended, or 0.
	sent map[subject]event.Time
	// blamed is the incident that tells of its loss, and missed is its own.
	blamed, missed *affair
	evidence       event.Evidence
}

type heldRoute struct {
	line *line
	id   uint64
}

// absence is a prefix that is gone or, if it has a subject, no longer sent to that peer.
type absence struct {
	Prefix netip.Prefix `json:"prefix"`
	To     subject      `json:"to,omitzero"`
}

func (d *Detector) holdingOf(prefix netip.Prefix) *holding {
	if d.holdings[prefix] == nil {
		d.holdings[prefix] = &holding{routes: map[heldRoute]bool{}, sent: map[subject]event.Time{}}
	}
	return d.holdings[prefix]
}

// isUpstream reports whether the line is what goes to a provider, or to an external peer that may be one.
func (l *line) isUpstream() bool {
	return l.RIB == event.AdjOutPost && l.external && (l.role == 0 || l.role == rpki.Provider)
}

// addHolder takes a route in watched space. A hijack keeps a prefix from being missed, since it has an incident of its own.
func (d *Detector) addHolder(s *sighting, inOrder bool) {
	l, prefix := s.line, s.route.Prefix
	if prefix.Bits() > int(s.rule.MaxLength) || len(d.holdings) >= maxHoldings && d.holdings[prefix] == nil {
		return
	}
	switch {
	case l.isUpstream() && inOrder:
		d.holdingOf(prefix).sent[l.subject] = 0
	case l.carries():
		h := d.holdingOf(prefix)
		if inOrder {
			d.newlyHeld = d.newlyHeld || !h.had || !d.holders[l.subject]
			put(&d.holders, l.subject, true)
		}
		h.routes[heldRoute{l, s.id}], h.had = true, h.had || inOrder
		if h.goneAt != 0 {
			h.goneAt, h.backAt, h.blamed, h.muted = 0, s.at, nil, false
		}
	default:
		return
	}
	if a := d.holdings[prefix].missed; a != nil {
		if m, isMissing := a.story.(*missing); isMissing {
			m.back, a.dirty = s.at, true
		}
	}
}

func (d *Detector) dropHolder(c *change) {
	l, h := c.line, d.holdings[c.key.Prefix]
	if h == nil {
		return
	}
	if from := l.sourceOf(c.was()); from != nil && from.muted {
		h.muted = true
	}
	if _, had := h.sent[l.subject]; had && l.isUpstream() {
		h.sent[l.subject] = c.At
	} else if !h.routes[heldRoute{l, c.id}] {
		return
	}
	delete(h.routes, heldRoute{l, c.id})
	// The first of the routes that go together is nearest to the cause.
	if c.At > h.evidence.At+missingTime {
		h.evidence = event.Evidence{At: c.At, Router: l.Router, PeerIP: l.Peer.PeerIP, RouteKey: keepKey(c.key), Before: c.formBefore().attributes()}
	}
	// A route that was noted before policy does not count once the view after policy has shown.
	maps.DeleteFunc(h.routes, func(r heldRoute, _ bool) bool { return !r.line.carries() })
	if !l.isUpstream() && len(h.routes) == 0 {
		h.goneAt = c.At
	}
	d.wanting[c.key.Prefix] = true
}

// releaseHoldings forgets a line. That is no loss of its routes.
func (d *Detector) releaseHoldings(l *line) {
	if !slices.ContainsFunc(l.lines, func(other *line) bool { return other.state != rib.Forgotten }) {
		delete(d.holders, l.subject)
	}
	for prefix, h := range d.holdings {
		if maps.DeleteFunc(h.routes, func(r heldRoute, _ bool) bool { return r.line == l }); l.isUpstream() && l.Family == familyOf(prefix) {
			delete(h.sent, l.subject)
		}
		d.wanting[prefix] = true
	}
}

// isAbsent returns since when, or 0. What a peer that is down does not get is that outage's matter.
func (d *Detector) isAbsent(of absence, needsWhole bool) event.Time {
	h := d.holdings[of.Prefix]
	switch {
	case h == nil || h.muted || d.watch.Find(of.Prefix) == nil:
		return 0
	case of.To == subject{}:
		return h.goneAt
	case h.sent[of.To] == 0 || !needsWhole:
		return h.sent[of.To]
	}
	if r := d.routers[of.To.RouterKey]; r != nil && r.peers[of.To.PeerKey] != nil {
		if l := r.peers[of.To.PeerKey].line(roster.View{RIB: event.AdjOutPost, Family: familyOf(of.Prefix)}); l != nil && l.state == rib.Whole {
			return max(h.sent[of.To], l.wholeAt)
		}
	}
	return 0
}

func (d *Detector) reviewHoldings() {
	for _, prefix := range slices.SortedFunc(maps.Keys(d.wanting), netip.Prefix.Compare) {
		h := d.holdings[prefix]
		if h != nil && (d.watch.Find(prefix) == nil || h.goneAt == 0 && len(h.routes)+len(h.sent) == 0 || h.goneAt != 0 && !h.had) {
			delete(d.holdings, prefix)
		}
		if d.holdings[prefix] == nil || !d.reviewHolding(prefix, h) {
			delete(d.wanting, prefix)
		}
	}
}

// reviewHolding reports whether the prefix must be looked at again.
func (d *Detector) reviewHolding(prefix netip.Prefix, h *holding) (again bool) {
	if h.muted {
		return false
	}
	list := []absence{{Prefix: prefix}}
	if h.goneAt == 0 {
		list = nil
		for to, since := range h.sent {
			if since != 0 {
				list = append(list, absence{prefix, to})
			}
		}
		slices.SortFunc(list, func(a, b absence) int { return cmp.Compare(a.To.String(), b.To.String()) })
	}
	// The incident that took it away tells of it, until that has ended without bringing it back.
	if b := h.blamed; b != nil && !b.void && (b.calm == 0 || d.now < b.calm+echoTime+d.spreadTime()) {
		return true
	}
	for _, of := range list {
		if a := h.missed; a != nil && !a.void && a.calm == 0 && slices.Contains(a.Absent, of) {
			continue
		}
		// A prefix that is back has yet to go out again.
		if since := d.isAbsent(of, true); since == 0 || d.routeTime() < max(since, h.backAt+sendTime)+missingTime {
			again = true
		} else {
			d.miss(of, h, since)
		}
	}
	return again
}

// miss adds an absence to the incident that has the prefix, or to one that began with it.
func (d *Detector) miss(of absence, h *holding, since event.Time) {
	cause := causeNotSent
	if of.To == (subject{}) {
		cause = causeGone
	}
	if since <= h.evidence.At+missingTime {
		since = min(since, h.evidence.At)
	}
	a := h.missed
	if a == nil || a.void {
		if a = d.lastMissed; a == nil || a.void || a.calm != 0 || a.Cause != cause || max(since-a.Started, a.Started-since) > settleTime {
			a = d.affairOf(event.KindPrefixMissing, of.Prefix.String(), since)
		}
	}
	if _, isMissing := a.story.(*missing); !isMissing || a.calm != 0 {
		a.story, a.Absent, a.Cause = new(missing), nil, cause
	}
	if a.Absent = append(a.Absent, of); cause == causeGone {
		a.Cause = cause
	}
	if len(a.Evidence) < maxEvidence && h.evidence.At != 0 {
		a.Evidence = append(a.Evidence, h.evidence)
	}
	h.missed, d.lastMissed = a, a
	a.resume()
	a.addRouter(h.evidence.Router)
}

// missing is the story of watched prefixes that are absent. Its affair's memo lists them.
type missing struct{ back event.Time }

func (m *missing) tell(d *Detector, a *affair) {
	prefixes, peers, still := map[netip.Prefix]bool{}, map[subject]bool{}, 0
	for _, of := range a.Absent {
		if prefixes[of.Prefix], peers[of.To] = true, true; a.calm == 0 && d.isAbsent(of, false) != 0 {
			still++
		}
	}
	first := a.Absent[0]
	what := "The watched prefix " + first.Prefix.String()
	if a.Prefix, a.Routes = first.Prefix, uint64(len(prefixes)); len(prefixes) > 1 {
		what += " and " + number(len(prefixes)-1) + " more"
	}
	if a.Cause == causeGone {
		a.Severity, a.Lost = event.SeverityCritical, new(a.Routes)
		a.Summary = fmt.Sprintf("%s went from all monitored routers %s.", what, when(a))
	} else {
		if r := d.routers[first.To.RouterKey]; r != nil && r.peers[first.To.PeerKey] != nil {
			to := r.peers[first.To.PeerKey]
			a.Peer, a.ASNs, a.Way = to.Peer, []uint32{to.Peer.PeerASN}, d.peerName(to.party)
		}
		to := a.Way
		if len(peers) > 1 {
			to += " and " + counted(len(peers)-1, "more peer", "more peers")
		}
		a.Summary = fmt.Sprintf("%s stopped being sent to %s %s.", what, to, when(a))
	}
	// A rule's own prefix is missed for as long as the rule stands.
	rule := d.watch.Find(first.Prefix)
	switch a.wake = d.now + sweepTime; {
	case still == 0 && rule == nil:
		a.end(d.now)
		a.Summary += " No longer watched."
	case still == 0:
		a.end(cmp.Or(m.back, d.now))
		a.Summary += " Back since " + clock(a.calm) + "."
	case d.now >= a.Started+usualLostTime && (a.Cause != causeGone || rule == nil || rule.Prefix != first.Prefix):
		a.end(d.now)
		a.Summary, a.last, a.story = a.Summary+nowUsual, true, nil
		for _, of := range a.Absent {
			if h := d.holdings[of.Prefix]; h != nil && d.isAbsent(of, false) != 0 {
				h.had, d.wanting[of.Prefix] = h.goneAt == 0 && h.had, true
				delete(h.sent, of.To)
			}
		}
	case still < len(a.Absent):
		a.Summary += " Some are back."
	}
}

// takeUpMissing goes on missing what the last run missed.
func (d *Detector) takeUpMissing(a *affair) {
	a.story = new(missing)
	for _, of := range a.Absent {
		h := d.holdingOf(of.Prefix)
		if h.missed, h.had = a, true; of.To == (subject{}) {
			h.goneAt = a.Started
		} else {
			h.sent[of.To] = a.Started
		}
	}
}

func familyOf(prefix netip.Prefix) bgpparse.Family {
	if prefix.Addr().Is4() {
		return bgpparse.IPv4Unicast
	}
	return bgpparse.IPv6Unicast
}
