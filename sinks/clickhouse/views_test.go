package clickhouse

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

const wholeDay = "(since = '2026-12-01 00:00:00', until = '2026-12-02 00:00:00')"

// network is a short history with something for every view. Each message takes
// a second, from 03:00:01 on.
func network() []event.Event {
	const pre, post = event.AdjInPre, event.AdjInPost
	s := newStory()
	transit, customer := neighbour("192.0.2.1", 64601), neighbour("192.0.2.2", 64602)
	vrf := &event.Peer{PeerType: "loc-rib", PeerIP: netip.IPv4Unspecified(), PeerID: netip.MustParseAddr("10.0.0.1"), PeerRD: "64500:1", Table: "blue"}
	preferred := announce(post, "203.0.113.0/24", 64601, 64510)
	preferred.LocalPref, preferred.Communities = new(uint32(200)), []bgpparse.Community{64500<<16 | 1}
	prepended := announce(event.AdjOutPost, "198.51.100.0/24", 64500, 64500, 64602)
	mac := announce(pre, "0.0.0.0/0", 64601)
	mac.RouteKey = event.RouteKey{RIB: pre, Family: bgpparse.EVPN, RD: "64500:7", NLRIKey: "type=2 mac=02:00:00:00:00:01"}
	mac.NLRI = &bgpparse.EVPNRoute{RouteType: 2, MAC: "02:00:00:00:00:01"}

	edge := s.connect("s1", "edge1", "10.0.0.1")                                                 // :01
	edge.say(transit, &event.PeerUp{LocalIP: netip.MustParseAddr("192.0.2.9"), LocalASN: 64500}) // :02
	edge.say(customer, &event.PeerUp{})                                                          // :03
	edge.say(transit, announce(pre, "0.0.0.0/0", 64601), announce(pre, "203.0.112.0/23", 64601, 64510),
		announce(pre, "203.0.113.0/24", 64601, 64510), announce(pre, "2001:db8::/32", 64601), announce(pre, "2001:db8:0:1::/64", 64601), mac) // :04
	edge.say(transit, &event.EndOfRIB{RIB: pre, Family: bgpparse.IPv4Unicast})                   // :05
	edge.say(transit, &event.PeerUp{LocalIP: netip.MustParseAddr("192.0.2.9"), LocalASN: 64500}) // :06, a repeat
	edge.say(transit, announce(post, "0.0.0.0/0", 64601), preferred)                             // :07
	edge.say(transit, announce(event.AdjOutPre, "198.51.100.0/24", 64602), prepended,
		announce(event.AdjOutPre, "10.0.0.0/8", 64500), announce(event.AdjOutPost, "192.0.2.0/24", 64500)) // :08
	edge.say(vrf, announce(event.LocRIB, "172.16.0.0/12", 64500)) // :09, no Peer Up
	for _, r := range []*event.Route{
		announce(pre, "198.51.100.0/24", 64602),        // :10
		announce(pre, "198.51.100.0/24", 64602),        // :11
		announce(pre, "198.51.100.0/24", 64602, 64602), // :12
		withdraw(pre, "198.51.100.0/24"),               // :13
		withdraw(pre, "198.51.100.0/24"),               // :14
		announce(pre, "198.51.100.0/24", 64602, 64666), // :15
	} {
		edge.say(customer, r)
	}
	down := &event.PeerDown{Reason: 3, Cause: event.CauseAdminShutdown, Error: "cease", ShutdownMessage: "ticket 42"}
	edge.say(customer, down)                                           // :16
	edge.say(customer, &event.PeerUp{})                                // :17
	edge.say(customer, announce(pre, "198.51.100.0/24", 64602, 64666)) // :18
	edge.say(customer, down)                                           // :19
	edge.say(customer, down)                                           // :20

	core := s.connect("s2", "core1", "10.0.0.2")                      // :21
	core.say(transit, &event.PeerUp{})                                // :22
	core.say(transit, announce(pre, "198.51.100.0/24", 64601, 64602)) // :23
	core.say(nil, &event.RouterDown{Reason: "connection-lost"})       // :24

	edge.say(transit, &event.Stats{Stats: []event.Stat{{Code: 0, Name: "rejected_prefixes", Value: new(uint64(4))}}})
	edge.say(transit, &event.DecodeError{Error: "UPDATE is cut short"})
	return s.take()
}

