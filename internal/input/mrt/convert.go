package mrt

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// Output receives what a Converter makes. An error from it stops the conversion.
type Output interface {
	// Begin starts a BMP session. Sessions are numbered from 0. If one with this number is
	// open, the new one shows the same table at a later time, so the old routes have ended.
	Begin(session int, at time.Time) error
	// End says that nothing more will come for the sessions that are open.
	End() error
	// Messages delivers count whole BMP messages, which are valid during the call.
	Messages(session int, run []byte, count int, at time.Time) error
	// Skipped reports a record that gave no messages, or not all of them. session is
	// the one whose table may be wrong for lack of them, or -1.
	Skipped(session int, offset, size int64, cause string) error
}

// Description starts the sysDescr of every session.
const Description = "MRT file "

// ErrNoRoutes is the error for a file in which no record could be used.
var ErrNoRoutes = errors.New("this MRT file has no BGP record that can be read")

// Converter turns MRT files into BMP. Files that follow each other in time, and have
// peers in common, continue one session. The zero value is ready for use.
type Converter struct {
	sessions []*session // Those of the router in hand.
	session  *session   // The one that messages go to. It is nil before the first route or state change.

	// These are about the file in hand.
	out    Output
	name   string
	joined bool       // The file's records go into sessions.
	index  *peerIndex // The latest, or nil.
	used   int        // How many records were understood.
	err    error      // The first from out.
	losses []loss     // Those that are not yet reported.
	// peerIsFirst is the order of the addresses in BGP4MP_ENTRY.
	peerIsFirst bool

	run   []byte // Messages that wait for more with the same time.
	count int
	at    time.Time

	update, attributes, nlri []byte // The memory of the last UPDATE made from a dump.
}

// runSize is how many bytes of messages are worth a call of their own.
const runSize = 64 << 10

// Convert reads one file to its end, and returns the offset that it reached. name is
// for a router that the file does not name. A record that is malformed costs only
// itself. A file that ends within a record gives io.ErrUnexpectedEOF.
func (c *Converter) Convert(in *bufio.Reader, name string, out Output) (offset int64, err error) {
	*c = Converter{sessions: c.sessions, session: c.session, out: out, name: name}
	c.joined = slices.ContainsFunc(c.sessions, func(s *session) bool { return s.isContinuedBy(in) })
	var body []byte
	reported := map[header]bool{}
	for c.err == nil {
		var h header
		if h, body, err = c.readRecord(in, body); err != nil {
			break
		}
		size := headerSize + int64(h.length)
		known, fault := c.convert(h, body)
		kind := header{kind: h.kind, subtype: h.subtype}
		switch {
		case fault != nil && !errors.Is(fault, errNoPeerIndex):
			c.losses = append(c.losses, loss{offset, size, fmt.Sprintf("MRT record of type %d, subtype %d: %v", h.kind, h.subtype, fault)})
			if errors.Is(fault, errPathIDs) {
				c.used++
			}
		case known && fault == nil:
			c.used++
		case reported[kind] || len(reported) == maxReported:
		case fault != nil:
			reported[kind] = true
			c.losses = append(c.losses, loss{offset, size, fault.Error()})
		default:
			reported[kind] = true
			c.skip(-1, loss{offset, size, fmt.Sprintf("MRT records of type %d, subtype %d are not supported, and are skipped", h.kind, h.subtype)})
		}
		c.reportLosses(false)
		offset += size
	}
	c.endEmptyDump()
	c.reportLosses(true)
	switch c.flush(); {
	case c.err != nil:
		return offset, c.err
	case c.used == 0 && (errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)):
		return offset, ErrNoRoutes
	case errors.Is(err, io.EOF):
		return offset, nil
	}
	return offset, err
}

// readRecord reuses body. It passes on the messages so far before any read that may
// wait, as one of a pipe does.
func (c *Converter) readRecord(in *bufio.Reader, body []byte) (header, []byte, error) {
	fill := func(n int) (err error) {
		if in.Buffered() < n {
			c.flush()
		}
		// A long record gets room only as its bytes arrive.
		for body = body[:0]; len(body) < n && err == nil; {
			have, more := len(body), min(n-len(body), runSize)
			body = slices.Grow(body, more)[:have+more]
			_, err = io.ReadFull(in, body[have:])
		}
		return err
	}
	if err := fill(headerSize); err != nil {
		return header{}, nil, err
	}
	h := parseHeader(body)
	if h.length > maxRecord {
		return h, nil, fmt.Errorf("an MRT record claims to be %d bytes long, so the file is damaged", h.length)
	}
	err := fill(int(h.length))
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return h, body, err
}

func (c *Converter) convert(h header, body []byte) (known bool, fault error) {
	switch {
	case h.isBGP4MP():
		return true, c.convertBGP4MP(h, body)
	case h.isPeerIndex():
		c.endEmptyDump()
		c.index, fault = parsePeerIndex(h, body)
		return true, fault
	case h.isRIB():
		return true, c.convertRIB(h, body)
	case h.isEntry():
		return true, c.convertEntry(h, body)
	case h.isOldDump():
		return true, c.convertOldDump(h, body)
	}
	return h.kind == typeTableDumpV2 && h.subtype == geoPeerTable, nil
}

// loss is a record that may have had routes.
type loss struct {
	offset, size int64
	cause        string
}

// maxReported bounds the reports of a cause that could be given for thousands of records in a row.
const maxReported = 100

func (c *Converter) skip(session int, l loss) {
	if c.flush(); c.err == nil {
		c.err = c.out.Skipped(session, l.offset, l.size, l.cause)
	}
}

// reportLosses tells the session of its losses. Those before its first route wait for it to begin.
func (c *Converter) reportLosses(atEnd bool) {
	session := -1
	if c.joined && (c.index == nil || c.index.session != nil || c.index.isEmpty) {
		session = c.session.number
	} else if !atEnd && len(c.losses) < maxReported {
		return
	}
	for _, l := range c.losses {
		c.skip(session, l)
	}
	c.losses = c.losses[:0]
}

// next makes ready for one more message, which the caller appends to c.run.
func (c *Converter) next(at time.Time) {
	if !at.Equal(c.at) || len(c.run) >= runSize {
		c.flush()
	}
	c.at = at
	c.count++
}

func (c *Converter) flush() {
	if c.count > 0 && c.err == nil {
		c.err = c.out.Messages(c.session.number, c.run, c.count, c.at)
	}
	c.run, c.count = c.run[:0], 0
}
