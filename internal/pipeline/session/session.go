package session

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/support/ratelog"
	"bmpcollector/sequencer"
)

// maxBlock is the size at which records go to the journal in mid-batch. It
// also bounds what a damaged block costs.
const maxBlock = 256 << 10

// session receives a stream's messages in order, and makes records of them.
// It normalizes each as the sinks will, to learn about peers and for the monitor.
type session struct {
	record.Session
	stream *Stream
	watch  *monitor.Session // Nil until the first record.
	log    *slog.Logger
	emit   func([]event.Event)

	// From the messages that arrived before the first record.
	version uint8
	sysName string
	arrived time.Time

	next     uint64
	received event.Time
	offset   int64 // Of the message in hand, or -1.
	record   record.Record
	holes    holes
	gap      *event.Sequence // Waits for the message that follows it.

	peers       map[peerKey]*peerState
	lastKey     peerKey
	lastPeer    *peerState
	termination *record.Record
}

type peerState struct {
	record.Peer
	upMsg uint64 // Of the latest Peer Up.
}

// peerKey is a peer's type, distinguisher and address. A Loc-RIB has its BGP
// ID for an address (RFC 9069 section 6.1.1). The view is no part of it.
type peerKey [1 + 8 + 16]byte

func keyOf(header []byte) (key peerKey) {
	key = peerKey(header[1:])
	if key[0] = header[0]; bmp.PeerType(header[0]) == bmp.PeerLocRIB {
		clear(key[9:])
		copy(key[9:], header[30:34])
	}
	return key
}

// introduce notes a message that has arrived. The Initiation names the router
// even if the sequencer holds it.
func (s *session) introduce(h bmp.Header, data []byte, numbering bmptlv.Numbering, now time.Time) {
	if s.version == 0 {
		s.version, s.arrived = h.Version, now
	}
	if h.Type != bmp.TypeInitiation {
		return
	}
	if up, ok := s.stream.work.normalizer.Describe(data, numbering).(*event.RouterUp); ok {
		s.sysName = cmp.Or(s.sysName, up.SysName)
	}
}

// begin makes sure that the session has started. Unless its first record is an
// Initiation, it gets a router_up of our own.
func (s *session) begin(now time.Time, initiation bool) {
	if s.watch != nil {
		return
	}
	st, h := s.stream, s.stream.host
	if !s.arrived.IsZero() {
		now = s.arrived
	}
	s.Session = record.Session{ID: newID(now), Collector: st.settings.Collector, Router: st.name(), RouterIP: st.addr, Started: event.TimeOf(now)}
	s.watch, s.emit = h.monitor.OpenSession(s.ID, s.Router, s.RouterIP), s.observe
	st.work.block.Reset(s.Session, 0)
	h.limited.Info("session began", "router", s.Router, "from", st.origin, "session", s.ID)
	if !initiation {
		s.raise(&event.RouterUp{BMPVersion: s.version, SysName: s.sysName}, now)
	}
}

func (s *session) raise(body event.Body, now time.Time) {
	s.begin(now, false)
	s.offset = -1
	s.add(&record.Record{Received: event.TimeOf(now), Own: true, Data: record.Raised(body)})
}

// Deliver implements sequencer.Output.
func (s *session) Deliver(m sequencer.Message, late bool) {
	kind := bmp.Type(m.Data[5])
	// Dated any later, the gap would move the times of all that was held behind it.
	if s.gap != nil {
		s.raise(s.gap, m.Arrived)
		s.gap = nil
	}
	s.begin(m.Arrived, kind == bmp.TypeInitiation)
	r := &s.record
	if r.GapMsg = 0; late {
		r.GapMsg = s.holes.place(m.Seq)
	} else if m.Numbered {
		s.holes.pass(m.Seq, s.next)
	}
	if kind > bmp.TypeRouteMirroring {
		return // RFC 7854 section 4.1: unknown types are ignored.
	}
	r.Received, r.Late, r.Data, r.Reading = event.TimeOf(m.Arrived), late, m.Data, s.stream.reading
	r.Numbering.Scheme, s.offset = bmptlv.Scheme(m.Tag&(1<<schemeBits-1)), int64(m.Tag>>schemeBits)
	if kind != bmp.TypeTermination {
		s.add(r)
	} else if s.termination == nil {
		s.termination = new(*r)
		s.termination.Data = bytes.Clone(r.Data)
	}
	r.Data = nil // Or an idle router would hold on to a read buffer.
}

