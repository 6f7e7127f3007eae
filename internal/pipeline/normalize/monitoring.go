package normalize

import (
	"errors"
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/security"
)

// updateContext is what an UPDATE's own bytes do not say about it.
type updateContext struct {
	record  *record.Record
	started event.Time // When the session began.
	version uint8
	header  bmp.PeerHeader // With the flags in force.
	tlvs    *bmptlv.Message
	rib     event.RIB
	view    int // An index into the views of a record.Peer.

	isMirror  bool
	counter   Counter // Nil if every route needs its event.
	ledger    *security.Ledger
	expansion expansion

	// Reading changes these two: peer learns what the UPDATE proves about how the
	// peer encodes, and envelope gains quirks and unknown TLVs.
	peer     *record.Peer
	envelope *envelope
}

func (c *updateContext) quirk(name string) { c.envelope.quirks().add(name) }

// tooLarge reports whether the message has passed maxExpansion. Its further events
// then go without the TLVs that may have brought it there.
func (c *updateContext) tooLarge() bool {
	if !c.expansion.exceeded() || c.record.Legacy {
		return false
	}
	c.envelope.UnknownTLVs = nil
	return true
}

// report adds the decode_error for an UPDATE, if one is due.
func (c *updateContext) report(err error, out *output) {
	if c.tooLarge() {
		if c.expansion.reported {
			return
		}
		c.expansion.reported, err = true, errExpansion
	}
	if err != nil {
		failure := DecodeError(err, c.record.Data)
		c.expansion.weight += len(failure.Raw)
		out.add(&c.envelope.Envelope, failure)
	}
}

// monitoring adds the events of a Route Monitoring message to out. It returns
// an error only if body does not start with an UPDATE.
func (s *routeReader) monitoring(c *updateContext, body []byte, out *output) error {
	if c.peer.Up == 0 {
		c.quirk(quirkNoPeerUp)
	}
	c.rib, c.view = viewOf(&c.header)

	update, rest, err := cutUpdate(body)
	if err != nil {
		return fmt.Errorf("bad UPDATE: %w", err)
	}
	if len(rest) > 0 && c.version >= 4 { // The TLVs index the NLRI of exactly one UPDATE.
		rest = nil
		c.quirk(quirkTrailingBytes)
	} else if len(rest) > 0 {
		inspectTrailer(c, rest)
		c.counter = nil
	}
	for err == nil {
		c.report(s.readUpdate(c, update, out), out)
		if len(rest) == 0 {
			break
		}
		out.flush() // The next UPDATE reuses the storage.
		update, rest, err = cutUpdate(rest)
	}
	return nil
}

var errNotUpdate = errors.New("its BGP message is not an UPDATE")

func cutUpdate(b []byte) (body, rest []byte, err error) {
	t, body, rest, err := bgpparse.Split(b)
	if err == nil && t != bgpparse.TypeUpdate {
		err = errNotUpdate
	}
	return body, rest, err
}

// inspectTrailer names what follows a version 3 UPDATE. FRR has sent a second one, and
// Huawei appends TLVs.
func inspectTrailer(c *updateContext, b []byte) {
	for len(b) > 0 {
		_, rest, err := cutUpdate(b)
		if err != nil {
			break
		}
		c.quirk(quirkExtraPDU)
		b = rest
	}
	known := len(c.tlvs.Unknown)
	for len(b) > 0 {
		t, rest, err := bmp.CutTLV(b, 3)
		if err != nil || t.Type == 0 && len(t.Value) == 0 { // The last is padding.
			c.tlvs.Unknown = c.tlvs.Unknown[:known]
			c.quirk(quirkTrailingBytes)
			return
		}
		c.tlvs.Unknown, b = append(c.tlvs.Unknown, bmptlv.TLV{TLV: t}), rest
	}
	if len(c.tlvs.Unknown) > known {
		c.quirk(quirkTLVInV3)
		c.envelope.addUnknownTLVs(c.tlvs)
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
