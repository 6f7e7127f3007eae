package mrt

import (
	"bufio"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

const bmpVersion = 3

// session is what is known of one BMP session. A router has one for each table of a family.
type session struct {
	number int // Its index in Converter.sessions.
	// id and view come from the first peer index, and are empty without one.
	id   netip.Addr
	view string
	// index is that of the latest dump, and dumped holds the dump of each family.
	index  *peerIndex
	dumped map[bgpparse.Family]*peerIndex

	peers map[netip.Addr][]*peer
	// ends holds both addresses of every BGP session that a record named.
	ends map[netip.Addr]bool
	// resume is the time from which an update file would carry on.
	resume time.Time
}

// maxTables bounds the sessions that are open at once.
const maxTables = 1024

// begin starts the first session of a router. index is nil if the first record is not from a dump.
func (c *Converter) begin(at time.Time, index *peerIndex) {
	if c.flush(); c.err == nil {
		c.err = c.out.End()
	}
	c.sessions = nil
	c.beginTable(0, at, index)
}

// beginTable starts a session of the router in hand, or replaces the one with that number.
func (c *Converter) beginTable(number int, at time.Time, index *peerIndex) {
	s := &session{number: number, dumped: map[bgpparse.Family]*peerIndex{}, peers: map[netip.Addr][]*peer{}, ends: map[netip.Addr]bool{}}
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
		c.err = c.out.Begin(number, at)
	}
	if number == len(c.sessions) {
		c.sessions = append(c.sessions, nil)
	}
	c.sessions[number], c.session, c.joined = s, s, true
	c.next(at)
	c.run = bmp.AppendMessage(c.run, bmpVersion, bmp.TypeInitiation, bmp.Text(bmp.TLVSysDescr, Description+c.name), bmp.Text(bmp.TLVSysName, name))
}

// use sends the next messages in s.
func (c *Converter) use(s *session) {
	if s != c.session {
		c.flush()
		c.session = s
	}
}

// isSameRouter reports whether the dump in hand carries on from the sessions that are open.
func (c *Converter) isSameRouter() bool {
	s := c.session
	return s != nil && s.index != nil && s.id == c.index.id && (s.id.IsValid() || c.joined) && !c.index.at.Before(s.index.at.Add(-slack))
}

// joinDump chooses the session for a dump, at its first route. Routers write one
// dump for each table, so one that only adds a family belongs to a dump before.
// A later dump of the same table lacks what was withdrawn, so it replaces the session.
func (c *Converter) joinDump(family bgpparse.Family) {
	index := c.index
	if index.session == nil {
		same := slices.IndexFunc(c.sessions, func(s *session) bool { return s.dumped[family] != nil && s.dumped[family].view == index.view })
		free := slices.IndexFunc(c.sessions, func(s *session) bool { return s.dumped[family] == nil && s.view == index.view })
		if free < 0 {
			free = slices.IndexFunc(c.sessions, func(s *session) bool { return s.dumped[family] == nil && len(s.dumped) > 0 })
		}
		switch {
		case !c.isSameRouter(), same < 0 && free < 0 && len(c.sessions) == maxTables:
			c.begin(index.at, index)
		case same >= 0 && index.at.After(c.sessions[same].dumped[family].at):
			c.beginTable(same, index.at, index)
		case same >= 0:
			c.use(c.sessions[same])
		case free >= 0:
			c.use(c.sessions[free])
		default:
			c.beginTable(len(c.sessions), index.at, index)
		}
		c.adoptIndex()
	}
	c.use(index.session)
	c.session.dumped[family] = index
}

func (c *Converter) adoptIndex() {
	s := c.session
	s.index, s.resume, c.index.session, c.joined = c.index, c.index.at, s, true
	for _, p := range c.index.peers {
		s.ends[p.addr] = true
	}
}

// endEmptyDump deals with a dump that turned out to have no routes. It replaces an earlier
// one of its table. Without a view name, one that follows at once may be of another family.
func (c *Converter) endEmptyDump() {
	index := c.index
	if index == nil || index.session != nil || index.isEmpty {
		return
	}
	index.isEmpty = true
	same := slices.IndexFunc(c.sessions, func(s *session) bool {
		return s.index != nil && s.view == index.view && index.at.After(s.index.at) && (s.view != "" || index.at.Sub(s.index.at) > slack)
	})
	switch {
	case !c.isSameRouter():
		c.begin(index.at, index)
	case same >= 0:
		c.beginTable(same, index.at, index)
	default:
		c.joined = true
		return
	}
	c.adoptIndex()
}

// sessionsOf returns where the updates of a peer go: to each table that has had routes
// of it, since a router can put them in several, or else to the first.
func (c *Converter) sessionsOf(addr netip.Addr) []*session {
	if len(c.sessions) > 1 {
		if list := slices.DeleteFunc(slices.Clone(c.sessions), func(s *session) bool { return s.peers[addr] == nil }); len(list) > 0 {
			return list
		}
	}
	return c.sessions[:1]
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
		if h.isPeerIndex() || h.isOldDump() || h.isEntry() {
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
