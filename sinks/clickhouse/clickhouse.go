// Package clickhouse stores events in ClickHouse, each exactly once, and
// maintains the tables and the views that turn them into routing tables.
// docs/clickhouse.md describes both.
package clickhouse

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ClickHouse/ch-go"
	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/sinks"
)

// Sink is a [sinks.Sink] for one ClickHouse database.
type Sink struct {
	layout
	schema, tuned     *schema
	options           *driver.Options
	target, collector string
	retention         time.Duration
	copyRows          int
	log               *slog.Logger

	db    driver.Conn // for everything but inserts of events; nil until Open
	heart heart
	// migrated is cleared when a table or view is found to be missing.
	migrated atomic.Bool

	// Open and Send, which never overlap, own these.
	client *ch.Client
	block  block
	ledger *ledger
	// nodes is the cluster of servers that a connection may lead to, if there are several.
	nodes string
	// existed says that the tables have been there in this run.
	existed bool
	// inDoubt says that the server may already have events of the next batch.
	inDoubt bool
	losses  []sinks.Loss

	stop       context.CancelFunc
	background sync.WaitGroup
}

// New checks the settings. It contacts no server.
func New(config Config) (*Sink, error) {
	options, err := config.options()
	if err != nil {
		return nil, err
	}
	s := &Sink{
		layout:    layout{options.Auth.Database, config.Cluster},
		options:   options,
		target:    "clickhouse://" + strings.Join(options.Addr, ",") + "/" + options.Auth.Database,
		collector: config.Collector,
		retention: config.Retention,
		copyRows:  copyRows,
		log:       cmp.Or(config.Logger, slog.Default()),
		heart:     heart{process: "recording", beats: config.Heartbeat, open: map[string]bool{}},
		ledger:    newLedger(),
		nodes:     config.Cluster,
		inDoubt:   true, // The last run may have died in mid-insert.
	}
	if config.Heartbeat {
		s.heart.process = strings.ToLower(rand.Text()[:12])
	}
	if s.schema, err = s.layout.schema(false); err != nil {
		return nil, err
	}
	if s.tuned, err = s.layout.schema(true); err != nil {
		return nil, err
	}
	return s, nil
}

// Traits implements [sinks.Sink]. Every insert makes a part that the server
// must merge, so there is one a second.
func (s *Sink) Traits() sinks.Traits {
	return sinks.Traits{Target: s.target, Interval: time.Second, Repeatable: true, Large: true}
}

// Open creates or upgrades the database, which can take long. It then starts the
// heartbeats, the retention and the upkeep of the internal tables. A sink with
// heartbeats also logs the views that the server cannot run.
func (s *Sink) Open(ctx context.Context) error {
	if s.db == nil {
		db, err := s.connect(s.database)
		if err != nil {
			return s.explain(err)
		}
		s.db = db
	}
	if err := s.migrate(ctx); err != nil {
		return s.explain(err)
	}
	if s.stop == nil {
		ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
		s.background.Go(func() { s.keepTidy(ctx) })
		s.background.Go(func() { s.keepAdopting(ctx) })
		if s.heart.beats {
			s.background.Go(func() { s.keepBeating(ctx) })
			s.background.Go(func() { s.reportFaults(ctx) })
		}
		if s.retention > 0 {
			s.background.Go(func() { s.keepPruning(ctx) })
		}
	}
	return nil
}

// TakeLosses implements [sinks.LossReporter].
func (s *Sink) TakeLosses() []sinks.Loss {
	losses := s.losses
	s.losses = nil
	return losses
}

// Close implements [sinks.Sink].
func (s *Sink) Close() error {
	if s.stop != nil {
		s.stop()
		s.background.Wait()
	}
	s.hangUp()
	if s.db == nil {
		return nil
	}
	return s.db.Close()
}
