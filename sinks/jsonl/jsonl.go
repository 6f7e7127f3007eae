// Package jsonl is the sink that writes events as JSON Lines, to a file or to
// standard output.
//
// The file never keeps a torn line: a failed write is cut off at once, and one
// that a crash interrupted is cut off when the file is next opened. After a
// crash the last batch may appear twice.
package jsonl

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"syscall"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// Stdout is the path that stands for standard output.
const Stdout = "-"

// Small batches are still in the processor's cache when they are written, and a
// queue of them keeps the encoder and the writer from waiting for each other.
const (
	batchSize = 128 << 10
	queue     = 6
)

// Sink appends to one file.
type Sink struct {
	path    string
	file    *os.File
	regular bool
	reopen  atomic.Bool
}

// New returns a sink for the file at path, or for Stdout.
func New(path string) *Sink {
	if path == "/dev/stdout" {
		path = Stdout
	}
	return &Sink{path: path}
}

// Open implements [sinks.Sink].
func (s *Sink) Open(context.Context) error {
	if s.path == Stdout {
		s.file = os.Stdout
		return nil
	}
	if info, err := os.Stat(s.path); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		probe, err := os.OpenFile(s.path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		if errors.Is(err, syscall.ENXIO) {
			return fmt.Errorf("nothing reads the pipe %s", s.path)
		} else if err == nil {
			defer probe.Close() // Any sooner, and the reader would see the end.
		}
	}
	// Opening a named pipe for reading too lets its reader restart.
	file, err := os.OpenFile(s.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		return fmt.Errorf("%w: %w", err, sinks.ErrSettings)
	}
	info, err := file.Stat()
	if s.regular = err == nil && info.Mode().IsRegular(); s.regular {
		err = cutTornLine(file, info.Size())
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	s.file = file
	return nil
}

// cutTornLine removes what follows the last newline, if it is the start of an
// event. Anything else is not ours to remove, and gets a newline instead.
func cutTornLine(file *os.File, size int64) error {
	const start = `{"type":"`
	buf := make([]byte, 64<<10)
	lineStart := size
	for found := false; !found && lineStart > 0; {
		part := buf[:min(lineStart, int64(len(buf)))]
		lineStart -= int64(len(part))
		if _, err := file.ReadAt(part, lineStart); err != nil {
			return err
		}
		i := bytes.LastIndexByte(part, '\n')
		found, lineStart = i >= 0, lineStart+int64(i+1)
	}
	if lineStart == size {
		return nil
	}
	n, err := file.ReadAt(buf[:len(start)], lineStart)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if string(buf[:n]) == start[:n] {
		return file.Truncate(lineStart)
	}
	_, err = file.WriteString("\n")
	return err
}

// Reopen makes the sink open its path anew before the next write, for log
// rotation. It may be called at any time, from any goroutine.
func (s *Sink) Reopen() {
	if s.path == Stdout {
		return
	}
	// Rotation tools expect the new file now, not at the next event. If it
	// cannot be created, the next write says so.
	if file, err := os.OpenFile(s.path, os.O_RDWR|os.O_CREATE, 0o644); err == nil {
		_ = file.Close()
	}
	s.reopen.Store(true)
}

// Traits implements [sinks.Sink].
func (s *Sink) Traits() sinks.Traits {
	traits := sinks.Traits{Target: s.path, Queue: queue}
	if s.path == Stdout {
		traits.Target = "standard output"
	}
	return traits
}

// NewBatch implements [sinks.Sink].
func (s *Sink) NewBatch() sinks.Batch { return &batch{sink: s} }

// Close implements [sinks.Sink].
func (s *Sink) Close() error {
	file := s.file
	if s.file = nil; file == nil || s.path == Stdout {
		return nil
	}
	return file.Close()
}

type batch struct {
	sink    *Sink
	encoder event.Encoder
	lines   []byte
	written int // Of lines, where a failed write could not be taken back.
}

func (b *batch) Add(events []event.Event) { b.lines = b.encoder.AppendLines(b.lines, events) }

func (b *batch) Full() bool { return len(b.lines) >= batchSize }

func (b *batch) Reset() {
	if b.lines, b.written = b.lines[:0], 0; cap(b.lines) > 8*batchSize {
		b.lines = nil
	}
}

func (b *batch) Send(ctx context.Context) (sinks.Rejected, error) {
	s := b.sink
	if b.written == 0 && s.reopen.Swap(false) {
		if err := s.Close(); err != nil {
			return sinks.Rejected{}, err
		}
	}
	if s.file == nil {
		if err := s.Open(ctx); err != nil {
			return sinks.Rejected{}, err
		}
	}
	if !s.regular {
		return sinks.Rejected{}, b.stream(ctx)
	}
	n, err := s.file.Write(b.lines[b.written:])
	if err != nil && n > 0 {
		if info, statErr := s.file.Stat(); statErr != nil || s.file.Truncate(info.Size()-int64(n)) != nil {
			b.written += n
		}
	}
	return sinks.Rejected{}, err
}

// stream writes to a pipe or a terminal, whose reader may never return. Such a
// write cannot be interrupted, so when ctx ends it is left behind, with the lines.
func (b *batch) stream(ctx context.Context) error {
	type result struct {
		n   int
		err error
	}
	done := make(chan result, 1)
	go func(file *os.File, lines []byte) {
		n, err := file.Write(lines)
		done <- result{n, err}
	}(b.sink.file, b.lines[b.written:])
	select {
	case r := <-done:
		b.written += r.n
		return r.err
	case <-ctx.Done():
		b.lines = bytes.Clone(b.lines)
		return ctx.Err()
	}
}
