// Package capture finds the BMP sessions in a recording: raw BMP, pcap, pcapng
// or MRT, each plain or compressed. The format is recognised by content, the
// input is read once from front to back, and memory does not grow with its length.
package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"
)

// DefaultMaxMessage is the size of the largest BMP message that is accepted
// unless Options say otherwise.
const DefaultMaxMessage = 1 << 20

// ErrNoBMP is wrapped by the error for an input that is not a recording, or
// that holds no whole BMP message.
var ErrNoBMP = errors.New("no BMP found")

// Options are the settings of Read. The zero value is ready for use.
type Options struct {
	// MaxMessage is the size in bytes of the largest BMP message.
	MaxMessage int
	// Name is that of the file. It stands for a router that an MRT file does not name.
	Name string
	// Archive, unless nil, keeps the connection of an MRT file open for the next one.
	Archive *Archive
}

// Handler receives what Read finds, on the goroutine that called Read. Only
// Open is required. An error from a callback stops Read, which returns it and
// calls nothing more.
type Handler struct {
	// Open announces a connection just before its first messages.
	Open func(Connection) (Stream, error)
	// Datagram receives each whole UDP datagram.
	Datagram func(Datagram) error
	// Clock is told whenever the packet times reach a new maximum. Messages that
	// had to wait for a reordered segment may follow with an earlier time.
	Clock func(now time.Time) error
	// Warn receives what the user should know about a flawed recording.
	Warn func(Warning)
}

// Stream receives the contents of one connection.
type Stream interface {
	// Messages delivers one or more whole BMP messages, valid during the call.
	// at is the time of the packet that completed them, and never decreases
	// within a connection. It is zero where the recording has no times.
	Messages(run []byte, at time.Time) error
	// Lost says that part of the connection is not in the recording. The
	// connection goes on with the next whole message, if there is one.
	Lost(Loss) error
	// End is the last call.
	End(End) error
}

// Connection identifies a BMP connection. Raw BMP and MRT have no addresses.
type Connection struct {
	Router, Collector netip.AddrPort
}

func (c Connection) String() string {
	if !c.Router.IsValid() {
		return "raw BMP"
	}
	return fmt.Sprintf("router %v to %v", c.Router, c.Collector)
}

// Loss is a stretch of a connection that gave no messages: the bytes missing
// from the recording, and what remained of the messages that they were part of.
type Loss struct {
	Offset int64 // from the first recorded byte of the connection
	Bytes  int64
	Time   time.Time
	// Cause is set if the stretch is in the recording, but cannot be read.
	Cause string
}

// EndReason says how a connection ended.
type EndReason uint8

// The ways in which a connection ends.
const (
	EndOfFile     EndReason = iota // the recording ended; the router may be fine
	EndClosed                      // the router sent FIN
	EndReset                       // either side sent RST
	EndReplaced                    // a new SYN came on the same ports
	EndLost                        // the connection could not be followed any further
	EndBadFraming                  // a common header was broken; see End.Err
	EndSuperseded                  // a later MRT dump shows the same table
)

func (r EndReason) String() string {
	return [...]string{
		"end of the recording", "connection closed", "connection reset",
		"replaced by a new connection", "connection lost from the recording", "broken BMP header",
		"replaced by a later dump",
	}[r]
}

// End describes the end of a connection.
type End struct {
	Reason EndReason
	Time   time.Time
	Offset int64 // just past the last whole message
	// With EndBadFraming, Err is what is wrong with the header at Offset, and
	// Header holds its bytes, valid during the call.
	Err    error
	Header []byte
}

// Datagram is a UDP datagram. Payload is valid during the call.
type Datagram struct {
	From, To netip.AddrPort
	Time     time.Time
	Payload  []byte
}

// Warning describes a flaw in a recording that did not stop Read.
type Warning struct {
	// Connection is nil for a flaw in the file itself.
	Connection *Connection
	// Offset counts from the first recorded byte of the connection, or else
	// from the start of the uncompressed file.
	Offset int64
	Cause  string
}

func (w Warning) String() string {
	if w.Connection == nil {
		return fmt.Sprintf("offset %d: %s", w.Offset, w.Cause)
	}
	return fmt.Sprintf("%v, offset %d: %s", w.Connection, w.Offset, w.Cause)
}

// Summary counts what Read found.
type Summary struct {
	Format      string // "raw", "pcap", "pcapng" or "MRT"
	Compression string // "gzip", "bzip2", "xz", "zstd", "lz4" or empty
	Dump        bool   // An MRT file begins with a table dump.
	Packets     int64
	Connections int
	Messages    int64
	Warnings    int
}

// Read passes everything in r to h. A recording that is cut short gives its
// whole messages and a warning. One that is damaged gives the messages before
// the damage, and an error. Unless a callback fails, every stream gets its End,
// except for the one that Options.Archive keeps.
func Read(r io.Reader, opts Options, h Handler) (Summary, error) {
	out := &output{handler: h, maxMessage: opts.MaxMessage, name: cmp.Or(opts.Name, formatMRT), archive: opts.Archive}
	if out.maxMessage <= 0 {
		out.maxMessage = DefaultMaxMessage
	}
	err := readLayer(r, out, 0)
	if out.err != nil {
		err = out.err
	}
	return out.summary, err
}

// output is the state that all connections of a recording share. It keeps the
// first error of a callback and then goes quiet, which spares the reassembly
// code an error path at every step.
type output struct {
	handler    Handler
	maxMessage int
	name       string
	archive    *Archive
	summary    Summary
	err        error
}

func (o *output) warn(c *Connection, offset int64, format string, args ...any) {
	o.summary.Warnings++
	if o.err == nil && o.handler.Warn != nil {
		o.handler.Warn(Warning{Connection: c, Offset: offset, Cause: fmt.Sprintf(format, args...)})
	}
}

// inputEnded sorts out the error that ended reading at offset: only one that
// is not some end of the file is returned.
func (o *output) inputEnded(err error, offset int64) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		o.warn(nil, offset, "the file is truncated")
	case err != nil && !errors.Is(err, io.EOF):
		return fmt.Errorf("cannot read past offset %d: %w", offset, err)
	}
	return nil
}

func readRaw(in io.Reader, out *output) error {
	f := framer{out: out, start: startLikely}
	buf := make([]byte, 256<<10)
	var offset int64
	var err error
	for err == nil && out.err == nil && !f.done {
		var n int
		n, err = in.Read(buf)
		f.write(buf[:n], time.Time{})
		offset += int64(n)
		// A recording that starts inside one message has shown the whole of the
		// next by now, so there is no need to search a large foreign file.
		if f.stream == nil && offset > 2*int64(out.maxMessage) {
			break
		}
	}
	f.end(EndOfFile, time.Time{})
	if err := out.inputEnded(err, offset); err != nil {
		return err
	}
	if out.summary.Messages == 0 {
		return fmt.Errorf("%w: %s", ErrNoBMP, f.whyNoBMP())
	}
	return nil
}
