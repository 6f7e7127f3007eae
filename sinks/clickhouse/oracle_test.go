package clickhouse

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/seeds"
)

const (
	lineColumns   = "concat(peer_key, '|', rib, '|', family)"
	streamColumns = "session, " + lineColumns
	routeKey      = "concat(rd, '|', prefix, nlri_key), path_id"
	routeColumns  = streamColumns + ", " + routeKey + ", as_path, med"
)

func orNull(n *uint32) string {
	if n == nil {
		return "NULL"
	}
	return fmt.Sprint(*n)
}

// line names a table of a router, whichever session carries it.
type line struct {
	router int
	name   string
}

// copied is a stream: one session's copy of a line. routes maps keys to attributes.
type copied struct {
	*modelSession
	complete, seasoned, flapped bool
	routes                      map[string]string
}

// replay returns the session's streams as they were at a moment.
func (s *modelSession) replay(moment time.Time) map[string]*copied {
	streams := map[string]*copied{}
	of := func(peer *event.Peer, rib event.RIB, family fmt.Stringer) *copied {
		name := fmt.Sprintf("%s|%s|%s", peer.Key(), rib, family)
		if streams[name] == nil {
			streams[name] = &copied{modelSession: s, routes: map[string]string{}}
		}
		return streams[name]
	}
	for _, sent := range slices.SortedFunc(slices.Values(s.arrived), func(a, b message) int { return cmp.Compare(a.order, b.order) }) {
		if sent.received.After(moment) {
			continue
		}
		for _, body := range sent.bodies {
			switch b := body.(type) {
			case *event.PeerDown:
				for name, stream := range streams {
					if strings.HasPrefix(name, sent.peer.Key()) {
						clear(stream.routes)
						stream.flapped = true
					}
				}
			case *event.EndOfRIB:
				of(sent.peer, b.RIB, b.Family).complete = true
			case *event.Route:
				key, routes := b.RD+"|"+b.NLRIKey, of(sent.peer, b.RIB, b.Family).routes
				if b.Prefix.IsValid() {
					key += b.Prefix.String()
				}
				key += " " + orNull(b.PathID)
				if delete(routes, key); b.Action == event.Announce {
					routes[key] = fmt.Sprint(b.ASPath, " ", orNull(b.MED))
				}
			}
		}
	}
	return streams
}

// sharesPeerWith reports whether both sessions had mentioned some peer while both were open.
func (s *modelSession) sharesPeerWith(other *modelSession) bool {
	isOpen := func(s *modelSession, at time.Time) bool { return s.ended.IsZero() || at.Before(s.ended) }
	return slices.ContainsFunc(s.arrived, func(a message) bool {
		return isOpen(other, a.received) && slices.ContainsFunc(other.arrived, func(b message) bool { return a.peer.Key() == b.peer.Key() && isOpen(s, b.received) })
	})
}

func (m *model) isLive(i int, moment time.Time) bool {
	s := m.sessions[i]
	replaced := slices.ContainsFunc(m.sessions[i+1:], func(next *modelSession) bool {
		outlived := !next.ended.IsZero() && (s.spoke.After(next.ended) || cmp.Or(s.ended, time.Now()).Sub(next.ended) >= time.Minute)
		return !outlived && next.router == s.router && next.Collector == s.Collector && !next.started.After(moment) &&
			s.heard.Sub(next.started) <= 10*time.Second && s.sharesPeerWith(next)
	})
	return !replaced && (s.ended.IsZero() || s.ended.After(moment)) && (s.killed.IsZero() || moment.Sub(s.killed) < 5*time.Minute)
}

// beats reports whether a stream displaces that of an older session.
func (s *copied) beats(older *copied, moment time.Time) bool {
	speaks := func(s *copied) bool { return s.killed.IsZero() || s.killed.After(moment) }
	whole := func(s *copied) bool { return s.complete || s.seasoned && speaks(s) }
	switch {
	case whole(s) != whole(older):
		return whole(s)
	case speaks(s) != speaks(older):
		return speaks(s)
	case s.complete != older.complete:
		return s.complete
	}
	return s.complete && s.spoke.After(older.spoke)
}

