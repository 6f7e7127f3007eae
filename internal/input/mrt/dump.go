package mrt

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
)

// peerIndex is the head of a RIB dump: who wrote it, and the peers that its entries refer to.
type peerIndex struct {
	at    time.Time
	id    netip.Addr // Invalid if the file gives none.
	view  string
	peers []listedPeer
	// old takes the place of peers in a TABLE_DUMP, whose records name their peer.
	old map[sessionEnd]*listedPeer
	// session is nil until the first route. isEmpty says that none came.
	session *session
	isEmpty bool
}

type listedPeer struct {
	index    *peerIndex
	addr, id netip.Addr
	asn      uint32
	peer     *peer      // Nil until its first route.
	local    sessionEnd // Zero unless the dump names it.
	last     ribEntry   // The latest that had no path ID.
}

// parsePeerIndex returns the peers before a fault as well as the fault.
func parsePeerIndex(h header, body []byte) (*peerIndex, error) {
	f := fields{rest: body}
	index := &peerIndex{at: timeOf(h.seconds, 0)}
	if id := f.addr(false); !id.IsUnspecified() {
		index.id = id
	}
	// The name has to fit a sysName together with the BGP ID.
	const maxView = 200
	view := f.take(int(f.u16()))
	index.view = string(view[:min(len(view), maxView)])
	for range f.u16() {
		kind := f.u8()
		p := listedPeer{index: index, id: f.addr(false), addr: f.addr(kind&peerIPv6 != 0), asn: f.asn(kind&peerAS4 != 0)}
		if f.short {
			break
		}
		index.peers = append(index.peers, p)
	}
	if f.short {
		return index, errShort
	}
	return index, nil
}

// ribEntry is one route of a dump.
type ribEntry struct {
	family     bgpparse.Family
	pathID     []byte // Empty without ADD-PATH.
	nlri       []byte
	originated uint32
	attributes []byte
	hop        []byte // Empty unless the record has the next hop outside the attributes.
	narrowAS   bool
}

var errNoPeerIndex = errors.New("RIB records come before any peer index, and are skipped; the start of the dump is missing")

func (c *Converter) convertRIB(h header, body []byte) (fault error) {
	if c.index == nil || c.index.old != nil {
		return errNoPeerIndex
	}
	subtype, withIDs := h.subtype, h.subtype > geoPeerTable
	if withIDs {
		subtype -= ribAddPath
	}
	f := fields{rest: body}
	f.take(4) // The sequence number.
	var e ribEntry
	if subtype == ribGeneric {
		e.family = bgpparse.NewFamily(f.u16(), f.u8())
		// RFC 8050 section 4.2 puts the path ID of a generic record into its NLRI.
		// GoBGP puts it into each entry, as in the other subtypes.
		if withIDs && !fillsRecord(f, e.family) {
			e.pathID, withIDs = f.take(4), false
		}
	} else {
		e.family = [...]bgpparse.Family{bgpparse.IPv4Unicast, bgpparse.IPv4Multicast, bgpparse.IPv6Unicast, bgpparse.IPv6Multicast}[subtype-ribIPv4Unicast]
	}
	size, ok := nlriSize(f, e.family)
	if !ok {
		return fmt.Errorf("the length of a route of family %v cannot be told", e.family)
	}
	// Passed on, such a prefix might be read as one with a path ID.
	if e.nlri = f.take(size); subtype != ribGeneric && int(e.nlri[0]) > [...]int{1: 32, 2: 128}[e.family.AFI()] {
		return fmt.Errorf("prefix length %d is too long", e.nlri[0])
	}
	for range f.u16() {
		var peer int
		if peer = f.entry(&e, withIDs); f.short {
			break
		}
		if peer >= len(c.index.peers) {
			fault = cmp.Or(fault, fmt.Errorf("an entry refers to peer %d, but the peer index lists only %d", peer, len(c.index.peers)))
			continue
		}
		fault = cmp.Or(fault, c.announce(&c.index.peers[peer], timeOf(h.seconds, 0), &e))
	}
	if f.short {
		return errShort
	}
	if len(f.rest) > 0 {
		return fmt.Errorf("%d bytes follow its last entry", len(f.rest))
	}
	return fault
}

