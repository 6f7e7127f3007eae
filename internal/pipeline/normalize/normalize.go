// Package normalize turns records into events. It is a pure function of the
// record, so a replay gives the same events with the same identities.
//
// The work has three steps. [Message.Parse] reads what needs no knowledge of the
// session. An envelope then says where, when and about whom the message is.
// Last, a routeReader turns each UPDATE into routes.
package normalize

import (
	"fmt"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/security"
)

// Normalizer is the storage that events are built in, and carries nothing from
// one record to the next. The zero value is ready; it is not safe for
// concurrent use.
type Normalizer struct {
	// Guard is set only in a session. It judges each record, which is changed to hold the
	// result. Without it, the events get the verdicts and alerts that the record holds.
	Guard *security.Guard

	message  Message
	peer     record.Peer
	envelope envelope
	routes   routeReader
	out      output
}

// Normalize passes the events of r to emit, in one call or, if they are many,
// in several. They are valid during the call, except for their strings.
func (n *Normalizer) Normalize(s *record.Session, r *record.Record, emit func([]event.Event)) {
	if r.Own {
		n.start(s, r, emit)
		peer, body := raised(r.Data)
		n.envelope.Peer = peer
		n.out.add(&n.envelope.Envelope, body)
		n.out.flush()
		return
	}
	n.message.Parse(r.Data, r.Numbering, nil)
	n.NormalizeParsed(s, r, &n.message, nil, emit, nil)
}

// NormalizeParsed is Normalize for a session, which has parsed r.Data already. It uses m
// up. Unless peer is nil, it holds a copy of r.Peer and is brought to its state after
// the message. Unless counter is nil, it may be given the routes in place of emit.
func (n *Normalizer) NormalizeParsed(s *record.Session, r *record.Record, m *Message, peer *record.Peer, emit func([]event.Event), counter Counter) {
	n.start(s, r, emit)
	env, err := &n.envelope, m.err
	if peer == nil {
		n.peer, peer = r.Peer, &n.peer
	}
	if m.readable {
		if m.PeerUp() != nil {
			*peer = afterPeerUp(*peer, &m.peer, &m.opens, r.Received)
		}
		c := updateContext{record: r, started: s.Started, version: m.header.Version, tlvs: &m.tlvs, peer: peer, envelope: env}
		env.describe(m, r, peer, &c.header)
		switch body := m.body.(type) {
		case *event.RouterUp:
			body.Named = r.Named
		case *event.PeerUp:
			body.Filtered, peer.Table = isFiltered(&c.header), env.Table
		case *event.Mirror:
			body.Update = n.routes.mirrored(&c, body.PDU)
		}
		if m.body != nil {
			n.out.add(&env.Envelope, m.body)
		} else if m.header.Type == bmp.TypeRouteMonitoring && err == nil {
			c.counter, c.ledger = counter, &n.out.ledger
			err = n.routes.monitoring(&c, m.update, &n.out)
		}
	}
	if err != nil {
		n.out.add(&env.Envelope, DecodeError(err, r.Data))
	}
	n.out.flush()
	n.closeLedger(r)
}

func (n *Normalizer) start(s *record.Session, r *record.Record, emit func([]event.Event)) {
	n.envelope.reset(s, r)
	n.out.reset(emit, len(r.Data))
	n.openLedger(r)
}

// raised returns the event that the collector wrote into a record itself.
func raised(data []byte) (*event.Peer, event.Body) {
	var e event.Event
	if err := e.UnmarshalJSON(data); err != nil {
		return nil, DecodeError(fmt.Errorf("bad record: %w", err), data)
	}
	return e.Peer, e.Body
}

// maxRaw is how much of an undecodable message its event carries.
const maxRaw = 64 << 10

// DecodeError returns the event for bytes that could not be read. err's text
// starts with a fixed phrase and a colon, by which the metrics count it.
func DecodeError(err error, raw []byte) *event.DecodeError {
	return &event.DecodeError{Error: err.Error(), Raw: raw[:min(len(raw), maxRaw)]}
}

// output numbers the events of one record, and passes them on in chunks.
type output struct {
	emit   func([]event.Event)
	events []event.Event
	idx    uint32
	chunk  int
	ledger security.Ledger
}

func (o *output) reset(emit func([]event.Event), messageSize int) {
	// Every event of a message may repeat most of it, so a large one has small chunks.
	o.emit, o.idx, o.chunk = emit, 0, max(1, min(256, 256<<10/max(1, messageSize)))
}

func (o *output) add(env *event.Envelope, body event.Body) {
	o.events = append(o.events, event.Event{Envelope: env, Idx: o.idx, Body: body})
	if o.idx++; len(o.events) >= o.chunk {
		o.flush()
	}
}

func (o *output) flush() {
	if len(o.events) > 0 {
		o.ledger.Apply(o.events)
		o.emit(o.events)
		o.events = o.events[:0]
	}
}
