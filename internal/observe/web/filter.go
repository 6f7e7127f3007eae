package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
)

// parseFilter returns the test for the events of the tail. They must have what the plain
// parameters ask for, and pass the parameter "filter" as they would a sink's filter.
func (s *server) parseFilter(ctx context.Context, query url.Values) (passes func(*event.Event) bool, err error) {
	form := &selector.Form{Values: query}
	plain := selector.Matcher{Strict: true, Types: selector.Value(form, "type", parseTypes)}
	plain.Prefixes = selector.IndexPlaces(selector.Criterion(form, "prefix", selector.ParsePlace))
	plain.ASNs = selector.Criterion(form, "as", selector.ParseASN)
	plain.Routers = selector.Criterion(form, "router", s.parseRouter)
	filter, err := config.ParseFilter(query.Get("filter"))
	if err = cmp.Or(err, s.Glass.Resolve(&filter.Tables)); err != nil {
		err = fmt.Errorf("filter: %w", err)
	}
	ends := selector.Value(form, "endings", strconv.ParseBool)
	if err = errors.Join(form.Err, err); err != nil || !ends || plain.Prefixes.IsEmpty() && plain.ASNs == nil {
		return func(e *event.Event) bool { return plain.Match(e) && filter.Match(e) }, err
	}
	routes := selector.Matcher{Strict: true, Keys: plain.Keys, Attributes: plain.Attributes}
	rest := selector.Matcher{Strict: true, Types: plain.Types, Tables: plain.Tables}
	followed := s.follow(ctx, query.Get("prefix"), query.Get("as"))
	return func(e *event.Event) bool {
		return followed.passes(e, routes.Match(e)) && rest.Match(e) && filter.Match(e)
	}, nil
}

// parseRouter takes a part of a name, unless that is the whole name of a router: edge1 is not edge10.
func (s *server) parseRouter(text string) (selector.Router, error) {
	parse := selector.ParseRouterSearch
	s.Monitor.Roster.Use(func(r *roster.Roster) {
		for router := range r.Routers() {
			if strings.EqualFold(router.Name, text) {
				parse = selector.ParseRouter
			}
		}
	})
	return parse(text)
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
