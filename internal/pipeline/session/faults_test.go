package session

import (
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
)

type scenario struct {
	name     string
	args     []string
	messages [][]byte
	want     []string
}

func run(t *testing.T, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			r := newRig(t, s.args...)
			r.play(s.messages...)
			r.expect(s.want...)
		})
	}
}

var (
	net1    = prefixes("198.51.100.0/24")
	withID  = bgpwrite.WithPathID(0x63, net1) // 0x63 is no prefix length.
	twoNets = prefixes("198.51.100.0/24", "203.0.113.0/24")
)

// twoNets reads just as well as one route with this path ID.
const ambiguousID = "'path_id':415642468"

func TestAddPathFaults(t *testing.T) {
	const receive, send, both = bgpwrite.Receive, bgpwrite.Send, bgpwrite.Both
	out := with(peer, bmp.FlagAdjRIBOut|bmp.FlagPostPolicy)
	perFamily := func(f bgpparse.Family) []byte {
		open := bgpwrite.Open(65001, addr("10.0.0.1"), bgpwrite.Multiprotocol(f), bgpwrite.AddPath(f, send))
		return bmp.PeerUp{SentOpen: open, ReceivedOpen: open}.Append(nil, 3, locRIB)
	}
	run(t, []scenario{
		{"receive against send gives IDs inbound only", nil,
			[][]byte{hello, up(peer, receive, send), announce(peer, twoNets), announce(out, twoNets)},
			[]string{"router_up", "peer_up", "route " + ambiguousID, "route 'adj-out-post' !path_id", "route !path_id"}},
		{"send against receive gives IDs outbound only", nil,
			[][]byte{hello, up(peer, send, receive), announce(peer, twoNets), announce(out, twoNets)},
			[]string{"router_up", "peer_up", "route !path_id", "route !path_id", "route " + ambiguousID}},
		{"receive on both sides gives none", nil,
			[][]byte{hello, up(peer, receive, receive), announce(peer, twoNets)},
			[]string{"router_up", "peer_up", "route !path_id", "route !path_id"}},
		{"negotiated but absent, which then decides an ambiguous message", nil,
			[][]byte{hello, up(peer, both, both), announce(peer, net1), announce(peer, twoNets)},
			[]string{"router_up", "peer_up", "route '198.51.100.0/24' 'quirks':['add_path_missing']",
				"route '198.51.100.0/24' !path_id 'quirks':['add_path_missing']", "route '203.0.113.0/24' 'quirks':['add_path_missing']"}},
		{"present but undeclared, which then decides an ambiguous message", nil,
			[][]byte{hello, up(locRIB, 0, 0), announce(locRIB, withID), announce(locRIB, twoNets)},
			[]string{"router_up", "peer_up", "route 'path_id':99 'quirks':['add_path_undeclared']", "route 'quirks':['add_path_undeclared'] " + ambiguousID}},
		{"an undeclared small ID is not three default routes", nil,
			[][]byte{hello, up(peer, 0, 0), announce(peer, bgpwrite.WithPathID(1, prefixes("10.0.0.0/24")))},
			[]string{"router_up", "peer_up", "route '10.0.0.0/24' 'path_id':1 'quirks':['add_path_undeclared']"}},
		{"one odd message does not undo a proof", nil,
			[][]byte{hello, up(peer, 0, 0), announce(peer, net1), announce(peer, withID), announce(peer, twoNets)},
			[]string{"router_up", "peer_up", "route", "route 'quirks':['add_path_undeclared']", "route !path_id", "route !path_id"}},
		{"a Peer Down forgets the proof", nil,
			[][]byte{hello, up(peer, 0, 0), announce(peer, withID), bmp.PeerDown{Reason: 4}.Append(nil, 3, peer), up(peer, 0, 0), announce(peer, twoNets)},
			[]string{"router_up", "peer_up", "route quirks", "peer_down", "peer_up", "route !path_id", "route !path_id"}},
		{"the setting turns it on", []string{"--add-path=on"},
			[][]byte{hello, up(peer, 0, 0), announce(peer, twoNets)}, []string{"router_up", "peer_up", "route " + ambiguousID}},
		{"the setting turns it off", []string{"--add-path=off"},
			[][]byte{hello, up(peer, both, both), announce(peer, twoNets)}, []string{"router_up", "peer_up", "route !path_id", "route !path_id"}},
		{"a default route first is no path ID", nil,
			[][]byte{hello, up(peer, 0, 0), announce(peer, prefixes("0.0.0.0/0", "10.1.0.0/16", "203.0.113.0/24"))},
			[]string{"router_up", "peer_up", "route '0.0.0.0/0'", "route '10.1.0.0/16'", "route '203.0.113.0/24' !path_id"}},
		{"a Loc-RIB's Peer Ups add up", nil,
			[][]byte{hello, perFamily(v4), perFamily(v6), announce(locRIB, twoNets)},
			[]string{"router_up", "peer_up", "peer_up", "route 'loc-rib' " + ambiguousID}},
		{"a repeated Peer Up with a bare OPEN changes nothing", nil,
			[][]byte{hello, up(peer, both, both), opens(bgpwrite.Open(65001, routerAddr, bgpwrite.Multiprotocol(v4)), bgpwrite.Message(bgpparse.TypeOpen)), announce(peer, twoNets)},
			[]string{"router_up", "peer_up", "peer_up quirks", "route " + ambiguousID}},
		{"a repeated Peer Up with no families means IPv4 unicast", nil,
			[][]byte{hello, up(peer, both, both), opens(bgpwrite.Open(65001, routerAddr), bgpwrite.Open(65002, routerAddr)), announce(peer, twoNets)},
			[]string{"router_up", "peer_up", "peer_up", "route !path_id", "route !path_id"}},
		{"views share one Peer Up", nil,
			[][]byte{hello, up(peer, both, both), announce(with(peer, bmp.FlagPostPolicy), twoNets), announce(with(peer, bmp.FlagAdjRIBOut), twoNets)},
			[]string{"router_up", "peer_up", "route 'adj-in-post' " + ambiguousID, "route 'adj-out-pre' " + ambiguousID}},
	})
}

