package security

import (
	"net/netip"
	"reflect"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

func replay(stored []byte) (routes [3]event.Route, alerts []event.Event) {
	var events []event.Event
	for i := range routes {
		routes[i] = event.Route{RouteKey: event.RouteKey{Family: bgpparse.IPv4Unicast, Prefix: netip.MustParsePrefix("203.0.113.0/25")}, Attributes: new(event.Attributes)}
		events = append(events, event.Event{Envelope: new(event.Envelope), Idx: uint32(i), Body: &routes[i]})
	}
	var l Ledger
	l.Replay(stored)
	l.Apply(events)
	alerts, _ = l.Close(3)
	return routes, alerts
}

// Journals hold these bytes, so their meaning must never change.
var storedSample = []byte{2, 0b0_01_001, 0b1_11_100, 1, 2, 22, 24, 1, 0xF4, 0xF7, 0x03, 2, 7, 8}

func TestStoredForm(t *testing.T) {
	routes, alerts := replay(storedSample)
	for i, want := range []event.Verdict{{RPKI: "valid", ASPA: "valid"}, {RPKI: "invalid", RPKIReason: "length", ASPA: "invalid", Leak: true}, {}} {
		if routes[i].Verdict != want {
			t.Errorf("route %d has %+v, want %+v", i, routes[i].Verdict, want)
		}
	}
	want := &event.Alert{Kind: "more-specific", RouteKey: routes[1].RouteKey, Rule: event.WatchRule{
		Prefix: netip.MustParsePrefix("203.0.112.0/22"), MaxLength: 24, Origins: []uint32{64500}, Upstreams: []uint32{7, 8},
	}}
	if len(alerts) != 1 || alerts[0].Idx != 3 || !reflect.DeepEqual(alerts[0].Body, want) {
		t.Errorf("the alerts are %+v, want %+v", alerts, want)
	}
}

func FuzzReplay(f *testing.F) {
	f.Add(storedSample)
	f.Add(storedSample[:9])
	f.Fuzz(func(t *testing.T, stored []byte) {
		routes, alerts := replay(stored)
		for _, e := range alerts {
			if rule := e.Body.(*event.Alert).Rule; !rule.Prefix.Contains(routes[0].Prefix.Addr()) || len(rule.Origins) > len(stored) {
				t.Errorf("an alert has the rule %+v", rule)
			}
		}
	})
}
