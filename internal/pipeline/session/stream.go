package session

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/sequencer"
)

// The reasons for which the collector ends a session.
const (
	Closed        = "connection-closed"
	Lost          = "connection-lost"
	ProtocolError = "protocol-error"
	LimitExceeded = "limit-exceeded"
	Stopped       = "collector-stopped"
)

// Fault is something in a stream after which it cannot go on.
type Fault struct {
	// Reason is that of the router_down.
	Reason string
	Err    error
	// Raw holds the first of the bytes at fault, if any are.
	Raw []byte
}

func (f *Fault) Error() string { return f.Err.Error() }

// Stream is one connection. That is one session, unless messages follow a
// Termination: they start another.
type Stream struct {
	// Untimed turns the hold time off, for a recording that has no times.
	Untimed bool

	host   *Host
	addr   netip.Addr
	origin string
	limits config.Session
	offset int64 // Of the next message, from the start of the connection.

	settings *config.Settings
	router   config.Router
	reading  record.Reading // Without Peer and with the configured scheme.

	work *workspace // Nil between calls.
	now  time.Time
	err  error // Why the stream cannot go on.

	sequencer *sequencer.Sequencer
	detector  bmptlv.Detector
	highest   uint64 // The highest sequence number so far.
	counts    monitor.Counts
	current   session
}

func (s *Stream) restart() {
	s.current, s.detector, s.highest = session{stream: s}, bmptlv.Detector{}, 0
	s.sequencer = sequencer.New(sequencer.Limits{
		Messages: s.limits.SequenceWindow, Bytes: s.limits.SequenceWindowBytes, Hold: s.limits.SequenceHold,
	}, &s.current)
}

// acquire readies the stream for work. release undoes it, and writes the block.
func (s *Stream) acquire(now time.Time) {
	s.now = now
	if settings := s.host.settings.Load(); settings != s.settings {
		s.settings, s.router = settings, settings.Router(s.addr)
		addPath := map[string]record.AddPath{"on": record.AddPathOn, "off": record.AddPathOff}[s.router.AddPath]
		s.reading = record.Reading{Numbering: s.router.Numbering, TSCode: s.router.BGPTSCode, AddPath: addPath}
	}
	s.work = <-s.host.workspaces
	s.work.block.Reset(s.current.Session, s.current.next)
}

func (s *Stream) release() {
	s.commit()
	s.host.workspaces <- s.work
	s.work = nil
}

// commit writes the records so far to the journal, and publishes the counts.
func (s *Stream) commit() {
	if w := s.work; w.block.Count > 0 || w.block.Last {
		var err error
		if w.scratch, err = s.host.journal.Append(&w.block, w.scratch); err != nil {
			s.host.limited.Error("messages are lost", "router", s.current.Router, "messages", w.block.Count, "error", err)
			s.err = err
		}
		w.block.Reset(s.current.Session, s.current.next)
	}
	if s.current.watch != nil {
		s.counts.Held = s.sequencer.Held()
		s.current.watch.Report(s.counts)
		s.counts = monitor.Counts{Scheme: s.counts.Scheme}
	}
}

// Feed takes the whole messages that data starts with, which arrived at now,
// and returns their length. They are in the journal or held by the sequencer
// when it returns. After an error the stream must be ended with Fail.
func (s *Stream) Feed(data []byte, now time.Time) (used int, err error) {
	s.acquire(now)
	for s.err == nil {
		h, err := bmp.ParseHeader(data[used:])
		switch {
		case errors.Is(err, bmp.ErrShortHeader):
		case err != nil:
			s.err = s.badHeader(ProtocolError, err, data[used:])
		case int64(h.Length) > int64(s.limits.MaxMessage):
			err = fmt.Errorf("BMP length is %d, over the limit of %d (--max-message)", h.Length, s.limits.MaxMessage)
			s.err = s.badHeader(LimitExceeded, err, data[used:])
		case int(h.Length) <= len(data)-used:
			s.push(h, data[used:used+int(h.Length)], now)
			used += int(h.Length)
			continue
		}
		break
	}
	if !s.Untimed {
		s.sequencer.Expire(now)
	}
	s.endIfTerminated()
	s.release()
	return used, s.err
}

