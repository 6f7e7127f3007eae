package bgpparse_test

import (
	"bytes"
	"cmp"
	"flag"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

var update = flag.Bool("update", false, "rewrite fixtures/families.bmp")

const fixturePath = "../fixtures/families.bmp"

// sample is one route of the fixture. GoBGP builds it, or it is raw.
type sample struct {
	family     bgpparse.Family
	nlri       gobgp.NLRI
	raw        string
	attributes []attribute
}

func vpnFlowRule(f bgpparse.Family, rd gobgp.RouteDistinguisherInterface, rule string) gobgp.NLRI {
	return must(gobgp.NewFlowSpecVPN(theirFamily(f), rd, must(gobgp.ParseFlowSpecComponents(theirFamily(f), rule))))
}

func samples() []sample {
	rd1 := gobgp.NewRouteDistinguisherTwoOctetAS(64496, 1)
	target := gobgp.NewTwoOctetAsSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, 64496, 100, true)
	ext := func(list ...gobgp.ExtendedCommunityInterface) []attribute {
		return []attribute{gobgp.NewPathAttributeExtendedCommunities(list)}
	}
	vxlan := ext(target, gobgp.NewEncapExtended(gobgp.TUNNEL_TYPE_VXLAN))
	v4, v6, label, pe := prefix("203.0.113.0/24"), prefix("2001:db8:1::/48"), *gobgp.NewMPLSLabelStack(24001), ip("192.0.2.2")
	segment := gobgp.EthernetSegmentIdentifier{Value: wire("112233445566778899")}
	node := func(id string) *bgpparse.LinkStateNode {
		return &bgpparse.LinkStateNode{ASN: new(uint32(64496)), BGPLSID: new(uint32(0)), IGPRouterID: id}
	}
	linkState := func(r bgpparse.LinkStateRoute, attributes ...attribute) sample {
		r.Instance, r.LocalNode = new(uint64(0)), node("0000.0000.0001")
		return sample{family: bgpparse.BGPLS, nlri: linkStateRoute(&r), attributes: attributes}
	}
	replication := gobgp.NewPathAttributePmsiTunnel(gobgp.PMSI_TUNNEL_TYPE_INGRESS_REPL, false, 10100, must(gobgp.NewIngressReplTunnelID(pe)))
	return []sample{
		{family: bgpparse.IPv4Unicast, nlri: must(gobgp.NewIPAddrPrefix(v4))},
		{family: bgpparse.IPv6Unicast, nlri: must(gobgp.NewIPAddrPrefix(v6))},
		{family: bgpparse.IPv4Multicast, nlri: must(gobgp.NewIPAddrPrefix(v4))},
		{family: bgpparse.IPv6Multicast, nlri: must(gobgp.NewIPAddrPrefix(v6))},
		{family: bgpparse.IPv4Labeled, nlri: must(gobgp.NewLabeledIPAddrPrefix(v4, label))},
		{family: bgpparse.IPv6Labeled, nlri: must(gobgp.NewLabeledIPAddrPrefix(v6, label))},
		{family: bgpparse.IPv4VPN, nlri: must(gobgp.NewLabeledVPNIPAddrPrefix(v4, label, rd1)), attributes: append(ext(target), srv6Attribute)},
		{family: bgpparse.IPv6VPN, nlri: must(gobgp.NewLabeledVPNIPAddrPrefix(v6, label, rd1)), attributes: ext(target)},
		{family: bgpparse.IPv4MVPN, raw: "07 [" + rd + "0000fbf0 20 192.0.2.9 20 233.252.0.1]", attributes: ext(target)},
		{family: bgpparse.IPv6MVPN, raw: "03 [" + rd + "80 2001:db8::9 80 ff3e::db8:0:1 2001:db8::2]", attributes: append(ext(target), pmsiAttribute)},
		{family: bgpparse.IPv4FlowSpec, nlri: flowRule(bgpparse.IPv4FlowSpec, "destination 203.0.113.7/32 protocol udp source-port ==53 ==123 packet-length >=512&<=1500"),
			attributes: ext(gobgp.NewTrafficRateExtended(64496, 0))},
		{family: bgpparse.IPv6FlowSpec, nlri: flowRule(bgpparse.IPv6FlowSpec, "destination 2001:db8:1::/48 protocol tcp tcp-flags =S"),
			attributes: ext(gobgp.NewRedirectTwoOctetAsSpecificExtended(64496, 9))},
		{family: bgpparse.IPv4VPNFlowSpec, nlri: vpnFlowRule(bgpparse.IPv4VPNFlowSpec, rd1, "destination 203.0.113.7/32 protocol udp"), attributes: ext(target)},
		{family: bgpparse.IPv6VPNFlowSpec, nlri: vpnFlowRule(bgpparse.IPv6VPNFlowSpec, rd1, "destination 2001:db8:1::/48"), attributes: ext(target)},
		{family: bgpparse.IPv4SRPolicy, nlri: must(gobgp.NewSRPolicy(gobgp.RF_SR_POLICY_IPv4, 96, 1, 100, pe.AsSlice())), attributes: []attribute{policyAttribute}},
		{family: bgpparse.IPv6SRPolicy, nlri: must(gobgp.NewSRPolicy(gobgp.RF_SR_POLICY_IPv6, 192, 1, 100, wire("2001:db8::2"))), attributes: []attribute{policyAttribute}},
		{family: bgpparse.EVPN, nlri: gobgp.NewEVPNEthernetAutoDiscoveryRoute(rd1, segment, 0, 10100), attributes: vxlan},
		{family: bgpparse.EVPN, nlri: must(gobgp.NewEVPNMacIPAdvertisementRoute(rd1, segment, 0, "00:00:5e:00:53:01", ip("203.0.113.5"), []uint32{10100})), attributes: vxlan},
		{family: bgpparse.EVPN, nlri: must(gobgp.NewEVPNMulticastEthernetTagRoute(rd1, 0, pe)), attributes: slices.Concat(vxlan, []attribute{replication})},
		{family: bgpparse.EVPN, nlri: must(gobgp.NewEVPNEthernetSegmentRoute(rd1, segment, pe)), attributes: ext(gobgp.NewESImportRouteTarget("11:22:33:44:55:66"))},
		{family: bgpparse.EVPN, nlri: must(gobgp.NewEVPNIPPrefixRoute(rd1, segment, 0, 24, v4.Addr(), ip("0.0.0.0"), 24001<<4)), attributes: ext(target)},
		{family: bgpparse.VPLS, nlri: gobgp.NewVPLSNLRI(rd1, 3, 1, 8, 800000), attributes: ext(target, gobgp.NewVPLSExtended(0, 1500))},
		{family: bgpparse.RTC, nlri: gobgp.NewRouteTargetMembershipNLRI(64496, target)},
		linkState(bgpparse.LinkStateRoute{Type: "node"}, nodeAttribute),
		linkState(bgpparse.LinkStateRoute{Type: "link", RemoteNode: node("0000.0000.0002"), LocalIPv4: ip("198.51.100.0"), RemoteIPv4: ip("198.51.100.1")}, linkAttribute),
		linkState(bgpparse.LinkStateRoute{Type: "prefix", Prefix: v4}),
		{family: bgpparse.NewFamily(1, 241), nlri: gobgp.NewOpaqueNLRI([]byte("key"), []byte("value"))},
	}
}

