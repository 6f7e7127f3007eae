package incidents

import (
	"cmp"
	"fmt"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

const (
	// A router that is back within reconnectTime has only reconnected. One that waits for the
	// collector to start has returnTime, since routers try only now and then.
	reconnectTime = 10 * second
	returnTime    = minute
	// leastRouters is how many routers must go together to be one incident.
	leastRouters = 3
)

func newsOfRouter(r *roster.Router) news {
	return news{at: r.Since, state: r.State, fell: r.State == roster.Down, member: member{
		subject: subject{RouterKey: r.Key()}, party: party{Router: r.Name, RouterIP: r.IP}, Down: r.Since, Cause: r.Reason,
	}}
}

func (d *Detector) routerFell(n *news) {
	wait := reconnectTime
	if n.Cause == roster.NeverConnected || n.Cause == "collector-stopped" || n.Cause == "collector-crashed" {
		wait = returnTime
	}
	if a := d.strike(event.KindRouterUnseen, routerUnseen{}, n.member); a.told == nil {
		a.due = max(n.Down, d.began) + wait
		d.unite(a, leastRouters, func(m *member) bool { return m.Up == 0 && max(n.Down-m.Down, m.Down-n.Down) <= together })
	}
}

type routerUnseen struct{}

func (routerUnseen) tell(_ *Detector, a *affair) {
	if a.told == nil { // Those that are back by now have only reconnected.
		a.Members, a.Routers = slices.DeleteFunc(a.Members, func(m member) bool { return m.Up != 0 }), nil
		for _, m := range a.Members {
			a.addRouter(m.Router)
		}
	}
	if a.void = len(a.Members) == 0; a.void {
		return
	}
	a.Cause = cmp.Or(a.Members[0].Cause, string(event.CauseUnknown))
	what := fmt.Sprintf("The BMP session of %s ended %s (%s).", listed(a.Routers), when(a), a.Cause)
	if a.Cause == roster.NeverConnected {
		what = fmt.Sprintf("%s never connected, though expected since %s.", listed(a.Routers), clock(a.Started))
	}
	a.Summary = what + " This says nothing about routes." + outcome(a, settleOutage(a), "unseen", "Seen again")
}
