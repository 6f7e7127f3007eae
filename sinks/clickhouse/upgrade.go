package clickhouse

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/ch-go/proto"
	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/internal/wait"
)

const (
	// spareRoutes receives the copy of route_events. When the two have been
	// exchanged, it is the old table.
	spareRoutes = "internal_route_events_spare"
	// copyRows is about how many events one statement copies.
	copyRows = 250_000
)

// upgrade turns a database of schema 1 into one of today's. It works out each
// step from what it finds, so it can be interrupted anywhere. The old views go
// on answering until the copy of route_events is complete.
func (s *Sink) upgrade(ctx context.Context) error {
	ctx, unlock, err := s.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	have, err := s.inspect(ctx)
	if err != nil || !have.needsUpgrade() {
		return err
	}
	began := time.Now()
	s.log.Info("upgrading the ClickHouse database; events wait in the journal meanwhile", "from", 1, "to", schemaVersion)
	// The first release refuses to start on a later version, and so cannot undo what follows.
	if have.version == 1 {
		if err := s.record(ctx, markUpgrading); err != nil {
			return err
		}
	}
	for _, statement := range s.schema.upgrade {
		// A table that is missing is made below, in its new form.
		if err := s.run(ctx, statement); err != nil && !hasCode(err, proto.ErrUnknownTable) {
			return err
		}
	}
	var gone []string
	for _, spec := range tableSpecs {
		if have.version == 1 && spec.added == 0 {
			gone = append(gone, have.lacking([]string{s.storage(spec.name())})...)
		}
	}
	if err := s.run(ctx, s.schema.tables...); err != nil {
		return err
	}
	if have.inPrefixOrder() {
		if err := s.reorderRoutes(ctx); err != nil {
			return err
		}
	}
	if err := s.adopt(ctx); err != nil {
		return err
	}
	views, err := s.createViews(ctx, have)
	if err != nil {
		return err
	}
	var steps []string
	for _, name := range slices.Concat([]string{"internal_counts"}, s.both("internal_checkpoints"), s.both(spareRoutes)) {
		steps = append(steps, "DROP TABLE IF EXISTS "+name+s.onCluster()+" SYNC SETTINGS max_table_size_to_drop = 0")
	}
	if err := s.run(ctx, steps...); err != nil {
		return err
	}
	if err := s.mend(ctx, gone); err != nil {
		return err
	}
	s.log.Info("the ClickHouse database is upgraded", "took", time.Since(began).Round(time.Second))
	return s.record(ctx, views)
}

// lock waits until no other collector is upgrading. The lock is a query that
// never ends, under a fixed ID, so the server frees it when its holder dies. The
// context that is returned ends if the lock is lost.
func (s *Sink) lock(ctx context.Context) (context.Context, func(), error) {
	id := "bmpcollector-lock-" + s.database
	for waited := false; ; waited = true {
		held, cancel := context.WithCancelCause(ctx)
		rows, err := s.db.Query(driver.Context(held, driver.WithQueryID(id)), "SELECT sleep(0.2) FROM system.numbers SETTINGS max_block_size = 1")
		if err == nil {
			done := make(chan struct{})
			go func() {
				defer close(done)
				for rows.Next() { // The rows say nothing.
				}
				cancel(errors.Join(errors.New("the lock was lost"), rows.Close()))
			}()
			unlock := func() { cancel(nil); <-done }
			// Each node grants the ID apart. Two collectors that see each other both let go.
			var holders uint64
			if holders, err = s.running(ctx, "query_id = ?", id); err == nil && holders == 1 {
				return held, unlock, nil
			}
			unlock()
		}
		cancel(nil)
		if err != nil && !hasCode(err, proto.ErrQueryWithSameIDIsAlreadyRunning) {
			return nil, nil, err
		}
		if !waited {
			s.log.Info("waiting for another collector to upgrade the ClickHouse database")
		}
		if err := wait.For(ctx, 200*time.Millisecond+rand.N(time.Second)); err != nil {
			return nil, nil, err
		}
	}
}

// reorderRoutes replaces route_events with a copy in the new order. The copy
// has another name while it is filled, so users' materialized views, which stay
// with the name, see no event twice.
func (s *Sink) reorderRoutes(ctx context.Context) error {
	old := s.storage("route_events")
	// From now on the first release's inserts fail with "too many parts", which it
	// retries. They succeed again on the new table.
	if err := s.run(ctx, "ALTER TABLE "+old+s.onCluster()+" MODIFY SETTING max_parts_in_total = 0"); err != nil {
		return err
	}
	err := s.await(ctx, "query_kind = 'Insert' AND (current_database = ? OR position(query, ?) > 0) AND position(query, 'route_events') > 0"+
		" AND elapsed * 1000 > toUnixTimestamp64Milli(now64()) - ?", s.database, s.database, s.serverMillis(ctx))
	if err != nil {
		return err
	}
	columns, err := s.makeSpare(ctx)
	if err != nil {
		return err
	}
	var total, copied uint64
	var reached string
	progress := func() error {
		return s.after(ctx, s.copyID(), func(ctx context.Context) error {
			return s.db.QueryRow(ctx, "SELECT assumeNotNull((SELECT count() FROM route_events)), count(), max(prefix) FROM "+spareRoutes).Scan(&total, &copied, &reached)
		})
	}
	if err := progress(); err != nil {
		return err
	}
	// The statement that was interrupted may have left holes below what it reached.
	from, _, err := s.prefixAt(ctx, "prefix < ? ORDER BY prefix DESC", reached, 2*s.copyRows)
	if err == nil {
		err = s.copyRoutes(ctx, columns, from, copied, total)
	}
	if err == nil {
		err = progress()
	}
	if err == nil && copied < total {
		err = s.copyRoutes(ctx, columns, "", 0, total)
	}
	if err != nil {
		return err
	}
	// A second exchange would undo one that has reached only some nodes so far.
	var exchanged uint64
	err = s.db.QueryRow(ctx, "SELECT count() FROM "+s.everywhere("system.tables")+" WHERE database = ? AND name = ? AND NOT startsWith(sorting_key, 'prefix')",
		s.database, old).Scan(&exchanged)
	if err != nil {
		return err
	} else if exchanged > 0 {
		return errors.New("some nodes have the new route_events, and others are still to follow")
	}
	return s.run(ctx, "EXCHANGE TABLES "+old+" AND "+s.storage(spareRoutes)+s.onCluster())
}