// isSeasoned reports whether a stream is old enough to take over, without an
// End-of-RIB, from a complete one whose collector died.
func (m *model) isSeasoned(s *modelSession, name string, moment time.Time) bool {
	return slices.ContainsFunc(m.sessions, func(rival *modelSession) bool {
		done := rival.endOfRIB(name)
		return rival.router == s.router && !rival.killed.IsZero() && !rival.killed.After(moment) && !done.IsZero() && m.isLive(slices.Index(m.sessions, rival), moment) &&
			(!s.started.After(done) || rival.killed.Sub(s.started) >= 5*time.Minute)
	})
}

func (s *modelSession) endOfRIB(name string) time.Time {
	for _, sent := range s.arrived {
		if b, ok := sent.bodies[0].(*event.EndOfRIB); ok && name == fmt.Sprintf("%s|%s|%s", sent.peer.Key(), b.RIB, b.Family) {
			return sent.received
		}
	}
	return time.Time{}
}

// at returns the stream that is shown for each line.
func (m *model) at(moment time.Time) map[line]*copied {
	shown := map[line]*copied{}
	for i, s := range m.sessions {
		if !m.isLive(i, moment) {
			continue
		}
		for name, stream := range s.replay(moment) {
			l := line{s.router, name}
			stream.seasoned = m.isSeasoned(s, name, moment)
			if shown[l] != nil {
				m.contests++
			}
			if shown[l] == nil || stream.beats(shown[l], moment) {
				shown[l] = stream
			}
		}
	}
	return shown
}

// rows lists the routes whose keys hold one of the given texts.
func rows(shown map[line]*copied, having ...string) (routes []string) {
	for l, s := range shown {
		for key, attributes := range s.routes {
			if slices.ContainsFunc(having, func(text string) bool { return strings.Contains(key, text) }) {
				routes = append(routes, fmt.Sprint(s.Session, " ", l.name, " ", key, " ", attributes))
			}
		}
	}
	return routes
}

func counts(shown map[line]*copied) (counts []string) {
	for l, s := range shown {
		if len(s.routes) > 0 {
			counts = append(counts, fmt.Sprint(s.Session, " ", l.name, " ", len(s.routes)))
		}
	}
	return counts
}

// isWatched reports whether a running collector had a session of the router.
func (m *model) isWatched(router int, moment time.Time) bool {
	for i, s := range m.sessions {
		if s.router == router && !s.started.After(moment) && m.isLive(i, moment) && (s.killed.IsZero() || s.killed.After(moment)) {
			return true
		}
	}
	return false
}

// checkGaps returns at how many of the moments that it tries a router was not watched.
func (m *model) checkGaps(s *store) (found int) {
	s.t.Helper()
	gaps := s.lines("SELECT toUnixTimestamp(since), ifNull(toUnixTimestamp(until), 4000000000), router_key FROM gaps WHERE reason = 'disconnected' AND peer_key = ''")
	for moment := m.sessions[0].started; moment.Before(m.clock); moment = moment.Add(3 * time.Second) {
		var got, want int
		for _, gap := range gaps {
			var since, until int64
			if _, err := fmt.Sscan(gap, &since, &until); err == nil && since <= moment.Unix() && moment.Unix() < until {
				got++
			}
		}
		for router := range modelRouters {
			if !m.isWatched(router, moment) && slices.ContainsFunc(m.sessions, func(s *modelSession) bool { return s.router == router && !s.started.After(moment) }) {
				want++
			}
		}
		if found += want; got != want {
			s.t.Errorf("%d routers were not watched at %d, but the gaps are %q", want, moment.Unix(), gaps)
			break
		}
	}
	return found
}

// differences also lists the routes that must be unseen, because their router had no session at the
// moment that lacks them, and those that must not be, because their table was complete then.
func (m *model) differences(since, until time.Time) (changes, unseen, seen []string) {
	before, after := m.at(since), m.at(until)
	type route struct {
		line
		key string
	}
	var sides [2]map[route]string
	all := map[route]string{}
	for i, shown := range []map[line]*copied{before, after} {
		sides[i] = map[route]string{}
		for l, s := range shown {
			for key, attributes := range s.routes {
				sides[i][route{l, key}] = attributes
			}
		}
		maps.Copy(all, sides[i])
	}
	for r := range all {
		was, is, change := sides[0][r], sides[1][r], "changed"
		if was == "" {
			change = "added"
		} else if is == "" {
			change = "removed"
		}
		if was == is {
			continue
		}
		name := r.name + " " + r.key
		changes = append(changes, fmt.Sprint(name, " ", change, " ", cmp.Or(was, "[] NULL"), " ", cmp.Or(is, "[] NULL")))
		lacking, moment := after[r.line], until
		if was == "" {
			lacking, moment = before[r.line], since
		}
		if change == "changed" || lacking != nil && lacking.complete && !lacking.flapped {
			seen = append(seen, name)
		} else if !slices.ContainsFunc(m.sessions, func(s *modelSession) bool {
			return s.router == r.router && !s.started.After(moment) && m.isLive(slices.Index(m.sessions, s), moment)
		}) {
			unseen = append(unseen, name)
		}
	}
	return changes, unseen, seen
}

