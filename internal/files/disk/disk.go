// Package disk is the few file operations that the journal and the file sink
// need. They go through an interface so that a simulation can make any of them
// fail, and can cut the power.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// FS is a file system. Its methods behave like their namesakes in package os.
type FS interface {
	OpenFile(path string, flag int, perm fs.FileMode) (File, error)
	Stat(path string) (fs.FileInfo, error)
	SameFile(a, b fs.FileInfo) bool
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	MkdirAll(dir string, perm fs.FileMode) error
	Rename(from, to string) error
	Remove(path string) error
	// Lock takes an exclusive lock that lasts until the file is closed. It fails
	// with EWOULDBLOCK if somebody else holds it.
	Lock(file File) error
	// BootID changes whenever data that was not synced may have been lost. It is
	// empty if the system does not tell.
	BootID() string
}

// File is an open file or directory.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.WriteCloser
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	// Sync makes the file's data durable or, for a directory, its names. When it
	// fails, Linux forgets that the data was waiting. A second Sync then succeeds
	// without having stored it, so the caller must write it again.
	Sync() error
}

// OS is the machine's own file system.
var OS FS = system{}

type system struct{}

func (system) OpenFile(path string, flag int, perm fs.FileMode) (File, error) {
	file, err := os.OpenFile(path, flag, perm)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (system) Stat(path string) (fs.FileInfo, error)       { return os.Stat(path) }
func (system) SameFile(a, b fs.FileInfo) bool              { return os.SameFile(a, b) }
func (system) MkdirAll(dir string, perm fs.FileMode) error { return os.MkdirAll(dir, perm) }
func (system) Rename(from, to string) error                { return os.Rename(from, to) }
func (system) Remove(path string) error                    { return os.Remove(path) }

func (system) List(dir string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

func (system) Lock(file File) error {
	return syscall.Flock(int(file.(*os.File).Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
}

func (system) BootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Only Linux has it.
	return string(id)
}

// ReadFile returns all of a file.
func ReadFile(fsys FS, path string) ([]byte, error) {
	file, err := fsys.OpenFile(path, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, info.Size())
	n, err := file.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// SyncDir makes the names in a directory durable.
func SyncDir(fsys FS, dir string) error {
	file, err := fsys.OpenFile(dir, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}

// Replace gives a file new contents, durably. After a crash it has either the
// old ones or the new ones.
func Replace(fsys FS, path string, data []byte) error {
	return ReplaceBy(fsys, path, func(out io.Writer) error {
		_, err := out.Write(data)
		return err
	})
}

// ReplaceBy is Replace for contents that are too large to hold in memory.
func ReplaceBy(fsys FS, path string, write func(io.Writer) error) error {
	temporary := path + ".new"
	file, err := fsys.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(temporary, path)
	}
	if err != nil {
		_ = fsys.Remove(temporary) // It only takes up room.
		return err
	}
	return SyncDir(fsys, filepath.Dir(path))
}

// IsFull reports whether err says that the disk or the quota has no room.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
