package clickhouse

import (
	"context"
	"fmt"
	"math/big"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/event"
)

// This file has the rows of the tables in schema/003_roster.sql.

const (
	sessionsTable = "internal_roster_sessions"
	peersTable    = "internal_roster_peers"
	// kept is in the version of each row that a session's own collector wrote. Such
	// a row overrides any that was worked out afterwards from the stored events.
	kept uint64 = 1 << 62
	// remembered is how long a peer's status outlasts its session, here and in the view peers.
	remembered = 7 * 24 * time.Hour
)

var never = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)

func orNever(t event.Time) time.Time {
	if t == 0 {
		return never
	}
	return t.Time()
}

type sessionRow struct {
	Session    string      `ch:"session"`
	Collector  string      `ch:"collector"`
	Router     string      `ch:"router"`
	RouterIP   string      `ch:"router_ip"`
	RouterKey  string      `ch:"router_key"`
	BGPID      string      `ch:"bgp_id"`
	Started    time.Time   `ch:"started"`
	Heard      time.Time   `ch:"heard"`
	Missed     time.Time   `ch:"missed"`
	Closed     time.Time   `ch:"closed"`
	Reason     string      `ch:"reason"`
	Successors []successor `ch:"successors"`
	Version    uint64      `ch:"version"`
}

type successor struct {
	Session string    `ch:"session"`
	Started time.Time `ch:"started"`
	Closed  time.Time `ch:"closed"`
}

type peerRow struct {
	Session    string    `ch:"session"`
	ValidFrom  time.Time `ch:"valid_from"`
	ValidUntil time.Time `ch:"valid_until"`
	peerColumns
	statusColumns
	Implied  bool       `ch:"implied"`
	LocalIP  string     `ch:"local_ip"`
	LocalASN uint32     `ch:"local_asn"`
	Cleared  *big.Int   `ch:"cleared"`
	Tables   []tableRow `ch:"tables"`
	Version  uint64     `ch:"version"`
}

type peerColumns struct {
	PeerKey  string `ch:"peer_key"`
	PeerIP   string `ch:"peer_ip"`
	PeerASN  uint32 `ch:"peer_asn"`
	PeerID   string `ch:"peer_id"`
	PeerType string `ch:"peer_type"`
	PeerRD   string `ch:"peer_rd"`
	Table    string `ch:"table"`
}

type statusColumns struct {
	State           string    `ch:"state"`
	Since           time.Time `ch:"since"`
	Ports           []uint16  `ch:"ports"`
	LastDown        time.Time `ch:"last_down"`
	Cause           string    `ch:"last_cause"`
	Error           string    `ch:"last_error"`
	ShutdownMessage string    `ch:"last_shutdown_message"`
}

type tableRow struct {
	RIB       string    `ch:"rib"`
	Family    string    `ch:"family"`
	Begun     time.Time `ch:"begun"`
	Completed time.Time `ch:"completed"`
	Arrived   time.Time `ch:"arrived"`
}

func insertRows[Row sessionRow | peerRow](ctx context.Context, db driver.Conn, table string, rows []*Row) (err error) {
	if len(rows) == 0 {
		return nil
	}
	// A row may return to an earlier value, which a replicated table must not take for a repeat.
	batch, err := db.PrepareBatch(driver.Context(ctx, driver.WithSettings(driver.Settings{"insert_deduplicate": 0})), "INSERT INTO "+table)
	if err != nil {
		return fmt.Errorf("insert into %s: %w", table, err)
	}
	defer batch.Close()
	for i := 0; i < len(rows) && err == nil; i++ {
		err = batch.AppendStruct(rows[i])
	}
	if err == nil {
		err = batch.Send()
	}
	if err != nil {
		return fmt.Errorf("insert into %s: %w", table, err)
	}
	return nil
}
