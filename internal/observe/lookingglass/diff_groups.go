package lookingglass

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
)

// DiffSummary counts the routes that differ, over all tables.
type DiffSummary struct {
	Added   int `json:"added"`
	Removed int `json:"removed"`
	Changed int `json:"changed"`
	Unseen  int `json:"unseen"`
}

// DiffGroup is the routes of one peer and view that differ in the same way.
type DiffGroup struct {
	Routes int    `json:"routes"`
	Change string `json:"change"`
	PeerName
	RIB event.RIB `json:"rib"`
	// What says how they have changed, such as "next hop 192.0.2.9 → 192.0.2.10".
	What string `json:"what,omitempty"`

	// first has the changes of the group's first route, with no value where others had another.
	first []FieldChange
}

// Beyond maxGroups, routes are grouped by the names of their changed fields alone.
const maxGroups = 10_000

// Tally sums up differences. The zero value is ready.
type Tally struct {
	Summary DiffSummary
	groups  map[groupKey]*DiffGroup
}

type groupKey struct {
	router, peer, change, fields string
	rib                          event.RIB
}

// Add counts one route.
func (t *Tally) Add(d *Difference) {
	switch s := &t.Summary; d.Change {
	case Added:
		s.Added++
	case Removed:
		s.Removed++
	case Changed:
		s.Changed++
	default:
		s.Unseen++
	}
	e := d.Route()
	key := groupKey{e.Router, e.Key(), d.Change, signature(d.Fields, true), e.Body.(*event.Route).RIB}
	if t.groups[key] == nil && len(t.groups) >= maxGroups {
		key.fields = signature(d.Fields, false)
	}
	group := t.groups[key]
	if group == nil {
		if t.groups == nil {
			t.groups = map[groupKey]*DiffGroup{}
		}
		group = &DiffGroup{Change: d.Change, PeerName: PeerName{e.Router, e.RouterIP, e.Session, *e.Peer}, RIB: key.rib, first: slices.Clone(d.Fields)}
		t.groups[key] = group
	}
	group.Routes++
	for i, field := range d.Fields {
		if first := &group.first[i]; first.Text != field.Text {
			first.Text = strings.ReplaceAll(strings.Replace(field.Field, "as_", "AS ", 1), "_", " ") + " changed"
		}
	}
}

// signature leaves out the values of the AS path, which one cause changes differently for each origin.
func signature(fields []FieldChange, withValues bool) string {
	var text strings.Builder
	for _, field := range fields {
		if text.WriteString("\x00" + field.Field); withValues && !strings.HasPrefix(field.Field, "as_path") {
			text.WriteString(field.Text)
		}
	}
	return text.String()
}

// Groups returns the largest groups first, and how many there are in all.
func (t *Tally) Groups(limit int) (list []*DiffGroup, total int) {
	for _, group := range t.groups {
		var texts []string
		for _, field := range group.first {
			texts = append(texts, field.Text)
		}
		group.What = strings.Join(texts, ", ")
	}
	list = slices.AppendSeq([]*DiffGroup{}, maps.Values(t.groups))
	slices.SortFunc(list, func(a, b *DiffGroup) int {
		return cmp.Or(b.Routes-a.Routes, monitor.CompareNames(a.Router, b.Router), monitor.ComparePeers(&a.Peer, &b.Peer), compareViews(a.RIB, b.RIB),
			cmp.Compare(a.Change, b.Change), cmp.Compare(a.What, b.What))
	})
	return list[:min(limit, len(list))], len(list)
}
