package selector

import (
	"net/netip"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

func place(text string) Prefixes {
	p, _ := ParsePlace(text)
	return IndexPlaces([]Place{p})
}

func TestWhatAnEventLacksCountsOnlyIfStrict(t *testing.T) {
	from := &event.Envelope{Router: "Edge1.example", Peer: &event.Peer{PeerASN: 64501}}
	key := event.RouteKey{Family: bgpparse.IPv4Unicast, Prefix: netip.MustParsePrefix("10.1.0.0/16")}
	events := []struct {
		name string
		event.Event
	}{
		{"route", event.Event{Envelope: from, Body: &event.Route{RouteKey: key, Attributes: &event.Attributes{ASPath: []uint32{64502}}}}},
		{"withdrawal", event.Event{Envelope: from, Body: &event.Route{RouteKey: key}}},
		{"evpn", event.Event{Envelope: from, Body: &event.Route{Attributes: new(event.Attributes)}}},
		{"down", event.Event{Envelope: from, Body: new(event.PeerDown)}},
		{"loss", event.Event{Envelope: new(event.Envelope), Body: new(event.DataLoss)}},
	}
	whole, _ := ParseRouter("edge1")
	part, _ := ParseRouterSearch("GE1.")
	for i, c := range []struct {
		Matcher
		lenient, strict string
	}{
		{Matcher{}, "route withdrawal evpn down loss", "route withdrawal evpn down loss"},
		{Matcher{Keys: Keys{Prefixes: place("10.0.0.0/8")}}, "route withdrawal evpn down loss", "route withdrawal"},
		{Matcher{Keys: Keys{Prefixes: place("10.1.2.3")}}, "route withdrawal evpn down loss", "route withdrawal"},
		{Matcher{Keys: Keys{Prefixes: place("10.1.2.0/24")}}, "evpn down loss", ""},
		{Matcher{Attributes: Attributes{ASNs: []uint32{64501}}}, "route withdrawal evpn down loss", "route withdrawal evpn down"},
		{Matcher{Attributes: Attributes{ASNs: []uint32{64502}}}, "route withdrawal down loss", "route"},
		{Matcher{Tables: Tables{Routers: []Router{whole}}}, "loss", ""},
		{Matcher{Tables: Tables{Routers: []Router{part}}}, "route withdrawal evpn down loss", "route withdrawal evpn down"},
	} {
		for strict, want := range map[bool]string{false: c.lenient, true: c.strict} {
			var passed []string
			c.Strict = strict
			for _, e := range events {
				if c.Match(&e.Event) {
					passed = append(passed, e.name)
				}
			}
			if got := strings.Join(passed, " "); got != want {
				t.Errorf("case %d, strict %v: %q pass, want %q", i, strict, got, want)
			}
		}
	}
}
