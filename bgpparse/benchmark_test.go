package bgpparse_test

import (
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/testkit/load"
)

// tally is what a visit of every prefix and attribute adds up to. Both parsers
// must arrive at the same, so neither can skip work.
type tally struct{ routes, sum uint64 }

func (t *tally) add(numbers ...uint32) {
	for _, n := range numbers {
		t.sum += uint64(n)
	}
}

func tableUpdates(routes int) (updates [][]byte) {
	for session := (load.Table{Routes: routes}).Bytes(); len(session) > 0; {
		h := must(bmp.ParseHeader(session))
		if h.Type == bmp.TypeRouteMonitoring {
			updates = append(updates, session[bmp.HeaderLen+bmp.PeerHeaderLen:h.Length])
		}
		session = session[h.Length:]
	}
	return updates
}

func visitOurs(updates [][]byte) (t tally) {
	var u bgpparse.Update
	var n bgpparse.NLRI
	for _, message := range updates {
		_, body, _, err := bgpparse.Split(message)
		if err != nil || u.Decode(body, false) != nil {
			break
		}
		a := &u.Attributes
		if a.Has(bgpparse.AttrOrigin) {
			t.add(uint32(a.Origin))
		}
		if a.Has(bgpparse.AttrMED) {
			t.add(a.MED)
		}
		if a.Has(bgpparse.AttrLocalPref) {
			t.add(a.LocalPref)
		}
		t.add(a.ASPath.ASNs...)
		for _, c := range a.Communities {
			t.add(uint32(c))
		}
		for _, c := range a.LargeCommunities {
			t.add(c[:]...)
		}
		for i := range u.Blocks {
			t.add(uint32(u.Blocks[i].NextHop.BitLen()))
			for r := u.Blocks[i].Reader(false); r.Next(&n); t.routes++ {
				t.add(uint32(n.Prefix.Bits()))
			}
		}
	}
	return t
}

func visitGoBGP(updates [][]byte) (t tally) {
	visit := func(list []gobgp.PathNLRI) {
		for _, n := range list {
			t.routes++
			t.add(uint32(n.NLRI.(*gobgp.IPAddrPrefix).Prefix.Bits()))
		}
	}
	for _, message := range updates {
		u := must(gobgp.ParseBGPMessage(message)).Body.(*gobgp.BGPUpdate)
		visit(u.NLRI)
		for _, attribute := range u.PathAttributes {
			switch a := attribute.(type) {
			case *gobgp.PathAttributeOrigin:
				t.add(uint32(a.Value))
			case *gobgp.PathAttributeMultiExitDisc:
				t.add(a.Value)
			case *gobgp.PathAttributeLocalPref:
				t.add(a.Value)
			case *gobgp.PathAttributeAsPath:
				for _, segment := range a.Value {
					t.add(segment.GetAS()...)
				}
			case *gobgp.PathAttributeCommunities:
				t.add(a.Value...)
			case *gobgp.PathAttributeLargeCommunities:
				for _, c := range a.Values {
					t.add(c.ASN, c.LocalData1, c.LocalData2)
				}
			case *gobgp.PathAttributeNextHop:
				t.add(uint32(a.Value.BitLen()))
			case *gobgp.PathAttributeMpReachNLRI:
				t.add(uint32(a.Nexthop.BitLen()))
				visit(a.Value)
			}
		}
	}
	return t
}

func BenchmarkParse(b *testing.B) {
	const routes = 1_200_000
	updates := tableUpdates(routes)
	want := tally{routes, visitGoBGP(updates).sum}
	for _, parser := range []struct {
		name  string
		visit func([][]byte) tally
	}{{"bgpparse", visitOurs}, {"gobgp", visitGoBGP}} {
		b.Run(parser.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if got := parser.visit(updates); got != want {
					b.Fatalf("visited %+v, want %+v", got, want)
				}
			}
			b.ReportMetric(routes*float64(b.N)/b.Elapsed().Seconds(), "routes/s")
		})
	}
}
