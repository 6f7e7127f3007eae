// Package jsonl is the sink that writes events as JSON Lines, to a file, a named
// pipe or standard output.
//
// No line is left torn. If the file is renamed or deleted, the sink opens its
// path again before the next write. After a crash some lines may appear twice.
// The lines can be compressed, with zstd or gzip.
package jsonl

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/files/linefile"
	"bmpcollector/sinks"
)

// Stdout is the path that stands for standard output.
const Stdout = "-"

// Each batch costs a look at the path and a write of the cursor, so smaller ones are
// slower. The queue keeps the encoders and the writer from waiting for each other.
const (
	batchSize = 512 << 10
	queue     = 2
)

// frameInterval lets a trickle of events share a frame. One event alone hardly shrinks.
const frameInterval = 100 * time.Millisecond

// Sink appends to one file.
type Sink struct {
	path   string
	codec  *linefile.Codec // Nil for plain lines.
	writer *linefile.Writer
}

// New returns a sink for the file at path, or for Stdout.
func New(path string) *Sink {
	if path == "/dev/stdout" {
		path = Stdout
	}
	return &Sink{path: path, writer: linefile.New(disk.OS, path, `{"type":"`)}
}

// NewCompressed is like New, but writes each batch as a whole frame of "zstd" or "gzip".
// With "none" or "" it is the same as New.
func NewCompressed(path, compression string) (*Sink, error) {
	s := New(path)
	if s.codec = linefile.Codecs[compression]; s.codec != nil {
		s.writer = linefile.NewCompressed(disk.OS, s.path, s.codec)
	} else if compression != "" && compression != "none" {
		return nil, fmt.Errorf("the compression %q is not none, zstd or gzip: %w", compression, sinks.ErrSettings)
	}
	return s, nil
}

// LastMark implements [sinks.Resumer]. Only a compressed file has room for marks.
func (s *Sink) LastMark() sinks.Mark { return s.writer.Mark() }

// Open implements [sinks.Sink].
func (s *Sink) Open(context.Context) error { return explain(s.writer.Open()) }

func explain(err error) error {
	if errors.Is(err, linefile.ErrPath) {
		return fmt.Errorf("%w: %w", err, sinks.ErrSettings)
	}
	return err
}

// Reopen creates the file anew if it has been renamed or deleted, for log
// rotation. It may be called at any time, from any goroutine.
func (s *Sink) Reopen() { s.writer.Create() }

// Sync implements [sinks.Syncer]. For a named pipe it waits until the reader has
// taken the lines.
func (s *Sink) Sync(ctx context.Context) error { return s.writer.Sync(ctx) }

// Traits implements [sinks.Sink].
func (s *Sink) Traits() sinks.Traits {
	traits := sinks.Traits{Target: s.path, Queue: queue}
	if s.path == Stdout {
		traits.Target = "standard output"
	}
	if s.codec != nil {
		traits.Interval = frameInterval
	}
	return traits
}

// NewBatch implements [sinks.Sink].
func (s *Sink) NewBatch() sinks.Batch {
	b := &batch{writer: s.writer, lines: make([]byte, 0, batchSize+batchSize/16)} // The last record runs over.
	if s.codec != nil {
		return &compressedBatch{batch: b, codec: s.codec}
	}
	return b
}

// Close implements [sinks.Sink].
func (s *Sink) Close() error { return s.writer.Close() }

type batch struct {
	writer  *linefile.Writer
	encoder event.Encoder
	lines   []byte
	written int // Of lines, by attempts that failed.
}

func (b *batch) Add(events []event.Event) { b.lines = b.encoder.AppendLines(b.lines, events) }

func (b *batch) Full() bool { return len(b.lines) >= batchSize }

func (b *batch) Reset() {
	if b.lines, b.written = b.lines[:0], 0; cap(b.lines) > 2*batchSize {
		b.lines = nil
	}
}

func (b *batch) Send(ctx context.Context) (sinks.Rejected, error) { return b.write(ctx, &b.lines) }

func (b *batch) write(ctx context.Context, data *[]byte) (sinks.Rejected, error) {
	n, err := b.writer.Write(ctx, (*data)[b.written:])
	if b.written += n; err != nil && ctx.Err() != nil { // A blocked write may have been left with them.
		*data = bytes.Clone(*data)
	}
	return sinks.Rejected{}, explain(err)
}

type compressedBatch struct {
	*batch
	codec *linefile.Codec
	frame []byte // Empty until the batch is sealed.
}

func (b *compressedBatch) Seal(mark sinks.Mark) { b.frame = b.codec.Frame(b.frame, b.lines, mark) }

func (b *compressedBatch) Reset() {
	b.batch.Reset()
	b.frame = b.frame[:0]
}

func (b *compressedBatch) Send(ctx context.Context) (sinks.Rejected, error) {
	if len(b.frame) == 0 {
		b.Seal(sinks.Mark{})
	}
	return b.write(ctx, &b.frame)
}
