package bgpparse_test

import (
	"fmt"
	"testing"

	"bmpcollector/bgpparse"
)

func TestASPath(t *testing.T) {
	// 64496 is fbf0, AS_TRANS 5ba0 and 65536 00010000. Segment types: 1 set,
	// 2 sequence, 3 confederation sequence, 4 confederation set.
	const as4Path, as4Aggregator = " c0 11 [02 02 00010000 00010001] ", " c0 12 [00010001 192.0.2.4] "
	for _, c := range []struct {
		name, attributes string
		as2              bool
		path             string
		origin           uint32
		aggregator       uint32
		raw              int
	}{
		{name: "empty", attributes: "40 02 []"},
		{name: "4 bytes", attributes: "40 02 [02 02 0000fbf0 00010000]", path: "64496 65536", origin: 65536},
		{name: "every segment type", attributes: "40 02 [03 02 fc00 fc01  04 02 fc02 fc03  02 01 fbf0  01 02 fbf1 fbf2]", as2: true,
			path: "(64512 64513) [64514,64515] 64496 {64497,64498}"},
		{name: "2 bytes, undeclared", attributes: "40 02 [02 02 fbf0 fbf1]", path: "64496 64497", origin: 64497},
		{name: "4 bytes, undeclared", attributes: "40 02 [02 01 0000fbf0]", as2: true, path: "64496", origin: 64496},
		{name: "merged", attributes: "40 02 [02 03 fbf0 5ba0 5ba0]" + as4Path, as2: true, path: "64496 65536 65537", origin: 65537},
		{name: "AS4_PATH comes first", attributes: as4Path + "40 02 [02 02 5ba0 5ba0]", as2: true, path: "65536 65537", origin: 65537},
		{name: "a set counts as one", attributes: "40 02 [02 02 fbf0 5ba0  01 02 5ba0 fbf1] c0 11 [02 01 00010000  01 02 00010001 0000fbf1]",
			as2: true, path: "64496 65536 {65537,64497}"},
		{name: "a confederation counts as none", attributes: "40 02 [03 01 fc00  02 02 5ba0 5ba0]" + as4Path, as2: true,
			path: "(64512) 65536 65537", origin: 65537},
		{name: "a confederation in AS4_PATH is dropped", attributes: "40 02 [02 02 fbf0 5ba0] c0 11 [03 01 0000fc00  02 01 00010000]", as2: true,
			path: "64496 65536", origin: 65536},
		{name: "AS4_PATH is longer", attributes: "40 02 [02 01 5ba0]" + as4Path, as2: true, path: "23456", origin: 23456, raw: 1},
		{name: "AS4_PATH is malformed", attributes: "40 02 [02 01 5ba0] c0 11 [02 02 00010000]", as2: true, path: "23456", origin: 23456, raw: 1},
		{name: "no merge with 4 bytes", attributes: "40 02 [02 02 0000fbf0 00005ba0]" + as4Path, path: "64496 23456", origin: 23456, raw: 1},
		{name: "AS4_AGGREGATOR replaces AS_TRANS", attributes: "40 02 [02 02 5ba0 5ba0] c0 07 [5ba0 192.0.2.2]" + as4Path + as4Aggregator, as2: true,
			path: "65536 65537", origin: 65537, aggregator: 65537},
		{name: "a 2-byte speaker aggregated later", attributes: "40 02 [02 02 fbf0 5ba0] c0 07 [fbf0 192.0.2.2]" + as4Path + as4Aggregator, as2: true,
			path: "64496 23456", origin: 23456, aggregator: 64496, raw: 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			a := &decode(t, withAttributes(c.attributes), c.as2).Attributes
			origin, known := a.ASPath.OriginASN()
			equal(t, "present", a.Has(bgpparse.AttrASPath), true)
			equal(t, "path", a.ASPath.String(), c.path)
			equal(t, "origin", origin, c.origin)
			equal(t, "origin known", known, c.origin != 0)
			equal(t, "aggregator", a.Aggregator.ASN, c.aggregator)
			equal(t, "raw attributes", len(a.Unknown), c.raw)
		})
	}
}

