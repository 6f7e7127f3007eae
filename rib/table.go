package rib

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// Table names the routes of one peer in one view and family.
type Table struct {
	Collector, Session, Router string
	RouterIP                   netip.Addr
	// Peer is the peer as the table's first route described it.
	Peer   event.Peer
	RIB    event.RIB
	Family bgpparse.Family
}

// table has tries of its own, so that a Peer Down has only to let go of them.
type table struct {
	Table
	// peer is nil once the table is unseen. started is the start of its session.
	peer    *peer
	copy    *roster.Table
	started event.Time
	// Nearly all routes have only a prefix for their key, and are in blocks or
	// plain. The others are in qualified if they have a prefix, and else in unprefixed.
	blocks     bart.Table[block]
	plain      bart.Table[entry]
	qualified  bart.Table[[]variant]
	unprefixed map[qualifier]entry

	// shown says that its routes are in force, and line is the line that it shows. They
	// differ only while a session that was taken for another router changes its lines.
	shown bool
	line  *line

	routes int
	// cost estimates the memory of all this. The store counts its own.
	cost int64
	// detached says that readers must keep out, as the records are being released.
	detached bool
	// successor is the empty table that took this one's place at a Peer Down.
	successor *table
	// drained counts the routes that a new dump has taken from an unseen table.
	drained int
}

// key identifies a route within a table.
type key struct {
	prefix netip.Prefix
	qualifier
}

type qualifier struct {
	rd, nlri  string
	pathID    uint32
	hasPathID bool
}

// variant is one of the routes of a prefix. They are sorted by their qualifiers.
type variant struct {
	qualifier
	entry
}

func keyOf(r *event.RouteKey) key {
	k := key{r.Prefix.Masked(), qualifier{rd: r.RD, nlri: r.NLRIKey}}
	if r.PathID != nil {
		k.pathID, k.hasPathID = *r.PathID, true
	}
	return k
}

func (q *qualifier) isZero() bool { return q.rd == "" && q.nlri == "" && !q.hasPathID }

func compareVariant(v variant, q qualifier) int {
	id := func(q qualifier) int64 {
		if !q.hasPathID {
			return -1
		}
		return int64(q.pathID)
	}
	return cmp.Or(cmp.Compare(v.rd, q.rd), cmp.Compare(v.nlri, q.nlri), cmp.Compare(id(v.qualifier), id(q)))
}

// These costs in bytes were measured on tables of scattered prefixes.
// TestStatsEstimateTheHeap holds them to the truth.
const (
	tableCost      = 1000
	blockCost      = 48
	blockSlotCost  = 17
	ipv4Cost       = 42
	ipv6Cost       = 90
	unprefixedCost = 20
	qualifiedCost  = 90
)

func (k *key) cost() int64 {
	if k.isZero() && inBlock(k.prefix) {
		return blockSlotCost
	}
	cost := unprefixedCost
	if k.prefix.Addr().Is4() {
		cost = ipv4Cost
	} else if k.prefix.IsValid() {
		cost = ipv6Cost
	}
	if !k.isZero() {
		cost += qualifiedCost + len(k.nlri)
	}
	return int64(cost)
}

func (t *table) get(k key) (e entry) {
	switch {
	case !k.prefix.IsValid():
		e = t.unprefixed[k.qualifier]
	case k.isZero() && inBlock(k.prefix):
		b, _ := t.blocks.Get(blockKey(k.prefix))
		e = b.get(k.prefix)
	case k.isZero():
		e, _ = t.plain.Get(k.prefix)
	default:
		variants, _ := t.qualified.Get(k.prefix)
		if i, found := slices.BinarySearchFunc(variants, k.qualifier, compareVariant); found {
			e = variants[i].entry
		}
	}
	return e
}

