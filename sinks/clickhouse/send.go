package clickhouse

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

const (
	statementTimeout = 2 * time.Minute
	// longTimeout is for work that grows with the tables.
	longTimeout = 6 * time.Hour
	// An insert is streamed in blocks of this size, which the server joins.
	blockRows  = 16384
	blockBytes = 2 << 20
)

// Send stores each event exactly once. It does not rely on the server's
// deduplication, whose log can name a part that was never committed and forgets
// old entries. Whenever the outcome of an insert is in doubt, it asks which
// events the server has, and sends the others.
func (b *batch) Send(ctx context.Context) (sinks.Rejected, error) {
	s := b.sink
	err := b.send(ctx)
	s.heart.sent(b, err)
	if err != nil {
		s.inDoubt = true
		s.hangUp()
		if hasCode(err, proto.ErrUnknownTable, proto.ErrUnknownDatabase) {
			s.migrated.Store(false)
		}
		return sinks.Rejected{}, s.explain(err)
	}
	// If this batch was a repeat, so may the next be.
	s.inDoubt = b.repeated || s.inDoubt && !b.provesProgress()
	if len(b.struck) > 0 {
		detail := fmt.Sprintf("ClickHouse refused %d events, such as: %.300s", b.rejected.Count, firstLine(b.rejected.Cause))
		s.losses = append(s.losses, sinks.Loss{Reason: "rejected", Detail: detail, Sessions: b.struck})
	}
	return b.rejected, nil
}

// provesProgress reports whether the batch would have been found if an earlier
// run had sent it.
func (b *batch) provesProgress() bool {
	return b.rejected.Count == 0 && slices.ContainsFunc(b.tables[:], func(t table) bool { return len(t.rows) > 0 && !t.raisedOnReading() })
}

// raisedOnReading marks the tables whose events may tell of a loss in the
// journal. Those are made, and dated, anew whenever the journal is read.
func (s tableSpec) raisedOnReading() bool {
	return s.kind == event.TypeDataLoss || s.kind == event.TypeRouterDown
}

func (b *batch) send(ctx context.Context) error {
	s := b.sink
	if !s.migrated.Load() {
		if err := s.migrate(ctx); err != nil {
			return err
		}
	}
	if err := b.enrol(ctx); err != nil {
		return fmt.Errorf("insert into internal_heartbeats: %w", err)
	}
	for i := range b.tables {
		t := &b.tables[i]
		if !slices.ContainsFunc(t.rows, func(r row) bool { return !r.settled }) {
			continue
		}
		if err := b.sendTable(ctx, t); err != nil {
			return fmt.Errorf("insert into %s: %w", t.name(), err)
		}
	}
	return b.enter(ctx)
}

func (b *batch) sendTable(ctx context.Context, t *table) error {
	t.accepts = false
	if b.sink.inDoubt {
		if err := b.settleStored(ctx, t); err != nil {
			return err
		}
	}
	return b.store(ctx, t, 0, len(t.rows))
}

type identity struct {
	session string
	msg     uint64
	idx     uint32
}

func (t *table) identity(r row) identity {
	record := &t.records[r.envelope]
	return identity{record.session, record.msg, r.idx}
}

// queryID is the same for every statement about these rows, even in another
// run of the collector. The server runs one query with an ID at a time, so
// settleStored cannot overtake an insert that is still in progress. An insert
// that has not begun is harmless: its rows are sent only after it has.
func (s *Sink) queryID(t *table) string {
	sum := sha256.Sum256(fmt.Append(nil, s.database, t.kind, t.identity(t.rows[0])))
	return fmt.Sprintf("bmpcollector-%x", sum[:16])
}

