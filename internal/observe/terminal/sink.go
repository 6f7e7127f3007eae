package terminal

import (
	"context"
	"fmt"
	"os"

	"bmpcollector/event"
	"bmpcollector/internal/names"
	"bmpcollector/sinks"
	"bmpcollector/sinks/jsonl"
)

// TextSink appends one line of text for each event to a file, or to standard
// output. It is for "decode", where a person waits for the end, so it has none of
// the JSON Lines sink's care for crashes and rotation.
type TextSink struct {
	Path string
	// Names may be nil.
	Names *names.Book
	file  *os.File
}

// Open implements [sinks.Sink].
func (s *TextSink) Open(context.Context) (err error) {
	if s.file = os.Stdout; s.Path == jsonl.Stdout {
		return nil
	}
	if s.file, err = os.OpenFile(s.Path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644); err != nil {
		return fmt.Errorf("%w: %w", err, sinks.ErrSettings)
	}
	return nil
}

// Traits implements [sinks.Sink].
func (s *TextSink) Traits() sinks.Traits { return jsonl.New(s.Path).Traits() }

// NewBatch implements [sinks.Sink].
func (s *TextSink) NewBatch() sinks.Batch { return &textBatch{sink: s} }

// Close implements [sinks.Sink].
func (s *TextSink) Close() error {
	if s.file == nil || s.file == os.Stdout {
		return nil
	}
	return s.file.Close()
}

type textBatch struct {
	sink  *TextSink
	lines []byte // Those that are not written yet.
}

func (b *textBatch) Add(events []event.Event) {
	b.lines = appendEvents(b.lines, "text", events, &namer{book: b.sink.Names})
}
func (b *textBatch) Full() bool { return len(b.lines) >= 64<<10 }
func (b *textBatch) Reset()     { b.lines = nil }

// Send leaves the write behind when ctx ends, since a pager may never read on.
func (b *textBatch) Send(ctx context.Context) (sinks.Rejected, error) {
	var n int
	done := make(chan error, 1)
	go func(lines []byte) {
		var err error
		n, err = b.sink.file.Write(lines)
		done <- err
	}(b.lines)
	select {
	case err := <-done:
		b.lines = b.lines[n:]
		return sinks.Rejected{}, err
	case <-ctx.Done():
		return sinks.Rejected{}, ctx.Err()
	}
}
