package lookingglass

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// maxCompared bounds the routes of the first moment that a comparison holds in memory.
const maxCompared = 250_000

var errTooMany = NoSourceError(fmt.Sprintf("more than %d routes differ, which is too many to fetch from ClickHouse; narrow the question, or use the view rib_diff", maxCompared))

// differences lets rib_diff say where to look, and fetches those routes at both moments,
// since that view has only some of their attributes.
func (a *Archive) differences(ctx context.Context, q *DiffQuery, notes *Notes, visit func(before, after *event.Event) error) error {
	a.warnOfLag(q.Until, notes)
	var differing []string
	if !q.IsLookup() {
		var err error
		if differing, err = a.differing(ctx, q); err != nil || len(differing) == 0 {
			return err
		}
	}
	routers, err := a.routerKeys(ctx, q)
	if err != nil {
		return err
	}
	each := func(at time.Time, visit func(key string, e *event.Event) error) error {
		var s statement
		then := *q.Query
		then.At = at
		source := s.routeSource(&then)
		s.requireScope(&q.Tables)
		if differing != nil {
			// With a tuple of the three, the server looks for its columns in an index that has only the prefix, and fails.
			keys := s.texts(differing)
			s.require("concatWithSeparator(' ', peer_key, rib, prefix) GLOBAL IN " + keys)
			s.require("prefix GLOBAL IN (SELECT splitByChar(' ', tuple(*).1)[3] FROM " + keys + ")")
		}
		return a.eachRow(ctx, "SELECT * FROM "+source+s.where(), &s, func(row []byte) error {
			e, err := routeOf(row)
			if err != nil {
				return badRow(err)
			}
			r, pathID := e.Body.(*event.Route), -1
			if r.PathID != nil {
				pathID = int(*r.PathID)
			}
			return visit(fmt.Sprintln(routers[e.Session], e.Key(), r.RIB, r.Family, r.RD, r.Prefix, r.NLRIKey, pathID), e)
		})
	}
	earlier := map[string]*event.Event{}
	take := func(key string) *event.Event {
		defer delete(earlier, key)
		return earlier[key]
	}
	err = each(q.Since, func(key string, before *event.Event) error {
		if earlier[key] = before; len(earlier) > maxCompared {
			return errTooMany
		}
		return nil
	})
	if err == nil {
		err = each(q.Until, func(key string, after *event.Event) error { return visit(take(key), after) })
	}
	for key := range earlier {
		if err != nil {
			break
		}
		err = visit(take(key), nil)
	}
	return err
}

// differing returns the peer's key, the view and the prefix of the routes that rib_diff has.
func (a *Archive) differing(ctx context.Context, q *DiffQuery) (keys []string, err error) {
	var s statement
	source := s.view("rib_diff", time.Time{}, "since = "+s.moment(q.Since), "until = "+s.moment(q.Until))
	s.requireScope(&q.Tables)
	if q.Match == rib.MoreSpecific {
		s.requireInside(q.Prefix)
	}
	type row struct {
		Key string `json:"key"`
	}
	rows, err := allRows[row](ctx, a, fmt.Sprint("SELECT DISTINCT concatWithSeparator(' ', peer_key, rib, prefix) AS key FROM ", source, s.where(), " LIMIT ", maxCompared+1), &s)
	if len(rows) > maxCompared {
		return nil, errTooMany
	}
	for _, r := range rows {
		keys = append(keys, r.Key)
	}
	return keys, err
}

func (s *statement) requireInside(p netip.Prefix) {
	s.require(fmt.Sprint("toUInt8OrZero(splitByChar('/', prefix)[2]) >= ", p.Bits(),
		" AND prefix != '' AND isIPAddressInRange(splitByChar('/', if(prefix = '', '::', prefix))[1], ", s.text(p.String()), ")"))
}

// routerKeys returns the router of each session of the period.
func (a *Archive) routerKeys(ctx context.Context, q *DiffQuery) (map[string]string, error) {
	var s statement
	s.require("started <= " + s.moment(q.Until) + " AND (ended IS NULL OR ended >= " + s.moment(q.Since) + ")")
	type session struct {
		Session   string `json:"session"`
		RouterKey string `json:"router_key"`
	}
	rows, err := allRows[session](ctx, a, "SELECT session, router_key FROM sessions"+s.where(), &s)
	keys := map[string]string{}
	for _, row := range rows {
		keys[row.Session] = row.RouterKey
	}
	return keys, err
}

// maxHistories bounds the prefixes of one history, each of which is a query of its own.
const maxHistories = 33

// matchingHistory joins the histories of the prefixes that q matches.
func (a *Archive) matchingHistory(ctx context.Context, q *HistoryQuery, notes *Notes) (_ []Step, err error) {
	if notes.Gaps, err = a.gaps(ctx, q); err != nil {
		return nil, err
	}
	if q.Match == rib.Exact || q.Match == "" {
		return a.history(ctx, q, notes)
	}
	prefixes, err := a.matchingPrefixes(ctx, q)
	if len(prefixes) > maxHistories {
		prefixes, notes.Warnings = prefixes[:maxHistories], append(notes.Warnings, fmt.Sprintf("more than %d prefixes match, and only that many are shown", maxHistories))
	}
	a.warnOfLag(q.Until, notes)
	steps := []Step{}
	for _, prefix := range prefixes {
		one, own := *q, Notes{}
		one.Prefix = prefix
		more, moreErr := a.history(ctx, &one, &own)
		steps, notes.Truncated = append(steps, more...), notes.Truncated || own.Truncated
		if err = errors.Join(err, moreErr); err != nil || q.Match == rib.Longest && len(steps) > 0 {
			break
		}
	}
	slices.SortStableFunc(steps, func(a, b Step) int { return cmp.Compare(a.Received, b.Received) })
	notes.Truncated = notes.Truncated || len(steps) > q.Limit
	return steps[max(0, len(steps)-q.Limit):], err
}

// matchingPrefixes returns those that have had any event, the longest first.
func (a *Archive) matchingPrefixes(ctx context.Context, q *HistoryQuery) (prefixes []netip.Prefix, err error) {
	var s statement
	if q.Match == rib.MoreSpecific {
		s.requireInside(q.Prefix)
	} else {
		var covering []string
		for bits := range q.Prefix.Bits() + 1 {
			covering = append(covering, netip.PrefixFrom(q.Prefix.Addr(), bits).Masked().String())
		}
		s.require("prefix IN JSONExtract(" + s.text(jsonList(covering)) + ", 'Array(String)')")
	}
	type row struct {
		Prefix netip.Prefix `json:"prefix"`
	}
	rows, err := allRows[row](ctx, a, fmt.Sprint("SELECT DISTINCT prefix FROM route_events", s.where(), " LIMIT ", maxHistories+1), &s)
	for _, row := range rows {
		prefixes = append(prefixes, row.Prefix)
	}
	slices.SortFunc(prefixes, func(a, b netip.Prefix) int { return cmp.Or(b.Bits()-a.Bits(), a.Compare(b)) })
	return prefixes, err
}
