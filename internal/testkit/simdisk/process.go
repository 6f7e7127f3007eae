package simdisk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"bmpcollector/internal/files/disk"
)

// Process is one program's view of a Disk. Once it is dead, all of its calls fail
// and change nothing, so that the test can let its goroutines end.
type Process struct {
	disk      *Disk
	callsLeft int
	dead      chan struct{}
	failing   func(call, path string) error
}

var errDead = errors.New("the process is dead")

// Start returns a process that dies in the given call or, with 0, only by Kill.
func (d *Disk) Start(calls int) *Process {
	return &Process{disk: d, callsLeft: calls, dead: make(chan struct{})}
}

// Dead is closed when the process dies.
func (p *Process) Dead() <-chan struct{} { return p.dead }

// Alive reports whether Dead is still open.
func (p *Process) Alive() bool {
	select {
	case <-p.dead:
		return false
	default:
		return true
	}
}

// Kill may be called more than once.
func (p *Process) Kill() {
	p.disk.mu.Lock()
	defer p.disk.mu.Unlock()
	if p.Alive() {
		close(p.dead)
	}
}

// Fail lets a test choose the calls that fail: "open", "stat", "list", "read",
// "write", "truncate", "sync", "rename" and "remove". It may be nil.
func (p *Process) Fail(failing func(call, path string) error) {
	p.disk.mu.Lock()
	defer p.disk.mu.Unlock()
	p.failing = failing
}

// do runs a call. fault is nil if the call is to work. Otherwise the call may have
// part of its effect, and must return an error.
func (p *Process) do(call, path string, effect func(fault error) error) error {
	d := p.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	if !p.Alive() {
		return errDead
	}
	var fault error
	if p.callsLeft--; p.callsLeft == 0 {
		d.injected["death in a call"]++
		fault = errDead
		close(p.dead)
	} else if p.failing != nil {
		fault = p.failing(call, path)
	} else if d.rng.Float64() < d.faults.Rate || call == "sync" && d.rng.Float64() < 3*d.faults.Rate {
		d.injected[call]++
		if fault = syscall.EIO; call == "open" && d.coin() {
			fault = syscall.EMFILE
		}
	}
	err := effect(fault)
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	return &fs.PathError{Op: call, Path: path, Err: err}
}

// named runs a call that needs a file to exist, and has no effect if it fails.
func (p *Process) named(call, path string, effect func(*inode)) error {
	return p.do(call, path, func(fault error) error {
		n := p.disk.names[path]
		if fault == nil && n == nil {
			return syscall.ENOENT
		} else if fault == nil {
			effect(n)
		}
		return fault
	})
}

// isDir goes by the name: a directory lies at the root.
func isDir(path string) bool { return filepath.Dir(path) == "/" }

