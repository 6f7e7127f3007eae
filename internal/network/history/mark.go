package history

import (
	"net/netip"
	"sort"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/rib"
)

// NotRecorded is the reason for a time in which the history had no room, or no working disk.
const NotRecorded roster.Reason = "not-recorded"

// name names a router, a peer of it or a line of that.
type name struct {
	router, peer string
	roster.View
}

// A mark says what holds for a table, a peer or a router from one moment on.
type mark struct {
	At event.Time `json:"at"`
	// Table and State are set for a table. A router can have only the state forgotten, and a peer that or down.
	Table uint32 `json:"table,omitempty"`
	State phase  `json:"state,omitempty"`
	// Reason says why it is not seen, and Cause why its peer or router went down.
	Reason roster.Reason `json:"reason,omitempty"`
	Cause  string        `json:"cause,omitempty"`
	// Anew says that a dump is arriving for a table that has routes from before a gap.
	Anew bool `json:"anew,omitempty"`

	RouterKey string          `json:"router_key"`
	Collector string          `json:"collector,omitempty"`
	Session   string          `json:"session,omitempty"`
	Router    string          `json:"router,omitempty"`
	RouterIP  netip.Addr      `json:"router_ip,omitzero"`
	Peer      *event.Peer     `json:"peer,omitempty"`
	LocalASN  uint32          `json:"local_asn,omitempty"`
	RIB       event.RIB       `json:"rib,omitempty"`
	Family    bgpparse.Family `json:"family,omitzero"`

	number uint64
}

// phase is a [rib.State] as it is stored.
type phase string

const (
	arriving  phase = "arriving"
	whole     phase = "whole"
	unseen    phase = "unseen"
	down      phase = "down"
	omitted   phase = "omitted"
	forgotten phase = "forgotten"
)

var phases = [...]phase{rib.Arriving: arriving, rib.Whole: whole, rib.Unseen: unseen, rib.Down: down, rib.Omitted: omitted, rib.Forgotten: forgotten}

func (p phase) seen() bool      { return p == arriving || p == whole }
func (p phase) hasRoutes() bool { return p.seen() || p == unseen }

func (m *mark) name() name {
	if m.Peer == nil {
		return name{router: m.RouterKey}
	}
	return name{m.RouterKey, m.Peer.Key(), roster.View{RIB: m.RIB, Family: m.Family}}
}

// shows reports whether a route of a table that is seen is known to be in force. Nothing is
// stored when a dump only repeats a route, so that is known only once the dump has ended.
func (m *mark) shows(route *state) bool { return route.body != 0 && (!m.Anew || route.at >= m.At) }

func (m *mark) key() []byte { return be.AppendUint64([]byte{markKey}, m.number) }

func (m *mark) line() rib.Line {
	return rib.Line{RouterKey: m.RouterKey, Table: rib.Table{
		Collector: m.Collector, Session: m.Session, Router: m.Router, RouterIP: m.RouterIP, Peer: *m.Peer, RIB: m.RIB, Family: m.Family,
	}}
}

// markAt returns the mark that holds at a moment, or nil.
func markAt(marks []mark, at event.Time) *mark {
	if i := sort.Search(len(marks), func(i int) bool { return marks[i].At > at }); i > 0 {
		return &marks[i-1]
	}
	return nil
}

// lost returns the mark that follows when the recording stops, if one is needed.
func (m *mark) lost(at event.Time, reason roster.Reason) (mark, bool) {
	if m.Table != 0 {
		return m.then(at, unseen, reason), m.State.seen()
	}
	return m.then(at, "", reason), m.State == "" && m.Reason != roster.Disconnected && m.Reason != reason
}

// then returns a mark that differs only in these.
func (m mark) then(at event.Time, state phase, reason roster.Reason) mark {
	m.At, m.State, m.Reason, m.Cause, m.Anew = max(at, m.At), state, reason, "", false
	return m
}
