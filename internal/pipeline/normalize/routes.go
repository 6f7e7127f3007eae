package normalize

import (
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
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
	envelopes  []event.Envelope
	originASN  uint32
	names      names
}

// readUpdate adds the events of one UPDATE to out. A field whose NLRI cannot be
// read costs all of its routes, since those before the fault may be misread too,
// and no others.
func (s *routeReader) readUpdate(c *updateContext, body []byte, out *output) (failure error) {
	u := &s.update
	if err := decodeUpdate(c, body, u); err != nil {
		return fmt.Errorf("bad UPDATE: %w", err)
	}
	if u.EndOfRIB != 0 {
		out.add(&c.envelope.Envelope, &event.EndOfRIB{RIB: c.rib, Family: u.EndOfRIB})
		return nil
	}
	s.routes, s.attributes, s.numbers, s.strings = s.routes[:0], s.attributes[:0], s.numbers[:0], s.strings[:0]
	var vector *event.Propagation
	withdrawals := 0
	for i := range u.Blocks {
		b := &u.Blocks[i]
		var attributes *event.Attributes
		if !b.Withdraw {
			attributes, vector = s.attributesOf(c, b)
		}
		before := len(s.routes)
		if err := s.readBlock(c, b, attributes); err != nil {
			failure = fmt.Errorf("bad NLRI: %w", err)
		}
		if b.Withdraw {
			withdrawals += len(s.routes) - before
		}
	}
	envelopes := s.annotate(c, failure == nil)

	// A prefix in both kinds of field is announced (RFC 4271 section 4.3).
	for i := 0; withdrawals > 0; i++ {
		if r := &s.routes[i]; r.Attributes == nil {
			out.add(envelopeOf(c, envelopes, i), r)
			withdrawals--
		}
	}
	for i := range s.routes {
		r := &s.routes[i]
		if r.Attributes == nil {
			continue
		}
		env := envelopeOf(c, envelopes, i)
		out.add(env, r)
		if vector != nil {
			p := *vector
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
	return nil
}
