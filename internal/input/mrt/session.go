package mrt

import (
	"bufio"
	"cmp"
	"net/netip"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

const bmpVersion = 3

// session is what is known of the router that wrote the records of one BMP session.
type session struct {
	// id and view come from the first peer index, and are empty without one.
	id   netip.Addr
	view string
	// index is that of the latest dump, and dumped holds the families of all dumps.
	index  *peerIndex
	dumped map[bgpparse.Family]bool

	peers map[netip.Addr][]*peer
	// ends holds both addresses of every BGP session that a record named.
	ends map[netip.Addr]bool
	// resume is the time from which an update file would carry on.
	resume time.Time
}

// begin starts a session. index is nil if the first record is not from a dump.
func (c *Converter) begin(at time.Time, index *peerIndex, replace bool) {
	s := &session{dumped: map[bgpparse.Family]bool{}, peers: map[netip.Addr][]*peer{}, ends: map[netip.Addr]bool{}}
	if index != nil {
		s.id, s.view = index.id, index.view
	}
	name := cmp.Or(s.view, c.name)
	if s.id.IsValid() && s.view != "" {
		name = s.view + "@" + s.id.String()
	} else if s.id.IsValid() {
		name = s.id.String()
	}
	if c.flush(); c.err == nil {
		c.err = c.out.Begin(at, replace)
	}
	c.session, c.joined = s, true
	c.next(at)
	c.run = bmp.AppendMessage(c.run, bmpVersion, bmp.TypeInitiation, bmp.Text(bmp.TLVSysDescr, "MRT file "+c.name), bmp.Text(bmp.TLVSysName, name))
}

// joinDump chooses the session for a dump, at its first route. Routers write one
// dump for each table, so one that only adds a family belongs to the dump before.
// A later dump of the same table lacks what was withdrawn, so it replaces the session.
func (c *Converter) joinDump(family bgpparse.Family) {
	s, index := c.session, c.index
	if s == nil || s.index != index {
		sameRouter := s != nil && s.index != nil && s.id == index.id && (s.id.IsValid() || c.joined)
		switch {
		case !sameRouter, s.dumped[family] && s.view != index.view, index.at.Before(s.index.at.Add(-slack)):
			c.begin(index.at, index, false)
		case s.dumped[family] && index.at.After(s.index.at):
			c.begin(index.at, index, true)
		}
		s = c.session
		s.index, s.resume, c.joined = index, index.at, true
		for _, p := range index.peers {
			s.ends[p.addr] = true
		}
	}
	s.dumped[family] = true
}

// slack is how far the files of one router may overlap in time.
const slack = time.Minute

// isContinuedBy looks ahead in a file. Update files do not name their router, so it
// goes by the time and by the addresses of the BGP sessions.
func (s *session) isContinuedBy(in *bufio.Reader) bool {
	b, _ := in.Peek(in.Size())
	for len(b) >= headerSize {
		h := parseHeader(b)
		body := b[headerSize:][:min(int64(h.length), int64(len(b)-headerSize))]
		b = b[headerSize+len(body):]
		if h.isPeerIndex() || h.isOldDump() {
			break
		}
		if !h.isBGP4MP() {
			continue
		}
		m, err := parseBGP4MP(h, body)
		if err == nil && m.at.Before(s.resume.Add(-slack)) {
			break
		}
		if err == nil && (s.knows(m.peer) || s.knows(m.local)) {
			return true
		}
	}
	return false
}

func (s *session) knows(addr netip.Addr) bool { return !addr.IsUnspecified() && s.ends[addr] }
