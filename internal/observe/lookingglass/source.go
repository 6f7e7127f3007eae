package lookingglass

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/history"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
)

// source is what the live RIB, the history and ClickHouse can all do.
type source interface {
	// routes returns the error of visit, if that stops it.
	routes(ctx context.Context, q *Query, notes *Notes, visit func(*event.Event) error) error
	// views adds to the lists of the sessions that are keys of ribs.
	views(ctx context.Context, ribs map[string][]event.RIB) error
	// localASNs adds the router's own AS towards each peer of a session, by the peer's key.
	localASNs(ctx context.Context, session string, into map[string]map[string]uint32) error
	// peers returns each peer of each router once.
	peers(ctx context.Context, notes *Notes) ([]Peer, error)
	// sights says how well each router was seen. A zero moment is the present.
	sights(ctx context.Context, at time.Time) ([]roster.Sight, error)
	// counts gives the size of the chosen tables.
	counts(ctx context.Context, tables *selector.Tables, at time.Time) ([]Count, error)
}

// pastSource is ClickHouse or the history.
type pastSource interface {
	source
	// matchingHistory returns the steps of the prefixes that q matches.
	matchingHistory(ctx context.Context, q *HistoryQuery, notes *Notes) ([]Step, error)
	// differences visits each route of q's tables and prefix that may be in force at one of
	// the moments and not, or not the same, at the other. Either event may be nil.
	differences(ctx context.Context, q *DiffQuery, notes *Notes, visit func(before, after *event.Event) error) error
}

func (g *Glass) sourceFor(at time.Time) (source, string, error) {
	switch {
	case at.IsZero() && g.Live != nil:
		return g.Live, SourceLive, nil
	case at.IsZero() && g.Archive == nil && g.Past == nil:
		return nil, "", errNoPresent
	}
	return g.sourceOfPast()
}

// sourceOf resolves the names in q, and chooses its source. Only the history has the tables that
// were last seen before a restart.
func (g *Glass) sourceOf(q *Query) (source, string, error) {
	if err := g.Resolve(&q.Tables); err != nil {
		return nil, "", err
	}
	isAsked := func(s roster.Sight) bool { return q.HasPeer(s.Router, s.RouterIP, s.Peer) && q.mayHold(s.View) }
	if q.LastKnown && q.At.IsZero() && slices.ContainsFunc(g.leftovers(), isAsked) {
		return g.Past, SourcePast, nil
	}
	return g.sourceFor(q.At)
}

// leftovers returns the tables that the live RIB has not heard of since the collector started.
func (g *Glass) leftovers() []roster.Sight {
	if g.Live == nil || g.Past == nil {
		return nil
	}
	return g.Past.history.Leftovers()
}

func (g *Glass) sourceOfPast() (pastSource, string, error) {
	switch {
	case g.Archive != nil:
		return g.Archive, SourceArchive, nil
	case g.Past != nil:
		return g.Past, SourcePast, nil
	case g.NoPast != nil:
		return nil, "", NoSourceError(g.NoPast.Error())
	}
	return nil, "", errNoPast
}

// orPast asks the history a question that ClickHouse has failed at, unless a part of the
// answer has begun to go out.
func (g *Glass) orPast(begun *bool, ask func(*Glass) (Notes, error)) (Notes, error) {
	notes, failure := ask(g)
	if g.Past == nil || *begun || !errors.As(failure, new(ArchiveError)) {
		return notes, failure
	}
	alone := *g
	alone.Archive = nil
	notes, err := ask(&alone)
	if errors.As(err, new(history.TooOldError)) {
		return notes, fmt.Errorf("%w, and %s", failure, err.Error())
	}
	notes.Warnings = append(notes.Warnings, "this answer is from the history, which knows only this collector's routers, because "+failure.Error())
	return notes, err
}
