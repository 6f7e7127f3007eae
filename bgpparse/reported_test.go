package bgpparse_test

import (
	"fmt"
	"testing"

	"bmpcollector/bgpparse"
)

// reportedCases are BGP-LS attributes, written from the layouts of RFC 9351 and RFC 9857.
var reportedCases = []struct{ name, attribute, want string }{
	{"Flex-Algorithm constraints", `80 1d [040f {80 01 00 64  0410 {00000004 00000001}  0411 {00000002}  0412 {00000008}  0413 {80000000}  0415 {00000007}
		0410 {00000009}  0416 {01 09}}  0414 {80 00 0000 0000000a}]`,
		"{flex_algorithms:[{algorithm:128,metric_type:1,calculation_type:0,priority:100,exclude_any:[4,1],include_any:[2],include_all:[8],exclude_srlgs:[7]," +
			"flags:80000000,unknown_tlvs:[{type:1040,value:00000009},{type:1046,value:0109}]}],flex_algorithm_metrics:[{algorithm:128,flags:0,metric:10}]}"},
	{"a candidate path with labels", `90 1d {04b1 {4000 0000 03a98000 03a99000}  04b2 {05 00 5880 000000c8}  04b3 {'main}  04bd {'gold}
		04b5 {7b00 0000 0002 80 00 00000003  04b6 {01 00 f800 03e82000 80}  04b6 {03 00 0000 00000000 00 192.0.2.1}
		      04b6 {05 00 8000 05dc0000 192.0.2.1 00000004}  04b6 {06 00 8000 05dc1000 192.0.2.1 192.0.2.2}  04b6 {63 00 0000}
		      04b7 {02 10 0000 00000000 00000000 0000001e}  04c0 {4cee6b28}  04c1 {00000009}}}`,
		"{sr_policy:{preference:200,priority:5,binding_sid:{flags:64,label:15000,specified_label:15001},policy_name:gold,candidate_path_name:main," +
			"segment_lists:[{weight:3,segments:[{type:A,algorithm:128,label:16002,state:[explicit,verified,resolved]},{type:C,local:192.0.2.1}," +
			"{type:E,label:24000,local:192.0.2.1,local_interface_id:4},{type:F,label:24001,local:192.0.2.1,remote:192.0.2.2},{type:type-99,hex:63000000}]," +
			"state:[explicit,computed,verified,resolved,algorithm-only,topology-only],id:9,topology_id:2,algorithm:128,bandwidth_bps:1000000000,metrics:[{type:2,value:30}]}]," +
			"state:[active,evaluated,valid,drop-upon-invalid]}}"},
	{"a candidate path with SRv6", `90 1d {04bc {8000 0000 2001:db8::b ::  04e2 {000e 00 00}}
		04b5 {8000 0000 0000 00 00 00000001  04b6 {02 00 8000 2001:db8::1 00  04e4 {20 10 10 00}}
		      04b6 {0a 00 8000 2001:db8::2 2001:db8::3 00000001 2001:db8::4 00000002}}}`,
		"{sr_policy:{srv6_binding_sids:[{sid:2001:db8::b,flags:128,behavior:14,behavior_name:End.B6.Encaps,algorithm:0}],segment_lists:[{weight:1,segments:[" +
			"{type:B,srv6:{sid:2001:db8::1,structure:{block:32,node:16,function:16,argument:0}}}," +
			"{type:J,srv6:{sid:2001:db8::2},local:2001:db8::3,local_interface_id:1,remote:2001:db8::4,remote_interface_id:2}],state:[srv6]}]}}"},
	{"a candidate path's constraints", `80 1d [04b4 {4400 0000 0000 80 00  04b8 {01 00 01 00 00000004 00000008}  04b9 {00000007}  04ba {4cee6b28}
		04bb {40 20 0000 00000005}  04be {4000 0000 00000006}  04bf {01 90 0000 00000000 00001388}}]`,
		"{sr_policy:{constraints:{flags:[protected,strict],algorithm:128,exclude_any:[4],include_all:[8],exclude_srlgs:[7],bandwidth_bps:1000000000," +
			"metrics:[{type:1,optimized:true,bound:5000}],disjoint_group:{id:5,flags:[node],state:[link]},bidirectional_group:{id:6,flags:[co-routed]}}}}"},
	{"binding SIDs that are not allocated", "80 1d [04b1 {2000 0000 00000000 03a99000}  04bc {4000 0000 :: 2001:db8::b}]",
		"{sr_policy:{binding_sid:{flags:32,specified_label:15001},srv6_binding_sids:[{flags:64,specified_sid:2001:db8::b}]}}"},
	{"fields that their flags disown", "80 1d [04b2 {05 00 4800 000000c8}  04b5 {4000 0000 0002 80 00 00000003}]",
		"{sr_policy:{preference:200,priority:5,segment_lists:[{weight:3,state:[explicit]}],state:[active]}}"},
	{"a second affinity", "80 1d [04b4 {0000 0000 0000 00 00  04b8 {01 00 00 00 00000004}  04b8 {01 00 00 00 00000008}}]",
		"{sr_policy:{constraints:{exclude_any:[4],unknown_tlvs:[{type:1208,value:0100000000000008}]}}}"},
	{"a bad TLV costs only itself", "80 1d [04b2 {05}  04b3 {'main}]", "{sr_policy:{candidate_path_name:main},unknown_tlvs:[{type:1202,value:05}]}"},
}

