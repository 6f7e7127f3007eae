package terminal

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/selector"
)

// routeFlags lists the parameters of the API's questions. A flag has hyphens where its
// parameter has underscores. The collector checks the values.
var routeFlags = []struct{ parameter, usage string }{
	{"prefix", "a `PREFIX` or an address, if it is not the argument"},
	{"match", "`HOW` the prefix matches: exact, longest, more-specific or less-specific"},
	{"origin_asn", "only routes that this `AS` originates"},
	{"as", "only routes with this `AS` in their path"},
	{"community", "only routes with this `COMMUNITY`: standard, large, extended or a name such as no-export"},
	{"next_hop", "only routes with this next hop's `ADDRESS`"},
	{"mac", "only EVPN routes with this MAC `ADDRESS`"},
	{"router", "only the `ROUTER` with this name or address"},
	{"peer", "only the `PEER` with this name, address or peer_key"},
	{"rib", "only this `VIEW`: adj-in-pre, adj-in-post, loc-rib, adj-out-pre or adj-out-post"},
	{"family", "only this `FAMILY`, such as ipv4-unicast or evpn"},
	{"rd", "only this route `DISTINGUISHER`, or this VRF's; 0:0 is the global table"},
	{"rpki", "only routes with this `VERDICT` by today's ROAs: valid, invalid or not-found"},
	{"at", "a past `MOMENT`: RFC 3339, '2026-12-01 03:12' in UTC, or 15m for that long ago"},
	{"since", "the `MOMENT` to start from: RFC 3339, '2026-12-01 03:12' or 03:12 in UTC, or 15m for that long ago"},
	{"until", "the `MOMENT` to end at (default: now)"},
	{"state", "only peers in this `STATE`: up, down or unknown"},
	{"limit", "the most rows to show, up to 10000 (default: 1000), as a `NUMBER`"},
}

// RouteOptions are the flags of a command that asks a question.
type RouteOptions struct {
	values                map[string]*[]string
	all, lastKnown, brief bool
	failOn                []string
	format                string
}

func flagName(parameter string) string { return strings.ReplaceAll(parameter, "_", "-") }

// newOptions adds to flags one for each of these parameters.
func newOptions(flags *pflag.FlagSet, parameters []string) *RouteOptions {
	o := &RouteOptions{values: map[string]*[]string{}}
	for _, f := range routeFlags {
		if slices.Contains(parameters, f.parameter) {
			o.values[f.parameter] = flags.StringArray(flagName(f.parameter), nil, f.usage)
		}
	}
	return o
}

func newRouteFilters(flags *pflag.FlagSet) *RouteOptions {
	o := newOptions(flags, append([]string{"limit"}, lookingglass.QueryParameters...))
	flags.BoolVar(&o.lastKnown, "last-known", false, "also show the routes of tables that are not seen, as they were last seen")
	return o
}

// NewRouteOptions adds the flags of the routes command to flags.
func NewRouteOptions(flags *pflag.FlagSet) *RouteOptions {
	o := newRouteFilters(flags)
	flags.BoolVar(&o.brief, "brief", false, "show only the path that each router has chosen")
	flags.BoolVar(&o.all, "all", false, "stream every route that matches, with no limit")
	flags.StringSliceVar(&o.failOn, "fail-on", nil, "exit with status 3 if the answer is one of these `CASES`: empty, unseen")
	flags.StringVar(&o.format, "format", "text", "the `FORMAT`: "+strings.Join(slices.Sorted(maps.Keys(routeFormats)), ", "))
	return o
}

// parameterOf tells what a pasted word is.
func parameterOf(word string) (string, error) {
	_, prefixErr := selector.ParsePlace(word)
	if prefixErr == nil {
		return "prefix", nil
	}
	if _, err := selector.ParseMAC(word); err == nil {
		return "mac", nil
	}
	if _, err := selector.ParseASN(word); err == nil && strings.HasPrefix(strings.ToLower(word), "as") {
		return "origin_asn", nil
	}
	// A mistyped IPv6 address could pass for an extended community.
	if _, err := selector.ParseCommunity(word); err == nil && !strings.Contains(word, "::") && !strings.Contains(word, "/") {
		return "community", nil
	}
	return "", usageError("%q is not an address, a prefix, an AS such as AS64500, a community or a MAC address; for a router, use --router", word)
}