func TestViews(t *testing.T) {
	s := newStore(t)
	s.write(network())
	checkViews(t, s)
}

// checkViews expects the events of network.
func checkViews(t *testing.T, s *store) {
	for _, c := range []struct {
		name, query string
		want        []string
	}{
		{"sessions", "SELECT session, toSecond(started), toSecond(ended), reason FROM sessions",
			[]string{"s1 1 NULL", "s2 21 24 connection-lost"}},
		{"routers", "SELECT router, state, toSecond(since), last_reason, sys_name, peers_up, peers_down, routes FROM routers",
			[]string{"edge1 up 1 edge1 2 1 13", "core1 down 24 connection-lost core1 0 0 0"}},
		{"peers", "SELECT router, peer_ip, peer_asn, `table`, state, toSecond(since), implied, local_asn, last_cause, last_shutdown_message, routes, routes_by_rib['adj-in-pre'] FROM peers",
			[]string{
				"edge1 192.0.2.1 64601 up 2 false 64500 12 6",
				"edge1 192.0.2.2 64602 down 19 false NULL admin-shutdown ticket 42 0 0",
				"edge1 0.0.0.0 0 blue up 9 true NULL 1 0",
				"core1 192.0.2.1 64601 unknown 24 false NULL 0 0",
			}},
		{"route_counts", "SELECT family, routes FROM route_counts WHERE rib = 'adj-in-pre'",
			[]string{"ipv4-unicast 3", "ipv6-unicast 2", "evpn 1"}},
		{"route_rates", "SELECT minute, action, events FROM route_rates WHERE peer_ip = '192.0.2.2'",
			[]string{"2026-12-01 03:00:00 announce 5", "2026-12-01 03:00:00 withdraw 2"}},
		{"longest match", "SELECT rib, prefix FROM longest_match(address = '203.0.113.77')",
			[]string{"adj-in-pre 203.0.113.0/24", "adj-in-post 203.0.113.0/24"}},
		{"shorter match", "SELECT rib, prefix FROM longest_match(address = '203.0.112.1')",
			[]string{"adj-in-pre 203.0.112.0/23", "adj-in-post 0.0.0.0/0"}},
		{"IPv6 match", "SELECT prefix FROM longest_match(address = '2001:DB8:0:1:0::5')", []string{"2001:db8:0:1::/64"}},
		{"more specifics", "SELECT prefix FROM more_specifics(prefix = '203.0.113.9/22') WHERE rib = 'adj-in-pre'", []string{"203.0.112.0/23", "203.0.113.0/24"}},
		{"more specifics of all", "SELECT count() FROM more_specifics(prefix = '0.0.0.0/0') WHERE rib = 'adj-in-pre'", []string{"3"}},
		{"IPv6 more specifics", "SELECT prefix FROM more_specifics(prefix = '2001:0DB8:0000::1/48')", []string{"2001:db8:0:1::/64"}},
		{"less specifics", "SELECT prefix FROM less_specifics(prefix = '2001:DB8:0:1:0:0:0:7/64')", []string{"2001:db8::/32", "2001:db8:0:1::/64"}},
		{"past specifics", "SELECT router FROM more_specifics_at(prefix = '198.51.0.0/16', at = '2026-12-01 03:00:23') WHERE rib = 'adj-in-pre'", []string{"core1"}},
		{"history as typed", "SELECT prefix FROM prefix_history(prefix = '2001:0DB8::9/32')", []string{"2001:db8::/32"}},
		{"history without a prefix", "SELECT family FROM prefix_history(prefix = '')", []string{"evpn"}},
		{"no match", "SELECT prefix FROM longest_match(address = '2001:db9::1')", nil},
		{"past match", "SELECT peer_ip, prefix FROM longest_match_at(address = '198.51.100.1', at = '2026-12-01 03:00:10') WHERE rib = 'adj-in-pre'",
			[]string{"192.0.2.1 0.0.0.0/0", "192.0.2.2 198.51.100.0/24"}},
		{"prefix_history", "SELECT toSecond(received), router, change, cause FROM prefix_history(prefix = '198.51.100.0/24') WHERE rib = 'adj-in-pre'",
			[]string{
				"10 edge1 new", "11 edge1 repeat", "12 edge1 changed", "13 edge1 withdrawn", "14 edge1 repeat", "15 edge1 new",
				"16 edge1 peer-down admin-shutdown", "18 edge1 new", "19 edge1 peer-down admin-shutdown",
				"23 core1 new", "24 core1 router-down connection-lost",
			}},
		{"policy in", "SELECT prefix, verdict, changed, pre_local_pref, post_local_pref FROM policy_diffs WHERE direction = 'in' AND family = 'ipv4-unicast'",
			[]string{"203.0.112.0/23 rejected [] NULL NULL", "203.0.113.0/24 changed ['local_pref','communities'] NULL 200"}},
		{"policy out", "SELECT prefix, verdict, changed, post_as_path FROM policy_diffs WHERE direction = 'out'",
			[]string{"198.51.100.0/24 changed ['as_path'] [64500,64500,64602]", "10.0.0.0/8 rejected [] []", "192.0.2.0/24 added [] [64500]"}},
		{"origin_changes", "SELECT toSecond(received), prefix, previous_origin_asn, origin_asn, previous_as_path FROM origin_changes" + wholeDay,
			[]string{"15 198.51.100.0/24 64602 64666 [64602,64602]"}},
		{"churn", "SELECT changes, new, changed, withdrawn, repeats, lost, returned FROM churn" + wholeDay + " WHERE peer_ip = '192.0.2.2'", []string{"5 3 1 1 2 2 1"}},
		{"a dump is no churn", "SELECT new FROM churn" + wholeDay + " WHERE router = 'edge1' AND peer_ip = '192.0.2.1' AND rib = 'adj-in-pre' AND family = 'ipv4-unicast'", nil},
		{"changes look back", "SELECT change FROM route_changes(since = '2026-12-01 03:00:11', until = '2026-12-01 03:00:12')", []string{"repeat", "changed"}},
		{"flaps", "SELECT prefix, changes, withdrawn, toSecond(last_change), lost, returned FROM flaps" + wholeDay, []string{"198.51.100.0/24 5 1 18 2 1"}},
		{"route_counts_at", "SELECT router, routes FROM route_counts_at(at = '2026-12-01 03:00:23') WHERE rib = 'adj-in-pre' AND family = 'ipv4-unicast'", []string{"edge1 3", "core1 1"}},
		{"gaps", "SELECT router, cause, toSecond(since), until FROM gaps WHERE reason = 'disconnected'", []string{"core1 connection-lost 24 NULL"}},
	} {
		t.Run(c.name, func(t *testing.T) { (&store{s.Sink, t, s.sql}).expect(c.query, c.want...) })
	}
}

