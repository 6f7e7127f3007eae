package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/ext"

	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/wait"
)

const (
	// maxQueued bounds the changes, and maxSteps the versions of the set, that wait while
	// ClickHouse is down. Past either, the changes are stored as one, when it is back.
	maxQueued, maxSteps = 200_000, 10_000
	// batchSize is the number of changes in one insert.
	batchSize = 100_000
	// repairEvery is how often the whole set is held against the history. That undoes what a
	// collector with other data may have written, such as a decode with an old file.
	repairEvery = time.Hour
	// stepTimeout allows for the first load of the whole RPKI into a busy server.
	stepTimeout = 5 * time.Minute
	retryPause  = time.Second
)

// Writer stores each change of the ROAs once, however many collectors report it.
//
// It inserts a change only if the history does not show it already, and has nothing newer
// to say about that ROA. The server makes that test within the insert. All collectors give
// their inserts the same query ID, so the server runs one at a time.
type Writer struct {
	db  clickhouse.Conn
	log *slog.Logger

	mu     sync.Mutex
	last   step // The latest version of the set, whole.
	queue  []step
	queued int
	wake   chan struct{}
}

// step is one version of the set.
type step struct {
	// at is when the collector got it. The data held from checked until expires.
	at, checked, expires time.Time
	// whole is the set if it must be compared with the history. If it is nil, changes
	// has the differences from the step before.
	whole   *rpki.Set
	changes []change
}

type change struct {
	roa   rpki.ROA
	added bool
}

// NewWriter takes over db.
func NewWriter(db clickhouse.Conn, log *slog.Logger) *Writer {
	return &Writer{db: db, log: log, wake: make(chan struct{}, 1)}
}

// Note queues a new snapshot. It does not wait for ClickHouse.
func (w *Writer) Note(s *rpki.Snapshot) {
	now := time.Now()
	next := step{at: now, checked: now, expires: cmp.Or(s.Expires, endOfTime), whole: s.Set}
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.last.whole
	if !next.expires.After(now) {
		// Expired data is no data. It does not say that the ROAs were removed.
		if next.whole = before; before == nil {
			return
		}
	}
	w.last = next
	if before != nil {
		next.changes, next.whole = changesBetween(before, next.whole, maxQueued-w.queued)
	}
	switch {
	case next.whole != nil || len(w.queue) >= maxSteps:
		// The oldest step stays, since it may be on its way to the server.
		w.queue = append(w.queue[:min(1, len(w.queue)):min(1, len(w.queue))], w.last)
		w.queued = len(w.queue[0].changes)
	default:
		w.queue, w.queued = append(w.queue, next), w.queued+len(next.changes)
	}
	wait.Wake(w.wake)
}

// changesBetween returns the differences or, if there are more than most, the new set itself.
func changesBetween(old, set *rpki.Set, most int) (changes []change, whole *rpki.Set) {
	if old == set {
		return nil, nil
	}
	for roa, added := range set.Changes(old) {
		if changes = append(changes, change{roa, added}); len(changes) > most {
			return nil, set
		}
	}
	return changes, nil
}

// Run stores what is noted, and tries again for as long as that fails. When ctx ends it
// stores what is left, unless that fails or takes longer than patience.
func (w *Writer) Run(ctx context.Context, patience time.Duration) {
	defer w.db.Close()
	writing, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(patience, giveUp) })()
	repair := time.NewTicker(repairEvery)
	defer repair.Stop()
	for failures := 0; ; {
		last := ctx.Err() != nil
		err := w.flush(writing)
		switch {
		case err == nil:
			failures = 0
		case last && !isBusy(err):
			w.log.Warn("the latest changes of the ROAs are not in ClickHouse; the next run stores them", "error", err)
			return
		default:
			// At first the sink may not have made the tables yet, and it reports an outage itself.
			if failures++; failures%300 == 30 {
				w.log.Warn("cannot store the history of the ROAs", "error", err)
			}
			time.Sleep(retryPause)
			continue
		}
		if last {
			return
		}
		select {
		case <-w.wake:
		case <-ctx.Done():
		case <-repair.C:
			w.queueRepair()
		}
	}
}

