package clickhouse

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"bmpcollector/event"
)

// trials is how many rows must fail, one by one, before the table is blamed.
const trials = 12

// store inserts the rows in a range that are not settled. If the server objects
// to their content, it halves the range until it has found the culprits. It
// does the same with an insert that exceeds a limit of the user's profile.
func (b *batch) store(ctx context.Context, t *table, from, to int) error {
	for from < to && t.rows[from].settled {
		from++
	}
	if from == to {
		return nil
	}
	err := b.tryInsert(ctx, t, from, to)
	tooLarge := to-from > 1000 && hasCode(err, proto.ErrTimeoutExceeded, proto.ErrMemoryLimitExceeded)
	if !tooLarge && !refusesContent(err) {
		return err
	}
	// The server may have committed a part before it failed.
	if err := b.settleStored(ctx, t); err != nil {
		return err
	}
	if !tooLarge && !t.accepts {
		if err := b.findFault(ctx, t, err); err != nil {
			return err
		}
	}
	if to-from > 1 {
		middle := (from + to) / 2
		if err := b.store(ctx, t, from, middle); err != nil {
			return err
		}
		return b.store(ctx, t, middle, to)
	}
	if r := &t.rows[from]; !r.settled {
		r.settled = true
		id := t.identity(*r)
		b.reject(t.kind, id.session, b.sink.explain(fmt.Errorf("%s event %d of message %d in session %s: %w", t.kind, id.idx, id.msg, id.session, err)))
	}
	return nil
}

func (b *batch) tryInsert(ctx context.Context, t *table, from, to int) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	if err := inTurn(ctx, func() error { return b.sink.insert(ctx, t, from, to) }); err != nil {
		return err
	}
	for i := from; i < to; i++ {
		t.rows[i].settled = true
	}
	t.accepts = true
	return nil
}

// findFault returns an error unless the table is seen to accept some row. A
// column, constraint or view of the user's that throws for every row looks just
// like a bad row, but the events must wait until it is mended.
func (b *batch) findFault(ctx context.Context, t *table, refusal error) error {
	for n := range min(trials, len(t.rows)) {
		if i := n * len(t.rows) / min(trials, len(t.rows)); !t.rows[i].settled {
			if err := b.tryInsert(ctx, t, i, i+1); !refusesContent(err) {
				return err
			}
		}
	}
	// The batch may hold nothing but bad rows. A materialized view cannot be tried without effect.
	if !strings.Contains(refusal.Error(), "while pushing to view") && b.sink.acceptsStoredRow(ctx, t) {
		t.accepts = true
		return nil
	}
	return fmt.Errorf("the table refuses every row, so its events are kept until it is mended: %w", refusal)
}

// acceptsStoredRow offers some rows that the table has to a copy of its columns
// and constraints that keeps nothing.
func (s *Sink) acceptsStoredRow(ctx context.Context, t *table) bool {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	for n := range trials {
		if s.dial(ctx) != nil {
			return false
		}
		err := s.client.Do(ctx, ch.Query{Body: "CREATE TEMPORARY TABLE trial AS " + s.storage(t.name()) + " ENGINE = Null"})
		var stored proto.ColUInt64
		some := fmt.Sprintf("SELECT * FROM %s LIMIT 1 OFFSET %d", t.name(), n)
		if err == nil {
			err = s.client.Do(ctx, ch.Query{Body: "SELECT count() AS n FROM (" + some + ")", Result: proto.Results{{Name: "n", Data: &stored}}})
		}
		if err == nil {
			err = s.client.Do(ctx, ch.Query{Body: "INSERT INTO trial " + some})
		}
		s.hangUp() // That drops the copy.
		if !refusesContent(err) {
			return err == nil && slices.Contains(stored, 1)
		}
	}
	return false
}

func (b *batch) reject(kind event.Type, session string, cause error) {
	b.rejected.Count++
	if b.rejected.Cause == nil {
		b.rejected.Cause = cause
	}
	// To report the loss of a data_loss with another would never end.
	if kind != event.TypeDataLoss && !slices.Contains(b.struck, session) {
		b.struck = append(b.struck, session)
	}
}
