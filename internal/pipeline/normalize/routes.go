package normalize

import (
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/aspath"
)

// routeReader turns UPDATEs into routes. It is only storage, reused from one
// UPDATE to the next. Its slices are only appended to, so a pointer into one
// stays valid when it grows.
type routeReader struct {
	update     bgpparse.Update
	routes     []event.Route
	attributes []event.Attributes
	numbers    []uint32
	strings    []string
	unknown    []bgpparse.RawAttribute
	flags      []flag
	envelopes  []event.Envelope
	vector     *event.Propagation // Of the UPDATE in hand, or nil.
	names      names
}

// readUpdate adds the events of one UPDATE to out, and returns what it could not read.
func (s *routeReader) readUpdate(c *updateContext, body []byte, out *output) error {
	u := &s.update
	if err := decodeUpdate(c, body, u); err != nil {
		c.expansion.add(1, 0, u, 0, c.tlvs.Unknown, 0)
		return fmt.Errorf("bad UPDATE: %w", err)
	}
	if u.EndOfRIB != 0 {
		if c.expansion.add(1, 0, u, 0, c.tlvs.Unknown, 0); !c.tooLarge() {
			out.add(&c.envelope.Envelope, &event.EndOfRIB{RIB: c.rib, Family: u.EndOfRIB})
		}
		return nil
	}
	if c.counter != nil && s.count(c, len(body)) {
		return nil
	}
	withdrawals, failure := s.readBlocks(c)
	indexable := len(s.routes)
	if failure != nil || c.version < 4 {
		indexable = 0 // The indexes would point at the wrong routes.
	}
	notes := c.tlvs.PerRoute(indexable)
	c.expansion.add(max(len(s.routes), 1), len(s.routes)-withdrawals, u, len(body), c.tlvs.Unknown, indexable)
	var envelopes []event.Envelope
	tooLarge := c.tooLarge()
	if !tooLarge && c.version >= 4 {
		envelopes = s.annotate(c, notes, indexable)
	}
	if len(s.flags) > 0 {
		envelopes = s.placeFlags(c, envelopes)
	}

	// A prefix in both kinds of field is announced (RFC 4271 section 4.3).
	for i := 0; withdrawals > 0; i++ {
		if r := &s.routes[i]; r.Attributes == nil {
			out.add(envelopeOf(c, envelopes, i), r)
			withdrawals--
		}
	}
	for i := 0; i < len(s.routes) && !tooLarge; i++ {
		r := &s.routes[i]
		if r.Attributes == nil {
			continue
		}
		env := envelopeOf(c, envelopes, i)
		out.add(env, r)
		if s.vector != nil {
			p := *s.vector
			p.RouteKey = r.RouteKey
			out.add(env, &p)
		}
		if r.LinkState != nil {
			if delay := linkDelay(r.NLRI, r.LinkState); delay != nil {
				out.add(env, delay)
			}
		}
	}
	return failure
}

// readBlocks fills routes from the decoded UPDATE, in the order of their bytes. A fault
// in one field costs no route of another.
func (s *routeReader) readBlocks(c *updateContext) (withdrawals int, failure error) {
	s.routes, s.attributes, s.numbers, s.strings, s.vector = s.routes[:0], s.attributes[:0], s.numbers[:0], s.strings[:0], nil
	s.flags = s.flags[:0]
	for i := range s.update.Blocks {
		b := &s.update.Blocks[i]
		var attributes *event.Attributes
		if !b.Withdraw {
			attributes = s.attributesOf(c, b)
		}
		before := len(s.routes)
		if err := s.readBlock(c, b, attributes); err != nil {
			failure = fmt.Errorf("bad NLRI: %w", err)
		}
		if b.Withdraw {
			withdrawals += len(s.routes) - before
		}
	}
	return withdrawals, failure
}

// decodeUpdate decodes body into u. It tries first the AS width that the peer last used.
func decodeUpdate(c *updateContext, body []byte, u *bgpparse.Update) error {
	bit := uint8(1) << c.view
	flagged := c.header.Type != bmp.PeerLocRIB && c.header.Flags&bmp.FlagTwoByteAS != 0
	if err := u.Decode(body, flagged != (c.peer.OtherASWidth&bit != 0)); err != nil {
		return err
	}
	if path := &u.Attributes.ASPath; len(path.ASNs) > 0 && path.TwoByte != flagged {
		c.peer.OtherASWidth |= bit
		c.quirk(quirkASWidth)
	} else if len(path.ASNs) > 0 {
		c.peer.OtherASWidth &^= bit
	}
	for _, q := range u.Quirks {
		c.quirk(string(q))
	}
	if c.addedOwnAS(u.Attributes.ASPath.ASNs) {
		c.quirk(aspath.Quirk)
	}
	return nil
}

// addedOwnAS reports whether the first AS of a path is there only in the router's report.
// A Loc-RIB does not say which peer a route is from, but no other route of it starts with that AS.
func (c *updateContext) addedOwnAS(path []uint32) bool {
	switch {
	case !c.record.AddsOwnAS || c.isMirror || len(path) == 0:
		return false
	case c.rib == event.LocRIB:
		return path[0] == c.header.ASN
	}
	received := c.rib == event.AdjInPre || c.rib == event.AdjInPost
	return received && path[0] == c.peer.LocalASN && c.header.ASN != c.peer.LocalASN
}
