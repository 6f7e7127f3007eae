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
)

// bgp4mp is a record of an update file: a BGP message, or a change of state.
type bgp4mp struct {
	at                time.Time
	peerASN, localASN uint32
	peer, local       netip.Addr

	isStateChange, wideAS, withIDs bool
	direction                      int
	// rest is the BGP message, or the old and the new state.
	rest []byte
}

var errShort = errors.New("it is too short for its fields")

func parseBGP4MP(h header, body []byte) (m bgp4mp, err error) {
	if h.isOldBGP() {
		return parseOldBGP(h, body)
	}
	switch h.subtype {
	case 4, 5, 7, 9, 11:
		m.wideAS = true
	}
	switch h.subtype {
	case 6, 7, 10, 11:
		m.direction = sent
	}
	m.isStateChange, m.withIDs = h.subtype == 0 || h.subtype == 5, h.subtype >= 8

	f := fields{rest: body}
	var micros uint32
	if h.kind == typeBGP4MPET {
		micros = f.u32()
	}
	m.at, m.peerASN, m.localASN = timeOf(h.seconds, micros), f.asn(m.wideAS), f.asn(m.wideAS)
	if m.isStateChange && len(f.rest) == 4 {
		// Zebra and its successors leave out the addresses of a peer that has no socket.
		m.peer, m.local, m.rest = netip.IPv4Unspecified(), netip.IPv4Unspecified(), f.rest
		return m, nil
	}
	f.take(2)      // The interface.
	afi := f.u16() // That of the two addresses, and not of the routes.
	m.peer, m.local, m.rest = f.addr(afi == 2), f.addr(afi == 2), f.rest
	switch {
	case f.short || m.isStateChange && len(m.rest) < 4:
		return m, errShort
	case afi != 1 && afi != 2:
		return m, fmt.Errorf("the peer's address family is %d, not 1 or 2", afi)
	}
	return m, nil
}

func (c *Converter) convertBGP4MP(h header, body []byte) error {
	m, err := parseBGP4MP(h, body)
	if err != nil {
		return err
	}
	if c.endEmptyDump(); !c.joined {
		c.begin(m.at, nil)
	}
	for _, s := range c.sessionsOf(m.peer) {
		c.use(s)
		err = cmp.Or(err, c.convertMessage(&m))
	}
	return err
}

func (c *Converter) convertMessage(m *bgp4mp) error {
	s := c.session
	p := s.peerOfUpdate(m.peer, m.peerASN)
	if p.local != m.local || !m.local.IsValid() {
		s.ends[m.peer], s.ends[m.local] = true, true
	}
	if s.resume = m.at; m.local.IsValid() {
		p.local, p.localASN = m.local, m.localASN
	}
	if m.isStateChange {
		const established = 6
		was, is := be.Uint16(m.rest) == established, be.Uint16(m.rest[2:]) == established
		if is && !was {
			if opens := p.opens; p.up { // The file lacks the end of the old session, whose routes are gone.
				c.peerDown(p, m.at)
				p.opens = opens
			}
			p.down = unexplained
			c.peerUp(p, m.at, m.at, "")
		} else if was && !is && !m.peer.IsUnspecified() {
			c.peerDown(p, m.at)
		}
		return nil
	}
	if len(m.rest) > math.MaxUint16 {
		return fmt.Errorf("its BGP message has %d bytes, more than BGP allows", len(m.rest))
	}
	switch kind, message, trailer, err := bgpparse.Split(m.rest); {
	// A broken message goes on as it is, and becomes a decode_error that names the peer.
	case err != nil || kind == bgpparse.TypeUpdate:
		return c.convertUpdate(p, m, message)
	case kind == bgpparse.TypeOpen:
		if open, _ := bgpparse.ParseOpen(bytes.Clone(message)); open.ID.IsValid() {
			p.opens[m.direction] = &open
		}
	case kind == bgpparse.TypeNotification:
		reason := [...]bmp.DownReason{received: bmp.DownRemoteNotification, sent: bmp.DownLocalNotification}[m.direction]
		p.down = bmp.PeerDown{Reason: reason, Notification: bytes.Clone(m.rest[:len(m.rest)-len(trailer)])}
	}
	return nil
}

func (c *Converter) convertUpdate(p *peer, m *bgp4mp, body []byte) error {
	var families bgpparse.FamilySet
	if m.withIDs || p.pathIDs[m.direction] != 0 {
		var u bgpparse.Update
		_ = u.Decode(body, !m.wideAS) // A fault is reported when the message is normalized.
		for _, b := range u.Blocks {
			families |= bgpparse.SetOf(b.Family)
		}
	}
	c.expect(p, m.at, m.direction, families, m.withIDs)
	// A NOTIFICATION that an UPDATE follows belonged to a second, colliding connection.
	p.down = unexplained
	peer := headerAt(p.header, m.at)
	if !m.wideAS {
		peer.Flags |= bmp.FlagTwoByteAS
	}
	if m.direction == sent {
		peer.Flags |= bmp.FlagAdjRIBOut | bmp.FlagPostPolicy
	}
	c.next(m.at)
	c.run = bmp.AppendPeerMessage(c.run, bmpVersion, bmp.TypeRouteMonitoring, peer, m.rest)
	if m.withIDs && m.direction == received && p.unnumbered&families != 0 && !p.warned {
		p.warned = true
		return fmt.Errorf("%w that the updates of peer %v have, so routes that it withdraws may stay", errPathIDs, m.peer)
	}
	return nil
}
