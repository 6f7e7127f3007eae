package normalize

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// Counter takes routes by their number, for a caller that has no use for their events.
type Counter interface {
	// Count stands for n route events, which are all the events of their record.
	Count(envelope *event.Envelope, rib event.RIB, family bgpparse.Family, action event.Action, n int)
}

// count gives the routes of a decoded UPDATE to the Counter, and reports whether it did.
// It does so only for one field of plain prefixes that readBlock would find nothing in:
// no quirk, no further event, and nothing to learn about the peer.
func (s *routeReader) count(c *updateContext, size int) bool {
	u := &s.update
	if len(u.Blocks) != 1 || len(c.tlvs.Unknown) > 0 || c.tlvs.HasIndexed() {
		return false
	}
	b, a := &u.Blocks[0], &u.Attributes
	if b.Family != bgpparse.IPv4Unicast && b.Family != bgpparse.IPv6Unicast {
		return false
	}
	action := event.Withdraw
	if !b.Withdraw {
		isVector := func(raw bgpparse.RawAttribute) bool { return uint8(raw.Code) == c.record.TSCode }
		if action = event.Announce; !b.NextHop.IsValid() || a.PrefixSID != nil || slices.ContainsFunc(a.Unknown, isVector) {
			return false
		}
	}
	family := bgpparse.SetOf(b.Family)
	withIDs, learn := declaresPathIDs(c, family)
	if learn && c.peer.Confirmed[c.view]&family == 0 {
		return false
	}
	n := countPrefixes(b, withIDs)
	// The weight is overstated, so that readUpdate decides whatever is near the limit.
	if n == 0 || int64(n)*int64(eventWeight+size+rawWeight*len(a.Unknown)) > maxExpansion {
		return false
	}
	if !b.Withdraw && !s.judgePlain(c, b, withIDs) {
		return false
	}
	c.counter.Count(&c.envelope.Envelope, c.rib, b.Family, action, n)
	return true
}

// countPrefixes returns 0 if any prefix is malformed, has host bits or is a default route.
func countPrefixes(block *bgpparse.Block, withIDs bool) (n int) {
	longest, start := 32, 0
	if block.Family == bgpparse.IPv6Unicast {
		longest = 128
	}
	if withIDs {
		start = 4
	}
	for b := block.Data; len(b) > 0; n++ {
		if len(b) <= start {
			return 0
		}
		bits := int(b[start])
		last := start + (bits+7)/8
		if bits == 0 || bits > longest || last >= len(b) || bits%8 != 0 && b[last]<<(bits%8) != 0 {
			return 0
		}
		b = b[last+1:]
	}
	return n
}