func TestReportedPathsAndConstraints(t *testing.T) {
	for _, c := range reportedCases {
		u := decode(t, withAttributes(c.attribute), false)
		equal(t, c.name, compact(u.Attributes.LinkState), c.want)
		equal(t, c.name+": quirks", len(u.Quirks), 0)
	}
}

// service is an SRv6 service TLV for the SID 2001:db8:0:1::, with a transposition.
func service(kind, length, offset int) string {
	return fmt.Sprintf("%02x {00 01 {00 2001:db8:0:1:: 00 0013 00 01 {28 18 20 00 %02x %02x}}}", kind, length, offset)
}

var sidCases = []struct {
	name                   string
	family                 bgpparse.Family
	attributes, nlri, want string
}{
	{"16 bits", bgpparse.IPv4VPN, "c0 28 [" + service(5, 16, 64) + "]", "68 e00101" + rd + "0a01", "2001:db8:0:1:e001::"},
	{"20 bits off a byte's edge", bgpparse.IPv6VPN, "c0 28 [" + service(5, 20, 68) + "]", "78 abcde1" + rd + "20010db8", "2001:db8:0:1:abc:de00::"},
	{"none", bgpparse.IPv6Unicast, "c0 28 [" + service(5, 0, 0) + "]", "20 20010db8", "2001:db8:0:1::"},
	{"no label to take them from", bgpparse.IPv6Unicast, "c0 28 [" + service(5, 16, 64) + "]", "20 20010db8", "impossible"},
	{"beyond the SID", bgpparse.IPv4VPN, "c0 28 [" + service(5, 16, 120) + "]", "68 e00101" + rd + "0a01", "impossible"},
	{"beyond its parts", bgpparse.IPv4VPN, "c0 28 [" + service(5, 16, 88) + "]", "68 e00101" + rd + "0a01", "impossible"},
	{"more than a VPN label holds", bgpparse.IPv4VPN, "c0 28 [" + service(5, 24, 64) + "]", "68 e00101" + rd + "0a01", "impossible"},
	{"more than the function has", bgpparse.IPv4VPN, "c0 28 [05 {00 01 {00 2001:db8:0:1:: 00 0013 00 01 {28 18 08 00 10 38}}}]", "68 e00101" + rd + "0a01", "impossible"},
	{"layer 3 without Label2", bgpparse.EVPN, "c0 28 [" + service(5, 16, 64) + "]", "02 [" + rd + esi + "00000000 30 00005e005301 00 111100]", "impossible"},
	{"EVPN takes 24 bits", bgpparse.EVPN, "c0 28 [" + service(5, 24, 64) + "]", "05 [" + rd + esi + "00000000 18 198.51.100.0 0.0.0.0 123456]", "2001:db8:0:1:1234:5600::"},
	{"a MAC route's layer 2", bgpparse.EVPN, "c0 28 [" + service(5, 16, 64) + service(6, 16, 80) + "]",
		"02 [" + rd + esi + "00000000 30 00005e005301 00 111100 222200]", "2001:db8:0:1:0:1111::"},
	{"its layer 3 alone", bgpparse.EVPN, "c0 28 [" + service(5, 16, 64) + "]", "02 [" + rd + esi + "00000000 30 00005e005301 00 111100 222200]", "2001:db8:0:1:2222::"},
	{"the PMSI tunnel's label", bgpparse.EVPN, "c0 16 [00 06 333300 2001:db8::1] c0 28 [" + service(6, 16, 64) + "]", "03 [" + rd + "00000000 20 192.0.2.1]", "2001:db8:0:1:3333::"},
	{"the ESI label", bgpparse.EVPN, "c0 10 [0601 00 0000 444400] c0 28 [" + service(6, 16, 80) + "]", "01 [" + rd + esi + "ffffffff 000000]", "2001:db8:0:1:0:4444::"},
}

