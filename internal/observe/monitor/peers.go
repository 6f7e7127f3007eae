package monitor

import (
	"cmp"
	"slices"
	"time"

	"bmpcollector/event"
)

// Limits on the peers that are listed. The routes of any others still count
// for their session.
const (
	maxSessionPeers = 10_000
	maxPeers        = 100_000
	maxEndedPeers   = 50
	maxEndOfRIBs    = 32
)

// The statistics of RFC 7854 that give the size of a table.
const (
	statAdjRIBInRoutes = 7
	statLocRIBRoutes   = 8
)

const locRIBPeer = "loc-rib"

type peer struct {
	pending routeCounts
	active  bool // it is in the session's list of active peers
	// The session's lock guards these two.
	status PeerStatus
	rate   meter
}

// snapshot needs the session's lock.
func (p *peer) snapshot(now time.Time) PeerStatus {
	status := p.status
	status.RouteRate = p.rate.perSecond(now)
	return status
}

// switchPeer makes the envelope's peer the one that routes are counted for.
func (s *Session) switchPeer(envelope *event.Envelope) *peer {
	p, isNew := s.findPeer(envelope)
	if p == nil {
		if s.unlisted == nil {
			s.unlisted = new(peer)
		}
		p = s.unlisted
	} else if isNew {
		s.setUp(p, envelope, true)
	}
	if envelope.Peer == nil {
		return p
	}
	if !p.active {
		p.active = true
		s.active = append(s.active, p)
	}
	s.peer, s.peerKey = p, envelope.Key()
	return p
}

// findPeer returns the envelope's peer, adding it as down if it is new. It
// returns nil if there is none, or no room for it.
func (s *Session) findPeer(envelope *event.Envelope) (p *peer, isNew bool) {
	if envelope.Peer == nil {
		return nil, false
	}
	key := envelope.Key()
	if p := s.peerIndex[key]; p != nil {
		return p, false
	}
	if s.status.PeersOmitted && s.status.PeersDown == 0 && s.peersFull() {
		return nil, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.peersFull() {
		s.status.PeersOmitted = true
		if s.forgetDownPeers(); s.peersFull() {
			return nil, false
		}
	}
	p = &peer{status: PeerStatus{Since: envelope.Received}}
	p.describe(envelope.Peer)
	s.peerIndex[key] = p
	s.peers = append(s.peers, p)
	s.status.PeersDown++
	s.monitor.peers.Add(1)
	return p, true
}

func (s *Session) peersFull() bool {
	return len(s.peers) >= maxSessionPeers || s.monitor.peers.Load() >= maxPeers
}

// forgetDownPeers makes room, so that dynamic neighbours that have come and
// gone do not hide the present ones.
func (s *Session) forgetDownPeers() {
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool {
		if !p.status.Up {
			delete(s.peerIndex, p.status.PeerKey)
		}
		return !p.status.Up
	})
	s.monitor.peers.Add(-int64(s.status.PeersDown))
	s.status.PeersDown, s.peer = 0, nil
}

// describe keeps a table name that only some of the peer's messages carry.
func (p *peer) describe(fields *event.Peer) {
	table := cmp.Or(clean(fields.Table, maxName), p.status.Table)
	p.status.Peer = *fields
	p.status.Table, p.status.PeerKey = table, fields.Key()
}

func (s *Session) setUp(p *peer, envelope *event.Envelope, implied bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.describe(envelope.Peer)
	p.status.Implied = implied
	if !p.status.Up {
		p.status.Up, p.status.Since = true, envelope.Received
		s.status.PeersUp++
		s.status.PeersDown--
	}
}

func (s *Session) peerUp(envelope *event.Envelope, body *event.PeerUp) {
	if !s.status.RouterID.IsValid() && body.LocalID.IsValid() && !body.LocalID.IsUnspecified() {
		s.mu.Lock()
		s.status.RouterID, s.status.ASN = body.LocalID, body.LocalASN
		s.mu.Unlock()
	}
	if p, _ := s.findPeer(envelope); p != nil {
		s.setUp(p, envelope, false)
	}
}

func (s *Session) peerDown(envelope *event.Envelope, body *event.PeerDown) {
	p, _ := s.findPeer(envelope)
	down := &PeerDown{
		At:              envelope.Received,
		Cause:           cmp.Or(body.Cause, event.CauseUnknown),
		Error:           clean(cmp.Or(body.Error, body.ReasonText), maxName),
		ShutdownMessage: clean(body.ShutdownMessage, maxName),
	}
	if envelope.Peer != nil {
		down.PeerIP = envelope.PeerIP
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// FRR reports each idle peer as down when it connects, and again after
	// each failed attempt. That is no loss, and must not hide a real cause.
	if p != nil && !p.status.Up {
		p.status.LastDown = cmp.Or(p.status.LastDown, down)
		return
	}
	s.monitor.counters.peerDowns.with(string(down.Cause)).Inc()
	s.status.LastDown = down
	if p != nil {
		status := &p.status
		status.Up, status.Implied, status.Since, status.LastDown = false, false, down.At, down
		status.EndOfRIB, status.ReportedRoutes = nil, nil
		status.Downs++
		s.status.PeersUp--
		s.status.PeersDown++
	}
}

func (s *Session) endOfRIB(envelope *event.Envelope, end event.EndOfRIB) {
	p, isNew := s.findPeer(envelope)
	if isNew {
		s.setUp(p, envelope, true)
	}
	if p == nil || !p.status.Up || len(p.status.EndOfRIB) == maxEndOfRIBs || slices.Contains(p.status.EndOfRIB, end) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Snapshots share the list, which is safe because it only ever grows.
	p.status.EndOfRIB = append(p.status.EndOfRIB, end)
}

func (s *Session) peerStats(envelope *event.Envelope, report *event.Stats) {
	if envelope.Peer == nil {
		return
	}
	p := s.peerIndex[envelope.Key()]
	if p == nil || !p.status.Up {
		return
	}
	code := uint16(statAdjRIBInRoutes)
	if envelope.PeerType == locRIBPeer {
		code = statLocRIBRoutes
	}
	for _, stat := range report.Stats {
		if stat.Code == code && stat.Enterprise == 0 && stat.Value != nil {
			s.mu.Lock()
			p.status.ReportedRoutes = new(*stat.Value)
			s.mu.Unlock()
		}
	}
}

// publishPeers needs the lock.
func (s *Session) publishPeers(now time.Time) {
	for _, p := range s.active {
		p.status.Announced += p.pending.announced
		p.status.Withdrawn += p.pending.withdrawn
		p.rate.add(now, p.pending.announced+p.pending.withdrawn)
		p.pending, p.active = routeCounts{}, false
	}
	clear(s.active)
	s.active, s.peer = s.active[:0], nil
}

// releasePeers keeps a few peers of an ended session on show. It needs the lock.
func (s *Session) releasePeers() {
	s.monitor.peers.Add(-int64(len(s.peers)))
	if len(s.peers) > maxEndedPeers {
		slices.SortFunc(s.peers, func(a, b *peer) int { return comparePeers(&a.status, &b.status) })
		s.peers, s.status.PeersOmitted = slices.Clone(s.peers[:maxEndedPeers]), true
	}
	s.peerIndex, s.active = nil, nil
}