func TestMalformedAttributeIsKeptRaw(t *testing.T) {
	for name, attribute := range map[string]string{
		"ORIGIN out of range":       "40 01 [03]",
		"AS_PATH segment type":      "40 02 [05 01 0000fbf0]",
		"AS_PATH empty segment":     "40 02 [02 00]",
		"AS_PATH overrun":           "40 02 [02 03 0000fbf0]",
		"NEXT_HOP":                  "40 03 [c00002]",
		"MED":                       "80 04 [01]",
		"ATOMIC_AGGREGATE":          "40 06 [01]",
		"AGGREGATOR":                "c0 07 [fbf0 c00002]",
		"COMMUNITIES":               "c0 08 [fbf00001 00]",
		"ORIGINATOR_ID":             "80 09 [2001:db8::1]",
		"CLUSTER_LIST":              "80 0a [192.0.2.1 00]",
		"extended communities":      "c0 10 [0002fbf000000001 00]",
		"PMSI endpoint":             "c0 16 [00 06 000000 c00002]",
		"tunnel sub-TLV overrun":    "c0 17 [0008 {06 20 00}]",
		"IPv6 extended communities": "c0 19 [0002fbf000000001]",
		"AIGP transitive":           "c0 1a [01 000b 0000000000000001]",
		"AIGP all ones":             "80 1a [01 000b ffffffffffffffff]",
		"AIGP length below 3":       "80 1a [01 0002]",
		"BGP-LS delay too long":     "80 1d [045a {00 000001 00}]",
		"large communities":         "c0 20 [0000fbf0 00000001]",
		"Only to Customer":          "c0 23 [fbf0]",
		"Prefix-SID label index":    "c0 28 [01 {00 0000 01}]",
	} {
		t.Run(name, func(t *testing.T) {
			u, sent := decode(t, withAttributes(attribute+" 40 05 [00000064]"), false), wire(attribute)
			equal(t, "quirks", compact(u.Quirks), "[malformed_attribute]")
			equal(t, "raw", compact(u.Attributes.Unknown), fmt.Sprintf("[{code:%d,flags:%d,value:%x}]", sent[1], sent[0], sent[3:]))
			equal(t, "decoded", u.Attributes.Has(bgpparse.AttrCode(sent[1])), false)
			equal(t, "the next attribute", u.Attributes.LocalPref, 100)
			equal(t, "the route", fmt.Sprintf("%x", u.Blocks[0].Data), "18c63364")
		})
	}
}

func TestAttributesLeftRaw(t *testing.T) {
	for _, c := range []struct{ name, attributes, raw, quirks string }{
		{"unknown, with an extended length", "f0 ff {0102}", "[{code:255,flags:240,value:0102}]", "null"},
		{"repeated", "80 04 [00000009]", "[{code:4,flags:128,value:00000009}]", "[duplicate_attribute]"},
		{"the last one overruns", "c0 08 08 fbf0", "[{code:8,flags:192,value:fbf0}]", "[malformed_attribute]"},
		{"AIGP with another TLV", "80 1a [01 000b 0000000000000005  02 0004 aa]", "[{code:26,flags:128,value:01000b0000000000000005020004aa}]", "null"},
	} {
		t.Run(c.name, func(t *testing.T) {
			u := decode(t, withAttributes("80 04 [00000007] "+c.attributes), false)
			equal(t, "MED", u.Attributes.MED, 7)
			equal(t, "raw", compact(u.Attributes.Unknown), c.raw)
			equal(t, "quirks", compact(u.Quirks), c.quirks)
		})
	}
}

