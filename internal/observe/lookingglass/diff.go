package lookingglass

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/routediff"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// DiffQuery selects the routes to compare between two moments. A route is chosen if it
// passes the filters at either of them.
type DiffQuery struct {
	*Query
	Since, Until time.Time
}

// DiffParameters are the names of the parameters that ParseDiffQuery reads.
var DiffParameters = append(slices.DeleteFunc(slices.Clone(QueryParameters), func(name string) bool { return name == "at" || name == "last_known" }), "since", "until")

// ParseDiffQuery reads DiffParameters.
func ParseDiffQuery(values url.Values, now time.Time) (*DiffQuery, error) {
	routes, err := ParseQuery(values, now)
	f := &selector.Form{Values: values, Err: err}
	q := &DiffQuery{routes, parseMoment(f, "since", now), cmp.Or(parseMoment(f, "until", now), now)}
	if q.Match == rib.Longest { // Which prefix is the longest may be just what has changed.
		q.Match = rib.LessSpecific
	}
	switch {
	case f.Err != nil:
	case q.Since.IsZero():
		f.Err = errors.New("since: is needed, as in since=03:00 or since=15m")
	case q.Until.Before(q.Since):
		f.Err = errors.New("until: is before since")
	}
	return q, f.Err
}

// The ways in which a route can differ.
const (
	Added   = "added"
	Removed = "removed"
	Changed = "changed"
	// NotSeen is for a route that only one of the moments has, when its table was not seen at the other.
	NotSeen = "unseen"
)

// Difference is one route that differs between the two moments.
type Difference struct {
	Change string       `json:"change"`
	Before *event.Event `json:"before,omitempty"`
	After  *event.Event `json:"after,omitempty"`
	// Fields is set if the route has changed.
	Fields []FieldChange `json:"fields,omitempty"`
}

// Route returns the route as it was last.
func (d *Difference) Route() *event.Event { return cmp.Or(d.After, d.Before) }

// FieldChange is one field of a route that has changed. A value is empty if the route had none.
type FieldChange struct {
	Field  string `json:"field"`
	Before string `json:"before,omitempty"`
	After  string `json:"after,omitempty"`
	// Text says the same in words.
	Text string `json:"text"`
}

// moment is what is known of one of the two moments.
type moment struct {
	query     Query
	validator *validator
	survey    survey
	gaps      map[gapName]roster.Sight
	// known has each router, and each of its peers and RIB views that has a table.
	known map[gapName]bool
}

func (g *Glass) momentOf(ctx context.Context, from source, q *Query, at time.Time) (m *moment, err error) {
	m = &moment{query: *q, known: map[gapName]bool{}}
	m.query.At = at
	if m.validator, err = g.validatorFor(ctx, &m.query, from); err != nil {
		return nil, err
	}
	m.survey, err = g.survey(ctx, from, at)
	m.gaps = m.survey.gaps()
	for _, r := range m.survey {
		m.known[gapName{router: r.Router}] = true
		for _, part := range r.parts {
			if part.RIB != "" {
				m.known[gapName{router: r.Router, peer: part.Peer.Key()}], m.known[gapName{router: r.Router, View: roster.View{RIB: part.RIB}}] = true, true
			}
		}
	}
	return m, err
}

// chooses judges a route of this moment, which may be nil, and applies the filters.
func (m *moment) chooses(ctx context.Context, e *event.Event) (bool, error) {
	if e == nil {
		return false, nil
	}
	err := m.validator.judge(ctx, e)
	return m.query.hasRoute(e) && (m.query.RPKI == "" || e.Body.(*event.Route).RPKI == m.query.RPKI), err
}

// missed reports whether the table of a route was not fully seen at this moment.
func (m *moment) missed(e *event.Event) bool {
	names := gapNames(e)
	return !m.known[names[0]] || slices.ContainsFunc(names[:], func(name gapName) bool { return m.gaps[name].Reason != "" })
}

// stoppedSending reports whether the router has tables of the route's peer, but none of anyone in its view.
func (m *moment) stoppedSending(e *event.Event) bool {
	names := gapNames(e)
	return m.known[names[1]] && !m.known[gapName{router: e.Router, View: roster.View{RIB: names[2].RIB}}]
}

// Diff passes each route that differs to visit, which must not keep the events.
func (g *Glass) Diff(ctx context.Context, q *DiffQuery, visit func(*Difference) error) (Notes, error) {
	begun := false
	return g.orPast(&begun, func(g *Glass) (Notes, error) {
		return g.diff(ctx, q, func(d *Difference) error {
			begun = true
			return visit(d)
		})
	})
}

func (g *Glass) diff(ctx context.Context, q *DiffQuery, visit func(*Difference) error) (Notes, error) {
	from, name, err := g.sourceOfPast()
	if err = cmp.Or(g.Resolve(&q.Tables), err); err != nil {
		return Notes{}, err
	}
	first, firstErr := g.momentOf(ctx, from, q.Query, q.Since)
	last, lastErr := g.momentOf(ctx, from, q.Query, q.Until)
	if err := cmp.Or(firstErr, lastErr); err != nil {
		return Notes{}, err
	}
	notes := Notes{Source: name}
	notes.lack(g.flaws(q.Since, q.Until)...)
	err = from.differences(ctx, q, &notes, func(before, after *event.Event) error {
		early, earlyErr := first.chooses(ctx, before)
		late, lateErr := last.chooses(ctx, after)
		if err := cmp.Or(earlyErr, lateErr); err != nil || !early && !late {
			return err
		}
		d := Difference{Change: Changed, Before: before, After: after}
		switch {
		case before == nil && first.missed(after), after == nil && (last.missed(before) || last.stoppedSending(before)):
			d.Change = NotSeen
		case before == nil:
			d.Change = Added
		case after == nil:
			d.Change = Removed
		default:
			if d.Fields = fieldChanges(before.Body.(*event.Route), after.Body.(*event.Route)); d.Fields == nil {
				return nil
			}
		}
		return visit(&d)
	})
	for _, m := range []*moment{first, last} {
		var own Notes
		noteUnseen(&m.query, &own, m.survey)
		notes.Unseen, notes.NothingSeen = append(notes.Unseen, own.Unseen...), notes.NothingSeen || own.NothingSeen
		for _, warning := range append(own.Warnings, m.validator.warnings...) {
			notes.Warnings = append(notes.Warnings, "at "+m.query.At.UTC().Format(time.DateTime)+" UTC, "+warning)
		}
	}
	return notes, err
}

func fieldChanges(before, after *event.Route) (list []FieldChange) {
	for _, d := range routediff.Compare(before, after) {
		if !d.Derived {
			list = append(list, FieldChange{d.Name, d.Before, d.After, d.Brief()})
		}
	}
	return list
}
