package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// Orderly returns the messages of each run of one collector, to which a router has one
// connection at a time. A router that comes back sends most of its routes again. The rules
// for such a network are simple enough for [InForce].
func Orderly(seed uint64, start time.Time, runs, steps int) (list [][][]event.Event) {
	g := newGenerator(seed, start)
	last := map[*router]*session{}
	for range runs {
		for range steps {
			r := pick(g, g.routers[2:])
			s := last[r]
			switch n := g.IntN(100); {
			case !slices.Contains(g.open, s) && n < 20:
				last[r] = g.connect(r, "c1")
				g.greet(last[r])
				g.dumpAgain(last[r], s, slices.Concat(append(list, g.records)...))
			case n < 5:
				g.now = g.now.Add(time.Duration(g.IntN(60_000)) * time.Millisecond)
			case !slices.Contains(g.open, s):
			case n < 7:
				g.end(s, "connection-closed")
			default:
				g.speak(s)
			}
		}
		for len(g.open) > 0 {
			g.end(g.open[0], "collector-stopped")
		}
		list, g.records, g.now = append(list, g.records), nil, g.now.Add(time.Minute)
	}
	return list
}

func (g *generator) end(s *session, reason string) {
	g.open = slices.DeleteFunc(g.open, func(other *session) bool { return other == s })
	g.send(s, nil, &event.RouterDown{Reason: reason})
}

func (g *generator) dumpAgain(s, earlier *session, records [][]event.Event) {
	if earlier == nil {
		return
	}
	s.peers = earlier.peers
	routes := replay(slices.DeleteFunc(slices.Concat(records...), func(e event.Event) bool { return e.Session != earlier.Session }))
	for _, p := range s.peers {
		g.send(s, p, &event.PeerUp{LocalID: s.router.id, LocalASN: 64500})
		ends := map[string]*event.EndOfRIB{}
		for _, e := range routes {
			if r := e.Body.(*event.Route); e.Key() == p.Key() && g.IntN(10) > 0 {
				g.send(s, p, r)
				ends[fmt.Sprint(r.RIB, r.Family)] = &event.EndOfRIB{RIB: r.RIB, Family: r.Family}
			}
		}
		for _, name := range slices.Sorted(maps.Keys(ends)) {
			if ends[name].Family != bgpparse.EVPN { // Its dump has to end by itself.
				g.send(s, p, ends[name])
			}
		}
	}
}

// InForce is a naive model. It returns the routes that the messages of [Orderly] add up to at a moment.
func InForce(records [][]event.Event, at event.Time) (routes []event.Event) {
	sessions := map[string][]event.Event{}
	for _, events := range records {
		if _, ends := events[0].Body.(*event.RouterDown); events[0].Received > at {
			break
		} else if ends {
			delete(sessions, events[0].Session)
		} else {
			sessions[events[0].Session] = append(sessions[events[0].Session], events...)
		}
	}
	for _, events := range sessions {
		routes = append(routes, replay(events)...)
	}
	return routes
}

// replay applies the events of one session in the order in which they were sent.
func replay(events []event.Event) (list []event.Event) {
	events = slices.DeleteFunc(events, func(e event.Event) bool { return e.Peer == nil })
	slices.SortStableFunc(events, func(a, b event.Event) int { return cmp.Compare(*cmp.Or(a.Seq, &a.Msg), *cmp.Or(b.Seq, &b.Msg)) })
	routes := map[string]event.Event{}
	for _, e := range events {
		switch body := e.Body.(type) {
		case *event.PeerDown:
			maps.DeleteFunc(routes, func(_ string, route event.Event) bool { return route.Key() == e.Key() })
		case *event.Route:
			if delete(routes, KeyOf(&e)); body.Action == event.Announce {
				routes[KeyOf(&e)] = e
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(routes)) {
		list = append(list, routes[key])
	}
	return list
}

// KeyOf tells a route from the others of its router.
func KeyOf(e *event.Event) string {
	r, path := e.Body.(*event.Route), "-"
	if r.PathID != nil {
		path = fmt.Sprint(*r.PathID)
	}
	return fmt.Sprintln(e.Key(), r.RIB, r.Family, r.RD, r.Prefix, r.NLRIKey, path)
}

// Describe writes all of a route that does not depend on the message that brought it.
func Describe(e *event.Event) string {
	plain := event.Event{Envelope: &event.Envelope{Router: e.Router, Peer: e.Peer}, Body: e.Body}
	return string(new(event.Encoder).AppendLines(nil, []event.Event{plain}))
}