// isBusy reports whether another collector's insert was running.
func isBusy(err error) bool {
	const queryWithSameIDIsAlreadyRunning = 216
	exception, ok := errors.AsType[*clickhouse.Exception](err)
	return ok && exception.Code == queryWithSameIDIsAlreadyRunning
}

func (w *Writer) queueRepair() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if again := w.last; again.whole != nil && time.Now().Before(again.expires) {
		again.checked = time.Now()
		w.queue = append(w.queue, again)
	}
}

func (w *Writer) flush(ctx context.Context) error {
	for {
		w.mu.Lock()
		if len(w.queue) == 0 {
			w.mu.Unlock()
			return nil
		}
		next := w.queue[0]
		w.mu.Unlock()
		if err := w.store(ctx, next); err != nil {
			return err
		}
		w.mu.Lock()
		w.queue[0], w.queue, w.queued = step{}, w.queue[1:], w.queued-len(next.changes)
		w.mu.Unlock()
	}
}

// store may be repeated after any failure. The row that says that there was data comes
// last, so that the views give no verdicts by half of the first load.
func (w *Writer) store(ctx context.Context, s step) error {
	// The driver would turn a deadline into max_execution_time, which a user's profile may forbid.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(stepTimeout, cancel).Stop()
	changes := func(yield func(rpki.ROA, bool) bool) {
		for _, c := range s.changes {
			if !yield(c.roa, c.added) {
				return
			}
		}
	}
	if s.whole != nil {
		stored, err := Load(ctx, w.db, endOfTime, Scope{})
		if err != nil {
			return err
		}
		changes = s.whole.Changes(stored)
	}
	if err := w.insert(ctx, s.at, changes); err != nil {
		return err
	}
	return w.db.Exec(ctx, fmt.Sprintf("INSERT INTO internal_roa_checks (time, expires) SELECT %s, %s", moment(s.checked), moment(s.expires)))
}

// insertNews takes the moment of the changes. A ROA that the history has never seen comes
// out of the join as not present since 1970.
const insertNews = `INSERT INTO roa_events (time, action, prefix, max_length, asn)
SELECT toDateTime64(%[1]s, 6, 'UTC'), if(added, 'add', 'remove'), prefix, max_length, asn
FROM reported LEFT JOIN (
    SELECT prefix, max_length, asn, max(time) AS since, argMax(action, time) = 'add' AS present
    FROM roa_events WHERE prefix GLOBAL IN (SELECT prefix FROM reported) GROUP BY prefix, max_length, asn
) AS stored USING (prefix, max_length, asn)
WHERE added != present AND since < toDateTime64(%[1]s, 6, 'UTC')
SETTINGS join_use_nulls = 0`

func (w *Writer) insert(ctx context.Context, at time.Time, changes iter.Seq2[rpki.ROA, bool]) error {
	var batch *ext.Table
	send := func() error {
		defer func() { batch = nil }()
		return w.db.Exec(clickhouse.Context(ctx, clickhouse.WithExternalTable(batch), clickhouse.WithQueryID("bmpcollector-roa-events")),
			fmt.Sprintf(insertNews, moment(at)))
	}
	for roa, added := range changes {
		var err error
		if batch == nil {
			batch, err = ext.NewTable("reported",
				ext.Column("prefix", "String"), ext.Column("max_length", "UInt8"), ext.Column("asn", "UInt32"), ext.Column("added", "Bool"))
		}
		if err == nil {
			err = batch.Append(roa.Prefix.String(), roa.MaxLength, roa.ASN, added)
		}
		if err == nil && batch.Block().Rows() == batchSize {
			err = send()
		}
		if err != nil {
			return err
		}
	}
	if batch == nil {
		return nil
	}
	return send()
}