func TestLookupsUseTheIndex(t *testing.T) { checkLookups(t, newStore(t)) }

func checkLookups(t *testing.T, s *store) {
	const routes = 1 << 16
	story := newStory()
	var table []event.Body
	for i := range routes {
		table = append(table, announce(event.AdjInPre, fmt.Sprintf("10.%d.%d.0/24", i>>8, i&255), 64601))
	}
	story.connect("big", "edge9", "10.0.0.9").say(neighbour("192.0.2.1", 64601), table...)
	s.write(story.take())
	for _, view := range []string{
		"rib WHERE prefix = '10.7.7.0/24'", "rib_at(at = '2026-12-02 00:00:00') WHERE prefix = '10.7.7.0/24'",
		"prefix_history(prefix = '10.7.7.0/24')", "longest_match(address = '10.7.7.7')",
		"more_specifics(prefix = '10.7.0.0/16')", "less_specifics(prefix = '10.7.7.0/25')",
	} {
		if read := s.rowsRead(t, "SELECT * FROM "+view); read == 0 || read > routes/2 {
			t.Errorf("%s read %d rows of %d", view, read, routes)
		}
	}
}

func TestPolicyNeedsBothViews(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	c := story.connect("s1", "edge1", "10.0.0.1")
	c.say(peer, announce(event.AdjInPre, "10.0.0.0/8", 64601))
	s.write(story.take())
	s.expect("SELECT prefix FROM policy_diffs")
	c.say(peer, &event.EndOfRIB{RIB: event.AdjInPost, Family: bgpparse.IPv4Unicast})
	s.write(story.take())
	s.expect("SELECT prefix, verdict FROM policy_diffs", "10.0.0.0/8 rejected")
}

