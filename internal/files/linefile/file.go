package linefile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"bmpcollector/internal/files/disk"
)

const fileMode = 0o644

// file is a regular file. It never keeps a torn line: a failed write is cut off
// at once, and one that a crash interrupted when the file is next opened.
type file struct {
	file disk.File
	// size is right unless somebody else has changed the file.
	size atomic.Int64
	// synced is the size at the last good sync. failed is the error of a later one,
	// which stands, because another try would succeed without storing anything.
	synced atomic.Int64
	failed error
}

func (w *Writer) openFile() (destination, fs.FileInfo, error) {
	handle, err := w.fs.OpenFile(w.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, fileMode)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrPath, err)
	}
	var size int64
	info, err := handle.Stat()
	if err == nil {
		size, err = w.mend(handle, info.Size())
	}
	if err == nil {
		// The file may be new. A directory that we may not read cannot be synced.
		if err = unlessUnsupported(disk.SyncDir(w.fs, filepath.Dir(w.path))); errors.Is(err, fs.ErrPermission) {
			err = nil
		}
	}
	if err != nil {
		return nil, nil, errors.Join(err, handle.Close())
	}
	f := &file{file: handle}
	f.size.Store(size)
	f.synced.Store(size)
	return f, info, nil
}

// mend removes what a crash has left at the end of a file, and returns the new size. It
// refuses a file that has another compression, since nothing could read the mixture.
func (w *Writer) mend(file disk.File, size int64) (_ int64, err error) {
	start := make([]byte, min(size, startSize))
	if _, err := file.ReadAt(start, 0); err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	switch found := codecOf(start); {
	case found != nil && found != w.codec:
		return 0, fmt.Errorf("%w: %s is compressed with %s; use that compression, or another file", ErrPath, w.path, found.name)
	case w.codec == nil:
		return cutTornLine(file, size, w.start)
	case found == nil && !w.codec.mayStartFrame(start):
		return 0, fmt.Errorf("%w: %s is not compressed with %s; rename it, or use another file", ErrPath, w.path, w.codec.name)
	}
	if size, w.mark, err = w.codec.mendFrames(w.fs, w.path, size); size > 0 || err != nil {
		return size, err
	}
	// Decompressors take an empty file for one that was cut short.
	written, err := file.Write(w.codec.Frame(nil, nil, w.mark))
	return int64(written), errors.Join(err, unlessUnsupported(file.Sync()))
}

// cutTornLine removes what follows the last newline, if that is the start of one
// of our lines or the zeros that a power cut can leave. Anything else is not ours
// to remove, and gets a newline instead. It returns the new size.
func cutTornLine(file disk.File, size int64, start string) (int64, error) {
	buf := make([]byte, min(size, 64<<10))
	lineStart := size
	for found := false; !found && lineStart > 0; {
		part := buf[:min(lineStart, int64(len(buf)))]
		lineStart -= int64(len(part))
		if _, err := file.ReadAt(part, lineStart); err != nil {
			return 0, err
		}
		i := bytes.LastIndexByte(part, '\n')
		found, lineStart = i >= 0, lineStart+int64(i+1)
	}
	if lineStart == size {
		return size, nil
	}
	n, err := file.ReadAt(buf[:min(len(start), len(buf))], lineStart)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if text, _, _ := strings.Cut(string(buf[:n]), "\x00"); strings.HasPrefix(start, text) {
		return lineStart, file.Truncate(lineStart)
	}
	_, err = file.Write([]byte{'\n'})
	return size + 1, err
}

func (f *file) write(_ context.Context, lines []byte) (int, error) {
	n, err := f.file.Write(lines)
	if err != nil && n > 0 {
		if info, statErr := f.file.Stat(); statErr == nil && f.file.Truncate(info.Size()-int64(n)) == nil {
			n = 0
		}
	}
	f.size.Add(int64(n))
	return n, err
}

func (f *file) sync(context.Context) error {
	if f.failed == nil {
		size := f.size.Load()
		if f.failed = unlessUnsupported(f.file.Sync()); f.failed == nil {
			f.synced.Store(size)
		}
	}
	return f.failed
}

// close cuts off the lines that a failed sync has put in doubt. They will be
// written again, and would otherwise leave a hole in the middle of the file.
func (f *file) close() error {
	if f.failed != nil {
		if info, err := f.file.Stat(); err == nil && info.Size() == f.size.Load() {
			_ = f.file.Truncate(f.synced.Load()) // If this fails too, the hole costs no event.
		}
	}
	return f.file.Close()
}
