package bgpparse_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
)

// The views in this file put the two parsers' results into one form.

type attributeView struct {
	Numbers        map[uint8]uint64 // By attribute code.
	Addresses      []netip.Addr     // NEXT_HOP, aggregator, originator, clusters.
	Path           string
	Communities    []uint32 // Standard, then large.
	ExtCommunities []byte
	Raw            string
}

func (v *attributeView) equal(other *attributeView) bool { return reflect.DeepEqual(v, other) }

func (v *attributeView) set(code uint8, value uint64) {
	if v.Numbers == nil {
		v.Numbers = map[uint8]uint64{}
	}
	v.Numbers[code] = value
}

func (v *attributeView) addAddresses(list ...netip.Addr) {
	for _, a := range list {
		if a.IsValid() {
			v.Addresses = append(v.Addresses, a)
		}
	}
}

func attributesOf(a *bgpparse.Attributes) *attributeView {
	v := &attributeView{Path: a.ASPath.String()}
	for code, value := range [...]uint64{
		1: uint64(a.Origin), 4: uint64(a.MED), 5: uint64(a.LocalPref), 7: uint64(a.Aggregator.ASN), 26: a.AIGP, 35: uint64(a.OnlyToCustomer), 40: 0,
	} {
		if a.Has(bgpparse.AttrCode(code)) {
			v.set(uint8(code), value)
		}
	}
	v.addAddresses(a.NextHop)
	if a.Has(bgpparse.AttrAggregator) {
		v.addAddresses(a.Aggregator.Address)
	}
	v.addAddresses(a.OriginatorID)
	v.addAddresses(a.ClusterList...)
	for _, c := range a.Communities {
		v.Communities = append(v.Communities, uint32(c))
	}
	for _, c := range a.LargeCommunities {
		v.Communities = append(v.Communities, c[:]...)
	}
	for _, c := range a.ExtCommunities {
		v.ExtCommunities = append(v.ExtCommunities, c...)
		if be.Uint16(c) == 0x0004 { // GoBGP forgets that a link bandwidth was transitive.
			v.ExtCommunities[len(v.ExtCommunities)-len(c)] = 0x40
		}
	}
	for _, raw := range a.Unknown {
		v.Raw += fmt.Sprintf("%d=%x ", raw.Code, []byte(raw.Value))
	}
	return v
}

func attributesOfGoBGP(attributes []gobgp.PathAttributeInterface) *attributeView {
	v := new(attributeView)
	var nextHop, aggregator, originator netip.Addr
	var clusters []netip.Addr
	var large []uint32
	for _, attribute := range attributes {
		code, number := uint8(attribute.GetType()), uint64(0)
		switch a := attribute.(type) {
		case *gobgp.PathAttributeMpReachNLRI, *gobgp.PathAttributeMpUnreachNLRI:
		case *gobgp.PathAttributeOrigin:
			number = uint64(a.Value)
		case *gobgp.PathAttributeAsPath:
			v.Path = gobgp.AsPathString(a)
		case *gobgp.PathAttributeNextHop:
			nextHop = a.Value
		case *gobgp.PathAttributeMultiExitDisc:
			number = uint64(a.Value)
		case *gobgp.PathAttributeLocalPref:
			number = uint64(a.Value)
		case *gobgp.PathAttributeAtomicAggregate:
		case *gobgp.PathAttributeAggregator:
			number, aggregator = uint64(a.Value.AS), a.Value.Address
		case *gobgp.PathAttributeOriginatorId:
			originator = a.Value
		case *gobgp.PathAttributeClusterList:
			clusters = a.Value
		case *gobgp.PathAttributeCommunities:
			v.Communities = append(v.Communities, a.Value...)
		case *gobgp.PathAttributeLargeCommunities:
			for _, c := range a.Values {
				large = append(large, c.ASN, c.LocalData1, c.LocalData2)
			}
		case *gobgp.PathAttributeExtendedCommunities:
			for _, c := range a.Value {
				v.ExtCommunities = append(v.ExtCommunities, must(c.Serialize())...)
			}
		case *gobgp.PathAttributeAigp:
			number = a.Values[0].(*gobgp.AigpTLVIgpMetric).Metric
		default:
			whole := must(a.Serialize())
			v.Raw += fmt.Sprintf("%d=%x ", code, whole[3+whole[0]>>4&1:])
			continue
		}
		v.set(code, number)
	}
	v.addAddresses(nextHop, aggregator, originator)
	v.addAddresses(clusters...)
	v.Communities = append(v.Communities, large...)
	return v
}