// The old connection is half-open: its routes and its end arrive after the new one began.
func TestReconnectShowsTheNewSessionAlone(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	old := story.connect("s1", "edge1", "10.0.0.1")
	old.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 64601))
	namesake := story.connect("s2", "edge1", "10.0.0.2")
	namesake.say(peer, announce(event.AdjInPre, "10.2.0.0/16", 64601))
	story.connect("s3", "edge1", "10.0.0.1").say(peer, announce(event.AdjInPre, "10.3.0.0/16", 64601))
	old.say(peer, announce(event.AdjInPre, "10.4.0.0/16", 64601))
	old.say(peer, &event.PeerDown{})
	old.say(nil, &event.RouterDown{Reason: "connection-lost"})
	s.write(story.take())
	s.expect("SELECT prefix FROM rib", "10.2.0.0/16", "10.3.0.0/16")
	s.expect("SELECT prefix FROM rib_at(at = '2026-12-01 03:00:04.999999')", "10.1.0.0/16", "10.2.0.0/16")
	s.expect("SELECT router_ip, state, last_reason, peers_up, routes FROM routers", "10.0.0.1 up replaced 1 1", "10.0.0.2 up 1 1")
}

// FRR connects once for each VRF, with one name and address.
func TestConnectionsThatLiveOnAllCount(t *testing.T) {
	s, story := newStore(t), newStory()
	red, blue := neighbour("192.0.2.1", 64601), neighbour("192.0.2.2", 64602)
	first, second := story.connect("s1", "edge1", "10.0.0.1"), story.connect("s2", "edge1", "10.0.0.1")
	first.say(red, announce(event.AdjInPre, "10.1.0.0/16", 64601))
	second.say(blue, announce(event.AdjInPre, "10.2.0.0/16", 64602))
	story.clock = story.clock.Add(time.Minute)
	first.say(red, &event.Stats{})
	s.write(story.take())
	s.expect("SELECT prefix FROM rib", "10.1.0.0/16", "10.2.0.0/16")
	s.expect("SELECT session, peer_ip, state, routes FROM peers", "s1 192.0.2.1 up 1", "s2 192.0.2.2 up 1")
	s.expect("SELECT state, toSecond(since), peers_up, routes FROM routers", "up 1 2 2")
	second.say(nil, &event.RouterDown{Reason: "connection-closed"})
	s.write(story.take())
	s.expect("SELECT state, session, last_reason, routes FROM routers", "up s1 connection-closed 1")
}

func TestRoutesOutliveALostRouterUp(t *testing.T) {
	s, story := newStore(t), newStory()
	story.connect("s1", "edge1", "10.0.0.1").say(neighbour("192.0.2.1", 64601), announce(event.AdjInPre, "10.1.0.0/16", 64601))
	s.write(story.take()[1:])
	s.expect("SELECT prefix FROM rib", "10.1.0.0/16")
}
