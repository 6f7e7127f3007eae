package lookingglass

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// Route is a route of an answer.
type Route struct {
	event.Event
	// LastSeen is when the route's table was last seen, if the route is not in force.
	LastSeen event.Time `json:"last_seen,omitzero"`
}

// AppendLine appends the event's line of JSON, with last_seen if that is set.
func (r Route) AppendLine(dst []byte, encoder *event.Encoder) []byte {
	if dst = encoder.AppendLines(dst, []event.Event{r.Event}); r.LastSeen == 0 {
		return dst
	}
	return fmt.Appendf(dst[:len(dst)-len("}\n")], `,"last_seen":"%s"}`+"\n", r.LastSeen)
}

// MarshalJSON implements [json.Marshaler].
func (r Route) MarshalJSON() ([]byte, error) { return r.AppendLine(nil, new(event.Encoder)), nil }

// UnmarshalJSON implements [json.Unmarshaler].
func (r *Route) UnmarshalJSON(text []byte) error {
	var mark struct {
		LastSeen event.Time `json:"last_seen"`
	}
	if bytes.Contains(text, []byte(`"last_seen"`)) && json.Unmarshal(text, &mark) == nil {
		r.LastSeen = mark.LastSeen
	}
	return r.Event.UnmarshalJSON(text)
}

// gapName names a router, one of its peers, or one of its tables.
type gapName struct {
	router, peer string
	roster.View
}

// gapNames returns the names of a route's router, peer and table.
func gapNames(e *event.Event) [3]gapName {
	r := e.Body.(*event.Route)
	return [...]gapName{{router: e.Router}, {router: e.Router, peer: e.Key()}, {e.Router, e.Key(), roster.View{RIB: r.RIB, Family: r.Family}}}
}

// gaps returns the sights under which a route may be one that was only last seen.
func (s survey) gaps() map[gapName]roster.Sight {
	gaps := map[gapName]roster.Sight{}
	for _, r := range s {
		if r.Reason != "" && r.Reason != roster.DataLost {
			gaps[gapName{router: r.Router}] = r.Sight
		}
		for _, part := range r.parts {
			if part.Reason != "" {
				gaps[gapName{r.Router, part.Peer.Key(), part.View}] = part
			}
		}
	}
	return gaps
}

// Route marks a route of the answer to q. It works while [Glass.Routes] visits, and afterwards.
func (q *Query) Route(e *event.Event) Route { return Route{*e, q.lastSeen(e)} }

func (q *Query) lastSeen(e *event.Event) event.Time {
	if len(q.gaps) == 0 {
		return 0
	}
	var seen event.Time
	for _, name := range gapNames(e) {
		switch gap, found := q.gaps[name]; {
		case !found || e.Received >= gap.Since && gap.Reason == roster.Arriving || e.Received > gap.Since:
		case gap.Reason == roster.Arriving: // When the gap before this dump began is not known.
			return cmp.Or(seen, e.Received)
		default: // The router may have been back since, without this table.
			seen = min(cmp.Or(seen, gap.Since), gap.Since)
		}
	}
	return seen
}
