package capture

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"bmpcollector/internal/input/mrt"
)

// Archive lets MRT files that are read one after the other continue one connection,
// so that update files apply to the RIB dump before them. The zero value is ready
// for use.
type Archive struct {
	converter mrt.Converter
	streams   []Stream // Those that are open, by the number of their session.
	time      time.Time

	hadDump, lacksDump bool
}

// LacksDump reports whether updates came before any table dump.
func (a *Archive) LacksDump() bool { return a.lacksDump }

// Close ends the connections that the last MRT file left open.
func (a *Archive) Close() error {
	a.converter = mrt.Converter{}
	return a.end()
}

func (a *Archive) end() (err error) {
	for _, stream := range a.streams {
		err = cmp.Or(err, stream.End(End{Reason: EndOfFile, Time: a.time}))
	}
	a.streams = nil
	return err
}

func readMRT(in *bufio.Reader, out *output) error {
	archive := out.archive
	if archive == nil {
		archive = new(Archive)
	}
	archive.hadDump = archive.hadDump || out.summary.Dump
	archive.lacksDump = archive.lacksDump || !archive.hadDump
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

func (f *mrtFile) Begin(session int, at time.Time) error {
	f.time = later(f.time, at)
	if session < len(f.streams) {
		old := f.streams[session]
		f.streams = slices.Delete(f.streams, session, session+1)
		if f.out.err = old.End(End{Reason: EndSuperseded, Time: f.time}); f.out.err != nil {
			return f.out.err
		}
	}
	f.out.summary.Connections++
	var stream Stream
	if stream, f.out.err = f.out.handler.Open(Connection{}); f.out.err == nil {
		f.streams = slices.Insert(f.streams, session, stream)
	}
	return f.out.err
}

func (f *mrtFile) End() error {
	f.out.err, f.time = f.end(), time.Time{}
	return f.out.err
}

func (f *mrtFile) Messages(session int, run []byte, count int, at time.Time) error {
	f.time = later(f.time, at)
	f.out.summary.Messages += int64(count)
	f.out.err = f.streams[session].Messages(run, f.time)
	return f.out.err
}

func (f *mrtFile) Skipped(session int, offset, size int64, cause string) error {
	f.out.warn(nil, offset, "%s", cause)
	if session >= 0 {
		f.out.err = f.streams[session].Lost(Loss{Offset: offset, Bytes: size, Time: f.time, Cause: fmt.Sprintf("%s, offset %d: %s", f.out.name, offset, cause)})
	}
	return f.out.err
}