// swap stores e, and returns what it replaces. The zero entry stands for no route.
func (t *table) swap(k key, e entry) (old entry) {
	remove := e.record == 0
	switch {
	case !k.prefix.IsValid():
		if old = t.unprefixed[k.qualifier]; remove {
			delete(t.unprefixed, k.qualifier)
		} else {
			if t.unprefixed == nil {
				t.unprefixed = map[qualifier]entry{}
			}
			t.unprefixed[k.qualifier] = e
		}
	case k.isZero() && inBlock(k.prefix):
		t.blocks.Modify(blockKey(k.prefix), func(b block, existed bool) (block, bool) {
			if b, old = b.swap(k.prefix, e); !existed && len(b) > 0 {
				t.cost += blockCost
			} else if existed && len(b) == 0 {
				t.cost -= blockCost
			}
			return b, len(b) == 0
		})
	case k.isZero():
		t.plain.Modify(k.prefix, func(was entry, _ bool) (entry, bool) {
			old = was
			return e, remove
		})
	default:
		t.qualified.Modify(k.prefix, func(variants []variant, _ bool) ([]variant, bool) {
			i, found := slices.BinarySearchFunc(variants, k.qualifier, compareVariant)
			switch {
			case found && remove:
				old = variants[i].entry
				variants = without(variants, i)
			case found:
				old, variants[i].entry = variants[i].entry, e
			case !remove:
				variants = slices.Insert(variants, i, variant{k.qualifier, e})
			}
			return variants, len(variants) == 0
		})
	}
	if old.record == 0 && !remove {
		t.routes, t.cost = t.routes+1, t.cost+k.cost()
	} else if old.record != 0 && remove {
		t.routes, t.cost = t.routes-1, t.cost-k.cost()
	}
	return old
}

// without deletes an element, and lets go of the room that a list which has shrunk no longer needs.
func without[S ~[]E, E any](list S, i int) S {
	if list = slices.Delete(list, i, i+1); 2*len(list)+2 < cap(list) {
		return slices.Clone(list)
	}
	return list
}

// empty lets go of the memory of a detached table, which a list may still name.
func (t *table) empty() {
	t.blocks, t.plain, t.qualified = bart.Table[block]{}, bart.Table[entry]{}, bart.Table[[]variant]{}
	t.unprefixed = nil
}

// all yields every route, in no order. The table must not change meanwhile.
func (t *table) all() iter.Seq2[key, entry] {
	return func(yield func(key, entry) bool) {
		for under, b := range t.blocks.All() {
			for prefix, e := range b.all(under) {
				if !yield(key{prefix: prefix}, e) {
					return
				}
			}
		}
		for prefix, e := range t.plain.All() {
			if !yield(key{prefix: prefix}, e) {
				return
			}
		}
		for prefix, variants := range t.qualified.All() {
			for _, v := range variants {
				if !yield(key{prefix, v.qualifier}, v.entry) {
					return
				}
			}
		}
		for q, e := range t.unprefixed {
			if !yield(key{qualifier: q}, e) {
				return
			}
		}
	}
}

// subnetsAfter yields in order the prefixes of trie that lie in within and sort
// after the prefix after, unless that is invalid. It lets a walk stop, let go of
// its lock, and go on later in a trie that has changed.
func subnetsAfter[V any](trie *bart.Table[V], within, after netip.Prefix) iter.Seq2[netip.Prefix, V] {
	if !after.IsValid() {
		return trie.Subnets(within)
	}
	return func(yield func(netip.Prefix, V) bool) {
		for prefix, value := range trie.Subnets(after) {
			if prefix != after && !yield(prefix, value) {
				return
			}
		}
		// All else lies to the right of a left turn on the way down to after.
		for bit := after.Bits() - 1; bit >= within.Bits(); bit-- {
			address, mask := after.Addr().AsSlice(), byte(0x80)>>(bit%8)
			if address[bit/8]&mask != 0 {
				continue
			}
			address[bit/8] |= mask
			right, _ := netip.AddrFromSlice(address)
			for prefix, value := range trie.Subnets(netip.PrefixFrom(right, bit+1).Masked()) {
				if !yield(prefix, value) {
					return
				}
			}
		}
	}
}
