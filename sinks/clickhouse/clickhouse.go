// Package clickhouse stores events in ClickHouse, each exactly once, and
// maintains the tables and the views that turn them into routing tables.
// docs/clickhouse.md describes both.
package clickhouse

import (
	"cmp"
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/ClickHouse/ch-go"
	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/sinks"
)

// Sink is a [sinks.Sink] for one ClickHouse database.
type Sink struct {
	options                   *driver.Options
	target, database, cluster string
	retention                 time.Duration
	log                       *slog.Logger

	db driver.Conn // for everything but inserts of events; nil until Open

	// Open and Send, which never overlap, own these.
	client   *ch.Client
	block    block
	migrated bool
	// inDoubt says that the server may already have events of the next batch.
	inDoubt bool

	stopPruning context.CancelFunc
	pruning     sync.WaitGroup
}

// New checks the settings. It contacts no server.
func New(config Config) (*Sink, error) {
	options, err := config.options()
	if err != nil {
		return nil, err
	}
	return &Sink{
		options:   options,
		target:    "clickhouse://" + strings.Join(options.Addr, ",") + "/" + options.Auth.Database,
		database:  options.Auth.Database,
		cluster:   config.Cluster,
		retention: config.Retention,
		log:       cmp.Or(config.Logger, slog.Default()),
		inDoubt:   true, // The last run may have died in mid-insert.
	}, nil
}

// Traits implements [sinks.Sink]. Every insert makes a part that the server
// must merge, so there is one a second.
func (s *Sink) Traits() sinks.Traits {
	return sinks.Traits{Target: s.target, Interval: time.Second, Repeatable: true}
}

// Open creates or upgrades the database, and starts to apply the retention.
func (s *Sink) Open(ctx context.Context) error {
	if s.db == nil {
		db, err := driver.Open(s.options)
		if err != nil {
			return s.explain(err)
		}
		s.db = db
	}
	if err := s.migrate(ctx); err != nil {
		return s.explain(err)
	}
	if server, err := s.db.ServerVersion(); err == nil && server.Version.Major*100+server.Version.Minor < 26_07 {
		s.log.Warn("before ClickHouse 26.7, every query on rib reads all of route_events; upgrade the server", "version", server.Version.String())
	}
	if s.retention > 0 && s.stopPruning == nil {
		ctx, s.stopPruning = context.WithCancel(context.WithoutCancel(ctx))
		s.pruning.Go(func() { s.keepPruning(ctx) })
	}
	return nil
}

// Close implements [sinks.Sink].
func (s *Sink) Close() error {
	if s.stopPruning != nil {
		s.stopPruning()
		s.pruning.Wait()
	}
	s.hangUp()
	if s.db == nil {
		return nil
	}
	return s.db.Close()
}
