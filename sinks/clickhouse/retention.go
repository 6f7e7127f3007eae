package clickhouse

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/event"
	"bmpcollector/internal/wait"
)

// keepPruning applies the retention now and then. A pass rewrites the parts
// that have expired rows, so passes are rare. A TTL cannot do the job: whether
// a route has expired depends on the events after it.
func (s *Sink) keepPruning(ctx context.Context) {
	interval := min(max(s.retention/8, 5*time.Second), 24*time.Hour)
	for {
		pause := interval
		if err := s.prune(ctx, time.Now().Add(-s.retention)); err != nil {
			s.complain(ctx, "expired events were not removed from ClickHouse; trying again later", err)
			pause = min(pause, 10*time.Minute)
		}
		if wait.For(ctx, pause) != nil {
			return
		}
	}
}

// complain logs an error of background work, unless the sink is closing.
func (s *Sink) complain(ctx context.Context, message string, err error) {
	if err != nil && ctx.Err() == nil {
		s.log.Warn(message, "error", s.explain(err))
	}
}

// prune removes what no question about the time from horizon on depends on.
// Each step leaves the views right, so it may be interrupted, and several
// collectors may prune at once. A table that cannot be pruned holds up only
// those that depend on it.
func (s *Sink) prune(ctx context.Context, horizon time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	at := "'" + horizon.UTC().Format("2006-01-02 15:04:05.000000") + "'"
	old := "received < toDateTime64(" + at + ", 6, 'UTC')"
	failures := []error{s.pruneSessions(ctx, at), s.pruneRoutes(ctx, old, at)}
	_, err := s.remove(ctx, peersTable, "valid_until < toDateTime64("+at+", 6, 'UTC')")
	failures = append(failures, err)
	for _, spec := range tableSpecs {
		condition := old
		if spec.kind == event.TypeDataLoss {
			// A loss casts doubt on the sessions that it names, and on any that had begun.
			condition += fmt.Sprintf(" AND received < (SELECT ifNull(minOrNull(started), now64(6)) FROM `%[1]s`.sessions)"+
				" AND NOT hasAny(sessions, (SELECT groupArray(session::String) FROM `%[1]s`.sessions))", s.database)
		}
		if !spec.lasting && spec.kind != event.TypeRoute {
			_, err := s.remove(ctx, spec.name(), condition)
			failures = append(failures, err)
		}
	}
	return errors.Join(failures...)
}

// pruneSessions removes whole sessions. They are first marked, which hides them
// from the views: half of a session could seem live.
func (s *Sink) pruneSessions(ctx context.Context, at string) error {
	var sessions []string
	if err := s.db.QueryRow(ctx, "SELECT groupArray(session) FROM internal_outlived_sessions(at = "+at+")").Scan(&sessions); err != nil || len(sessions) == 0 {
		return err
	}
	const marked = "SELECT session FROM internal_heartbeats WHERE expired"
	err := s.db.Exec(ctx, "INSERT INTO internal_heartbeats (session, expired) SELECT session, true FROM internal_outlived_sessions(at = "+at+")"+
		" WHERE session GLOBAL NOT IN ("+marked+") SETTINGS insert_deduplicate = 0")
	if err != nil {
		return err
	}
	for some := range slices.Chunk(sessions, sessionsAtOnce) {
		var streams []uint64
		err := s.db.QueryRow(ctx, "SELECT groupUniqArray(internal_stream) FROM route_events WHERE has(?, session)", some).Scan(&streams)
		if err != nil {
			return err
		}
		for streams := range slices.Chunk(streams, 5*sessionsAtOnce) {
			if _, err := s.remove(ctx, "internal_routes", "stream IN (?)", streams); err != nil {
				return err
			}
		}
		for _, spec := range tableSpecs {
			if spec.lasting || spec.kind == event.TypeRoute || spec.kind == event.TypeStats {
				if _, err := s.remove(ctx, spec.name(), "has(?, session)", some); err != nil {
					return err
				}
			}
		}
		for _, table := range []string{peersTable, sessionsTable, "internal_heartbeats"} {
			if _, err := s.remove(ctx, table, "has(?, session)", some); err != nil {
				return err
			}
		}
	}
	return nil
}

