package linefile

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/testkit/simdisk"
)

func open(t *testing.T, fsys disk.FS, path string) *Writer {
	t.Helper()
	w := New(fsys, path, "line")
	if err := errors.Join(w.Open(), w.Sync(t.Context())); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = w.Close() })
	return w
}

func write(t *testing.T, w *Writer, lines string) {
	t.Helper()
	if _, err := w.Write(t.Context(), []byte(lines)); err != nil {
		t.Fatal(err)
	}
}

func TestAFileThatIsMovedIsSyncedAndMadeAgain(t *testing.T) {
	d := simdisk.New(0)
	w := open(t, d.Start(0), "/out/lines")
	write(t, w, "line 1\n")
	d.Move("/out/lines", "/out/old")
	write(t, w, "line 2\n")
	d.Move("/out/lines", "")
	write(t, w, "line 3\n")
	if err := w.Sync(t.Context()); err != nil {
		t.Fatal(err)
	}
	d.PowerCut()
	if old, now := d.Contents("/out/old"), d.Contents("/out/lines"); string(old) != "line 1\n" || string(now) != "line 3\n" {
		t.Errorf("the old file has %q, and the new one %q", old, now)
	}
}

func TestLinesThatFailedToSyncAreTakenBack(t *testing.T) {
	d := simdisk.New(0)
	process := d.Start(0)
	w := open(t, process, "/out/lines")
	write(t, w, "line 1\n")
	good := w.Sync(t.Context())
	write(t, w, "line 2\n")
	process.Fail(func(string, string) error { return syscall.EIO })
	bad := w.Sync(t.Context())
	process.Fail(nil)
	if err := w.Close(); err != nil || good != nil || bad == nil || string(d.Contents("/out/lines")) != "line 1\n" {
		t.Errorf("%v, %v, %v; the file has %q", good, bad, err, d.Contents("/out/lines"))
	}
}

func TestZerosFromAPowerCutAreCutOff(t *testing.T) {
	for _, tail := range []string{"\x00\x00\x00\x00\x00\x00", "li\x00\x00\x00\x00", "\x00"} {
		path := filepath.Join(t.TempDir(), "lines")
		if err := os.WriteFile(path, []byte("line 1\n"+tail), 0o600); err != nil {
			t.Fatal(err)
		}
		write(t, open(t, disk.OS, path), "line 2\n")
		if got, _ := os.ReadFile(path); string(got) != "line 1\nline 2\n" {
			t.Errorf("after %q: %q", tail, got)
		}
	}
}

func newPipe(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func newReader(t *testing.T, path string) *os.File {
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = reader.Close() })
	return reader
}

func TestLinesCountOnlyOnceThePipeIsRead(t *testing.T) {
	path := newPipe(t)
	reader := newReader(t, path)
	w := open(t, disk.OS, path)
	write(t, w, "line 1\n")
	impatient, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := w.Sync(impatient); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("before the line was read: %v", err)
	}
	if _, err := reader.Read(make([]byte, 100)); err != nil || w.Sync(t.Context()) != nil {
		t.Errorf("after it was read: %v", err)
	}

	write(t, w, "line 2\n")
	_ = reader.Close()
	_, err := w.Write(t.Context(), []byte("line 3\n"))
	if err == nil || errors.Is(err, syscall.EPIPE) || w.Sync(t.Context()) == nil {
		t.Errorf("after the reader has gone: %v", err)
	}
	if err := errors.Join(w.Close(), os.Remove(path)); err != nil || w.Open() == nil {
		t.Errorf("a file took the pipe's place: %v", err)
	}
}

// Whatever the lengths of the lines, and however much the reader took before it
// stalled, a write that is given up leaves whole lines.
func TestAStalledPipeHoldsWholeLines(t *testing.T) {
	for _, length := range []int{10, 700, 2049, 4096, 4097, 20_000, 70_000} {
		for _, taken := range []int{0, 5000, 100_000} {
			path := newPipe(t)
			reader := newReader(t, path)
			w := open(t, disk.OS, path)
			lines := []byte(strings.Repeat(strings.Repeat("x", length-1)+"\n", 1+500_000/length))
			ctx, cancel := context.WithCancel(t.Context())
			given := make(chan error)
			go func() {
				_, err := w.Write(ctx, lines)
				given <- err
			}()
			if _, err := io.ReadFull(reader, make([]byte, taken)); err != nil {
				t.Fatal(err)
			}
			time.Sleep(20 * time.Millisecond) // The longer, the surer that the pipe is full. No length makes it fail.
			cancel()
			// One read takes all that the pipe holds, as if the writer had died now.
			rest := make([]byte, len(lines))
			_ = reader.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
			n, _ := reader.Read(rest)
			if err := <-given; err == nil || n > 0 && !bytes.HasSuffix(rest[:n], []byte("\n")) {
				t.Errorf("with lines of %d bytes and %d bytes read, the pipe holds %d bytes (%v)", length, taken, n, err)
			}
		}
	}
}
