package selector

import (
	"net/netip"
	"slices"
)

// Place is a range, which selects the prefixes that lie inside it, or an address, which
// selects those that cover it.
type Place struct {
	netip.Prefix
	IsAddress bool
}

func (p Place) String() string {
	if p.IsAddress {
		return p.Addr().String()
	}
	return p.Prefix.String()
}

// Prefixes selects prefixes by any number of places. The zero value selects all.
type Prefixes struct {
	ranges    []netip.Prefix // sorted and disjoint
	addresses []netip.Addr   // sorted
}

// IndexPlaces sorts places, and prepares them for searching.
func IndexPlaces(places []Place) (x Prefixes) {
	slices.SortFunc(places, func(a, b Place) int { return a.Compare(b.Prefix) })
	for _, p := range places {
		if p.IsAddress {
			x.addresses = append(x.addresses, p.Addr())
		} else if len(x.ranges) == 0 || !Covers(x.ranges[len(x.ranges)-1], p.Prefix) {
			x.ranges = append(x.ranges, p.Prefix)
		}
	}
	return x
}

// IsEmpty reports whether there are no places.
func (x *Prefixes) IsEmpty() bool { return len(x.ranges)+len(x.addresses) == 0 }

// Has reports whether p is selected.
func (x *Prefixes) Has(p netip.Prefix) bool {
	if x.IsEmpty() {
		return true
	}
	if i, _ := slices.BinarySearchFunc(x.addresses, p.Addr(), netip.Addr.Compare); i < len(x.addresses) && p.Contains(x.addresses[i]) {
		return true
	}
	// As the ranges are disjoint, only the last to start at or before p can hold it.
	i, found := slices.BinarySearchFunc(x.ranges, p.Addr(), func(r netip.Prefix, a netip.Addr) int { return r.Addr().Compare(a) })
	if !found {
		i--
	}
	return i >= 0 && Covers(x.ranges[i], p)
}

// Covers reports whether inner is outer or lies inside it.
func Covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}
