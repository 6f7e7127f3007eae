package rib

import (
	"bytes"
	"net/netip"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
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
	if p.next(len(r.Labels) > 0 || r.SRv6SID.IsValid() || r.NLRI != nil) {
		p.numbers(r.Labels)
		if p.addr(r.SRv6SID); r.NLRI != nil {
			packJSON(p, r.NLRI)
		} else {
			p.text("")
		}
	}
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
	return p.finish()
}

func timesOf(v *event.Envelope) [7]*event.Time {
	return [...]*event.Time{&v.Received, &v.RouterTime, &v.Times.Trigger, &v.Times.Export, &v.Times.AdjRIBIn, &v.Times.LocRIB, &v.Times.AdjRIBOut}
}

// splitRecord returns the labels, SID and NLRI of a record, if it has any, and what follows them.
func splitRecord(record []byte) (extras []byte, rest unpacker) {
	rest = unpack(record)
	rest.take(8)
	if extras = rest.buf; rest.next() {
		for range rest.number() {
			rest.number()
		}
		rest.addr()
		rest.bytes()
	}
	return extras[:len(extras)-len(rest.buf)], rest
}

// unpackPlace reads the message's numbers into v.
func unpackPlace(u *unpacker, v *event.Envelope, seq *uint64) {
	v.Msg, v.Seq, v.GapMsg = u.number(), nil, 0
	if u.next() {
		*seq, v.Seq = u.number(), seq
	}
	v.Late = u.next()
	if u.next() {
		v.GapMsg = u.number()
	}
}

func (s *store) position(e entry) roster.Position {
	var v event.Envelope
	_, rest := splitRecord(s.get(e.record))
	unpackPlace(&rest, &v, new(uint64))
	return roster.PositionOf(&v, e.idx)
}

// same reports whether two entries differ in nothing but the messages that brought them.
// Equal attributes are stored once, so their places tell.
func (s *store) same(a, b entry) bool {
	if a.record == 0 || b.record == 0 {
		return a.record == b.record
	}
	x, y := s.get(a.record), s.get(b.record)
	attributesX, remarksX := recordRefs(x)
	attributesY, remarksY := recordRefs(y)
	if attributesX != attributesY || remarksX != remarksY && !bytes.Equal(routeRemarks(s.get(remarksX)), routeRemarks(s.get(remarksY))) {
		return false
	}
	x, _ = splitRecord(x)
	y, _ = splitRecord(y)
	return bytes.Equal(x, y)
}

// packRemarks puts those about the route, with their length, before those about its message.
func (p *packer) packRemarks(v *event.Envelope, r *event.Route) []byte {
	p.start()
	p.word(0)
	for _, text := range routeTexts(r) {
		p.text(*text)
	}
	p.texts(r.PathStatus)
	for _, flag := range [...]bool{r.Leak, r.Filtered} {
		if p.number(0); flag {
			p.buf[len(p.buf)-1] = 1
		}
	}
	le.PutUint32(p.buf[2:], uint32(len(p.buf)))
	p.addr(v.PeerIP)
	p.number(uint64(v.PeerASN))
	p.addr(v.PeerID)
	for _, text := range peerTexts(v.Peer) {
		p.text(*text)
	}
	p.texts(v.Quirks)
	if p.next(len(v.UnknownTLVs) > 0) {
		packJSON(p, v.UnknownTLVs)
	}
	return p.finish()
}

func routeRemarks(remarks []byte) []byte { return remarks[2:le.Uint32(remarks[2:])] }

func routeTexts(r *event.Route) [4]*string {
	return [...]*string{&r.PathStatusReason, &r.RPKI, &r.RPKIReason, &r.ASPA}
}

func peerTexts(p *event.Peer) [4]*string {
	return [...]*string{&p.PeerType, &p.PeerRD, &p.Table, &p.PeerKey}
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
	seq        uint64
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
	extras, u := splitRecord(p.record)
	unpackPlace(&u, v, &s.seq)
	for _, time := range timesOf(v) {
		if *time = 0; u.next() {
			*time = t.started + event.Time(u.signed())
		}
	}
	r.Labels, r.SRv6SID, r.NLRI, r.Attributes = nil, netip.Addr{}, nil, nil
	if u.buf = extras; len(extras) > 0 {
		if r.Labels, r.SRv6SID = u.appendNumbers(nil), u.addr(); u.buf[0] != 0 {
			r.NLRI = bgpparse.NewDetail(t.Family)
			unpackJSON(&u, r.NLRI)
		}
	}
	if len(p.attributes) > 0 {
		r.Attributes = s.attributes.unpack(p.attributes)
	}
	return event.Event{Envelope: v, Idx: p.idx, Body: r}
}

func (s *eventSpace) unpackRemarks(remarks []byte) {
	s.remarks = append(s.remarks[:0], remarks...)
	u, v, r := unpack(remarks), &s.envelope, &s.route
	u.word()
	for _, text := range routeTexts(r) {
		*text = u.text()
	}
	r.PathStatus, r.Leak, r.Filtered = u.texts(), u.number() != 0, u.number() != 0
	s.peer.PeerIP, s.peer.PeerASN, s.peer.PeerID = u.addr(), uint32(u.number()), u.addr()
	for _, text := range peerTexts(&s.peer) {
		*text = u.text()
	}
	if v.Quirks, v.UnknownTLVs = u.texts(), nil; u.next() {
		unpackJSON(&u, &v.UnknownTLVs)
	}
}
