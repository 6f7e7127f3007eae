package terminal

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
)

// NewDiffOptions adds the flags of the diff command to flags.
func NewDiffOptions(flags *pflag.FlagSet) *RouteOptions {
	o := newOptions(flags, append([]string{"since", "until", "limit"}, lookingglass.DiffParameters...))
	flags.BoolVar(&o.all, "all", false, "stream every route that differs, with no limit")
	flags.StringSliceVar(&o.failOn, "fail-on", nil, "exit with status 3 if any route is one of these `CASES`: added, removed, changed, unseen")
	flags.StringVar(&o.format, "format", "text", "the `FORMAT`: text or json")
	return o
}

// diffLine is an answer of /api/v1/diff, or any line of its stream.
type diffLine struct {
	Summary       *lookingglass.DiffSummary `json:"summary"`
	Groups        []lookingglass.DiffGroup  `json:"groups"`
	GroupsOmitted int                       `json:"groups_omitted"`
	Since         event.Time                `json:"since"`
	Until         event.Time                `json:"until"`
	lookingglass.Notes
	Routes []lookingglass.Difference `json:"routes"`
	lookingglass.Difference
	Type  string `json:"type"`
	Error string `json:"error"`
}

// Diff prints what differs between two moments.
func (t *Terminal) Diff(ctx context.Context, o *RouteOptions, words []string) error {
	query, err := o.query(words)
	cases := []string{lookingglass.Added, lookingglass.Removed, lookingglass.Changed, lookingglass.NotSeen}
	if err = cmp.Or(err, CheckFormat(o.format, "text", "json"), CheckFailOn(o.failOn, cases...)); err != nil {
		return err
	}
	if o.all {
		query.Set("all", "true")
	}
	body, err := t.open(ctx, "diff", query)
	if err != nil {
		return err
	}
	defer body.Close()
	var head diffLine
	names := t.namer(ctx)
	routes := newTable(t.out, "CHANGE", "NETWORK", "ROUTER", "PEER", "RIB", "DETAIL")
	for lines, ended := bufio.NewReader(body), false; !ended && err == nil; {
		var line diffLine
		text, readErr := lines.ReadBytes('\n')
		if readErr = cmp.Or(readErr, json.Unmarshal(text, &line)); readErr != nil || line.Error != "" {
			return errors.New("the answer is incomplete: " + clean(cmp.Or(line.Error, fmt.Sprint(readErr))))
		}
		if ended = !o.all || line.Type == "end"; line.Summary != nil {
			head = line
			t.warn(head.Warnings)
		}
		if o.format == "json" {
			_, err = t.out.Write(appendCleanJSON(nil, text))
		} else {
			err = line.print(t.out, routes, names)
		}
	}
	if err = cmp.Or(err, routes.flush()); err != nil || head.Summary == nil {
		return err
	}
	if head.Truncated {
		t.note("The summary counts all routes, but only some are listed. Use --limit or --all.")
	}
	s := head.Summary
	return FailOn(o.failOn, map[string]bool{
		cases[0]: s.Added > 0, cases[1]: s.Removed > 0, cases[2]: s.Changed > 0, cases[3]: s.Unseen > 0 || head.MayLackRoutes(),
	})
}

func (l *diffLine) print(out io.Writer, routes *table, names *namer) (err error) {
	if s := l.Summary; s != nil {
		fmt.Fprintf(out, "From %s to %s UTC: %d added, %d removed, %d changed, %d unseen\n",
			secondsText(l.Since), secondsText(l.Until), s.Added, s.Removed, s.Changed, s.Unseen)
		var rows [][]string
		for _, g := range l.Groups {
			rows = append(rows, []string{fmt.Sprint(g.Routes), g.Router, names.peer(g.Router, g.RouterIP, &g.Peer), string(g.RIB), cmp.Or(g.What, g.Change)})
		}
		if printTable(out, []string{"ROUTES", "ROUTER", "PEER", "RIB", "WHAT"}, rows, len(rows)+l.GroupsOmitted); len(rows) > 0 {
			fmt.Fprintln(out)
		}
	}
	for _, d := range append(l.Routes, l.Difference) {
		if e := d.Route(); e != nil && e.Peer != nil && e.Body.Type() == event.TypeRoute && err == nil {
			r, a := routeOf(e)
			details := []string{when(d.Fields == nil, joined(" ", when(a.NextHop.IsValid(), "via "+addrText(a.NextHop)), pathText(a)))}
			for _, field := range d.Fields {
				details = append(details, field.Text)
			}
			err = routes.add(d.Change, networkText(&r.RouteKey), e.Router, names.peer(e.Router, e.RouterIP, e.Peer), string(r.RIB), strings.TrimPrefix(strings.Join(details, ", "), ", "))
		}
	}
	return err
}
