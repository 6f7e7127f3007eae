package clickhouse

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/ClickHouse/ch-go"
	driver "github.com/ClickHouse/clickhouse-go/v2"
)

// Config is the sink's settings.
type Config struct {
	// DSN is clickhouse://user:password@host:9000/database. The database is
	// "bmp" unless named. Add ?secure=true for TLS.
	DSN string
	// Password, if set, replaces the one in the DSN.
	Password string
	// TLS, if set, turns TLS on, for example with a private authority or a client
	// certificate. The DSN's tls_server_name still applies.
	TLS *tls.Config
	// Retention is how long history is kept. 0 keeps all of it.
	Retention time.Duration
	// Cluster, if set, is the ClickHouse cluster on which the tables are
	// replicated and distributed. It cannot be changed once they exist.
	Cluster string
	// Logger hears how an upgrade goes, and of failures in the background, such
	// as those to apply Retention. It defaults to [slog.Default].
	Logger *slog.Logger
	// Heartbeat makes the sink say every few seconds that it is alive. The views
	// end its sessions after five minutes of silence. Leave it off for recordings.
	Heartbeat bool
	// Collector is the name on the events that the sink raises itself.
	Collector string
}

const dialTimeout = 5 * time.Second

// Names become part of statements and of paths in ZooKeeper.
var plainName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_-]*$`)

// options checks the settings. No error quotes the DSN or a part of it: with a
// stray character in the password, any part may be a piece of the password.
func (c Config) options() (*driver.Options, error) {
	const form = "clickhouse://user:password@host:9000/database, with special characters percent-encoded"
	if !strings.HasPrefix(c.DSN, "clickhouse://") && !strings.HasPrefix(c.DSN, "tcp://") {
		return nil, settingsError("the ClickHouse DSN must name the native protocol: %s", form)
	}
	o, err := driver.ParseDSN(c.DSN)
	_, rest, _ := strings.Cut(c.DSN, "://")
	if end := strings.IndexAny(rest, "/?#"); err != nil || end >= 0 && strings.Contains(rest[end:], "@") {
		return nil, settingsError("the ClickHouse DSN is malformed or has a bad parameter; it should be %s", form)
	}
	if fromDSN := o.TLS; c.TLS != nil {
		if o.TLS = c.TLS.Clone(); fromDSN != nil {
			o.TLS.ServerName = cmp.Or(fromDSN.ServerName, o.TLS.ServerName)
		}
	}
	for i, address := range o.Addr {
		if _, _, err := net.SplitHostPort(address); err != nil {
			port := "9000"
			if o.TLS != nil {
				port = "9440"
			}
			o.Addr[i] = net.JoinHostPort(strings.Trim(address, "[]"), port)
		}
		host, port, _ := net.SplitHostPort(o.Addr[i])
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" {
			return nil, settingsError("the ClickHouse DSN has a bad host or port; it should be %s", form)
		}
	}
	o.Auth.Database = cmp.Or(o.Auth.Database, "bmp")
	o.Auth.Username = cmp.Or(o.Auth.Username, "default")
	o.Auth.Password = cmp.Or(c.Password, o.Auth.Password)
	o.DialTimeout = cmp.Or(o.DialTimeout, dialTimeout)
	o.ReadTimeout = cmp.Or(o.ReadTimeout, longTimeout) // Contexts set the real limits.
	switch {
	case !plainName.MatchString(o.Auth.Database):
		return nil, settingsError("the ClickHouse database's name may have only letters, digits, _ and -")
	case c.Cluster != "" && !plainName.MatchString(c.Cluster):
		return nil, settingsError("the ClickHouse cluster's name %q may have only letters, digits, _ and -", c.Cluster)
	case c.Retention < 0:
		return nil, settingsError("the ClickHouse retention is negative (%v)", c.Retention)
	}
	maps.Copy(o.Settings, c.serverSettings())
	return o, nil
}

// serverSettings are those that delivery depends on, whatever the user's profile says.
func (c Config) serverSettings() driver.Settings {
	settings := driver.Settings{
		"async_insert":                    0, // An acknowledgement must mean that the rows are stored.
		"replace_running_query":           0, // See queryID.
		"max_partitions_per_insert_block": 0, // A capture may span many months.
		// Merges and FINAL drop the overruled rows of internal_routes. To do it here too would slow inserts by a sixth.
		"optimize_on_insert": 0,
		// An insert whose collector has vanished holds up its successor this long.
		"receive_timeout": 30,
		// These would cut an insert or an answer short, or give an old answer, with no error.
		"limit": 0, "offset": 0, "additional_table_filters": "{}", "additional_result_filter": "",
		"materialized_views_ignore_errors": 0, "skip_unavailable_shards": 0, "use_query_cache": 0,
		// These would change what the sink's own queries return.
		"final": 0, "join_use_nulls": 0, "aggregate_functions_null_for_empty": 0, "empty_result_for_aggregation_by_empty_set": 0,
	}
	for _, limit := range strings.Fields("timeout read result set join group_by sort distinct transfer") {
		settings[limit+"_overflow_mode"] = "throw"
	}
	settings["timeout_overflow_mode_leaf"], settings["read_overflow_mode_leaf"] = "throw", "throw"
	if c.Cluster != "" {
		settings["distributed_foreground_insert"] = 1
		// By default ON CLUSTER waits 180 s for a replica that is down, and then fails.
		// The replica finds the statement in the queue when it returns.
		settings["distributed_ddl_output_mode"] = "null_status_on_timeout_only_active"
		// Read from the replica that was written to.
		settings["load_balancing"] = "in_order"
	}
	return settings
}

// insertOptions gives ch-go what the DSN gave clickhouse-go.
func (s *Sink) insertOptions(address string) ch.Options {
	o := ch.Options{
		Address: address, Database: s.database, User: s.options.Auth.Username, Password: s.options.Auth.Password,
		TLS: s.options.TLS, DialTimeout: s.options.DialTimeout, HandshakeTimeout: s.options.DialTimeout,
		ClientName: "bmpcollector",
	}
	if c := s.options.Compression; c != nil && c.Method == driver.CompressionZSTD {
		o.Compression = ch.CompressionZSTD
	} else if c != nil && c.Method != driver.CompressionNone {
		o.Compression = ch.CompressionLZ4
	}
	for key, value := range s.options.Settings {
		o.Settings = append(o.Settings, ch.Setting{Key: key, Value: fmt.Sprint(value), Important: true})
	}
	if s.cluster == "" {
		// One server's deduplication can drop rows that it never stored (see
		// Send), and its hashing is slow. Servers before 26.2 lack the second
		// setting, and ignore it because it is not marked important.
		o.Settings = append(o.Settings, ch.SettingInt("insert_deduplicate", 0), ch.Setting{Key: "deduplicate_insert", Value: "disable"})
	}
	return o
}
