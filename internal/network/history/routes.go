package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"runtime"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"bmpcollector/event"
	"bmpcollector/rib"
)

// Query selects routes. The zero value selects all. Its functions may be called from
// several goroutines, and must keep nothing of what they are given.
type Query struct {
	// Prefix and Match apply if Prefix is valid, as in [rib.Query].
	Prefix netip.Prefix
	Match  rib.Match
	// Tables, Attributes and Where, if set, choose among tables, attributes and whole routes.
	Tables     func(*rib.Table) bool
	Attributes func(quirks []string, a *event.Attributes) bool
	Where      func(*event.Event) bool
	// Unseen also selects the routes of tables that were not seen, as they were last seen.
	Unseen bool
	// Borrow makes a long walk much faster. Each event is then valid only during its visit.
	Borrow bool
}

// stretch is the buckets from one on, up to another.
type stretch struct{ from, to bucket }

// stretches returns where the prefixes that q selects are, in order.
func (q *Query) stretches() []stretch {
	if !q.Prefix.IsValid() {
		return []stretch{{0, endOfBuckets}}
	}
	first := bucketOf(q.Prefix.Masked().Addr())
	if q.Match == rib.MoreSpecific {
		return []stretch{{first, first + 1<<(8+max(0, 32-q.Prefix.Bits()))}}
	}
	var list []stretch
	for bits := range q.Prefix.Bits() + 1 {
		if b := bucketOf(netip.PrefixFrom(q.Prefix.Addr(), bits).Masked().Addr()); b == first || q.covers() {
			list = append(list, stretch{b, b + 1<<8})
		}
	}
	return slices.Compact(list)
}

func (q *Query) covers() bool { return q.Match == rib.Longest || q.Match == rib.LessSpecific }

func (q *Query) hasPlace(b bucket, place []byte) bool {
	if !q.Prefix.IsValid() {
		return true
	}
	switch bits := int(place[0]); {
	case q.covers() && bits <= q.Prefix.Bits():
		prefix, _ := b.prefixOf(place)
		return prefix.Contains(q.Prefix.Addr())
	case bits == q.Prefix.Bits(), q.Match == rib.MoreSpecific && bits > q.Prefix.Bits():
		prefix, _ := b.prefixOf(place)
		return q.Prefix.Contains(prefix.Addr())
	}
	return false
}

func (q *Query) hasTable(m *mark) bool {
	line := m.line()
	return q.Tables == nil || q.Tables(&line.Table)
}

func (q *Query) hasRoute(e *event.Event) bool {
	return (q.Attributes == nil || q.Attributes(e.Quirks, e.Body.(*event.Route).Attributes)) && (q.Where == nil || q.Where(e))
}

// hit is a route that was found, and whose body has yet to be read.
type hit struct {
	bucket      bucket
	at          event.Time
	body        uint64
	table       uint32
	place, size uint32
}

// hits are gathered so that their bodies can be read in the order in which they are stored.
type hits struct {
	list   []hit
	places []byte
}

func (h *hits) add(b bucket, s *state) {
	table, place := s.split()
	h.list = append(h.list, hit{b, s.at, s.body, table, uint32(len(h.places)), uint32(len(place))})
	h.places = append(h.places, place...)
}

func (h *hits) placeOf(found *hit) []byte { return h.places[found.place:][:found.size] }

// event makes the route that a hit stands for.
func (s *routeSpace) event(m *mark, b bucket, place, body []byte, at event.Time) event.Event {
	r := s.read(body, m.Family)
	r.RIB, r.Family = m.RIB, m.Family
	b.readPlace(place, &r.RouteKey)
	s.envelope = event.Envelope{Collector: m.Collector, Session: m.Session, Router: m.Router, RouterIP: m.RouterIP, Received: at, Quirks: s.envelope.Quirks, Peer: m.Peer}
	return event.Event{Envelope: &s.envelope, Body: r}
}

// Routes visits the selected routes of a moment, in no order, until visit returns an error.
// A route's time is that of its last change.
func (h *History) Routes(ctx context.Context, at event.Time, q Query, visit func(*event.Event) error) error {
	return h.read(ctx, at, at, func(v *view) error {
		s := &search{Query: q, at: at, generation: &v.generations[v.generationAt(at)], visit: visit}
		for _, m := range v.linesAt(at) {
			if (m.State.seen() || q.Unseen && m.State == unseen) && q.hasTable(m) {
				s.tables.put(m.Table, m)
			}
		}
		switch {
		case s.tables.list == nil:
			return nil
		case q.Prefix.IsValid() && (q.Match != rib.MoreSpecific || q.Prefix.Bits() >= 8):
			return s.scan(ctx, v.cursor, slices.Values(q.stretches()))
		}
		return s.scanWidely(ctx, v)
	})
}

// search is one run of a query.
type search struct {
	Query
	at         event.Time
	generation *generation
	tables     tableSet[*mark]
	// wanted, if set, has the bodies whose attributes are asked for.
	wanted bitset

	visiting sync.Mutex
	visit    func(*event.Event) error
	stopped  error
}