func (s *Stream) badHeader(reason string, cause error, raw []byte) error {
	return &Fault{
		Reason: reason, Err: fmt.Errorf("bad common header: byte %d of the connection: %w", s.offset, cause),
		Raw: bytes.Clone(raw[:min(len(raw), 256)]),
	}
}

// A sequencer tag holds a message's offset above its scheme.
const schemeBits = 3

func (s *Stream) push(h bmp.Header, data []byte, now time.Time) {
	s.counts.Messages[min(int(h.Type), len(s.counts.Messages)-1)]++
	s.counts.Bytes += uint64(len(data))
	m := sequencer.Message{Data: data, Arrived: now}
	numbering := s.reading.Numbering
	if h.Version >= 4 {
		numbering.Scheme = s.scheme(h, data)
		if m.Seq, m.Numbered = s.work.normalizer.Peek(data, numbering); m.Numbered && m.Seq < s.highest {
			s.counts.Reordered++
		}
		s.highest = max(s.highest, m.Seq)
	}
	if s.current.watch == nil {
		s.current.introduce(h, data, numbering, now)
	}
	m.Tag = uint64(s.offset)<<schemeBits | uint64(numbering.Scheme)
	s.offset += int64(len(data))
	s.sequencer.Push(m)
	s.endIfTerminated()
}

// scheme returns the numbering scheme of a version 4 message.
func (s *Stream) scheme(h bmp.Header, data []byte) bmptlv.Scheme {
	const headers = bmp.HeaderLen + bmp.PeerHeaderLen
	scheme := s.reading.Numbering.Scheme
	switch {
	case scheme != bmptlv.Auto:
	case h.Type == bmp.TypeRouteMonitoring && len(data) > headers:
		scheme = s.detector.Observe(data[headers:], bmp.Flags(data[bmp.HeaderLen+1]), s.reading.Numbering)
	default:
		return s.detector.Scheme()
	}
	s.counts.Scheme = scheme.String()
	return scheme
}

// endIfTerminated puts a Termination behind all that is held.
func (s *Stream) endIfTerminated() {
	if s.current.termination != nil {
		s.sequencer.Flush()
		s.current.add(s.current.termination)
		s.finish()
	}
}

// finish closes the session, if one has begun.
func (s *Stream) finish() {
	if s.current.watch != nil {
		s.work.block.Last = true
		s.commit()
		s.current.watch.Close()
	}
	s.restart()
}

// Deadline returns when Feed must be called, with no data if there is none, to
// release what is held.
func (s *Stream) Deadline() (time.Time, bool) { return s.sequencer.Deadline() }

// Raise adds an event of the collector's own to the session, and begins one if
// need be.
func (s *Stream) Raise(body event.Body, now time.Time) error {
	s.acquire(now)
	s.current.raise(body, now)
	s.release()
	return s.err
}

// End releases what is held and ends the session with a router_down, or with
// none if reason is empty. A connection that never framed a message has no events.
func (s *Stream) End(reason string, now time.Time, info ...string) {
	s.end(now, nil, &event.RouterDown{Reason: reason, Info: info})
}

// Fail ends the session for an error of Feed or another Fault.
func (s *Stream) Fail(err error, now time.Time) {
	fault := &Fault{Reason: Stopped, Err: err}
	errors.As(err, &fault)
	s.host.limited.Warn("closing the connection", "router", s.name(), "from", s.origin, "error", err)
	var cause event.Body
	if fault.Raw != nil {
		cause = normalize.DecodeError(err, fault.Raw)
	}
	s.end(now, cause, &event.RouterDown{Reason: fault.Reason, Info: []string{err.Error()}})
}

func (s *Stream) end(now time.Time, cause event.Body, down *event.RouterDown) {
	s.acquire(now)
	defer s.release()
	s.sequencer.Flush()
	if s.endIfTerminated(); s.current.watch == nil {
		return
	}
	if cause != nil {
		s.current.raise(cause, now)
	}
	if down.Reason != "" {
		s.current.raise(down, now)
	}
	s.finish()
}

// name returns the best name that the router has so far.
func (s *Stream) name() string {
	for _, name := range [...]string{s.current.Router, s.router.Name, s.current.sysName} {
		if name != "" {
			return name
		}
	}
	if s.addr.IsValid() {
		return s.addr.String()
	}
	return s.origin
}
