package clickhouse

import (
	"context"
	"slices"

	driver "github.com/ClickHouse/clickhouse-go/v2"
)

type lateRecord struct {
	envelope uint32
	seq      uint64
}

type gap struct{ first, msg uint64 }

// placeLate fills the column gap_msg: where in its session each late event
// belongs, which is where its gap was reported. The views can then order events
// without a join. The gaps come from the server, not from memory, so a restart
// between a gap and its late message changes nothing.
//
// If no gap covers the number, the gap before it (or the session's start) is
// taken, so that the event still overrides no higher number.
func (s *Sink) placeLate(ctx context.Context, t *table) error {
	if len(t.late) == 0 || len(t.gaps.starts) > 0 {
		return nil
	}
	lowest := map[string]uint64{}
	for _, late := range t.late {
		session := t.records[late.envelope].session
		if seq, ok := lowest[session]; !ok || late.seq < seq {
			lowest[session] = late.seq
		}
	}
	gaps := map[string][]gap{}
	for session, seq := range lowest {
		var err error
		if gaps[session], err = s.gapsFrom(ctx, session, seq); err != nil {
			return err
		}
	}
	for _, late := range t.late {
		for len(t.gaps.starts) <= int(late.envelope) {
			t.gaps.next()
		}
		record := t.records[late.envelope]
		var place uint64
		for _, g := range slices.Backward(gaps[record.session]) {
			if g.first <= late.seq && g.msg <= record.msg {
				place = g.msg
				break
			}
		}
		t.gaps.number("gap_msg", uint64Type, place)
	}
	return nil
}

// gapsFrom returns a session's gaps in order, from the last that starts by seq.
func (s *Sink) gapsFrom(ctx context.Context, session string, seq uint64) ([]gap, error) {
	const ofSession = "FROM sequence_events WHERE session = @session AND anomaly = 'gap'"
	rows, err := s.db.Query(ctx,
		"SELECT `first`, msg "+ofSession+" AND `first` >= (SELECT max(`first`) "+ofSession+" AND `first` <= @seq) ORDER BY msg",
		driver.Named("session", session), driver.Named("seq", seq))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var gaps []gap
	for rows.Next() {
		var g gap
		if err := rows.Scan(&g.first, &g.msg); err != nil {
			return nil, err
		}
		gaps = append(gaps, g)
	}
	return gaps, rows.Err()
}
