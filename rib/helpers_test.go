package rib

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

var epoch = time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)

// story feeds a RIB, and notes the changes that it reports.
type story struct {
	*RIB
	t       *testing.T
	now     time.Time
	changes []string
}

func newStory(t *testing.T, limit int64) *story {
	s := &story{t: t, now: epoch}
	s.RIB = New(Options{Limit: limit, OnChange: func(before, after *event.Event) {
		if after == nil {
			s.changes = append(s.changes, "-"+brief(*before))
		} else {
			s.changes = append(s.changes, "+"+brief(*after))
		}
	}})
	return s
}

// brief writes the route to N.0.0.0/8 from origin AS M as "N:M".
func brief(e event.Event) string {
	r := e.Body.(*event.Route)
	return fmt.Sprint(r.Prefix.Addr().As4()[0], ":", r.ASPath[0])
}

// expect checks the routes in force, and the changes since it was last called.
func (s *story) expect(routes, changes string) {
	s.t.Helper()
	var got []string
	for e := range s.Routes(context.Background(), Query{}) {
		got = append(got, brief(e))
	}
	slices.Sort(got)
	slices.Sort(s.changes)
	if strings.Join(got, " ") != routes || strings.Join(s.changes, " ") != changes {
		s.t.Errorf("got routes %v after changes %v, want [%s] after [%s]", got, s.changes, routes, changes)
	}
	s.changes = nil
}

func (s *story) wait(d time.Duration) { s.now = s.now.Add(d) }

type connection struct {
	story    *story
	envelope event.Envelope
}

func (s *story) connect(id, collector, name, address string) *connection {
	c := &connection{s, event.Envelope{Session: id, Collector: collector, Router: name, RouterIP: netip.MustParseAddr(address)}}
	return c.send(0, &event.RouterUp{SysName: name})
}

// send delivers a message about the peer 10.0.0.N, or about none if that is 0.
func (c *connection) send(peer byte, bodies ...event.Body) *connection {
	c.story.wait(time.Millisecond)
	v := c.envelope
	c.envelope.Msg++
	if v.Received = event.TimeOf(c.story.now); peer != 0 {
		v.Peer = &event.Peer{PeerType: "global", PeerIP: netip.AddrFrom4([4]byte{10, 0, 0, peer})}
	}
	events := make([]event.Event, len(bodies))
	for i, body := range bodies {
		events[i] = event.Event{Envelope: &v, Idx: uint32(i), Body: body}
	}
	c.story.Apply(events...)
	return c
}

func up(bgpID byte) event.Body {
	return &event.PeerUp{LocalID: netip.AddrFrom4([4]byte{10, 255, 0, bgpID}), LocalASN: 64500}
}

func routeTo(prefix netip.Prefix, origin uint32) *event.Route {
	r := &event.Route{Action: event.Announce, Attributes: &event.Attributes{ASPath: []uint32{origin}}}
	r.RIB, r.Family, r.Prefix = event.AdjInPre, bgpparse.IPv4Unicast, prefix
	return r
}

func announce(n byte, origin uint32) *event.Route {
	return routeTo(netip.PrefixFrom(netip.AddrFrom4([4]byte{n}), 8), origin)
}

func withdrawal(r *event.Route) *event.Route {
	return &event.Route{Action: event.Withdraw, RouteKey: r.RouteKey}
}

var endOfRIB = &event.EndOfRIB{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast}

func jsonOf(e event.Event) string {
	return string(new(event.Encoder).AppendLines(nil, []event.Event{e}))
}