// checkModel writes a history in instalments. Halfway, retention and the
// sweeping of the index begin to follow close behind.
func checkModel(s *store, seed uint64, rounds int) {
	s.t.Helper()
	m := newModel(seed)
	horizon, compared, inGaps, buried := m.clock, 0, 0, map[string]bool{}
	for round := range rounds {
		for i := range 500 {
			if m.step(); i == 300 {
				m.outage(round % len(modelRouters))
			}
		}
		if round%2 == 1 { // The collector has restarted, and reads on in its journal.
			s.ledger = newLedger()
		}
		s.write(m.take())
		for _, session := range m.sessions {
			if !session.killed.IsZero() && !buried[session.Session] {
				s.lastHeartbeat(session.Session, session.killed)
				buried[session.Session] = true
			}
		}
		if round < rounds/2 {
			inGaps += m.checkGaps(s)
		} else {
			horizon = m.clock.Add(-time.Duration(60+m.rand.IntN(200)) * time.Second)
			if err := cmp.Or(s.prune(s.t.Context(), horizon), s.sweep(s.t.Context())); err != nil {
				s.t.Fatal(err)
			}
		}
		now := m.at(time.Now())
		s.expect("SELECT "+routeColumns+" FROM rib", rows(now, "")...)
		s.expect("SELECT "+streamColumns+", routes FROM route_counts", counts(now)...)
		s.expect("SELECT "+routeColumns+" FROM more_specifics(prefix = '10.1.2.3/9')", rows(now, "10.1.0.0/16")...)
		s.expect("SELECT "+routeColumns+" FROM less_specifics(prefix = '10.1.0.0/16')", rows(now, "10.1.0.0/16", "10.0.0.0/8")...)
		var moments []time.Time
		for _, share := range []float64{0, m.rand.Float64(), m.rand.Float64()} {
			moment := horizon.Add(time.Duration(share * float64(m.clock.Sub(horizon)))).Truncate(time.Second)
			routes := rows(m.at(moment), "")
			s.expect("SELECT "+routeColumns+" FROM rib_at(at = "+stamp(moment)+")", routes...)
			compared, moments = compared+len(routes), append(moments, moment)
		}
		since, until := moments[round%2], moments[2]
		if round == 1 {
			until = m.away[1].Add(-time.Minute)
		}
		s.expect("SELECT "+streamColumns+", routes FROM route_counts_at(at = "+stamp(until)+")", counts(m.at(until))...)
		changes, unseen, seen := m.differences(since, until)
		diff := " FROM rib_diff(since = " + stamp(since) + ", until = " + stamp(until) + ")"
		s.expect("SELECT "+lineColumns+", "+routeKey+", multiIf(change != 'unseen', change, empty(before_as_path), 'added', 'removed'),"+
			" before_as_path, before_med, after_as_path, after_med"+diff, changes...)
		for change, want := range map[string][]string{"= 'unseen'": unseen, "!= 'unseen'": seen} {
			if missing := surplus(want, s.lines("SELECT "+lineColumns+", "+routeKey+diff+" WHERE change "+change)); missing != nil {
				s.t.Errorf("%s: the change must be %s for %q", diff, change, missing)
			}
		}
	}
	if compared < 100 || m.contests < 20 || rounds > 1 && inGaps == 0 {
		s.t.Errorf("seed %d compared only %d routes and %d moments in gaps, and chose between streams %d times", seed, compared, inGaps, m.contests)
	}
}

func TestViewsMatchAnInMemoryRIB(t *testing.T) {
	for _, seed := range seeds.List(t, 1) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { checkModel(newStore(t), seed, 4) })
	}
}
