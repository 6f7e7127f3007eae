package event_test

import (
	"encoding/json"
	"fmt"
	"log"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

func Example() {
	line := `{"type":"route","router":"edge1","action":"announce","family":"ipv4-unicast","prefix":"198.51.100.0/24","as_path":[64500,64501]}`
	var e event.Event
	if err := json.Unmarshal([]byte(line), &e); err != nil {
		log.Fatal(err)
	}
	if route, ok := e.Body.(*event.Route); ok {
		fmt.Println(e.Router, route.Action, route.Prefix, route.ASPath)
	}
	// Output: edge1 announce 198.51.100.0/24 [64500 64501]
}

// populate gives every field of v a value that is not zero.
func populate(v reflect.Value, depth int) {
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		*p = netip.MustParseAddr("2001:db8::1")
		return
	case *netip.Prefix:
		*p = netip.MustParsePrefix("192.0.2.0/24")
		return
	}
	switch {
	case depth > 12 || !v.CanSet() && v.Kind() != reflect.Struct:
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		populate(v.Elem(), depth+1)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			populate(v.Index(i), depth+1)
		}
	case v.Kind() == reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				populate(value, depth+1)
			}
		}
	case v.Kind() == reflect.String:
		v.SetString("a\"\n")
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(int64(depth))
	case v.CanUint():
		v.SetUint(uint64(depth))
	}
}

// The encoder is written by hand for speed. The struct tags, as encoding/json
// reads them, are the judge: this fails if a field is added to one and not the other.
func TestEncoderAgreesWithTheStructTags(t *testing.T) {
	for _, kind := range event.Types() {
		var e event.Event
		if err := json.Unmarshal(fmt.Appendf(nil, `{"type":%q}`, kind), &e); err != nil {
			t.Fatal(err)
		}
		populate(reflect.ValueOf(e.Envelope).Elem(), 1)
		populate(reflect.ValueOf(e.Body).Elem(), 1)
		want := map[string]json.RawMessage{"type": fmt.Appendf(nil, "%q", kind), "idx": []byte("0")}
		envelope, _ := json.Marshal(e.Envelope)
		body, _ := json.Marshal(e.Body)
		for _, part := range [][]byte{envelope, body} {
			if err := json.Unmarshal(part, &want); err != nil {
				t.Fatal(err)
			}
		}
		line, _ := json.Marshal(e)
		var got, wanted any // Compared as JSON values, whatever the order and the escapes.
		wantText, _ := json.Marshal(want)
		if json.Unmarshal(line, &got) != nil || json.Unmarshal(wantText, &wanted) != nil || !reflect.DeepEqual(got, wanted) {
			t.Errorf("%s:\n got %s\nwant %s", kind, line, wantText)
		}
		var back event.Event
		if err := json.Unmarshal(line, &back); err != nil || !reflect.DeepEqual(back, e) {
			t.Errorf("%s does not come back from %s: %v", kind, line, err)
		}
	}
}

func TestSharedPartsAreCopiedWithoutAllocating(t *testing.T) {
	envelope, attributes := &event.Envelope{Session: "s", Peer: &event.Peer{}}, &event.Attributes{ASPath: []uint32{1}}
	var events []event.Event
	var want []byte
	for i, action := range []event.Action{event.Withdraw, event.Announce, event.Announce} {
		r := &event.Route{Action: action, RouteKey: event.RouteKey{Family: bgpparse.IPv4Unicast, PathID: new(uint32(i))}}
		if action == event.Announce {
			r.Attributes = attributes
		}
		events = append(events, event.Event{Envelope: envelope, Idx: uint32(i), Body: r})
		alone, _ := events[i].MarshalJSON()
		want = append(append(want, alone...), '\n')
	}
	var enc event.Encoder
	var got []byte
	if allocs := testing.AllocsPerRun(10, func() { got = enc.AppendLines(got[:0], events) }); allocs != 0 || string(got) != string(want) {
		t.Errorf("%v allocations\n got %s\nwant %s", allocs, got, want)
	}
}

func TestEventsOfALaterRelease(t *testing.T) {
	var e event.Event
	if err := json.Unmarshal([]byte(`{"type":"novelty","msg":3,"shiny":1}`), &e); err != nil || e.Body.Type() != "novelty" || e.Msg != 3 {
		t.Errorf("%+v, %v", e, err)
	}
}

// The fixtures are what the collector makes of recorded bytes, so this fails for
// an attribute that nothing parses or hands over.
func TestEveryAttributeOccursInTheFixtures(t *testing.T) {
	events := fixtureEvents(t)
	for field := range reflect.TypeFor[event.Attributes]().Fields() {
		has := func(e event.Event) bool {
			r, ok := e.Body.(*event.Route)
			return ok && r.Attributes != nil && !reflect.ValueOf(r.Attributes).Elem().FieldByIndex(field.Index).IsZero()
		}
		if testedElsewhere := field.Name == "NextHopLinkLocal" || field.Name == "AttrSet"; !testedElsewhere && !slices.ContainsFunc(events, has) {
			t.Errorf("no route of a fixture has %s", field.Name)
		}
	}
}