// OpenFile implements [disk.FS].
func (p *Process) OpenFile(path string, flag int, _ fs.FileMode) (disk.File, error) {
	f := &file{process: p, path: path, appends: flag&os.O_APPEND != 0}
	err := p.do("open", path, func(fault error) error {
		switch f.inode = p.disk.names[path]; {
		case fault != nil || isDir(path):
			return fault
		case f.inode == nil && flag&os.O_CREATE == 0:
			return syscall.ENOENT
		case f.inode == nil:
			f.inode = &inode{dirty: make(map[int]bool)}
			p.disk.rename(change{add: path, inode: f.inode})
		case flag&os.O_EXCL != 0:
			return syscall.EEXIST
		case flag&os.O_TRUNC != 0:
			f.cut(0)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Stat implements [disk.FS].
func (p *Process) Stat(path string) (found fs.FileInfo, err error) {
	if isDir(path) {
		return info{}, nil
	}
	err = p.named("stat", path, func(n *inode) { found = info{n, len(n.cached)} })
	return found, err
}

// SameFile implements [disk.FS].
func (p *Process) SameFile(a, b fs.FileInfo) bool { return a.Sys() == b.Sys() }

// List implements [disk.FS].
func (p *Process) List(dir string) (names []string, err error) {
	err = p.do("list", dir, func(fault error) error {
		for _, path := range p.disk.under(dir) {
			names = append(names, filepath.Base(path))
		}
		return fault
	})
	return names, err
}

// MkdirAll implements [disk.FS].
func (p *Process) MkdirAll(string, fs.FileMode) error { return nil }

// Rename implements [disk.FS].
func (p *Process) Rename(from, to string) error {
	return p.named("rename", from, func(n *inode) { p.disk.rename(change{add: to, remove: from, inode: n}) })
}

// Remove implements [disk.FS].
func (p *Process) Remove(path string) error {
	return p.named("remove", path, func(n *inode) { p.disk.rename(change{remove: path, inode: n}) })
}

// Lock implements [disk.FS]. Tests run one process at a time.
func (p *Process) Lock(disk.File) error { return nil }

// BootID implements [disk.FS].
func (p *Process) BootID() string { return p.disk.bootID() }

type info struct {
	inode *inode // Nil for a directory.
	size  int
}

func (i info) Name() string       { return "" }
func (i info) Size() int64        { return int64(i.size) }
func (i info) Mode() fs.FileMode  { return 0 }
func (i info) ModTime() time.Time { return time.Time{} }
func (i info) IsDir() bool        { return i.inode == nil }
func (i info) Sys() any           { return i.inode }

type file struct {
	*inode
	process *Process
	path    string
	appends bool
	at      int
	closed  bool
}

func (f *file) do(call string, effect func(fault error) error) error {
	return f.process.do(call, f.path, func(fault error) error {
		if f.closed {
			return os.ErrClosed
		}
		return effect(fault)
	})
}

func (f *file) ReadAt(b []byte, at int64) (n int, err error) {
	err = f.do("read", func(fault error) error {
		if fault != nil {
			b = b[:f.process.disk.rng.IntN(max(1, len(b)))]
		}
		if n = copy(b, f.cached[min(int(at), len(f.cached)):]); fault == nil && n < len(b) {
			return io.EOF
		}
		return fault
	})
	return n, err
}

func (f *file) Write(b []byte) (n int, err error) {
	err = f.do("write", func(fault error) error {
		if f.appends {
			f.at = len(f.cached)
		}
		n, fault = f.write(b, f.at, fault)
		f.at += n
		return fault
	})
	return n, err
}

func (f *file) WriteAt(b []byte, at int64) (n int, err error) {
	err = f.do("write", func(fault error) error {
		n, fault = f.write(b, int(at), fault)
		return fault
	})
	return n, err
}

// write stops at the end of a sector if it fails.
func (f *file) write(b []byte, at int, fault error) (int, error) {
	d, end := f.process.disk, at+len(b)
	if fault != nil {
		end = (at + d.rng.IntN(max(1, len(b)))) / sector * sector
	}
	if end > len(f.cached) {
		if room := d.room(f.path, f.inode); end > room {
			d.injected["full disk"]++
			end, fault = room, syscall.ENOSPC
		}
	}
	if end <= at {
		return 0, fault
	}
	f.cached = resize(f.cached, max(end, len(f.cached)))
	f.touch(at, end)
	return copy(f.cached[at:end], b), fault
}

func (f *file) Stat() (found fs.FileInfo, err error) {
	err = f.do("stat", func(fault error) error {
		found = info{f.inode, len(f.cached)}
		return fault
	})
	return found, err
}

func (f *file) Truncate(size int64) error {
	return f.do("truncate", func(fault error) error {
		if fault == nil {
			f.cut(int(size))
		}
		return fault
	})
}

func (f *file) cut(size int) {
	if size != len(f.cached) {
		f.touch(min(size, len(f.cached)), max(size, len(f.cached)))
	}
	f.cached = resize(f.cached, size)
}

func (f *file) Sync() error {
	return f.do("sync", func(fault error) error {
		switch d := f.process.disk; {
		case d.faults.LyingSync:
		case fault == nil && f.inode == nil:
			d.storeNames(f.path)
		case fault == nil:
			f.writeBack(len(f.cached), always)
		case f.inode != nil && (!errors.Is(fault, errDead) || d.coin()): // A process may die as its sync fails.
			d.tear(f.inode)
		}
		return fault
	})
}

func (f *file) Close() error {
	f.process.disk.mu.Lock()
	defer f.process.disk.mu.Unlock()
	f.closed = true
	return nil
}
