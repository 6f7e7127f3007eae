package lookingglass

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// quietTime is how long a session or a peer may take to begin its first dump.
const quietTime = 30 * time.Second

func after(t event.Time, d time.Duration) event.Time { return t + event.Time(d.Microseconds()) }

// watch is a stored session, as it stood at a moment.
type watch struct {
	Session   string     `json:"session"`
	RouterKey string     `json:"router_key"`
	Router    string     `json:"router"`
	RouterIP  netip.Addr `json:"router_ip"`
	Started   event.Time `json:"started"`
	// Its routes count until Finished. Watched is earlier if its collector fell silent.
	Finished event.Time `json:"finished"`
	Watched  event.Time `json:"watched"`
	InDoubt  bool       `json:"in_doubt"`
	Lost     event.Time `json:"lost"`
	peers    []storedPeer
	// busy is the end of the last of the dumps that had begun.
	busy event.Time
}

type storedPeer struct {
	event.Peer
	Session string        `json:"session"`
	State   roster.State  `json:"state"`
	From    event.Time    `json:"valid_from"`
	Tables  []storedTable `json:"tables"`
}

type storedTable struct {
	RIB     event.RIB       `json:"rib"`
	Family  bgpparse.Family `json:"family"`
	Begun   event.Time      `json:"begun"`
	Arrived event.Time      `json:"arrived"`
}

// watches returns the sessions that say what was seen of each router at a moment, the last to end
// first. They are those that were open, and the last few that no other has taken over from.
func (a *Archive) watches(ctx context.Context, at time.Time) (map[string][]*watch, error) {
	var s statement
	t := s.moment(cmp.Or(at, endOfTime))
	sessions, err := allRows[*watch](ctx, a, `
		SELECT session, router_key, router, router_ip, started, finished, watched, toBool(reason = 'replaced' AND closed > `+t+`) AS in_doubt,
			if((least(missed, if(struck != '', first_loss, missed)) AS spoiled) <= `+t+`, spoiled, NULL) AS lost
		FROM internal_watches AS w GLOBAL ANY LEFT JOIN (SELECT struck, lost AS first_loss FROM internal_losses) AS l ON session = struck
		WHERE started <= `+t+`
		QUALIFY finished > `+t+` OR row_number() OVER (PARTITION BY router_key, finished > `+t+` ORDER BY finished DESC) <= 4
		ORDER BY watched DESC, started`, &s)
	if err != nil || len(sessions) == 0 {
		return nil, err
	}
	routers, byID, now := map[string][]*watch{}, map[string]*watch{}, event.TimeOf(cmp.Or(at, time.Now()))
	for _, w := range sessions {
		if !slices.ContainsFunc(routers[w.RouterKey], func(next *watch) bool {
			return next.Started >= w.Finished && min(next.Finished, now) >= next.Started+roster.Grace
		}) {
			routers[w.RouterKey], byID[w.Session] = append(routers[w.RouterKey], w), w
		}
	}
	peers, err := allRows[storedPeer](ctx, a, `
		SELECT session, peer_key, peer_ip, peer_asn, peer_id, peer_type, peer_rd, "table", state, valid_from, tables
		FROM internal_roster_peers FINAL WHERE valid_from <= `+t+` AND valid_until > `+t+` AND session GLOBAL IN `+s.texts(slices.Collect(maps.Keys(byID))), &s)
	for _, p := range peers {
		w := byID[p.Session]
		p.Tables = slices.DeleteFunc(p.Tables, func(t storedTable) bool { return t.Begun > event.TimeOf(cmp.Or(at, endOfTime)) })
		for _, t := range p.Tables {
			w.busy = max(w.busy, t.Arrived)
		}
		w.peers = append(w.peers, p)
	}
	return routers, err
}

// endOfTime stands for the present, as it does in the views.
var endOfTime = time.Date(2199, 1, 1, 0, 0, 0, 0, time.UTC)

// texts returns a subquery that has a row for each text.
func (s *statement) texts(list []string) string {
	return "(SELECT arrayJoin(JSONExtract(" + s.text(jsonList(list)) + ", 'Array(String)')))"
}

// storedSight is a sight, and the session that it is from.
type storedSight struct {
	roster.Sight
	from *watch
}

