package lookingglass

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/names"
	"bmpcollector/internal/network/decide"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/routediff"
)

// entrant is one of a router's routes to a destination, in any view.
type entrant struct {
	Route
	Outcome
	table *table
	rank  decide.Candidate
	// accepted is that of its table, unless the view after policy cannot show this route.
	accepted bool
	// chosenAs is the Loc-RIB's copy of the route, if it has one.
	chosenAs *entrant
}

func (e *entrant) route() *event.Route { return e.Body.(*event.Route) }

// marked reports whether path marking gives the route one of these states.
func (e *entrant) marked(states ...string) bool {
	return slices.ContainsFunc(e.route().PathStatus, func(state string) bool { return slices.Contains(states, state) }) ||
		e.chosenAs != nil && e.chosenAs.marked(states...)
}

// chooseLongest returns the choice for the longest prefix that has a winner. The routes to
// longer ones are listed too, since the reader will wonder about them.
func chooseLongest(all []entrant, book *names.Book) Choice {
	bits := func(e *entrant) int { return e.route().Prefix.Bits() }
	slices.SortFunc(all, func(a, b entrant) int {
		return cmp.Or(bits(&b)-bits(&a), monitor.ComparePeers(a.Peer, b.Peer), cmp.Compare(a.rank.PathID, b.rank.PathID))
	})
	var longest *Choice
	for len(all) > 0 {
		var same []*entrant
		for length := bits(&all[0]); len(all) > 0 && bits(&all[0]) == length; all = all[1:] {
			all[0].PeerName = book.Peer(all[0].Router, all[0].RouterIP, all[0].Peer)
			same = append(same, &all[0])
		}
		c := choose(same)
		switch {
		case c.Best != nil && longest != nil:
			c.Candidates = append(c.Candidates, longest.Candidates...)
			return c
		case c.Best != nil:
			return c
		case longest != nil:
			longest.Candidates = append(longest.Candidates, c.Candidates...)
		default:
			longest = &c
		}
	}
	return *longest
}

// choose explains one router's choice among its routes to one prefix.
func choose(all []*entrant) Choice {
	c := Choice{Router: all[0].Router, RouterIP: all[0].RouterIP, Destination: destinationOf(&all[0].Event), Candidates: []Candidate{}}
	for _, e := range all {
		if c.PeerRD != "" {
			c.Table = cmp.Or(c.Table, e.Table)
		}
	}
	candidates := mergeViews(all)
	running := those(candidates, func(e *entrant) bool { return e.Step == "" })
	inUse := those(running, func(e *entrant) bool { return e.marked("best") })
	c.DecidedBy = ByPathMarking
	if len(inUse) == 0 {
		c.DecidedBy, inUse = ByLocRIB, those(running, func(e *entrant) bool { return e.chosenAs != nil && !e.marked(standbyStates...) })
	}
	if len(inUse) == 0 && !all[0].table.hasLocRIB {
		c.DecidedBy, inUse = ByReckoning, those(running, func(e *entrant) bool { return !e.marked(standbyStates...) })
	}
	var best *entrant
	if len(inUse) > 0 {
		best = inUse[decide.Among(ranks(inUse)).Winner]
		c.settle(best, running)
		c.Best = &Candidate{best.Route, best.Outcome}
	} else {
		c.leaveOpen(running)
	}
	for _, e := range those(candidates, func(e *entrant) bool { return e != best }) {
		c.Candidates = append(c.Candidates, Candidate{e.Route, e.Outcome})
	}
	slices.SortStableFunc(c.Candidates, func(a, b Candidate) int { return closeness(b.Step) - closeness(a.Step) })
	return c
}

// standbyStates mark a route that a router holds, and does not forward by.
var standbyStates = []string{"not-selected", "backup", "best-external"}

func closeness(step decide.Step) int {
	switch step {
	case Multipath:
		return 100
	case Rejected, Invalid:
		return -1
	}
	return step.Order()
}

func those(list []*entrant, wanted func(*entrant) bool) []*entrant {
	return slices.DeleteFunc(slices.Clone(list), func(e *entrant) bool { return !wanted(e) })
}

func ranks(list []*entrant) (ranks []decide.Candidate) {
	for _, e := range list {
		ranks = append(ranks, e.rank)
	}
	return ranks
}