// entry reads one RIB entry into e, and returns the number of its peer.
func (f *fields) entry(e *ribEntry, withID bool) (peer int) {
	peer, e.originated = int(f.u16()), f.u32()
	if withID {
		e.pathID = f.take(4)
	}
	e.attributes = f.take(int(f.u16()))
	return peer
}

// fillsRecord reports whether f is exactly an NLRI and some entries with path IDs.
func fillsRecord(f fields, family bgpparse.Family) bool {
	size, _ := nlriSize(f, family)
	f.take(size)
	count := f.u16()
	for i := uint16(0); i < count && !f.short; i++ {
		f.entry(new(ribEntry), true)
	}
	return count > 0 && !f.short && len(f.rest) == 0
}

// nlriSize returns the size of the NLRI that f starts with. A dump does not give it,
// and each family states it in a way of its own.
func nlriSize(f fields, family bgpparse.Family) (size int, known bool) {
	switch family.SAFI() {
	case 1, 2, 4, 73, 128, 129, 132: // A length in bits.
		return 1 + (int(f.u8())+7)/8, true
	case 5, 70: // MVPN and EVPN: a type and a length.
		return 2 + int(f.take(2)[1]), true
	case 65: // VPLS.
		return 2 + int(f.u16()), true
	case 71, 72: // BGP-LS.
		return 4 + int(uint16(f.u32())), true
	case 133, 134: // FlowSpec (RFC 8955 section 4.1).
		if size = int(f.u8()); size >= 0xF0 {
			return 2 + (size&0x0F<<8 | int(f.u8())), true
		}
		return 1 + size, true
	}
	return 0, false
}

// convertOldDump reads a record of TABLE_DUMP, which is one route.
func (c *Converter) convertOldDump(h header, body []byte) error {
	f, ipv6 := fields{rest: body}, h.subtype == 2
	f.take(4) // The view and the sequence number.
	network, bits := f.addr(ipv6), int(f.u8())
	f.take(1) // The status, which is unused.
	e := ribEntry{family: bgpparse.NewFamily(h.subtype, 1), originated: f.u32(), narrowAS: true}
	key := sessionEnd{f.addr(ipv6), f.asn(false)}
	if e.attributes = f.take(int(f.u16())); f.short {
		return errShort
	}
	if bits > network.BitLen() {
		return fmt.Errorf("prefix length %d is too long", bits)
	}
	e.nlri = bgpwrite.Prefixes(netip.PrefixFrom(network, bits))
	return c.announceOld(key, sessionEnd{}, timeOf(h.seconds, 0), &e)
}

// announceOld is announce for a dump that has no peer index.
func (c *Converter) announceOld(from, local sessionEnd, at time.Time, e *ribEntry) error {
	if c.index == nil || c.index.old == nil {
		c.index = &peerIndex{at: at, old: map[sessionEnd]*listedPeer{}}
	}
	if c.index.old[from] == nil {
		c.index.old[from] = &listedPeer{index: c.index, addr: from.addr, asn: from.asn, id: netip.IPv4Unspecified(), local: local}
	}
	err := c.announce(c.index.old[from], at, e)
	c.session.ends[from.addr] = true
	return err
}

// errPathIDs is about a fault of FRR, which writes path IDs for all entries of a record or for none.
var errPathIDs = errors.New("the dump lacks path IDs")

// hides reports whether e takes the place of another route of the peer, which came just before.
func (p *listedPeer) hides(e *ribEntry) bool {
	if len(e.pathID) > 0 && be.Uint32(e.pathID) != 0 {
		return false
	}
	hides := p.last.family == e.family && bytes.Equal(p.last.nlri, e.nlri) && !bytes.Equal(p.last.attributes, e.attributes)
	p.last.family, p.last.nlri, p.last.attributes = e.family, append(p.last.nlri[:0], e.nlri...), append(p.last.attributes[:0], e.attributes...)
	return hides
}

