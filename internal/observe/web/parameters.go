package web

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"bmpcollector/internal/config"
)

// maxComplaints keeps a request with thousands of parameters cheap.
const maxComplaints = 10

// complaints describes what a route would ignore in a request's query. An ignored
// filter is dangerous, because the unfiltered answer looks right.
func complaints(r *http.Request, known ...string) (list []string) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		list = append(list, "part of the query cannot be read: "+err.Error())
	}
	choices := "; this route takes none"
	if len(known) > 0 {
		choices = "; this route takes " + strings.Join(known, ", ")
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case len(list) == maxComplaints:
			return list
		case !slices.Contains(known, name):
			list = append(list, fmt.Sprintf("unknown parameter %q%s", name, cmp.Or(config.DidYouMean(name, known), choices)))
		case len(values[name]) > 1:
			list = append(list, fmt.Sprintf("parameter %q is given more than once", name))
		}
	}
	return list
}

// warned is part of the answers of the lenient endpoints.
type warned struct {
	// Warnings names the parameters that were ignored.
	Warnings []string `json:"warnings,omitempty"`
}

type warnedKey struct{}

func warn(r *http.Request) warned {
	list, _ := r.Context().Value(warnedKey{}).(warned)
	return list
}