func opens(sent, received []byte) []byte {
	return bmp.PeerUp{SentOpen: sent, ReceivedOpen: received}.Append(nil, 3, peer)
}

func TestRouteFaults(t *testing.T) {
	begin := join(hello, up(peer, 0, 0))
	after := func(want ...string) []string { return append([]string{"router_up", "peer_up"}, want...) }
	path2 := bgpwrite.Announce(v4, addr("192.0.2.2"), net1, bgpwrite.Attr(0x40, bgpparse.AttrASPath, []byte{2, 3, 0, 1, 0, 2, 0, 3}))
	opaque := func(f bgpparse.Family, nlri ...byte) []byte {
		return monitoring(peer, bgpwrite.Announce(f, addr("192.0.2.2"), nlri, bgpwrite.Path()))
	}
	run(t, []scenario{
		{"2-byte path with the A flag clear", nil, [][]byte{begin, monitoring(peer, path2), announce(peer, net1)},
			after("route 'as_path':[1,2,3] 'quirks':['as_path_width']", "route 'as_path':[65002]")},
		{"2-byte path with the A flag set", nil, [][]byte{begin, monitoring(with(peer, bmp.FlagTwoByteAS), path2)}, after("route 'as_path':[1,2,3]")},
		{"the router's own AS leads the path", nil, [][]byte{begin, monitoring(peer, bgpwrite.Announce(v4, routerAddr, net1, bgpwrite.Path(65001, 65002, 7)))},
			after("route 'peer_asn':65002 'as_path':[65001,65002,7] 'origin_asn':7")},
		{"no Peer Up", nil, [][]byte{hello, announce(locRIB, net1)},
			[]string{"router_up", "route 'peer_ip':'0.0.0.0' 'peer_type':'loc-rib' 'quirks':['no_peer_up']"}},
		{"a second PDU and then rubbish", nil, [][]byte{begin, monitoring(peer, update(net1), bgpwrite.Withdraw(v4, net1), []byte{1, 2, 3})},
			after("route 'announce' 'idx':0 'quirks':['extra_pdu','trailing_bytes']", "route 'withdraw' 'idx':1 quirks")},
		{"a TLV in version 3", nil, [][]byte{begin, monitoring(peer, update(net1), bmp.Text(60002, "x"))},
			after("route 'unknown_tlvs':[{'type':60002,'value':'78'}] 'quirks':['tlv_in_version_3']")},
		{"router times that are zero, uptime or far ahead", nil,
			[][]byte{begin, announce(peer, net1), announce(peer.At(time.Unix(61, 0)), net1), announce(peer.At(start.AddDate(1, 0, 0)), net1)},
			after("route !router_time", "route 'router_time':'1970-01-01T00:01:01.000000Z'", "route 'received':'2026-09-21T14:13:20.000000Z' 'router_time':'2027-")},
		{"an unknown family and EVPN type", nil, [][]byte{begin, opaque(bgpparse.NewFamily(9, 9), 0xAB), opaque(bgpparse.EVPN, 99, 2, 1, 2), announce(peer, net1)},
			after("route 'afi-9-safi-9' 'nlri_key':'ab'", "route 'evpn' nlri_key", "route")},
		{"a withdrawal of an unknown route, and a repeat", nil, [][]byte{begin, monitoring(peer, bgpwrite.Withdraw(v4, net1)), announce(peer, net1), announce(peer, net1)},
			after("route 'withdraw' !next_hop", "route 'announce'", "route 'announce'")},
		{"withdrawn and announced at once", nil,
			[][]byte{begin, monitoring(peer, bgpwrite.Update(nil, join(bgpwrite.Reach(v4, routerAddr.AsSlice(), net1), bgpwrite.Withdraw(v6, []byte{0})[23:]), nil))},
			after("route 'withdraw' '::/0'", "route 'announce'")},
		{"no next hop", nil, [][]byte{begin, monitoring(peer, bgpwrite.Update(nil, bgpwrite.Path(), net1))},
			after("route 'as_path':[] !'next_hop' 'quirks':['next_hop_missing']")},
		{"a malformed attribute", nil, [][]byte{begin, monitoring(peer, update(net1, bgpwrite.Attr(0x80, bgpparse.AttrMED, []byte{7})))},
			after("route !'med' 'unknown_attrs':[{'code':4,'flags':128,'value':'07'}] 'quirks':['malformed_attribute']")},
		{"a bad field costs only its own routes", nil, [][]byte{begin, monitoring(peer, bgpwrite.Update(net1, bgpwrite.Path(), join(net1, []byte{33}))), announce(peer, net1)},
			after("route 'withdraw' quirks", "decode_error bad_NLRI:_ipv4-unicast_NLRI_at_byte_4 '192.0.2.2' 'raw':'0300 quirks", "route")},
		{"bad bodies", nil, [][]byte{begin, monitoring(peer, []byte("junk")), bmp.AppendMessage(nil, 3, bmp.TypePeerUp), monitoring(peer, bgpwrite.Notification(6, 2)), announce(peer, net1)},
			after("decode_error bad_UPDATE:", "decode_error bad_per-peer_header:", "decode_error not_an_UPDATE", "route")},
		{"an unknown message type", nil, [][]byte{begin, bmp.AppendMessage(nil, 3, 100, []byte("x")), announce(peer, net1)}, after("route 'msg':3")},
		{"End-of-RIB", nil, [][]byte{begin, monitoring(peer, bgpwrite.Withdraw(v4, nil)), monitoring(with(peer, bmp.FlagPostPolicy), bgpwrite.Withdraw(v6, nil))},
			after("end_of_rib 'adj-in-pre' 'ipv4-unicast'", "end_of_rib 'adj-in-post' 'ipv6-unicast'")},
		{"a bad common header", nil, [][]byte{begin, []byte("GET / HTTP/1.1\r\n"), announce(peer, net1)},
			after("decode_error version_is_71 'raw':'474554", "router_down 'protocol-error'")},
		{"a length over the limit", nil, [][]byte{begin, {3, 0xFF, 0xFF, 0xFF, 0xFF, 0}},
			after("decode_error --max-message", "router_down 'limit-exceeded'")},
		{"too many peers", []string{"--max-peers=1"}, [][]byte{begin, up(locRIB, 0, 0), announce(peer, net1)},
			after("peer_up", "router_down 'limit-exceeded' --max-peers")},
	})
}

