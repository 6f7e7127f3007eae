package bmptlv

import "slices"

// indexedAnnotation is a TLV that applies to some of the NLRI.
type indexedAnnotation struct {
	Annotation
	tlv TLV
}

// annotation returns where the meaning of t goes.
func (m *Message) annotation(t *TLV) *Annotation {
	if t.Index == 0 {
		return &m.Annotation
	}
	m.indexed = append(m.indexed, indexedAnnotation{tlv: *t})
	return &m.indexed[len(m.indexed)-1].Annotation
}

// groupOf returns the index by which other TLVs name a group, and its members.
// The text of -13 to -19 puts that index first in the value; routers put it in
// the index field.
func (n Numbering) groupOf(t *TLV) (id uint16, members []byte, ok bool) {
	id, members = t.Index, t.Value
	if len(members) < 2 || len(members)%2 != 0 {
		return 0, nil, false
	}
	if first := be.Uint16(members); first&GroupBit != 0 || n.Scheme == WS44 && id == 0 {
		id, members = first, members[2:]
	}
	for i := 0; i < len(members); i += 2 {
		if member := be.Uint16(members[i:]); member == 0 || member&GroupBit != 0 {
			return 0, nil, false
		}
	}
	return id, members, id&GroupBit != 0 || id != 0 && n.Scheme == WS44
}

func (m *Message) takeGroup(t *TLV, n Numbering) bool {
	id, members, ok := n.groupOf(t)
	if _, repeated := m.groups[id]; !ok || repeated {
		return false
	}
	if m.groups == nil {
		m.groups = make(map[uint16][]byte)
	}
	m.groups[id] = members
	return true
}

// HasIndexed reports whether any TLV applies to only some of the NLRI.
func (m *Message) HasIndexed() bool { return len(m.indexed) > 0 }

// maxMatches bounds the work for one message, which is TLVs times group members.
const maxMatches = 1 << 20

// PerRoute returns the annotation of each of the UPDATE's count NLRI, or nil if
// the message's own applies to all. A TLV whose index matches no NLRI is added
// to Unknown, so call it once.
func (m *Message) PerRoute(count int) []Annotation {
	if len(m.indexed) == 0 {
		return nil
	}
	m.perRoute = slices.Grow(m.perRoute[:0], count)[:count]
	for i := range m.perRoute {
		m.perRoute[i] = m.Annotation
	}
	budget := maxMatches
	for i := range m.indexed {
		source := &m.indexed[i]
		var single [2]byte
		members, isGroup := m.groups[source.tlv.Index]
		if !isGroup && source.tlv.Index&GroupBit == 0 {
			members = be.AppendUint16(single[:0], source.tlv.Index)
		}
		budget -= len(members) / 2
		matched := len(members) > 0 && budget >= 0
		for ; len(members) > 0 && budget >= 0; members = members[2:] {
			if n := int(be.Uint16(members)); n <= count {
				m.perRoute[n-1].merge(&source.Annotation)
			} else {
				matched = false
			}
		}
		if !matched {
			m.Unknown, m.Malformed = append(m.Unknown, source.tlv), true
		}
	}
	return m.perRoute
}

func (a *Annotation) merge(from *Annotation) {
	for kind, t := range from.Times {
		if t != 0 {
			a.Times[kind] = t
		}
	}
	a.Status |= from.Status
	if from.Reason != 0 {
		a.Reason = from.Reason
	}
	if from.Table != nil {
		a.Table = from.Table
	}
}
