package history

import (
	"cmp"
	"context"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/routediff"
	"bmpcollector/rib"
)

// Step is one change to a route.
type Step struct {
	// Event is the route after the change or, if that took it away, before it. Its time is the step's.
	event.Event
	// Change is "new", "changed", "withdrawn", "peer-down" or "router-down". The last two have a Cause.
	Change, Cause string
	// Previous is the route as it was last announced before the step, or nil.
	Previous *event.Route
}

// version is a body of a generation. The zero value stands for none.
type version struct {
	generation int
	body       uint64
}

// draft is a step whose bodies have yet to be read.
type draft struct {
	at              event.Time
	change, cause   string
	mark            *mark
	bucket          bucket
	place           string
	route, previous version
}

// Steps returns the newest steps of the selected routes from since to until, oldest first,
// and whether there were more than limit. [rib.Longest] chooses the longest prefix with steps.
func (h *History) Steps(ctx context.Context, since, until event.Time, q Query, limit int) (steps []Step, truncated bool, _ error) {
	err := h.read(ctx, until, until, func(v *view) error {
		t := &tracer{Query: q, view: v, since: since, until: until, limit: limit, longest: -1}
		for _, marks := range v.lines {
			for own := 1; len(marks) > 0; own++ {
				if own < len(marks) && marks[own].Table == marks[0].Table {
					continue
				}
				if q.hasTable(&marks[own-1]) {
					t.tables.put(marks[0].Table, marks[:own])
				}
				marks, own = marks[own:], 0
			}
		}
		for t.generation = v.generationAt(until); t.generation >= v.generationAt(since); t.generation-- {
			for _, s := range q.stretches() {
				err := v.buckets(&v.generations[t.generation], s.from, s.to, func(b bucket, value []byte) error {
					t.trace(b, value)
					return ctx.Err()
				})
				if err != nil {
					return err
				}
			}
			if t.trim(); len(t.drafts) > limit && q.Match != rib.Longest {
				break
			}
		}
		truncated = len(t.drafts) > limit
		var err error
		steps, err = t.finish(t.drafts[max(0, len(t.drafts)-limit):])
		return err
	})
	return steps, truncated, err
}

// tracer follows routes through one generation after another.
type tracer struct {
	Query
	view         *view
	since, until event.Time
	limit        int
	tables       tableSet[[]mark]
	generation   int
	drafts       []draft
	longest      int
}

// trail is what has become of one route so far.
type trail struct {
	draft
	marks []mark
	// passed counts the marks that have been applied. held says that the table has the
	// route, and hidden that a router-down has been told since its last step.
	passed       int
	held, hidden bool
}

// trace drafts the steps of one bucket.
func (t *tracer) trace(b bucket, value []byte) {
	start, end := t.view.generations[t.generation].Start, Latest
	if t.generation+1 < len(t.view.generations) {
		end = t.view.generations[t.generation+1].Start - 1
	}
	type route struct {
		line  name
		place string
	}
	var trails []*trail
	byName, last := map[string]*trail{}, map[route]*trail{}
	for r := range recordsOf(value) {
		table, place := r.split()
		if !t.hasPlace(b, place) || t.tables.get(table) == nil {
			continue
		}
		tr := byName[string(r.name)]
		if tr == nil {
			tr = &trail{draft: draft{bucket: b, place: string(place)}, marks: t.tables.get(table)}
			for tr.passed < len(tr.marks) && tr.marks[tr.passed].At < start {
				tr.passed++
			}
			tr.hidden = tr.passed > 0 && tr.marks[tr.passed-1].State == unseen
			// The same route before its peer went down is its previous one.
			own := route{tr.marks[0].name(), tr.place}
			if earlier := last[own]; earlier != nil {
				t.pass(earlier, end)
				tr.route = earlier.route
			}
			byName[string(r.name)], last[own], trails = tr, tr, append(trails, tr)
		}
		at, body := r.read(start)
		t.pass(tr, at-1)
		change := "new"
		if tr.previous = tr.route; body == 0 {
			change = "withdrawn"
		} else if tr.route = (version{t.generation, body}); tr.held && !tr.hidden {
			change = "changed"
		}
		if tr.held = body != 0; at >= start {
			tr.hidden, tr.mark = false, cmp.Or(markAt(tr.marks, at), &tr.marks[0])
			t.add(tr, at, change, "")
		}
	}
	for _, tr := range trails {
		t.pass(tr, end)
	}
}