// mergeViews returns each path once: as it was after policy if that is known, and else as
// it was before. Those that are out of the running have their step.
func mergeViews(all []*entrant) []*entrant {
	view := func(rib event.RIB) []*entrant { return those(all, func(e *entrant) bool { return e.table.RIB == rib }) }
	after, before := view(event.AdjInPost), view(event.AdjInPre)
	// A router may number the paths of the two views differently, so the ID is only the last resort.
	paired := map[*entrant]bool{}
	for _, same := range []func(a, b *entrant) bool{
		func(a, b *entrant) bool { return a.rank.SamePath(&b.rank) && a.rank.PathID == b.rank.PathID },
		func(a, b *entrant) bool { return a.rank.SamePath(&b.rank) },
		func(a, b *entrant) bool { return a.rank.SameASes(&b.rank) },
		func(a, b *entrant) bool { return a.rank.PathID == b.rank.PathID },
		func(_, _ *entrant) bool { return true },
	} {
		for _, e := range after {
			if i := slices.IndexFunc(before, func(b *entrant) bool { return b.Key() == e.Key() && same(b, e) }); i >= 0 && !paired[e] {
				paired[e], e.PolicyChanged = true, policyChanges(before[i], e)
				if e.route().PathID == nil {
					e.rank.PathID = before[i].rank.PathID
				}
				before = slices.Delete(before, i, i+1)
			}
		}
	}
	candidates := slices.Concat(after, before)
	for _, e := range candidates {
		// GoBGP has path IDs only before policy, so the view after it keeps one path of a peer.
		e.accepted = e.table.accepted || e.route().PathID != nil &&
			slices.ContainsFunc(after, func(a *entrant) bool { return a.Key() == e.Key() && a.route().PathID == nil })
	}
	for _, chosen := range view(event.LocRIB) {
		origin := originOf(chosen, candidates)
		if origin == nil {
			origin = new(*chosen)
			candidates = append(candidates, origin)
		} else if origin.table.RIB == event.AdjInPre { // The Loc-RIB shows what policy has made of it.
			origin.PolicyChanged, origin.rank = policyChanges(origin, chosen), origin.rank.After(&chosen.rank)
		}
		origin.chosenAs = chosen
	}
	for _, e := range candidates {
		if e.marked("filtered-inbound") || !e.accepted && e.chosenAs == nil {
			e.Step = Rejected
		} else if e.marked("invalid", "suppressed") {
			e.Step = Invalid
		}
	}
	return candidates
}

// originOf returns the candidate of which a route of the Loc-RIB is the copy, or nil.
func originOf(chosen *entrant, candidates []*entrant) *entrant {
	same := those(candidates, func(e *entrant) bool {
		return e.chosenAs == nil && (e.accepted || e.table.presumedRejected) && e.rank.MayBecome(&chosen.rank)
	})
	if len(same) == 0 { // Some routers leave the view after policy empty.
		same = those(candidates, func(e *entrant) bool { return e.chosenAs == nil && e.rank.SamePath(&chosen.rank) })
		for _, e := range same {
			e.accepted = true
		}
	}
	if len(same) == 0 {
		return nil
	}
	// Two reflectors may have sent the same path. If nothing tells them apart, the tie is ours to break.
	distance := func(e *entrant) int { return len(policyChanges(e, chosen)) }
	least := distance(slices.MinFunc(same, func(a, b *entrant) int { return distance(a) - distance(b) }))
	same = those(same, func(e *entrant) bool { return distance(e) == least })
	return same[decide.Among(ranks(same)).Winner]
}

func policyChanges(before, after *entrant) (changes []string) {
	for _, d := range routediff.Compare(before.route(), after.route()) {
		isPath := strings.HasPrefix(d.Name, "as_path")
		if d.ByPolicy && !d.Derived && (!isPath || before.path().String() != after.path().String()) {
			changes = append(changes, d.Brief())
		}
	}
	return changes
}

func (e *entrant) path() aspath.Path { return aspath.Of(e.Quirks, e.route().Attributes) }

// markedSteps gives the steps that path marking names, by its reasons.
var markedSteps = map[string]decide.Step{
	"local-pref": decide.LocalPref, "aigp": decide.AIGP, "as-path-length": decide.ASPath, "origin": decide.Origin, "med": decide.MED,
	"peer-type": decide.External, "igp-cost": decide.IGPCost, "router-id": decide.RouterID, "peer-address": decide.PeerAddress,
}

// settle says at which step each rival of the best lost, and explains the choice.
func (c *Choice) settle(best *entrant, running []*entrant) {
	d, overruled := decide.Given(ranks(running), slices.Index(running, best))
	var runnerUp *entrant
	var isMarked bool
	c.Step = decide.OnlyPath
	for i, e := range running {
		if e == best {
			continue
		}
		reason := markedSteps[e.route().PathStatusReason]
		if e.chosenAs != nil {
			reason = cmp.Or(reason, markedSteps[e.chosenAs.route().PathStatusReason])
		}
		if e.Step = cmp.Or(reason, d.LostAt[i]); e.Step.Order() > c.Step.Order() {
			c.Step, runnerUp, isMarked = e.Step, e, reason != ""
		}
		if e.marked("primary") || c.DecidedBy == ByLocRIB && e.chosenAs != nil && !e.marked(standbyStates...) {
			e.Step = Multipath
		}
	}
	sentences := []string{c.reason(best, runnerUp)}
	switch {
	case isMarked:
		sentences = []string{fmt.Sprintf("%s won at the step %s, as the router itself says.", best.label(), c.Step)}
	case c.Step == decide.Unexplained:
		c.CouldBe = unseenCauses(overruled, best, running)
		sentences = append(sentences, "What BMP does not show could explain it: "+causeTexts(c.CouldBe)+".")
	case c.Step.IsTieBreak():
		c.CouldBe = unseenCauses(c.Step, best, running)
		sentences = append(sentences, "The router may have settled it earlier, by what BMP does not show: "+causeTexts(c.CouldBe)+".")
	}
	if c.DecidedBy == ByReckoning {
		sentences = append(sentences, "The router has not reported its choice, so this is our own reckoning.")
		if i := slices.IndexFunc(running, func(e *entrant) bool { return slices.Contains(e.Quirks, "add_path_missing") }); i >= 0 {
			c.CouldBe = append(c.CouldBe, "unreported-path")
			sentences = append(sentences, fmt.Sprintf("It reports only one path from %s, which may have sent a better one.", running[i].PeerIP))
		}
	}
	if slices.ContainsFunc(running, func(e *entrant) bool { return e.table.RIB == event.AdjInPre && e.chosenAs == nil }) {
		sentences = append(sentences, "Some routes are known only as they were before policy.")
	}
	c.Explanation = strings.Join(sentences, " ")
}

