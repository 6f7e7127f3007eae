package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// Filter chooses the events that a sink gets. The zero value passes all.
//
// An event must satisfy every criterion, by any of its values. The RIB view,
// family and prefix judge only events that have one, so that a consumer of
// filtered routes still learns of the Peer Down that ends them.
type Filter struct {
	types    []event.Type
	ribs     []event.RIB
	families []bgpparse.Family
	prefixes []netip.Prefix // sorted and disjoint, see index
}

// Match reports whether e passes. It allocates nothing.
func (f *Filter) Match(e *event.Event) bool {
	if len(f.types) > 0 && !slices.Contains(f.types, e.Body.Type()) {
		return false
	}
	switch body := e.Body.(type) {
	case *event.Route:
		return f.matchView(body.RIB, body.Family) && f.matchPrefix(body.Prefix)
	case *event.Propagation:
		return f.matchView(body.RIB, body.Family) && f.matchPrefix(body.Prefix)
	case *event.EndOfRIB:
		return f.matchView(body.RIB, body.Family)
	}
	return true
}

func (f *Filter) matchView(rib event.RIB, family bgpparse.Family) bool {
	return (len(f.ribs) == 0 || slices.Contains(f.ribs, rib)) &&
		(len(f.families) == 0 || slices.Contains(f.families, family))
}

// matchPrefix reports whether p is one of the filter's ranges or inside one.
func (f *Filter) matchPrefix(p netip.Prefix) bool {
	if len(f.prefixes) == 0 || !p.IsValid() {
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

// index sorts the ranges and drops those that lie inside another.
func (f *Filter) index() {
	slices.SortFunc(f.prefixes, netip.Prefix.Compare)
	kept := f.prefixes[:0]
	for _, p := range f.prefixes {
		if len(kept) == 0 || !covers(kept[len(kept)-1], p) {
			kept = append(kept, p)
		}
	}
	f.prefixes = kept
}

var (
	parseType = oneOf(event.TypeRouterUp, event.TypeRouterDown, event.TypePeerUp, event.TypePeerDown,
		event.TypeRoute, event.TypeEndOfRIB, event.TypeStats, event.TypeMirror, event.TypePropagation,
		event.TypeLinkDelay, event.TypeSequence, event.TypeDecodeError, event.TypeDataLoss)
	parseRIB = oneOf(event.AdjInPre, event.AdjInPost, event.LocRIB, event.AdjOutPre, event.AdjOutPost)
)

func parseFamily(s string) (bgpparse.Family, error) {
	var family bgpparse.Family
	if family.UnmarshalText([]byte(strings.ToLower(s))) == nil {
		return family, nil
	}
	var names []string
	for _, f := range bgpparse.AllFamilies.List() {
		names = append(names, f.String())
	}
	return 0, fmt.Errorf("%q is not a family such as ipv4-unicast, evpn or afi-N-safi-M%s", s, DidYouMean(s, names))
}

// criteria lists the keys of a filter. Each value is a listValue.
func (f *Filter) criteria() []option {
	return []option{
		{name: "type", value: list[event.Type]{&f.types, parseType, asString[event.Type]}},
		{name: "rib", value: list[event.RIB]{&f.ribs, parseRIB, asString[event.RIB]}},
		{name: "family", value: list[bgpparse.Family]{&f.families, parseFamily, bgpparse.Family.String}},
		{name: "prefix", value: prefixes(&f.prefixes)},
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
		if key, first, ok := strings.Cut(word, "="); ok {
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
