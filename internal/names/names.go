// Package names knows what people call peers, ASes and communities. Names are for
// showing and asking. They never enter an event of a router, so they can change at any time.
package names

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

// Book is safe for concurrent use. A nil or zero Book knows only the well-known communities.
type Book struct{ current atomic.Pointer[contents] }

type contents struct {
	peers []selector.PeerRule
	// byAddress has the places in peers of the rules for one address, and broad those of the rest.
	byAddress   map[netip.Addr][]int
	broad       []int
	asns        map[uint32]string
	communities Communities
}

// New takes over its arguments.
func New(peers []selector.PeerRule, asns map[uint32]string, communities Communities) *Book {
	c := &contents{peers: peers, byAddress: map[netip.Addr][]int{}, asns: asns, communities: communities}
	for i, rule := range peers {
		if addr := rule.Peer.Addr(); rule.Peer.IsSingleIP() {
			c.byAddress[addr] = append(c.byAddress[addr], i)
		} else {
			c.broad = append(c.broad, i)
		}
	}
	b := new(Book)
	b.current.Store(c)
	return b
}

// Replace makes b know what next knows.
func (b *Book) Replace(next *Book) { b.current.Store(next.read()) }

var nothing contents

func (b *Book) read() *contents {
	if b == nil {
		return &nothing
	}
	return cmp.Or(b.current.Load(), &nothing)
}

// Peers returns the rules for peers, which must not be changed.
func (b *Book) Peers() []selector.PeerRule { return b.read().peers }

// Peer returns the name of this peer of this router, or "".
func (b *Book) Peer(router string, routerIP netip.Addr, peer *event.Peer) string {
	c := b.read()
	first := len(c.peers)
	for _, places := range [...][]int{c.byAddress[peer.PeerIP], c.broad} {
		if i := slices.IndexFunc(places, func(i int) bool { return c.peers[i].Matches(router, routerIP, peer) }); i >= 0 {
			first = min(first, places[i])
		}
	}
	if first == len(c.peers) {
		return ""
	}
	return c.peers[first].Name
}

// AS returns the name of an AS, or "".
func (b *Book) AS(asn uint32) string { return b.read().asns[asn] }

// ASText returns "AS6939 (Hurricane Electric)", or only the number.
func (b *Book) ASText(asn uint32) string { return Beside(fmt.Sprint("AS", asn), b.AS(asn)) }

// Community returns the meaning of a community that is written as in events, or "".
func (b *Book) Community(text string) string { return b.read().communities.describe(text) }

// HasFiles reports whether the book knows of any AS, or any community that is not well known.
func (b *Book) HasFiles() bool {
	c := b.read()
	return len(c.asns)+len(c.communities.exact)+len(c.communities.patterns) > 0
}

// Beside returns "first (second)", or the one of the two that is not empty.
func Beside(first, second string) string {
	if first == "" || second == "" {
		return first + second
	}
	return first + " (" + second + ")"
}

// UnknownError is a peer's name that the settings do not have.
type UnknownError struct {
	Name string
	// Known lists those that they have.
	Known []string
}

func (e *UnknownError) Error() string {
	return fmt.Sprintf("%q is neither a peer's address nor its peer_key, and no peer has that name", e.Name)
}

// Resolve makes those of the peers that are chosen by a name select what has that name now.
func (b *Book) Resolve(peers []selector.Peer) *UnknownError {
	all := b.Peers()
	for i, p := range peers {
		if p.Name == "" {
			continue
		}
		// Only the name's own rules matter, and those before them that could take a peer away.
		var own, rules []selector.PeerRule
		for _, rule := range slices.Backward(all) {
			if strings.EqualFold(rule.Name, p.Name) {
				own = append(own, rule)
			} else if !slices.ContainsFunc(own, func(later selector.PeerRule) bool { return mayOverlap(&rule, &later) }) {
				continue
			}
			rules = append(rules, rule)
		}
		if len(own) == 0 {
			err := &UnknownError{Name: p.Name}
			for _, rule := range all {
				err.Known = append(err.Known, rule.Name)
			}
			return err
		}
		slices.Reverse(rules)
		peers[i].Rules = &rules
	}
	return nil
}

func mayOverlap(a, b *selector.PeerRule) bool {
	return (a.ASN == 0 || b.ASN == 0 || a.ASN == b.ASN) && (!a.Peer.IsValid() || !b.Peer.IsValid() || a.Peer.Overlaps(b.Peer))
}
