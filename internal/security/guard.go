// Package security decides whether routes are legitimate: by the RPKI, by the roles of
// neighbours, and by the operator's watch list.
//
// One [Guard] judges the routes of all sessions as they arrive. A verdict depends on the
// moment at which it is given, so a [Ledger] stores it in the route's record, and applies
// it again whenever that record is read from the journal.
package security

import (
	"context"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/security/watch"
	"bmpcollector/internal/text/ratelog"
)

// How many of the latest alerts and leaks are kept for the page.
const (
	keptAlerts = 100
	keptLeaks  = 100
)

// Guard is safe for concurrent use.
type Guard struct {
	source *rpki.Source // Nil if no RPKI data was asked for.
	policy atomic.Pointer[policy]
	log    *slog.Logger

	origins [rpki.InvalidLength + 1]atomic.Uint64
	paths   [rpki.PathInvalid + 1]atomic.Uint64
	leaked  atomic.Uint64
	damped  atomic.Uint64

	mu            sync.Mutex
	alerts, leaks []event.Event // The oldest first.
	raised        uint64
	tallies       map[tallyKey]Tally
}

type tallyKey struct {
	rule netip.Prefix
	kind string
}

// New returns a guard. It has no RPKI data until Run is called.
func New(s *config.Security, log *slog.Logger) *Guard {
	g := &Guard{log: ratelog.New(log, 20, 10*time.Second)}
	if s.File != "" {
		g.source = rpki.FromFile(s.File, log)
	} else if len(s.Caches) > 0 {
		g.source = rpki.FromCaches(s.Caches, log)
	}
	g.Reload(s)
	return g
}

// Run keeps the RPKI data up to date until ctx ends. See [rpki.Source.Run] for changed.
func (g *Guard) Run(ctx context.Context, changed func(*rpki.Snapshot)) {
	if g.source != nil {
		g.source.Run(ctx, changed)
	}
}

// Await returns once Run has loaded RPKI data, or has failed with every source.
func (g *Guard) Await(ctx context.Context) {
	if g.source != nil {
		select {
		case <-g.source.Tried():
		case <-ctx.Done():
		}
	}
}

// Reload replaces the watch list and the roles, for the routes that arrive from now on.
func (g *Guard) Reload(s *config.Security) {
	next := newPolicy(s)
	// What breaks a changed list is news, even if it broke the old one too.
	if old := g.policy.Load(); old != nil && reflect.DeepEqual(old.watch.Rules(), next.watch.Rules()) {
		next.damper = old.damper
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	tallies := map[tallyKey]Tally{}
	for _, rule := range s.Watch {
		for _, kind := range watch.Kinds {
			key := tallyKey{rule.Prefix, kind.String()}
			old := g.tallies[key]
			tallies[key] = Tally{Rule: key.rule, Kind: key.kind, Count: old.Count, Last: old.Last}
		}
	}
	g.tallies = tallies
	g.policy.Store(next)
}

// Watches reports whether a prefix lies in the address space of the watch list. g may be nil.
func (g *Guard) Watches(prefix netip.Prefix) bool {
	return g != nil && g.policy.Load().watch.Find(prefix) != nil
}

// ROAs returns the RPKI data in force, or nil if there is none.
func (g *Guard) ROAs() *rpki.Set {
	if g == nil || g.source == nil {
		return nil
	}
	return g.source.Set()
}

// WatchList returns the list in force. Each reload makes a new one.
func (g *Guard) WatchList() *watch.List { return g.policy.Load().watch }

// RoleOf returns the role of a peer, given the one that its OPENs declared. internal says that
// the settings make it part of the operator's own network.
func (g *Guard) RoleOf(e *event.Envelope, declared rpki.Role) (role rpki.Role, internal bool) {
	return g.policy.Load().roleOf(e, declared)
}

// noteAlerts takes alert events that nobody will change.
func (g *Guard) noteAlerts(alerts []event.Event) {
	for _, e := range alerts {
		a := e.Body.(*event.Alert)
		g.log.Warn("a route breaks the watch list", "kind", a.Kind, "prefix", a.Prefix, "path", a.ASPath[:min(len(a.ASPath), 32)],
			"router", e.Router, "peer", e.PeerIP, "rib", a.RIB)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, e := range alerts {
		a := e.Body.(*event.Alert)
		key := tallyKey{a.Rule.Prefix, a.Kind}
		if tally, ok := g.tallies[key]; ok { // A reload may just have removed the rule.
			tally.Count, tally.Last = tally.Count+1, e.Received
			g.tallies[key] = tally
		}
		g.raised++
		g.alerts = keep(g.alerts, e, keptAlerts)
	}
}

func (g *Guard) noteLeak(e *event.Event, r *event.Route) {
	leak := &event.Route{Action: r.Action, RouteKey: cloneKey(r.RouteKey), Verdict: r.Verdict, Attributes: &event.Attributes{
		ASPath: slices.Clone(r.ASPath), OriginASN: clonePointer(r.OriginASN), OnlyToCustomer: clonePointer(r.OnlyToCustomer),
	}}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.leaks = keep(g.leaks, event.Event{Envelope: cloneEnvelope(e.Envelope), Idx: e.Idx, Body: leak}, keptLeaks)
}

func keep(list []event.Event, e event.Event, most int) []event.Event {
	if len(list) == most {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, e)
}
