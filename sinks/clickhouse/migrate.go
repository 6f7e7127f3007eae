package clickhouse

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/ch-go/proto"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// indexer is the materialized view that fills internal_routes.
const indexer = "internal_route_indexer"

// While work that must be finished is under way, the latest row of
// schema_versions holds one of these in place of the views' digest.
const (
	markUpgrading  = "upgrading"
	markIncomplete = "incomplete" // The server refused to create some views.
	markRemaking   = "remaking "  // The names of the missing tables follow.
)

// installed is what the database says of itself.
type installed struct {
	version        uint32
	views, cluster string // views is a digest of their definitions, or a mark
	tables         []string
	// routeOrder and routeEngine describe the table that holds the route events.
	routeOrder, routeEngine string
	// server is the server's version, and tuned says that it allows the tuned views.
	server string
	tuned  bool
}

func (have installed) inPrefixOrder() bool { return strings.HasPrefix(have.routeOrder, "prefix") }

func (have installed) needsUpgrade() bool {
	return have.version == 1 || have.views == markUpgrading || have.inPrefixOrder()
}

// lacking returns those of the names that the database does not have.
func (have installed) lacking(names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(have.tables, name) })
}

// holds reports that the database has all of a schema.
func (have installed) holds(want *schema) bool {
	return have.version == schemaVersion && have.views == want.digest && len(have.lacking(want.objects)) == 0
}

// schemaFor returns the schema that suits the server best.
func (s *Sink) schemaFor(have installed) *schema {
	if have.tuned {
		return s.tuned
	}
	return s.schema
}

// usable reports that nothing has to be created. The plain views serve on any server.
func (s *Sink) usable(have installed) bool {
	return have.holds(s.schemaFor(have)) || have.holds(s.schema)
}

// migrate brings the database up to date. Every statement can be repeated, and
// a step is recorded only when it is complete. If nothing is to be done it only
// reads, so that no right to create is needed.
func (s *Sink) migrate(ctx context.Context) error {
	have, err := s.inspect(ctx)
	if hasCode(err, proto.ErrUnknownDatabase) {
		if err = s.createDatabase(ctx); err == nil {
			have, err = s.inspect(ctx)
		}
	}
	if err == nil {
		err = s.findNodes(ctx, have)
	}
	if err == nil && have.needsUpgrade() {
		if err := s.upgrade(ctx); err != nil {
			return fmt.Errorf("upgrade to schema %d: %w", schemaVersion, err)
		}
		have, err = s.inspect(ctx)
	}
	if err == nil && !have.holds(s.schemaFor(have)) {
		// To a connection that is older than its removal, a missing database looks empty.
		if err = s.create(ctx, have); hasCode(err, proto.ErrUnknownDatabase) {
			if err = s.createDatabase(ctx); err == nil {
				err = s.create(ctx, have)
			}
		}
		if hasCode(err, codeAccessDenied) && s.usable(have) {
			s.log.Info("this ClickHouse server could have quicker views, but the user may not replace them", "version", have.server)
			err = nil
		}
	} else if err == nil && !s.existed {
		err = s.adopt(ctx) // The user may have run the script on a database of schema 2.
	}
	if err != nil {
		return err
	}
	s.migrated.Store(true)
	s.existed = true
	return nil
}

// inspect also refuses a server or a database that this release cannot use.
func (s *Sink) inspect(ctx context.Context) (have installed, err error) {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	var hasAges bool
	routes := s.storage("route_events")
	err = s.db.QueryRow(ctx, "SELECT version(), groupArray(name), anyIf(sorting_key, name = ?), anyIf(engine, name = ?),"+
		" toBool(max(name = ? AND position(create_table_query, 'internal_age') > 0)) FROM system.tables WHERE database = currentDatabase()", routes, routes, routes).
		Scan(&have.server, &have.tables, &have.routeOrder, &have.routeEngine, &hasAges)
	if err == nil {
		have.tuned, err = s.allowsTuning(ctx, have.server)
	}
	if err != nil || !slices.Contains(have.tables, "schema_versions") {
		return have, err
	}
	err = s.db.QueryRow(ctx, "SELECT max(version), argMax(views, (version, applied)), any(cluster) FROM schema_versions").
		Scan(&have.version, &have.views, &have.cluster)
	switch {
	case err != nil:
	case have.version > schemaVersion:
		err = settingsError("the database has schema version %d, and this release knows only up to %d; upgrade the collector", have.version, schemaVersion)
	case have.routeOrder == "internal_id" && !hasAges:
		err = settingsError("the database has a draft of schema 2, which no release wrote; start on a new database, and copy each *_events table into it with INSERT ... SELECT")
	case have.version > 0 && have.cluster != s.cluster:
		err = settingsError("the database was made with the cluster setting %q, not %q", have.cluster, s.cluster)
	}
	return have, err
}

// findNodes looks for the cluster of a server that replicates tables of its own
// accord. A replicated database is a cluster of its name, and hosted services
// call theirs "default".
func (s *Sink) findNodes(ctx context.Context, have installed) error {
	if s.nodes != "" || !strings.HasPrefix(have.routeEngine, "Shared") && !strings.HasPrefix(have.routeEngine, "Replicated") {
		return nil
	}
	return s.db.QueryRow(ctx, "SELECT argMax(cluster, cluster != 'default') FROM system.clusters WHERE cluster IN ('default', currentDatabase())").Scan(&s.nodes)
}

