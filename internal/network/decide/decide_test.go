package decide_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/network/decide"
)

const own = 64500

func ip(n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }

type tweak = func(*event.Event, *event.Route)

// route is that of a router from a peer, or from its Loc-RIB if peer is 0. Its next hop is the peer.
func route(router, peer byte, asn uint32, path []uint32, tweaks ...tweak) decide.Candidate {
	from := &decide.Source{Router: ip(router).String(), RouterID: ip(router), LocalASN: own, Peer: event.Peer{PeerIP: ip(peer), PeerID: ip(peer), PeerASN: asn}}
	if peer == 0 {
		from.Peer.PeerType, from.Peer.PeerID = "loc-rib", ip(router)
	}
	r := &event.Route{RouteKey: event.RouteKey{RIB: event.AdjInPost}, Attributes: &event.Attributes{ASPath: path, Origin: "igp", NextHop: ip(peer)}}
	e := &event.Event{Envelope: new(event.Envelope), Body: r}
	for _, change := range tweaks {
		change(e, r)
	}
	return decide.CandidateOf(from, e)
}

func med(n uint32) tweak  { return func(_ *event.Event, r *event.Route) { r.MED = &n } }
func pref(n uint32) tweak { return func(_ *event.Event, r *event.Route) { r.LocalPref = &n } }
func text(s string) tweak { return func(_ *event.Event, r *event.Route) { r.ASPathText = s } }
func via(n byte) tweak    { return func(_ *event.Event, r *event.Route) { r.NextHop = ip(n) } }
func id(n uint32) tweak   { return func(_ *event.Event, r *event.Route) { r.PathID = &n } }

func reflected(originator byte, clusters int) tweak {
	return func(_ *event.Event, r *event.Route) {
		r.OriginatorID, r.NextHop, r.ClusterList = ip(originator), ip(originator), make([]netip.Addr, clusters)
	}
}

func as(path ...uint32) []uint32 { return path }

type list = []decide.Candidate

// The winners are worked out from RFC 4271 section 9.1.2.2, RFC 4456, RFC 5065 and RFC 7311.
func TestAmong(t *testing.T) {
	frr := func(e *event.Event, _ *event.Route) { e.Quirks = []string{aspath.Quirk} }
	for name, c := range map[string]struct {
		routes list
		step   decide.Step
		lostAt []decide.Step
	}{
		"alone":      {list{route(1, 11, 1, as(1))}, "only-path", []decide.Step{""}},
		"preference": {list{route(1, 11, 1, as(1)), route(1, 12, 2, as(2, 3), pref(101))}, "local-pref", []decide.Step{"local-pref", ""}},
		"a neighbour's preference": {list{route(1, 11, 1, as(1)), route(1, 12, 2, as(2, 3), pref(200), func(_ *event.Event, r *event.Route) { r.RIB = event.AdjInPre })},
			"as-path", []decide.Step{"", "as-path"}},
		"AIGP":         {list{route(1, 2, own, as(1)), route(1, 3, own, as(2, 3), func(_ *event.Event, r *event.Route) { r.AIGP = new(uint64(9)) })}, "aigp", []decide.Step{"aigp", ""}},
		"a set is one": {list{route(1, 11, 1, as(1, 2, 3)), route(1, 12, 2, as(2, 7, 8, 9), text("2 {7,8,9}"))}, "as-path", []decide.Step{"as-path", ""}},
		"FRR's own AS": {list{route(1, 2, own, as(1, 9)), route(1, 12, 2, as(own, 2, 9), frr)}, "external", []decide.Step{"external", ""}},
		"a confederation is inside": {list{route(1, 11, 65001, as(65001, 65002, 1), text("(65001 65002) 1")), route(1, 12, 2, as(2))},
			"external", []decide.Step{"external", ""}},
		"origin": {list{route(1, 11, 1, as(1), func(_ *event.Event, r *event.Route) { r.Origin = "incomplete" }), route(1, 12, 2, as(2))}, "origin", []decide.Step{"origin", ""}},
		"MED within a neighbour": {list{route(1, 11, 1, as(1), med(20)), route(1, 12, 2, as(2), med(90)), route(1, 13, 1, as(1), med(10))},
			"router-id", []decide.Step{"med", "", "router-id"}},
		"no MED is 0":    {list{route(1, 11, 1, as(1), med(1)), route(1, 12, 1, as(1))}, "med", []decide.Step{"med", ""}},
		"the originator": {list{route(1, 2, own, as(1), reflected(9, 1)), route(1, 3, own, as(2), reflected(8, 2))}, "router-id", []decide.Step{"router-id", ""}},
		"reflectors": {list{route(1, 2, own, as(1), reflected(9, 2)), route(1, 4, own, as(1), reflected(9, 1)), route(1, 3, own, as(1), reflected(9, 1))},
			"peer-address", []decide.Step{"cluster-list", "peer-address", ""}},
		"ADD-PATH": {list{route(1, 11, 1, as(1), id(2)), route(1, 11, 1, as(1), id(1))}, "path-id", []decide.Step{"path-id", ""}},
	} {
		for range 10 {
			d := decide.Among(c.routes)
			if d.Step != c.step || !slices.Equal(d.LostAt, c.lostAt) || c.lostAt[d.Winner] != "" {
				t.Fatalf("%s: got %+v", name, d)
			}
			rand.Shuffle(len(c.routes), func(i, j int) {
				c.routes[i], c.routes[j], c.lostAt[i], c.lostAt[j] = c.routes[j], c.routes[i], c.lostAt[j], c.lostAt[i]
			})
		}
	}
	if d := decide.Among(nil); d.Winner != -1 {
		t.Errorf("no candidates: %+v", d)
	}
}