func TestSRv6SIDIsPutTogether(t *testing.T) {
	for _, c := range sidCases {
		u := decode(t, wire("{} {"+c.attributes+reach(c.family, "2001:db8::1", c.nlri)+"}"), false)
		got := "impossible"
		if sid, ok := u.Attributes.SRv6SID(&must(readBlock(&u.Blocks[0], false))[0]); ok {
			got = sid.String()
		}
		equal(t, c.name, got, c.want)
	}
}

func TestRatesThatCannotBeFloats(t *testing.T) {
	const flagged = " [bandwidth_as_integer]"
	for community, want := range map[string]string{
		fmt.Sprintf("4004 fde9 %08x", 100_000_000/8):            "bandwidth:65001:100000000" + flagged,
		fmt.Sprintf("0004 fde9 %08x", 1):                        "bandwidth:65001:8" + flagged,
		fmt.Sprintf("0004 fde9 %08x", 10_000_000_000/8):         "bandwidth:65001:10000000000" + flagged, // As a float, 34 Mbit/s.
		fmt.Sprintf("0004 fde9 %08x", 16_000_000_000/8):         "bandwidth:65001:16000000000" + flagged, // Beyond any link.
		fmt.Sprintf("0004 fde9 %08x", uint32(25_000_000_000/8)): "bandwidth:65001:25000000000" + flagged, // Negative.
		fmt.Sprintf("8006 0000 %08x", 1000):                     "rate-limit:0:8000" + flagged,
		"0004 fde9 4cee6b28":                                    "bandwidth:65001:1000000000 []",
		"0004 fde9 00000000":                                    "bandwidth:65001:0 []",
		"800c 0000 3f000000":                                    "rate-limit-packets:0:0.5 []",
		"0800 000000000000":                                     "redirect-next-hop []",
		"0800 000000000001":                                     "redirect-next-hop:copy []",
	} {
		u := decode(t, withAttributes("c0 10 ["+community+"]"), false)
		equal(t, community, fmt.Sprint(u.Attributes.ExtCommunities[0], " ", u.Quirks), want)
	}
	u := decode(t, withAttributes("80 1d [0462 {00 00 0000 0441 {00bebc20}}]"), false)
	equal(t, "in BGP-LS", fmt.Sprint(compact(u.Attributes.LinkState), " ", u.Quirks), "{applications:[{max_bandwidth_bps:100000000}]}"+flagged)
}

func TestABadNLRICostsOnlyItself(t *testing.T) {
	bad := map[bgpparse.Family]string{
		bgpparse.EVPN: "02 [aabb]", bgpparse.VPLS: "{aabb}", bgpparse.RTC: "10 aabb", bgpparse.BGPLS: "0002 {aabb}",
		bgpparse.IPv4MVPN: "05 [aabb]", bgpparse.IPv6MVPN: "05 [aabb]", bgpparse.IPv4SRPolicy: "10 aabb", bgpparse.IPv6SRPolicy: "10 aabb",
		bgpparse.IPv4FlowSpec: "[01 21]", bgpparse.IPv6FlowSpec: "[]", bgpparse.IPv4VPNFlowSpec: "[aabb]",
	}
	for _, c := range detailCases {
		if !bgpparse.AllFamilies.Has(c.family) || c.key == "default" {
			continue
		}
		for _, id := range []string{" ", " 00000007 "} {
			block := bgpparse.Block{Family: c.family, Data: wire(id + c.nlri + id + bad[c.family] + id + c.nlri)}
			list, err := readBlock(&block, id != " ")
			if err == nil || len(list) != 2 || list[0].Key != c.key || list[1].Key != c.key {
				t.Errorf("%s: got %+v and the error %v", c.name, list, err)
			}
		}
	}
}
