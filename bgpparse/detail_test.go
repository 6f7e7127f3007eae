package bgpparse_test

import (
	"cmp"
	"encoding/json"
	"testing"

	"bmpcollector/bgpparse"
)

const (
	esi     = " 00112233445566778899 "
	esiText = "00:11:22:33:44:55:66:77:88:99"
	zeroESI = " 00000000000000000000 "
)

// detailCases has an announcement of each kind of route. Where a route has
// fields outside its key, the withdrawal fills them differently.
var detailCases = []struct {
	name                          string
	family                        bgpparse.Family
	nlri, withdrawal, key, detail string
}{
	{"EVPN auto-discovery", bgpparse.EVPN, "01 [" + rd + esi + "ffffffff 000641]", "01 [" + rd + esi + "ffffffff 000000]",
		"type=1 rd=64496:1 esi=" + esiText + " tag=4294967295", "{route_type:1,esi:" + esiText + ",ethernet_tag:4294967295,label_fields:[1601]}"},
	{"EVPN MAC and IP", bgpparse.EVPN, "02 [" + rd + esi + "00000000 30 00005e005301 20 192.0.2.1 000641 000c81]",
		"02 [" + rd + zeroESI + "00000000 30 00005e005301 20 192.0.2.1 000000]", "type=2 rd=64496:1 tag=0 mac=00:00:5e:00:53:01 ip=192.0.2.1",
		"{route_type:2,esi:" + esiText + ",ethernet_tag:0,mac:00:00:5e:00:53:01,ip:192.0.2.1,label_fields:[1601,3201]}"},
	{"EVPN MAC, withdrawn without a label", bgpparse.EVPN, "02 [" + rd + esi + "00000000 30 00005e005301 00 000641]",
		"02 [" + rd + esi + "00000000 30 00005e005301 00]", "type=2 rd=64496:1 tag=0 mac=00:00:5e:00:53:01",
		"{route_type:2,esi:" + esiText + ",ethernet_tag:0,mac:00:00:5e:00:53:01,label_fields:[1601]}"},
	{"EVPN inclusive multicast", bgpparse.EVPN, "03 [" + rd + "00000005 80 2001:db8::1]", "",
		"type=3 rd=64496:1 tag=5 originator=2001:db8::1", "{route_type:3,ethernet_tag:5,originator:2001:db8::1}"},
	{"EVPN segment", bgpparse.EVPN, "04 [" + rd + esi + "20 192.0.2.1]", "",
		"type=4 rd=64496:1 esi=" + esiText + " originator=192.0.2.1", "{route_type:4,esi:" + esiText + ",originator:192.0.2.1}"},
	{"EVPN prefix", bgpparse.EVPN, "05 [" + rd + esi + "00000000 18 198.51.100.0 192.0.2.1 000641]",
		"05 [" + rd + zeroESI + "00000000 18 198.51.100.9 0.0.0.0 000000]", "type=5 rd=64496:1 tag=0 prefix=198.51.100.0/24",
		"{route_type:5,esi:" + esiText + ",ethernet_tag:0,prefix:198.51.100.0/24,gateway:192.0.2.1,label_fields:[1601]}"},
	{"EVPN selective multicast", bgpparse.EVPN, "06 [" + rd + "00000000 00 20 233.252.0.1 20 192.0.2.1 02]",
		"06 [" + rd + "00000000 00 20 233.252.0.1 20 192.0.2.1 00]", "type=6 rd=64496:1 tag=0 source=* group=233.252.0.1 originator=192.0.2.1",
		"{route_type:6,ethernet_tag:0,originator:192.0.2.1,source:*,group:233.252.0.1,hex:0000fbf000000001000000000020e9fc000120c000020102}"},
	{"EVPN of an unknown type", bgpparse.EVPN, "63 [aabb]", "", "type=99 hex=aabb", "{route_type:99,hex:aabb}"},

	{"VPLS label block", bgpparse.VPLS, "{" + rd + "0003 0001 0008 c35001}", "{" + rd + "0003 0001 0000 000000}",
		"rd=64496:1 ve_id=3 offset=1", "{ve_id:3,block_offset:1,block_size:8,label_base:800000}"},
	{"VPLS auto-discovery", bgpparse.VPLS, "{" + rd + "192.0.2.1}", "", "rd=64496:1 pe=192.0.2.1", "{pe:192.0.2.1}"},

	{"RTC target", bgpparse.RTC, "60 0000fbf0 0002 fbf0 00000064", "", "origin_asn=64496 target=rt:64496:100",
		"{prefix_length:96,origin_asn:64496,route_target:rt:64496:100}"},
	{"RTC part of a target", bgpparse.RTC, "3c 0000fbf0 0002 fbf0", "3c 0000fbf0 0002 fbff", "origin_asn=64496 target=rt:64496:0 length=60",
		"{prefix_length:60,origin_asn:64496,route_target:rt:64496:0}"},
	{"RTC default", bgpparse.RTC, "00", "", "default", "{prefix_length:0}"},

	{"MVPN intra-AS", bgpparse.IPv6MVPN, "01 [" + rd + "192.0.2.1]", "", "type=1 rd=64496:1 originator=192.0.2.1", "{route_type:1,originator:192.0.2.1}"},
	{"MVPN inter-AS", bgpparse.IPv4MVPN, "02 [" + rd + "0000fbf1]", "", "type=2 rd=64496:1 source_asn=64497", "{route_type:2,source_asn:64497}"},
	{"MVPN selective", bgpparse.IPv4MVPN, "03 [" + rd + "00 08 00 192.0.2.1]", "", "type=3 rd=64496:1 source=* group=*-bidir originator=192.0.2.1",
		"{route_type:3,source:*,group:*-bidir,originator:192.0.2.1}"},
	{"MVPN leaf", bgpparse.IPv4MVPN, "04 [02 [" + rd + "0000fbf1] 192.0.2.2]", "", "type=4 route=(type=2 rd=64496:1 source_asn=64497) originator=192.0.2.2",
		"{route_type:4,route_key:type=2 rd=64496:1 source_asn=64497,originator:192.0.2.2}"},
	{"MVPN source active", bgpparse.IPv6MVPN, "05 [" + rd + "80 2001:db8::1 80 ff3e::1]", "", "type=5 rd=64496:1 source=2001:db8::1 group=ff3e::1",
		"{route_type:5,source:2001:db8::1,group:ff3e::1}"},
	{"MVPN source join", bgpparse.IPv4MVPN, "07 [" + rd + "0000fbf0 20 192.0.2.1 20 232.0.0.1]", "",
		"type=7 rd=64496:1 source_asn=64496 source=192.0.2.1 group=232.0.0.1", "{route_type:7,source_asn:64496,source:192.0.2.1,group:232.0.0.1}"},

	{"FlowSpec, RFC 8955 example 2", bgpparse.IPv4FlowSpec, "[01 18 c00002  02 18 cb0071  04 03 89 45 8b 91 1f90]", "",
		"destination=192.0.2.0/24 source=203.0.113.0/24 port=>=137&<=139,8080", "{destination:192.0.2.0/24,source:203.0.113.0/24,port:>=137&<=139,8080}"},
	{"FlowSpec masks, with the long form of the length", bgpparse.IPv4FlowSpec, "f0 [09 01 02 c2 14  0c 80 05]", "[09 01 02 c2 14  0c 80 05]",
		"tcp_flags==syn&!rst+ack fragment=dont-fragment+first-fragment", "{tcp_flags:=syn&!rst+ack,fragment:dont-fragment+first-fragment}"},
	{"FlowSpec, RFC 8956 example 1", bgpparse.IPv6FlowSpec, "[01 20 00 20010db8  02 68 40 123456789a  03 81 06]", "",
		"destination=2001:db8::/32 source=::1234:5678:9a00:0/64-104 protocol=6", "{destination:2001:db8::/32,source:::1234:5678:9a00:0/64-104,protocol:6}"},
	{"FlowSpec, RFC 8956 example 2", bgpparse.IPv6FlowSpec, "[02 68 41 2468acf134]", "", "source=::1234:5678:9a00:0/65-104", "{source:::1234:5678:9a00:0/65-104}"},
	{"FlowSpec with an unknown component", bgpparse.IPv4FlowSpec, "[03 81 06 63 aa]", "", "hex=03810663aa", "{hex:03810663aa}"},

	{"SR Policy", bgpparse.IPv6SRPolicy, "c0 00000001 00000064 2001:db8::1", "", "distinguisher=1 color=100 endpoint=2001:db8::1",
		"{distinguisher:1,color:100,endpoint:2001:db8::1}"},

	{"BGP-LS OSPF pseudonode", bgpparse.BGPLS, "0001 {03 0000000000000000 0100 {0202 {0.0.0.1} 0203 {192.0.2.1 198.51.100.1}}}", "",
		"type=node protocol=ospfv2 instance=0 local=(area=0.0.0.1 igp_id=192.0.2.1:198.51.100.1)",
		"{type:node,protocol:ospfv2,instance:0,local_node:{ospf_area:0.0.0.1,igp_router_id:192.0.2.1:198.51.100.1}}"},
	{"BGP-LS unnumbered link", bgpparse.BGPLS, `0002 {02 0000000000000007 0100 {0203 {000000000001}} 0101 {0203 {000000000002 03}}
		0102 {00000004 00000005} 0107 {0002} 0fff {aa}}`, "",
		"type=link protocol=isis-l2 instance=7 local=(igp_id=0000.0000.0001) remote=(igp_id=0000.0000.0002.03) local_link_id=4 remote_link_id=5 topology=2 tlv4095=aa",
		"{type:link,protocol:isis-l2,instance:7,local_node:{igp_router_id:0000.0000.0001},remote_node:{igp_router_id:0000.0000.0002.03}," +
			"local_link_id:4,remote_link_id:5,topology_id:2,unknown_tlvs:[{type:4095,value:aa}]}"},
	{"BGP-LS IPv6 prefix", bgpparse.BGPLS, "0004 {06 0000000000000000 0100 {0203 {192.0.2.1}} 0108 {02} 0109 {20 20010db8}}", "",
		"type=prefix protocol=ospfv3 instance=0 local=(igp_id=192.0.2.1) ospf_route_type=inter-area prefix=2001:db8::/32",
		"{type:prefix,protocol:ospfv3,instance:0,local_node:{igp_router_id:192.0.2.1},ospf_route_type:inter-area,prefix:2001:db8::/32}"},
	{"BGP-LS SRv6 SID", bgpparse.BGPLS, "0006 {07 0000000000000000 0100 {0204 {192.0.2.1}} 0206 {2001:db8::1}}", "",
		"type=srv6-sid protocol=bgp instance=0 local=(bgp_id=192.0.2.1) sid=2001:db8::1",
		"{type:srv6-sid,protocol:bgp,instance:0,local_node:{bgp_router_id:192.0.2.1},sid:2001:db8::1}"},
	{"BGP-LS candidate path, RFC 9857", bgpparse.BGPLS, "0005 {09 0000000000000000 0100 {0404 {192.0.2.3}} 022a {01 80 0000 2001:db8::4 00000064 0000fbf0 192.0.2.9 00000007}}", "",
		"type=sr-policy protocol=segment-routing instance=0 local=(router_id=192.0.2.3) color=100 endpoint=2001:db8::4 protocol_origin=pcep " +
			"originator_asn=64496 originator=192.0.2.9 discriminator=7",
		"{type:sr-policy,protocol:segment-routing,instance:0,local_node:{router_ids:[192.0.2.3]},color:100,endpoint:2001:db8::4,protocol_origin:pcep," +
			"originator_asn:64496,originator:192.0.2.9,discriminator:7,hex:0900000000000000000100000804040004c0000203022a002401800000" +
			"20010db8000000000000000000000004000000640000fbf0c000020900000007}"},
	{"VPN FlowSpec", bgpparse.IPv4VPNFlowSpec, "[" + rd + "01 18 cb0071 03 81 11]", "", "rd=64496:1 destination=203.0.113.0/24 protocol=17",
		"{destination:203.0.113.0/24,protocol:17,hex:100000fbf0000000010118cb0071038111}"},
	{"BGP-LS of an unknown type", bgpparse.BGPLS, "0005 {aabb}", "", "type=type-5 hex=aabb", "{type:type-5,hex:aabb}"},

	{"an unknown family", bgpparse.NewFamily(1, 85), "aabbcc", "", "aabbcc", "{hex:aabbcc}"},
}

