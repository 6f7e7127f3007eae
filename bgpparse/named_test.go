package bgpparse_test

import (
	"net/netip"
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
)

type attribute = gobgp.PathAttributeInterface

var extCommunityCases = []struct {
	built gobgp.ExtendedCommunityInterface
	want  string
}{
	{gobgp.NewTwoOctetAsSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, 64496, 100000, true), "rt:64496:100000"},
	{must(gobgp.NewIPv4AddressSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, ip("192.0.2.1"), 7, true)), "rt:192.0.2.1:7"},
	{gobgp.NewFourOctetAsSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_ORIGIN, 65536, 7, true), "soo:65536:7"},
	{gobgp.NewValidationExtended(gobgp.VALIDATION_STATE_INVALID), "rpki:invalid"},
	{gobgp.NewLinkBandwidthExtended(64496, 125e6), "bandwidth:64496:1000000000"},
	{gobgp.NewColorExtended(100), "color:100"},
	{gobgp.NewEncapExtended(gobgp.TUNNEL_TYPE_VXLAN), "encap:vxlan"},
	{gobgp.NewDefaultGatewayExtended(), "default-gateway"},
	{gobgp.NewESILabelExtended(100<<4, true), "esi-label:100:single-active"}, // GoBGP takes the whole field.
	{gobgp.NewESImportRouteTarget("00:00:5e:00:53:01"), "es-import:00:00:5e:00:53:01"},
	{gobgp.NewMacMobilityExtended(3, true), "mac-mobility:3:sticky"},
	{gobgp.NewRoutersMacExtended("00:00:5e:00:53:02"), "router-mac:00:00:5e:00:53:02"},
	{gobgp.NewETreeExtended(100<<4, true), "etree:100:leaf"},
	{gobgp.NewTrafficRateExtended(64496, 1000), "rate-limit:64496:8000"},
	{gobgp.NewTrafficActionExtended(false, true), "traffic-action:sample"},
	{gobgp.NewRedirectTwoOctetAsSpecificExtended(64496, 9), "redirect:64496:9"},
	{must(gobgp.NewRedirectIPv4AddressSpecificExtended(ip("192.0.2.1"), 9)), "redirect:192.0.2.1:9"},
	{gobgp.NewRedirectFourOctetAsSpecificExtended(65536, 9), "redirect:65536:9"},
	{must(gobgp.NewFlowSpecRedirectToIPv4Extended(ip("192.0.2.1"), true)), "redirect-ip:192.0.2.1:1"},
	{gobgp.NewTrafficRemarkExtended(46), "mark-dscp:46"},
	{gobgp.NewVPLSExtended(2, 1500), "l2info:19:0x02:1500:0"},
	{must(gobgp.NewIPv6AddressSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, ip("2001:db8::1"), 7, true)), "rt:[2001:db8::1]:7"},
	{must(gobgp.NewRedirectIPv6AddressSpecificExtended(ip("2001:db8::1"), 9)), "redirect:[2001:db8::1]:9"},
}

func TestExtCommunitiesBuiltByGoBGP(t *testing.T) {
	for _, c := range extCommunityCases {
		equal(t, c.built.String(), bgpparse.ExtCommunity(must(c.built.Serialize())).String(), c.want)
	}
}

func linkStateAttribute(a gobgp.LsAttribute) attribute {
	return &gobgp.PathAttributeLs{PathAttribute: gobgp.PathAttribute{Flags: 0x80, Type: gobgp.BGP_ATTR_TYPE_LS}, TLVs: gobgp.NewLsAttributeTLVs(&a)}
}

func tunnel(kind gobgp.TunnelType, parts ...gobgp.TunnelEncapSubTLVInterface) attribute {
	return gobgp.NewPathAttributeTunnelEncap([]*gobgp.TunnelEncapTLV{gobgp.NewTunnelEncapTLV(kind, parts)})
}

func subTLV(kind gobgp.EncapSubTLVType) gobgp.TunnelEncapSubTLV {
	return gobgp.TunnelEncapSubTLV{Type: kind}
}

