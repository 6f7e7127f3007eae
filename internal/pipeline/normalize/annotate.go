package normalize

import (
	"slices"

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
func (s *routeReader) annotate(c *updateContext, notes []bmptlv.Annotation, indexable int) []event.Envelope {
	m := c.tlvs
	if len(notes) == 0 && len(m.Unknown) == 0 && m.Status == 0 && m.Reason == 0 {
		return nil
	}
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
		if isIndexed(t.Index, indexable) {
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

// flag is a quirk of one route. Its neighbours in the UPDATE are not to be doubted for it.
type flag struct {
	route int
	quirk string
}

// flag gives the newest route a quirk.
func (s *routeReader) flag(c *updateContext, quirk string) {
	if c.record.Legacy || c.isMirror {
		c.quirk(quirk)
	} else {
		s.flags = append(s.flags, flag{len(s.routes) - 1, quirk})
	}
}

// placeFlags puts each flag in its route's envelope, and returns what annotate would.
// If all routes have the same ones, they go on sharing the message's.
func (s *routeReader) placeFlags(c *updateContext, envelopes []event.Envelope) []event.Envelope {
	each := len(s.flags) / len(s.routes)
	shared := envelopes == nil && len(s.flags) == each*len(s.routes)
	for i := 0; shared && i < len(s.flags); i++ {
		shared = s.flags[i] == flag{i / each, s.flags[i%each].quirk}
	}
	if shared {
		for _, f := range s.flags[:each] {
			c.quirk(f.quirk)
		}
		return nil
	}
	if envelopes == nil {
		s.envelopes = s.envelopes[:0]
		for range s.routes {
			s.envelopes = append(s.envelopes, c.envelope.Envelope)
		}
		envelopes = s.envelopes
	}
	for _, f := range s.flags {
		env := &envelopes[f.route]
		env.Quirks = slices.Clip(env.Quirks)
		(*quirks)(&env.Quirks).add(f.quirk)
	}
	return envelopes
}
