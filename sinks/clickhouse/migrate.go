package clickhouse

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/ClickHouse/ch-go/proto"
	driver "github.com/ClickHouse/clickhouse-go/v2"
)

// installed is what the database says of itself.
type installed struct {
	version        uint32
	views, cluster string // views is a digest of their definitions
	tables         []string
}

// migrate brings the database up to date. It takes no lock: every statement
// can be repeated, and a step is recorded only when it is complete. If nothing
// is to be done it only reads, so that no right to create is needed.
func (s *Sink) migrate(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*statementTimeout)
	defer cancel()
	versions, err := statements("schema")
	if err != nil {
		return err
	}
	viewFiles, err := statements("views")
	if err != nil {
		return err
	}
	views := slices.Concat(viewFiles...)
	digest := fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, views)))

	have, err := s.inspect(ctx)
	if hasCode(err, proto.ErrUnknownDatabase) {
		err = s.createDatabase(ctx)
	}
	switch {
	case err != nil:
		return err
	case int(have.version) > len(versions):
		return settingsError("the database has schema version %d, and this release knows only up to %d; upgrade the collector", have.version, len(versions))
	case have.version > 0 && have.cluster != s.cluster:
		return settingsError("the database was made with the cluster setting %q, not %q", have.cluster, s.cluster)
	}
	for i, steps := range versions {
		steps = append([]string{createVersionTable}, steps...)
		if version := i + 1; version > int(have.version) || have.lacksAny(steps) {
			if err := s.apply(ctx, steps, version, ""); err != nil {
				return fmt.Errorf("schema version %d: %w", version, err)
			}
		}
	}
	if have.views != digest || int(have.version) < len(versions) || have.lacksAny(views) {
		if err := s.apply(ctx, views, len(versions), digest); err != nil {
			return fmt.Errorf("views: %w", err)
		}
	}
	s.migrated = true
	return nil
}

// lacksAny reports whether something that the statements create is missing.
func (have installed) lacksAny(statements []string) bool {
	return slices.ContainsFunc(statements, func(statement string) bool {
		match := append(createTable.FindStringSubmatch(statement), createView.FindStringSubmatch(statement)...)
		return len(match) > 0 && !slices.Contains(have.tables, match[1])
	})
}

func (s *Sink) inspect(ctx context.Context) (have installed, err error) {
	err = s.db.QueryRow(ctx, "SELECT groupArray(name) FROM system.tables WHERE database = currentDatabase()").Scan(&have.tables)
	if err != nil || !slices.Contains(have.tables, "schema_versions") {
		return have, err
	}
	err = s.db.QueryRow(ctx, "SELECT max(version), argMax(views, (version, applied)), any(cluster) FROM schema_versions").
		Scan(&have.version, &have.views, &have.cluster)
	return have, err
}

func (s *Sink) createDatabase(ctx context.Context) error {
	options := *s.options
	options.Auth.Database = "system" // The one that always exists.
	db, err := driver.Open(&options)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.Exec(ctx, "CREATE DATABASE IF NOT EXISTS `"+s.database+"`"+s.onCluster())
}

func (s *Sink) apply(ctx context.Context, statements []string, version int, views string) error {
	for _, statement := range statements {
		steps, err := s.adapt(statement)
		if err != nil {
			return err
		}
		for _, step := range steps {
			if err := s.db.Exec(ctx, step); err != nil {
				return fmt.Errorf("%.60q: %w", step, err)
			}
		}
	}
	return s.db.Exec(ctx, "INSERT INTO schema_versions (version, views, cluster) SELECT ?, ?, ?", version, views, s.cluster)
}
