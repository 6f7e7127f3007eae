package terminal

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/pflag"

	"bmpcollector/internal/names"
	"bmpcollector/internal/observe/lookingglass"
)

// NewImpactOptions adds the flags of the impact command to flags.
func NewImpactOptions(flags *pflag.FlagSet) *RouteOptions {
	o := NewQuestionOptions(flags, "the most lost prefixes to list", "lost, moved, unseen")
	flags.Lookup("peer").Usage = "the `PEER` that goes down, by its name, address or peer_key"
	flags.Lookup("router").Usage = "the `ROUTER` that goes down or, with --peer, whose peer does"
	flags.Lookup("rib").Hidden = true // The collector says why it has no meaning.
	flags.BoolVar(&o.all, "all", false, "list every prefix that would be lost")
	return o
}

// Impact prints what would be lost, and what would move, without a peer or a router.
func (t *Terminal) Impact(ctx context.Context, o *RouteOptions, words []string) error {
	query, err := o.query(words)
	if err = cmp.Or(err, CheckFormat(o.format, "text", "json"), CheckFailOn(o.failOn, "lost", "moved", "unseen")); err != nil {
		return err
	}
	if !query.Has("peer") && !query.Has("router") {
		return usageError("give --peer or --router, as in %q", "bmpcollector impact --peer transit-a")
	}
	if o.all {
		query.Set("all", "true")
	}
	const patience = 4 * time.Minute // Longer than the collector gives itself.
	impact, err := question(ctx, t, patience, "impact", query, o.format, func(out io.Writer, impact *lookingglass.Impact) { printImpact(out, impact, t.namer(ctx)) })
	if err != nil {
		return err
	}
	return FailOn(o.failOn, map[string]bool{"lost": impact.Lost > 0, "moved": impact.Moved > 0, "unseen": impact.MayLackRoutes()})
}

func printImpact(out io.Writer, impact *lookingglass.Impact, n *namer) {
	if impact.NothingSeen {
		fmt.Fprintln(out, "Nothing is known of it, so nothing can be predicted.")
		return
	}
	fmt.Fprintf(out, "Lost       %d%s\nMoved      %d\nUnchanged  %d\n", impact.Lost,
		when(impact.Covered > 0, fmt.Sprintf(", of which a less specific route still covers %d", impact.Covered)), impact.Moved, impact.Unchanged)
	var asns []uint32
	for _, exit := range impact.MovedTo {
		asns = append(asns, exit.PeerASN)
	}
	n.learn(asns, nil)
	var rows [][]string
	for _, exit := range impact.MovedTo {
		rows = append(rows, []string{names.Beside(exit.Name, peerText(&exit.Peer)), n.as(exit.PeerASN), exit.Router, fmt.Sprint(exit.Prefixes)})
	}
	printTable(out, []string{"WOULD MOVE TO", "AS", "ROUTER", "PREFIXES"}, rows, 0)
	rows = nil
	for _, lost := range impact.LostPrefixes {
		rows = append(rows, []string{destinationText(&lost.Destination, ""), when(lost.Watched, "WATCHED"), prefixText(lost.CoveredBy)})
	}
	printTable(out, []string{"WOULD BE LOST", "WATCH LIST", "STILL COVERED BY"}, rows, impact.Lost)
	fmt.Fprintln(out, "\nThis assumes:")
	for _, assumption := range impact.Assumptions {
		fmt.Fprintln(out, "-", clean(assumption))
	}
}
