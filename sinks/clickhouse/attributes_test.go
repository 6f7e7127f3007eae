package clickhouse

import (
	"regexp"
	"slices"
	"testing"

	"bmpcollector/internal/routediff"
)

// The digest is stored and the views' columns have a released order, so neither is derived from the definition.
func TestSQLListsTheFieldsOfARoute(t *testing.T) {
	s, err := layout{database: "bmp"}.schema(false)
	if err != nil {
		t.Fatal(err)
	}
	namesIn := func(template string) []string {
		text, err := s.render(template, "e")
		if err != nil {
			t.Fatal(err)
		}
		return regexp.MustCompile(`\b[a-z][a-z0-9_]+\b`).FindAllString(text[0], -1)
	}
	var want []string
	for _, f := range routediff.Fields {
		if !f.Derived {
			want = append(want, f.Name)
		}
		if !slices.Contains(namesIn("route columns"), f.Name) {
			t.Errorf(`"route columns" lacks %s`, f.Name)
		}
	}
	slices.Sort(want)
	if got := slices.Compact(slices.Sorted(slices.Values(namesIn("digest")))); !slices.Equal(got, want) {
		t.Errorf("the digest has %v, but a route changes with %v", got, want)
	}
}
