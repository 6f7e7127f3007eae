package session

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/text/ratelog"
)

// maxBlock is the size at which records go to the journal in mid-batch. It
// also bounds what a damaged block costs.
const maxBlock = 256 << 10

// session makes records of messages that are in order, and writes them to the
// journal. It normalizes each as the sinks will, to learn about peers and for
// its watcher, except that ordinary routes are only counted.
type session struct {
	record.Session // Zero until the first record.
	host           *Host
	source         source
	watch          Watcher // Nil until the first record.
	log            *slog.Logger
	emit           func([]event.Event)
	counter        normalize.Counter // The watcher, if it is one.
	err            error             // Why the session cannot go on.

	// From resume. The workspace is nil after pause.
	work  *workspace
	terms terms

	// From the messages that arrived before the first record.
	version uint8
	sysName string
	arrived time.Time
	named   bool // The name comes from the settings.

	next        uint64 // The Msg of the next record.
	received    event.Time
	offset      int64 // Of the message in hand, or -1.
	record      record.Record
	peers       peerTable
	termination *record.Record
}

func newSession(host *Host, from source) *session {
	return &session{host: host, source: from, peers: peerTable{limit: from.limits.MaxPeers}}
}

func (s *session) begun() bool      { return s.watch != nil }
func (s *session) terminated() bool { return s.termination != nil }
func (s *session) failure() error   { return s.err }

// resume lends the session a workspace, without which it can take no message.
func (s *session) resume(work *workspace, t terms) {
	s.work, s.terms = work, t
	work.block.Reset(s.Session, s.next)
}

// pause writes the records so far to the journal, and lets go of the workspace.
func (s *session) pause(counts Counts) {
	if s.begun() {
		s.commit()
		s.watch.Report(counts)
	}
	s.work = nil
}

// close is the last pause.
func (s *session) close(counts Counts) {
	if s.termination != nil {
		s.add(s.termination, nil, nil)
	}
	s.work.block.Last = true
	s.pause(counts)
	s.watch.Close()
}

func (s *session) commit() {
	w := s.work
	if w.block.Count == 0 && !w.block.Last {
		return
	}
	var err error
	if w.scratch, err = s.host.journal.Append(&w.block, w.scratch); err != nil {
		s.host.limited.Error("messages are lost", "router", s.Router, "messages", w.block.Count, "error", err)
		s.err = err
	}
	w.block.Reset(s.Session, s.next)
}

// introduce notes a message that has arrived before the first record, so that
// the Initiation names the router even if the sequencer holds it.
func (s *session) introduce(version uint8, sysName string, now time.Time) {
	if s.version == 0 {
		s.version, s.arrived = version, now
	}
	s.sysName = cmp.Or(s.sysName, sysName)
}

// name returns the best name that the router has so far.
func (s *session) name() string {
	if name := cmp.Or(s.Router, s.terms.name, s.sysName); name != "" {
		return name
	}
	if s.source.addr.IsValid() {
		return s.source.addr.String()
	}
	return s.source.origin
}

// begin makes sure that the session has started. Unless its first record is an
// Initiation, it gets a router_up of our own.
func (s *session) begin(now time.Time, initiation bool) {
	if s.begun() {
		return
	}
	if !s.arrived.IsZero() {
		now = s.arrived
	}
	s.Session = record.Session{ID: newID(now), Collector: s.terms.collector, Router: s.name(), RouterIP: s.source.addr, Started: event.TimeOf(now)}
	s.named = s.terms.name != ""
	s.watch, s.emit = s.host.watch(s.Session), s.observe
	s.counter, _ = s.watch.(normalize.Counter)
	s.work.block.Reset(s.Session, 0)
	s.host.limited.Info("session began", "router", s.Router, "from", s.source.origin, "session", s.ID)
	if !initiation {
		s.raise(&event.RouterUp{BMPVersion: s.version, SysName: s.sysName, Named: s.named}, now)
	}
}

// raise makes a record of an event of the collector's own.
func (s *session) raise(body event.Body, now time.Time) {
	s.begin(now, false)
	s.offset = -1
	s.add(&record.Record{Received: event.TimeOf(now), Own: true, Data: record.Raised(body)}, nil, nil)
}