func (o *RouteOptions) query(words []string) (url.Values, error) {
	query := url.Values{}
	for parameter, values := range o.values {
		if len(*values) > 0 {
			query[parameter] = *values
		}
	}
	if o.lastKnown {
		query.Set("last_known", "true")
	}
	for _, word := range words {
		parameter, err := parameterOf(strings.TrimSpace(word))
		if err != nil {
			return nil, err
		}
		query.Add(parameter, word)
	}
	for parameter, values := range query {
		if len(values) > 1 {
			return nil, usageError("give only one --%s", flagName(parameter))
		}
	}
	return query, nil
}

// routesReply is an answer of /api/v1/routes, or the last line of its stream.
type routesReply struct {
	lookingglass.Notes
	At     event.Time           `json:"at"`
	Prefix netip.Prefix         `json:"prefix"`
	Match  string               `json:"match"`
	Routes []lookingglass.Route `json:"routes"`
	Error  string               `json:"error"`
}

// Routes prints the routes that the flags and the words select.
func (t *Terminal) Routes(ctx context.Context, o *RouteOptions, words []string) error {
	if err := CheckFormat(o.format, slices.Sorted(maps.Keys(routeFormats))...); err != nil {
		return err
	}
	query, err := o.query(words)
	if err = cmp.Or(err, CheckFailOn(o.failOn, "empty", "unseen")); err != nil {
		return err
	}
	if o.brief && o.all {
		return usageError("--brief cannot stream; give it a --limit, or use %s", "--all --rib loc-rib")
	}
	out, count := routeFormats[o.format](t.out, o.lastKnown), 0
	if table, isText := out.(*routeTable); isText {
		table.names = t.namer(ctx)
	}
	dump, isDump := out.(*mrtDump)
	if isDump {
		if err := dump.start(o.all); err != nil {
			return err
		}
	}
	write := func(e *lookingglass.Route) error {
		if _, isRoute := e.Body.(*event.Route); !isRoute || e.Peer == nil {
			return errors.New("the collector sent something that is no route")
		}
		count++
		return out.Write(e)
	}
	fetch := t.fetchRoutes
	if o.all {
		fetch = t.streamRoutes
	} else if o.brief {
		fetch = t.fetchChosen
	}
	reply, err := fetch(ctx, query, write)
	if err != nil {
		return err
	}
	if isDump {
		reply.Warnings = append(reply.Warnings, dump.finish(reply.At)...)
	}
	if err := out.Close(); err != nil {
		return err
	}
	t.warn(reply.Warnings)
	unseen := reply.MayLackRoutes()
	if reply.At != 0 && o.format == "text" {
		t.note("This is the table of " + secondsText(reply.At) + " UTC.")
	}
	switch {
	case reply.Truncated:
		t.note(fmt.Sprintf("There are more routes than these %d. Narrow the search, or use --limit or --all.", count))
	case count == 0 && unseen:
		t.note("No route is known, but not everything was seen, so there may be one.")
	case count == 0 && reply.Match == "exact":
		t.note(fmt.Sprintf("No route matches %s exactly. Try --match longest or --match more-specific.", reply.Prefix))
	case count == 0:
		t.note("No route matches.")
	}
	return FailOn(o.failOn, map[string]bool{"empty": count == 0, "unseen": unseen})
}

func (t *Terminal) fetchRoutes(ctx context.Context, query url.Values, write func(*lookingglass.Route) error) (routesReply, error) {
	reply, err := get[routesReply](ctx, t, "routes", query)
	t.warn(reply.Warnings) // They stand above the table. Those of a stream come only at its end.
	reply.Warnings = nil
	for i := 0; i < len(reply.Routes) && err == nil; i++ {
		err = write(&reply.Routes[i])
	}
	return reply, err
}

func (t *Terminal) streamRoutes(ctx context.Context, query url.Values, write func(*lookingglass.Route) error) (end routesReply, err error) {
	query.Set("all", "true")
	body, err := t.open(ctx, "routes", query)
	if err != nil {
		return end, err
	}
	defer body.Close()
	incomplete := func(cause string) error { return errors.New("the table is incomplete: " + clean(cause)) }
	lines := bufio.NewReaderSize(body, 64<<10)
	for {
		line, err := lines.ReadBytes('\n')
		var e lookingglass.Route
		if err == nil {
			err = e.UnmarshalJSON(line)
		}
		switch {
		case ctx.Err() != nil:
			return end, incomplete("interrupted")
		case err != nil:
			return end, incomplete("the collector's answer broke off: " + err.Error())
		case e.Body.Type() != "end":
			if err := write(&e); err != nil {
				return end, err
			}
		case json.Unmarshal(line, &end) != nil || end.Error != "":
			return end, incomplete(end.Error)
		default:
			return end, nil
		}
	}
}
