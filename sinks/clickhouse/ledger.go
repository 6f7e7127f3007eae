package clickhouse

import (
	"cmp"
	"context"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"slices"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// ledger runs a roster in step with the stored events, and turns what that knows
// into the rows that schema/003_roster.sql describes.
type ledger struct {
	roster *roster.Roster
	// lives has the open sessions.
	lives map[string]*life
	// earlier has what the database knew of each peer when the ledger began, by the keys of router and peer.
	earlier map[[2]string]*roster.PeerStatus
	// These have yet to be written.
	ended    []*life
	finished []*peerRow
	changed  map[*peerRow]*life
	// versions, if set, has the version for each session that is not the ledger's own.
	versions map[string]uint64
}

// life is a session and its rows.
type life struct {
	*roster.Session
	row   sessionRow
	saved bool
	peers map[string]*peerRow
	// arriving has the peers with a dump under way. Their rows were last renewed at checked.
	arriving map[*roster.Report]bool
	checked  event.Time
	// msg is the last message that was taken.
	msg uint64
	// missed is what an earlier run stored. The facts do not show which late messages came.
	missed event.Time
}

func newLedger() *ledger {
	l := &ledger{lives: map[string]*life{}, changed: map[*peerRow]*life{}}
	l.roster = roster.New(roster.Options{
		ForgetAfter: remembered,
		Recall:      func(router, peer string) *roster.PeerStatus { return l.earlier[[2]string{router, peer}] },
	})
	return l
}

func addressText(a netip.Addr) string { return string(new(group).addressText(a)) }

// take applies a note. process tells apart collectors that share a name.
func (l *ledger) take(n *note, process string) {
	_, ends := n.body.(*event.RouterDown)
	s := l.lives[n.Session]
	switch {
	case s == nil && ends: // Nothing else of the session is stored.
		return
	case s == nil:
		s = l.open(n.Envelope, process)
	case n.lastMsg < s.msg && !ends: // A repeat.
		return
	}
	if s.row.Collector == "" {
		s.row.Collector = n.Collector
	}
	if n.Received >= s.checked+second {
		l.followDumps(s, n.Received)
	}
	if n.body == nil {
		l.takeRoutes(s, n)
	} else {
		l.takeEvent(s, n)
	}
	for _, notice := range l.roster.Notices() {
		if notice.Kind == roster.PeerChanged { // It may have turned out to be a peer that was known.
			for _, p := range notice.Peer.Reports {
				l.follow(l.lives[p.Session.ID], p, n.Received)
			}
		}
	}
}

func (l *ledger) open(v event.Envelope, process string) *life {
	s := &life{peers: map[string]*peerRow{}, arriving: map[*roster.Report]bool{}}
	s.row = sessionRow{Session: v.Session, Collector: v.Collector, Router: v.Router, RouterIP: addressText(v.RouterIP), Started: v.Received.Time(), Closed: never}
	v.Collector += " " + process
	s.Session, l.lives[v.Session] = l.roster.Open(&v), s
	return s
}

func (l *ledger) takeRoutes(s *life, n *note) {
	var announced uint64
	if n.announces {
		announced = n.routes
	}
	l.roster.Route(s.Session, &n.Envelope, n.idx, n.view, announced)
	if n.lastMsg != n.Msg {
		last := n.Envelope
		last.Msg, last.Received = n.lastMsg, n.last
		l.roster.Route(s.Session, &last, 0, n.view, min(announced, 1))
	}
	l.follow(s, s.Reports[n.Key()], n.Received)
}

func (l *ledger) takeEvent(s *life, n *note) {
	if down, ends := n.body.(*event.RouterDown); ends {
		l.followDumps(s, n.Received)
		s.describe() // The roster is about to drop its successors.
		s.row.Closed, s.row.Reason = n.Received.Time(), down.Reason
		delete(l.lives, s.ID)
		l.ended = append(l.ended, s)
	}
	l.roster.Apply(s.Session, &event.Event{Envelope: &n.Envelope, Idx: n.idx, Body: n.body})
	if n.Peer == nil || n.body == noStats || s.Reports[n.Key()] == nil {
		return
	}
	p := s.Reports[n.Key()]
	row := l.follow(s, p, n.Received)
	switch body := n.body.(type) {
	case *event.PeerUp:
		row.LocalIP, l.changed[row] = addressText(body.LocalIP), s
	case *event.PeerDown:
		if cleared := position(&n.Envelope, n.idx); cleared.Cmp(row.Cleared) > 0 {
			l.finish(row, n.Received)
			row.Cleared, l.changed[row] = cleared, s
		}
	}
}

// position is the template of that name in schema/002_routes.sql.
func position(v *event.Envelope, idx uint32) *big.Int {
	place, seq := v.Msg, uint64(math.MaxUint32)
	if v.Late {
		number, _ := known(v.Seq)
		place, seq = min(v.GapMsg, v.Msg), number&math.MaxUint32
	}
	n := new(big.Int).SetUint64(place)
	n.Lsh(n, 32).Add(n, new(big.Int).SetUint64(seq))
	return n.Lsh(n, 58).Add(n, new(big.Int).SetUint64(((v.Msg-place)<<19+uint64(idx))*2))
}

// finish ends the time for which a row holds, and makes it the row of the time that follows.
func (l *ledger) finish(row *peerRow, at event.Time) {
	if at.Time().After(row.ValidFrom) {
		past := *row
		past.ValidUntil, past.Tables = at.Time(), slices.Clone(row.Tables)
		l.finished, row.ValidFrom = append(l.finished, &past), at.Time()
	}
}

// follow brings a peer's row up to date. The row outlasts a report that the roster forgets.
func (l *ledger) follow(s *life, p *roster.Report, at event.Time) *peerRow {
	status, row := p.Status(), s.peers[p.PeerKey]
	if row == nil {
		row = &peerRow{Session: s.ID, ValidFrom: at.Time(), ValidUntil: never, Cleared: new(big.Int)}
		s.peers[p.PeerKey] = row
	} else if row.State != string(status.State) {
		l.finish(row, at)
	}
	before, down := *row, status.LastDown
	row.peerColumns = peerColumns{p.PeerKey, addressText(p.PeerIP), p.PeerASN, addressText(p.PeerID), p.PeerType, p.PeerRD, p.Table}
	row.statusColumns = statusColumns{string(status.State), status.Since.Time(), status.Ports[:], orNever(down.At), string(down.Cause), down.Error, down.ShutdownMessage}
	row.Implied, row.LocalASN, row.Tables = p.Implied, p.LocalASN, slices.Clone(row.Tables)
	delete(s.arriving, p)
	for _, t := range p.Tables {
		if row.followTable(t, at); t.Arriving {
			s.arriving[p] = true
		}
	}
	if !reflect.DeepEqual(row, &before) {
		l.changed[row] = s
	}
	return row
}

func (row *peerRow) followTable(t *roster.Table, at event.Time) {
	rib, family := string(t.RIB), t.Family.String()
	i := slices.IndexFunc(row.Tables, func(known tableRow) bool { return known.RIB == rib && known.Family == family })
	if i < 0 {
		i, row.Tables = len(row.Tables), append(row.Tables, tableRow{rib, family, t.Begun.Time(), never, t.Begun.Time()})
	}
	table := &row.Tables[i]
	if table.Completed.Equal(never) {
		table.Completed = orNever(t.Completed)
	}
	if t.Arriving {
		table.Arrived = t.QuietAt().Time()
	} else if table.Arrived.After(at.Time()) && (t.EndOfRIB || !t.Report.Up) {
		table.Arrived = at.Time()
	}
}

// followDumps renews the ends of the dumps, each of which is put off while any of them goes on.
func (l *ledger) followDumps(s *life, at event.Time) {
	s.checked = at
	for p := range s.arriving {
		l.follow(s, p, at)
	}
}

// describe brings the session's row up to date.
func (s *life) describe() {
	var successors []successor
	for _, next := range s.Successors() {
		successors = append(successors, successor{next.ID, next.Started.Time(), orNever(next.Ended)})
	}
	row, key, heard := &s.row, s.Router.Key(), max(s.Heard, s.Started).Time()
	id, _ := s.Speaker()
	missed := orNever(cmp.Or(s.missed, s.Missed()))
	s.saved = s.saved && key == row.RouterKey && heard.Equal(row.Heard) && missed.Equal(row.Missed) && slices.Equal(successors, row.Successors)
	row.RouterKey, row.BGPID, row.Heard, row.Missed, row.Successors = key, addressText(id), heard, missed, successors
}

// rewrite has every current row written again, in case the server has lost some.
func (l *ledger) rewrite() {
	for _, s := range l.lives {
		s.saved = false
		for _, row := range s.peers {
			l.changed[row] = s
		}
	}
}

func (l *ledger) version(s *life) uint64 {
	if l.versions != nil {
		return l.versions[s.ID]
	}
	return kept + uint64(max(s.Heard, s.Ended)) + min(uint64(s.Ended), 1)
}

// write stores the rows that have changed. Those of the sessions go last, since
// they make the others visible. If it fails, the next call stores them.
func (l *ledger) write(ctx context.Context, db driver.Conn, openToo bool) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	lives := slices.Clone(l.ended)
	for _, s := range l.lives {
		l.followDumps(s, s.Heard)
		if s.describe(); openToo && !s.saved {
			lives = append(lives, s)
		}
	}
	var sessions []*sessionRow
	for _, s := range lives {
		s.row.Version, sessions = l.version(s), append(sessions, &s.row)
	}
	peers := slices.Clone(l.finished)
	for _, row := range peers {
		if row.Version = kept; l.versions != nil {
			row.Version = l.versions[row.Session]
		}
	}
	for row, s := range l.changed {
		row.Version, peers = l.version(s), append(peers, row)
	}
	if err := insertRows(ctx, db, peersTable, peers); err != nil {
		return err
	}
	if err := insertRows(ctx, db, sessionsTable, sessions); err != nil {
		return err
	}
	for _, s := range lives {
		s.saved = true
	}
	l.ended, l.finished, l.changed = nil, nil, map[*peerRow]*life{}
	return nil
}
