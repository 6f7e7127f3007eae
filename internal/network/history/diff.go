package history

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	"bmpcollector/event"
)

// Diff visits each route of q's tables and prefix that differs between two moments, in no
// order. One of the events is nil if the route was not in force, or not seen, and both are
// valid only during the visit. It reads only the buckets that changed in between, and those of
// the tables that have ended or were not seen. [rib.Longest] counts as [rib.LessSpecific].
func (h *History) Diff(ctx context.Context, since, until event.Time, q Query, visit func(before, after *event.Event) error) error {
	return h.read(ctx, since, until, func(v *view) error {
		d := &differ{Query: q, view: v, visit: visit, at: [2]event.Time{since, until}, generation: [2]int{v.generationAt(since), v.generationAt(until)}}
		buckets, err := d.candidates(ctx, d.pairTables())
		if err != nil {
			return err
		}
		return v.inParallel(ctx, func(ctx context.Context, c cursor, worker, workers int) error {
			return d.compare(ctx, c, buckets[len(buckets)*worker/workers:len(buckets)*(worker+1)/workers])
		})
	})
}

type differ struct {
	Query
	view       *view
	at         [2]event.Time
	generation [2]int
	tables     tableSet[*tablePair]

	visiting sync.Mutex
	visit    func(before, after *event.Event) error
	stopped  error
}

// tablePair is a line at both moments. A mark is nil if the line was not seen, or down.
type tablePair struct {
	marks [2]*mark
	// whole says that routes may differ which have no record in between.
	whole bool
}

// pairTables returns the tables that must be compared whole.
func (d *differ) pairTables() (whole []uint32) {
	for _, marks := range d.view.lines {
		p := new(tablePair)
		for side, at := range d.at {
			if m := markAt(marks, at); m != nil && m.State.seen() && d.hasTable(m) {
				p.marks[side] = m
				d.tables.put(m.Table, p)
			}
		}
		switch before, after := p.marks[0], p.marks[1]; {
		case before != nil:
			p.whole = after == nil || after.Table != before.Table || before != after && (before.Anew || after.Anew)
		case after != nil: // All records of a table that has begun in between are in that time.
			first := markAt(marks, d.at[0])
			p.whole = first != nil && first.Table == after.Table
		}
		if p.whole {
			whole = append(whole, cmp.Or(p.marks[0], p.marks[1]).Table)
		}
	}
	return whole
}

// candidates returns the buckets in which routes may differ, in order.
func (d *differ) candidates(ctx context.Context, whole []uint32) ([]bucket, error) {
	found, stretches, first := map[bucket]bool{}, d.stretches(), &d.view.generations[d.generation[0]]
	note := func(b bucket) {
		if slices.ContainsFunc(stretches, func(s stretch) bool { return s.from <= b && b < s.to }) {
			found[b] = true
		}
	}
	for i := d.generation[0]; i <= d.generation[1]; i++ {
		_, err := d.view.listed(&d.view.generations[i], touchedPart, uint64(d.at[0]/slot), uint64(d.at[1]/slot), note)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
	}
	for _, table := range whole {
		count, err := d.view.listed(first, placesPart, uint64(table), uint64(table), note)
		for _, s := range stretches {
			if count >= maxPlaces {
				err = cmp.Or(err, d.view.buckets(first, s.from, s.to, func(b bucket, _ []byte) error { note(b); return ctx.Err() }))
			}
		}
		if err != nil {
			return nil, err
		} else if count >= maxPlaces {
			break
		}
	}
	return slices.Sorted(maps.Keys(found)), nil
}

// suspect is a route whose bodies at the two moments have yet to be compared.
type suspect struct {
	*tablePair
	bucket   bucket
	place    []byte
	versions [2]version
	at       [2]event.Time
}

// sieve tells most of a bucket's routes that have not changed from those that may have.
type sieve [64]uint64

func (s *sieve) cell(name []byte) (*uint64, uint64) {
	last := name[len(name)-1]
	return &s[name[0]%16*4+last/64], 1 << (last % 64)
}

func (d *differ) compare(ctx context.Context, c cursor, buckets []bucket) error {
	var folders [2]folder
	var values [2][]byte
	var suspects []suspect
	var name []byte
	for _, b := range buckets {
		var changed sieve
		for i := d.generation[0]; i <= d.generation[1]; i++ {
			g := &d.view.generations[i]
			value, err := c.bucket(g, b)
			if err != nil {
				return err
			}
			for r := range recordsOf(value) {
				if since, _ := binary.Varint(r.rest); g.Start+event.Time(since) > d.at[0] && g.Start+event.Time(since) <= d.at[1] {
					cell, bit := changed.cell(r.name)
					*cell |= bit
				}
			}
			if values[1] = value; i == d.generation[0] {
				if values[0] = value; i != d.generation[1] {
					values[0] = slices.Clone(value)
				}
			}
		}
		for side := range folders {
			folders[side].fold(values[side], d.view.generations[d.generation[side]].Start, d.at[side], func(r record) bool {
				table, place := r.split()
				p := d.tables.get(table)
				cell, bit := changed.cell(r.name)
				return p != nil && (*cell&bit != 0 || p.whole) && p.marks[side] != nil && p.marks[side].Table == table && d.hasPlace(b, place)
			})
		}
		for side := range folders {
			for _, own := range folders[side].states {
				table, place := own.split()
				s := suspect{tablePair: d.tables.get(table), bucket: b}
				if !s.marks[side].shows(&own) {
					continue
				}
				s.versions[side], s.at[side] = version{d.generation[side], own.body}, own.at
				if m := s.marks[1]; side == 0 && m != nil {
					name = append(binary.AppendUvarint(name[:0], uint64(m.Table)), place...)
					if after := folders[1].find(name); after != nil && m.shows(after) {
						s.versions[1], s.at[1], after.body = version{d.generation[1], after.body}, after.at, 0
					}
				}
				if s.versions[0] != s.versions[1] {
					s.place = slices.Clone(place)
					suspects = append(suspects, s)
				}
			}
		}
		if len(suspects) >= maxHits/4 {
			if err := d.deliver(ctx, c, suspects); err != nil {
				return err
			}
			suspects = suspects[:0]
		}
	}
	return d.deliver(ctx, c, suspects)
}

func (d *differ) deliver(ctx context.Context, c cursor, suspects []suspect) error {
	bodies := make(map[version][]byte, len(suspects))
	for _, s := range suspects {
		bodies[s.versions[0]], bodies[s.versions[1]] = nil, nil
	}
	if err := (&view{cursor: c, generations: d.view.generations}).fill(bodies); err != nil {
		return err
	}
	d.visiting.Lock()
	defer d.visiting.Unlock()
	var spaces [2]routeSpace
	for i := 0; i < len(suspects) && d.stopped == nil; i++ {
		s := &suspects[i]
		if bytes.Equal(bodies[s.versions[0]], bodies[s.versions[1]]) {
			continue
		}
		var routes [2]*event.Event
		for side, space := range [...]*routeSpace{&spaces[0], &spaces[1]} {
			if body := bodies[s.versions[side]]; body != nil {
				routes[side] = new(space.event(s.marks[side], s.bucket, s.place, body, s.at[side]))
			}
		}
		d.stopped = d.visit(routes[0], routes[1])
	}
	if d.stopped != nil {
		return d.stopped
	}
	return ctx.Err()
}
