package capture

import (
	"bufio"
	"errors"
	"fmt"
	"time"

	"bmpcollector/internal/input/mrt"
)

// Archive lets MRT files that are read one after the other continue one connection,
// so that update files apply to the RIB dump before them. The zero value is ready
// for use.
type Archive struct {
	converter mrt.Converter
	stream    Stream // Nil if no connection is open.
	time      time.Time
}

// Close ends the connection that the last MRT file left open.
func (a *Archive) Close() error {
	a.converter = mrt.Converter{}
	return a.end(EndOfFile)
}

func (a *Archive) end(reason EndReason) error {
	stream := a.stream
	if a.stream = nil; stream == nil {
		return nil
	}
	return stream.End(End{Reason: reason, Time: a.time})
}

func readMRT(in *bufio.Reader, out *output) error {
	archive := out.archive
	if archive == nil {
		archive = new(Archive)
	}
	file := &mrtFile{Archive: archive, out: out}
	offset, err := archive.converter.Convert(in, out.name, file)
	if out.archive == nil && out.err == nil {
		out.err = archive.Close()
	}
	if out.err != nil {
		archive.converter = mrt.Converter{} // Its session may have no stream.
		return out.err
	}
	if errors.Is(err, mrt.ErrNoRoutes) {
		return fmt.Errorf("%w: %w", ErrNoBMP, err)
	}
	return out.inputEnded(err, offset)
}

// mrtFile presents the sessions that one MRT file gives as connections.
type mrtFile struct {
	*Archive
	out *output
}

func (f *mrtFile) Begin(at time.Time, replace bool) error {
	reason := EndOfFile
	if replace {
		reason, f.time = EndSuperseded, later(f.time, at)
	}
	if f.out.err = f.end(reason); f.out.err == nil {
		f.out.summary.Connections++
		f.time = at
		f.stream, f.out.err = f.out.handler.Open(Connection{})
	}
	return f.out.err
}

func (f *mrtFile) Messages(run []byte, count int, at time.Time) error {
	f.time = later(f.time, at)
	f.out.summary.Messages += int64(count)
	f.out.err = f.stream.Messages(run, f.time)
	return f.out.err
}

func (f *mrtFile) Skipped(offset, size int64, cause string, hadRoutes bool) error {
	f.out.warn(nil, offset, "%s", cause)
	if hadRoutes && f.stream != nil {
		f.out.err = f.stream.Lost(Loss{Offset: offset, Bytes: size, Time: f.time, Cause: fmt.Sprintf("%s, offset %d: %s", f.out.name, offset, cause)})
	}
	return f.out.err
}
