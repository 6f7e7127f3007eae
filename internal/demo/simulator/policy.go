package simulator

import (
	"slices"

	"bmpcollector/tsvector"
)

// relation is what a neighbour is to the network. It is also the value of the
// community that marks the neighbour's routes.
type relation uint32

const (
	internal relation = 100 * iota
	transit
	exchange
	customer
)

func (r relation) community() uint32 { return ownASN<<16 | uint32(r) }

// importPolicy returns the path as the router keeps it, or nil to reject it.
func (p *peer) importPolicy(d destination, in path) *path {
	if p.relation == internal {
		return &in
	}
	if d.prefix.Addr().Is4() && d.prefix.Bits() > 24 || d.prefix.Bits() > 48 {
		return nil
	}
	in.localPref = 100 + uint32(p.relation-transit)/2
	if in.has(gracefulShutdown) {
		in.localPref = 1
	}
	in.communities = append(slices.Clip(in.communities), p.relation.community())
	if p.alsoImport != nil {
		return p.alsoImport(d, &in)
	}
	return &in
}

// exportPolicy returns the path as the peer gets it, or nil to keep it back.
func (p *peer) exportPolicy(out path) *path {
	r := p.router
	if p.relation != internal {
		// Only customers get more than the customers' routes.
		if out.has(noExport) || p.relation != customer && !out.has(customer.community()) {
			return nil
		}
		return &path{asPath: append([]uint32{ownASN}, out.asPath...), nextHop: p.localAddr, med: 50}
	}
	if out.from != nil && out.from.relation == internal { // Reflection, RFC 4456.
		if !out.originator.IsValid() {
			out.originator = out.from.id
		}
		out.clusters = append(r.id.AsSlice(), out.clusters...)
	} else {
		out.nextHop = r.id
	}
	out.vector = r.speaker().Send(out.vector, r.clock(), tsvector.Propagate)
	return &out
}