func (s *Sink) createDatabase(ctx context.Context) error {
	db, err := s.connect("system") // The one that always exists.
	if err != nil {
		return err
	}
	defer db.Close()
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	return db.Exec(ctx, s.databaseStatement())
}

// create makes the tables that are missing, and all views.
func (s *Sink) create(ctx context.Context, have installed) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	var gone []string
	if have.version > 0 || s.existed {
		stores := []string{indexer, s.storage("internal_routes")}
		for _, spec := range tableSpecs {
			if spec.kind != event.TypeIncident { // Schema 2 lacks it, and no session needs it.
				stores = append(stores, s.storage(spec.name()))
			}
		}
		gone = have.lacking(stores)
	}
	if earlier, ok := strings.CutPrefix(have.views, markRemaking); ok {
		gone = slices.Compact(slices.Sorted(slices.Values(append(gone, strings.Fields(earlier)...))))
	}
	if have.version > 0 && (len(gone) > 0 || have.version < schemaVersion) {
		// Once the tables are back, only this shows that they were gone. It also
		// keeps a collector of an earlier schema from starting, and undoing what follows.
		if err := s.record(ctx, markRemaking+strings.Join(gone, " ")); err != nil {
			return err
		}
	}
	if err := s.run(ctx, s.schema.tables...); err != nil {
		return err
	}
	if err := s.adopt(ctx); err != nil { // The views that are there answer meanwhile.
		return err
	}
	views, err := s.createViews(ctx, have)
	if err != nil {
		return err
	}
	if err := s.mend(ctx, gone); err != nil {
		return err
	}
	if err := s.record(ctx, views); err != nil {
		return err
	}
	if have, err = s.inspect(ctx); err != nil {
		return err
	}
	return s.findNodes(ctx, have)
}

// createViews returns what to record of the views. Storing events needs none of them, so
// one that the server refuses is only logged, and keepTidy has it tried again.
func (s *Sink) createViews(ctx context.Context, have installed) (string, error) {
	want := s.schemaFor(have)
	outcome := want.digest
	for _, statement := range want.views {
		if err := s.db.Exec(ctx, statement); refusesView(err) {
			s.log.Error("ClickHouse cannot create a view; events are stored all the same", "version", have.server, "view", viewName(statement), "error", brief(err))
			outcome = markIncomplete
		} else if err != nil {
			return "", fmt.Errorf("view %s: %w", viewName(statement), err)
		}
	}
	// These are of schema 2. Without the first, its collectors can no longer delete sessions, of which it would leave some rows behind.
	for _, name := range []string{"internal_finished_sessions", "internal_facts", "internal_route_streams"} {
		if slices.Contains(have.tables, name) {
			if err := s.run(ctx, "DROP VIEW IF EXISTS "+name+s.onCluster()); err != nil {
				return "", err
			}
		}
	}
	return outcome, nil
}

// mend follows the making of tables that had been dropped. The index of the
// routes can be built again; anything else is a loss to every live session.
func (s *Sink) mend(ctx context.Context, gone []string) error {
	lost := slices.DeleteFunc(slices.Clone(gone), func(name string) bool { return strings.HasPrefix(name, "internal_") })
	routesLost := slices.Contains(lost, s.storage("route_events"))
	if routesLost {
		if err := s.run(ctx, "TRUNCATE TABLE "+s.storage("internal_routes")+s.onCluster()); err != nil {
			return err
		}
	}
	if routesLost || len(lost) < len(gone) {
		if err := s.index(ctx, "route_events", "true"); err != nil {
			return err
		}
	}
	if len(lost) == 0 {
		return nil
	}
	loss := sinks.Loss{Reason: "table-recreated", Detail: "made again, empty: " + strings.Join(lost, ", "), Stored: true}
	if err := s.db.QueryRow(ctx, "SELECT groupArray(session::String) FROM sessions WHERE ended IS NULL").Scan(&loss.Sessions); err != nil {
		return err
	}
	loss.Sessions = slices.Compact(slices.Sorted(slices.Values(append(loss.Sessions, s.heart.sessions()...))))
	now := time.Now().UnixMicro()
	for i := 0; i == 0 || i*sessionsAtOnce < len(loss.Sessions); i++ {
		some := loss.Sessions[i*sessionsAtOnce : min((i+1)*sessionsAtOnce, len(loss.Sessions))]
		err := s.db.Exec(ctx, "INSERT INTO data_loss_events (collector, session, msg, idx, received, reason, detail, sessions)"+
			" SELECT ?, ?, ?, ?, fromUnixTimestamp64Micro(toInt64(?)), ?, ?, CAST(?, 'Array(String)')",
			s.collector, "clickhouse-"+s.heart.process, now, i, now, loss.Reason, loss.Detail, some)
		if err != nil {
			return err
		}
	}
	s.log.Error("ClickHouse tables were missing, and their events are lost", "tables", lost)
	s.losses = append(s.losses, loss)
	return nil
}

// index adds to internal_routes the events of a table that meet the condition.
func (s *Sink) index(ctx context.Context, table, condition string, args ...any) error {
	rows, err := s.schema.render("index rows", table)
	if err != nil {
		return err
	}
	return s.db.Exec(ctx, "INSERT INTO internal_routes "+rows[0]+" WHERE "+condition, args...)
}

func (s *Sink) record(ctx context.Context, views string) error {
	return s.db.Exec(ctx, "INSERT INTO schema_versions (version, views, cluster) SELECT ?, ?, ?", schemaVersion, views, s.cluster)
}