// Gap implements sequencer.Output.
func (s *session) Gap(first, last uint64) {
	s.gap = &event.Sequence{Anomaly: "gap", First: first, Last: last}
}

// Duplicate implements sequencer.Output.
func (s *session) Duplicate(seq uint64) {
	s.raise(&event.Sequence{Anomaly: "duplicate", First: seq, Last: seq}, s.stream.now)
}

func (s *session) add(r *record.Record) {
	var peer *record.Peer
	var kind bmp.Type
	if !r.Own && len(r.Data) >= bmp.HeaderLen+bmp.PeerHeaderLen {
		if kind = bmp.Type(r.Data[5]); kind.HasPeer() {
			peer = s.track(r, kind)
		}
	}
	// Reordering, or a step of the clock, must not take time backwards.
	s.received = max(s.received, r.Received)
	r.Msg, r.Received = s.next, s.received
	s.next++

	w := s.stream.work
	w.block.Add(r)
	w.normalizer.Normalize(&s.Session, r, peer, s.emit)
	if peer != nil && kind == bmp.TypePeerDown {
		delete(s.peers, s.lastKey)
		s.lastPeer = nil
	}
	if w.block.Size() >= maxBlock {
		s.stream.commit()
	}
}

// track gives r the state of its peer, and returns the state that r may change.
func (s *session) track(r *record.Record, kind bmp.Type) *record.Peer {
	peer := s.peer(keyOf(r.Data[bmp.HeaderLen:]), kind == bmp.TypePeerUp || kind == bmp.TypeRouteMonitoring)
	if peer == nil {
		return nil
	}
	switch r.Peer = peer.Peer; {
	case kind == bmp.TypePeerUp && !r.Late:
		peer.upMsg = s.next
	case kind == bmp.TypePeerDown && r.Late && r.GapMsg <= peer.upMsg:
		return nil // The peer has come up again since.
	}
	return &peer.Peer
}

// peer returns a peer's state, or nil if it has none and is not to get any.
func (s *session) peer(key peerKey, create bool) *peerState {
	if s.lastPeer != nil && key == s.lastKey {
		return s.lastPeer
	}
	peer := s.peers[key]
	if peer == nil && create {
		if limit := s.stream.limits.MaxPeers; len(s.peers) >= limit {
			s.stream.err = cmp.Or[error](s.stream.err, &Fault{
				Reason: LimitExceeded, Err: fmt.Errorf("byte %d of the connection: more than %d peers (--max-peers)", s.offset, limit),
			})
			return nil
		}
		if s.peers == nil {
			s.peers = make(map[peerKey]*peerState)
		}
		peer = new(peerState)
		s.peers[key] = peer
	}
	s.lastKey, s.lastPeer = key, peer
	return peer
}

func (s *session) observe(events []event.Event) {
	s.watch.Observe(events)
	// What is worth a log line is the last event of its record.
	switch e := &events[len(events)-1]; body := e.Body.(type) {
	case *event.DecodeError:
		if s.offset >= 0 {
			s.logger().Warn("cannot decode a message", "msg", e.Msg, "byte", s.offset, "peer", peerName(e.Peer), "error", body.Error)
		}
	case *event.Sequence:
		s.logger().Warn("sequence "+body.Anomaly, "first", body.First, "last", body.Last)
	case *event.RouterDown:
		s.stream.host.limited.Info("session ended", "router", s.Router, "session", s.ID, "reason", body.Reason, "info", body.Info)
	}
}

// logger has a budget for this session, within that for all of them.
func (s *session) logger() *slog.Logger {
	if s.log == nil {
		s.log = ratelog.New(s.stream.host.limited, 10, 10*time.Second).With("router", s.Router, "from", s.stream.origin, "session", s.ID)
	}
	return s.log
}

func peerName(p *event.Peer) string {
	if p == nil {
		return ""
	}
	return p.PeerIP.String()
}
