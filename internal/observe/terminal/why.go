package terminal

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/names"
	"bmpcollector/internal/network/decide"
	"bmpcollector/internal/observe/lookingglass"
)

// NewQuestionOptions adds the flags of routes to a command that answers in text or JSON. limit
// describes its --limit, and cases are those of its --fail-on.
func NewQuestionOptions(flags *pflag.FlagSet, limit, cases string) *RouteOptions {
	o := newRouteFilters(flags)
	flags.Lookup("limit").Usage = limit + ", up to 10000 (default: 1000), as a `NUMBER`"
	flags.StringSliceVar(&o.failOn, "fail-on", nil, "exit with status 3 if the answer is one of these `CASES`: "+cases)
	flags.StringVar(&o.format, "format", "text", "the `FORMAT`: text or json")
	return o
}

// question prints an answer of the API as it came or, by print, as text.
func question[T any](ctx context.Context, t *Terminal, patience time.Duration, route string, query url.Values, format string, print func(io.Writer, *T)) (answer T, err error) {
	text, err := getWithin[json.RawMessage](ctx, t, patience, route, query)
	if err != nil {
		return answer, err
	}
	var notes struct {
		lookingglass.Notes
		At event.Time `json:"at"`
	}
	if err := cmp.Or(json.Unmarshal(text, &answer), json.Unmarshal(text, &notes)); err != nil {
		return answer, fmt.Errorf("%s did not answer as a collector does: %s", t.client.URL, clean(err.Error()))
	}
	t.warn(notes.Warnings)
	var page bytes.Buffer
	if format == "json" {
		page.Write(append(appendCleanJSON(nil, text), '\n'))
	} else if print(&page, &answer); notes.At != 0 {
		defer t.note("This is as of " + secondsText(notes.At) + " UTC.")
	}
	_, err = page.WriteTo(t.out)
	return answer, err
}

// Why prints each router's choice, and what became of its other candidates.
func (t *Terminal) Why(ctx context.Context, o *RouteOptions, words []string) error {
	query, err := o.query(words)
	if err = cmp.Or(err, CheckFormat(o.format, "text", "json"), CheckFailOn(o.failOn, "empty", "unseen")); err != nil {
		return err
	}
	if len(query) == 0 {
		return usageError("give an address or a prefix, as in %q", "bmpcollector why 203.0.113.7")
	}
	why, err := question(ctx, t, answerTimeout, "why", query, o.format, func(out io.Writer, why *lookingglass.Why) {
		n := t.namer(ctx)
		for i := range why.Routers {
			fmt.Fprint(out, when(i > 0, "\n"))
			printChoice(out, &why.Routers[i], n)
		}
	})
	if err != nil {
		return err
	}
	unseen := why.MayLackRoutes()
	switch {
	case why.Truncated:
		t.note("There are more destinations than these. Narrow the search, or use --limit.")
	case len(why.Routers) == 0 && unseen:
		t.note("No route is known, but not everything was seen, so there may be one.")
	case len(why.Routers) == 0:
		t.note("No route matches.")
	}
	return FailOn(o.failOn, map[string]bool{"unseen": unseen, "empty": !slices.ContainsFunc(why.Routers, func(c lookingglass.Choice) bool { return c.Best != nil })})
}

var outcomes = map[decide.Step]string{lookingglass.Rejected: "rejected by policy", lookingglass.Invalid: "not usable", lookingglass.Multipath: "also in use"}

// destinationText takes the name of the VRF, if that is known.
func destinationText(d *lookingglass.Destination, table string) string {
	return networkText(&event.RouteKey{Family: d.Family, RD: d.RD, Prefix: d.Prefix, NLRIKey: d.NLRIKey}) + when(d.PeerRD != "", " in "+cmp.Or(table, d.PeerRD))
}

func printChoice(out io.Writer, c *lookingglass.Choice, n *namer) {
	fmt.Fprintln(out, clean(fmt.Sprintf("%s, %s: %s", c.Router, destinationText(&c.Destination, c.Table), c.Explanation)))
	all := c.Candidates
	if c.Best != nil {
		all = append([]lookingglass.Candidate{*c.Best}, all...)
	}
	var asns []uint32
	for _, candidate := range all {
		asns = append(asns, candidate.PeerASN)
	}
	n.learn(asns, nil)
	var rows [][]string
	for i, candidate := range all {
		r, a := routeOf(&candidate.Event)
		outcome := cmp.Or(when(i == 0 && c.Best != nil, "BEST: "+string(c.Step)), outcomes[candidate.Step], "lost: "+string(candidate.Step))
		rows = append(rows, []string{
			outcome, when(r.Prefix != c.Prefix, prefixText(r.Prefix)), names.Beside(candidate.PeerName, peerText(candidate.Peer)), numberText(r.PathID),
			n.as(candidate.PeerASN), addrText(a.NextHop), numberText(a.LocalPref), numberText(a.MED),
			joined(",", statusText(r), ageText(candidate.LastSeen)), joined(" ", aspath.Of(candidate.Quirks, a).String(), originCodes[a.Origin]),
			strings.Join(candidate.PolicyChanged, "; "),
		})
	}
	printTable(out, []string{"OUTCOME", "PREFIX", "PEER", "PATH ID", "AS", "NEXT HOP", "LOCPREF", "MED", "STATUS", "PATH", "POLICY CHANGED"}, rows, 0)
}

// fetchChosen is fetchRoutes for --brief.
func (t *Terminal) fetchChosen(ctx context.Context, query url.Values, write func(*lookingglass.Route) error) (routesReply, error) {
	why, err := get[lookingglass.Why](ctx, t, "why", query)
	t.warn(why.Warnings)
	why.Warnings = nil
	var reckoned []string
	for _, c := range why.Routers {
		if c.Best != nil && err == nil {
			err = write(&c.Best.Route)
		}
		if c.DecidedBy == lookingglass.ByReckoning && !slices.Contains(reckoned, c.Router) {
			reckoned = append(reckoned, c.Router)
		}
	}
	if len(reckoned) > 0 {
		why.Warnings = []string{"these routers do not report their choice, so it is our own reckoning: " + shortened(strings.Join(reckoned, ", "))}
	}
	return routesReply{Notes: why.Notes, At: why.At}, err
}