// sightsOf returns the sights of one router. Each peer and table is taken from the first session that has it.
func sightsOf(sessions []*watch, at time.Time) []storedSight {
	last, now, moment := sessions[0], event.TimeOf(cmp.Or(at, time.Now())), event.TimeOf(cmp.Or(at, endOfTime))
	router := roster.Sight{RouterKey: last.RouterKey, Router: last.Router, RouterIP: last.RouterIP}
	var list []storedSight
	places, isDown := map[gapName]int{}, map[string]bool{}
	add := func(w *watch, p *storedPeer, view roster.View, reason roster.Reason, since event.Time) {
		sight, name := router, gapName{peer: p.PeerKey, View: view}
		if sight.Peer, sight.View = &p.Peer, view; reason != "" {
			sight.Reason, sight.Since = reason, since
		}
		if i, found := places[name]; !found {
			places[name], list = len(list), append(list, storedSight{sight, w})
		} else if reason == "" && w.Watched > moment { // Another collector has all of it.
			list[i] = storedSight{sight, w}
		}
	}
	for _, w := range sessions {
		for i := range w.peers {
			p := &w.peers[i]
			peer, known := places[gapName{peer: p.PeerKey}]
			if !known {
				isDown[p.PeerKey] = p.State == roster.Down
			}
			isUp, reason, since := !isDown[p.PeerKey], roster.Reason(""), w.Watched
			switch {
			case !isUp:
			case w.Watched > moment:
				if len(p.Tables) == 0 && now < max(after(p.From, quietTime), w.busy) {
					reason, since = roster.Arriving, p.From
				}
			case !known || list[peer].from.Watched <= moment:
				reason = roster.Disconnected
			case now < max(list[peer].from.Started+roster.Grace, list[peer].from.busy):
				reason = roster.Arriving // The peer is back, but perhaps not yet each of these tables.
			default:
				continue
			}
			add(w, p, roster.View{}, reason, since)
			for _, t := range p.Tables {
				if view := (roster.View{RIB: t.RIB, Family: t.Family}); reason == "" && isUp && t.Arrived > now {
					add(w, p, view, roster.Arriving, max(t.Begun, p.From))
				} else {
					add(w, p, view, reason, since)
				}
			}
		}
	}
	router.Reason, router.Since = routerReason(sessions, moment, now)
	return append(list, storedSight{router, last})
}

func routerReason(sessions []*watch, moment, now event.Time) (roster.Reason, event.Time) {
	last := sessions[0]
	for _, w := range sessions {
		switch {
		case last.Watched <= moment && w.InDoubt:
			return roster.InDoubt, w.Watched
		case w.Watched > moment && w.Lost != 0:
			return roster.DataLost, w.Lost
		}
	}
	switch {
	case last.Watched <= moment:
		return roster.Disconnected, last.Watched
	case now < after(last.Started, quietTime) && !slices.ContainsFunc(sessions, func(w *watch) bool { return w.Watched > moment && len(w.peers) > 0 }):
		return roster.Arriving, last.Started
	}
	return "", last.Started
}

func (a *Archive) sights(ctx context.Context, at time.Time) ([]roster.Sight, error) {
	routers, err := a.watches(ctx, at)
	var list []roster.Sight
	for _, sessions := range routers {
		for _, s := range sightsOf(sessions, at) {
			list = append(list, s.Sight)
		}
	}
	return list, err
}

// lastKnown visits the routes of the tables that no session had at q's moment, as they were just before theirs ended.
func (a *Archive) lastKnown(ctx context.Context, q *Query, visit func(*event.Event) error) error {
	routers, err := a.watches(ctx, q.At)
	if err != nil {
		return err
	}
	tables := map[event.Time][]string{}
	for _, sessions := range routers {
		for _, s := range sightsOf(sessions, q.At) {
			if w := s.from; s.RIB != "" && s.Reason != "" && w.Finished <= event.TimeOf(cmp.Or(q.At, endOfTime)) && q.HasPeer(w.Router, w.RouterIP, s.Peer) && q.mayHold(s.View) {
				tables[w.Finished] = append(tables[w.Finished], w.Router+" "+s.Peer.PeerKey+" "+string(s.RIB)+" "+s.Family.String())
			}
		}
	}
	for _, end := range slices.Sorted(maps.Keys(tables)) {
		var s statement
		then := *q
		then.At = (end - 1).Time()
		s.require("concatWithSeparator(' ', router, peer_key, rib, family) GLOBAL IN " + s.texts(tables[end]))
		if err := a.eachRoute(ctx, &then, &s, s.routeSource(&then), visit); err != nil {
			return err
		}
	}
	return nil
}