var (
	pmsiAttribute = gobgp.NewPathAttributePmsiTunnel(gobgp.PMSI_TUNNEL_TYPE_INGRESS_REPL, true, 100<<4, must(gobgp.NewIngressReplTunnelID(ip("192.0.2.1"))))
	greAttribute  = tunnel(gobgp.TUNNEL_TYPE_GRE, gobgp.NewTunnelEncapSubTLVEncapsulation(7, nil), gobgp.NewTunnelEncapSubTLVProtocol(0x0800),
		gobgp.NewTunnelEncapSubTLVColor(100), must(gobgp.NewTunnelEncapSubTLVEgressEndpoint(ip("2001:db8::1"))), gobgp.NewTunnelEncapSubTLVUDPDestPort(4754))
	policyAttribute = tunnel(gobgp.TUNNEL_TYPE_SR_POLICY, gobgp.NewTunnelEncapSubTLVSRPreference(0, 200), gobgp.NewTunnelEncapSubTLVSRPriority(5),
		gobgp.NewTunnelEncapSubTLVSRCandidatePathName("low-delay"), gobgp.NewTunnelEncapSubTLVSRENLP(0, gobgp.ENLPType4),
		&gobgp.TunnelEncapSubTLVSRBSID{TunnelEncapSubTLV: subTLV(gobgp.ENCAP_SUBTLV_TYPE_SRBINDING_SID), BSID: must(gobgp.NewBSID(be.AppendUint32(nil, 24000)))},
		&gobgp.TunnelEncapSubTLVSRSegmentList{
			TunnelEncapSubTLV: subTLV(gobgp.ENCAP_SUBTLV_TYPE_SRSEGMENT_LIST),
			Weight:            &gobgp.SegmentListWeight{TunnelEncapSubTLV: subTLV(gobgp.SegmentListSubTLVWeight), Weight: 3},
			Segments: []gobgp.TunnelEncapSubTLVInterface{
				&gobgp.SegmentTypeA{TunnelEncapSubTLV: subTLV(gobgp.EncapSubTLVType(gobgp.TypeA)), Label: 16001 << 12},
				&gobgp.SegmentTypeB{TunnelEncapSubTLV: subTLV(gobgp.EncapSubTLVType(gobgp.TypeB)), SID: ip("2001:db8::2").AsSlice()},
			},
		})
	srv6Attribute = gobgp.NewPathAttributePrefixSID(gobgp.NewSRv6ServiceTLV(gobgp.TLVTypeSRv6L3Service,
		gobgp.NewSRv6InformationSubTLV(ip("2001:db8:1::"), gobgp.END_DT4, gobgp.NewSRv6SIDStructureSubSubTLV(32, 16, 16, 0, 16, 48))))
	nodeAttribute = linkStateAttribute(gobgp.LsAttribute{Node: gobgp.LsAttributeNode{
		Flags: &gobgp.LsNodeFlags{Overload: true, ABR: true}, Name: new("core1"), IsisArea: &[]byte{0x49, 0, 1},
		LocalRouterID: new(ip("192.0.2.1")), SrAlgorithms: &[]byte{0, 128},
	}})
	linkAttribute = linkStateAttribute(gobgp.LsAttribute{Link: gobgp.LsAttributeLink{
		Name: new("et-0/0/1"), LocalRouterID: new(ip("192.0.2.1")), RemoteRouterID: new(ip("192.0.2.2")),
		AdminGroup: new(uint32(5)), DefaultTEMetric: new(uint32(20)), IGPMetric: new(uint32(10)), Bandwidth: new(float32(125e6)), Srlgs: &[]uint32{7, 8},
		UnidirectionalLinkDelay:       &gobgp.LsUnidirectionalLinkDelay{Flags: gobgp.NewLsDelayMetricFlags(0x80), Delay: 4200},
		MinMaxUnidirectionalLinkDelay: &gobgp.LsMinMaxUnidirectionalLinkDelay{MinDelay: 4100, MaxDelay: 4900},
		UnidirectionalDelayVariation:  new(uint32(35)),
	}})
)

func TestStructuredAttributesBuiltByGoBGP(t *testing.T) {
	for _, c := range []struct {
		built attribute
		want  string
	}{
		{pmsiAttribute, "{type:ingress-replication,flags:1,leaf_info_required:true,label_field:1600,label:100,endpoint:192.0.2.1}"},
		{greAttribute, "[{type:gre,endpoint:2001:db8::1,colors:[100],protocols:[2048],gre_key:7,udp_port:4754}]"},
		{policyAttribute, "[{type:sr-policy,sr_policy:{preference:200,priority:5,binding_sid:{flags:0,label:24000},enlp:4,candidate_path_name:low-delay," +
			"segment_lists:[{weight:3,segments:[{type:A,label:16001},{type:B,srv6:{sid:2001:db8::2}}]}]}}]"},
		{srv6Attribute, "{srv6_l3_service:{sids:[{sid:2001:db8:1::,behavior:19,behavior_name:End.DT4," +
			"structure:{block:32,node:16,function:16,argument:0,transposition_length:16,transposition_offset:48}}]}}"},
		{nodeAttribute, "{node_name:core1,node_flags:[overload,abr],isis_areas:[49.0001],sr_algorithms:[0,128],local_router_ids:[192.0.2.1]}"},
		{linkAttribute, "{local_router_ids:[192.0.2.1],remote_router_ids:[192.0.2.2],link_name:et-0/0/1,igp_metric:10,admin_group:5,te_metric:20,srlgs:[7,8]," +
			"max_bandwidth_bps:1000000000,delay_us:4200,min_delay_us:4100,max_delay_us:4900,delay_variation_us:35,delay_anomalous:true}"},
	} {
		u := decode(t, bodyOf(gobgp.NewBGPUpdateMessage(nil, []attribute{c.built}, nil)), false)
		equal(t, c.built.GetType().String(), structured(&u.Attributes), c.want)
	}
}