// leaveOpen explains that no route has won.
func (c *Choice) leaveOpen(running []*entrant) {
	if len(running) == 0 {
		c.DecidedBy, c.Explanation = "", "No route was accepted."
		return
	}
	if c.DecidedBy == ByReckoning {
		c.DecidedBy = ByPathMarking
	}
	c.Step, c.CouldBe = decide.Unexplained, []string{"next-hop"}
	for _, e := range running {
		if e.Step = decide.Unexplained; e.table.RIB == event.AdjInPre {
			c.CouldBe = []string{"next-hop", "policy"}
		}
	}
	c.Explanation = "The router reports none of these routes as chosen. It may report only some of its choices, or the cause may be " + causeTexts(c.CouldBe) + "."
}

// label names a route at the start of a sentence.
func (e *entrant) label() string {
	if e.table.IsLocRIB() {
		return "A route of the router's own, or of a peer that is not monitored,"
	}
	return "The route from " + names.Beside(e.PeerName, e.PeerIP.String())
}

func (c *Choice) reason(best, runnerUp *entrant) string {
	switch c.Step {
	case decide.OnlyPath:
		return best.label() + " is the only one that was accepted."
	case decide.Unexplained:
		return best.label() + " won, although the steps that BMP shows favour another."
	case decide.External:
		return best.label() + " won because it is external, and its last rival is internal."
	}
	what := map[decide.Step]string{
		decide.LocalPref: "higher local preference", decide.AIGP: "lower AIGP metric", decide.ASPath: "shorter AS path", decide.Origin: "better origin",
		decide.MED: "lower MED", decide.RouterID: "lower BGP ID", decide.ClusterList: "shorter cluster list", decide.PeerAddress: "lower peer address",
		decide.PathID: "lower path ID",
	}[c.Step]
	return fmt.Sprintf("%s won by its %s: %s against %s.", best.label(), what, best.rank.Value(c.Step), runnerUp.rank.Value(c.Step))
}

// unseenCauses names what could make a router prefer best, although it would tie or lose at a step.
func unseenCauses(step decide.Step, best *entrant, running []*entrant) []string {
	var causes []string
	add := func(cause string, holds bool) {
		if holds {
			causes = append(causes, cause)
		}
	}
	isTie := step.IsTieBreak()
	add("igp-cost", isTie || step == decide.AIGP)
	add("age", isTie && best.rank.External)
	// Comparing routes in pairs, as they arrive, can go round in a circle where only some MEDs count.
	add("arrival-order", step == decide.MED || slices.ContainsFunc(running, func(e *entrant) bool { return e.Step == decide.MED }))
	add("confederation", isTie && slices.ContainsFunc(running, func(e *entrant) bool { return e.path().ConfederationHops() > 0 }))
	add("weight", true)
	add("locally-originated", best.table.IsLocRIB())
	add("next-hop", true)
	add("policy", slices.ContainsFunc(running, func(e *entrant) bool { return e.table.RIB == event.AdjInPre }))
	add("settings", !isTie || slices.ContainsFunc(running, func(e *entrant) bool { return e.rank.Value(decide.MED) != best.rank.Value(decide.MED) }))
	return causes
}

func causeTexts(causes []string) string {
	var texts []string
	for _, cause := range causes {
		texts = append(texts, map[string]string{
			"igp-cost": "the IGP's cost to the next hop", "age": "the age of the routes", "weight": "weight", "locally-originated": "the preference for its own routes",
			"next-hop": "a next hop that cannot be reached", "policy": "inbound policy",
			"arrival-order": "the order in which routes with MEDs arrived",
			"confederation": "a preference for another member of the confederation", "settings": "a setting such as always-compare-med",
		}[cause])
	}
	if last := len(texts) - 1; last > 0 {
		return strings.Join(texts[:last], ", ") + " or " + texts[last]
	}
	return texts[0]
}
