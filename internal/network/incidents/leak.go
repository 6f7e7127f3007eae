package incidents

import (
	"fmt"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/security/rpki"
)

// mayLeak reports whether a role is known by which the line's routes could be leaks.
func (l *line) mayLeak() bool {
	return l.external && l.role != 0 && l.RIB != event.AdjOutPre || l.RIB == event.LocRIB && l.of.blind
}

var leakTexts = map[string]string{
	"otc": "The Only-To-Customer attribute forbids that.", "aspa": "ASPA forbids their paths.", "role": "Their paths cross a provider of ours.",
}

// leakOf returns the peer that a route was leaked by or to, and what shows it.
func (d *Detector) leakOf(s *sighting) (peer *neighbour, cause string) {
	l, r := s.line, s.route
	if peer = l.neighbour; l.RIB == event.LocRIB {
		if peer = l.sourceOf(s.Event); peer == nil || peer.muted || peer.inbound(l) != nil {
			return nil, ""
		}
	}
	sent := l.RIB == event.AdjOutPost
	// Any feed from the Internet has paths that ASPA forbids, far away and none of our business.
	isFar := peer.role == rpki.Provider && s.rule == nil && (s.standing || s.unchanged && l.marks[s.id] == nil || l.size >= feedSize)
	switch {
	case r.Leak, l.RIB == event.LocRIB && r.OnlyToCustomer != nil && peer.role.LeakedIn(*r.OnlyToCustomer, peer.Peer.PeerASN):
		return peer, "otc"
	case r.ASPA == "invalid" && !isFar && !strings.Contains(r.ASPathText, "{"):
		return peer, "aspa"
	case sent && peer.role != rpki.Customer && peer.role != rpki.RouteServerClient, !sent && peer.role == rpki.Customer:
		if slices.ContainsFunc(pathOf(s.Event), func(asn uint32) bool { return d.providers[asn] && asn != peer.Peer.PeerASN }) {
			return peer, "role"
		}
	}
	return nil, ""
}

func (d *Detector) findLeak(s *sighting) *affair {
	if !s.line.mayLeak() {
		return nil
	}
	peer, cause := d.leakOf(s)
	if peer == nil {
		return nil
	}
	key, sent := fmt.Sprint("from ", peer.Peer.PeerASN), s.line.RIB == event.AdjOutPost
	if sent {
		// What a customer leaks to us goes on to our providers, and is one leak.
		for _, asn := range pathOf(s.Event) {
			if a := d.byKey[fmt.Sprint(event.KindLeak, " from ", asn)]; a != nil && a.calm == 0 {
				if _, isOffence := a.story.(*offence); isOffence {
					return a
				}
			}
		}
		key = "by us"
	}
	a, isNew := d.offenceOf(event.KindLeak, key, s, func(d *Detector, a *affair, o *offence) string {
		if a.Severity = event.SeverityWarning; (o.accepted || o.sent) && o.most >= d.settings.Routes {
			a.Severity = event.SeverityCritical
		}
		what := o.what()
		if sent {
			return fmt.Sprintf("We leaked %s to %s %s. %s", what, d.peerName(peer.party), when(a), leakTexts[a.Cause])
		}
		return fmt.Sprintf("%s leaked %s %s. %s", d.asName(peer.Peer.PeerASN), what, when(a), leakTexts[a.Cause]) + o.where(d)
	})
	if isNew {
		a.Cause, a.ASNs = cause, []uint32{peer.Peer.PeerASN}
	}
	return a
}
