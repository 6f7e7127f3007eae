// Package lookingglass answers questions about routes. The present comes from the
// live RIB if it is on, and else from ClickHouse. The past comes from ClickHouse if that is a
// sink, and else from the history.
package lookingglass

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/names"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/security"
	"bmpcollector/internal/security/rpki"
)

// Glass chooses the source of each answer. Each source may be nil.
type Glass struct {
	Live    *Live
	Archive *Archive
	Past    *Past
	// NoPast, if set, says why the history could not be opened.
	NoPast error
	// Flaws, if set, says what the recordings lack from which the answers come.
	Flaws *atomic.Pointer[[]Flaw]
	// Guard has today's ROAs. It may be nil too.
	Guard *security.Guard
	// Roster is the collector's own, or nil.
	Roster *roster.Keeper
	// Names may be nil.
	Names *names.Book
}

// The values of "source" in an answer.
const (
	SourceLive    = "live-rib"
	SourceArchive = "clickhouse"
	SourcePast    = "history"
	SourceMonitor = "monitor"
)

// NoSourceError says that the collector keeps nothing that could answer. It
// names the flag to set.
type NoSourceError string

func (e NoSourceError) Error() string { return string(e) }

const (
	errNoPresent NoSourceError = "this collector keeps no routes; start it with --live-rib SIZE, such as --live-rib 2GiB, or with --clickhouse"
	errNoPast    NoSourceError = "this collector keeps no past; start it with --live-rib SIZE and a --history other than 0, or with --clickhouse"
)

// Notes say where an answer came from, and what it may lack.
type Notes struct {
	// Source is live-rib, history or clickhouse. A list of peers has monitor if none of them added to it.
	Source string `json:"source"`
	// Truncated says that more match than were returned.
	Truncated bool `json:"truncated"`
	// Warnings are sentences to show to a person. When all was seen there are none.
	Warnings []string `json:"warnings,omitempty"`
	// Omitted lists the first of the peers that were given up at the memory limit.
	Omitted []PeerName `json:"omitted,omitempty"`
	// Unseen lists the routers that were asked about and not fully seen. NothingSeen says
	// that the question covers no router, or no peer, that the source knows.
	Unseen      []Unseen `json:"unseen,omitempty"`
	NothingSeen bool     `json:"nothing_seen,omitempty"`
	// Incomplete says that the source has yet to store some events, or that the explored recordings lack some.
	Incomplete bool `json:"incomplete,omitempty"`
	// Gaps lists, for the steps of a prefix, the times in which routers were not fully seen.
	Gaps []Unseen `json:"gaps,omitempty"`

	roas *rpki.Set // What the routes were judged by.
}

// MayLackRoutes reports whether a route that is not in the answer may exist all the same.
func (n *Notes) MayLackRoutes() bool { return len(n.Unseen) > 0 || n.NothingSeen || n.Incomplete }

// lack adds the warnings of a source that is incomplete.
func (n *Notes) lack(warnings ...string) {
	n.Warnings, n.Incomplete = append(n.Warnings, warnings...), n.Incomplete || len(warnings) > 0
}

// PeerName says which peer of which router is meant.
type PeerName struct {
	Router   string     `json:"router,omitempty"`
	RouterIP netip.Addr `json:"router_ip,omitzero"`
	Session  string     `json:"session"`
	event.Peer
}

// Views lists the views that a session reports. A route that is missing after
// policy was rejected only if the session reports that view at all.
type Views struct {
	Session string      `json:"session"`
	RIBs    []event.RIB `json:"ribs"`
}

var errEnough = errors.New("enough routes")

// Routes passes the selected routes to visit. It may keep copies of the events if
// the query has a limit. Without one, they are valid only during the call.
func (g *Glass) Routes(ctx context.Context, q *Query, visit func(*event.Event) error) (Notes, error) {
	begun := false
	return g.orPast(&begun, func(g *Glass) (Notes, error) {
		return g.routes(ctx, q, func(e *event.Event) error {
			begun = true
			return visit(e)
		})
	})
}

func (g *Glass) routes(ctx context.Context, q *Query, visit func(*event.Event) error) (Notes, error) {
	from, name, err := g.sourceOf(q)
	if err != nil {
		return Notes{}, err
	}
	q.from = from
	validator, err := g.validatorFor(ctx, q, from)
	if err != nil {
		return Notes{}, err
	}
	notes, count := Notes{Source: name, Warnings: validator.warnings, roas: validator.roas}, 0
	notes.lack(g.flawsAt(q.At)...)
	if time.Until(q.At) > time.Minute {
		notes.Warnings = append(notes.Warnings, "that moment is in the future; a time without a zone is read as UTC")
	}
	before, err := g.survey(ctx, from, q.At)
	if err != nil {
		return notes, err
	}
	if q.LastKnown {
		q.gaps = before.gaps()
	}
	err = from.routes(ctx, q, &notes, func(e *event.Event) error {
		if err := validator.judge(ctx, e); err != nil || q.RPKI != "" && e.Body.(*event.Route).RPKI != q.RPKI {
			return err
		}
		if count++; q.Limit > 0 && count > q.Limit {
			return errEnough
		}
		return visit(e)
	})
	if errors.Is(err, errEnough) {
		notes.Truncated, err = true, nil
	}
	// A router may have gone while the routes were read. Asking ClickHouse twice is worth
	// it only before an empty answer.
	after := before
	if err == nil && q.At.IsZero() && (name == SourceLive || count == 0) {
		after, err = g.survey(ctx, from, q.At)
	}
	noteUnseen(q, &notes, before, after)
	return notes, err
}