// pass drafts the steps that the marks of a route's table cause, up to a moment.
func (t *tracer) pass(tr *trail, until event.Time) {
	for ; tr.passed < len(tr.marks) && tr.marks[tr.passed].At <= until; tr.passed++ {
		m := &tr.marks[tr.passed]
		if !tr.held {
			continue
		}
		switch tr.mark, tr.previous = m, tr.route; {
		case m.State == down:
			t.add(tr, m.At, "peer-down", m.Cause)
		case m.State == unseen && !tr.hidden:
			if tr.hidden = true; m.Reason == roster.Disconnected {
				t.add(tr, m.At, "router-down", cmp.Or(m.Cause, "collector-stopped"))
			} else {
				t.add(tr, m.At, "router-down", string(m.Reason))
			}
		case m.State == whole && tr.hidden: // The dump has brought it again, unchanged.
			tr.hidden = false
			t.add(tr, m.At, "new", "")
		}
		tr.held = m.State.hasRoutes()
	}
}

func (t *tracer) add(tr *trail, at event.Time, change, cause string) {
	if at < t.since || at > t.until {
		return
	}
	d := tr.draft
	d.at, d.change, d.cause = at, change, cause
	if t.Where != nil && !t.Where(new(new(routeSpace).event(d.mark, d.bucket, []byte(d.place), []byte{0}, at))) {
		return
	}
	if bits := int(d.place[0]); t.Match == rib.Longest && bits != t.longest {
		if bits < t.longest {
			return
		}
		t.longest, t.drafts = bits, nil
	}
	if t.drafts = append(t.drafts, d); len(t.drafts) > 2*t.limit+1024 {
		t.trim()
	}
}

// trim keeps one more of the newest drafts than are wanted.
func (t *tracer) trim() {
	slices.SortStableFunc(t.drafts, func(a, b draft) int { return cmp.Compare(a.at, b.at) })
	t.drafts = slices.Delete(t.drafts, 0, max(0, len(t.drafts)-t.limit-1))
}

func (t *tracer) finish(drafts []draft) ([]Step, error) {
	bodies := map[version][]byte{}
	for _, d := range drafts {
		bodies[d.route], bodies[d.previous] = nil, nil
	}
	if err := t.view.fill(bodies); err != nil {
		return nil, err
	}
	steps := make([]Step, 0, len(drafts))
	for _, d := range drafts {
		if d.route.body == 0 {
			continue
		}
		s := Step{Event: new(routeSpace).event(d.mark, d.bucket, []byte(d.place), bodies[d.route], d.at), Change: d.change, Cause: d.cause}
		if d.previous.body != 0 {
			s.Previous = new(routeSpace).read(bodies[d.previous], d.mark.Family)
		}
		// A verdict alone may have changed, which is no step.
		if s.Change != "changed" || len(routediff.Compare(s.Previous, s.Body.(*event.Route))) > 0 {
			steps = append(steps, s)
		}
	}
	return steps, nil
}

// fill reads the bodies of the versions that are keys of the map.
func (v *view) fill(bodies map[version][]byte) error {
	delete(bodies, version{})
	order := make([]version, 0, len(bodies))
	for wanted := range bodies {
		order = append(order, wanted)
	}
	slices.SortFunc(order, func(a, b version) int {
		return cmp.Or(cmp.Compare(a.generation, b.generation), cmp.Compare(a.body, b.body))
	})
	var r bodyReader
	for _, wanted := range order {
		if g := &v.generations[wanted.generation]; r.generation != g {
			r = bodyReader{cursor: v.cursor, generation: g}
		}
		body, err := r.get(wanted.body)
		if err != nil {
			return err
		}
		bodies[wanted] = slices.Clone(body)
	}
	return nil
}
