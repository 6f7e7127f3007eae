package testenv

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// ClickHousePassword is the password of the users "writer" (all rights) and
// "reader" (read-only) on a server from StartClickHouse. "default" has none.
const ClickHousePassword = "s3cret-pa55"

// ClickHouse is a real ClickHouse server that speaks the native protocol.
type ClickHouse struct {
	// Addr is the server's HOST:PORT.
	Addr string

	base url.URL
	server
}

var sharedClickHouse struct {
	sync.Mutex
	server   *ClickHouse
	lifeline *os.File
}

// SharedClickHouse returns the one server that all tests of a package share.
// It needs no TestMain. If BMPTEST_CLICKHOUSE holds a DSN, it is that server.
func SharedClickHouse(t testing.TB) *ClickHouse {
	t.Helper()
	if dsn := os.Getenv("BMPTEST_CLICKHOUSE"); dsn != "" {
		base, err := url.Parse(dsn)
		if err != nil {
			t.Fatal("BMPTEST_CLICKHOUSE is not a URL")
		}
		return &ClickHouse{Addr: base.Host, base: *base}
	}
	program := clickHouseProgram(t)
	sharedClickHouse.Lock()
	defer sharedClickHouse.Unlock()
	if sharedClickHouse.server != nil {
		return sharedClickHouse.server
	}
	dir, err := os.MkdirTemp("", "bmptest-clickhouse-") // It outlives this test.
	must(t, err)
	c := configureClickHouse(t, program, dir, FreePort(t), "", users{})
	sharedClickHouse.lifeline = startShared(t, dir, c.args)
	c.await(t)
	sharedClickHouse.server = c
	return c
}

// StartClickHouse starts a server that belongs to this test, which may
// therefore Kill and Restart it.
func StartClickHouse(t testing.TB) *ClickHouse {
	t.Helper()
	return startClickHouse(t, FreePort(t), "")
}

// StartClickHouseConfigured is StartClickHouse with more XML for the server's configuration.
func StartClickHouseConfigured(t testing.TB, config string) *ClickHouse {
	t.Helper()
	return startClickHouse(t, FreePort(t), config)
}

// StartClickHouseWith is StartClickHouse with more users, who have no password.
// Each key names one, and gives the XML of its profile or its only grants.
func StartClickHouseWith(t testing.TB, profiles map[string]string, grants map[string][]string) *ClickHouse {
	t.Helper()
	var more users
	for name, profile := range profiles {
		more.profiles += fmt.Sprintf("<%[1]s>%[2]s</%[1]s>", name, profile)
		more.users += fmt.Sprintf("<%[1]s><password/><profile>%[1]s</profile></%[1]s>", name)
	}
	for name, list := range grants {
		more.users += fmt.Sprintf("<%[1]s><password/><profile>default</profile><grants><query>GRANT %[2]s</query></grants></%[1]s>",
			name, strings.Join(list, "</query><query>GRANT "))
	}
	c := configureClickHouse(t, clickHouseProgram(t), t.TempDir(), FreePort(t), "", more)
	c.t = t
	c.Restart()
	return c
}

// users is XML to add to a server's profiles and users.
type users struct{ profiles, users string }

func startClickHouse(t testing.TB, port int, moreConfig string) *ClickHouse {
	t.Helper()
	c := configureClickHouse(t, clickHouseProgram(t), t.TempDir(), port, moreConfig, users{})
	c.t = t
	c.Restart()
	return c
}

// Process returns the server's process, if the test started it.
func (c *ClickHouse) Process() *Process { return c.process }

// DSN returns the DSN of a database on this server.
func (c *ClickHouse) DSN(database string) string {
	u := c.base
	u.Path = "/" + database
	return u.String()
}

// Database returns a name that no database has yet, for the sink to create.
// On a server from BMPTEST_CLICKHOUSE the database is dropped after the test.
func (c *ClickHouse) Database(t testing.TB) string {
	t.Helper()
	name := "bmptest_" + strings.ToLower(rand.Text()[:10])
	if c.args == nil {
		db := c.Open(t, "default")
		t.Cleanup(func() {
			if _, err := db.Exec("DROP DATABASE IF EXISTS " + name); err != nil {
				t.Error(err)
			}
		})
	}
	return name
}

// Open returns a handle for queries on a database, closed with the test.
// Queries fail until the database exists.
func (c *ClickHouse) Open(t testing.TB, database string) *sql.DB {
	t.Helper()
	options, err := clickhouse.ParseDSN(c.DSN(database))
	must(t, err)
	db := clickhouse.OpenDB(options)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func (c *ClickHouse) awaitPing(t testing.TB) {
	t.Helper()
	db := c.Open(t, "default")
	defer db.Close()
	Eventually(t, time.Minute, "ClickHouse at "+c.Addr, func() bool {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		return db.PingContext(ctx) == nil
	})
}

func clickHouseProgram(t testing.TB) string {
	t.Helper()
	return Program(t, filepath.Join(Services(t), "clickhouse", "clickhouse"), "clickhouse")
}

// configureClickHouse prepares "clickhouse local" to act as a server: a query
// opens the port and then never ends.
func configureClickHouse(t testing.TB, program, dir string, port int, moreConfig string, more users) *ClickHouse {
	t.Helper()
	file := filepath.Join(dir, "config.xml")
	config := fmt.Sprintf(`<clickhouse>
  <users_config>%[1]s</users_config>
  <profiles><default/><readonly><readonly>1</readonly></readonly>%[4]s</profiles>
  <users>
    <default><password/><profile>default</profile></default>
    <writer><password>%[2]s</password><profile>default</profile></writer>
    <reader><password>%[2]s</password><profile>readonly</profile></reader>
    %[5]s
  </users>
  %[3]s
</clickhouse>`, file, ClickHousePassword, moreConfig, more.profiles, more.users)
	writeConfig(t, file, config)
	addr := fmt.Sprintf("127.0.0.1:%d", port)
	c := &ClickHouse{Addr: addr, base: url.URL{Scheme: "clickhouse", Host: addr}}
	c.args, c.await = []string{
		program, "--config-file=" + file, "--path=" + filepath.Join(dir, "data"),
		"--listen_host=127.0.0.1", fmt.Sprintf("--tcp_port=%d", port),
		"--query=SYSTEM START LISTEN TCP; SELECT sleepEachRow(1) FROM system.numbers SETTINGS max_block_size=1 FORMAT Null",
	}, c.awaitPing
	return c
}
