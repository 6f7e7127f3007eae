package roster

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"bmpcollector/event"
)

// Report is one session's account of one peer.
type Report struct {
	// Peer is as the latest event described it, but keeps a table name that only some have.
	event.Peer
	Session *Session
	Of      *Peer
	Tables  []*Table
	// Up is also true, with Implied, for a peer that has routes though no Peer Up came.
	Up, Implied bool
	// LocalASN is the router's own AS towards this peer, or 0 without a Peer Up.
	LocalASN uint32
	// LocalIP is the router's own address there. Roles has the Role capability (RFC 9234) that
	// the router sent and the one that it received, as a peer_up event spells them.
	LocalIP netip.Addr
	Roles   [2]string
	// Cleared is the place of the last Peer Down. Nothing that belongs before it has any effect.
	Cleared Position
	// Announced, Withdrawn and Rate are the sums of [Roster.Count].
	Announced, Withdrawn uint64
	Rate                 Meter
	// ReportedRoutes is the size of the Adj-RIB-In or Loc-RIB, by the router's own statistics.
	ReportedRoutes *uint64

	// prior is what was known when the session first mentioned the peer, in first. The
	// two are kept apart, since the session may yet turn out to be another router's.
	prior *PeerStatus
	first mention
	// own has the changes since then. Its State is empty if there were none.
	own struct {
		State            State
		Since, Mentioned event.Time
		Downs            uint64
		LastDown         *PeerDown
		Ports            [2]uint16
	}
	// lastUp is the place of the last sign that the peer is up.
	lastUp Position
}

// mention is a session's first word about a peer. The peer is up unless down is set.
type mention struct {
	received, routerTime event.Time
	ports                [2]uint16
	down                 *PeerDown
}

// Position is an event's place in its session. A late message belongs just
// before the one that ended its gap, among the other late ones by its number.
type Position struct {
	msg, seq uint64
	idx      uint32
}

// PositionOf returns the place of the event idx of a message.
func PositionOf(v *event.Envelope, idx uint32) Position {
	if !v.Late {
		return Position{v.Msg, math.MaxUint64, idx}
	}
	if v.Seq == nil {
		return Position{v.GapMsg, 0, idx}
	}
	return Position{v.GapMsg, *v.Seq, idx}
}

// Before reports whether p belongs before q.
func (p Position) Before(q Position) bool {
	return cmp.Or(cmp.Compare(p.msg, q.msg), cmp.Compare(p.seq, q.seq), cmp.Compare(p.idx, q.idx)) < 0
}

// Shown reports whether any of the report's tables is.
func (p *Report) Shown() bool { return slices.ContainsFunc(p.Tables, (*Table).Shown) }

// Status returns the peer's status by this session and those before it.
func (p *Report) Status() PeerStatus {
	s, own := p.opening(), &p.own
	s.Peer, s.Session, s.Implied, s.Lost = p.Peer, p.Session.ID, p.Implied, 0
	if s.Downs, s.Mentioned, s.Ports = s.Downs+own.Downs, own.Mentioned, own.Ports; own.LastDown != nil {
		s.LastDown = *own.LastDown
	}
	if own.State != "" {
		s.State, s.Since = own.State, own.Since
	}
	if s.State == Up {
		s.UpSince = s.Since
	}
	return s
}

// year2000 is later than any time of a router that counts from its own start.
const year2000 = 946_684_800 * second

// opening returns the status after the session's first mention of the peer.
func (p *Report) opening() (s PeerStatus) {
	m, started := &p.first, p.Session.Started
	if p.prior != nil {
		s = *p.prior
	}
	// The router's timestamp is believed only for a time at which we were not looking.
	// Some routers give the time of sending, in whole seconds.
	began := m.received
	if m.routerTime > max(year2000, s.Lost) && m.routerTime < started-second && m.received < started+Grace {
		began = m.routerTime
	}
	lasted := began == m.received || s.Lost == 0
	if m.ports != [2]uint16{} && s.Ports != [2]uint16{} {
		lasted = m.ports == s.Ports
	}
	switch wasUp := s.State == Up || s.State == Unknown; {
	case m.down == nil && wasUp && lasted:
		s.State, s.Since = Up, s.UpSince
	case m.down == nil:
		s.State, s.Since = Up, began
	case s.State != Down: // Else it is a repeat, which says less than the first.
		s.State, s.Since, s.LastDown = Down, began, *m.down
		if s.LastDown.At = began; wasUp {
			s.Downs++
		}
	}
	return s
}

