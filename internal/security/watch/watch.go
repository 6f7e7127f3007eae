// Package watch checks announcements against the list of an operator's own address space.
package watch

import (
	"net/netip"
	"slices"
	"sort"

	"bmpcollector/event"
)

// Kind is the way in which a route breaks a rule. The journal stores these numbers.
type Kind uint8

// The kinds, the gravest first. The zero value says that the route is in order.
const (
	WrongOrigin Kind = 1 + iota
	MoreSpecific
	WrongUpstream
	RPKIInvalid
)

// Kinds lists the kinds.
var Kinds = [...]Kind{WrongOrigin, MoreSpecific, WrongUpstream, RPKIInvalid}

// String returns the "kind" field of an alert.
func (k Kind) String() string {
	if k > RPKIInvalid {
		return ""
	}
	return [...]string{"", "wrong-origin", "more-specific", "wrong-upstream", "rpki-invalid"}[k]
}

// List is a watch list. It never changes, so any number of goroutines may read it.
type List struct {
	// rules is sorted by prefix. up holds the index of the nearest rule that covers each, or -1.
	rules []event.WatchRule
	up    []int
	// near has a bit for each block that a rule touches. It spares nearly all routes the search.
	near [2 << blockBits / 64]uint64
}

const blockBits = 16

// block numbers the /16 that an address is in, with those of IPv6 after those of IPv4.
func block(addr netip.Addr) int {
	if addr.Is4() {
		b := addr.As4()
		return int(b[0])<<8 | int(b[1])
	}
	b := addr.As16()
	return 1<<blockBits | int(b[0])<<8 | int(b[1])
}

// New returns the list of the given rules, whose prefixes must be distinct.
func New(rules []event.WatchRule) *List {
	l := &List{rules: slices.SortedFunc(slices.Values(rules), func(a, b event.WatchRule) int { return a.Prefix.Compare(b.Prefix) })}
	for i, rule := range l.rules {
		l.up = append(l.up, l.coveringFrom(i-1, rule.Prefix))
		for n := range 1 << max(0, blockBits-rule.Prefix.Bits()) {
			n += block(rule.Prefix.Addr())
			l.near[n/64] |= 1 << (n % 64)
		}
	}
	return l
}

// Rules returns the rules, which the caller must not change.
func (l *List) Rules() []event.WatchRule { return l.rules }

// Find returns the most specific rule that covers prefix, or nil.
func (l *List) Find(prefix netip.Prefix) *event.WatchRule {
	if n := block(prefix.Addr()); l.near[n/64]&(1<<(n%64)) == 0 {
		return nil
	}
	after := sort.Search(len(l.rules), func(i int) bool { return l.rules[i].Prefix.Compare(prefix) > 0 })
	i := l.coveringFrom(after-1, prefix)
	if i < 0 {
		return nil
	}
	return &l.rules[i]
}

func (l *List) coveringFrom(i int, prefix netip.Prefix) int {
	for i >= 0 && (l.rules[i].Prefix.Bits() > prefix.Bits() || !l.rules[i].Prefix.Contains(prefix.Addr())) {
		i = l.up[i]
	}
	return i
}

// Route is what a rule needs to know of an announcement.
type Route struct {
	Prefix netip.Prefix
	// Path is the AS path, with the origin last.
	Path []uint32
	// Origin is 0 if the path ends in an AS_SET.
	Origin      uint32
	RPKIInvalid bool
}

// Check returns the gravest way in which a route breaks a rule, and the AS that is to blame.
func Check(rule *event.WatchRule, r Route) (kind Kind, culprit uint32) {
	switch {
	case r.Origin == 0 || !slices.Contains(rule.Origins, r.Origin):
		return WrongOrigin, r.Origin
	case r.Prefix.Bits() > int(rule.MaxLength):
		return MoreSpecific, r.Origin
	}
	// The upstream is the AS that follows the rule's origins. A path without one came
	// straight from the origin.
	for _, asn := range slices.Backward(r.Path) {
		if slices.Contains(rule.Origins, asn) {
			continue
		}
		if len(rule.Upstreams) > 0 && !slices.Contains(rule.Upstreams, asn) {
			return WrongUpstream, asn
		}
		break
	}
	if r.RPKIInvalid {
		return RPKIInvalid, r.Origin
	}
	return 0, 0
}
