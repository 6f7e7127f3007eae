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
	synced int64
	failed error
}

func openFile(fsys disk.FS, path, start string) (destination, fs.FileInfo, error) {
	handle, err := fsys.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, fileMode)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrPath, err)
	}
	f := &file{file: handle}
	info, err := handle.Stat()
	if err == nil {
		f.synced, err = cutTornLine(handle, info.Size(), start)
	}
	if err == nil {
		// The file may be new. A directory that we may not read cannot be synced.
		if err = unlessUnsupported(disk.SyncDir(fsys, filepath.Dir(path))); errors.Is(err, fs.ErrPermission) {
			err = nil
		}
	}
	if err != nil {
		return nil, nil, errors.Join(err, handle.Close())
	}
	f.size.Store(f.synced)
	return f, info, nil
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
			f.synced = size
		}
	}
	return f.failed
}

// close cuts off the lines that a failed sync has put in doubt. They will be
// written again, and would otherwise leave a hole in the middle of the file.
func (f *file) close() error {
	if f.failed != nil {
		if info, err := f.file.Stat(); err == nil && info.Size() == f.size.Load() {
			_ = f.file.Truncate(f.synced) // If this fails too, the hole costs no event.
		}
	}
	return f.file.Close()
}
