package clickhouse

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/internal/testkit/testenv"
)

// everyShard stands in for ON CLUSTER, which the test servers refuse.
type everyShard struct {
	driver.Conn
	shards []*sql.DB
	// plain swaps the replicated engines, which cannot be written to here, for plain ones.
	plain bool
}

var replicated = regexp.MustCompile(`Replicated(\w*MergeTree\()'[^']*', '\{replica\}'(?:, )?`)

func (c everyShard) Exec(ctx context.Context, statement string, args ...any) error {
	before, after, found := strings.Cut(statement, " ON CLUSTER `test`")
	if !found {
		return c.Conn.Exec(ctx, statement, args...)
	}
	if statement = before + after; c.plain {
		statement = replicated.ReplaceAllString(statement, "$1")
	} else if strings.Contains(after, "{uuid}") { // ON CLUSTER gives a table one UUID on all nodes.
		statement = fmt.Sprintf("%s UUID '00000000-0000-4000-8000-%012x'%s", before, rand.Int64N(1<<48), after)
	}
	for _, shard := range c.shards {
		if _, err := shard.ExecContext(ctx, statement, args...); err != nil {
			return err
		}
	}
	return nil
}

func clusterStore(t *testing.T, servers []*testenv.ClickHouse, plain bool) *store {
	t.Helper()
	database := servers[0].Database(t)
	sink := newSink(t, Config{DSN: servers[0].DSN(database), Cluster: "test"})
	conn, err := driver.Open(sink.options)
	if err != nil {
		t.Fatal(err)
	}
	cluster := everyShard{Conn: conn, plain: plain}
	for _, server := range servers {
		(&store{t: t, sql: server.Open(t, "default")}).exec("CREATE DATABASE " + database)
		cluster.shards = append(cluster.shards, server.Open(t, database))
	}
	sink.db = cluster
	return &store{sink, t, cluster.shards[len(servers)-1]}
}

// restoreOnCluster spreads the tables of the first release over the shards, as it would have.
func restoreOnCluster(t *testing.T, s *store) {
	create := regexp.MustCompile(`^CREATE TABLE IF NOT EXISTS (\w+)`)
	for _, statement := range version1(t) {
		var steps []string
		if name := create.FindStringSubmatch(statement); name != nil {
			shardBy := "cityHash64(router)"
			if name[1] == "schema_versions" {
				shardBy = "version"
			}
			steps = []string{create.ReplaceAllString(statement, "${0}_local"+s.onCluster()), s.distributed(name[1], shardBy)}
		} else if strings.HasPrefix(statement, "INSERT") && !strings.Contains(statement, "schema_versions") {
			steps = []string{statement}
		}
		if err := s.run(t.Context(), steps...); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.run(t.Context(), "INSERT INTO schema_versions (version, cluster) SELECT 1, 'test'"); err != nil {
		t.Fatal(err)
	}
}

func TestCluster(t *testing.T) {
	servers := testenv.StartClickHouseCluster(t, 2)

	t.Run("replicated tables are accepted", func(t *testing.T) {
		s := clusterStore(t, servers, false)
		if err := s.run(t.Context(), s.schema.tables...); err != nil {
			t.Fatal(err)
		}
		s.expect("SELECT DISTINCT endsWith(name, '_local'), startsWith(engine, 'Replicated'), engine = 'Distributed'"+
			" FROM system.tables WHERE database = currentDatabase() AND engine != 'MaterializedView'", "1 1 0", "0 0 1")
		s.expect("SELECT replaceOne(replica_path, toString(uuid), 'UUID') FROM system.replicas WHERE database = currentDatabase() AND table = 'route_events_local'",
			"/clickhouse/tables/UUID/1/replicas/only")

		var log strings.Builder
		s.log = slog.New(slog.NewTextHandler(&log, nil))
		if s.warnOfCluster(t.Context()); log.Len() > 0 {
			t.Errorf("a sound cluster got %s", &log)
		}
		s.exec("DROP TABLE roa_events_local") // On one node, and without SYNC.
		if err := s.run(t.Context(), s.schema.tables...); err != nil {
			t.Fatal(err)
		}
		s.cluster = "unreplicated"
		s.warnOfCluster(t.Context())
		if got := log.String(); !strings.Contains(got, "tables=[roa_events_local]") || !strings.Contains(got, "needs internal_replication") {
			t.Errorf("got %s", got)
		}
	})

	s := clusterStore(t, servers, true)
	if err := s.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.write(network())
	s.inDoubt = true
	s.write(network())
	s.expect("SELECT count() FROM route_events WHERE router = 'core1'", "1")
	s.expect("SELECT DISTINCT router, _shard_num FROM route_events", "edge1 1", "core1 2")
	checkViews(t, s)
	checkLookups(t, s)

	t.Run("a retry that reaches another node", func(t *testing.T) {
		p, story := newProxy(t, nil, servers[0].Addr), newStory()
		burst(story.connect("balanced", "edge7", "10.0.0.7"), 20)
		events := story.take()
		p.loseAck(2 * time.Second)
		if _, err := batchOf(openSink(t, Config{DSN: p.dsn(servers[0], s.database), Cluster: "test"}), events).Send(t.Context()); err == nil {
			t.Fatal("Send succeeded")
		}
		b := batchOf(openSink(t, Config{DSN: servers[1].DSN(s.database), Cluster: "test"}), events)
		if _, err := b.Send(t.Context()); err != nil || !b.(*batch).repeated {
			t.Errorf("got %v, and the first insert was found: %v", err, b.(*batch).repeated)
		}
		(&store{s.Sink, t, s.sql}).expect("SELECT count() FROM route_events WHERE session = 'balanced'", "20")
	})

	t.Run("upgrade", func(t *testing.T) {
		s := clusterStore(t, servers, true)
		s.copyRows = 8
		restoreOnCluster(t, s)
		if err := s.Open(t.Context()); err != nil {
			t.Fatal(err)
		}
		s.expect("SELECT router, _shard_num, count() FROM route_events GROUP BY ALL", "edge1 1 20", "core1 2 1")
		s.expect("SELECT router, state, routes FROM routers", "edge1 up 13", "core1 down 0")
		s.write(network())
		s.expect("SELECT count() FROM route_events", "21")
	})

	t.Run("model and retention", func(t *testing.T) {
		for _, name := range s.lines("SELECT name FROM system.tables WHERE database = currentDatabase() AND match(name, '(events|routes|heartbeats|sessions|peers)_local')") {
			if err := s.db.Exec(t.Context(), "TRUNCATE TABLE "+name+s.onCluster()); err != nil {
				t.Fatal(err)
			}
		}
		s.ledger = newLedger()
		checkModel(&store{s.Sink, t, s.sql}, 101, 2)
		s.expect("SELECT DISTINCT _shard_num FROM route_events", "1", "2")
	})
}
