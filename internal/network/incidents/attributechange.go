package incidents

import (
	"fmt"
	"slices"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/routediff"
)

// gracefulShutdown announces that a session is about to be taken down (RFC 8326).
const (
	gracefulShutdown bgpparse.Community = 0xFFFF0000
	causeDrained                        = "graceful-shutdown"
)

func isDrained(a *event.Attributes) bool {
	return a != nil && slices.Contains(a.Communities, gracefulShutdown)
}

func (j *judgement) findAttributeChange() *finding {
	f := j.findCommonDifference(event.KindAttributeChange)
	if f != nil {
		f.asns, f.words = []uint32{f.from.Peer.PeerASN}, "%s changed %s %s."
		f.key = fmt.Sprint(f.asns, f.cause)
	}
	return f
}

// wayOf says how a route has changed in a field, such that routes which one cause has changed read
// the same. It is empty if the change is of the kind that any new path brings.
func wayOf(s *shifted, field *routediff.Field) string {
	at := 0
	for at < len(s.differences) && s.differences[at].Field != field {
		at++
	}
	if at == len(s.differences) || s.switched() {
		return ""
	}
	before, after := s.before.path, s.after.path
	samePath := field.Name == "as_path" && slices.Equal(slices.Compact(slices.Clone(before)), slices.Compact(slices.Clone(after)))
	switch name := field.Name; {
	case name == "as_path" && samePath && len(after) > len(before):
		return "AS path prepended " + counted(len(after)-len(before), "more time", "more times")
	case name == "as_path" && samePath && len(after) < len(before):
		return "AS path prepended " + counted(len(before)-len(after), "time", "times") + " fewer"
	case name == "as_path" && len(after) > 0 && (len(before) == 0 || after[len(after)-1] != before[len(before)-1]):
		return fmt.Sprint("origin AS → ", after[len(after)-1])
	case name == "as_path":
		return ""
	case strings.HasSuffix(name, "communities"):
		return s.differences[at].Brief()
	}
	return field.Label + " → " + s.differences[at].After
}

// findCommonDifference finds the one way in which most routes have changed.
func (j *judgement) findCommonDifference(kind event.IncidentKind) *finding {
	type way struct {
		field *routediff.Field
		// text is empty for the routes in which the field alone has changed. They count whatever
		// their values, as when each MED goes up.
		text string
	}
	var best []*shifted
	var field *routediff.Field
	groups := map[way][]*shifted{}
	add := func(to way, s *shifted) {
		if groups[to] = append(groups[to], s); len(groups[to]) > len(best) {
			best, field = groups[to], to.field
		}
	}
	for _, s := range j.routes {
		for _, d := range s.differences {
			if text := wayOf(s, d.Field); text != "" && !d.Derived {
				if add(way{d.Field, text}, s); len(s.differences) == 1 {
					add(way{field: d.Field}, s)
				}
			}
		}
	}
	drained := j.where(func(s *shifted) bool {
		return s.before != nil && s.after != nil && !s.switched() && isDrained(s.after.Attributes) != isDrained(s.before.Attributes)
	})
	announced := len(drained) > len(best)/2
	if announced {
		best, field = drained, &routediff.Fields[slices.IndexFunc(routediff.Fields, func(f routediff.Field) bool { return f.Name == "communities" })]
	}
	f := j.finding(kind, best)
	if f == nil {
		return nil
	}
	f.field, f.cause, f.detail = field, field.Name, " The change: "+plain(describe(f.routes, field))+"."
	if f.announced = announced; announced {
		f.cause, f.detail = causeDrained, f.detail+" That is the mark of planned maintenance."
	}
	return f
}

// describe says how most of the routes have changed in a field, or else gives an example.
func describe(routes []*shifted, field *routediff.Field) string {
	exact := func(s *shifted) string {
		return routediff.Difference{Field: field, Before: field.Text(&s.before.Route), After: field.Text(&s.after.Route)}.Brief()
	}
	if way, count := commonest(routes, exact); count > len(routes)/2 {
		return way
	}
	if way, count := commonest(routes, func(s *shifted) string { return wayOf(s, field) }); count > len(routes)/2 && !strings.HasSuffix(way, "→ ") {
		return way
	}
	return "for example, " + exact(routes[0])
}