// routeView is a route of one of the families that are a prefix.
type routeView struct {
	Family             bgpparse.Family
	Withdraw           bool
	NextHop, LinkLocal netip.Addr
	PathID             uint32
	Prefix             netip.Prefix
	RD                 uint64
	Labels             [3]uint32
}

func routesOf(u *bgpparse.Update, addPath bool) (routes []routeView, err error) {
	for i := range u.Blocks {
		b := &u.Blocks[i]
		r := b.Reader(addPath)
		for n := (bgpparse.NLRI{}); r.Next(&n); {
			route := routeView{b.Family, b.Withdraw, b.NextHop.Unmap(), b.LinkLocal, n.PathID, n.Prefix, uint64(n.RD), [3]uint32{}}
			copy(route.Labels[:], n.Labels.AppendValues(nil))
			routes = append(routes, route)
		}
		if r.Err() != nil {
			return nil, r.Err()
		}
	}
	return routes, nil
}

func routesOfGoBGP(u *gobgp.BGPUpdate) (routes []routeView) {
	add := func(common routeView, list []gobgp.PathNLRI) {
		for _, path := range list {
			route := common
			route.PathID = path.ID
			var labels []uint32
			switch n := path.NLRI.(type) {
			case *gobgp.IPAddrPrefix:
				route.Prefix = n.Prefix
			case *gobgp.LabeledIPAddrPrefix:
				route.Prefix, labels = n.Prefix, n.Labels.Labels
			case *gobgp.LabeledVPNIPAddrPrefix:
				route.Prefix, labels, route.RD = n.Prefix, n.Labels.Labels, be.Uint64(must(n.RD.Serialize()))
			}
			if !route.Withdraw {
				copy(route.Labels[:], labels)
			}
			routes = append(routes, route)
		}
	}
	add(routeView{Family: bgpparse.IPv4Unicast, Withdraw: true}, u.WithdrawnRoutes)
	classic := routeView{Family: bgpparse.IPv4Unicast}
	for _, attribute := range u.PathAttributes {
		switch a := attribute.(type) {
		case *gobgp.PathAttributeNextHop:
			classic.NextHop = a.Value
		case *gobgp.PathAttributeMpReachNLRI:
			add(routeView{Family: bgpparse.NewFamily(a.AFI, a.SAFI), NextHop: a.Nexthop.Unmap(), LinkLocal: a.LinkLocalNexthop}, a.Value)
		case *gobgp.PathAttributeMpUnreachNLRI:
			add(routeView{Family: bgpparse.NewFamily(a.AFI, a.SAFI), Withdraw: true}, a.Value)
		}
	}
	add(classic, u.NLRI)
	return routes
}

// agree has both parsers read an UPDATE, and returns its routes.
func agree(t *testing.T, u *bgpparse.Update, body []byte, options *gobgp.MarshallingOption) []routeView {
	t.Helper()
	var theirs gobgp.BGPUpdate
	if err := theirs.DecodeFromBytes(bytes.Clone(body), options); err != nil {
		t.Fatalf("GoBGP rejects %x: %v", body, err)
	}
	if err := u.Decode(body, options.Use2ByteAS); err != nil || len(u.Quirks) > 0 {
		t.Fatalf("%x: error %v, quirks %v", body, err, u.Quirks)
	}
	if got, want := attributesOf(&u.Attributes), attributesOfGoBGP(theirs.PathAttributes); !got.equal(want) {
		t.Fatalf("attributes of %x:\n ours %+v\nGoBGP %+v", body, got, want)
	}
	got, err := routesOf(u, len(options.AddPath) > 0)
	if want := routesOfGoBGP(&theirs); err != nil || !slices.Equal(got, want) {
		t.Fatalf("routes of %x (error %v):\n ours %+v\nGoBGP %+v", body, err, got, want)
	}
	return got
}

func bodyOf(m *gobgp.BGPMessage, options ...*gobgp.MarshallingOption) []byte {
	return must(m.Body.Serialize(options...))
}
