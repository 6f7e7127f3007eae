package rpki

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"time"
)

const (
	// A cache may be silent for patience while it owes us an answer, and may take
	// answerTime over the whole of it.
	patience   = 10 * time.Second
	answerTime = 10 * time.Minute
	// queryPause keeps a flood of Serial Notify PDUs from costing a core.
	queryPause = 200 * time.Millisecond
)

// conversation is one connection to a cache. It starts with a Reset Query, so it needs
// nothing from an earlier one.
type conversation struct {
	conn   net.Conn
	in     *bufio.Reader
	limits limits

	// version is settled by the cache's first answer (RFC 8210 section 7).
	version uint8
	settled bool
	// until is when the present wait ends, and asking says that it is for an answer.
	until  time.Time
	asking bool
	// notified says that a Serial Notify has come since the last query was sent.
	notified bool

	// These are from the last End of Data. set is nil before the first.
	session uint16
	serial  uint32
	timers  timers
	set     *Set
	aspas   map[aspaKey][]uint32
}

func newConversation(conn net.Conn, version uint8, l limits) *conversation {
	c := &conversation{conn: conn, version: version, limits: l}
	c.in = bufio.NewReaderSize(c, maxPDU)
	return c
}

// Read fills the buffer, and gives the cache until c.until to send more.
func (c *conversation) Read(b []byte) (int, error) {
	deadline := c.until
	if soon := time.Now().Add(patience); c.asking && soon.Before(deadline) {
		deadline = soon
	}
	_ = c.conn.SetReadDeadline(deadline) // Read reports a closed connection.
	return c.conn.Read(b)
}

// follow passes the set to publish after each End of Data, until something fails.
func (c *conversation) follow(publish func()) error {
	for {
		err := c.synchronize()
		if err == nil {
			publish()
			time.Sleep(queryPause)
			err = c.wait()
		}
		if f, ok := errors.AsType[*fault](err); ok {
			_ = c.send(errorReport(c.version, f)) // The connection ends either way.
		}
		if err != nil {
			return err
		}
	}
}

func (c *conversation) send(p pdu) error {
	_ = c.conn.SetWriteDeadline(time.Now().Add(patience)) // Write reports a closed connection.
	_, err := c.conn.Write(p.bytes())
	return err
}

// next returns the next PDU. An Error Report comes back as a refusal.
func (c *conversation) next() (pdu, error) {
	p, err := readPDU(c.in)
	switch {
	case err != nil:
		return p, err
	case p.kind == pduErrorReport:
		return p, p.refusal()
	case p.kind == pduSerialNotify && !c.settled:
		return p, nil
	case !c.settled && p.version <= c.version:
		c.version, c.settled = p.version, true
	case p.version != c.version:
		return p, faultf(codeUnexpectedVersion, "it sent version %d in a conversation of version %d", p.version, c.version)
	}
	if p.kind == pduSerialNotify {
		c.notified = true
	}
	return p, nil
}

// wait returns when it is time for the next query.
func (c *conversation) wait() error {
	if c.notified {
		return nil
	}
	c.until, c.asking = time.Now().Add(c.timers.refresh-queryPause), false
	switch p, err := c.next(); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil
	case err != nil:
		return err
	case p.kind == pduCacheReset:
		c.set = nil
	case p.kind != pduSerialNotify:
		return faultf(codeCorruptData, "it sent a PDU of type %d unasked", p.kind)
	}
	return nil
}

// answer returns the next PDU of the answer to a query.
func (c *conversation) answer() (pdu, error) {
	for {
		if p, err := c.next(); err != nil || p.kind != pduSerialNotify {
			return p, err
		}
	}
}

// ask sends a Serial Query, or a Reset Query if there is no set to build on, and reads
// the answer up to its Cache Response.
func (c *conversation) ask() error {
	query := pdu{version: c.version, kind: pduResetQuery}
	if c.set != nil {
		query = pdu{version: c.version, kind: pduSerialQuery, field: c.session, body: be.AppendUint32(nil, c.serial)}
	}
	c.until, c.asking, c.notified = time.Now().Add(answerTime), true, false
	if err := c.send(query); err != nil {
		return err
	}
	switch p, err := c.answer(); {
	case err != nil:
		return err
	case p.kind == pduCacheReset && c.set != nil:
		c.set = nil
		return c.ask()
	case p.kind != pduCacheResponse:
		return faultf(codeCorruptData, "it answered a query with a PDU of type %d", p.kind)
	case c.set != nil && p.field != c.session:
		return faultf(codeCorruptData, "its session ID changed from %d to %d", c.session, p.field)
	default:
		c.session = p.field
		return nil
	}
}

// synchronize asks for the news, and applies all of them together at End of Data.
func (c *conversation) synchronize() error {
	if err := c.ask(); err != nil {
		return err
	}
	u := update{old: c.set, limits: c.limits}
	if c.set != nil {
		u.aspas = c.aspas
	}
	for records := 0; records <= c.limits.roas; records++ {
		p, err := c.answer()
		switch {
		case errors.Is(err, io.EOF):
			return io.ErrUnexpectedEOF
		case err != nil:
			return err
		case p.kind == pduEndOfData:
			return c.finish(p, &u)
		}
		if err := u.take(p); err != nil {
			return err
		}
	}
	return faultf(codeInternalError, "it sent more than %d records", c.limits.roas)
}

func (c *conversation) finish(end pdu, u *update) (err error) {
	if end.field != c.session {
		return faultf(codeCorruptData, "its session ID changed from %d to %d", c.session, end.field)
	}
	if c.serial, c.timers, err = end.endOfData(); err != nil {
		return err
	}
	if c.set, err = u.result(); err == nil && c.set.ROAs() == 0 {
		return errNoROAs
	}
	c.aspas = u.aspas
	return err
}