// These are the layouts that GoBGP cannot build; the RFC is the only reference.
func TestStructuredAttributes(t *testing.T) {
	for _, c := range []struct{ name, attributes, want string }{
		{"PMSI RSVP-TE, RFC 6514", "c0 16 [01 01 000641  00000007 0000 0008 192.0.2.1]",
			"{type:rsvp-te-p2mp,flags:1,leaf_info_required:true,label_field:1601,label:100,p2mp_id:7,tunnel_id:8,extended_tunnel_id:192.0.2.1}"},
		{"PMSI mLDP, RFC 6388", "c0 16 [00 02 000000  06 0001 [192.0.2.1] {01 {00000009}}]",
			"{type:mldp-p2mp,flags:0,label_field:0,root:192.0.2.1,opaque:01000400000009}"},
		{"PMSI PIM-SSM", "c0 16 [00 03 000000  192.0.2.1 232.0.0.1]", "{type:pim-ssm,flags:0,label_field:0,root:192.0.2.1,group:232.0.0.1}"},
		{"PMSI before the VXLAN community", "c0 16 [00 06 002774 192.0.2.1] c0 10 [030c 00000000 0008]",
			"{type:ingress-replication,flags:0,label_field:10100,vni:10100,endpoint:192.0.2.1}"},
		{"VXLAN tunnel, RFC 9012", "c0 17 [0008 {01 [c0 002774 00005e005301 0000]  07 [b8]  0a [00064000 000c8100]  c8 {aa}}]",
			"[{type:vxlan,vni:10100,mac:00:00:5e:00:53:01,ds_field:184,labels:[100,200],unknown_tlvs:[{type:200,value:aa}]}]"},
		{"SR Policy segments, RFC 9831", `c0 17 [000f {82 {00 'gold} 14 [80 00 2001:db8::b]
			80 {00  03 [40 80 192.0.2.1 03e81000]  06 [00 00 192.0.2.1 192.0.2.2]  05 [00 00 00000004 192.0.2.3]
			    0d [10 00 2001:db8::1 0001 0000 20 10 10 00]  63 [aa]}}]`,
			"[{type:sr-policy,sr_policy:{srv6_binding_sids:[{sid:2001:db8::b,flags:128}],policy_name:gold,segment_lists:[{segments:[" +
				"{type:C,flags:64,algorithm:128,label:16001,local:192.0.2.1},{type:F,local:192.0.2.1,remote:192.0.2.2}," +
				"{type:E,local:192.0.2.3,local_interface_id:4},{type:B,flags:16,srv6:{sid:2001:db8::1,behavior:1,behavior_name:End," +
				"structure:{block:32,node:16,function:16,argument:0}}},{type:type-99,hex:aa}]}]}}]"},
		{"Prefix-SID, RFC 8669", "c0 28 [01 {00 0000 0000002a}  03 {0000 003e80 001f40}  09 {aa}]",
			"{label_index:42,srgb:[{first:16000,size:8000}],unknown_tlvs:[{type:9,value:aa}]}"},
		{"BGP-LS loss and bandwidth, RFC 8571", `80 1d [
			045d {80 051615}  # anomalous, 333333 units of 0.000003 %
			045e {4cee6b28}   # 125,000,000 bytes a second
			045f {7fc00000}   # NaN, which JSON cannot hold
			045c {00 000000}  # variation not measured
			]`, "{residual_bandwidth_bps:1000000000,loss_percent:0.999999,loss_anomalous:true,unknown_tlvs:[{type:1119,value:7fc00000}]}"},
		{"BGP-LS application, RFC 9294", "80 1d [0462 {04 00 0000 10000000  045b {00 000064 00 0000c8}}]",
			"{applications:[{standard_mask:10000000,min_delay_us:100,max_delay_us:200}]}"},
		{"BGP-LS node SR, RFC 9085", "80 1d [040a {c0 00 001f40 0489 {003e80}}  040c {00 00 0003e8 0489 {003a98}}  010a {01 0a}  040f {80 01 00 64}  0402 {'r ff}]",
			"{node_name:r\uFFFD,node_msd:[{type:1,depth:10}],sr_capabilities:{flags:192,ranges:[{first:16000,size:8000}]}," +
				"sr_local_block:{flags:0,ranges:[{first:15000,size:1000}]},flex_algorithms:[{algorithm:128,metric_type:1,calculation_type:0,priority:100}]}"},
		{"BGP-LS link SR, RFC 9085 and 9514", `80 1d [0447 {ca}  044b {30 05 0000 005dc0}  044c {30 00 0000 000000000002 005dc1}
			0452 {0005 00 00 01 00 2001:db8::5  04e4 {20 10 10 00}}]`,
			"{igp_metric:10,adjacency_sids:[{flags:48,label:24000,weight:5},{flags:48,label:24001,weight:0,neighbor:0000.0000.0002}]," +
				"srv6_end_x_sids:[{sid:2001:db8::5,behavior:5,behavior_name:End.X,structure:{block:32,node:16,function:16,argument:0},algorithm:0,weight:1}]}"},
		{"BGP-LS link, RFC 9552 and 9086", `80 1d [0102 {00000001 00000002}  0445 {08 00}  0446 {c0}  0495 {00000003}  010b {01 08}
			0442 {49f42400}  0443 {49f42400 00000000 00000000 00000000 00000000 00000000 00000000 3f800000}  0460 {3f800000}
			044d {c0 00 0000 005dc2}  044e {00 01 0000 00000004}  044f {c0 00 0000 005dc3}]`,
			"{local_link_id:1,remote_link_id:2,protection:8,mpls_protocols:[ldp,rsvp-te],link_msd:[{type:1,depth:8}],extended_admin_groups:[3]," +
				"max_reservable_bandwidth_bps:16000000,unreserved_bandwidth_bps:[16000000,0,0,0,0,0,0,8],utilized_bandwidth_bps:8," +
				"peer_node_sids:[{flags:192,label:24002,weight:0}],peer_adjacency_sids:[{flags:0,index:4,weight:1}],peer_set_sids:[{flags:192,label:24003,weight:0}]}"},
		{"BGP-LS OSPF prefix", "80 1d [0482 {0000000100000000}  0484 {192.0.2.7}  0492 {40}  0493 {192.0.2.8}]",
			"{extended_route_tags:[4294967296],ospf_forwarding_address:192.0.2.7,prefix_flags:40,source_router_ids:[192.0.2.8]}"},
		{"BGP-LS SRv6, RFC 9514", "80 1d [040d {07}  040e {4000 0000}  04e2 {0013 00 80}  04e4 {20 10 10 00}]",
			"{srms_preference:7,srv6_capabilities:16384,srv6_endpoint:{behavior:19,behavior_name:End.DT4,algorithm:128}," +
				"srv6_sid_structure:{block:32,node:16,function:16,argument:0}}"},
		{"BGP-LS prefix", "80 1d [0480 {80}  0481 {00000007}  0483 {00000014}  0486 {40 80 0000 00000065}  048a {00 80 0000 00000001}]",
			"{igp_flags:[down],route_tags:[7],prefix_metric:20,prefix_sids:[{flags:64,index:101,algorithm:128}],srv6_locator:{flags:0,algorithm:128,metric:1}}"},
	} {
		t.Run(c.name, func(t *testing.T) {
			u := decode(t, withAttributes(c.attributes), false)
			equal(t, "value", structured(&u.Attributes), c.want)
			equal(t, "quirks", len(u.Quirks), 0)
		})
	}
}

