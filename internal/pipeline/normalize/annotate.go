package normalize

import (
	"bmpcollector/bmptlv"
	"bmpcollector/event"
)

// envelopeOf returns the envelope of route i, given what annotate returned.
func envelopeOf(c *updateContext, envelopes []event.Envelope, i int) *event.Envelope {
	if envelopes == nil {
		return &c.envelope.Envelope
	}
	return &envelopes[i]
}

// annotate applies the TLVs to the routes, which are in the order of their
// bytes. It returns an envelope for each if they cannot share the message's.
func (s *routeReader) annotate(c *updateContext, allRead bool) []event.Envelope {
	m := c.tlvs
	if c.version < 4 {
		return nil
	}
	count := len(s.routes)
	if !allRead {
		count = 0 // The indexes would point at the wrong routes.
	}
	notes := m.PerRoute(count)
	c.envelope.addUnknownTLVs(m)
	if len(notes) > 0 && len(s.update.Blocks) > 1 {
		c.quirk(quirkIndexUncertain) // No draft says in which order the fields count.
	}
	differ := false
	for i := range s.routes {
		note := &m.Annotation
		if len(notes) > 0 {
			note = &notes[i]
			differ = differ || note.Times != m.Times || string(note.Table) != string(m.Table)
		}
		if note.Status != 0 || note.Reason != 0 {
			from := len(s.strings)
			s.strings = note.Status.AppendNames(s.strings)
			s.routes[i].PathStatus, s.routes[i].PathStatusReason = s.strings[from:], note.Reason.String()
		}
	}
	var common, indexed []event.TLV
	for _, t := range c.envelope.UnknownTLVs {
		if t.Index > 0 && int(t.Index) <= count && t.Index < bmptlv.GroupBit {
			indexed = append(indexed, t)
		} else {
			common = append(common, t)
		}
	}
	if !differ && indexed == nil {
		return nil
	}

	s.envelopes = s.envelopes[:0]
	for i := range s.routes {
		env := c.envelope.Envelope
		env.UnknownTLVs = common[:len(common):len(common)]
		if len(notes) > 0 {
			if env.Times = timesOf(&notes[i].Times); string(notes[i].Table) != string(m.Table) {
				peer := c.envelope.peer
				peer.Table, env.Peer = c.envelope.tableName(notes[i].Table), &peer
			}
		}
		s.envelopes = append(s.envelopes, env)
	}
	for _, t := range indexed {
		env := &s.envelopes[t.Index-1]
		env.UnknownTLVs = append(env.UnknownTLVs, t)
	}
	return s.envelopes
}