func TestFlowSpecOffsetAsGoBGPSendsIt(t *testing.T) {
	rule := flowRule(bgpparse.IPv6FlowSpec, "source ::1234:5678:9a00:0/104/64 protocol tcp tcp-flags =S&!A")
	list := must(readBlock(&bgpparse.Block{Family: bgpparse.IPv6FlowSpec, Data: must(rule.Serialize())}, false))
	equal(t, "key", list[0].Key, "source=::1234:5678:9a00:0/64-104 protocol=6 tcp_flags==syn&!ack")
	equal(t, "quirk", list[0].Quirk, bgpparse.QuirkFlowSpecOffset)
}

// everyAttribute announces 198.51.100.0/24 with each attribute that has a name.
func everyAttribute() *gobgp.BGPMessage {
	var short, long []gobgp.ExtendedCommunityInterface
	for _, c := range extCommunityCases {
		if len(must(c.built.Serialize())) == 8 {
			short = append(short, c.built)
		} else {
			long = append(long, c.built)
		}
	}
	return gobgp.NewBGPUpdateMessage(nil, []attribute{
		gobgp.NewPathAttributeOrigin(2),
		gobgp.NewPathAttributeAsPath([]gobgp.AsPathParamInterface{
			gobgp.NewAs4PathParam(2, []uint32{64497, 65536}), gobgp.NewAs4PathParam(1, []uint32{64498, 64499})}),
		must(gobgp.NewPathAttributeNextHop(ip("192.0.2.2"))),
		gobgp.NewPathAttributeMultiExitDisc(50),
		gobgp.NewPathAttributeLocalPref(200),
		gobgp.NewPathAttributeAtomicAggregate(),
		must(gobgp.NewPathAttributeAggregator(uint32(65536), ip("192.0.2.3"))),
		gobgp.NewPathAttributeCommunities([]uint32{64496<<16 | 1, 0xFFFFFF01}),
		must(gobgp.NewPathAttributeOriginatorId(ip("192.0.2.4"))),
		must(gobgp.NewPathAttributeClusterList([]netip.Addr{ip("192.0.2.5"), ip("192.0.2.6")})),
		gobgp.NewPathAttributeExtendedCommunities(short),
		pmsiAttribute, greAttribute,
		gobgp.NewPathAttributeIP6ExtendedCommunities(long),
		gobgp.NewPathAttributeAigp([]gobgp.AigpTLVInterface{gobgp.NewAigpTLVIgpMetric(1 << 40)}),
		nodeAttribute,
		gobgp.NewPathAttributeLargeCommunities([]*gobgp.LargeCommunity{gobgp.NewLargeCommunity(65536, 1, 2)}),
		gobgp.NewPathAttributeUnknown(0xC0, 35, be.AppendUint32(nil, 64497)), // Only to Customer, which GoBGP lacks.
		srv6Attribute,
		gobgp.NewPathAttributeUnknown(0xE0, 240, []byte{0xAB, 0xCD}),
	}, []gobgp.PathNLRI{{NLRI: must(gobgp.NewIPAddrPrefix(prefix("198.51.100.0/24")))}})
}

func TestEveryAttributeTogether(t *testing.T) {
	u := decode(t, bodyOf(everyAttribute()), false)
	a, got := &u.Attributes, attributesOf(&u.Attributes)
	equal(t, "quirks", len(u.Quirks), 0)
	equal(t, "attributes", compact(got.Numbers),
		"{1:2,10:0,16:0,2:0,22:0,23:0,25:0,26:1099511627776,29:0,3:0,32:0,35:64497,4:50,40:0,5:200,6:0,7:65536,8:0,9:0}")
	equal(t, "origin", a.Origin.String(), "incomplete")
	equal(t, "path is a plain sequence", a.ASPath.IsSequence(), false)
	equal(t, "extended communities", len(a.ExtCommunities), len(extCommunityCases))
	equal(t, "raw", got.Raw, "240=abcd ")
}