func TestDetailAndKey(t *testing.T) {
	for _, c := range detailCases {
		t.Run(c.name, func(t *testing.T) {
			announced := only(t, reach(c.family, "192.0.2.1", c.nlri))
			withdrawn := only(t, unreach(c.family, cmp.Or(c.withdrawal, c.nlri)))
			equal(t, "detail", compact(announced.Detail), c.detail)
			equal(t, "key", announced.Key, c.key)
			equal(t, "key of the withdrawal", withdrawn.Key, c.key)
			equal(t, "RD of the withdrawal", withdrawn.RD, announced.RD)
			equal(t, "prefix of the withdrawal", withdrawn.Prefix, announced.Prefix)
			equal(t, "labels of the withdrawal", len(withdrawn.Labels), 0)

			back := bgpparse.NewDetail(c.family)
			wantError(t, json.Unmarshal(must(json.Marshal(announced.Detail)), back), "")
			equal(t, "detail read back from JSON", compact(back), c.detail)
		})
	}
}

// A failure is the only sign of a wrong guess about ADD-PATH.
func TestUndeclaredPathIDIsAnError(t *testing.T) {
	for _, c := range detailCases {
		block := bgpparse.Block{Family: c.family, Data: wire("00000001 " + c.nlri)}
		if _, err := readBlock(&block, false); err == nil && bgpparse.AllFamilies.Has(c.family) {
			t.Errorf("%s: a path ID was read as a route", c.name)
		}
		list, err := readBlock(&block, true)
		if err != nil || len(list) != 1 || list[0].Key != c.key || list[0].PathID != 1 {
			t.Errorf("%s with a path ID: got %+v, %v", c.name, list, err)
		}
	}
}

