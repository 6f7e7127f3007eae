package monitor

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/delivery"
)

// Totals are the counts of one session, or of all since the start.
type Totals struct {
	Messages  uint64 `json:"messages"`
	Bytes     uint64 `json:"bytes"`
	Announced uint64 `json:"announced"`
	Withdrawn uint64 `json:"withdrawn"`
	Reordered uint64 `json:"reordered"`
	// Gaps counts holes in the sequence, and Missing the numbers in them.
	Gaps       uint64 `json:"gaps"`
	Missing    uint64 `json:"missing"`
	Duplicates uint64 `json:"duplicates"`
	Late       uint64 `json:"late"`
	// Restarts counts the times that a router began its numbers again, and Outliers
	// the single numbers that were far from their neighbours.
	Restarts     uint64 `json:"restarts"`
	Outliers     uint64 `json:"outliers"`
	DecodeErrors uint64 `json:"decode_errors"`
}

func (t *Totals) add(more *Totals) {
	t.Messages += more.Messages
	t.Bytes += more.Bytes
	t.Announced += more.Announced
	t.Withdrawn += more.Withdrawn
	t.Reordered += more.Reordered
	t.Gaps += more.Gaps
	t.Missing = addSaturating(t.Missing, more.Missing)
	t.Duplicates += more.Duplicates
	t.Late += more.Late
	t.Restarts += more.Restarts
	t.Outliers += more.Outliers
	t.DecodeErrors += more.DecodeErrors
}

// addSaturating is for sums that a router can overflow with two messages.
func addSaturating(a, b uint64) uint64 { return a + min(b, ^a) }

// Status is the state of the whole collector.
type Status struct {
	Version   string     `json:"version"`
	Collector string     `json:"collector"`
	Started   event.Time `json:"started"`
	Now       event.Time `json:"now"`
	// Sessions and the peers are those that are open now.
	Sessions  int `json:"sessions"`
	PeersUp   int `json:"peers_up"`
	PeersDown int `json:"peers_down"`
	// Suspect counts the open sessions whose routes may be wrong.
	Suspect int `json:"suspect"`
	// Refused counts from the start. Refusals has the latest, newest first.
	Refused  uint64     `json:"refused"`
	Refusals []Refusals `json:"refusals,omitempty"`
	Totals
	// RouteHistory has the routes of each of the last seconds, oldest first.
	RouteHistory []uint64          `json:"route_history"`
	Journal      *JournalStatus    `json:"journal,omitempty"`
	Sinks        []delivery.Status `json:"-"`
}

// SessionStatus is the state of one BMP session.
type SessionStatus struct {
	Session  string     `json:"session"`
	Router   string     `json:"router"`
	RouterIP netip.Addr `json:"router_ip,omitzero"`
	// RouterID and ASN are the router's BGP identity, from its first Peer Up.
	RouterID    netip.Addr `json:"router_id,omitzero"`
	ASN         uint32     `json:"asn,omitempty"`
	SysName     string     `json:"sys_name,omitempty"`
	SysDescr    string     `json:"sys_descr,omitempty"`
	BMPVersion  uint8      `json:"bmp_version,omitempty"`
	Scheme      string     `json:"tlv_scheme,omitempty"`
	Started     event.Time `json:"started"`
	LastMessage event.Time `json:"last_message,omitzero"`
	// Ended is zero while the session is open.
	Ended     event.Time `json:"ended,omitzero"`
	EndReason string     `json:"end_reason,omitempty"`
	EndInfo   string     `json:"end_info,omitempty"`
	// Suspect says that some of the session's data was lost, so that its routes may
	// be wrong. The reason is that of the first data_loss event.
	Suspect       bool       `json:"suspect,omitempty"`
	SuspectReason string     `json:"suspect_reason,omitempty"`
	SuspectSince  event.Time `json:"suspect_since,omitzero"`
	PeersUp       int        `json:"peers_up"`
	PeersDown     int        `json:"peers_down"`
	// PeersOmitted says that the session has more peers than are listed.
	PeersOmitted bool `json:"peers_omitted,omitempty"`
	// LastDown is the session's latest Peer Down.
	LastDown *PeerDown `json:"last_down,omitempty"`
	Totals
	MessageRate float64 `json:"message_rate"`
	RouteRate   float64 `json:"route_rate"`
	// Sequenced says that the router numbers its messages.
	Sequenced       bool     `json:"sequenced"`
	Held            int      `json:"held"`
	Quirks          []Reason `json:"quirks,omitempty"`
	ErrorReasons    []Reason `json:"error_reasons,omitempty"`
	LastDecodeError string   `json:"last_decode_error,omitempty"`
}

