package lookingglass

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// Past is the collector's own history, on disk.
type Past struct {
	history *history.History
	live    *Live
}

// NewPast takes the live RIB that feeds the history. If that is nil, the history's last
// moment also serves as the present.
func NewPast(h *history.History, live *Live) *Past { return &Past{h, live} }

// Status implements the "history" of /api/v1/status. The lag includes that of the live RIB.
func (p *Past) Status() history.Status {
	var behind int64
	if p.live != nil { // First, since the bytes move from there to the history.
		behind = p.live.follower.LagBytes()
	}
	status := p.history.Status()
	status.LagBytes += behind
	return status
}

// moment reads a zero time as the end of the history.
func (p *Past) moment(at time.Time) event.Time {
	if at.IsZero() {
		return history.Latest
	}
	return event.TimeOf(at)
}

func (p *Past) warnOfLag(ctx context.Context, at time.Time, notes *Notes) {
	if p.live == nil {
		return
	}
	if !p.history.CatchUp(ctx, p.moment(at)) {
		notes.lack(fmt.Sprintf("the history has yet to store the changes after %s", p.history.Newest()))
	} else if p.moment(at) > p.history.Newest() {
		p.live.warnOfLag(notes)
	}
}

func (p *Past) routes(ctx context.Context, q *Query, notes *Notes, visit func(*event.Event) error) error {
	p.warnOfLag(ctx, q.At, notes)
	search := history.Query{Prefix: q.Prefix, Match: q.Match, Tables: q.hasTable, Borrow: q.Limit == 0, Unseen: q.LastKnown}
	if q.AsksAttributes() {
		search.Attributes = q.HasAttributes
	}
	if q.AsksKey() {
		search.Where = q.hasRoute
	}
	judged := q.RPKI != ""
	err := p.history.Routes(ctx, p.moment(q.At), search, func(e *event.Event) error {
		judged = judged || e.Body.(*event.Route).RPKI != ""
		return visit(e)
	})
	if judged {
		notes.Warnings = append(notes.Warnings, verdictsOfArrival)
	}
	return err
}

const verdictsOfArrival = "the RPKI verdicts are those that the routes got when they arrived, since the history keeps no ROAs"

func (p *Past) sights(ctx context.Context, at time.Time) ([]roster.Sight, error) {
	return p.history.Sights(ctx, p.moment(at))
}

func (p *Past) views(_ context.Context, ribs map[string][]event.RIB) error {
	p.history.Sessions(func(session, _ string, view event.RIB, _ uint32) {
		if views, wanted := ribs[session]; wanted && !slices.Contains(views, view) {
			ribs[session] = append(views, view)
		}
	})
	return nil
}

// localASNs fills in all sessions, since it has to look at them all anyway.
func (p *Past) localASNs(_ context.Context, _ string, into map[string]map[string]uint32) error {
	p.history.Sessions(func(session, peer string, _ event.RIB, asn uint32) {
		if into[session] == nil {
			into[session] = map[string]uint32{}
		}
		into[session][peer] = cmp.Or(asn, into[session][peer])
	})
	return nil
}

func (p *Past) counts(ctx context.Context, tables *selector.Tables, at time.Time) (list []Count, _ error) {
	err := p.history.Counts(ctx, p.moment(at), (&Query{Tables: *tables}).hasTable, func(l *rib.Line, routes int64) {
		list = append(list, Count{PeerName{l.Router, l.RouterIP, l.Session, l.Peer}, l.RIB, l.Family, uint64(routes)})
	})
	return list, err
}

func (p *Past) peers(ctx context.Context, _ *Notes) (peers []Peer, _ error) {
	totals := map[[2]string]*uint64{}
	err := p.history.Counts(ctx, history.Latest, new(Query).hasTable, func(l *rib.Line, routes int64) {
		name := [2]string{l.RouterKey, l.Peer.Key()}
		if totals[name] == nil {
			totals[name] = new(uint64)
			peers = append(peers, Peer{
				PeerName: PeerName{l.Router, l.RouterIP, l.Session, l.Peer}, Collector: l.Collector, RouterKey: l.RouterKey, State: roster.Up, Up: true, Routes: totals[name],
			})
		}
		*totals[name] += uint64(routes)
	})
	return peers, err
}

func (p *Past) differences(ctx context.Context, q *DiffQuery, notes *Notes, visit func(before, after *event.Event) error) error {
	p.warnOfLag(ctx, q.Until, notes)
	if q.RPKI != "" {
		notes.Warnings = append(notes.Warnings, verdictsOfArrival)
	}
	return p.history.Diff(ctx, event.TimeOf(q.Since), p.moment(q.Until), history.Query{Prefix: q.Prefix, Match: q.Match, Tables: q.hasTable}, visit)
}

func (p *Past) matchingHistory(ctx context.Context, q *HistoryQuery, notes *Notes) ([]Step, error) {
	p.warnOfLag(ctx, q.Until, notes)
	routes := &Query{Tables: q.Tables, Keys: selector.Keys{RDs: q.RDs}, Prefix: q.Prefix}
	search := history.Query{Prefix: q.Prefix, Match: q.Match, Tables: routes.hasTable}
	if routes.AsksKey() {
		search.Where = routes.hasRoute
	}
	since, until := event.TimeOf(q.Since), p.moment(q.Until)
	found, truncated, err := p.history.Steps(ctx, since, until, search, q.Limit)
	if oldest := p.history.Oldest(); since != 0 && since < oldest {
		notes.Warnings = append(notes.Warnings, fmt.Sprintf("the history begins at %s, so nothing is known of the time before", oldest))
	}
	steps := make([]Step, len(found))
	for i := range found {
		steps[i] = stepOf(&found[i])
	}
	var gaps []gap
	err = cmp.Or(err, p.history.Gaps(ctx, since, until, func(s roster.Sight, end event.Time) {
		if s.Peer == nil && q.HasRouter(s.Router, s.RouterIP) || s.Peer != nil && q.HasPeer(s.Router, s.RouterIP, s.Peer) && (s.RIB == "" || routes.mayHold(s.View)) {
			gaps = append(gaps, gap{s, cmp.Or(end, history.Latest)})
		}
	}))
	notes.Truncated, notes.Gaps = truncated, joinGaps(gaps)
	return steps, err
}

func stepOf(s *history.Step) Step {
	r := s.Body.(*event.Route)
	step := Step{Received: s.Received, Change: s.Change, Cause: s.Cause, PeerName: PeerName{s.Router, s.RouterIP, s.Session, *s.Peer}, RouteKey: r.RouteKey}
	if s.Change != "withdrawn" && r.Attributes != nil {
		step.Labels, step.Attributes = r.Labels, *r.Attributes
	}
	if s.Previous != nil && s.Previous.Attributes != nil {
		step.PreviousASPath, step.PreviousOriginASN = s.Previous.ASPath, s.Previous.OriginASN
	}
	return step
}
