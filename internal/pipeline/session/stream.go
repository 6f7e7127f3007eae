package session

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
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

// source is what stays the same for the whole of a connection.
type source struct {
	addr   netip.Addr // Invalid for a raw file.
	origin string     // Stands for the router in logs.
	limits config.Session
}

// terms are the settings that apply to one router, which a reload may change.
type terms struct {
	collector, name string
	reading         record.Reading // Without Peer, and with the configured scheme.
}

func termsOf(settings *config.Settings, addr netip.Addr) terms {
	router := settings.Router(addr)
	addPath := map[string]record.AddPath{"on": record.AddPathOn, "off": record.AddPathOff}[router.AddPath]
	return terms{
		collector: settings.Collector, name: router.Name,
		reading: record.Reading{Numbering: router.Numbering, TSCode: router.BGPTSCode, AddPath: addPath},
	}
}

// Stream cuts the bytes of one connection into messages, and passes them
// through an orderer to a session. That is one session, unless messages follow a
// Termination: they start another.
type Stream struct {
	// Untimed turns the hold time off, for a recording that has no times.
	Untimed bool

	host *Host
	source
	offset int64 // Of the next message, from the start of the connection.
	err    error // Why the stream cannot go on.

	settings *config.Settings // Those that terms came from.
	terms    terms
	work     *workspace // Nil between calls.

	order   *orderer
	session *session
}

func (s *Stream) restart() {
	s.session = newSession(s.host, s.source)
	s.order = newOrderer(s.limits, s.session)
}

// acquire borrows a workspace and lends it to the session. release writes the
// session's records to the journal, and gives the workspace back.
func (s *Stream) acquire() {
	if settings := s.host.settings.Load(); settings != s.settings {
		s.settings, s.terms = settings, termsOf(settings, s.addr)
	}
	s.work = <-s.host.workspaces
	s.session.resume(s.work, s.terms)
}

func (s *Stream) release() {
	s.session.pause(s.order.takeCounts())
	s.err = cmp.Or(s.err, s.session.failure())
	s.host.workspaces <- s.work
	s.work = nil
}

// Feed takes the whole messages that data starts with, which arrived at now,
// and returns their length. They are in the journal or held by the sequencer
// when it returns. After an error the stream must be ended with Fail.
func (s *Stream) Feed(data []byte, now time.Time) (used int, err error) {
	s.acquire()
	for s.err == nil && s.session.failure() == nil {
		h, err := bmp.ParseHeader(data[used:])
		switch {
		case errors.Is(err, bmp.ErrShortHeader):
		case err != nil:
			s.err = s.badHeader(ProtocolError, err, data[used:])
		case int64(h.Length) > int64(s.limits.MaxMessage):
			err = fmt.Errorf("BMP length is %d, over the limit of %d (--max-message)", h.Length, s.limits.MaxMessage)
			s.err = s.badHeader(LimitExceeded, err, data[used:])
		case int(h.Length) <= len(data)-used:
			s.order.push(h, message{data: data[used : used+int(h.Length)], arrived: now, offset: s.offset, parsed: &s.work.arriving}, s.terms.reading.Numbering)
			s.offset, used = s.offset+int64(h.Length), used+int(h.Length)
			s.endIfTerminated()
			continue
		}
		break
	}
	if !s.Untimed {
		s.order.expire(now)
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

// endIfTerminated ends the session after a Termination, which goes behind all
// that is held.
func (s *Stream) endIfTerminated() {
	if s.session.terminated() {
		s.order.flush()
		s.finish()
	}
}

// finish closes the session, and readies the next.
func (s *Stream) finish() {
	s.session.close(s.order.takeCounts())
	s.err = cmp.Or(s.err, s.session.failure())
	s.restart()
	s.session.resume(s.work, s.terms)
}

// Deadline returns when Feed must be called, with no data if there is none, to
// release what is held.
func (s *Stream) Deadline() (time.Time, bool) { return s.order.deadline() }

// Raise adds an event of the collector's own to the session, and begins one if
// need be.
func (s *Stream) Raise(body event.Body, now time.Time) error {
	s.acquire()
	s.session.raise(body, now)
	s.release()
	return s.err
}

// Flush releases what is held, and leaves the session open.
func (s *Stream) Flush() {
	s.acquire()
	defer s.release()
	s.order.flush()
	s.endIfTerminated()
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
	s.host.limited.Warn("closing the connection", "router", s.session.name(), "from", s.origin, "error", err)
	var cause event.Body
	if fault.Raw != nil {
		cause = normalize.DecodeError(err, fault.Raw)
	}
	s.end(now, cause, &event.RouterDown{Reason: fault.Reason, Info: []string{err.Error()}})
}

func (s *Stream) end(now time.Time, cause event.Body, down *event.RouterDown) {
	s.acquire()
	defer s.release()
	s.order.flush()
	if s.endIfTerminated(); !s.session.begun() {
		return
	}
	if cause != nil {
		s.session.raise(cause, now)
	}
	if down.Reason != "" {
		s.session.raise(down, now)
	}
	s.finish()
}
