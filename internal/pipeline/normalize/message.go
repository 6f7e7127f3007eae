package normalize

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/input/mrt"
	"bmpcollector/internal/pipeline/record"
)

// Message is all that can be read of a BMP message without knowing its session:
// the headers, the TLVs and, except in Route Monitoring, the body. It is a view
// on the bytes that it was parsed from, and its storage is reused.
type Message struct {
	header    bmp.Header
	peer      bmp.PeerHeader // As it was sent.
	numbering bmptlv.Numbering
	tlvs      bmptlv.Message
	quirks    quirks

	// update is what Route Monitoring carries: an UPDATE, and whatever follows it.
	update []byte
	// body is the event of any other message, and opens are those of a Peer Up.
	body  event.Body
	opens opens

	// err is what could not be read. Unless readable is set, that is everything.
	err      error
	readable bool
}

// Parse reads one whole message. If numbering leaves the scheme of a version 4
// message open, detector chooses it; without one the message alone must tell.
func (m *Message) Parse(data []byte, numbering bmptlv.Numbering, detector *bmptlv.Detector) {
	m.tlvs.Reset()
	m.numbering, m.quirks, m.update, m.body, m.readable = numbering, m.quirks[:0], nil, nil, false
	var err error
	if m.header, err = bmp.ParseHeader(data); err != nil {
		m.err = fmt.Errorf("bad common header: %w", err)
		return
	}
	if m.header.Version < 4 || numbering.Scheme != bmptlv.Auto {
		detector = nil
	} else if detector != nil {
		m.numbering.Scheme = detector.Scheme()
	}
	body := data[bmp.HeaderLen:]
	if m.header.Type.HasPeer() {
		if m.peer, body, err = bmp.ParsePeerHeader(body); err != nil {
			m.err = fmt.Errorf("bad per-peer header: %s: %w", m.header.Type, err)
			return
		}
	}
	m.readable, m.err = true, nil
	if m.header.Type == bmp.TypeRouteMonitoring {
		m.err = m.parseRouteMonitoring(body, detector)
		return
	}
	r := bodyReader{version: m.header.Version, numbering: m.numbering, tlvs: &m.tlvs, quirks: &m.quirks}
	switch m.header.Type {
	case bmp.TypeStats:
		m.body, m.err = r.stats(body)
	case bmp.TypePeerDown:
		m.body = r.peerDown(m.peer, body)
	case bmp.TypePeerUp:
		m.body, m.opens = r.peerUp(m.peer, body)
	case bmp.TypeInitiation:
		m.body = r.initiation(body)
	case bmp.TypeTermination:
		m.body = r.termination(body)
	case bmp.TypeRouteMirroring:
		m.body = r.mirror(body)
	}
}

func (m *Message) parseRouteMonitoring(body []byte, detector *bmptlv.Detector) (err error) {
	if m.header.Version < 4 {
		m.update = body
		return nil
	}
	if detector != nil {
		m.numbering.Scheme, err = detector.Decode(&m.tlvs, body, m.peer.Flags, m.numbering)
	} else {
		err = m.tlvs.DecodeRouteMonitoring(body, m.peer.Flags, m.numbering)
	}
	if err != nil {
		// The numbering may be wrong, and the event carries the bytes anyway. The
		// sequence number stays, so that the message keeps its place in the order.
		m.tlvs.Annotation, m.tlvs.Unknown, m.tlvs.Malformed = bmptlv.Annotation{}, m.tlvs.Unknown[:0], false
		return fmt.Errorf("bad TLV: Route Monitoring: %w", err)
	}
	m.update = m.tlvs.Update
	return nil
}

// Scheme returns the numbering that the TLVs were read with.
func (m *Message) Scheme() bmptlv.Scheme { return m.numbering.Scheme }

// Sequence returns the message's sequence number, if it has one.
func (m *Message) Sequence() (seq uint64, ok bool) {
	if !m.tlvs.HasSequence {
		return 0, false
	}
	return m.tlvs.Sequence, true
}

// Type returns the message's type.
func (m *Message) Type() bmp.Type { return m.header.Type }

// HasPeer reports whether the message has a per-peer header that could be read.
func (m *Message) HasPeer() bool { return m.readable && m.header.Type.HasPeer() }

// Peer returns the per-peer header, with the flags of a Flags TLV if that replaces them.
func (m *Message) Peer() bmp.PeerHeader {
	h := m.peer
	if m.header.Version >= 4 {
		h.Flags, _ = m.tlvs.Flags(&h)
	}
	return h
}

// PeerUp returns the event of a Peer Up, or nil for any other message.
func (m *Message) PeerUp() *event.PeerUp {
	up, _ := m.body.(*event.PeerUp)
	return up
}

// PeerIDInOpen returns the BGP ID in the peer's OPEN, or 0 if the message has none.
func (m *Message) PeerIDInOpen() uint32 {
	if id := m.opens.remote.ID; m.PeerUp() != nil && id.IsValid() {
		return binary.BigEndian.Uint32(id.AsSlice())
	}
	return 0
}

// placeholders are what routers call themselves when nobody has named them. The first is BIRD's.
var placeholders = []string{"Not defined", "GoBGP", "localhost", "localhost.localdomain", "(none)", ""}

// SysName returns the name that an Initiation gives the router, or "".
func (m *Message) SysName() string {
	if up, ok := m.body.(*event.RouterUp); ok && !slices.Contains(placeholders, strings.TrimSpace(up.SysName)) {
		return up.SysName
	}
	return ""
}

// NoteSender sets in r what an Initiation says about how its sender writes routes.
func (m *Message) NoteSender(r *record.Record) {
	if up, ok := m.body.(*event.RouterUp); ok && up.SysDescr != "" {
		r.AddsOwnAS, r.FromMRT = strings.HasPrefix(up.SysDescr, "FRRouting"), strings.HasPrefix(up.SysDescr, mrt.Description)
	}
}

// bodyReader reads the messages other than Route Monitoring. Each of its
// methods returns the message's event, and adds to tlvs and quirks what belongs
// in the envelope.
type bodyReader struct {
	version   uint8
	numbering bmptlv.Numbering
	tlvs      *bmptlv.Message
	quirks    *quirks
}

// walk calls known for each plain TLV in b. Those that it declines are version
// 4's, or unknown. Damage costs the rest of the TLVs and no more.
func (r bodyReader) walk(b []byte, in bmp.Type, known func(bmp.TLV) bool) {
	for len(b) > 0 {
		t, rest, err := bmp.CutTLV(b, r.version)
		if err != nil {
			r.quirks.add(quirkMalformedTLV)
			return
		}
		switch b = rest; {
		case !t.IsEnterprise && known != nil && known(t):
		case r.version >= 4:
			r.tlvs.Take(t, in, r.numbering)
		default:
			r.tlvs.Unknown = append(r.tlvs.Unknown, bmptlv.TLV{TLV: t})
		}
	}
}
