package clickhouse

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/ext"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/wait"
)

// A ledger that has not seen a session from its start learns it from the stored events. That
// serves after a restart, for an upgrade, and for the collectors of earlier releases.

// factsAtOnce bounds the rows that wait in memory while a long history is adopted.
const factsAtOnce = 100_000

// fact is a row of the template "facts". The meaning of Words and Counts depends on Kind.
type fact struct {
	Kind      string `ch:"kind"`
	Collector string `ch:"collector"`
	Process   string `ch:"process"`
	Session   string `ch:"session"`
	Router    string `ch:"router"`
	RouterIP  string `ch:"router_ip"`
	peerColumns
	Received   time.Time `ch:"received"`
	RouterTime time.Time `ch:"router_time"`
	Msg        uint64    `ch:"msg"`
	Late       bool      `ch:"late"`
	GapMsg     uint64    `ch:"gap_msg"`
	Seq        *uint64   `ch:"seq"`
	Words      []string  `ch:"words"`
	Counts     []uint32  `ch:"counts"`
}

// storedAddress returns no address for the empty text that stands for none.
func storedAddress(text string) netip.Addr {
	address, _ := netip.ParseAddr(text)
	return address
}

func (f *fact) note() *note {
	n := &note{last: event.TimeOf(f.Received), lastMsg: f.Msg, routes: 1, Envelope: event.Envelope{
		Collector: f.Collector, Session: f.Session, Msg: f.Msg, Router: f.Router, RouterIP: storedAddress(f.RouterIP),
		Received: event.TimeOf(f.Received), RouterTime: event.TimeOf(f.RouterTime), Late: f.Late, GapMsg: f.GapMsg, Seq: f.Seq,
	}}
	switch words, counts := f.Words, f.Counts; event.Type(f.Kind) {
	case event.TypeRouterUp:
		n.body = &event.RouterUp{SysName: words[0], Named: counts[0] != 0}
	case event.TypeRouterDown:
		n.body = &event.RouterDown{Reason: words[0]}
	case event.TypePeerUp:
		n.body = &event.PeerUp{LocalIP: storedAddress(words[0]), LocalID: storedAddress(words[1]), LocalASN: counts[0], LocalPort: uint16(counts[1]), PeerPort: uint16(counts[2])}
	case event.TypePeerDown:
		n.body = &event.PeerDown{Cause: event.Cause(words[0]), Error: words[1], ReasonText: words[2], ShutdownMessage: words[3]}
	case event.TypeEndOfRIB:
		n.body = new(event.EndOfRIB(viewOf(words)))
	case event.TypeRoute:
		n.view, n.announces = viewOf(words), words[2] == string(event.Announce)
	default:
		n.body = noStats
	}
	if f.PeerKey != "" || n.body == nil {
		n.Peer = &event.Peer{
			PeerKey: f.PeerKey, PeerIP: storedAddress(f.PeerIP), PeerASN: f.PeerASN, PeerID: storedAddress(f.PeerID), PeerType: f.PeerType, PeerRD: f.PeerRD, Table: f.Table,
		}
	}
	return n
}

func viewOf(words []string) roster.View {
	view := roster.View{RIB: event.RIB(words[0])}
	_ = view.Family.UnmarshalText([]byte(words[1])) // A sink wrote it.
	return view
}

// wanting lets a query name the sessions as the table "wanted", however many they are.
func wanting(ctx context.Context, sessions []string) (context.Context, error) {
	table, err := ext.NewTable("wanted", ext.Column("session", "String"))
	for i := 0; i < len(sessions) && err == nil; i++ {
		err = table.Append(sessions[i])
	}
	return driver.Context(ctx, driver.WithExternalTable(table)), err
}

