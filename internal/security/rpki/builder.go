package rpki

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"slices"
)

// never is the expiry of a record that has none of its own.
const never = math.MaxUint32

// limits bounds what a cache or a file can make the collector hold.
type limits struct {
	// roas bounds the ROAs of a set, and the records of one answer.
	roas int
	// providers bounds the providers of all ASPAs together, with one more for each ASPA.
	providers int
}

// defaultLimits allow for several times the size of today's RPKI.
var defaultLimits = limits{roas: 5_000_000, providers: 2_000_000}

// newROA checks the numbers of a ROA. It clears host bits, which mean nothing.
func newROA(addr netip.Addr, length, maxLength int, asn uint32) (ROA, error) {
	if length > maxLength || maxLength > addr.BitLen() {
		return ROA{}, fmt.Errorf("%s/%d cannot have a maximum length of %d", addr, length, maxLength)
	}
	return ROA{Prefix: netip.PrefixFrom(addr, length).Masked(), MaxLength: uint8(maxLength), ASN: asn}, nil
}

// builder gathers ROAs in any order, either as a whole set or as changes to one.
type builder struct {
	v4    pile[[1]uint32]
	v6    pile[[4]uint32]
	count int
}

func (b *builder) announce(roa ROA, expires uint32) { b.add(roa, expires, false) }
func (b *builder) withdraw(roa ROA)                 { b.add(roa, never, true) }

func (b *builder) add(roa ROA, expires uint32, withdrawn bool) {
	b.count++
	if addr := roa.Prefix.Addr(); addr.Is4() {
		b.v4.add(words4(addr), roa, expires, withdrawn)
	} else {
		b.v6.add(words6(addr), roa, expires, withdrawn)
	}
}

// build returns the set of the announced ROAs.
func (b *builder) build(providers map[uint32][]uint32) *Set {
	return &Set{v4: b.v4.build(), v6: b.v6.build(), providers: providers}
}

// apply returns old with the builder's announcements and withdrawals.
func (b *builder) apply(old *Set, providers map[uint32][]uint32) (*Set, error) {
	v4, err4 := b.v4.apply(&old.v4)
	v6, err6 := b.v6.apply(&old.v6)
	return &Set{v4: v4, v6: v6, providers: providers}, cmp.Or(err4, err6)
}

// pile holds entries in chunks, because a slice that grows to a million entries
// leaves four times its size behind as garbage.
type pile[A address] struct{ chunks [][]entry[A] }

func (p *pile[A]) add(addr A, roa ROA, expires uint32, withdrawn bool) {
	if n := len(p.chunks); n == 0 || len(p.chunks[n-1]) == cap(p.chunks[n-1]) {
		p.chunks = append(p.chunks, make([]entry[A], 0, 64<<min(n, 8)))
	}
	last := &p.chunks[len(p.chunks)-1]
	*last = append(*last, entry[A]{
		addr: addr, asn: roa.ASN, expires: expires, bits: uint8(roa.Prefix.Bits()), maxLength: roa.MaxLength, withdrawn: withdrawn,
	})
}

// sorted empties the pile. Entries for the same ROA stay in the order of their arrival.
func (p *pile[A]) sorted() []entry[A] {
	entries := slices.Concat(p.chunks...)
	p.chunks = nil
	for i := range entries {
		entries[i].up = int32(i) // The field is free until newTable, and a stable sort is far slower.
	}
	slices.SortFunc(entries, func(a, b entry[A]) int {
		if order := compareEntries(a, b); order != 0 {
			return order
		}
		return int(a.up - b.up)
	})
	return entries
}

func (p *pile[A]) build() table[A] {
	entries := p.sorted()
	distinct := entries[:0]
	for _, e := range entries {
		// Several signed objects may give the same ROA. It lasts as long as any of them.
		if n := len(distinct); n > 0 && compareEntries(distinct[n-1], e) == 0 {
			distinct[n-1].expires = max(distinct[n-1].expires, e.expires)
		} else {
			distinct = append(distinct, e)
		}
	}
	return newTable(distinct)
}

var errUnknownWithdrawal = errors.New("it withdrew a record that it had not announced")

// apply tolerates a repeated announcement, which leaves no doubt about the set. The
// withdrawal of an unknown ROA shows that we and the cache have lost step.
func (p *pile[A]) apply(old *table[A]) (table[A], error) {
	changes, rest := p.sorted(), old.entries
	if len(changes) == 0 {
		return *old, nil
	}
	// With no old entries, merged never outruns the loop, and can share its storage.
	merged := changes[:0]
	if len(rest) > 0 {
		merged = make([]entry[A], 0, len(rest)+len(changes))
	}
	for _, change := range changes {
		before, found := slices.BinarySearchFunc(rest, change, compareEntries)
		if found {
			before++
		}
		merged, rest = append(merged, rest[:before]...), rest[before:]
		switch present := len(merged) > 0 && compareEntries(merged[len(merged)-1], change) == 0; {
		case change.withdrawn && !present:
			roa := change.roa()
			return table[A]{}, fmt.Errorf("%w: %s up to /%d for AS%d", errUnknownWithdrawal, roa.Prefix, roa.MaxLength, roa.ASN)
		case change.withdrawn:
			merged = merged[:len(merged)-1]
		case !present:
			merged = append(merged, change)
		}
	}
	return newTable(append(merged, rest...)), nil
}

// unite returns the sorted providers of each customer, over all of its ASPAs.
func unite(aspas iter.Seq2[uint32, []uint32]) map[uint32][]uint32 {
	united := map[uint32][]uint32{}
	for customer, providers := range aspas {
		united[customer] = append(united[customer], providers...)
	}
	for customer, providers := range united {
		slices.Sort(providers)
		// AS 0 only says that there is no provider. Routinator has sent it beside others.
		united[customer] = slices.DeleteFunc(slices.Compact(providers), func(asn uint32) bool { return asn == 0 })
	}
	return united
}
