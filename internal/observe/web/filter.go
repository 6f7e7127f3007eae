package web

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/selector"
)

// parseFilter returns the test for the events of the tail. They must have what the plain
// parameters ask for, and pass the parameter "filter" as they would a sink's filter.
func (s *server) parseFilter(query url.Values) (passes func(*event.Event) bool, err error) {
	form := &selector.Form{Values: query}
	plain := selector.Matcher{Strict: true, Types: selector.Value(form, "type", parseTypes)}
	plain.Prefixes = selector.IndexPlaces(selector.Criterion(form, "prefix", selector.ParsePlace))
	plain.ASNs = selector.Criterion(form, "as", selector.ParseASN)
	plain.Routers = selector.Criterion(form, "router", selector.ParseRouterSearch)
	filter, err := config.ParseFilter(query.Get("filter"))
	if err = cmp.Or(err, s.Glass.Resolve(&filter.Tables)); err != nil {
		err = fmt.Errorf("filter: %w", err)
	}
	return func(e *event.Event) bool { return plain.Match(e) && filter.Match(e) }, errors.Join(form.Err, err)
}

func parseTypes(text string) (types []event.Type, err error) {
	for name := range strings.SplitSeq(text, ",") {
		if t := event.Type(strings.TrimSpace(name)); slices.Contains(event.Types(), t) {
			types = append(types, t)
		} else if t != "" {
			return nil, fmt.Errorf("%q is not one of %v", t, event.Types())
		}
	}
	return types, nil
}
