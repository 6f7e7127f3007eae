package session

import (
	"time"

	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/sequencer"
)

// message is one whole BMP message on its way to a session.
type message struct {
	data    []byte
	arrived time.Time
	offset  int64 // From the start of the connection.
	// parsed is data as it was read on arrival. It is nil if the message was
	// held since, and must be read again with scheme.
	parsed *normalize.Message
	scheme bmptlv.Scheme
	// late and gapMsg are those of event.Envelope.
	late   bool
	gapMsg uint64
}

// orderer reads each message as it arrives, and hands the messages to a session
// in the order of their sequence numbers. It tells the session of gaps and
// duplicates, and counts the traffic.
type orderer struct {
	to        *session
	sequencer *sequencer.Sequencer
	detector  bmptlv.Detector
	highest   uint64 // The highest sequence number so far.
	holes     holes
	gap       *event.Sequence // Waits for the message that follows it.
	counts    Counts

	// The sequencer knows a message by its offset. arriving is the one that is
	// being pushed, until it is delivered or dropped, and held has the scheme
	// of each that had to wait.
	arriving message
	held     map[int64]bmptlv.Scheme
}

func newOrderer(limits config.Session, to *session) *orderer {
	o := &orderer{to: to}
	o.sequencer = sequencer.New(sequencer.Limits{
		Messages: limits.SequenceWindow, Bytes: limits.SequenceWindowBytes, Hold: limits.SequenceHold,
	}, o)
	return o
}

// push takes the next message to arrive, and parses it into m.parsed.
func (o *orderer) push(h bmp.Header, m message, numbering bmptlv.Numbering) {
	m.parsed.Parse(m.data, numbering, &o.detector)
	m.scheme = m.parsed.Scheme()
	seq, numbered := m.parsed.Sequence()

	o.counts.Messages[min(int(h.Type), len(o.counts.Messages)-1)]++
	o.counts.Bytes += uint64(len(m.data))
	if h.Version >= 4 && (m.scheme != bmptlv.Auto || h.Type == bmp.TypeRouteMonitoring) {
		o.counts.Scheme = m.scheme.String()
	}
	if numbered && seq < o.highest {
		o.counts.Reordered++
	}
	o.highest = max(o.highest, seq)
	if !o.to.begun() {
		o.to.introduce(h.Version, m.parsed.SysName(), m.arrived)
	}

	o.arriving = m
	o.sequencer.Push(sequencer.Message{Data: m.data, Seq: seq, Numbered: numbered, Arrived: m.arrived, Tag: uint64(m.offset)})
	if o.arriving.data != nil {
		if o.held == nil {
			o.held = make(map[int64]bmptlv.Scheme)
		}
		o.held[m.offset], o.arriving = m.scheme, message{}
	}
}

// Deliver implements sequencer.Output.
func (o *orderer) Deliver(due sequencer.Message, late bool) {
	var m message
	if offset := int64(due.Tag); o.arriving.data != nil && o.arriving.offset == offset {
		m, o.arriving = o.arriving, message{}
	} else {
		m = message{data: due.Data, arrived: due.Arrived, offset: offset, scheme: o.held[offset]}
		delete(o.held, offset)
	}
	// Dated any later, the gap would move the times of all that was held behind it.
	if o.gap != nil {
		o.to.raise(o.gap, m.arrived)
		o.gap = nil
	}
	if m.late = late; late {
		m.gapMsg = o.holes.place(due.Seq)
	}
	if msg := o.to.take(&m); due.Numbered && !late {
		o.holes.pass(due.Seq, msg)
	}
}

// Gap implements sequencer.Output.
func (o *orderer) Gap(first, last uint64) {
	o.gap = &event.Sequence{Anomaly: "gap", First: first, Last: last}
}

// Duplicate implements sequencer.Output.
func (o *orderer) Duplicate(seq uint64) {
	o.to.raise(&event.Sequence{Anomaly: "duplicate", First: seq, Last: seq}, o.arriving.arrived)
	o.arriving = message{}
}

func (o *orderer) expire(now time.Time)        { o.sequencer.Expire(now) }
func (o *orderer) flush()                      { o.sequencer.Flush() }
func (o *orderer) deadline() (time.Time, bool) { return o.sequencer.Deadline() }

// takeCounts returns what was counted since it last returned anything. It keeps
// the counts until the session has begun, because nobody watches before that.
func (o *orderer) takeCounts() Counts {
	if !o.to.begun() {
		return Counts{}
	}
	counts := o.counts
	counts.Held, o.counts = o.sequencer.Held(), Counts{Scheme: counts.Scheme}
	return counts
}
