package capture

import (
	"context"
	"io"
	"os"
)

// File is a recording that a user named. On a terminal it shows how much of it
// has been read.
type File struct {
	// Name is what to call it in messages.
	Name string

	ctx      context.Context
	file     *os.File
	progress *Progress
	source   io.Reader
	release  func()
}

// Open opens path, or standard input for "-". Reads fail once ctx has ended.
func Open(ctx context.Context, path string) (*File, error) {
	f := &File{Name: "standard input", ctx: ctx, file: os.Stdin, release: func() {}}
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		f.Name, f.file = path, file
	}
	f.progress = NewProgress(f.file, os.Stderr)
	f.source = f.progress
	if info, err := f.file.Stat(); err == nil && info.Mode().IsRegular() {
		return f, nil
	}
	// A read of a pipe cannot be interrupted, so it has a goroutine of its own.
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	f.source, f.release = out, func() { stop(); out.CloseWithError(nil) }
	go func() {
		_, err := io.Copy(in, f.file)
		in.CloseWithError(err)
	}()
	return f, nil
}

func (f *File) Read(b []byte) (int, error) {
	if err := f.ctx.Err(); err != nil {
		return 0, err
	}
	return f.source.Read(b)
}

// Offset returns how many bytes of a regular file have been read.
func (f *File) Offset() int64 {
	if f.source != io.Reader(f.progress) { // Another goroutine reads it.
		return 0
	}
	return f.progress.read
}

// ClearProgress makes way for a message on the terminal.
func (f *File) ClearProgress() { f.progress.Clear() }

// Close releases the file.
func (f *File) Close() {
	f.release()
	if f.ClearProgress(); f.file != os.Stdin {
		_ = f.file.Close() // It was only read.
	}
}
