package clickhouse

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/ch-go/proto"
	driver "github.com/ClickHouse/clickhouse-go/v2"
	results "github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"bmpcollector/internal/wait"
)

// server is a connection that keeps our deadlines to itself. clickhouse-go would
// send them as max_execution_time, which a user's profile may forbid.
type server struct{ driver.Conn }

type undated struct{ context.Context } //nolint:containedctx // It is a context.

func (undated) Deadline() (time.Time, bool) { return time.Time{}, false }

func (s server) Exec(ctx context.Context, query string, args ...any) error {
	return s.Conn.Exec(undated{ctx}, query, args...)
}

func (s server) Query(ctx context.Context, query string, args ...any) (results.Rows, error) {
	return s.Conn.Query(undated{ctx}, query, args...)
}

func (s server) QueryRow(ctx context.Context, query string, args ...any) results.Row {
	return s.Conn.QueryRow(undated{ctx}, query, args...)
}

func (s server) Select(ctx context.Context, into any, query string, args ...any) error {
	return s.Conn.Select(undated{ctx}, into, query, args...)
}

func (s server) PrepareBatch(ctx context.Context, query string, options ...results.PrepareBatchOption) (results.Batch, error) {
	return s.Conn.PrepareBatch(undated{ctx}, query, options...)
}

// connect returns a pool of connections to a database. It contacts no server.
func (s *Sink) connect(database string) (driver.Conn, error) {
	options := *s.options
	options.Auth.Database = database
	return connect(&options)
}

// everywhere returns a table as all nodes have it together. Behind a load
// balancer any connection may lead to another node, which may not yet have
// heard of the last insert.
func (s *Sink) everywhere(table string) string {
	if s.nodes == "" {
		return table
	}
	return fmt.Sprintf("clusterAllReplicas('%s', %s)", s.nodes, table)
}

// reachable lets a query on all nodes go on without those that are down. What
// only such a node has is caught by the replicated tables' own deduplication,
// which is on only for a cluster.
func (s *Sink) reachable() string {
	if s.cluster == "" {
		return ""
	}
	return " SETTINGS skip_unavailable_shards = 1"
}

// running counts the queries on any node that meet the condition.
func (s *Sink) running(ctx context.Context, condition string, args ...any) (n uint64, err error) {
	query := "SELECT count() FROM " + s.everywhere("system.processes") + " WHERE " + condition + s.reachable()
	err = s.db.QueryRow(ctx, query, args...).Scan(&n)
	return n, err
}

// await returns once no query on any node meets the condition.
func (s *Sink) await(ctx context.Context, condition string, args ...any) error {
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		if n, err := s.running(ctx, condition, args...); err != nil || n == 0 {
			return err
		}
		if err := wait.For(ctx, pause); err != nil {
			return err
		}
	}
}

// inTurn repeats a statement while its query ID is taken. The server frees an
// ID only a moment after it has answered, so this happens in normal use too.
func inTurn(ctx context.Context, statement func() error) error {
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := statement()
		if !hasCode(err, proto.ErrQueryWithSameIDIsAlreadyRunning) || wait.For(ctx, pause) != nil {
			return err
		}
	}
}

// after runs a query under an ID, once all earlier ones with that ID have
// ended. One server sees to that itself; other nodes must be asked.
func (s *Sink) after(ctx context.Context, id string, query func(context.Context) error) error {
	if s.nodes != "" {
		if err := s.await(ctx, "initial_query_id = ?", id); err != nil {
			return err
		}
	}
	return inTurn(ctx, func() error { return query(driver.Context(ctx, driver.WithQueryID(id))) })
}

func (s *Sink) run(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if err := s.db.Exec(ctx, statement); err != nil {
			return fmt.Errorf("%.60q: %w", statement, err)
		}
	}
	return nil
}