// settleStored settles the rows that the server already has.
func (b *batch) settleStored(ctx context.Context, t *table) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	type span struct{ first, last uint64 }
	spans := map[string]span{}
	earliest, latest := t.records[0].received, t.records[0].received
	for _, r := range t.records {
		s, ok := spans[r.session]
		if !ok {
			s.first = r.msg
		}
		spans[r.session] = span{min(s.first, r.msg), max(s.last, r.msg)}
		earliest, latest = min(earliest, r.received), max(latest, r.received)
	}
	if t.raisedOnReading() {
		earliest, latest = 0, event.TimeOf(never)
	}
	for sessions := range slices.Chunk(slices.Sorted(maps.Keys(spans)), sessionsAtOnce) {
		var firsts, lasts []uint64
		for _, session := range sessions {
			firsts, lasts = append(firsts, spans[session].first), append(lasts, spans[session].last)
		}
		const condition = "received BETWEEN fromUnixTimestamp64Micro(toInt64(?)) AND fromUnixTimestamp64Micro(toInt64(?))" +
			" AND msg BETWEEN transform(session, ?, CAST(?, 'Array(UInt64)'), toUInt64(1))" +
			" AND transform(session, ?, CAST(?, 'Array(UInt64)'), toUInt64(0))"
		s, args := b.sink, []any{int64(earliest), int64(latest), sessions, firsts, sessions, lasts}
		source := s.everywhere(s.qualified(t.name()))
		var stored map[identity]bool
		err := s.after(ctx, s.queryID(t), func(ctx context.Context) (err error) {
			stored, err = s.identities(ctx, "SELECT session, msg, idx FROM "+source+" WHERE "+condition+s.reachable(), args...)
			return err
		})
		if err == nil && t.kind == event.TypeRoute && len(stored) > 0 {
			// The server may have stopped between storing the events and indexing them.
			err = s.index(ctx, source, condition+s.reachable(), args...)
		}
		if err != nil {
			return err
		}
		for i, r := range t.rows {
			if !r.settled && stored[t.identity(r)] {
				t.rows[i].settled, b.repeated = true, true
			}
		}
	}
	return nil
}

func (s *Sink) identities(ctx context.Context, query string, args ...any) (map[identity]bool, error) {
	rows, err := s.db.Query(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	stored := map[identity]bool{}
	var id identity
	for rows.Next() {
		if err := rows.Scan(&id.session, &id.msg, &id.idx); err != nil {
			return nil, err
		}
		stored[id] = true
	}
	return stored, rows.Err()
}

// block is the rows on their way to the server, as item numbers by group.
type block struct{ bodies, envelopes, attributes []uint32 }

// fill takes the next rows that are not settled, and returns where it stopped.
func (k *block) fill(t *table, from, to int) int {
	k.bodies, k.envelopes, k.attributes = k.bodies[:0], k.envelopes[:0], k.attributes[:0]
	for size := 0; from < to && size < blockBytes && len(k.bodies) < blockRows; from++ {
		if r := t.rows[from]; !r.settled {
			k.bodies = append(k.bodies, uint32(from))
			k.envelopes = append(k.envelopes, r.envelope)
			k.attributes = append(k.attributes, r.attributes)
			size += t.sizeOf(uint32(from))
		}
	}
	return from
}

func (k *block) input(t *table) proto.Input {
	var input proto.Input
	add := func(g *group, items *[]uint32) {
		for _, c := range g.columns {
			if c.used {
				input = append(input, proto.InputColumn{Name: c.name, Data: selection{c, items}})
			}
		}
	}
	add(&t.envelopes, &k.envelopes)
	add(&t.bodies, &k.bodies)
	add(&t.attributes, &k.attributes)
	return input
}

func (s *Sink) insert(ctx context.Context, t *table, from, to int) error {
	if err := s.dial(ctx); err != nil {
		return err
	}
	// ch-go does not interrupt a blocked write when its context ends.
	client := s.client
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	from = s.block.fill(t, from, to)
	input := s.block.input(t)
	err := client.Do(ctx, ch.Query{
		Body:    input.Into(t.name()),
		QueryID: s.queryID(t),
		Input:   input,
		OnInput: func(context.Context) error {
			if from = s.block.fill(t, from, to); len(s.block.bodies) == 0 {
				return io.EOF
			}
			return nil
		},
	})
	if err != nil {
		s.hangUp() // It may have stopped halfway through a block.
	}
	return err
}

// dial makes sure of a connection for inserts, to the first server that answers.
func (s *Sink) dial(ctx context.Context) error {
	if s.client != nil && !s.client.IsClosed() {
		return nil
	}
	var failures []error
	for _, address := range s.options.Addr {
		client, err := ch.Dial(ctx, s.insertOptions(address))
		if err == nil {
			s.client = client
			return nil
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

func (s *Sink) hangUp() {
	if s.client != nil {
		_ = s.client.Close() // Nothing is waiting to be sent.
		s.client = nil
	}
}
