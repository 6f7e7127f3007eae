package clickhouse

import (
	"context"
	"strings"

	"github.com/ClickHouse/ch-go/proto"
)

// Check connects to the server and reports whatever would stop a sink with these
// settings: the password, the server's or the schema's version, the cluster, and
// each right that the user lacks. It then names the views that the server cannot
// run, and logs what is only a warning. It creates and changes nothing.
func Check(ctx context.Context, config Config) error {
	s, err := New(config)
	if err != nil {
		return err
	}
	defer s.Close()
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	if err := s.check(ctx); err != nil {
		return s.explain(err)
	}
	return nil
}

func (s *Sink) check(ctx context.Context) (err error) {
	if s.db, err = s.connect(s.database); err != nil {
		return err
	}
	have, err := s.inspect(ctx)
	exists := !hasCode(err, proto.ErrUnknownDatabase)
	// Both leave the rights to be asked for, from the one database that is always there.
	if !exists || hasCode(err, codeAccessDenied) {
		_ = s.db.Close() // It holds no work.
		if s.db, err = s.connect("system"); err != nil {
			return err
		}
		if err = s.db.QueryRow(ctx, "SELECT version()").Scan(&have.server); err == nil {
			_, err = supportedRelease(have.server)
		}
	}
	if err != nil {
		return err
	}
	var missing []string
	for _, grant := range s.grants(have, exists) {
		var held uint8
		if err := s.db.QueryRow(ctx, "CHECK GRANT "+grant).Scan(&held); err != nil {
			return err
		}
		if held == 0 {
			missing = append(missing, "GRANT "+grant)
		}
	}
	if len(missing) > 0 {
		return settingsError("user %q needs: %s", s.options.Auth.Username, strings.Join(missing, "; "))
	}
	var readOnly uint8
	if err := s.db.QueryRow(ctx, "SELECT getSetting('readonly') != 0").Scan(&readOnly); err != nil {
		return err
	}
	if readOnly != 0 {
		return settingsError("the profile of user %q is read-only", s.options.Auth.Username)
	}
	if s.cluster != "" {
		if _, err := s.running(ctx, "query_id = ''"); err != nil { // This must find the other nodes.
			return err
		}
	}
	s.warnOfServer(ctx, have)
	if !s.usable(have) {
		s.log.Info("the ClickHouse views were not tried, because the collector has yet to create them")
		return nil
	}
	return s.tryViews(ctx, have)
}

// grants returns the rights that the sink needs for a database in this state.
func (s *Sink) grants(have installed, exists bool) []string {
	own := []string{"SELECT", "INSERT", "ALTER DELETE"}
	others := []string{"SELECT ON system.mutations"}
	if !exists {
		own = append(own, "CREATE DATABASE")
	}
	if !s.usable(have) {
		own = append(own, "CREATE TABLE", "CREATE VIEW", "DROP VIEW", "DROP TABLE") // Replacing a view takes both.
		// A server that does not restrict engines says that every user has these.
		for _, engine := range []string{"MergeTree", "ReplacingMergeTree"} {
			if s.cluster != "" {
				engine = "Replicated" + engine
			}
			others = append(others, "TABLE ENGINE ON "+engine)
		}
		if s.cluster != "" {
			others = append(others, "TABLE ENGINE ON Distributed")
		}
	}
	if have.needsUpgrade() {
		own = append(own, "ALTER ADD COLUMN", "ALTER SETTINGS")
	}
	if have.needsUpgrade() || s.cluster != "" {
		others = append(others, "SELECT ON system.processes")
	}
	if s.cluster != "" {
		others = append(others, "CLUSTER ON *.*", "REMOTE ON *.*")
	}
	for i := range own {
		own[i] += " ON `" + s.database + "`.*"
	}
	return append(own, others...)
}
