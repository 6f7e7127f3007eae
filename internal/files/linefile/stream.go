package linefile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// atomicWrite is PIPE_BUF on Linux: a pipe takes all of such a write or none.
const atomicWrite = 4096

// stream is standard output, a named pipe or a device. Its reader may stall, and
// the process may end meanwhile. So it never starts a write that could stop
// within a line.
type stream struct {
	file *os.File
	mode fs.FileMode
	// path is empty for standard output, which is not ours to close.
	path    string
	frames  bool // Each write brings one frame, which takes the place of a line.
	written atomic.Int64
}

func newStream(file *os.File, path string, frames bool) *stream {
	s := &stream{file: file, path: path, frames: frames, mode: fs.ModeIrregular}
	if info, err := file.Stat(); err == nil {
		s.mode = info.Mode().Type()
	}
	return s
}

// openStream opens for writing only. If we could read a named pipe ourselves, it
// would go on taking lines after its reader had gone.
func openStream(path string, frames bool) (destination, error) {
	fd, err := syscall.Open(path, syscall.O_WRONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC|syscall.O_NOCTTY, 0)
	if errors.Is(err, syscall.ENXIO) {
		return nil, noReader(path)
	} else if err != nil {
		return nil, fmt.Errorf("%w: open %s: %w", ErrPath, path, err)
	}
	if err := syscall.SetNonblock(fd, false); err != nil {
		return nil, errors.Join(err, syscall.Close(fd))
	}
	return newStream(os.NewFile(uintptr(fd), path), path, frames), nil
}

func noReader(path string) error { return fmt.Errorf("nothing reads the pipe %s", path) }

func (s *stream) isNamedPipe() bool { return s.mode == fs.ModeNamedPipe && s.path != "" }

// write cannot be interrupted, so when ctx ends it is left behind.
func (s *stream) write(ctx context.Context, lines []byte) (int, error) {
	before, done := s.written.Load(), make(chan error, 1)
	go func() {
		var err error
		for rest := lines; len(rest) > 0 && err == nil; {
			var n int
			if n, err = s.nextWrite(ctx, rest); err == nil {
				n, err = s.file.Write(rest[:n])
				s.written.Add(int64(n))
				rest = rest[n:]
			}
		}
		done <- err
	}()
	var err error
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if errors.Is(err, syscall.EPIPE) && s.isNamedPipe() { // Another reader may come.
		err = noReader(s.path)
	}
	return int(s.written.Load() - before), err
}

// nextWrite returns how much of lines can be written without the risk of
// blocking within a line. For a long line it waits until the pipe has room.
func (s *stream) nextWrite(ctx context.Context, lines []byte) (n int, err error) {
	if s.mode != fs.ModeNamedPipe && s.mode != fs.ModeSocket {
		return len(lines), nil
	}
	err = await(ctx, func() bool {
		state := pipeStateOf(s.file)
		room := max(atomicWrite, state.room())
		n = s.whole(lines, room)
		// If no wait would help, the line has to take its chance.
		return n <= room || state.readerGone || n > state.size && !growPipe(s.file, n)
	})
	return n, err
}

// whole returns the size of the lines that fit into room, or else that of the first.
func (s *stream) whole(lines []byte, room int) int {
	if s.frames {
		return len(lines)
	}
	return cmp.Or(bytes.LastIndexByte(lines[:min(len(lines), room)], '\n')+1, bytes.IndexByte(lines, '\n')+1, len(lines))
}

// await polls, because a pipe gives no sign when it has been read.
func await(ctx context.Context, done func() bool) error {
	for pause := 100 * time.Microsecond; ctx.Err() == nil && !done(); pause = min(2*pause, 100*time.Millisecond) {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// pipeState is zero where the system does not tell.
type pipeState struct {
	size, unread int
	readerGone   bool
}

// room returns how much the pipe will take without blocking. It holds pages, and
// each pair of those that are in use may be as little as half full.
func (p pipeState) room() int {
	if p.unread == 0 {
		return p.size
	}
	return p.size - 2*p.unread - 2*os.Getpagesize()
}

// sync waits until a named pipe's reader has taken the lines. What is still in
// the pipe would vanish with the reader.
func (s *stream) sync(ctx context.Context) error {
	if s.mode.IsRegular() { // Standard output goes to a file.
		return unlessUnsupported(s.file.Sync())
	} else if !s.isNamedPipe() {
		return nil
	}
	var err error
	mark := s.written.Load()
	stopped := await(ctx, func() bool {
		written := s.written.Load() // Before the state, so that the reader is never overrated.
		state := pipeStateOf(s.file)
		taken := written-int64(state.unread) >= mark
		if !taken && state.readerGone {
			err = noReader(s.path)
		}
		return taken || err != nil
	})
	return errors.Join(err, stopped)
}

func (s *stream) close() error {
	if s.path == "" {
		return nil
	}
	return s.file.Close()
}
