package lookingglass

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/network/roster"
)

// Rejected passes to visit the routes that the chosen peers sent and that policy did not
// let through. It holds the keys of their accepted routes in memory.
func (g *Glass) Rejected(ctx context.Context, q *Query, visit func(*event.Event) error) (Notes, error) {
	// A router may number the paths of the two views differently, so that is no part of a key.
	type table struct {
		router, peer string
		family       bgpparse.Family
	}
	type key struct {
		table    int
		prefix   netip.Prefix
		rd, nlri string
	}
	accepted, tables := map[key]bool{}, map[table]int{}
	keyOf := func(e *event.Event) key {
		r := e.Body.(*event.Route)
		return key{tables[table{e.Router, e.Key(), r.Family}], r.Prefix, r.RD, r.NLRIKey}
	}
	after := Query{Tables: q.Tables, At: q.At}
	after.RIBs = []event.RIB{event.AdjInPost}
	// Only a table that was seen whole after policy shows what was rejected.
	whole, notes, err := g.Counts(ctx, &after.Tables, q.At)
	for i, c := range whole {
		tables[table{c.Router, c.Key(), c.Family}] = i + 1
	}
	if err == nil {
		_, err = g.Routes(ctx, &after, func(e *event.Event) error {
			accepted[keyOf(e)] = true
			return nil
		})
	}
	// Some routers leave the view after policy empty, though their Loc-RIB has the routes.
	chosen := map[string]bool{}
	if err == nil && slices.ContainsFunc(whole, func(c Count) bool { return c.Routes == 0 }) {
		best := after
		best.Peers, best.RIBs = nil, []event.RIB{event.LocRIB}
		_, err = g.Routes(ctx, &best, func(e *event.Event) error {
			chosen[pathName(e)] = true
			return nil
		})
	}
	if err != nil {
		return notes, err
	}
	before, count := *q, 0
	before.RIBs, before.Limit = []event.RIB{event.AdjInPre}, 0
	own, err := g.Routes(ctx, &before, func(e *event.Event) error {
		if k := keyOf(e); k.table == 0 || accepted[k] || len(chosen) > 0 && chosen[pathName(e)] {
			return nil
		}
		if count++; count > q.Limit {
			return errEnough
		}
		return visit(e)
	})
	for _, u := range notes.Unseen {
		if !slices.ContainsFunc(own.Unseen, func(o Unseen) bool {
			return o.Router == u.Router && o.Reason == u.Reason && u.Reason != roster.NotReported
		}) {
			own.Unseen, own.Warnings = append(own.Unseen, u), append(own.Warnings, u.sentence(&after))
		}
	}
	return own, err
}

// pathName is equal for a route that a router has received and for its copy in the Loc-RIB.
func pathName(e *event.Event) string {
	r := e.Body.(*event.Route)
	if r.Attributes == nil {
		return ""
	}
	return fmt.Sprint(e.Router, " ", r.Family, r.Prefix, cmp.Or(r.RD, e.PeerRD), " ", r.NLRIKey, r.NextHop, aspath.Of(e.Quirks, r.Attributes))
}
