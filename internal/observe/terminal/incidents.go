package terminal

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"bmpcollector/event"
	"bmpcollector/internal/network/incidents"
)

// IncidentOptions are the flags of the incidents command.
type IncidentOptions struct {
	values         map[string]*string
	format, failOn string
}

// NewIncidentOptions adds the flags of the incidents command to flags.
func NewIncidentOptions(flags *pflag.FlagSet) *IncidentOptions {
	o := &IncidentOptions{values: map[string]*string{
		"since": flags.String("since", "", "only those that were still going on at this `MOMENT` or later, such as 03:00 or 2h"),
		"until": flags.String("until", "", "only those that had begun by this `MOMENT`"),
		"state": flags.String("state", "", "only those in this `STATE`: open or resolved"),
		"kind":  flags.String("kind", "", "only these `KINDS`, such as peer-down,hijack"),
		"limit": flags.String("limit", "", "at most `N` incidents, the latest first (default 100)"),
	}}
	flags.StringVar(&o.failOn, "fail-on", "", "exit with status 3 while an incident of this `SEVERITY` or a higher one is open: info, warning or critical")
	flags.StringVar(&o.format, "format", "text", "the `FORMAT`: text or json")
	return o
}

type incidentList struct {
	Matched   int                  `json:"matched"`
	Incidents []incidents.Incident `json:"incidents"`
	Warnings  []string             `json:"warnings"`
}

// Incidents prints the incidents that the flags select or, given their IDs, some of them in full.
func (t *Terminal) Incidents(ctx context.Context, o *IncidentOptions, ids []string) error {
	if o.failOn != "" && event.Severity(o.failOn).Rank() == 0 {
		return usageError("--fail-on: %q is not one of info, warning, critical", o.failOn)
	}
	if err := CheckFormat(o.format, "text", "json"); err != nil {
		return err
	}
	query := url.Values{}
	for name, value := range o.values {
		if *value != "" {
			query.Set(name, *value)
		}
	}
	if len(ids) > 0 {
		return t.incidentsInFull(ctx, o, ids)
	}
	list, err := get[incidentList](ctx, t, "incidents", query)
	if err != nil {
		return err
	}
	t.warn(list.Warnings)
	err = printList(t, o.format, list.Incidents, []string{"STARTED (UTC)", "LASTED", "SEVERITY", "KIND", "ID", "SUMMARY"}, func(i *incidents.Incident) []string {
		return []string{secondsText(i.Started), lastedText(i), string(i.Severity), string(i.Kind), i.ID, i.Summary}
	})
	if more := list.Matched - len(list.Incidents); more > 0 {
		t.note(fmt.Sprintf("There are %d more. Use --limit, --since or --kind.", more))
	} else if list.Matched == 0 {
		t.note("No incident matches.")
	}
	if err != nil || o.failOn == "" {
		return err
	}
	// The limit must not hide one that is open.
	query.Set("state", "open")
	query.Set("limit", "1000")
	for seen := 0; ; {
		query.Set("offset", fmt.Sprint(seen))
		if list, err = get[incidentList](ctx, t, "incidents", query); err != nil {
			return err
		}
		seen += len(list.Incidents)
		if err = o.finding(list.Incidents); err != nil || seen >= list.Matched || len(list.Incidents) == 0 {
			return err
		}
	}
}

func (o *IncidentOptions) finding(list []incidents.Incident) error {
	for i := range list {
		if one := &list[i]; o.failOn != "" && one.State == event.IncidentOpen && one.Severity.Rank() >= event.Severity(o.failOn).Rank() {
			return Finding{clean(fmt.Sprintf("an open %s of severity %s, %s", one.Kind, one.Severity, one.ID))}
		}
	}
	return nil
}

func lastedText(i *incidents.Incident) string {
	if i.State == event.IncidentOpen {
		return "open"
	}
	return i.Ended.Time().Sub(i.Started.Time()).Round(time.Second).String()
}

func (t *Terminal) incidentsInFull(ctx context.Context, o *IncidentOptions, ids []string) error {
	var list []incidents.Incident
	for _, id := range ids {
		i, err := get[incidents.Incident](ctx, t, "incidents/"+url.PathEscape(id), nil)
		if err != nil {
			return err
		}
		if list = append(list, i); o.format == "text" {
			t.printIncident(&i)
		}
	}
	if o.format == "json" {
		return cmp.Or(printList(t, o.format, list, nil, nil), o.finding(list))
	}
	return o.finding(list)
}

func (t *Terminal) printIncident(i *incidents.Incident) {
	fmt.Fprintf(t.out, "%s\n\n", clean(i.Summary))
	facts := [][2]string{
		{"ID", i.ID}, {"Kind", string(i.Kind)}, {"Severity", string(i.Severity)}, {"State", string(i.State)},
		{"Started", secondsText(i.Started) + " UTC"}, {"Ended", when(i.Ended != 0, secondsText(i.Ended)+" UTC")},
		{"Routers", strings.Join(i.Routers, ", ")}, {"Cause", i.Cause}, {"Flaps", when(i.Flaps > 0, fmt.Sprint(i.Flaps))},
		{"Prefix", when(i.Prefix.IsValid(), i.Prefix.String())}, {"AS numbers", listText(i.ASNs)},
		{"Lost", numberText(i.Lost)}, {"Moved", numberText(i.Moved)},
	}
	for _, fact := range facts {
		if fact[1] != "" {
			fmt.Fprintf(t.out, "%-11s %s\n", fact[0], clean(fact[1]))
		}
	}
	route := func(a *event.Attributes) string {
		if a == nil {
			return "no route"
		}
		return joined(" ", when(a.NextHop.IsValid(), "via "+addrText(a.NextHop)), pathText(a))
	}
	var rows [][]string
	for _, e := range i.Evidence {
		rows = append(rows, []string{secondsText(e.At), networkText(&e.RouteKey), e.Router, addrText(e.PeerIP), string(e.RIB), route(e.Before), route(e.After)})
	}
	fmt.Fprintln(t.out)
	printTable(t.out, []string{"TIME (UTC)", "NETWORK", "ROUTER", "PEER", "RIB", "BEFORE", "AFTER"}, rows, len(rows))
}
