package monitor

import (
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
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

// Census counts what the roster has.
type Census struct {
	// Sessions counts those that are open, and Suspect those of them whose routes may be wrong.
	Sessions    int `json:"sessions"`
	Suspect     int `json:"suspect"`
	RoutersUp   int `json:"routers_up"`
	RoutersDown int `json:"routers_down"`
	roster.PeerCounts
}

// Status is the state of the whole collector.
type Status struct {
	Version   string     `json:"version"`
	Collector string     `json:"collector"`
	Started   event.Time `json:"started"`
	// Now is the time by the collector's clock. Where recordings are explored, it is their end.
	Now event.Time `json:"now"`
	Census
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
	// RouterID and ASN are the router's BGP identity, as most of its Peer Ups give it.
	RouterID   netip.Addr `json:"router_id,omitzero"`
	ASN        uint32     `json:"asn,omitempty"`
	SysName    string     `json:"sys_name,omitempty"`
	SysDescr   string     `json:"sys_descr,omitempty"`
	BMPVersion uint8      `json:"bmp_version,omitempty"`
	// Scheme is the way in which it numbers its TLVs.
	Scheme  string     `json:"tlv_scheme,omitempty"`
	Started event.Time `json:"started"`
	// LastMessage is when the router last spoke.
	LastMessage event.Time `json:"last_message,omitzero"`
	// Ended is zero while the session is open.
	Ended     event.Time `json:"ended,omitzero"`
	EndReason string     `json:"end_reason,omitempty"`
	EndInfo   string     `json:"end_info,omitempty"`
	// Reconnected says that the session has ended, and that its router has one in its place.
	Reconnected bool `json:"reconnected,omitempty"`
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
	LastDown roster.PeerDown `json:"last_down,omitzero"`
	Totals
	// MessageRate and RouteRate are per second, over about the last five seconds.
	MessageRate float64 `json:"message_rate"`
	RouteRate   float64 `json:"route_rate"`
	// Sequenced says that the router numbers its messages.
	Sequenced bool `json:"sequenced"`
	// Held counts the messages that wait for an earlier one.
	Held int `json:"held"`
	// Quirks and ErrorReasons count the messages that had each.
	Quirks          []Reason `json:"quirks,omitempty"`
	ErrorReasons    []Reason `json:"error_reasons,omitempty"`
	LastDecodeError string   `json:"last_decode_error,omitempty"`
}

// Reason counts the messages with one quirk or one kind of error.
type Reason struct {
	Reason string `json:"reason"`
	Count  uint64 `json:"count"`
}

// Status returns the state of the whole collector.
func (m *Monitor) Status() Status {
	now := m.Now()
	status := Status{
		Version:   m.options.Version,
		Collector: m.options.Collector,
		Started:   min(event.TimeOf(m.started), event.TimeOf(now)), // The clock of recordings is earlier.
		Now:       event.TimeOf(now),
		Sinks:     m.sinks(),
	}
	if m.options.Journal != nil {
		status.Journal = new(m.options.Journal())
	}
	status.Census = m.census()
	m.mu.Lock()
	defer m.mu.Unlock()
	status.Totals, status.Refused, status.RouteHistory = m.totals, m.refused, m.history.series(now)
	status.Refusals = slices.Clone(m.refusals)
	return status
}

func (m *Monitor) census() (c Census) {
	m.Roster.Use(func(r *roster.Roster) {
		c.Sessions, c.Suspect = r.Size().Sessions, r.Size().Suspect
		for router := range r.Routers() {
			if c.Add(router); router.State == roster.Up {
				c.RoutersUp++
			} else {
				c.RoutersDown++
			}
		}
	})
	return c
}

// Sessions returns the open and the recently ended sessions, in no order.
func (m *Monitor) Sessions() []SessionStatus {
	sessions := m.sessions(true)
	list := make([]SessionStatus, len(sessions))
	for i, s := range sessions {
		list[i] = s.snapshot()
	}
	return list
}

// Session returns one session with its peers, those that are down first. It
// reports false if the session is unknown, or ended long ago.
func (m *Monitor) Session(id string) (status SessionStatus, peers []PeerStatus, found bool) {
	for _, s := range m.sessions(true) {
		if s.id != id {
			continue
		}
		m.Roster.Use(func(*roster.Roster) {
			if peers = slices.Clone(s.lastPeers); s.known != nil {
				peers = peersOf(s.known, m.Now())
			}
		})
		return s.snapshot(), peers, true
	}
	return status, nil, false
}

func (s *Session) snapshot() (status SessionStatus) {
	now := event.TimeOf(s.monitor.Now())
	s.monitor.Roster.Use(func(*roster.Roster) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if status = s.status; s.known != nil {
			status.complete(s.known)
		} else if s.router != nil {
			status.Reconnected = slices.ContainsFunc(s.router.Sessions, func(next *roster.Session) bool { return s.replaced || next.Started >= status.Ended })
		}
		status.Quirks, status.ErrorReasons = slices.Clone(status.Quirks), slices.Clone(status.ErrorReasons)
		status.MessageRate, status.RouteRate = s.messageRate.PerSecond(now), s.routeRate.PerSecond(now)
	})
	return status
}

// complete fills in what the roster knows of the session.
func (s *SessionStatus) complete(known *roster.Session) {
	s.RouterID, s.ASN = known.Speaker()
	s.Suspect, s.SuspectReason, s.SuspectSince = known.Suspect, known.SuspectReason, known.SuspectSince
	s.PeersOmitted, s.LastDown = known.PeersOmitted, known.LastDown
	for _, p := range known.Reports {
		if p.Up {
			s.PeersUp++
		} else {
			s.PeersDown++
		}
	}
}
