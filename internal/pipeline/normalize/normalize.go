// Package normalize turns records into events. It is a pure function of the
// record, so a replay gives the same events with the same identities.
package normalize

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// Normalizer holds the storage that events are built in. The zero value is
// ready; it is not safe for concurrent use.
type Normalizer struct {
	// Of the record in hand.
	session *record.Session
	record  *record.Record
	emit    func([]event.Event)
	version uint8
	header  bmp.PeerHeader
	state   record.Peer
	tlvs    bmptlv.Message
	env     event.Envelope
	peer    event.Peer
	seq     uint64
	idx     uint32
	events  []event.Event
	chunk   int

	routes routeStorage
	names  names
}

// Normalize passes the events of r to emit, in one call or, if they are many,
// in several. They are valid during the call, except for their strings.
//
// Unless next is nil, it receives the state of the peer after the message.
func (n *Normalizer) Normalize(s *record.Session, r *record.Record, next *record.Peer, emit func([]event.Event)) {
	n.session, n.record, n.state, n.emit, n.idx = s, r, r.Peer, emit, 0
	// Every event of a message may repeat most of it.
	n.chunk = max(1, min(256, 256<<10/max(1, len(r.Data))))
	n.env = event.Envelope{
		Collector: s.Collector, Session: s.ID, Msg: r.Msg, Router: s.Router, RouterIP: s.RouterIP, Received: r.Received,
		Late: r.Late, GapMsg: r.GapMsg, Quirks: n.env.Quirks[:0],
	}
	if r.Own {
		n.raised(r.Data)
	} else if err := n.message(r.Data); err != nil {
		n.fail(err)
	}
	n.flush()
	if next != nil {
		*next = n.state
	}
}

func (n *Normalizer) raised(data []byte) {
	var e event.Event
	if err := e.UnmarshalJSON(data); err != nil {
		n.fail(fmt.Errorf("bad record: %w", err))
		return
	}
	n.add(&n.env, e.Body)
}

// maxRaw is how much of an undecodable message its event carries.
const maxRaw = 64 << 10

// DecodeError returns the event for bytes that could not be read. err's text
// starts with a fixed phrase and a colon, by which the metrics count it.
func DecodeError(err error, raw []byte) *event.DecodeError {
	return &event.DecodeError{Error: err.Error(), Raw: raw[:min(len(raw), maxRaw)]}
}

func (n *Normalizer) fail(err error) { n.add(&n.env, DecodeError(err, n.record.Data)) }

func (n *Normalizer) add(env *event.Envelope, body event.Body) {
	n.events = append(n.events, event.Event{Envelope: env, Idx: n.idx, Body: body})
	if n.idx++; len(n.events) >= n.chunk {
		n.flush()
	}
}

func (n *Normalizer) flush() {
	if len(n.events) > 0 {
		n.emit(n.events)
		n.events = n.events[:0]
	}
}

func (n *Normalizer) message(data []byte) error {
	h, err := bmp.ParseHeader(data)
	if err != nil {
		return fmt.Errorf("bad common header: %w", err)
	}
	n.version = h.Version
	n.tlvs.Reset()
	body := data[bmp.HeaderLen:]
	if h.Type.HasPeer() {
		if n.header, body, err = bmp.ParsePeerHeader(body); err != nil {
			return fmt.Errorf("bad per-peer header: %s: %w", h.Type, err)
		}
	}
	var one event.Body
	switch h.Type {
	case bmp.TypeRouteMonitoring:
		return n.routeMonitoring(body)
	case bmp.TypeStats:
		one, err = n.stats(body)
	case bmp.TypePeerDown:
		one = n.peerDown(body)
	case bmp.TypePeerUp:
		one = n.peerUp(body)
	case bmp.TypeInitiation:
		one = n.initiation(body)
	case bmp.TypeTermination:
		one = n.termination(body)
	case bmp.TypeRouteMirroring:
		one = n.mirror(body)
	}
	n.applyTLVs()
	if h.Type.HasPeer() {
		n.applyPeer()
	}
	n.finishPeerChange(one)
	if one != nil {
		n.add(&n.env, one)
	}
	return err
}

// walk calls known for each plain TLV in b. Those that it declines are version
// 4's, or unknown. Damage costs the rest of the TLVs and no more.
func (n *Normalizer) walk(b []byte, in bmp.Type, known func(bmp.TLV) bool) {
	for len(b) > 0 {
		t, rest, err := bmp.CutTLV(b, n.version)
		if err != nil {
			n.quirk(quirkMalformedTLV)
			return
		}
		switch b = rest; {
		case !t.IsEnterprise && known != nil && known(t):
		case n.version >= 4:
			n.tlvs.Take(t, in, n.record.Numbering)
		default:
			n.tlvs.Unknown = append(n.tlvs.Unknown, bmptlv.TLV{TLV: t})
		}
	}
}

