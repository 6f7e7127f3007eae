package linefile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/testkit/testenv"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// filter runs the codec's own program.
func filter(t *testing.T, c *Codec, flags string, data []byte) []byte {
	t.Helper()
	cmd := exec.Command(testenv.Program(t, c.name), flags)
	cmd.Stdin = bytes.NewReader(data)
	out, err := cmd.Output()
	must(t, err)
	return out
}

// appendFrames writes a frame for each number, and syncs after the first. It returns the
// mark that it found in the file, and the file.
func appendFrames(t *testing.T, c *Codec, path string, numbers ...byte) (found byte, file []byte) {
	t.Helper()
	w := NewCompressed(disk.OS, path, c)
	must(t, w.Open())
	for i, n := range numbers {
		_, err := w.Write(t.Context(), c.Frame(nil, fmt.Appendf(nil, "line %d\n", n), [MarkSize]byte{n}))
		if must(t, err); i == 0 {
			must(t, w.Sync(t.Context()))
		}
	}
	file, err := os.ReadFile(path)
	must(t, err, w.Close())
	return w.Mark()[0], file
}

func eachCodec(t *testing.T, test func(t *testing.T, c *Codec, path string)) {
	for name, c := range Codecs {
		t.Run(name, func(t *testing.T) { test(t, c, filepath.Join(t.TempDir(), "lines")) })
	}
}

func TestAFileThatIsTornAnywhereKeepsItsWholeFrames(t *testing.T) {
	eachCodec(t, func(t *testing.T, c *Codec, path string) {
		_, whole := appendFrames(t, c, path, 1, 2, 3)
		if text := filter(t, c, "-dc", whole); string(text) != "line 1\nline 2\nline 3\n" {
			t.Fatalf("the file holds %q", text)
		}
		_, empty := appendFrames(t, c, path+".new")
		if text := filter(t, c, "-dc", empty); len(text) > 0 {
			t.Fatalf("a new file holds %q", text)
		}
		size := (len(whole) - len(empty)) / 3
		for end := range len(whole) + 1 {
			must(t, os.WriteFile(path, whole[:end], 0o600))
			kept := max(0, end-len(empty)) / size
			if mark, file := appendFrames(t, c, path); int(mark) != kept || !bytes.Equal(file, whole[:len(empty)+kept*size]) {
				t.Fatalf("of %d bytes, %d are left, with the mark %d", end, len(file), mark)
			}
		}
	})
}

func TestDamageByAPowerCutIsCutOff(t *testing.T) {
	eachCodec(t, func(t *testing.T, c *Codec, path string) {
		_, whole := appendFrames(t, c, path, 1, 2, 3, 4)
		whole = whole[len(c.Frame(nil, nil, [MarkSize]byte{})):]
		size := len(whole) / 4
		zeroed := func(from, to int) []byte { return slices.Concat(whole[:from], make([]byte, to-from), whole[to:]) }
		for name, damage := range map[string]struct {
			file []byte
			kept int
		}{
			"a lost frame":         {zeroed(size, 2*size), 1},
			"half of a label":      {zeroed(size+5, 2*size), 1},
			"a hole in a frame":    {zeroed(3*size-12, 3*size), 2},
			"a long tail of zeros": {slices.Concat(whole, make([]byte, 600_000)), 4},
			"nothing but zeros":    {make([]byte, 5000), 0},
		} {
			must(t, os.WriteFile(path, damage.file, 0o600))
			mark, file := appendFrames(t, c, path, 9)
			if text := filter(t, c, "-dc", file); int(mark) != damage.kept || string(text) != "line 1\nline 2\nline 3\nline 4\n"[:7*damage.kept]+"line 9\n" {
				t.Errorf("after %s the mark is %d, and the file holds %q", name, mark, text)
			}
		}
	})
}

func TestWhatAnotherProgramCompressedIsKept(t *testing.T) {
	eachCodec(t, func(t *testing.T, c *Codec, path string) {
		theirs := filter(t, c, "-c", []byte("theirs\n"))
		must(t, os.WriteFile(path, theirs, 0o600))
		_, file := appendFrames(t, c, path, 1, 2)
		must(t, os.WriteFile(path, append(file, theirs...), 0o600))
		mark, file := appendFrames(t, c, path, 3)
		if text := filter(t, c, "-dc", file); mark != 2 || string(text) != "theirs\nline 1\nline 2\ntheirs\nline 3\n" {
			t.Errorf("the mark is %d, and the file holds %q", mark, text)
		}
	})
}

func TestCompressionsAreNotMixed(t *testing.T) {
	path, files := filepath.Join(t.TempDir(), "lines"), map[*Codec][]byte{nil: []byte("line 1\n")}
	for _, c := range Codecs {
		files[c] = c.Frame(nil, files[nil], [MarkSize]byte{})
	}
	for has, file := range files {
		for wants := range files {
			must(t, os.WriteFile(path, file, 0o600))
			w := NewCompressed(disk.OS, path, wants)
			err := w.Open()
			if after, _ := os.ReadFile(path); errors.Is(err, ErrPath) == (has == wants) || !bytes.Equal(after, file) {
				t.Errorf("%q became %q: %v", file, after, err)
			}
			must(t, w.Close())
		}
	}
}

func TestFramesGoThroughAPipe(t *testing.T) {
	path, c := filepath.Join(t.TempDir(), "pipe"), Codecs["gzip"]
	must(t, syscall.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer pipe.Close()
	var lines strings.Builder
	for i := range 100_000 { // The frame is larger than a pipe.
		fmt.Fprintln(&lines, i*i)
	}
	w := NewCompressed(disk.OS, path, c)
	must(t, w.Open())
	written := make(chan error)
	go func() {
		_, err := w.Write(t.Context(), c.Frame(nil, []byte(lines.String()), [MarkSize]byte{}))
		written <- errors.Join(err, w.Close())
	}()
	reader, err := gzip.NewReader(pipe)
	must(t, err)
	text, err := io.ReadAll(reader)
	if must(t, err, <-written); string(text) != lines.String() {
		t.Errorf("%d bytes of %d arrived", len(text), lines.Len())
	}
}
