package collector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/input/bfd"
	"bmpcollector/internal/input/capture"
	"bmpcollector/internal/pipeline/session"
	"bmpcollector/internal/text/ratelog"
)

// A file can wait, so its journal is only a buffer between the stages.
const bufferSize = 32 << 20

// Decode runs recordings through the pipeline, and returns when the sinks have
// taken all of their events.
func Decode(ctx context.Context, s *config.Settings, paths []string, log *slog.Logger) error {
	dir, err := os.MkdirTemp("", "bmpcollector-decode-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	buffered := *s
	buffered.Journal = config.Journal{Dir: dir, Limit: bufferSize}
	c := &Collector{settings: &buffered, log: log, recorded: true}
	if err := c.open(openJournal, openSecurity, openSinks, openFiles(paths)); err != nil {
		return err
	}
	return errors.Join(c.Run(ctx), ctx.Err())
}

// openFiles reads recordings in place of routers. A file that fails does not stop the next.
func openFiles(paths []string) opener {
	return func(c *Collector) (stage, error) {
		return stage{feed: func(ctx context.Context) (errs error) {
			f := newFileReader(ctx, c, new(capture.Archive))
			for _, path := range paths {
				if err := f.read(path); err != nil && ctx.Err() == nil {
					errs = errors.Join(errs, err)
				}
			}
			return errors.Join(errs, f.archive.Close())
		}}, nil
	}
}

// fileReader feeds the connections of one recording after another to sessions.
type fileReader struct {
	*Collector
	ctx     context.Context
	archive *capture.Archive
	name    string
	limited *slog.Logger

	holding map[*recordedConn]bool // The connections whose sequencers hold messages.
	bfd     *bfd.Meter
	links   map[netip.Addr]*session.Stream
	broken  error
	// wait lets the other files reach a time. It is set if the collector has a loader.
	wait func(time.Time) error
}

func newFileReader(ctx context.Context, c *Collector, archive *capture.Archive) *fileReader {
	return &fileReader{Collector: c, ctx: ctx, archive: archive, limited: ratelog.New(c.log, 10, 10*time.Second)}
}

func (f *fileReader) read(path string) error {
	file, err := capture.Open(f.ctx, path)
	if err != nil {
		return err
	}
	defer file.Close()
	if f.loader != nil {
		defer f.loader.track(file)()
	}
	f.name, f.broken = file.Name, nil
	f.holding, f.links = make(map[*recordedConn]bool), make(map[netip.Addr]*session.Stream)
	f.bfd = bfd.New(bfd.Options(f.settings.BFD))
	flaws := ratelog.New(f.log, 200, time.Second) // A damaged file may have millions.
	opts := capture.Options{MaxMessage: f.settings.Session.MaxMessage, Name: filepath.Base(f.name), Archive: f.archive}
	_, err = capture.Read(file, opts, capture.Handler{
		Open: func(c capture.Connection) (capture.Stream, error) {
			file.ClearProgress() // The start of the session is logged.
			return f.open(c)
		},
		Clock: f.tick, Datagram: f.datagram,
		Warn: func(w capture.Warning) {
			file.ClearProgress()
			if flaws.Warn(w.String(), "file", f.name); f.loader != nil {
				f.loader.noteFlaw(f.name + " is not whole: " + w.String())
			}
		},
	})
	for _, s := range f.links {
		s.End("", time.Time{})
	}
	if errors.Is(err, capture.ErrNoBMP) && len(f.links) > 0 {
		return nil
	}
	if err = errors.Join(err, f.broken); err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	return nil
}

func (f *fileReader) open(c capture.Connection) (capture.Stream, error) {
	origin := c.Router.String()
	if !c.Router.IsValid() {
		origin = filepath.Base(f.name)
	}
	conn := &recordedConn{file: f, stream: f.host.Open(c.Router.Addr(), origin), raw: !c.Router.IsValid()}
	if f.loader != nil {
		return f.loader.explored(conn, c, f.wait), nil
	}
	return conn, nil
}

// tick applies the hold time by the recording's clock.
func (f *fileReader) tick(now time.Time) error {
	for c := range f.holding {
		if deadline, ok := c.stream.Deadline(); !ok || !deadline.After(now) {
			c.feed(nil, deadline)
		}
	}
	return nil
}

// datagram gives each link end that BFD Express Path measures a session.
func (f *fileReader) datagram(d capture.Datagram) error {
	delays, err := f.bfd.Observe(d)
	if err != nil {
		f.limited.Warn("cannot read a BFD packet", "file", f.name, "from", d.From, "at", d.Time, "error", err)
	}
	for _, delay := range delays {
		end := delay.LocalIP
		if f.links[end] == nil {
			if len(f.links) >= maxLinkSenders {
				return fmt.Errorf("more than %d addresses send BFD Express Path packets", maxLinkSenders)
			}
			f.links[end] = f.host.Open(end, end.String())
		}
		if err := f.links[end].Raise(delay, orNow(d.Time)); err != nil {
			return err
		}
	}
	return f.ctx.Err()
}

const maxLinkSenders = 16384

// recordedConn is one BMP connection of a recording.
type recordedConn struct {
	file   *fileReader
	stream *session.Stream
	raw    bool
	failed bool
}

// orNow stands in for the times that a raw file does not have.
func orNow(at time.Time) time.Time {
	if at.IsZero() {
		return time.Now()
	}
	return at
}

func (c *recordedConn) Messages(run []byte, at time.Time) error {
	c.stream.Untimed = at.IsZero()
	c.feed(run, at)
	return c.file.ctx.Err()
}

func (c *recordedConn) feed(run []byte, at time.Time) {
	if c.failed {
		return
	}
	if _, err := c.stream.Feed(run, orNow(at)); err != nil {
		c.fail(err, at)
	}
	if _, holds := c.stream.Deadline(); holds && !c.stream.Untimed {
		c.file.holding[c] = true
	} else {
		delete(c.file.holding, c)
	}
}

func (c *recordedConn) fail(err error, at time.Time) {
	c.stream.Fail(err, orNow(at))
	if c.failed = true; c.raw { // The connection is the whole file.
		c.file.broken = err
	}
}

func (c *recordedConn) Lost(loss capture.Loss) error {
	if c.failed {
		return nil
	}
	detail := cmp.Or(loss.Cause, fmt.Sprintf("the recording lacks messages from byte %d of the connection on", loss.Offset))
	return c.stream.Raise(&event.DataLoss{Reason: "capture-gap", Bytes: uint64(loss.Bytes), Detail: detail}, orNow(loss.Time))
}

func (c *recordedConn) End(end capture.End) error {
	delete(c.file.holding, c)
	switch {
	case c.failed:
	case end.Reason == capture.EndOfFile:
		c.stream.End("", orNow(end.Time))
	case end.Reason == capture.EndClosed:
		c.stream.End(session.Closed, orNow(end.Time))
	case end.Reason == capture.EndSuperseded:
		c.stream.End(session.Closed, orNow(end.Time), end.Reason.String())
	case end.Reason == capture.EndBadFraming:
		c.fail(&session.Fault{
			Reason: session.ProtocolError, Raw: end.Header, Err: fmt.Errorf("bad common header: byte %d of the connection: %w", end.Offset, end.Err),
		}, end.Time)
	default:
		c.stream.End(session.Lost, orNow(end.Time), end.Reason.String())
	}
	return nil
}