// reportOf returns the session's report of the peer of v, or nil if there is no room
// for it. A new one starts with the mention m, since some routers send no Peer Up.
func (r *Roster) reportOf(s *Session, v *event.Envelope, m mention) *Report {
	key := v.Key()
	p := s.Reports[key]
	isNew := p == nil
	if isNew {
		if s.Router.Peers[key] == nil && !r.makeRoom(s.Router) {
			s.PeersOmitted = true
			return nil
		}
		if s.Reports == nil {
			s.Reports = map[string]*Report{}
		}
		m.received = v.Received
		p = &Report{Session: s, first: m, Up: m.down == nil, Implied: m.down == nil}
		s.Reports[key] = p
		r.size.Reports++
	}
	was := p.Peer
	p.Peer = *v.Peer
	p.PeerKey, p.Table = key, cmp.Or(p.Table, was.Table)
	if s.last, s.lastSeen = p, *v.Peer; isNew {
		r.join(p)
	} else if p.Peer != was {
		r.refresh(p.Of)
	}
	return p
}

// markUp reports false for an event that belongs before the last Peer Down.
func (r *Roster) markUp(p *Report, v *event.Envelope, idx uint32) bool {
	at := PositionOf(v, idx)
	if v.Late && at.Before(p.Cleared) {
		return false
	}
	if !v.Late || p.lastUp.Before(at) {
		p.lastUp = at
	}
	if !p.Up {
		p.Up, p.Implied, p.own.State, p.own.Since = true, true, Up, v.Received
		for _, t := range p.Tables {
			r.beginDump(t, v.Received)
			r.notify(Notice{Kind: TableArrival, To: t})
		}
		r.refresh(p.Of)
	}
	return true
}

func (r *Roster) peerUp(s *Session, e *event.Event, up *event.PeerUp) {
	ports := [2]uint16{up.LocalPort, up.PeerPort}
	if p := r.reportOf(s, e.Envelope, mention{routerTime: e.RouterTime, ports: ports}); p != nil && r.markUp(p, e.Envelope, e.Idx) {
		p.Implied, p.LocalASN, p.own.Ports = false, up.LocalASN, cmp.Or(ports, p.own.Ports)
		p.LocalIP, p.Roles = up.LocalIP, cmp.Or([2]string{roleIn(up.LocalCapabilities), roleIn(up.PeerCapabilities)}, p.Roles)
		r.refresh(p.Of)
	}
}

func roleIn(capabilities []string) string {
	for _, c := range capabilities {
		if strings.HasPrefix(c, "role:") {
			return c
		}
	}
	return ""
}

func (r *Roster) peerDown(s *Session, e *event.Event, body *event.PeerDown) {
	down := PeerDown{e.Received, e.PeerIP, cmp.Or(body.Cause, event.CauseUnknown), cmp.Or(body.Error, body.ReasonText), body.ShutdownMessage}
	p, at := r.reportOf(s, e.Envelope, mention{routerTime: e.RouterTime, down: &down}), PositionOf(e.Envelope, e.Idx)
	if p != nil && at.Before(p.Cleared) {
		return
	}
	// FRR reports each idle peer as down when it connects, and again after each failed
	// attempt. That is no loss, and must not hide a real cause.
	if p == nil || p.Up {
		s.Downs, s.LastDown = s.Downs+1, down
	}
	if p == nil {
		return
	}
	if p.Cleared, p.own.Mentioned = at, e.Received; p.Up {
		p.own.Downs, p.own.LastDown = p.own.Downs+1, &down
		// After a late Peer Down, the peer may have come up again since.
		if p.Up, p.own.State, p.own.Since = at.Before(p.lastUp), Up, e.Received; !p.Up {
			p.Implied, p.own.State, p.own.Ports, p.ReportedRoutes = false, Down, [2]uint16{}, nil
			for _, t := range p.Tables {
				t.Arriving, t.EndOfRIB = false, false
			}
		}
	}
	r.notify(Notice{Kind: ReportCleared, Report: p})
	r.refresh(p.Of)
}

// The statistics of RFC 7854 that give the size of a table.
const (
	statAdjRIBInRoutes = 7
	statLocRIBRoutes   = 8
)

// takeStats does nothing for a nil report, since statistics do not show that a peer is up.
func (p *Report) takeStats(report *event.Stats) {
	if p == nil || !p.Up {
		return
	}
	code := uint16(statAdjRIBInRoutes)
	if p.PeerType == "loc-rib" {
		code = statLocRIBRoutes
	}
	for _, stat := range report.Stats {
		if stat.Code == code && stat.Enterprise == 0 && stat.Value != nil {
			p.ReportedRoutes = new(*stat.Value)
		}
	}
}