// announce turns a route of a dump into a Route Monitoring message.
func (c *Converter) announce(from *listedPeer, at time.Time, e *ribEntry) error {
	c.joinDump(e.family)
	p, family, written := c.session.peerOfDump(from), bgpparse.SetOf(e.family), *e
	if from.local.addr.IsValid() {
		p.local, p.localASN = from.local.addr, from.local.asn
	}
	if len(e.pathID) == 0 {
		// A change to plain NLRI would take another Peer Up. In MRT, path ID 0 is read as none.
		if p.unnumbered |= family; p.pathIDs[received]&family != 0 {
			written.pathID = zeros[:4]
		}
	}
	if c.update = c.buildUpdate(&written); len(c.update) > math.MaxUint16 {
		return fmt.Errorf("an entry has %d bytes of attributes, more than a BGP message holds", len(e.attributes))
	}
	c.expect(p, at, received, family, len(written.pathID) > 0)
	peer := p.header
	if peer.Seconds = e.originated; e.narrowAS {
		peer.Flags |= bmp.FlagTwoByteAS
	}
	c.next(at)
	c.run = bmp.AppendPeerMessage(c.run, bmpVersion, bmp.TypeRouteMonitoring, peer, c.update)
	if from.hides(e) && !p.warned {
		p.warned = true
		return fmt.Errorf("%w, so one route of peer %v hides another of the same prefix, here and perhaps further on", errPathIDs, from.addr)
	}
	return nil
}

const flagExtendedLength = 0x10

// cutAttribute splits off the first path attribute. If that overruns b, it is all of b.
func cutAttribute(b []byte) (code bgpparse.AttrCode, whole, value []byte) {
	f := fields{rest: b}
	flags, code := f.u8(), bgpparse.AttrCode(f.u8())
	size := int(f.u8())
	if flags&flagExtendedLength != 0 {
		size = size<<8 | int(f.u8())
	}
	if value = f.take(size); f.short {
		return 0, b, nil
	}
	return code, b[:len(b)-len(f.rest)], value
}

// nextHop finds the entry's next hop, and reports whether the classic fields of an
// UPDATE can carry the route.
func (e *ribEntry) nextHop() (hop []byte, classic bool) {
	if len(e.hop) > 0 {
		return e.hop, false
	}
	var plain, multiprotocol []byte
	for b := e.attributes; len(b) > 0; {
		code, whole, v := cutAttribute(b)
		switch b = b[len(whole):]; {
		case code == bgpparse.AttrNextHop && plain == nil:
			plain = v
		case code != bgpparse.AttrMPReach || len(v) == 0 || multiprotocol != nil:
		// RFC 6396 section 4.3.4 keeps only the next hop of MP_REACH_NLRI, but many
		// writers keep all of it, with the routes that came in the same UPDATE.
		case int(v[0]) == len(v)-1:
			multiprotocol = v[1:]
		case len(v) >= 4 && int(v[3]) <= len(v)-4:
			multiprotocol = v[4:][:v[3]]
		}
	}
	// Beside an IPv6 next hop, FRR writes a NEXT_HOP of 0.0.0.0.
	hasPlain := len(plain) == 4 && be.Uint32(plain) != 0
	if e.family == bgpparse.IPv4Unicast && (hasPlain || multiprotocol == nil) {
		return nil, true
	}
	if multiprotocol == nil && hasPlain {
		return plain, false
	}
	return multiprotocol, false
}

// buildUpdate returns the UPDATE that announces the entry's route and no other.
func (c *Converter) buildUpdate(e *ribEntry) []byte {
	c.nlri, c.attributes = append(append(c.nlri[:0], e.pathID...), e.nlri...), c.attributes[:0]
	if hop, classic := e.nextHop(); !classic { // It goes first, where a malformed attribute cannot hide it.
		c.attributes, c.nlri = bgpwrite.AppendReach(c.attributes, e.family, hop, c.nlri), c.nlri[:0]
	}
	for rest := e.attributes; len(rest) > 0; {
		code, whole, _ := cutAttribute(rest)
		if rest = rest[len(whole):]; code != bgpparse.AttrMPReach && code != bgpparse.AttrMPUnreach {
			c.attributes = append(c.attributes, whole...)
		}
	}
	return bgpwrite.AppendUpdateOf(c.update[:0], nil, c.attributes, c.nlri)
}
