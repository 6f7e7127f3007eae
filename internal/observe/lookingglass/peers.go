package lookingglass

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/names"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/selector"
)

// Peer is the state of one peer of one router.
type Peer struct {
	PeerName
	Name      string `json:"peer_name,omitempty"`
	Collector string `json:"collector,omitempty"`
	RouterKey string `json:"router_key,omitempty"`
	// State is up, down or unknown, and Since is when that began.
	State roster.State `json:"state"`
	Up    bool         `json:"up"`
	Since event.Time   `json:"since,omitzero"`
	// Downs counts the times that it went from up to down.
	Downs uint64 `json:"downs,omitempty"`
	// Routes is nil if it is not known.
	Routes *uint64 `json:"routes,omitempty"`
	// Omitted says that the live RIB gave it up at its limit.
	Omitted bool `json:"omitted,omitempty"`
	// Suspect says that some events of its session were lost, so its routes may be wrong.
	Suspect bool `json:"suspect,omitempty"`
	// LastDown is the Peer Down that ended its latest BGP session.
	LastDown roster.PeerDown `json:"last_down,omitzero"`
}

// PeerQuery selects peers. A zero field selects all, except that peers whose state is
// unknown are listed only when State asks for them.
type PeerQuery struct {
	selector.Tables
	// Text is part of a name, address, distinguisher or table. A whole address, or
	// an AS number such as AS64500, must match exactly.
	Text  string
	State roster.State
	// Offset and Limit choose a part of the list.
	Offset, Limit int
}

// PeerList is the answer to a [PeerQuery].
type PeerList struct {
	Notes
	// Total counts all peers that could be listed, Matched those that the query selects,
	// and Down those of the latter that are down. Unknown counts those that it would
	// select if it asked for that state.
	Total   int    `json:"total"`
	Matched int    `json:"matched"`
	Down    int    `json:"down"`
	Unknown int    `json:"unknown"`
	Peers   []Peer `json:"peers"`
}

// Peers lists the selected peers, those that are down first. The roster answers for this
// collector's routers whatever else is broken, since that is when their state matters
// most. The source of the present adds the counts of routes, and other collectors' peers.
func (g *Glass) Peers(ctx context.Context, q *PeerQuery, m *monitor.Monitor) PeerList {
	list := PeerList{Notes: Notes{Source: SourceMonitor}, Peers: []Peer{}}
	var counted []Peer
	if from, name, err := g.sourceFor(time.Time{}); err == nil {
		ask := from.peers
		if name == SourceArchive {
			ask = g.Archive.recentPeers
		}
		if counted, err = ask(ctx, &list.Notes); err == nil {
			list.Source = name
		} else {
			counted, list.Warnings = nil, []string{"these are only this collector's own peers, without their routes, because " + err.Error()}
		}
	}
	var peers []*Peer
	var last *Peer
	hasText := textMatcher(q.Text, g.Names)
	eachPeer(m, counted, list.Source == SourceArchive, func(p Peer) {
		listed := p.State != roster.Unknown || q.State == roster.Unknown
		if listed {
			list.Total++
		}
		if p.Name = g.Names.Peer(p.Router, p.RouterIP, &p.Peer); !q.HasPeer(p.Router, p.RouterIP, &p.Peer) || !hasText(&p) {
			return
		}
		if p.State == roster.Unknown {
			list.Unknown++
		}
		if listed && (q.State == "" || q.State == p.State) {
			if list.Matched++; p.State == roster.Down {
				list.Down++
			}
			// Only the page that is asked for is kept, of what may be 100,000 peers.
			if wanted := q.Offset + q.Limit; last == nil || compareTrouble(&p, last) < 0 {
				if peers = append(peers, new(p)); len(peers) > 2*wanted {
					slices.SortFunc(peers, compareTrouble)
					peers, last = peers[:wanted], peers[wanted]
				}
			}
		}
	})
	slices.SortFunc(peers, compareTrouble)
	peers = peers[min(q.Offset, len(peers)):]
	for _, p := range peers[:min(q.Limit, len(peers))] {
		list.Peers = append(list.Peers, *p)
	}
	list.Truncated = list.Truncated || list.Matched > q.Offset+q.Limit
	return list
}

// compareTrouble puts the peer that was lost last on top, as the likeliest to be looked
// for. One that was never seen up is no loss.
func compareTrouble(a, b *Peer) int {
	lost := func(p *Peer) event.Time {
		switch {
		case p.Up:
			return -1
		case p.Downs == 0 && p.State == roster.Down:
			return 0
		}
		return p.Since
	}
	if order := cmp.Compare(lost(b), lost(a)); order != 0 {
		return order
	}
	return comparePeerNames(a.PeerName, b.PeerName)
}

// eachPeer visits the roster's peers, with what counted says of their routes. If shared
// is set, counted is that of several collectors, and the rest of it follows.
func eachPeer(m *monitor.Monitor, counted []Peer, shared bool, visit func(Peer)) {
	// Another collector's session may be the one that ClickHouse shows.
	type name struct{ sessionOrRouter, peer string }
	index, met := map[name]*Peer{}, map[*Peer]bool{}
	for i, p := range counted {
		index[name{p.Session, p.PeerKey}], index[name{p.RouterKey, p.PeerKey}] = &counted[i], &counted[i]
	}
	m.Roster.Use(func(r *roster.Roster) {
		for router := range r.Routers() {
			key := router.Key()
			for _, known := range router.Peers {
				p := Peer{
					PeerName: PeerName{router.Name, router.IP, known.Session, known.Peer}, Collector: m.Collector(), RouterKey: key,
					State: known.State, Up: known.State == roster.Up, Since: known.Since, Downs: known.Downs, LastDown: known.LastDown,
				}
				if s := r.Session(known.Session); s != nil {
					p.Suspect = s.Suspect
				}
				other := cmp.Or(index[name{p.Session, p.PeerKey}], index[name{key, p.PeerKey}])
				// Only another collector can know more of a peer that this one no longer sees.
				if other != nil && known.Lost != 0 && shared && other.Collector != p.Collector {
					continue
				}
				if met[other] = true; other != nil && known.Lost == 0 {
					p.Routes, p.Omitted, p.Suspect = other.Routes, other.Omitted, p.Suspect || other.Suspect
				}
				visit(p)
			}
		}
	})
	for i := range counted {
		if shared && !met[&counted[i]] {
			visit(counted[i])
		}
	}
}

func textMatcher(text string, book *names.Book) func(*Peer) bool {
	text = strings.ToLower(strings.TrimSpace(text))
	if addr, err := selector.ParseAddr(text); err == nil {
		return func(p *Peer) bool { return p.PeerIP == addr || p.PeerID == addr || p.RouterIP == addr }
	}
	asn, err := selector.ParseASN(text)
	has := func(field string) bool { return strings.Contains(strings.ToLower(field), text) }
	return func(p *Peer) bool {
		return text == "" || err == nil && p.PeerASN == asn || has(p.Router) || has(p.PeerRD) || has(p.Table) || has(p.PeerType) ||
			has(p.PeerIP.String()) || p.RouterIP.IsValid() && has(p.RouterIP.String()) || has(p.Name) || has(book.AS(p.PeerASN))
	}
}
