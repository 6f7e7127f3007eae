package history

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/internal/files/disk"
)

// patientFS keeps errors of writing from Pebble, which would end the process for them. A
// full disk is tried again until it has room. After any other error the operation never
// returns, so the files stay as a crash would leave them.
type patientFS struct {
	vfs.FS
	log *slog.Logger
	// opened is set once Pebble has opened. Until then it handles errors itself.
	opened, closed atomic.Bool
	full, broken   atomic.Pointer[error]
}

func (p *patientFS) failing() bool { return p.full.Load() != nil || p.broken.Load() != nil }

// fail ends the recording until the next start.
func (p *patientFS) fail(err error) {
	if p.broken.CompareAndSwap(nil, &err) {
		p.log.Error("the history has stopped recording until the collector is restarted", "error", err)
	}
}

// recover is deferred around calls of Pebble, which panics at some damage.
func (p *patientFS) recover() {
	if cause := recover(); cause != nil {
		p.fail(fmt.Errorf("%v", cause))
	}
}

// insist runs an operation until it works. A sync is never repeated, since Linux reports
// its failure once and then takes the data for written.
func (p *patientFS) insist(repeatable bool, operation func() error) error {
	err := operation()
	if err == nil || !p.opened.Load() {
		return err
	}
	for ; repeatable && disk.IsFull(err) && !p.closed.Load(); err = operation() {
		if p.full.Swap(new(err)) == nil {
			p.log.Error("the history is not recording, because its disk is full", "error", err)
		}
		time.Sleep(250 * time.Millisecond)
	}
	if err != nil {
		p.fail(err)
		select {}
	}
	p.full.Store(nil)
	return nil
}

func (p *patientFS) file(open func() (vfs.File, error)) (file vfs.File, err error) {
	if err := p.insist(true, func() error { file, err = open(); return err }); err != nil {
		return nil, err
	}
	return patientFile{file, p}, nil
}

func (p *patientFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return p.file(func() (vfs.File, error) { return p.FS.Create(name, category) })
}

// ReuseForWrite makes a new file, since the old one would keep its size.
func (p *patientFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	_ = p.Remove(old) // Pebble removes what is left at its next start.
	return p.Create(name, category)
}

func (p *patientFS) OpenDir(name string) (vfs.File, error) {
	return p.file(func() (vfs.File, error) { return p.FS.OpenDir(name) })
}

type patientFile struct {
	vfs.File
	fs *patientFS
}

func (f patientFile) Write(data []byte) (written int, _ error) {
	err := f.fs.insist(true, func() error {
		n, err := f.File.Write(data[written:])
		written += max(n, 0)
		return err
	})
	return written, err
}

func (f patientFile) Sync() error     { return f.fs.insist(false, f.File.Sync) }
func (f patientFile) SyncData() error { return f.fs.insist(false, f.File.SyncData) }

// Preallocate does nothing, so that the history takes only the room that it counts.
func (f patientFile) Preallocate(int64, int64) error { return nil }

// logger is Pebble's.
type logger struct{ disk *patientFS }

func (logger) Infof(string, ...any) {}

func (l logger) Errorf(format string, args ...any) {
	l.disk.log.Debug("the history's store reports: " + fmt.Sprintf(format, args...))
}

// Fatalf must not return.
func (l logger) Fatalf(format string, args ...any) {
	err := fmt.Errorf(format, args...)
	if !l.disk.opened.Load() {
		panic(err)
	}
	l.disk.fail(err)
	select {}
}
