package bgpparse_test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
)

// generator has GoBGP build routes and attributes from random values.
type generator struct{ *rand.Rand }

func (g generator) bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(g.Uint32())
	}
	return b
}

func (g generator) coin() bool     { return g.IntN(2) == 0 }
func (g generator) u16() uint16    { return uint16(g.Uint32()) }
func (g generator) label() uint32  { return 16 + g.Uint32N(1<<19-16) }
func (g generator) anyAFI() uint16 { return uint16(1 + g.IntN(2)) }

func (g generator) addr(afi uint16) netip.Addr {
	a, _ := netip.AddrFromSlice(g.bytes(map[uint16]int{1: 4, 2: 16}[afi]))
	return a
}

func (g generator) prefix(afi uint16) netip.Prefix {
	a := g.addr(afi)
	return must(a.Prefix(g.IntN(a.BitLen() + 1)))
}

func (g generator) rd() (rd gobgp.RouteDistinguisherInterface, text string) {
	switch g.IntN(3) {
	case 0:
		rd = gobgp.NewRouteDistinguisherTwoOctetAS(g.u16(), g.Uint32())
	case 1:
		rd = must(gobgp.NewRouteDistinguisherIPAddressAS(g.addr(1), g.u16()))
	default: // GoBGP would print the AS number with a dot.
		asn, number := g.Uint32(), g.u16()
		return gobgp.NewRouteDistinguisherFourOctetAS(asn, number), fmt.Sprintf("%d:%d", asn, number)
	}
	return rd, rd.String()
}

func several[T any](g generator, most int, next func() T) []T {
	list := make([]T, 1+g.IntN(most))
	for i := range list {
		list[i] = next()
	}
	return list
}

func (g generator) attributes(as2 bool) (list []gobgp.PathAttributeInterface) {
	path := several(g, 3, func() gobgp.AsPathParamInterface {
		if as2 {
			return gobgp.NewAsPathParam(uint8(1+g.IntN(4)), several(g, 8, g.u16))
		}
		return gobgp.NewAs4PathParam(uint8(1+g.IntN(4)), several(g, 40, g.Uint32))
	})
	aggregator := must(gobgp.NewPathAttributeAggregator(g.Uint32(), g.addr(1)))
	if as2 {
		aggregator = must(gobgp.NewPathAttributeAggregator(g.u16(), g.addr(1)))
	}
	for _, a := range []gobgp.PathAttributeInterface{
		gobgp.NewPathAttributeOrigin(uint8(g.IntN(3))), gobgp.NewPathAttributeAsPath(path), aggregator,
		must(gobgp.NewPathAttributeNextHop(g.addr(1))), gobgp.NewPathAttributeAtomicAggregate(),
		gobgp.NewPathAttributeMultiExitDisc(g.Uint32()), gobgp.NewPathAttributeLocalPref(g.Uint32()),
		gobgp.NewPathAttributeCommunities(several(g, 80, g.Uint32)), must(gobgp.NewPathAttributeOriginatorId(g.addr(1))),
		must(gobgp.NewPathAttributeClusterList(several(g, 3, func() netip.Addr { return g.addr(1) }))),
		gobgp.NewPathAttributeExtendedCommunities(several(g, 4, func() gobgp.ExtendedCommunityInterface {
			return gobgp.NewTwoOctetAsSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, g.u16(), g.Uint32(), true)
		})),
		gobgp.NewPathAttributeLargeCommunities(several(g, 4, func() *gobgp.LargeCommunity {
			return gobgp.NewLargeCommunity(g.Uint32(), g.Uint32(), g.Uint32())
		})),
		gobgp.NewPathAttributeAigp([]gobgp.AigpTLVInterface{gobgp.NewAigpTLVIgpMetric(g.Uint64())}),
		gobgp.NewPathAttributeUnknown(0xC0, gobgp.BGPAttrType(200+g.IntN(56)), g.bytes(g.IntN(300))),
	} {
		if g.coin() {
			list = append(list, a)
		}
	}
	g.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list
}

func (g generator) prefixRoutes(f bgpparse.Family, withdraw bool) []gobgp.PathNLRI {
	return several(g, 6, func() gobgp.PathNLRI {
		labels := gobgp.NewMPLSLabelStack(several(g, 2, g.label)...)
		if withdraw {
			labels = gobgp.NewMPLSLabelStack([]uint32{gobgp.WITHDRAW_LABEL, g.label()}[g.IntN(2)])
		}
		route, p := gobgp.PathNLRI{ID: g.Uint32()}, g.prefix(f.AFI())
		switch rd, _ := g.rd(); f.SAFI() {
		case gobgp.SAFI_MPLS_LABEL:
			route.NLRI = must(gobgp.NewLabeledIPAddrPrefix(p, *labels))
		case gobgp.SAFI_MPLS_VPN:
			route.NLRI = must(gobgp.NewLabeledVPNIPAddrPrefix(p, *labels, rd))
		default:
			route.NLRI = must(gobgp.NewIPAddrPrefix(p))
		}
		return route
	})
}