// pruneRoutes removes the events that others have overruled. The index goes
// first, so that it never names an event that is gone.
func (s *Sink) pruneRoutes(ctx context.Context, old, at string) error {
	overruled := fmt.Sprintf(" GLOBAL IN (SELECT stream, id FROM `%s`.internal_overruled_routes(at = %s))", s.database, at)
	id, err := s.schema.render("id of state", "")
	if err != nil {
		return err
	}
	// A withdrawal expires only once what it withdrew is gone: hence two rounds.
	for range 2 {
		if _, err := s.remove(ctx, "internal_routes", "(stream, "+id[0]+")"+overruled); err != nil {
			return err
		}
		if removed, err := s.remove(ctx, "route_events", old+" AND (internal_stream, internal_id)"+overruled); err != nil || !removed {
			return err
		}
	}
	return nil
}

// remove deletes the rows that meet the condition, and reports whether there were any.
func (s *Sink) remove(ctx context.Context, table, condition string, args ...any) (bool, error) {
	found, err := s.exists(ctx, table, condition, args...)
	if err == nil && found {
		err = s.awaitMutations(ctx, table)
	}
	if err == nil && found {
		err = s.mutate(ctx, table, condition, args...)
	}
	if err != nil {
		return false, fmt.Errorf("%s: %w", table, err)
	}
	return found, nil
}

func (s *Sink) exists(ctx context.Context, table, condition string, args ...any) (found bool, err error) {
	err = s.db.QueryRow(ctx, "SELECT toBool(count()) FROM (SELECT 1 FROM "+table+" WHERE "+condition+" LIMIT 1)", args...).Scan(&found)
	return found, err
}

// mutate deletes rows, and returns when they are gone. On a cluster the statement itself
// must not wait: it would hold up the queue of all ON CLUSTER statements, and time out.
func (s *Sink) mutate(ctx context.Context, table, condition string, args ...any) error {
	settings := driver.Settings{"mutations_sync": 2, "allow_nondeterministic_mutations": 1}
	if s.cluster != "" {
		settings["mutations_sync"] = 0
	}
	err := s.db.Exec(driver.Context(ctx, driver.WithSettings(settings)), "ALTER TABLE "+s.storage(table)+s.onCluster()+" DELETE WHERE "+condition, args...)
	if err != nil || s.cluster == "" {
		return err
	}
	if err := s.awaitMutations(ctx, table); err != nil {
		return err
	}
	// A replica lists a mutation only once it has fetched it from Keeper.
	if left, err := s.exists(ctx, table, condition, args...); err != nil || !left {
		return err
	}
	if err := wait.For(ctx, 5*time.Second); err != nil {
		return err
	}
	return s.awaitMutations(ctx, table)
}

// awaitMutations waits for a table's mutations, such as another collector's, and
// fails if one is stuck. The server runs them in order, so ours would only queue.
func (s *Sink) awaitMutations(ctx context.Context, table string) error {
	mutations := "system.mutations"
	if s.cluster != "" {
		mutations = s.everywhere(mutations)
	}
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		var id, failure string
		var age int64
		err := s.db.QueryRow(ctx, "SELECT min(mutation_id), argMin(latest_fail_reason, mutation_id), toInt64(now() - min(create_time)) FROM "+mutations+
			" WHERE database = ? AND table = ? AND NOT is_done"+s.reachable(), s.database, s.storage(table)).Scan(&id, &failure, &age)
		waited := time.Duration(age) * time.Second
		switch {
		case err != nil || id == "":
			return err
		case failure != "":
			return fmt.Errorf("mutation %s keeps failing, and blocks all deletions until it is ended with KILL MUTATION: %.300s", id, failure)
		case waited > time.Hour:
			return fmt.Errorf("mutation %s has not finished in %v, and blocks all deletions until it does", id, waited)
		}
		if err := wait.For(ctx, pause); err != nil {
			return err
		}
	}
}