// structured joins the attributes that are more than a number or a list.
func structured(a *bgpparse.Attributes) (text string) {
	for _, part := range []string{compact(a.PMSITunnel), compact(a.TunnelEncap), compact(a.PrefixSID), compact(a.LinkState)} {
		if part != "null" {
			text += part
		}
	}
	return text
}

func TestExtCommunityText(t *testing.T) {
	for source, want := range map[string]string{
		"0202 0000fbf0 0001":  "rt:64496L:1",
		"0005 fbf0 00000001":  "ospf-domain:64496:1",
		"0107 192.0.2.1 0000": "ospf-router-id:192.0.2.1:0",
		"0306 0.0.0.1 05 01":  "ospf-route-type:0.0.0.1:5:1",
		"0009 fbf0 00000000":  "source-as:64496:0",
		"010b 192.0.2.1 0005": "vrf-import:192.0.2.1:5",
		"030b 4000 00000064":  "color:100:co=01",
		"0601 01 0000 000641": "esi-label:100:single-active",
		"0604 0002 05dc 0000": "evpn-l2:0x0002:1500",
		"0606 02 8000 0001f4": "df-election:2:0x8000:500",
		"800c 0000 447a0000":  "rate-limit-packets:0:1000",
		"8006 0000 7f800000":  "0x800600007f800000", // An infinite rate.
		"4300 0000000000 03":  "0x4300000000000003",
		"7777 000000000001":   "0x7777000000000001",
		"7777 ::1 0001":       "0x7777000000000000000000000000000000010001",
	} {
		equal(t, source, bgpparse.ExtCommunity(wire(source)).String(), want)
	}
}

func TestCommunityText(t *testing.T) {
	var c bgpparse.Community
	wantError(t, c.UnmarshalText([]byte("65535:65281")), "")
	equal(t, "NO_EXPORT", c, 0xFFFFFF01)
	equal(t, "text", compact(c), "65535:65281")
	wantError(t, c.UnmarshalText([]byte("65536:1")), "not a community")
	var large bgpparse.LargeCommunity
	wantError(t, large.UnmarshalText([]byte("4200000000:1:2")), "")
	equal(t, "large", large, bgpparse.LargeCommunity{4200000000, 1, 2})
	equal(t, "text", compact(large), "4200000000:1:2")
	wantError(t, large.UnmarshalText([]byte("1:2")), "not a large community")
}