// Reason counts the messages with one quirk or one kind of error.
type Reason struct {
	Reason string `json:"reason"`
	Count  uint64 `json:"count"`
}

// PeerStatus is the state of one peer of a session.
type PeerStatus struct {
	event.Peer
	Up bool `json:"up"`
	// Implied says that the peer is taken to be up because it has routes,
	// though no Peer Up came.
	Implied   bool       `json:"implied,omitempty"`
	Since     event.Time `json:"since"`
	Announced uint64     `json:"announced"`
	Withdrawn uint64     `json:"withdrawn"`
	RouteRate float64    `json:"route_rate"`
	// ReportedRoutes is the size of the Adj-RIB-In or Loc-RIB, by the router's
	// own statistics.
	ReportedRoutes *uint64 `json:"reported_routes,omitempty"`
	// EndOfRIB lists the views and families completed since the peer came up.
	EndOfRIB []event.EndOfRIB `json:"end_of_rib,omitempty"`
	// Downs counts the times that the peer went from up to down.
	Downs    uint64    `json:"downs"`
	LastDown *PeerDown `json:"last_down,omitempty"`
}

// PeerDown says when and why a peer went down. It is never changed once made.
type PeerDown struct {
	At              event.Time  `json:"at"`
	PeerIP          netip.Addr  `json:"peer_ip,omitzero"`
	Cause           event.Cause `json:"cause"`
	Error           string      `json:"error,omitempty"`
	ShutdownMessage string      `json:"shutdown_message,omitempty"`
}

// Status returns the state of the whole collector.
func (m *Monitor) Status() Status {
	now := time.Now()
	status := Status{
		Version:   m.options.Version,
		Collector: m.options.Collector,
		Started:   event.TimeOf(m.started),
		Now:       event.TimeOf(now),
		Sinks:     m.sinks(),
	}
	if m.options.Journal != nil {
		status.Journal = new(m.options.Journal())
	}
	open := m.census()
	status.Sessions, status.Suspect, status.PeersUp, status.PeersDown = open.sessions, open.suspect, open.peersUp, open.peersDown
	m.mu.Lock()
	defer m.mu.Unlock()
	status.Totals, status.Refused, status.RouteHistory = m.totals, m.refused, m.history.series(now)
	status.Refusals = slices.Clone(m.refusals)
	return status
}

// census sums up the open sessions.
type census struct{ sessions, suspect, peersUp, peersDown, held int }

func (m *Monitor) census() (c census) {
	for _, s := range m.sessions(false) {
		s.mu.Lock()
		c.sessions++
		if s.status.Suspect {
			c.suspect++
		}
		c.peersUp += s.status.PeersUp
		c.peersDown += s.status.PeersDown
		c.held += s.status.Held
		s.mu.Unlock()
	}
	return c
}

// Sessions returns the open and the recently ended sessions, in no order.
func (m *Monitor) Sessions() []SessionStatus {
	sessions, now := m.sessions(true), time.Now()
	list := make([]SessionStatus, len(sessions))
	for i, s := range sessions {
		list[i] = s.snapshot(now)
	}
	return list
}

// Session returns one session with its peers, those that are down first. It
// reports false if the session is unknown, or ended long ago.
func (m *Monitor) Session(id string) (SessionStatus, []PeerStatus, bool) {
	for _, s := range m.sessions(true) {
		if s.id == id {
			now := time.Now()
			return s.snapshot(now), s.peerSnapshot(now), true
		}
	}
	return SessionStatus{}, nil, false
}

func (s *Session) snapshot(now time.Time) SessionStatus {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.status
	status.Quirks, status.ErrorReasons = slices.Clone(status.Quirks), slices.Clone(status.ErrorReasons)
	status.MessageRate, status.RouteRate = s.messageRate.perSecond(now), s.routeRate.perSecond(now)
	return status
}

func (s *Session) peerSnapshot(now time.Time) []PeerStatus {
	s.mu.Lock()
	list := make([]PeerStatus, len(s.peers))
	for i, p := range s.peers {
		list[i] = p.snapshot(now)
	}
	s.mu.Unlock()
	slices.SortFunc(list, func(a, b PeerStatus) int { return comparePeers(&a, &b) })
	return list
}

func comparePeers(a, b *PeerStatus) int {
	if a.Up != b.Up {
		if a.Up {
			return 1
		}
		return -1
	}
	return cmp.Or(cmp.Compare(a.PeerRD, b.PeerRD), a.PeerIP.Compare(b.PeerIP), a.PeerID.Compare(b.PeerID),
		cmp.Compare(a.PeerType, b.PeerType), cmp.Compare(a.PeerKey, b.PeerKey))
}
