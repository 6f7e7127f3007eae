// Package rpki holds what RPKI validators publish, and judges routes by it.
//
// A [Set] is one version of the ROAs and ASPAs. A [Source] keeps the current set
// up to date, from a validator that speaks RTR or from an exported file.
package rpki

import (
	"encoding/binary"
	"iter"
	"maps"
	"net/netip"
)

// ROA is one prefix of a Route Origin Authorization. RFC 6811 calls it a VRP.
type ROA struct {
	Prefix    netip.Prefix `json:"prefix"`
	MaxLength uint8        `json:"max_length"`
	ASN       uint32       `json:"asn"`
}

// Validity is the result of origin validation. The journal stores these numbers.
type Validity uint8

// The results. The zero value says that the route was not judged.
const (
	Valid Validity = 1 + iota
	NotFound
	InvalidOrigin
	InvalidLength
)

// Text returns the "rpki" and "rpki_reason" fields of a route.
func (v Validity) Text() (verdict, reason string) {
	switch v {
	case Valid:
		return "valid", ""
	case NotFound:
		return "not-found", ""
	case InvalidOrigin:
		return "invalid", "origin"
	case InvalidLength:
		return "invalid", "length"
	}
	return "", ""
}

// Set is a set of ROAs and ASPAs. It never changes, so any number of goroutines
// may read it without a lock.
type Set struct {
	v4 table[[1]uint32]
	v6 table[[4]uint32]
	// providers holds the sorted providers of each AS that has an ASPA.
	providers map[uint32][]uint32
}

// Collect returns the set of the given ROAs, which must be well formed, and of the
// providers of each customer.
func Collect(roas iter.Seq[ROA], providers map[uint32][]uint32) *Set {
	var b builder
	for roa := range roas {
		b.announce(roa, never)
	}
	return b.build(unite(maps.All(providers)))
}

// ROAs returns the number of ROAs.
func (s *Set) ROAs() int { return len(s.v4.entries) + len(s.v6.entries) }

// ASPAs returns the number of ASes that have an ASPA.
func (s *Set) ASPAs() int { return len(s.providers) }

// Validate applies RFC 6811. An origin of 0 stands for NONE, which is the origin of
// a path that ends in an AS_SET. Like AS 0 itself (RFC 6483), it matches no ROA.
func (s *Set) Validate(prefix netip.Prefix, origin uint32) Validity {
	if addr := prefix.Addr(); addr.Is4() {
		return s.v4.validate(words4(addr), uint8(prefix.Bits()), origin)
	}
	return s.v6.validate(words6(prefix.Addr()), uint8(prefix.Bits()), origin)
}

// Warm reads what Validate will need for the IPv4 prefixes, which is seldom in the CPU's
// cache. In a loop this short the processor waits for all of it at once. The result
// means nothing, and only keeps the compiler from removing the reads.
//
//go:noinline
func (s *Set) Warm(prefixes []netip.Prefix) (touched uint8) {
	t := &s.v4
	for _, prefix := range prefixes {
		if addr := prefix.Addr(); addr.Is4() && len(t.entries) > 0 {
			n := words4(addr)[0] >> t.shift
			touched += t.entries[max(t.index[n]-1, 0)].bits + t.entries[max(t.index[n+1]-1, 0)].bits
		}
	}
	return touched
}

// Covering returns the ROAs that cover prefix, the most specific first.
func (s *Set) Covering(prefix netip.Prefix) []ROA {
	if addr := prefix.Addr(); addr.Is4() {
		return s.v4.covering(words4(addr), uint8(prefix.Bits()))
	}
	return s.v6.covering(words6(prefix.Addr()), uint8(prefix.Bits()))
}

// Changes yields each ROA that is in only one of old and s, and whether that is s.
// A nil old is the empty set.
func (s *Set) Changes(old *Set) iter.Seq2[ROA, bool] {
	if old == nil {
		old = new(Set)
	}
	return func(yield func(ROA, bool) bool) {
		_ = s.v4.changes(&old.v4, yield) && s.v6.changes(&old.v6, yield)
	}
}

func words4(addr netip.Addr) [1]uint32 {
	b := addr.As4()
	return [1]uint32{binary.BigEndian.Uint32(b[:])}
}

func words6(addr netip.Addr) (words [4]uint32) {
	b := addr.As16()
	for i := range words {
		words[i] = binary.BigEndian.Uint32(b[4*i:])
	}
	return words
}
