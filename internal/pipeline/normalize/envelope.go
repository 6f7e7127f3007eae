package normalize

import (
	"net/netip"
	"unicode/utf8"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// envelope is the event.Envelope of one record, with the values that it points to.
type envelope struct {
	event.Envelope
	peer  event.Peer
	seq   uint64
	names names
	// from is what peer was made of. Most messages have the peer of the one before.
	from struct {
		bmp.PeerHeader
		key   uint64
		valid bool
	}
}

// reset fills in what the session and the record say.
func (e *envelope) reset(s *record.Session, r *record.Record) {
	e.Collector, e.Session, e.Router, e.RouterIP = s.Collector, s.ID, s.Router, s.RouterIP
	e.Msg, e.Received, e.Late, e.GapMsg = r.Msg, r.Received, r.Late, r.GapMsg
	e.Seq, e.RouterTime, e.Times, e.UnknownTLVs, e.Quirks, e.Peer = nil, 0, event.Times{}, nil, e.Quirks[:0], nil
}

func (e *envelope) quirks() *quirks { return (*quirks)(&e.Quirks) }

// describe fills in what the message's headers and TLVs say. It sets h to the
// per-peer header with the flags that are in force.
func (e *envelope) describe(m *Message, r *record.Record, state *record.Peer, h *bmp.PeerHeader) {
	if len(m.quirks) > 0 {
		e.Quirks = append(e.Quirks, m.quirks...)
	}
	if m.header.Version >= 4 {
		if e.Times = timesOf(&m.tlvs.Times); m.tlvs.HasSequence {
			e.seq, e.Seq = m.tlvs.Sequence, &e.seq
		}
	}
	if len(m.tlvs.Unknown) > 0 {
		e.addUnknownTLVs(&m.tlvs)
	}
	if !m.header.Type.HasPeer() {
		return
	}
	*h = m.peer
	h.Flags = flagsInForce(m, state, e.quirks())
	if was := &e.from; r.Legacy || !was.valid || r.Key != was.key || h.Address != was.Address || h.ID != was.ID || h.ASN != was.ASN ||
		h.Distinguisher != was.Distinguisher || h.Type != was.Type || h.Flags != was.Flags {
		e.setPeer(h, r.Key, "")
		was.PeerHeader, was.key, was.valid = *h, r.Key, !r.Legacy
	}
	if e.peer.Table = state.Table; r.Legacy {
		e.setLegacyPeer(h)
	} else {
		e.addPeerQuirks(h, r.Match)
	}
	if m.tlvs.Table != nil {
		e.peer.Table = e.tableName(m.tlvs.Table)
	}
	e.Peer = &e.peer
	if h.Seconds != 0 {
		e.RouterTime = event.Time(h.Seconds)*1e6 + event.Time(h.Micros)
	}
}

func (e *envelope) setPeer(h *bmp.PeerHeader, key uint64, table string) {
	e.peer = event.Peer{
		PeerIP: h.Addr(), PeerASN: h.ASN, PeerID: netip.AddrFrom4(h.ID), PeerType: h.Type.String(), Table: table, PeerKey: e.names.key(key),
	}
	if h.Distinguisher != 0 {
		e.peer.PeerRD = e.names.rd(bgpparse.RD(h.Distinguisher))
	}
}

func (e *envelope) addPeerQuirks(h *bmp.PeerHeader, match record.Match) {
	if e.peer.PeerIP.Is6() && h.Flags&bmp.FlagIPv6 == 0 {
		e.quirks().add(quirkIPv6FlagMissing)
	}
	switch match {
	case record.MatchExact:
	case record.MatchAssumed:
		e.quirks().add(quirkPeerAssumed)
	case record.MatchAmbiguous:
		e.quirks().add(quirkPeerAmbiguous)
	}
}

// addUnknownTLVs copies the unknown TLVs that the envelope does not have yet.
func (e *envelope) addUnknownTLVs(tlvs *bmptlv.Message) {
	for _, t := range tlvs.Unknown[len(e.UnknownTLVs):] {
		e.UnknownTLVs = append(e.UnknownTLVs, event.TLV{Type: t.Type, Enterprise: t.Enterprise, Index: t.Index, Value: t.Value})
	}
	if tlvs.Malformed {
		e.quirks().add(quirkMalformedTLV)
	}
}

func (e *envelope) tableName(name []byte) string {
	if !utf8.Valid(name) {
		return e.quirks().text(name)
	}
	return e.names.text(name)
}

func timesOf(t *bmptlv.Times) event.Times {
	return event.Times{
		Trigger: event.Time(t[bmptlv.Trigger]), Export: event.Time(t[bmptlv.Export]),
		AdjRIBIn: event.Time(t[bmptlv.AdjRIBIn]), LocRIB: event.Time(t[bmptlv.LocRIB]), AdjRIBOut: event.Time(t[bmptlv.AdjRIBOut]),
	}
}

// flagsInForce returns the peer's flags as RFC 9069 lays them out, from the
// header or from the Flags TLV that replaces it.
func flagsInForce(m *Message, state *record.Peer, q *quirks) bmp.Flags {
	h, flags := &m.peer, m.peer.Flags
	if m.header.Version >= 4 {
		var ok bool
		if flags, ok = m.tlvs.Flags(h); !ok {
			q.add(quirkFlagsTLVMissing)
		}
	}
	// The 2017 draft of Loc-RIB had F in the place of L, and V where F is now.
	// FRR sets L on some Loc-RIB routes and means nothing by it, so the Peer Up decides.
	if h.Type == bmp.PeerLocRIB && flags&bmp.FlagPostPolicy != 0 && (state.Filtered2017 || state.Up == 0) {
		flags |= bmp.FlagFiltered
		q.add(quirkLocRIB2017)
	} else if h.Type == bmp.PeerLocRIB && flags&bmp.FlagIPv6 != 0 && [12]byte(h.Address[:]) != [12]byte{} {
		flags &^= bmp.FlagIPv6
		q.add(quirkLocRIB2017)
	}
	return flags
}

func isFiltered(h *bmp.PeerHeader) bool {
	return h.Type == bmp.PeerLocRIB && h.Flags&bmp.FlagFiltered != 0
}
