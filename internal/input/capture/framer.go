package capture

import (
	"bytes"
	"fmt"
	"time"
)

// start is what is known about the first byte that a framer holds while it is
// out of step.
type start uint8

const (
	startAnywhere start = iota // joined in mid-stream, or after a gap
	startLikely                // the start of a raw file, which may have been cut
	startCertain               // just after a SYN: if no message is here, this is not BMP
)

// framer cuts one byte stream into BMP messages. It opens a Stream only when
// it has found one, so foreign traffic passes unseen.
type framer struct {
	out  *output
	conn Connection
	// beforeOpen, if set, is called before the handler hears of the connection.
	beforeOpen func()

	stream Stream
	start  start
	inStep bool
	done   bool

	held   []byte // an unfinished message, or the bytes still being searched
	offset int64  // of held[0], or of the next byte if nothing is held
	whole  int64  // the offset just past the last whole message
	// missing counts the bytes since whole that are not in the recording.
	missing int64
	time    time.Time
	// firstErr is what is wrong with the first bytes, read as a header.
	firstErr error
}

// write takes the next bytes of the stream.
func (f *framer) write(data []byte, at time.Time) {
	if f.done {
		return
	}
	f.time = later(f.time, at)
	if !f.inStep {
		f.held = append(f.held, data...)
		f.findStep(false)
		return
	}
	// Only a message that spans two writes is copied.
	for len(f.held) > 0 && len(data) > 0 && !f.done {
		size, _ := messageSize(f.held, f.out.maxMessage)
		n := min(max(size, headerSize)-len(f.held), len(data))
		f.held, data = append(f.held, data[:n]...), data[n:]
		if rest := f.deliver(f.held); len(rest) == 0 {
			f.held = f.held[:0]
		}
	}
	if len(data) > 0 && !f.done {
		f.held = append(f.held, f.deliver(data)...)
	}
}

// deliver passes on the whole messages at the start of data and returns the rest.
func (f *framer) deliver(data []byte) (rest []byte) {
	var count int64
	rest = data
	size, err := messageSize(rest, f.out.maxMessage)
	for ; size > 0 && size <= len(rest); size, err = messageSize(rest, f.out.maxMessage) {
		rest = rest[size:]
		count++
	}
	if run := data[:len(data)-len(rest)]; count > 0 && f.out.err == nil {
		f.offset += int64(len(run))
		f.whole = f.offset
		f.out.summary.Messages += count
		f.out.err = f.stream.Messages(run, f.time)
	}
	// Waiting for all six bytes makes the report independent of segment sizes.
	if err != nil && len(rest) >= headerSize {
		header := rest[:headerSize]
		f.out.warn(&f.conn, f.offset, "broken BMP header %x: %v; the rest of the connection is ignored", header, err)
		f.close(End{Reason: EndBadFraming, Time: f.time, Err: err, Header: header})
		return nil
	}
	return rest
}

// findStep looks for the first message in held, and delivers from there.
func (f *framer) findStep(final bool) {
	limit := f.out.maxMessage
	if f.start != startAnywhere {
		switch startsInStep(f.held, limit, final) {
		case yes:
			f.enterStep()
			return
		case undecided:
			return
		}
		_, f.firstErr = messageSize(f.held, limit)
		if f.start == startCertain && !isProxyHeader(f.held) {
			f.done, f.held = true, nil
			return
		}
		f.start = startAnywhere
	}
	n, found := search(f.held, limit, final)
	f.offset += int64(n)
	if f.held = f.held[n:]; found {
		f.enterStep()
	} else if n > 0 {
		f.held = bytes.Clone(f.held) // lets go of the searched bytes
	}
}

// isProxyHeader recognises the PROXY protocol, with which a load balancer may
// open a BMP connection.
func isProxyHeader(b []byte) bool {
	return bytes.HasPrefix(b, []byte("PROXY ")) || bytes.HasPrefix(b, []byte("\r\n\r\n\x00\r\n"))
}

func (f *framer) enterStep() {
	if f.stream == nil {
		if f.beforeOpen != nil {
			f.beforeOpen()
		}
		if f.offset > 0 {
			f.out.warn(&f.conn, 0, "skipped %d bytes before the first whole message", f.offset)
		}
		if f.out.err == nil {
			f.out.summary.Connections++
			f.stream, f.out.err = f.out.handler.Open(f.conn)
		}
	} else {
		f.reportLoss()
	}
	f.inStep, f.start, f.missing = true, startAnywhere, 0
	f.held = bytes.Clone(f.deliver(f.held))
}

// gap says that the next n bytes of the stream are not in the recording.
func (f *framer) gap(n int64) {
	if !f.inStep && !f.done && len(f.held) > 0 {
		// What looks foreign with a piece missing may yet be BMP.
		f.start = min(f.start, startLikely)
		f.findStep(true)
	}
	f.offset += int64(len(f.held)) + n
	f.missing += n
	f.held, f.inStep, f.start = nil, false, startAnywhere
}

func (f *framer) reportLoss() {
	loss := Loss{Offset: f.whole, Bytes: f.offset - f.whole, Time: f.time}
	f.out.warn(&f.conn, loss.Offset, "lost %d bytes of messages, because %d of them are missing from the capture", loss.Bytes, f.missing)
	if f.out.err == nil {
		f.out.err = f.stream.Lost(loss)
	}
}

// end finishes the stream, if it is one of BMP.
func (f *framer) end(reason EndReason, at time.Time) {
	if !f.inStep && !f.done {
		f.findStep(true)
	}
	f.time = later(f.time, at)
	switch {
	case f.done || f.stream == nil:
		f.done, f.held = true, nil
		return
	case !f.inStep:
		f.reportLoss()
	case len(f.held) > 0:
		f.out.warn(&f.conn, f.offset, "the last message is truncated after %d bytes (%v)", len(f.held), reason)
	}
	f.close(End{Reason: reason, Time: f.time})
}

func (f *framer) close(end End) {
	f.done, f.held = true, nil
	if f.out.err == nil {
		end.Offset = f.whole
		f.out.err = f.stream.End(end)
	}
}

// whyNoBMP explains a raw input in which nothing was found.
func (f *framer) whyNoBMP() string {
	if f.firstErr != nil {
		return fmt.Sprintf("the input is not pcap, pcapng, MRT or raw BMP (at offset 0, %v)", f.firstErr)
	}
	return "the input starts like raw BMP, but holds no whole message"
}
