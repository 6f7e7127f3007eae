package routediff

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

func TestDifferencesInWords(t *testing.T) {
	hop := netip.MustParseAddr("192.0.2.9")
	type attributes = event.Attributes
	for want, c := range map[string]struct{ before, after event.Route }{
		"[]": {
			event.Route{Verdict: event.Verdict{RPKI: "valid"}, Labels: []uint32{}, Attributes: &attributes{MED: new(uint32(5)), Communities: []bgpparse.Community{}}},
			event.Route{Filtered: true, Attributes: &attributes{MED: new(uint32(5))}}},
		"[next hop 192.0.2.9 → 192.0.2.10 MED none → 0]": {
			event.Route{Attributes: &attributes{NextHop: hop}}, event.Route{Attributes: &attributes{NextHop: hop.Next(), MED: new(uint32)}}},
		"[AS path none → empty atomic aggregate none → true]": {
			event.Route{}, event.Route{Attributes: &attributes{ASPath: []uint32{}, AtomicAggregate: true}}},
		"[communities 1:2 0:3 → none large communities none → 1:2:3 labels 16 → 16 17]": {
			event.Route{Labels: []uint32{16}, Attributes: &attributes{Communities: []bgpparse.Community{0x10002, 3}}},
			event.Route{Labels: []uint32{16, 17}, Attributes: &attributes{LargeCommunities: []bgpparse.LargeCommunity{{1, 2, 3}}}}},
		`[aggregator {"asn":7,"address":"192.0.2.9"} → none NLRI none → {"hex":"01"}]`: {
			event.Route{Attributes: &attributes{Aggregator: &bgpparse.Aggregator{ASN: 7, Address: hop}}}, event.Route{NLRI: &bgpparse.Opaque{Hex: []byte{1}}}},
	} {
		if got := fmt.Sprint(Compare(&c.before, &c.after)); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestEveryFieldOfARouteIsComparedOrKnownNotToCount(t *testing.T) {
	ignored := strings.Fields("action rib family rd prefix nlri_key path_id filtered rpki rpki_reason aspa leak")
	for _, f := range reflect.VisibleFields(reflect.TypeFor[event.Route]()) {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if !f.Anonymous && slices.Contains(ignored, name) == slices.ContainsFunc(Fields, func(f Field) bool { return f.Name == name }) {
			t.Errorf("%s must be either in Fields or in this test's list", name)
		}
	}
}