// Routers 1 and 2 are at the border, 5 is a reflector, and 6 is its client.
func TestWithout(t *testing.T) {
	transit := route(1, 11, 1, as(1, 9))
	inUse := list{
		transit, route(1, 0, own, as(1, 9), via(11)), route(5, 1, own, as(1, 9)), route(5, 0, own, as(1, 9), via(1)),
		route(2, 5, own, as(1, 9), reflected(1, 1)), route(6, 0, own, as(1, 9), reflected(1, 1)),
	}
	hidden := route(2, 12, 2, as(2, 3, 9))
	peer := func(router, n byte) func(*decide.Candidate) bool {
		return func(c *decide.Candidate) bool { return c.RouterID == ip(router) && c.Peer.PeerIP == ip(n) }
	}
	router := func(n byte) func(*decide.Candidate) bool {
		return func(c *decide.Candidate) bool { return c.RouterID == ip(n) }
	}
	for name, c := range map[string]struct {
		routes list
		goes   func(*decide.Candidate) bool
		fate   decide.Fate
		to     byte
	}{
		"echoes are no backup":       {inUse, peer(1, 11), decide.Lost, 0},
		"a backup that is not sent":  {append(list{hidden}, inUse...), peer(1, 11), decide.Moved, 12},
		"the backup itself":          {append(list{hidden}, inUse...), peer(2, 12), decide.Stays, 0},
		"an unmonitored border":      {list{transit, route(1, 5, own, as(1, 9), reflected(3, 1))}, peer(1, 11), decide.Moved, 5},
		"the Loc-RIB knows better":   {list{transit, route(1, 13, 3, as(3, 4, 9)), route(1, 0, own, as(3, 4, 9), via(13))}, peer(1, 11), decide.Stays, 0},
		"an internal session":        {inUse, peer(5, 1), decide.Stays, 0},
		"the only way in":            {inUse[2:], peer(5, 1), decide.Lost, 0},
		"the border router":          {inUse, router(1), decide.Lost, 0},
		"it, with a backup":          {append(list{hidden}, inUse...), router(1), decide.Moved, 12},
		"a reflector":                {inUse, router(5), decide.Stays, 0},
		"a router's own prefix":      {list{route(1, 0, own, as()), route(5, 1, own, as())}, router(1), decide.Lost, 0},
		"a peer without this prefix": {inUse, peer(1, 99), decide.Stays, 0},
	} {
		fate, to := decide.Without(c.routes, c.goes)
		if fate != c.fate || fate == decide.Moved && c.routes[to].Peer.PeerIP != ip(c.to) {
			t.Errorf("%s: fate %d, to %d", name, fate, to)
		}
	}
}
