package bmptlv

import (
	"errors"
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

// TimeKind says what a Timestamp TLV dates. The values are not the wire's,
// which differ between schemes.
type TimeKind uint8

// The kinds. The three RIB times may differ between the NLRI of an UPDATE.
const (
	Trigger TimeKind = iota
	Export
	AdjRIBIn
	LocRIB
	AdjRIBOut
	timeKinds
)

// Times holds microseconds since 1970 by TimeKind, with 0 for unknown.
type Times [timeKinds]int64

// Annotation is what TLVs say about a route.
type Annotation struct {
	Times  Times
	Status PathStatus
	Reason PathReason
	// Table is the VRF or table name. It need not be valid UTF-8.
	Table []byte
}

// Message holds the decoded TLVs of one message. Decoding reuses its storage.
type Message struct {
	// Update is the BGP message of Route Monitoring, with its header.
	Update []byte
	// Annotation applies to the whole message; see also [Message.PerRoute].
	Annotation
	Sequence    uint64
	HasSequence bool
	// Unknown holds the TLVs that are unknown, malformed or repeated.
	Unknown []TLV
	// Malformed says that Unknown holds a TLV whose type is known.
	Malformed bool

	flags    []byte
	addPath  struct{ named, receive, send bgpparse.FamilySet }
	indexed  []indexedAnnotation
	groups   map[uint16][]byte
	perRoute []Annotation
}

// Reset empties m, as for a message without TLVs.
func (m *Message) Reset() {
	m.Update, m.Annotation, m.flags = nil, Annotation{}, nil
	m.HasSequence, m.Malformed = false, false
	m.Unknown, m.indexed = m.Unknown[:0], m.indexed[:0]
	m.addPath.named, m.addPath.receive, m.addPath.send = 0, 0, 0
	if len(m.groups) > 0 {
		m.groups = nil // Clearing takes as long as the map has ever been.
	}
}

// DecodeRouteMonitoring reads what follows the per-peer header. With an error,
// m holds the TLVs that came before the fault. If n.Scheme is Auto, the scheme is
// guessed from this message alone.
func (m *Message) DecodeRouteMonitoring(body []byte, flags bmp.Flags, n Numbering) error {
	m.Reset()
	if n.Scheme == Auto {
		n.Scheme = new(Detector).Observe(body, flags, n)
	}
	if n.Scheme == Early {
		return m.decodeEarly(body, n)
	}
	var t TLV
	var extra bool
	for rest := body; len(rest) > 0; {
		next, err := t.cut(rest)
		if err != nil {
			return fmt.Errorf("byte %d of the TLVs: %w", len(body)-len(rest), err)
		}
		rest = next
		if r := n.role(&t); r != bgpMessage {
			m.take(&t, r, n)
		} else if extra = extra || m.Update != nil; !extra {
			m.Update = t.Value
		}
	}
	switch {
	case extra:
		return errors.New("there is more than one BGP Message TLV")
	case m.Update == nil:
		return fmt.Errorf("there is no BGP Message TLV in numbering %s", n.Scheme)
	}
	return nil
}

func (m *Message) decodeEarly(body []byte, n Numbering) error {
	_, _, rest, err := bgpparse.Split(body)
	if err != nil {
		return err
	}
	m.Update = body[:len(body)-len(rest)]
	for len(rest) > 0 {
		var t TLV
		if t.TLV, rest, err = bmp.CutTLV(rest, 4); err != nil {
			return fmt.Errorf("after the UPDATE: %w", err)
		}
		r := n.role(&t)
		if r == pathMarking && len(t.Value) >= 2 {
			t.Index, t.Value = be.Uint16(t.Value), t.Value[2:]
		}
		m.take(&t, r, n)
	}
	return nil
}

// Take decodes a TLV of a message other than Route Monitoring, once the caller
// has found it to have no version 3 meaning. What is not a Timestamp, Sequence
// Number or Flags TLV goes to Unknown.
//
// The codes of d20 collide with sysName and others, so outside a Statistics
// Report only its Timestamp counts, which no text resembles.
func (m *Message) Take(plain bmp.TLV, in bmp.Type, n Numbering) {
	if n.Scheme == Auto || n.Scheme == D20 {
		custom := plain.Type == n.Timestamp && n.Scheme == D20
		stamp := MayBeTimestamp(plain) && (len(plain.Value) == 5 || len(plain.Value) == 9) && TimeKind(plain.Value[0]) < timeKinds
		if n.Scheme = D21; custom || stamp || in == bmp.TypeStats && plain.Type <= 3 {
			n.Scheme = D20
		}
	}
	t := TLV{TLV: plain}
	r := n.role(&t)
	if r < sequenceNumber {
		r = unknown
	}
	m.take(&t, r, n)
}

// MayBeTimestamp reports whether a version 4 TLV outside Route Monitoring is for
// [Message.Take] although it has the code of a Table Name. Numbering d20 gives
// that code to the Timestamp too, which starts with a small number as no name does.
func MayBeTimestamp(plain bmp.TLV) bool {
	return plain.Type == bmp.TLVTableName && len(plain.Value) > 0 && plain.Value[0] < '\t'
}

func (m *Message) take(t *TLV, r role, n Numbering) {
	v, ok := t.Value, false
	switch r {
	case sequenceNumber:
		if ok = len(v) == 8 && !m.HasSequence; ok {
			m.Sequence, m.HasSequence = be.Uint64(v), true
		}
	case extendedFlags:
		if ok = len(v) > 0 && m.flags == nil; ok {
			m.flags = v
		}
	case timestamp:
		if ok = (len(v) == 5 || len(v) == 9) && be.Uint32(v[1:]) != 0; ok && !m.takeTimestamp(t, n) {
			m.Unknown = append(m.Unknown, *t)
		}
	case pathMarking:
		if ok = isMarking(v); ok {
			a := m.annotation(t)
			if a.Status |= PathStatus(be.Uint32(v)); len(v) == 6 {
				a.Reason = PathReason(be.Uint16(v[4:]))
			}
		}
	case tableName:
		if ok = len(v) > 0 && len(v) <= 255; ok {
			m.annotation(t).Table = v
		}
	case group:
		ok = m.takeGroup(t, n)
	case stateless:
		ok = m.takeStateless(v)
	case multipleLabels: // The OPENs and the labels themselves say how many there are.
		ok = true
	}
	if !ok {
		m.Unknown, m.Malformed = append(m.Unknown, *t), m.Malformed || r != unknown
	}
}

// takeTimestamp returns false for a kind that is unknown or was given already,
// so that the TLV is kept raw.
func (m *Message) takeTimestamp(t *TLV, n Numbering) bool {
	kind := TimeKind(t.Value[0] - n.firstTimeKind())
	if kind >= timeKinds || t.Index == 0 && m.Times[kind] != 0 {
		return false
	}
	micros := int64(be.Uint32(t.Value[1:])) * 1e6
	if len(t.Value) == 9 {
		micros += int64(be.Uint32(t.Value[5:]))
	}
	m.annotation(t).Times[kind] = micros
	return true
}

// filteredBit is the F flag in a Flags TLV, where it cannot share V's place.
const filteredBit = 0x08

// Flags returns the flags in force, laid out as in the per-peer header: those
// of the Flags TLV if the header has X set. It is not ok if X is set and the TLV
// is missing; the header's flags then stand.
func (m *Message) Flags(peer *bmp.PeerHeader) (flags bmp.Flags, ok bool) {
	switch {
	case peer.Flags&bmp.FlagExtended == 0:
		return peer.Flags, true
	case m.flags == nil:
		return peer.Flags, false
	case peer.Type != bmp.PeerLocRIB:
		return bmp.Flags(m.flags[0] &^ filteredBit), true
	case m.flags[0]&filteredBit != 0:
		return bmp.FlagFiltered, true
	}
	return 0, true
}

// statsContainer is the TLV that holds the statistics from -20 on.
const statsContainer = 1

// SplitStats separates what follows the per-peer header of a version 4
// Statistics Report into the part that [bmp.ParseStats] reads and further plain
// TLVs. Before -20 the body was that of version 3, whose count starts with zeros.
func SplitStats(body []byte) (stats, tlvs []byte, err error) {
	if len(body) < 2 || be.Uint16(body) == 0 {
		return body, nil, nil
	}
	for rest := body; len(rest) > 0; {
		t, next, err := bmp.CutTLV(rest, 4)
		if err != nil {
			return nil, nil, err
		}
		if t.Type == statsContainer && !t.IsEnterprise {
			before := len(body) - len(rest)
			if before > 0 {
				next = append(body[:before:before], next...)
			}
			return t.Value, next, nil
		}
		rest = next
	}
	return nil, nil, errors.New("there is no Stats TLV")
}