// take makes a record of a message, and returns the Msg at which it stands. A
// Termination waits for close. A type that BMP does not define gives no event (RFC 7854
// section 4.1), but is kept for the stations behind us.
func (s *session) take(m *message) (msg uint64) {
	kind := bmp.Type(m.data[5])
	s.begin(m.arrived, kind == bmp.TypeInitiation)
	r := &s.record
	r.Received, r.Late, r.GapMsg, r.Data, r.Judgement = event.TimeOf(m.arrived), m.late, m.gapMsg, m.data, nil
	r.Numbering, r.TSCode, r.AddPath, r.Named = s.terms.reading.Numbering, s.terms.reading.TSCode, s.terms.reading.AddPath, s.named
	r.Numbering.Scheme, s.offset = m.scheme, m.offset
	parsed := m.parsed
	if parsed == nil {
		parsed = &s.work.released
		parsed.Parse(r.Data, r.Numbering, nil)
	}
	parsed.NoteSender(r) // The record is reused, so that holds for the rest of the session.
	// What track raises goes before the message, and a late message before both.
	msg = s.next
	state := s.track(r, parsed)
	if kind != bmp.TypeTermination {
		s.add(r, parsed, state)
	} else if s.termination == nil {
		s.termination = new(*r)
		s.termination.Data = bytes.Clone(r.Data)
	}
	r.Data = nil // Or an idle router would hold on to a read buffer.
	return msg
}

// track gives r the key and the state of its peer. It returns where the state
// after r is to be stored, or nil if nowhere.
func (s *session) track(r *record.Record, m *normalize.Message) *record.Peer {
	if !m.HasPeer() {
		r.Key, r.Match, r.Peer = 0, record.MatchExact, record.Peer{}
		return nil
	}
	peer, match, ok := s.peers.identify(m, r.Data)
	if !ok && s.err == nil {
		s.err = &Fault{Reason: LimitExceeded, Err: fmt.Errorf("byte %d of the connection: more than %d peers (--max-peers)", s.offset, s.peers.limit)}
	}
	if up := m.PeerUp(); up != nil && !r.Late {
		h := m.Peer()
		if replaced, parallel := peer.reconnect(up, h.Addr()); parallel {
			match = record.MatchAmbiguous
		} else if replaced {
			down := record.RaisedAbout(normalize.Describe(&h, peer.key, peer.Table), &event.PeerDown{Cause: event.CauseReplaced})
			s.add(&record.Record{Received: r.Received, Own: true, Data: down}, nil, nil)
			peer.Peer = record.Peer{}
		}
		peer.upMsg = s.next
	}
	r.Key, r.Match, r.Peer = peer.key, match, peer.Peer
	// After a late Peer Down, the peer may have come up again since.
	if m.Type() == bmp.TypePeerDown && (!r.Late || r.GapMsg > peer.upMsg) {
		s.peers.takeDown(peer)
	}
	if peer.isDown || m.Type() == bmp.TypePeerDown {
		return nil
	}
	return &peer.Peer
}

// add numbers r and puts it in the block. parsed is r's message, and state is where
// that of its peer is kept. Either may be nil.
func (s *session) add(r *record.Record, parsed *normalize.Message, state *record.Peer) {
	// Reordering, or a step of the clock, must not take time backwards.
	s.received = max(s.received, r.Received)
	r.Msg, r.Received = s.next, s.received
	s.next++

	w := s.work
	if parsed != nil {
		w.normalizer.NormalizeParsed(&s.Session, r, parsed, state, s.emit, s.counter)
	} else {
		w.normalizer.Normalize(&s.Session, r, s.emit)
	}
	w.block.Add(r)
	if w.block.Size() >= maxBlock {
		s.commit()
	}
}

func (s *session) observe(events []event.Event) {
	s.watch.Observe(events)
	// What is worth a log line is the last event of its record.
	switch e := &events[len(events)-1]; body := e.Body.(type) {
	case *event.DecodeError:
		if s.offset >= 0 {
			s.logger().Warn("cannot decode a message", "msg", e.Msg, "byte", s.offset, "peer", peerAddress(e.Peer), "error", body.Error)
		}
	case *event.Sequence:
		s.logger().Warn("sequence "+body.Anomaly, "first", body.First, "last", body.Last)
	case *event.RouterDown:
		s.host.limited.Info("session ended", "router", s.Router, "session", s.ID, "reason", body.Reason, "info", body.Info)
	}
}

// logger has a budget for this session, within that for all of them.
func (s *session) logger() *slog.Logger {
	if s.log == nil {
		s.log = ratelog.New(s.host.limited, 10, 10*time.Second).With("router", s.Router, "from", s.source.origin, "session", s.ID)
	}
	return s.log
}

func peerAddress(p *event.Peer) string {
	if p == nil {
		return ""
	}
	return p.PeerIP.String()
}