// serverMillis returns the server's time, or ours if it does not answer.
func (s *Sink) serverMillis(ctx context.Context) int64 {
	now := time.Now().UnixMilli()
	_ = s.db.QueryRow(ctx, "SELECT toUnixTimestamp64Milli(now64())").Scan(&now) // The next query reports the error.
	return now
}

func (s *Sink) copyID() string { return "bmpcollector-copy-" + s.database }

// makeSpare creates the new table, on the old one's disks and with any columns
// that the user has added. It returns the list of columns to copy.
func (s *Sink) makeSpare(ctx context.Context) (string, error) {
	steps, err := s.schema.render("route table", spareRoutes)
	if err != nil {
		return "", err
	}
	var policy, definition string
	err = s.db.QueryRow(ctx, "SELECT storage_policy, create_table_query FROM system.tables WHERE database = currentDatabase() AND name = ?",
		s.storage("route_events")).Scan(&policy, &definition)
	if err != nil {
		return "", err
	}
	if policy != "default" && plainName.MatchString(policy) {
		steps[0] += ", storage_policy = '" + policy + "'"
	}
	if strings.Contains(definition, " CONSTRAINT ") || strings.Contains(definition, " TTL ") ||
		strings.Count(definition, " INDEX ") > 1 || strings.Count(definition, " PROJECTION ") > 2 {
		s.log.Warn("route_events has a constraint, TTL, index or projection of yours, which the new table will not have", "table", definition)
	}
	if err := s.run(ctx, steps...); err != nil {
		return "", err
	}
	var stored, added []string
	err = s.db.QueryRow(ctx, "WITH concat('`', replaceRegexpAll(name, '([`\\\\\\\\])', '\\\\\\\\\\\\1'), '`') AS quoted"+
		" SELECT groupArrayIf(quoted, default_kind IN ('', 'DEFAULT')),"+
		" groupArrayIf(concatWithSeparator(' ', quoted, type, default_kind, default_expression, compression_codec),"+
		" name NOT IN (SELECT name FROM system.columns WHERE database = currentDatabase() AND table = ?))"+
		" FROM system.columns WHERE database = currentDatabase() AND table = ?", spareRoutes, s.storage("route_events")).Scan(&stored, &added)
	if err != nil {
		return "", err
	}
	for _, column := range added {
		for _, table := range s.both(spareRoutes) {
			if err := s.run(ctx, "ALTER TABLE "+table+s.onCluster()+" ADD COLUMN IF NOT EXISTS "+column); err != nil {
				return "", err
			}
		}
	}
	return strings.Join(stored, ", "), nil
}

// prefixAt returns the prefix that lies some events away from another.
func (s *Sink) prefixAt(ctx context.Context, direction, from string, offset int) (prefix string, found bool, err error) {
	var prefixes []string
	err = s.db.QueryRow(ctx, fmt.Sprintf("SELECT groupArray(prefix) FROM (SELECT prefix FROM route_events WHERE %s LIMIT 1 OFFSET %d)", direction, offset), from).Scan(&prefixes)
	if len(prefixes) == 0 {
		return "", false, err
	}
	return prefixes[0], true, err
}

// copyRoutes copies and indexes the events from a prefix on, in the old table's
// order. It leaves out those that the new table has.
func (s *Sink) copyRoutes(ctx context.Context, columns, from string, copied, total uint64) error {
	var logged time.Time
	for more := true; more; copied += uint64(s.copyRows) {
		if time.Since(logged) >= 10*time.Second {
			s.log.Info("copying route_events", "events", total, "percent", min(99, 100*copied/max(total, 1)))
			logged = time.Now()
		}
		to, found, err := s.prefixAt(ctx, "prefix > ? ORDER BY prefix", from, s.copyRows)
		if err != nil {
			return err
		}
		const within = "prefix >= ? AND (prefix < ? OR ?)"
		if err := s.index(ctx, "route_events", within, from, to, !found); err != nil {
			return err
		}
		err = s.after(ctx, s.copyID(), func(ctx context.Context) error {
			return s.db.Exec(ctx, fmt.Sprintf("INSERT INTO %[1]s (%[2]s) SELECT %[2]s FROM route_events WHERE %[3]s"+
				" AND (session, msg, idx) GLOBAL NOT IN (SELECT session, msg, idx FROM %[4]s WHERE %[3]s)"+
				" SETTINGS min_table_rows_to_use_projection_index = 0, min_insert_block_size_bytes = 0, min_insert_block_size_rows = %[5]d",
				spareRoutes, columns, within, s.everywhere(s.qualified(spareRoutes)), 2*copyRows), from, to, !found, from, to, !found)
		})
		if err != nil {
			return err
		}
		from, more = to, found
	}
	return nil
}
