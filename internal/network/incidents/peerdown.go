package incidents

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

const (
	// Sessions that fail together go down within together of each other or, if their hold
	// timers run out, within the usual hold time.
	together = 10 * second
	holdTime = 180 * second
	// leastOnLAN is how many sessions on a LAN must run out for the LAN to be blamed (RFC 8327).
	leastOnLAN = 3
)

var causeTexts = map[event.Cause]string{
	event.CauseAdminShutdown: "administrative shutdown", event.CauseAdminReset: "administrative reset", event.CauseHoldTimer: "hold timer expired",
	event.CauseBFDDown: "BFD down", event.CausePrefixLimit: "prefix limit reached", event.CauseDeconfigured: "peer removed from the configuration",
	event.CauseConfigChange: "configuration changed", event.CauseTransportLoss: "connection lost", event.CauseReplaced: "replaced by a new session",
	event.CauseUnknown: "cause unknown",
}

func newsOfPeer(p *roster.Peer, was roster.State) news {
	last := &p.LastDown
	n := news{at: p.Since, state: p.State, fell: p.State == roster.Down && (was == roster.Up || was == roster.Unknown), member: member{
		subject: subject{p.Router.Key(), p.PeerKey}, party: party{p.Router.Name, p.Router.IP, new(p.Peer)}, RouterID: p.Router.RouterID,
		Internal: p.PeerASN == p.Router.ASN, Down: p.Since, Cause: string(last.Cause), Error: last.Error, Message: last.ShutdownMessage,
	}}
	if p.State == roster.Unknown {
		n.at = cmp.Or(p.UpSince, p.Since)
	}
	if report := p.Speaker(); report != nil {
		n.LocalIP = report.LocalIP
	}
	return n
}

func (d *Detector) peerFell(n *news) {
	if d.settings.Mutes(n.Router, n.RouterIP, n.Peer) {
		return
	}
	fall, cause := n.member, event.Cause(n.Cause)
	announced := cause == event.CauseAdminShutdown || cause == event.CauseAdminReset || cause == event.CauseDeconfigured
	if fall.Failed = !announced; cause == event.CauseDeconfigured {
		fall.Up, fall.Gone = fall.Down, true
	}
	d.reckonUnreported(&fall)
	a := d.strike(event.KindPeerDown, peerDown{}, fall)
	a = d.unite(a, 2, func(m *member) bool { return m.isNear(&fall) && m.sharesNeighbour(&fall) })
	d.unite(a, leastOnLAN, func(m *member) bool { return m.isNear(&fall) && m.sharesLAN(&fall) })
}

func (m *member) ranOut() bool { return m.Cause == string(event.CauseHoldTimer) }

func (m *member) isNear(fall *member) bool {
	return fall.Down-m.Down <= together || m.Up == 0 && fall.ranOut() && fall.Down-m.Down <= holdTime
}

// sharesNeighbour reports whether two sessions lead to the same router, or are the two ends of one.
func (m *member) sharesNeighbour(other *member) bool {
	id := m.Peer.PeerID
	return id.IsValid() && !id.IsUnspecified() && (id == other.Peer.PeerID && m.Peer.PeerASN == other.Peer.PeerASN && m.Peer.PeerRD == other.Peer.PeerRD ||
		id == other.RouterID && m.RouterID == other.Peer.PeerID)
}

// sharesLAN has the rules of the view "culling". BMP does not name interfaces, but peers on one
// LAN are external, share the router's address and lie close together.
func (m *member) sharesLAN(other *member) bool {
	return m.ranOut() && other.ranOut() && !m.Internal && !other.Internal && m.RouterKey == other.RouterKey &&
		m.Peer.PeerRD == other.Peer.PeerRD && m.LocalIP == other.LocalIP && m.lan() == other.lan()
}

func (m *member) lan() netip.Prefix {
	bits := 64
	if m.Peer.PeerIP.Is4() && m.LocalIP.IsValid() {
		bits = 20 // No exchange is larger.
	} else if m.Peer.PeerIP.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(m.Peer.PeerIP, bits).Masked()
}

// narrowestLAN returns the smallest of the usual networks that holds all members.
func narrowestLAN(members []member) netip.Prefix {
	lan := members[0].lan()
	for bits := lan.Bits() + 1; bits <= 24; bits++ {
		narrower := netip.PrefixFrom(members[0].Peer.PeerIP, bits).Masked()
		if !slices.ContainsFunc(members, func(m member) bool { return !narrower.Contains(m.Peer.PeerIP) }) {
			lan = narrower
		}
	}
	return lan
}

type peerDown struct{}

func (peerDown) tell(d *Detector, a *affair) {
	// Of the two ends of a session, the one that heard a NOTIFICATION knows more.
	worst := slices.MaxFunc(a.Members, func(x, y member) int { return cmp.Compare(x.weight(), y.weight()) })
	first, others := &a.Members[0], len(a.Members)-1
	a.Peer, a.Cause, a.Flaps, a.ASNs = first.Peer, worst.Cause, a.Times, nil
	for _, m := range a.Members {
		if !slices.Contains(a.ASNs, m.Peer.PeerASN) {
			a.ASNs = append(a.ASNs, m.Peer.PeerASN)
		}
	}
	who := d.peerName(first.party)
	switch {
	case len(a.ASNs) >= leastOnLAN:
		who, a.Peer = fmt.Sprintf("%d peers on the LAN %s of %s", len(a.Members), narrowestLAN(a.Members), plain(first.Router)), nil
	case others == 1 && a.Members[1].RouterID == first.Peer.PeerID: // The other end of the same session.
	case others > 0:
		who += " and " + counted(others, "related session", "related sessions")
	}
	why := cmp.Or(causeTexts[event.Cause(worst.Cause)], plain(worst.Error), "cause unknown")
	if worst.Message != "" {
		why += " (“" + plain(worst.Message) + "”)"
	}
	a.Summary = fmt.Sprintf("%s went down %s, %s.", who, when(a), why) + d.impactText(a) + outcome(a, settleOutage(a), "down", "Up")
	if a.Severity = d.severityOfLoss(a); a.Severity == event.SeverityWarning && !worst.Failed && !a.hasLost() {
		a.Severity = event.SeverityInfo
	}
}

// weight ranks the accounts of an outage: one that names a cause, and then one of a failure.
func (m *member) weight() (w int) {
	if m.Cause != string(event.CauseUnknown) && m.Cause != string(event.CauseTransportLoss) {
		w = 2
	}
	if m.Failed {
		w++
	}
	return w
}
