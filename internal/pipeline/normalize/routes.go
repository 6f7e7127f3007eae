package normalize

import (
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
)

// routeStorage is reused from one UPDATE to the next. Its slices are only
// appended to, so a pointer into one stays valid when it grows.
type routeStorage struct {
	update     bgpparse.Update
	routes     []event.Route
	attributes []event.Attributes
	numbers    []uint32
	strings    []string
	unknown    []bgpparse.RawAttribute
	envelopes  []event.Envelope
	originASN  uint32

	rib  event.RIB
	view int // An index into the views of a record.Peer.
}

func (n *Normalizer) routeMonitoring(body []byte) error {
	var err error
	if n.version >= 4 {
		if err = n.tlvs.DecodeRouteMonitoring(body, n.header.Flags, n.record.Numbering); err != nil {
			// The numbering may be wrong, and the event carries the bytes anyway.
			n.tlvs.Annotation, n.tlvs.Unknown, n.tlvs.Malformed = bmptlv.Annotation{}, n.tlvs.Unknown[:0], false
		}
		body = n.tlvs.Update
		n.applyTLVs()
	}
	n.applyPeer()
	if err != nil {
		return fmt.Errorf("bad TLV: Route Monitoring: %w", err)
	}
	if n.state.Up == 0 {
		n.quirk(quirkNoPeerUp)
	}
	n.routes.rib, n.routes.view = viewOf(&n.header)

	update, rest, err := cutUpdate(body)
	if err != nil {
		return fmt.Errorf("bad UPDATE: %w", err)
	}
	if len(rest) > 0 && n.version >= 4 { // The TLVs index the NLRI of exactly one UPDATE.
		rest = nil
		n.quirk(quirkTrailingBytes)
	} else if len(rest) > 0 {
		n.inspectTrailer(rest)
	}
	for err == nil {
		if err := n.update(update); err != nil {
			n.fail(err)
		}
		if len(rest) == 0 {
			break
		}
		n.flush() // The next UPDATE reuses the storage.
		update, rest, err = cutUpdate(rest)
	}
	return nil
}

func cutUpdate(b []byte) (body, rest []byte, err error) {
	t, body, rest, err := bgpparse.Split(b)
	if err == nil && t != bgpparse.TypeUpdate {
		err = errNotUpdate
	}
	return body, rest, err
}

// inspectTrailer names what follows a version 3 UPDATE. FRR has sent a second one, and
// Huawei appends TLVs.
func (n *Normalizer) inspectTrailer(b []byte) {
	for len(b) > 0 {
		_, rest, err := cutUpdate(b)
		if err != nil {
			break
		}
		n.quirk(quirkExtraPDU)
		b = rest
	}
	known := len(n.tlvs.Unknown)
	for len(b) > 0 {
		t, rest, err := bmp.CutTLV(b, 3)
		if err != nil || t.Type == 0 && len(t.Value) == 0 { // The last is padding.
			n.tlvs.Unknown = n.tlvs.Unknown[:known]
			n.quirk(quirkTrailingBytes)
			return
		}
		n.tlvs.Unknown, b = append(n.tlvs.Unknown, bmptlv.TLV{TLV: t}), rest
	}
	if len(n.tlvs.Unknown) > known {
		n.quirk(quirkTLVInV3)
		n.applyUnknownTLVs()
	}
}

func viewOf(h *bmp.PeerHeader) (rib event.RIB, view int) {
	if h.Type == bmp.PeerLocRIB {
		return event.LocRIB, 0
	}
	if h.Flags&bmp.FlagPostPolicy != 0 {
		view |= 1
	}
	if h.Flags&bmp.FlagAdjRIBOut != 0 {
		view |= 2
	}
	return [...]event.RIB{event.AdjInPre, event.AdjInPost, event.AdjOutPre, event.AdjOutPost}[view], view
}

