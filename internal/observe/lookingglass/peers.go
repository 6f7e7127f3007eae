package lookingglass

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/selector"
)

// Peer is the state of one peer of one router.
type Peer struct {
	PeerName
	Collector string     `json:"collector,omitempty"`
	Up        bool       `json:"up"`
	Since     event.Time `json:"since,omitzero"`
	// Routes is nil if it is not known.
	Routes   *uint64           `json:"routes,omitempty"`
	Omitted  bool              `json:"omitted,omitempty"`
	Suspect  bool              `json:"suspect,omitempty"`
	LastDown *monitor.PeerDown `json:"last_down,omitempty"`
}

// PeerQuery selects peers. A zero field selects all.
type PeerQuery struct {
	selector.Tables
	// Text is part of a name, address, distinguisher or table. A whole address, or
	// an AS number such as AS64500, must match exactly.
	Text string
	// State is "up" or "down".
	State string
	// Offset and Limit choose a part of the list.
	Offset, Limit int
}

// PeerList is the answer to a [PeerQuery].
type PeerList struct {
	Notes
	// Total counts all peers, Matched those that the query selects, and Down those
	// of the latter that are down.
	Total   int    `json:"total"`
	Matched int    `json:"matched"`
	Down    int    `json:"down"`
	Peers   []Peer `json:"peers"`
}

// Peers lists the selected peers, those that are down first. If neither source can
// answer, the monitor's list stands in, since the state of peers matters most when
// things are broken.
func (g *Glass) Peers(ctx context.Context, q *PeerQuery, m *monitor.Monitor) PeerList {
	from, name, err := g.sourceFor(time.Time{})
	if err != nil {
		return monitoredPeers(q, m)
	}
	list := PeerList{Notes: Notes{Source: name}}
	peers, err := from.peers(ctx, &list.Notes)
	if err != nil {
		list = monitoredPeers(q, m)
		list.Warnings = []string{"these are only this collector's own peers, because " + err.Error()}
		return list
	}
	list.Total = len(peers)
	hasText := textMatcher(q.Text)
	peers = slices.DeleteFunc(peers, func(p Peer) bool {
		return q.State != "" && p.Up != (q.State == "up") || !q.HasPeer(p.Router, p.RouterIP, &p.Peer) || !hasText(&p.PeerName)
	})
	// The peer that went down last is the likeliest to be looked for.
	lost := func(p *Peer) event.Time {
		if p.Up {
			return -1
		}
		return p.Since
	}
	slices.SortFunc(peers, func(a, b Peer) int {
		if order := cmp.Compare(lost(&b), lost(&a)); order != 0 {
			return order
		}
		return comparePeerNames(a.PeerName, b.PeerName)
	})
	for list.Matched = len(peers); list.Down < len(peers) && !peers[list.Down].Up; {
		list.Down++
	}
	peers = peers[min(q.Offset, len(peers)):]
	list.Peers, list.Truncated = append([]Peer{}, peers[:min(q.Limit, len(peers))]...), list.Truncated || len(peers) > q.Limit
	return list
}

// monitoredPeers leaves the search to the monitor, which copies only what it returns.
func monitoredPeers(q *PeerQuery, m *monitor.Monitor) PeerList {
	search := monitor.PeerQuery{Text: q.Text, State: q.State, Offset: q.Offset, Limit: q.Limit}
	if q.Routers != nil {
		search.Router = q.Routers[0].String()
	}
	if q.Peers != nil {
		search.Peer = q.Peers[0].String()
	}
	found := m.Peers(search)
	list := PeerList{Notes{Source: SourceMonitor, Truncated: q.Offset+q.Limit < found.Matched}, found.Total, found.Matched, found.Down, []Peer{}}
	for _, p := range found.Peers {
		name := PeerName{p.Router, p.RouterIP, p.Session, p.Peer}
		list.Peers = append(list.Peers, Peer{PeerName: name, Up: p.Up, Since: p.Since, Suspect: p.Suspect, LastDown: p.LastDown})
	}
	return list
}

func textMatcher(text string) func(*PeerName) bool {
	text = strings.ToLower(strings.TrimSpace(text))
	if addr, err := selector.ParseAddr(text); err == nil {
		return func(p *PeerName) bool { return p.PeerIP == addr || p.PeerID == addr || p.RouterIP == addr }
	}
	if asn, err := selector.ParseASN(text); err == nil && strings.HasPrefix(text, "as") {
		return func(p *PeerName) bool { return p.PeerASN == asn || strings.Contains(strings.ToLower(p.Router), text) }
	}
	has := func(field string) bool { return strings.Contains(strings.ToLower(field), text) }
	return func(p *PeerName) bool {
		return has(p.Router) || has(p.PeerRD) || has(p.Table) || has(p.PeerType) || has(p.PeerIP.String()) || p.RouterIP.IsValid() && has(p.RouterIP.String())
	}
}
