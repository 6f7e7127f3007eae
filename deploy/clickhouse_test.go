package deploy_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/internal/testkit/testenv"
)

// The shipped file goes into users.d, as in the container.
func TestGrafanaUserOnARealServer(t *testing.T) {
	program := testenv.Program(t, filepath.Join(testenv.Services(t), "clickhouse", "clickhouse"), "clickhouse")
	dir, port := t.TempDir(), testenv.FreePort(t)
	for name, content := range map[string]string{
		"config.xml":          "<clickhouse><users_config>" + dir + "/users.xml</users_config></clickhouse>",
		"users.xml":           "<clickhouse><profiles><default/></profiles><users><default><password/><profile>default</profile></default></users></clickhouse>",
		"users.d/grafana.xml": read(t, "clickhouse/grafana-user.xml"),
	} {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server := exec.Command(program, "--config-file="+dir+"/config.xml", "--path="+dir+"/data", "--listen_host=127.0.0.1", fmt.Sprint("--tcp_port=", port),
		`--query=CREATE DATABASE bmp; CREATE TABLE bmp.t (n UInt8) ENGINE = Memory; CREATE TABLE default.t (n UInt8) ENGINE = Memory;
		SYSTEM START LISTEN TCP; SELECT sleepEachRow(1) FROM system.numbers SETTINGS max_block_size=1 FORMAT Null`)
	server.Env = append(os.Environ(), "GRAFANA_DB_PASSWORD=from-env")
	testenv.Start(t, server)

	query := func(password, sql string) error {
		db := clickhouse.OpenDB(&clickhouse.Options{
			Addr: []string{fmt.Sprint("127.0.0.1:", port)}, Auth: clickhouse.Auth{Database: "bmp", Username: "grafana", Password: password},
		})
		defer db.Close()
		_, err := db.Exec(sql)
		return err
	}
	testenv.Eventually(t, time.Minute, "Grafana's first query", func() bool { return query("from-env", "SELECT * FROM t") == nil })
	if err := query("from-env", "SELECT * FROM t SETTINGS max_execution_time = 5"); err != nil {
		t.Errorf("the plugin's timeout: %v", err)
	}
	if query("", "SELECT 1") == nil {
		t.Error("no password was needed")
	}
	for _, sql := range []string{"INSERT INTO t SELECT 1", "DROP TABLE t", "SELECT * FROM default.t", "SET readonly = 0"} {
		// 164 is READONLY and 497 is ACCESS_DENIED.
		if err := query("from-env", sql); err == nil || !strings.Contains(err.Error(), "code: 164") && !strings.Contains(err.Error(), "code: 497") {
			t.Errorf("%s: got %v, want a refusal", sql, err)
		}
	}
}