var viewOrder = []event.RIB{event.AdjInPre, event.AdjInPost, event.LocRIB, event.AdjOutPre, event.AdjOutPost}

func compareViews(a, b event.RIB) int {
	return cmp.Compare(slices.Index(viewOrder, a), slices.Index(viewOrder, b))
}

// Views returns the views of each session that occurs in the answer to q.
func (g *Glass) Views(ctx context.Context, q *Query, routes []event.Event) ([]Views, error) {
	list, ribs := []Views{}, map[string][]event.RIB{}
	for _, e := range routes {
		ribs[e.Session] = nil
	}
	from, _, err := g.sourceFor(q.At)
	if err == nil && len(ribs) > 0 {
		err = cmp.Or(q.from, from).views(ctx, ribs)
	}
	for session, views := range ribs {
		slices.SortFunc(views, compareViews)
		list = append(list, Views{session, append([]event.RIB{}, slices.Compact(views)...)})
	}
	slices.SortFunc(list, func(a, b Views) int { return cmp.Compare(a.Session, b.Session) })
	return list, err
}

// SortRoutes orders routes for reading: by prefix, router, peer and view.
func SortRoutes(routes []event.Event) {
	slices.SortFunc(routes, func(a, b event.Event) int {
		r, s := a.Body.(*event.Route), b.Body.(*event.Route)
		if c := cmp.Or(r.Prefix.Compare(s.Prefix), cmp.Compare(r.Family, s.Family), cmp.Compare(r.NLRIKey, s.NLRIKey)); c != 0 {
			return c
		}
		pathID := func(r *event.Route) uint32 { return *cmp.Or(r.PathID, new(uint32)) }
		return cmp.Or(monitor.CompareNames(a.Router, b.Router), a.RouterIP.Compare(b.RouterIP), monitor.ComparePeers(a.Peer, b.Peer),
			cmp.Compare(r.RD, s.RD), compareViews(r.RIB, s.RIB), cmp.Compare(pathID(r), pathID(s)), cmp.Compare(a.Session, b.Session))
	})
}

func comparePeerNames(a, b PeerName) int {
	return cmp.Or(monitor.CompareNames(a.Router, b.Router), a.RouterIP.Compare(b.RouterIP), monitor.ComparePeers(&a.Peer, &b.Peer), cmp.Compare(a.Session, b.Session))
}

// Step is one change in the history of a prefix.
type Step struct {
	// Received is when it happened. As the moment of a question about routes, it gives the table just after the
	// step.
	Received event.Time `json:"received"`
	// Change is new, changed, repeat, withdrawn, peer-down or router-down. For the last two, the attributes are
	// those of the route that was lost.
	Change string `json:"change"`
	// Cause says why the peer or the session went down.
	Cause string `json:"cause,omitempty"`
	PeerName
	event.RouteKey
	Labels []uint32 `json:"labels,omitempty"`
	event.Attributes
	// PreviousASPath and PreviousOriginASN are those of the announcement before it.
	PreviousASPath    []uint32 `json:"previous_as_path,omitempty"`
	PreviousOriginASN *uint32  `json:"previous_origin_asn,omitempty"`
}

// History returns the newest steps of a prefix, oldest first.
func (g *Glass) History(ctx context.Context, q *HistoryQuery) (steps []Step, _ Notes, _ error) {
	notes, err := g.orPast(new(false), func(g *Glass) (Notes, error) {
		from, name, err := g.sourceOfPast()
		notes := Notes{Source: name}
		notes.lack(g.flaws(q.Since, q.Until)...)
		if err = cmp.Or(g.Resolve(&q.Tables), err); err == nil {
			steps, err = from.matchingHistory(ctx, q, &notes)
		}
		if err == nil && len(steps) == 0 && len(q.Routers)+len(q.Peers) > 0 {
			var known survey
			if known, err = g.survey(ctx, from, q.Until); err == nil {
				known.noteStrangers(&Query{Tables: q.Tables, At: q.Until}, &notes)
			}
		}
		return notes, err
	})
	return steps, notes, err
}

// Status says which sources there are.
type Status struct {
	// Present and Past name the sources of those answers, and are left out if there is none.
	Present string          `json:"present,omitempty"`
	Past    string          `json:"past,omitempty"`
	LiveRIB *LiveStatus     `json:"live_rib,omitempty"`
	History *history.Status `json:"history,omitempty"`
}

// Status is cheap, and asks no server.
func (g *Glass) Status() (status Status) {
	_, status.Present, _ = g.sourceFor(time.Time{})
	_, status.Past, _ = g.sourceOfPast()
	if g.Past != nil {
		status.History = new(g.Past.Status())
	} else if g.NoPast != nil {
		status.History = &history.Status{Error: g.NoPast.Error()}
	}
	if g.Live != nil {
		status.LiveRIB = new(g.Live.Status())
	}
	return status
}