func theirFamily(f bgpparse.Family) gobgp.Family { return gobgp.NewFamily(f.AFI(), f.SAFI()) }

func (g generator) options(f bgpparse.Family) *gobgp.MarshallingOption {
	options := &gobgp.MarshallingOption{Use2ByteAS: g.coin()}
	if g.coin() {
		options.AddPath = map[gobgp.Family]gobgp.BGPAddPathMode{theirFamily(f): gobgp.BGP_ADD_PATH_BOTH}
	}
	return options
}

const generatedUpdates = 250

func TestGeneratedPrefixesAgreeWithGoBGP(t *testing.T) {
	for _, f := range bgpparse.AllFamilies.List()[:8] {
		t.Run(f.String(), func(t *testing.T) {
			g, u := generator{rand.New(rand.NewPCG(1, uint64(f)))}, new(bgpparse.Update)
			for range generatedUpdates {
				options, announced, withdrawn := g.options(f), g.prefixRoutes(f, false), g.prefixRoutes(f, true)
				attributes := g.attributes(options.Use2ByteAS)
				m := gobgp.NewBGPUpdateMessage(withdrawn, attributes, announced)
				if f != bgpparse.IPv4Unicast || g.coin() {
					nextHops := []netip.Addr{g.addr(max(f.AFI(), g.anyAFI())), ip("fe80::1")}[:1+g.IntN(2)]
					m = gobgp.NewBGPUpdateMessage(nil, append(attributes,
						must(gobgp.NewPathAttributeMpReachNLRI(theirFamily(f), announced, nextHops...)),
						must(gobgp.NewPathAttributeMpUnreachNLRI(theirFamily(f), withdrawn))), nil)
				}
				equal(t, "routes", len(agree(t, u, bodyOf(m, options), options)), len(announced)+len(withdrawn))
			}
		})
	}
}

// generated is a route that GoBGP built, and what the values that went into it
// should come out as. The withdrawal differs in what is not part of the key.
type generated struct {
	announcement, withdrawal gobgp.NLRI
	rd                       string
	want                     bgpparse.Detail
}

func (g generator) evpn(bgpparse.Family) generated {
	rd, rdText := g.rd()
	segment := gobgp.EthernetSegmentIdentifier{Value: g.bytes(9)}
	none := gobgp.EthernetSegmentIdentifier{Value: make([]byte, 9)}
	segmentText := "00:" + net.HardwareAddr(segment.Value).String()
	tag, field, afi := g.Uint32(), g.Uint32N(1<<24), g.anyAFI()
	address := g.addr(afi)
	want := &bgpparse.EVPNRoute{RouteType: uint8(1 + g.IntN(5)), ESI: segmentText, EthernetTag: &tag, LabelFields: []uint32{field}}
	r := generated{rd: rdText, want: want}
	switch want.RouteType {
	case 1:
		r.announcement = gobgp.NewEVPNEthernetAutoDiscoveryRoute(rd, segment, tag, field)
		r.withdrawal = gobgp.NewEVPNEthernetAutoDiscoveryRoute(rd, segment, tag, 0)
	case 2:
		if want.MAC = net.HardwareAddr(g.bytes(6)).String(); g.coin() {
			want.IP, want.LabelFields = address, []uint32{field, g.Uint32N(1 << 24)}
		}
		r.announcement = must(gobgp.NewEVPNMacIPAdvertisementRoute(rd, segment, tag, want.MAC, want.IP, want.LabelFields))
		r.withdrawal = must(gobgp.NewEVPNMacIPAdvertisementRoute(rd, none, tag, want.MAC, want.IP, []uint32{0}))
	case 3:
		want.ESI, want.LabelFields, want.Originator = "", nil, address
		r.announcement = must(gobgp.NewEVPNMulticastEthernetTagRoute(rd, tag, address))
	case 4:
		want.EthernetTag, want.LabelFields, want.Originator = nil, nil, address
		r.announcement = must(gobgp.NewEVPNEthernetSegmentRoute(rd, segment, address))
	case 5:
		want.Prefix, want.Gateway = g.prefix(afi), address
		bits := uint8(want.Prefix.Bits())
		r.announcement = must(gobgp.NewEVPNIPPrefixRoute(rd, segment, tag, bits, want.Prefix.Addr(), address, field))
		r.withdrawal = must(gobgp.NewEVPNIPPrefixRoute(rd, none, tag, bits, want.Prefix.Addr(), g.addr(afi), 0))
	}
	return r
}

