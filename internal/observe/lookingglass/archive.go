package lookingglass

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/selector"
)

// Archive reads the views that the ClickHouse sink maintains.
type Archive struct {
	db clickhouse.Conn
	// delivery returns the state of the sink, which may be behind the routers.
	delivery func() delivery.Status
	// Pulse, if it is set, ends the queries to a server that hangs.
	Pulse    *Pulse
	listings peerCounts
}

// NewArchive takes over db.
func NewArchive(db clickhouse.Conn, delivery func() delivery.Status) *Archive {
	return &Archive{db: db, delivery: delivery}
}

// Close closes the connection.
func (a *Archive) Close() error { return errors.Join(a.db.Close(), a.Pulse.close()) }

// ArchiveError is a query that ClickHouse did not answer.
type ArchiveError struct{ error }

func (e ArchiveError) Error() string {
	if errors.Is(e.error, errSilent) {
		return e.error.Error()
	}
	return "ClickHouse did not answer: " + e.error.Error()
}

func (e ArchiveError) Unwrap() error { return e.error }

// statement is a query under construction. What a user typed goes into its
// parameters, and never into its text.
type statement struct {
	conditions []string
	parameters clickhouse.Parameters
}

// parameterEscaper is for the server, which reads a parameter as a field of a
// tab-separated file.
var parameterEscaper = strings.NewReplacer(`\`, `\\`, "\t", `\t`, "\n", `\n`, "\r", `\r`, "\x00", `\0`)

// bind returns the placeholder of a new parameter.
func (s *statement) bind(kind, value string) string {
	if s.parameters == nil {
		s.parameters = clickhouse.Parameters{}
	}
	name := fmt.Sprint("p", len(s.parameters))
	s.parameters[name] = parameterEscaper.Replace(value)
	return "{" + name + ":" + kind + "}"
}

func (s *statement) text(value string) string { return s.bind("String", value) }
func (s *statement) number(n uint32) string   { return s.bind("UInt32", fmt.Sprint(n)) }

func (s *statement) moment(t time.Time) string {
	return s.bind("DateTime64(6, 'UTC')", t.UTC().Format("2006-01-02 15:04:05.000000"))
}

func (s *statement) require(condition string) { s.conditions = append(s.conditions, "("+condition+")") }

func (s *statement) where() string {
	if len(s.conditions) == 0 {
		return ""
	}
	return " WHERE " + strings.Join(s.conditions, " AND ")
}

// requireAny requires that the condition hold for one of a criterion's values, if it has any.
func requireAny[T any](s *statement, values []T, condition func(T) string) {
	var choices []string
	for _, value := range values {
		choices = append(choices, condition(value))
	}
	if choices != nil {
		s.require(strings.Join(choices, " OR "))
	}
}

func (s *statement) isRouter(r selector.Router) string {
	condition := "lowerUTF8(router) = lowerUTF8(" + s.text(r.Name) + ")"
	if r.Addr.IsValid() {
		condition += " OR router_ip = " + s.text(r.Addr.String())
	}
	return condition
}

func (s *statement) requireScope(t *selector.Tables) {
	requireAny(s, t.Routers, s.isRouter)
	requireAny(s, t.Peers, func(p selector.Peer) string {
		if p.Name != "" {
			return s.named(p)
		}
		if p.Addr.IsValid() {
			return "peer_ip = " + s.text(p.String())
		}
		return "peer_key = " + s.text(p.Key)
	})
	requireAny(s, t.RIBs, func(rib event.RIB) string { return "rib = " + s.text(string(rib)) })
	requireAny(s, t.Families, func(f bgpparse.Family) string { return "family = " + s.text(f.String()) })
}

func (s *statement) requireRD(rds []string) {
	requireAny(s, rds, func(rd string) string { return "multiIf(rd != '', rd, peer_rd != '', peer_rd, '0:0') = " + s.text(rd) })
}

// readSettings make a query read-only, end it when its client leaves, and have
// the server write each row as events write their JSON.
var readSettings = clickhouse.Settings{
	"readonly":                2,
	"date_time_output_format": "iso",
	"output_format_json_quote_64bit_integers":    0,
	"output_format_json_named_tuples_as_objects": 1,
}

// eachRow passes each row of a query to visit as a JSON object, so that a column
// which a later schema adds needs no change here. It cancels the query on the
// server when ctx ends.
func (a *Archive) eachRow(ctx context.Context, query string, s *statement, visit func(row []byte) error) error {
	ctx, stop := a.Pulse.guard(ctx)
	defer stop()
	// The driver would turn a deadline into max_execution_time, which a user's
	// profile may forbid.
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	failure := func(err error) error {
		if err == nil || ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return ArchiveError{err}
	}
	rows, err := a.query(clickhouse.Context(running, clickhouse.WithSettings(maps.Clone(readSettings)), clickhouse.WithParameters(s.parameters)),
		"SELECT formatRowNoNewline('JSONEachRow', *) FROM ("+query+")")
	if err != nil {
		return failure(err)
	}
	defer rows.Close()
	defer cancel() // Before Close, which would otherwise read all that is left.
	for rows.Next() {
		var row string
		if err := rows.Scan(&row); err != nil {
			return failure(err)
		}
		if err := visit([]byte(row)); err != nil {
			return err
		}
	}
	return failure(rows.Err())
}

func badRow(err error) error {
	return ArchiveError{errors.Join(errors.New("a row cannot be read"), err)}
}

// noticeableDelay is well above the second that the sink waits between inserts.
const noticeableDelay = 5 * time.Second

// warnOfLag speaks up if events from before the moment, or from before now if
// that is zero, have yet to be stored.
func (a *Archive) warnOfLag(moment time.Time, notes *Notes) {
	if lag := a.delivery().Lag; lag > noticeableDelay && (moment.IsZero() || time.Since(moment) < lag) {
		notes.lack(fmt.Sprintf("ClickHouse has yet to store the last %v of this collector's events", lag.Round(time.Second)))
	}
}
