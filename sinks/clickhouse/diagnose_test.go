package clickhouse

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

// logFile returns a logger, and a function that gives what it has written.
func logFile(t *testing.T) (*slog.Logger, func() string) {
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = file.Close() })
	return slog.New(slog.NewTextHandler(file, nil)), func() string {
		text, _ := os.ReadFile(file.Name())
		return string(text)
	}
}

func TestABrokenViewIsNamed(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	s := storeOn(t, server, Config{})
	s.exec("CREATE OR REPLACE VIEW internal_shown AS SELECT 1 AS other")
	log, logged := logFile(t)
	config := Config{DSN: server.DSN(s.database), Heartbeat: true, Logger: log}
	fault := "ClickHouse " + s.lines("SELECT version()")[0] + " cannot run the view "
	got := fmt.Sprint(Check(t.Context(), config))
	if !strings.Contains(got, fault+"peers:") || !strings.Contains(got, fault+"route_counts:") || strings.Contains(got, "view rib_at:") {
		t.Errorf("got %s", got)
	}
	s.Sink = openSink(t, config)
	s.write(network())
	s.expectOnce(network())
	testenv.Eventually(t, 2*time.Minute, "the log to name the view", func() bool { return strings.Contains(logged(), fault+"peers:") })

	s.warnOfServer(t.Context(), installed{server: newestRelease.String() + ".9.1"})
	s.warnOfServer(t.Context(), installed{server: "99.1.1.1"})
	if strings.Count(logged(), "newer than any") != 1 || !strings.Contains(logged(), "version=99.1.1.1") {
		t.Errorf("the log is %s", logged())
	}
}

func TestEventsAreStoredWhileAViewCannotBeCreated(t *testing.T) {
	server := testenv.SharedClickHouse(t)
	log, logged := logFile(t)
	database := server.Database(t)
	s := &store{newSink(t, Config{DSN: server.DSN(database), Logger: log}), t, server.Open(t, database)}
	last := &s.tuned.views[len(s.tuned.views)-1]
	sound := *last
	*last += " SETTINGS of_another_release = 1"
	if err := s.Open(t.Context()); err != nil || !strings.Contains(logged(), "view="+viewName(sound)) {
		t.Fatalf("got %v, and the log %s", err, logged())
	}
	s.write(network())
	s.expect("SELECT count() FROM rib", "13")
	*last = sound
	for _, want := range []bool{true, false} {
		if have, err := s.inspect(t.Context()); err != nil || s.needsMigration(have) != want {
			t.Errorf("the views are to be tried again: want %v (%v)", want, err)
		}
		if err := s.migrate(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAServerWithoutExperimentalSettings(t *testing.T) {
	server := testenv.StartClickHouseConfigured(t, "<allow_feature_tier>1</allow_feature_tier>")
	s := storeOn(t, server, Config{})
	s.expect("SELECT views FROM schema_versions", s.schema.digest)
	s.write(network())
	checkViews(t, s)
	checkLookups(t, s)
}

// The script for every release leaves a user who may create nothing able to store
// events. One who may create gets the views that suit the server.
func TestTheScriptMakesADatabaseThatIsReady(t *testing.T) {
	server := testenv.StartClickHouseWith(t, nil, map[string][]string{"plain": {"SELECT, INSERT, ALTER DELETE ON bmp.*", "SELECT ON system.mutations"}})
	script, err := Script("", "")
	if err != nil {
		t.Fatal(err)
	}
	s := &store{t: t, sql: server.Open(t, "default")}
	s.sql.SetMaxOpenConns(1)
	for statement := range strings.SplitSeq(strings.TrimSuffix(script, ";\n"), ";\n") {
		s.exec(statement)
	}
	config := Config{DSN: "clickhouse://plain@" + server.Addr + "/bmp"}
	s.Sink = openSink(t, config)
	if have, err := s.inspect(t.Context()); err != nil || len(s.grants(have, true)) != 4 {
		t.Errorf("Check would ask for %q (%v)", s.grants(have, true), err)
	}
	s.write(network())
	const views = "SELECT argMax(views, applied), (SELECT count() FROM rib) FROM schema_versions"
	s.expect(views, s.schema.digest+" 13")
	openSink(t, Config{DSN: server.DSN("bmp")})
	s.expect(views, s.tuned.digest+" 13")

	for _, bad := range [][2]string{{"25.8", ""}, {"lts", ""}, {"26.13", ""}, {"26.3", "a'b"}} {
		if _, err := Script(bad[0], bad[1]); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