func (g generator) vpls(bgpparse.Family) generated {
	rd, rdText := g.rd()
	id, offset, size, base := g.u16(), g.u16(), g.u16(), g.label()
	return generated{gobgp.NewVPLSNLRI(rd, id, offset, size, base), gobgp.NewVPLSNLRI(rd, id, offset, 0, 0), rdText,
		&bgpparse.VPLSRoute{VEID: &id, BlockOffset: &offset, BlockSize: &size, LabelBase: &base}}
}

func (g generator) rtc(bgpparse.Family) generated {
	asn, target := g.Uint32(), gobgp.NewTwoOctetAsSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, g.u16(), g.Uint32(), true)
	return generated{announcement: gobgp.NewRouteTargetMembershipNLRI(asn, target),
		want: &bgpparse.RTCRoute{PrefixLength: 96, OriginASN: &asn, RouteTarget: "rt:" + target.String()}}
}

func (g generator) srPolicy(f bgpparse.Family) generated {
	want := &bgpparse.SRPolicyRoute{Distinguisher: g.Uint32(), Color: g.Uint32(), Endpoint: g.addr(f.AFI())}
	bits := uint32(64 + want.Endpoint.BitLen())
	return generated{announcement: must(gobgp.NewSRPolicy(theirFamily(f), bits, want.Distinguisher, want.Color, want.Endpoint.AsSlice())), want: want}
}

// flowSpec goes through GoBGP's command-line syntax, so that the operators' bits are its choice.
func (g generator) flowSpec(f bgpparse.Family) generated {
	want := &bgpparse.FlowSpecRule{Destination: g.prefix(f.AFI()).String(), Source: g.prefix(f.AFI()).String()}
	rule := "destination " + want.Destination + " source " + want.Source
	for _, c := range []struct {
		name  string
		field *string
		limit int
	}{
		{"port", &want.Port, 65536}, {"destination-port", &want.DestinationPort, 65536}, {"source-port", &want.SourcePort, 65536},
		{"icmp-type", &want.ICMPType, 256}, {"icmp-code", &want.ICMPCode, 256}, {"packet-length", &want.PacketLength, 65536}, {"dscp", &want.DSCP, 64},
	} {
		if g.coin() {
			continue
		}
		term := func() string {
			return fmt.Sprint([]string{"==", ">", ">=", "<", "<=", "!="}[g.IntN(6)], g.IntN(c.limit))
		}
		terms := strings.Join(several(g, 3, func() string { return strings.Join(several(g, 2, term), "&") }), " ")
		rule += " " + c.name + " " + terms
		*c.field = strings.NewReplacer("==", "", " ", ",").Replace(terms)
	}
	return generated{announcement: flowRule(f, rule), want: want}
}

func flowRule(f bgpparse.Family, rule string) gobgp.NLRI {
	return must(gobgp.NewFlowSpecUnicast(theirFamily(f), must(gobgp.ParseFlowSpecComponents(theirFamily(f), rule))))
}

func (g generator) linkState(bgpparse.Family) generated {
	node := func() *bgpparse.LinkStateNode {
		id := fmt.Sprintf("%04x.%04x.%04x", g.u16(), g.u16(), g.u16())
		return &bgpparse.LinkStateNode{ASN: new(g.Uint32() | 1), BGPLSID: new(g.Uint32()), IGPRouterID: id}
	}
	want := &bgpparse.LinkStateRoute{Type: []string{"node", "link", "prefix"}[g.IntN(3)], Protocol: "isis-l2", Instance: new(g.Uint64()), LocalNode: node()}
	switch want.Type {
	case "link":
		want.RemoteNode, want.LocalLinkID, want.RemoteLinkID = node(), new(g.Uint32()), new(g.Uint32())
		want.LocalIPv4, want.RemoteIPv4, want.LocalIPv6, want.RemoteIPv6 = g.addr(1), g.addr(1), g.addr(2), g.addr(2)
	case "prefix":
		want.Prefix = must(g.addr(1).Prefix(1 + g.IntN(32)))
	}
	return generated{announcement: linkStateRoute(want), want: want}
}