// eachRow passes on the rows of a template of the schema.
func eachRow[Row any](ctx context.Context, s *Sink, template, argument string, visit func(*Row) error, args ...any) error {
	query, err := s.schema.render(template, argument)
	if err != nil {
		return err
	}
	rows, err := s.db.Query(ctx, query[0], args...)
	if err != nil {
		return fmt.Errorf("%s: %w", template, err)
	}
	defer rows.Close()
	for rows.Next() {
		var row Row
		if err := rows.ScanStruct(&row); err != nil {
			return fmt.Errorf("%s: %w", template, err)
		}
		if err := visit(&row); err != nil {
			return err
		}
	}
	return rows.Err()
}

// remember tells a new ledger how the peers stood at a moment.
func (s *Sink) remember(ctx context.Context, l *ledger, at event.Time) error {
	if l.earlier != nil {
		return nil
	}
	type row struct {
		RouterKey string    `ch:"router_key"`
		Address   string    `ch:"address"`
		PeerKey   string    `ch:"peer_key"`
		Heard     time.Time `ch:"heard"`
		statusColumns
	}
	earlier := map[[2]string]*roster.PeerStatus{}
	err := eachRow(ctx, s, "earlier peers", "", func(r *row) error {
		status := &roster.PeerStatus{State: roster.State(r.State), Since: event.TimeOf(r.Since), UpSince: event.TimeOf(r.Since), Lost: event.TimeOf(r.Heard)}
		if copy(status.Ports[:], r.Ports); r.LastDown.Before(never) {
			status.LastDown = roster.PeerDown{At: event.TimeOf(r.LastDown), Cause: event.Cause(r.Cause), Error: r.Error, ShutdownMessage: r.ShutdownMessage}
		}
		// A router is known by its address until its first Peer Up.
		for _, router := range []string{r.RouterKey, r.Address} {
			if key := [2]string{router, r.PeerKey}; earlier[key] == nil {
				earlier[key] = status
			}
		}
		return nil
	}, int64(at))
	if err == nil {
		l.earlier = earlier
	}
	return err
}

// replay passes on the facts of the sessions, and of those that replaced them unless the ledger has these.
func (s *Sink) replay(ctx context.Context, l *ledger, sessions []string, visit func(*fact) error) error {
	asking, err := wanting(ctx, sessions)
	if err != nil {
		return err
	}
	var successors []string
	err = s.db.QueryRow(asking, "SELECT groupUniqArrayArray(successors.session) FROM "+sessionsTable+" FINAL WHERE session IN wanted").Scan(&successors)
	if err != nil {
		return err
	}
	if asking, err = wanting(ctx, slices.Concat(sessions, slices.DeleteFunc(successors, func(id string) bool { return l.lives[id] != nil }))); err != nil {
		return err
	}
	return eachRow(asking, s, "facts", "", visit)
}

// recall catches up with the sessions that began before the sink did, as far as their first notes.
func (s *Sink) recall(ctx context.Context, list []note) error {
	firsts, unknown, earliest := map[string]*note{}, []string(nil), list[0].Received
	for i := range list {
		if n := &list[i]; s.ledger.lives[n.Session] == nil && firsts[n.Session] == nil {
			if _, begins := n.body.(*event.RouterUp); !begins || n.Msg > 0 {
				unknown = append(unknown, n.Session)
			}
			firsts[n.Session] = n
		}
	}
	if err := s.remember(ctx, s.ledger, earliest); err != nil || unknown == nil {
		return err
	}
	// The ledger takes nothing until all is read, so that a failure leaves it as it was.
	var notes []*note
	err := s.replay(ctx, s.ledger, unknown, func(f *fact) error {
		n, first := f.note(), firsts[f.Session]
		if first == nil && n.Received <= earliest || first != nil && n.Received <= first.Received && n.Msg < first.Msg {
			notes = append(notes, n)
		}
		return nil
	})
	var stored []string
	var missed []time.Time
	if err == nil {
		if ctx, err = wanting(ctx, unknown); err == nil {
			err = s.db.QueryRow(ctx, "SELECT groupArray(session), groupArray(missed) FROM "+sessionsTable+" FINAL WHERE session IN wanted AND version >= ?", kept).Scan(&stored, &missed)
		}
	}
	if err != nil {
		return err
	}
	// The rows that a session's own collector wrote know more of its dumps than its stored events show.
	l, isStored := s.ledger, map[string]bool{}
	ended := len(l.ended)
	for _, n := range notes {
		l.take(n, s.heart.process)
		isStored[n.Session] = firsts[n.Session] == nil || slices.Contains(stored, n.Session)
	}
	l.ended, l.finished = l.ended[:ended], slices.DeleteFunc(l.finished, func(row *peerRow) bool { return isStored[row.Session] })
	maps.DeleteFunc(l.changed, func(row *peerRow, _ *life) bool { return isStored[row.Session] })
	for session, life := range l.lives {
		if isStored[session] {
			clear(life.arriving)
		}
	}
	for i, session := range stored {
		if life := l.lives[session]; life != nil && missed[i].Before(never) {
			life.missed = event.TimeOf(missed[i])
		}
	}
	return nil
}

