package lookingglass

import (
	"context"
	"net/netip"
	"slices"
	"sort"
	"strings"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// piece is a sorted run of distinct prefixes whose routes are read together. Reading piece
// by piece bounds the memory of a question about a full table. A piece with one prefix
// that is not valid stands for the routes that have none.
type piece []netip.Prefix

const (
	// Up to maxLookups prefixes are looked up one by one, which is quicker than walking the tables.
	maxLookups = 10_000
	// The routes of a piece of the live RIB should fit in the processor's cache. Other
	// sources pay more for each query.
	livePiece, storedPiece = 1 << 10, 1 << 14
)

// want appends the prefix under which the routes to a destination are found.
func (in *inquiry) want(prefixes []netip.Prefix, d Destination) []netip.Prefix {
	if !d.Prefix.IsValid() && !slices.Contains(in.withoutPrefix, d.Family) {
		in.withoutPrefix = append(in.withoutPrefix, d.Family)
	}
	return append(prefixes, d.Prefix)
}

// pieces sorts the prefixes, and deals them out.
func (in *inquiry) pieces(prefixes []netip.Prefix) []piece {
	slices.SortFunc(prefixes, comparePlaces)
	prefixes = slices.Compact(prefixes)
	size := storedPiece
	if _, isArchive := in.from.(*Archive); !isArchive && len(prefixes) <= maxLookups {
		size = 1
	} else if _, isLive := in.from.(*Live); isLive {
		size = livePiece
	}
	return piece(prefixes).split(size, nil)
}

// comparePlaces puts each prefix directly before those inside it.
func comparePlaces(a, b netip.Prefix) int {
	if order := a.Addr().Compare(b.Addr()); order != 0 {
		return order
	}
	return a.Bits() - b.Bits()
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

// parentOf returns the prefix that is one bit shorter. That of a default route is not valid.
func parentOf(p netip.Prefix) netip.Prefix { return netip.PrefixFrom(p.Addr(), p.Bits()-1).Masked() }

// span returns the longest prefix that covers the piece. It is not valid if there is none.
func (p piece) span() netip.Prefix {
	span := p[0]
	for span.IsValid() && !covers(span, p[len(p)-1]) {
		span = parentOf(span)
	}
	return span
}

// split appends pieces of at most size prefixes, whose spans overlap only where one is a single prefix.
func (p piece) split(size int, list []piece) []piece {
	if len(p) == 0 {
		return list
	}
	span, cut := p.span(), 1
	switch {
	case len(p) == 1 || len(p) <= size && span.IsValid():
		return append(list, p)
	case !span.IsValid():
		cut = sort.Search(len(p), func(i int) bool { return p[i].Addr().BitLen() != p[0].Addr().BitLen() })
	case span != p[0]:
		lower := netip.PrefixFrom(span.Addr(), span.Bits()+1)
		cut = sort.Search(len(p), func(i int) bool { return !covers(lower, p[i]) })
	}
	return p[cut:].split(size, p[:cut].split(size, list))
}

// concerns reports whether a prefix is one of the piece's, or covers one.
func (p piece) concerns(prefix netip.Prefix) bool {
	i, found := slices.BinarySearchFunc(p, prefix, comparePlaces)
	return found || i < len(p) && covers(prefix, p[i])
}

// readPiece visits the routes in q's tables that the piece concerns, and maybe others.
func (in *inquiry) readPiece(ctx context.Context, q Query, p piece, visit func(*event.Event, *table) error) error {
	only := func(wanted func(netip.Prefix) bool) func(*event.Event, *table) error {
		return func(e *event.Event, t *table) error {
			if !wanted(e.Body.(*event.Route).Prefix) {
				return nil
			}
			return visit(e, t)
		}
	}
	if _, isArchive := in.from.(*Archive); !p[0].IsValid() {
		q.Families = in.withoutPrefix
		return in.read(ctx, q, only(func(prefix netip.Prefix) bool { return !prefix.IsValid() }))
	} else if isArchive {
		q.among = p
		return in.read(ctx, q, visit)
	}
	q.Prefix, q.Match = p.span(), rib.LessSpecific
	if err := in.read(ctx, q, visit); err != nil || len(p) == 1 {
		return err
	}
	q.Match = rib.MoreSpecific
	return in.read(ctx, q, only(func(prefix netip.Prefix) bool { return prefix != q.Prefix }))
}

// requireCovering selects the routes that a piece concerns, by naming all of their prefixes.
func (s *statement) requireCovering(p piece) {
	var list []string
	for i, prefix := range p {
		for ; prefix.IsValid() && (i == 0 || !covers(prefix, p[i-1])); prefix = parentOf(prefix) {
			list = append(list, prefix.String())
		}
	}
	if list != nil {
		s.require("prefix IN (SELECT arrayJoin(splitByChar(' ', " + s.text(strings.Join(list, " ")) + ")))")
	}
}
