package clickhouse

import (
	"fmt"
	"unsafe"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

const (
	// A batch is full when it uses this much memory: about 530,000 routes of an
	// Internet table. With inserts a third of that size, the server merges most
	// rows of a dump twice, and spends a third more time.
	batchMemory = 56 << 20
	// It is also full when its rows add up to this, which is what the server
	// must hold. Attributes are stored once here, but sent with each route.
	batchExpanded = 192 << 20
)

// tableSpec describes the table of one event type.
type tableSpec struct {
	kind    event.Type
	hasPeer bool
	// lasting marks events that say how to read the rest of their session, and
	// so must be kept as long as it is.
	lasting bool
	// added is the schema version that brought the table, unless the first had it.
	added uint32
}

func (s tableSpec) name() string { return string(s.kind) + "_events" }

// tableSpecs is in the order of insertion. Whoever sees an end also sees what
// came before it.
var tableSpecs = [...]tableSpec{
	{kind: event.TypeSequence, lasting: true},
	{kind: event.TypeRouterUp, lasting: true},
	{kind: event.TypePeerUp, hasPeer: true, lasting: true},
	{kind: event.TypeRoute, hasPeer: true},
	{kind: event.TypePropagation, hasPeer: true},
	{kind: event.TypeLinkDelay, hasPeer: true},
	{kind: event.TypeAlert, hasPeer: true, added: 2},
	{kind: event.TypeIncident, hasPeer: true, added: 3},
	{kind: event.TypeEndOfRIB, hasPeer: true, lasting: true},
	{kind: event.TypeStats, hasPeer: true},
	{kind: event.TypeMirror, hasPeer: true},
	{kind: event.TypeDecodeError, hasPeer: true},
	{kind: event.TypeDataLoss},
	{kind: event.TypePeerDown, hasPeer: true, lasting: true},
	{kind: event.TypeRouterDown, lasting: true},
}

// table holds a batch's events of one type.
type table struct {
	tableSpec
	rows []row
	// bodies has an item for each row; records and envelopes have one for each envelope.
	bodies, envelopes, attributes group
	records                       []record
	// accepts says that the server has taken a row in this attempt to send.
	accepts bool
}

type row struct {
	envelope, attributes, idx uint32
	// settled means stored, or rejected for good.
	settled bool
}

type record struct {
	session  string
	msg      uint64
	received event.Time
}

func (t *table) memory() int {
	return len(t.rows)*int(unsafe.Sizeof(row{})) + len(t.records)*int(unsafe.Sizeof(record{})) +
		t.bodies.bytes + t.bodies.overhead + t.envelopes.bytes + t.envelopes.overhead + t.attributes.bytes + t.attributes.overhead
}

// sizeOf returns the size of a row's values.
func (t *table) sizeOf(i uint32) int {
	return t.bodies.sizeOf(i) + t.envelopes.sizeOf(t.rows[i].envelope) + t.attributes.sizeOf(t.rows[i].attributes)
}

func (t *table) addEnvelope(e *event.Envelope) uint32 {
	item := t.envelopes.next()
	t.envelopes.envelope(e)
	if t.hasPeer && e.Peer != nil {
		t.envelopes.peer(e.Peer)
	}
	t.records = append(t.records, record{e.Session, e.Msg, e.Received})
	return item
}

type batch struct {
	sink     *Sink
	tables   [len(tableSpecs)]table
	notes    notes
	expanded int
	rejected sinks.Rejected
	struck   []string // the sessions of the rejected events
	// repeated says that the server was found to have some of the events.
	repeated bool
}

// NewBatch implements [sinks.Sink].
func (s *Sink) NewBatch() sinks.Batch {
	b := &batch{sink: s}
	for i, spec := range tableSpecs {
		b.tables[i].tableSpec = spec
	}
	return b
}

func (b *batch) Add(events []event.Event) {
	var t *table
	var envelope *event.Envelope
	var attributes *event.Attributes
	var r row
	b.notes.envelope = nil // The caller may have used it again.
	for i := range events {
		e := &events[i]
		kind := e.Body.Type()
		fresh := t == nil || t.kind != kind
		if fresh {
			if t = b.tableOf(kind); t == nil {
				b.reject(kind, e.Session, fmt.Errorf("router %q, message %d: no table for events of type %q", e.Router, e.Msg, kind))
				continue
			}
		}
		if fresh || e.Envelope != envelope {
			envelope, r.envelope = e.Envelope, t.addEnvelope(e.Envelope)
		}
		if route, ok := e.Body.(*event.Route); ok && (fresh || route.Attributes != attributes) {
			attributes, r.attributes = route.Attributes, t.attributes.next()
			if attributes != nil {
				t.attributes.attributes(attributes)
			}
		} else if fresh {
			r.attributes = t.attributes.next()
		}
		b.notes.add(e)
		r.idx = e.Idx
		t.rows = append(t.rows, r)
		item := t.bodies.next()
		t.bodies.number("idx", uint32Type, uint64(e.Idx))
		t.bodies.body(e.Body)
		b.expanded += t.sizeOf(item)
	}
}

func (b *batch) tableOf(kind event.Type) *table {
	for i := range tableSpecs {
		if tableSpecs[i].kind == kind {
			return &b.tables[i]
		}
	}
	return nil
}

func (b *batch) Full() bool {
	memory := b.notes.memory()
	for i := range b.tables {
		if t := &b.tables[i]; len(t.rows) > 0 {
			memory += t.memory()
		}
	}
	return memory >= batchMemory || b.expanded >= batchExpanded
}

func (b *batch) Reset() {
	b.notes, b.expanded, b.rejected, b.struck, b.repeated = notes{}, 0, sinks.Rejected{}, nil, false
	for i := range b.tables {
		t := &b.tables[i]
		t.rows, t.records = emptied(t.rows), emptied(t.records)
		for _, g := range [...]*group{&t.bodies, &t.envelopes, &t.attributes} {
			g.reset()
		}
	}
}
