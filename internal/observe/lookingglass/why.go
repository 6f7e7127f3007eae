package lookingglass

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"math"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/decide"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// Why is the answer to "Why this path?".
type Why struct {
	// Routers has each router's choice for each destination that was asked about.
	Routers []Choice `json:"routers"`
	// At is the moment that was asked about, if that is not the present.
	At event.Time `json:"at,omitzero"`
	Notes
}

// Choice is one router's decision about one destination.
type Choice struct {
	Router   string     `json:"router"`
	RouterIP netip.Addr `json:"router_ip,omitzero"`
	Destination
	// Table is the name of the VRF, if the router gives one.
	Table string `json:"table,omitempty"`
	// Best is the route that won, as the router accepted it from its peer. It is the Loc-RIB's
	// route if no monitored peer has it, and is left out if the router has chosen none.
	Best *Candidate `json:"best,omitempty"`
	// Step is the step at which the last rival lost: only-path, local-pref, aigp, as-path, origin,
	// med, external, igp-cost, router-id, cluster-list, peer-address, path-id or unexplained.
	Step decide.Step `json:"step,omitempty"`
	// DecidedBy says whose word Best is: loc-rib, path-marking, or our own reckoning.
	DecidedBy string `json:"decided_by,omitempty"`
	// CouldBe names what BMP does not show and may have settled it: weight, next-hop, policy,
	// locally-originated, settings, igp-cost, age, arrival-order, confederation or unreported-path.
	CouldBe []string `json:"could_be,omitempty"`
	// Explanation says all this in sentences.
	Explanation string `json:"explanation"`
	// Candidates are the other routes, those that came closest first.
	Candidates []Candidate `json:"candidates"`
}

// The values of [Choice.DecidedBy].
const (
	ByLocRIB      = "loc-rib"
	ByPathMarking = "path-marking"
	ByReckoning   = "reckoning"
)

// What can become of a candidate, besides losing at a step of the decision process.
const (
	// Rejected is for a route that the router has before policy, and not after it.
	Rejected decide.Step = "rejected"
	// Invalid is for a route that path marking calls invalid or suppressed.
	Invalid decide.Step = "invalid"
	// Multipath is for a route that the router uses beside the best.
	Multipath decide.Step = "multipath"
)

// Candidate is a route event, with the fields of its [Outcome] beside its own.
type Candidate struct {
	Route
	Outcome
}

// Outcome is what became of a candidate.
type Outcome struct {
	// Step is the step at which the route lost, or else rejected, invalid or multipath. The best route has none.
	Step decide.Step `json:"step,omitempty"`
	// PeerName is the peer's name in the settings.
	PeerName string `json:"peer_name,omitempty"`
	// PolicyChanged lists what inbound policy did to the route, if the router reports both views.
	PolicyChanged []string `json:"policy_changed,omitempty"`
}

// MarshalJSON implements [json.Marshaler].
func (c Candidate) MarshalJSON() ([]byte, error) {
	route := c.AppendLine(nil, new(event.Encoder))
	outcome, err := json.Marshal(c.Outcome)
	if len(outcome) <= len("{}") {
		return route, err
	}
	return slices.Concat(bytes.TrimSuffix(route, []byte("}\n")), []byte(","), outcome[1:]), nil
}

// UnmarshalJSON implements [json.Unmarshaler].
func (c *Candidate) UnmarshalJSON(text []byte) error {
	if err := cmp.Or(c.Route.UnmarshalJSON(text), json.Unmarshal(text, &c.Outcome)); err != nil {
		return err
	}
	if _, isRoute := c.Body.(*event.Route); !isRoute || c.Peer == nil {
		return errors.New("a candidate is no route")
	}
	return nil
}

// maxCandidates bounds the routes of one answer.
const maxCandidates = 50_000

// contest names a router's decision about a destination.
type contest struct {
	router string
	Destination
}

// Why explains up to q.Limit choices. The filters choose routers and destinations, and hide no candidate.
func (g *Glass) Why(ctx context.Context, q *Query) (answer Why, err error) {
	notes, err := g.orPast(new(false), func(g *Glass) (_ Notes, err error) {
		answer, err = g.why(ctx, q)
		return answer.Notes, err
	})
	answer.Notes = notes
	return answer, err
}

func (g *Glass) why(ctx context.Context, q *Query) (Why, error) {
	in, err := g.inquire(ctx, q)
	if err != nil {
		return Why{}, err
	}
	question := in.query
	if question.RIBs == nil {
		question.RIBs = decidingViews
	}
	// Which prefix is the longest is for the router to say, and not for each of its tables.
	contestOf := func(e *event.Event, t *table) contest {
		c := contest{t.Router, destinationOf(e)}
		if q.Match == rib.Longest && c.NLRIKey == "" {
			c.Prefix = q.Prefix
		}
		return c
	}
	entrants := map[contest][]entrant{}
	var prefixes []netip.Prefix
	err = in.readChosen(ctx, question, func(e *event.Event, t *table) error {
		c := contestOf(e, t)
		if _, known := entrants[c]; !known && len(entrants) == q.Limit {
			return errEnough
		}
		entrants[c], prefixes = nil, in.want(prefixes, c.Destination)
		return nil
	})
	if in.notes.Truncated = errors.Is(err, errEnough); err != nil && !in.notes.Truncated {
		return Why{}, err
	}
	rivals := Query{Tables: selector.Tables{Routers: q.Routers, RIBs: decidingViews, Families: q.Families}, Limit: math.MaxInt32}
	why, room := Why{Routers: []Choice{}, At: event.TimeOf(q.At)}, maxCandidates
	for _, p := range in.pieces(prefixes) {
		if room < 0 {
			in.notes.Truncated = true
			break
		}
		err := in.readPiece(ctx, rivals, p, func(e *event.Event, t *table) error {
			c := contestOf(e, t)
			_, inPiece := slices.BinarySearchFunc(p, c.Prefix, comparePlaces)
			if list, asked := entrants[c]; asked && inPiece {
				room, entrants[c] = room-1, append(list, entrant{Route: in.query.Route(e), table: t, rank: decide.CandidateOf(&t.Source, e)})
				return in.validator.judge(ctx, e)
			}
			return nil
		})
		if err != nil {
			return Why{}, err
		}
	}
	for list := range maps.Values(entrants) {
		if len(list) > 0 { // Its routes may have gone between the passes.
			why.Routers = append(why.Routers, chooseLongest(list, g.Names))
		}
	}
	slices.SortFunc(why.Routers, func(a, b Choice) int {
		return cmp.Or(a.compare(b.Destination), monitor.CompareNames(a.Router, b.Router), a.RouterIP.Compare(b.RouterIP))
	})
	rivals.Prefix, rivals.MACs = q.Prefix, q.MACs
	why.Notes = in.finish(&question, &rivals)
	return why, nil
}
