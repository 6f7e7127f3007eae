// Package linefile appends whole lines to a file, a named pipe or standard
// output, and knows which of them have really arrived. It can do the same with
// whole frames of compressed lines.
package linefile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"bmpcollector/internal/files/disk"
)

// Stdout is the path that stands for standard output.
const Stdout = "-"

// ErrPath is wrapped by the error for a path that cannot be opened.
var ErrPath = errors.New("cannot open the output")

// destination is an open file, pipe or device.
type destination interface {
	// write returns how much of lines stays written.
	write(ctx context.Context, lines []byte) (int, error)
	// sync returns once what was written before the call is safe.
	sync(ctx context.Context) error
	close() error
}

// Writer writes to whatever its path names at the time, so the file may be
// renamed or deleted. One goroutine may call Sync or Create while another writes.
type Writer struct {
	fs   disk.FS
	path string
	// start is how every line begins. It tells a torn line of ours from other text.
	start   string
	codec   *Codec // Nil for plain lines.
	mark    [MarkSize]byte
	wasPipe atomic.Bool
	opened  fs.FileInfo // Nil for standard output.
	midLine bool        // The last write failed, and left part of a line or a frame.

	mu sync.Mutex // Held during a sync, and to change what follows.
	to destination
	// left holds what the path named earlier, until the next sync. Nothing waits
	// there for a caller that has never synced, and perhaps never will.
	left  []destination
	syncs atomic.Bool
}

// New returns a writer that is not open yet.
func New(fsys disk.FS, path, start string) *Writer {
	return &Writer{fs: fsys, path: path, start: start}
}

// NewCompressed returns a writer whose Write takes one frame of the codec at a time.
func NewCompressed(fsys disk.FS, path string, codec *Codec) *Writer {
	return &Writer{fs: fsys, path: path, codec: codec}
}

// Mark returns that of the last frame which Open found in the file, or zeros.
func (w *Writer) Mark() [MarkSize]byte { return w.mark }

// Open opens the path, and creates a file if there is nothing.
func (w *Writer) Open() error {
	to, info, err := w.open()
	if err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.to, w.opened, w.midLine = to, info, false
	return nil
}

func (w *Writer) open() (destination, fs.FileInfo, error) {
	if w.path == Stdout {
		return newStream(os.Stdout, "", w.codec != nil), nil, nil
	}
	info, err := w.fs.Stat(w.path)
	switch {
	case err != nil && w.wasPipe.Load(): // Its reader may be making it anew.
		return nil, nil, fmt.Errorf("the pipe has gone: %w", err)
	case err != nil || info.Mode().IsRegular() || info.IsDir():
		return w.openFile()
	}
	w.wasPipe.Store(info.Mode()&fs.ModeNamedPipe != 0)
	to, err := openStream(w.path, w.codec != nil)
	return to, info, err
}

// Create makes an empty file if the path names nothing. Rotation tools expect
// the new file at once, and not at the next line.
func (w *Writer) Create() {
	if w.path == Stdout || w.wasPipe.Load() {
		return
	}
	// If it cannot be created, the next write says so.
	if file, err := w.fs.OpenFile(w.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode); err == nil {
		_ = file.Close()
	}
}

// Write appends lines, and returns how many bytes of them it did. After an error
// the next call must bring the rest. If ctx ends, lines may still be in use.
func (w *Writer) Write(ctx context.Context, lines []byte) (int, error) {
	if w.to != nil && !w.midLine && w.moved() {
		if err := w.leave(ctx); err != nil {
			return 0, err
		}
	}
	if w.to == nil {
		if err := w.Open(); err != nil {
			return 0, err
		}
	}
	if w.codec != nil && !w.midLine {
		le.PutUint64(lines[len(w.codec.opening)+unsyncedAt:], uint64(w.unsynced()))
	}
	n, err := w.to.write(ctx, lines)
	if n > 0 && w.codec != nil {
		w.midLine = n < len(lines)
	} else if n > 0 {
		w.midLine = lines[n-1] != '\n'
	}
	return n, err
}

// unsynced returns how much the next Open must check. A caller that never syncs has
// no protection from a power cut, and must not have to wait for a check of the whole file.
func (w *Writer) unsynced() int64 {
	if f, ok := w.to.(*file); ok && w.syncs.Load() {
		return f.size.Load() - f.synced.Load()
	}
	return 0
}

func (w *Writer) leave(ctx context.Context) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	old := w.to
	if w.to = nil; !w.syncs.Load() && old.sync(ctx) == nil {
		return old.close()
	}
	w.left = append(w.left, old)
	return nil
}

// moved reports whether the path no longer leads to what is open.
func (w *Writer) moved() bool {
	if w.opened == nil {
		return false
	}
	info, err := w.fs.Stat(w.path)
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || err == nil && !w.fs.SameFile(info, w.opened)
}

// Sync returns once the lines written so far are on the disk or, for a named
// pipe, have been read. After an error, all lines since the last good Sync are
// in doubt: call Close and Open, and write them again.
func (w *Writer) Sync(ctx context.Context) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.syncs.Store(true); len(w.left) > 0; w.left = w.left[1:] {
		if err := w.left[0].sync(ctx); err != nil {
			return err
		}
		_ = w.left[0].close() // It has nothing left to report.
	}
	if w.to == nil {
		return nil
	}
	return w.to.sync(ctx)
}

// Close releases whatever is open. It does not sync.
func (w *Writer) Close() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, to := range append(w.left, w.to) {
		if to != nil {
			err = errors.Join(err, to.close())
		}
	}
	w.to, w.left = nil, nil
	return err
}

// unlessUnsupported drops the error of a file system that cannot sync at all.
func unlessUnsupported(err error) error {
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
