package clickhouse

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var viewParameter = regexp.MustCompile(`\{(\w+):(String|DateTime64)`)

// viewName returns the name in a statement that starts with CREATE OR REPLACE VIEW.
func viewName(statement string) string { return strings.Fields(statement)[4] }

// viewCall returns a view's name, with arguments that select next to nothing.
func viewCall(statement string) string {
	var arguments []string
	seen := map[string]bool{}
	for _, m := range viewParameter.FindAllStringSubmatch(statement, -1) {
		if !seen[m[1]] {
			arguments = append(arguments, m[1]+" = "+map[string]string{"String": "'192.0.2.0'", "DateTime64": "'2000-01-01 00:00:00'"}[m[2]])
		}
		seen[m[1]] = true
	}
	if len(arguments) == 0 {
		return viewName(statement)
	}
	return viewName(statement) + "(" + strings.Join(arguments, ", ") + ")"
}

// trial returns a query that only plans a view. LIMIT 0 alone would still run its
// subqueries in full, so every table is also cut off after its first rows.
func trial(view string) string {
	return "SELECT * FROM " + view + " LIMIT 0 SETTINGS max_rows_to_read = 1, read_overflow_mode = 'break'"
}

// tryViews returns an error for each view that the server has created and yet cannot run.
// The internal ones are tried through the others.
func (s *Sink) tryViews(ctx context.Context, have installed) error {
	var faults []error
	for _, statement := range s.schemaFor(have).views {
		name := viewName(statement)
		if strings.HasPrefix(name, "internal_") {
			continue
		}
		err := s.db.Exec(ctx, trial(viewCall(statement)))
		if hasCode(err, codeSettingConstraint) || err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
			// A strict profile or a busy server says nothing about the view.
			s.log.Warn("the ClickHouse views from this one on were not tried", "view", name, "error", brief(err))
			break
		} else if refusesView(err) {
			faults = append(faults, fmt.Errorf("ClickHouse %s cannot run the view %s: %s", have.server, name, brief(err)))
		} else if err != nil {
			return err
		}
	}
	return errors.Join(faults...)
}

// reportFaults logs, at start-up, what will disappoint the user but does not stop events from being stored.
func (s *Sink) reportFaults(ctx context.Context) {
	have, err := s.inspect(ctx)
	if err != nil {
		return // The next insert reports it.
	}
	s.warnOfServer(ctx, have)
	// To plan every view takes the server seconds. On a release that was tested, these two stand for all.
	if r, _ := supportedRelease(have.server); r <= newestRelease && s.db.Exec(ctx, trial("rib")) == nil && s.db.Exec(ctx, trial("peers")) == nil {
		return
	}
	if err := s.tryViews(ctx, have); err != nil && ctx.Err() == nil {
		for fault := range strings.SplitSeq(err.Error(), "\n") {
			s.log.Error("a ClickHouse view gave no answer; events are stored all the same", "error", fault)
		}
	}
}

func (s *Sink) warnOfServer(ctx context.Context, have installed) {
	if r, _ := supportedRelease(have.server); r > newestRelease { // inspect has read it before.
		s.log.Info("this ClickHouse release is newer than any that the collector was tested with", "version", have.server, "tested", newestRelease.String())
	}
	if s.cluster != "" {
		s.warnOfCluster(ctx)
	}
}

// warnOfCluster looks for two mistakes that stay hidden until a replica is lost.
func (s *Sink) warnOfCluster(ctx context.Context) {
	var writesToAll bool
	var split []string
	err := s.db.QueryRow(ctx, "SELECT toBool(count()) FROM system.clusters WHERE cluster = ? AND replica_num > 1 AND NOT internal_replication", s.cluster).Scan(&writesToAll)
	if writesToAll {
		s.log.Warn("the ClickHouse cluster needs internal_replication = true in each shard, or one replica that is down stops all inserts", "cluster", s.cluster)
	}
	s.complain(ctx, "the ClickHouse cluster's definition was not checked", err)
	err = s.db.QueryRow(ctx, "SELECT groupArray(name) FROM (SELECT name FROM clusterAllReplicas(?, system.tables) WHERE database = ?"+
		" GROUP BY name HAVING max(position(engine_full, '{uuid}')) > 0 AND uniqExact(uuid) > 1) SETTINGS skip_unavailable_shards = 1", s.cluster, s.database).Scan(&split)
	if len(split) > 0 {
		s.log.Warn("ClickHouse tables have different UUIDs on different nodes, and do not replicate between those; see Clusters in docs/clickhouse-admin.md", "tables", split)
	}
	s.complain(ctx, "the ClickHouse cluster's tables were not checked", err)
}
