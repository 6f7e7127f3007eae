package rib

import (
	"net/netip"
	"reflect"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/routediff"
)

// The RIB decides from the packed bytes whether a route changed.
func TestPackedAttributesDifferExactlyIfTheRoutesDo(t *testing.T) {
	sets := []*event.Attributes{
		{}, {Origin: "igp"}, {MED: new(uint32)}, {Communities: []bgpparse.Community{}}, {ASPath: []uint32{7}},
		{ASPath: []uint32{7}, OriginASN: new(uint32(7))}, {ASPath: []uint32{7}, OriginASN: new(uint32(8))},
	}
	for field := range reflect.TypeFor[event.Attributes]().Fields() {
		for variant := range 3 {
			a := new(event.Attributes)
			v := reflect.ValueOf(a).Elem().FieldByIndex(field.Index)
			if fill(v); variant > 0 && v.Kind() == reflect.Slice {
				v.SetLen(variant - 1)
			}
			sets = append(sets, a)
		}
	}
	var p packer
	for _, a := range sets {
		packed := string(p.packAttributes(a))
		for _, b := range sets {
			differences := routediff.Compare(&event.Route{Attributes: a}, &event.Route{Attributes: b})
			if same := packed == string(p.packAttributes(b)); same != (len(differences) == 0) {
				t.Errorf("the bytes are the same: %v, but the differences are %v\n%+v\n%+v", same, differences, a, b)
			}
		}
	}
}

func TestCommonAttributesArePackedWithoutAllocating(t *testing.T) {
	a := &event.Attributes{
		NextHop: netip.MustParseAddr("192.0.2.1"), Origin: "igp", ASPath: []uint32{1, 2}, OriginASN: new(uint32(2)),
		MED: new(uint32), LocalPref: new(uint32), Communities: []bgpparse.Community{1},
	}
	var p packer
	var s attributeSpace
	if allocs := testing.AllocsPerRun(10, func() { s.unpack(p.packAttributes(a)) }); allocs > 0 || !reflect.DeepEqual(&s.Attributes, a) {
		t.Errorf("%v allocations, and %+v", allocs, s.Attributes)
	}
}
