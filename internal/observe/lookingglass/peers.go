package lookingglass

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/support/selector"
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
	Scope
	// Text is part of a name, address, distinguisher or table. A whole address, or
	// an AS number such as AS64500, must match exactly.
	Text string
	// State is "up" or "down".
	State string
}

// Peers returns the selected peers, those that are down first, and how many
// there are in all. If neither source can answer, the monitor's list stands in,
// since the state of peers matters most when things are broken.
func (g *Glass) Peers(ctx context.Context, q *PeerQuery, m *monitor.Monitor) (peers []Peer, total int, notes Notes) {
	from, name, err := g.sourceFor(time.Time{})
	if err == nil {
		notes.Source = name
		if peers, err = from.peers(ctx, &notes); err != nil {
			notes = Notes{Warnings: []string{"these are only this collector's own peers, because " + err.Error()}}
		}
	}
	if err != nil {
		notes.Source, peers = SourceMonitor, monitoredPeers(m)
	}
	total, hasText := len(peers), textMatcher(q.Text)
	peers = slices.DeleteFunc(peers, func(p Peer) bool {
		return q.State != "" && p.Up != (q.State == "up") || !q.hasPeer(p.Router, p.RouterIP, &p.Peer) || !hasText(&p.PeerName)
	})
	// The peer that went down last is the likeliest to be looked for.
	lost := func(p *Peer) event.Time {
		if p.Up {
			return -1
		}
		return p.Since
	}
	slices.SortFunc(peers, func(a, b Peer) int {
		return cmp.Or(cmp.Compare(lost(&b), lost(&a)), comparePeerNames(a.PeerName, b.PeerName))
	})
	return peers, total, notes
}

func monitoredPeers(m *monitor.Monitor) (peers []Peer) {
	for _, p := range m.Peers(monitor.PeerQuery{Limit: math.MaxInt32}).Peers {
		peers = append(peers, Peer{PeerName: PeerName{p.Router, p.RouterIP, p.Session, p.Peer}, Up: p.Up, Since: p.Since, Suspect: p.Suspect, LastDown: p.LastDown})
	}
	return peers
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