// inParallel runs work on each core, with a cursor of its own. It stops the others when one fails.
func (v *view) inParallel(ctx context.Context, work func(ctx context.Context, c cursor, worker, workers int) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var running sync.WaitGroup
	workers := min(runtime.GOMAXPROCS(0), 4)
	for worker := range workers {
		it, err := v.Clone(pebble.CloneOptions{})
		if err != nil {
			cancel(err)
			break
		}
		running.Go(func() {
			var err error
			defer func() {
				if cause := recover(); cause != nil { // The HTTP server survives one only in its own goroutine.
					err = ReadError{fmt.Errorf("%v", cause)}
				}
				if err = cmp.Or(err, it.Close()); err != nil {
					cancel(err)
				}
			}()
			err = work(ctx, cursor{it}, worker, workers)
		})
	}
	running.Wait()
	return context.Cause(ctx)
}

// scanWidely first reads all bodies, so that it need not look one up for each route.
func (s *search) scanWidely(ctx context.Context, v *view) error {
	if g := s.generation; s.Attributes != nil {
		s.wanted = newBitset(g.Bodies)
		err := v.inParallel(ctx, func(ctx context.Context, c cursor, worker, workers int) error {
			var space routeSpace
			share := uint64(len(s.wanted)/workers+1) * 64
			return c.bodies(g, max(1, uint64(worker)*share), min(g.Bodies, uint64(worker+1)*share-1), func(number uint64, body []byte) error {
				if r := space.read(body, 0); s.Attributes(space.envelope.Quirks, r.Attributes) {
					s.wanted.add(number)
				}
				if number%4096 == 0 {
					return ctx.Err()
				}
				return nil
			})
		})
		if err != nil {
			return err
		}
	}
	// The workers take turns at pieces of a /8.
	const piece = 1 << 32
	all := s.stretches()[0]
	pieces := make(chan stretch, endOfBuckets/piece+1)
	for from := all.from; from < all.to; from += piece {
		pieces <- stretch{from, min(from+piece, all.to)}
	}
	close(pieces)
	return v.inParallel(ctx, func(ctx context.Context, c cursor, _, _ int) error {
		return s.scan(ctx, c, func(yield func(stretch) bool) {
			for next := range pieces {
				if !yield(next) {
					return
				}
			}
		})
	})
}

const maxHits = 1 << 18

var errFull = errors.New("enough hits for now")

func (s *search) scan(ctx context.Context, c cursor, stretches iter.Seq[stretch]) error {
	var f folder
	var found hits
	room := 2048 // It starts small, since most questions want only the first routes.
	for rest := range stretches {
		for {
			err := c.buckets(s.generation, rest.from, rest.to, func(b bucket, value []byte) error {
				states := f.fold(value, s.generation.Start, s.at, func(r record) bool {
					table, place := r.split()
					return s.tables.get(table) != nil && s.hasPlace(b, place)
				})
				for i := range states {
					if s.wants(&states[i]) {
						found.add(b, &states[i])
					}
				}
				if rest.from = b + 1; len(found.list) >= room && s.Match != rib.Longest {
					return errFull
				}
				return ctx.Err()
			})
			if err == nil {
				break
			}
			if errors.Is(err, errFull) {
				err, room = s.deliver(ctx, c, &found), min(8*room, maxHits)
			}
			if err != nil {
				return err
			}
		}
	}
	if s.Match == rib.Longest && s.Prefix.IsValid() {
		found.keepLongest()
	}
	return s.deliver(ctx, c, &found)
}

func (s *search) wants(route *state) bool {
	// A body beyond the set was stored after the view learned how many there are.
	if route.body == 0 || s.wanted != nil && route.body <= s.generation.Bodies && !s.wanted.has(route.body) {
		return false
	}
	table, _ := route.split()
	return s.Unseen || s.tables.get(table).shows(route)
}

// keepLongest keeps the longest prefix in each table and for each route distinguisher.
func (h *hits) keepLongest() {
	type scope struct {
		table uint32
		rd    string
	}
	describe := func(found *hit) (scope, int) {
		var k event.RouteKey
		found.bucket.readPlace(h.placeOf(found), &k)
		return scope{found.table, k.RD}, k.Prefix.Bits()
	}
	longest := map[scope]int{}
	for i := range h.list {
		in, bits := describe(&h.list[i])
		longest[in] = max(longest[in], bits)
	}
	h.list = slices.DeleteFunc(h.list, func(found hit) bool {
		in, bits := describe(&found)
		return bits < longest[in]
	})
}

// deliver visits the hits, and empties their list.
func (s *search) deliver(ctx context.Context, c cursor, found *hits) error {
	slices.SortFunc(found.list, func(a, b hit) int { return cmp.Compare(a.body, b.body) })
	s.visiting.Lock()
	defer s.visiting.Unlock()
	bodies, space := bodyReader{cursor: c, generation: s.generation}, new(routeSpace)
	e := new(event.Event)
	for i := 0; i < len(found.list) && s.stopped == nil; i++ {
		h := &found.list[i]
		body, err := bodies.get(h.body)
		if err != nil {
			return err
		}
		if *e = space.event(s.tables.get(h.table), h.bucket, found.placeOf(h), body, h.at); !s.hasRoute(e) {
			continue
		}
		if s.stopped = s.visit(e); !s.Borrow {
			space, e = new(routeSpace), new(event.Event)
		}
	}
	found.list, found.places = found.list[:0], found.places[:0]
	return cmp.Or(s.stopped, ctx.Err())
}