// applyTLVs moves what the TLVs say of the whole message to the envelope.
func (n *Normalizer) applyTLVs() {
	m := &n.tlvs
	if m.HasSequence {
		n.seq, n.env.Seq = m.Sequence, &n.seq
	}
	n.env.Times = timesOf(&m.Times)
	n.applyUnknownTLVs()
}

func (n *Normalizer) applyUnknownTLVs() {
	for _, t := range n.tlvs.Unknown[len(n.env.UnknownTLVs):] {
		n.env.UnknownTLVs = append(n.env.UnknownTLVs, event.TLV{Type: t.Type, Enterprise: t.Enterprise, Index: t.Index, Value: t.Value})
	}
	if n.tlvs.Malformed {
		n.quirk(quirkMalformedTLV)
	}
}

func timesOf(t *bmptlv.Times) event.Times {
	return event.Times{
		Trigger: event.Time(t[bmptlv.Trigger]), Export: event.Time(t[bmptlv.Export]),
		AdjRIBIn: event.Time(t[bmptlv.AdjRIBIn]), LocRIB: event.Time(t[bmptlv.LocRIB]), AdjRIBOut: event.Time(t[bmptlv.AdjRIBOut]),
	}
}

// applyPeer settles the header's flags, and describes the peer in the envelope.
func (n *Normalizer) applyPeer() {
	h := &n.header
	if n.version >= 4 {
		var ok bool
		if h.Flags, ok = n.tlvs.Flags(h); !ok {
			n.quirk(quirkFlagsTLVMissing)
		}
	}
	// The 2017 draft of Loc-RIB had F in the place of L, and V where F is now.
	// FRR sets L on some Loc-RIB routes and means nothing by it, so the Peer Up decides.
	if h.Type == bmp.PeerLocRIB && h.Flags&bmp.FlagPostPolicy != 0 && (n.state.Filtered2017 || n.state.Up == 0) {
		h.Flags |= bmp.FlagFiltered
		n.quirk(quirkLocRIB2017)
	} else if h.Type == bmp.PeerLocRIB && h.Flags&bmp.FlagIPv6 != 0 && [12]byte(h.Address[:]) != [12]byte{} {
		h.Flags &^= bmp.FlagIPv6
		n.quirk(quirkLocRIB2017)
	}
	n.peer = event.Peer{PeerIP: h.Addr(), PeerASN: h.ASN, PeerID: netip.AddrFrom4(h.ID), PeerType: h.Type.String(), Table: n.state.Table}
	if h.Distinguisher != 0 {
		n.peer.PeerRD = n.names.rd(bgpparse.RD(h.Distinguisher))
	}
	if n.tlvs.Table != nil {
		n.peer.Table = n.table(n.tlvs.Table)
	}
	n.env.Peer = &n.peer
	if h.Seconds != 0 {
		n.env.RouterTime = event.Time(h.Seconds)*1e6 + event.Time(h.Micros)
	}
}

func (n *Normalizer) table(name []byte) string {
	if !utf8.Valid(name) {
		return n.text(name)
	}
	return n.names.text(name)
}

// text converts a router's text. Some end it with the NUL of a C string.
func (n *Normalizer) text(b []byte) string {
	if b = bytes.TrimRight(b, "\x00"); !utf8.Valid(b) {
		n.quirk(quirkInvalidUTF8)
	}
	return strings.ToValidUTF8(string(b), "\uFFFD")
}

func (n *Normalizer) quirk(name string) {
	if !slices.Contains(n.env.Quirks, name) {
		n.env.Quirks = append(n.env.Quirks, name)
	}
}

// Peek returns the sequence number of a version 4 message, if it has one.
func (n *Normalizer) Peek(data []byte, numbering bmptlv.Numbering) (seq uint64, ok bool) {
	const headers = bmp.HeaderLen + bmp.PeerHeaderLen
	if len(data) >= headers && bmp.Type(data[5]) == bmp.TypeRouteMonitoring {
		// A message that is damaged further on still has its place in the order.
		_ = n.tlvs.DecodeRouteMonitoring(data[headers:], bmp.Flags(data[bmp.HeaderLen+1]), numbering)
	} else {
		n.Describe(data, numbering)
	}
	return n.tlvs.Sequence, n.tlvs.HasSequence
}

// Describe returns the event of a message other than Route Monitoring, read
// with no knowledge of its session, or nil.
func (n *Normalizer) Describe(data []byte, numbering bmptlv.Numbering) (body event.Body) {
	r := record.Record{Data: data, Reading: record.Reading{Numbering: numbering}}
	n.Normalize(new(record.Session), &r, nil, func(events []event.Event) { body = events[0].Body })
	return body
}

var errNotUpdate = errors.New("its BGP message is not an UPDATE")