func TestPeerAndRouterFaults(t *testing.T) {
	down := func(p bmp.PeerHeader, body ...byte) []byte {
		return bmp.AppendPeerMessage(nil, 3, bmp.TypePeerDown, p, body)
	}
	bare := bgpwrite.Message(bgpparse.TypeOpen)
	red, blue := locRIB, locRIB
	red.Distinguisher, blue.Distinguisher = 65000<<32|1, 65000<<32|2
	old := with(locRIB, 0x40)
	stats := func(body ...[]byte) []byte { return bmp.AppendPeerMessage(nil, 3, bmp.TypeStats, peer, body...) }
	run(t, []scenario{
		{"Peer Up and Peer Down twice", nil, [][]byte{hello, up(peer, 3, 3), up(peer, 3, 3), announce(peer, twoNets), down(peer, 4), down(peer, 4)},
			[]string{"router_up", "peer_up", "peer_up", "route " + ambiguousID, "peer_down", "peer_down"}},
		{"a bare or unreadable OPEN", nil,
			[][]byte{hello, bmp.PeerUp{SentOpen: bare, ReceivedOpen: bare, TLVs: bmp.Text(3, "t")}.Append(nil, 3, peer), announce(peer, net1), bmp.PeerUp{SentOpen: []byte("x")}.Append(nil, 3, peer)},
			[]string{"router_up", "peer_up !capabilities !local_asn 'quirks':['malformed_open']", "route 'table':'t'", "peer_up 'quirks':['malformed_open']"}},
		{"Peer Down without its data or reason", nil, [][]byte{hello, down(peer, 1), down(peer, 0), down(peer)},
			[]string{"router_up", "peer_down 'reason':1 !error_code 'quirks':['malformed_peer_down']", "peer_down quirks", "peer_down 'cause':'unknown' quirks"}},
		{"one Loc-RIB for each VRF", nil,
			[][]byte{hello, up(red, 0, 0, bmp.Text(3, "red")), up(with(blue, bmp.FlagFiltered), 0, 0, bmp.Text(3, "blue")), down(red, 6), announce(with(blue, bmp.FlagFiltered), net1)},
			[]string{"router_up", "peer_up 'red'", "peer_up 'filtered':true", "peer_down 'peer_rd':'65000:1' 'red' 'reason':6", "route 'peer_rd':'65000:2' 'table':'blue' 'filtered':true"}},
		{"the Loc-RIB of 2017", nil, [][]byte{hello, up(old, 0, 0), announce(old, net1), down(locRIB, 2, 0, 0)},
			[]string{"router_up", "peer_up quirks", "route 'loc-rib' 'filtered':true 'quirks':['loc_rib_2017']", "peer_down 'deconfigured' 'quirks':['loc_rib_2017']"}},
		{"a stray L flag in a Loc-RIB", nil, [][]byte{hello, up(locRIB, 0, 0), announce(old, net1)}, []string{"router_up", "peer_up", "route 'loc-rib' !filtered"}},
		{"an empty sysName, and local addresses that differ", nil,
			[][]byte{bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "")), up(peer, 0, 0), bmp.PeerUp{LocalAddr: addr("10.9.9.9")}.Append(nil, 3, peer)},
			[]string{"router_up 'router':'192.0.2.1' !sys_name", "peer_up 'router':'192.0.2.1' !local_ip", "peer_up 'router':'192.0.2.1' 'local_ip':'10.9.9.9' quirks"}},
		{"no Initiation, then one", nil, [][]byte{up(peer, 0, 0), hello},
			[]string{"router_up 'msg':0 'bmp_version':3", "peer_up 'msg':1", "router_up 'sys_name':'r1' 'router':'192.0.2.1'"}},
		{"a placeholder is no name", nil, [][]byte{bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "Not defined"))},
			[]string{"router_up 'router':'192.0.2.1' 'sys_name':'Not_defined'"}},
		{"text that is not UTF-8", nil, [][]byte{bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "r\xff\"\n"))},
			[]string{"router_up 'router':'r\uFFFD\\'\\u000a' 'quirks':['invalid_utf8']"}},
		{"statistics of unknown type and length", nil,
			[][]byte{hello, stats(bmp.AppendStats(nil, bmp.Counter(65531, 1), bmp.Stat{Type: 7, Value: []byte{1, 2}}, bmp.Gauge(9, v6, 3)))},
			[]string{"router_up", "stats [{'code':65531,'value':1},{'code':7,'name':'adj_rib_in_routes','raw':'0102'}, 'family':'ipv6-unicast','value':3}]"}},
		{"a wrong count of statistics", nil,
			[][]byte{hello, stats([]byte{0, 0, 0, 0}, bmp.Text(0, "\x00\x00\x00\x05")), stats([]byte{0, 0, 0, 2}, bmp.Text(0, "\x00\x00\x00\x06"))},
			[]string{"router_up", "stats 'value':5 'quirks':['stats_count']", "stats 'value':6", "decode_error statistic_2_of_2"}},
		{"mirroring", nil, [][]byte{hello, bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMirroring, peer, bmp.Text(1, "\x00\x00"), bmp.Text(0, string(update(net1))))},
			[]string{"router_up", "mirror 'pdu_type':'update' 'errored':true 'pdu':'ffff"}},
		{"messages after a Termination are a new session", nil,
			[][]byte{hello, bmp.AppendMessage(nil, 3, bmp.TypeTermination, bmp.Text(0, "bye"), bmp.Text(1, "\x00\x03")), up(peer, 0, 0)},
			[]string{"router_up", "router_down 'reason':'redundant-connection' ['bye']", "router_up 'msg':0", "peer_up"}},
	})
}