func linkStateRoute(r *bgpparse.LinkStateRoute) gobgp.NLRI {
	node := func(n *bgpparse.LinkStateNode, kind gobgp.LsTLVType) gobgp.LsTLVInterface {
		return new(gobgp.NewLsTLVNodeDescriptor(&gobgp.LsNodeDescriptor{Asn: *n.ASN, BGPLsID: *n.BGPLSID, IGPRouterID: n.IGPRouterID}, kind))
	}
	head, local := gobgp.LsNLRI{ProtocolID: gobgp.LS_PROTOCOL_ISIS_L2, Identifier: *r.Instance}, node(r.LocalNode, gobgp.LS_TLV_LOCAL_NODE_DESC)
	switch r.Type {
	case "link":
		link := &gobgp.LsLinkDescriptor{LinkLocalID: r.LocalLinkID, LinkRemoteID: r.RemoteLinkID, InterfaceAddrIPv4: &r.LocalIPv4, NeighborAddrIPv4: &r.RemoteIPv4}
		if r.LocalIPv6.IsValid() {
			link.InterfaceAddrIPv6, link.NeighborAddrIPv6 = &r.LocalIPv6, &r.RemoteIPv6
		}
		return &gobgp.LsAddrPrefix{Type: gobgp.LS_NLRI_TYPE_LINK, NLRI: &gobgp.LsLinkNLRI{
			LsNLRI: head, LocalNodeDesc: local, RemoteNodeDesc: node(r.RemoteNode, gobgp.LS_TLV_REMOTE_NODE_DESC), LinkDesc: gobgp.NewLsLinkTLVs(link)}}
	case "prefix":
		return &gobgp.LsAddrPrefix{Type: gobgp.LS_NLRI_TYPE_PREFIX_IPV4, NLRI: &gobgp.LsPrefixV4NLRI{
			LsNLRI: head, LocalNodeDesc: local, PrefixDesc: gobgp.NewLsPrefixTLVs(&gobgp.LsPrefixDescriptor{IPReachability: []netip.Prefix{r.Prefix}})}}
	}
	return &gobgp.LsAddrPrefix{Type: gobgp.LS_NLRI_TYPE_NODE, NLRI: &gobgp.LsNodeNLRI{LsNLRI: head, LocalNodeDesc: local}}
}

// GoBGP has no MVPN.
func TestGeneratedDetailAgreesWithGoBGP(t *testing.T) {
	for f, generate := range map[bgpparse.Family]func(generator, bgpparse.Family) generated{
		bgpparse.EVPN: generator.evpn, bgpparse.VPLS: generator.vpls, bgpparse.RTC: generator.rtc, bgpparse.BGPLS: generator.linkState,
		bgpparse.IPv4FlowSpec: generator.flowSpec, bgpparse.IPv6FlowSpec: generator.flowSpec,
		bgpparse.IPv4SRPolicy: generator.srPolicy, bgpparse.IPv6SRPolicy: generator.srPolicy,
	} {
		t.Run(f.String(), func(t *testing.T) {
			g, routeOfKey := generator{rand.New(rand.NewPCG(2, uint64(f)))}, map[string]string{}
			for i := 0; i < generatedUpdates && !t.Failed(); i++ {
				options, routes := g.options(f), several(g, 4, func() generated { return generate(g, f) })
				addPath := len(options.AddPath) > 0
				var announcements, withdrawals []gobgp.PathNLRI
				for j, r := range routes {
					if r.withdrawal == nil {
						r.withdrawal = r.announcement
					}
					announcements = append(announcements, gobgp.PathNLRI{NLRI: r.announcement, ID: uint32(j)})
					withdrawals = append(withdrawals, gobgp.PathNLRI{NLRI: r.withdrawal, ID: uint32(j)})
				}
				u := decode(t, bodyOf(gobgp.NewBGPUpdateMessage(nil, []gobgp.PathAttributeInterface{
					must(gobgp.NewPathAttributeMpReachNLRI(theirFamily(f), announcements, g.addr(1))),
					must(gobgp.NewPathAttributeMpUnreachNLRI(theirFamily(f), withdrawals)),
				}, nil), options), false)
				announced, withdrawn := must(readBlock(&u.Blocks[0], addPath)), must(readBlock(&u.Blocks[1], addPath))
				if len(announced) != len(routes) || len(withdrawn) != len(routes) {
					t.Fatalf("got %d and %d routes, want %d", len(announced), len(withdrawn), len(routes))
				}
				for j, r := range routes {
					n, want := announced[j], compact(r.want)
					equal(t, "detail", compact(n.Detail), want)
					equal(t, "key of the withdrawal", withdrawn[j].Key, n.Key)
					equal(t, "quirk", n.Quirk, "")
					if addPath {
						equal(t, "path ID", n.PathID, uint32(j))
					}
					if n.HasRD || r.rd != "" {
						equal(t, "RD", n.RD.String(), r.rd)
					}
					if other, taken := routeOfKey[n.Key]; taken {
						equal(t, "the other route with key "+n.Key, other, want)
					}
					routeOfKey[n.Key] = want
				}
			}
		})
	}
}