func (s sample) messages() (announcement, withdrawal *gobgp.BGPMessage) {
	nextHop := cmp.Or(map[uint16]netip.Addr{2: ip("2001:db8::2")}[s.family.AFI()], ip("192.0.2.2"))
	var reaching, unreaching attribute
	if s.nlri == nil {
		reaching = gobgp.NewPathAttributeUnknown(0x80, 14, wire(reach(s.family, nextHop.String(), s.raw))[4:])
		unreaching = gobgp.NewPathAttributeUnknown(0x80, 15, wire(unreach(s.family, s.raw))[4:])
	} else {
		list := []gobgp.PathNLRI{{NLRI: s.nlri}}
		reaching = must(gobgp.NewPathAttributeMpReachNLRI(theirFamily(s.family), list, nextHop))
		unreaching = must(gobgp.NewPathAttributeMpUnreachNLRI(theirFamily(s.family), list))
	}
	path := gobgp.NewPathAttributeAsPath([]gobgp.AsPathParamInterface{gobgp.NewAs4PathParam(2, []uint32{64497})})
	return gobgp.NewBGPUpdateMessage(nil, append([]attribute{gobgp.NewPathAttributeOrigin(0), path, reaching}, s.attributes...), nil),
		gobgp.NewBGPUpdateMessage(nil, []attribute{unreaching}, nil)
}

// TestFamiliesFixture keeps the session current that takes every family and
// attribute through the sinks' tests: all announcements, then all withdrawals.
func TestFamiliesFixture(t *testing.T) {
	every := everyAttribute()
	announcements := []*gobgp.BGPMessage{every}
	withdrawals := []*gobgp.BGPMessage{gobgp.NewBGPUpdateMessage(every.Body.(*gobgp.BGPUpdate).NLRI, nil, nil)}
	var covered bgpparse.FamilySet
	for _, s := range samples() {
		announcement, withdrawal := s.messages()
		announcements, withdrawals = append(announcements, announcement), append(withdrawals, withdrawal)
		covered |= bgpparse.SetOf(s.family)
	}
	equal(t, "families", covered, bgpparse.AllFamilies)

	open := func(asn uint16, id string) []byte {
		capabilities := []gobgp.ParameterCapabilityInterface{gobgp.NewCapFourOctetASNumber(uint32(asn))}
		for _, f := range covered.List() {
			capabilities = append(capabilities, gobgp.NewCapMultiProtocol(theirFamily(f)))
		}
		return must(must(gobgp.NewBGPOpenMessage(asn, 90, ip(id), []gobgp.OptionParameterInterface{gobgp.NewOptionParameterCapability(capabilities)})).Serialize())
	}
	peer := bmp.NewPeer(ip("192.0.2.2"), 64497, ip("192.0.2.2")).At(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	session := bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysDescr, "every address family"), bmp.Text(bmp.TLVSysName, "families"))
	session = bmp.PeerUp{LocalAddr: ip("192.0.2.1"), LocalPort: 179, PeerPort: 49152,
		SentOpen: open(64496, "192.0.2.1"), ReceivedOpen: open(64497, "192.0.2.2")}.Append(session, 3, peer)
	for _, m := range slices.Concat(announcements, withdrawals) {
		session = bmp.AppendPeerMessage(session, 3, bmp.TypeRouteMonitoring, peer, must(m.Serialize()))
	}

	if *update {
		wantError(t, os.WriteFile(fixturePath, session, 0o644), "")
	}
	if stored, err := os.ReadFile(fixturePath); err != nil || !bytes.Equal(stored, session) {
		t.Errorf("%s is out of date (%v); run go test ./bgpparse -run Fixture -update", fixturePath, err)
	}
}