func TestPeerDownCauses(t *testing.T) {
	notified := func(message []byte) bmp.PeerDown {
		return bmp.PeerDown{Reason: bmp.DownRemoteNotification, Notification: message}
	}
	for want, down := range map[string]bmp.PeerDown{
		"'admin-shutdown' 'shutdown_message':'ticket_7' 'error_code':6 'error_subcode':2": notified(bgpwrite.Shutdown("ticket 7")),
		"'admin-shutdown' 'shutdown_message':'hi' hard_reset":                             notified(bgpwrite.Notification(6, 9, 6, 2, 2, 'h', 'i')),
		"'admin-shutdown' 'shutdown_message':'x' 'quirks':['malformed_shutdown_message']": notified(bgpwrite.Notification(6, 2, 200, 'x')),
		"'admin-reset'":                  notified(bgpwrite.Notification(6, 4)),
		"'hold-timer' 'error_subcode':0": notified(bgpwrite.Notification(4, 0)),
		"'bfd-down'":                     notified(bgpwrite.Notification(6, 10)),
		"'prefix-limit'":                 notified(bgpwrite.Notification(6, 1)),
		"'deconfigured' 'reason':3":      notified(bgpwrite.Notification(6, 3)),
		"'protocol-error'":               notified(bgpwrite.Notification(3, 1)),
		"'deconfigured' 'reason':5":      {Reason: bmp.DownDeconfigured},
		"'transport-loss' 'reason':4":    {Reason: bmp.DownRemote},
		"'transport-loss' 'reason':2":    {Reason: bmp.DownLocal, FSMEvent: 18},
		"'hold-timer' 'fsm_event':10":    {Reason: bmp.DownLocal, FSMEvent: 10},
	} {
		r := newRig(t)
		r.play(hello, down.Append(nil, 3, peer))
		r.expect("router_up", "peer_down 'cause':"+want)
	}
}

func TestErrorsAreLoggedWithTheirPlaceAndLimited(t *testing.T) {
	r := newRig(t)
	r.play(hello, []byte(strings.Repeat(string(monitoring(peer, []byte("junk"))), 1000)))
	log := r.log.String()
	if n := strings.Count(log, "cannot decode"); n == 0 || n > 20 || len(r.lines()) != 1001 {
		t.Errorf("%d log lines and %d events", n, len(r.lines()))
	}
	for _, want := range []string{"router=r1", "byte=12", "peer=192.0.2.2", "BGP header is cut short"} {
		if !strings.Contains(log, want) {
			t.Errorf("no %q in %s", want, log)
		}
	}
}
