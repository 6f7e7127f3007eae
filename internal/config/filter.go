package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

// Filter chooses the events that a sink gets, or that "tail" shows. The zero
// value passes all.
//
// An event must satisfy every criterion, by any of its values. A criterion
// judges only the events that have what it asks about, so that a consumer of
// filtered routes still learns of the withdrawal or Peer Down that ends them.
type Filter struct {
	types       []event.Type
	routers     []selector.Router
	peers       []selector.Peer
	actions     []event.Action
	ribs        []event.RIB
	families    []bgpparse.Family
	places      []place
	asns        []uint32
	communities []selector.Community

	// index makes these from places.
	prefixes  []netip.Prefix // sorted and disjoint
	addresses []netip.Addr   // sorted
}

// place is a value of the prefix criterion. A range selects what lies inside it,
// and an address the prefixes that cover it.
type place struct {
	netip.Prefix
	isAddress bool
}

// ParseFilter reads a filter as its flag takes it.
func ParseFilter(text string) (*Filter, error) {
	f := new(Filter)
	return f, f.set(text)
}

// Match reports whether e passes. It allocates nothing.
func (f *Filter) Match(e *event.Event) bool {
	if len(f.types) > 0 && !slices.Contains(f.types, e.Body.Type()) || !f.matchSource(e.Envelope) {
		return false
	}
	switch body := e.Body.(type) {
	case *event.Route:
		return f.matchKey(&body.RouteKey) && f.matchAction(body.Action) &&
			(body.Attributes == nil || f.matchPath(e, body.ASPath) && f.matchCommunities(body.Attributes))
	case *event.Alert:
		return f.matchKey(&body.RouteKey) && f.matchPath(e, body.ASPath)
	case *event.Propagation:
		return f.matchKey(&body.RouteKey) && (f.matchPath(e, nil) || slices.ContainsFunc(body.Hops, func(h event.Hop) bool { return f.hasAS(h.ASN) }))
	case *event.EndOfRIB:
		return f.matchView(body.RIB, body.Family)
	}
	return true
}

func (f *Filter) matchSource(v *event.Envelope) bool {
	if len(f.routers) > 0 && (v.Router != "" || v.RouterIP.IsValid()) &&
		!slices.ContainsFunc(f.routers, func(r selector.Router) bool { return r.Matches(v.Router, v.RouterIP) }) {
		return false
	}
	return len(f.peers) == 0 || v.Peer == nil || slices.ContainsFunc(f.peers, func(p selector.Peer) bool { return p.Matches(v.Peer) })
}

func (f *Filter) matchAction(action event.Action) bool {
	return len(f.actions) == 0 || slices.Contains(f.actions, action)
}

func (f *Filter) hasAS(asn uint32) bool { return slices.Contains(f.asns, asn) }

func (f *Filter) matchPath(e *event.Event, path []uint32) bool {
	return len(f.asns) == 0 || e.Peer != nil && f.hasAS(e.PeerASN) || slices.ContainsFunc(path, f.hasAS)
}

func (f *Filter) matchCommunities(a *event.Attributes) bool {
	return len(f.communities) == 0 || slices.ContainsFunc(f.communities, func(c selector.Community) bool { return c.In(a) })
}

func (f *Filter) matchKey(key *event.RouteKey) bool {
	return f.matchView(key.RIB, key.Family) && f.matchPrefix(key.Prefix)
}

func (f *Filter) matchView(rib event.RIB, family bgpparse.Family) bool {
	return (len(f.ribs) == 0 || slices.Contains(f.ribs, rib)) &&
		(len(f.families) == 0 || slices.Contains(f.families, family))
}

// matchPrefix reports whether p lies in one of the filter's ranges, or covers
// one of its addresses.
func (f *Filter) matchPrefix(p netip.Prefix) bool {
	if len(f.places) == 0 || !p.IsValid() {
		return true
	}
	if i, _ := slices.BinarySearchFunc(f.addresses, p.Addr(), netip.Addr.Compare); i < len(f.addresses) && p.Contains(f.addresses[i]) {
		return true
	}
	// As the ranges are disjoint, only the last to start at or before p can hold it.
	i, found := slices.BinarySearchFunc(f.prefixes, p.Addr(), func(r netip.Prefix, a netip.Addr) int { return r.Addr().Compare(a) })
	if !found {
		i--
	}
	return i >= 0 && covers(f.prefixes[i], p)
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

// index sorts the places for searching, without the ranges that lie inside another.
func (f *Filter) index() {
	slices.SortFunc(f.places, func(a, b place) int { return a.Compare(b.Prefix) })
	f.prefixes, f.addresses = nil, nil
	for _, p := range f.places {
		if p.isAddress {
			f.addresses = append(f.addresses, p.Addr())
		} else if len(f.prefixes) == 0 || !covers(f.prefixes[len(f.prefixes)-1], p.Prefix) {
			f.prefixes = append(f.prefixes, p.Prefix)
		}
	}
}

func parsePlace(s string) (place, error) {
	p, err := parsePrefix(s)
	return place{p, !strings.Contains(s, "/")}, err
}

func (p place) String() string {
	if p.isAddress {
		return p.Addr().String()
	}
	return p.Prefix.String()
}

// ParseRIB reads the name of a view, in any case.
func ParseRIB(s string) (event.RIB, error) {
	return oneOf(event.AdjInPre, event.AdjInPost, event.LocRIB, event.AdjOutPre, event.AdjOutPost)(s)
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
		{name: "type", value: list[event.Type]{&f.types, oneOf(event.Types()...), asString[event.Type]}},
		{name: "router", value: list[selector.Router]{&f.routers, selector.ParseRouter, selector.Router.String}},
		{name: "peer", value: list[selector.Peer]{&f.peers, selector.ParsePeer, selector.Peer.String}},
		{name: "action", value: list[event.Action]{&f.actions, oneOf(event.Announce, event.Withdraw), asString[event.Action]}},
		{name: "rib", value: list[event.RIB]{&f.ribs, ParseRIB, asString[event.RIB]}},
		{name: "family", value: list[bgpparse.Family]{&f.families, ParseFamily, bgpparse.Family.String}},
		{name: "prefix", value: list[place]{&f.places, parsePlace, place.String}},
		{name: "as", value: list[uint32]{&f.asns, selector.ParseASN, func(asn uint32) string { return fmt.Sprint(asn) }}},
		{name: "community", value: list[selector.Community]{&f.communities, selector.ParseCommunity, selector.Community.String}},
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
				_, err := oneOf(names(criteria)...)(key)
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