// enter brings the roster's tables up to date with a batch whose events are stored.
func (b *batch) enter(ctx context.Context) error {
	s, l := b.sink, b.sink.ledger
	if s.inDoubt {
		l.rewrite()
	}
	if list := b.notes.list; len(list) > 0 {
		recalling, cancel := context.WithTimeout(ctx, longTimeout)
		defer cancel()
		if err := s.recall(recalling, list); err != nil {
			return fmt.Errorf("read the sessions of the last run: %w", err)
		}
		for i := range list {
			l.take(&list[i], s.heart.process)
		}
		for i := range list {
			if life := l.lives[list[i].Session]; life != nil {
				life.msg = max(life.msg, list[i].lastMsg)
			}
		}
		b.notes = notes{}
	}
	return l.write(ctx, s.db, true)
}

// adopt writes the rows of the sessions that no collector of this schema keeps, if they lag behind
// their events. It may be interrupted, and several collectors may do it at once.
func (s *Sink) adopt(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	type unkept struct {
		Session string `ch:"session"`
		Due     uint64 `ch:"due"`
		Version uint64 `ch:"version"`
	}
	l, lagging := newLedger(), false
	l.versions = map[string]uint64{}
	err := eachRow(ctx, s, "unkept sessions", fmt.Sprint(kept), func(u *unkept) error {
		l.versions[u.Session], lagging = max(u.Due, u.Version), lagging || u.Version < u.Due
		return nil
	})
	if err != nil || !lagging {
		return err
	}
	var taken int
	err = s.replay(ctx, l, slices.Collect(maps.Keys(l.versions)), func(f *fact) error {
		if err := s.remember(ctx, l, event.TimeOf(f.Received)); err != nil {
			return err
		}
		l.take(f.note(), f.Process)
		if taken++; taken%factsAtOnce == 0 {
			return l.write(ctx, s.db, false)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return l.write(ctx, s.db, true)
}

// keepAdopting follows the collectors of earlier releases. Those of schema 2 give
// themselves away by their heartbeats. Any other is looked for at the pace of keepTidy.
func (s *Sink) keepAdopting(ctx context.Context) {
	const stranger = "spoke > now() - INTERVAL 30 SECOND AND session GLOBAL NOT IN (SELECT session FROM " + sessionsTable + " WHERE version >= ?) AND process != ?"
	searched := time.Now()
	for pause := heartbeatInterval; wait.For(ctx, pause) == nil; {
		began := time.Now()
		if found, err := s.exists(ctx, "internal_heartbeats", stranger, kept, s.heart.process); err == nil && (found || time.Since(searched) > tidyInterval) {
			s.complain(ctx, "the views do not show the latest from an earlier release's collector", s.adopt(ctx))
			searched = time.Now()
		}
		pause = max(heartbeatInterval, 4*time.Since(began))
	}
}
