package clickhouse

import (
	"context"
	"fmt"
	"slices"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/event"
)

// keepPruning applies the retention now and then. A pass rewrites the parts
// that have expired rows, so passes are rare. A TTL cannot do the job: whether
// a route has expired depends on the events after it.
func (s *Sink) keepPruning(ctx context.Context) {
	interval := min(max(s.retention/8, 5*time.Second), 24*time.Hour)
	for {
		pause := interval
		if err := s.prune(ctx, time.Now().Add(-s.retention)); err != nil && ctx.Err() == nil {
			s.log.Warn("expired events were not removed from ClickHouse; trying again later", "error", s.explain(err))
			pause = min(pause, 10*time.Minute)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// prune removes what no question about the time from horizon on depends on.
// Each step leaves the views right, so it may be interrupted, and several
// collectors may prune at once.
func (s *Sink) prune(ctx context.Context, horizon time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, 6*time.Hour)
	defer cancel()
	ctx = driver.Context(ctx, driver.WithSettings(driver.Settings{
		"mutations_sync":                   2,
		"allow_nondeterministic_mutations": 1,
	}))
	var busy uint64
	err := s.db.QueryRow(ctx, "SELECT count() FROM system.mutations WHERE database = currentDatabase() AND NOT is_done").Scan(&busy)
	if err != nil || busy > 0 {
		return err
	}
	at := "'" + horizon.UTC().Format("2006-01-02 15:04:05.000000") + "'"
	old := "received < toDateTime64(" + at + ", 6, 'UTC')"
	if err := s.pruneRoutes(ctx, old, at); err != nil {
		return err
	}
	for _, spec := range tableSpecs {
		if !spec.lasting && spec.kind != event.TypeRoute {
			if _, err := s.remove(ctx, spec.name(), old); err != nil {
				return err
			}
		}
	}
	// The list is fixed first, because the view changes as its sources go.
	var sessions []string
	if err := s.db.QueryRow(ctx, "SELECT groupArray(session) FROM internal_expired_sessions(at = "+at+")").Scan(&sessions); err != nil {
		return err
	}
	for chunk := range slices.Chunk(sessions, 2000) {
		for _, spec := range tableSpecs {
			if spec.lasting {
				if _, err := s.remove(ctx, spec.name(), old+" AND has(?, session)", chunk); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (s *Sink) pruneRoutes(ctx context.Context, old, at string) error {
	condition := fmt.Sprintf("%[1]s AND (session GLOBAL IN (SELECT session FROM `%[2]s`.sessions WHERE ended < toDateTime64(%[3]s, 6, 'UTC'))"+
		" OR (session, msg, idx) GLOBAL IN (SELECT session, msg, idx FROM `%[2]s`.internal_expired_routes(at = %[3]s)))", old, s.database, at)
	// A withdrawal expires only once what it withdrew is gone: hence two rounds.
	for range 2 {
		if removed, err := s.remove(ctx, "route_events", condition); err != nil || !removed {
			return err
		}
		// A checkpoint may have counted an event that is now gone.
		if err := s.db.Exec(ctx, "TRUNCATE TABLE "+s.storage("internal_checkpoints")+s.onCluster()); err != nil {
			return err
		}
	}
	return nil
}

// remove deletes the rows that meet the condition, and reports whether there were any.
func (s *Sink) remove(ctx context.Context, table, condition string, args ...any) (bool, error) {
	var rows uint64
	err := s.db.QueryRow(ctx, "SELECT count() FROM "+table+" WHERE "+condition, args...).Scan(&rows)
	if err == nil && rows > 0 {
		err = s.db.Exec(ctx, "ALTER TABLE "+s.storage(table)+s.onCluster()+" DELETE WHERE "+condition, args...)
	}
	if err != nil {
		return false, fmt.Errorf("%s: %w", table, err)
	}
	return rows > 0, nil
}
