// Package routediff is the one definition of "this route changed". It says in which
// fields two announcements of a route differ, and gives each field's value as text.
//
// Every path attribute counts, and so do the labels, the NLRI's details and the path
// status. A verdict does not, because it is the collector's and not the router's.
package routediff

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"bmpcollector/event"
)

// Field is something in which two announcements of one route can differ.
type Field struct {
	// Name is the field's name in JSON and in SQL, and Label is what people call it.
	Name, Label string
	// Derived marks a field that follows from others, and so never differs alone.
	Derived bool
	// ByPolicy marks a field that a routing policy can set.
	ByPolicy bool
	index    []int
}

// Fields lists the fields of [event.Attributes], and then those of the route itself.
var Fields = func() (fields []Field) {
	labels := map[string]string{
		"as_path": "AS path", "as_path_text": "AS path segments", "origin_asn": "origin AS", "med": "MED", "aigp": "AIGP", "originator_id": "originator ID",
		"pmsi_tunnel": "PMSI tunnel", "prefix_sid": "prefix SID", "srv6_sid": "SRv6 SID", "nlri": "NLRI",
	}
	add := func(goName string, byPolicy bool) {
		f, _ := reflect.TypeFor[event.Route]().FieldByName(goName)
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		fields = append(fields, Field{name, cmp.Or(labels[name], strings.ReplaceAll(name, "_", " ")), name == "origin_asn" || name == "srv6_sid", byPolicy, f.Index})
	}
	for f := range reflect.TypeFor[event.Attributes]().Fields() {
		add(f.Name, true)
	}
	for _, name := range []string{"Labels", "SRv6SID", "NLRI", "PathStatus", "PathStatusReason"} {
		add(name, name == "Labels" || name == "SRv6SID")
	}
	return fields
}()

// Text returns the field's value in r, or "" if r has none. A list is separated
// by spaces, and a structure is JSON. The text may be the router's own.
func (f *Field) Text(r *event.Route) string {
	v, err := reflect.ValueOf(r).Elem().FieldByIndexErr(f.index)
	switch {
	case err != nil || v.IsZero(): // The error says that r has no attributes.
		return ""
	case f.Name == "as_path" && v.Len() == 0:
		return "empty"
	}
	return text(v)
}

func text(v reflect.Value) string {
	v = reflect.Indirect(v)
	if v.Kind() == reflect.Slice {
		words := make([]string, v.Len())
		for i := range words {
			words[i] = text(v.Index(i))
		}
		return strings.Join(words, " ")
	}
	if _, hasText := v.Interface().(fmt.Stringer); hasText || v.Kind() != reflect.Struct && v.Kind() != reflect.Interface {
		return fmt.Sprint(v)
	}
	encoded, _ := json.Marshal(v.Interface()) // Only a float that is not finite fails, and parsers return none.
	return string(encoded)
}

// Difference is a field whose text differs between two routes.
type Difference struct {
	*Field
	Before, After string
}

// String returns text such as "next hop 192.0.2.9 → 192.0.2.10".
func (d Difference) String() string {
	return d.Label + " " + cmp.Or(d.Before, "none") + " → " + cmp.Or(d.After, "none")
}

// Brief is String, except that of communities it names only those that came and went.
// Routes that one policy has changed then read the same.
func (d Difference) Brief() string {
	if !strings.HasSuffix(d.Name, "communities") {
		return d.String()
	}
	before, after, text := strings.Fields(d.Before), strings.Fields(d.After), d.Label
	for _, word := range slices.Concat(after, before) {
		if !slices.Contains(before, word) {
			text += " +" + word
		} else if !slices.Contains(after, word) {
			text += " -" + word
		}
	}
	if text == d.Label {
		return text + " reordered"
	}
	return text
}

// equal spares most fields the making of their text. It may miss that they are equal.
func (f *Field) equal(a, b *event.Route) bool {
	x, errA := reflect.ValueOf(a).Elem().FieldByIndexErr(f.index)
	y, errB := reflect.ValueOf(b).Elem().FieldByIndexErr(f.index)
	return errA == nil && errB == nil && (x.IsZero() && y.IsZero() || reflect.DeepEqual(x.Addr().Interface(), y.Addr().Interface()))
}

// Compare returns the differences in the order of [Fields]. The route changed if there are any.
func Compare(before, after *event.Route) (differences []Difference) {
	for i := range Fields {
		f := &Fields[i]
		if f.equal(before, after) {
			continue
		}
		if d := (Difference{f, f.Text(before), f.Text(after)}); d.Before != d.After {
			differences = append(differences, d)
		}
	}
	return differences
}

// PolicyNames returns first, and then the other fields by which a route before policy
// is compared with the one after it.
func PolicyNames(first ...string) []string {
	names := slices.Clone(first)
	for _, f := range Fields {
		if f.ByPolicy && !f.Derived && !slices.Contains(first, f.Name) {
			names = append(names, f.Name)
		}
	}
	return names
}
