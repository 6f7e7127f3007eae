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
// in the order of their sequence numbers. It tells the session of anomalies
// in those, and counts the traffic.
type orderer struct {
	to        *session
	sequencer *sequencer.Sequencer
	detector  bmptlv.Detector
	highest   uint64 // The highest sequence number so far.
	// behind counts the messages that came after a higher number. They are not
	// reordered if a restart or an outlier turns out to be the cause.
	behind    uint64
	holes     holes
	anomalies []*event.Sequence // They wait for the message that follows them.
	counts    Counts

	// arriving is the message that is being pushed, and seq its number.
	arriving message
	seq      uint64
}

// The sequencer knows a message by a tag: its offset, and its scheme in the low bits.
const schemeBits = 4

func (m *message) tag() uint64 { return uint64(m.offset)<<schemeBits | uint64(m.scheme) }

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
	if numbered {
		// The difference tells, because numbers wrap around.
		if o.seq = seq; o.highest != 0 && int64(seq-o.highest) < 0 {
			o.behind++
		} else {
			o.highest = seq
		}
	}
	if !o.to.begun() {
		o.to.introduce(h.Version, m.parsed.SysName(), m.arrived)
	}

	o.arriving = m
	o.sequencer.Push(sequencer.Message{Data: m.data, Seq: seq, Numbered: numbered, Arrived: m.arrived, Tag: m.tag()})
	o.arriving.data = nil
	o.countReordered()
}

func (o *orderer) countReordered() {
	if o.behind > 0 && o.sequencer.Held() == 0 {
		o.counts.Reordered, o.behind = o.counts.Reordered+o.behind, 0
	}
}

// Deliver implements sequencer.Output.
func (o *orderer) Deliver(due sequencer.Message, late bool) {
	m := &o.arriving
	if m.data == nil || m.tag() != due.Tag {
		m = &message{data: due.Data, arrived: due.Arrived, offset: int64(due.Tag >> schemeBits), scheme: bmptlv.Scheme(due.Tag % (1 << schemeBits))}
	}
	// Dated any later, an anomaly would move the times of all that was held behind it.
	for _, anomaly := range o.anomalies {
		o.to.raise(anomaly, m.arrived)
	}
	o.anomalies = nil
	if m.late = late; late {
		m.gapMsg = o.holes.place(due.Seq)
	}
	if msg := o.to.take(m); due.Numbered && !late {
		o.holes.pass(due.Seq, msg)
	}
}

// Gap implements sequencer.Output.
func (o *orderer) Gap(first, last uint64) {
	o.counts.Reordered, o.behind = o.counts.Reordered+o.behind, 0
	o.anomalies = append(o.anomalies, &event.Sequence{Anomaly: "gap", First: first, Last: last})
}

// Restart implements sequencer.Healer.
func (o *orderer) Restart(first, last uint64) {
	o.anomalies = append(o.anomalies, &event.Sequence{Anomaly: "restart", First: first, Last: last})
	o.holes, o.highest, o.behind = holes{}, o.seq, 0
}

// Outlier implements sequencer.Healer.
func (o *orderer) Outlier(seq uint64) {
	o.anomalies = append(o.anomalies, &event.Sequence{Anomaly: "outlier", First: seq, Last: seq})
	o.highest, o.behind = 0, 0
}

// Duplicate implements sequencer.Output.
func (o *orderer) Duplicate(seq uint64) {
	at := o.to.received.Time() // For one that was held.
	if o.arriving.data != nil && o.seq == seq || !o.to.begun() {
		at = o.arriving.arrived
	}
	o.to.raise(&event.Sequence{Anomaly: "duplicate", First: seq, Last: seq}, at)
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
	o.countReordered()
	counts := o.counts
	counts.Held, o.counts = o.sequencer.Held(), Counts{Scheme: counts.Scheme}
	return counts
}