func TestMalformedDetail(t *testing.T) {
	for _, c := range []struct {
		family    bgpparse.Family
		nlri, err string
	}{
		{bgpparse.EVPN, "02 21" + rd, "evpn NLRI at byte 0 of 10: it is cut short"},
		{bgpparse.EVPN, "02 [" + rd + esi + "00000000 28 00005e005301 00 000641]", "33 bytes do not make a route of type 2"},
		{bgpparse.EVPN, "05 [" + rd + esi + "00000000 21 198.51.100.0 0.0.0.0 000641]", "route of type 5"},
		{bgpparse.VPLS, "{" + rd + "0003}", "neither a label block nor"},
		{bgpparse.RTC, "10 0000", "outside 32 to 96"},
		{bgpparse.IPv4MVPN, "05 [" + rd + "18 c00002 00]", "route of type 5"},
		{bgpparse.IPv4FlowSpec, "[03 81 11 03 81 06]", "list of components"},
		{bgpparse.IPv4FlowSpec, "[03 91 06]", "list of components"},
		{bgpparse.IPv4SRPolicy, "40 00000001 00000064", "neither 96 nor 192"},
		{bgpparse.BGPLS, "0001 {02 0000000000000000}", "route of type 1"},
	} {
		_, err := readBlock(&bgpparse.Block{Family: c.family, Data: wire(c.nlri)}, false)
		wantError(t, err, c.err)
	}
}

func TestEVPNLabelFieldFollowsEncapsulation(t *testing.T) {
	route := reach(bgpparse.EVPN, "192.0.2.1", "01 ["+rd+esi+"00000000 002774]")
	for encapsulation, want := range map[string]string{
		"":                           "labels [631], VNIs null",
		"c0 10 [030c 00000000 000a]": "labels [631], VNIs null",   // MPLS.
		"c0 10 [030c 00000000 0008]": "labels null, VNIs [10100]", // VXLAN.
		"c0 17 [0013 {}]":            "labels null, VNIs [10100]", // Geneve.
	} {
		n := only(t, route+encapsulation)
		equal(t, encapsulation, "labels "+compact(n.Labels.AppendValues(nil))+", VNIs "+compact(n.Detail.(*bgpparse.EVPNRoute).VNIs), want)
	}
}