// update adds the events of one UPDATE. A field whose NLRI cannot be read costs
// all of its routes, since those before the fault may be misread too, and no others.
func (n *Normalizer) update(body []byte) (failure error) {
	s := &n.routes
	u := &s.update
	if err := n.decodeUpdate(body); err != nil {
		return fmt.Errorf("bad UPDATE: %w", err)
	}
	if u.EndOfRIB != 0 {
		n.add(&n.env, &event.EndOfRIB{RIB: s.rib, Family: u.EndOfRIB})
		return nil
	}
	s.routes, s.attributes, s.numbers, s.strings = s.routes[:0], s.attributes[:0], s.numbers[:0], s.strings[:0]
	var vector *event.Propagation
	withdrawals := 0
	for i := range u.Blocks {
		b := &u.Blocks[i]
		var attributes *event.Attributes
		if !b.Withdraw {
			attributes, vector = n.attributes(b)
		}
		before := len(s.routes)
		if err := n.readBlock(b, attributes); err != nil {
			failure = fmt.Errorf("bad NLRI: %w", err)
		}
		if b.Withdraw {
			withdrawals += len(s.routes) - before
		}
	}
	envelopes := n.annotate(failure == nil)

	// A prefix in both kinds of field is announced (RFC 4271 section 4.3).
	for i := 0; withdrawals > 0; i++ {
		if r := &s.routes[i]; r.Attributes == nil {
			n.add(n.envelopeOf(envelopes, i), r)
			withdrawals--
		}
	}
	for i := range s.routes {
		r := &s.routes[i]
		if r.Attributes == nil {
			continue
		}
		env := n.envelopeOf(envelopes, i)
		n.add(env, r)
		if vector != nil {
			p := *vector
			p.RouteKey = r.RouteKey
			n.add(env, &p)
		}
		if r.LinkState != nil {
			if delay := linkDelay(r.NLRI, r.LinkState); delay != nil {
				n.add(env, delay)
			}
		}
	}
	return failure
}

// decodeUpdate tries first the AS width that the peer last used.
func (n *Normalizer) decodeUpdate(body []byte) error {
	u, bit := &n.routes.update, uint8(1)<<n.routes.view
	flagged := n.header.Type != bmp.PeerLocRIB && n.header.Flags&bmp.FlagTwoByteAS != 0
	if err := u.Decode(body, flagged != (n.state.OtherASWidth&bit != 0)); err != nil {
		return err
	}
	if path := &u.Attributes.ASPath; len(path.ASNs) > 0 && path.TwoByte != flagged {
		n.state.OtherASWidth |= bit
		n.quirk(quirkASWidth)
	} else if len(path.ASNs) > 0 {
		n.state.OtherASWidth &^= bit
	}
	for _, q := range u.Quirks {
		n.quirk(string(q))
	}
	return nil
}

func (n *Normalizer) envelopeOf(envelopes []event.Envelope, i int) *event.Envelope {
	if envelopes == nil {
		return &n.env
	}
	return &envelopes[i]
}

// annotate applies the TLVs to the routes, which are in the order of their
// bytes. It returns an envelope for each if they cannot share the message's.
func (n *Normalizer) annotate(allRead bool) []event.Envelope {
	s, m := &n.routes, &n.tlvs
	if n.version < 4 {
		return nil
	}
	count := len(s.routes)
	if !allRead {
		count = 0 // The indexes would point at the wrong routes.
	}
	notes := m.PerRoute(count)
	n.applyUnknownTLVs()
	if len(notes) > 0 && len(s.update.Blocks) > 1 {
		n.quirk(quirkIndexUncertain) // No draft says in which order the fields count.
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
	for _, t := range n.env.UnknownTLVs {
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
		env := n.env
		env.UnknownTLVs = common[:len(common):len(common)]
		if len(notes) > 0 {
			if env.Times = timesOf(&notes[i].Times); string(notes[i].Table) != string(m.Table) {
				peer := n.peer
				peer.Table, env.Peer = n.table(notes[i].Table), &peer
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
