package rib

import (
	"bytes"
	"cmp"
	"math"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// A route is stored in four parts, so that each is repeated as little as it can be:
//
//   - Its table holds the key, and an entry.
//   - The entry leads to a record: the message's number and times, and the labels.
//     The routes of one UPDATE usually share it.
//   - The record leads to the attributes, which are stored once for the whole RIB.
//   - It also leads to the remarks, which are stored once too: the peer's
//     description, the quirks, the path status and the verdict.
type entry struct {
	record ref
	idx    uint32
}

// position is an event's place in its session. A late message belongs just
// before the one that ended its gap, among the other late ones by its number.
type position struct {
	msg, seq uint64
	idx      uint32
}

func positionOf(e *event.Event) position {
	if !e.Late {
		return position{e.Msg, math.MaxUint64, e.Idx}
	}
	if e.Seq == nil {
		return position{e.GapMsg, 0, e.Idx}
	}
	return position{e.GapMsg, *e.Seq, e.Idx}
}

func (p position) before(q position) bool {
	return cmp.Or(cmp.Compare(p.msg, q.msg), cmp.Compare(p.seq, q.seq), cmp.Compare(p.idx, q.idx)) < 0
}

// recorder makes the records of announcements.
type recorder struct {
	packer packer
	// The last record of this call of Apply, and what it was made of. The
	// recorder holds a reference to it.
	last     ref
	envelope *event.Envelope
	route    *event.Route
}

// record returns a reference to the record of an announcement.
func (c *recorder) record(s *store, v *event.Envelope, r *event.Route, started event.Time) ref {
	if v != c.envelope || !sameRecord(r, c.route) {
		var attributes ref
		if c.last != 0 && r.Attributes != nil && r.Attributes == c.route.Attributes {
			attributes, _ = recordRefs(s.get(c.last))
			s.retain(attributes)
		} else if r.Attributes != nil {
			attributes = s.share(c.packer.packAttributes(r.Attributes))
		}
		remarks := s.share(c.packer.packRemarks(v, r))
		c.forget(s)
		c.last, c.envelope, c.route = s.add(c.packer.packRecord(attributes, remarks, v, r, started)), v, r
	}
	s.retain(c.last)
	return c.last
}

// forget must come before Apply returns, because its caller may then reuse the
// same pointers for other values.
func (c *recorder) forget(s *store) {
	if c.last != 0 {
		s.releaseRecord(c.last)
	}
	c.last, c.envelope, c.route = 0, nil, nil
}

func sameRecord(a, b *event.Route) bool {
	return a.Attributes == b.Attributes && a.NLRI == nil && b.NLRI == nil && a.Filtered == b.Filtered && a.Verdict == b.Verdict &&
		a.SRv6SID == b.SRv6SID && a.PathStatusReason == b.PathStatusReason && slices.Equal(a.Labels, b.Labels) && slices.Equal(a.PathStatus, b.PathStatus)
}

func (s *store) releaseRecord(r ref) {
	if s.drop(r) {
		attributes, remarks := recordRefs(s.get(r))
		s.releaseShared(attributes)
		s.releaseShared(remarks)
		s.recycle(r)
	}
}

func recordRefs(record []byte) (attributes, remarks ref) {
	u := unpack(record)
	return ref(u.word()), ref(u.word())
}

// packRecord counts times from the start of the session, which makes them short.
func (p *packer) packRecord(attributes, remarks ref, v *event.Envelope, r *event.Route, started event.Time) []byte {
	p.start()
	p.word(uint32(attributes))
	p.word(uint32(remarks))
	p.number(v.Msg)
	if p.next(v.Seq != nil) {
		p.number(*v.Seq)
	}
	p.next(v.Late)
	if p.next(v.GapMsg != 0) {
		p.number(v.GapMsg)
	}
	for _, t := range timesOf(v) {
		if p.next(*t != 0) {
			p.signed(int64(*t - started))
		}
	}
	if p.next(len(r.Labels) > 0) {
		p.numbers(r.Labels)
	}
	if p.next(r.SRv6SID.IsValid()) {
		p.addr(r.SRv6SID)
	}
	if p.next(r.NLRI != nil) {
		packJSON(p, r.NLRI)
	}
	return p.finish()
}

func timesOf(v *event.Envelope) [7]*event.Time {
	return [...]*event.Time{&v.Received, &v.RouterTime, &v.Times.Trigger, &v.Times.Export, &v.Times.AdjRIBIn, &v.Times.LocRIB, &v.Times.AdjRIBOut}
}

// unpackPlace reads the start of a record into v, and returns the rest.
func unpackPlace(record []byte, v *event.Envelope) unpacker {
	u := unpack(record)
	u.take(8)
	v.Msg, v.Seq, v.GapMsg = u.number(), nil, 0
	if u.next() {
		v.Seq = new(u.number())
	}
	v.Late = u.next()
	if u.next() {
		v.GapMsg = u.number()
	}
	return u
}

func (s *store) position(e entry) position {
	var v event.Envelope
	unpackPlace(s.get(e.record), &v)
	return positionOf(&event.Event{Envelope: &v, Idx: e.idx})
}

func (p *packer) packRemarks(v *event.Envelope, r *event.Route) []byte {
	p.start()
	p.addr(v.PeerIP)
	p.number(uint64(v.PeerASN))
	p.addr(v.PeerID)
	for _, s := range remarkTexts(v.Peer, r) {
		if p.next(*s != "") {
			p.text(*s)
		}
	}
	p.next(r.Leak)
	p.next(r.Filtered)
	p.texts(r.PathStatus)
	p.texts(v.Quirks)
	if p.next(len(v.UnknownTLVs) > 0) {
		packJSON(p, v.UnknownTLVs)
	}
	return p.finish()
}

func remarkTexts(p *event.Peer, r *event.Route) [8]*string {
	return [...]*string{&p.PeerType, &p.PeerRD, &p.Table, &p.PeerKey, &r.PathStatusReason, &r.RPKI, &r.RPKIReason, &r.ASPA}
}

// packed is a route as it is stored.
type packed struct {
	key
	idx                         uint32
	record, attributes, remarks []byte
}

// packed returns slices of the store itself.
func (s *store) packed(k key, e entry) packed {
	record := s.get(e.record)
	attributes, remarks := recordRefs(record)
	return packed{k, e.idx, record, s.get(attributes), s.get(remarks)}
}

// eventSpace is the memory of one route event. It can be used again.
type eventSpace struct {
	envelope   event.Envelope
	peer       event.Peer
	route      event.Route
	attributes attributeSpace
	pathID     uint32
	remarks    []byte // Those that are unpacked already.
}

func (s *eventSpace) unpack(t *table, p *packed) event.Event {
	v, r := &s.envelope, &s.route
	v.Collector, v.Session, v.Router, v.RouterIP, v.Peer = t.Collector, t.Session, t.Router, t.RouterIP, &s.peer
	r.Action, r.RouteKey = event.Announce, event.RouteKey{RIB: t.RIB, Family: t.Family, RD: p.rd, Prefix: p.prefix, NLRIKey: p.nlri}
	if p.hasPathID {
		s.pathID, r.PathID = p.pathID, &s.pathID
	}
	if !bytes.Equal(s.remarks, p.remarks) {
		s.unpackRemarks(p.remarks)
	}
	u := unpackPlace(p.record, v)
	for _, time := range timesOf(v) {
		if *time = 0; u.next() {
			*time = t.peer.session.started + event.Time(u.signed())
		}
	}
	r.Labels, r.SRv6SID, r.NLRI, r.Attributes = nil, netip.Addr{}, nil, nil
	if u.next() {
		r.Labels = u.appendNumbers(nil)
	}
	if u.next() {
		r.SRv6SID = u.addr()
	}
	if u.next() {
		r.NLRI = bgpparse.NewDetail(t.Family)
		unpackJSON(&u, r.NLRI)
	}
	if len(p.attributes) > 0 {
		r.Attributes = s.attributes.unpack(p.attributes)
	}
	return event.Event{Envelope: v, Idx: p.idx, Body: r}
}

func (s *eventSpace) unpackRemarks(remarks []byte) {
	s.remarks = append(s.remarks[:0], remarks...)
	u, v, r := unpack(remarks), &s.envelope, &s.route
	s.peer.PeerIP, s.peer.PeerASN, s.peer.PeerID = u.addr(), uint32(u.number()), u.addr()
	for _, text := range remarkTexts(&s.peer, r) {
		if *text = ""; u.next() {
			*text = u.text()
		}
	}
	r.Leak, r.Filtered, r.PathStatus, v.Quirks, v.UnknownTLVs = u.next(), u.next(), u.texts(), u.texts(), nil
	if u.next() {
		unpackJSON(&u, &v.UnknownTLVs)
	}
}
