package config

import (
	"fmt"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

// Filter chooses the events that a sink gets, or that "tail" shows. The zero
// value passes all.
type Filter struct {
	selector.Matcher
	places []selector.Place // As they were given. index turns them into the matcher's prefixes.
}

// ParseFilter reads a filter as its flag takes it.
func ParseFilter(text string) (*Filter, error) {
	f := new(Filter)
	return f, f.set(text)
}

func (f *Filter) index() { f.Prefixes = selector.IndexPlaces(f.places) }

// parsePlace is stricter than the selector's, since a mistake in a setting lasts.
func parsePlace(s string) (selector.Place, error) {
	p, err := parsePrefix(s)
	return selector.Place{Prefix: p, IsAddress: !strings.Contains(s, "/")}, err
}

// ParseRIB reads the name of a view, in any case.
func ParseRIB(s string) (event.RIB, error) {
	return OneOf(event.AdjInPre, event.AdjInPost, event.LocRIB, event.AdjOutPre, event.AdjOutPost)(s)
}

// ParseFamily reads the name of an address family, in any case.
func ParseFamily(s string) (bgpparse.Family, error) {
	var family bgpparse.Family
	lower := strings.ToLower(s)
	if family.UnmarshalText([]byte(lower)) == nil {
		return family, nil
	}
	var names []string
	for _, f := range bgpparse.AllFamilies.List() {
		names = append(names, f.String())
	}
	hint := DidYouMean(s, names)
	if lower == "ipv4" || lower == "ipv6" { // Taking it for unicast would drop the VPN routes in silence.
		hint = suggest(lower + "-unicast")
	}
	return 0, fmt.Errorf("%q is not a family such as ipv4-unicast, evpn or afi-N-safi-M%s", s, hint)
}

// criteria lists the keys of a filter. Each value is a listValue.
func (f *Filter) criteria() []option {
	return []option{
		{name: "type", value: list[event.Type]{&f.Types, OneOf(event.Types()...), asString[event.Type]}},
		{name: "router", value: list[selector.Router]{&f.Routers, selector.ParseRouter, selector.Router.String}},
		{name: "peer", value: list[selector.Peer]{&f.Peers, selector.ParsePeer, selector.Peer.String}},
		{name: "action", value: list[event.Action]{&f.Actions, OneOf(event.Announce, event.Withdraw), asString[event.Action]}},
		{name: "rib", value: list[event.RIB]{&f.RIBs, ParseRIB, asString[event.RIB]}},
		{name: "family", value: list[bgpparse.Family]{&f.Families, ParseFamily, bgpparse.Family.String}},
		{name: "prefix", value: list[selector.Place]{&f.places, parsePlace, selector.Place.String}},
		{name: "as", value: list[uint32]{&f.ASNs, selector.ParseASN, func(asn uint32) string { return fmt.Sprint(asn) }}},
		{name: "community", value: list[selector.Community]{&f.Communities, selector.ParseCommunity, selector.Community.String}},
	}
}

// set reads "type=route,peer_down rib=loc-rib". A word with = starts a
// criterion, so commas alone can part a filter that needs no shell quotes.
func (f *Filter) set(text string) error {
	*f = Filter{}
	criteria := f.criteria()
	var current option
	all := words(text)
	for i, word := range all {
		// The = of a community such as color:100:co=01 starts no criterion.
		if key, first, ok := strings.Cut(word, "="); ok && !strings.Contains(key, ":") {
			if current, ok = find(criteria, key); !ok {
				_, err := OneOf(names(criteria)...)(key)
				if err == nil {
					err = fmt.Errorf("%q must be in lower case", key)
				}
				return err
			}
			if word = first; word == "" && (i+1 == len(all) || strings.Contains(all[i+1], "=")) {
				return fmt.Errorf("%s= has no value", key)
			}
		} else if current.value == nil {
			return fmt.Errorf("%q is not a filter such as type=route,peer_down rib=loc-rib", text)
		}
		if err := current.value.(listValue).add(word); err != nil {
			return fmt.Errorf("%s: %w", current.name, err)
		}
	}
	f.index()
	return nil
}

// String returns the filter as its flag takes it, or nothing if it passes all.
func (f *Filter) String() string {
	var parts []string
	for _, c := range f.criteria() {
		if values := c.value.String(); values != "" {
			parts = append(parts, c.name+"="+values)
		}
	}
	return strings.Join(parts, " ")
}
