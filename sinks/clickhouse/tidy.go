package clickhouse

import (
	"context"
	"maps"
	"slices"
	"time"

	"bmpcollector/internal/wait"
)

const tidyInterval = time.Minute

// keepTidy looks after what no insert would notice.
func (s *Sink) keepTidy(ctx context.Context) {
	indexed := map[string]uint64{}
	for round := 1; wait.For(ctx, tidyInterval) == nil; round++ {
		have, err := s.inspect(ctx)
		if err != nil {
			continue // The next insert reports it.
		}
		if s.needsMigration(have) {
			s.migrated.Store(false)
		}
		if len(have.lacking(s.schema.objects)) > 0 {
			continue
		}
		s.complain(ctx, "the routes of an earlier release's collector were not checked against the index", s.indexOldCollectors(ctx, indexed))
		if round%10 == 1 {
			s.complain(ctx, "the routes of ended sessions were not removed from the index, which slows queries down", s.sweep(ctx))
		}
	}
}

// needsMigration reports that something is missing, or that the server has changed so
// that it no longer runs the tuned views. Views of another release are left to that release,
// or two collectors would keep replacing each other's.
func (s *Sink) needsMigration(have installed) bool {
	ours := have.views == s.schema.digest || have.views == s.tuned.digest || have.views == markIncomplete
	return len(have.lacking(s.schema.objects)) > 0 || ours && !s.usable(have)
}

// sweep removes from internal_routes what a Peer Down or a router_down has ended
// for good, so that the cost of a query follows the routes in force and not the
// number of reconnects. It rewrites the table, so it waits until a tenth can go.
func (s *Sink) sweep(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	cuts := "(SELECT (arrayPushBack(groupArray(stream), 0), arrayPushBack(groupArray(before), 0)) FROM `" + s.database + "`.internal_spent_streams)"
	spent := "toUInt64(bitShiftRight(state, 90)) < transform(stream, " + cuts + ".1, " + cuts + ".2, toUInt64(0))"
	var worthwhile bool
	err := s.db.QueryRow(ctx, "SELECT toBool(countIf("+spent+") * 10 > count()) AS worthwhile FROM internal_routes").Scan(&worthwhile)
	if err == nil && worthwhile {
		_, err = s.remove(ctx, "internal_routes", spent)
	}
	return err
}

// indexOldCollectors covers for collectors of the first release that still write.
// If the server dies between storing their events and indexing them, they take
// the events for stored and move on. So what they have sent since the upgrade is
// indexed a second time. indexed holds each session's first message that was not.
func (s *Sink) indexOldCollectors(ctx context.Context, indexed map[string]uint64) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	var next map[string]uint64
	err := s.db.QueryRow(ctx, `SELECT CAST(groupArray((session::String, last + 1)), 'Map(String, UInt64)') FROM (
		SELECT session, max(msg) AS last, max(received) AS latest FROM route_events GROUP BY session)
		WHERE latest > (SELECT min(applied) FROM schema_versions WHERE version > 1)
			AND session GLOBAL NOT IN (SELECT session FROM internal_heartbeats) AND session GLOBAL NOT IN (SELECT session FROM router_down_events)`).Scan(&next)
	if err != nil {
		return err
	}
	maps.DeleteFunc(indexed, func(session string, _ uint64) bool { return next[session] == 0 })
	maps.DeleteFunc(next, func(session string, msg uint64) bool { return indexed[session] == msg })
	for sessions := range slices.Chunk(slices.Collect(maps.Keys(next)), sessionsAtOnce) {
		firsts := make([]uint64, len(sessions))
		for i, session := range sessions {
			firsts[i] = indexed[session]
		}
		err := s.index(ctx, "route_events", "msg >= transform(session, ?, CAST(?, 'Array(UInt64)'), 0xFFFFFFFFFFFFFFFF)", sessions, firsts)
		if err != nil {
			return err
		}
	}
	maps.Copy(indexed, next)
	return nil
}
